"""Which nodes a scenario needs, and with what settings.

The launch files and the commands `run`, `station` and `robot` all start from here.
"""

import atexit
import math
import os
import re
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import yaml

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.hop.address import HostPort
from dyncov_ros.nodes.dds_profile import Reach, profile_environment, user_has_profile
from dyncov_ros.nodes.isolation import LOCAL_DISCOVERY
from dyncov_ros.nodes.processes import NodeSpec, Parameters, Role
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.readers.yaml_file import read_yaml
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import error_at, quoted, suggestion

# Fast DDS looks for 32 participants on localhost. Six are other nodes, and one is left spare.
_MOST_SIMULATED_ROBOTS = 25
_NAMESPACE = re.compile(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)
_TOKEN_VARIABLE = "DYNCOV_WEB_TOKEN"
_ALERTS = "DYNCOV_ALERTS"
NOUNS = {bool: "true or false", float: "a number", str: "text"}
_CAMERA_DISTANCE_PER_SIDE = 1.5


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """Where and how the fleet runs. `robot` holds parameters for every executor.

    With a `key`, reports cross by the hop, from robots that call `station` to a station that is to
    `listen` there. Without one, the fleet is one DDS domain.
    """

    world: Literal["kinematic", "gazebo", "hardware"] = "kinematic"
    namespace: str = ""
    lockstep: bool = True
    use_sim_time: bool = False
    speed: float | None = None
    periods: int = 0
    hours: float = 0.0
    strict: bool = False
    plan: Path | None = None
    output: Path = Path("out")
    state_dir: Path | None = None
    web: int | None = None
    web_address: str = "127.0.0.1"
    open_browser: bool = False
    alerts: Path | None = None
    results_gb: float | None = None
    survey: Path | None = None
    robot: Parameters = field(default_factory=dict)
    listen: str = ""
    station: str = ""
    key: Path | None = None

    def __post_init__(self) -> None:
        if not _NAMESPACE.fullmatch(self.namespace):
            cause = "must be letters, digits and _, with no digit first"
            raise InputError(f"namespace: {cause}, not {quoted(self.namespace)}")
        if not 0 <= (self.web or 0) < 2**16:
            raise InputError(f"web: must be a port up to 65535, not {self.web}")
        for name in ("hours", "periods", "speed"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise InputError(f"{name}: must be 0 or more, not {getattr(self, name)}")
        if self.results_gb is not None and not self.results_gb > 0:
            raise InputError(f"results_gb: must be above 0, not {self.results_gb}")
        for name in ("listen", "station"):
            if address := getattr(self, name):
                HostPort.parse(name, address)
                if not self.key:
                    raise InputError(f"{name}: needs key, a file that station and robots all hold")
        if self.key and not (self.listen or self.station):
            raise InputError("key: needs listen at the station, or station on a robot")

    @property
    def on_sim_time(self) -> bool:
        return self.use_sim_time or self.world != "hardware"


def check_files(path: Path, plan: Path | None = None) -> Scenario:
    """Read the scenario and the files that it names, so that no node has to report a bad one."""
    # Imported here, so that the launch on a robot holds neither SciPy nor the solver.
    from dyncov_ros.readers.survey_file import read_survey
    from dyncov_ros.simulation.simulation import read_first_plan

    scenario = load_scenario(path)
    read_survey(scenario)
    travel_on(scenario.site).distances(scenario.pois)
    if plan:
        read_first_plan(plan, scenario)
    return scenario


def fleet_nodes(path: Path, scenario: Scenario, deployment: Deployment) -> list[NodeSpec]:
    """All nodes of the scenario at `path`. With `survey`, the robots sweep and do not patrol."""
    simulated = deployment.world != "hardware"
    if simulated and len(scenario.robots) > _MOST_SIMULATED_ROBOTS:
        raise InputError(
            f"{path}: robots: DDS finds the nodes of at most {_MOST_SIMULATED_ROBOTS} robots on "
            f"one machine, not {len(scenario.robots)}; dyncov simulate has no such limit"
        )
    common: Parameters = {
        "scenario": _absolute(path),
        "lockstep": deployment.lockstep and deployment.world == "kinematic",
        "use_sim_time": deployment.on_sim_time,
    }
    if deployment.world == "gazebo" and not deployment.state_dir:
        # Photos wait there on their way to the station.
        deployment = replace(deployment, state_dir=scratch_folder())
    nodes = [*_station_nodes(common, deployment)]
    for robot in scenario.robots:
        nodes += _robot_nodes(common, deployment, robot.name)
    if simulated:
        nodes += _simulation_nodes(common, deployment)
    else:
        nodes = _linked([*nodes, *_hop_nodes(common, deployment, scenario)], deployment, scenario)
    return [replace(node, fleet=deployment.namespace) for node in nodes]


def station_side(path: Path, deployment: Deployment) -> tuple[Scenario, list[NodeSpec]]:
    """The scenario and the nodes of a real station, once all that they will read is checked."""
    from dyncov_ros.station.alert_receivers import read_receivers

    scenario = check_files(path, deployment.plan)
    read_receivers(deployment.alerts)
    _check_key(deployment)
    if deployment.listen:
        HostPort.parse("listen", deployment.listen).listen().close()
    return scenario, [spec for spec in fleet_nodes(path, scenario, deployment) if not spec.robot]


def robot_side(path: Path, robot: str, deployment: Deployment) -> list[NodeSpec]:
    """The nodes of one real robot."""
    scenario = load_scenario(path)
    # A bad map is reported here, once, and not by a node that is started again and again.
    travel_on(scenario.site)
    names = [known.name for known in scenario.robots]
    if robot not in names:
        raise InputError(f"robot {quoted(robot)}: {path} has only {', '.join(names)}")
    _check_key(deployment)
    return [spec for spec in fleet_nodes(path, scenario, deployment) if spec.robot == robot]


def default_state_dir(path: Path) -> Path:
    """A folder of this scenario's own, since two files may have the same name."""
    scenario = path.resolve()
    name = f"{scenario.stem}-{zlib.crc32(bytes(scenario)):08x}"
    return Path(os.environ.get("ROS_HOME") or Path.home() / ".ros", "dyncov_ros", name)


def simulated_topics(scenario: Scenario, deployment: Deployment) -> list[str]:
    """What a simulation publishes, and a real base or another simulator would too."""
    prefix = f"/{deployment.namespace}".rstrip("/")
    return ["/clock", *(prefix + Address(Topic.POSE, robot.name).path for robot in scenario.robots)]


def scratch_folder() -> Path:
    """A folder that lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="dyncov_"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _station_nodes(common: Parameters, deployment: Deployment) -> Iterator[NodeSpec]:
    role: Role = "respawns" if deployment.world == "hardware" else "essential"
    persistent = {**common, "state_dir": _absolute(deployment.state_dir)}
    serving = deployment.web is not None
    alerting = deployment.alerts or (deployment.world == "hardware" and os.environ.get(_ALERTS))
    # The page links to a report of the mission so far, which needs an event log.
    record = {
        "record_dir": _absolute(deployment.state_dir or (scratch_folder() if serving else None))
    }
    if deployment.world != "hardware":
        record["results_dir"] = _absolute(results_folder(deployment.output))
    yield NodeSpec("channel_mapper", persistent, role)
    yield NodeSpec("planner", {**persistent, "plan": _absolute(deployment.plan)}, role)
    bound = {"results_gb": deployment.results_gb} if deployment.results_gb else {}
    yield NodeSpec("station", {**persistent, **record, **bound}, role)
    if serving or alerting:
        server: Parameters = {"port": deployment.web or 0, "address": deployment.web_address}
        # Chosen here, so that an open page outlives a restart of the node.
        token = {_TOKEN_VARIABLE: os.environ.get(_TOKEN_VARIABLE) or secrets.token_urlsafe(24)}
        parameters = {**common, "lockstep": False, **record, **server}
        parameters |= {"page": serving, "open_browser": deployment.open_browser}
        parameters["alerts"] = _absolute(deployment.alerts)
        yield NodeSpec("web", parameters, "respawns", environment=token)


def _simulation_nodes(common: Parameters, deployment: Deployment) -> Iterator[NodeSpec]:
    watched = deployment.web is not None
    speed = float(watched) if deployment.speed is None else deployment.speed
    motion: Parameters = {"motion": deployment.world, "speed": speed}
    if deployment.world == "gazebo":
        motion = {**motion, "state_dir": _absolute(deployment.state_dir)}
    yield NodeSpec("simulator", {**common, **motion, "use_sim_time": deployment.world == "gazebo"})
    results: Parameters = {
        "periods": deployment.periods,
        "hours": deployment.hours,
        "strict": deployment.strict,
        "output": str(deployment.output),
    }
    yield NodeSpec("recorder", {**common, **results}, "finishes")


def _robot_nodes(common: Parameters, deployment: Deployment, robot: str) -> Iterator[NodeSpec]:
    radio = "topic" if deployment.world == "hardware" else "simulated"
    own = {**common, "radio": radio, **deployment.robot}
    role: Role = "essential" if deployment.world == "kinematic" else "respawns"
    # Nav2 moves tf into each robot's namespace.
    base = str(own.get("base_namespace", ""))
    prefix = base and f"/{base.strip('/')}/".replace("//", "/")
    tf = {f"/{topic}": prefix + topic for topic in ("tf", "tf_static")}
    if deployment.survey:
        parameters = {**own, "output": _absolute(deployment.survey)}
        yield NodeSpec("surveyor", parameters, "finishes", robot=robot, remappings=tf)
    else:
        parameters = {**own, "state_dir": _absolute(deployment.state_dir)}
        if deployment.world == "gazebo":
            parameters["camera"] = True
        yield NodeSpec("executor", parameters, role, robot=robot, remappings=tf)
    if own["radio"] == "iw":
        yield NodeSpec("iw_radio", {**own, "surveying": bool(deployment.survey)}, role, robot=robot)


def _hop_nodes(
    common: Parameters, deployment: Deployment, scenario: Scenario
) -> Iterator[NodeSpec]:
    """In one DDS domain they carry only files, so a patrol that makes none needs no such node."""
    if deployment.survey or not (deployment.key or scenario.has_results):
        return
    files = {"state_dir": _absolute(deployment.state_dir), "key": _absolute(deployment.key)}
    shared = {**common, **files}
    yield NodeSpec("station_hop", {**shared, "listen": deployment.listen}, "respawns")
    calling = {**shared, "station": deployment.station}
    calling["use_sim_time"] = deployment.robot.get("use_sim_time", common["use_sim_time"])
    for robot in scenario.robots:
        yield NodeSpec("robot_hop", calling, "respawns", robot=robot.name)


def _linked(nodes: list[NodeSpec], deployment: Deployment, scenario: Scenario) -> list[NodeSpec]:
    """With the hop, DDS is kept off the radio. Without, it is set up to bear with one."""
    folder = scratch_folder()
    reach: Reach = "network" if deployment.key else "radio"
    # A best-effort picture must fit the receiver's buffer, and shared memory has the larger one.
    photographers = {
        f"{robot.name}/executor"
        for robot in scenario.robots
        if any(action.snapshot for action in scenario.actions_of(robot).values())
    }

    def environment(node: NodeSpec) -> dict[str, str]:
        # A robot's base may be another host, so only the station can be confined unasked.
        confined = LOCAL_DISCOVERY if deployment.key and not node.robot else {}
        if user_has_profile():
            return {**confined}
        return {**confined, **profile_environment(folder, reach, node.name in photographers)}

    return [replace(node, environment={**environment(node), **node.environment}) for node in nodes]


def _check_key(deployment: Deployment) -> None:
    if deployment.key:
        from dyncov_ros.hop.session import read_key

        read_key(deployment.key)


def _absolute(path: Path | None) -> str:
    return str(path.absolute()) if path else ""


def shared_file(name: str) -> Path:
    """A file of config/ or resource/, in a checkout or where pip or colcon has installed it."""
    package = Path(__file__).parents[1]
    for folder in (package.parent, *(prefix / "share/dyncov_ros" for prefix in package.parents)):
        if (folder / name).is_file():
            return folder / name
    raise DyncovError(f"{name} is missing beside {package}: install the package again")


def robot_defaults() -> Parameters:
    """Our robot.params.yaml, which also fixes each parameter's name and type."""
    document = yaml.safe_load(shared_file("config/robot.params.yaml").read_bytes())
    return dict(document["/**"]["ros__parameters"])


def read_overrides(path: Path, defaults: Parameters) -> Parameters:
    """A user's copy of that file."""
    root = read_yaml(path)
    every_node = root.get("/**")
    section = every_node and every_node.get("ros__parameters")
    if not section or not isinstance(section.value, dict):
        raise error_at(path, root.line, "expected '/**', with 'ros__parameters' inside it")
    values: dict[str, Any] = {}
    for name, node in section.value.items():
        if name not in defaults:
            cause = f"unknown parameter {quoted(name)}; {suggestion(name, defaults)}"
            raise error_at(path, node.line, cause)
        kind = type(defaults[name])
        values[name] = parse_scalar(kind, node.value) if isinstance(node.value, str) else None
        if values[name] is None:
            raise error_at(path, node.line, f"{name}: must be {NOUNS[kind]}")
    return values


def rviz_layout(scenario: Scenario) -> Path:
    """A copy of our RViz layout, with its camera on the scenario."""
    from dyncov_ros.channel.grid import Grid

    document = yaml.safe_load(shared_file("resource/dyncov.rviz").read_bytes())
    left, right, bottom, top = Grid.around(scenario).extent
    document["Visualization Manager"]["Views"]["Current"] |= {
        "Distance": _CAMERA_DISTANCE_PER_SIDE * max(right - left, top - bottom),
        "Focal Point": {"X": (left + right) / 2, "Y": (bottom + top) / 2, "Z": 0},
    }
    path = scratch_folder() / "dyncov.rviz"
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path
