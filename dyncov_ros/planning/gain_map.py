"""What the planner needs to know of the channel."""

from typing import TYPE_CHECKING, Protocol

from dyncov_ros.arrays import Floats

if TYPE_CHECKING:
    from dyncov_ros.channel.estimator import Prediction


class GainMap(Protocol):
    """A ChannelMap, or anything else that predicts the gain at an (n, 2) array of points."""

    def predict(self, points: Floats) -> "Prediction": ...
