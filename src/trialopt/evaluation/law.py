"""A design on the normal law, with the same quasi-random trials whatever its parameters."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..model.base import Array
from ..model.belief import Belief
from ..model.valuation import Case
from ..protocol.base import Protocol
from ..protocol.outcomes import outcomes
from ..sources import law
from ..sources.base import Source
from .blueprint import Blueprint
from .integration import summary
from .summary import Summary

_CLUSTERS = 24  # effects that stand for a distribution in a survival trial, where each needs its own curves


def trials(protocol: Protocol, case: Case, n: int, seed: int) -> tuple[Source, Array]:
    """`n` trials, which must be a power of 2, and their true effects."""
    belief, points = case.belief, case.belief.points
    own = 0 if belief.is_point else points.shape[1]  # the first dimensions pick the true effects
    normals = law.quasi_normals(own + law.dimensions(protocol.setup, len(protocol.looks)), n, seed)
    if own:
        points = _effects(
            belief, normals[:own], protocol.setup.plan.survival, case.payoff.utility.relevant_effect
        )
    return law.normal_law(protocol.setup, belief.truth(points), normals[own:]), points


def on_the_law(blueprint: Blueprint[Any], case: Case, n: int, seed: int, brief: bool = True) -> Summary:
    source, points = trials(blueprint.protocol, case, n, seed)
    return summary(
        blueprint, case, outcomes(blueprint.protocol, source, case.payoff.terms, brief), points, _equal(n)
    )


@lru_cache(maxsize=8)
def _equal(n: int) -> Array:
    return np.full(n, 1 / n)


def _effects(belief: Belief, normals: Array, few: bool, jump: float) -> Array:
    """Each trial's true effects."""
    if few:
        weights, points = map(np.array, zip(*belief.clusters(_CLUSTERS, jump), strict=True))
    elif belief.spread is not None:
        return belief.points + (belief.spread @ normals).T
    else:
        points, weights = belief.atoms()
        order = np.argsort(points.sum(axis=1))  # similar draws side by side keep the points' evenness
        points, weights = points[order], weights[order]
    return points[np.minimum(np.searchsorted(weights.cumsum(), ndtr(normals[0])), len(points) - 1)]
