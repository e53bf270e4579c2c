"""Which design is best, and whether its lead is more than numerical noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..basics.base import Array
from ..evaluation.means import Evaluation

_STANDARD_ERRORS = 2  # by which a simulated utility must lead
_ROUNDOFF = 1e-6  # of the largest gain


class Lead(NamedTuple):
    size: float
    error: float  # the standard error of the paired difference, plus any integration error
    tie: bool


def lead(
    evaluations: Sequence[Evaluation], covariance: Array, first: int, second: int, gain_scale: float
) -> Lead:
    variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    noise = math.sqrt(max(variance, 0))
    integration = sum(evaluations[index].error for index in {first, second} if not evaluations[index].n_sims)
    size = evaluations[first].value - evaluations[second].value
    tie = abs(size) <= _STANDARD_ERRORS * noise + integration + _ROUNDOFF * gain_scale
    return Lead(size, noise + integration * (first != second), tie)


def ties_with_no_trial(evaluation: Evaluation, gain_scale: float) -> bool:
    """Whether a utility is within its numerical error of 0, which is that of not running the trial."""
    error = evaluation.error * (_STANDARD_ERRORS if evaluation.n_sims else 1)
    return abs(evaluation.value) <= error + _ROUNDOFF * gain_scale


def best_first(
    complexities: Sequence[int],
    shortfalls: Sequence[float],
    evaluations: Sequence[Evaluation],
    covariance: Array,
    gain_scale: float,
) -> list[int]:
    """Feasible designs first, by utility; but the simplest of those that tie with the highest comes first."""
    order = sorted(range(len(evaluations)), key=lambda index: (shortfalls[index], -evaluations[index].value))
    tied = [
        i for i in order if not shortfalls[i] and lead(evaluations, covariance, order[0], i, gain_scale).tie
    ]
    best = min(tied, key=lambda index: complexities[index], default=order[0])
    return [best, *(index for index in order if index != best)]
