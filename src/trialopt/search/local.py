"""Improving a good point: by a trust-region method without derivatives, and then in whole numbers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from ..basics.base import Array
from ..evaluation import enumeration
from .objective import INVALID, Objective
from .space import Point

WIDE, NARROW = 0.15, 0.03  # first radii of the trust region, in the unit cube
_EVALUATIONS = 45  # for each free dimension, at most
_INSIDE = 1e-5  # the solver may end a hair outside its constraints, so it aims inside
_RETUNED = 3  # whole-number neighbors whose other parameters are tuned afresh
_SAME_PEAK = 0.05  # in the unit cube, along every dimension
_DISTANCES = (1, 2, 3, 4, 6, 9, 14, 20, 30, 50)  # in patients or events
TOOTH = 8  # patients to either side, within which a simulated search looks for a better size
_WIDEST_TOOTH = 30  # patients between two peaks of the power, where each size is cheap and exact
_STEPS = 40  # of a climb, at most


def tolerance(objective: Objective) -> float:
    """The difference in utility that the route's own numerical error could explain."""
    return (5e-6 if objective.smooth else 5e-5) * objective.scale


def as_good(objective: Objective, point: Point, than: Point) -> bool:
    score = objective(than)
    return objective(point) >= score._replace(value=score.value - tolerance(objective))


def _last_radius(objective: Objective, keep_valid: bool) -> float:
    """Near a free optimum the loss is of second order in the radius; along a constraint, of first order."""
    radius = 0.02 if objective.costly or objective.hasty else 0.002 if objective.smooth else 0.006
    return radius / 10 if objective.constraints or keep_valid else radius


def same_peak(objective: Objective, first: Point, second: Point) -> bool:
    units = objective.space.units
    return bool(np.abs(np.subtract(units(first), units(second))).max(initial=0) < _SAME_PEAK)


def refine(
    objective: Objective,
    start: Point,
    pinned: Collection[int] = (),
    radius: float = WIDE,
    known: Collection[Point] = (),
) -> Point:
    """The best point that COBYQA (Ragonneau and Zhang) meets, with the pinned dimensions held.

    It gives up once it is about to climb one of the `known` peaks again.
    """
    met = _cobyqa(objective, start, pinned, radius, known, keep_valid=False)
    last = objective.row(met[-1])
    if last is not None and last.validity < 0:  # rarely needed, and every constraint slows the solver
        met += _cobyqa(objective, objective.best(met), pinned, radius, known, keep_valid=True)
    return objective.best(met)


def _cobyqa(
    objective: Objective,
    start: Point,
    pinned: Collection[int],
    radius: float,
    known: Collection[Point],
    keep_valid: bool,
) -> list[Point]:
    """The points that it met, from the start to its own last."""
    space = objective.space
    scale = objective.scale
    origin = objective(start)
    held = {i: start[i] for i, d in enumerate(space.dimensions) if i in pinned or d.scale == "integer"}
    free = [index for index in range(len(space)) if index not in held]
    if not free or origin == INVALID:
        return [start]
    units, met = np.array(space.units(start, held)), [start]

    @cache  # the solver asks for the constraints at its old points again and again
    def at(*x: float) -> Point:
        units[free] = x
        met.append(objective.point(units.tolist(), held))
        return met[-1]

    def loss(x: Array) -> float:
        return min((origin.value - objective(at(*x)).value) / scale, 1.0)

    @cache
    def slacks(*x: float) -> list[float]:
        if (row := objective.row(at(*x))) is None:
            return [-1.0] * (len(objective.constraints) + keep_valid)
        return [*objective.slacks(row), row.validity] if keep_valid else objective.slacks(row)

    def give_up(x: Array) -> None:
        if any(same_peak(objective, at(*x), peak) and objective(at(*x)) <= objective(peak) for peak in known):
            raise StopIteration

    constraint = NonlinearConstraint(lambda x: slacks(*x.tolist()), _INSIDE, np.inf)
    last = _last_radius(objective, keep_valid)
    solution = minimize(
        loss,
        units[free],
        method="COBYQA",
        callback=give_up if known else None,
        bounds=Bounds(np.zeros(len(free)), np.ones(len(free))),
        constraints=[constraint] if objective.constraints or keep_valid else [],
        options={
            "initial_tr_radius": max(radius, 2 * last),
            "final_tr_radius": last,
            "maxfev": _EVALUATIONS * len(free),
        },
    )
    return [*met, at(*solution.x)]


def settle(objective: Objective, point: Point, pinned: Collection[int] = ()) -> Point:
    """The best design nearby that has whole patients and events, with its other parameters tuned to them.

    In a tiny trial every whole number may put two looks out of order. The point then stays as it is.
    """
    space = objective.space
    counting = [index for index in space.counting if index not in pinned]
    if not counting:
        return point
    ways = itertools.product((math.floor, math.ceil), repeat=len(counting))
    if len(counting) > _RETUNED:
        ways = iter([(round,) * len(counting), (math.ceil,) * len(counting)])  # type: ignore[assignment]
    nearby = dict.fromkeys(space.whole(point, dict(zip(counting, way, strict=True))) for way in ways)
    ranked = sorted(nearby, key=objective, reverse=True)
    if not _can_be_run(objective, ranked[0]):
        ranked = sorted([*ranked, *_runnable(objective, ranked[0], counting)], key=objective, reverse=True)
    if _loses(objective, ranked[0], point):
        held = {*pinned, *counting}
        ranked = [refine(objective, start, held, NARROW) for start in ranked[:_RETUNED]]
    whole = climb(objective, objective.best(ranked), counting)
    return point if objective.row(whole) is None else whole


def _can_be_run(objective: Objective, point: Point) -> bool:
    row = objective.row(point)
    return row is not None and row.validity >= 0


def _runnable(objective: Objective, point: Point, counting: Collection[int]) -> Iterator[Point]:
    """Rounding can empty a small stage. These are the nearest designs along each count where it does not."""
    for index, sign in itertools.product(counting, (-1, 1)):
        away = (objective.space.step(point, index, sign * count) for count in _DISTANCES)
        yield from itertools.islice((other for other in away if _can_be_run(objective, other)), 1)


def _loses(objective: Objective, rounded: Point, point: Point) -> bool:
    """Whether rounding cost enough to be worth winning back."""
    score = objective(point)
    noise = (1e-5 if objective.smooth and not objective.costly else 5e-4) * objective.scale
    return objective(rounded) < score._replace(value=score.value - noise)


def climb(objective: Objective, point: Point, counting: Collection[int]) -> Point:
    """Step by whole numbers while that helps.

    The power of a discrete test is a sawtooth in its size, so simulation also looks past a dip.
    """
    space = objective.space
    if not (objective.simulates or objective.constraints):  # rounding was enough, except for small counts
        counting = [index for index in counting if space.dimensions[index].scale == "integer"]
    reach = 1 if not objective.simulates else 3 if objective.costly else TOOTH
    if (
        objective.simulates
        and len(space) == 1
        and enumeration.possible(objective.fitted(point).protocol, objective.cases)
    ):
        reach = _WIDEST_TOOTH
    for _ in range(_STEPS):
        steps = [count for distance in range(1, reach + 1) for count in (-distance, distance)]
        best = objective.best(
            [point, *(space.step(point, index, count) for index in counting for count in steps)]
        )
        if as_good(objective, point, best):
            break
        point = best
    return point
