"""Dispatches and closures, through the services of a fleet of real nodes."""

import pytest
from support.ros import require_ros, write_scenario

require_ros()

from geometry_msgs.msg import Point
from visualization_msgs.msg import MarkerArray

from dyncov_ros import msg, srv
from dyncov_ros.nodes.topics import LATCHED, LOGGED

pytestmark = [pytest.mark.ros, pytest.mark.field]


def test_a_robot_is_dispatched_and_a_poi_is_shut_in_and_opened(rig, tmp_path):
    nodes, observer = rig(write_scenario(tmp_path, side_m=4.0), lockstep=False, speed=5.0)
    events = observer.listen(msg.Event, "/r1/event", LOGGED)
    overviews = observer.listen(msg.Overview, "/overview", LATCHED)
    drawn = observer.listen(MarkerArray, "/markers")
    nodes.start(*(name for name in nodes.specs if name != "recorder"))

    def arrivals():
        return [event.place for event in events if event.event == "arrive"]

    def dispatch(name, x):
        return observer.call(srv.Dispatch, "/dispatch", name=name, at_point=True, x=x, y=2.0)

    nodes.wait_for(lambda: len(arrivals()) > 1, "patrol")
    answer = dispatch("alarm", 2.0)
    assert (answer.success, "r1" in answer.message) == (True, True)
    nodes.wait_for(lambda: "alarm" in arrivals(), "arrival at the alarm")
    assert dispatch("mistake", -30.0).success
    assert observer.call(srv.Cancel, "/cancel", name="mistake").success
    assert not observer.call(srv.Cancel, "/cancel", name="unknown").success

    around_p2 = [Point(x=x, y=y) for x, y in ((3.0, 3.0), (5.0, 3.0), (5.0, 5.0), (3.0, 5.0))]
    assert not observer.call(srv.Close, "/close", name="spill", polygon=around_p2[:2]).success
    assert observer.call(srv.Close, "/close", name="spill", polygon=around_p2).success
    nodes.wait_for(
        lambda: [poi.name for poi in overviews[-1].pois if poi.closed] == ["p2"], "closing"
    )
    # The robot hears of it at its next stop.
    heard = len(arrivals()) + 2
    nodes.wait_for(lambda: len(arrivals()) >= heard + 4, "lap round the closure")
    assert set(arrivals()[heard:]) == {"p0", "p1", "p3"}
    assert any(marker.text == "spill" for array in drawn[:] for marker in array.markers)

    assert observer.call(srv.Open, "/open", name="spill").success
    nodes.wait_for(lambda: "p2" in arrivals()[heard:], "visit after the opening")
    assert (arrivals().count("alarm"), arrivals().count("mistake")) == (1, 0)
