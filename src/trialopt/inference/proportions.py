"""The score test of two rates, at no difference or at a margin (Farrington and Manning 1990)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..basics.base import TINY, Values
from .statistic import UNKNOWN, Rates, Statistic, Strata, contrast_of, standardized


def proportions_test(strata: Strata, weights: Sequence[float], sign: int) -> Statistic:
    """The z-test of rates, with each group's variance at its pooled rate."""
    contrast = contrast_of(strata, weights, sign)
    variance = 0.0
    rate = 0.0
    on_control = 0.0
    for (control, treated), weight, spread in zip(strata, weights, contrast.by_group, strict=True):
        treated_share = treated.n / np.maximum(control.n + treated.n, TINY)
        pooled = control.mean + treated_share * (treated.mean - control.mean)
        variance = variance + spread * pooled * (1 - pooled)
        rate = rate + weight * pooled
        on_control = on_control + weight * control.mean
    statistic = standardized(contrast, variance, np.sqrt(np.maximum(rate * (1 - rate), 0)))
    return replace(statistic, rates=Rates(on_control, strata, weights))


def margin_test(strata: Strata, weights: Sequence[float], sign: int, ratio: float, shift: float) -> Statistic:
    """Of the null that the treated rate is `ratio` times the control's, or the control's plus `shift`."""
    plain = proportions_test(strata, weights, sign)
    assert plain.rates is not None
    excess, variance = score(strata, weights, ratio, shift)
    known = (variance > TINY) & (variance < UNKNOWN)
    error = np.sqrt(np.where(known, variance, UNKNOWN**2))
    null = sign * ((ratio - 1) * plain.rates.control + shift) / plain.unit
    return replace(plain, z=np.where(known, sign * excess / error, 0.0), se=error / plain.unit, null=null)


def score(strata: Strata, weights: Sequence[float], ratio: Values, shift: Values) -> tuple[Values, Values]:
    """By how much the treated rate exceeds its null value, and the variance of that under the null."""
    excess, variance = 0.0, 0.0
    for (control, treated), weight in zip(strata, weights, strict=True):
        on_control = np.maximum(control.n, TINY)
        on_treatment = np.maximum(treated.n, TINY)
        given = treated.mean, control.mean, np.clip(on_control / on_treatment, 1e-6, 1e6)
        p1 = _likeliest_at_ratio(*given, ratio) if np.all(shift == 0) else _likeliest_at_shift(*given, shift)
        p0 = np.clip((p1 - shift) / ratio, 0, 1)
        excess = excess + weight * (treated.mean - ratio * control.mean - shift)
        variance = variance + weight**2 * (
            p1 * (1 - p1) / on_treatment + ratio**2 * p0 * (1 - p0) / on_control
        )
    return excess, variance


# The treated rate of greatest likelihood under the null. The letters are those of the paper's appendix:
# p1 and p2 are the observed rates on treatment and control, and theta is n2 / n1.


def _likeliest_at_ratio(p1: Values, p2: Values, theta: Values, ratio: Values) -> Values:
    a = 1 + theta
    b = -(ratio * (1 + theta * p2) + theta + p1)
    c = ratio * (p1 + theta * p2)
    return np.minimum(2 * c / (-b + np.sqrt(np.maximum(b**2 - 4 * a * c, 0))), 1)


def _likeliest_at_shift(p1: Values, p2: Values, theta: Values, shift: Values) -> Values:
    a = 1 + theta
    b = -(1 + theta + p1 + theta * p2 + shift * (theta + 2))
    c = shift**2 + shift * (2 * p1 + theta + 1) + p1 + theta * p2
    d = -p1 * shift * (1 + shift)
    v = (b / (3 * a)) ** 3 - b * c / (6 * a**2) + d / (2 * a)
    u = np.copysign(np.sqrt(np.maximum((b / (3 * a)) ** 2 - c / (3 * a), TINY)), v)
    w = (np.pi + np.arccos(np.clip(v / u**3, -1, 1))) / 3
    return np.clip(2 * u * np.cos(w) - b / (3 * a), np.maximum(shift, 0), np.minimum(1 + shift, 1))
