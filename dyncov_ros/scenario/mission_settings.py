"""How robots carry out a plan, and when the planner changes it."""

from dataclasses import dataclass

from dyncov_ros.scenario.fields import Section, key


@dataclass(frozen=True, kw_only=True)
class MissionSettings(Section):
    """The `mission` section."""

    replan: bool = key("Whether the planner replans unasked.", True)
    min_saving: float = key("Share of the energy that a switch must save.", 0.03, at_least=0)
    overdue_periods: float = key("Silent periods until a robot counts as lost.", 2.0, above=1)
    retry_step_db: float = key("Power added at each retry of a transmission.", 4.0, at_least=0.5)
    stop_tolerance_m: float = key("How near a robot must be to serve a POI.", 0.1, above=0)
    fixed_power: bool = key(
        "The communication-unaware baseline: one power per robot, no retries, no replanning.", False
    )

    @property
    def replans_unasked(self) -> bool:
        return self.replan and not self.fixed_power
