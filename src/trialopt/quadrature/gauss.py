"""Gauss-Legendre rules for many intervals at once, and the breakpoints between them."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..basics.base import Array, Values
from ..basics.legendre import legendre

# Tuned so that level 0 is good to about 1e-5, and each further level gains a digit or more.
_REACH, _REACH_A_LEVEL, _FARTHEST = 4.9, 0.55, 7.0  # standard deviations
_FEWEST, _MORE_A_LEVEL = 1.5, 0.8  # nodes in any interval
_DENSITY, _DENSER = 1.55, 1.35  # nodes a standard deviation, and their growth a level
_MOST = 48  # nodes in one rule; longer intervals are divided


def reach(level: Values) -> Values:
    """How many standard deviations are integrated over at an accuracy level."""
    return np.minimum(_REACH + _REACH_A_LEVEL * level, _FARTHEST)


@cache
def _table() -> tuple[Array, Array]:
    rules = [legendre(order) for order in range(1, _MOST + 1)]
    return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([weights for _, weights in rules])


def _positions(counts: Array) -> tuple[Array, Array]:
    """For items in consecutive groups of these sizes: each item's group, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def gauss(edges: Array, level: Values, sharpness: float = 1.0) -> tuple[Array, Array, Array]:
    """Row index, node and weight of a rule for each row of sorted `edges` (rows, breakpoints).

    The integrand is taken to be smooth between breakpoints, on a scale of 1 / `sharpness`. The accuracy
    level may differ by row.
    """
    widths = edges[:, 1:] - edges[:, :-1]
    row, piece = np.nonzero(widths > 1e-13)
    low, width = edges[row, piece], widths[row, piece]
    level = level if np.ndim(level) == 0 else level[row]
    wanted = _FEWEST + _MORE_A_LEVEL * level + _DENSITY * _DENSER**level * width * sharpness
    if (wanted > _MOST).any():
        parts = np.ceil(wanted / _MOST).astype(int)
        whole, place = _positions(parts)
        row = row[whole]
        width = (width / parts)[whole]
        wanted = (wanted / parts)[whole]
        low = low[whole] + place * width
    orders = np.ceil(wanted).astype(int)
    interval, place = _positions(orders)
    at = (orders * (orders - 1) // 2)[interval] + place
    nodes, weights = _table()
    width = width[interval]
    return row[interval], low[interval] + width * nodes[at], width * weights[at]


def cut(low: Array, high: Array, breakpoints: Array) -> Array:
    """Sorted edges of the intervals [low, high], cut at the breakpoints, of shape (k,) or (rows, k)."""
    low, high = low[:, None], np.maximum(high, low)[:, None]
    inner = np.minimum(np.maximum(np.sort(breakpoints), low), high)
    return np.concatenate([low, inner, high], axis=1)


def zeros(x: Array, values: Array) -> Array:
    """Where any row of `values`, sampled at `x`, changes sign. Exact for straight lines."""
    row, at = np.nonzero((values[:, :-1] < 0) != (values[:, 1:] < 0))
    before, after = values[row, at], values[row, at + 1]
    return x[at] + (x[at + 1] - x[at]) * before / (before - after)
