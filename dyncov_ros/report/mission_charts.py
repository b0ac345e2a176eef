"""The report's charts: each POI's revisits and backlog, and each robot's laps and charge."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.plan import Cycle
from dyncov_ros.report.chart import Axis, Frame, by_lap
from dyncov_ros.report.findings import delay_limits, highest_backlog, revisit_limits, tightest_first
from dyncov_ros.report.wording import percentage
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.station.judging.series import Waits
from dyncov_ros.station.record import MissionRecord, PoiRecord, RobotRecord
from dyncov_ros.station.verdict import TOLERANCE
from dyncov_ros.wording import duration

_COLUMNS = 700
# More teeth than this run together in a small chart.
_MOST_TEETH = 30
# In the large chart, the peaks of so many teeth or more are joined instead.
_MOST_WINDOWS = 40
_STATES = {False: "growing", None: "undecided", True: "bounded"}
_ORDER = ("overfull", "growing", "undecided", "bounded", "closed", "removed")


@dataclass(frozen=True)
class LimitChart:
    """Values over the whole mission beside their limit: SVG paths, and the figure to print."""

    name: str
    figure: str
    broken: bool
    values: str
    limit: str
    note: str = ""


def revisit_charts(record: MissionRecord) -> list[LimitChart]:
    cycles = record.last_plan.plan.robots if record.last_plan else ()
    stations = {stop.poi: stop.station for cycle in cycles for stop in cycle.stops}
    notes = {name: f"heard by {station}" for name, station in stations.items() if station}
    notes |= {poi.name: "closed at the end" for poi in record.pois.values() if poi.closed}
    waits = {poi.name: poi.revisits for poi in record.pois.values()}
    return _wait_charts(record, waits, revisit_limits(record), notes)


def delay_charts(record: MissionRecord) -> list[LimitChart]:
    waits = {poi.name: poi.delays for poi in record.pois.values() if poi.delays.highs.points}
    notes = {p.name: f"{p.failed_work:,} failed" for p in record.pois.values() if p.failed_work}
    return _wait_charts(record, waits, delay_limits(record), notes)


def _wait_charts(
    record: MissionRecord,
    waits: Mapping[str, Waits],
    limits_s: Mapping[str, float],
    remarks: Mapping[str, str],
) -> list[LimitChart]:
    """Those nearest to their limit, or furthest past it, come first."""
    time, charts = Axis.of_time(record.duration_s), []
    for name in tightest_first(waits, limits_s):
        own, limit_s = waits[name], limits_s.get(name, math.inf)
        limited = math.isfinite(limit_s)
        frame = Frame(time, Axis.up_to(1.1 * max(own.worst_s, limit_s if limited else 0.0)))
        notes = [
            f"limit {duration(limit_s)}" if limited else "",
            f"{own.late:,} late" if own.late else "",
            f"within {TOLERANCE:.0%} of it" if own.worst_s > limit_s and not own.late else "",
            remarks.get(name, ""),
        ]
        values = frame.dots(own.highs.points)
        limit = frame.line([(0, limit_s), (time.high, limit_s)] if limited else [])
        note = " · ".join(filter(None, notes))
        charts.append(LimitChart(name, duration(own.worst_s), own.late > 0, values, limit, note))
    return charts


def charge_charts(record: MissionRecord) -> list[LimitChart]:
    frame = Frame(Axis.of_time(record.duration_s), Axis.up_to(1.0))
    drained = {b.who for b in record.verdict.breaches if b.limit == "battery_reserve"}
    return [
        LimitChart(
            robot.name,
            percentage(max(done.lowest_charge, 0.0)),
            robot.name in drained,
            frame.dots([(time_s, 1 - used) for time_s, used in done.depth.points]),
            frame.line([(0, robot.battery_reserve), (frame.x.high, robot.battery_reserve)]),
            f"reserve {robot.battery_reserve:.0%}",
        )
        for robot, done in zip(record.scenario.robots, record.robots.values(), strict=True)
        if done.lowest_charge is not None
    ]


@dataclass(frozen=True)
class PoiChart:
    name: str
    state: str
    highest: float
    area: str
    line: str


class BacklogCharts:
    """`pois` has those that need attention first, and then goes by the highest backlog.

    Where laps are too many to draw, the large chart has the peak in each of so many `windows`.
    """

    def __init__(self, record: MissionRecord) -> None:
        traces = [np.array(poi.trace) for poi in record.pois.values() if poi.trace]
        time = Axis.of_time(record.detail_until_s, record.clock)
        times_s = np.linspace(0, time.high, _COLUMNS)
        highest, mean = envelope(traces, times_s)
        self.frame = Frame(time, Axis.up_to(float(highest.max()), "backlog"))
        teeth = median([len(trace) / 2 for trace in traces] or [0])
        # With two teeth in each, no window falls between two peaks.
        self.windows = int(min(teeth / 2, 2 * _MOST_WINDOWS)) if teeth > _MOST_WINDOWS else 0
        if self.windows:
            times_s = np.linspace(0, time.high, self.windows + 1).repeat(2)[1:-1]
            highest = np.repeat([part.max() for part in np.array_split(highest, self.windows)], 2)
            mean = np.repeat([part.mean() for part in np.array_split(mean, self.windows)], 2)
        self.highest = self.frame.line(np.column_stack([times_s, highest]))
        self.mean = self.frame.area(np.column_stack([times_s, mean]))
        laps = median([len(poi.peak_backlog) for poi in record.pois.values()] or [0])
        cut_short = record.detail_until_s < record.duration_s
        self.shows_peaks = laps > 1 and (cut_short or max(laps, teeth) > _MOST_TEETH)
        states = {p.name: "closed" if p.closed else _STATES[p.bounded] for p in record.current_pois}
        states |= {b.who: "overfull" for b in record.verdict.breaches if b.limit == "max_backlog"}
        charts = [self._chart(poi, states.get(poi.name, "removed")) for poi in record.pois.values()]
        self.pois = sorted(charts, key=lambda chart: (_ORDER.index(chart.state), -chart.highest))

    def _chart(self, poi: PoiRecord, state: str) -> PoiChart:
        highest = highest_backlog(poi)
        points, across = np.array(poi.trace).reshape(-1, 2), self.frame.x
        if self.shows_peaks:
            # A lap that never ends, because its robot is lost, has no peak yet.
            unfinished = [poi.final_backlog] * (
                poi.final_backlog > max(poi.peak_backlog, default=0)
            )
            peaks = [*poi.peak_backlog, *unfinished]
            points, across = by_lap(peaks, _MOST_TEETH), Axis(0, len(peaks) or 1)
        frame = Frame(across, Axis.up_to(highest))
        return PoiChart(poi.name, state, highest, frame.area(points), frame.line(points))


def envelope(traces: list[Floats], times_s: Floats) -> tuple[Floats, Floats]:
    """The highest and the mean of (time, backlog) traces. No peak is lost between two times."""
    highest, total, count = np.zeros((3, len(times_s)))
    for trace in traces:
        when_s, backlog = trace.T
        sampled = np.interp(times_s, when_s, backlog, left=np.nan, right=np.nan)
        highest = np.fmax(highest, sampled)
        total += np.nan_to_num(sampled)
        count += ~np.isnan(sampled)
        nearest = np.interp(when_s, times_s, np.arange(len(times_s))).round().astype(int)
        np.maximum.at(highest, nearest, backlog)
    return highest, total / np.maximum(count, 1)


_MOST_STEPS = 60


@dataclass(frozen=True)
class RobotRow:
    """`cycle` is the robot's part of the last plan, or None if that does without it.

    Figures are means over its full laps. Without one, the planned figures are the cycle's.
    `sharers` is the number of robots on the cycle.
    """

    robot: Robot
    record: RobotRecord
    cycle: Cycle | None
    sharers: int = 1

    @property
    def duty(self) -> str:
        return "off duty" if self.cycle is None else "" if self.cycle.stops else "idle"

    @property
    def has_budget(self) -> bool:
        return math.isfinite(self.robot.energy_budget_j)

    @property
    def poi_count(self) -> int:
        return len({stop.poi for stop in self.cycle.stops if stop.is_poi}) if self.cycle else 0

    @property
    def energy_j(self) -> float | None:
        return _mean([lap.energy_j for lap in self.record.laps])

    @property
    def period_s(self) -> float | None:
        return _mean([lap.ended_s - lap.began_s for lap in self.record.laps])

    @property
    def charging_s(self) -> float:
        """The part of `period_s` that went on charging."""
        return _mean([lap.charging_s for lap in self.record.laps]) or 0.0

    @property
    def planned_energy_j(self) -> float:
        planned_j = [lap.planned_energy_j for lap in self.record.laps]
        return fmean(planned_j or [self.cycle.energy_j if self.cycle else 0.0])

    @property
    def planned_period_s(self) -> float:
        planned_s = [lap.planned_period_s for lap in self.record.laps]
        return fmean(planned_s or [self.cycle.period_s if self.cycle else 0.0])

    @property
    def lap_paths(self) -> tuple[str, str]:
        """SVG paths of the energy in each lap: the measured as an area, the planned as a line."""
        laps = self.record.laps
        measured = by_lap([lap.energy_j for lap in laps], _MOST_STEPS)
        planned = by_lap([lap.planned_energy_j for lap in laps], _MOST_STEPS)
        highest_j = max([0.0, *measured[:, 1], *planned[:, 1]])
        frame = Frame(Axis(0, len(laps) or 1), Axis.up_to(highest_j))
        return frame.area(measured), frame.line(planned)


def robot_rows(record: MissionRecord) -> list[RobotRow]:
    cycles = {c.name: c for c in record.last_plan.plan.robots} if record.last_plan else {}
    sharers = Counter(cycle.leader for cycle in cycles.values() if cycle.leader)
    rows = []
    for robot in record.scenario.robots:
        cycle = cycles.get(robot.name)
        count = sharers.get(cycle.leader, 1) if cycle else 1
        rows.append(RobotRow(robot, record.robots[robot.name], cycle, count))
    return rows


def energy_axis(rows: list[RobotRow]) -> Axis:
    highest_j = max(max(row.energy_j or 0.0, row.planned_energy_j) for row in rows)
    return replace(Axis.up_to(highest_j, "mean energy per lap (J)"), room=0.6)


def _mean(values: list[float]) -> float | None:
    return fmean(values) if values else None
