"""A whole mission in one process, without ROS."""

import math
from collections.abc import Callable
from pathlib import Path

from dyncov_ros.errors import InputError
from dyncov_ros.planning.plan import Plan
from dyncov_ros.planning.plan_file import read_plan
from dyncov_ros.planning.replan import check_fits
from dyncov_ros.protocol.agent import Agent, Envelope
from dyncov_ros.protocol.results import results_folder
from dyncov_ros.protocol.script import PLANNER_VERBS
from dyncov_ros.readers.travel import travel_on
from dyncov_ros.robot.drive import VelocityDrive
from dyncov_ros.robot.executor import Executor
from dyncov_ros.scenario.command import Command
from dyncov_ros.scenario.scenario import Scenario
from dyncov_ros.simulation.lockstep import Scheduler
from dyncov_ros.simulation.recorder import Recorder
from dyncov_ros.simulation.world import KinematicWorld
from dyncov_ros.station.mapper import Mapper
from dyncov_ros.station.planner import Planner
from dyncov_ros.station.results_store import ResultsStore
from dyncov_ros.station.station import Station


def executor_name(robot: str) -> str:
    return f"{robot}/executor"


def member_names(scenario: Scenario) -> list[str]:
    """The agents that take turns, in the order in which their mail is delivered."""
    executors = [executor_name(robot.name) for robot in scenario.robots]
    return ["channel_mapper", "planner", "station", *executors, "recorder"]


def read_first_plan(path: Path | str, scenario: Scenario) -> Plan:
    """A plan file that a mission of this scenario can start from."""
    plan = read_plan(path)
    try:
        check_fits(scenario, plan)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return plan


class Simulation:
    """The agents of a mission and their world. `watch` is shown every envelope, with the time.

    The results go to a folder beside the `events` file.
    """

    def __init__(
        self,
        scenario: Scenario,
        periods: int,
        watch: Callable[[float, Envelope], None] | None = None,
        *,
        hours: float = 0.0,
        first_plan: Plan | None = None,
        events: Path | None = None,
    ) -> None:
        self.travel = travel = travel_on(scenario.site)
        self.planner = Planner(scenario, travel, first_plan, scripted=True)
        store = ResultsStore(results_folder(events.parent), durable=False) if events else None
        self.station = Station(scenario, store=store, scripted=True)
        self.recorder = Recorder(scenario, periods, hours, events)
        self.executors = {
            robot.name: Executor(scenario, robot, VelocityDrive(scenario, robot, travel), True)
            for robot in scenario.robots
        }
        agents = [Mapper(scenario), self.planner, self.station, *self.executors.values()]
        self._agents: dict[str, Agent] = dict(
            zip(member_names(scenario), [*agents, self.recorder], strict=True)
        )
        self.world = KinematicWorld(scenario, travel)
        self._scheduler = Scheduler(
            self.world,
            {name: agent.listens for name, agent in self._agents.items()},
            {executor_name(name): name for name in self.executors},
        )
        self._watch = watch

    @property
    def now(self) -> float:
        return self._scheduler.now

    def start(self) -> Plan:
        """Step until there is a first plan, and return it."""
        while not self.recorder.record.plans:
            self._step(math.inf)
        return self.recorder.record.plans[0].plan

    def run(self, until_s: float = math.inf) -> None:
        """Step until the mission is over or the time is reached."""
        while not self.recorder.finished and self.now < until_s:
            self._step(until_s)

    def command(self, command: Command, preview: bool = False) -> str:
        """Give a command between two runs, and return the answer."""
        is_planners = command.command in PLANNER_VERBS
        self.wake("planner" if is_planners else "station")
        if is_planners:
            self.planner.obey(command)
        return "" if is_planners else self.station.obey(self.now, command, preview)

    def wake(self, name: str) -> None:
        """Give a turn to an agent that was asked for something between two runs."""
        self._scheduler.wake(name, self.now)

    def _step(self, until_s: float) -> None:
        scheduler = self._scheduler
        envelopes, turns = scheduler.begin(until_s)
        for name, inbox in turns.items():
            agent = self._agents[name]
            sent = agent.step(scheduler.now, inbox)
            scheduler.finish(name, sent, agent.wake_at)
            envelopes += sent
        envelopes += scheduler.end()
        if self._watch:
            for envelope in envelopes:
                self._watch(scheduler.now, envelope)
