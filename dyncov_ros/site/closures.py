"""Travel with some polygons closed."""

from collections.abc import Iterable
from functools import lru_cache

from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.site.travel import Travel


def with_closed(travel: Travel, polygons: Iterable[Polygon]) -> Travel:
    """`travel`, which has nothing closed, with robots kept a radius away from `polygons`.

    The same polygons give the same object again, which has its paths ready. None give `travel`.
    """
    closed = tuple(sorted(set(polygons)))
    return _with_closed(travel, closed) if closed else travel


@lru_cache(maxsize=4)
def _with_closed(travel: Travel, closed: tuple[Polygon, ...]) -> Travel:
    # These load SciPy, which straight travel does without.
    from dyncov_ros.site.map_travel import ClosedMapTravel, MapTravel
    from dyncov_ros.site.polygon_travel import PolygonTravel

    if isinstance(travel, MapTravel):
        return ClosedMapTravel(travel, closed)
    return PolygonTravel(closed, travel.radius_m)
