"""What the launch files share."""

import atexit
import contextlib
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    OpaqueFunction,
    SetEnvironmentVariable,
    Shutdown,
    UnsetEnvironmentVariable,
)
from launch_ros.actions import Node

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.nodes.fleet import (
    Deployment,
    default_state_dir,
    rviz_layout,
    simulated_topics,
)
from dyncov_ros.nodes.isolation import simulation_environment
from dyncov_ros.nodes.processes import RESPAWN_DELAY_S, NodeSpec
from dyncov_ros.scenario.scenario import Scenario
from launch import Action, LaunchContext, LaunchDescription

_Value = TypeVar("_Value", bool, int, float, str)
_BOOLEANS = {"true": True, "false": False}


class Arguments:
    """The launch arguments, with their types."""

    def __init__(self, context: LaunchContext) -> None:
        self._values = context.launch_configurations

    def __contains__(self, name: str) -> bool:
        return bool(self._values.get(name))

    def read(self, name: str, kind: type[_Value]) -> _Value:
        text = self._values[name]
        try:
            value: Any = _BOOLEANS[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "a whole number"}.get(kind, "a number")
            raise InputError(f"{name}:={text}: must be {wanted}") from None
        return kind(value)

    def path(self, name: str) -> Path:
        return Path(self._values[name]).expanduser()

    def optional_path(self, name: str) -> Path | None:
        return self.path(name) if name in self else None

    def namespace(self) -> str:
        return self.read("namespace", str).strip("/")

    def scenario_path(self) -> Path:
        """The file named, or else the example of that name, such as `paper`."""
        path = self.path("scenario")
        example = share("config", f"{path}.yaml")
        return example if not path.exists() and example.exists() else path


def share(*parts: str) -> Path:
    return Path(get_package_share_path("dyncov_ros"), *parts)


def argument(name: str, default: str | None, description: str) -> Action:
    return DeclareLaunchArgument(name, default_value=default, description=description)


NAMESPACE = argument("namespace", "", "Puts the whole fleet in this namespace, on every machine.")
KEY = argument("key", "", "A file of 32 bytes or more, which the station and the robots all hold.")
STATION_ARGUMENTS = (
    NAMESPACE,
    argument("plan", "", "Start from this plan, which dyncov plan wrote."),
    argument("web", "", "Serve the live page on this port."),
    argument("web_address", Deployment.web_address, "Where the live page listens."),
    argument("rviz", "false", "Show the fleet in RViz."),
)
SIMULATION_ARGUMENTS = (
    argument("hours", "", "Mission time, in place of periods."),
    argument("strict", "false", "Fail unless the verdict is kept."),
    argument("output", "out", "Folder for plan.json, summary.json, events.csv and report.html."),
    *STATION_ARGUMENTS,
)


def describe(
    declared: Sequence[Action], build: Callable[[Arguments], list[Action]]
) -> LaunchDescription:
    """A launch whose actions `build` makes, once the arguments' values are known."""
    actions = OpaqueFunction(function=lambda context: build(Arguments(context)))
    return LaunchDescription([*declared, actions])


def station_deployment(arguments: Arguments, **settings: Any) -> Deployment:
    """What STATION_ARGUMENTS say."""
    return Deployment(
        namespace=arguments.namespace(),
        plan=arguments.optional_path("plan"),
        web=arguments.read("web", int) if "web" in arguments else None,
        web_address=arguments.read("web_address", str),
        **settings,
    )


def simulated_deployment(arguments: Arguments, **settings: Any) -> Deployment:
    """What SIMULATION_ARGUMENTS and `periods` say."""
    hours = arguments.read("hours", float) if "hours" in arguments else 0.0
    return station_deployment(
        arguments,
        periods=0 if hours else arguments.read("periods", int),
        hours=hours,
        strict=arguments.read("strict", bool),
        output=arguments.path("output"),
        **settings,
    )


def isolate(scenario: Scenario, deployment: Deployment) -> list[Action]:
    """Keep what is started after these actions apart from every other mission."""
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    topics = simulated_topics(scenario, deployment)
    wanted = stack.enter_context(simulation_environment(topics, default_domain=0))
    changed = {name: value for name, value in wanted.items() if value != os.environ.get(name)}
    return [
        *(UnsetEnvironmentVariable(name) for name in os.environ if name not in wanted),
        *(SetEnvironmentVariable(name, value) for name, value in changed.items()),
    ]


def state_dir(arguments: Arguments) -> Path:
    if "state_dir" in arguments:
        return arguments.path("state_dir")
    return default_state_dir(arguments.scenario_path())


def end_launch(name: str, may_finish: bool = False) -> Callable[[Any, LaunchContext], Any]:
    """For `on_exit`. The launch fails, unless the process `may_finish` and has done so."""

    def on_exit(event: Any, context: LaunchContext) -> Action | None:
        if context.is_shutdown:
            return None
        if may_finish and not event.returncode:
            return Shutdown(reason=f"{name} has finished")
        # An exception is the only thing that gives launch an exit status other than 0.
        raise DyncovError(f"{name} has ended with status {event.returncode}")

    return on_exit


def node(spec: NodeSpec) -> Action:
    respawning = {"respawn": True, "respawn_delay": RESPAWN_DELAY_S}
    ending = {"on_exit": end_launch(spec.name, may_finish=spec.role == "finishes")}
    return Node(
        package="dyncov_ros",
        executable=spec.executable,
        namespace=spec.namespace or None,
        parameters=[dict(spec.parameters)],
        remappings=list(spec.remappings.items()),
        additional_env=dict(spec.environment),
        output="screen",
        # The recorder writes its report on the way out.
        sigterm_timeout="30",
        **(respawning if spec.role == "respawns" else ending),
    )


def require_package(name: str) -> None:
    """Launch would find out only after it has started other nodes, and leave those running."""
    try:
        get_package_share_path(name)
    except PackageNotFoundError:
        advice = f"install ros-$ROS_DISTRO-{name.replace('_', '-')}"
        raise DyncovError(f"{name} is missing: {advice}") from None


def rviz(arguments: Arguments, scenario: Scenario, deployment: Deployment) -> list[Action]:
    if not arguments.read("rviz", bool):
        return []
    require_package("rviz2")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=deployment.namespace or None,
            arguments=["-d", str(rviz_layout(scenario))],
            parameters=[{"use_sim_time": deployment.on_sim_time}],
        )
    ]
