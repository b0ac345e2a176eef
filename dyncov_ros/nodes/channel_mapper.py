"""The channel mapper node."""

import array
from collections.abc import Iterable

import numpy as np
from nav_msgs.msg import OccupancyGrid

from dyncov_ros.channel.estimator import Prediction
from dyncov_ros.mission.agent import Letter
from dyncov_ros.mission.documents import field_types
from dyncov_ros.mission.forecast import Forecast
from dyncov_ros.mission.mapper import Mapper
from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import point_to_ros
from dyncov_ros.nodes.topics import LATCHED

# RViz's costmap palette runs from blue to red over these values, and has special ones beyond.
_LOWEST, _HIGHEST = 1, 98


class ChannelMapperNode(AgentNode[Mapper]):
    def __init__(self) -> None:
        super().__init__("channel_mapper", remembers=True)
        self.host(Mapper(self.scenario), "channel_mapper")
        self._drawn: Prediction | None = None
        self._layers = {
            name: self.create_publisher(OccupancyGrid, f"/channel_map/{name}", LATCHED)
            for name in field_types(Prediction)
        }

    def send(self, letters: Iterable[Letter]) -> None:
        for letter in letters:
            super().send([letter])
            if isinstance(letter.body, Forecast) and letter.body.on_grid is not self._drawn:
                self._draw(letter.body)

    def _draw(self, forecast: Forecast) -> None:
        self._drawn = forecast.on_grid
        for name, publisher in self._layers.items():
            values = getattr(forecast.on_grid, name)
            shades = np.interp(values, np.percentile(values, [0, 99.5]), [_LOWEST, _HIGHEST])
            data = array.array("b", shades.round().astype(np.int8).tobytes())
            picture = OccupancyGrid(header=self.header(), data=data)
            picture.info.resolution = forecast.grid.resolution
            picture.info.height, picture.info.width = forecast.grid.shape
            picture.info.origin.position = point_to_ros(forecast.grid.origin)
            publisher.publish(picture)
