import contextlib

import pytest
from support.ros import Nodes, Observer

from dyncov_ros.nodes.processes import private_domain


@pytest.fixture
def rig():
    """`rig(scenario_path, **deployment)` gives unstarted nodes and an observer in their domain."""
    with contextlib.ExitStack() as stack:

        def build(path, **deployment):
            domain = stack.enter_context(private_domain())
            observer = stack.enter_context(contextlib.closing(Observer(domain)))
            return stack.enter_context(
                contextlib.closing(Nodes(path, domain, **deployment))
            ), observer

        yield build
