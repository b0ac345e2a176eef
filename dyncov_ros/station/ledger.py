"""All that the station knows, as a fold over the lines of its journal.

The running station, a restart and the report all apply the same lines in the same way.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from dyncov_ros.protocol.documents import field_types, from_document
from dyncov_ros.protocol.messages import Incident, IssuedPlan, LogEntry, SampleReceipt, Visit
from dyncov_ros.protocol.results import MAX_TEXT_LENGTH, Observation, Parcel, Result
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.station.account import Account
from dyncov_ros.station.contact import EPOCHS_KEPT, Contact
from dyncov_ros.station.sample_queue import SampleQueue

_OUTAGES_KEPT = 16
# The parcels of a robot that has lost its disk never come, and past this many are only counted.
_MOST_AWAITED = 100_000
_SIZE_MEMORY = 0.9
# Robots need a moment to find a station that is back.
_AFTER_OUTAGE_S = 10.0


@dataclass(frozen=True)
class Awaited:
    """A finding that a robot has told of, and that is stored once its `parcel` is here too."""

    observation: Observation
    parcel: Parcel | None = None


@dataclass(frozen=True)
class Dispatch:
    """One visit to `poi`, which is a point of its own unless `at_poi`.

    `robot` has had it `since_s`. Only the `wanted` one may go, if one was named, and none that has
    `failed`. One that `covers` stands in at a POI for the robot of the dispatch with that id.
    """

    id: int
    poi: Poi
    at_poi: bool
    since_s: float
    wanted: str = ""
    robot: str = ""
    eta_s: float = 0.0
    failed: tuple[str, ...] = ()
    covers: int = 0


@dataclass(frozen=True)
class Line:
    """What happened at `time_s`. A line with nothing else says that the station was running.

    `robot` was heard, and its `entries` are news. `replan` is the time, version, reason and epoch
    of a plan that only retunes the last. `contacts` has the fields that changed, by robot.
    `scenario` has the `path`, `sha256` and `terms` of the one that is in force from here on.
    `stored` is how far the mapper has got, and `filed` the key of a finding that is now stored.
    `closure_edits` has all closures that were drawn, and None for those that were opened.
    `closed` has all that are in force from here on.
    The wall clock reads `time_s + wall_offset_s`.
    """

    RETIRED: ClassVar = ("format", "ledger")

    time_s: float
    robot: str = ""
    epoch: int = 0
    entries: tuple[LogEntry, ...] = ()
    plan: IssuedPlan | None = None
    replan: tuple[Any, ...] = ()
    contacts: dict[str, dict[str, Any]] | None = None
    incident: Incident | None = None
    stored: SampleReceipt | None = None
    scenario: dict[str, Any] | None = None
    wall_offset_s: float | None = None
    entered: dict[str, dict[str, int]] | None = None
    filed: str = ""
    dispatch: Dispatch | None = None
    dispatch_ended: int = 0
    closure_edits: dict[str, Closure | None] | None = None
    closed: tuple[Closure, ...] | None = None


@dataclass
class Ledger:
    """`entered` has the last entry that counts, by robot and epoch. `incidents` are not yet over.

    `action_bytes` is the usual size of each action's results. `changed` collects the POIs whose
    backlog has, and `newly_awaited` the keys of findings, until somebody clears them.
    """

    samples: SampleQueue
    plan: IssuedPlan | None = None
    accounts: dict[str, Account] = field(default_factory=dict)
    contacts: dict[str, Contact] = field(default_factory=dict)
    outages_s: list[tuple[float, float]] = field(default_factory=list)
    ignored_visits: int = 0
    entered: dict[str, dict[str, int]] = field(default_factory=dict)
    incidents: list[Incident] = field(default_factory=list)
    time_s: float = 0.0
    wall_offset_s: float = 0.0
    awaited: dict[str, Awaited] = field(default_factory=dict)
    never_came: int = 0
    action_bytes: dict[str, float] = field(default_factory=dict)
    dispatches: dict[str, Dispatch] = field(default_factory=dict)
    closure_edits: dict[str, Closure | None] = field(default_factory=dict)
    closed: tuple[Closure, ...] = ()

    def __post_init__(self) -> None:
        self.changed = dict.fromkeys(self.accounts)
        self.newly_awaited: list[str] = []
        # Earlier releases kept this with each robot, and the time as the last word heard.
        for name, contact in self.contacts.items():
            self._note_entered({name: {str(e.id): e.entry for e in contact.epochs if e.entry}})
            self.time_s = max(self.time_s, contact.last_heard_s or 0.0)

    def is_news(self, robot: str, entry: LogEntry) -> bool:
        return entry.number > self.entered.get(robot, {}).get(str(entry.epoch), 0)

    def gap_before(self, robot: str, entry: LogEntry) -> int:
        """How many entries a robot has dropped. Its numbers run on from one epoch to the next."""
        last = [*self.entered.get(robot, {}).values()][-1:]
        return max(entry.number - last[0] - 1, 0) if last else 0

    def apply(self, line: Line) -> None:
        self.time_s = max(self.time_s, line.time_s)
        if line.plan:
            self._adopt(line.time_s, line.plan)
        elif line.replan and self.plan:
            self.plan = retuned(self.plan, line.replan)
        for entry in line.entries:
            epoch = line.epoch if entry.epoch is None else entry.epoch
            self._note_entered({line.robot: {str(epoch): entry.number}})
            self._enter(line.time_s, entry)
            for result in entry.results:
                self._await(line, result)
        if line.filed:
            self.awaited.pop(line.filed, None)
        if line.contacts:
            self._update_contacts(line.contacts)
        if line.incident:
            self._note_incident(line.incident)
        if line.stored:
            self.samples.release(line.stored)
        if line.wall_offset_s is not None:
            self.wall_offset_s = line.wall_offset_s
        if line.dispatch:
            self.dispatches[str(line.dispatch.id)] = line.dispatch
        if line.dispatch_ended:
            self.dispatches.pop(str(line.dispatch_ended), None)
        if line.closure_edits is not None:
            self.closure_edits = line.closure_edits
        if line.closed is not None:
            self.closed = line.closed
        if line.entered:
            self._note_entered(line.entered)

    def _adopt(self, now: float, issued: IssuedPlan) -> None:
        opened = set(self.plan.closed if self.plan else ()).difference(issued.closed)
        self.plan, earlier, self.accounts = issued, self.accounts, {}
        for poi in issued.pois:
            account = earlier.get(poi.name) or Account.opened(poi.name, now, poi.growth_rate)
            if poi.name not in earlier or account.current.growth_rate != poi.growth_rate:
                account.set_growth_rate(now, poi.growth_rate)
                self.changed[poi.name] = None
            if poi.name in opened:
                account.last_arrival_s = now
            self.accounts[poi.name] = account

    def _enter(self, now: float, entry: LogEntry) -> None:
        for visit in entry.visits:
            if visit.poi not in self.accounts or not is_sound(visit):
                self.ignored_visits += visit.reached
            elif visit.reached:
                self.accounts[visit.poi].record(no_later_than(now, visit))
                self.changed[visit.poi] = None
        if entry.samples:
            self.samples.extend(
                each for each in entry.samples if not (each.lost and self._was_down(each.time_s))
            )

    def _await(self, line: Line, result: Result) -> None:
        pose, time_s = (result.x, result.y, result.yaw_rad), min(result.arrived_s, line.time_s)
        for finding in result.findings if math.isfinite(time_s + sum(pose)) else ():
            parcel = finding.parcel if finding.parcel and finding.parcel.is_sound else None
            size, sha256 = (parcel.size_bytes, parcel.sha256) if parcel else (0, "")
            found = replace(
                Observation(time_s, 0.0, line.robot, result.poi, finding.action, *pose),
                value=finding.value,
                text=finding.text[:MAX_TEXT_LENGTH],
                size_bytes=size,
                sha256=sha256,
            )
            key = f"{line.robot}/{parcel.name if parcel else f'{time_s} {finding.action}'}"
            self.awaited[key] = Awaited(found, parcel)
            self.newly_awaited.append(key)
            usual = self.action_bytes.get(finding.action, size)
            self.action_bytes[finding.action] = size + _SIZE_MEMORY * (usual - size)
        while len(self.awaited) > _MOST_AWAITED:
            del self.awaited[next(iter(self.awaited))]
            self.never_came += 1

    def _was_down(self, time_s: float) -> bool:
        return any(since <= time_s <= until + _AFTER_OUTAGE_S for since, until in self.outages_s)

    def _note_entered(self, entered: dict[str, dict[str, int]]) -> None:
        for robot, numbers in entered.items():
            known = self.entered.setdefault(robot, {})
            for epoch, number in numbers.items():
                known[epoch] = max(known.pop(epoch, 0), number)
            if len(known) > EPOCHS_KEPT:
                del known[next(iter(known))]

    def _update_contacts(self, changes: dict[str, dict[str, Any]]) -> None:
        kinds = field_types(Contact)
        for name, fields in changes.items():
            contact = self.contacts.setdefault(name, Contact(0.0))
            for key in fields.keys() - set(Contact.RETIRED):
                setattr(contact, key, from_document(kinds[key], fields[key]))

    def _note_incident(self, incident: Incident) -> None:
        identity = (incident.kind, incident.who, incident.from_s)
        self.incidents = [i for i in self.incidents if (i.kind, i.who, i.from_s) != identity]
        if incident.until_s is None:
            self.incidents.append(incident)
        elif incident.kind == "outage":
            self.outages_s = [*self.outages_s, (incident.from_s, incident.until_s)][-_OUTAGES_KEPT:]


def retuned(issued: IssuedPlan, replan: tuple[Any, ...]) -> IssuedPlan:
    """The plan of a `replan` line. Release 0.2.0 wrote no epoch."""
    issued_s, version, reason, epoch = (*replan, 0)[:4]
    return replace(
        issued, issued_s=float(issued_s), version=int(version), reason=str(reason), epoch=int(epoch)
    )


def no_later_than(now: float, visit: Visit) -> Visit:
    """A robot's clock may have jumped, and a visit in the future would freeze its account."""
    ahead_s = visit.ended_s - now
    if ahead_s <= 0:
        return visit
    return replace(visit, began_s=visit.began_s - ahead_s, ended_s=visit.ended_s - ahead_s)


def is_sound(visit: Visit) -> bool:
    amounts = (visit.ended_s - visit.began_s, visit.service_rate, visit.backlog, abs(visit.miss_m))
    return all(0 <= amount < math.inf for amount in (*amounts, visit.visit_s))
