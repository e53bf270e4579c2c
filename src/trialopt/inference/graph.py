"""A graph of weights and transitions between hypotheses (Bretz, Maurer, Brannath and Posch 2009)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..basics.base import Array


@dataclass(frozen=True)
class Graph:
    weights: tuple[float, ...]  # shares of α, with sum 1
    transitions: tuple[tuple[float, ...], ...]  # the share of a rejected row's weight that a column gets

    @classmethod
    def proportional(cls, weights: Sequence[float]) -> Graph:
        """A rejection passes its weight on in proportion to the others'; equally, if they have none."""
        others = np.array(weights) * (1 - np.eye(len(weights)))
        others = np.where(others.any(axis=1, keepdims=True), others, 1 - np.eye(len(weights)))
        shares = others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300)
        return cls(tuple(weights), tuple(map(tuple, shares.tolist())))

    def after(self, rejected: int) -> tuple[float, ...]:
        """The weights once some hypotheses are rejected; hypothesis i is bit i of `rejected`."""
        return tuple(_reduced(self, rejected)[0].round(12).tolist())


@lru_cache(maxsize=8192)
def _reduced(graph: Graph, rejected: int) -> tuple[Array, Array]:
    if not rejected:
        return np.array(graph.weights), np.array(graph.transitions)
    j = rejected.bit_length() - 1  # the order of the rejections does not matter
    weights, g = _reduced(graph, rejected ^ (1 << j))
    weights = weights + weights[j] * g[j]
    loop = 1 - g[:, j] * g[j]
    g = np.where(loop[:, None] > 1e-12, g + np.outer(g[:, j], g[j]), 0) / np.maximum(loop, 1e-12)[:, None]
    weights[j] = g[j] = g[:, j] = 0
    np.fill_diagonal(g, 0)
    return weights, g
