"""The planner node."""

from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker

from dyncov_ros.nodes.agent_node import AgentNode
from dyncov_ros.nodes.convert import codec_of
from dyncov_ros.nodes.markers import occupancy_grid
from dyncov_ros.nodes.topics import LATCHED
from dyncov_ros.protocol.messages import Pose
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.simulation.simulation import read_first_plan
from dyncov_ros.srv import RemovePoi, SetPoi
from dyncov_ros.station.planner import Planner


class PlannerNode(AgentNode[Planner]):
    def __init__(self) -> None:
        super().__init__("planner", persistent=True)
        travel = travel_on(self.scenario.site)
        if walls := travel.occupancy:
            origin = Pose(*walls.origin, walls.yaw)
            picture = occupancy_grid(self.header(), walls.cells, walls.resolution_m, origin)
            self.create_publisher(OccupancyGrid, "site_map", LATCHED).publish(picture)
        path = self.parameter("plan", "", "A plan to start from, unless there is saved state.")
        planner = Planner(
            self.scenario,
            travel,
            read_first_plan(path, self.scenario) if path else None,
            self.epoch,
            self.simulated,
        )
        self.host(planner, "planner")
        poi_of, done = codec_of(Poi).from_ros, f"replanning; watch {self.fleet_prefix}/plan"
        self.serve(Trigger, "replan", lambda _: planner.request_replan(), done)
        self.serve(SetPoi, "set_poi", lambda request: planner.set_poi(poi_of(request.poi)), done)
        self.serve(RemovePoi, "remove_poi", lambda request: planner.remove_poi(request.name), done)

    def markers(self) -> list[Marker]:
        return self.draw.cycles(self.agent.issued) if self.agent.issued else []

    def interrupt(self) -> None:
        self.agent.cancel.set()
        super().interrupt()
