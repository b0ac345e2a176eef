"""`dyncov robot`: the nodes of robot.launch.py, without launch."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from dyncov_ros.cli.arguments import output_file
from dyncov_ros.cli.service import add_service_arguments, deployment_of, serve
from dyncov_ros.nodes.fleet import NOUNS, read_overrides, robot_defaults, robot_side
from dyncov_ros.readers.scalars import parse_scalar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_service_arguments(parser)
    parser.add_argument("--robot", required=True, metavar="NAME", help="its name in the scenario")
    parser.add_argument(
        "--station",
        default="",
        metavar="HOST:PORT",
        help="where the station listens (default: one DDS domain)",
    )
    parser.add_argument(
        "--survey",
        type=output_file,
        metavar="FILE.csv",
        help="drive a sweep and write this file, instead of patrolling",
    )
    parser.add_argument(
        "--params-file", type=Path, metavar="FILE", help="your own copy of robot.params.yaml"
    )
    group = parser.add_argument_group("parameters", "robot.params.yaml explains each")
    for name, default in robot_defaults().items():
        flag: dict[str, Any] = {"nargs": "?", "const": True} if isinstance(default, bool) else {}
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=partial(_parsed, type(default)),
            metavar="X",
            help=f"(default: {default!r})",
            **flag,
        )


def run(arguments: argparse.Namespace) -> int:
    defaults = robot_defaults()
    from_file = read_overrides(arguments.params_file, defaults) if arguments.params_file else {}
    flags = {name: value for name in defaults if (value := getattr(arguments, name)) is not None}
    deployment = deployment_of(
        arguments,
        station=arguments.station,
        survey=arguments.survey,
        robot={**defaults, **from_file, **flags},
    )
    nodes = robot_side(arguments.scenario, arguments.robot, deployment)
    return serve(arguments.robot, deployment, nodes)


def _parsed(kind: type, text: str) -> Any:
    if (value := text if kind is str else parse_scalar(kind, text)) is None:
        raise argparse.ArgumentTypeError(f"must be {NOUNS[kind]}, not {text}")
    return value
