"""The whole problem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

from dyncov_ros.scenario.action import Action, check_action_names
from dyncov_ros.scenario.calendar import Calendar, Timetable, check_spans, check_zone
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.geography import GeoPoint
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.mission_settings import MissionSettings
from dyncov_ros.scenario.poi import Dock, Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.simulation_settings import SimulationSettings
from dyncov_ros.wording import quoted


def _check_unique(**groups: Sequence[Robot | Place | Closure]) -> None:
    seen = set()
    for group, members in groups.items():
        for index, member in enumerate(members):
            if member.name in seen:
                cause = f"the name {quoted(member.name)} is repeated; each must be unique"
                raise FieldError(f"{group}[{index}].name", cause)
            seen.add(member.name)


@dataclass(frozen=True, kw_only=True)
class Site(Section):
    """The `site` section."""

    map: Path | None = key("An occupancy map in map_server format.", None)
    keepout: Path | None = key("A Nav2 keep-out mask. Paths avoid its zones like walls.", None)
    robot_radius_m: float = key("Clearance that paths keep from walls.", 0.3, at_least=0)
    closures: tuple[Closure, ...] = key("Areas to keep out of. They need no map.", ())

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_unique(closures=self.closures)


@dataclass(frozen=True, kw_only=True)
class Scenario(Section):
    """POIs, robots and the link between them and the station. Lengths are in metres."""

    mode: Literal["intensive", "efficient"] = key("Transmit at every stop, or once a cycle.")
    link: Link = key("The radio link.")
    robots: tuple[Robot, ...] = key("The fleet.")
    pois: tuple[Poi, ...] = key("The points of interest, or the path of a file of them.")
    max_period_s: float = key("Longest time between two visits to a POI.", math.inf, above=0)
    min_period_s: float = key("A robot rests until its lap has taken this long.", 0.0, at_least=0)
    timing: Literal["ideal", "driven"] = key(
        "The paper's model, or with turning, braking and the time to transmit.", "ideal"
    )
    objective: Literal["energy", "revisit"] = key(
        "The least energy, or the least worst revisit and then energy.", "energy"
    )
    docks: tuple[Dock, ...] = key("Where robots charge.", ())
    charging: Literal["as_needed", "every_lap"] = key(
        "When a battery runs low, or at a dock in every cycle.", "as_needed"
    )
    min_stops: int = key("Fewest POIs in a cycle.", 2, at_least=2)
    allow_idle_robots: bool = key("Whether a robot may have no cycle.", False)
    virtual_pois: tuple[Place, ...] | Literal["auto"] = key(
        "Optional places to transmit from in efficient mode; auto finds them on the map.", ()
    )
    actions: Mapping[str, Action] = key("The work that can be done at a POI, by name.", {})
    max_delay_s: float = key(
        "Longest time from an arrival until the station holds its whole result.", math.inf, above=0
    )
    bytes_per_backlog: float = key("To upload for each unit that is served.", 0.0, at_least=0)
    share_pois: bool = key("Whether several robots may serve one POI.", False)
    time_zone: str | None = key("Such as Europe/Oslo. By default the station's.", None)
    working_hours: tuple[str, ...] = key("When robots work. By default always.", ())
    channel: ChannelSettings | None = key("Needed unless every POI has gain_db.", None)
    site: Site = key("Walls. Without a map, robots drive in straight lines.", Site())
    mission: MissionSettings = key("Execution and replanning.", MissionSettings())
    simulation: SimulationSettings = key("The truth in a simulation.", SimulationSettings())
    origin: GeoPoint | None = key(
        "Where x = y = 0 is on Earth. By default the station, if that is given in degrees.", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_unique(robots=self.robots)
        _check_unique(pois=self.pois, virtual_pois=self.listed_virtual_pois, docks=self.docks)
        check_action_names(self.actions)
        check_spans("working_hours", self.working_hours)
        if self.time_zone is not None:
            check_zone(self.time_zone)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar.of(self.time_zone, self.simulation.start, self.working_hours)

    @property
    def hours(self) -> Timetable:
        """When robots work."""
        return self.calendar.timetable(self.working_hours)

    @property
    def listed_virtual_pois(self) -> tuple[Place, ...]:
        """The virtual POIs that the user placed: none where they are left to the planner."""
        return () if isinstance(self.virtual_pois, str) else self.virtual_pois

    def revisit_limit_s(self, poi: Poi) -> float:
        """The longest that may pass from one arrival at `poi` to the next."""
        return min(poi.max_revisit_s, self.max_period_s)

    def delay_limit_s(self, poi: Poi) -> float:
        """The longest that the result of a visit to `poi` may take to reach the station."""
        return poi.max_delay_s if math.isfinite(poi.max_delay_s) else self.max_delay_s

    def actions_of(self, robot: Robot) -> dict[str, Action]:
        """The work that the robot can do."""
        names = self.actions if robot.actions is None else robot.actions
        return {name: action for name, action in self.actions.items() if name in names}

    def expected_bytes(self, poi: Poi) -> float:
        """What the actions of one visit give, without the backlog."""
        return sum(self.actions[name].bytes for name in poi.actions)

    @property
    def has_results(self) -> bool:
        """Whether visits give results, whose way to the station is followed."""
        delays_s = map(self.delay_limit_s, self.pois)
        return bool(self.actions or self.bytes_per_backlog) or any(map(math.isfinite, delays_s))
