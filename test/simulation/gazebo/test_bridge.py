from xml.etree import ElementTree

from support.site import fleet_on

from dyncov_ros.scenario.scenario import Site
from dyncov_ros.simulation.gazebo.bridge import bridge_entries
from dyncov_ros.simulation.gazebo.world import world_sdf


def test_entries_join_the_ros_topics_to_those_of_the_world():
    scenario = fleet_on(Site())
    starts = {"slow": (0, 0, 0), "fast": (2, 0, 0)}
    world = ElementTree.fromstring(world_sdf(scenario, starts)).find("world")
    clock = f"/world/{world.get('name')}/clock"
    expected = [("/clock", clock, "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS")]
    for name in starts:
        model = world.find(f"model[@name='{name}']")
        drive = model.find("plugin[@name='gz::sim::systems::DiffDrive']")
        pose = model.findtext("plugin[@name='gz::sim::systems::OdometryPublisher']/odom_topic")
        twist = ("geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ")
        expected += [
            (f"/{name}/odom", pose, "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
            (f"/{name}/wheel_cmd_vel", drive.findtext("topic"), *twist),
        ]
        assert drive.findtext("odom_topic") not in (None, pose)

    keys = ("ros_topic_name", "gz_topic_name", "ros_type_name", "gz_type_name", "direction")
    assert bridge_entries(scenario) == [dict(zip(keys, row, strict=True)) for row in expected]
    assert len({row[1] for row in expected}) == len(expected)
