"""An area that robots keep out of, always or at certain times."""

from dataclasses import dataclass
from itertools import combinations

from dyncov_ros.arrays import Point
from dyncov_ros.scenario.calendar import check_spans
from dyncov_ros.scenario.fields import FieldError, Section, key
from dyncov_ros.scenario.limits import MAX_COORDINATE_M, MAX_POLYGON_CORNERS
from dyncov_ros.scenario.names import check_place_name

Polygon = tuple[Point, ...]


@dataclass(frozen=True, kw_only=True)
class Closure(Section):
    """A polygon that paths go round. The POIs in it wait until it opens."""

    name: str = key("Unique among closures.")
    polygon: Polygon = key("Its corners in order, each [x, y] or {latitude, longitude}.")
    during: tuple[str, ...] = key("When it is closed, as in working_hours. By default always.", ())

    def __post_init__(self) -> None:
        super().__post_init__()
        check_place_name(self.name)
        check_spans("during", self.during)
        # The corners may come as lists, from JSON or a message, and a polygon must be hashable.
        object.__setattr__(self, "polygon", _checked(self.polygon))


def _checked(polygon: Polygon) -> Polygon:
    """The corners without repeats, such as that of the first at the end of a ring."""
    given = [(float(x), float(y)) for x, y in polygon]
    corners = [one for at, one in enumerate(given) if one != given[(at + 1) % len(given)]]
    if not 3 <= len(corners) <= MAX_POLYGON_CORNERS:
        raise FieldError("polygon", f"needs 3 to {MAX_POLYGON_CORNERS} corners, not {len(corners)}")
    if not all(abs(value) <= MAX_COORDINATE_M for corner in corners for value in corner):
        raise FieldError("polygon", f"its corners must be finite and within {MAX_COORDINATE_M:g}")
    edges = list(zip(corners, corners[1:] + corners[:1], strict=True))
    for (a, b), (c, d) in combinations(edges, 2):
        if _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0:
            raise FieldError("polygon", "its sides cross; give the corners in order round it")
    if abs(sum(_turn(corners[0], a, b) for a, b in edges)) < 1e-9:
        raise FieldError("polygon", "has no area; its corners lie on one line")
    return tuple(corners)


def _turn(a: Point, b: Point, c: Point) -> float:
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
