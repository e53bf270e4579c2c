"""The group-sequential test that counts on the correlation of its hypotheses."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basics.base import TIE, Array
from ...inference.correlated import (
    among,
    in_standard_order,
    intersection_bounds,
)
from ...model.setup import Setup
from ...sources.base import Analysis
from .correlation import correlation_words
from .graph_test import Course
from .group_sequential import GroupSequentialTest


@dataclass(frozen=True)
class ParametricTest(GroupSequentialTest):
    """Anderson et al. (2022): a closed test, in which every intersection spends its whole level."""

    def _within(self, members: int, course: Course, alpha: float) -> Array:
        """The bounds (looks, hypotheses) of one intersection; infinite for those without weight in it."""
        weights = self.graph.after(((1 << len(self.names)) - 1) ^ members)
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
        """What it carries from look to look is which intersections stand rejected, eight trials to a byte."""
        z = np.broadcast_to(z_by_look[analysis.index], (len(self.names), analysis.n))
        courses, shape = analysis.clocks.courses, (1 << len(z), math.ceil(analysis.n / 8))
        fallen = np.zeros(shape, np.uint8) if earlier is None else earlier.copy()
        if fallen.shape != shape:  # one real trial goes on in many ways
            fallen = np.repeat(np.where(fallen & 0x80, 0xFF, 0).astype(np.uint8), shape[1], axis=1)
        for number, trial in enumerate(courses.examples.tolist()):
            on_course = np.where(courses.taken == number, z, -np.inf)
            self._reject_intersections(fallen, on_course, self.course(analysis, trial), alpha)
        sets = np.arange(len(fallen))
        packed = [np.bitwise_and.reduce(fallen[sets >> index & 1 == 1]) for index in range(len(z))]
        return np.unpackbits(packed, axis=1, count=analysis.n).astype(bool), fallen

    def _reject_intersections(self, fallen: Array, z: Array, course: Course, alpha: float) -> None:
        """Mark those that a member's z rejects at the last look of this course."""
        live = z > -np.inf
        running = np.packbits(live.any(axis=0))
        any_live = int((1 << np.arange(len(z))) @ live.any(axis=1))
        reaching: dict[tuple[int, float], Array] = {}
        for members in range(1, len(fallen)):
            if not members & any_live or not (running & ~fallen[members]).any():
                continue  # its bounds would decide nothing, and take long to work out
            for index, bound in enumerate(self._within(members, course, alpha)[-1].tolist()):
                if (index, bound) not in reaching:
                    reaching[index, bound] = np.packbits(z[index] >= bound - TIE)
                fallen[members] |= reaching[index, bound]

    def how(self, setup: Setup) -> list[str]:
        return [
            "The test is closed. An intersection of hypotheses has the shares that the graph gives once all "
            "others are rejected, and spends their total at the least of its members' fractions. Their "
            "nominal levels are in proportion to the shares, and come from the joint normal distribution "
            "of the z's. It is rejected for good once a member reaches its bound; a hypothesis is rejected "
            "once all its intersections are.",
            correlation_words(setup),
        ]
