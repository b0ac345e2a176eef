"""The record of a real mission, or of a span of it, from the station's journal."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.documents import from_document
from dyncov_ros.protocol.messages import BacklogUpdate, IssuedPlan, LogEntry
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.event_log import fingerprint, read_segment, reading, segments
from dyncov_ros.station.events_file import EventsFile
from dyncov_ros.station.ledger import Ledger, Line, no_later_than
from dyncov_ros.station.record import MissionRecord, RecordKeeper
from dyncov_ros.station.sample_queue import SampleQueue
from dyncov_ros.wording import quoted

# Wall time counts from 1970, and simulated time from 0.
WALL_TIME_FROM_S = 1e9
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


class History:
    """A journal that may still be growing. `began_s` and `ended_s` are on the station's clock."""

    def __init__(self, folder: Path) -> None:
        paths = segments(folder)
        if not paths:
            advice = "name the station's state_dir, once the station has had a plan"
            raise InputError(f"{folder}: holds no journal of a mission; {advice}")
        self._starts = {path: _first_time(path) for path in paths}
        self._is_whole = int(paths[0].stem) == 1
        self.began_s = self.ended_s = self._starts[paths[0]]
        with reading(paths[-1]):
            source: dict[str, str] = {}
            for line in read_segment(paths[-1]):
                self.ended_s, source = (
                    max(self.ended_s, line["time_s"]),
                    line.get("scenario", source),
                )
            self.scenario_path, self._fingerprint = Path(source["path"]), source["sha256"]

    def moment(self, text: str, name: str) -> float:
        """A user's `8h` or `22:00` before the end, local date and time, or station's seconds."""
        if ago := re.fullmatch(r"(\d{1,9}\.?\d*) ?(s|m|min|h|d)", text):
            return self.ended_s - float(ago[1]) * _SECONDS[ago[2]]
        if re.fullmatch(r"\d{1,12}\.?\d*", text):
            return float(text)
        if self.ended_s < WALL_TIME_FROM_S:
            forms = "8h for so long before the end, or seconds of this mission's simulated time"
            raise InputError(f"{name}: cannot read {quoted(text)}; write {forms}")
        with suppress(ValueError):
            end = datetime.fromtimestamp(self.ended_s)
            today = datetime.combine(end, time.fromisoformat(text.zfill(5))).timestamp()
            yesterday = datetime.combine(end - timedelta(1), time.fromisoformat(text.zfill(5)))
            return today if today <= self.ended_s else yesterday.timestamp()
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
        forms = "8h for so long before the end, 22:00, or 2030-01-31T22:00"
        raise InputError(f"{name}: cannot read {quoted(text)}; write {forms}")

    def record(
        self,
        since: str = "",
        until: str = "",
        scenario_path: Path | None = None,
        events: Path | None = None,
    ) -> MissionRecord:
        """Judge the span, by default all that is kept. Its events are written to `events`."""
        since_s = max(self.moment(since, "since") if since else -math.inf, self.began_s)
        until_s = min(self.moment(until, "until") if until else math.inf, self.ended_s)
        if since_s > until_s or (since_s == until_s and (since or until)):
            covered = f"{clock_text(self.began_s)} to {clock_text(self.ended_s)}"
            raise InputError(f"the span is empty; the journal covers {covered}")
        path = scenario_path or self.scenario_path
        if not path.exists() and not scenario_path:
            raise InputError(f"{path}: the mission's scenario is gone; name it with --scenario")
        span = _Span(load_scenario(path), since_s, until_s, EventsFile(events) if events else None)
        # One segment more on either side: for the visits before, and for news that came late.
        starts = list(self._starts.values())
        first = max(sum(start_s <= since_s for start_s in starts) - 2, 0)
        for segment in list(self._starts)[first : sum(s <= until_s for s in starts) + 1]:
            with reading(segment):
                for line in read_segment(segment):
                    span.take(line)
        record = span.close()
        if not record.plans:
            raise InputError("the station had no plan in that span")
        if fingerprint(path) != self._fingerprint:
            record.notes.append("The scenario is not the file that the station last read.")
        if not self._is_whole and since_s == self.began_s:
            record.notes.append("The journal no longer holds the earlier part of the mission.")
        return record


