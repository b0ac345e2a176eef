"""Playing the lines of a journal to a RecordKeeper."""

import math
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter
from typing import Any

from dyncov_ros.protocol.documents import from_document
from dyncov_ros.protocol.messages import (
    NO_BATTERY,
    ConnectivityReport,
    Event,
    Incident,
    IssuedPlan,
    Lap,
    Visit,
)
from dyncov_ros.protocol.results import Observation
from dyncov_ros.protocol.terms import terms_of
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.account import Account
from dyncov_ros.station.events_file import EventsFile
from dyncov_ros.station.ledger import Ledger, Line, is_sound, no_later_than
from dyncov_ros.station.record import MissionRecord, RecordKeeper
from dyncov_ros.station.sample_queue import SampleQueue
from dyncov_ros.station.segment import Document

_SETTINGS = frozenset(
    ("scenario", "ledger", "wall_offset_s", "plan", "replan", "closed", "incident")
)
_EVENT_FIELDS = itemgetter("time_s", "event", "place", "x", "y")
_SENT_FIELDS = itemgetter("poi", "time_s", "x", "y", "tx_power_w", "attempt", "delivered")


class Playback:
    """Judges the span from `since_s` to `until_s`, and writes its events to `events`.

    Lines from before the span tell how things stood, and later ones may bring news of it. The
    ledger is folded as at the station, but with time counted from `since_s`. `scenario` is the
    file's, which gives the site, and the limits where the journal has none.
    """

    def __init__(
        self, scenario: Scenario, since_s: float, until_s: float, events: EventsFile | None
    ) -> None:
        self._filed = self._scenario = scenario
        self._since_s, self._length_s, self._events = since_s, until_s - since_s, events
        self._ledger = Ledger(SampleQueue(0))
        self._terms: dict[str, Any] | None = None
        self._begun = False
        # POIs whose last visits were passed over, so that the next one says what lies there.
        self._unsettled: set[str] = set()
        self._keeper: RecordKeeper | None = None

    @property
    def keeper(self) -> RecordKeeper:
        """It is made when first needed, by when the journal has said what the mission ran by."""
        if self._keeper is None:
            began_s = self._since_s + self._ledger.wall_offset_s
            self._keeper = RecordKeeper(self._scenario, False, began_s)
        return self._keeper

    def take(self, line: Document) -> None:
        now = line["time_s"] - self._since_s
        if now >= 0 and not self._begun:
            self._begin()
        if not _SETTINGS.isdisjoint(line):
            self._take_settings(now, line)
        if robot := line.get("robot"):
            keeper = self.keeper
            if now >= 0:
                keeper.record.duration_s = now if now < self._length_s else self._length_s
            if robot not in keeper.record.robots:
                self._admit(now, robot)
            keeper.judge.robots[robot].note_contact(now)
            for entry in line.get("entries", ()):
                self._take_entry(keeper, now, robot, entry)

    def take_observations(self, observations: Iterable[Observation]) -> None:
        for seen in observations:
            time_s, stored_s = seen.time_s - self._since_s, seen.stored_s - self._since_s
            if 0 <= time_s <= self._length_s:
                self.keeper.note_observation(replace(seen, time_s=time_s, stored_s=stored_s))

    def skip_to(self, time_s: float) -> None:
        """Note that the robots' lines before then were passed over."""
        self._unsettled = set(self._ledger.accounts)
        self.keeper.judge.begin_anew(time_s - self._since_s)

    def close(self) -> MissionRecord:
        self._begin()
        if self._events:
            self._events.write()
            self._events.close()
        record = self.keeper.record
        record.duration_s, record.began_s, record.complete = self._length_s, self._since_s, True
        return self.keeper.close()

    def _begin(self) -> None:
        if not self._begun and self._ledger.plan:
            self._take_plan(0.0, self._ledger.plan)
            self._ledger.changed = dict.fromkeys(self._ledger.accounts)
            self._tell_backlogs(0.0)

    def _take_settings(self, now: float, line: Document) -> None:
        ledger = self._ledger
        known, head = ledger.plan, line.get("ledger", {})
        if now <= self._length_s:
            offset_s = line.get("wall_offset_s", head.get("wall_offset_s", ledger.wall_offset_s))
            self._take_terms(now, line.get("scenario", {}).get("terms"), float(offset_s))
            if head and not known:
                self._take_ledger(head)
            if (closed := line.get("closed", head.get("closed"))) is not None:
                self.keeper.note_closures(now, from_document(tuple[Closure, ...], closed))
            # Release 0.2.0 began each segment with a reminder of the plan.
            if line.get("plan") and not (known and "entered" in line):
                ledger.apply(Line(now, plan=from_document(IssuedPlan, line["plan"])))
            elif "replan" in line:
                ledger.apply(Line(now, replan=tuple(line["replan"])))
            if ledger.plan and ledger.plan is not known:
                self._take_plan(now, ledger.plan)
            if self._begun:
                self._tell_backlogs(now)
        for document in filter(None, [*head.get("incidents", ()), line.get("incident")]):
            incident = from_document(Incident, document)
            until_s = None if incident.until_s is None else incident.until_s - self._since_s
            shifted = replace(incident, from_s=incident.from_s - self._since_s, until_s=until_s)
            self.keeper.note_incident(shifted)

    def _take_terms(self, now: float, terms: dict[str, Any] | None, wall_offset_s: float) -> None:
        changed = wall_offset_s != self._ledger.wall_offset_s
        self._ledger.wall_offset_s = wall_offset_s
        if terms and terms != self._terms:
            self._terms, self._scenario, changed = terms, with_terms(self._filed, terms), True
        if changed and self._keeper:
            self._keeper.note_scenario(now, self._scenario, self._since_s + wall_offset_s)

    def _take_ledger(self, head: Document) -> None:
        self._ledger.plan = head.get("plan") and from_document(IssuedPlan, head["plan"])
        for name, account in from_document(dict[str, Account], head.get("accounts", {})).items():
            known = replace(account.current, time_s=account.current.time_s - self._since_s)
            self._ledger.accounts[name], self._ledger.changed[name] = Account(known, known), None

    def _take_plan(self, now: float, issued: IssuedPlan) -> None:
        for cycle in issued.plan.robots:
            if cycle.name not in self.keeper.record.robots:
                self._admit(now, cycle.name)
        if now < 0:
            self.keeper.judge.note_plan(replace(issued, issued_s=now))
        else:
            self.keeper.record.duration_s, self._begun = now, True
            self.keeper.note_plan(replace(issued, issued_s=now))

    def _admit(self, now: float, name: str) -> None:
        """Count the work of a robot whose limits the journal of release 0.2.0 does not hold."""
        robots = self._scenario.robots
        robot = replace(robots[0], name=name, battery_wh=None, energy_budget_j=math.inf)
        self._scenario = replace(self._scenario, robots=(*robots, robot))
        self.keeper.note_scenario(now, self._scenario, self._since_s + self._ledger.wall_offset_s)

    def _tell_backlogs(self, now: float) -> None:
        accounts, changed = self._ledger.accounts, self._ledger.changed
        self.keeper.note_backlogs(now, [accounts[p].current for p in changed if p in accounts])
        changed.clear()

    def _take_entry(self, keeper: RecordKeeper, now: float, robot: str, entry: Document) -> None:
        # A month has millions of these records, so they are built here and not by from_document.
        since_s, length_s = self._since_s, self._length_s
        for fields in entry.get("events", ()):
            time_s, kind, place, x, y = _EVENT_FIELDS(fields)
            event = Event(time_s - since_s, kind, place, x, y, fields.get("battery_wh", NO_BATTERY))
            if event.time_s <= length_s:
                keeper.note_event(robot, event)
                if self._events and event.time_s >= 0:
                    self._events.write(robot, replace(event, time_s=time_s))
        for fields in entry.get("transmissions", ()):
            fields["time_s"] -= since_s
            if fields["time_s"] <= length_s:
                keeper.note_transmission(robot, ConnectivityReport(*_SENT_FIELDS(fields)))
        for fields in entry.get("laps", ()):
            fields["began_s"] -= since_s
            fields["ended_s"] -= since_s
            if fields["ended_s"] <= length_s:
                keeper.note_lap(robot, from_document(Lap, fields))
        for fields in entry.get("visits", ()):
            fields["began_s"] -= since_s
            fields["ended_s"] -= since_s
            if fields["poi"] in self._unsettled and fields["reached"]:
                self._unsettled.remove(fields["poi"])
                fields["measured"] = True
            visit = no_later_than(now, Visit(**fields))
            if visit.ended_s <= length_s:
                keeper.note_visit(robot, visit)
            account = self._ledger.accounts.get(visit.poi)
            if account and now <= length_s and visit.reached and is_sound(visit):
                account.record(visit)
                if self._begun:
                    keeper.note_backlogs(now, (account.current,))


def with_terms(filed: Scenario, terms: dict[str, Any]) -> Scenario:
    """The scenario that a station ran by, on the file's map and channel."""
    if terms == terms_of(filed):
        return filed
    site = {key: value for key, value in terms.get("site", {}).items() if key == "closures"}
    ran_by: Scenario = from_document(Scenario, {**terms, "channel": None, "site": site})
    return replace(
        ran_by,
        site=replace(filed.site, closures=ran_by.site.closures),
        channel=filed.channel,
        simulation=filed.simulation,
    )
