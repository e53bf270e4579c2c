"""Gauss-Legendre rules for many intervals at once, and the breakpoints between them."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..model.base import Array, Values
from ..model.belief import legendre

_MOST = 48  # nodes in one rule; longer intervals are divided


def reach(level: int) -> float:
    """How many standard deviations are integrated over at an accuracy level."""
    return min(4.9 + 0.55 * level, 7.0)


@cache
def _table() -> tuple[Array, Array]:
    rules = [legendre(order) for order in range(1, _MOST + 1)]
    return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([weights for _, weights in rules])


def _positions(counts: Array) -> tuple[Array, Array]:
    """For items in consecutive groups of these sizes: each item's group, and its place in the group."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def gauss(edges: Array, level: int, sharpness: Values = 1.0) -> tuple[Array, Array, Array]:
    """Row index, node and weight of a rule for each row of sorted `edges` (rows, breakpoints).

    The integrand is taken to be smooth between breakpoints, on a scale of 1 / `sharpness`.
    """
    widths = edges[:, 1:] - edges[:, :-1]
    row, piece = np.nonzero(widths > 1e-13)
    low, width = edges[row, piece], widths[row, piece]
    scale = sharpness if np.ndim(sharpness) == 0 else sharpness[row]
    wanted = 1.5 + 0.8 * level + 1.55 * 1.35**level * width * scale
    if (wanted > _MOST).any():
        parts = np.ceil(wanted / _MOST).astype(int)
        whole, place = _positions(parts)
        row, width, wanted = row[whole], (width / parts)[whole], (wanted / parts)[whole]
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
