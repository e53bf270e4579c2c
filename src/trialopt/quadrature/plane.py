"""Quadrature of any decision rule on two correlated normal statistics.

The rule's boundaries cut the plane into cells. The outer statistic is integrated numerically between
the points where boundaries meet, and the inner one in closed form between the boundaries.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from ..basics.base import Array, Values
from ..inference.tails import FAR, density
from ..model.payoff import Outcomes
from .gauss import cut, gauss, reach, zeros

_FINER = 2  # levels, since one dimension is cheap
_PROBES = 129  # points at which the boundaries are compared, to find where they meet
_SHARPEST = 100
_AT_ONCE = 200_000  # cells times rows


def integrate_plane(
    rule: Callable[[Array, Array], Outcomes],
    means: tuple[Array, Array],
    correlation: float,
    outer_bounds: Sequence[float],
    inner_bounds: Callable[[Array], Sequence[Values]],
    levels: Sequence[int],
) -> list[Outcomes]:
    """The expectation of each outcome of `rule(outer, inner)`, for each pair of `means` and each level.

    Outcomes may change only at the outer bounds and at the inner ones, which depend on the outer
    statistic. Between them they are constant in the inner statistic or, for a surplus, linear.
    """
    finer = np.array(levels) + _FINER
    mean_outer, mean_inner = means
    sd = math.sqrt(1 - correlation**2)
    low = mean_outer.min() - reach(finer)
    high = mean_outer.max() + reach(finer)
    floor = mean_inner.min() - FAR
    ceiling = mean_inner.max() + FAR

    def boundaries(x: Array) -> Array:
        bounds = [np.broadcast_to(b, x.shape) for b in inner_bounds(x) if np.isfinite(b).all()]
        return np.array(bounds).reshape(len(bounds), len(x))

    grid = np.linspace(low.min(), high.max(), _PROBES)
    lines = boundaries(grid)
    first, second = np.triu_indices(len(lines), 1)
    meetings = np.concatenate([zeros(grid, lines[first] - lines[second]), outer_bounds])
    slopes = np.median(np.abs(np.diff(lines) / (grid[1] - grid[0]) - correlation), axis=1) / sd
    sharpness = min(math.hypot(1, slopes.max(initial=0)), _SHARPEST)
    level_of, x, weights = gauss(cut(low, high, meetings), finer, sharpness)
    by_level = (level_of == np.arange(len(levels))[:, None]) * weights

    edges = cut(np.full(len(x), floor), np.full(len(x), ceiling), boundaries(x).T)
    middle = (edges[:, 1:] + edges[:, :-1]) / 2
    quarter = np.diff(edges) / 4
    outer = np.broadcast_to(x[:, None], middle.shape)
    outcomes = {key: value for key, value in rule(outer, middle).items() if _integrable(key)}
    linear = [key for key in outcomes if key.startswith("_surplus.")]
    beside = rule(outer, middle + quarter) if linear else {}
    cells = np.array([np.broadcast_to(value, middle.shape) for value in outcomes.values()], float)
    rise = np.array([(beside[key] - outcomes[key]) / np.maximum(quarter, 1e-9) for key in linear])

    parts, rows = [], [list(outcomes).index(key) for key in linear]
    step = max(1, _AT_ONCE // edges.size)
    for start in range(0, len(mean_outer), step):
        offset = x - mean_outer[start : start + step, None]
        center = (mean_inner[start : start + step, None] + correlation * offset)[..., None]
        z = (edges - center) / sd
        mass = np.diff(ndtr(z))
        given_outer = np.einsum("kxc,rxc->krx", cells, mass)
        if linear:
            moment = (center - middle) * mass - sd * np.diff(density(z))
            given_outer[rows] += np.einsum("kxc,rxc->krx", rise, moment)
        parts.append((given_outer * density(offset)) @ by_level.T)
    totals = np.concatenate(parts, axis=1)
    return [dict(zip(outcomes, totals[..., at], strict=True)) for at in range(len(levels))]


def _integrable(key: str) -> bool:
    return key.startswith("_surplus.") or not key.startswith("_")
