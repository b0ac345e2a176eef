"""Random numbers for kernels, from a state that each search owns."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from dyncov_ros.compiled import inlined

Dice = NDArray[np.uint64]


def new_dice(*seeds: int) -> Dice:
    digest = hashlib.sha256(repr([int(seed) for seed in seeds]).encode()).digest()
    return np.array([int.from_bytes(digest[:8])], dtype=np.uint64)


@inlined
def uniform(dice: Dice) -> float:
    """A number in [0, 1), from the high bits of Knuth's 64-bit congruential generator."""
    dice[0] = dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(dice[0] >> np.uint64(11))) * 2.0**-53


@inlined
def below(dice: Dice, count: int) -> int:
    """A whole number from 0 to `count` - 1."""
    return int(uniform(dice) * count)
