"""A robot's end of the link: when to send, at what power, and when to give up.

A call lasts until both sides have said all, or until the station has been silent for too long.
It runs beside whatever the robot does, and a routine waits for it only where that is worth it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from dyncov_ros.arrays import Point
from dyncov_ros.planning.motion import ACK_TIMEOUT_S
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.messages import LONGEST_BEACON_INTERVAL_S, Ack, ConnectivityReport
from dyncov_ros.robot.drive import Routine, SensorState
from dyncov_ros.robot.link_evidence import LinkEvidence, Sounding, sender_power_dbm
from dyncov_ros.robot.link_meter import LinkMeter
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.scenario.survey import is_valid_rssi

# Equation (2) holds with equality at the planned power, where rounding must not decide.
_ROUNDING = 1 + 1e-9
# wpa_supplicant scans every 5 s, and then needs a moment to associate.
ASSOCIATION_S = 6.0
# Three beacons in a row have gone unanswered.
_LOST_AFTER_S = 2 * LONGEST_BEACON_INTERVAL_S + ACK_TIMEOUT_S


class Caller(Protocol):
    """What the transmitter needs of the executor."""

    def send_reports(self, power_w: float, probe: bool) -> range:
        """Send what is due and return its numbers. A `probe` is one report, to see if it passes."""

    def end_call(self, place: str | None, answered: bool, has_link: bool) -> None:
        """A call from that stop, or a beacon, has had its first answer or has been given up.

        Unless the stop `has_link`, the call got through only from further on.
        """


@dataclass
class _Try:
    sent_s: float
    position: Point
    power_w: float
    reports: range


@dataclass
class _Call:
    """A beacon has no `place`. One that is `patient` is repeated at full power until `until_s`."""

    place: str | None
    patient: bool
    sounding: Sounding | None = None
    tries: list[_Try] = field(default_factory=list)
    until_s: float = math.inf
    answered: bool = False


class Transmitter:
    """`tell(topic, body)` takes its news, and `spend(joules)` what transmissions at stops cost.

    Between calls the radio is at `stop_power_w`, while a routine sets that. Otherwise it is at
    full power, since a radio that whispers loses its association.
    """

    def __init__(
        self,
        scenario: Scenario,
        robot: Robot,
        sensors: SensorState,
        caller: Caller,
        tell: Callable[[Topic, Any], None],
        spend: Callable[[float], None],
    ) -> None:
        self._scenario, self._robot, self._sensors = scenario, robot, sensors
        self._caller, self._tell, self._spend = caller, tell, spend
        self.meter = LinkMeter()
        self.evidence = LinkEvidence(
            scenario, robot.name, self.meter, lambda sample: tell(Topic.RSSI, sample)
        )
        self._level: tuple[float, float] = (-math.inf, 0.0)
        self._call: _Call | None = None
        # A late answer still counts for a call that a newer one has replaced.
        self._unanswered: list[_Call] = []
        self._sent_s = self._repeat_s = -math.inf
        self._unanswered_since_s = math.inf
        self._beacon_interval_s = ACK_TIMEOUT_S
        self.link_up = False
        self.power_w = 0.0
        self.stop_power_w: float | None = None
        self.association = ""
        self.invalid_readings = 0

    @property
    def unanswered_s(self) -> float:
        return max(self._sensors.now - self._unanswered_since_s, 0.0)

    @property
    def station_lost(self) -> bool:
        """Whether the robot has called in vain for so long that it must decide by itself."""
        return self.unanswered_s >= _LOST_AFTER_S

    def snr_db(self, since_s: float) -> float | None:
        """What the station gets of the power that is set, if the level has been read since then."""
        gain_db = self._level[1] - sender_power_dbm(self._scenario)
        is_known = self._level[0] >= since_s and self.power_w > 0
        return self._scenario.link.snr_db(self.power_w, gain_db) if is_known else None

    def hear_level(self, rssi_dbm: float) -> None:
        if not is_valid_rssi(rssi_dbm):
            self.invalid_readings += 1
            return
        self._level = (self._sensors.now, rssi_dbm)
        for sounding in (call.sounding for call in self._unanswered if call.sounding):
            if self._is_at(sounding.position, self._sensors.pose.position):
                sounding.rssi_dbm, sounding.transmitter = rssi_dbm, self.association

    def hear_answer(self, ack: Ack) -> None:
        """Settle the calls that this answer decides."""
        self.link_up, self._unanswered_since_s = True, math.inf
        for call in [c for c in self._unanswered if c.tries[0].reports[0] <= ack.number]:
            heard = (i for i, t in enumerate(call.tries) if any(map(ack.has_heard, t.reports)))
            self._settle(call, next(heard, None))
        self.evidence.end_silence()

    def carry_on(self, more_to_say: bool, progress: bool, all_answered: bool) -> None:
        """After an answer: end the call, or keep it up for as long as it gets somewhere."""
        now, call = self._sensors.now, self._call
        if call and not call.answered:
            return
        if not more_to_say:
            self._call = None
        elif progress:
            call = self._call = call or _Call(None, True, answered=True)
            call.patient, call.until_s = True, now + self._patience_s
            self._repeat_s = now if all_answered else now + self.meter.timeout_s
        else:
            self._repeat_s = min(self._repeat_s, now + self.meter.timeout_s)

    def call(
        self, place: str, power_w: float, since_s: float | None, after_silence: bool, patient: bool
    ) -> None:
        """Finish a transmission from this stop now. It is repeated at rising power if need be.

        With `since_s`, the time of arrival here, it also notes what that says of the channel.
        """
        sensors, sounding = self._sensors, None
        if since_s is not None:
            silent = after_silence or not self.link_up
            sounding = Sounding(place, sensors.now, sensors.pose.position, silent, self.association)
            sounding.rssi_dbm = self._level[1] if self._level[0] >= since_s else None
        self._open(_Call(place, patient or self.link_up, sounding), power_w)

    def await_answer(self, to_the_end: bool, leave_by_s: float = math.inf) -> Routine:
        """Stand until the station has answered, or a try at full power has timed out.

        `to_the_end` waits out the whole call instead, but once answered only until `leave_by_s`.
        """
        call, sensors = self._call, self._sensors
        while call and call is self._call:
            if call.answered:
                until_s = min(call.until_s, leave_by_s) if to_the_end else -math.inf
            elif to_the_end or not self._is_full(call.tries[-1].power_w):
                until_s = call.until_s
            else:
                first = next(each for each in call.tries if self._is_full(each.power_w))
                until_s = first.sent_s + self.meter.timeout_s
            if sensors.now >= until_s:
                return
            yield until_s

    def beacon(self) -> None:
        """Call the station now, at full power, unless a call is under way."""
        if not self._call:
            self._open(_Call(None, self.link_up), self._robot.max_tx_power_w)

    def beacon_soon(self) -> None:
        self._beacon_interval_s = ACK_TIMEOUT_S

    def keep_up(self, longest_silence_s: float | None) -> float:
        """Repeat, give up or begin a call as is due, and return when to look again.

        Beacons come ever more rarely from the last `beacon_soon`. With `longest_silence_s`, there
        is one only after so long, for as long as the link holds; if that is infinite, never.
        """
        now = self._sensors.now
        for lost in [call for call in self._unanswered if now >= call.until_s]:
            self._settle(lost, None)
        if self._call and now >= self._call.until_s:
            self._call = None
        if self._call and now >= self._repeat_s:
            self._repeat(self._call)
        wake_s = min((call.until_s for call in self._unanswered), default=math.inf)
        if not self._call:
            due_s = self._beacon_due_s(longest_silence_s)
            if now < due_s:
                self._set_power(self.stop_power_w or self._robot.max_tx_power_w)
                return min(wake_s, due_s)
            self._beacon_interval_s = min(2 * self._beacon_interval_s, LONGEST_BEACON_INTERVAL_S)
            self.beacon()
        assert self._call
        return min(wake_s, self._repeat_s, self._call.until_s)

    @property
    def _patience_s(self) -> float:
        return ASSOCIATION_S + 2 * self.meter.timeout_s

    def _beacon_due_s(self, longest_silence_s: float | None) -> float:
        if longest_silence_s == math.inf:
            return math.inf
        if longest_silence_s is None or not self.link_up:
            return self._sent_s + self._beacon_interval_s
        return self._sent_s + longest_silence_s

    def _is_full(self, power_w: float) -> bool:
        return self._scenario.mission.fixed_power or not 0 < power_w < self._robot.max_tx_power_w

    def _is_at(self, spot: Point, position: Point) -> bool:
        return math.dist(spot, position) <= self._scenario.mission.stop_tolerance_m

    def _set_power(self, power_w: float) -> None:
        power_w = min(power_w * _ROUNDING, self._robot.max_tx_power_w)
        if power_w != self.power_w or not power_w:
            self.power_w = power_w
            self._tell(Topic.TX_POWER, power_w)

    def _open(self, call: _Call, power_w: float) -> None:
        if self._call and not self._call.answered:
            self._call.until_s = min(self._call.until_s, self._sensors.now + self._patience_s)
        call.patient &= not self._scenario.mission.fixed_power
        self._call = call
        self._unanswered.append(call)
        self._set_power(power_w)
        self._transmit(call, probe=not self.link_up)

    def _repeat(self, call: _Call) -> None:
        if call.answered:
            if not self.stop_power_w:
                self._set_power(self._robot.max_tx_power_w)
            self._transmit(call, probe=self._unanswered_since_s < math.inf)
            return
        self.evidence.count_loss()
        if not self._is_full(self.power_w):
            # The steps grow, so that a deep fade does not hold the robot up for long.
            step_db = self._scenario.mission.retry_step_db * len(call.tries)
            self._set_power(self.power_w * 10 ** (step_db / 10))
        self._transmit(call, probe=True)

    def _transmit(self, call: _Call, probe: bool) -> None:
        now, sending_s = self._sensors.now, self._scenario.link.tx_duration_s
        reports = self._caller.send_reports(self.power_w, probe)
        self._sent_s, self._unanswered_since_s = now, min(self._unanswered_since_s, now)
        self._repeat_s = now + self.meter.timeout_s + sending_s
        if call.answered:
            return
        call.tries.append(_Try(now, self._sensors.pose.position, self.power_w, reports))
        if call.place is not None:
            self._spend(self.power_w * sending_s)
        if self._is_full(self.power_w):
            patient_until_s = call.tries[0].sent_s + self._patience_s * call.patient
            call.until_s = max(patient_until_s, now + self.meter.timeout_s)
            if self._repeat_s >= patient_until_s:
                self._repeat_s = math.inf

    def _settle(self, call: _Call, heard: int | None) -> None:
        """`heard` is the first of its tries that arrived, if any did."""
        self._unanswered.remove(call)
        call.answered = heard is not None
        tries = call.tries if heard is None else call.tries[: heard + 1]
        if call.answered:
            call.until_s = self._sensors.now + self._patience_s
        else:
            self.evidence.count_loss()
            if self.link_up and self._unanswered_since_s < math.inf:
                self.link_up = False
                self.beacon_soon()
        if call.place is not None:
            for index, each in enumerate(tries):
                # Tries that only repeat one at full power would flood the log in an outage.
                if index in (0, heard) or each.power_w != tries[index - 1].power_w:
                    outcome = (each.power_w, index + 1, index == heard)
                    x, y = each.position
                    sent = ConnectivityReport(call.place, each.sent_s, x, y, *outcome)
                    self._tell(Topic.CONNECTIVITY, sent)
        has_link = True
        if sounding := call.sounding:
            here = [each for each in tries if self._is_at(sounding.position, each.position)]
            if call.answered and len(here) == len(tries):
                sounding.delivered_w = here.pop().power_w
            sounding.lost_w = [each.power_w for each in here]
            has_link = self.evidence.shows_link(sounding, self._robot.max_tx_power_w)
            self.evidence.weigh(sounding, call.answered, has_link)
        self._caller.end_call(call.place, call.answered, has_link)


def wait_until(sensors: SensorState, time_s: float) -> Routine:
    while sensors.now < time_s:
        yield time_s
