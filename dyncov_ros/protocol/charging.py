"""What robots and the station both assume about charging."""

from dataclasses import dataclass, field

# Levels of a battery, from 0 at its reserve to 1 when full.
# A robot keeps this for waits and surprises, beyond the way to a dock.
CUSHION = 0.08
# Above this, a robot that is not on a dock asks nobody to make room.
TOP_UP_BELOW = 0.75

# A robot that has begun to charge is not asked to make room any sooner.
SHORTEST_TURN_S = 120.0
# An idle robot leaves its dock after this long without a word, so that it can be called.
CHECK_IN_S = 3600.0
# A dock that has failed is tried again after as long as the fault has lasted, within these bounds.
_SHUNNED_S = (60.0, 1200.0)


@dataclass
class _Fault:
    first_s: float
    last_s: float
    mended_s: float | None = None


@dataclass
class DockFaults:
    """Docks that have failed lately.

    Nobody knows how long a fault will last, so it is expected to last as long again. A robot then
    waits until that has cost as much as going elsewhere, which is at most twice the best choice
    (the ski-rental rule of Karlin et al., Competitive snoopy caching, 1988).
    """

    _faults: dict[str, _Fault] = field(default_factory=dict)

    def note_failure(self, dock: str, time_s: float) -> None:
        fault = self._faults.get(dock)
        if fault is None or time_s > fault.last_s + 2 * _SHUNNED_S[1]:
            self._faults[dock] = _Fault(time_s, time_s)
        elif fault.mended_s is None or time_s > fault.mended_s:
            fault.last_s, fault.mended_s = max(fault.last_s, time_s), None

    def note_success(self, dock: str, time_s: float) -> None:
        if fault := self._faults.get(dock):
            fault.mended_s = time_s

    def expected_wait_s(self, dock: str, now: float) -> float:
        """How long a robot would have to wait there for the fault to end."""
        fault = self._faults.get(dock)
        if fault is None or fault.mended_s is not None:
            return 0.0
        lasted_s, (least_s, most_s) = fault.last_s - fault.first_s, _SHUNNED_S
        return lasted_s if now < fault.last_s + min(max(lasted_s, least_s), most_s) else 0.0

    def out_of_order(self, now: float) -> list[str]:
        return [
            dock
            for dock, fault in self._faults.items()
            if fault.mended_s is None and now < fault.last_s + 2 * _SHUNNED_S[1]
        ]
