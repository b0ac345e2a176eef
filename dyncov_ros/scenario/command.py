"""What the fleet can be told during a mission, from the live page or by a simulation's script."""

from dataclasses import dataclass
from typing import Any, Literal

from dyncov_ros.scenario.closure import Closure, Polygon
from dyncov_ros.scenario.fields import FieldError, Section, key, keys_of
from dyncov_ros.scenario.names import check_place_name
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.wording import listed

Verb = Literal[
    "pause", "resume", "stop", "dock", "replan", "set_poi", "remove_poi",
    "dispatch", "cancel", "close", "open",
]  # fmt: skip

_VISIT = ("name", "x", "y", "visit_s", "yaw_rad", "actions", "gain_db", "max_delay_s")
COMMAND_FIELDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("pause", "resume", "stop", "dock"), ("robot",)),
    "replan": (),
    "set_poi": (*_VISIT, "growth_rate", "max_revisit_s", "max_backlog"),
    "remove_poi": ("name",),
    "dispatch": (*_VISIT, "robot"),
    "cancel": ("name",),
    "close": ("name", "polygon", "during"),
    "open": ("name",),
}


@dataclass(frozen=True, kw_only=True)
class Command(Section):
    """A verb with those of its COMMAND_FIELDS that were given. The others are None."""

    command: Verb = key("What to do.")
    robot: str | None = key("Who is meant. By default all, or for a dispatch the soonest.", None)
    name: str | None = key("Of the POI, dispatch or closure.", None)
    x: float | None = key("East, in metres. Without x and y, name is that of a POI.", None)
    y: float | None = key("North, in metres.", None)
    visit_s: float | None = key("As for a POI.", None, at_least=0)
    yaw_rad: float | None = key("As for a POI.", None)
    actions: tuple[str, ...] | None = key("As for a POI.", None)
    gain_db: float | None = key("As for a POI.", None)
    max_delay_s: float | None = key("As for a POI.", None, above=0)
    growth_rate: float | None = key("As for a POI.", None, at_least=0)
    max_revisit_s: float | None = key("As for a POI.", None, above=0)
    max_backlog: float | None = key("As for a POI.", None, above=0)
    polygon: Polygon | None = key("As for a closure.", None)
    during: tuple[str, ...] | None = key("As for a closure.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        taken = COMMAND_FIELDS[self.command]
        for name in self.given:
            if name not in taken:
                cause = f"is not for {self.command}, which takes {listed(taken) or 'nothing'}"
                raise FieldError(name, cause)
        for name in ("name", "polygon"):
            if name in taken and name not in self.given:
                raise FieldError("command", f"{self.command} needs a {name}")
        if self.name is not None:
            check_place_name(self.name)
        if self.command == "dispatch" and (self.x is None) != (self.y is None):
            raise FieldError("command", "dispatch needs both x and y, or neither for a POI")
        if self.command == "close":
            self.closure()

    @property
    def given(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in keys_of(Command) if name != "command"}
        return {name: value for name, value in values.items() if value is not None}

    def closure(self) -> Closure:
        """What `close` closes."""
        return Closure(**self.given)

    def poi(self, known: Poi | None) -> Poi:
        """The place of `set_poi` or `dispatch`. The `known` POI of its name gives what it omits."""
        given = {name: value for name, value in self.given.items() if name != "robot"}
        if known is None and (self.x is None or self.y is None):
            raise FieldError("name", f"no POI is named {self.name!r}, and a new one needs x and y")
        return Poi(**(vars(known) if known else {}) | given)


@dataclass(frozen=True, kw_only=True)
class ScriptedCommand(Command):
    """A command that a simulation gives."""

    at_s: float = key("When it is given.", at_least=0)
