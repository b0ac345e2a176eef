"""What a robot is doing, and what it may do next."""

from enum import Enum


class Activity(str, Enum):
    """The value is the text of `RobotStatus.activity` and `Report.activity`."""

    NO_POSE = "no pose"
    NO_PLAN = "no plan"
    PAUSED = "paused"
    STOPPED = "stopped"
    DRIVING = "driving"
    SERVING = "serving"
    SKIPPING = "skipping"
    SENDING = "sending"
    SEEKING_LINK = "seeking link"
    IDLE = "idle"
    RESTING = "resting"
    OFF_HOURS = "off hours"
    GOING_TO_DOCK = "going to dock"
    WAITING_FOR_DOCK = "waiting for dock"
    DOCKING = "docking"
    CHARGING = "charging"
    UNDOCKING = "undocking"


_A = Activity
# A command or a lost pose may halt a robot at any moment.
HALTS = frozenset({_A.NO_POSE, _A.NO_PLAN, _A.PAUSED, _A.STOPPED})
# In these a robot is on its cycle, and calls at its stops. In all others it sends beacons.
ON_LAP = frozenset({_A.DRIVING, _A.SERVING, _A.SKIPPING, _A.SENDING})
_WAITS = frozenset({_A.IDLE, _A.RESTING, _A.OFF_HOURS, _A.WAITING_FOR_DOCK})
# In these it may land or sleep, and draws its resting_power_w unless a dock supplies it.
AT_REST = HALTS | _WAITS | {_A.CHARGING}
FOR_CHARGE = frozenset(
    {_A.GOING_TO_DOCK, _A.WAITING_FOR_DOCK, _A.DOCKING, _A.CHARGING, _A.UNDOCKING}
)

_DRIVES = frozenset({_A.DRIVING, _A.SEEKING_LINK, _A.GOING_TO_DOCK})
_IN_PLACE = frozenset({_A.SKIPPING, _A.SENDING})
# A robot that was put on a dock by hand is charging, or undocks, without having docked.
_FOUND_DOCKED = frozenset({_A.CHARGING, _A.UNDOCKING})
_ANY_TASK = _DRIVES | _WAITS | _IN_PLACE | _FOUND_DOCKED

# What may follow each activity, besides a halt. Only a drive leads to a service or to docking,
# and no drive follows charging.
TRANSITIONS: dict[Activity, frozenset[Activity]] = {
    **dict.fromkeys(HALTS | _WAITS | _IN_PLACE, _ANY_TASK),
    _A.DRIVING: _ANY_TASK | {_A.SERVING},
    _A.SERVING: _ANY_TASK,
    _A.SEEKING_LINK: _ANY_TASK,
    _A.GOING_TO_DOCK: _ANY_TASK | {_A.DOCKING},
    _A.DOCKING: _ANY_TASK,
    _A.CHARGING: _IN_PLACE | _WAITS | {_A.UNDOCKING},
    _A.UNDOCKING: _ANY_TASK,
}


def may_follow(before: Activity, after: Activity) -> bool:
    return after is before or after in HALTS or after in TRANSITIONS[before]
