#!/usr/bin/env python3
"""Print a random round-the-clock job for robots with batteries, which is known to be feasible.

    make_duty.py SEED [--trouble]

The witness is plain: each robot has a loop through a dock, and takes back there what the loop used.
The tightest limits are 30% above its lap. Chargers are slow or quick, shared or one for each robot,
and there is no spare. With `--trouble` one thing goes wrong for a while; limits may then break, but
every robot that has not itself broken down can stay above its reserve.
"""

import math
import sys

import numpy as np
import yaml
from make_patrol import sectors, short_loop

# Side for one robot in m, speed in m/s, moving and stopped power in W, J per metre, visit in s,
# the charger's power over the draw, and the laps that a battery lasts.
KINDS = {
    "office": (22, 0.3, 9, 7, 4, 10, (1.0, 2.0), (12, 30)),
    "plant": (70, 1.0, 200, 110, 100, 25, (1.2, 3.0), (6, 20)),
    "warehouse": (45, 1.2, 60, 35, 40, 5, (3.0, 8.0), (25, 70)),
    "drones": (500, 9.0, 190, 200, 1, 15, (0.6, 1.5), (2.0, 4.0)),
}
STOP_S, SLACK, RESERVE = 3.0, 1.3, 0.2


def trouble(rng: np.random.Generator, scenario: dict, lap_s: float) -> dict:
    robots, docks = scenario["robots"], scenario["docks"]
    standing_s = min(r["battery_wh"] * 3600 * (1 - RESERVE) / r["stopped_power_w"] for r in robots)
    from_s = round(lap_s * rng.uniform(3, 10))
    robot, dock = (
        str(rng.choice([r["name"] for r in robots])),
        str(rng.choice([d["name"] for d in docks])),
    )
    choices = [
        {"outages": [{"from_s": from_s, "until_s": from_s + round(5 * lap_s)}]},
        {"weak_batteries": [{"robot": robot, "drain_factor": 1.2}]},
        {
            "dock_faults": [
                {
                    "dock": dock,
                    "fault": str(rng.choice(["dead", "blocked", "taken"])),
                    "from_s": from_s,
                    "until_s": from_s + round(0.2 * standing_s),
                }
            ]
        },
    ]
    if len(docks) == len(robots) > 1:
        choices.append({"breakdowns": [{"robot": robot, "from_s": from_s}]})
    return choices[rng.integers(len(choices))]


def make(seed: int, troubled: bool = False) -> dict:
    rng = np.random.default_rng([seed, 6])
    kind = list(KINDS)[seed % len(KINDS)]
    side, speed, moving, stopped, per_metre, visit_s, charger, endurance = KINDS[kind]
    count = int(rng.integers(1, 5))
    points = rng.uniform(0, side * count**0.5, (int(rng.integers(5, 11)) * count, 2)).round(2)
    parts = sectors(points, np.arange(len(points)), count)
    shared = kind == "warehouse" and count > 1
    homes = (
        [points.mean(axis=0)] * count
        if shared
        else [points[part].mean(axis=0) + rng.uniform(-0.4, 0.4, 2) * side for part in parts]
    )
    busy_s, used_j = [], []
    for home, part in zip(homes, parts, strict=False):
        places = np.vstack([home, points[part]])
        loop = places[short_loop(places, list(range(len(places))))]
        metres = float(np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).sum())
        driving_s = metres / speed + STOP_S * len(places)
        busy_s.append(driving_s + visit_s * len(part))
        used_j.append(moving * driving_s + per_metre * metres + stopped * visit_s * len(part))
    charging_w = round(
        max(j / s for j, s in zip(used_j, busy_s, strict=False))
        * rng.uniform(*charger)
        * (count if shared else 1) ** 0.5,
        1,
    )
    laps_s = [s + j / charging_w for s, j in zip(busy_s, used_j, strict=False)]
    if shared:
        laps_s = [max(*laps_s, sum(j / charging_w + 4 * STOP_S for j in used_j))] * count
    limits = {
        int(i): math.ceil(SLACK * lap_s * rng.choice([1, 1, 2, 4]))
        for lap_s, part in zip(laps_s, parts, strict=False)
        for i in part
    }
    mode = str(rng.choice(["intensive", "efficient"]))
    deaf = mode == "efficient" and kind != "drones" and rng.random() < 0.3
    robot = {
        "max_speed_mps": speed,
        "service_rate": 1,
        "max_tx_power_w": 0.1,
        "moving_power_w": moving,
        "stopped_power_w": stopped,
        "energy_per_metre_j": per_metre,
        "battery_wh": round(max(used_j) * rng.uniform(*endurance) / 3600 / (1 - RESERVE), 1),
    }
    scenario = {
        "format": 1,
        "mode": mode,
        "timing": "driven",
        "charging": "every_lap" if kind == "drones" else "as_needed",
        "allow_idle_robots": bool(rng.random() < 0.5),
        "link": {"station": [0, 0], "snr_threshold_db": 15, "noise_dbm": -85, "tx_duration_s": 0.2},
        "docks": [
            {
                "name": f"d{k + 1}",
                "x": round(float(x), 2),
                "y": round(float(y), 2),
                "charging_power_w": charging_w,
                "gain_db": -120 if deaf and k == 0 else -65,
            }
            for k, (x, y) in enumerate(homes[:1] if shared else homes)
        ],
        "robots": [
            {
                "name": f"r{k + 1}",
                **robot,
                "start": [round(float(x) + 1.5 * (k + 1) * shared, 2), round(float(y), 2)],
            }
            for k, (x, y) in enumerate(homes)
        ],
        "pois": [
            {
                "name": f"p{i}",
                "x": float(x),
                "y": float(y),
                "gain_db": -70,
                "visit_s": visit_s,
                "max_revisit_s": limits[i],
            }
            for i, (x, y) in enumerate(points)
        ],
    }
    return scenario | ({"simulation": trouble(rng, scenario, max(laps_s))} if troubled else {})


if __name__ == "__main__":
    print(
        yaml.safe_dump(
            make(int(sys.argv[1]), "--trouble" in sys.argv),
            sort_keys=False,
            default_flow_style=None,
            width=200,
        ),
        end="",
    )
