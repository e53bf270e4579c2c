"""The sponsor's utility against that of public health."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import optuna

from ..basics.errors import StudyError
from ..basics.objects import plain, unchecked
from ..designs.shared.blueprint import Blueprint
from ..model.payoff import Payoff
from ..model.valuation import Valuation
from ..search.journal import Journal
from ..search.leads import lead
from ..search.objective import Objective, distributions, price_list
from ..search.problem import Problem
from ..search.ranking import rank_designs
from ..search.space import Point
from .candidates import ACCURACY, Candidates

VIEWS = ("sponsor", "public_health")
_BLENDS, _DERIVED_BLENDS = 21, 5  # of the two views; fewer where each needs a rule of its own


def _viewed(valuation: Valuation, view: str, share: float = 1.0) -> Valuation:
    cases = []
    for case in valuation.cases:
        payoff = Payoff(unchecked(case.payoff.utility, view=view), valuation.hypotheses)
        cases.append(replace(case, weight=share * case.weight, payoff=payoff))
    return Valuation(tuple(cases))


def _blend(valuation: Valuation, sponsor: float) -> Valuation:
    """Both views at once: the sponsor's scenarios, then those of public health."""
    return Valuation(
        _viewed(valuation, VIEWS[0], sponsor).cases + _viewed(valuation, VIEWS[1], 1 - sponsor).cases
    )


def tradeoff(
    blueprints: Mapping[str, Blueprint[Any]], problem: Problem, journal: Journal
) -> tuple[dict[str, Any], dict[str, optuna.Study]]:
    """The Pareto front of the two views over all designs, and what each loses under the other's optimum."""
    if problem.valuation.utility.function:
        raise StudyError("has no sponsor's and public-health view to trade off.", "utility.function")
    problems = {view: replace(problem, valuation=_viewed(problem.valuation, view)) for view in VIEWS}
    ends = {view: rank_designs(blueprints, problems[view], journal.within(view)) for view in VIEWS}
    names = {view: ranking.best for view, ranking in ends.items() if ranking.best is not None}
    if len(names) < len(VIEWS):
        return {"optima": {}, "loss": {}, "front": []}, {}
    chosen = [ends[view].optima[names[view]].blueprint for view in VIEWS]
    best = {
        view: {"design": names[view], "parameters": plain(blueprint.parameters())}
        for view, blueprint in zip(VIEWS, chosen, strict=True)
    }
    loss = {}
    for index, view in enumerate(VIEWS):
        evaluations, covariance = problems[view].confirm(chosen)
        for optimum, evaluation in zip(best.values(), evaluations, strict=True):
            optimum[view] = evaluation.value
        gap = lead(evaluations, covariance, index, 1 - index, problem.valuation.gain_scale)
        loss[view] = {"value": max(gap.size, 0), "error": gap.error}
    studies = {
        name: _candidates(
            name, blueprint, problem, journal, [ends[view].optima[name].point for view in VIEWS]
        )
        for name, blueprint in blueprints.items()
    }
    return {"optima": best, "loss": loss, "front": _front(studies, blueprints, problem)}, studies


def _candidates(
    name: str, blueprint: Blueprint[Any], problem: Problem, journal: Journal, ends: list[Point]
) -> optuna.Study:
    """A map over the blend of the views, as a study of every design that it tried and that can be run."""
    valuation = problem.valuation
    record = journal.within(plain(blueprint.design)).study(f"{name} trade-off", ["maximize"] * 2)
    if record.user_attrs.get("finished"):
        return record
    views = np.array([price_list(_blend(valuation, share)) for share in (1.0, 0.0)])
    for share in np.linspace(0, 1, _DERIVED_BLENDS).tolist() if blueprint.uses_prior else [0.5]:
        shares = np.array([[0, share, 1] if blueprint.uses_prior else np.linspace(0, 1, _BLENDS)]).T
        prices = shares * views[0] + (1 - shares) * views[1]
        candidates = Candidates(
            Objective(blueprint, replace(problem, valuation=_blend(valuation, share)), None, prices)
        )
        candidates.fill(f"Trading off {name}", ends, spread=not blueprint.uses_prior)
        objective, kinds = candidates.objective, distributions(candidates.space.dimensions)
        for point in candidates.points:
            row = objective.row(point)
            assert row is not None
            broken = {"violation": objective.violation(row)}
            trial = optuna.trial.create_trial(
                values=(objective.prices[[-1, 0]] @ row.features).tolist(),
                params=dict(zip(kinds, point, strict=True)),
                distributions=kinds,
                user_attrs=broken | ({"sponsor_weight": share} if blueprint.uses_prior else {}),
                constraints=broken,
            )
            record.add_trial(trial)
    record.set_user_attr("finished", True)
    return record


def _front(
    studies: Mapping[str, optuna.Study], blueprints: Mapping[str, Blueprint[Any]], problem: Problem
) -> list[dict[str, Any]]:
    points = [
        {
            "design": name,
            "parameters": trial.params | {k: v for k, v in trial.user_attrs.items() if k != "violation"},
        }
        | dict(zip(VIEWS, trial.values, strict=True))
        for name, study in studies.items()
        for trial in study.trials
        if trial.user_attrs["violation"] == 0
    ]
    margin = ACCURACY * problem.valuation.gain_scale
    points.sort(key=lambda point: -point[VIEWS[0]] + margin * blueprints[point["design"]].complexity)
    front: list[dict[str, Any]] = []
    for point in points:
        if not front or point[VIEWS[1]] > front[-1][VIEWS[1]] + margin:
            front.append(point)
    return front
