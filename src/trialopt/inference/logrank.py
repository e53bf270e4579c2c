"""The log-rank test and the log hazard ratio, from four sums over the events."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array
from .statistic import UNKNOWN, Statistic

_NO_VARIANCE = 1e-4  # the sums are in single precision


def logrank(sums: Array, sign: int, null: float = 0.0) -> Statistic:
    """`sums` is (4, trials): events, treated events, and their expectation and variance under the null.

    `null` is the effect size of that null. The estimate is the ratio of observed to expected events,
    corrected for the drift of the risk set. It agrees with Cox's to first order. An arm without events counts
    as having half of one.
    """
    events, observed, expected, variance = sums[:4]
    known = variance > _NO_VARIANCE
    safe_variance = np.where(known, variance, 1.0)
    total = np.maximum(events, 1)
    share = np.clip(expected / total, 1e-6, 1 - 1e-6)
    treated = np.maximum(observed, 0.5)
    control = np.maximum(events - observed, 0.5)
    drift = total * share * (1 - share) / safe_variance
    estimate = known * (null + sign * np.log(control * share / (treated * (1 - share))) * drift)
    se = np.where(known, np.sqrt((1 / treated + 1 / control) * drift), UNKNOWN)
    z = sign * known * (expected - observed) / np.sqrt(safe_variance)
    return Statistic(z, estimate, se, events, information=variance, null=null)


def increment(earlier: Statistic, later: Statistic, by_events: bool = True) -> Statistic:
    """What a stage adds: the increment of the score, over the root of the increment of its variance."""
    score = later.score - earlier.score
    variance = later.information - earlier.information
    events = later.size - earlier.size
    known = (variance > _NO_VARIANCE) & ((events > 0) | (not by_events))
    se = np.where(known, np.maximum(variance, _NO_VARIANCE) ** -0.5, UNKNOWN)
    z = known * score * se
    return Statistic(
        z, known * later.null + z * se, se, events, information=known * variance, null=later.null
    )
