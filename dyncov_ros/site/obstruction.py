"""Saying why a robot cannot get to a place, and what would help."""

import math
from collections.abc import Sequence

from dyncov_ros.arrays import Ints, Point
from dyncov_ros.errors import InputError
from dyncov_ros.scenario.poi import Place
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.site.free_space import FreeSpace
from dyncov_ros.site.occupancy import OCCUPIED, UNKNOWN, OccupancyMap
from dyncov_ros.wording import listed

_MOST_EXPLAINED = 5
_SUGGESTION_REACH_M = 3.0


def no_way_error(key: str, start: Point, goal: Point, radius_m: float) -> InputError:
    return InputError(
        f"{key}: no way from ({start[0]:g}, {start[1]:g}) to ({goal[0]:g}, {goal[1]:g}) "
        f"for site.robot_radius_m {radius_m:g}"
    )


def closure_error(places: Sequence[Place], parts: Ints) -> InputError:
    """Name the places that closures shut in, or else cut off from the first."""
    names = [place.name for place, part in zip(places, parts, strict=True) if not part]
    if names:
        return InputError(f"site.closures: a closure shuts in {listed(names)}")
    names = [place.name for place, part in zip(places, parts, strict=True) if part != parts[0]]
    return InputError(f"site.closures: a closure cuts {listed(names)} off from {places[0].name}")


def obstruction_error(
    occupancy: OccupancyMap, space: FreeSpace, radius_m: float, places: Sequence[Place]
) -> InputError:
    """Name every place outside the region that holds the most of them."""
    regions = [_region_of(space, place) for place in places]
    main = max(filter(None, regions), key=regions.count, default=None)
    strays = [pair for pair in zip(places, regions, strict=True) if pair[1] != main]
    lines = []
    for place, region in strays[:_MOST_EXPLAINED]:
        if region and main:
            cause = _why_cut_off(occupancy, radius_m, place, places[regions.index(main)])
        else:
            cause = _why_no_standing(occupancy, space, radius_m, place)
        lines.append(f"site.map: {place.name} at ({place.x:g}, {place.y:g}) {cause}")
    if rest := strays[_MOST_EXPLAINED:]:
        lines.append("also out of reach: " + ", ".join(place.name for place, _ in rest))
    return InputError("\n".join(lines))


def start_error(
    occupancy: OccupancyMap, space: FreeSpace, radius_m: float, robot: Robot, goal: Place
) -> InputError:
    """Say why a robot cannot get from its start to `goal`."""
    x, y, *_ = robot.start or ()
    start = Place(name=robot.name, x=x, y=y)
    if _region_of(space, start):
        cause = _why_cut_off(occupancy, radius_m, start, goal)
    else:
        cause = _why_no_standing(occupancy, space, radius_m, start)
    return InputError(f"site.map: the start of {robot.name} at ({x:g}, {y:g}) {cause}")


def _region_of(space: FreeSpace, place: Place) -> int:
    return space.standing_region(space.grid.to_grid(place.position))


def _why_no_standing(
    occupancy: OccupancyMap, space: FreeSpace, radius_m: float, place: Place
) -> str:
    if not occupancy.contains(place.position):
        (west, south), (east, north) = occupancy.corners.min(0), occupancy.corners.max(0)
        return (
            f"is off the map, whose corners span x {west:g} to {east:g} and y {south:g} to "
            f"{north:g}; check the map's origin and resolution"
        )
    point, cell_m = space.grid.to_grid(place.position), space.grid.resolution_m
    remedy = "move it"
    if (spot := space.nearest_centre(point, _SUGGESTION_REACH_M / cell_m)) is not None:
        digits = max(2, math.ceil(-math.log10(cell_m / 2)))
        x, y = space.grid.to_world(spot).round(digits)
        remedy = f"move it to ({x:.10g}, {y:.10g})"
    state = occupancy.states_at(place.position)
    if state == OCCUPIED:
        return f"is in a wall; {remedy}"
    if occupancy.is_kept_out(place.position):
        return f"is in a zone of site.keepout; {remedy}"
    if state == UNKNOWN:
        return f"is in unknown space; {remedy}, or map that part"
    if space.fits(point):
        return f"is in a gap with no room to drive; {remedy}, or lower site.robot_radius_m"
    gap_m = math.floor(space.clearance(point, point) * cell_m * 1000 + 1e-6) / 1000
    zone = "" if occupancy.keepout is None else ", a keep-out zone"
    return (
        f"is {gap_m:g} m from a wall{zone} or unknown space, and "
        f"site.robot_radius_m is {radius_m:g}; "
        f"{remedy}, or lower the radius"
    )


def _why_cut_off(occupancy: OccupancyMap, radius_m: float, place: Place, other: Place) -> str:
    def connected(radius_cm: int) -> bool:
        space = FreeSpace(occupancy, radius_cm / 100)
        return _region_of(space, place) == _region_of(space, other) != 0

    cause = f"is cut off from {other.name}"
    passes, fails = 0, math.ceil(radius_m * 100)
    if not connected(passes):
        zones = "" if occupancy.keepout is None else ", keep-out zones"
        return f"{cause} by walls{zones} or unknown space; move it, or open a way on the map"
    while fails - passes > 1:
        middle = (passes + fails) // 2
        passes, fails = (middle, fails) if connected(middle) else (passes, middle)
    return (
        f"{cause}: the way is too narrow for site.robot_radius_m {radius_m:g}, "
        f"though {passes / 100:g} would pass"
    )
