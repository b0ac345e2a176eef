"""What the station counts on a robot for, and what changes that."""

from enum import Enum
from typing import NamedTuple


class Duty(str, Enum):
    WORKING = "working"
    # It still has its cycle, which is about to pass to others.
    LEAVING = "leaving"
    CHARGING = "charging"
    STANDBY = "standby"
    # Stopped, or sent to a dock, by a command.
    WITHDRAWN = "withdrawn"
    LOST = "lost"


class Facts(NamedTuple):
    """What is known of one robot. One that is `fit` has the charge to be given work."""

    overdue: bool
    commanded_off: bool
    has_cycle: bool
    relieved: bool
    full: bool
    fit: bool
    needed: bool


_IF_LOST = (Duty.LOST, lambda facts: facts.overdue)
_IF_WITHDRAWN = (Duty.WITHDRAWN, lambda facts: facts.commanded_off)
_IF_PLANNED = (Duty.WORKING, lambda facts: facts.has_cycle)

# For each duty, the next one and its condition. The first that holds is taken.
TRANSITIONS = {
    Duty.WORKING: (
        _IF_LOST,
        _IF_WITHDRAWN,
        (Duty.CHARGING, lambda facts: not facts.has_cycle),
        (Duty.LEAVING, lambda facts: facts.relieved and not facts.full),
    ),
    Duty.LEAVING: (
        _IF_LOST,
        _IF_WITHDRAWN,
        (Duty.CHARGING, lambda facts: not facts.has_cycle),
        (Duty.WORKING, lambda facts: facts.full),
    ),
    Duty.CHARGING: (
        _IF_LOST,
        _IF_WITHDRAWN,
        _IF_PLANNED,
        (Duty.STANDBY, lambda facts: facts.full or (facts.fit and facts.needed)),
    ),
    Duty.STANDBY: (
        _IF_LOST,
        _IF_WITHDRAWN,
        _IF_PLANNED,
        (Duty.CHARGING, lambda facts: not (facts.fit or facts.full)),
    ),
    Duty.WITHDRAWN: (_IF_LOST, (Duty.STANDBY, lambda facts: not facts.commanded_off)),
    Duty.LOST: ((Duty.STANDBY, lambda facts: not facts.overdue),),
}


def next_duty(duty: Duty, facts: Facts) -> Duty:
    """Follow the table until no transition holds."""
    while after := next((after for after, holds in TRANSITIONS[duty] if holds(facts)), None):
        duty = after
    return duty
