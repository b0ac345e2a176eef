"""Figures 3 and 4: three robots on a known channel."""

from dataclasses import replace

from benchmarks.paper.drawing import BLUE, RED, legend_below, panels, show_backlog, show_plan
from benchmarks.paper.missions import Mission
from benchmarks.paper.setting import LINK, MODES, layout
from dyncov_ros.planning.costing import plan_from_tours, tours_of
from dyncov_ros.planning.problem import build_problem

_PERIODS = 5


def run(effort, seed):
    scenario = layout(seed).known
    missions = {mode: Mission.run(replace(scenario, mode=mode), _PERIODS) for mode in MODES}
    silent = {s.poi for c in missions["efficient"].plan.robots for s in c.stops if not s.tx_power_w}
    shown = next(poi for poi in scenario.pois if poi.name in silent)

    plans, maps = panels("Figure 3: three robots on a known channel", 2, (4.8, 5.6))
    backlogs, plots = panels(f"Figure 4: the backlog of POI {shown.name}", 2, sharey=True)
    measured = {"layouts_drawn": layout(seed).draws}
    for (mode, mission), on_map, plot in zip(missions.items(), maps, plots, strict=True):
        show_plan(on_map, f"{mode}: {mission.plan.objective_j:.1f} J", scenario, mission.plan)
        show_backlog(plot, mission.at_station(shown), "known at the station", BLUE)
        show_backlog(plot, mission.at_poi(shown), "at the POI", RED, "--")
        plot.set_title(mode)
        legend_below(plot, ncols=2)
        measured[mode] = _figures_of(mission)

    gains_db = {poi.name: poi.gain_db for poi in scenario.pois}
    efficient = missions["efficient"].plan
    measured["efficient_sends_at_best_gain"] = all(
        max(cycle.stops, key=lambda stop: gains_db[stop.poi]).tx_power_w > 0
        for cycle in efficient.robots
    )
    problem = build_problem(scenario)
    borrowed = plan_from_tours(problem, tours_of(problem, efficient))
    measured["efficient_cycles_in_intensive_mode_j"] = [cycle.energy_j for cycle in borrowed.robots]
    return {"figure_03": plans, "figure_04": backlogs}, measured


def _figures_of(mission):
    cycles = mission.plan.robots
    return {
        "status": mission.plan.status,
        "pois": [len(cycle.stops) for cycle in cycles],
        "period_s": [cycle.period_s for cycle in cycles],
        "energy_j": [cycle.energy_j for cycle in cycles],
        "tx_energy_j": LINK.tx_duration_s * sum(s.tx_power_w for c in cycles for s in c.stops),
        "bounded_pois": sum(poi.bounded is True for poi in mission.record.pois.values()),
    }
