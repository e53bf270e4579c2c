"""The chance that some of several correlated z's reach their bounds, and the weighted bounds built on it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array
from ..basics.sobol import sobol
from .boundaries import Clock, Spending, efficacy_bounds
from .tails import critical, tail

Correlation: TypeAlias = tuple[tuple[float, ...], ...]
_POINTS = 2**13  # for each z; they give a level to about 0.2% of itself
_IN_FULL = 3  # z's; twice as many get half the points each, since their errors average out
# Of the secant method, on logarithms. Over a shorter step, the slope would be the quasi-random points' noise.
_LEAST_STEP, _LONGEST_STEP, _LEAST_SLOPE = 0.02, 2, 0.3
_ITERATIONS = 4  # the overlap of the events changes slowly with their level, so few are needed


@lru_cache(maxsize=16)
def _points(dimensions: int) -> tuple[Array, Array]:
    points = np.clip(sobol(dimensions + 1, _POINTS, 0), 1e-12, 1 - 1e-12)
    return points[0], ndtri(points[1:]).astype(np.float32)


def symmetric_root(matrices: Array, power: float = 0.5) -> Array:
    """Of covariance matrices, which lie along the last two axes."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 1e-300)[..., None, :] ** power) @ np.swapaxes(vectors, -1, -2)


def first_crossing(correlation: Array, bounds: Array, new: int) -> float:
    """P(one of the last `new` z's reaches its bound, and none of those before does).

    Each of these z's in turn is drawn beyond its bound, and the others given it. A draw counts as one over
    the number that cross (Owen, Maximov and Chertkov 2019), which keeps tiny probabilities accurate.
    """
    uniform, normals = _points(len(bounds))
    count = _POINTS >> int(math.log2(max(new / _IN_FULL, 1)))
    z = symmetric_root(correlation).astype(np.float32) @ normals[:, :count]
    old = len(bounds) - new
    total = 0.0
    limits = bounds[:, None].astype(np.float32)
    beyond = {
        bound: critical(uniform[:count] * tail(bound)).astype(np.float32) for bound in set(bounds[old:])
    }
    for j in (j for j in range(old, len(bounds)) if tail(bounds[j]) > 0):
        shift = beyond[bounds[j]] - z[j]
        crossed = z + correlation[:, j, None].astype(np.float32) * shift >= limits
        crossed[j] = True
        total += tail(bounds[j]) * np.mean(
            ~crossed[:old].any(axis=0) / crossed[old:].sum(axis=0, dtype=np.int8)
        )
    return float(total)


def over_looks(correlations: Sequence[Correlation], clocks: Sequence[Clock]) -> Array:
    """The correlation of all z's, look after look, from that at each look and from each hypothesis's clock.

    Two scores have the covariance that they had at the earlier of their two looks.
    """
    sds = np.sqrt([clock.information for clock in clocks]).T  # of the scores, (looks, hypotheses)
    covariances = [
        np.outer(sd, sd) * np.array(at_look) for sd, at_look in zip(sds, correlations, strict=True)
    ]
    looks = range(len(sds))
    joint = np.block([[covariances[min(row, column)] for column in looks] for row in looks])
    return joint / np.outer(sds, sds)


@lru_cache(maxsize=8192)
def intersection_bounds(
    spending: Spending,
    alpha: float,
    weights: tuple[float, ...],
    clocks: tuple[Clock, ...],
    correlations: tuple[Correlation, ...],
) -> Array:
    """Bounds (looks, members) that together spend the members' whole level (Anderson et al. 2022).

    The weights are positive. At each look the members' nominal levels are in proportion to them, and the
    level is spent by the earliest of their spending times. There is a correlation for each look.
    """
    level = alpha * sum(weights)
    if len(weights) == 1:
        return np.array(efficacy_bounds(spending, level, clocks[0]))[:, None]
    earlier = np.empty(0)
    if len(correlations) > 1:
        clocks_before = tuple(clock.before for clock in clocks)
        earlier = intersection_bounds(spending, alpha, weights, clocks_before, correlations[:-1]).ravel()
    times = tuple(np.min([clock.fractions for clock in clocks], axis=0).tolist())
    before, spent = Clock(times, times).spent(spending, level)
    shares = np.array(weights) / sum(weights)
    nominal = 0.0
    if spent > before:
        nominal = _nominal_level(over_looks(correlations, clocks), earlier, shares, spent - before, spent)
    return np.append(earlier, _bounds(nominal, shares)).reshape(-1, len(weights))


def _nominal_level(joint: Array, earlier: Array, shares: Array, wanted: float, start: float) -> float:
    """The level to share out at the last look, so that it spends `wanted`. By the secant method, on logs."""
    nominal, slope = start, 1.0
    tried: list[tuple[float, float]] = []
    for _ in range(_ITERATIONS):
        crossing = first_crossing(joint, np.append(earlier, _bounds(nominal, shares)), len(shares))
        tried.append((math.log(nominal), math.log(max(crossing, 1e-300))))
        if len(tried) > 1 and abs(tried[-1][0] - tried[-2][0]) > _LEAST_STEP:
            slope = max((tried[-1][1] - tried[-2][1]) / (tried[-1][0] - tried[-2][0]), _LEAST_SLOPE)
        nominal *= math.exp(min((math.log(wanted) - tried[-1][1]) / slope, _LONGEST_STEP))
    return nominal


def _bounds(nominal: float, shares: Array) -> Array:
    return critical(np.minimum(nominal * shares, 1 - 1e-9))


def in_standard_order(correlation: Correlation, members: list[int], traits: Sequence[Any] = ()) -> list[int]:
    """Some members, in an order that lets alike sets share their results. `traits` are by hypothesis."""
    matrix = np.array(correlation)
    return sorted(members, key=lambda j: (traits[j] if traits else 0, round(matrix[j, members].sum(), 9)))


def among(correlation: Correlation, members: list[int]) -> Correlation:
    return tuple(tuple(correlation[row][column] for column in members) for row in members)
