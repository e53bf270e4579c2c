"""The utility around an optimum: how far each parameter can move, and a surface over two of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array
from .errands import Errand, Errands
from .local import tolerance
from .objective import INVALID, Objective
from .space import Point, changed

_KEPT = 0.99  # the share of the utility that counts as near the optimum
_EDGE_HALVINGS = 3
_IDLE = 3e-5  # of the gains: a parameter that moves coarse quadrature by less has no effect
_FLAT = 1e-9  # of the gains: a surface that varies by less is not drawn
_SURE = 1e-3  # of the utility: what seems better by more than this has failed simulation


class _Effort(NamedTuple):
    """The cheaper a point is, the more are tried."""

    line: int  # points across one parameter's range
    halvings: int  # of the step in which the stretch near the optimum ends
    surface: int  # points along each side of the surface


def _effort(objective: Objective) -> _Effort:
    if objective.costly:
        return _Effort(line=4, halvings=2, surface=4)
    if objective.hasty:
        return _Effort(line=5, halvings=3, surface=0)
    if not objective.smooth:
        return _Effort(line=7, halvings=3, surface=6)
    return _Effort(line=13, halvings=6, surface=9 if objective.space.blueprint.plan.exact else 7)


def _moved(objective: Objective, point: Point, index: int, unit: float) -> Point:
    """The point with one parameter elsewhere in its own range. Sizes are whole."""
    dimension = objective.space.dimensions[index]
    moved = objective.space.moved(point, {index: dimension.value(unit)})
    if objective.simulates:
        return objective.space.whole(moved)
    return changed(point, index, objective.space.whole(moved)[index]) if dimension.counts else moved


def line(objective: Objective, point: Point, index: int) -> list[Point]:
    """The point moved across one parameter's whole range."""
    units = np.linspace(0, 1, _effort(objective).line)
    return list(dict.fromkeys(_moved(objective, point, index, unit) for unit in units))


def scan(objective: Objective, point: Point, index: int) -> list[Point]:
    """The line; and if the point is on a plateau, its edges, behind which a narrow peak can hide."""
    points = line(objective, point, index)
    unit = objective.space.dimensions[index].unit
    score = objective(point)
    for inside, outside in [*pairwise(points), *pairwise(points[::-1])]:
        if objective(inside) == score != objective(outside) and inside != point:
            for _ in range(_EDGE_HALVINGS):
                points.append(
                    middle := _moved(
                        objective, point, index, (unit(inside[index]) + unit(outside[index])) / 2
                    )
                )
                inside, outside = (middle, outside) if objective(middle) == score else (inside, middle)
    return points


def plateau(objective: Objective, point: Point, index: int) -> list[float]:
    """How far one parameter can move, with the others held, while it keeps nearly all the utility."""
    best, dimension = objective(point), objective.space.dimensions[index]
    least = best._replace(value=best.value - (1 - _KEPT) * abs(best.value))
    most = best.value + _SURE * abs(best.value) if objective.constraints and dimension.counts else math.inf
    halvings = _effort(objective).halvings

    def good(other: Point) -> bool:
        return objective(other) >= least and objective(other).value <= most

    def edge(outward: list[Point]) -> float:
        inside = point
        for outside in outward:
            if not good(outside):
                for _ in range(halvings):
                    unit = (dimension.unit(inside[index]) + dimension.unit(outside[index])) / 2
                    middle = _moved(objective, point, index, unit)
                    inside, outside = (middle, outside) if good(middle) else (inside, middle)
                break
            inside = outside
        return inside[index]

    others = line(objective, point, index)
    below = [p for p in others if p[index] < point[index]]
    above = [p for p in others if p[index] > point[index]]
    return [edge(below[::-1]), edge(above)]


def _is_idle(objective: Objective, others: Sequence[Point]) -> bool:
    """Whether these points all have one score, as far as the route can tell."""
    noise, scores = _IDLE * objective.scale if objective.smooth else tolerance(objective), []
    for other in others:
        scores.append(objective(other))
        feasibilities, values = zip(*scores, strict=True)
        if INVALID in scores or len(set(feasibilities)) > 1 or max(values) - min(values) > noise:
            return False
    return True


