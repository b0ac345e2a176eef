"""`dyncov report`: the verdict and the report of a real mission, also while it runs."""

import argparse
import gc
from pathlib import Path

from dyncov_ros.cli.mission_options import add_strict_argument, check_writable, exit_status
from dyncov_ros.protocol.agent import Topic
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.state_file import load_state
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.report.page import closing_lines, write_report
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.history import History
from dyncov_ros.station.mapper import Mapper


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the station's state_dir")
    forms = "8h for so long before the end, 22:00, 2030-01-31T22:00, or the station's seconds"
    parser.add_argument("--since", default="", metavar="WHEN", help=f"the span's start: {forms}")
    parser.add_argument("--until", default="", metavar="WHEN", help="the span's end")
    parser.add_argument(
        "--scenario", type=Path, metavar="FILE", help="the scenario, if it has moved since"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="OUT",
        help="folder for report.html, summary.json and the span's events.csv (default: DIR)",
    )
    add_strict_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    history = History(arguments.folder)
    output = arguments.output or arguments.folder
    check_writable(output)
    # The events.csv in the state folder is the station's own.
    events = None if output.resolve() == arguments.folder.resolve() else output / "events.csv"
    # A month is millions of small objects with no cycles, and looking for some takes seconds.
    gc.disable()
    try:
        record = history.record(arguments.since, arguments.until, arguments.scenario, events)
        record.forecast = _latest_forecast(record.scenario, arguments.folder)
        write_report(output, record, travel_on(record.scenario.site))
    finally:
        gc.enable()
    print(closing_lines(record, output))
    return exit_status(arguments, record.verdict)


def _latest_forecast(scenario: Scenario, folder: Path) -> Forecast | None:
    if scenario.channel is None:
        return None
    mapper = Mapper(scenario)
    clock = load_state(folder / "channel_mapper.json", mapper)
    sent = mapper.step(clock.latest_s)
    return next((body for (topic, _), body in sent if topic is Topic.CHANNEL_MAP), None)
