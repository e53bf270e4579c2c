"""Test statistics from summaries of the data, simulated or observed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtr

from ..basics.base import TINY, Values
from .tails import FAR, critical, tail

UNKNOWN = 1e12  # the standard error of a comparison without information
_NOBODY = 1e-11  # unrounded sizes that differ by less differ by rounding alone


@dataclass(frozen=True)
class Statistic:
    """Treatment against control. Positive is good. Without information, `z` and `estimate` are 0."""

    z: Values
    estimate: Values  # effect size
    se: Values
    size: Values = 0.0  # patients analyzed, or events
    unit: Values = 1.0  # the outcome's own scale, per unit of effect size
    information: Values = 0.0  # one over the variance that the patients give; for survival, the score's
    null: Values = 0.0  # the effect size at which z is 0
    rates: Rates | None = None  # of a binary outcome

    @cached_property
    def p(self) -> Values:
        return tail(self.z)

    @property
    def score(self) -> Values:
        """The score statistic, whose variance is the information."""
        return self.z * np.sqrt(self.information)

    @property
    def difference(self) -> Values:
        """Of means or rates; positive is good."""
        return self.estimate * self.unit

    @property
    def empty(self) -> Values:
        return self.se >= UNKNOWN


class Sample(NamedTuple):
    """The patients of one arm in one group: their number, mean or rate, and squares about the mean."""

    n: Values
    mean: Values
    squares: Values = 0.0


Strata: TypeAlias = Sequence[tuple[Sample, Sample]]
"""The (control, treatment) samples of each group."""


class Rates(NamedTuple):
    """What a ratio of rates, and an interval that inverts their test, need besides their difference."""

    control: Values  # over the groups
    strata: Strata = ()  # none if only the result of the comparison is known
    weights: Sequence[float] = (1.0,)


class Contrast(NamedTuple):
    difference: Values  # weighted over the groups; positive is good
    spread: Values  # its variance, if each patient has the variance 1
    size: Values
    by_group: list[Values]  # each group's part of the spread


def contrast_of(strata: Strata, weights: Sequence[float], sign: int) -> Contrast:
    differences, spreads = [], []
    for (control, treated), weight in zip(strata, weights, strict=True):
        differences.append(sign * weight * (treated.mean - control.mean))
        spreads.append(weight**2 * (1 / _patients(control) + 1 / _patients(treated)))
    sizes = [sample.n for pair in strata for sample in pair]
    return Contrast(reduce(add, differences), reduce(add, spreads), reduce(add, sizes), spreads)


def _patients(sample: Sample) -> Values:
    """Never quite 0, so that an empty sample has a huge variance and no error."""
    return np.maximum(sample.n, TINY)


def z_test(strata: Strata, weights: Sequence[float], sign: int, sd: float, null: float = 0.0) -> Statistic:
    """Of means with a known standard deviation. `null` is a difference, and positive if good."""
    difference, spread, size, _ = contrast_of(strata, weights, sign)
    estimate = difference / sd
    se = np.sqrt(spread)
    return Statistic((estimate - null / sd) / se, estimate, se, size, sd, 1 / spread, null / sd)


def t_test(strata: Strata, weights: Sequence[float], sign: int, null: float = 0.0) -> Statistic:
    """With the pooled variance. The t statistic is returned as the z with the same p-value."""
    contrast = contrast_of(strata, weights, sign)
    freedom = contrast.size - 2 * len(strata)
    sd = np.sqrt(sum(sample.squares for pair in strata for sample in pair) / np.maximum(freedom, 1))
    variance = contrast.spread * sd**2 * (freedom > 0)  # else the squares are rounding error alone
    t = against(standardized(contrast, variance, sd), null)
    return replace(t, z=z_of_t(t.z, np.maximum(freedom, 1)))


def against(statistic: Statistic, difference: float) -> Statistic:
    """The Wald test of a null difference other than 0."""
    if not difference:
        return statistic
    null = difference / statistic.unit
    return replace(statistic, z=np.where(statistic.empty, 0.0, statistic.z - null / statistic.se), null=null)


def z_of_t(t: Values, freedom: Values) -> Values:
    """The z with the same p-value as this t."""
    return np.sign(t) * np.minimum(critical(stdtr(freedom, -np.abs(t))), FAR)


def standardized(contrast: Contrast, variance: Values, sd: Values) -> Statistic:
    """From the estimated variance of the difference, and the standard deviation of one patient."""
    difference, spread, size, _ = contrast
    known = (variance > 1e-14 * spread * sd**2) & (sd > 0) & (spread < UNKNOWN)
    if np.all(known):  # as in nearly every batch of trials
        error = np.sqrt(variance)
        return Statistic(difference / error, difference / sd, error / sd, size, sd, 1 / spread)
    unit = np.where(known, sd, 1.0)
    error = np.sqrt(np.where(known, variance, UNKNOWN**2))
    z = np.where(known, difference / error, 0.0)
    estimate = np.where(known, difference / unit, 0.0)
    return Statistic(z, estimate, error / unit, size, unit, 1 / spread)


def merged(first: Sample, second: Sample) -> Sample:
    n = first.n + second.n
    share = second.n / np.maximum(n, TINY)
    gap = second.mean - first.mean
    return Sample(n, first.mean + share * gap, first.squares + second.squares + first.n * share * gap**2)


def unstratified(strata: Strata) -> list[tuple[Sample, Sample]]:
    control, treated = (reduce(merged, samples) for samples in zip(*strata, strict=True))
    return [(control, treated)]


def since(earlier: Sample, later: Sample) -> Sample:
    """The patients who were added between two cumulative samples; the inverse of `merged`."""
    n = later.n - earlier.n
    some = n > _NOBODY
    gap = np.where(some, later.n / np.maximum(n, _NOBODY), 0) * (later.mean - earlier.mean)
    between = earlier.n * n / np.maximum(later.n, _NOBODY) * gap**2
    return Sample(n * some, earlier.mean + gap, np.maximum(later.squares - earlier.squares - between, 0))


def average(parts: Sequence[Statistic], weights: Sequence[Values] | None = None) -> Statistic:
    """A weighted mean of independent estimates; by default, weighted by their precision."""
    weights = weights or [1 / part.se**2 for part in parts]
    total = sum(weights)
    pairs = [(weight / total, part) for weight, part in zip(weights, parts, strict=True)]
    se = np.sqrt(sum((weight * part.se) ** 2 for weight, part in pairs))
    z = sum(weight * part.se * part.z for weight, part in pairs) / se
    se = np.where(reduce(np.logical_and, (part.empty for part in parts)), UNKNOWN, se)
    estimate = sum(weight * part.estimate for weight, part in pairs)
    unit = sum(weight * part.unit for weight, part in pairs)
    size = sum(part.size for part in parts)
    information = sum(part.information for part in parts)
    return Statistic(z, estimate, se, size, unit, information, parts[0].null)
