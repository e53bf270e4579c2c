"""Deterministic evaluation of a design, with an estimate of the integration error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array, Values
from ..model.hypothesis import Effects
from ..model.payoff import DESIGN_COST, Outcomes
from ..model.valuation import Case, Valuation
from .evaluable import Evaluable
from .interpolation import expansion
from .means import Evaluation, Summary, is_averaged, is_probability, reported

SEARCH, STANDARD, CONFIRM, FINEST = 0, 1, 3, 5  # accuracy levels
_DISTRIBUTION = 2  # the finest level of a prior that is not a point
_BLOCK, _BLOCKS = 2**14, (4, 32, 128)  # quasi-random points, and so many blocks of them by level
_FEW_DRAWS = 16  # are integrated one by one
_TOLERANCE = 2e-5  # a larger change from the level before asks for the next level
_SAFETY = 2  # at a weak kink the error of a point falls by only a third a level, and is then twice the change
_ROUNDOFF = 1e-7  # of the single-precision part of the bivariate normal, which no level changes


def summaries(design: Evaluable, cases: Sequence[Case], level: int) -> list[Summary]:
    """Scenarios at one accuracy level, without errors."""
    return [only for (only,) in _together(design, cases, (level,))]


def _together(design: Evaluable, cases: Sequence[Case], levels: tuple[int, ...]) -> list[list[Summary]]:
    """By scenario and accuracy level. Points are integrated together, which is faster."""
    by_index: dict[int, list[Summary]] = {}
    together: dict[Any, dict[tuple[float, ...], list[int]]] = {}
    for index, case in enumerate(cases):
        if case.belief.is_point:
            alike = together.setdefault((case.belief.circumstances, case.payoff.terms), {})
            alike.setdefault(tuple(case.belief.points[0]), []).append(index)
        else:
            by_index[index] = _of_distribution(design, case, levels)
    for (_, terms), alike in together.items():
        belief = cases[next(iter(alike.values()))[0]].belief
        by_level = design.integrate(belief.truth(np.array(list(alike))), levels, terms)
        for row, indices in enumerate(alike.values()):
            of_row = [_one_row(outcomes, row) for outcomes in by_level]
            for index in indices:
                case = cases[index]
                by_index[index] = [summary(design, case, own, case.belief.at_points) for own in of_row]
    return [by_index[index] for index in range(len(cases))]


def _one_row(outcomes: Outcomes, row: int) -> Outcomes:
    return {key: value[row] if np.size(value) > 1 else value for key, value in outcomes.items()}


def _of_distribution(design: Evaluable, case: Case, levels: tuple[int, ...]) -> list[Summary]:
    belief, terms = case.belief, case.payoff.terms
    if design.uses_prior and (belief.spread is not None or len(belief.points) > _FEW_DRAWS):
        return [_quasi_random(design, case, level) for level in levels]
    by_level = []
    for level in levels:
        grid = expansion(belief, design.drift(), level, case.payoff.utility.relevant_effect)
        (at_nodes,) = design.integrate(belief.truth(grid.nodes), (level,), terms)
        by_level.append(
            summary(design, case, grid.spread(at_nodes), belief.effects(grid.atoms), grid.weights)
        )
    return by_level


def _quasi_random(design: Evaluable, case: Case, level: int) -> Summary:
    """Over the true effects and the first stage together; each level has its own Sobol points."""
    from scipy.stats import qmc

    sobol, parts = qmc.Sobol(4, rng=np.random.default_rng(level)), []
    for _ in range(_BLOCKS[min(level, _DISTRIBUTION)]):
        normals = ndtri(np.clip(sobol.random(_BLOCK), 1e-12, 1 - 1e-12)).T
        points = case.belief.transformed(normals[2:])
        outcomes = design.given_first_stage(case.belief.truth(points), normals[:2], case.payoff.terms)
        parts.append(summary(design, case, outcomes, case.belief.effects(points)))
    metrics = {key: float(np.mean([part.metrics[key] for part in parts])) for key in parts[0].metrics}
    features = {key: float(np.mean([part.features[key] for part in parts])) for key in parts[0].features}
    return Summary(metrics, features, case.payoff.value(features))


def summary(
    design: Evaluable,
    case: Case,
    outcomes: Outcomes,
    effects: Effects,
    weights: Array | None = None,
    brief: bool = False,
) -> Summary:
    """The means of outcomes, whose rows belong to these true effects. Without weights, all count alike."""

    def mean(values: Values) -> float:
        if isinstance(values, float):
            return float(values)
        values = np.asarray(values)
        if values.size == 1:
            return float(values.item())
        if weights is not None:
            return float(weights @ values)
        return float(np.count_nonzero(values) if values.dtype == bool else values.sum()) / values.size

    priced = case.payoff.features(outcomes | {DESIGN_COST: design.fixed_cost}, effects, brief=brief)
    features = {key: mean(value) for key, value in priced.items()}
    means = {key: mean(value) for key, value in outcomes.items() if is_averaged(key)}
    return Summary(reported(means), features, case.payoff.value(features))


def integrate(design: Evaluable, valuation: Valuation, level: int = STANDARD) -> Evaluation:
    """Every scenario at `level` or finer. The error follows from the change since the level before."""
    points = {index: case for index, case in enumerate(valuation.cases) if case.belief.is_point}
    started = dict(zip(points, _together(design, list(points.values()), (level - 1, level)), strict=True))
    settled = []
    for index, case in enumerate(valuation.cases):
        if index in started:
            coarse, fine = started[index]
            settled.append(_refined(design, case, level, coarse, fine))
        else:
            settled.append(converged(design, case, level))
    return Evaluation(valuation, settled)


def converged(design: Evaluable, case: Case, level: int) -> Summary:
    """One scenario of `integrate`."""
    level = level if case.belief.is_point else _DISTRIBUTION
    ((coarse, fine),) = _together(design, [case], (level - 1, level))
    return _refined(design, case, level, coarse, fine)


def _refined(design: Evaluable, case: Case, level: int, coarse: Summary, fine: Summary) -> Summary:
    """`fine`, which is at `level`, or the first finer summary that has settled, with its errors."""
    last = FINEST if case.belief.is_point else _DISTRIBUTION
    while True:
        changes = {key: abs(value - coarse.metrics[key]) for key, value in fine.metrics.items()}
        # One probability can agree by chance; all of them at once hardly can.
        worst = max(change for key, change in changes.items() if is_probability(key))
        if worst <= _TOLERANCE or level >= last:
            break
        level += 1
        coarse, (fine,) = fine, summaries(design, [case], level)
    worst = (_SAFETY if case.belief.is_point else 1) * worst + _ROUNDOFF
    fine.errors = {key: worst if is_probability(key) else change for key, change in changes.items()}
    prices = case.payoff.prices
    gain_scale = max(
        (abs(prices[key]) for key in fine.features if key.startswith(("gain", "narrow"))), default=0
    )
    moved = sum(abs(prices[key] * (value - coarse.features[key])) for key, value in fine.features.items())
    fine.error = float(max(moved, gain_scale * worst))
    return fine


def beats_simulation(evaluation: Evaluation, n_sims: int) -> bool:
    """Not so where a prior is very wide for the trial's precision, and needs more nodes than are allowed."""
    return max(summary.errors["power"] for summary in evaluation.summaries) < 1 / n_sims**0.5
