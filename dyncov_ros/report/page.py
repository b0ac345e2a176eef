"""The mission report: one HTML file that needs nothing else."""

from jinja2 import Template

from dyncov_ros.mission.record import MissionRecord
from dyncov_ros.site.travel import Travel

_PAGE = """<!doctype html><meta charset="utf-8"><title>Mission report</title>
<h1>Mission report</h1><p>Bounded: {{ record.bounded }}</p>
{% for robot in record.robots.values() %}<p>{{ robot.name }}: {{ robot.laps | length }} laps
{% endfor %}"""


def render_report(record: MissionRecord, travel: Travel) -> str:
    """The same record always gives the same text."""
    return Template(_PAGE, autoescape=True).render(record=record)