def _parameter(objective: Objective, point: Point, index: int) -> dict[str, Any]:
    dimension, others = objective.space.dimensions[index], line(objective, point, index)
    idle = _is_idle(objective, sorted(others, key=lambda other: abs(other[index] - point[index])))
    ends = {others[0][index]: "low", others[-1][index]: "high"}
    return {
        "value": point[index],
        "range": [dimension.low, dimension.high],
        "scale": dimension.scale,
        "near_optimal": plateau(objective, point, index),
        "on_bound": None if idle else ends.get(point[index]),
        "no_effect": idle,
    }


class Description:
    """The `search` part of a result. Free workers begin on it at once."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self._dimensions, self._course = objective.space.dimensions, _course(objective)
        self._scale, self._axes = objective.scale, _axes(objective, point)
        errands: list[Errand] = [
            (partial(_parameter, point=point, index=index), objective.for_a_worker())
            for index in range(len(point))
        ]
        if self._axes:
            (i, xs), (j, ys) = self._axes.items()
            rows = ([objective.space.moved(point, {i: x, j: y}) for y in ys] for x in xs)
            errands += [(partial(_utilities, points=row), objective.for_a_picture()) for row in rows]
        self._work = Errands(objective, errands, "profile")

    def close(self) -> None:
        self._work.close()

    def finish(self) -> dict[str, Any]:
        results = self._work.results("Exploring around the optimum")
        names = [d.name for d in self._dimensions]
        parameters = dict(zip(names, results, strict=False))
        grid = np.array(results[len(names) :])
        described = self._course | {"parameters": parameters}
        if not _shows_something(grid, self._scale):
            return described
        utility = [[value if math.isfinite(value) else None for value in row] for row in grid.tolist()]
        (i, xs), (j, ys) = self._axes.items()
        return described | {
            "surface": {"parameters": [names[i], names[j]], "x": xs, "y": ys, "utility": utility}
        }


def _shows_something(grid: Array, scale: float) -> bool:
    """A surface needs a square of four valid designs, and some change."""
    if grid.ndim < 2:
        return False
    valid = np.isfinite(grid)
    squares = valid[1:, 1:] & valid[1:, :-1] & valid[:-1, 1:] & valid[:-1, :-1]
    return bool(squares.any() and np.ptp(grid[valid]) > _FLAT * scale)


def _course(objective: Objective) -> dict[str, Any]:
    """The route that the search took, and the points that it tried."""
    dimensions = objective.space.dimensions
    history = [(p, phase, objective(p)) for p, phase in objective.history if objective(p) != INVALID]
    trials = {
        "phase": [phase for _, phase, _ in history],
        "utility": [score.value for _, _, score in history],
        "feasible": [score.feasibility == 0 for _, _, score in history],
        "parameters": {d.name: [p[index] for p, _, _ in history] for index, d in enumerate(dimensions)},
    }
    return {
        "method": "quadrature" if objective.smooth else "simulation",
        # Format 1 has these names for simulation and the approximation.
        "source": "accurate" if objective.simulates else "normal law",
        "corrected": objective.correction is not None,
        "trials": trials,
    }


def _axes(objective: Objective, point: Point) -> dict[int, list[float]]:
    """The values of two parameters, thresholds before sizes, over which the utility is drawn. Or none."""
    space = objective.space
    if len(space) < 2 or space.blueprint.uses_prior or objective.hasty:
        return {}
    pair = sorted(sorted(range(len(space)), key=lambda index: index in space.counting)[:2])
    units = np.linspace(0, 1, _effort(objective).surface)
    axes = {k: list(dict.fromkeys(_moved(objective, point, k, unit)[k] for unit in units)) for k in pair}
    return axes if min(map(len, axes.values())) > 1 else {}


def _utilities(objective: Objective, points: Sequence[Point]) -> list[float]:
    return [objective(point).value for point in points]
