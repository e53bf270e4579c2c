"""Futility bounds that spend the type II error (Pampallona, Tsiatis and Kim 2001)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from .boundaries import Clock, Spending
from .recursion import Paths
from .tails import critical

_LEAST_BETA, _MOST_BETA = 1e-10, 1 - 1e-9
_STEPS, _PRECISION = 40, 1e-7
_FLATTEST = 0.02  # slope, which keeps a secant step within reach

EfficacyBound = Callable[[tuple[float, ...]], float]
"""That of the next look, from the futility bounds of the looks before it."""


def futility_bounds(
    spending: Spending, clock: Clock, means: Sequence[float], sd: float, efficacy: EfficacyBound
) -> tuple[float, ...]:
    """One for each interim look, where the z's have these `means` and this standard deviation.

    β is the one at which the last futility bound would meet the last efficacy bound.
    """

    def bounds_and_miss(beta: float) -> tuple[tuple[float, ...], float]:
        paths = Paths()
        lower = tuple[float, ...]()
        stopped = 0.0
        for look, time in enumerate(clock.information[:-1]):
            upper = (efficacy(lower) - means[look]) / sd
            wanted = spending.spent(beta, look, clock.fractions[look]) - stopped
            bound = min(_bound_below(paths, time, wanted), upper)
            stopped += _below(paths, time, bound)
            paths = paths.between(time, bound, upper, clock.information[look + 1])
            lower = (*lower, min(means[look] + sd * bound, efficacy(lower)))
        return lower, stopped + _below(paths, clock.information[-1], (efficacy(lower) - means[-1]) / sd)

    def bounds_and_gap(z_of_beta: float) -> tuple[tuple[float, ...], float]:
        bounds, miss = bounds_and_miss(_tail(z_of_beta))
        return bounds, z_of_beta - float(critical(min(max(miss, _LEAST_BETA), _MOST_BETA)))

    least = _tail((means[-1] - efficacy((-math.inf,) * (len(means) - 1))) / sd)
    if (
        least < 100 * _LEAST_BETA
    ):  # too rare to integrate, and so rare that the looks hardly share their misses
        spent = [
            spending.spent(max(least, 1e-300), look, time) for look, time in enumerate(clock.fractions[:-1])
        ]
        return tuple(float(mean - sd * critical(share)) for mean, share in zip(means, spent, strict=False))
    # β is a little above that without futility bounds. The secant method on its z gets there in a few steps.
    z, slope = float(critical(min(least, _MOST_BETA))), 1.0
    bounds, gap = bounds_and_gap(z)
    for _ in range(_STEPS):
        if abs(gap) < _PRECISION:
            break
        step = -gap / slope
        bounds, later = bounds_and_gap(z + step)
        z = z + step
        slope = min(max((later - gap) / step, _FLATTEST), 2.0)
        gap = later
    return bounds


def _tail(z: float) -> float:
    """Of one number, for which this is many times as fast as `tails.tail`."""
    return math.erfc(z / math.sqrt(2)) / 2


def _below(paths: Paths, time: float, bound: float) -> float:
    """P(still running, and z < bound at the next look), which is accurate also where it is tiny."""
    return Paths(paths.time, -paths.z, paths.mass).above(time, -bound).item()


def _bound_below(paths: Paths, time: float, probability: float) -> float:
    """Newton's method on the logarithm, which is concave, so that it comes up to the root from below."""
    if probability <= 0:
        return -math.inf
    if paths.running.item() <= probability:
        return math.inf
    bound = -float(critical(probability))
    if paths.time == 0:  # at the first look, z is standard normal
        return bound
    for _ in range(_STEPS):
        below = _below(paths, time, bound)
        step = (
            math.log(probability / below) * below / paths.density(time, bound).item()
            if below > 1e-280
            else 1.0
        )
        bound += step
        if abs(step) < _PRECISION:
            break
    return bound
