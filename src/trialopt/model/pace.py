"""The enrollment curve: by which month so many people of the full population have been screened."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..basics.base import Array, Values

_FOREVER = 1e9  # months
_FEW_RATES = 6
_HALT = 1e-6  # people a month in place of none, so that every total belongs to one month


@dataclass(frozen=True)
class Pace:
    """No curve: any number of patients enter at once."""

    def month_of(self, screened: Values) -> Values:
        return 0 * screened

    def screened_by(self, month: Values) -> Values:
        return np.where(month < 0, 0.0, np.inf)


@dataclass(frozen=True)
class Rates(Pace):
    """People a month, from each of the months in `starts`. The last rate goes on for ever."""

    rates: tuple[float, ...]
    starts: tuple[float, ...]

    @cached_property
    def _corners(self) -> tuple[Array, Array]:
        months = np.array([*self.starts, _FOREVER])
        return months, np.concatenate([[0], np.cumsum(np.diff(months) * np.maximum(self.rates, _HALT))])

    def month_of(self, screened: Values) -> Values:
        if len(self.rates) == 1:
            return screened / self.rates[0]
        months, totals = self._corners
        if len(self.rates) > _FEW_RATES or min(self.rates) <= _HALT or np.result_type(screened) != np.float32:
            return np.interp(screened, totals, months)
        # For simulated patients, this takes a fraction of the time.
        pieces = zip(totals.tolist(), totals[1:].tolist(), self.rates, strict=False)
        return sum((np.clip(screened, start, end) - start) / rate for start, end, rate in pieces)

    def screened_by(self, month: Values) -> Values:
        return np.interp(month, *self._corners)


@dataclass(frozen=True)
class Period(Pace):
    """`total` people in `months`, at a rate that grows by the factor exp(`growth`) and then stays."""

    total: float
    months: float
    growth: float

    @property
    def _final_rate(self) -> float:
        return self.total / self.months * self.growth / -math.expm1(-self.growth)

    def month_of(self, screened: Values) -> Values:
        if np.max(screened, initial=0) > self.total:
            beyond = np.maximum(screened - self.total, 0) / self._final_rate
            within = self.total * (1 - 1e-7)  # below the total, in single precision too
            return self.month_of(np.minimum(screened, within)) + beyond
        share, growth = screened / self.total, self.growth
        if growth < 0:  # mirrored, because 1 + share * expm1(growth) loses its digits in float32
            return self.months - _log1p((1 - share) * math.expm1(-growth), growth) * (self.months / -growth)
        return _log1p(share * math.expm1(growth), growth) * (self.months / growth)

    def screened_by(self, month: Values) -> Values:
        elapsed = np.clip(month / self.months, 0, 1)
        within = self.total * np.expm1(self.growth * elapsed) / math.expm1(self.growth)
        return within + self._final_rate * np.maximum(month - self.months, 0)


def _log1p(x: Values, growth: float) -> Values:
    """NumPy's log is many times as fast as its log1p, and as good unless the curve is nearly straight."""
    return np.log(1 + x) if abs(growth) > 0.1 else np.log1p(x)


def period(total: float, months: float, median: float | None) -> Pace:
    """The curve that enrolls `total` people in `months`, and half of them by the `median`."""
    if median is None or abs(median / months - 0.5) < 1e-6:
        return Rates((total / months,), (0.0,))
    return Period(total, months, _growth(median / months))


@lru_cache
def _growth(median: float) -> float:
    """The exponential growth over the whole period that puts the median at this share of it."""
    from scipy.optimize import brentq

    bracket = (1e-7, 50) if median > 0.5 else (-50, -1e-7)
    return brentq(lambda growth: math.expm1(growth * median) / math.expm1(growth) - 0.5, *bracket)
