"""Tail probabilities of one and two standard normal variables."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from ..basics.base import Array, Values
from ..basics.legendre import legendre

FAR = 40.0  # a z beyond which every tail probability is 0 or 1 in floating point
_NEGLIGIBLE = -60  # an exponent; lower ones give subnormal numbers, which are slow


def tail(z: Values) -> Values:
    """The one-sided p-value of a z statistic."""
    return ndtr(-z)


def critical(level: Values) -> Values:
    """The z whose one-sided p-value is `level`; infinite at 0 and 1."""
    return -ndtri(level)


def density(z: Values) -> Values:
    return np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)


def at_most(p: Values, level: Values) -> Values:
    """p ≤ level. Rounding must not decide a p-value that equals its level, and level 0 admits nothing."""
    return p < level * (1 + 1e-12)


def both_above(h: float, k: float, correlation: float) -> float:
    """P(X > h, Y > k) to full precision, by Owen's T function (Owen 1956)."""
    h, k = (min(max(x, -FAR), FAR) or 1e-150 for x in (h, k))
    root = math.sqrt(1 - correlation**2)
    wedges = owens_t(h, (k - correlation * h) / (h * root)) + owens_t(k, (h - correlation * k) / (k * root))
    return float((tail(h) + tail(k) - ((h < 0) != (k < 0))) / 2 - wedges)


def dependence(h: Array, k: Array, correlation: Values) -> Array:
    """P(X > h, Y > k) − P(X > h) P(Y > k), for many finite bounds at once, to about 1e-7.

    Plackett's (1954) integral over the correlation, on Fisher's scale, where it stays smooth as the
    correlation nears 1. The exponentials are single precision, which is four times as fast.
    """
    terms = np.empty((2, *np.broadcast_shapes(h.shape, k.shape)), np.float32)
    np.square(h - k, out=terms[0], casting="same_kind")
    np.multiply(h, k, out=terms[1], casting="same_kind")
    if np.ndim(correlation) == 0:
        exponents, weights = _scalar_rule(float(correlation))
        powers = exponents @ terms.reshape(2, -1)
        np.maximum(powers, _NEGLIGIBLE, out=powers)
        return (weights @ np.exp(powers, out=powers)).reshape(terms.shape[1:])
    total, power = np.zeros((2, *terms.shape[1:]), np.float32)
    for first, second, weight in zip(*_rule(correlation), strict=True):
        np.multiply(first, terms[0], out=power)
        power += second * terms[1]
        np.exp(np.maximum(power, _NEGLIGIBLE, out=power), out=power)
        power *= weight
        total += power
    return total


def _rule(correlation: Values) -> tuple[Array, Array, Array]:
    """By node: the coefficients of (h − k)² and of hk in the exponent, and the weight."""
    reach = np.arctanh(correlation)
    nodes, weights = legendre(4 + math.ceil(3.5 * np.max(reach)))
    reach = np.asarray(reach, np.float32 if np.ndim(reach) else float)
    rising = np.exp(np.multiply.outer(nodes.astype(reach.dtype), reach))
    falling = 1 / rising
    cosh = (rising + falling) / 2
    weight = np.multiply.outer((weights / (2 * np.pi)).astype(reach.dtype), reach) / cosh
    first, second, weight = (
        part.astype(np.float32, copy=False) for part in (-(cosh**2) / 2, -falling * cosh, weight)
    )
    return first, second, weight


@lru_cache(maxsize=256)
def _scalar_rule(correlation: float) -> tuple[Array, Array]:
    first, second, weights = _rule(correlation)
    return np.column_stack([first, second]), weights
