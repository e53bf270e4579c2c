"""A design on the normal approximation, with the same quasi-random trials whatever its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array
from ..model.belief import Belief, Truth
from ..model.hypothesis import Effects
from ..model.valuation import Case, Valuation
from ..protocol.base import Protocol
from ..protocol.outcomes import outcomes
from ..sources import approximation
from ..sources.base import Source
from ..sources.by_family import normal_approximation
from .evaluable import Evaluable
from .integration import summary
from .means import Evaluation, Summary

_POINTS, _REPEATS = 2**12, 5  # of a reported evaluation
_TOGETHER = 6  # scenarios; more would outgrow the processor's cache
_CLUSTERS = 24  # effects that stand for a distribution in a survival trial, where each needs its own curves
_CLUSTERED_UNITS, _DRAWS = 3, 128  # in more dimensions, clusters lose too much of the spread: take draws


def has_approximation(design: Evaluable) -> bool:
    """The approximation does not know how an early outcome goes with the log-rank statistic."""
    return not (design.plan.by_events and design.protocol.looks[0].milestone.early)


class Trials(NamedTuple):
    source: Source
    truth: Truth  # of all of them
    effects: list[Effects]  # the same, case by case


def trials(protocol: Protocol, cases: Sequence[Case], n: int, seed: int, looks: int = 0) -> Trials:
    """`n` trials of each case, one case after the other. `n` is a power of 2.

    With the same number of `looks`, a protocol that is cut short has the same trials as the whole.
    """
    setup = protocol.setup
    noise = approximation.dimensions(setup, looks or len(protocol.looks))
    beliefs = tuple((case.belief, case.payoff.utility.relevant_effect) for case in cases)
    normals, truth, effects = _world(beliefs, noise, bool(setup.plan.followed_endpoints), n, seed)
    return Trials(normal_approximation(setup, truth, normals), truth, effects)


@lru_cache(maxsize=4)
def _world(
    beliefs: tuple[tuple[Belief, float], ...], noise: int, few: bool, n: int, seed: int
) -> tuple[Array, Truth, list[Effects]]:
    """The normals and true effects that all points of a search share. Each belief has its relevant effect."""
    first = beliefs[0][0]
    units = first.points.shape[1]  # the last dimensions pick the true effects
    normals = approximation.quasi_normals(noise, units, n, seed, len(beliefs))
    points = [_effects(belief, normals[-units:, :n], few, jump) for belief, jump in beliefs]
    effects = [belief.effects(own) for (belief, _), own in zip(beliefs, points, strict=True)]
    if len(beliefs) == 1:
        return normals, first.truth(np.asfortranarray(points[0])), effects
    rows = np.concatenate([np.broadcast_to(own, (n, units)) for own in points])
    truth = first.truth(np.asfortranarray(rows))
    if not all(belief.is_point for belief, _ in beliefs):
        centers = np.repeat([belief.center for belief, _ in beliefs], n, axis=0)
        truth = replace(truth, centers=first.effects(centers))
    return normals, truth, effects


def approximated(design: Evaluable, cases: Sequence[Case], n: int, seed: int, brief: bool) -> list[Summary]:
    """Scenarios that differ only in their effects are conducted together, which saves most of the time."""
    alike: dict[Any, list[int]] = {}
    for index, case in enumerate(cases):
        alike.setdefault((case.belief.circumstances, case.payoff.terms), []).append(index)
    summaries = {}
    for indices in (
        same[at : at + _TOGETHER] for same in alike.values() for at in range(0, len(same), _TOGETHER)
    ):
        source, _, effects = trials(design.protocol, [cases[index] for index in indices], n, seed)
        of_all = outcomes(design.protocol, source, cases[indices[0]].payoff.terms, brief)
        for place, index in enumerate(indices):
            of_case = {
                key: x[place * n : (place + 1) * n] if np.size(x) > 1 else x for key, x in of_all.items()
            }
            summaries[index] = summary(design, cases[index], of_case, effects[place], brief=brief)
    return [summaries[index] for index in range(len(cases))]


def evaluate(design: Evaluable, valuation: Valuation, seed: int) -> Evaluation:
    """The errors are twice the standard errors over independent repeats, and not those of the method."""
    repeats = [approximated(design, valuation.cases, _POINTS, seed + 1 + at, False) for at in range(_REPEATS)]
    return Evaluation(valuation, [_mean_of(summaries) for summaries in zip(*repeats, strict=True)])


def _mean_of(repeats: Sequence[Summary]) -> Summary:
    def error(values: Sequence[float]) -> float:
        return float(2 * np.std(values, ddof=1) / np.sqrt(len(values)))

    metrics = {key: [each.metrics[key] for each in repeats] for key in repeats[0].metrics}
    values = [each.value for each in repeats]
    return Summary(
        {key: float(np.mean(x)) for key, x in metrics.items()},
        {key: float(np.mean([each.features[key] for each in repeats])) for key in repeats[0].features},
        float(np.mean(values)),
        {key: error(x) for key, x in metrics.items()},
        error(values),
    )


def _effects(belief: Belief, normals: Array, few: bool, jump: float) -> Array:
    """Each trial's true effects."""
    if few and not belief.is_point and len(normals) > _CLUSTERED_UNITS:
        # A run of successive quasi-random trials is evenly spread by itself, so each run shares one draw.
        runs = min(_DRAWS, normals.shape[1])
        return np.repeat(belief.transformed(normals[:, :runs]), normals.shape[1] // runs, axis=0)
    if few and not belief.is_point:
        weights, points = map(np.array, zip(*belief.clusters(_CLUSTERS, jump), strict=True))
        belief = replace(belief, points=points, spread=None, weights=weights)
    return belief.transformed(normals)
