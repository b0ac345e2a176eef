"""The work at a POI, and how its results travel home. Each type has a twin in `msg/`.

What a result says goes in the robot's log. Its files go apart, as parcels, by a carrier: the hop
between two hosts, or the simulator's radio. A parcel waits in the robot's `outbox_folder`, and the
carrier puts it, whole and checked, into the station's `incoming_folder`.
"""

import re
from dataclasses import dataclass
from pathlib import Path

MAX_PARCEL_BYTES = 2**32
MAX_TEXT_LENGTH = 200
# The finding that stands for the backlog that a visit took on, and a cause of failure.
BACKLOG_ACTION = "backlog"
STORAGE_FULL = "the robot's storage is full"
_PARCEL_NAME = re.compile(r"[0-9a-z][0-9a-z-]{0,63}\.[0-9a-z]{1,8}")


@dataclass(frozen=True, slots=True)
class Parcel:
    """A file on its way. With no `sha256` there is no file: a simulation only counts its bytes."""

    name: str
    size_bytes: int
    sha256: str = ""

    @property
    def is_sound(self) -> bool:
        """Whether the name is safe in a path, and the size within the limit."""
        return bool(_PARCEL_NAME.fullmatch(self.name)) and 0 <= self.size_bytes <= MAX_PARCEL_BYTES


@dataclass(frozen=True, slots=True)
class Finding:
    """What one action gave: any of a reading, a line of text and a file."""

    action: str
    value: float | None = None
    text: str = ""
    parcel: Parcel | None = None


@dataclass(frozen=True, slots=True)
class Result:
    """What the work at a POI gave, for a robot that arrived there at `arrived_s`.

    With a `failure`, that arrival is no visit, and `findings` has what was done all the same.
    """

    poi: str
    arrived_s: float
    x: float
    y: float
    yaw_rad: float
    findings: tuple[Finding, ...] = ()
    failure: str = ""


@dataclass(frozen=True, slots=True)
class WorkGoal:
    """Do `action` at `poi`, where the robot now stands. A goal with no action cancels `number`.

    Data must be newer than the goal. A file is kept in the outbox as `stem` and its usual ending.
    """

    number: int
    poi: str
    action: str = ""
    stem: str = ""
    planned_s: float = 0.0


@dataclass(frozen=True, slots=True)
class WorkResult:
    """Without a `finding` the work failed, for that `reason`. A parcel is on the disk by now."""

    number: int
    finding: Finding | None = None
    reason: str = ""


@dataclass(frozen=True, slots=True)
class Uploads:
    """The first parcels that wait on a robot, in the order in which the carrier is to send them."""

    parcels: tuple[Parcel, ...]


@dataclass(frozen=True, slots=True)
class Receipt:
    """The station holds this parcel. The carrier tells both ends, at least once.

    `sending_s` is how long it was under way while there was a link, or 0 where that is not known.
    """

    robot: str
    parcel: Parcel
    sending_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Observation:
    """A finding that the station has stored: a row of results.csv.

    It was taken at `time_s`, from that pose. `file` is relative to `results/`, or empty.
    """

    time_s: float
    stored_s: float
    robot: str
    poi: str
    action: str
    x: float
    y: float
    yaw_rad: float
    value: float | None = None
    unit: str = ""
    text: str = ""
    file: str = ""
    size_bytes: int = 0
    sha256: str = ""


def outbox_folder(state_dir: Path, robot: str) -> Path:
    return state_dir / robot / "outbox"


def incoming_folder(state_dir: Path, robot: str) -> Path:
    return state_dir / "incoming" / robot


def results_folder(state_dir: Path) -> Path:
    return state_dir / "results"
