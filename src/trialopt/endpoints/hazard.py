"""The hazard of an event, by the months since a patient's entry."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..basics.base import Values

AT_MEDIAN = math.log(2)  # the cumulative hazard by which half of the patients have had the event


@dataclass(frozen=True)
class Weibull:
    """Survival is 2^−(t / median)^shape."""

    median: float
    shape: float

    def cumulative(self, months: Values) -> Values:
        return AT_MEDIAN * (months / self.median) ** self.shape

    def inverse(self, cumulative: Values, per_month: float = 1.0) -> Values:
        """The time by which the hazard adds up to so much, in units of which a month has `per_month`."""
        root = cumulative if self.shape == 1 else cumulative ** (1 / self.shape)
        return root * (self.median * per_month / AT_MEDIAN ** (1 / self.shape))


@dataclass(frozen=True)
class Hazard:
    """The control's hazard until the `delay` ends, and from then on `ratio` times it."""

    control: Weibull
    ratio: Values = 1.0
    delay: float = 0.0

    def cumulative(self, months: Values) -> Values:
        under_control = self.control.cumulative(months)
        before = np.minimum(under_control, self.control.cumulative(self.delay))
        return before + (under_control - before) * self.ratio

    def inverse(self, cumulative: Values, per_month: float = 1.0) -> Values:
        """As `Weibull.inverse`. It keeps the precision of its argument, since the simulator's is single."""
        if np.ndim(self.ratio) == 0 and self.ratio == 1:
            return self.control.inverse(cumulative, per_month)
        stretch = np.asarray(1 / self.ratio, np.result_type(cumulative))
        if not self.delay:
            return self.control.inverse(cumulative * stretch, per_month)
        before = np.minimum(cumulative, self.control.cumulative(self.delay))
        return self.control.inverse((cumulative - before) * stretch + before, per_month)

    @property
    def median(self) -> Values:
        return self.inverse(AT_MEDIAN)


def ratio_for_median(control: Weibull, delay: float, median: Values) -> Values:
    """The hazard ratio after the delay that gives this median. Both medians must lie beyond the delay."""
    at_delay = control.cumulative(delay)
    return (AT_MEDIAN - at_delay) / (control.cumulative(median) - at_delay)
