"""How much input we take. Each limit is well above real use; docs/scenario.md lists them."""

from pathlib import Path

from dyncov_ros.errors import InputError

MEBIBYTE = 2**20

MAX_POIS = 10_000
MAX_ROBOTS = 1_000
MAX_SAMPLES = 2_000_000
MAX_POINTS = 2_000_000
MAX_NAME_LENGTH = 200
# A ROS name has about 250 characters for the namespace, the node and the service together.
MAX_ROBOT_NAME_LENGTH = 100

MAX_MAP_CELLS = 100_000_000
MAX_MAP_BYTES = 256 * MEBIBYTE

MAX_TABLE_BYTES = 256 * MEBIBYTE
MAX_ROW_LENGTH = 100_000
MAX_HEADER_LINE = 200
MAX_COLUMNS = 2_000

MAX_YAML_BYTES = 8 * MEBIBYTE
MAX_YAML_DEPTH = 32
MAX_YAML_VALUES = 500_000

# These keep the planner's arithmetic far from overflow.
MAX_COORDINATE_M = 1e8
MAX_LEVEL_DB = 300.0
MAX_NUMBER = 1e15
MIN_POSITIVE_NUMBER = 1e-12

# At this range a flat map of the Earth shortens distances by 0.05%.
MAX_DISTANCE_FROM_ORIGIN_M = 200_000.0


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a file or pipe. Raises InputError if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded as well.
            if path.stat().st_size <= max_bytes:
                content = bytearray()
                while len(content) <= max_bytes and (block := file.read(MEBIBYTE)):
                    content += block
                if len(content) <= max_bytes:
                    return bytes(content)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{str(path)!r}: not a usable file name") from error
    raise InputError(f"{path}: larger than the limit of {max_bytes / MEBIBYTE:g} MiB")
