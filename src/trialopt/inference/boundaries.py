"""Efficacy bounds from a spending function (Lan and DeMets 1983), and estimates after a sequential trial."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from ..basics.base import Array, Values
from .recursion import Paths
from .tails import critical, tail

SPENDING = ("obrien_fleming", "pocock", "hwang_shih_decani", "kim_demets", "none")
SHAPED = ("hwang_shih_decani", "kim_demets")  # those that take a parameter
LOWEST = 0.0  # of an efficacy bound: no binding futility bound lets a result that favors the control win
LEAST_GROWTH = 1.001  # of the information between two looks, which rounding or a finished endpoint makes one
_NEWTON_STEPS, _PRECISION = 40, 1e-7  # a step of 1e-7 leaves an error far below it
_LEAST_LEVEL, _MOST_LEVEL = 1e-12, 1 - 1e-6  # of a sequential p-value
_MANY, _DRIFT_STEP = 50, 0.2  # z's, from which their drifts are interpolated, to about 0.001
_HALVINGS, _BRACKET = 44, 15.0  # of an interval that reaches so far beyond the observed z


@dataclass(frozen=True)
class Spending:
    """A spending function with its `shape`; or the cumulative `shares` of the level, by interim look."""

    name: str = "obrien_fleming"
    shape: float | None = None
    shares: tuple[float, ...] | None = None
    first: int = 0  # the looks before this one test nothing

    def spent(self, level: float, look: int, fraction: float) -> float:
        """By a look with this information fraction. The final look is given the fraction 1."""
        if fraction >= 1:
            return level
        if look < self.first or (self.name == "none" and self.shares is None):
            return 0.0
        if self.shares is not None:
            # A hypothesis that was dropped can reach its last test, which has no share, before the time 1.
            return level * self.shares[look] if look < len(self.shares) else level
        if self.name == "obrien_fleming":
            return float(2 * tail(critical(level / 2) / math.sqrt(fraction)))
        if self.name == "pocock":
            return level * math.log(1 + (math.e - 1) * fraction)
        assert self.shape is not None
        if self.name == "kim_demets":
            return level * fraction**self.shape
        return level * (
            math.expm1(-self.shape * fraction) / math.expm1(-self.shape) if self.shape else fraction
        )


@dataclass(frozen=True)
class Clock:
    """The looks so far: the fractions by which the level is spent, and the information, in any unit."""

    fractions: tuple[float, ...]
    information: tuple[float, ...]
    binding: tuple[float, ...] = ()  # the futility bounds that applied, where they moved with the information

    @property
    def before(self) -> Clock:
        """As it stood at the look before."""
        return Clock(self.fractions[:-1], self.information[:-1])

    def at(self, looks: Sequence[int]) -> Clock:
        """Of a hypothesis that is tested at these looks only, up to the one that spends all its level."""
        looks = [look for look in looks if look < len(self.fractions)]
        count = next((at for at, look in enumerate(looks, 1) if self.fractions[look] >= 1), len(looks))
        return Clock(
            *(tuple(values[look] for look in looks[:count]) for values in (self.fractions, self.information))
        )

    def spent(self, spending: Spending, level: float) -> tuple[float, float]:
        """The level that is spent before the last look, and by it."""
        *earlier, now = (spending.spent(level, look, time) for look, time in enumerate(self.fractions))
        return max(earlier, default=0.0), now


def efficacy_bounds(
    spending: Spending, level: float, clock: Clock, binding: tuple[float, ...] = ()
) -> tuple[float, ...]:
    """The z that rejects at each look; infinite where nothing is spent. `binding` are futility bounds."""
    return _bounds_and_paths(spending, level, clock, binding[: len(clock.fractions) - 1])[0]


@lru_cache(maxsize=4096)
def _bounds_and_paths(
    spending: Spending, level: float, clock: Clock, binding: tuple[float, ...]
) -> tuple[tuple[float, ...], Paths]:
    """With the trials that reach the last look. Clocks that begin alike share the work on those looks."""
    bounds = tuple[float, ...]()
    paths = Paths()
    times = clock.information
    if len(times) > 1:
        bounds, paths = _bounds_and_paths(spending, level, clock.before, binding[:-1])
        paths = paths.between(times[-2], binding[-1] if binding else -math.inf, bounds[-1], times[-1])
    before, spent = clock.spent(spending, level)
    # Without earlier stops the bound would be that of all that is spent; it is never above that of the rest.
    highest = float(critical(max(spent - before, 0)))
    lowest = min(LOWEST, highest) if binding else float(critical(spent))
    return (*bounds, _solve(paths, times[-1], spent - before, lowest, highest)), paths


def _solve(paths: Paths, time: float, probability: float, lowest: float, highest: float) -> float:
    """Newton's method on the logarithm, which is concave, so that it comes down on the root from above."""
    if probability <= 0 or highest - lowest < 1e-10:
        return highest
    if paths.running.item() <= probability:
        return lowest
    bound = highest
    for _ in range(_NEWTON_STEPS):
        above = paths.above(time, bound).item()
        step = (
            math.log(above / probability) * above / paths.density(time, bound).item()
            if above > 1e-280
            else -1.0
        )
        bound, before = min(max(bound + step, lowest), highest), bound
        if abs(bound - before) < _PRECISION:
            break
    return bound


