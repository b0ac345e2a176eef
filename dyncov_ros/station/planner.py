"""The planner of a running mission: the first plan, and each later one with its reason."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dyncov_ros.analysis.roster import NO_WAY, Arrangement, Roster, arrange, charges, has_limits
from dyncov_ros.errors import InputError
from dyncov_ros.planning.closures import closed_pois, less_closed
from dyncov_ros.planning.infeasibility import out_of_range
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.problem import Problem, build_problem
from dyncov_ros.planning.replan import best_effort, check_fits, first_plan, replan, reprice
from dyncov_ros.protocol.agent import Address, Agent, Envelope, Health, Severity, Topic
from dyncov_ros.protocol.documents import from_document, to_document
from dyncov_ros.protocol.forecast import Forecast
from dyncov_ros.protocol.messages import FleetState, IssuedPlan, RobotState
from dyncov_ros.protocol.script import PLANNER_VERBS, Script, named
from dyncov_ros.scenario.calendar import WALL_TIME_FROM_S
from dyncov_ros.scenario.command import Command
from dyncov_ros.scenario.limits import MAX_POIS
from dyncov_ros.scenario.poi import Place, Poi
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.site.closures import with_closed
from dyncov_ros.site.travel import Travel
from dyncov_ros.station import switching
from dyncov_ros.station.learnt import as_learnt
from dyncov_ros.wording import listed

_log = logging.getLogger(__name__)
_SPEED_TOLERANCE = 0.1
# Robots learn their pace at about the same time, and a found link comes with its samples.
_NEWS_WAIT_LAPS = 0.15


@dataclass
class _SavedState:
    """Edits are kept apart from the scenario, so that a user may change that file too."""

    issued: IssuedPlan | None = None
    edits: dict[str, Poi | None] = field(default_factory=dict)
    assumed: dict[str, RobotState] = field(default_factory=dict)
    roster: Roster = field(default_factory=Roster)
    blocked_docks: tuple[str, ...] = ()


class Planner(Agent):
    """All its searches are limited by work and not by time, so a mission can be repeated.

    It aims at the limits as driven, whatever the scenario's `timing`. It starts from the `given`
    plan, if there is one. If `scripted`, it gives itself the commands of `simulation.commands`.
    """

    def __init__(
        self,
        scenario: Scenario,
        travel: Travel,
        given: Plan | None = None,
        epoch: int = 0,
        scripted: bool = False,
    ) -> None:
        super().__init__(
            listens=[Address(Topic.CHANNEL_MAP), Address(Topic.FLEET)],
            speaks=[Address(Topic.PLAN), Address(Topic.PLANNER_COMMANDS)],
        )
        if given:
            check_fits(scenario, given)
        self._scenario, self._travel, self._given = scenario, travel, given
        self._epoch, self._open_travel = epoch, travel
        self._script = Script(scenario, PLANNER_VERBS * scripted, self.obey, self._refuse)
        # The fleet as last told, also where the planner does not act on that unasked.
        self._told: FleetState | None = None
        self._sides: tuple[object, ...] = ()
        self._closed_pois: tuple[str, ...] = ()
        self._automatic = scenario.mission.replans_unasked
        self._saved = _SavedState()
        self._forecast: Forecast | None = None
        self._fleet = FleetState(())
        self._searched: Problem | None = None
        self._kept: Plan | None = None
        self._history = switching.History()
        # Reasons call for a search at once, but for a change of shift. News waits for `_look_at_s`.
        self._reasons: list[str] = []
        self._changes_of_shift: set[str] = set()
        self._news: dict[str, str] = {}
        self._look_at_s = math.inf
        self._must_publish = False
        self._rerouted_version = 0
        self.cancel = threading.Event()

    @property
    def issued(self) -> IssuedPlan | None:
        return self._saved.issued

    def obey(self, command: Command) -> None:
        if command.command == "replan":
            self.request_replan()
        elif command.command == "remove_poi":
            self.remove_poi(command.name or "")
        else:
            self.set_poi(
                command.poi(next((p for p in self._pois({}) if p.name == command.name), None))
            )

    def request_replan(self) -> None:
        self._send(Topic.PLANNER_COMMANDS, "replan")
        self._reasons.append("a replan was requested")

    def set_poi(self, poi: Poi) -> None:
        """Add a POI, or replace the one of that name."""
        unknown = set(poi.service_rate).difference(robot.name for robot in self._scenario.robots)
        if unknown:
            raise InputError(f"service_rate: no robot is named {min(unknown)!r}")
        if unknown := set(poi.actions).difference(self._scenario.actions):
            raise InputError(f"actions: no action is named {min(unknown)!r}")
        if not any(map(poi.suits, self._scenario.robots)):
            raise InputError(f"actions: no robot can do {listed(poi.actions)}")
        if poi.gain_db is None and self._scenario.channel is None:
            raise InputError("gain_db: needed, since the scenario has no channel section")
        names = [place.name for place in (*self._pois({}), *self._scenario.docks)]
        known = poi.name in names
        if not known and (twin := next((n for n in names if _plain(n) == _plain(poi.name)), None)):
            raise InputError(f"name: {poi.name!r} differs from {twin!r} only by case or spaces")
        self._edit(poi.name, poi, "changed" if known else "added")

    def remove_poi(self, name: str) -> None:
        names = [poi.name for poi in self._pois({})]
        if name not in names:
            raise InputError(f"no POI is named {name!r}")
        if len(names) == 1:
            raise InputError(f"{name!r} is the last POI; stop the fleet instead")
        self._edit(name, None, "removed")

    def health(self) -> Health:
        issued = self.issued
        if issued is None or self._kept is None:
            return Health(Severity.WARN, "no plan yet")
        values = (("version", issued.version), ("reason", issued.reason))
        if all(self._state_of(robot.name).absence for robot in self._scenario.robots):
            return Health(Severity.ERROR, "no robot is available", values)
        if self._kept.status == "degraded":
            return Health(Severity.ERROR, f"no plan fits: {'; '.join(self._kept.notes)}", values)
        return Health(Severity.OK, f"{self._kept.objective_j:.6g} J per period", values)

    def state(self) -> dict[str, Any]:
        return dict(to_document(self._saved))

    def restore(self, state: dict[str, Any]) -> None:
        self._saved = from_document(_SavedState, state)
        if self.issued:
            self._send(Topic.PLAN, self.issued)
            self._reasons.append("the planner was restarted")
            self._must_publish = self.issued.pois != self._pois({}) or bool(self.issued.closed)
            self._script.skip_to(self.issued.issued_s)

    def _edit(self, name: str, poi: Poi | None, verb: str) -> None:
        # What cannot be planned is rejected before anything is changed.
        scenario = replace(self._scenario, pois=self._pois({name: poi}))
        if len(scenario.pois) > MAX_POIS:
            raise InputError(f"there are {MAX_POIS:,} POIs already, which is the limit")
        self._open_travel.distances(scenario.pois)
        if poi and scenario.docks and self._forecast:
            alone = replace(scenario, pois=(poi,), virtual_pois=(), timing="driven")
            if reasons := out_of_range(build_problem(alone, self._forecast, self._open_travel)):
                raise InputError(reasons[0])
        if poi and poi.max_revisit_s < scenario.min_period_s:
            raise InputError(f"max_revisit_s: is below min_period_s, {scenario.min_period_s:g}")
        self._saved.edits[name] = poi
        if poi == next((each for each in self._scenario.pois if each.name == name), None):
            del self._saved.edits[name]
        self._reasons.append(f"{name} was {verb}")
        self._send(Topic.PLANNER_COMMANDS, f"{'set_poi' if poi else 'remove_poi'} {name}")
        if self._told:
            self._follow_closures(self._told)
        self._must_publish = self.unsaved = True

    def _pois(self, more_edits: dict[str, Poi | None]) -> tuple[Poi, ...]:
        stated = {poi.name: poi for poi in self._scenario.pois}
        return tuple(filter(None, {**stated, **self._saved.edits, **more_edits}.values()))

    def _open_pois(self) -> tuple[Poi, ...]:
        closed = set(self._closed_pois)
        return tuple(poi for poi in self._pois({}) if poi.name not in closed)

    def _refuse(self, command: Command, cause: str) -> None:
        self._send(Topic.PLANNER_COMMANDS, f"{named(command)}: it was refused: {cause}")

    def _follow_closures(self, fleet: FleetState) -> None:
        """Plan anew when a closure begins or ends, or a robot turns up on its other side."""
        travel = with_closed(self._open_travel, (closure.polygon for closure in fleet.closed))
        heard = {state.name: state.position[0] for state in fleet.robots if state.position}
        robots = [replace(r, start=heard.get(r.name, r.start)) for r in self._scenario.robots]
        closed = closed_pois(travel, self._pois({}), robots)
        sides: tuple[object, ...] = ()
        if travel.closed:
            places = np.array([poi.position for poi in self._pois({})])
            sides = tuple(tuple(travel.reachable(at, places)) for at in heard.values())
        sides = sides if len(set(sides)) > 1 else ()
        before = (self._travel, self._closed_pois, self._sides)
        self._travel, self._closed_pois, self._sides = travel, closed, sides
        if self.issued and before != (travel, closed, sides):
            names = listed([closure.name for closure in fleet.closed])
            self._reasons.append(f"{names} is closed" if names else "nothing is closed any more")
            self._must_publish, self._searched = True, None

    def _state_of(self, name: str) -> RobotState:
        robot = next(robot for robot in self._scenario.robots if robot.name == name)
        stated = RobotState(name, "", robot.max_speed_mps, robot.stop_overhead_s)
        return self._saved.assumed.get(name, stated)

    def _act(self, now: float, inbox: Sequence[Envelope]) -> None:
        for (topic, _), body in inbox:
            if topic is Topic.CHANNEL_MAP:
                self._forecast = body
                if self._automatic and self.issued:
                    self._note(now, "map", "the channel map changed")
            else:
                self._told = body
                self._follow_closures(body)
                if self._automatic:
                    self._note_cargo(now, body)
                    self._fleet = body
        # Only the station knows which closures are in force.
        if self._forecast is None or (self._scenario.site.closures and self._told is None):
            return
        if self.issued is None:
            self._begin(now)
        assert self.issued
        self._wake_by(self._script.play(now))
        # A robot that gets a cycle counts as back, and one that loses it as charging. To act on
        # news that has crossed a plan would undo that plan, and so on for ever.
        if not 0 < self._fleet.plan_version < self._rerouted_version:
            self._observe(now, self.issued.plan)
        if self._reasons or now >= self._look_at_s:
            self._look_at_s = math.inf
            self._reconsider(now, self.issued.plan)
        self._wake_by(self._look_at_s)

    def _begin(self, now: float) -> None:
        """Only the scenario as written has to be feasible; as driven, the fleet does its best."""
        heard = {state.name: state.position[0] for state in self._fleet.robots if state.position}
        robots = tuple(
            replace(r, start=r.start or heard.get(r.name)) for r in self._scenario.robots
        )
        if self._told and self._travel.closed and (self._given or not self._open_pois()):
            # The first plan is then for the whole site, and is replaced at once.
            self._travel, self._closed_pois = self._open_travel, ()
            self._begin(now)
            self._follow_closures(self._told)
            return
        scenario = self._less_closed(replace(self._scenario, robots=robots, pois=self._pois({})))
        problem = build_problem(scenario, self._forecast, self._travel)
        given = self._given if not self._saved.edits else None
        driven = problem.variant(timing="driven")
        if not given and charges(scenario):
            if arranged := arrange(driven, partial(best_effort, cancel=self.cancel)):
                self._saved.roster, self._searched, plan = arranged
                cycles = (*plan.robots, *map(switching.idle_cycle, robots[len(plan.robots) :]))
                self._issue(now, replace(plan, robots=cycles), "first plan")
                return
            if has_limits(scenario) and scenario.charging == "as_needed":
                _log.warning("%s", NO_WAY)
        plan = given or first_plan(problem, cancel=self.cancel)
        kept = reprice(driven, plan) or plan
        if kept.status == "degraded" and not given:
            found = best_effort(driven, cancel=self.cancel)
            better = found.status != "degraded" or switching.is_less_broken(driven, found, kept)
            plan = kept = found if better else kept
        elif given and (kept.status == "degraded" or switching.reason_to_update(plan, kept)):
            plan = kept
        if given and charges(scenario) and scenario.charging == "as_needed":
            self._saved.roster = Roster(spares=sum(not cycle.stops for cycle in given.robots))
        self._issue(now, plan, "first plan")
        self._kept = kept
        if kept.status == "degraded" and given and self._automatic:
            self._note(now, "plan", "the given plan breaks a limit as driven")
        else:
            self._searched = driven

    def _note(self, time_s: float, subject: str, news: str) -> None:
        self._news[subject] = news
        self._look_at_s = min(self._look_at_s, time_s)

    def _note_cargo(self, now: float, fleet: FleetState) -> None:
        before, after = (as_learnt(self._scenario, each) for each in (self._fleet, fleet))
        for name, action in after.actions.items():
            if action != before.actions[name] and self.issued:
                self._note(now, f"{name} size", f"a result of {name} has {action.bytes:,.0f} bytes")
        if after.link != before.link and self.issued:
            self._note(now, "rates", f"uploads reach {fleet.rate_factor:.0%} of link.rates")

    def _observe(self, now: float, running: Plan) -> None:
        names = {robot.name for robot in self._scenario.robots}
        if self._fleet.robots and self._fleet.blocked_docks != self._saved.blocked_docks:
            self._saved.blocked_docks, self.unsaved = self._fleet.blocked_docks, True
            blocked = listed(self._fleet.blocked_docks) or "no dock"
            self._reasons.append(f"{blocked} is taken by a robot that cannot leave")
        soon_s = now + _NEWS_WAIT_LAPS * switching.lap_s(running)
        for state in (state for state in self._fleet.robots if state.name in names):
            name, assumed = state.name, self._state_of(state.name)
            if state == assumed:
                continue
            self._saved.assumed[name], self.unsaved = state, True
            if state.absence != assumed.absence:
                self._reasons.append(f"{name} is {state.absence or 'back'}")
                if self._saved.roster.spares and {state.absence, assumed.absence} == {
                    "",
                    "charging",
                }:
                    self._changes_of_shift.add(self._reasons[-1])
            elif state.relieved_by and not assumed.relieved_by:
                self._reasons.append(f"{state.relieved_by} relieves {name}")
            if state.link_place and state.link_place != assumed.link_place:
                x, y = state.link_place[0]
                self._note(now + 1, f"{name} link", f"{name} found the link at ({x:.1f}, {y:.1f})")
                self._searched = None
            if state.speed_mps != assumed.speed_mps:
                speeds = f"{state.speed_mps:.2g} m/s, not {assumed.speed_mps:.2g}"
                self._note(soon_s, f"{name} speed", f"{name} drives at {speeds}")
                if abs(state.speed_mps / assumed.speed_mps - 1) > _SPEED_TOLERANCE:
                    self._searched = None
            elif state.stop_overhead_s != assumed.stop_overhead_s:
                loses = f"{name} loses {state.stop_overhead_s:.2g} s at each stop"
                self._note(soon_s, f"{name} overhead", loses)
            if state.drain != assumed.drain and any(
                s.dock for c in running.robots for s in c.stops
            ):
                lasts = f"the battery of {name} lasts {1 / state.drain:.0%} as long as stated"
                self._note(soon_s, f"{name} battery", lasts)

    def _crew(self, running: Plan, fresh_candidates: bool) -> Scenario:
        """The scenario as it stands now, for the robots that can work or will once charged."""
        states = [self._state_of(robot.name) for robot in self._scenario.robots]
        robots = [
            _as_measured(robot, state)
            for robot, state in zip(self._scenario.robots, states, strict=True)
            if state.absence in ("", "charging")
        ]
        if charges(self._scenario):
            # The spares come last, and the last of them are those that are still charging.
            charging = self._charging()
            at_work = switching.routes(
                self._carried(running, [r for r in robots if r.name not in charging])
            )
            robots.sort(key=lambda robot: (robot.name in charging, robot.name not in at_work))
        docks = tuple(d for d in self._scenario.docks if d.name not in self._saved.blocked_docks)
        scenario = replace(
            as_learnt(self._scenario, self._fleet),
            robots=tuple(robots),
            pois=self._pois({}),
            docks=docks or self._scenario.docks,
            timing="driven",
        )
        scenario = self._less_closed(scenario)
        if scenario.mode == "efficient" and not fresh_candidates:
            scenario = replace(scenario, virtual_pois=self._link_places(scenario, running))
        return self._less_closed(scenario)

    def _less_closed(self, scenario: Scenario) -> Scenario:
        scenario = less_closed(scenario, self._travel, self._closed_pois)
        return replace(scenario, allow_idle_robots=True) if self._sides else scenario

    def _problem(self, crew: Scenario, roster: Roster) -> Problem:
        """What the robots that this roster puts to work have to do."""
        scenario, charging = roster.applied_to(crew), self._charging()
        robots = tuple(robot for robot in scenario.robots if robot.name not in charging)
        return build_problem(replace(scenario, robots=robots), self._forecast, self._travel)

    def _charging(self) -> set[str]:
        return {name for name, state in self._saved.assumed.items() if state.absence == "charging"}

    def _carried(self, running: Plan, robots: Sequence[Robot]) -> Plan:
        reliefs = {name: state.relieved_by for name, state in self._saved.assumed.items()}
        return switching.carried_over(running, robots, reliefs)

    def _link_places(self, scenario: Scenario, running: Plan) -> tuple[Place, ...]:
        """The listed virtual POIs, those in use, and the places where robots found the link."""
        assert self._forecast
        stops = (stop for cycle in running.robots for stop in cycle.stops if stop.virtual)
        places = {
            s.poi: Place(name=s.poi, x=s.x, y=s.y) for s in stops if s.poi.startswith("link(")
        }
        for robot in self._scenario.robots:
            for x, y in np.round(self._state_of(robot.name).link_place, 2).tolist():
                if self._travel.reachable(scenario.pois[0].position, np.array([(x, y)]))[0]:
                    # It was heard there at full power, whatever the map still says.
                    heard_db = scenario.link.needed_gain_db(robot.max_tx_power_w)
                    doubted = self._forecast.predict(np.array([(x, y)])).safe_gain_db[0] < heard_db
                    name = f"link({x:.2f},{y:.2f})"
                    places[name] = Place(name=name, x=x, y=y, gain_db=heard_db if doubted else None)
        places |= {place.name: place for place in scenario.listed_virtual_pois}
        taken = {place.name for place in (*scenario.pois, *scenario.docks)}
        return tuple(place for name, place in places.items() if name not in taken)

    def _reconsider(self, now: float, running: Plan) -> None:
        is_deserted = all(self._state_of(robot.name).absence for robot in self._scenario.robots)
        if is_deserted or not self._open_pois():
            return self._await_robots(now, running)
        crew, roster = self._crew(running, fresh_candidates=False), self._saved.roster
        problem = self._problem(crew, roster)
        kept = reprice(problem, self._carried(running, problem.scenario.robots))
        causes = [*self._reasons, *self._news.values()]
        is_routine = self._changes_of_shift.issuperset(self._reasons)
        searches = kept is None or not is_routine or self._should_search(problem, kept)
        if searches and not self._reasons and kept and now < self._history.settled_s:
            searches, self._look_at_s = False, self._history.settled_s
        if searches:
            self._searched = problem
            next_roster, wider, found = self._search(crew, running)
            holds = kept is not None and kept.status != "degraded" and roster.lasts
            if kept is None or not (next_roster == roster or holds):
                self._saved.roster = next_roster
                return self._issue(now, found, *causes or ["charging is planned anew"])
            asked = bool(self._reasons)
            why = next_roster == roster and switching.reason_to_switch(wider, kept, found, asked)
            if why and (kept.status == "degraded" or asked or self._history.is_new(found)):
                return self._issue(now, found, *causes, *[why] * (not asked))
        assert kept
        why = switching.reason_to_update(running, kept)
        if why or self._must_publish or switching.routes(kept) != switching.routes(running):
            return self._issue(now, kept, *causes, *[why] if why and not self._reasons else ())
        if self._reasons:
            _log.info("%skeeping the plan, though %s", _when(now), "; ".join(self._reasons))
        self._kept, self._reasons = kept, []
        self._news = self._news if math.isfinite(self._look_at_s) else {}
        return None

    def _await_robots(self, now: float, running: Plan) -> None:
        """With no robot or POI to plan for, the cycles stay, and only the list of POIs changes."""
        reasons = list(dict.fromkeys(self._reasons))
        if self._must_publish:
            self._issue(now, switching.only_with(running, self._open_pois()), *reasons)
        self._reasons = reasons

    def _search(self, crew: Scenario, running: Plan) -> Arrangement:
        """Once the map has sent a robot to a dead place, its other suggestions come last."""
        if self._scenario.virtual_pois != "auto" or crew.mode == "intensive":
            return self._arrange(crew, running)
        if any(state.link_place for state in self._saved.assumed.values()):
            found = self._arrange(crew, running)
            if found.plan.status != "degraded":
                return found
        return self._arrange(self._crew(running, fresh_candidates=True), running)

    def _arrange(self, crew: Scenario, running: Plan) -> Arrangement:
        def search(problem: Problem) -> Plan:
            return replan(problem, self._carried(running, problem.scenario.robots))

        if charges(crew):
            whole = build_problem(crew, self._forecast, self._travel)
            if found := arrange(whole, search, self._charging(), running):
                return found
        problem = self._problem(crew, Roster())
        return Arrangement(Roster(), problem, search(problem))

    def _should_search(self, problem: Problem, kept: Plan) -> bool:
        searched = self._searched
        if not searched or (searched.places, len(searched.robots)) != (
            problem.places,
            len(problem.robots),
        ):
            return True
        if kept.status == "degraded":
            # What the last search was up against, with the cycles that run now.
            before = reprice(searched, kept)
            if not before or before.status != "degraded":
                return True
            if switching.lap_s(kept) > switching.lap_s(before) * (1 + switching.LAP_STEP):
                return True
        return switching.worth_searching(searched, problem, kept)

    def _issue(self, now: float, plan: Plan, *reasons: str) -> None:
        before, asked = self.issued, bool(self._reasons)
        self._kept = plan
        if self._scenario.mission.fixed_power:
            plan = switching.with_fixed_power(plan)
        version, reason = before.version + 1 if before else 1, "; ".join(dict.fromkeys(reasons))
        self._saved.issued = IssuedPlan(
            version, now, reason, plan, self._pois({}), self._epoch, self._closed_pois
        )
        self._reasons, self._must_publish, self.unsaved = [], False, True
        self._changes_of_shift.clear()
        self._news = self._news if math.isfinite(self._look_at_s) else {}
        self._send(Topic.PLAN, self.issued)
        rerouted = before is None or switching.routes(before.plan) != switching.routes(plan)
        if before and rerouted:
            self._history.note(now, before.plan, plan, asked)
            self._rerouted_version = version
        was_degraded = before is not None and before.plan.status == "degraded"
        broke = self._kept.status == "degraded" and (rerouted or not was_degraded)
        if before:
            # Changes of power alone come often while the map is young, and would drown the rest.
            level = logging.INFO if rerouted or broke or asked else logging.DEBUG
            _log.log(level, "%splan %d, because %s", _when(now), version, reason)
        if broke:
            _log.warning("no plan fits, so the fleet does its best: %s", "; ".join(plan.notes))


def _as_measured(robot: Robot, state: RobotState) -> Robot:
    return replace(
        robot,
        max_speed_mps=min(state.speed_mps, robot.max_speed_mps),
        stop_overhead_s=state.stop_overhead_s,
        battery_wh=robot.battery_wh and robot.battery_wh / state.drain,
        start=state.position[0] if state.position else robot.start,
    )


def _plain(name: str) -> str:
    return "".join(name.split()).casefold()


def _when(now: float) -> str:
    """Simulated time, for the log. Wall time counts from 1970, and the log has it already."""
    return f"{now:.0f} s: " if now < WALL_TIME_FROM_S else ""
