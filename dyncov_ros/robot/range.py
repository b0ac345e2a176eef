"""A robot's one rule of its own: it always keeps the energy to reach a dock, and a cushion."""

from collections.abc import Iterable

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.charging import CUSHION
from dyncov_ros.protocol.messages import Orders
from dyncov_ros.protocol.timeline import Call, Timeline
from dyncov_ros.robot.battery import Gauge
from dyncov_ros.scenario.poi import Dock
from dyncov_ros.scenario.scenario import Scenario

# Shares of the usable battery: the most that a cushion takes, and the timeline's own error.
_MOST_CUSHION, _ROUNDING = 0.3, 0.01


class Range:
    """Energies are those of the real battery, above its reserve."""

    def __init__(self, scenario: Scenario, timeline: Timeline, gauge: Gauge) -> None:
        self._timeline, self._gauge, self._robot = timeline, gauge, timeline.robot
        self._admitted = [dock for dock in scenario.docks if dock.admits(self._robot.name)]
        self.docks = self._admitted
        # All that may need the same docks, this robot too.
        self.rivals = sum(any(d.admits(r.name) for d in self.docks) for r in scenario.robots)
        self.shut_off: list[str] = []
        self._orders, self._is_sortie = Orders(), False
        self._ways_j: dict[Point, tuple[float, float]] = {}
        self._farthest: Point | None = None

    @property
    def binds(self) -> bool:
        return bool(self.docks) and self._robot.battery_wh is not None

    def adopt(self, orders: Orders) -> None:
        """Also for the same orders, once the timeline has other ways."""
        self._orders, self._farthest, self._ways_j = orders, None, {}
        self._is_sortie = any(task.stop.dock for task in orders.tasks)

    def rule_out(self, blocked: tuple[str, ...]) -> None:
        """Count on none of these docks, nor on any that is shut off, unless there is no other."""
        unusable = {*blocked, *self.shut_off}
        docks = [dock for dock in self._admitted if dock.name not in unusable] or self._admitted
        if docks != self.docks:
            self.docks, self._ways_j, self._farthest = docks, {}, None

    def home(self, place: Point) -> Dock | None:
        return self._timeline.nearest(place, self.docks)

    def way_home_j(self, place: Point) -> float:
        return self._gauge.drain * self._ways(place)[0]

    def kept_j(self, place: Point) -> float:
        """What a robot at `place` keeps: for the way to a dock, on to a second, and the cushion."""
        usable_j, drain = self._robot.usable_battery_j, self._gauge.drain
        home_j, onward_j = self._ways(place)
        cushion_j = min(CUSHION * usable_j + drain * onward_j, _MOST_CUSHION * usable_j)
        if self._is_sortie and (left_j := usable_j - drain * self._orders.energy_j) >= 0:
            # A plan may use the whole battery.
            cushion_j = min(cushion_j, left_j / 2 - _ROUNDING * usable_j)
        return drain * home_j + cushion_j

    def needed_j(self, calls: Iterable[Call]) -> float:
        """What a robot must set off with, to make these calls and keep its rule at each."""
        drain = self._gauge.drain
        return max(drain * call.used_j + self.kept_j(call.task.stop.position) for call in calls)

    def margin_j(self) -> float:
        """What may still be used before the rule takes the robot off its cycle."""
        if not (self.binds and self._orders.tasks):
            return 0.0
        if self._farthest is None:
            self._farthest = max((t.stop.position for t in self._orders.tasks), key=self.kept_j)
        return self._gauge.above_reserve_j - self.kept_j(self._farthest)

    def _ways(self, place: Point) -> tuple[float, float]:
        """By the model: to the nearest dock, and from there to the next."""
        if place not in self._ways_j:
            timeline, home_j, onward_j = self._timeline, 0.0, 0.0
            if home := self.home(place):
                home_j = timeline.leg(place, home.position).joules
                others = (dock for dock in self.docks if dock is not home)
                if second := timeline.nearest(home.position, others):
                    onward_j = timeline.leg(home.position, second.position).joules
            if len(self._ways_j) > 2 * len(self._orders.tasks) + len(self.docks):
                self._ways_j.clear()
            self._ways_j[place] = (home_j, onward_j)
        return self._ways_j[place]
