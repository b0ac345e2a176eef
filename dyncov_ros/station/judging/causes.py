"""Why a limit was broken, as far as the mission's own events and incidents tell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dyncov_ros.protocol.messages import MODE_VERBS, Incident, Mode
from dyncov_ros.station.verdict import REVISIT_LIMITS, Breach

_UNSERVED = (*REVISIT_LIMITS, "backlog", "max_backlog")
_UNSENT = ("max_delay_s", "storage_bytes")
_ON_A_TIME = (*REVISIT_LIMITS, "max_delay_s", "link")
# The limits that a kind of incident breaks by itself, where it strikes the robot concerned.
_BREAKS = {
    "outage": (*_UNSENT, "link"),
    "robot_lost": (*_UNSERVED, *_UNSENT, "link", "battery_reserve"),
    "command": (*_UNSERVED, *_UNSENT, "battery_reserve"),
}
# Those that it may break by leaving the fleet short of robots, charge or new orders.
_STRAINS = {
    "outage": (*_UNSERVED, *_UNSENT, "battery_reserve", "energy_budget_j"),
    "robot_lost": (*_UNSERVED, *_UNSENT, "battery_reserve", "energy_budget_j"),
    "dock_fault": (*_UNSERVED, "battery_reserve"),
    "command": (*_UNSERVED, *_UNSENT, "energy_budget_j"),
}
_BAD_PLAN = "a plan that does not keep this limit"


@dataclass(frozen=True)
class Clues:
    """What went on while a breach built up.

    `robots` were to prevent it. `failure` is a drive or work that failed, and `charging` a robot
    that docked. From `unplanned_s` on, the plan itself did not keep the limit.
    """

    robots: frozenset[str] = frozenset()
    failure: str = ""
    charging: str = ""
    unplanned_s: float = math.inf


Keep = Callable[[Breach, Clues], None]


def verb_of(incident: Incident) -> str:
    """The first word of a command, such as pause or dispatch. Empty for another incident."""
    return incident.detail.partition(" ")[0] if incident.kind == "command" else ""


def halts(incident: Incident) -> bool:
    return MODE_VERBS.get(verb_of(incident), Mode.RUN) is not Mode.RUN


def with_lasting_halts(incidents: Sequence[Incident]) -> list[Incident]:
    """In the order of time, and with each pause, stop or dock lasting until it was lifted."""
    lifted_s: dict[str, float] = {}
    lasting = []
    for incident in sorted(incidents, key=lambda incident: incident.from_s)[::-1]:
        until_s = incident.until_s
        if halts(incident) and until_s in (None, incident.from_s):
            later_s = [lifted_s[who] for who in (incident.who, "") if who in lifted_s]
            until_s = min(later_s, default=None)
        if verb_of(incident) in MODE_VERBS:
            lifted_s[incident.who] = incident.from_s
        lasting.append(replace(incident, until_s=until_s))
    return lasting[::-1]


def explained(breach: Breach, clues: Clues, incidents: Sequence[Incident]) -> Breach:
    """The breach with its cause. One that is only suggested by its time is called probable."""
    # An incident can be to blame only if it lasted for a good part of the time that was lost.
    timed = breach.limit in _ON_A_TIME
    needed_s = max(breach.until_s - breach.from_s - breach.allowed, 0.0) / 2 if timed else 0.0
    # A battery is drained before it falls below its reserve, and not by what follows from that.
    until_s = breach.from_s if breach.limit == "battery_reserve" else breach.until_s
    begun = [incident for incident in incidents if incident.from_s <= until_s]

    def overlap_s(incident: Incident, recovery_s: float = 0.0) -> float:
        end_s = math.inf if incident.until_s is None else incident.until_s + recovery_s
        return min(end_s, breach.until_s) - max(incident.from_s, breach.from_s)

    direct = [
        incident
        for incident in begun
        if breach.limit in _BREAKS.get(incident.kind, ())
        and (incident.kind != "command" or halts(incident))
        and (not incident.who or incident.who in clues.robots)
        and overlap_s(incident) >= needed_s
    ]
    if direct:
        incident = max(direct, key=overlap_s)
        return replace(breach, cause=_as_cause(incident), incident=incident)
    if clues.failure:
        failed = (each for each in begun if (each.kind, each.who) == ("work_failed", breach.who))
        latest = max(failed, key=overlap_s, default=None)
        named = latest if latest and overlap_s(latest) >= 0 else None
        return replace(breach, cause=clues.failure, incident=named)

    # A fleet needs about a lap to get over an incident, and a limit on a time is about a lap.
    recovery_s = breach.allowed if timed else breach.until_s - breach.from_s
    likely = [
        incident
        for incident in begun
        if breach.limit in _STRAINS.get(incident.kind, ())
        and verb_of(incident) != "resume"
        and incident.from_s <= clues.unplanned_s
        and overlap_s(incident, recovery_s) >= min(needed_s, recovery_s / 2)
    ]
    if likely:
        incident = max(likely, key=lambda incident: overlap_s(incident, recovery_s))
        return replace(breach, cause=f"probably {_as_cause(incident)}", incident=incident)
    if clues.charging and clues.unplanned_s > breach.from_s:
        return replace(breach, cause=f"probably that {clues.charging} left to charge")
    return replace(breach, cause=_BAD_PLAN) if clues.unplanned_s < math.inf else breach


def _as_cause(incident: Incident) -> str:
    if incident.kind == "command":
        whom = f" to {incident.who}" if incident.who else ""
        return f'the command "{incident.detail}"{whom}'
    if incident.kind == "outage":
        return "an outage"
    if incident.kind == "dock_fault":
        return f"a fault of the dock {incident.who}"
    return f"the loss of {incident.who}"
