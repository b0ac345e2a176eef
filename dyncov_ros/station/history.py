"""The record of a real mission, or of a span of it, from the station's journal."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import lru_cache
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.event_log import fingerprint, reading, segments
from dyncov_ros.station.events_file import EventsFile
from dyncov_ros.station.judging.hours import clock_of
from dyncov_ros.station.playback import Playback
from dyncov_ros.station.record import MissionRecord
from dyncov_ros.station.results_store import read_observations
from dyncov_ros.station.segment import Document, Segment, first_time, marker
from dyncov_ros.wording import quoted

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
# So much before each POI's last visit ahead of a span is read in full, for its arrival.
_LEAD_S = 3600.0
# Results may have been under way for longer.
_RESULTS_LEAD_S = 12 * 3600.0
_INCIDENT = b'"incident":{'


class History:
    """A journal that may still be growing. `began_s` and `ended_s` are on the station's clock."""

    def __init__(self, folder: Path, results: Path | None = None) -> None:
        self._results, self._paths = results or results_folder(folder), segments(folder)
        if not self._paths:
            advice = "name the station's state_dir, once the station has had a plan"
            raise InputError(f"{folder}: holds no journal of a mission; {advice}")
        self._open = lru_cache(maxsize=2)(Segment)
        self._starts_s = [first_time(path) for path in self._paths]
        self.began_s = self._starts_s[0]
        with reading(self._paths[-1]):
            last = self._open(self._paths[-1])
            self.ended_s = next(filter(None, map(last.line, last.find_back(b"\n"))))["time_s"]
            source, offset = map(last.line, last.last_with(["scenario", "wall_offset_s"]))
            self.scenario_path = Path(source["scenario"]["path"])
            self._fingerprint = source["scenario"]["sha256"]
            self._wall_offset_s = float(offset.get("ledger", offset).get("wall_offset_s", 0.0))

    def record(
        self,
        since: str = "",
        until: str = "",
        scenario_path: Path | None = None,
        events: Path | None = None,
    ) -> MissionRecord:
        """Judge the span, by default all that is kept. Its events are written to `events`."""
        path = scenario_path or self.scenario_path
        if not path.exists() and not scenario_path:
            raise InputError(f"{path}: the mission's scenario is gone; name it with --scenario")
        scenario = load_scenario(path)
        since_s, until_s = self._span(scenario, since, until)
        playback = Playback(scenario, since_s, until_s, EventsFile(events) if events else None)
        self._play(playback, since_s, until_s, _RESULTS_LEAD_S if scenario.has_results else _LEAD_S)
        playback.take_observations(read_observations(self._results, since_s))
        record = playback.close()
        if not record.plans:
            raise InputError("the station had no plan in that span")
        record.results = self._results
        if fingerprint(path) != self._fingerprint:
            record.notes.append("The scenario is not the file that the station last read.")
        if int(self._paths[0].stem) > 1 and since_s == self.began_s:
            record.notes.append("The journal no longer holds the earlier part of the mission.")
        return record

    def _span(self, scenario: Scenario, since: str, until: str) -> tuple[float, float]:
        asked_s = self._moment(scenario, since, "since") if since else None
        since_s = self.began_s if asked_s is None else max(asked_s, self.began_s)
        until_s = self._moment(scenario, until, "until", asked_s) if until else math.inf
        until_s = min(until_s, self.ended_s)
        if since_s > until_s or (since_s == until_s and (since or until)):
            clock = clock_of(scenario, self.ended_s + self._wall_offset_s)
            zero_s = 0.0 if clock.zero_s is None else self.ended_s
            ends = (clock.in_full(time_s - zero_s) for time_s in (self.began_s, self.ended_s))
            raise InputError(f"the span is empty; the journal covers {' to '.join(ends)}")
        return since_s, until_s

    def _moment(
        self, scenario: Scenario, text: str, name: str, after_s: float | None = None
    ) -> float:
        """A user's `8h` before the end, station's seconds, or time of day with or without a date.

        With no date it is the first such time after `after_s`, or else the last before the end.
        """
        if ago := re.fullmatch(r"(\d{1,9}\.?\d*) ?(s|m|min|h|d)", text):
            return self.ended_s - float(ago[1]) * _SECONDS[ago[2]]
        if re.fullmatch(r"\d{1,12}\.?\d*", text):
            return float(text)
        clock = clock_of(scenario, self.ended_s + self._wall_offset_s)
        if (zero_s := clock.zero_s) is None:
            forms = "8h for so long before the end, or seconds of this mission's simulated time"
            raise InputError(f"{name}: cannot read {quoted(text)}; write {forms}")

        def on_station_clock(local: datetime) -> float:
            return scenario.calendar.instant_s(local) - zero_s + self.ended_s

        with suppress(ValueError, OverflowError, OSError):
            if not re.match(r"\d\d?:", text):
                return on_station_clock(datetime.fromisoformat(text.replace("Z", "+00:00")))
            near_s = self.ended_s if after_s is None else after_s
            day = datetime.fromtimestamp(zero_s + near_s - self.ended_s, clock.zone).date()
            of_day = time.fromisoformat(re.sub(r"^(?=\d:)", "0", text.replace("24:00", "00:00")))
            days = (day + timedelta(days) for days in (-1, 0, 1))
            times_s = [on_station_clock(datetime.combine(each, of_day)) for each in days]
            if after_s is None:
                return max(time_s for time_s in times_s if time_s <= near_s)
            return min(time_s for time_s in times_s if time_s > near_s)
        forms = "8h for so long before the end, 22:00, or 2030-01-31T22:00"
        raise InputError(f"{name}: cannot read {quoted(text)}; write {forms}")

    def _play(self, playback: Playback, since_s: float, until_s: float, lead_s: float) -> None:
        """Read the span in full, and of the rest only what bears on it."""
        first, start = self._lead_in(since_s, lead_s)
        last = self._number_at(until_s)
        # A robot that was out of reach at the end of the span tells of it later.
        awaited: set[str] = set()
        for number, path in list(enumerate(self._paths))[first : last + 2]:
            with reading(path):
                segment = self._open(path)
                if start:
                    for line in _settings(segment, start):
                        playback.take(line)
                    playback.skip_to(segment.line(start).get("time_s", since_s))
                end = segment.place_of(math.nextafter(until_s, math.inf))
                for line in segment.lines(start, end):
                    playback.take(line)
                if number == last:
                    awaited = set(playback.keeper.record.robots)
                for line in _late_news(segment, end, awaited, until_s):
                    playback.take(line)
            start = 0

    def _number_at(self, time_s: float) -> int:
        return max(sum(start_s <= time_s for start_s in self._starts_s) - 1, 0)

    def _lead_in(self, since_s: float, lead_s: float) -> tuple[int, int]:
        """The segment and place from which to read, so that each POI's last visit is known."""
        number = self._number_at(since_s)
        with reading(self._paths[number]):
            segment = self._open(self._paths[number])
            end = segment.place_of(since_s)
            line = segment.line(*segment.last_with(["plan"], end))
            plan = line.get("ledger", line).get("plan") or {"pois": []}
            unseen = [marker(poi=poi["name"], reached=True) for poi in plan["pois"]]
        start, visited_s = (number, end), since_s
        for earlier in range(number, max(number - 2, -1), -1):
            segment = self._open(self._paths[earlier])
            end = segment.place_of(since_s)
            found = {visit: next(segment.find_back(visit, end), None) for visit in unseen}
            unseen = [visit for visit, place in found.items() if place is None]
            places = [place or 0 for place in found.values()]
            visited_s = min(visited_s, segment.line(min([end, *places])).get("time_s", since_s))
            start = (earlier, segment.place_of(visited_s - lead_s))
            if start[1]:
                break
        return start


def _settings(segment: Segment, end: int) -> Iterator[Document]:
    """The lines before `end` that say which scenario, plan and incidents were in force then."""
    places = {0, *segment.last_with(["scenario", "wall_offset_s", "plan", "replan", "closed"], end)}
    places.update(segment.find(_INCIDENT, 0, end))
    for line in filter(None, map(segment.line, sorted(places))):
        yield {key: value for key, value in line.items() if key not in ("robot", "entries")}


def _late_news(
    segment: Segment, start: int, awaited: set[str], until_s: float
) -> Iterator[Document]:
    """Incidents, and each awaited robot's lines until it has told all that it did by `until_s`."""
    yield from filter(None, map(segment.line, segment.find(_INCIDENT, start)))
    for robot in sorted(awaited):
        for line in map(segment.line, segment.find(marker(robot=robot), start)):
            if line.get("robot") == robot:
                events = [event for e in line.get("entries", ()) for event in e.get("events", ())]
                has_told_all = any(event["time_s"] > until_s for event in events)
                yield line
                if has_told_all:
                    awaited.remove(robot)
                    break
