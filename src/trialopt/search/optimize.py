"""The search for one design's best parameters."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import optuna
from optuna.distributions import FloatDistribution

from ..designs.base import Design
from ..engines import quadrature
from ..engines.simulation import Purpose
from ..model.errors import StudyError
from .journal import Journal, new_study
from .local import descend, in_whole_numbers, line, plateau, slide, sweep
from .objective import INVALID, Objective
from .problem import Problem, Scorer
from .space import Point, changed

_CALIBRATIONS = 5
_SEARCH_SHARE = 0.4  # the optima are flat, so this loses far less than the report's standard error


@dataclass
class Optimum:
    """`design` has every parameter fixed; `found` describes the search for a result."""

    design: Design
    point: Point = ()
    found: dict[str, Any] = field(default_factory=dict)
    study: optuna.Study | None = None


def search(name: str, design: Design, problem: Problem, journal: Journal, describe: bool = True) -> Optimum:
    scorer = Scorer(design, problem, _SEARCH_SHARE)
    if not scorer.dimensions:
        return Optimum(design._fitted(problem.valuation, quadrature.CONFIRM))
    objective = Objective(name, scorer, journal.within(design._table()))
    _explore(objective, f"Searching {name}")
    explored = [point for point, _ in objective.history if objective(point) != INVALID]
    if not explored:
        raise StudyError(
            "has no valid design in its ranges. Check the order of the looks, and events against patients."
        )
    spread = float(np.ptp([objective(point).value for point in explored])) or problem.valuation.stake

    objective.phase = "refine"
    point = objective.best(descend(objective, start, spread) for start in _starts(objective, explored))
    point = _polish(objective, slide(objective, point, (0.3, 0.15, 0.15, 0.07, 0.04)), spread)
    if problem.constraints:
        point = _calibrate(objective, point, spread)
    found = _describe(objective, point, spread) if describe else {}
    return Optimum(
        scorer.at(point)._fitted(problem.valuation, quadrature.CONFIRM), point, found, objective.study
    )


def default_trials(scorer: Scorer) -> int:
    count = len(scorer.dimensions)
    if scorer.design._uses_prior:
        return 8 * count
    return 100 * min(count, 2) if scorer.simulated and not scorer.costly else 20 * min(count, 6) + 10


def _explore(objective: Objective, what: str) -> None:
    """The corners of the ranges, where optima often lie, and then Optuna's TPE sampler.

    The sampler has a study of its own on the unit cube, so that it works on each parameter's scale.
    """
    problem, count = objective.scorer.problem, len(objective.dimensions)
    cube = {d.name: FloatDistribution(0, 1) for d in objective.dimensions}
    sampler = optuna.samplers.TPESampler(
        seed=problem.compute.seed % 2**32, multivariate=True, constant_liar=False
    )
    study = new_study(direction="maximize", sampler=sampler)
    corners = (
        list(itertools.product((0.0, 1.0), repeat=count)) if count <= 4 else [(0.0,) * count, (1.0,) * count]
    )
    queued = [*corners, (0.5,) * count]
    for units in queued:
        study.enqueue_trial(dict(zip(cube, units, strict=True)))
    total = max(problem.compute.n_trials or default_trials(objective.scorer), len(queued))
    for done in range(total):
        objective.phase = "boundary" if done < len(corners) else "sampler"
        trial = study.ask(cube)  # type: ignore[arg-type]
        score = objective(objective.point(trial.params[name] for name in cube))
        if score == INVALID:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
        else:
            if problem.constraints:
                trial.set_constraint("violation", -score.feasibility)
            study.tell(trial, score.value)
        problem.runner.report(what, done + 1, total)


def _starts(objective: Objective, explored: list[Point]) -> list[Point]:
    """The best point, and the best that are well inside the cube, where another peak may be."""
    ranked = sorted(explored, key=objective, reverse=True)
    starts = ranked[:1]
    for point in ranked:
        units = np.array(objective.units(point))
        apart = all(np.abs(units - objective.units(start)).max() > 0.2 for start in starts)
        if apart and np.abs(units - 0.5).max() < 0.4 and len(starts) < (1 if objective.scorer.costly else 3):
            starts.append(point)
    # With many ranges, a simpler design's plateau can hide the peak. So also start from adapting halfway,
    # with the optional parameters switched off, at the best size for that.
    design, dimensions = objective.scorer.design, objective.dimensions
    if design._boundaries and len(dimensions) > 2:
        defaults = [type(design).model_fields[d.path[0]].default for d in dimensions]
        point = tuple(
            d.clipped(x) if isinstance(x, float) else d.value(0.45)
            for d, x in zip(dimensions, defaults, strict=True)
        )
        for index in (i for i, d in enumerate(dimensions) if d.counts):
            point = objective.best(line(objective, point, index))
        starts.append(point)
    return starts


def _tolerance(objective: Objective, spread: float) -> float:
    """The difference in utility that the search's own numerical error could explain."""
    scorer = objective.scorer
    return 1e-12 * spread if scorer.simulated else 5e-6 * min(scorer.problem.valuation.stake, 10 * spread)


