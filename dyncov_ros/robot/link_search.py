"""Finding the link again, for a robot that is heard from none of its stops."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.protocol.messages import Orders
from dyncov_ros.scenario.link import Link
from dyncov_ros.site.travel import Travel

_SAME_PLACE_M = 1.0
# Of the way to a station. The steps grow, so that a search has few stops however far it goes.
_SHARES = (0.08, 0.2, 0.35, 0.55, 0.8, 0.97)
_LONGEST_PAUSE_LAPS = 32
# A search makes POIs late. The more stops of this cycle worked, the likelier it is an outage.
_DOUBT_LAPS = (1, 2, 16)


@dataclass
class LinkSearch:
    """When to leave the cycle, and where to try. `found` is where that last succeeded.

    A silent station looks like a dead zone, so each search in vain lengthens the wait for the next.
    `good_stops` are the last few from which a transmission arrived.
    """

    heard_at: Point | None = None
    found: Point | None = None
    silent_stops: int = 0
    pause_laps: int = 1
    good_stops: list[str] = field(default_factory=list)
    relies_on_found: bool = False

    def heard(self, position: Point) -> None:
        self.heard_at, self.silent_stops, self.pause_laps = position, 0, 1

    def delivered(self, stop: str) -> None:
        """From this stop or, without one, from a place that the search tried."""
        self.relies_on_found = not stop
        if not stop:
            return
        self.good_stops = [*(s for s in self.good_stops if s != stop), stop][
            -len(_DOUBT_LAPS) + 1 :
        ]

    def failed(self) -> None:
        self.found, self.silent_stops = None, 0
        self.pause_laps = min(4 * self.pause_laps, _LONGEST_PAUSE_LAPS)

    def is_due(self, orders: Orders, here: Point, link: Link) -> bool:
        """After a whole silent lap: at the stop nearest the goal, or half a lap later anywhere.

        A robot that was last heard off its cycle goes there again as soon as it passes by.
        """
        stops = [task.stop.position for task in orders.tasks]
        pause_laps = self.pause_laps
        if any(task.max_revisit_s for task in orders.tasks):
            good = {task.stop.poi for task in orders.tasks}.intersection(self.good_stops)
            pause_laps = max(pause_laps, _DOUBT_LAPS[len(good)])
        laps_over = self.silent_stops / len(stops) - pause_laps
        relies = self.found and self.relies_on_found
        if laps_over >= 0.5 or (laps_over < 0 and not relies):
            return laps_over > 0
        goal = self.found or next(iter(_goals(orders, here, link)), here)
        return math.dist(here, min(stops, key=lambda stop: math.dist(stop, goal))) < _SAME_PLACE_M

    def places(self, orders: Orders, here: Point, link: Link, travel: Travel) -> Iterator[Point]:
        """Where it was heard before, then ever nearer a station, then where the map is best."""
        tried = [task.stop.position for task in orders.tasks]
        goals = _goals(orders, here, link)
        way = _towards(here, goals[0], travel) if goals else []
        for place in filter(None, [self.found, self.heard_at, *way, *goals[1:]]):
            is_new = all(math.dist(place, other) > _SAME_PLACE_M for other in tried)
            if is_new and travel.reachable(here, np.array([place]))[0]:
                tried.append(place)
                yield place


def _goals(orders: Orders, here: Point, link: Link) -> list[Point]:
    stations = sorted(link.station_positions().values(), key=lambda at: math.dist(at, here))
    return [*stations[:1], *orders.best_link]


def _towards(here: Point, goal: Point, travel: Travel) -> list[Point]:
    """Places along the way to `goal`, or to the nearest to it that a robot can get."""
    line = np.linspace(here, goal, 50)
    x, y = [here, *line[travel.reachable(here, line)].tolist()][-1]
    try:
        way = travel.path(here, (x, y))
    except InputError:
        return []
    along_m = np.cumsum([0.0, *(math.dist(*part) for part in pairwise(way))])
    xs, ys = (np.interp(along_m[-1] * np.array(_SHARES), along_m, axis) for axis in np.array(way).T)
    return list(zip(xs.tolist(), ys.tolist(), strict=True))
