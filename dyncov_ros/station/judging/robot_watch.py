"""Judging one robot: its laps' energy, its silences and its results' way home."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, replace

from dyncov_ros.protocol.messages import Event, Lap
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.judging.causes import Clues, Keep
from dyncov_ros.station.judging.hours import Hours
from dyncov_ros.station.judging.series import Waits
from dyncov_ros.station.verdict import Breach, amount, exceeds
from dyncov_ros.wording import counted, duration

# A robot tells its laps after it is heard again, and a long log takes this many reports.
_OPEN_SILENCES = 512


@dataclass(slots=True)
class _Silence:
    """The time between two words from a robot, and the whole laps that it drove in it."""

    from_s: float
    until_s: float = math.inf
    laps: int = 0
    driven_s: float = 0.0


class RobotWatch:
    """`at` is the stop at which the robot stands, if it does."""

    def __init__(self, scenario: Scenario, hours: Hours, keep: Keep, robot: Robot) -> None:
        self._hours, self._keep, self.robot = hours, keep, robot
        self._patience_laps = scenario.mission.overdue_periods
        self._clues = Clues(frozenset([robot.name]))
        self.at, self.has_delivered = "", False
        self._on_duty_s = self._first_duty_s = math.inf
        self._lap_s = self._planned_lap_s = 0.0
        self._silences = deque([_Silence(-math.inf)])
        # For each POI, the arrivals whose results are under way, with their limits.
        self._under_way: dict[str, deque[tuple[float, float]]] = defaultdict(deque)

    @property
    def heard_s(self) -> float:
        return self._silences[-1].from_s

    def note_duty(self, now: float, lap_s: float | None) -> None:
        """The plan gives the robot a cycle of `lap_s`, or none."""
        self._on_duty_s = math.inf if lap_s is None else min(self._on_duty_s, now)
        self._first_duty_s = min(self._first_duty_s, self._on_duty_s)
        self._planned_lap_s = lap_s or 0.0

    def note_contact(self, time_s: float) -> None:
        last = self._silences[-1]
        if not last.laps and 0 < time_s - last.from_s < self._planned_lap_s / 2:
            # Too short for the laps that would break a limit.
            last.from_s = time_s
        elif time_s > last.from_s:
            last.until_s = time_s
            self._silences.append(_Silence(time_s))
            if len(self._silences) > _OPEN_SILENCES:
                self._judge_silence(self._silences.popleft())

    def note_lap(self, lap: Lap) -> None:
        self._lap_s, budget_j = lap.ended_s - lap.began_s, self.robot.energy_budget_j
        if exceeds(lap.energy_j, budget_j) and lap.ended_s >= 0:
            text = f"used {amount(lap.energy_j)} J in a lap, where {amount(budget_j)} J is allowed"
            figures = (lap.energy_j, budget_j, text, lap.began_s, lap.ended_s)
            unplanned_s = lap.began_s if exceeds(lap.planned_energy_j, budget_j) else math.inf
            breach = Breach("energy_budget_j", self.robot.name, *figures)
            self._keep(breach, replace(self._clues, unplanned_s=unplanned_s))
        while self._silences[0].until_s < lap.ended_s:
            self._judge_silence(self._silences.popleft())
        if (silence := self._silences[0]).from_s < lap.began_s:
            silence.laps += 1
            silence.driven_s += self._lap_s

    def follow_result(self, event: Event, limit_s: float, delays: Waits) -> None:
        """Results come in the order of one robot's visits to a POI."""
        under_way = self._under_way[event.place]
        if event.event == "arrive":
            under_way.append((event.time_s, limit_s))
        elif event.event == "fail" and under_way:
            under_way.pop()
        elif event.event == "result" and under_way:
            self._judge_delay(event.place, *under_way.popleft(), event.time_s, delays, ended=True)

    def end_results(self, poi: str, end_s: float, delays: Waits) -> None:
        for arrived_s, limit_s in self._under_way.pop(poi, ()):
            self._judge_delay(poi, arrived_s, limit_s, end_s, delays, ended=False)

    def end_silences(self, end_s: float) -> bool:
        """Judge those that are still open. Returns whether the plan counts on a lost robot."""
        *earlier, last = self._silences
        for silence in earlier:
            # A span's report also reads later lines, for the news that they bring.
            self._judge_silence(replace(silence, until_s=min(silence.until_s, end_s)))
        # One lap more, for the drive to a new cycle.
        allowed_s = (self._patience_laps + 1) * max(self._planned_lap_s, self._lap_s)
        parts = self._hours.parts(max(last.from_s, self._on_duty_s), end_s)
        lost = any(
            exceeds(b - a, allowed_s)
            and exceeds(self._hours.last_call_s(self._hours.closing_s(a)) - a, allowed_s)
            for a, b in parts
        )
        if not self._judge_silence(replace(last, until_s=end_s), at_end=True) and lost:
            self._keep(self._unheard(replace(last, until_s=end_s), allowed_s), self._clues)
        return lost

    def _judge_silence(self, silence: _Silence, at_end: bool = False) -> bool:
        if not silence.laps or silence.until_s < 0:
            return False
        if at_end and not self.has_delivered:
            text = f"was not heard once, in {counted(silence.laps, 'lap')}"
            breach = replace(self._unheard(silence, 0.0), text=text)
        elif exceeds(silence.laps, self._patience_laps):
            breach = self._unheard(silence, self._patience_laps * silence.driven_s / silence.laps)
        else:
            return False
        # It drove on, so its silence is not explained by its having been given up as lost.
        self._keep(breach, Clues())
        return True

    def _unheard(self, silence: _Silence, allowed_s: float) -> Breach:
        from_s = silence.from_s
        if from_s == -math.inf:
            from_s = self._first_duty_s if self._first_duty_s < silence.until_s else 0.0
        silent_s = self._hours.seconds(from_s, silence.until_s)
        unheard = duration(silent_s) + " of working time" * (
            silent_s < silence.until_s - from_s - 1
        )
        text = f"was not heard for {unheard}, where {duration(allowed_s)} is allowed"
        return Breach("link", self.robot.name, silent_s, allowed_s, text, from_s, silence.until_s)

    def _judge_delay(
        self,
        poi: str,
        arrived_s: float,
        limit_s: float,
        until_s: float,
        delays: Waits,
        *,
        ended: bool,
    ) -> None:
        delay_s = self._hours.seconds(arrived_s, until_s)
        overdue = exceeds(delay_s, limit_s)
        if until_s < 0 or not (ended or overdue):
            return
        delays.add(until_s, delay_s, late=overdue, ended=ended)
        if overdue:
            fate = "took" if ended else "had not reached the station after"
            text = (
                f"gave a result that {fate} {duration(delay_s)}{' to reach the station' * ended}, "
                f"where {duration(limit_s)} is allowed"
            )
            breach = Breach("max_delay_s", poi, delay_s, limit_s, text, arrived_s, until_s)
            self._keep(breach, self._clues)
