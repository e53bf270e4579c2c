"""The closed inverse-normal test over several stages (Bretz et al. 2009; Graf, Posch and Koenig 2015).

Sets of hypotheses are numbered by their bits. Arrays of z's are (stages, hypotheses, trials).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..basics.base import TIE, Array
from .correlated import Correlation, among, in_standard_order
from .dunnett import z_of_largest
from .tails import FAR, critical, tail

NEVER = -1e4  # the z of a stage that rules out any later rejection, whatever its weight
_GRID = np.linspace(-6, 10, 321)  # of the largest z, on which the parametric test is tabulated
_FEW = 8  # hypotheses
_AT_ONCE = 2**17  # intersections times trials


@dataclass(frozen=True)
class Closure:
    test: str  # simes, bonferroni or parametric
    correlation: Correlation  # of the hypotheses' z's within a stage
    fractions: tuple[float, ...]  # as planned
    observed: tuple[Correlation, ...] = ()  # by stage, in a real trial

    @cached_property
    def _members(self) -> Array:
        """(intersections, hypotheses), for the sets 1, 2, 3, ..."""
        count = len(self.correlation)
        return (np.arange(1, 1 << count)[:, None] >> np.arange(count) & 1).astype(bool)

    @cached_property
    def _largest(self) -> list[Array]:
        """By stage and set, from the empty one on: the parametric test's z on the grid of the largest z."""
        sets = [np.flatnonzero(members).tolist() for members in self._members]
        tables = []
        for correlation in self.observed or [self.correlation]:
            within = [among(correlation, in_standard_order(correlation, members)) for members in sets]
            tables.append(np.array([_GRID, *map(_tabulated, within)]))
        return tables if self.observed else tables * len(self.fractions)

    def combined(self, z: Sequence[Array]) -> list[Array]:
        """By look, the weighted sum of the stages so far."""
        weights = np.sqrt(np.diff(self.fractions, prepend=0))
        total = np.zeros(1)
        by_look = []
        for weight, fraction, stage in zip(weights, self.fractions, z, strict=False):
            total = total + weight * stage
            by_look.append(total / np.sqrt(fraction))
        return by_look

    def _crosses(self, z: Sequence[Array], bounds: Sequence[float]) -> Array:
        crossed = np.zeros(1, bool)
        for combined, bound in zip(self.combined(z), bounds, strict=True):
            crossed = crossed | (combined >= bound - TIE)
        return crossed

    def against_all(self, z: Array, live: Array, stage: int) -> Array:
        """Each z of one stage, adjusted as if it were the only good one among those that are live."""
        if self.test == "parametric":
            return self._looked_up(_set_of(live), z, stage)
        return _z_of(tail(z) * live.sum(axis=0))

    def _at_least(self, z: Array, live: Array, stage: int) -> Array:
        """For each hypothesis, a quick and close lower bound for the z's of its intersections."""
        if self.test == "parametric":
            return np.minimum(self.against_all(z, live, stage), z)
        below = ((np.clip(z, _GRID[0], _GRID[-1]) - _GRID[0]) / (_GRID[1] - _GRID[0])).astype(int)
        counts = live.sum(axis=0, dtype=np.int32)
        return np.minimum(_bonferroni(len(z)).take(counts * len(_GRID) + below), z)

    def _looked_up(self, sets: Array, z: Array, stage: int) -> Array:
        inside = np.clip(z, _GRID[0], _GRID[-1] - 1e-9)
        place = (inside - _GRID[0]) / (_GRID[1] - _GRID[0])
        below = place.astype(int)
        at = sets * len(_GRID) + below
        low = self._largest[stage].take(at)
        high = self._largest[stage].take(at + 1)
        return low + (high - low) * (place - below) + (z - inside)

    def intersections(self, z: Array, live: Array, stage: int) -> Array:
        """The z of every intersection in one stage, (intersections, trials), from its live members."""
        largest = np.full((1, z.shape[1]), NEVER)
        for single in z:  # each hypothesis doubles the sets
            largest = np.concatenate([largest, np.maximum(largest, single)])
        largest, members = largest[1:], self._members.astype(np.float32)
        count = members @ live.astype(np.float32)
        if self.test == "parametric":
            adjusted = self._looked_up(
                np.arange(1, len(largest) + 1)[:, None] & _set_of(live), largest, stage
            )
        elif self.test == "bonferroni":
            adjusted = _z_of(count * tail(largest))
        else:  # Simes: the least of (number of members) × p / (rank of p among them)
            least = np.ones(largest.shape)
            for single, inside in zip(z, self._members.T, strict=True):
                rank = members[inside] @ (live & (z >= single)).astype(np.float32)
                least[inside] = np.minimum(least[inside], tail(single) / np.maximum(rank, 1))
            adjusted = _z_of(count * least)
        return np.where(count > 1, adjusted, largest)

    def weakest(self, z: Array, live: Array) -> Array:
        """For each hypothesis, the least combined z of the intersections that hold it, (hypotheses, trials).

        Among many hypotheses, that is the bound of `against_all`, since the intersections would take too
        long.
        """
        if not 1 < len(self.correlation) <= _FEW:
            return self.combined(
                [np.minimum(self.against_all(z[k], live[k], k), z[k]) for k in range(len(z))]
            )[-1]
        least = np.empty(z.shape[1:])
        step = max(_AT_ONCE // len(self._members), 1)
        for some in (slice(start, start + step) for start in range(0, z.shape[2], step)):
            stages = [self.intersections(z[k][:, some], live[k][:, some], k) for k in range(len(z))]
            combined = self.combined(stages)[-1]
            least[:, some] = [combined[inside].min(axis=0) for inside in self._members.T]
        return least

    def closed(self, z: Array, live: Array, bounds: Sequence[float]) -> Array:
        """Rejections by the last of these looks, from all the intersections."""
        rejected = np.zeros(z.shape[1:], bool)
        step = max(_AT_ONCE // len(self._members), 1)
        for some in (slice(start, start + step) for start in range(0, z.shape[2], step)):
            stages = [self.intersections(z[k][:, some], live[k][:, some], k) for k in range(len(z))]
            standing = ~self._crosses(stages, bounds)
            rejected[:, some] = self._members.T.astype(np.float32) @ standing.astype(np.float32) == 0
        return rejected

    def reject(self, z: Array, live: Array, bounds: Sequence[float], wanted: Array) -> Array:
        """The same for the `wanted` (hypotheses, trials), with the closure only where it can matter.

        No intersection is harder to reject than with the hypothesis as its only good member, and none of
        them matters unless the hypothesis is rejected by itself. `z` is NEVER where it is not `live`.
        """
        possible = wanted & self._crosses(list(z), bounds)
        if len(self.correlation) == 1:
            return possible
        some = np.flatnonzero(possible.any(axis=0))
        z = z.take(some, axis=-1)
        live = live.take(some, axis=-1)
        sure = self._crosses([self._at_least(z[k], live[k], k) for k in range(len(z))], bounds)
        unsure = np.flatnonzero((possible.take(some, axis=-1) & ~sure).any(axis=0))
        sure[:, unsure] = self.closed(z.take(unsure, axis=-1), live.take(unsure, axis=-1), bounds)
        for rejected, among_some in zip(possible, sure, strict=True):  # row by row is several times as fast
            rejected[some] &= among_some
        return possible


@lru_cache(maxsize=8192)
def _tabulated(correlation: Correlation) -> Array:
    return z_of_largest(correlation, _GRID)


@lru_cache(maxsize=16)
def _bonferroni(most: int) -> Array:
    """By the number of hypotheses, from 0 on: the adjusted z on the grid of the largest z."""
    return _z_of(np.arange(most + 1)[:, None] * tail(_GRID))


def _set_of(live: Array) -> Array:
    return (1 << np.arange(len(live))) @ live


def _z_of(p: Array) -> Array:
    return np.clip(critical(np.minimum(p, 1)), NEVER, FAR)