def clock_text(time_s: float) -> str:
    """A time on the station's clock, for people."""
    if time_s < WALL_TIME_FROM_S:
        return f"{time_s:,.0f} s"
    return f"{datetime.fromtimestamp(time_s).astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _first_time(path: Path) -> float:
    for line in read_segment(path):
        return float(line["time_s"])
    raise InputError(f"{path}: the journal is damaged: this file is empty")


class _Span:
    """Plays a journal to a RecordKeeper, with time counted from `since_s`."""

    def __init__(
        self, scenario: Scenario, since_s: float, until_s: float, events: EventsFile | None
    ) -> None:
        self._keeper = RecordKeeper(scenario, sees_all=False)
        self._since_s, self._length_s, self._events = since_s, until_s - since_s, events
        self._ledger = Ledger(SampleQueue(0))
        self._begun = False

    def take(self, document: dict[str, Any]) -> None:
        ledger, keeper = self._ledger, self._keeper
        now, known = document["time_s"] - self._since_s, ledger.plan
        if "ledger" in document and not known:
            ledger = self._ledger = from_document(Ledger, document["ledger"])
        if now >= 0:
            if known:
                self._begin()
            keeper.record.duration_s = min(now, self._length_s)
        # Release 0.2.0 began each segment with a reminder of the plan.
        unused = ("contacts", "plan") if known and "entered" in document else ("contacts",)
        line = from_document(Line, {k: v for k, v in document.items() if k not in unused})
        if now <= self._length_s:
            ledger.apply(line)
        if ledger.plan and ledger.plan is not known:
            self._take_plan(now, ledger.plan)
        if line.robot in keeper.record.robots:
            keeper.judge.note_contact(line.robot, now)
            for entry in line.entries:
                self._take_entry(line, entry)
        if now >= 0 and ledger.changed:
            self._tell_backlogs(now, ledger.changed)
        ledger.changed = {}

    def close(self) -> MissionRecord:
        if self._events:
            self._events.write()
            self._events.close()
        record = self._keeper.record
        record.duration_s, record.began_s, record.complete = self._length_s, self._since_s, True
        return self._keeper.close()

    def _begin(self) -> None:
        if not self._begun and self._ledger.plan:
            self._take_plan(0.0, self._ledger.plan)
            self._tell_backlogs(0.0, self._ledger.accounts)

    def _take_plan(self, now: float, issued: IssuedPlan) -> None:
        cycles = tuple(c for c in issued.plan.robots if c.name in self._keeper.record.robots)
        issued = replace(issued, issued_s=now, plan=replace(issued.plan, robots=cycles))
        if now < 0:
            self._keeper.judge.note_plan(issued)
        else:
            self._keeper.note_plan(issued)
            self._begun = True

    def _tell_backlogs(self, now: float, pois: Iterable[str]) -> None:
        accounts = self._ledger.accounts
        known = (accounts[poi].current for poi in pois if poi in accounts)
        shifted = tuple(replace(each, time_s=each.time_s - self._since_s) for each in known)
        self._keeper.note_backlogs(BacklogUpdate(now, shifted))

    def _take_entry(self, line: Line, entry: LogEntry) -> None:
        robot = line.robot
        keeper, since_s, length_s = self._keeper, self._since_s, self._length_s
        for event in entry.events:
            shifted = replace(event, time_s=event.time_s - since_s)
            if shifted.time_s < 0:
                keeper.judge.note_event(robot, shifted)
            elif shifted.time_s <= length_s:
                keeper.note_robot(robot, shifted)
                if self._events:
                    self._events.write(robot, event)
        for sent in entry.transmissions:
            if 0 <= sent.time_s - since_s <= length_s:
                keeper.note_robot(robot, replace(sent, time_s=sent.time_s - since_s))
        for lap in entry.laps:
            lap = replace(lap, began_s=lap.began_s - since_s, ended_s=lap.ended_s - since_s)
            if 0 <= lap.ended_s <= length_s:
                keeper.note_robot(robot, lap)
        for visit in entry.visits:
            visit = no_later_than(line.time_s, visit)
            visit = replace(visit, began_s=visit.began_s - since_s, ended_s=visit.ended_s - since_s)
            if 0 <= visit.ended_s <= length_s:
                keeper.note_robot(robot, visit)
