"""A whole fleet of nodes, on bases that dock as real ones do."""

import signal

import pytest
import yaml
from support.ros import require_ros, write_scenario

require_ros()

from support.docking_base import DOCK, HumbleDocking, TurtleBot4
from support.nav2 import nav2_interfaces

from dyncov_ros import msg, srv
from dyncov_ros.nodes.topics import LOGGED

pytestmark = [pytest.mark.ros, pytest.mark.field]
EXECUTOR = "r1/executor"


@pytest.fixture(scope="module")
def environment():
    with nav2_interfaces() as variables:
        yield variables


@pytest.mark.parametrize(
    ("kind", "docking", "starts_docked"),
    [(TurtleBot4, "create3", True), (HumbleDocking, "nav2", False)],
)
def test_a_robot_undocks_only_from_a_dock_and_a_restart_leaves_it_there(
    rig, tmp_path, environment, kind, docking, starts_docked
):
    path = write_scenario(tmp_path, docks=[DOCK])
    document = yaml.safe_load(path.read_text())
    document["robots"][0]["battery_wh"] = 200
    path.write_text(yaml.safe_dump(document))
    nodes, observer = rig(path, world="hardware", use_sim_time=True, robot={"docking": docking})
    visits = observer.listen(msg.Visit, "/r1/visit", LOGGED)
    statuses = observer.listen(msg.RobotStatus, "/r1/status", LOGGED)
    base = kind(observer.node, starts_docked, failing_undocks=1)
    nodes.start(**environment)
    nodes.wait_for(lambda: any(visit.reached for visit in visits), "visit")
    assert base.calls == ["undock"] * 2 * starts_docked

    def is_charging():
        return statuses and statuses[-1].activity == "charging"

    assert observer.call(srv.CommandFleet, "/dock_fleet").success
    nodes.wait_for(is_charging, "charging")
    calls = base.calls[:]
    nodes.end(EXECUTOR, signal.SIGKILL)
    statuses.clear()
    nodes.start(EXECUTOR, **environment)
    nodes.wait_for(is_charging, "charging after the restart")
    until_s = base.clock_s + 6
    nodes.wait_for(lambda: base.clock_s > until_s, "time on the dock")
    assert (base.docked, base.calls) == (True, calls)

    visits.clear()
    assert observer.call(srv.CommandFleet, "/resume_fleet").success
    nodes.wait_for(lambda: any(visit.reached for visit in visits), "visit after the dock")
    assert (base.calls.count("dock"), base.faults) == (1, [])