def sequential_p(spending: Spending, clock: Clock, z: Sequence[float]) -> float:
    """The least level at which any of these z's reaches its bound (Liu and Anderson 2008)."""

    def margin(log_level: float) -> float:
        bounds = efficacy_bounds(spending, math.exp(log_level), clock)
        return max(max(np.subtract(z, bounds)), -_BRACKET)

    least = math.log(_LEAST_LEVEL)
    most = math.log(_MOST_LEVEL)
    if not z or margin(most) < 0:
        return 1.0
    return math.exp(least if margin(least) >= 0 else brentq(margin, least, most, xtol=1e-10))


def crossing(
    information: Sequence[float], upper: Sequence[Values], lower: Sequence[float], drift: Values
) -> Array:
    """The chance of reaching an upper bound, if the last z has the mean `drift`. `lower` may be empty."""
    paths, earlier = _up_to_the_last(information, upper, lower, drift)
    return earlier + paths.above(information[-1], upper[len(information) - 1] - drift)


def _up_to_the_last(
    information: Sequence[float], upper: Sequence[Values], lower: Sequence[float], drift: Values
) -> tuple[Paths, Array]:
    """The trials that reach the last look, and the chance of an upper bound before it."""
    paths = Paths()
    total = np.zeros(1)
    for look, time in enumerate(information[:-1]):
        mean = drift * math.sqrt(time / information[-1])
        total = total + paths.above(time, upper[look] - mean)
        low = (lower[look] if lower else -math.inf) - mean
        paths = paths.between(time, low, upper[look] - mean, information[look + 1])
    return paths, total


def stagewise_drift(
    information: Sequence[float],
    earlier: Sequence[float],
    lower: Sequence[float],
    z: Array,
    probability: Values,
) -> Array:
    """The drift under which a result at least as extreme as the last look's `z` has this probability.

    Stopping at an `earlier` bound is more extreme than anything later (Tsiatis, Rosner and Mehta 1984).
    """
    low = np.minimum(z, 0) - _BRACKET
    high = z + _BRACKET
    if len(z) > _MANY:  # the earlier looks depend on the drift alone, so one grid of drifts serves all
        drifts = np.arange(low.min(), high.max(), _DRIFT_STEP)
        paths, before = _up_to_the_last(information, earlier, lower, drifts)

        def interpolated(last: float, wanted: float) -> float:
            chances = np.clip(before + paths.above(information[-1], last - drifts), 1e-12, 1 - 1e-12)
            return float(np.interp(-critical(wanted), np.maximum.accumulate(-critical(chances)), drifts))

        return np.array(list(map(interpolated, z, np.broadcast_to(probability, len(z)))))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_low = crossing(information, [*earlier, z], lower, middle) < probability
        low = np.where(too_low, middle, low)
        high = np.where(too_low, high, middle)
    return (low + high) / 2
