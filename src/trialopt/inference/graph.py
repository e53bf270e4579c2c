"""A graph of weights and transitions between hypotheses (Bretz, Maurer, Brannath and Posch 2009)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..basics.base import Array

_TINY, _ROUNDING = 1e-6, 1e-15


@dataclass(frozen=True)
class Graph:
    weights: tuple[float, ...]  # shares of α, with sum 1
    transitions: tuple[tuple[float, ...], ...]  # the share of a rejected row's weight that a column gets

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, since a graph is looked up many times at every look."""
        return hash((self.weights, self.transitions))

    @classmethod
    def proportional(cls, weights: Sequence[float]) -> Graph:
        """A rejection passes its weight on in proportion to the others'; equally, if they have none."""
        others = np.array(weights) * (1 - np.eye(len(weights)))
        others = np.where(others.any(axis=1, keepdims=True), others, 1 - np.eye(len(weights)))
        shares = others / np.maximum(others.sum(axis=1, keepdims=True), 1e-300)
        return cls(tuple(weights), tuple(map(tuple, shares.tolist())))

    def after(self, rejected: int) -> tuple[float, ...]:
        """The weights once some hypotheses are rejected; hypothesis i is bit i of `rejected`."""
        return _weights_after(self, rejected)

    def weights_by_trial(self, rejected: Array) -> Array:
        """The same for many trials, each with its own rejections. Both are (hypotheses, trials)."""
        sets, taken = distinct((1 << np.arange(len(rejected))) @ rejected)
        return np.array([self.after(members) for members in sets.tolist()]).T.take(taken, axis=1)

    def reduced(self, rejected: int) -> Graph:
        """As it stands after those rejections."""
        transitions = _tidy(_reduced(self, rejected)[1][:, :-1])
        return Graph(self.after(rejected), tuple(map(tuple, transitions.tolist())))

    def adjusted(self, p: Sequence[float]) -> list[float]:
        """For each hypothesis, the least level at which the graph rejects it (their algorithm 2)."""
        adjusted = [1.0] * len(p)
        rejected = 0
        level = 0.0
        while needed := {
            index: p[index] / weight for index, weight in enumerate(self.after(rejected)) if weight
        }:
            index = min(needed, key=needed.__getitem__)
            adjusted[index] = level = min(max(level, needed[index]), 1.0)
            rejected |= 1 << index
        return adjusted

    def exhausted(self, candidates: Sequence[int], rejected: int = 0) -> int:
        """The set of rejections once every one of these hypotheses that gets some weight is rejected too."""
        while further := [index for index in candidates if self.after(rejected)[index]]:
            rejected |= 1 << further[0]
        return rejected

    def reachable(self, most: int) -> list[int]:
        """The sets of rejections that can come about, the smallest first; at most so many of them."""
        sets, seen = [0], {0}
        for rejected in sets:
            further = [rejected | 1 << index for index, weight in enumerate(self.after(rejected)) if weight]
            sets += [larger for larger in further if larger not in seen][: most - len(sets)]
            seen.update(further)
        return sets


def distinct(codes: Array) -> tuple[Array, Array]:
    """The values among these whole numbers, and the place of each number among them. It needs no sort."""
    present = np.bincount(codes) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[codes]


def is_in(members: int, index: int) -> bool:
    """Whether a set, as `as_set` writes it, holds this hypothesis."""
    return bool(members >> index & 1)


def as_set(marked: Iterable[object]) -> int:
    """Hypothesis i is bit i."""
    return sum(1 << index for index, is_marked in enumerate(marked) if is_marked)


def _tidy(shares: Array) -> Array:
    """Without the noise of floating point, so that equal shares are equal; a tiny one is kept."""
    return np.where(shares < _TINY, shares, shares.round(12))


@lru_cache(maxsize=2**16)
def _weights_after(graph: Graph, rejected: int) -> tuple[float, ...]:
    return tuple(_tidy(_reduced(graph, rejected)[0]).tolist())


@lru_cache(maxsize=8192)
def _reduced(graph: Graph, rejected: int) -> tuple[Array, Array]:
    """The weights, and the transitions with a last column for the share that a row passes to nobody.

    A row is divided by its own sum. That equals their 1 − g_ij·g_ji, and loses no tiny edge to rounding.
    """
    if not rejected:
        lost = np.array([1 - math.fsum(row) for row in graph.transitions])
        return np.array(graph.weights), np.column_stack([graph.transitions, lost * (lost > _ROUNDING)])
    j = rejected.bit_length() - 1  # the order of the rejections does not matter
    weights, g = _reduced(graph, rejected ^ (1 << j))
    weights = weights + weights[j] * g[j, :-1]
    g = g + np.outer(g[:, j], g[j])
    weights[j] = g[j] = g[:, j] = 0
    np.fill_diagonal(g, 0)
    g[~g.any(axis=1), -1] = 1
    return weights, g / g.sum(axis=1, keepdims=True)
