"""Actions on real topics, services and action servers."""

import contextlib
import hashlib
import math
import queue
import sys
from types import SimpleNamespace

import pytest
from support.ros import DEADLINE_S, ROOT, Observer, environment_in, require_ros, wait_for

require_ros()

from geometry_msgs.msg import WrenchStamped
from PIL import Image as Picture
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image, LaserScan, Temperature
from std_msgs.msg import Bool, Header, String
from std_srvs.srv import Trigger

from dyncov_ros.errors import InputError
from dyncov_ros.hardware.readings import read_field
from dyncov_ros.nodes import processes, work_sources
from dyncov_ros.nodes.convert import stamp_of
from dyncov_ros.nodes.payload import Payload
from dyncov_ros.nodes.topics import LATCHED
from dyncov_ros.protocol.results import Finding, WorkGoal, outbox_folder
from dyncov_ros.scenario.action import Action

pytestmark = pytest.mark.ros
JPEG = b"\xff\xd8\xff"


@pytest.fixture
def bench(tmp_path):
    """`start(**action)` gives a payload that has this as its action `job`."""
    with processes.private_domain() as domain, contextlib.ExitStack() as stack:
        node, robot = (stack.enter_context(contextlib.closing(Observer(domain))).node for _ in "12")
        results = queue.Queue()
        node.state_dir, node.fleet_prefix, node.every = str(tmp_path), "", node.create_timer
        node.receive = lambda _, body: results.put(body)

        def start(name="job", **action):
            payload = Payload(node, "r1", "/base", {name: Action(**action)})
            payload.handle(WorkGoal(1, "gauge", name, "shot"))
            return payload

        def stream(topic, make, qos=10):
            publisher = robot.create_publisher(type(make()), topic, qos)
            robot.create_timer(0.02, lambda: publisher.publish(make()))
            return publisher

        def header(age_s=0.0):
            return Header(stamp=stamp_of(robot.get_clock().now().nanoseconds * 1e-9 - age_s))

        yield SimpleNamespace(
            **{"node": node, "robot": robot, "domain": domain, "results": results},
            **{"start": start, "stream": stream, "header": header},
            result=lambda: results.get(timeout=DEADLINE_S),
            outbox=outbox_folder(tmp_path, "r1"),
        )


def reason_on_cancel(bench, payload, words):
    """Withdraw the goal once its source has seen why it cannot go on."""
    wait_for(lambda: words in payload._sources["job"].lacking, words)
    payload.handle(WorkGoal(1, "gauge"))
    result = bench.result()
    assert (result.number, result.finding) == (1, None)
    return result.reason


def test_a_snapshot_is_taken_after_the_goal_and_the_camera_is_then_left_alone(bench):
    def frame():
        """It arrives 0.3 s after it was taken, and shows when that was."""
        header = bench.header(0.3)
        taken = f"{header.stamp.sec}.{header.stamp.nanosec:09}".encode()
        return CompressedImage(header=header, format="bgr8; jpeg compressed", data=JPEG + taken)

    camera = bench.stream("/base/camera", frame, qos_profile_sensor_data)
    asked_s = bench.node.get_clock().now().nanoseconds * 1e-9
    bench.start(snapshot="camera")
    parcel = bench.result().finding.parcel
    content = (bench.outbox / "shot.jpg").read_bytes()
    assert float(content.removeprefix(JPEG)) > asked_s
    assert (parcel.name, parcel.size_bytes) == ("shot.jpg", len(content))
    assert parcel.sha256 == hashlib.sha256(content).hexdigest()
    wait_for(lambda: not camera.get_subscription_count(), "end of the subscription")


def test_a_raw_picture_becomes_a_png(bench):
    pixels = bytes([0, 0, 255]) * (640 * 480)
    frame = Image(height=480, width=640, encoding="bgr8", step=1920, data=pixels)
    bench.stream("/elsewhere/raw", lambda: frame)
    bench.start(snapshot="/elsewhere/raw")
    with Picture.open(bench.outbox / bench.result().finding.parcel.name) as picture:
        assert (picture.format, picture.getcolors()) == ("PNG", [(640 * 480, (255, 0, 0))])


