"""The first, wide pass over a design's ranges."""

from __future__ import annotations

import itertools

import numpy as np
import optuna
from optuna.distributions import FloatDistribution

from .journal import new_study
from .objective import INVALID, Objective
from .space import Point

_ALL_CORNERS = 4  # up to so many dimensions, every corner is tried
_APART = 0.25  # of the cube: a start this far from the others may lie on another peak
_INSIDE = 0.45  # from the cube's center. At its faces a rule is often switched off, and the utility flat.


def corners(objective: Objective) -> list[tuple[float, ...]]:
    """Optima often lie there, and so do the only designs that can meet a tight constraint."""
    dimensions = objective.space.dimensions
    if len(dimensions) <= _ALL_CORNERS - objective.hasty:
        return list(itertools.product((0.0, 1.0), repeat=len(dimensions)))
    ends = itertools.product((0.0, 1.0), (0.0, 0.5, 1.0))
    return [tuple(size if d.scale == "size" else other for d in dimensions) for size, other in ends]


def trials(objective: Objective) -> int:
    count = len(objective.space)
    few = objective.costly or objective.hasty
    return objective.problem.compute.n_trials or (4 * count if few else 12 * min(count, 6) + 12)


def explore(objective: Objective, what: str) -> None:
    """The corners and the center, and then Optuna's TPE sampler, which works on the unit cube."""
    problem = objective.problem
    cube = {d.name: FloatDistribution(0, 1) for d in objective.space.dimensions}
    sampler = optuna.samplers.TPESampler(
        seed=problem.compute.seed % 2**32, multivariate=True, constant_liar=False
    )
    study = new_study(direction="maximize", sampler=sampler)
    ends = corners(objective)
    for units in [*ends, (0.5,) * len(cube)]:
        study.enqueue_trial(dict(zip(cube, units, strict=True)))
    objective.look_ahead(map(objective.point, ends))
    total = max(trials(objective), len(ends) + 1)
    for done in range(total):
        objective.phase = "boundary" if done < len(ends) else "sampler"
        trial = study.ask(cube)  # type: ignore[arg-type]
        score = objective(objective.point([trial.params[name] for name in cube]))
        if score == INVALID:
            study.tell(trial, state=optuna.trial.TrialState.PRUNED)
        else:
            trial.set_constraint("violation", -score.feasibility)
            study.tell(trial, score.value)
        problem.runner.report(what, done + 1, total)


def starts(objective: Objective, most: int) -> list[Point]:
    """The best point so far, and the best that are inside the cube and apart from it."""
    space = objective.space
    ranked = sorted((point for point, _ in objective.history if objective(point) != INVALID), key=objective)[
        ::-1
    ]
    chosen = ranked[:1]
    for point in ranked:
        units = np.array(space.units(point))
        inside = all(abs(u - 0.5) < _INSIDE or d.counts for u, d in zip(units, space.dimensions, strict=True))
        if (
            len(chosen) < most
            and inside
            and all(np.abs(units - space.units(other)).max(initial=0) > _APART for other in chosen)
        ):
            chosen.append(point)
    return chosen
