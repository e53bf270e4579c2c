"""The test of the largest of several correlated z's (Dunnett 1955; Spiessens and Debois 2010).

Every parametric test that treats its hypotheses alike rests on `z_of_largest`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri_exp, owens_t

from ..basics.base import Array
from ..basics.legendre import legendre
from .correlated import Correlation, first_crossing
from .tails import critical, tail

_SAMPLED = np.arange(-1.5, 10.1, 0.5)  # the largest z's that are sampled, where no closed form holds
_REACH = 14  # of the integral over the part that the z's have in common


def z_of_largest(correlation: Correlation, largest: Array) -> Array:
    """The z with the same p-value as the largest of these correlated z's has, for each of its values."""
    matrix = np.array(correlation)
    if len(matrix) == 1:
        return largest
    if len(matrix) == 2:
        return _of_two(matrix[0, 1], largest)
    loadings = _loadings(matrix)
    return _by_sampling(matrix, largest) if loadings is None else _with_common_part(loadings, largest)


@lru_cache(maxsize=8192)
def dunnett_level(loadings: tuple[float, ...], alpha: float) -> float:
    """The level for the smallest p-value among arms that share a control."""

    def excess(share: float) -> float:
        adjusted = _with_common_part(loadings, np.array([critical(share * alpha)]))
        return float(tail(adjusted).item()) / alpha - 1

    if len(loadings) == 1 or excess(1) <= 0:
        return alpha
    below_bonferroni = 0.99 / len(loadings)
    return alpha * brentq(excess, below_bonferroni, 1, xtol=1e-13)


def _of_two(correlation: float, largest: Array) -> Array:
    """In closed form, by Owen's T function."""
    slope = math.sqrt(max(1 - correlation, 0) / (1 + correlation))
    low = largest < -1
    z = critical(np.where(low, 0.5, tail(largest) + 2 * owens_t(largest, slope)))
    # Far down, P(both below m) is tiny: integrate the density 2φ(x)Φ(slope·x) of the maximum in logarithms.
    steps, weights = _laguerre()
    rate = 1 - (1 + slope**2) * largest[low, None]
    x = largest[low, None] - steps / rate
    logs = log_ndtr(slope * x) - x**2 / 2 + steps + np.log(weights / rate * math.sqrt(2 / math.pi))
    z[low] = ndtri_exp(np.logaddexp.reduce(logs, axis=1))
    return z


@lru_cache(maxsize=1)
def _laguerre() -> tuple[Array, Array]:
    return np.polynomial.laguerre.laggauss(60)


def _with_common_part(loadings: Sequence[float], largest: Array) -> Array:
    """Given their common part, such as the control arm, the z's are independent."""
    nodes, weights = legendre(600)
    common = _REACH * (2 * nodes - 1)
    weights = weights * np.exp(-(common**2) / 2)
    log_none = sum(
        log_ndtr((largest[:, None] - loading * common) / math.sqrt(1 - loading**2)) for loading in loadings
    )
    some = -np.expm1(log_none) @ weights
    none = np.exp(log_none) @ weights
    return np.where(
        some < none, critical(some / (some + none)), ndtri_exp(np.log(none / (some + none) + 1e-300))
    )


def _by_sampling(matrix: Array, largest: Array) -> Array:
    from scipy.interpolate import PchipInterpolator

    p = [first_crossing(matrix, np.full(len(matrix), z), len(matrix)) for z in _SAMPLED]
    independent = -np.expm1(len(matrix) * log_ndtr(_SAMPLED))  # no p-value can be larger (Slepian 1962)
    shift = PchipInterpolator(_SAMPLED, critical(np.minimum(p, independent)) - _SAMPLED)
    return largest + shift(np.clip(largest, _SAMPLED[0], _SAMPLED[-1]))


def _loadings(matrix: Array) -> list[float] | None:
    """The numbers whose products are the correlations of three or more z's, if there are such."""
    if matrix[1, 2] * matrix[0, 1] <= 0:
        return None
    first = math.sqrt(matrix[0, 1] * matrix[0, 2] / matrix[1, 2])
    loadings = np.append(first, matrix[0, 1:] / max(first, 1e-9))
    products = np.outer(loadings, loadings)
    np.fill_diagonal(products, 1)
    return loadings.tolist() if np.allclose(products, matrix, atol=1e-8) and loadings.max() < 0.9999 else None
