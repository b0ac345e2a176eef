"""The guard against a routine that keeps deciding while no time passes."""

import logging
import math
from collections.abc import Callable
from contextlib import closing

from dyncov_ros.robot.drive import Routine, SensorState
from dyncov_ros.robot.transmitter import wait_until

_log = logging.getLogger(__name__)
# A loop whose turn may take no time yields this before each turn, and is resumed at once.
NEXT_TURN = -math.inf
# So many turns for each task may follow one another without a wait.
_MOST_TURNS = 16
_HOLD_S = 2.0


def guarded(
    routine: Routine, sensors: SensorState, robot: str, count_tasks: Callable[[], int]
) -> Routine:
    """The routine's own waits, and a short one whenever it has spun for too long.

    A step that never returned would leave the base with its last command.
    """
    turns = 0
    with closing(routine):
        for wake_at in routine:
            turns = turns + 1 if wake_at == NEXT_TURN else 0
            if not turns:
                yield wake_at
            elif turns > _MOST_TURNS * (count_tasks() + 1):
                _log.error("%s cannot decide what to do, and waits", robot)
                turns = 0
                yield from wait_until(sensors, sensors.now + _HOLD_S)