def _polish(objective: Objective, point: Point, spread: float) -> Point:
    """Refine until no sweep helps; then prefer, at equal utility, a simpler design and a bound."""
    tolerance = _tolerance(objective, spread)

    def as_good(other: Point, than: Point) -> bool:
        score = objective(than)
        return objective(other) >= score._replace(value=score.value - tolerance)

    for _ in range(1 if objective.scorer.costly else 3):
        swept = sweep(objective, point)
        if as_good(point, swept):
            break
        point = descend(objective, swept, spread)
    best, design = point, objective.scorer.design
    for boundary in design._boundaries:
        pinned = {i: boundary[d.name] for i, d in enumerate(objective.dimensions) if d.name in boundary}
        if pinned and all(objective.dimensions[i].clipped(value) == value for i, value in pinned.items()):
            simpler = tuple(float(pinned.get(i, value)) for i, value in enumerate(best))
            for index in set(range(len(best))) - set(pinned):
                simpler = objective.best([simpler, *line(objective, simpler, index)])
            simpler = descend(objective, simpler, spread, pinned)
            if as_good(simpler, objective.best([best, point])):
                point = simpler
    best = objective.best([best, point])
    for index, dimension in enumerate(objective.dimensions):
        default = type(design).model_fields[dimension.path[0]].default
        usual = (
            [default] if isinstance(default, float | int) and dimension.clipped(default) == default else []
        )
        if point[index] not in (dimension.low, dimension.high) or usual:
            options = (
                changed(point, index, value) for value in (*usual, dimension.value(0), dimension.value(1))
            )
            point = next((option for option in options if as_good(option, best)), point)
    return in_whole_numbers(objective, point, spread)


def _calibrate(objective: Objective, point: Point, spread: float) -> Point:
    """Correct the constraints by what the accurate route says at the optimum, until the two agree."""
    scorer, problem = objective.scorer, objective.scorer.problem
    tried: list[Point] = []
    proven: list[tuple[float, Point, list[float]]] = []  # the accurate route finds these feasible
    while point not in tried and len(tried) < _CALIBRATIONS:
        design = scorer.at(point)._fitted(problem.valuation, quadrature.CONFIRM)
        (evaluation,), _ = problem.confirm([design], Purpose.CALIBRATE)
        accurate, raw = problem.constrained(evaluation), objective.raw(point)
        assert raw is not None
        # Aim a standard error inside, so that the fresh sample of the report is likely to agree.
        cautious = [
            min((value - error, value + error), key=c._slack) if evaluation.n_sims else value
            for c, (value, error) in zip(problem.constraints, accurate, strict=True)
        ]
        objective.offsets = [value - fast for value, fast in zip(cautious, raw[1], strict=True)]
        if objective(point).feasibility == 0:
            proven.append((raw[0], point, objective.offsets))
        tried.append(point)
        point = _polish(objective, descend(objective, slide(objective, point, (0.04,)), spread), spread)
    if proven:
        _, point, objective.offsets = max(proven)
    return point


def _describe(objective: Objective, point: Point, spread: float) -> dict[str, Any]:
    scorer, dimensions = objective.scorer, objective.dimensions
    history = [(p, phase, objective(p)) for p, phase in objective.history if objective(p) != INVALID]
    objective.phase = "profile"
    parameters = {}
    noise = _tolerance(objective, spread) if scorer.simulated else 3e-5 * scorer.problem.valuation.stake
    for index, d in enumerate(dimensions):
        scores = [objective(p) for p in line(objective, point, index, whole=True)]
        idle = all(s.feasibility == scores[0].feasibility > -math.inf for s in scores)
        idle = idle and np.ptp([s.value for s in scores]) <= noise
        bound = {d.value(0): "low", d.value(1): "high"}.get(point[index])
        parameters[d.name] = {
            "value": point[index],
            "range": [d.low, d.high],
            "scale": d.scale,
            "near_optimal": list(plateau(objective, point, index)),
            "on_bound": None if idle else bound,
            "no_effect": bool(idle),
        }
    found: dict[str, Any] = {
        "method": "simulation" if scorer.simulated else "quadrature",
        "parameters": parameters,
        "trials": {
            "phase": [phase for _, phase, _ in history],
            "utility": [score.value for _, _, score in history],
            "feasible": [score.feasibility == 0 for _, _, score in history],
            "parameters": {d.name: [p[index] for p, _, _ in history] for index, d in enumerate(dimensions)},
        },
    }
    return found | _surface(objective, point, spread)


def _surface(objective: Objective, point: Point, spread: float) -> dict[str, Any]:
    """The utility over the first two parameters that are cheap to vary, unless it is flat."""
    scorer = objective.scorer
    cheap = [index for index, again in enumerate(scorer.resampled) if not again][:2]
    if len(cheap) < 2 or scorer.costly:
        return {}
    (i, j), units = cheap, np.linspace(0, 1, 8 if scorer.simulated else 11)
    xs, ys = (list(dict.fromkeys(map(scorer.dimensions[index].value, units))) for index in cheap)
    grid = np.array([[objective(changed(changed(point, i, x), j, y)).value for y in ys] for x in xs])
    valid = np.isfinite(grid)
    if min(grid.shape) < 2 or not valid.any() or np.ptp(grid[valid]) <= 1e-9 * spread:
        return {}
    names, utility = [scorer.dimensions[index].name for index in cheap], np.where(valid, grid, None).tolist()  # type: ignore[call-overload]
    return {"surface": {"parameters": names, "x": xs, "y": ys, "utility": utility}}
