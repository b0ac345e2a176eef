"""What a mission leaves behind: its files, its report of one HTML page, and its closing lines."""

import base64
import hashlib
import os
from collections import Counter
from importlib.resources import files
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from dyncov_ros.files import write_atomically, write_json
from dyncov_ros.planning.plan_file import write_plan
from dyncov_ros.report import findings, palette, scene, wording
from dyncov_ros.report.chart import SIDE
from dyncov_ros.report.gallery import Gallery
from dyncov_ros.report.mission_charts import (
    BacklogCharts,
    RobotRow,
    charge_charts,
    delay_charts,
    energy_axis,
    revisit_charts,
    robot_rows,
)
from dyncov_ros.report.replay import Replans, replay_data
from dyncov_ros.report.site_map import SiteMap
from dyncov_ros.report.story import Story, sentence
from dyncov_ros.site.travel import Travel
from dyncov_ros.station.record import MissionRecord
from dyncov_ros.station.verdict import TOLERANCE
from dyncov_ros.version import __version__
from dyncov_ros.wording import counted, duration

_PACKAGE = "dyncov_ros.report"


def render_report(record: MissionRecord, travel: Travel, results_href: str = "results") -> str:
    """The same record always gives the same text. `results_href` leads to the results' files."""
    site, backlog, rows = (
        SiteMap.of_mission(record, travel),
        BacklogCharts(record),
        robot_rows(record),
    )
    script, script_hash = inline_script(_PACKAGE, "replay.js")
    page = environment().get_template("page.html")
    return page.render(
        record=record,
        revisits=revisit_charts(record),
        gallery=_gallery(record, results_href),
        story=Story(record),
        delays=delay_charts(record),
        charges=charge_charts(record),
        site=site,
        backlog=backlog,
        rows=rows,
        energy=energy_axis(rows),
        replans=Replans(record),
        replay=replay_data(record, site.frame, backlog),
        tolerance=f"{TOLERANCE:.0%}",
        script=script,
        script_hash=script_hash,
    )


def _gallery(record: MissionRecord, href: str) -> Gallery:
    # A simulation only counts most results' bytes, and has nothing to show of those.
    shown = [
        seen for seen in record.observations if seen.file or seen.text or seen.value is not None
    ]
    actions = record.scenario.actions
    return Gallery.embedded(shown, actions, record.clock, record.duration_s, record.results, href)


def inline_script(package: str, *names: str) -> tuple[str, str]:
    """A page's script, after what all pages share, and the hash by which its policy allows it."""
    sources = [files(_PACKAGE) / "templates" / "site.js"]
    sources += [files(package) / "templates" / name for name in names]
    script = "".join(source.read_text(encoding="utf-8") for source in sources)
    return script, base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def environment(*packages: str) -> Environment:
    """The report's templates, and those of other packages that build on them."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in (*packages, _PACKAGE)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters.update(
        sentence=sentence,
        counted=counted,
        duration=duration,
        figure=wording.figure,
        label=scene.label,
    )
    environment.globals.update(
        version=__version__,
        side=SIDE,
        palette=palette,
        findings=findings,
        change=wording.change,
        StopKind=scene.StopKind,
    )
    return environment


def write_results(folder: Path, record: MissionRecord, travel: Travel) -> None:
    """Write the first plan, the last plan, the summary and the report."""
    write_plan(record.plans[0].plan, folder / "plan.json")
    write_plan((record.last_plan or record.plans[0]).plan, folder / "last_plan.json")
    write_report(folder, record, travel)


def write_report(folder: Path, record: MissionRecord, travel: Travel) -> None:
    write_json(folder / "summary.json", record.summary())
    href = os.path.relpath(record.results.resolve(), folder.resolve()) if record.results else ""
    write_atomically(folder / "report.html", render_report(record, travel, href))


def closing_lines(record: MissionRecord, folder: Path) -> str:
    robots = record.robots.values()
    attempts = sum(robot.first_attempts for robot in robots)
    delivered = sum(robot.first_delivered for robot in robots)
    lines = [_robot_line(row) for row in robot_rows(record)]
    if attempts:
        _, promised = findings.expected_delivery(record)
        share = f"{delivered} of {attempts} ({delivered / attempts:.1%})"
        lines.append(f"delivered at the first attempt: {share}, against {promised}")
    lines += filter(None, [findings.closest_approach(record)])
    worst = max(record.current_pois, key=lambda poi: poi.revisits.worst_s)
    lines += [
        f"idleness: {duration(record.mean_idleness_s)} on average, "
        f"{duration(record.worst_idleness_s)} at worst",
        *(
            f"{finding.title.lower()}: {finding.value}. {finding.detail}"
            for finding in (findings.results(record), findings.readings(record))
            if finding
        ),
        *_incident_lines(record),
        *record.notes,
        f"{duration(record.duration_s)}, {counted(record.plan_count, 'plan')}; "
        f"the longest wait for a visit was {duration(worst.revisits.worst_s)}, at {worst.name}",
        f"report: {folder / 'report.html'}",
        str(record.verdict),
    ]
    return "\n".join(lines)


def _incident_lines(record: MissionRecord) -> list[str]:
    kinds = Counter(incident.kind for incident in record.incidents)
    return [f"incidents: {', '.join(f'{n} {kind}' for kind, n in kinds.items())}"] * bool(kinds)


def _robot_line(row: RobotRow) -> str:
    robot = row.record
    if row.period_s is None:
        return f"{robot.name}: no full lap"
    charging = f"; {duration(row.charging_s)} of it for charging" * (row.charging_s > 0)
    lowest = "" if robot.lowest_charge is None else f", lowest charge {robot.lowest_charge:.0%}"
    return (
        f"{robot.name}: {counted(len(robot.laps), 'lap')}, on average {duration(row.period_s)} "
        f"(planned {duration(row.planned_period_s)}{charging}) "
        f"and {row.energy_j:.6g} J (planned {row.planned_energy_j:.6g}){lowest}"
    )
