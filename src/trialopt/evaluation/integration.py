"""Deterministic evaluation of a design, with an estimate of the integration error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model.base import Array, Values
from ..model.payoff import DESIGN_COST, Outcomes
from ..model.valuation import Case, Valuation
from .blueprint import Blueprint
from .interpolation import expansion
from .summary import Evaluation, Summary, is_averaged, is_probability, reported

SEARCH, STANDARD, CONFIRM, FINEST = 0, 1, 3, 5  # accuracy levels
_DISTRIBUTION = 2  # the finest level of a prior that is not a point
_TOLERANCE = 2e-5  # a larger change from the level before asks for the next level
_ROUNDOFF = 1e-7  # of the single-precision part of the bivariate normal, which no level changes


def summaries(blueprint: Blueprint[Any], cases: Sequence[Case], level: int) -> list[Summary]:
    """Scenarios at one accuracy level, without errors. Points are integrated together, which is faster."""
    found: dict[int, Summary] = {}
    together: dict[Any, list[int]] = {}
    for index, case in enumerate(cases):
        if case.belief.is_point:
            together.setdefault((case.belief.delay, case.payoff.terms), []).append(index)
        else:
            found[index] = _over_distribution(blueprint, case, level)
    for (_, terms), indices in together.items():
        points, row_of = np.unique([cases[i].belief.points[0] for i in indices], axis=0, return_inverse=True)
        outcomes = blueprint.integrate(cases[indices[0]].belief.truth(points), level, terms)
        for index, row in zip(indices, row_of.ravel(), strict=True):
            own = {key: np.ravel(value)[row if np.size(value) > 1 else 0] for key, value in outcomes.items()}
            found[index] = summary(blueprint, cases[index], own, cases[index].belief.points, np.ones(1))
    return [found[index] for index in range(len(cases))]


def _over_distribution(blueprint: Blueprint[Any], case: Case, level: int) -> Summary:
    grid = expansion(case.belief, blueprint.drift(), level, case.payoff.utility.relevant_effect)
    outcomes = blueprint.integrate(case.belief.truth(grid.nodes), level, case.payoff.terms)
    return summary(blueprint, case, grid.spread(outcomes), grid.atoms, grid.weights)


def summary(
    blueprint: Blueprint[Any], case: Case, outcomes: Outcomes, points: Array, weights: Array
) -> Summary:
    """The weighted means of outcomes, whose rows belong to these true effects."""

    def mean(values: Values) -> float:
        return float(weights @ values if np.size(values) > 1 else np.sum(values))

    priced = case.payoff.features(outcomes | {DESIGN_COST: blueprint.fixed_cost}, case.belief.effects(points))
    features = {key: mean(value) for key, value in priced.items()}
    means = {key: mean(value) for key, value in outcomes.items() if is_averaged(key)}
    return Summary(reported(means), features, case.payoff.value(features))


def integrate(blueprint: Blueprint[Any], valuation: Valuation, level: int = STANDARD) -> Evaluation:
    """Every scenario at `level` or finer. The error is the change from the level before."""
    return Evaluation(valuation, [_converged(blueprint, case, level) for case in valuation.cases])


def _converged(blueprint: Blueprint[Any], case: Case, level: int) -> Summary:
    level, last = (level, FINEST) if case.belief.is_point else (_DISTRIBUTION, _DISTRIBUTION)
    (fine,) = summaries(blueprint, [case], level - 1)
    while True:
        coarse, (fine,) = fine, summaries(blueprint, [case], level)
        changes = {key: abs(value - coarse.metrics[key]) for key, value in fine.metrics.items()}
        # One probability can agree by chance; all of them at once hardly can.
        worst = max(change for key, change in changes.items() if is_probability(key))
        if worst <= _TOLERANCE or level >= last:
            break
        level += 1
    worst += _ROUNDOFF
    fine.errors = {key: worst if is_probability(key) else change for key, change in changes.items()}
    prices = case.payoff.prices
    stake = max((abs(prices[key]) for key in fine.features if key.startswith(("gain", "narrow"))), default=0)
    moved = sum(abs(prices[key] * (value - coarse.features[key])) for key, value in fine.features.items())
    fine.error = float(max(moved, stake * worst))
    return fine


def beats_simulation(evaluation: Evaluation, n_sims: int) -> bool:
    """Not so where a prior is very wide for the trial's precision, and needs more nodes than are allowed."""
    return max(summary.errors["power"] for summary in evaluation.summaries) < 1 / n_sims**0.5
