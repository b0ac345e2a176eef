"""What happened, when and why: the time line at the head of the report, and its entries."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dyncov_ros.protocol.messages import Incident
from dyncov_ros.report.chart import Axis
from dyncov_ros.report.gallery import reading_text
from dyncov_ros.scenario.calendar import Interval
from dyncov_ros.station.record import MissionRecord
from dyncov_ros.station.result_history import Alert
from dyncov_ros.station.verdict import REVISIT_LIMITS, UNKNOWN_CAUSE, Breach, in_order
from dyncov_ros.wording import counted, duration, listed

Tone = Literal["good", "bad", "open", "plain"]

LIMIT_TITLES = {
    **dict.fromkeys(REVISIT_LIMITS, "Late visits"),
    "max_delay_s": "Late results",
    "max_backlog": "Overfull POIs",
    "storage_bytes": "Lost results",
    "energy_budget_j": "Energy over budget",
    "battery_reserve": "Battery below reserve",
    "backlog": "Growing backlogs",
    "unreachable": "Unreachable POIs",
    "link": "Lost contact",
}
# For each kind of incident, the name of its lane and the title of an entry.
_INCIDENT_WORDS = {
    "outage": ("Outages", "Outage"),
    "robot_lost": ("Robots lost", "{who} was lost"),
    "dock_fault": ("Dock faults", "The dock {who} failed"),
    "work_failed": ("Failed work", "Work failed at {who}"),
    "data_lost": ("Data lost", "Data was lost on {who}"),
    "command": ("Commands", "Command to {who}"),
}
_MOST_SHOWN = 12
_MOST_LISTED = 300
_LONGEST_LIST = 80
# Bars that are nearer than this, in percent of the time line, are drawn as one.
_LEAST_GAP = 0.3


@dataclass(frozen=True)
class Bar:
    """`left` and `width` are in percent."""

    left: float
    width: float
    from_s: float
    title: str


@dataclass(frozen=True)
class Lane:
    title: str
    tone: Tone
    bars: list[Bar]


@dataclass(frozen=True)
class Entry:
    """An incident with the breaches that it caused, breaches with no incident, or an alert.

    `lines` are pairs of a heading and a sentence. `weight` decides which entries show first.
    """

    from_s: float
    when: str
    length: str
    title: str
    tone: Tone
    lines: list[tuple[str, str]]
    weight: tuple[int, float]


class Story:
    """`shown` has the entries that matter most and `folded` the others, each in order of time."""

    def __init__(self, record: MissionRecord) -> None:
        self._record, self._end_s = record, record.duration_s
        self.time = Axis.of_time(record.duration_s, record.clock)
        self.time_off = self._bars(record.time_off)
        self.lanes = self._lanes()
        entries = sorted(self._entries(), key=lambda entry: entry.weight, reverse=True)
        self.shown, self.folded = (
            sorted(part, key=lambda entry: entry.from_s)
            for part in (entries[:_MOST_SHOWN], entries[_MOST_SHOWN:_MOST_LISTED])
        )
        self.unlisted = len(entries[_MOST_LISTED:]) + record.unlisted_incidents

    def _span(self, what: Incident | Breach | Alert) -> Interval:
        return what.from_s, self._end_s if what.until_s is None else what.until_s

    def _lanes(self) -> list[Lane]:
        record = self._record
        spans: dict[tuple[str, Tone], list[Interval]] = defaultdict(list)
        for incident in record.incidents:
            tone: Tone = "plain" if incident.kind == "command" else "open"
            spans[_words(incident)[0], tone].append(self._span(incident))
        for breach in record.verdict.occurrences:
            spans[LIMIT_TITLES[breach.limit], "bad"].append(self._span(breach))
        for alert in record.alerts:
            spans["Readings past alert", "bad"].append(self._span(alert))
        return [Lane(title, tone, self._bars(found)) for (title, tone), found in spans.items()]

    def _bars(self, spans: Iterable[Interval]) -> list[Bar]:
        joined: list[list[float]] = []
        for from_s, until_s in sorted(spans):
            if joined and from_s - joined[-1][1] < _LEAST_GAP / 100 * self._end_s:
                joined[-1][1] = max(joined[-1][1], until_s)
            else:
                joined.append([from_s, until_s])
        bars = []
        for from_s, until_s in joined:
            left, right = (min(max(self.time.percent(t), 0.0), 100.0) for t in (from_s, until_s))
            title = self._record.clock.span(from_s, until_s)
            bars.append(Bar(left, round(right - left, 2), max(from_s, 0.0), title))
        return bars

    def _entries(self) -> list[Entry]:
        record = self._record
        known = {_identity(incident): incident for incident in record.incidents}
        effects, alone = defaultdict(list), []
        for breach in record.verdict.occurrences:
            if breach.incident is None:
                alone.append(breach)
            else:
                # An incident that was over before the span may still have left its mark on it.
                known.setdefault(_identity(breach.incident), breach.incident)
                effects[_identity(breach.incident)].append(breach)
        runs = _runs(sorted(known.values(), key=lambda incident: incident.from_s))
        caused = [[breach for each in run for breach in effects[_identity(each)]] for run in runs]
        return [
            *map(self._of_incident, map(_as_one, runs), caused),
            *map(self._of_breaches, _episodes(alone)),
            *map(self._of_alert, record.alerts),
        ]

    def _entry(
        self, span: Interval, ongoing: bool, title: str, tone: Tone, lines: list[tuple[str, str]]
    ) -> Entry:
        from_s, until_s = span
        length = duration(until_s - from_s) if until_s > from_s else ""
        if ongoing:
            length = f"{length}, not over" if length else "not over"
        weight = (("plain", "open", "bad").index(tone), until_s - from_s)
        return Entry(from_s, self._record.clock.span(*span), length, title, tone, lines, weight)

    def _of_incident(self, incident: Incident, effects: Sequence[Breach]) -> Entry:
        who = incident.who or ("the fleet" if incident.kind == "command" else "the station")
        title = _words(incident)[1].format(who=who)
        if incident.kind == "outage":
            title = f"Outage: {incident.detail or 'no robot was heard'}"
        elif incident.detail:
            title += (
                f": {incident.detail}" if incident.kind == "command" else f" ({incident.detail})"
            )
        groups: dict[str, list[Breach]] = defaultdict(list)
        for breach in in_order(effects):
            probably = ", probably from this" * breach.cause.startswith("probably")
            groups[LIMIT_TITLES[breach.limit] + probably].append(breach)
        lines = [(heading, _summed_up(breaches)) for heading, breaches in groups.items()]
        tone: Tone = "bad" if effects else "plain" if incident.kind == "command" else "open"
        return self._entry(self._span(incident), incident.until_s is None, title, tone, lines)

    def _of_breaches(self, breaches: Sequence[Breach]) -> Entry:
        first = breaches[0]
        span = (first.from_s, max(breach.until_s for breach in breaches))
        cause = "Not known." if first.cause == UNKNOWN_CAUSE else sentence(first.cause)
        lines = [("", _summed_up(in_order(breaches))), ("Cause", cause)]
        return self._entry(span, False, LIMIT_TITLES[first.limit], "bad", lines)

    def _of_alert(self, alert: Alert) -> Entry:
        unit = self._record.scenario.actions[alert.action].unit
        way, side = ("rose", "above") if alert.worst > alert.level else ("fell", "below")
        worst, level = reading_text(alert.worst, unit), reading_text(alert.level, unit)
        text = f"It {way} to {worst}, and needs attention {side} {level}."
        title = f"Reading past its alert: {alert.action} at {alert.poi}"
        return self._entry(self._span(alert), alert.until_s is None, title, "bad", [("", text)])


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def _runs(incidents: Sequence[Incident]) -> list[list[Incident]]:
    """Each on its own, but for work that fails at several POIs at once, as with a broken camera."""
    runs: list[list[Incident]] = []
    failing: list[Incident] = []
    for incident in incidents:
        if incident.kind != "work_failed":
            runs.append([incident])
        elif any(each.until_s is None or each.until_s >= incident.from_s for each in failing):
            failing.append(incident)
        else:
            runs.append(failing := [incident])
    return runs


def _as_one(run: Sequence[Incident]) -> Incident:
    ends_s = [incident.until_s for incident in run if incident.until_s is not None]
    reasons = list(dict.fromkeys(incident.detail for incident in run))
    return replace(
        run[0],
        who=listed(list(dict.fromkeys(incident.who for incident in run))),
        until_s=max(ends_s) if len(ends_s) == len(run) else None,
        detail=reasons[0] + ", among other reasons" * (len(reasons) > 1),
    )


def _identity(incident: Incident) -> tuple[str, str, float]:
    return incident.kind, incident.who, incident.from_s


def _words(incident: Incident) -> tuple[str, str]:
    name = incident.kind.replace("_", " ").capitalize()
    return _INCIDENT_WORDS.get(incident.kind, (name, name + ": {who}"))


def _episodes(breaches: Sequence[Breach]) -> list[list[Breach]]:
    """Breaches in the order of time, in runs of one kind and cause that overlap or nearly do."""
    episodes: list[list[Breach]] = []
    latest: dict[tuple[str, str], tuple[list[Breach], float]] = {}
    for breach in breaches:
        key = (LIMIT_TITLES[breach.limit], breach.cause)
        episode, until_s = latest.get(key, ([], breach.until_s))
        if not episode or breach.from_s - until_s > breach.until_s - breach.from_s:
            episodes.append(episode := [])
        episode.append(breach)
        latest[key] = (episode, max(until_s, breach.until_s))
    return episodes


def _summed_up(worst_first: Sequence[Breach]) -> str:
    worst = max(worst_first, key=lambda breach: breach.excess)
    others = list(dict.fromkeys(b.who for b in worst_first if b.who != worst.who))
    if len(worst_first) == 1:
        return f"{worst}."
    names = listed(others) if len(listed(others)) <= _LONGEST_LIST else f"{len(others):,} more"
    also = f" Also {names}." if others else ""
    return f"The worst of {counted(len(worst_first), 'case')}: {worst}.{also}"
