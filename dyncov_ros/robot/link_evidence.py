"""What a robot's transmissions prove about the signal, which is all that may enter the map.

A packet is also lost to a busy network, to a radio that has yet to associate, and to a station
that is down. None of those is a reason to raise the power.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from dyncov_ros.arrays import Point
from dyncov_ros.protocol.messages import Sample
from dyncov_ros.robot.link_meter import LinkMeter
from dyncov_ros.scenario.channel_settings import ChannelSettings
from dyncov_ros.scenario.scenario import Scenario

# A reading this far above what was needed rules the signal out as the cause of a silence.
_AMPLE_DB = 3.0


def sender_power_dbm(scenario: Scenario) -> float:
    """The power of the station's transmitter, which is what a robot's RSSI measures."""
    return (scenario.channel or ChannelSettings()).sender_power_dbm


@dataclass
class Sounding:
    """The transmissions from one spot. The fading stays the same while the robot stands there.

    `after_silence`: the robot came from where it had no link. `lost_w` are the powers that failed.
    """

    place: str
    time_s: float
    position: Point
    after_silence: bool
    transmitter: str
    rssi_dbm: float | None = None
    lost_w: list[float] = field(default_factory=list)
    delivered_w: float | None = None


class LinkEvidence:
    """Hands each sample to `note`. `heard_from` has the stops whose last call got through."""

    def __init__(
        self, scenario: Scenario, robot: str, meter: LinkMeter, note: Callable[[Sample], None]
    ) -> None:
        self._link, self._robot, self._meter, self._note = scenario.link, robot, meter, note
        self._sender_power_dbm = sender_power_dbm(scenario)
        self.heard_from: set[str] = set()
        self.signal_without_answer = False
        # Of the silence under way: its soundings, each with the count of losses up to its last.
        self._unheard: dict[str, tuple[Sounding, int]] = {}
        self._losses = 0
        self._faded: set[str] = set()

    def count_loss(self) -> None:
        self._losses += 1

    def weigh(self, sounding: Sounding, answered: bool, has_link: bool) -> None:
        """Take in a call that is over. It may have been `answered` from further on."""
        place, rssi_dbm = sounding.place, sounding.rssi_dbm
        if rssi_dbm is not None:
            self._sample(sounding, rssi_dbm)
        elif sounding.delivered_w is None:
            self._unheard[place] = (sounding, self._losses)
        else:
            if not sounding.after_silence:
                self._bound_from_above(sounding, 0)
            if sounding.delivered_w:
                self._sample(sounding, self._needed_dbm(sounding.delivered_w), at_least=True)
        if answered:
            # If in doubt, the robot will stand for the answer next time, and so find out.
            (self.heard_from.add if has_link else self.heard_from.discard)(place)
            return
        self._faded.update(self.heard_from & {place})
        self.heard_from.discard(place)
        tried_dbm = self._needed_dbm(max(sounding.lost_w, default=0.0))
        self.signal_without_answer = rssi_dbm is not None and rssi_dbm > tried_dbm + _AMPLE_DB

    def shows_link(self, sounding: Sounding, power_w: float) -> bool:
        """Whether a packet got through from there, or the level says that one at this power can."""
        level_dbm = -math.inf if sounding.rssi_dbm is None else sounding.rssi_dbm
        return sounding.delivered_w is not None or level_dbm >= self._needed_dbm(power_w)

    def end_silence(self) -> None:
        """The channel does not fail at several good places at once; a station does.

        Were it the channel after all, those places count as failed in the next lap.
        """
        if len(self._faded) < 2:
            for sounding, losses in self._unheard.values():
                self._bound_from_above(sounding, self._losses - losses)
        self._unheard, self._faded, self.signal_without_answer = {}, set(), False

    def _bound_from_above(self, sounding: Sounding, later_losses: int) -> None:
        """At the highest power from which on more was lost than the network would lose by chance.

        False bounds are then at most half as common as the fades that the plan allows for.
        """
        needed = self._meter.losses_beyond_chance((1 - self._link.confidence) / 2)
        proved_w = sounding.lost_w[: max(len(sounding.lost_w) + later_losses - needed + 1, 0)]
        if any(proved_w):
            self._sample(sounding, self._needed_dbm(max(proved_w)), lost=True)

    def _needed_dbm(self, power_w: float) -> float:
        return self._link.needed_gain_db(power_w) + self._sender_power_dbm if power_w else math.inf

    def _sample(
        self, sounding: Sounding, rssi_dbm: float, lost: bool = False, at_least: bool = False
    ) -> None:
        where = (self._robot, sounding.time_s, *sounding.position)
        levels = (rssi_dbm, self._sender_power_dbm)
        self._note(Sample(*where, *levels, lost, at_least, sounding.transmitter))
