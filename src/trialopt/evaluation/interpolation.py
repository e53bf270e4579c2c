"""Integrating over a continuous prior or many draws with few evaluations of a design.

As a function of the statistics' means, every probability is a decision rule blurred by a unit normal
density. Interpolation with that Gaussian kernel therefore converges very fast. The design is evaluated
at nodes chosen by a pivoted Cholesky factorization; the gains, which jump, are applied to the atoms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_solve
from scipy.spatial.distance import cdist

from ..basics.base import Array
from ..model.belief import Belief
from ..model.payoff import Outcomes

# By accuracy level: the mean residual variance to reach, and the most nodes to spend on it.
_TOLERANCE, _NODES = (3e-3, 1e-5, 1e-7), (90, 500, 900)
_CANDIDATES, _SEARCH_DRAWS, _STORED = 5000, 8192, 1_000_000
_LADDER = 1.2


@dataclass(frozen=True)
class Expansion:
    nodes: Array  # where the design is evaluated
    atoms: Array  # where it is wanted,
    weights: Array  # with these probabilities
    scale: Array | None = None
    factor: Array | None = None
    kernel: Array | None = None

    def spread(self, outcomes: Outcomes) -> Outcomes:
        """Outcomes at the atoms, from those at the nodes."""
        varying = [key for key, value in outcomes.items() if np.size(value) > 1]
        if self.scale is None or not varying:
            return outcomes
        values = np.array([outcomes[key] for key in varying]).T
        center = values.mean(axis=0)
        coefficients = cho_solve((self.factor, True), values - center, check_finite=False)
        if self.kernel is not None:
            spread = self.kernel @ coefficients
        else:
            parts = np.array_split(self.atoms * self.scale, math.ceil(len(self.atoms) / 1000))
            spread = np.concatenate([_kernel(part, self.nodes * self.scale) @ coefficients for part in parts])
        return outcomes | dict(zip(varying, (spread + center).T, strict=True))


def expansion(belief: Belief, drift: Array, level: int, jump: float) -> Expansion:
    """`drift` bounds the mean of a z statistic per unit of each effect size. Gains jump at `jump`."""
    # A coarse ladder of scales lets similar sample sizes share an expansion.
    rungs = np.ceil(np.log(np.maximum(drift, 1e-3)) / math.log(_LADDER))
    return _expansion(belief, tuple(_LADDER**rungs), min(level, 2), jump)


@lru_cache(maxsize=8)  # few, because each holds megabytes
def _expansion(belief: Belief, drift: tuple[float, ...], level: int, jump: float) -> Expansion:
    atoms, weights = _atoms(belief, drift, level, jump)
    if len(atoms) <= _NODES[level] // 2:
        return Expansion(atoms, atoms, weights)
    nodes, factor, scale = (_search_basis if level == 0 else _basis)(belief, drift, level, jump)
    kernel = _kernel(atoms * scale, nodes) if len(atoms) * len(nodes) <= _STORED else None
    return Expansion(nodes / scale, atoms, weights, scale, factor, kernel)


def _atoms(belief: Belief, drift: tuple[float, ...], level: int, jump: float) -> tuple[Array, Array]:
    width = 0.0 if belief.spread is None else float(np.abs(belief.spread.T * drift).max())
    atoms, weights = belief.atoms(min(round((12 + 4 * width) * 1.5**level), 100), jump)
    if level == 0 and belief.spread is None and len(atoms) > _SEARCH_DRAWS:
        even = np.ptp(weights) == 0
        chosen = np.random.default_rng(0).choice(len(atoms), _SEARCH_DRAWS, replace=not even, p=weights)
        return atoms[chosen], np.full(_SEARCH_DRAWS, 1 / _SEARCH_DRAWS)
    return atoms, weights


def _basis(belief: Belief, drift: tuple[float, ...], level: int, jump: float) -> tuple[Array, Array, Array]:
    """The nodes, their Cholesky factor, and the scale of the kernel."""
    atoms, weights = _atoms(belief, drift, level, jump)
    scale, widening = np.array(drift), 1.25
    while (chosen := _pivots(*_candidates(atoms * scale, weights), level)) is None:
        # A wider kernel, in growing steps. What it blurs shows in the difference between levels.
        scale = scale / widening
        widening = widening * 1.1
    return *chosen, scale


_search_basis = lru_cache(maxsize=256)(_basis)  # small, and a search asks for them again and again


def _kernel(first: Array, second: Array) -> Array:
    return np.exp(np.maximum(cdist(first, second, "sqeuclidean") / -4, -300))


def _candidates(points: Array, weights: Array) -> tuple[Array, Array]:
    """At most a few thousand points that stand for the atoms: the centers of mass in a fine lattice."""
    spacing = min(0.3, float(np.ptp(points, axis=0).max()) / 40 + 1e-9)
    while len(points) > _CANDIDATES:
        _, cell = np.unique(np.floor(points / spacing), axis=0, return_inverse=True)
        mass = np.bincount(cell.ravel(), weights)
        points = np.column_stack([np.bincount(cell.ravel(), weights * x) / mass for x in points.T])
        weights, spacing = mass, spacing * 1.4
    return points, weights


def _pivots(points: Array, weights: Array, level: int) -> tuple[Array, Array] | None:
    """Nodes and their Cholesky factor, or None if more nodes are needed than the level allows."""
    columns = np.empty((_NODES[level], len(points)))
    residual = np.ones(len(points))
    priority = np.sqrt(weights)
    chosen = []
    for count in range(len(columns)):
        at = int(np.argmax(np.where(residual > 1e-11, residual * priority, 0)))
        column = _kernel(points[at : at + 1], points)[0] - columns[:count, at] @ columns[:count]
        columns[count] = column / math.sqrt(residual[at])
        residual -= columns[count] ** 2
        chosen.append(at)
        # A narrow prior needs so few nodes that it can have the best accuracy at every level.
        if weights @ residual < (_TOLERANCE[level] if count >= 12 * (level + 1) else 1e-10):
            return points[chosen], np.tril(columns[: count + 1, chosen].T)
    return None
