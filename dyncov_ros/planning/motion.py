"""How long a robot really takes to drive and to transmit: what `timing: driven` adds.

This predicts `robot.follower` and `robot.transmitter`. It imports no numba, so that an executor
can use it; the cost model compiles the functions that take plain numbers.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from dyncov_ros.arrays import Point
from dyncov_ros.scenario.link import Link
from dyncov_ros.scenario.robot import Robot
from dyncov_ros.scenario.scenario import Scenario

# At a corner that bends more than this, a robot stands and turns on the spot.
SHARP_BEND_RAD = 0.2
ACK_TIMEOUT_S = 1.0
# A robot brakes no harder than this, even if it states no max_acceleration_mps2.
_BRAKING_MPS2 = 0.8
# The contingency covers this many standard deviations of the number of failed attempts in a lap.
_CONTINGENCY_DEVIATIONS = 2.5


def angle_between(one_rad: float, other_rad: float) -> float:
    """From 0 to pi. A heading that is not known, NaN, takes no turn."""
    angle_rad = abs(one_rad - other_rad)
    while angle_rad > math.pi:
        angle_rad = abs(angle_rad - 2 * math.pi)
    return angle_rad if angle_rad > 0.0 else 0.0


def braking_mps2(robot: Robot) -> float:
    return min(_BRAKING_MPS2, robot.max_acceleration_mps2)


def full_ramps_s(robot: Robot) -> float:
    """What speeding up and braking add to a run that reaches top speed."""
    return robot.max_speed_mps * (1 / robot.max_acceleration_mps2 + 1 / braking_mps2(robot)) / 2


def ramps_s(cruise_s: float, full_s: float) -> float:
    """What they add to a run of `cruise_s` at top speed, where `full_s` is `full_ramps_s`."""
    return full_s if cruise_s >= full_s else 2.0 * math.sqrt(cruise_s * full_s) - cruise_s


def headings(way: Sequence[Point]) -> list[float]:
    """The heading of each straight part of a way. A way of no length has none."""
    return [math.atan2(b[1] - a[1], b[0] - a[0]) for a, b in pairwise(way) if a != b]


def corners_s(robot: Robot, way: Sequence[Point]) -> float:
    """What the ramps and the corners of a way add to its time at top speed."""
    lengths_m = [math.dist(a, b) for a, b in pairwise(way) if a != b]
    bends_rad = [angle_between(*pair) for pair in pairwise(headings(way))]
    seconds = run_m = 0.0
    for length_m, bend_rad in zip(lengths_m, [*bends_rad, math.inf], strict=False):
        run_m += length_m
        if bend_rad > SHARP_BEND_RAD:
            seconds += ramps_s(run_m / robot.max_speed_mps, full_ramps_s(robot))
            run_m = 0.0
    return seconds + sum(b for b in bends_rad if b > SHARP_BEND_RAD) / robot.max_turn_rate_radps


def path_s(
    robot: Robot, way: Sequence[Point], from_yaw: float | None = None, to_yaw: float | None = None
) -> float:
    """The time from setting off at the start of `way` to being ready to serve at its end.

    The robot faces `from_yaw` at first and must face `to_yaw` at last; None takes no turn.
    """
    along = headings(way)
    first, last = (math.nan if yaw is None else yaw for yaw in (from_yaw, to_yaw))
    turns = [(first, along[0]), (along[-1], last)] if along else [(first, last)]
    return (
        sum(math.dist(*part) for part in pairwise(way)) / robot.max_speed_mps
        + corners_s(robot, way)
        + sum(angle_between(*turn) for turn in turns) / robot.max_turn_rate_radps
        + robot.stop_overhead_s
    )


def legs_s(
    robot: Robot, ways: Sequence[Sequence[Point]], yaws: Sequence[float | None]
) -> list[float]:
    """`path_s` for each leg of a cycle: `ways[i]` leads to the stop whose yaw is `yaws[i]`."""
    facing, seconds = None, []
    # The first time round finds the heading in which a lap begins.
    for way, yaw in 2 * list(zip(ways, yaws, strict=True)):
        seconds.append(path_s(robot, way, facing, yaw))
        facing = [facing, *headings(way)][-1] if yaw is None else yaw
    return seconds[len(ways) :]


def spent_j(robot: Robot, driving_s: float, metres: float, standing_s: float) -> float:
    """The energy of driving and standing: equation (3) of the paper."""
    driving_j = robot.moving_power_w * driving_s + robot.energy_per_metre_j * metres
    return driving_j + robot.stopped_power_w * standing_s


def retry_s(link: Link) -> float:
    """The time that retries add to a transmission, on average."""
    return (1 - link.confidence) * (ACK_TIMEOUT_S + link.tx_duration_s)


def retry_energy_factor(scenario: Scenario) -> float:
    """The mean radio energy of a transmission with its retry, over that of the first attempt."""
    return 1 + (1 - scenario.link.confidence) * 10 ** (scenario.mission.retry_step_db / 10)


def contingency_s(link: Link, transmissions: int) -> float:
    """The time that a lap keeps in hand for more retries than the average."""
    deviation = math.sqrt(transmissions * link.confidence * (1 - link.confidence))
    return _CONTINGENCY_DEVIATIONS * deviation * (ACK_TIMEOUT_S + link.tx_duration_s)
