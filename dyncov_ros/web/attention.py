"""What needs attention now, each with its cause and what to do."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from dyncov_ros.protocol.messages import Mode, RobotView
from dyncov_ros.report.gallery import alarm_text, reading_text
from dyncov_ros.web.situation import HELD, Situation, Standing
from dyncov_ros.wording import duration, listed

# What is over as soon as it is known stays for this long, so that someone sees it.
_LINGER_S = 300.0
# By the kind of an incident: its heading, and what to do.
_MISHAPS = {
    "work_failed": ("Work failed: {who}", "Check the robot's sensor or tool."),
    "data_lost": ("Results were lost: {who}", "Check the room on the disks, and the link."),
}
_LONGEST_TITLE = 48
_MOST_NAMED = 5
# By the first words of a robot's trouble.
_ADVICE = {
    "flat": "Bring it to a dock, and resume it once it has charged.",
    "low battery": "It makes for a dock by itself. See that one is free and works.",
    "cannot dock": "Clear the way to the dock, and check that the dock has power.",
    "cannot reach": "Clear the way, or move or remove the POI.",
    "stuck": "Look at it where it was last heard, and free it.",
    "overdue": "Look for it along its cycle, from where it was last heard. Check its radio.",
    "no link": "Check its radio and the access points along its cycle.",
}


@dataclass(frozen=True)
class Alert:
    """One thing about one robot, POI or dock, or with no `who` about the fleet.

    Level `bad` calls for action, and `open` is only worth knowing. `heading` has `{who}` where
    the name goes. Alerts that differ only in `who` and `detail` are shown as one.
    """

    kind: str
    who: str
    level: Literal["bad", "open"]
    heading: str
    cause: str
    advice: str
    detail: str = ""

    @property
    def id(self) -> str:
        """The same for as long as the trouble lasts, whatever its cause turns out to be."""
        return f"{self.kind}:{self.who}"

    @property
    def title(self) -> str:
        return _title(self.heading, [self.who])

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.cause, self.detail, self.advice]))


STATION_SILENT = Alert(
    "station_silent",
    "",
    "bad",
    "The station is not heard",
    "What is shown here may be out of date. Robots go on with their last orders.",
    "Check that the station's node runs. It takes up its saved state when restarted.",
)
PLANNER_SILENT = Alert(
    "planner_silent",
    "",
    "bad",
    "The planner is not heard",
    "The fleet keeps its plan, and nothing can change that plan.",
    "Check that its node runs.",
)
NO_PLAN = Alert("no_plan", "", "open", "No plan yet", "The planner is at work.", "Wait a little.")


def not_pushed(failure: str) -> Alert:
    advice = "Check the receiver and its address. Alerts are tried again for a while."
    return Alert("not_pushed", "", "bad", "Alerts do not get through", _sentence(failure), advice)


def alerts_in(situation: Situation) -> Iterator[Alert]:
    yield from _fleet_alerts(situation)
    yield from _robot_alerts(situation)
    yield from _reading_alerts(situation)
    yield from _poi_alerts(situation)
    yield from _mishap_alerts(situation)


def grouped(alerts: Iterable[Alert]) -> list[dict[str, object]]:
    """The page's cards, with those that call for action first."""
    groups: dict[tuple[str, ...], list[Alert]] = defaultdict(list)
    for alert in sorted(alerts, key=lambda alert: alert.level != "bad"):
        groups[alert.level, alert.heading, alert.cause, alert.advice].append(alert)
    return [
        {
            "level": level,
            "title": _title(heading, [alert.who for alert in group]),
            "cause": f"{cause} {group[0].detail}".strip(),
            "advice": advice,
            "ids": [alert.id for alert in group],
        }
        for (level, heading, cause, advice), group in groups.items()
    ]


def _title(heading: str, names: list[str]) -> str:
    # Not str.format: a heading may end in a user's names, with any braces.
    agreed = heading.replace("{who} is", "{who} are", 1) if names[1:] else heading
    lengths = accumulate(len(name) + 2 for name in names)
    count = min(max(sum(length <= _LONGEST_TITLE for length in lengths), 1), _MOST_NAMED)
    more = [f"{len(names) - count} more"] if names[count:] else []
    return agreed.replace("{who}", listed([*names[:count], *more]), 1)


def _fleet_alerts(situation: Situation) -> Iterator[Alert]:
    plan, views = situation.issued.plan, situation.views.values()
    if situation.in_hours and views and all(view.heard and view.mode in HELD for view in views):
        cause = "Every robot is held by a command, so no POI is visited."
        yield Alert("all_held", "", "bad", "No robot is at work", cause, "Resume a robot.")
    elif plan.status == "degraded" and not situation.scenario.mission.fixed_power:
        advice = "Bring robots back to work, remove POIs, or relax the limits."
        cause = _sentence(plan.notes[0].partition("; ")[0]) if plan.notes else ""
        yield Alert("degraded", "", "bad", "No plan keeps every limit", cause, advice)
    for dispatch in situation.overview.dispatches:
        if not dispatch.robot:
            advice = "Resume a robot, open the way there, or cancel the visit."
            yield Alert("no_robot", dispatch.name, "bad", "No robot can go to {who}", "", advice)
    for dock in situation.overview.docks_out_of_order:
        cause = "A robot could not charge there."
        yield Alert("dock_fault", dock, "bad", "Out of order: {who}", cause, _ADVICE["cannot dock"])


