"""What it would be worth to learn the scenario before choosing the design."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..basics.objects import plain
from ..designs.shared.blueprint import Blueprint
from ..evaluation.means import Evaluation
from ..model.valuation import Valuation
from .journal import Journal
from .problem import Problem
from .ranking import rank_designs


def perfect_information(
    blueprints: Mapping[str, Blueprint[Any]], problem: Problem, journal: Journal, best: Evaluation | None
) -> dict[str, Any]:
    """Not running the trial is worth 0. It is an option, unless the study asks for the cheapest trial."""
    least = 0.0 if problem.valuation.has_gains or best is None else -math.inf
    scenarios: dict[str, Any] = {}
    total, errors = 0.0, []
    for case in (case for case in problem.valuation.cases if case.weight > 0):
        needed = {case.name, *(constraint.scenario for constraint in problem.constraints)}
        needed |= {blueprint.planned_for for blueprint in blueprints.values() if blueprint.lacks_size}
        cases = tuple(
            replace(c, weight=float(c is case)) for c in problem.valuation.cases if c.name in needed
        )
        ranking = rank_designs(
            blueprints, replace(problem, valuation=Valuation(cases)), journal.within("known", case.name)
        )
        scenarios[case.name] = {"design": None, "parameters": {}, "expected_utility": 0.0}
        if ranking.best is not None and (evaluation := ranking.evaluations[ranking.best]).value > least:
            parameters = plain(ranking.optima[ranking.best].blueprint.parameters())
            scenarios[case.name] = {
                "design": ranking.best,
                "parameters": parameters,
                "expected_utility": evaluation.value,
            }
            total += case.weight * evaluation.value
            errors.append(case.weight * evaluation.error)
    value = max(total - max(best.value if best else 0.0, least), 0)
    return {
        "value": value,
        "error": (best.error if best else 0.0) + math.hypot(*errors),
        "scenarios": scenarios,
    }
