"""What /api/state says of each robot and POI."""

import math
from collections.abc import Mapping
from typing import Any

from dyncov_ros.protocol.activity import FOR_CHARGE, Activity
from dyncov_ros.protocol.messages import MODE_VERBS, Backlog, Cargo, DispatchView, Mode, RobotView
from dyncov_ros.report.scene import label
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.poi import Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.web.situation import HELD, Situation
from dyncov_ros.wording import counted, duration, size

_VERBS = {mode: verb for verb, mode in MODE_VERBS.items()}
# A report names the stop that the robot is at or will be at next, and the dock that it is on, is
# leaving or may use. Only the activity tells which. A robot sends as it leaves a stop.
_DOING: dict[str, str] = {
    Activity.DRIVING: "on its way to {place}",
    Activity.SENDING: "on its way to {place}",
    Activity.SERVING: "at {place}",
    Activity.SKIPPING: "giving up on {place}",
    Activity.RESTING: "waiting; its next stop is {place}",
    Activity.GOING_TO_DOCK: "on its way to {dock}",
    Activity.DOCKING: "docking at {dock}",
    Activity.WAITING_FOR_DOCK: "waiting for a place at {dock}",
    Activity.UNDOCKING: "leaving {dock}",
    Activity.OFF_HOURS: "off duty until the working hours",
    Activity.CHARGING: "charging at {dock}",
    Activity.SEEKING_LINK: "looking for the link",
    Activity.NO_POSE: "does not know where it is",
    Activity.NO_PLAN: "waiting for orders",
}


def doing(view: RobotView | None, labels: Mapping[str, str]) -> str:
    """What the robot was doing when it was last heard. `labels` shorten names of places."""
    if not (view and view.heard):
        return "not heard yet"
    if view.mode in HELD and not (view.mode is Mode.DOCK and view.activity in FOR_CHARGE):
        return HELD[view.mode]
    names = {"place": view.place or "a stop", "dock": view.dock or "a dock"}
    places = {key: labels.get(name, name) for key, name in names.items()}
    words = _DOING[view.activity].format(**places) if view.activity in _DOING else view.activity
    return f"{words}, until resumed" if view.mode is Mode.DOCK else words


def robot_row(robot: Robot, situation: Situation, labels: Mapping[str, str]) -> dict[str, Any]:
    view, cycle = situation.views.get(robot.name), situation.cycles.get(robot.name)
    known = view if view and view.heard else None
    charge = known.battery_wh / robot.battery_wh if known and robot.battery_wh else math.nan
    words = doing(view, labels)
    sent_to = [each.name for each in situation.overview.dispatches if each.robot == robot.name]
    if known and sent_to and known.place not in sent_to and known.mode is Mode.RUN:
        # It may not have heard yet, or may have turned off since.
        words = f"sent to {label(sent_to[0])}"
    gave_up = view is not None and view.mode in (Mode.STOP, Mode.DOCK)
    return {
        "name": robot.name,
        "x": known and known.x,
        "y": known and known.y,
        "age_s": known and round(max(situation.now - known.heard_s, 0.0), 1),
        "activity": known.activity if known else "not heard yet",
        "place": known and (known.dock or known.place),
        "doing": words,
        "mode": view and _VERBS[view.mode],
        "pending": _VERBS[view.commanded_mode] if view and view.pending else None,
        "trouble": view.trouble if view else "",
        "on_duty": cycle is not None and not gave_up,
        "working": situation.is_working(robot.name),
        "leader": cycle and (cycle.leader or None),
        "out_of_reach_s": cycle and (math.ceil(cycle.out_of_reach_s) or None),
        "charge": charge if 0 <= charge < math.inf else None,
        "results_held": view.cargo.results if view else 0,
        "bytes_held": view.cargo.size_bytes if view else 0,
        "cargo": _cargo_text(view.cargo) if view else "",
        "tx_attempts": view.tx_attempts if view else 0,
        "tx_delivered": view.tx_delivered if view else 0,
    }


def _cargo_text(cargo: Cargo) -> str:
    if not cargo.results:
        return ""
    amount = f", {size(cargo.size_bytes)}" if cargo.size_bytes else ""
    return f"holds {counted(cargo.results, 'result')}{amount}"


def dispatch_row(dispatch: DispatchView, situation: Situation) -> dict[str, Any]:
    left_s, text = (
        round(dispatch.eta_s - situation.now) if dispatch.robot else 0,
        "no robot can go now",
    )
    if dispatch.robot and left_s >= 0:
        text = f"{dispatch.robot} is expected there in {duration(left_s)}"
    elif dispatch.robot:
        text = f"{dispatch.robot} was expected there {duration(-left_s)} ago; no news yet"
    return {
        "name": dispatch.name,
        "label": label(dispatch.name),
        "x": dispatch.x,
        "y": dispatch.y,
        "robot": dispatch.robot or None,
        "eta_s": dispatch.eta_s if dispatch.robot else None,
        "text": text,
    }


def closure_row(closure: Closure, situation: Situation) -> dict[str, Any]:
    calendar, in_force = situation.scenario.calendar, closure.name in situation.overview.closed_now
    from_s, until_s = calendar.timetable(closure.during).interval_from(situation.wall_s)
    if in_force:
        text = f"closed until {calendar.label(until_s) if until_s < math.inf else 'it is opened'}"
    elif from_s == math.inf:
        text = "open; its times have passed"
    else:
        text = f"closes {calendar.label(max(from_s, situation.wall_s))}"
    return {"name": closure.name, "polygon": closure.polygon, "in_force": in_force, "text": text}


def hours_row(situation: Situation) -> dict[str, Any] | None:
    """None for a fleet that always works."""
    if situation.scenario.hours.always:
        return None
    change_s = situation.closing_wall_s if situation.in_hours else situation.opening_wall_s
    text = "The working hours are over"
    if change_s < math.inf:
        when = situation.scenario.calendar.label(change_s)
        text = f"work ends {when}" if situation.in_hours else f"Off duty until {when}"
    return {"is_open": situation.in_hours, "text": text}


def poi_row(poi: Poi, situation: Situation, backlog: Backlog | None) -> dict[str, Any]:
    view, robots = situation.poi_views.get(poi.name), situation.robots_of(poi.name)
    standing, wait_s, limit_s = situation.waits[poi.name]
    return {
        "name": poi.name,
        "x": poi.x,
        "y": poi.y,
        "robot": robots[0] if robots else None,
        "robots": robots,
        "visits": view.visits if view else 0,
        "wait_s": round(wait_s, 1),
        "limit_s": limit_s if limit_s < math.inf else None,
        "standing": standing.name.lower(),
        "late": poi.name in situation.late,
        "unreachable": bool(view and view.unreachable),
        "backlog": backlog and round(backlog.at(situation.now), 2),
    }
