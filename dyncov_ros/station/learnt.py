"""The real sizes of results and the real speed of uploads, for the planner."""

from dataclasses import replace

from dyncov_ros.protocol.messages import FleetState
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.ledger import Ledger

# Smaller changes are not worth the planner's while.
_STEP = 0.05
_STEP_BYTES = 1000.0


class Learnt:
    """What the planner was last told, which follows the measurements in steps."""

    def __init__(self, scenario: Scenario) -> None:
        self._has_results = scenario.has_results
        self._bytes = {name: action.bytes for name, action in scenario.actions.items()}
        self._rate_factor = 1.0

    def update(self, ledger: Ledger) -> bool:
        """Whether there is news."""
        if not self._has_results:
            return False
        sizes = {
            name: size
            for name, known in self._bytes.items()
            if abs((size := ledger.action_bytes.get(name, known)) - known)
            > max(_STEP * known, _STEP_BYTES)
        }
        self._bytes |= sizes
        # One plan has one table of rates, so it must do for the slowest robot.
        measured = {contact.cargo.rate_factor for contact in ledger.contacts.values()} - {1.0}
        factor = min(measured, default=self._rate_factor)
        is_other = abs(factor / self._rate_factor - 1) > _STEP
        self._rate_factor = factor if is_other else self._rate_factor
        return is_other or bool(sizes)

    def told(self, fleet: FleetState) -> FleetState:
        actions, sizes = tuple(self._bytes), tuple(self._bytes.values())
        return replace(fleet, actions=actions, action_bytes=sizes, rate_factor=self._rate_factor)


def as_learnt(scenario: Scenario, fleet: FleetState) -> Scenario:
    """The scenario with the sizes and rates that the station has measured."""
    sizes = dict(zip(fleet.actions, fleet.action_bytes, strict=False))
    actions = {n: replace(a, bytes=sizes.get(n, a.bytes)) for n, a in scenario.actions.items()}
    rates = tuple(
        replace(rate, bytes_per_s=rate.bytes_per_s * fleet.rate_factor)
        for rate in scenario.link.rates
    )
    return replace(scenario, actions=actions, link=replace(scenario.link, rates=rates))
