"""Which nodes a scenario needs, and with what settings.

The launch files and `dyncov run` both start from here.
"""

import atexit
import math
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import yaml

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Address, Topic
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.readers.scalars import parse_scalar
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.readers.yaml_file import read_yaml
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.wording import error_at, quoted, suggestion

Parameters = Mapping[str, str | int | float | bool]
_Role = Literal["essential", "finishes", "respawns"]
# Fast DDS looks for 32 participants on localhost. Six are other nodes, and one is left spare.
_MOST_SIMULATED_ROBOTS = 25
_NAMESPACE = re.compile(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)
_TOKEN_VARIABLE = "DYNCOV_WEB_TOKEN"
_NOUNS = {bool: "true or false", float: "a number", str: "text"}
_CAMERA_DISTANCE_PER_SIDE = 1.5


@dataclass(frozen=True)
class NodeSpec:
    """`executable` is also the node's name.

    A node that `respawns` is started again when it ends. The end of any other ends the whole
    launch, and is a failure unless its `role` is that it `finishes`.
    """

    executable: str
    parameters: Parameters
    role: _Role = "essential"
    fleet: str = ""
    robot: str = ""
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Within the fleet, such as `planner` or `r1/executor`."""
        return f"{self.robot}/{self.executable}".lstrip("/")

    @property
    def namespace(self) -> str:
        return f"{self.fleet}/{self.robot}".strip("/")


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """Where and how the fleet runs. `robot` holds parameters for every executor."""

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
    survey: Path | None = None
    robot: Parameters = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not _NAMESPACE.fullmatch(self.namespace):
            cause = "must be letters, digits and _, with no digit first"
            raise InputError(f"namespace: {cause}, not {quoted(self.namespace)}")
        if not 0 <= (self.web or 0) < 2**16:
            raise InputError(f"web: must be a port up to 65535, not {self.web}")
        for name in ("hours", "periods", "speed"):
            if not 0 <= (getattr(self, name) or 0) < math.inf:
                raise InputError(f"{name}: must be 0 or more, not {getattr(self, name)}")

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
    nodes = [*_station_nodes(common, deployment)]
    if simulated:
        nodes += _simulation_nodes(common, deployment)
    for robot in scenario.robots:
        nodes += _robot_nodes(common, deployment, robot.name)
    return [replace(node, fleet=deployment.namespace) for node in nodes]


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
    role: _Role = "respawns" if deployment.world == "hardware" else "essential"
    persistent = {**common, "state_dir": _absolute(deployment.state_dir)}
    serving = deployment.web is not None
    # The page links to a report of the mission so far, which needs an event log.
    record = {
        "record_dir": _absolute(deployment.state_dir or (scratch_folder() if serving else None))
    }
    if deployment.world != "hardware":
        record["results_dir"] = _absolute(results_folder(deployment.output))
    yield NodeSpec("channel_mapper", persistent, role)
    yield NodeSpec("planner", {**persistent, "plan": _absolute(deployment.plan)}, role)
    yield NodeSpec("station", {**persistent, **record}, role)
    if deployment.web is not None:
        server: Parameters = {"port": deployment.web, "address": deployment.web_address}
        # Chosen here, so that an open page outlives a restart of the node.
        token = {_TOKEN_VARIABLE: os.environ.get(_TOKEN_VARIABLE) or secrets.token_urlsafe(24)}
        parameters = {**common, "lockstep": False, **record, **server}
        parameters["open_browser"] = deployment.open_browser
        yield NodeSpec("web", parameters, "respawns", environment=token)


def _simulation_nodes(common: Parameters, deployment: Deployment) -> Iterator[NodeSpec]:
    watched = deployment.web is not None
    speed = float(watched) if deployment.speed is None else deployment.speed
    motion: Parameters = {"motion": deployment.world, "speed": speed}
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
    role: _Role = "essential" if deployment.world == "kinematic" else "respawns"
    # Nav2 moves tf into each robot's namespace.
    base = str(own.get("base_namespace", ""))
    prefix = base and f"/{base.strip('/')}/".replace("//", "/")
    tf = {f"/{topic}": prefix + topic for topic in ("tf", "tf_static")}
    if deployment.survey:
        parameters = {**own, "output": _absolute(deployment.survey)}
        yield NodeSpec("surveyor", parameters, "finishes", robot=robot, remappings=tf)
    else:
        parameters = {**own, "state_dir": _absolute(deployment.state_dir)}
        yield NodeSpec("executor", parameters, role, robot=robot, remappings=tf)
    if own["radio"] == "iw":
        yield NodeSpec("iw_radio", {**own, "surveying": bool(deployment.survey)}, role, robot=robot)


def _absolute(path: Path | None) -> str:
    return str(path.absolute()) if path else ""


def read_defaults(path: Path) -> Parameters:
    """Our robot.params.yaml, which also fixes each parameter's name and type."""
    return dict(yaml.safe_load(path.read_bytes())["/**"]["ros__parameters"])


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
            raise error_at(path, node.line, f"{name}: must be {_NOUNS[kind]}")
    return values


def aimed_layout(layout: Path, scenario: Scenario) -> str:
    """The RViz layout, with its camera on the scenario."""
    from dyncov_ros.channel.grid import Grid

    document = yaml.safe_load(layout.read_bytes())
    left, right, bottom, top = Grid.around(scenario).extent
    document["Visualization Manager"]["Views"]["Current"] |= {
        "Distance": _CAMERA_DISTANCE_PER_SIDE * max(right - left, top - bottom),
        "Focal Point": {"X": (left + right) / 2, "Y": (bottom + top) / 2, "Z": 0},
    }
    return yaml.safe_dump(document, sort_keys=False)
