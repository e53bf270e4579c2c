"""From searched and confirmed designs to the result document."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ..designs.base import estimate
from ..engines.evaluation import Evaluation
from ..model.base import plain
from ..search.futility import beneficial, futility_curve
from ..search.optimize import Optimum
from ..search.problem import Problem
from ..search.ranking import lead, ranking
from .document import FORMAT

_CURVE_SIMS = 20_000
_COMMON = 0.01  # degenerate trials are worth a warning from this share up
_DEGENERATE = {
    "events_not_reached": "never reach their event target and are analyzed at the last event",
    "no_information": "have no events or no variation in a tested comparison, whose z is then 0",
}


def versions() -> dict[str, str]:
    return {name: version(name) for name in ("trialopt", "numpy", "scipy", "optuna")} | {
        "python": platform.python_version()
    }


def assemble(found: Mapping[str, Optimum], problem: Problem) -> tuple[dict[str, Any], Evaluation | None]:
    """The result's keys for these designs, and the evaluation of the best."""
    names, designs = list(found), [optimum.design for optimum in found.values()]
    evaluations, covariance = problem.confirm(designs)
    order = ranking(designs, evaluations, covariance, problem)
    parts = {
        name: _design(found[name], evaluation, problem)
        for name, evaluation in zip(names, evaluations, strict=True)
    }
    for index, name in enumerate(names):
        gap = lead(evaluations, covariance, order[0], index, problem.valuation.stake)
        parts[name] |= {"behind_best": gap.size, "behind_best_error": gap.error, "ties_with_best": gap.tie}
    feasible = [names[index] for index in order if parts[names[index]]["feasible"]]
    best = evaluations[order[0]] if feasible else None
    gains_matter = problem.valuation.attainable() > 0 or any(
        g for c in problem.valuation.cases for g in c.payoff.gains.values()
    )
    document = {
        "format": FORMAT,
        "best": feasible[0] if feasible else None,
        "runner_up": feasible[1] if len(feasible) > 1 else None,
        "ranking": [names[index] for index in order],
        # Without any gains the study asks for the cheapest trial, and its utility is minus its cost.
        "worth_running": max(parts[name]["expected_utility"] for name in feasible) > 0
        if feasible and gains_matter
        else None,
        "designs": parts,
        "warnings": [warning for name, part in parts.items() for warning in _degenerate(name, part)],
        "versions": versions(),
    }
    return document, best


def _design(optimum: Optimum, evaluation: Evaluation, problem: Problem) -> dict[str, Any]:
    design, valuation, met = optimum.design, problem.valuation, problem.met(evaluation)
    part = {"type": design._type, "parameters": plain(design._parameters()), **asdict(estimate(evaluation))}
    part |= {"n_sims": evaluation.n_sims, "feasible": all(met), "protocol": design._protocol(valuation.names)}
    part["constraints"] = [
        constraint._table() | {"value": value, "error": error, "met": ok}
        for constraint, (value, error), ok in zip(
            problem.constraints, problem.constrained(evaluation), met, strict=True
        )
    ]
    part["notes"] = _notes(optimum, problem)
    if optimum.found and problem.constraints and evaluation.n_sims:
        part["notes"].append(
            "Simulation judged the constraints, so the optimum errs on the safe side by about one standard "
            "error. A larger n_sims narrows that."
        )
    if optimum.found:
        part["search"] = optimum.found
    if design._has_futility_look and (cases := beneficial(problem)):
        part["futility_curve"] = futility_curve(
            design, problem, cases, min(problem.compute.n_sims, _CURVE_SIMS)
        )
    return part | design._extras(valuation)


def _notes(optimum: Optimum, problem: Problem) -> list[str]:
    """Optima on a bound, and parameters that make little or no difference, with any known reason."""
    design, searched = optimum.design, optimum.found.get("parameters", {})
    notes = [note] if (note := design._reduction()) else []
    for name, found in searched.items():
        if note and (found["no_effect"] or any(name in boundary for boundary in design._boundaries)):
            continue
        why = design._why(name, problem.valuation)
        if found["no_effect"]:
            notes.append(f"{name} makes no difference here. {why}")
        elif found["on_bound"]:
            natural = found["scale"] in ("probit", "arcsine") and found["value"] in (0, 1)
            advice = why or ("" if natural else "A wider range may do better.")
            notes.append(
                f"{name} is at the {found['on_bound']} end of its range, {found['value']:g}. {advice}"
            )
        elif found["near_optimal"] == found["range"]:
            notes.append(f"{name} makes little difference: its whole range keeps 99% of the utility. {why}")
    return [note.strip() for note in notes]


def _degenerate(name: str, part: Mapping[str, Any]) -> list[str]:
    warnings = []
    for key, what in _DEGENERATE.items():
        share, scenario = max(
            (metrics.get(key, 0), scenario) for scenario, metrics in part["scenarios"].items()
        )
        if share >= _COMMON:
            warnings.append(
                f"In design '{name}', up to {share:.1%} of the trials (scenario '{scenario}') {what}."
            )
    return warnings
