"""Taking strings of POIs out of the cycles near one POI."""

from dyncov_ros.compiled import subroutine
from dyncov_ros.planning.search.chance import below, uniform
from dyncov_ros.planning.search.rings import after, before, owner, take_out
from dyncov_ros.planning.search.state import NOBODY, Instance, Workshop

_LONGEST_STRING = 10
_MOST_STRINGS = 4


@subroutine
def ruin(instance: Instance, shop: Workshop, centre: int) -> int:
    """Move POIs near `centre` to `shop.loose`, and return how many."""
    stops, dice, poi_count = shop.stops, shop.dice, len(instance.neighbours)
    strings = 1 + below(dice, _MOST_STRINGS)
    longest = 1 + below(dice, _LONGEST_STRING)
    # Strings come from different cycles, or from whichever stretch of any cycle is nearest.
    one_each = uniform(dice) < 0.5
    count, last_robot = 0, NOBODY
    for rank in range(instance.neighbours.shape[1]):
        stop = instance.neighbours[centre, rank] + 0
        robot = owner(stops, stop)
        if robot == NOBODY or (one_each and robot == last_robot):
            continue
        size = min(1 + below(dice, longest), shop.cycles[robot]["pois"])
        for _ in range(below(dice, size)):
            stop = before(stops, stop)
        for _ in range(size):
            following = after(stops, stop)
            take_out(instance, shop, stop)
            if stop < poi_count:
                shop.loose[count] = stop
                count += 1
            stop = following
        strings, last_robot = strings - 1, robot
        if strings == 0:
            break
    return count
