"""Improving a good point: by gradients where the objective is smooth, and one parameter at a time."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Collection, Sequence

import numpy as np
from scipy.optimize import minimize

from ..model.base import Array
from .objective import INVALID, Objective
from .space import Point, changed


def descend(objective: Objective, start: Point, spread: float, fixed: Collection[int] = ()) -> Point:
    """The best point that SLSQP meets. `spread` is the range of the objective, for scaling."""
    free = [i for i, d in enumerate(objective.dimensions) if i not in fixed and d.scale != "integer"]
    if not free or objective.scorer.simulated or objective(start) == INVALID:
        return start
    met, origin = [start], objective(start).value

    def at(units: Array) -> Point:
        point = start
        for index, unit in zip(free, units, strict=True):
            point = changed(point, index, objective.dimensions[index].value(unit, whole=False))
        met.append(point)
        return point

    def loss(units: Array) -> float:
        return min((origin - objective(at(units)).value) / spread, 10.0)

    def slacks(units: Array) -> list[float]:
        metrics = objective.metrics(at(units))
        if metrics is None:
            return [-1.0] * len(objective.constraints)
        # Aim just inside, since the solver may end a hair outside its target.
        return [c._slack(m) / c._unit - 2e-6 for c, m in zip(objective.constraints, metrics, strict=True)]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            loss,
            np.array(objective.units(start))[free],
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints=[{"type": "ineq", "fun": slacks}] * bool(objective.constraints),
            options={"eps": 5e-4, "ftol": 1e-5 if objective.scorer.costly else 2e-7, "maxiter": 40},
        )
    return objective.best(met)


def line(objective: Objective, point: Point, index: int, whole: bool = False) -> list[Point]:
    """The point moved across one parameter's whole range."""
    scorer, dimension = objective.scorer, objective.dimensions[index]
    count = 7 if scorer.costly and (scorer.resampled[index] or not scorer.simulated) else 13
    values = [dimension.value(unit, whole or scorer.simulated) for unit in np.linspace(0, 1, count)]
    return [changed(point, index, value) for value in dict.fromkeys(values)]


def sweep(objective: Objective, point: Point) -> Point:
    """Scan each parameter in turn, which escapes plateaus; without gradients, also halve in on the best."""
    for index, dimension in enumerate(objective.dimensions):
        point = objective.best([point, *line(objective, point, index)])
        steps = 0 if not objective.scorer.simulated else 6 if objective.constraints else 2
        for step in 0.04 / 2.0 ** np.arange(steps):
            unit = dimension.unit(point[index])
            point = objective.best(
                [point, *(changed(point, index, dimension.value(unit + s)) for s in (-step, step))]
            )
    return point


def slide(objective: Objective, point: Point, steps: Sequence[float]) -> Point:
    """Without gradients, follow a constraint's edge: move one parameter, and let the size make up for it."""
    dimensions = objective.dimensions
    size = next((i for i, d in reversed(list(enumerate(dimensions))) if d.scale == "size"), None)
    if size is None or not (objective.scorer.simulated and objective.constraints):
        return point

    def moves(start: Point, index: int, step: float) -> list[Point]:
        unit = dimensions[index].unit(start[index])
        values = {dimensions[index].value(unit + move) for move in (-step, step)} - {start[index]}
        return [changed(start, index, value) for value in sorted(values)]

    def resized(start: Point, step: float) -> Point:
        while step > 0.002:
            start, step = objective.best([start, *moves(start, size, step)]), step / 2
        return start

    point = resized(point, 0.04)
    for step in steps:
        for index in sorted(set(range(len(dimensions))) - {size}):
            point = objective.best(
                [point, *(resized(moved, step / 3) for moved in moves(point, index, step))]
            )
    return point


def in_whole_numbers(objective: Objective, point: Point, spread: float) -> Point:
    """The best of the neighboring whole sizes, with the other parameters tuned to each."""
    sizes = {i: d for i, d in enumerate(objective.dimensions) if d.counts}
    options = [
        dict.fromkeys(sizes[i].rounded(math.floor(x) + up) for up in (0, 1)) if i in sizes else [x]
        for i, x in enumerate(point)
    ]
    nearby = sorted(itertools.product(*options), key=objective, reverse=True)
    if not sizes or not objective.constraints:
        return nearby[0]
    return objective.best(descend(objective, start, spread, sizes) for start in nearby[:4])


def plateau(objective: Objective, point: Point, index: int, share: float = 0.99) -> tuple[float, float]:
    """How far one parameter can move, with the others held, while keeping this share of the best utility."""
    best, dimension = objective(point), objective.dimensions[index]
    least = best._replace(value=best.value - (1 - share) * abs(best.value))
    values = sorted({p[index] for p in line(objective, point, index, whole=True)})
    steps = 3 if objective.scorer.costly else 6
    # Under constraints, what seems better than the optimum has failed the accurate route.
    most = best.value + 1e-3 * abs(best.value) if objective.constraints and dimension.counts else math.inf

    def good(value: float) -> bool:
        score = objective(changed(point, index, value))
        return score >= least and score.value <= most

    def edge(outward: list[float]) -> float:
        inside = point[index]
        for outside in outward:
            if not good(outside):
                for _ in range(steps):
                    middle = dimension.value((dimension.unit(inside) + dimension.unit(outside)) / 2)
                    inside, outside = (middle, outside) if good(middle) else (inside, middle)
                break
            inside = outside
        return inside

    return edge([v for v in reversed(values) if v < point[index]]), edge(
        [v for v in values if v > point[index]]
    )
