"""The charge as estimated, beside the truth, under the mishaps that users of robots report."""

import math
import random

import pytest
from support.mission import robot

from dyncov_ros.protocol.messages import Battery
from dyncov_ros.robot.battery import Gauge, GaugeState

CAPACITY_J, DRIVING_W, STANDING_W, DOCK_W = 360e3, 80.0, 30.0, 360.0


class Rig:
    """A battery that is read once a second. `driver` says what it makes of the truth."""

    def __init__(self, driver=None, charge=1.0, drain=1.0):
        self.gauge = Gauge(robot(battery_wh=CAPACITY_J / 3600), GaugeState())
        self.driver = driver or (lambda rig: Battery(rig.charge, rig.docked))
        self.charge, self.drain = charge, drain
        self.now, self.worst, self.moving, self.docked = 0, 0.0, False, False

    def work(self, seconds):
        self.docked = False
        for _ in range(seconds):
            self.moving = self.now % 40 < 28
            spent_j = DRIVING_W if self.moving else STANDING_W
            self._tick(-self.drain * spent_j, spent_j)

    def dock(self, seconds, gives_w=DOCK_W, ceiling=1.0):
        self.moving, self.docked = False, True
        for _ in range(seconds):
            self._tick(min(gives_w, (ceiling - self.charge) * CAPACITY_J), STANDING_W)

    def _tick(self, gained_j, spent_j):
        self.now, self.charge = self.now + 1, self.charge + gained_j / CAPACITY_J
        self.gauge.advance(self.now, spent_j, DOCK_W * self.docked, self.moving)
        self.gauge.read(self.driver(self))
        if self.now > 120:
            self.worst = max(self.worst, abs(self.gauge.charge - self.charge))


def test_without_a_reading_the_energy_model_counts():
    rig = Rig(lambda _: Battery(math.nan))
    rig.work(2000)
    rig.dock(100)
    assert rig.worst < 1e-3
    assert not (rig.gauge.unsupplied or rig.gauge.full)


def test_the_drain_is_learnt_from_whole_percents():
    rig = Rig(lambda rig: Battery(math.floor(100 * rig.charge) / 100), drain=1.5)
    rig.work(2500)
    assert rig.gauge.drain == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_sag_noise_and_glitches_mislead_neither_the_charge_nor_the_drain(seed):
    rng = random.Random(seed)
    sag, lift, noise = rng.uniform(0, 0.12), rng.uniform(0, 0.12), rng.uniform(0, 0.02)

    def driver(rig):
        if rig.now % 431 < 3:
            return Battery(rng.choice([0.0, 0.196, 1.0]), rig.docked)
        share = rig.charge - sag * rig.moving + lift * rig.docked + rng.gauss(0, noise)
        return Battery(min(max(share, 0.0), 1.0), rig.docked)

    rig = Rig(driver, charge=0.9)
    for _ in range(2):
        rig.work(2700)
        rig.dock(300)
        assert not (rig.gauge.unsupplied or rig.gauge.full)
        rig.dock(300)
    assert rig.worst < 0.05
    assert rig.gauge.drain == pytest.approx(1, abs=0.06)


def test_a_battery_that_is_swapped_is_believed_within_a_minute():
    rig = Rig(charge=0.4)
    rig.work(100)
    rig.charge = 1.0
    rig.work(60)
    assert rig.gauge.charge == pytest.approx(rig.charge, abs=0.01)
    assert rig.gauge.drain == 1


@pytest.mark.parametrize("charge", [0.4, 0.9])
@pytest.mark.parametrize("status", [True, None, False])
def test_a_dock_that_gives_nothing_is_found_out_whatever_the_status(status, charge):
    rig = Rig(lambda rig: Battery(rig.charge, status if rig.docked else False), charge)
    rig.work(60)
    rig.dock(600, gives_w=-STANDING_W)
    assert rig.gauge.unsupplied
    assert rig.worst < 0.04


@pytest.mark.parametrize("status", [(True, False), (None, False), (False, True)])
def test_a_charger_that_stops_at_ninety_has_filled_the_battery(status):
    def driver(rig):
        return Battery(rig.charge, *status if rig.charge > 0.8999 else (rig.docked,))

    rig = Rig(driver, charge=0.6)
    rig.work(60)
    for _ in range(150):
        rig.dock(10, ceiling=0.9)
        assert not rig.gauge.unsupplied
    assert rig.gauge.full
