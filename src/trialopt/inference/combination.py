"""The two-stage closed test with inverse-normal combination (Graf, Posch and Koenig 2015, section 3.1).

It is the case of `closure.py` for a full population and one subgroup. It has a form of its own because
quadrature must invert it, and because its correlation may differ from trial to trial.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..basics.base import Values
from .dunnett import z_of_largest
from .tailoring import by_correlation
from .tails import FAR, critical, tail

_UNDERFLOW = 30  # a z from which p-values need their logarithms, which are slower


@dataclass(frozen=True)
class Intersection:
    """The test of H_F ∩ H_S within one stage, on the z scale: Simes' (Hochberg's) or the parametric one.

    Its z reaches t when the larger of the two statistics reaches `either(t)` or both reach `both(t)`.
    The parametric test uses the known correlation (Spiessens and Debois 2010).
    """

    parametric: bool
    correlation: Values

    def z(self, subgroup: Values, full: Values) -> Values:
        larger = np.clip(np.maximum(subgroup, full), -FAR, FAR)
        if not self.parametric:
            return np.maximum(np.minimum(subgroup, full), self.z_of_larger(larger))
        if np.ndim(self.correlation) == 0:
            return self.z_of_larger(larger)
        for value, rows in by_correlation(self.correlation):
            larger[rows] = Intersection(True, value).z_of_larger(larger[rows])
        return larger

    def z_of_larger(self, larger: Values) -> Values:
        """The inverse of `either`."""
        if self.parametric:
            return _continued(_splines(float(self.correlation))[0], larger)
        if np.max(larger, initial=0) < _UNDERFLOW:
            return critical(np.minimum(2 * tail(larger), 1))
        return -ndtri_exp(np.minimum(log_ndtr(-larger) + math.log(2), 0))

    def either(self, t: Values) -> Values:
        if self.parametric:
            return _continued(_splines(float(self.correlation))[1], t)
        return -ndtri_exp(log_ndtr(-t) - math.log(2))

    def both(self, t: Values, either: Values) -> Values:
        return either if self.parametric else t

    def either_slope(self, t: Values, either: Values) -> Values:
        if self.parametric:
            spline = _splines(float(self.correlation))[1]
            return spline(np.clip(t, spline.x[0], spline.x[-1]), 1)
        return np.exp((either - t) * (either + t) / 2) / 2


@lru_cache(maxsize=256)
def _splines(correlation: float) -> tuple[Any, Any]:
    """The parametric test's z as a function of the larger statistic, and the inverse."""
    from scipy.interpolate import CubicSpline

    larger = np.concatenate([np.arange(-30, 8, 0.05), np.arange(8, 36, 0.25)])
    z = z_of_largest(((1.0, correlation), (correlation, 1.0)), larger)
    return CubicSpline(larger, z), CubicSpline(z, larger)


def _continued(spline: Any, x: Values) -> Values:
    inside = np.clip(x, spline.x[0], spline.x[-1])
    return spline(inside) + (x - inside)


class Stage(NamedTuple):
    """The z statistics of one stage's own patients. After enrichment, only `subgroup` means anything."""

    subgroup: Values
    complement: Values
    full: Values
    correlation: Values


@dataclass(frozen=True)
class CombinationTest:
    """`test` is 'hochberg' or 'parametric' for the closed test, or 'bonferroni' for each z at α/2."""

    test: str
    alpha: float
    weight: float  # of the first stage, before the square root
    consistency: float = 1.0
    consistency_subgroup: float = 1.0

    @property
    def weights(self) -> tuple[float, float]:
        return math.sqrt(self.weight), math.sqrt(1 - self.weight)

    @property
    def bound(self) -> float:
        return critical(self.alpha / 2 if self.test == "bonferroni" else self.alpha)

    def intersection(self, correlation: Values) -> Intersection:
        return Intersection(self.test == "parametric", correlation)

    def combine(self, first: Values, second: Values) -> Values:
        return self.weights[0] * first + self.weights[1] * second

    def reject(self, first: Stage, second: Stage, both: Values) -> tuple[Values, Values]:
        """Rejections of (F, S); `both` says whether the second stage enrolled both groups."""
        subgroup = self.combine(first.subgroup, second.subgroup)
        full = both & (self.combine(first.full, second.full) >= self.bound)
        full = full & (self.combine(first.complement, second.complement) >= critical(self.consistency))
        full = full & (subgroup >= critical(self.consistency_subgroup))
        if self.test == "bonferroni":
            return full, subgroup >= self.bound
        early, late = (self.intersection(s.correlation).z(s.subgroup, s.full) for s in (first, second))
        gate = self.combine(early, np.where(both, late, second.subgroup)) >= self.bound
        return gate & full, gate & (subgroup >= self.bound)

    def conditional_power(self, z: Values, second_stage_drift: Values) -> Values:
        """The chance that one combined statistic passes its bound, ignoring the other hypothesis."""
        first, second = self.weights
        return ndtr(second_stage_drift - (self.bound - first * z) / max(second, 1e-12))
