"""The normal approximation: statistics are their expectations, plus correlated normal increments.

One quasi-random set of standard normals serves every design, size and timing, so a search sees a nearly
smooth function. Sizes and events need not be whole. Without noise, it gives the means themselves.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from ..basics.base import Array, Values
from ..basics.sobol import sobol
from ..inference.statistic import Sample, Statistic
from ..model.belief import Truth
from ..model.setup import Milestone, Roster, Setup
from .base import Analysis
from .streams import Streams
from .summaries import EARLY, FINAL, LOOKS, Proportions, Summaries, SummaryAnalysis


@lru_cache(maxsize=4)
def quasi_normals(noise: int, effects: int, n: int, seed: int, repeats: int) -> Array:
    """Scrambled Sobol points as standard normals, of shape (noise + effects, repeats × n)."""
    points = sobol(noise + effects, n, seed)
    return np.tile(np.ascontiguousarray(ndtri(np.clip(points, 1e-10, 1 - 1e-10))), repeats)


def dimensions(setup: Setup, looks: int) -> int:
    """The normals that a trial needs: for each cell, one for every slot of `summaries`.

    An early outcome needs one more at each interim look after the first. These come last.
    Counts and several endpoints each need one for every cell and look.
    """
    if setup.plan.by_stage:
        return len(setup.sizes) * len(setup.plan.families) * looks
    later = max(looks - 2, 0) if setup.plan.trial.early else 0
    return len(setup.sizes) * (LOOKS + looks + later)


def trials_in(truth: Truth, normals: Array | None) -> int:
    return max(map(len, truth.effects.values())) if normals is None else normals.shape[1]


class Noise:
    def __init__(self, setup: Setup, normals: Array | None) -> None:
        self.cells = len(setup.sizes)
        self.names = len(setup.names)
        self.normals = normals

    def __call__(self, slot: int, cell: int) -> Array:
        return self.dimension(slot * self.cells + cell)

    def early(self, look: int, cell: int) -> Array:
        if look == 0 or self.normals is None:
            return self(EARLY, cell)
        slots = len(self.normals) // self.cells  # the fewer dimensions beyond these pick the true effects
        return self(slots - look, cell)

    def dimension(self, index: int) -> Array:
        return np.zeros(1) if self.normals is None else self.normals[index]

    def lots(self) -> Array:
        """Normal statistics tie only in an empty stage, where any fair lot will do."""
        return ndtr(np.array([self(FINAL, name % self.cells) for name in range(self.names)]))


class ApproximateSummaries(Summaries):
    """Each cell's mean is normal, with the variance under the alternative."""

    rounds = False

    def __init__(self, setup: Setup, truth: Truth, normals: Array | None) -> None:
        super().__init__(setup, truth, trials_in(truth, normals), Streams(0, ()))
        self.noise = Noise(setup, normals)

    def normal(self, slot: int, cell: int) -> Array:
        return self.noise(slot, cell)

    def early_normal(self, look: int, cell: int) -> Array:
        return self.noise.early(look, cell)

    def lots(self, look: int) -> Array:
        return self.noise.lots()


class ApproximateMeans(ApproximateSummaries):
    """A t-test counts as a z-test."""

    def __init__(self, setup: Setup, truth: Truth, normals: Array | None) -> None:
        super().__init__(setup, truth, normals)
        self.family = self.family.in_large_samples

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        if self.noise.normals is None and not milestone.early:
            return _ExpectedMeans(self, milestone, roster, before)
        return super().analyze(milestone, roster, before)


class ApproximateRates(ApproximateSummaries, Proportions):
    def sample(self, look: int, cell: int, before: Sample, count: Values, total: Values) -> Sample:
        rate = super().sample(look, cell, before, count, total).mean
        return Sample(count, np.clip(rate, *self.family.limits))  # a normal variable can overshoot


class _ExpectedMeans(SummaryAnalysis):
    """Without noise, the estimate of a normal outcome is the true effect, and nothing needs drawing."""

    def _statistic(self, name: str, sizes: Array) -> Statistic:
        effect = self.source.family.mean_effect(self.source.truth.effects, self.hypotheses.weights(name))
        information = self.setup.information(name, sizes, self.world)
        size = sizes[self.hypotheses.cells_of(name)].sum(axis=0) * self.world.analyzed_share
        se = information**-0.5
        family = self.test_of(name)
        null = family.null_effect()
        return Statistic((effect - null) / se, effect, se, size, family.effect_unit, information, null)

    def cumulative(self, name: str) -> Statistic:
        return self._statistic(name, self.planned)

    def added(self, name: str) -> Statistic:
        return self._statistic(name, self.planned - (0 if self.before is None else self.before.planned))
