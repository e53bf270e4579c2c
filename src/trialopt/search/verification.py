"""Holding the normal approximation against simulation, and aiming at constraints by the latter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..basics.base import Array
from ..evaluation import enumeration
from ..evaluation.integration import CONFIRM
from ..evaluation.means import is_probability
from ..evaluation.simulation import Purpose
from ..model.settings import slack
from ..model.valuation import Case
from . import scoring
from .local import NARROW, refine, settle
from .objective import Objective
from .space import Point

_STANDARD_ERRORS = 3.5  # many probabilities are compared, and none should differ by chance
_PROBABILITY_GAP, _RELATIVE_GAP = 0.01, 0.02  # smaller errors of the approximation hardly move an optimum
_ROUNDS = 5  # of correcting the constraints and searching again
_MORE_SIMS, _MOST_SIMS = 4, 200_000  # constraints are aimed at with a multiple of the report's sample


def approximation_holds(objective: Objective, points: Sequence[Point], n: int) -> bool:
    """Whether the approximation agrees with simulation at these designs, up to the noise of `n` trials."""
    problem, cases = objective.problem, objective.cases
    for blueprint in map(objective.fitted, points):
        if blueprint.plan.exact:  # the approximation is then the trial itself
            return True
        if enumeration.possible(blueprint.protocol, cases):  # exact and cheap, so none is needed
            return False
        approximate = scoring.by_approximation(blueprint, problem, cases, brief=True)
        simulated = scoring.by_simulation(
            blueprint, problem, cases, min(n, problem.compute.n_sims), Purpose.SCREEN, True
        )
        for case, ours, theirs in zip(cases, approximate, simulated, strict=True):
            for key, value in theirs.metrics.items():
                allowed = _allowed(objective, case, key, value)
                noise = _STANDARD_ERRORS * theirs.errors.get(key, 0.0)
                if (
                    not key.startswith("months_at.")
                    and abs(ours.metrics.get(key, value) - value) > allowed + noise
                ):
                    return False
    return True


def _allowed(objective: Objective, case: Case, key: str, value: float) -> float:
    """A mean that only has a price may also be off by what that error in a probability is worth."""
    if is_probability(key):
        return _PROBABILITY_GAP
    valuation, constrained = (
        objective.problem.valuation,
        {constraint.metric for constraint in objective.constraints},
    )
    if key in constrained or not valuation.has_gains or case.payoff.terms.timed:
        return _RELATIVE_GAP * value
    price = abs(case.payoff.prices.get(key, 0.0))
    return max(_RELATIVE_GAP * value, _PROBABILITY_GAP * valuation.gain_scale / price) if price else math.inf


def cautious_metrics(objective: Objective, point: Point) -> Array:
    """The constraints' metrics by simulation, each moved by its error toward its bound."""
    problem, n_sims = objective.problem, objective.problem.compute.n_sims
    blueprint = objective.space.at(point).fitted(problem.valuation, CONFIRM)
    n = max(n_sims, min(_MORE_SIMS * n_sims, _MOST_SIMS))
    cases = problem.constrained
    summaries = scoring.by_simulation(
        blueprint, problem, cases, n, Purpose.CALIBRATE, scoring.is_brief(problem)
    )
    metrics, by_name = [], {case.name: summary for case, summary in zip(cases, summaries, strict=True)}
    for constraint in problem.constraints:
        value, error = problem.measured(constraint, by_name)
        margin = 0.0 if problem.route(blueprint) == "exact" else error
        metrics.append(min((value - margin, value + margin), key=partial(slack, constraint)))
    return np.array(metrics)


def aim(objective: Objective, point: Point) -> Point:
    """Correct the constraints by what simulation says at the optimum, until the two agree."""
    tried: dict[Point, Array] = {}
    while point not in tried and len(tried) < _ROUNDS:
        row = objective.row(point)
        assert row is not None
        before = objective(point)
        tried[point] = objective.offsets = cautious_metrics(objective, point) - row.metrics
        if objective(point) == before and before.feasibility == 0 and (len(tried) > 1 or _exact(objective)):
            break
        point = again(objective, point)

    def judged(point: Point) -> tuple[float, float]:
        objective.offsets = tried[point]
        return objective(point)

    point = max(tried, key=judged)
    objective.offsets = tried[point]
    return point


def _exact(objective: Objective) -> bool:
    return bool(np.abs(objective.offsets).max() < 1e-4)


def again(objective: Objective, point: Point) -> Point:
    """The optimum after the constraints have shifted a little."""
    return objective.best([point, settle(objective, refine(objective, point, radius=NARROW))])
