"""Recursive integration over the looks of one z statistic (Armitage, McPherson and Rowe 1969).

The statistic has mean 0 at every look. For another mean, shift the bounds. Bounds are arrays over rows,
which are separate problems with the same information times.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..basics.base import Array, Values
from ..basics.legendre import legendre
from .tails import density, tail

_REACH = 8.5  # standard deviations; less than 1e-17 lies beyond
_NODES_A_SD, _FEWEST_NODES, _MOST_NODES = 1.9, 8, 1500  # the first gives about 1e-9


class Paths(NamedTuple):
    """The trials that are still running at information `time`: their z's (rows, nodes), and their mass."""

    time: float = 0.0
    z: Array = np.zeros((1, 1))
    mass: Array = np.ones((1, 1))

    @property
    def running(self) -> Array:
        return self.mass.sum(axis=1)

    def ahead(self, time: float) -> tuple[Array, float]:
        """The mean of z at a later look given each node, and its standard deviation."""
        return self.z * math.sqrt(self.time / time), math.sqrt(max(1 - self.time / time, 1e-12))

    def above(self, time: float, bound: Values) -> Array:
        """P(still running, and z ≥ bound at the next look)."""
        mean, sd = self.ahead(time)
        return (self.mass * tail((_column(bound) - mean) / sd)).sum(axis=1)

    def density(self, time: float, z: Values) -> Array:
        mean, sd = self.ahead(time)
        return (self.mass * density((_column(z) - mean) / sd)).sum(axis=1) / sd

    def excess(self, time: float, bound: Values, origin: Values) -> Array:
        """E[z − origin; still running, and z ≥ bound at the next look]."""
        mean, sd = self.ahead(time)
        gap = (_column(bound) - mean) / sd
        return (self.mass * ((mean - _column(origin)) * tail(gap) + sd * density(gap))).sum(axis=1)

    def between(
        self, time: float, low: Values, high: Values, following: float, fineness: float = 1.0
    ) -> Paths:
        """Those that stay within the bounds at the next look, ready for a look at the time `following`."""
        mean, sd = self.ahead(time)
        low = np.minimum(np.maximum(_column(low), -_REACH), _REACH)
        width = np.maximum(np.minimum(_column(high), _REACH) - low, 0)
        finest = min(sd, math.sqrt(max(following / time - 1, 1e-12)))
        count = _FEWEST_NODES + _NODES_A_SD * fineness * width.max() / finest
        nodes, weights = legendre(min(4 * math.ceil(count / 4), _MOST_NODES))
        z = low + width * nodes
        kernel = density((z[:, :, None] - mean[:, None, :]) / sd)
        return Paths(time, z, (kernel @ self.mass[:, :, None])[:, :, 0] * (width * weights / sd))


def _column(values: Values) -> Array:
    return np.asarray(values).reshape(-1, 1)
