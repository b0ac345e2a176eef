#!/usr/bin/env python3
"""Audit a mission's events.csv against its scenario, with none of the product's code.

    check_events.py SCENARIO.yaml events.csv

Reads only the plain form of a scenario: inline POIs, robots and docks, in metres.
Prints the mission's figures and exits 0, or lists what cannot have happened and exits 1.
"""

import csv
import json
import math
import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import yaml

NEAR_M, ROUNDING_WH = 0.5, 0.01


def check_robot(robot: dict, rows: list[dict], places: dict) -> list[str]:
    """Between two of its events, a robot keeps to its speed and pays for its way."""
    faults, dock = [], None
    for before, row in pairwise(rows):
        when = f"{robot['name']} at {row['time_s']:.0f} s"
        seconds = row["time_s"] - before["time_s"]
        metres = math.dist((before["x"], before["y"]), (row["x"], row["y"]))
        if seconds < 0 or metres > robot["max_speed_mps"] * seconds * 1.01 + 0.05:
            faults.append(f"{when}: {metres:.1f} m in {seconds:.1f} s")
        if row["event"] in ("arrive", "dock"):
            place = places.get(row["place"], row)
            if math.dist((row["x"], row["y"]), (place["x"], place["y"])) > NEAR_M:
                faults.append(f"{when}: is not at {row['place']}")
        if "battery_wh" not in robot:
            continue
        if before["event"] in ("dock", "undock"):
            dock = places[before["place"]] if before["event"] == "dock" else None
        least_w = min(
            robot["moving_power_w"],
            robot["stopped_power_w"],
            robot.get("resting_power_w", math.inf),
        )
        most_j = (
            seconds * (dock["charging_power_w"] if dock else -least_w)
            - metres * robot["energy_per_metre_j"]
        )
        if (
            row["battery_wh"] - before["battery_wh"]
            > most_j / 3600 + 0.02 * abs(most_j) / 3600 + ROUNDING_WH
        ):
            faults.append(f"{when}: the battery holds more than it can have kept")
        if not 0 <= row["battery_wh"] <= robot["battery_wh"] + ROUNDING_WH:
            faults.append(f"{when}: the battery is at {row['battery_wh']} Wh")
    return faults


def check_docks(docks: list[dict], rows: list[dict]) -> list[str]:
    slots, users, faults = {d["name"]: d.get("slots", 1) for d in docks}, defaultdict(set), []
    for row in sorted(rows, key=lambda r: (r["time_s"], r["event"] == "dock")):
        if row["event"] == "undock":
            users[row["place"]].discard(row["robot"])
        elif row["event"] == "dock":
            users[row["place"]].add(row["robot"])
            if len(users[row["place"]]) > slots[row["place"]]:
                faults.append(f"{row['place']} at {row['time_s']:.0f} s: more robots than slots")
    return faults


def lateness(scenario: dict, rows: list[dict], from_s: float) -> list[float]:
    """Each time between arrivals at a POI over its limit, and a wait that is overdue at the end."""
    end_s, arrivals, ratios = max(row["time_s"] for row in rows), defaultdict(list), []
    for row in rows:
        if row["event"] == "arrive" and row["time_s"] >= from_s:
            arrivals[row["place"]].append(row["time_s"])
    for poi in scenario["pois"]:
        limit = min(poi.get("max_revisit_s", math.inf), scenario.get("max_period_s", math.inf))
        times = sorted(arrivals[poi["name"]]) or [from_s]
        ratios += [(later - earlier) / limit for earlier, later in pairwise(times)]
        if end_s - times[-1] > limit:
            ratios.append((end_s - times[-1]) / limit)
    return ratios


def delays(scenario: dict, rows: list[dict]) -> tuple[list[float], list[str]]:
    """Each delay of a result over its limit, also of one overdue at the end, and the faults."""
    end_s, pois = max(row["time_s"] for row in rows), {poi["name"]: poi for poi in scenario["pois"]}
    actions, ratios, faults = scenario.get("actions", {}), [], []
    quickest = max(
        (rate["bytes_per_s"] for rate in scenario["link"].get("rates", [])), default=math.inf
    )
    for robot in scenario["robots"]:
        waiting = defaultdict(list)
        for row in (row for row in rows if row["robot"] == robot["name"] and row["place"] in pois):
            poi, when = pois[row["place"]], f"{robot['name']} at {row['time_s']:.0f} s"
            if row["event"] == "arrive":
                waiting[row["place"]].append(row["time_s"])
                if not set(poi.get("actions", [])) <= set(robot.get("actions", actions)):
                    faults.append(f"{when}: cannot do the work at {row['place']}")
            elif row["event"] in ("result", "fail") and not waiting[row["place"]]:
                faults.append(f"{when}: a result from {row['place']} with no visit")
            elif row["event"] == "fail":
                waiting[row["place"]].pop()
            elif row["event"] == "result":
                arrived_s = waiting[row["place"]].pop(0)
                upload_s = (
                    sum(actions[name].get("bytes", 0) for name in poi.get("actions", [])) / quickest
                )
                if row["time_s"] < arrived_s + 0.95 * upload_s:
                    faults.append(
                        f"{when}: the result from {row['place']} came faster than the radio allows"
                    )
                ratios.append(
                    (row["time_s"] - arrived_s)
                    / poi.get("max_delay_s", scenario.get("max_delay_s", math.inf))
                )
        for name, times in waiting.items():
            limit = pois[name].get("max_delay_s", scenario.get("max_delay_s", math.inf))
            ratios += [(end_s - time_s) / limit for time_s in times if end_s - time_s > limit]
    return ratios, faults


def check(scenario: dict, path: str, from_s: float = 0.0) -> tuple[dict, list[str]]:
    """Return the mission's figures, with revisits counted from `from_s`, and its faults."""
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        numbers = ("time_s", "x", "y", "battery_wh")
        rows = [
            row | {key: float(row[key] or "nan") for key in numbers} for row in csv.DictReader(file)
        ]
    docks = scenario.get("docks", [])
    places = {place["name"]: place for place in scenario["pois"] + docks}
    faults, charge = check_docks(docks, rows), []
    for robot in scenario["robots"]:
        own = [row for row in rows if row["robot"] == robot["name"]]
        faults += check_robot(robot, own, places)
        if "battery_wh" in robot:
            charge += [row["battery_wh"] / robot["battery_wh"] for row in own]
    ratios = lateness(scenario, rows, from_s) or [math.inf]
    figures = {
        "hours": max(row["time_s"] for row in rows) / 3600,
        "on_time": sum(ratio <= 1 + 1e-6 for ratio in ratios) / len(ratios),
        "worst_revisit_over_limit": max(ratios),
        "lowest_charge": min(charge, default=None),
        "dockings": sum(row["event"] == "dock" for row in rows),
    }
    if "actions" in scenario or any(
        "max_delay_s" in part for part in (scenario, *scenario["pois"])
    ):
        late, more = delays(scenario, rows)
        late, faults = late or [math.inf], faults + more
        figures |= {
            "results_on_time": sum(ratio <= 1 + 1e-6 for ratio in late) / len(late),
            "worst_delay_over_limit": max(late),
        }
    return figures, faults


if __name__ == "__main__":
    with Path(sys.argv[1]).open() as scenario_file:
        found, problems = check(yaml.safe_load(scenario_file), sys.argv[2])
    print("\n".join(problems[:20]) or json.dumps(found, indent=1))
    sys.exit(bool(problems))
