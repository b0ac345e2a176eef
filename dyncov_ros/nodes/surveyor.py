"""The surveyor node: drives a sweep and writes the survey."""

import logging
from pathlib import Path

from dyncov_ros.errors import DyncovError, InputError
from dyncov_ros.files import write_atomically
from dyncov_ros.nodes.robot_node import RobotNode
from dyncov_ros.protocol.agent import Envelope
from dyncov_ros.robot.surveyor import Surveyor

_log = logging.getLogger(__name__)
_WRITE_EVERY = 100


class SurveyorNode(RobotNode[Surveyor]):
    def __init__(self) -> None:
        super().__init__("surveyor")
        self._path = Path(self.parameter("output", "survey.csv", "The CSV to write."))
        spacing_m = self.parameter("spacing_m", 0.0, "Between lanes; 0 for a tenth of the area.")
        if self._path.exists():
            raise InputError(f"{self._path}: exists already; name another file for the survey")
        self._written = 0
        surveyor = Surveyor(self.scenario, self.robot, self.drive, self.travel, spacing_m)
        self.host(surveyor, f"{self.robot.name}/surveyor", self.custom_addresses)

    def step(self, now: float, inbox: list[Envelope]) -> list[Envelope]:
        envelopes = super().step(now, inbox)
        self.show_closures(self.drive.travel.closed, self.agent.pose)
        if len(self.agent.samples) >= (self._written and self._written + _WRITE_EVERY) + 1:
            self._write()
        if self.agent.finished:
            self.stopping.set()
        return envelopes

    def close(self) -> None:
        super().close()
        surveyor, problem = self.agent, ""
        if len({(sample.x, sample.y) for sample in surveyor.samples}) > 1:
            self._write()
            _log.info("wrote %d samples to %s", self._written, self._path)
        else:
            # It would only be in the way of the next try.
            self._path.unlink(missing_ok=True)
            cause = (
                "the robot has not moved" if surveyor.samples else "the radio gave no valid reading"
            )
            problem = f"{cause}, so there is no survey"
        if surveyor.missed:
            missed = f"{surveyor.missed} of {surveyor.missed + surveyor.reached} waypoints"
            _log.warning("could not reach %s", missed)
            if surveyor.missed > surveyor.reached:
                problem = problem or f"the survey lacks most of the area: {missed} were not reached"
        if problem and surveyor.finished:
            raise DyncovError(problem)
        if problem:
            _log.warning("%s", problem)

    def _write(self) -> None:
        write_atomically(self._path, self.agent.as_csv())
        self._written = len(self.agent.samples)
