"""The report's charts: each POI's revisits and backlog, and each robot's laps and charge."""

import math
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.planning.plan import Cycle
from dyncov_ros.report.chart import Axis, Frame, by_lap
from dyncov_ros.report.findings import highest_backlog, revisit_limits
from dyncov_ros.report.wording import percentage
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.station.record import MissionRecord, PoiRecord, RobotRecord
from dyncov_ros.wording import duration

_COLUMNS = 700
# More teeth than this run together in a small chart.
_MOST_TEETH = 30
_STATES = {False: "growing", None: "undecided", True: "bounded"}
_ORDER = ("growing", "undecided", "bounded", "removed")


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
    """Those nearest to their limit, or furthest past it, come first."""
    limits_s, time = revisit_limits(record), Axis.of_time(record.duration_s)
    cycles = record.last_plan.plan.robots if record.last_plan else ()
    stations = {stop.poi: stop.station for cycle in cycles for stop in cycle.stops}

    def chart(poi: PoiRecord) -> LimitChart:
        worst_s, limit_s = poi.revisits.worst_s, limits_s.get(poi.name, math.inf)
        limited = math.isfinite(limit_s)
        frame = Frame(time, Axis.up_to(1.1 * max(worst_s, limit_s if limited else 0.0)))
        notes = [f"limit {duration(limit_s)}"] if limited else []
        notes += [f"{poi.revisits.late:,} late"] * bool(poi.revisits.late)
        notes += [f"heard by {stations[poi.name]}"] if stations.get(poi.name) else []
        return LimitChart(
            poi.name,
            duration(worst_s),
            poi.revisits.late > 0,
            frame.dots(poi.revisits.highs.points),
            frame.line([(0, limit_s), (time.high, limit_s)] if limited else []),
            " · ".join(notes),
        )

    def urgency(poi: PoiRecord) -> tuple[float, float]:
        return poi.revisits.worst_s / limits_s.get(poi.name, math.inf), poi.revisits.worst_s

    return [chart(poi) for poi in sorted(record.pois.values(), key=urgency, reverse=True)]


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
    """`pois` has those that need attention first, and then goes by the highest backlog."""

    def __init__(self, record: MissionRecord) -> None:
        traces = [np.array(poi.trace) for poi in record.pois.values() if poi.trace]
        time = Axis.of_time(record.detail_until_s)
        times_s = np.linspace(0, time.high, _COLUMNS)
        highest, mean = envelope(traces, times_s)
        self.frame = Frame(time, Axis.up_to(float(highest.max()), "backlog"))
        self.highest = self.frame.line(np.column_stack([times_s, highest]))
        self.mean = self.frame.area(np.column_stack([times_s, mean]))
        laps = median([len(poi.peak_backlog) for poi in record.pois.values()] or [0])
        cut_short = record.detail_until_s < record.duration_s
        self.shows_peaks = laps > _MOST_TEETH or (cut_short and laps > 1)
        states = {poi.name: _STATES[poi.bounded] for poi in record.current_pois}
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
    """

    robot: Robot
    record: RobotRecord
    cycle: Cycle | None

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
    return [RobotRow(r, record.robots[r.name], cycles.get(r.name)) for r in record.scenario.robots]


def energy_axis(rows: list[RobotRow]) -> Axis:
    highest_j = max(max(row.energy_j or 0.0, row.planned_energy_j) for row in rows)
    return Axis.up_to(highest_j, "mean energy per lap (J)")


def _mean(values: list[float]) -> float | None:
    return fmean(values) if values else None
