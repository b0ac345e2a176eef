"""`python -m dyncov_ros` is the `dyncov` command."""

import sys

from dyncov_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
