"""The commands of `simulation.commands`, for the agent that carries them out."""

import logging
import math
from collections import deque
from collections.abc import Callable, Collection

from dyncov_ros.errors import InputError
from dyncov_ros.scenario.command import Command
from dyncov_ros.scenario.scenario import Scenario

_log = logging.getLogger(__name__)
PLANNER_VERBS = ("replan", "set_poi", "remove_poi")


class Script:
    """The commands with these verbs. `refuse(command, cause)` is told of any that fails."""

    def __init__(
        self,
        scenario: Scenario,
        verbs: Collection[str],
        obey: Callable[[Command], object],
        refuse: Callable[[Command, str], None],
    ) -> None:
        own = (each for each in scenario.simulation.commands if each.command in verbs)
        self._left = deque(sorted(own, key=lambda command: command.at_s))
        self._obey, self._refuse = obey, refuse

    def skip_to(self, time_s: float) -> None:
        """Leave out what an earlier life has done."""
        self._left = deque(command for command in self._left if command.at_s > time_s)

    def play(self, now: float) -> float:
        """Give the commands that are due, and return when the next is."""
        while self._left and self._left[0].at_s <= now:
            command = self._left.popleft()
            try:
                answer = self._obey(command)
            except InputError as error:
                _log.warning("%.0f s: %s is refused: %s", now, named(command), error)
                self._refuse(command, str(error))
            else:
                _log.info("%.0f s: %s", now, answer or named(command))
        return self._left[0].at_s if self._left else math.inf


def named(command: Command) -> str:
    """As the record has it, such as `close spill`."""
    return " ".join(filter(None, (command.command, command.name)))
