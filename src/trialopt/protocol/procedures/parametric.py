"""The group-sequential test that counts on the correlation of its hypotheses."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...basics.base import TIE, Array
from ...inference.boundaries import Clock, Spending
from ...inference.correlated import (
    among,
    in_standard_order,
    intersection_bounds,
)
from ...inference.graph import Graph
from ...inference.tails import tail
from ...model.setup import Setup
from ...sources.base import Analysis
from .correlation import correlation_words
from .graph_test import Course
from .group_sequential import GroupSequentialTest

MOST_IN_FULL = 6  # hypotheses, up to which a repeated p-value and an outlook go through all intersections
_LEEWAY = 1.02  # of a level, within which only the bounds themselves decide
_NO_WEIGHT = 1e-300


class _Look(NamedTuple):
    """Of a real trial."""

    z: Array
    course: Course
    alpha: float


@lru_cache(maxsize=256)
def _table(graph: Graph, spending: Spending, course: Course, alpha: float) -> Array:
    """Where the bounds of the intersections are kept as they are worked out."""
    return np.full((1 << len(course.clocks), len(course.clocks)), np.nan)


@dataclass(frozen=True)
class ParametricTest(GroupSequentialTest):
    """Anderson et al. (2022): a closed test, in which every intersection spends its whole level."""

    def _within(self, members: int, course: Course, alpha: float) -> Array:
        """The bounds (looks, hypotheses) of one intersection; infinite for those without weight in it."""
        weights = self._weights(members)
        bounds = np.full((len(course.correlations), len(self.names)), np.inf)
        if any(weights):
            traits = [
                (w, clock.information, clock.fractions)
                for w, clock in zip(weights, course.clocks, strict=True)
            ]
            order = in_standard_order(course.correlations[0], np.flatnonzero(weights).tolist(), traits)
            bounds[:, order] = intersection_bounds(
                self.testing[0].spending,
                alpha,
                tuple(weights[index] for index in order),
                tuple(course.clocks[index] for index in order),
                tuple(among(correlation, order) for correlation in course.correlations),
            )
        return bounds

    def bounds(self, index: int, course: Course, alpha: float, rejected: int = 0) -> tuple[float, ...]:
        return tuple(self._within(((1 << len(self.names)) - 1) ^ rejected, course, alpha)[:, index].tolist())

    def rejections(
        self, analysis: Analysis, alpha: float, earlier: Any, z_by_look: dict[int, Array]
    ) -> tuple[Array, Any]:
        """It carries on the looks of a real trial, and else which intersections have fallen."""
        z = np.broadcast_to(z_by_look[analysis.index], (len(self.names), analysis.n))
        if analysis.is_real:
            looks = (*(earlier or ()), _Look(z[:, 0], self.course(analysis), alpha))
            return self._rejected_in_one(looks)[:, None], looks
        courses, shape = analysis.clocks.courses, (1 << len(z), math.ceil(analysis.n / 8))
        fallen = earlier.copy() if isinstance(earlier, np.ndarray) else np.zeros(shape, np.uint8)
        for look in earlier if isinstance(earlier, tuple) else ():  # one real trial goes on in many ways
            fallen[(look.z >= self.last_bounds(look.course, look.alpha) - TIE).any(axis=1)] = 0xFF
        for number, trial in enumerate(courses.examples.tolist()):
            on_course = np.where(courses.taken == number, z, -np.inf)
            self._reject_intersections(fallen, on_course, self.course(analysis, trial), alpha)
        packed = [np.bitwise_and.reduce(fallen[holds]) for holds in self._members.T]
        return np.unpackbits(packed, axis=1, count=analysis.n).astype(bool), fallen

    def _reject_intersections(self, fallen: Array, z: Array, course: Course, alpha: float) -> None:
        """Mark those that a member's z rejects at the last look of this course, eight trials to a byte."""
        live = z > -np.inf
        # The bounds of the others would decide nothing, and take long to work out.
        matter = (np.packbits(live.any(axis=0)) & ~fallen).any(axis=1) & (self._members @ live.any(axis=1))
        for own, bounds in zip(z, self.last_bounds(course, alpha, matter).T, strict=True):
            values, places = np.unique(bounds, return_inverse=True)
            fallen |= np.array([np.packbits(own >= bound - TIE) for bound in values])[places]

    @cached_property
    def _members(self) -> Array:
        """(intersections, hypotheses), for the sets 0, 1, 2, ..."""
        return (np.arange(1 << len(self.names))[:, None] >> np.arange(len(self.names)) & 1).astype(bool)

    def _rejected_in_one(self, looks: Sequence[_Look]) -> Array:
        """The largest intersections come first, since one that stands settles all its members.

        At another level than α, as for a repeated p-value, many hypotheses take the step-down shortcut.
        """
        sets = sorted(range(1, len(self._members)), key=int.bit_count)[::-1]
        rejected = len(self._members) - 1
        if len(self.names) > MOST_IN_FULL and looks[-1].alpha != self.alpha:
            sets = self._stepping_down(looks)
        for members in sets:
            if members & rejected and not any(self._falls(members, look) for look in looks):
                rejected &= ~members
        return self._members[rejected]

    def _stepping_down(self, looks: Sequence[_Look]) -> list[int]:
        """The intersection of all, and then each without its most significant member."""
        p = tail(next((x.z for x in looks[::-1] if x.z.max() > -np.inf), looks[-1].z))
        sets = [len(self._members) - 1]
        while sets[-1].bit_count() > 1:
            members = np.flatnonzero(self._members[sets[-1]])
            weights = np.array(self._weights(sets[-1]))
            best = members[np.argmin(p[members] / np.maximum(weights[members], _NO_WEIGHT))]
            sets.append(sets[-1] ^ (1 << int(best)))
        return sets

    def _falls(self, members: int, look: _Look) -> bool:
        """Its bounds lie between those of Bonferroni's test and of no adjustment, which often settles it."""
        weights = np.array(self._weights(members))
        if not (held := np.flatnonzero(weights)).size:
            return False
        times = tuple(np.min([look.course.clocks[index].fractions for index in held], axis=0).tolist())
        before, spent = Clock(times, times).spent(self.testing[0].spending, look.alpha * weights.sum())
        least = (tail(look.z[held]) / weights[held]).min()
        if least * weights.max() > spent * _LEEWAY:
            return False
        if least * weights.sum() * _LEEWAY < spent - before:
            return True
        return bool((look.z >= self._within(members, look.course, look.alpha)[-1] - TIE).any())

    def _weights(self, members: int) -> Sequence[float]:
        return self.graph.after(((1 << len(self.names)) - 1) ^ members)

    def last_bounds(self, course: Course, alpha: float, wanted: Array | None = None) -> Array:
        """(intersections, hypotheses) at the last look of a course; infinite for those not `wanted`."""
        table = _table(self.graph, self.testing[0].spending, course, alpha)
        pairs = np.array(course.correlations)[:, ~np.eye(len(self.names), dtype=bool)]
        are_alike = len(set(course.clocks)) == 1 and np.ptp(pairs, axis=1).max() < TIE
        by_weights: dict[Hashable, dict[float, float]] = {}
        for members in np.flatnonzero(np.isnan(table[:, 0]) & (True if wanted is None else wanted)).tolist():
            weights = self._weights(members)
            if (key := tuple(sorted(weights))) in by_weights:
                table[members] = [by_weights[key][weight] for weight in weights]
                continue
            table[members] = self._within(members, course, alpha)[-1]
            if are_alike:  # then only their weights tell two intersections apart
                by_weights[key] = dict(zip(weights, table[members].tolist(), strict=True))
        return np.where(np.isnan(table), np.inf, table)

    def how(self, setup: Setup) -> list[str]:
        return [
            "The test is closed. An intersection of hypotheses has the shares that the graph gives once all "
            "others are rejected, and spends their total at the least of its members' fractions. Their "
            "nominal levels are in proportion to the shares, and come from the joint normal distribution "
            "of the z's. It is rejected for good once a member reaches its bound; a hypothesis is rejected "
            "once all its intersections are.",
            correlation_words(setup),
        ]
