"""The samples that robots report, kept as the latest readings at a bounded number of spots."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dyncov_ros.arrays import Bools, Floats
from dyncov_ros.channel.censoring import Loss
from dyncov_ros.channel.screening import SAME_FADE
from dyncov_ros.scenario.survey import Survey

MOST_SPOTS = 4096
READINGS = 48
SPOT = np.dtype(
    [
        ("position", "<f8", 2),
        ("last_s", "<f8"),
        ("repeats", "<f8"),  # samples averaged into the newest reading
        ("ceiling_db", "<f8"),  # what the newest reading was below, if it is a lost packet
        ("adopted", "?"),  # all its readings are the survey's
        ("gain_db", "<f4", READINGS),  # newest first
        ("weight", "<f4", READINGS),  # 0 where there is no reading
        ("age_s", "<f4", READINGS),  # before last_s
    ]
)
_SAME_VISIT_S = 10.0
_LONG_VISIT_WEIGHT = 3.0
_CHANGE_READINGS, _CHANGE_SIGMAS = 3, 2.2
_SPIKE_UP, _SPIKE_DOWN = 3.5, 6.0
_PRIOR_READINGS = 8.0
_NO_LOSS = -1e9
_RETRY_STEP_DB = 0.25
_STEADY_DB = 0.05


@dataclass(frozen=True)
class SpotSummary:
    """Per spot, what its readings show."""

    mean_db: Floats
    weight: Floats
    spread_db: Floats
    spread_evidence: Floats  # degrees of freedom behind spread_db
    middle_db: Floats  # (n, 2): the two middle readings, infinitely apart if there is just one
    adopted: Bools


class Visits:
    """Samples within `radius_m` of a spot's first one belong to that spot."""

    def __init__(self, radius_m: float) -> None:
        self.radius_m = radius_m
        self.spots = np.zeros(0, dtype=SPOT)

    @property
    def positions(self) -> Floats:
        return self.spots["position"]

    def as_survey(self) -> Survey:
        """Each spot's newest reading, preferring one that was heard to a lost packet."""
        best = np.minimum(self.spots["weight"], 1).argmax(axis=1)
        gain_db = self.spots["gain_db"][np.arange(len(best)), best].astype(float)
        return Survey(self.positions.copy(), gain_db, np.zeros(len(best), dtype=bool))

    def record(self, position: Floats, gain_db: float, time_s: float, multipath_db: float) -> None:
        """Add a reading. `time_s` must never decrease."""
        spot, same_visit = self._visit(position, time_s)
        gains, weights = spot["gain_db"], spot["weight"]
        if same_visit and weights[0] >= 1 and abs(gain_db - gains[0]) <= SAME_FADE * multipath_db:
            # A robot that stands still reads one fade again and again.
            spot["repeats"] += 1
            gains[0] += (gain_db - gains[0]) / spot["repeats"]
            weights[0], spot["age_s"][0] = min(spot["repeats"] ** 0.5, _LONG_VISIT_WEIGHT), 0
            return
        _push(spot, gain_db, 1.0, replace=same_visit and gain_db <= spot["ceiling_db"])
        _forget_before_a_change(gains, weights, multipath_db)

    def record_loss(self, position: Floats, loss: Loss, time_s: float, multipath_db: float) -> None:
        """Add a lost packet. A retry that meets the same fade takes its place."""
        spot, same_visit = self._visit(position, time_s)
        retry = same_visit and loss.ceiling_db < spot["ceiling_db"] - _RETRY_STEP_DB
        _push(spot, loss.stand_in_db, loss.weight, replace=retry)
        spot["ceiling_db"] = loss.ceiling_db
        _forget_before_a_change(spot["gain_db"], spot["weight"], multipath_db)

    def adopt(self, position: Floats, gains_db: Floats) -> None:
        """Start a spot with a survey's readings of it, oldest first."""
        row = self._spot_at(position)
        spot, newest = self.spots[row], gains_db[::-1][:READINGS]
        if not spot["weight"].any():
            spot["gain_db"][: len(newest)], spot["weight"][: len(newest)] = newest, 1
            spot["repeats"], spot["ceiling_db"], spot["adopted"] = 1, _NO_LOSS, True

    def summary(self, time_s: float, half_life_s: float | None, multipath_db: float) -> SpotSummary:
        gains, weights = self.spots["gain_db"].astype(float), self.spots["weight"].astype(float)
        present = weights > 0
        fresh = 1.0
        if half_life_s is not None:
            ages = self.spots["age_s"] + (time_s - self.spots["last_s"])[:, None]
            fresh = 2 ** -np.minimum(ages / half_life_s, 60)
        count = present.sum(axis=1)
        ordered = np.sort(np.where(present, gains, np.inf), axis=1)
        middle = np.take_along_axis(ordered, np.column_stack([(count - 1) // 2, count // 2]), 1)
        median, scale = middle.mean(axis=1, keepdims=True), max(multipath_db, 2.0)
        gains = np.clip(gains, median - _SPIKE_DOWN * scale, median + _SPIKE_UP * scale)
        middle[weights.sum(axis=1) < 1.5] = (-np.inf, np.inf)

        votes, weights = np.minimum(weights, 1) * fresh, weights * fresh
        total = weights.sum(axis=1)
        mean = (weights * gains).sum(axis=1) / total
        squares = (votes * (gains - mean[:, None]) ** 2).sum(axis=1)
        evidence = votes.sum(axis=1) - (votes**2).sum(axis=1) / votes.sum(axis=1)
        # A spot's spread leans on that of all spots, and that on the survey's multipath.
        # Spots that never vary, such as those with a stated gain, say nothing of the others.
        fading = squares > _STEADY_DB**2 * evidence
        usual = (squares[fading].sum() + 10 * multipath_db**2) / (evidence[fading].sum() + 10)
        spread = np.sqrt((squares + _PRIOR_READINGS * usual) / (evidence + _PRIOR_READINGS))
        return SpotSummary(mean, total, spread, evidence, middle, self.spots["adopted"].copy())

    def _visit(self, position: Floats, time_s: float) -> tuple[np.void, bool]:
        """The spot, aged to this time, and whether its newest reading is of the same visit."""
        row = self._spot_at(position)
        spot = self.spots[row]
        passed_s = time_s - spot["last_s"]
        spot["age_s"] += min(passed_s, 1e12)
        spot["last_s"], spot["adopted"] = time_s, False
        return spot, passed_s <= _SAME_VISIT_S and spot["weight"][0] > 0

    def _spot_at(self, position: Floats) -> int:
        if len(self.spots):
            x, y = self.positions.T
            squared = (x - position[0]) ** 2 + (y - position[1]) ** 2
            nearest = int(squared.argmin())
            if squared[nearest] <= self.radius_m**2:
                return nearest
        if len(self.spots) >= MOST_SPOTS:
            self._thin()
        count = len(self.spots)
        room = self.spots.base
        if not isinstance(room, np.ndarray) or len(room) <= count:
            room = np.zeros(min(2 * count + 16, MOST_SPOTS), dtype=SPOT)
            room[:count] = self.spots
        self.spots = room[: count + 1]
        self.positions[count] = position
        return count

    def _thin(self) -> None:
        """Drop the quarter of the spots that have few readings and a close, better neighbour."""
        weight = self.spots["weight"].sum(axis=1)
        rank = np.argsort(np.lexsort((np.random.default_rng(0).random(len(weight)), weight)))
        distance, near = KDTree(self.positions).query(self.positions, 8)
        to_better = np.where(rank[near] > rank[:, None], distance, np.inf).min(axis=1)
        self.spots = self.spots[np.sort(np.argsort(to_better * weight)[MOST_SPOTS // 4 :])]


def _push(spot: np.void, gain_db: float, weight: float, replace: bool) -> None:
    for name, newest in (("gain_db", gain_db), ("weight", weight), ("age_s", 0)):
        if not replace:
            spot[name][1:] = spot[name][:-1]
        spot[name][0] = newest
    spot["repeats"], spot["ceiling_db"] = 1, _NO_LOSS


def _forget_before_a_change(gains: Floats, weights: Floats, multipath_db: float) -> None:
    """When the newest readings all lie far to one side of the older ones, only they count."""
    older = gains[_CHANGE_READINGS:][weights[_CHANGE_READINGS:] > 0]
    if len(older) < 2:
        return
    offsets = gains[:_CHANGE_READINGS] - older.mean()
    if max(offsets.min(), -offsets.max()) <= _CHANGE_SIGMAS * multipath_db:
        return
    if abs(offsets).min() > _CHANGE_SIGMAS * older.std():
        weights[_CHANGE_READINGS:] = 0
