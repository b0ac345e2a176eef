"""What RViz shows: the site and its closures, cycles, robots and backlogs."""

import array
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from nav_msgs.msg import OccupancyGrid
from numpy.typing import NDArray
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from dyncov_ros.arrays import Point
from dyncov_ros.nodes.convert import MAP_FRAME, point_to_ros, pose_to_ros
from dyncov_ros.protocol.messages import IssuedPlan, Pose, RobotStatus
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

# Okabe and Ito's colours, which the colour-blind can tell apart.
_ROBOT_COLOURS = (0xE69F00, 0x56B4E9, 0x009E73, 0xF0E442, 0x0072B2, 0xD55E00, 0xCC79A7)
_WHITE, _LINK_UP, _LINK_DOWN, _DOCK = 0xFFFFFF, 0x56B4E9, 0xD55E00, 0x009E73
_CLOSED = 0xCC0000
_LEAST_SIDE_M = 2.0


class MarkerFactory:
    """Makes markers in proportion to a scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        places = [poi.position for poi in scenario.pois]
        places += scenario.link.station_positions().values()
        self._unit_m = max(float(np.ptp(places, axis=0).max()), _LEAST_SIDE_M) / 80
        self._numbers = {robot.name: number for number, robot in enumerate(scenario.robots)}
        self._most_closures = 0

    def cycles(self, issued: IssuedPlan) -> list[Marker]:
        """A cycle that robots share has a stripe for each, the narrower above the wider."""
        cycles = {cycle.name: cycle for cycle in issued.plan.robots}
        markers = []
        for name, number in self._numbers.items():
            cycle = cycles.get(name)
            stops, leader = (cycle.stops, cycle.leader) if cycle else ((), "")
            team = [other for other in cycles if leader and cycles[other].leader == leader] or [
                name
            ]
            route = [p for stop in stops for p in (*stop.via, stop.position)]
            sending = [stop.position for stop in stops if stop.tx_power_w]
            rank = team.index(name)
            width = 0.4 * (len(team) - rank)
            line = self._list("cycles", number, Marker.LINE_STRIP, width, route + route[:1])
            line.pose.position.z = 0.1 * rank * self._unit_m
            markers += [
                line,
                self._list("transmit points", number, Marker.SPHERE_LIST, 1.5, sending),
            ]
        return markers

    def closures(self, closed: Sequence[Closure]) -> list[Marker]:
        """Those in force. The names of those that have opened are taken away."""
        ends = [
            end
            for closure in closed
            for side in pairwise((*closure.polygon, closure.polygon[0]))
            for end in side
        ]
        outlines = self._list("closures", 0, Marker.LINE_LIST, 0.6, ends)
        outlines.color = _colour(_CLOSED)
        markers = [outlines]
        for number, closure in enumerate(closed):
            x, y = np.mean(closure.polygon, axis=0)
            markers.append(self._label("closure names", number, (x, y), closure.name, 0))
        self._most_closures = max(self._most_closures, len(closed))
        for number in range(len(closed), self._most_closures):
            markers.append(self._list("closure names", number, Marker.TEXT_VIEW_FACING, 1, []))
        return markers

    def robot(self, name: str, pose: Pose) -> list[Marker]:
        arrow = self._marker("robots", self._numbers[name], Marker.ARROW, 1.2)
        arrow.pose, arrow.scale.x = pose_to_ros(pose), 4 * self._unit_m
        return [arrow]

    def status(self, robot: Robot, status: RobotStatus, transmitter: str) -> list[Marker]:
        """What the robot is doing, its charge, and a line to its station from where it stood."""
        number, here = self._numbers[robot.name], (status.x, status.y)
        placed = [station for station in self._scenario.link.all_stations if station.position]
        if transmitter and self._scenario.link.stations:
            placed = [s for s in placed if (s.transmitter or s.name).lower() == transmitter.lower()]
        ends = sorted(
            (s.position for s in placed if s.position), key=lambda at: math.dist(at, here)
        )
        line = self._list("links", number, Marker.LINE_STRIP, 0.15, ends and [here, ends[0]])
        line.color = _colour(_LINK_UP if status.link_up else _LINK_DOWN)
        words = [f"{robot.name}:{status.activity}"]
        if robot.battery_wh and status.battery_wh >= 0:
            words.append(f"{status.battery_wh / robot.battery_wh:.0%}")
        if not status.link_up:
            words.append("link down")
        return [line, self._label("status", number, here, ",".join(words))]

    def stations(self, estimated: Sequence[Point]) -> list[Marker]:
        positions = self._scenario.link.station_positions(estimated)
        masts = self._bars("masts", 0.3, [(at, 6.0) for at in positions.values()])
        labels = (
            self._label("station", n, at, name) for n, (name, at) in enumerate(positions.items())
        )
        return [masts, *labels]

    def docks(self) -> list[Marker]:
        markers = []
        for number, dock in enumerate(self._scenario.docks):
            pad = self._marker("docks", number, Marker.CUBE, 3.0)
            pad.pose = pose_to_ros(Pose(dock.x, dock.y, dock.yaw_rad or 0.0))
            pad.scale.z, pad.color = 0.2 * self._unit_m, _colour(_DOCK)
            markers += [pad, self._label("dock names", number, dock.position, dock.name, -3)]
        return markers

    def backlogs(self, issued: IssuedPlan, backlogs: Sequence[float]) -> Marker:
        """A bar for each POI, ten units high at what the longest period piles up there."""
        period_s = max((cycle.period_s for cycle in issued.plan.robots), default=0.0)
        full = max((poi.growth_rate for poi in issued.pois), default=0.0) * period_s or 1.0
        heights = (min(10 * backlog / full, 40) for backlog in backlogs)
        positions = (poi.position for poi in issued.pois)
        return self._bars("backlog", 0.8, list(zip(positions, heights, strict=True)))

    def _bars(self, space: str, width: float, bars: list[tuple[Point, float]]) -> Marker:
        marker = self._list(
            space, 0, Marker.LINE_LIST, width, [end for at, _ in bars for end in (at, at)]
        )
        marker.color = _colour(_WHITE)
        for top, (_, height) in zip(marker.points[1::2], bars, strict=True):
            top.z = float(self._unit_m * height)
        return marker

    def _marker(self, space: str, number: int, kind: int, size: float) -> Marker:
        side = size * self._unit_m
        return Marker(
            header=Header(frame_id=MAP_FRAME),
            ns=space,
            id=number,
            type=kind,
            scale=Vector3(x=side, y=side, z=side),
            color=_colour(_ROBOT_COLOURS[number % len(_ROBOT_COLOURS)]),
        )

    def _list(self, space: str, number: int, kind: int, size: float, at: list[Point]) -> Marker:
        marker = self._marker(space, number, kind, size)
        marker.points = [point_to_ros(point) for point in at]
        marker.action = Marker.ADD if at else Marker.DELETE
        return marker

    def _label(self, space: str, number: int, at: Point, text: str, above: int = 3) -> Marker:
        label = self._marker(space, number, Marker.TEXT_VIEW_FACING, 2.5)
        # RViz draws spaces many letters wide.
        label.text, label.color = text.replace(" ", "_"), _colour(_WHITE)
        label.pose.position = point_to_ros((at[0], at[1] + above * self._unit_m))
        return label


def occupancy_grid(
    header: Header, cells: NDArray[Any], resolution_m: float, origin: Pose
) -> OccupancyGrid:
    """`cells` has its first row at the bottom, and values from -1 to 100."""
    grid = OccupancyGrid(header=header, data=array.array("b", cells.astype("i1").tobytes()))
    grid.info.height, grid.info.width = cells.shape
    grid.info.resolution, grid.info.origin = float(resolution_m), pose_to_ros(origin)
    return grid


def _colour(rgb: int) -> ColorRGBA:
    red, green, blue = (byte / 255 for byte in rgb.to_bytes(3, "big"))
    return ColorRGBA(r=red, g=green, b=blue, a=1.0)