def test_a_latched_state_holds_but_a_latched_measurement_must_be_new(bench, monkeypatch):
    monkeypatch.setattr(work_sources, "_LATCHED_S", 0.1)
    bench.robot.create_publisher(Bool, "/base/door", LATCHED).publish(Bool(data=True))
    thermometer = bench.robot.create_publisher(Temperature, "/base/heat", LATCHED)
    thermometer.publish(Temperature(header=bench.header(60), temperature=20.0))
    bench.start(read="door")
    assert bench.result().finding == Finding("job", 1.0)

    payload = bench.start(read="heat", field="temperature")
    reason = reason_on_cancel(bench, payload, "old")
    assert reason.startswith("/base/heat: its latest stamp is 6")
    payload.handle(WorkGoal(2, "gauge", "job"))
    bench.robot.create_timer(
        0.1, lambda: thermometer.publish(Temperature(header=bench.header(), temperature=81.5))
    )
    assert bench.result().finding.value == 81.5


def test_a_reading_that_is_not_a_number_is_waited_out(bench):
    bench.stream("/base/heat", lambda: Temperature(temperature=math.nan))
    payload = bench.start(read="heat", field="temperature")
    assert reason_on_cancel(bench, payload, "nan") == "/base/heat: it reads nan"


def test_a_failure_names_its_topic(bench, monkeypatch):
    monkeypatch.setattr(work_sources, "_ABSENT_S", 0.0)
    bench.stream("/base/heat", Temperature)
    bench.stream("/base/raw", lambda: Image(encoding="nv21", data=b"1"))
    wait_for(lambda: all(map(bench.node.count_publishers, ("/base/heat", "/base/raw"))), "topics")
    for action, reason in [
        ({"snapshot": "camera"}, "/base/camera: there is no publisher"),
        ({"service": "brush"}, "/base/brush: there is no std_srvs/Trigger server"),
        ({"snapshot": "heat"}, "/base/heat: it carries sensor_msgs/msg/Temperature, which is not"),
        ({"snapshot": "raw"}, "/base/raw: cannot store the encoding 'nv21'"),
        ({"read": "heat"}, "/base/heat: the message has temperature and variance; name one"),
    ]:
        bench.start(**action)
        assert bench.result().reason.startswith(reason)
    assert not bench.outbox.exists()


def test_a_disk_that_takes_no_file_fails_the_work(bench):
    bench.outbox.parent.write_text("not a folder")
    bench.stream("/base/camera", lambda: CompressedImage(data=JPEG))
    bench.start(snapshot="camera")
    assert "shot.jpg: cannot write" in bench.result().reason


def test_files_need_a_state_folder(bench):
    bench.node.state_dir = ""
    with pytest.raises(InputError, match=r"action 'job' need a folder.*state_dir"):
        bench.start(snapshot="camera")


def test_a_trigger_is_called_once_for_each_goal(bench):
    answers = [(False, "the brush\nis stuck"), (True, "wiped")]

    def run(_, response):
        response.success, response.message = answers.pop(0)
        return response

    bench.robot.create_service(Trigger, "/base/brush/run", run)
    payload = bench.start(service="brush/run")
    assert bench.result().reason == "/base/brush/run: the brush is stuck"
    payload.handle(WorkGoal(2, "gauge", "job"))
    assert bench.result().finding == Finding("job", text="wiped")


def test_the_example_server_gives_a_reading_and_a_file(bench):
    command = [sys.executable, ROOT / "examples/work_server.py", "--ros-args", "-r", "__ns:=/r1"]
    server = processes.start(command, environment_in(bench.domain))
    try:
        wait_for(lambda: bench.node.count_publishers("/r1/payload/work/_action/status"), "server")
        bench.start("polish")
        assert bench.result().reason == "/r1/payload/work: cannot do polish"

        scan = LaserScan(angle_increment=0.5, range_max=9.0, ranges=[2.0, math.inf, 0.75])
        bench.stream("/r1/scan", lambda: scan)
        bench.start("sweep")
        finding = bench.result().finding
    finally:
        processes.stop([server])
    assert (finding.value, finding.text) == (0.75, "2 echoes at gauge")
    assert (bench.outbox / "shot.csv").read_text().split()[1:] == ["0.0000,2.000", "1.0000,0.750"]


@pytest.mark.parametrize(
    ("message", "path", "expected"),
    [
        (String(data="open"), None, "open"),
        (LaserScan(ranges=[1.0, 2.5]), "ranges[1]", 2.5),
        (WrenchStamped(), "wrench.force.z", 0.0),
        (LaserScan(ranges=[1.0]), "ranges[1]", "ranges has no item 1: its length is 1"),
        (LaserScan(), "ranges", "ranges is not one value; pick one in field, as in ranges[0]"),
        (Temperature(), "variance[0]", "variance is not a list"),
        (
            Temperature(),
            "varience",
            "the message has no field 'varience'; did you mean 'variance'?",
        ),
    ],
)
def test_a_field_is_read_or_explained(message, path, expected):
    try:
        found = read_field(message, path)
    except InputError as error:
        found = str(error)
    assert found == expected
