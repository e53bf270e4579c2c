"""The design with round values that is nearest to an optimum, for a protocol."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

from ..designs.shared.blueprint import Blueprint
from ..designs.shared.meaning import Unit, level_of_weight, unit_of
from ..evaluation.means import Evaluation
from ..evaluation.sizing import OutOfReach
from .objective import Objective
from .space import Point, changed
from .verification import utility_lost

_PROBABILITIES = (
    0,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.02,
    0.025,
    0.03,
    0.04,
    *(k / 20 for k in range(1, 20)),
    0.975,
    0.99,
    1,
)
_COUNT_STEPS = ((30, 1), (150, 5), (1000, 10), (3000, 50), (math.inf, 100))  # below so many, in steps of
_PASSES = 3  # over all parameters, each trying its round neighbors
_SIMS = 20_000  # for each scenario, unless a constraint needs them all
_ENLARGEMENTS = 3  # tries at a larger size, if simulation finds a constraint broken


class Rounded(NamedTuple):
    blueprint: Blueprint[Any]
    evaluation: Evaluation
    lost: float  # against the optimum


def _multiples(value: float, step: float, beyond: int = 0) -> list[float]:
    below = math.floor(value / step + 1e-9)
    return [round(k * step, 12) for k in range(below, below + 2 + beyond)]


def _counts(value: float, beyond: int) -> list[float]:
    return [
        int(x) for x in _multiples(value, next(step for limit, step in _COUNT_STEPS if value < limit), beyond)
    ]


def _unit(objective: Objective, blueprint: Blueprint[Any], index: int) -> Unit:
    """A weight is made round as a level, unless rounding another weight would change that level again."""
    dimension = objective.space.dimensions[index]
    weights = [other.path for other in objective.space.dimensions if other.path[0] == "weights"]
    if weights == [dimension.path]:
        unit = level_of_weight(blueprint, dimension.path)
        if unit.to(dimension.low) < unit.to(dimension.high):
            return unit
    return unit_of(blueprint, dimension.path) or Unit(float, float, "", dimension.counts)


def _round_values(objective: Objective, blueprint: Blueprint[Any], value: float, index: int) -> list[float]:
    """Those on either side of a parameter, in clinical units. A constraint may need a size further up."""
    dimension = objective.space.dimensions[index]
    unit = _unit(objective, blueprint, index)
    if dimension.scale == "integer" or value in (dimension.low, dimension.high):
        return [value]
    if unit.counts:
        nearby = _counts(unit.to(value), beyond=2 * bool(objective.constraints and dimension.counts))
    elif dimension.scale in ("probit", "arcsine") or dimension.path == ("alpha",):
        nearby = [max(p for p in _PROBABILITIES if p <= value), min(p for p in _PROBABILITIES if p >= value)]
    else:  # in steps of 1, 2 or 5 that divide the range into about twenty
        width = abs(unit.to(dimension.high) - unit.to(dimension.low)) / 15
        power = 10.0 ** math.floor(math.log10(width))
        nearby = _multiples(
            unit.to(value), max(k * power for k in (1, 2, 5) if k * power <= width * (1 + 1e-9))
        )
    values = [x if dimension.counts else unit.back(x) for x in nearby]
    return [x for x in values if dimension.low <= x <= dimension.high] or [value]


def round_point(objective: Objective, optimum: Point) -> Point:
    """Sizes come first, since the round timing of a look depends on them."""
    space = objective.space
    order = sorted(range(len(space)), key=lambda index: not space.dimensions[index].counts)

    solved = objective.fitted(optimum) if space.blueprint.lacks_size else None

    def options(point: Point, index: int) -> list[Point]:
        # Where the size is solved, no unit depends on the other parameters.
        blueprint = solved or objective.fitted(changed(point, index, optimum[index]))
        values = _round_values(objective, blueprint, optimum[index], index)
        return [changed(point, index, value) for value in values]

    def retimed(point: Point) -> Point:
        for index in (index for index in space.counting if not space.dimensions[index].counts):
            point = min(options(point, index), key=lambda other: abs(other[index] - point[index]))
        return point

    point = optimum
    for index in order:
        point = min(options(point, index), key=lambda other: abs(other[index] - optimum[index]))
    for _ in range(1 if objective.costly else _PASSES):
        before = point
        for index in order:
            point = objective.best([point, *map(retimed, options(point, index))])
        if point == before:
            break
    return point


def rounded(objective: Objective, optimum: Point) -> Rounded | None:
    """None if the optimum is round already, or if no round design keeps the constraints.

    It may correct the objective's constraints, and so is given a copy.
    """
    problem = objective.problem
    if not problem.constraints:
        sims = min(problem.compute.n_sims, _SIMS)
        problem = replace(problem, compute=problem.compute.model_copy(update={"n_sims": sims}))
    try:
        for _ in range(_ENLARGEMENTS):
            point = round_point(objective, optimum)
            row = objective.row(point)
            if point == optimum or row is None or objective.violation(row):
                return None
            blueprint = objective.final(point)
            (evaluation,), _ = problem.confirm([blueprint])
            if not problem.shortfall(blueprint, evaluation):
                return Rounded(blueprint, evaluation, utility_lost(objective, optimum, point))
            objective.aim_by(point, problem.verdicts(blueprint, evaluation))
        return None
    except OutOfReach:
        return None
