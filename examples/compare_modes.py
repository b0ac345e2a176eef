"""Plan and simulate a scenario in both modes: python examples/compare_modes.py SCENARIO"""

import sys
from dataclasses import replace

import dyncov_ros

scenario = dyncov_ros.load(sys.argv[1])

prediction = dyncov_ros.predict(scenario, [(poi.x, poi.y) for poi in scenario.pois])
print(f"weakest link: {prediction.safe_gain_db.min():.1f} dB")

for mode in ("intensive", "efficient"):
    variant = replace(scenario, mode=mode)
    try:
        plan = dyncov_ros.solve(variant, time_limit_s=10)
    except dyncov_ros.InfeasibleError as error:
        print(f"{mode}: {error}")
        continue
    summary = dyncov_ros.simulate(variant, periods=2)
    measured_j = sum(robot["energy_j"][-1] for robot in summary["robots"] if robot["laps"])
    planned_j = sum(cycle.energy_j for cycle in plan.robots)
    print(f"{mode}: {plan.status}, {planned_j:.0f} J planned, {measured_j:.0f} J measured")
