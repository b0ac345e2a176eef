"""Dispatches: one visit, as soon as can be, by the robot that can be there first."""

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from dyncov_ros.arrays import Point
from dyncov_ros.errors import InputError
from dyncov_ros.planning.plan import Stop
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import DispatchView, Errand, Incident, Mode, Orders, Report, Task
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.scenario.command import Command
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.station.handover import Handover
from dyncov_ros.station.ledger import Dispatch, Ledger, Line
from dyncov_ros.station.outlook import Outlook, Start, Trip
from dyncov_ros.wording import duration, listed

MAX_DISPATCHES = 20
# An answer has room for this many errands, and no robot is asked to cover more.
_MOST_ERRANDS = 4
# A dispatch that no robot is known to be on is offered to all again after this long.
_REVIEW_S = 15.0

# What it would mean for one robot to do its errands, and then these too.
_Trips = Callable[[Iterable[Dispatch]], Trip | None]


class Host(Protocol):
    """What the dispatcher needs of the station."""

    wall_offset_s: float

    def book(self, line: Line) -> None: ...

    def note(self, incident: Incident) -> None: ...

    def summon(self, robot: str) -> None: ...


class _Choice(NamedTuple):
    robot: str
    trip: Trip


class Dispatcher:
    """It keeps its dispatches in the ledger, and sets `dispatched` of the contacts.

    Another robot covers a POI that a dispatch would make late by an errand of its own. A robot that
    will be away for longer than its limits counts as absent, and the planner does without it.
    """

    def __init__(
        self, scenario: Scenario, ledger: Ledger, timelines: dict[str, Timeline], host: Host
    ) -> None:
        self._scenario, self._ledger, self._timelines, self._host = (
            scenario,
            ledger,
            timelines,
            host,
        )
        self._review_s = -math.inf
        self.forecast: Forecast | None = None

    def views(self) -> tuple[DispatchView, ...]:
        return tuple(
            DispatchView(each.poi.name, each.poi.x, each.poi.y, each.robot, each.eta_s)
            for each in self._ledger.dispatches.values()
            if not each.covers
        )

    def positions(self, now: float, handover: Handover | None) -> dict[str, Point | None]:
        """Where each robot probably is."""
        return {
            name: self._outlook(now, name, handover).start(now, None).position
            if handover and contact.position and not contact.overdue
            else contact.position
            for name, contact in self._ledger.contacts.items()
        }

    def errands(self, robot: str) -> tuple[Errand, ...]:
        own = self._of(robot)[:_MOST_ERRANDS] if self._ledger.dispatches else ()
        return tuple(Errand(each.id, self._task(each, robot)) for each in own)

    def dispatch(self, now: float, command: Command, handover: Handover, preview: bool) -> str:
        """Returns who goes, when it will be there, and what that costs."""
        dispatch = self._checked(now, command, handover)
        choice = self._choose(now, dispatch, handover)
        if choice is None:
            if not preview:
                self._put(now, dispatch)
            return f"No robot can go to {dispatch.poi.name} now; the first that can will."
        covers = self._covers(now, dispatch, choice, handover)
        if not preview:
            self._assign(now, dispatch, choice, covers)
        return self._answer(now, dispatch, choice, covers)

    def cancel(self, now: float, name: str) -> str:
        known = {
            each.poi.name: each for each in self._ledger.dispatches.values() if not each.covers
        }
        if name not in known:
            raise InputError(
                f"no dispatch is named {name!r}; there is {listed(list(known)) or 'none'}"
            )
        for each in list(self._ledger.dispatches.values()):
            if known[name].id in (each.id, each.covers):
                self._end(now, each, "it was cancelled")
        return f"{name} is cancelled."

    def hear(self, now: float, report: Report) -> None:
        if report.mode is not Mode.RUN and self._of(report.robot):
            self.look_again()
        for each in list(self._ledger.dispatches.values()):
            if each.id in report.errands_done:
                self._end(now, each, "" if report.robot == each.robot else f"{report.robot} did it")
            elif each.id in report.errands_failed and report.robot not in each.failed:
                self._put(now, replace(each, failed=(*each.failed, report.robot)))
                self._review_s = now

    def look_again(self) -> None:
        """A robot has been lost or commanded."""
        self._review_s = -math.inf

    def review(self, now: float, handover: Handover) -> float:
        """Pass on what a robot cannot do after all. Returns when to look again."""
        dispatches = self._ledger.dispatches
        if dispatches and now >= self._review_s:
            self._review_s = now + _REVIEW_S
            for each in [each for each in dispatches.values() if self._is_stalled(now, each)]:
                self._reassign(now, each, handover)
        for name, contact in self._ledger.contacts.items():
            contact.dispatched = contact.dispatched and bool(self._of(name))
        return self._review_s if dispatches else math.inf

    def _checked(self, now: float, command: Command, handover: Handover) -> Dispatch:
        scenario, dispatches = self._scenario, self._ledger.dispatches.values()
        known = next((poi for poi in handover.issued.pois if poi.name == command.name), None)
        is_taken = known or any(dock.name == command.name for dock in scenario.docks)
        if is_taken and command.x is not None:
            raise InputError(f"name: {command.name!r} is a POI's or a dock's; choose another")
        if any(each.poi.name == command.name and not each.covers for each in dispatches):
            raise InputError(f"name: a dispatch to {command.name!r} is under way; cancel it first")
        if sum(not each.covers for each in dispatches) >= MAX_DISPATCHES:
            raise InputError(f"{MAX_DISPATCHES} dispatches are under way, which is the limit")
        if command.robot and command.robot not in self._timelines:
            raise InputError(
                f"no robot is named {command.robot!r}; there are {listed(list(self._timelines))}"
            )
        poi = command.poi(known)
        if unknown := set(poi.actions).difference(scenario.actions):
            raise InputError(f"actions: no action is named {min(unknown)!r}")
        number = zlib.crc32(repr((poi.name, now, len(dispatches))).encode()) or 1
        dispatch = Dispatch(number, poi, known is not None, now, command.robot or "")
        if not self._suited(dispatch):
            who = f"{command.robot} cannot" if command.robot else "no robot can"
            raise InputError(f"actions: {who} do {listed(poi.actions)}")
        travel = next(iter(self._timelines.values())).travel
        if not travel.parts(np.array([poi.position]))[0]:
            raise InputError(f"no robot can stand at {poi.name}: it is in a wall or a closure")
        if not any(self._is_in_range(dispatch, name) for name in self._suited(dispatch)):
            raise InputError(f"no robot can get to {poi.name} and back, even with a full battery")
        return dispatch

    def _is_in_range(self, dispatch: Dispatch, name: str) -> bool:
        """What only a closure is in the way of can wait for it to open."""
        timeline, place = self._timelines[name], dispatch.poi.position
        robot, here = timeline.robot, self._ledger.contacts[name].position
        docks = [dock for dock in self._scenario.docks if dock.admits(name)]
        if not timeline.leg(here or place, place).possible:
            return bool(timeline.travel.closed)
        if not (robot.battery_wh and (home := timeline.nearest(place, docks))):
            return True
        start = Start(home.position, 0.0, robot.usable_battery_j)
        outlook = Outlook(self._scenario, timeline, self._ledger.contacts[name], Orders(), {})
        return outlook.trip(start, [self._task(dispatch, name)]) is not None

    def _suited(self, dispatch: Dispatch) -> list[str]:
        return [
            name
            for name, timeline in self._timelines.items()
            if dispatch.wanted in ("", name) and name not in dispatch.failed
            if dispatch.poi.suits(timeline.robot)
        ]

    def _able(self, dispatch: Dispatch) -> list[str]:
        contacts = ((name, self._ledger.contacts[name]) for name in self._suited(dispatch))
        return [n for n, c in contacts if c.position and not c.overdue and c.mode is Mode.RUN]

    def _is_stalled(self, now: float, dispatch: Dispatch) -> bool:
        """Whether its robot cannot go on, or is overdue there and not known to be on its way."""
        if not (contact := self._ledger.contacts.get(dispatch.robot)):
            return True
        if dispatch.robot not in self._able(dispatch):
            if contact.pending and now < contact.command_s + _REVIEW_S:
                return False
            # One that was paused at the place finishes the visit when it resumes.
            is_there = math.dist(contact.position or (math.inf, 0.0), dispatch.poi.position) < 0.5
            return contact.overdue or not (contact.mode is Mode.PAUSE and is_there)
        places = {each.poi.name for each in self._of(dispatch.robot)}
        return now > dispatch.eta_s and contact.place not in places

    def _of(self, robot: str) -> list[Dispatch]:
        """A robot's dispatches in the order in which it does them, which puts covers last."""
        own = (each for each in self._ledger.dispatches.values() if each.robot == robot)
        return sorted(own, key=lambda each: bool(each.covers))

    def _task(self, dispatch: Dispatch, robot: str) -> Task:
        poi, delay_s = dispatch.poi, self._scenario.delay_limit_s(dispatch.poi)
        where = Stop(poi=poi.name, x=poi.x, y=poi.y, dwell_s=poi.visit_s, tx_power_w=0.0)
        return Task(
            replace(where, virtual=not dispatch.at_poi, yaw_rad=poi.yaw_rad),
            0.0,
            poi.service_rate_of(self._timelines[robot].robot),
            0.0,
            visit_s=poi.visit_s,
            actions=poi.actions,
            max_delay_s=delay_s if math.isfinite(delay_s) else 0.0,
        )

    def _outlook(self, now: float, name: str, handover: Handover) -> Outlook:
        contact, timeline = self._ledger.contacts[name], self._timelines[name]
        orders = handover.orders(contact.as_driven(timeline.robot), (), self._ledger.accounts, now)
        opening_s = self._hours_s(now)[0]
        due_s = {
            task.stop.poi: max(now - task.age_s, opening_s) + task.max_revisit_s
            for task in orders.tasks
            if task.max_revisit_s
        }
        return Outlook(self._scenario, timeline, contact, orders, due_s)

    def _hours_s(self, now: float) -> tuple[float, float]:
        offset_s = self._host.wall_offset_s
        opening_s, closing_s = self._scenario.hours.interval_from(now + offset_s)
        return opening_s - offset_s, closing_s - offset_s

    def _trips_of(self, now: float, name: str, handover: Handover) -> _Trips:
        outlook, (opening_s, closing_s) = self._outlook(now, name, handover), self._hours_s(now)
        has_dead_zones = handover.cycle_of(name).out_of_reach_s > 0
        start = outlook.start(now, self.forecast if has_dead_zones else None)
        if opening_s > now:
            start = Start(start.position, opening_s, math.inf)

        def trip(more: Iterable[Dispatch]) -> Trip | None:
            ahead = [each for each in self._of(name) if not each.covers]
            errands = {each.id: self._task(each, name) for each in (*ahead, *more)}
            found = outlook.trip(start, list(errands.values()))
            return found if found and found.arrivals_s[-1] < closing_s else None

        return trip

    def _choose(self, now: float, dispatch: Dispatch, handover: Handover) -> _Choice | None:
        trips = {
            name: self._trips_of(now, name, handover)([dispatch]) for name in self._able(dispatch)
        }
        choices = [_Choice(name, trip) for name, trip in trips.items() if trip]
        return min(choices, key=lambda choice: choice.trip.arrivals_s[-1], default=None)

    def _covers(
        self, now: float, dispatch: Dispatch, choice: _Choice, handover: Handover
    ) -> list[Dispatch]:
        """Errands by which others are in time where the chosen robot will not be, at no cost."""
        covers: list[Dispatch] = []
        pois = {poi.name: poi for poi in handover.issued.pois}
        trips_of: dict[str, _Trips] = {}
        for name, (due_s, _) in sorted(choice.trip.late.items(), key=lambda item: item[1]):
            number = zlib.crc32(repr((dispatch.id, name, now)).encode()) or 1
            cover = Dispatch(number, pois[name], True, now, covers=dispatch.id)
            options = []
            for other in (other for other in self._able(cover) if other != choice.robot):
                own = [each for each in (*self._of(other), *covers) if each.robot == other]
                if other not in trips_of:
                    trips_of[other] = self._trips_of(now, other, handover)
                trip = trips_of[other]([*own, cover]) if len(own) < _MOST_ERRANDS else None
                if trip and not trip.late and trip.arrivals_s[-1] <= due_s:
                    options.append((trip.arrivals_s[-1], other))
            if options:
                eta_s, robot = min(options)
                covers.append(replace(cover, robot=robot, eta_s=eta_s))
        return covers

    def _assign(
        self, now: float, dispatch: Dispatch, choice: _Choice, covers: list[Dispatch]
    ) -> None:
        contacts = self._ledger.contacts
        self._put(now, replace(dispatch, robot=choice.robot, eta_s=choice.trip.arrivals_s[-1]))
        for cover in covers:
            self._put(now, cover)
        limit_s = choice.trip.tightest_limit_s
        has_help = any(not each.absence for name, each in contacts.items() if name != choice.robot)
        if has_help and choice.trip.back_s - now > limit_s:
            contacts[choice.robot].dispatched = True

    def _reassign(self, now: float, dispatch: Dispatch, handover: Handover) -> None:
        if dispatch.covers or not self._suited(dispatch):
            self._end(now, dispatch, f"{listed(dispatch.failed)} could not do it")
            return
        self._ledger.dispatches[str(dispatch.id)] = replace(dispatch, robot="")
        choice = self._choose(now, dispatch, handover)
        self._ledger.dispatches[str(dispatch.id)] = dispatch
        if choice:
            self._assign(now, dispatch, choice, [])
        elif dispatch.robot and dispatch.robot not in self._able(dispatch):
            self._put(now, replace(dispatch, robot="", eta_s=0.0))

    def _put(self, now: float, dispatch: Dispatch) -> None:
        before = self._ledger.dispatches.get(str(dispatch.id))
        if before is None or before.robot != dispatch.robot:
            if before:
                self._close_incident(
                    now, before, f"it passed to {dispatch.robot or 'the next free robot'}"
                )
            dispatch = replace(dispatch, since_s=now)
            if not dispatch.covers:
                self._host.note(_incident(dispatch))
            if dispatch.robot:
                self._host.summon(dispatch.robot)
        self._host.book(Line(now, dispatch=dispatch))

    def _end(self, now: float, dispatch: Dispatch, outcome: str) -> None:
        self._close_incident(now, dispatch, outcome)
        self._host.book(Line(now, dispatch_ended=dispatch.id))

    def _close_incident(self, now: float, dispatch: Dispatch, outcome: str) -> None:
        if outcome and dispatch.robot:
            self._host.summon(dispatch.robot)
        if not dispatch.covers:
            began = _incident(dispatch)
            detail = f"{began.detail}: {outcome}" if outcome else began.detail
            self._host.note(replace(began, until_s=now, detail=detail))

    def _answer(
        self, now: float, dispatch: Dispatch, choice: _Choice, covers: list[Dispatch]
    ) -> str:
        eta_s, covered = choice.trip.arrivals_s[-1], {cover.poi.name for cover in covers}
        at = self._scenario.calendar.label(eta_s + self._host.wall_offset_s)
        when = f"in {duration(eta_s - now)}" if eta_s < now + 3600 else f"at {at}"
        sentences = [f"{choice.robot} will be at {dispatch.poi.name} {when}."]
        for robot in dict.fromkeys(cover.robot for cover in covers):
            pois = (cover.poi.name for cover in covers if cover.robot == robot)
            sentences.append(f"{robot} covers {listed(list(pois))}.")
        late = {
            poi: at_s - due_s
            for poi, (due_s, at_s) in choice.trip.late.items()
            if poi not in covered
        }
        if late:
            worst = duration(max(late.values()))
            return " ".join([*sentences, f"{listed(list(late))} will be late, by up to {worst}."])
        return " ".join([*sentences, "No POI will be late for it."])


def _incident(dispatch: Dispatch) -> Incident:
    return Incident(
        "command", dispatch.robot, dispatch.since_s, None, f"dispatch {dispatch.poi.name}"
    )