def _robot_alerts(situation: Situation) -> Iterator[Alert]:
    drained = {b.who: b for b in situation.breaches if b.limit == "battery_reserve"}
    for name, view in situation.views.items():
        heard = f"{name} has not been heard since the station started."
        if view.heard:
            age_s = situation.now - view.heard_s
            when = f"{duration(round(age_s))} ago" if age_s >= 1 else "just now"
            heard = f"{name} was last heard {when}, at ({view.x:.1f}, {view.y:.1f})."
        if name in drained:
            heading, detail = "{who} is below the reserve", f"{drained[name]}. {heard}"
            yield Alert("below_reserve", name, "bad", heading, "", _ADVICE["flat"], detail)
        if view.trouble:
            words = next(filter(view.trouble.startswith, _ADVICE), view.trouble)
            kind, advice = words.replace(" ", "_"), _ADVICE.get(words, _ADVICE["stuck"])
            yield Alert(kind, name, "bad", "{who}: " + view.trouble, "", advice, heard)
        if view.heard and view.mode in HELD:
            heading, cause = "{who} is " + HELD[view.mode], _effect_of_holding(situation, view)
            yield Alert("held", name, "open", heading, cause, "Resume when the way is clear.")


def _effect_of_holding(situation: Situation, view: RobotView) -> str:
    if view.mode is Mode.PAUSE:
        return "A paused robot keeps its POIs, so they wait."
    others = sum(map(situation.is_working, situation.views))
    if not others:
        return "No other robot is at work to take over."
    if situation.has_cycle(view.name):
        return "Its POIs wait for a new plan."
    return f"{others} of {len(situation.views)} robots {'go' if others > 1 else 'goes'} on."


def _poi_alerts(situation: Situation) -> Iterator[Alert]:
    for name, (standing, wait_s, limit_s) in situation.waits.items():
        if standing > Standing.DUE:
            return
        detail = ""
        if wait_s > limit_s:
            waited = duration(math.ceil(wait_s))
            detail = f"{name} has waited {waited}, where {duration(limit_s)} is allowed."
        if standing is Standing.BLOCKED:
            heading, cause = "Cannot be reached: {who}", "The last drives there failed."
            yield Alert("blocked", name, "bad", heading, cause, _ADVICE["cannot reach"], detail)
        elif standing is Standing.LATE:
            yield Alert("late", name, "bad", "Late: {who}", *_why_late(situation, name), detail)
        else:
            cause = "No visit has been reported in time, though one may have been made."
            advice = "The robot's next report will tell."
            yield Alert("no_news", name, "open", "No news of {who}", cause, advice, detail)


def _reading_alerts(situation: Situation) -> Iterator[Alert]:
    for (poi, action), seen in situation.news.alarming.items():
        latest = situation.news.latest.get((poi, action), seen)
        lasts = latest == seen and poi in situation.pois
        if seen.value is None or not (lasts or situation.now < seen.stored_s + _LINGER_S):
            continue
        alarm, when = (
            alarm_text(seen, situation.scenario.actions),
            situation.clock.at(seen.time_s // 1),
        )
        detail = f"{seen.robot} read {reading_text(seen.value, seen.unit)} at {when}."
        if latest != seen and latest.value is not None:
            detail += f" It has since read {reading_text(latest.value, latest.unit)}."
        heading, advice = "{who}: " + alarm, "Have it looked at."
        yield Alert("reading", f"{action} at {poi}", "bad", heading, "", advice, detail)


def _mishap_alerts(situation: Situation) -> Iterator[Alert]:
    for (kind, who), incident in situation.news.mishaps.items():
        # Nothing would end one at a place that is not visited again.
        lasts = incident.until_s is None and (who in situation.pois or who in situation.views)
        if kind in _MISHAPS and (lasts or situation.now < incident.from_s + _LINGER_S):
            heading, advice = _MISHAPS[kind]
            detail = incident.detail and _sentence(incident.detail)
            yield Alert(kind, who or "station", "bad", heading, "", advice, detail)


def _why_late(situation: Situation, poi: str) -> tuple[str, str]:
    """The cause, and what to do."""
    views = [situation.views[name] for name in situation.robots_of(poi) if name in situation.views]
    if not views:
        return "No robot has it in its cycle.", "Bring a robot back to work."
    for view in views:
        if view.trouble or not view.heard:
            return f"{view.name}: {view.trouble or 'not heard yet'}.", f"See to {view.name}."
        if view.mode in HELD:
            advice = "Resume it, or stop it to hand over." if view.mode is Mode.PAUSE else ""
            return f"{view.name} is {HELD[view.mode]}.", advice or "Resume it."
    handed = situation.handed_over.get(poi)
    if handed and handed.time_s > situation.now - situation.waits[poi].so_far_s:
        source = f" from {handed.earlier_robot}" if handed.earlier_robot else ""
        return f"{views[0].name} is taking over{source}.", "Wait for its first lap."
    if situation.issued.plan.status == "degraded":
        return "The working robots are too few.", "Add a robot, or relax the limit."
    return "The robot is behind its plan.", "If that lasts, look for what holds it up."


def _sentence(text: str) -> str:
    return text.rstrip(".") + "."
