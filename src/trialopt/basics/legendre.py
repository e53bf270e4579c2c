"""The Gauss-Legendre rule, on which most of our integrals rest."""

from __future__ import annotations

from functools import lru_cache

from .base import Array


@lru_cache(maxsize=512)
def legendre(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2
