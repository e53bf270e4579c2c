"""Rules of the interim looks: futility, the influence and interaction conditions, and arm selection."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array, Values
from .statistic import Statistic
from .tails import critical

_LOT = 1e-9  # estimates that are closer than this are tied
_EDGE = 1e-12  # a fraction is kept this far from 0 and 1, where the formulas divide by zero


def trend(z: Values, fraction: Values, bound: Values) -> Values:
    """The probit of conditional power under the current trend (Wassmer and Brannath 2016, chapter 7).

    Conditional power is Φ((z/√t − b)/√(1−t)) at information fraction t, if the final z must reach b.
    """
    fraction = np.clip(fraction, _EDGE, 1 - _EDGE)
    return (z / np.sqrt(fraction) - bound) / np.sqrt(1 - fraction)


def needed_later(z: Values, fraction: Values, bound: Values) -> Values:
    """The z that all later data need, if those so far have this z and the weight of this fraction."""
    fraction = np.clip(fraction, _EDGE, 1 - _EDGE)
    return (bound - np.sqrt(fraction) * z) / np.sqrt(1 - fraction)


def drift_later(z: Values, fraction: Values) -> Values:
    """Their mean z under the current trend, if the data so far are this fraction of all."""
    fraction = np.clip(fraction, _EDGE, 1)
    return z * np.sqrt((1 - fraction) / fraction)


def futile(probit_power: Values, threshold: float) -> Values:
    """Whether conditional power is at or below the threshold. A threshold of 0 never stops."""
    return probit_power <= -critical(threshold)


def futility_bound(fraction: Values, threshold: float, bound: float) -> float:
    """The interim z at or below which the trial is futile."""
    if threshold == 0:  # also where nothing is left to spend, and the final bound is infinite
        return -np.inf
    fraction = np.clip(fraction, _EDGE, 1 - _EDGE)
    return float(np.sqrt(fraction) * (bound - critical(threshold) * np.sqrt(1 - fraction)))


def influence_margin(complement: Statistic, threshold: Values) -> tuple[Values, Values]:
    """By how much the complement's effect size exceeds the threshold, and the standard error of that."""
    return complement.estimate - threshold, complement.se


def interaction_margin(subgroup: Statistic, complement: Statistic, ratio: float) -> tuple[Values, Values]:
    """θ₊ − c·θ₋ and its standard error. Not a quotient, which would flip for a negative θ₋."""
    return subgroup.estimate - ratio * complement.estimate, np.hypot(subgroup.se, ratio * complement.se)


def holds(margin: tuple[Values, Values], probability: float = 0.5) -> Values:
    """Whether a margin is positive with this posterior probability, under a flat prior (Millen et al. 2012).

    A probability of one half judges by the point estimate.
    """
    estimate, se = margin
    return estimate >= (-1e-12 if probability == 0.5 else -critical(probability) * se)


def best_few(estimates: Array, eligible: Array, keep: int, lots: Array | None = None) -> Array:
    """The `keep` largest estimates among the eligible. All arrays are (hypotheses, trials).

    `lots`, in [0, 1], break ties.
    """
    score = estimates if lots is None else estimates + _LOT * lots
    ahead = np.zeros(np.broadcast_shapes(score.shape, eligible.shape), np.int8)
    for index, rival in enumerate(score):
        beats = rival > score
        beats[index + 1 :] |= rival == score[index + 1 :]
        ahead += beats & eligible[index]
    return eligible & (ahead < keep)


def gail_simon(subgroup: Statistic, complement: Statistic) -> Values:
    """The p-value of the test for opposite effects in two groups (Gail and Simon 1985)."""
    from scipy.special import ndtr

    opposite = subgroup.z * complement.z < 0
    return np.where(opposite, ndtr(-np.minimum(np.abs(subgroup.z), np.abs(complement.z))), 1.0)
