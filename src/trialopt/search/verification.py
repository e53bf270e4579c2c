"""Holding the normal approximation against simulation, and aiming at constraints by the latter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array
from ..designs.shared.blueprint import Blueprint
from ..evaluation import enumeration, simulation
from ..evaluation.means import is_probability
from ..evaluation.simulation import Purpose
from ..model.settings import slack
from ..model.valuation import Case, Valuation
from . import scoring
from .correction import Correction
from .local import NARROW, TOOTH, refine, settle
from .objective import Objective, Score
from .space import Point

_STANDARD_ERRORS = 3.5  # many probabilities are compared, and none should differ by chance
# A check ends halfway if it could fail only by a move of two standard errors in the second half. That move
# has the standard error of the whole check, which is that of the first half over √2.
_CLEAR_AT_HALF = (_STANDARD_ERRORS - 2) / math.sqrt(2)
_HALVED_FROM = 10_000  # trials of simulated patients; with fewer, a half is seldom clear
_PROBABILITY_GAP, _RELATIVE_GAP = 0.01, 0.02  # smaller errors of the approximation hardly move an optimum
_STEP = 0.15  # of the unit cube, to the designs at which a correction is measured
_SIMS, _PATIENT_SIMS = 20_000, 10_000  # for each of those, in each scenario
_FIRST_ROUND, _FINALISTS = 5000, 3  # trials for each nearby size, and so many sizes that then get more
_NOISE = 3e-4  # of the gains: about the error of a difference between two of those
_ROUNDS = 5  # of correcting the constraints and searching again
_MORE_SIMS, _MOST_SIMS = 4, 200_000  # constraints are aimed at with a multiple of the report's sample


def approximation_holds(objective: Objective, points: Sequence[Point], n: int) -> bool:
    return misfit(objective, points, n) <= 1


class _Gap(NamedTuple):
    """Of one result: the approximation less the simulation."""

    size: float
    error: float
    allowed: float

    def excess(self, standard_errors: float) -> float:
        return (abs(self.size) - standard_errors * self.error) / max(self.allowed, 1e-12)

    def pooled_with(self, other: _Gap) -> _Gap:
        """Both are from equally many trials."""
        error = math.hypot(self.error, other.error) / 2
        return _Gap((self.size + other.size) / 2, error, (self.allowed + other.allowed) / 2)


def misfit(objective: Objective, points: Sequence[Point], n: int) -> float:
    """The approximation's largest error here, beyond the noise of `n` trials, over that allowed."""
    problem = objective.problem
    blueprints = {} if problem.quick else {point: objective.fitted(point) for point in points}
    plan = objective.space.blueprint.plan
    if not blueprints or plan.exact:  # the approximation is then the trial itself
        return 0.0
    if any(enumeration.possible(x.protocol, objective.cases) for x in blueprints.values()):
        return math.inf  # that is exact and cheap, so no approximation is needed
    n, seed = min(n, problem.compute.n_sims), problem.compute.seed
    if not plan.by_patient or n < _HALVED_FROM:
        return _largest(_gaps(objective, blueprints, n, seed).values(), _STANDARD_ERRORS)
    first_half = _gaps(objective, blueprints, n // 2, seed)
    if _largest(first_half.values(), _CLEAR_AT_HALF) <= 1:
        return _largest(first_half.values(), _STANDARD_ERRORS)
    second_half = _gaps(objective, blueprints, n // 2, seed + 1)
    pooled = (gap.pooled_with(second_half[key]) for key, gap in first_half.items() if key in second_half)
    return _largest(pooled, _STANDARD_ERRORS)


def _largest(gaps: Iterable[_Gap], standard_errors: float) -> float:
    return max([0.0, *(gap.excess(standard_errors) for gap in gaps)])


def _gaps(
    objective: Objective, blueprints: Mapping[Point, Blueprint[Any]], n: int, seed: int
) -> dict[tuple[Point, str, str], _Gap]:
    """By point, scenario and result key. The designs are simulated together, to share their patients."""
    problem, cases, correction = objective.problem, objective.cases, objective.correction
    valuation = Valuation(tuple(cases))
    evaluations, _ = simulation.simulate(
        list(blueprints.values()), valuation, n, seed, problem.runner, Purpose.SCREEN, brief=True
    )
    gaps = {}
    for (point, blueprint), evaluation in zip(blueprints.items(), evaluations, strict=True):
        units = objective.space.units(point)
        approximate = scoring.by_approximation(blueprint, problem, cases, brief=True)
        for case, ours, theirs in zip(cases, approximate, evaluation.summaries, strict=True):
            for key, simulated in theirs.metrics.items():
                if key not in ours.metrics or key.startswith("months_at."):
                    continue
                shift = correction.of_result(units, case.name, key) if correction else 0
                size = ours.metrics[key] + shift - simulated
                allowed = _allowed(objective, case, key, simulated)
                gaps[point, case.name, key] = _Gap(size, theirs.errors.get(key, 0.0), allowed)
    return gaps


def correction_around(objective: Objective, center: Point) -> Correction:
    """From the design itself, and one step to either side along each parameter."""
    problem, space, cases = objective.problem, objective.space, objective.cases
    steps = [sign * _STEP * along for along in np.eye(len(space)) for sign in (-1, 1)]
    around = (space.whole(space.point(np.clip(space.units(center) + step, 0, 1).tolist())) for step in steps)
    points = list(
        dict.fromkeys([center, *(x for x in around if (row := objective.row(x)) and row.validity >= 0)])
    )
    n = min(problem.compute.n_sims, _PATIENT_SIMS if space.blueprint.plan.by_patient else _SIMS)
    brief = scoring.is_brief(problem)
    features = []
    constraints = []
    results = []
    for done, blueprint in enumerate(map(objective.fitted, points)):
        problem.runner.report("Correcting the approximation", done, len(points))
        ours = scoring.by_approximation(blueprint, problem, cases, brief)
        theirs = scoring.by_simulation(blueprint, problem, cases, n, Purpose.SEARCH, brief)
        approximate = objective.row_of(blueprint, ours)
        simulated = objective.row_of(blueprint, theirs)
        features.append(np.subtract(simulated.features, approximate.features))
        constraints.append(np.subtract(simulated.metrics, approximate.metrics))
        results.append(
            {
                (case.name, key): value - own.metrics.get(key, value)
                for case, own, other in zip(cases, ours, theirs, strict=True)
                for key, value in other.metrics.items()
            }
        )
    units = np.array(list(map(space.units, points)))
    return Correction(units, np.array(features), np.array(constraints), results)


def best_nearby_size(objective: Objective, point: Point) -> Point:
    """By simulation. A binary trial's utility is a sawtooth in its size, which no approximation follows."""
    space = objective.space
    sizes = [index for index, dimension in enumerate(space.dimensions) if dimension.scale == "size"]
    nearby = (space.step(point, index, count) for index in sizes for count in range(-TOOTH, TOOTH + 1))
    rivals = [other for other in dict.fromkeys(nearby) if other != point]
    if objective.constraints:
        rivals = [other for other in rivals if objective(other).feasibility == 0]
    if not rivals:
        return point
    first_round = _simulated_scores(objective, rivals, _FIRST_ROUND)
    finalists = sorted(rivals, key=first_round.__getitem__, reverse=True)[:_FINALISTS]
    scores = _simulated_scores(objective, [point, *finalists], _SIMS)
    best = max(finalists, key=scores.__getitem__)
    return best if scores[best] > Score(0, scores[point].value + _NOISE * objective.scale) else point


def has_unseen_teeth(objective: Objective) -> bool:
    """Whether it searches the size of a binary trial on the approximation, and may simulate."""
    space = objective.space
    has_size = any(dimension.scale == "size" for dimension in space.dimensions)
    return has_size and space.blueprint.plan.binomial and not (objective.simulates or objective.problem.quick)


def utility_lost(objective: Objective, optimum: Point, other: Point) -> float:
    """By the search's own route; but by simulation, where that does not see a binary trial's teeth."""
    score = (
        objective.for_simulating(_SIMS) if has_unseen_teeth(objective) and not objective.costly else objective
    )
    return max(score(optimum).value - score(other).value, 0)


def _simulated_scores(objective: Objective, points: list[Point], n_sims: int) -> dict[Point, Score]:
    tasks = [partial(objective.for_simulating(n_sims), point) for point in points]
    return dict(zip(points, objective.problem.runner.map(tasks, "Trying nearby sizes"), strict=True))


def _allowed(objective: Objective, case: Case, key: str, value: float) -> float:
    """A mean that only has a price may also be off by what that error in a probability is worth."""
    if is_probability(key):
        return _PROBABILITY_GAP
    valuation = objective.problem.valuation
    constrained = {constraint.metric for constraint in objective.constraints}
    if key in constrained or not valuation.has_gains or case.payoff.terms.timed:
        return _RELATIVE_GAP * value
    price = abs(case.payoff.prices.get(key, 0.0))
    return max(_RELATIVE_GAP * value, _PROBABILITY_GAP * valuation.gain_scale / price) if price else math.inf


def cautious_metrics(objective: Objective, point: Point) -> Array:
    """The constraints' metrics by simulation, each moved by its error toward its bound."""
    problem, n_sims = objective.problem, objective.problem.compute.n_sims
    blueprint = objective.final(point)
    if not problem.is_simulated(blueprint) and problem.quick:
        return np.array(
            [value for value, *_ in problem.verdicts(blueprint, problem.confirm([blueprint])[0][0])]
        )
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
