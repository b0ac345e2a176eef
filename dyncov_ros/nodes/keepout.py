"""Closures as a mask for the KeepoutFilter of Nav2, which plans its own paths."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid

from dyncov_ros.arrays import Point
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.markers import occupancy_grid
from dyncov_ros.nodes.topics import LATCHED
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.robot.goal_drive import GoalDrive
from dyncov_ros.scenario.closure import Polygon
from dyncov_ros.site.polygons import covered_cells, gaps_to, keepout_mask

_KEEPOUT_FILTER = 0
# Nav2 cannot move a robot that touches a forbidden cell, so a closure that it has yet to step
# clear of is only made dear. A cell of 0 would turn the map's unknown space into free space.
_FORBIDDEN, _DEAR, _NO_SAY = 100, 90, -1
# So that a pose that jitters does not draw mask after mask.
_HYSTERESIS_M = 0.1
_RESOLUTION_M = 0.05
# For the mask to reach Nav2 before its costmap is drawn again.
_DELIVERY_S = 0.3
# Nav2's filters subscribe once the robot is localised.
_SUBSCRIBED_WITHIN_S = 20.0


class KeepoutMask:
    """Publishes the filter's info and its mask, both latched, below `base`/closures.

    The mask has no margin. Controllers keep the whole footprint off it, and would refuse the paths
    that a planner lays along a margin; an inflation layer keeps both away.
    """

    def __init__(
        self, node: AgentNode[Any], base: str, map_frame: Callable[[], str], drive: GoalDrive
    ) -> None:
        from nav2_msgs.msg import CostmapFilterInfo
        from nav2_msgs.srv import ClearEntireCostmap

        self._node, self._map_frame, self._drive = node, map_frame, drive
        self._masks = node.create_publisher(OccupancyGrid, f"{base}/closures/mask", LATCHED)
        self._info = node.create_publisher(CostmapFilterInfo, f"{base}/closures/info", LATCHED)
        topic = self._masks.topic_name
        self._info.publish(
            CostmapFilterInfo(type=_KEEPOUT_FILTER, filter_mask_topic=topic, multiplier=1.0)
        )
        service = f"{base}/global_costmap/clear_entirely_global_costmap"
        self._clearing = node.create_client(ClearEntireCostmap, service)
        self._heeded_at = time.monotonic()
        self._seen: object = None
        self._drawer = ThreadPoolExecutor(max_workers=1)
        self._shown: tuple[tuple[Polygon, ...], tuple[Polygon, ...], str] | None = None

    def show(self, closed: Sequence[Polygon], position: Point | None) -> None:
        """Publish a new mask if anything has changed. It is drawn in a thread of its own."""
        if not (closed and position) or self._info.get_subscription_count():
            self._heeded_at = time.monotonic()
        elif time.monotonic() > self._heeded_at + _SUBSCRIBED_WITHIN_S:
            advice = f"give its costmaps a KeepoutFilter on {self._info.topic_name}, then inflation"
            self._node.warn_once(f"Nav2 does not hear of closures, and may cross them: {advice}")
        if self._drive.is_under_way:
            position = None
        # This runs at every step, and measuring gaps is dear.
        seen = (closed, position and (round(position[0], 2), round(position[1], 2)))
        if seen != self._seen:
            self._seen = seen
            around = tuple(p for p in closed if position and self._holds(p, position))
            wanted = (tuple(p for p in closed if p not in around), around, self._map_frame())
            if wanted != self._shown:
                self._shown = wanted
                self._drawer.submit(self._publish, *wanted).add_done_callback(self._check)

    def _holds(self, polygon: Polygon, position: Point) -> bool:
        is_dear = self._shown and polygon in self._shown[1]
        reach_m = self._drive.touch_m + (_HYSTERESIS_M if is_dear else 0.0)
        return bool(gaps_to(polygon, position) <= reach_m)

    def _publish(self, shut: Sequence[Polygon], around: Sequence[Polygon], frame: str) -> None:
        mask = keepout_mask([*shut, *around], 0.0, _RESOLUTION_M)
        cells = np.where(mask.cells, _DEAR, _NO_SAY).astype(np.int8)
        cells[covered_cells(mask, shut)] = _FORBIDDEN
        header, origin = self._node.header(frame), Pose(*mask.origin, 0.0)
        self._masks.publish(occupancy_grid(header, cells, mask.resolution_m, origin))
        # For a new mask, Nav2 draws only a corner of its costmap again, as large as the mask.
        time.sleep(_DELIVERY_S)
        if self._masks.get_subscription_count() and self._clearing.service_is_ready():
            self._node.executor.create_task(self._clear)

    def _clear(self) -> None:
        self._clearing.call_async(self._clearing.srv_type.Request())

    def _check(self, drawn: Future[None]) -> None:
        if isinstance(error := drawn.exception(), Exception):
            self._node.fail(error)
