"""A simulated robot's tools, and the uploads of what they give."""

import math
from collections.abc import Iterator

from dyncov_ros.protocol.results import Finding, Parcel, Receipt, Uploads, WorkGoal, WorkResult
from dyncov_ros.scenario.scenario import Scenario

# Of a visit's time, this much is left for the robot to come to rest.
_SETTLING_S = 0.25
# The rate is looked up this often: on the move, and while standing where there is none.
_LOOK_S, _RARE_LOOK_S = 2.0, 10.0


class SimulatedPayload:
    """Work takes its planned time and always succeeds. Results have their size, and no content."""

    def __init__(self, scenario: Scenario, robot: str) -> None:
        self._scenario, self._robot = scenario, robot
        self._job: tuple[float, WorkGoal] | None = None
        self._queue: list[Parcel] = []
        # By name: the bytes that have arrived, and for how long they were under way.
        self._sent: dict[str, tuple[float, float]] = {}
        self._bytes_per_s = self._since_s = 0.0
        self._look_s = math.inf

    @property
    def wake_at(self) -> float:
        return min(self._job[0] if self._job else math.inf, self._look_s)

    @property
    def has_parcels(self) -> bool:
        return bool(self._queue)

    def begin(self, now: float, goal: WorkGoal) -> None:
        done_s = now + max(goal.planned_s - _SETTLING_S, 0.0)
        self._job = (done_s, goal) if goal.action in self._scenario.actions else None

    def finish(self, now: float) -> WorkResult | None:
        if not self._job or now < self._job[0]:
            return None
        (_, goal), self._job = self._job, None
        size = round(self._scenario.actions[goal.action].bytes)
        parcel = Parcel(f"{goal.stem}.dat", size) if size else None
        return WorkResult(goal.number, Finding(goal.action, parcel=parcel))

    def queue(self, uploads: Uploads) -> None:
        """A parcel whose receipt is still on its way is not sent again."""
        names = {parcel.name for parcel in uploads.parcels}
        self._sent = {n: s for n, s in self._sent.items() if n in names or s[0] < math.inf}
        self._queue = [p for p in uploads.parcels if self._sent.get(p.name, (0,))[0] < math.inf]

    def advance(self, now: float) -> tuple[float, list[Receipt]]:
        """For how long the radio has sent since the last call, and what has arrived."""
        seconds, self._since_s = now - self._since_s, now
        if not (self._queue and self._bytes_per_s):
            return 0.0, []
        receipts = list(self._send(seconds))
        return (0.0 if math.isinf(self._bytes_per_s) else seconds), receipts

    def set_rate(self, now: float, bytes_per_s: float, moving: bool) -> None:
        self._bytes_per_s = bytes_per_s
        self._look_s = now + (_LOOK_S if moving or bytes_per_s else _RARE_LOOK_S)
        if not self._queue:
            self._look_s = math.inf
        elif bytes_per_s:
            self._look_s = min(self._look_s, now + self._left_s(self._queue[0]))

    def _left_s(self, parcel: Parcel) -> float:
        return (parcel.size_bytes - self._sent.get(parcel.name, (0.0,))[0]) / self._bytes_per_s

    def _send(self, seconds: float) -> Iterator[Receipt]:
        while self._queue:
            parcel = self._queue[0]
            sent, sending_s = self._sent.get(parcel.name, (0.0, 0.0))
            needed_s = self._left_s(parcel)
            if needed_s > seconds + 1e-9:
                self._sent[parcel.name] = (sent + seconds * self._bytes_per_s, sending_s + seconds)
                return
            seconds = max(seconds - needed_s, 0.0)
            self._sent[self._queue.pop(0).name] = (math.inf, 0.0)
            yield Receipt(self._robot, parcel, sending_s + needed_s)
