"""Scenarios for fleet sizing, and the paper's conditions written out on their own."""

import math

import numpy as np
import yaml

from dyncov_ros.scenario.channel_settings import ChannelParameters, ChannelSettings
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

LINK = {"station": (-80, 80, 0.5), "snr_threshold_db": 25, "noise_dbm": -60, "tx_duration_s": 20}
ROBOT = {
    "name": "r1",
    "max_speed_mps": 0.1,
    "service_rate": 200,
    "max_tx_power_w": 0.8,
    "moving_power_w": 1e-4,
    "stopped_power_w": 1e-4,
    "energy_per_metre_j": 0.1,
}
CORNERS = [(-100, -100), (100, 100), (-100, 100), (100, -100)]
MODELLED = ChannelSettings(parameters=ChannelParameters())


def robot(**changes):
    return Robot(**{**ROBOT, **changes})


def scenario(points=CORNERS, growth_rate=1.0, gains_db=None, **changes):
    """One robot on a square of 200 m. Without gains, the channel is the paper's model."""
    gains = [None] * len(points) if gains_db is None else map(float, gains_db)
    pois = tuple(
        Poi(name=f"p{index}", x=float(x), y=float(y), growth_rate=growth_rate, gain_db=gain)
        for index, ((x, y), gain) in enumerate(zip(points, gains, strict=True))
    )
    channel = MODELLED if gains_db is None else None
    keys = {"mode": "intensive", "link": Link(**LINK), "robots": (robot(),), "channel": channel}
    return Scenario(pois=pois, **{**keys, **changes})


def scenario_file(folder, points=CORNERS, growth_rate=1.0, robot=(), **changes):
    """A file in which every POI states a gain of -50 dB."""
    pois = [
        {"name": f"p{index}", "x": x, "y": y, "growth_rate": growth_rate, "gain_db": -50}
        for index, (x, y) in enumerate(points)
    ]
    link, robots = {**LINK, "station": list(LINK["station"])}, [{**ROBOT, **dict(robot)}]
    keys = {"format": 1, "mode": "intensive", "link": link, "robots": robots, "pois": pois}
    path = folder / "scenario.yaml"
    path.write_text(yaml.safe_dump({**keys, **changes}))
    return path


def path_gain_db(points):
    """The mean gain of the paper's model, for the station of LINK."""
    squared = ((points - np.array([-80, 80])) ** 2).sum(axis=-1) + 0.25
    return -5 - 10 * np.log10(squared)


def scanned_max_pois(job, zeta_m, tx_power_w):
    """The largest count that meets (27) or (35) as printed, found by trying each."""
    (one,), growth_rate = job.robots, job.pois[0].growth_rate
    counts = np.arange(1, math.ceil(one.service_rate / growth_rate))
    length_m = zeta_m * np.sqrt(counts)
    radio_j = job.link.tx_duration_s * tx_power_w * (counts if job.mode == "intensive" else 1)
    spare_j = one.energy_budget_j - radio_j - one.energy_per_metre_j * length_m
    longest_s = np.minimum(spare_j / one.moving_power_w, job.max_period_s)
    met = longest_s * (1 - counts * growth_rate / one.service_rate) >= length_m / one.max_speed_mps
    return int(counts[met].max(initial=0))
