"""Which design is best, and whether its lead is more than numerical noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..designs.base import Design
from ..engines.evaluation import Evaluation
from ..model.base import Array
from .problem import Problem


class Lead(NamedTuple):
    size: float
    error: float  # the standard error of the paired difference, plus any integration error
    tie: bool


def lead(evaluations: Sequence[Evaluation], covariance: Array, first: int, second: int, stake: float) -> Lead:
    variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    noise = math.sqrt(max(variance, 0))
    integration = sum(evaluations[index].error for index in {first, second} if not evaluations[index].n_sims)
    size = evaluations[first].value - evaluations[second].value
    return Lead(
        size, noise + integration * (first != second), abs(size) <= 2 * noise + integration + 1e-6 * stake
    )


def ranking(
    designs: Sequence[Design], evaluations: Sequence[Evaluation], covariance: Array, problem: Problem
) -> list[int]:
    """Feasible designs first, by utility; but the simplest of those that tie with the highest comes first."""
    feasible = [all(problem.met(evaluation)) for evaluation in evaluations]

    def shortfall(index: int) -> float:
        pairs = zip(problem.constraints, problem.constrained(evaluations[index]), strict=True)
        return 0.0 if feasible[index] else sum(max(-c._slack(value), 0) / c._unit for c, (value, _) in pairs)

    order = sorted(range(len(designs)), key=lambda index: (shortfall(index), -evaluations[index].value))
    tied = [
        i
        for i in order
        if feasible[i] and lead(evaluations, covariance, order[0], i, problem.valuation.stake).tie
    ]
    best = min(tied, key=lambda index: designs[index]._complexity, default=order[0])
    return [best, *(index for index in order if index != best)]
