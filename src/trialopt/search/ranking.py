"""The search's entry: optimize each design, judge them all on fresh numbers, and rank them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..basics.base import Array
from ..basics.errors import StudyError, located
from ..basics.objects import plain
from ..designs.shared.blueprint import Blueprint
from ..evaluation.ahead import Ahead
from ..evaluation.means import Evaluation
from . import verification
from .eligibility import disqualification
from .journal import Journal
from .leads import best_first
from .objective import Objective, Row
from .optimize import first_pass, optimize
from .problem import Problem
from .space import Point
from .surroundings import Surroundings

_RETRIES = 2  # after the report's own sample has found a constraint broken


@dataclass
class Optimum:
    """`blueprint` has every parameter fixed. A design without ranges has no objective."""

    blueprint: Blueprint[Any]
    point: Point = ()
    objective: Objective | None = None
    surroundings: Surroundings | None = None


@dataclass
class Ranking:
    optima: dict[str, Optimum]
    evaluations: dict[str, Evaluation]
    covariance: Array  # of the designs' simulation errors, in their order
    order: list[str]  # the best first
    feasible: list[str]  # in that order

    @property
    def best(self) -> str | None:
        return self.feasible[0] if self.feasible else None


def _surroundings(objective: Objective, point: Point, described: ExitStack | None) -> Surroundings | None:
    """With a stack, work on them begins at once, and ends at the latest when the stack is closed."""
    return None if described is None else described.enter_context(closing(Surroundings(objective, point)))


def _at(objective: Objective, point: Point, described: ExitStack | None) -> Optimum:
    surroundings = _surroundings(objective, point, described)
    return Optimum(objective.final(point), point, objective, surroundings)


def search(name: str, blueprint: Blueprint[Any], problem: Problem, journal: Journal) -> Optimum:
    return optima({name: blueprint}, problem, journal)[name]


def optima(
    blueprints: Mapping[str, Blueprint[Any]],
    problem: Problem,
    journal: Journal,
    described: ExitStack | None = None,
) -> dict[str, Optimum]:
    """While one design is searched here, free workers score the points that the later ones will need."""
    objectives = {}
    for name, blueprint in ((name, x) for name, x in blueprints.items() if x.ranges()):
        with located(f"designs.{name}"):
            study = journal.within(plain(blueprint.design)).study(name, ["maximize"])
            objectives[name] = Objective(blueprint, problem, study)
    by_name = {}
    with ExitStack() as stack:
        ahead = {
            name: stack.enter_context(
                closing(problem.runner.begin([partial(_rows_needed, x.for_a_worker())]))
            )
            for name, x in list(objectives.items())[1:]
            if not (x.costly or x.smooth) and _has_fast_route(x.space.blueprint)
        }
        for name, blueprint in blueprints.items():
            with located(f"designs.{name}"):
                if name not in objectives:
                    by_name[name] = Optimum(blueprint.fitted(problem.valuation, problem.final_level))
                    continue
                for rows in ahead[name].finished() if name in ahead else ():
                    objectives[name].from_workers |= rows
                point = optimize(objectives[name], f"Searching {name}")
                by_name[name] = _at(objectives[name], point, described)
    return by_name


def _has_fast_route(blueprint: Blueprint[Any]) -> bool:
    """A worker keeps no journal, and so takes no search that would go by simulated patients."""
    return not (blueprint.plan.by_events and blueprint.plan.trial.early)


def _rows_needed(objective: Objective) -> dict[tuple[bool, Point], Row | None]:
    with suppress(StudyError):  # it is raised again in its turn
        first_pass(objective)
    return objective.rows


def rank_designs(
    blueprints: Mapping[str, Blueprint[Any]],
    problem: Problem,
    journal: Journal,
    described: ExitStack | None = None,
) -> Ranking:
    settled = [blueprint for blueprint in blueprints.values() if blueprint.is_fixed]
    meanwhile = [x for x in settled if len(settled) < len(blueprints) and problem.is_simulated(x)]
    with closing(Ahead(meanwhile, problem.valuation, problem.compute, problem.runner)) as ahead:
        return _ranked(optima(blueprints, problem, journal, described), problem, ahead, described)


def _ranked(best: dict[str, Optimum], problem: Problem, ahead: Ahead, described: ExitStack | None) -> Ranking:
    for retries_left in range(_RETRIES, -1, -1):
        fixed = [optimum.blueprint for optimum in best.values()]
        evaluations, covariance = problem.confirm(fixed, ahead)
        moved = {
            name: safer
            for (name, optimum), evaluation in zip(best.items(), evaluations, strict=True)
            if retries_left and (safer := _safer(optimum, evaluation, problem, described))
        }
        if not moved:
            break
        best |= moved
    names = list(best)
    shortfalls = [
        math.inf if disqualification(blueprint) else problem.shortfall(blueprint, evaluation)
        for blueprint, evaluation in zip(fixed, evaluations, strict=True)
    ]
    order = best_first(
        [blueprint.complexity for blueprint in fixed],
        shortfalls,
        evaluations,
        covariance,
        problem.valuation.gain_scale,
    )
    feasible = [names[index] for index in order if not shortfalls[index]]
    by_name = dict(zip(names, evaluations, strict=True))
    return Ranking(best, by_name, covariance, [names[index] for index in order], feasible)


def _safer(
    optimum: Optimum, evaluation: Evaluation, problem: Problem, described: ExitStack | None
) -> Optimum | None:
    """If the search thought a design feasible and the fresh sample disagrees, aim by that sample instead."""
    objective, point = optimum.objective, optimum.point
    if (
        objective is None
        or objective(point).feasibility < 0
        or not problem.shortfall(optimum.blueprint, evaluation)
    ):
        return None
    objective.aim_by(point, problem.verdicts(optimum.blueprint, evaluation))
    safer = verification.again(objective, point)
    if optimum.surroundings is not None:  # they were judged by the constraints as they stood before
        optimum.surroundings.close()
        optimum.surroundings = _surroundings(objective, point, described) if safer == point else None
    return None if safer == point else _at(objective, safer, described)
