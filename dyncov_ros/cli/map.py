"""`dyncov map`: predict the channel and the TX power that it needs."""

import argparse
import csv
import io
from pathlib import Path

import numpy as np

from dyncov_ros.arrays import Floats
from dyncov_ros.channel.review import describe, describe_coverage, warn_of_unsurveyed_pois
from dyncov_ros.cli.arguments import figure_file, output_file
from dyncov_ros.errors import InputError
from dyncov_ros.files import write_atomically
from dyncov_ros.readers.channel import channel_map_of
from dyncov_ros.readers.poi_file import read_points
from dyncov_ros.readers.scenario_file import load_scenario
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.events_file import spreadsheet_text

_COLUMNS = ("x", "y", "mean_gain_db", "sigma_db", "safe_gain_db", "tx_power_w")
_MOST_PRINTED_ROWS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, help="the scenario file")
    parser.add_argument(
        "--at", type=Path, metavar="POINTS.csv", help="where to predict (default: at the POIs)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=output_file,
        metavar="OUT.csv",
        help=f"write {', '.join(_COLUMNS)} and, where there are several, station",
    )
    parser.add_argument(
        "--plot",
        type=figure_file,
        metavar="FILE",
        help="draw the mean, the uncertainty and the needed power, as .png, .svg or .pdf",
    )


def run(arguments: argparse.Namespace) -> None:
    scenario = load_scenario(arguments.scenario)
    _check_targets(arguments, scenario)
    if arguments.at:
        points = read_points(arguments.at, scenario)
        names = [str(number + 1) for number in range(len(points))]
    else:
        points = np.array([poi.position for poi in scenario.pois])
        names = [poi.name for poi in scenario.pois]
    channel = channel_map_of(scenario)
    warn_of_unsurveyed_pois(channel, scenario)
    gain = channel.predict(points)
    power_w = scenario.link.needed_power_w(gain.safe_gain_db)
    table = np.column_stack([points, gain.mean_gain_db, gain.sigma_db, gain.safe_gain_db, power_w])
    stations = scenario.link.stations
    serving = [stations[index].name for index in gain.station] if len(stations) > 1 else None
    if arguments.output:
        write_atomically(arguments.output, _csv(table, serving))
    if arguments.plot:
        from dyncov_ros.report.channel_figure import save_channel_figure

        save_channel_figure(arguments.plot, scenario, channel)
    print(describe(channel, scenario))
    if not arguments.output and (arguments.at or not arguments.plot):
        print(f"\n{_listing(names, table, serving)}")
    if coverage := describe_coverage(channel, scenario):
        print(f"\n{coverage}")


def _check_targets(arguments: argparse.Namespace, scenario: Scenario) -> None:
    """Refuse, before the fit, to write a file that is one of the inputs."""
    inputs = (arguments.scenario, arguments.at, scenario.channel and scenario.channel.survey)
    taken = {path.resolve() for path in inputs if path}
    for target in filter(None, (arguments.output, arguments.plot)):
        if target.resolve() in taken:
            raise InputError(f"{target}: this command already uses that file; name another")
        taken.add(target.resolve())


def _csv(table: Floats, stations: list[str] | None) -> str:
    row = "{!r},{!r},{:.10g},{:.10g},{:.10g},{:.10g}".format
    lines = [",".join(_COLUMNS), *(row(*values) for values in table.tolist())]
    if stations is not None:
        cells = {name: _cell(name) for name in ("station", *stations)}
        lines = [
            f"{line},{cells[name]}"
            for line, name in zip(lines, ("station", *stations), strict=True)
        ]
    return "\n".join(lines) + "\n"


def _cell(name: str) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow([spreadsheet_text(name)])
    return text.getvalue()


def _listing(names: list[str], table: Floats, stations: list[str] | None) -> str:
    names, hidden = names[:_MOST_PRINTED_ROWS], len(names) - _MOST_PRINTED_ROWS
    width = max(map(len, names), default=0)
    lines = [" " * width + "".join(f"{column:>14}" for column in _COLUMNS)]
    for name, (*values, power_w) in zip(names, table, strict=False):
        numbers = "".join(f"{value:14.2f}" for value in values)
        lines.append(f"{name:<{width}}{numbers}{power_w:14.4g}")
    if stations is not None:
        lines = [
            f"{line}  {name}" for line, name in zip(lines, ["station", *stations], strict=False)
        ]
    if hidden > 0:
        lines.append(f"and {hidden:,} more; -o OUT.csv writes them all")
    return "\n".join(lines)
