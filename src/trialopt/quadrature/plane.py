"""Quadrature of any decision rule on two correlated normal statistics.

The rule's boundaries cut the plane into cells. The outer statistic is integrated numerically between
the points where boundaries meet, and the inner one in closed form between the boundaries.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from ..inference.normal import density
from ..model.base import Array, Values
from ..model.payoff import Outcomes
from .gauss import cut, gauss, reach, zeros


def integrate_plane(
    rule: Callable[[Array, Array], Outcomes],
    means: tuple[Array, Array],
    correlation: float,
    outer_bounds: Sequence[float],
    inner_bounds: Callable[[Array], Sequence[Values]],
    level: int,
) -> Outcomes:
    """The expectation of each outcome of `rule(outer, inner)`, for each pair of `means`.

    Outcomes may change only at the outer bounds and at the inner ones, which depend on the outer
    statistic. Between them they are constant in the inner statistic or, for a surplus, linear.
    """
    level += 2  # one dimension is cheap
    mean_outer, mean_inner = means
    sd = math.sqrt(1 - correlation**2)
    low, high = mean_outer.min() - reach(level), mean_outer.max() + reach(level)
    floor, ceiling = mean_inner.min() - 50, mean_inner.max() + 50

    def boundaries(x: Array) -> Array:
        bounds = [np.broadcast_to(b, x.shape) for b in inner_bounds(x) if np.isfinite(b).all()]
        return np.array(bounds).reshape(len(bounds), len(x))

    grid = np.linspace(low, high, 129)
    lines = boundaries(grid)
    first, second = np.triu_indices(len(lines), 1)
    meetings = np.concatenate([zeros(grid, lines[first] - lines[second]), outer_bounds])
    slopes = np.median(np.abs(np.diff(lines) / (grid[1] - grid[0]) - correlation), axis=1) / sd
    sharpness = min(math.hypot(1, slopes.max(initial=0)), 100)
    _, x, weights = gauss(cut(np.array([low]), np.array([high]), meetings), level, sharpness)

    edges = cut(np.full(len(x), floor), np.full(len(x), ceiling), boundaries(x).T)
    middle, quarter = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges) / 4
    outer = np.broadcast_to(x[:, None], middle.shape)
    outcomes = {key: value for key, value in rule(outer, middle).items() if _integrable(key)}
    linear = [key for key in outcomes if key.startswith("_surplus.")]
    beside = rule(outer, middle + quarter) if linear else {}
    cells = np.array([np.broadcast_to(value, middle.shape) for value in outcomes.values()], float)
    rise = np.array([(beside[key] - outcomes[key]) / np.maximum(quarter, 1e-9) for key in linear])

    parts, rows = [], [list(outcomes).index(key) for key in linear]
    step = max(1, 200_000 // edges.size)
    for start in range(0, len(mean_outer), step):
        offset = x - mean_outer[start : start + step, None]
        center = (mean_inner[start : start + step, None] + correlation * offset)[..., None]
        z, weight = (edges - center) / sd, (weights * density(offset))[..., None]
        mass = np.diff(ndtr(z))
        parts.append(np.tensordot(cells, weight * mass, ((1, 2), (1, 2))))
        if linear:
            moment = (center - middle) * mass - sd * np.diff(density(z))
            parts[-1][rows] += np.tensordot(rise, weight * moment, ((1, 2), (1, 2)))
    return dict(zip(outcomes, np.concatenate(parts, axis=1), strict=True))


def _integrable(key: str) -> bool:
    return key.startswith("_surplus.") or not key.startswith("_")
