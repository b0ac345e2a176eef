"""The station: acknowledges reports, keeps the ledger, and passes plans on to the robots."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dyncov_ros.errors import InputError
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Topic
from dyncov_ros.protocol.documents import from_document, to_document
from dyncov_ros.protocol.messages import (
    MODE_VERBS,
    Ack,
    BacklogUpdate,
    FleetState,
    Incident,
    IssuedPlan,
    LogEntry,
    Mode,
    Overview,
    PoiView,
    Report,
    Timetable,
)
from dyncov_ros.protocol.results import MAX_TEXT_LENGTH
from dyncov_ros.protocol.script import PLANNER_VERBS, Script, named
from dyncov_ros.protocol.terms import digest_of, terms_of
from dyncov_ros.protocol.timeline import Timeline
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.scenario.closure import Closure
from dyncov_ros.scenario.command import COMMAND_FIELDS, Command
from dyncov_ros.scenario.limits import MAX_ROBOT_NAME_LENGTH
from dyncov_ros.scenario.names import ROBOT_NAME
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.closures import with_closed
from dyncov_ros.station.account import Account
from dyncov_ros.station.arrivals import Arrivals
from dyncov_ros.station.closures import Closures
from dyncov_ros.station.contact import Contact
from dyncov_ros.station.conversation import Conversation
from dyncov_ros.station.dispatcher import Dispatcher
from dyncov_ros.station.event_log import EventLog
from dyncov_ros.station.handover import Handover
from dyncov_ros.station.incidents import Incidents
from dyncov_ros.station.learnt import Learnt
from dyncov_ros.station.ledger import Ledger, Line
from dyncov_ros.station.results_store import ResultsStore
from dyncov_ros.station.roll_call import RollCall
from dyncov_ros.station.sample_queue import SampleQueue
from dyncov_ros.station.schedule import Schedule
from dyncov_ros.station.spacing import Spacing
from dyncov_ros.station.verdict import driven_period_s
from dyncov_ros.station.views import robot_view, station_health

_log = logging.getLogger(__name__)
_UNKNOWN_ROBOTS_KEPT = 10
# Long messages are sent more rarely, so that their cost for each second stays the same.
_LEAST_INTERVAL_S = 0.25
_ITEMS_PER_S = 1000


class Station(Agent):
    """`epoch` must differ at each start. With a `log`, the station carries on from that.

    It changes the ledger only through `book`, but for the contacts, whose changes the log finds.
    If `scripted`, it gives itself the commands of `simulation.commands`.
    """

    def __init__(
        self,
        scenario: Scenario,
        epoch: int = 0,
        log: EventLog | None = None,
        store: ResultsStore | None = None,
        state_dir: Path | None = None,
        scripted: bool = False,
    ) -> None:
        self._robots = {robot.name: robot for robot in scenario.robots}
        heard = [Topic.PLAN, Topic.REPORTS, Topic.SAMPLES_STORED, Topic.RECEIVED]
        heard += [Topic.CHANNEL_MAP, Topic.PLANNER_COMMANDS]
        spoken = [Topic.FLEET, Topic.BACKLOG, Topic.SAMPLES, Topic.OVERVIEW]
        spoken += [Topic.INCIDENTS, Topic.OBSERVATIONS]
        super().__init__(
            listens=[*map(Address, heard)],
            speaks=[*map(Address, spoken), *(Address(Topic.ACK, name) for name in self._robots)],
        )
        self._arrivals = Arrivals(scenario, store, state_dir, self._note_loss)
        self._learnt = Learnt(scenario)
        self._scenario, self._log, self._digest = scenario, log, digest_of(scenario)
        self._open_travel = self._travel = travel = travel_on(scenario.site)
        verbs = COMMAND_FIELDS.keys() - set(PLANNER_VERBS) if scripted else ()
        self._script = Script(
            scenario, verbs, lambda each: self.obey(self._now, each), self._refuse
        )
        self._timelines = {robot.name: Timeline(robot, travel) for robot in scenario.robots}
        self._epoch, self._serial = epoch, 0
        self._unknown_robots: set[str] = set()
        self._other_scenario: set[str] = set()
        self._told: tuple[object, ...] = ()
        self._overview: Overview | None = None
        self._now = 0.0
        self._next_overview_s = self._next_samples_s = -math.inf
        self._open((log and log.recovered) or Ledger(SampleQueue(epoch)))

    @property
    def issued(self) -> IssuedPlan | None:
        return self._ledger.plan

    @property
    def accounts(self) -> dict[str, Account]:
        return self._ledger.accounts

    @property
    def contacts(self) -> dict[str, Contact]:
        return self._ledger.contacts

    @property
    def closed(self) -> tuple[Closure, ...]:
        """The closures that are in force."""
        return self._ledger.closed

    def obey(self, now: float, command: Command, preview: bool = False) -> str:
        """Carry out any command but the planner's, and say what comes of it.

        With `preview`, a dispatch or a closure is only considered.
        """
        verb, name = command.command, command.name or ""
        if verb in MODE_VERBS:
            self.command(now, MODE_VERBS[verb], command.robot or "")
            return ""
        self._begin(now)
        if verb == "dispatch":
            if not self._handover:
                raise InputError("there is no plan yet; try again in a moment")
            answer = self._dispatcher.dispatch(now, command, self._handover, preview)
        elif verb == "cancel":
            answer = self._dispatcher.cancel(now, name)
        elif verb == "close":
            self._closures.check_close(closure := command.closure())
            positions = self._dispatcher.positions(now, self._handover)
            answer = self._closures.cost(closure, now + self.wall_offset_s, self.issued, positions)
            if not preview:
                self._edit_closure(command, closure)
        else:
            self._closures.check_open(name)
            self._edit_closure(command, None)
            answer = f"{name} is open, and will not close again."
        self._overview_due = True
        self._commit()
        self._summon_those_due()
        return answer

    def command(self, now: float, mode: Mode, robot: str = "") -> None:
        """Command one robot or, without a name, all. Each obeys once it hears."""
        if mode is Mode.DOCK and not self._scenario.docks:
            raise InputError("the scenario has no docks")
        if robot and robot not in self._robots:
            raise InputError(f"no robot is named {robot!r}; there are {', '.join(self._robots)}")
        self._begin(now)
        for name in [robot] if robot else self._robots:
            contact = self.contacts[name]
            contact.mode = contact.commanded_mode = mode
            latest_s = max(contact.command_s, 0.0)
            contact.command_s = max(now, math.nextafter(latest_s, math.inf))
            self.summon(name)
        if self._handover:
            self._review(self._handover)
        verb = next(verb for verb, meant in MODE_VERBS.items() if meant is mode)
        self.note(Incident("command", robot, now, now, verb))
        self._commit()
        self._summon_those_due()

    def summon(self, robot: str) -> None:
        """Ask a robot to call as soon as it is within reach, since there is news for it."""
        self._conversations[robot].summon(self._now)

    def book(self, line: Line) -> None:
        self._ledger.apply(line)
        if self._log:
            self._log.add(line)

    def note(self, incident: Incident) -> None:
        self.book(Line(self._now, incident=incident))
        self._send(Topic.INCIDENTS, incident)
        self._overview_due = True

    def overview(self) -> Overview:
        missed = {poi for contact in self.contacts.values() for poi in contact.missed}
        is_deaf = self._roll_call.since_s is not None
        closed = set(self.issued.closed if self.issued else ())
        return Overview(
            self._now,
            tuple(robot_view(self._robots[n], each, is_deaf) for n, each in self.contacts.items()),
            tuple(
                PoiView(poi, account.visits, account.arrived_s, poi in missed, poi in closed)
                for poi, account in self.accounts.items()
            ),
            self._schedule.out_of_order(self._now),
            self._dispatcher.views(),
            self._closures.all,
            tuple(closure.name for closure in self.closed),
        )

    def health(self) -> Health:
        complaints = [f"{name} is not in the scenario" for name in sorted(self._unknown_robots)]
        complaints += [f"{name} runs another scenario" for name in sorted(self._other_scenario)]
        return station_health(self._scenario, self._ledger, self._recent_overview(), complaints)

    def state(self) -> dict[str, Any]:
        """Nothing, where the journal has it all."""
        return {} if self._log and self._has_begun else dict(to_document(self._ledger))

    def restore(self, state: dict[str, Any]) -> None:
        if not state or (self._log and self._log.whole):
            return
        ledger = from_document(Ledger, state)
        if self._log and (older := self._log.recovered):
            # Release 0.2.0 wrote to its journal first, so that may be ahead by a report.
            ledger.apply(Line(older.time_s, entered=older.entered))
        self._open(ledger)

    def _open(self, ledger: Ledger) -> None:
        ledger.contacts = {
            name: ledger.contacts.get(name, Contact(robot.max_speed_mps))
            for name, robot in self._robots.items()
        }
        self._ledger, self.resumes_s, self._has_begun = ledger, ledger.time_s, False
        self._handover = (
            Handover(self._scenario, ledger.plan, self._timelines) if ledger.plan else None
        )
        self._schedule = Schedule(self._scenario, self._timelines, ledger.contacts)
        self._dispatcher = Dispatcher(self._scenario, ledger, self._timelines, self)
        self._closures = Closures(self._scenario, self._open_travel, ledger.closure_edits)
        self._closing_s, self._incidents = -math.inf, Incidents(ledger, self.note)
        self._spacing = Spacing(self._timelines, ledger.contacts)
        self._conversations = {name: Conversation() for name in self._robots}
        periods = self._scenario.mission.overdue_periods
        self._roll_call = RollCall(ledger.contacts, periods, self.summon)
        self._samples_due = self._overview_due = True

    def _begin(self, now: float) -> None:
        """The first thing after a start: say for how long the station was down."""
        self._now, ledger = now, self._ledger
        if self._has_begun:
            return
        self._has_begun = self.unsaved = True
        down_s = ledger.time_s
        if self._log:
            self._log.begin(now, ledger, terms_of(self._scenario))
        self._arrivals.take_up(ledger)
        self._schedule.take_up(ledger.incidents, down_s)
        if ledger.plan:
            self._script.skip_to(down_s)
        self._follow_closures()
        for incident in ledger.incidents:
            if incident.kind == "outage":
                self.note(replace(incident, until_s=down_s))
            else:
                self._send(Topic.INCIDENTS, incident)
        if self._handover:
            self._review(self._handover)
            self.note(Incident("outage", "", min(down_s, now), now, "the station was down"))
            for name, contact in self.contacts.items():
                if not contact.promised_s:
                    contact.allow(driven_period_s(self._handover.cycle_of(name)))
                self.summon(name)

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        self._begin(now)
        self._schedule.wall_offset_s = self.wall_offset_s
        if self.wall_offset_s != self._ledger.wall_offset_s:
            self.book(Line(now, wall_offset_s=self.wall_offset_s))
            self._closing_s = now
        if now >= self._closing_s:
            self._follow_closures()
        for (topic, _), body in inbox:
            if topic is Topic.PLAN:
                self._adopt(body)
            elif topic is Topic.REPORTS:
                self._hear(body)
            elif topic is Topic.CHANNEL_MAP:
                self._dispatcher.forecast = body
            elif topic is Topic.PLANNER_COMMANDS:
                self.note(Incident("command", "", now, now, body[: 2 * MAX_TEXT_LENGTH]))
            elif topic is Topic.RECEIVED:
                self._arrivals.hear(body, self._ledger)
            elif self._ledger.samples.covers(body):
                self.book(Line(now, stored=body))
                self._samples_due = True
        if self._ledger.newly_awaited:
            self._file_results()
        if self._handover:
            self._watch(self._handover)
            self._wake_by(self._script.play(now))
            self._wake_by(self._dispatcher.review(now, self._handover))
        self._incidents.forget_the_gone(now)
        self._wake_by(self._closing_s)
        self._commit()
        self._summon_those_due()
        self._tell(now)

    def _review(self, handover: Handover) -> None:
        """The plan has changed, or the robots that can be counted on."""
        self._schedule.review(self._now, handover)
        for name in self._spacing.review(self._now, handover):
            self.summon(name)
        self._dispatcher.look_again()

    def _commit(self) -> None:
        if self._log:
            self._log.commit(self._now, self._ledger)

    def _refuse(self, command: Command, cause: str) -> None:
        detail = f"{named(command)}: it was refused: {cause}"
        self.note(Incident("command", command.robot or "", self._now, self._now, detail))

    def _edit_closure(self, command: Command, closure: Closure | None) -> None:
        edits = {**self._ledger.closure_edits, command.name or "": closure}
        stated = {each.name for each in self._scenario.site.closures}
        edits = {name: edit for name, edit in edits.items() if edit or name in stated}
        self.book(Line(self._now, closure_edits=edits))
        self.note(Incident("command", "", self._now, self._now, named(command)))
        self._closures = Closures(self._scenario, self._open_travel, edits)
        self._follow_closures()
        for name in self._robots:
            self.summon(name)

    def _follow_closures(self) -> None:
        wall_s = self._now + self.wall_offset_s
        if (closed := self._closures.in_force(wall_s)) != self.closed:
            self.book(Line(self._now, closed=closed))
            self._overview_due = True
        travel = with_closed(self._open_travel, (closure.polygon for closure in closed))
        if travel is not self._travel:
            self._travel = travel
            for timeline in self._timelines.values():
                timeline.use(travel)
        self._closing_s = self._closures.next_change_s(wall_s) - self.wall_offset_s

    def _adopt(self, issued: IssuedPlan) -> None:
        known, before = self.issued, self._handover
        if known and issued.epoch == known.epoch:
            is_older = (issued.issued_s, issued.version) < (known.issued_s, known.version)
            if is_older or issued == known:
                return
        self.book(Line(self._now, plan=issued))
        self._handover = Handover(self._scenario, issued, self._timelines)
        self._review(self._handover)
        self._overview_due = True
        for name, contact in self.contacts.items():
            if not contact.epochs:
                contact.allow(driven_period_s(self._handover.cycle_of(name)))
            if not before or before.route_of(name) != self._handover.route_of(name):
                self.summon(name)

    def _hear(self, report: Report) -> None:
        contact, now = self.contacts.get(report.robot), self._now
        if contact is None:
            self._turn_away(report)
            return
        conversation = self._conversations[report.robot]
        conversation.hear(report)
        self._end_silence(report)
        # Without a plan there are no accounts, so the robot keeps its entries until there is one.
        ready = conversation.log.take(report) if self._handover else []
        news = tuple(entry for entry in ready if self._ledger.is_news(report.robot, entry))
        is_latest = not report.more and report.number > contact.last_report(report.epoch)
        if news and (missing := self._ledger.gap_before(report.robot, news[0])):
            self._note_loss(report.robot, f"its log was full, and {missing:,} entries are missing")
        if news or is_latest:
            self.book(Line(now, report.robot, entries=news))
            self._count(report.robot, news)
        if report.more:
            self._answer(report.robot, self._ack(report, contact))
        elif is_latest:
            self._take_state(report, contact, conversation)

    def _take_state(self, report: Report, contact: Contact, conversation: Conversation) -> None:
        name, before = report.robot, replace(contact)
        if contact.overdue:
            ran_on = "it was running, and could not get through" if report.unanswered_s else ""
            self._incidents.end("robot_lost", name, self._now, ran_on)
        contact.hear(self._now, report)
        self._compare_scenarios(report)
        if not contact.pending:
            conversation.summon_s = math.inf
        if self._handover:
            self._schedule.hear(self._now, name, self._handover)
            respaced = self._spacing.hear(self._now, name, self._handover)
            for other in sorted({*self._schedule.take_moved(), *respaced} - {name}):
                self.summon(other)
        self._incidents.follow_docks(self._now, self._schedule.out_of_order(self._now))
        self._dispatcher.hear(self._now, report)
        answer = replace(self._ack(report, contact), errands=self._dispatcher.errands(name))
        first, *others = self._with_orders(answer, report, before) or [answer]
        for ack in (self._closures.tell(first, report.closures_id), *others):
            self._answer(name, ack)
        self._overview_due = True

    def _ack(self, report: Report, contact: Contact) -> Ack:
        conversation = self._conversations[report.robot]
        return Ack(
            epoch=report.epoch,
            number=report.number,
            time_s=self._now,
            entries_received=conversation.log.received,
            entries_waiting=conversation.log.waiting,
            heard=conversation.heard_bits(report.number),
            dock=contact.booking.dock,
            booking=contact.booking,
            timetable=self._spacing.timetables.get(report.robot, Timetable()),
            blocked_docks=self._schedule.blocked_docks,
        )

    def _answer(self, robot: str, ack: Ack) -> None:
        """Every message has the command in force."""
        self._serial += 1
        contact = self.contacts.get(robot) or Contact(0.0)
        stamped = replace(
            ack,
            mode=contact.commanded_mode,
            command_s=contact.command_s,
            station_epoch=self._epoch,
            serial=self._serial,
            wall_offset_s=self.wall_offset_s,
            scenario_digest=self._digest,
        )
        self._send(Topic.ACK, stamped, robot)

    def _turn_away(self, report: Report) -> None:
        name, known = report.robot, self._unknown_robots
        is_name = len(name) <= MAX_ROBOT_NAME_LENGTH and re.fullmatch(ROBOT_NAME, name)
        if is_name and name not in known and len(known) < _UNKNOWN_ROBOTS_KEPT:
            known.add(name)
            _log.warning("%s is not in the scenario, and is told to stop patrolling", name)
        if name in known:
            self._answer(name, Ack(report.epoch, report.number, self._now, unknown_robot=True))

    def _compare_scenarios(self, report: Report) -> None:
        if report.scenario_digest in (0, self._digest):
            self._other_scenario.discard(report.robot)
        elif report.robot not in self._other_scenario:
            self._other_scenario.add(report.robot)
            advice = "give both the same"
            _log.warning("%s runs another version of the scenario; %s", report.robot, advice)

    def _count(self, robot: str, news: Sequence[LogEntry]) -> None:
        contact = self.contacts[robot]
        for entry in news:
            for result in entry.results:
                self._incidents.follow_work(self._now, robot, result)
            for visit in (visit for visit in entry.visits if visit.poi in self.accounts):
                others = tuple(poi for poi in contact.missed if poi != visit.poi)
                contact.missed = others if visit.reached else (*others, visit.poi)
            contact.tx_attempts += len(entry.transmissions)
            contact.tx_delivered += sum(sent.delivered for sent in entry.transmissions)
            self._samples_due |= bool(entry.samples)

    def _note_loss(self, robot: str, cause: str) -> None:
        self.note(Incident("data_lost", robot, self._now, self._now, cause))

    def _file_results(self) -> None:
        for key, observation in self._arrivals.settle(self._now, self._ledger):
            self.book(Line(self._now, filed=key))
            if observation:
                self._send(Topic.OBSERVATIONS, observation)

    def _with_orders(self, ack: Ack, report: Report, before: Contact) -> list[Ack]:
        """The answer, in as many pieces as any new orders need."""
        if not (handover := self._handover):
            return [ack]
        robot, contact = self._robots[report.robot], self.contacts[report.robot]
        conversation = self._conversations[robot.name]
        kept = handover.must_keep(robot, self.contacts, self.accounts)
        offered, orders_id = {*handover.pois_of(robot.name), *kept}, handover.orders_id(kept)
        if report.holding_omitted and not contact.holding and report.orders_id == orders_id:
            contact.holding = tuple(handover.pois_of(robot.name))
        is_settled = conversation.is_settled(report, before, offered)
        sure = offered if is_settled else offered.intersection(before.surely_serves)
        contact.surely_serves = tuple(poi for poi in contact.holding if poi in sure)
        contact.missed = tuple(poi for poi in contact.missed if poi in offered)
        for giver in self._holders(set(contact.surely_serves).difference(before.surely_serves)):
            if giver != robot.name:
                self.summon(giver)
        if report.orders_id == orders_id:
            contact.plan_version = handover.issued.version
            return [ack]
        gained = offered.difference(contact.holding)
        if gained:
            contact.allow(driven_period_s(handover.cycle_of(robot.name)))
        # Another robot keeps serving those POIs until it is known that this one has them.
        ack = replace(ack, confirm=bool(self._holders(gained)))
        driven = contact.as_driven(robot)
        return list(
            conversation.offer(
                ack,
                report,
                orders_id,
                lambda: contact.offer(handover.orders(driven, kept, self.accounts, self._now)),
            )
        )

    def _holders(self, pois: set[str]) -> list[str]:
        contacts = self.contacts.items() if pois else ()
        return [name for name, contact in contacts if not pois.isdisjoint(contact.holding)]

    def _watch(self, handover: Handover) -> None:
        for name in self._roll_call.call(self._now):
            heard_s = self.contacts[name].last_heard_s
            detail = "it has never been heard" if heard_s is None else ""
            self._incidents.begin("robot_lost", name, heard_s or handover.issued.issued_s, detail)
            self._review(handover)
        if self._roll_call.since_s is not None:
            self._incidents.begin("outage", "", self._roll_call.since_s, "no robot was heard")
        self._wake_by(self._roll_call.wake_at)

    def _end_silence(self, report: Report) -> None:
        if self._roll_call.since_s is not None:
            self._incidents.end("outage", "", self._now)
            for name in (name for name in self._robots if name != report.robot):
                self.summon(name)
        self._roll_call.hear(self._now)

    def _summon_those_due(self) -> None:
        for name, conversation in self._conversations.items():
            if self._now >= conversation.summon_s:
                conversation.summoned(self._now, self.contacts[name].overdue)
                self._answer(name, Ack(0, 0, self._now))
            self._wake_by(conversation.summon_s)

    def _recent_overview(self) -> Overview:
        """A large site's takes too long to make for each look."""
        is_large = len(self.accounts) > _LEAST_INTERVAL_S * _ITEMS_PER_S
        if not (is_large and self._overview):
            return self.overview()
        return replace(self._overview, time_s=self._now)

    def _parts_of_robots(self) -> list[int]:
        """Where closures cut the site apart, the planner must know on which side each robot is."""
        places = [contact.position for contact in self.contacts.values() if contact.position]
        return self._travel.parts(np.array(places)).tolist() if self.closed and places else []

    def _tell(self, now: float) -> None:
        states = [contact.state(self._robots[name]) for name, contact in self.contacts.items()]
        blocked, version = self._schedule.blocked_docks, self.issued.version if self.issued else 0
        news = (states, blocked, version, self.closed, self._parts_of_robots())
        if self._learnt.update(self._ledger) or news != self._told:
            self._told = news
            placed = (
                replace(state, position=(contact.position,) if contact.position else ())
                for state, contact in zip(states, self.contacts.values(), strict=True)
            )
            fleet = FleetState(tuple(placed), blocked, closed=self.closed, plan_version=version)
            self._send(Topic.FLEET, self._learnt.told(fleet))
        ledger = self._ledger
        changed = [self.accounts[poi].current for poi in ledger.changed if poi in self.accounts]
        if changed:
            self._send(Topic.BACKLOG, BacklogUpdate(now, tuple(changed)))
        ledger.changed = {}
        self._samples_due &= bool(ledger.samples.waiting)
        if self._samples_due and now >= self._next_samples_s:
            batch = ledger.samples.batch()
            self._samples_due, self._next_samples_s = False, now + len(batch.samples) / _ITEMS_PER_S
            self._send(Topic.SAMPLES, batch)
        elif self._samples_due:
            self._wake_by(self._next_samples_s)
        if self._overview_due and now >= self._next_overview_s:
            self._overview, self._overview_due = self.overview(), False
            interval_s = max(len(self.accounts) / _ITEMS_PER_S, _LEAST_INTERVAL_S)
            self._next_overview_s = now + interval_s
            self._send(Topic.OVERVIEW, self._overview)
        elif self._overview_due:
            self._wake_by(self._next_overview_s)
