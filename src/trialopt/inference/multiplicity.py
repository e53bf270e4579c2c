"""Multiple tests of several hypotheses. P-values are arrays of shape (hypotheses, trials)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from ..basics.base import Array, Values
from .dunnett import dunnett_level
from .tails import at_most

TESTS = ("bonferroni", "holm", "hochberg", "hommel", "dunnett")
_SMALLEST_P, _P_PRECISION = 1e-12, 1e-9
_HIGHER = (0.2, 0.5, 0.8, 0.95)  # levels that are tried in turn


def reject(test: str, p: Array, alpha: float, loadings: Sequence[float] = ()) -> Array:
    """Which hypotheses a procedure rejects.

    Dunnett's test is the step-down one; `loadings` are √(nᵢ / (nᵢ + n₀)) for each arm.

    >>> reject("hochberg", np.array([[0.02], [0.024]]), 0.025).ravel().tolist()
    [True, True]
    """
    m = len(p)
    if test == "bonferroni":
        return at_most(p, alpha / m)
    if test == "dunnett":
        return _dunnett(p, alpha, loadings)
    ordered = _ascending(p)
    if test == "hommel":
        # The size of the largest intersection that Simes' test retains (Hommel 1988).
        retained = np.ones(p.shape[1:])
        for size in range(2, m + 1):
            levels = alpha * np.arange(1, size + 1)[:, None] / size
            retained[~at_most(ordered[m - size :], levels).any(axis=0)] = size
        return at_most(p, alpha / retained)
    rejected, going = np.zeros(p.shape, bool), np.True_
    for rank, value in enumerate(ordered):
        passed = at_most(value, alpha / (m - rank))
        if test == "holm":
            passed = going = going & passed
        rejected |= passed & (p <= value)
    return rejected


def _ascending(p: Array) -> Array:
    """Sort along the short first axis by exchanges, which is far faster than sorting each trial."""
    ordered = p.copy()
    for end in range(1, len(p)):
        for at in range(end, 0, -1):
            smaller = np.minimum(ordered[at - 1], ordered[at])
            np.maximum(ordered[at - 1], ordered[at], out=ordered[at])
            ordered[at - 1] = smaller
    return ordered


def _dunnett(p: Array, alpha: float, loadings: Sequence[float]) -> Array:
    rejected = np.zeros(p.shape, bool)
    bits = 1 << np.arange(len(p))
    while True:
        sets = (bits[:, None] * ~rejected).sum(axis=0)
        levels = np.zeros(1 << len(p))
        for code in np.flatnonzero(np.bincount(sets)):
            if members := sorted(value for value, bit in zip(loadings, bits, strict=True) if code & bit):
                levels[code] = dunnett_level(tuple(members), alpha)
        more = at_most(p, levels[sets]) & ~rejected
        if not more.any():
            return rejected
        rejected |= more


def adjusted_p(
    names: Sequence[str],
    rejections: Callable[[float], Values],
    alpha: float,
    most: float = 1 - 1e-6,
    precision: float = 0.0,
) -> dict[str, float]:
    """For one trial, the smallest level at which each hypothesis is rejected, by bisection on the test.

    The first cut is at `alpha`, so the result is at most `alpha` exactly where the test rejects.
    """

    rejections = cache(rejections)

    def smallest(index: int) -> float:
        low = _SMALLEST_P
        # Near a level of 1, a sequential test spends all at its early looks, and nothing at the last.
        for high in (alpha, *(level for level in _HIGHER if alpha < level < most), most):
            if rejections(high)[index].item():
                break
            low = high
        else:
            return 1.0
        while high > low * (1 + max(precision, _P_PRECISION)):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if rejections(middle)[index].item() else (middle, high)
        return high

    return {name: smallest(index) for index, name in enumerate(names)}
