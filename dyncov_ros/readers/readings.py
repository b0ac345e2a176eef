"""Raw readings from a survey file, and sifting out those that must not reach the map."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dyncov_ros.arrays import Bools, Floats, Ints
from dyncov_ros.errors import InputError
from dyncov_ros.readers.passed_over import Hint
from dyncov_ros.readers.transmitters import Transmitters
from dyncov_ros.scenario.limits import MAX_LEVEL_DB
from dyncov_ros.scenario.survey import LOWEST_RSSI_DBM, Survey

log = logging.getLogger(__name__)

# What levels of -155 to -10 dBm become in a byte. Data sets use 100 and 255 for "not heard".
_WRAPPED = (101, 246)
_WEAK_DBM = -100
_NEAR_SIGNED_LIMIT_DBM = -120
_USUAL_UNSIGNED = 160

# How data sets write that a transmitter was not heard, beside levels that are impossibly low.
_NOT_HEARD = (0, 100, 127, 255, 999)
# Others use a level such as -110, which shows only by how often it occurs.
_HIGHEST_MARK_DBM = -100
_NEIGHBOURS = 8
# This near the floor, fading alone often hides a transmitter.
_FADE_DB = 10
# Receivers saturate at about this level, so no survey lies wholly above it.
_SATURATED_DBM = -10
_SIGN = (
    "RSSI in dBm is negative; is the sign missing, "
    "or is this a percentage, a path loss or milliwatts?"
)

_LEAST_RUNS = 10
_LEAST_FROZEN_MOVES = 10
_LEAST_FROZEN_SPAN_M = 3.0
# A level that is alive repeats this long in one survey out of e to this power.
_SURPRISE = 5


@dataclass(frozen=True, kw_only=True)
class Readings:
    """One entry for each row or message, NaN where it holds no usable value.

    `numbers` are their places in `source`, counted in `unit`, such as lines. `unread` has the
    places of the rows that gave no entry at all, by cause. Few sources state `sender_power_dbm`.

    A table has `gaps` where it gives no level, and in `conditions` a column for each of `hints`.
    `is_column_of_one` says that it lists the transmitter in every row, heard or not.
    """

    source: str
    unit: str
    numbers: Ints
    positions: Floats
    rssi_dbm: Floats
    lost: Bools
    transmitters: Transmitters
    times: Floats | None
    sender_power_dbm: Floats | None = None
    relayed: Bools | None = None
    no_position: str = "no usable position"
    unread: dict[str, list[int]] = field(default_factory=dict)
    gaps: Bools | None = None
    is_column_of_one: bool = False
    hints: Sequence[tuple[Hint, str]] = ()
    conditions: Floats | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def only(self, rows: Bools) -> "Readings":
        arrays = {
            name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, transmitters=self.transmitters.only(rows), **arrays)  # type: ignore[arg-type]

    def of_transmitter(self, rows: Bools) -> "Readings":
        """Only `rows`, and in a log of scans a gap for each scan that has none of them."""
        is_new = np.diff(self.positions, axis=0, prepend=np.full((1, 2), np.nan)).any(axis=1)
        starts = np.flatnonzero(is_new)
        if self.gaps is None or not rows.any() or 1.5 * len(starts) > len(self):
            return self.only(rows)
        missed = np.zeros(len(self), dtype=bool)
        missed[starts[~np.logical_or.reduceat(rows, starts)]] = True
        missed &= np.isfinite(self.positions).all(axis=1)
        levels = np.where(missed, np.nan, self.rssi_dbm)
        return replace(self, rssi_dbm=levels, gaps=self.gaps | missed).only(rows | missed)

    def with_silences(self, floor_dbm: float | None) -> "Readings":
        """With the places of a table where nothing was heard as lost, at the receiver's floor.

        A mark in a transmitter's own column says so outright. A gap may as well be a packet that
        was missed, so it counts only with a stated floor, and among other gaps and weak levels.
        """
        if self.gaps is None:
            return self
        levels, placed = self.rssi_dbm, np.isfinite(self.positions).all(axis=1)
        marked = self._marks(floor_dbm)
        heard = (levels < 0) & (levels > LOWEST_RSSI_DBM) & ~marked
        silent = marked & self.is_column_of_one
        doubtful = (self.gaps | marked) & ~silent & placed
        if floor_dbm is not None and doubtful.any():
            # Imported here, since few surveys have gaps.
            from scipy.spatial import KDTree

            weak = (~heard | (levels <= floor_dbm + _FADE_DB))[placed]
            count = min(_NEIGHBOURS, len(weak))
            _, near = KDTree(self.positions[placed]).query(self.positions[doubtful], count)
            silent[doubtful] = weak[near].reshape(-1, count).mean(axis=1) >= 0.5
        elif doubtful.sum() >= max(len(self) / 10, _NEIGHBOURS):
            log.warning(
                "%s: has no level at %s places, where the map may be too hopeful; to count "
                "them as out of range, give channel.floor_dbm",
                self.source,
                f"{doubtful.sum():,}",
            )
        if not silent.any():
            return self
        if floor_dbm is None and not heard.any():
            return replace(self, rssi_dbm=np.where(silent, np.nan, levels))
        level_dbm = float(levels[heard].min()) if floor_dbm is None else floor_dbm
        log.log(
            logging.WARNING if floor_dbm is None else logging.INFO,
            "%s: %s samples say not heard, and count as below %g dBm, which channel.floor_dbm sets",
            self.source,
            f"{silent.sum():,}",
            level_dbm,
        )
        return replace(self, rssi_dbm=np.where(silent, level_dbm, levels), lost=self.lost | silent)

    def _marks(self, floor_dbm: float | None) -> Bools:
        """Where a number stands for "not heard"."""
        levels = self.rssi_dbm
        low, high = levels <= LOWEST_RSSI_DBM, levels >= 0
        marked = np.isin(levels, _NOT_HEARD)
        # Many different values are levels in another unit.
        marked |= low & (len(np.unique(levels[low])) <= 2)
        values, counts = np.unique(levels[(levels < 0) & ~low & ~self.lost], return_counts=True)
        if not len(values):
            return marked
        marked |= high & (len(np.unique(levels[high])) == 1)
        is_heap = counts[0] >= max(len(self) / 10, _NEIGHBOURS, 2 * counts[1:].max(initial=0))
        if is_heap and values[0] <= _HIGHEST_MARK_DBM and self.is_column_of_one:
            marked |= levels == values[0]
        elif is_heap and values[0] <= _HIGHEST_MARK_DBM and floor_dbm is None:
            log.warning(
                "%s: %s levels are exactly %g dBm; if that means not heard, give channel.floor_dbm",
                self.source,
                f"{counts[0]:,}",
                values[0],
            )
        return marked

    def unwrapped(self) -> "Readings":
        """With the levels put right that passed through a byte, signed or not."""
        levels = self.rssi_dbm
        wrapped = (levels >= _WRAPPED[0]) & (levels <= _WRAPPED[1]) & (levels == levels.round())
        if 2 * wrapped.sum() <= (levels > 0).sum():
            return self
        # One value throughout is more likely a mark, as Bluetooth's 127 for "no reading" is.
        is_varied = np.ptp(levels[wrapped]) > 0
        weak_dbm = _WEAK_DBM if is_varied else _NEAR_SIGNED_LIMIT_DBM
        is_signed = ((levels > LOWEST_RSSI_DBM) & (levels <= weak_dbm)).any()
        is_unsigned = is_varied and np.median(levels[wrapped]) >= _USUAL_UNSIGNED
        if not (is_signed or is_unsigned):
            # These are path losses, or levels without their minus.
            return self
        first = np.flatnonzero(wrapped)[0]
        log.warning(
            "%s: %s levels wrapped at 8 bits, and are read as 256 less: %g as %g dBm at %s %d",
            self.source,
            f"{wrapped.sum():,}",
            levels[first],
            levels[first] - 256,
            self.unit,
            self.numbers[first],
        )
        return replace(self, rssi_dbm=levels - 256 * wrapped)

    def to_survey(self, power_dbm: float, floor_dbm: float | None, may_be_empty: bool) -> Survey:
        """The usable readings in time order. The others are counted in a warning."""
        stated = self.sender_power_dbm
        powers = np.full(len(self), power_dbm) if stated is None else stated
        positive = (self.rssi_dbm > 0) & np.isfinite(self.rssi_dbm)
        faults = {
            self.no_position: np.isnan(self.positions).any(axis=1),
            "no level": ~np.isfinite(self.rssi_dbm),
            "a positive RSSI": positive,
            "an RSSI of zero or impossibly low": (self.rssi_dbm >= 0)
            | (self.rssi_dbm <= LOWEST_RSSI_DBM),
            "no usable sender power": ~(np.abs(powers) <= MAX_LEVEL_DB),
        }
        if self.relayed is not None:
            faults["the level of a relay, to judge by the hop limit"] = self.relayed
        usable = np.ones(len(self), dtype=bool)
        skipped = dict(self.unread)
        for cause, faulty in faults.items():
            if (usable & faulty).any():
                skipped[cause] = self.numbers[usable & faulty].tolist()
            usable &= ~faulty
        kept = np.flatnonzero(usable)
        if self.times is not None:
            kept = kept[np.argsort(self.times[kept], kind="stable")]
        heard = kept[~self.lost[kept]]
        if len(stale := heard[_frozen(self.positions[heard], self.rssi_dbm[heard], floor_dbm)]):
            cause = (
                f"a level frozen at {self.rssi_dbm[stale[0]]:g} dBm on the move, as when a driver "
                "repeats its last reading while the link is down; if it is the receiver's floor, "
                "give channel.floor_dbm"
            )
            skipped[cause] = self.numbers[stale].tolist()
            kept = kept[~np.isin(kept, stale)]
        unsigned = int((positive & ~np.isin(self.rssi_dbm, _NOT_HEARD)).sum())
        if unsigned > len(heard):
            raise InputError(
                f"{self.source}: {unsigned:,} of {len(self):,} levels are positive, first at "
                f"{self.unit} {self.numbers[positive][0]}, but {_SIGN}"
            )
        if skipped:
            self._report(skipped, len(kept), unsigned, may_be_empty)
        if len(heard) and self.rssi_dbm[heard].min() > _SATURATED_DBM:
            log.warning(
                "%s: no level is below %d dBm; are they scaled, or relative to the strongest?",
                self.source,
                _SATURATED_DBM,
            )
        for index, (hint, header) in enumerate(self.hints):
            if self.conditions is not None and hint.varies(self.conditions[heard, index]):
                hint.say(self.source, header)
        rssi_dbm, censored = self.rssi_dbm[kept], self.lost[kept]
        if floor_dbm is not None:
            at_floor = ~censored & (rssi_dbm <= floor_dbm)
            rssi_dbm[at_floor] = floor_dbm
            censored |= at_floor
        return Survey(self.positions[kept], rssi_dbm - powers[kept], censored)

    def _report(
        self, skipped: dict[str, list[int]], usable: int, positive: int, may_be_empty: bool
    ) -> None:
        count = sum(map(len, skipped.values()))
        causes = "; ".join(
            f"{len(places):,} with {cause} (first at {self.unit} {places[0]})"
            for cause, places in skipped.items()
        )
        if not (usable or may_be_empty):
            raise InputError(f"{self.source}: no sample is usable: {causes}")
        total = f"{count + usable:,}"
        log.warning("%s: skipped %s of %s samples: %s", self.source, f"{count:,}", total, causes)
        if positive > usable / 10:
            log.warning("%s: %s", self.source, _SIGN)


def _frozen(positions: Floats, levels: Floats, floor_dbm: float | None) -> Bools:
    """The repeats in each run of one level that lasts too long, and goes too far, to be chance.

    The survey's other runs are the measure, since a fast logger repeats every reading.
    """
    frozen = np.zeros(len(levels), dtype=bool)
    starts = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
    if len(starts) < _LEAST_RUNS:
        return frozen
    steps_m = np.hypot(*np.diff(positions, axis=0, prepend=positions[:1]).T)
    moves = np.add.reduceat((steps_m > 0).astype(int), starts)
    # The longest runs are left out of the mean, since they may be the frozen ones.
    usual = max(np.minimum(moves, np.quantile(moves, 0.9)).mean(), 1)
    too_long = max(usual * (math.log(len(starts)) + _SURPRISE), _LEAST_FROZEN_MOVES)
    ends, run_levels = np.append(starts[1:], len(levels)), levels[starts]
    # A receiver's floor and ceiling repeat too, but the level keeps coming back to them.
    limits = [each for each in (levels.min(), levels.max()) if (run_levels == each).sum() > 2]
    for run in np.flatnonzero(moves >= too_long):
        level, span = run_levels[run], np.ptp(positions[starts[run] : ends[run]], axis=0)
        is_limit = level in limits or (floor_dbm is not None and level <= floor_dbm)
        if not is_limit and math.hypot(*span) >= _LEAST_FROZEN_SPAN_M:
            frozen[starts[run] + 1 : ends[run]] = True
    return frozen
