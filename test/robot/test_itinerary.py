import pytest
from support.mission import robot

from dyncov_ros.planning.plan import Stop
from dyncov_ros.protocol.messages import Orders, Task
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.robot.itinerary import Itinerary
from dyncov_ros.site.travel import Travel

PERIOD_S = 100.0


def late_service_s(load, limit_s):
    """The dwell of a robot that finds both its POIs long overdue, with a large backlog."""
    dwell_s = load / 2 * PERIOD_S
    tasks = tuple(
        Task(
            Stop(poi=name, x=x, y=0.0, dwell_s=dwell_s, tx_power_w=0.0),
            growth_rate=load / 2,
            service_rate=1.0,
            backlog=1000.0,
            leg_s=PERIOD_S / 2 - dwell_s,
            age_s=1000.0,
            max_revisit_s=limit_s,
        )
        for name, x in [("gate", 0.0), ("pump", 10.0)]
    )
    itinerary = Itinerary()
    itinerary.timeline = Timeline(robot(), Travel())
    itinerary.adopt(Orders(period_s=PERIOD_S, tasks=tasks), 0.0, (0.0, 0.0), 0.0)
    return itinerary.service_end(0.0, 0.0, PERIOD_S)


@pytest.mark.parametrize("load", [0.1, 0.4, 0.8])
@pytest.mark.parametrize("limit_s", [101.0, 105.0, 150.0])
def test_arrears_shrink_in_laps_that_keep_the_limit(load, limit_s):
    serving_share = 2 * late_service_s(load, limit_s) / PERIOD_S
    steady_lap_s = (1 - load) * PERIOD_S / (1 - serving_share)
    assert serving_share > load
    assert steady_lap_s <= limit_s
