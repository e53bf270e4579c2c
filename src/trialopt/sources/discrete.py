"""Binomial and hypergeometric numbers by inversion, which is several times as fast as NumPy's methods.

Inversion also gives trials of nearly the same size nearly the same responders.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ..basics.base import Array, Values

_GUIDES = 256  # equal parts of the unit interval, for each of which a table has the first value to try
_ROWS = 3  # times the root of the patients: about so many different totals of responders occur
_REACH, _SPARE = 9, 30  # standard deviations and counts, beyond which lies less than 1e-17 of the probability


def binomial(rng: np.random.Generator, count: Values, rate: Values, n: int) -> Array:
    """The responders in `n` trials. The count and the rate are each one number, or one for each trial."""
    if np.size(count) > 1 or np.size(rate) > 1:
        return rng.binomial(np.asarray(count, np.int64), rate, n)
    count = int(np.ravel(count)[0])
    rate = float(np.ravel(rate)[0])
    likely = likely_responders(count, rate, _REACH, _SPARE)
    values = np.arange(likely.start, likely.stop)
    return values[_inverted(binomial_chances(values, count, rate)[None], 0, rng.random(n))]


def binomial_chances(values: Array, count: int, rate: float) -> Array:
    return np.exp(_log_choose(count, values) + xlogy(values, rate) + xlog1py(count - values, -rate))


def hypergeometric(rng: np.random.Generator, responders: Array, patients: Array, drawn: Array) -> Array:
    """In each trial: of so many patients and responders, the responders among those who are drawn."""
    if (
        patients.size > 1
        or drawn.size > 1
        or _ROWS * math.sqrt(patients.item()) * drawn.item() > len(responders)
    ):
        return rng.hypergeometric(responders, patients - responders, drawn)  # a table would not pay
    totals = np.arange(responders.min(), responders.max() + 1)[:, None]
    values = np.arange(drawn.item() + 1)
    ways = _log_choose(totals, values) + _log_choose(patients.item() - totals, drawn.item() - values)
    chances = np.exp(ways - _log_choose(patients.item(), drawn.item()))
    return _inverted(chances, responders - totals[0], rng.random(len(responders)))


def _log_choose(n: Values, k: Values) -> Array:
    """It is −∞ where k is above n."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(np.maximum(n - k + 1, 0))


def _inverted(chances: Array, rows: Values, uniform: Array) -> Array:
    """The first column at which the chances of each number's row add up to more (Chen and Asau 1974)."""
    below = chances.cumsum(axis=1)
    below /= below[:, -1:]
    rows = np.broadcast_to(rows, len(uniform))
    columns = _guides(below).take(rows * _GUIDES + (uniform * _GUIDES).astype(int))
    short = np.flatnonzero(below.take(rows * below.shape[1] + columns) <= uniform)
    # With its number added to each row, the whole table is in order, and one search serves all rows.
    in_order = (below + np.arange(len(below))[:, None]).ravel()
    places = np.searchsorted(in_order, uniform[short] + rows[short], side="right")
    columns[short] = np.minimum(places - rows[short] * below.shape[1], below.shape[1] - 1)
    return columns


def _guides(below: Array) -> Array:
    """By row and part of the unit interval: the columns whose sums do not exceed the start of that part."""
    first_part = np.ceil(below * _GUIDES).astype(int)
    places = first_part + (_GUIDES + 1) * np.arange(len(below))[:, None]
    counts = np.bincount(places.ravel()).reshape(len(below), _GUIDES + 1)
    return counts[:, :_GUIDES].cumsum(axis=1)


def likely_responders(count: int, rate: float, sds: float, spare: int) -> range:
    """Within so many standard deviations of their mean, and a few more."""
    mean = count * rate
    reach = sds * math.sqrt(mean * (1 - rate)) + spare
    return range(max(int(mean - reach), 0), min(int(mean + reach), count) + 1)
