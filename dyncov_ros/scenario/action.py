"""The work that a robot can do at a POI."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.limits import (
    MAX_ACTIONS,
    MAX_LABEL_LENGTH,
    MAX_NAME_LENGTH,
    MAX_RESULT_BYTES,
)
from dyncov_ros.wording import quoted

_SOURCES = ("snapshot", "read", "service")
_ROS_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_FIELD_PATH = re.compile(r"[A-Za-z]\w*(\[\d+\])?(\.[A-Za-z]\w*(\[\d+\])?)*", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Action(Section):
    """With none of `snapshot`, `read` and `service`, the user's own action server does the work."""

    snapshot: str | None = key("A topic of Image or CompressedImage to take a picture from.", None)
    read: str | None = key("A topic to take a reading from.", None)
    field: str | None = key("The path of the reading in that topic's messages.", None)
    service: str | None = key("A std_srvs/Trigger service to call.", None)
    bytes: float = key("The expected size of a result.", 0.0, at_least=0)
    unit: str = key("Shown after a reading.", "")
    alert_above: float | None = key("A higher reading needs attention.", None)
    alert_below: float | None = key("A lower reading needs attention.", None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bytes > MAX_RESULT_BYTES:
            raise FieldError("bytes", f"is past the limit of {MAX_RESULT_BYTES:,} for one result")
        if len(self.unit) > MAX_LABEL_LENGTH or not self.unit.isprintable():
            raise FieldError("unit", f"must be printable, within {MAX_LABEL_LENGTH} characters")
        for name in (*_SOURCES, "field"):
            if len(getattr(self, name) or "") > MAX_NAME_LENGTH:
                raise FieldError(name, f"is past the limit of {MAX_NAME_LENGTH} characters")
        sources = [name for name in _SOURCES if getattr(self, name) is not None]
        if len(sources) > 1:
            raise FieldError(sources[1], f"contradicts {sources[0]}; an action has one source")
        for name in sources:
            if not _ROS_NAME.fullmatch(getattr(self, name)):
                raise FieldError(name, f"{quoted(getattr(self, name))} is not a ROS name")
        if self.field is not None and self.read is None:
            raise FieldError("field", "needs read, the topic with that field")
        if self.field is not None and not _FIELD_PATH.fullmatch(self.field):
            cause = f"{quoted(self.field)} is not a path such as temperature or ranges[0]"
            raise FieldError("field", cause)
        for name in ("alert_above", "alert_below"):
            if getattr(self, name) is not None and (self.snapshot or self.service):
                raise FieldError(name, f"needs a reading, and {sources[0]} gives none")
        above, below = self.alert_above, self.alert_below
        if above is not None and below is not None and below >= above:
            raise FieldError("alert_below", f"{below:g} must be below alert_above, {above:g}")

    def is_alarming(self, reading: float) -> bool:
        return (self.alert_above is not None and reading > self.alert_above) or (
            self.alert_below is not None and reading < self.alert_below
        )


def check_action_names(names: Collection[str]) -> None:
    """A name goes into file names, and into lists in the cells of a POI file."""
    if len(names) > MAX_ACTIONS:
        raise FieldError("actions", f"{len(names):,} entries are past the limit of {MAX_ACTIONS}")
    for name in names:
        if len(name) > MAX_LABEL_LENGTH or not re.fullmatch(r"\w[\w-]*", name):
            raise FieldError(
                "actions",
                f"{quoted(name)} cannot name an action; use up to {MAX_LABEL_LENGTH} letters, "
                "digits, underscores and hyphens",
            )
