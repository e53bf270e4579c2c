"""The hazard of an event, by the months since a patient's entry."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add, mul

import numpy as np

from ..basics.base import Values

AT_MEDIAN = math.log(2)  # the cumulative hazard by which half of the patients have had the event
_LEAST_RATE = 1e-30  # stands for none, so that an event that never comes is merely very late


@dataclass(frozen=True)
class Periods:
    """An effect that changes with the months since a patient's entry. Its size is that of its best period."""

    starts: tuple[float, ...]
    stated: tuple[float, ...]  # the effect size in each period, up to a common factor

    @classmethod
    def delayed(cls, months: float) -> Periods:
        return cls((0.0, months), (0.0, 1.0))

    @property
    def delay(self) -> float | None:
        """The months without an effect, if that is all there is to it."""
        return self.starts[1] if self.stated == (0.0, 1.0) else None

    def at(self, effect: Values) -> list[Values]:
        """By period, if the best has this effect size. Where that was stated as none, the others stay."""
        if best := max(self.stated):
            return [effect * (stated / best) for stated in self.stated]
        return [stated or effect for stated in self.stated]


CONSTANT = Periods((0.0,), (1.0,))


@dataclass(frozen=True)
class Hazard:
    """From each month in `starts` on, the cumulative hazard grows by that period's rate times t^shape.

    So it is piecewise exponential with the shape 1, and Weibull with one period. A rate may be an array.
    """

    starts: tuple[float, ...]
    rates: tuple[Values, ...]
    shape: float = 1.0

    @classmethod
    def weibull(cls, median: float, shape: float) -> Hazard:
        """Survival is 2^−(t / median)^shape."""
        return cls((0.0,), (AT_MEDIAN / median**shape,), shape)

    @classmethod
    def through(cls, months: Sequence[float], survival: Sequence[float]) -> Hazard:
        """Constant between these points of a survival curve, and beyond the last as before it."""
        rates = np.diff(-np.log([1.0, *survival])) / np.diff([0.0, *months])
        return cls((0.0, *months[:-1]), tuple(np.abs(rates).tolist()))

    def times(self, ratios: Sequence[Values], starts: tuple[float, ...] = (0.0,)) -> Hazard:
        """With these hazard ratios, each from its month on."""
        return self._with(Hazard(starts, tuple(ratios)), mul)

    def plus(self, other: Hazard) -> Hazard:
        """Of the earlier of two independent events, whose hazards have one shape."""
        return self._with(other, add)

    def less(self, other: Hazard) -> Hazard:
        """What must be added to the other to give this one. A negative difference counts as 0."""
        return self._with(other, lambda whole, part: np.maximum(whole - part, 0))

    def falls_below(self, other: Hazard) -> Values:
        """Whether it is lower than the other in any period, by more than rounding."""
        lower = self._with(other, lambda rate, others: rate < others * (1 - 1e-9))
        return np.any(np.broadcast_arrays(*lower.rates), axis=0)

    def _with(self, other: Hazard, operation: Callable[[Values, Values], Values]) -> Hazard:
        starts = tuple(sorted({*self.starts, *other.starts}))
        rates = tuple(operation(self._rate_at(month), other._rate_at(month)) for month in starts)
        return Hazard(starts, rates, self.shape)

    def _rate_at(self, month: float) -> Values:
        return self.rates[bisect_right(self.starts, month) - 1]

    @property
    def _edges(self) -> list[float]:
        """Of the periods, on the scale t^shape."""
        return [*(start**self.shape for start in self.starts), math.inf]

    def cumulative(self, months: Values) -> Values:
        time, edges = months**self.shape, self._edges
        periods = zip(self.rates, edges, edges[1:], strict=False)
        return sum(rate * (np.clip(time, start, end) - start) for rate, start, end in periods)

    def inverse(self, cumulative: Values, per_month: float = 1.0) -> Values:
        """The time by which the hazard adds up to so much, in units of which a month has `per_month`.

        It keeps the precision of its argument, since the simulator's is single.
        """
        precision, edges = np.result_type(cumulative), self._edges
        stretches = [1 / np.maximum(rate, _LEAST_RATE) for rate in self.rates]
        if len(stretches) == 1:
            root = cumulative if self.shape == 1 else cumulative ** (1 / self.shape)
            return root * np.asarray(stretches[0] ** (1 / self.shape) * per_month, precision)
        time, left = 0.0, cumulative
        for stretch, start, end in zip(stretches, edges, edges[1:], strict=False):
            time = time + np.minimum(left * stretch, end - start)
            left = np.maximum(left - (end - start) / stretch, 0)
        return np.asarray(time ** (1 / self.shape) * per_month, precision)

    @property
    def median(self) -> Values:
        return self.inverse(AT_MEDIAN)


def ratio_for_median(control: Hazard, delay: float, median: Values) -> Values:
    """The hazard ratio after the delay that gives this median. Both medians must lie beyond the delay."""
    at_delay = control.cumulative(delay)
    return (AT_MEDIAN - at_delay) / (control.cumulative(median) - at_delay)


def event_share(at_risk: float, ratio: float) -> float:
    """The share of the events on treatment, if it has this share of those at risk and this hazard ratio."""
    return ratio * at_risk / (1 + (ratio - 1) * at_risk)
