"""The dispatches that a robot has been given, each of which it does once."""

import math
from dataclasses import dataclass
from typing import Protocol

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.activity import Activity
from dyncov_ros.protocol.messages import Errand, Task
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.charging import Charging
from dyncov_ros.robot.docking import Docking
from dyncov_ros.robot.drive import Attempt, Routine, SensorState
from dyncov_ros.robot.shift import Shift

# Each report names these, so that the station learns of them however many reports are lost.
_IDS_KEPT = 8
# An errand that has to wait, for charge or for the opening, is looked at again this often.
_LOOK_S = 5.0


@dataclass
class ErrandState:
    """`arrived` is the id of the errand at whose place the robot stands."""

    queue: tuple[Errand, ...] = ()
    done: tuple[int, ...] = ()
    failed: tuple[int, ...] = ()
    arrived: int = 0


class Host(Protocol):
    """What errands need of the patrol."""

    def enter(self, activity: Activity) -> None: ...

    def drive_to(self, goal: Point, yaw: float | None = None, brief: bool = False) -> Attempt: ...

    def call_in_at(self, task: Task, is_new: bool) -> Attempt:
        """Visit a place off the cycle at which the robot stands, and return whether that worked."""


class Errands:
    """`current` is the one that the robot is on."""

    def __init__(
        self,
        state: ErrandState,
        timeline: Timeline,
        docking: Docking,
        charging: Charging,
        shift: Shift,
        sensors: SensorState,
        host: Host,
    ) -> None:
        self.state, self._timeline, self._sensors = state, timeline, sensors
        self._docking, self._charging, self._shift, self._host = docking, charging, shift, host
        self._look_s = -math.inf
        self.current: Errand | None = None

    def hear(self, errands: tuple[Errand, ...]) -> None:
        over = (*self.state.done, *self.state.failed)
        queue = tuple(errand for errand in errands if errand.id not in over)
        if queue != self.state.queue:
            self.state.queue, self._look_s = queue, -math.inf

    def must_break_off(self) -> bool:
        """Whether what the robot does has to give way: to an errand, or to another one."""
        if self.current:
            return [errand.id for errand in self.state.queue[:1]] != [self.current.id]
        if not self.state.queue or self._sensors.now < self._look_s:
            return False
        self._look_s = self._sensors.now + _LOOK_S
        return self._can_do(self.state.queue[0].task)

    def busy_s(self) -> float:
        """How long the errands in hand will take, if the robot is on one."""
        here, now, seconds = self._sensors.pose.position, self._sensors.now, 0.0
        for errand in self.state.queue if self.current else ():
            (call,) = self._timeline.follow(here, now, [errand.task])
            # The way back is taken to be as long.
            here, seconds = (
                errand.task.stop.position,
                seconds + call.leave_s + call.arrive_s - 2 * now,
            )
        return seconds

    def run(self) -> Routine:
        state = self.state
        while state.queue and self._can_do(state.queue[0].task):
            errand = self.current = state.queue[0]
            try:
                succeeded = yield from self._do(errand)
            finally:
                self.current = None
            if succeeded:
                state.done = (*state.done, errand.id)[-_IDS_KEPT:]
            else:
                state.failed = (*state.failed, errand.id)[-_IDS_KEPT:]
            self.hear(state.queue)

    def _can_do(self, task: Task) -> bool:
        place = task.stop.position
        (call,) = self._timeline.follow(self._sensors.pose.position, self._sensors.now, [task])
        return self._charging.can_afford(place) and self._shift.has_time_until(call.leave_s, place)

    def _do(self, errand: Errand) -> Attempt:
        stop, here = errand.task.stop, self._sensors.pose.position
        if not self._timeline.leg(here, stop.position).possible:
            return False
        is_back = self.state.arrived == errand.id and math.dist(here, stop.position) < 0.5
        yield from self._docking.detach()
        self._host.enter(Activity.DRIVING)
        if not (is_back or (yield from self._host.drive_to(stop.position, stop.yaw_rad))):
            return False
        self.state.arrived = errand.id
        return (yield from self._host.call_in_at(errand.task, is_new=not is_back))
