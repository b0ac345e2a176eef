"""A fleet that is restarted from its state with another scenario carries on."""

from dataclasses import replace

import pytest
from support.mission import TWO_SQUARES, Watched, robot, scenario

from dyncov_ros.protocol.agent import Topic
from dyncov_ros.scenario.action import Action
from dyncov_ros.scenario.poi import Dock

DOCK = Dock(name="old", x=10.0, y=-5.0, gain_db=-45.0, charging_power_w=30.0)
ROBOTS = tuple(
    robot(name, battery_wh=1.5, start=(x, -8.0)) for name, x in (("r1", 5.0), ("r2", 15.0))
)
BASE = replace(
    scenario(TWO_SQUARES[:6], timing="driven", docks=(DOCK,), actions={"photo": Action(bytes=1e3)}),
    robots=ROBOTS,
)
BASE = replace(BASE, pois=tuple(replace(poi, actions=("photo",)) for poi in BASE.pois))
CHANGES = {
    "a dock is renamed": {"docks": (replace(DOCK, name="new"),)},
    "the docks are gone": {
        "docks": (),
        "robots": tuple(replace(r, battery_wh=None) for r in ROBOTS),
    },
    "a robot is gone": {"robots": ROBOTS[:1]},
    "an action is gone": {"actions": {}, "pois": tuple(replace(p, actions=()) for p in BASE.pois)},
}


@pytest.fixture(scope="module", params=["as_needed", "every_lap"])
def before(request):
    simulation = Watched(replace(BASE, charging=request.param))
    while not any(e.status.activity == "charging" for e in simulation.executors.values()):
        simulation.run(until_s=simulation.now + 10)
    simulation.run(until_s=simulation.now + 5)
    return simulation, request.param


@pytest.mark.parametrize("change", CHANGES)
def test_every_poi_is_visited_again(before, change):
    old, charging = before
    changed = replace(BASE, charging=charging, **CHANGES[change])
    if not changed.docks:
        changed = replace(changed, charging="as_needed")
    starts = {name: old.world.pose_of(name, old.now).position for name in old.executors}
    robots = tuple(replace(each, start=starts[each.name]) for each in changed.robots)
    simulation = Watched(replace(changed, robots=robots))
    for name, agent in simulation._agents.items():
        agent.restore(old._agents[name].state())
    simulation._scheduler.now = old.now
    simulation.run(until_s=old.now + 900)
    visited = {visit.poi for visit in simulation.bodies(Topic.VISIT) if visit.reached}
    assert visited >= {poi.name for poi in BASE.pois}
    docked = {event.place for event in simulation.bodies(Topic.EVENT) if event.event == "dock"}
    assert docked == {dock.name for dock in changed.docks}
