#!/usr/bin/env python3
"""Print a random inspection job whose results are due in time, and which is known to be feasible.

    make_courier.py SEED [--walks]

The radio reaches REACH_M from the station, and half of the POIs lie beyond. In the witness each
robot drives two or three petals a lap, and after each uploads all that it holds at a POI near the
station. The limits are 30% above what that gives, so one upload a lap is too few. With several
robots, only the first has a thermal camera. `--walks` prints the witness in place of the scenario.
"""

import math
import sys

import numpy as np
import yaml
from make_patrol import short_loop

REACH_M, NEAR_M, SPEED_MPS, VISIT_S, STOP_S, SLACK = 100.0, 35.0, 1.0, 10.0, 3.0, 1.3
# At full power the SNR is 15 dB at REACH_M, and over 28 dB within NEAR_M.
CHANNEL = {
    "gain_at_1m_db": -30,
    "path_loss_exponent": 3,
    "shadowing_db": 0.5,
    "decorrelation_m": 20,
    "multipath_db": 0.5,
}
RATES = [
    {"snr_db": 15, "bytes_per_s": 50_000},
    {"snr_db": 20, "bytes_per_s": 250_000},
    {"snr_db": 25, "bytes_per_s": 1_000_000},
]
ACTIONS = {"photo": {"bytes": 3_000_000}, "thermal": {"bytes": 600_000}}


def make(seed: int) -> tuple[dict, list[list[int]]]:
    rng = np.random.default_rng([seed, 7])
    robots, petals = int(rng.integers(1, 4)), int(rng.integers(2, 4))
    width = 2 * math.pi / max(robots * petals, 5)
    points, pois, walks, laps_s = [], [], [], []
    for robot in range(robots):
        loops = []
        for petal in range(petals):
            radii = [
                rng.uniform(15, NEAR_M),
                *rng.uniform(60, 90, 2),
                *rng.uniform(125, 220, int(rng.integers(3, 6))),
            ]
            angles = width * (robot * petals + petal + rng.uniform(0.1, 0.9, len(radii)))
            first = len(points)
            points += [
                (round(r * math.cos(a), 2), round(r * math.sin(a), 2))
                for r, a in zip(radii, angles, strict=False)
            ]
            pois += [
                {
                    "actions": ["photo", "thermal"]
                    if robot == 0 and rng.random() < 0.3
                    else ["photo"]
                }
                for _ in radii
            ]
            loops.append(short_loop(np.array(points), list(range(first, len(points)))))
        lap_s = 0.0
        for loop, following in zip(loops, loops[1:] + loops[:1], strict=False):
            # A petal begins after the upload at its own near POI, and ends with the next one's.
            stops = loop[1:] + following[:1]
            seconds = sum(
                math.dist(points[a], points[b]) / SPEED_MPS + STOP_S + VISIT_S
                for a, b in zip(loop, stops, strict=False)
            )
            seconds += (
                sum(ACTIONS[name]["bytes"] for i in stops for name in pois[i]["actions"])
                / RATES[-1]["bytes_per_s"]
            )
            lap_s += seconds
            for i in stops:
                pois[i]["max_delay_s"] = math.ceil(SLACK * seconds * rng.choice([1, 1, 2]))
        walks.append([i for loop in loops for i in loop])
        laps_s.append(lap_s)
    robot = {
        "max_speed_mps": SPEED_MPS,
        "service_rate": 1,
        "max_tx_power_w": 0.1,
        "moving_power_w": 60,
        "stopped_power_w": 35,
        "energy_per_metre_j": 40,
    }
    scenario = {
        "format": 1,
        "mode": "efficient",
        "timing": "driven",
        "max_period_s": math.ceil(SLACK * max(laps_s)),
        "link": {
            "station": [0, 0],
            "snr_threshold_db": 15,
            "noise_dbm": -85,
            "tx_duration_s": 0.2,
            "rates": RATES,
        },
        "channel": {"synthetic_samples": 400},
        "actions": ACTIONS,
        "robots": [
            {
                "name": f"r{k + 1}",
                **robot,
                "start": [3.0 * k, 5.0],
                **({"actions": ["photo"]} if k else {}),
            }
            for k in range(robots)
        ],
        "pois": [
            dict(name=f"p{i}", x=float(x), y=float(y), visit_s=VISIT_S, **poi)
            for i, ((x, y), poi) in enumerate(zip(points, pois, strict=False))
        ],
        "simulation": {"seed": seed, "channel": CHANNEL},
    }
    return scenario, walks


if __name__ == "__main__":

    class Plain(yaml.SafeDumper):
        def ignore_aliases(self, data):
            return True

    print(
        yaml.dump(
            make(int(sys.argv[1]))["--walks" in sys.argv],
            Dumper=Plain,
            sort_keys=False,
            default_flow_style=None,
            width=200,
        ),
        end="",
    )
