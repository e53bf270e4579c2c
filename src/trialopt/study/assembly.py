"""From a study's designs to the result document."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import Any, NamedTuple

from ..basics.objects import plain
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.meaning import meaning
from ..diagnostics import audit
from ..diagnostics.cautions import cautions
from ..diagnostics.futility_curve import beneficial, futility_curves, has_curve
from ..diagnostics.level_check import level_check, winner_check
from ..evaluation import enumeration
from ..evaluation.means import Evaluation, estimate, nested
from ..inputs.checked import Inputs
from ..inputs.reported_priors import chance_of_no_benefit, reported_priors, without_benefit
from ..inputs.study_file import FORMAT
from ..regions.sensitivity import sensitivity
from ..regions.tradeoff import tradeoff
from ..runtime.software import versions
from ..search.eligibility import disqualification
from ..search.information import perfect_information
from ..search.journal import Journal
from ..search.leads import lead, ties_with_no_trial
from ..search.objective import Objective
from ..search.problem import Problem
from ..search.ranking import Optimum, Ranking, rank_designs
from ..search.rounding import Rounded
from .documents.design import DesignResult
from .looks import brief_protocol, futility_bounds, planned_looks, stated_protocol
from .notes import design_warnings, notes, search_warnings
from .result import Result, stored_of

_CURVE_SIMS = 20_000


class Extras(NamedTuple):
    """What `optimize` may add."""

    tradeoff: bool = False
    value_of_information: bool = False
    sensitivity: bool = False


def assemble(
    action: str, study: Inputs, names: list[str], problem: Problem, journal: Journal, extras: Extras
) -> Result:
    """The result of these designs. Its warnings are only those that the numbers give rise to."""
    blueprints = {name: study.blueprints[name] for name in names}
    with ExitStack() as described:
        ranking = rank_designs(blueprints, problem, journal, described)
        winner, check = ranking.optima[ranking.best or ranking.order[0]].blueprint, None
        keeps_level = winner.plan.exact and winner.guarantees_level
        if action == "optimize" and ranking.best is not None and not (keeps_level or problem.quick):
            check = winner_check(winner, problem)
        document = _ranked(ranking, problem, chooses=action != "evaluate" and not study.is_power_calculation)
    document |= {"action": action, "study": study.resolved(), "power_calculation": study.is_power_calculation}
    document |= {"priors": reported_priors(study), "no_benefit": chance_of_no_benefit(study)}
    document["without_benefit"] = without_benefit(study)
    parts = document["designs"]
    studies = {
        name: optimum.objective.study
        for name, optimum in ranking.optima.items()
        if optimum.objective and optimum.objective.study
    }
    if action == "audit":
        for name, optimum in ranking.optima.items():
            parts[name] |= audit.audit(optimum.blueprint, problem)
    elif check is not None:
        parts[ranking.best]["level_check"] = check()
    if extras.tradeoff:
        document["tradeoff"], fronts = tradeoff(blueprints, problem, journal)
        studies |= {f"{name} trade-off": study for name, study in fronts.items()}
    if extras.value_of_information:
        best = None if ranking.best is None else ranking.evaluations[ranking.best]
        # An assurance has no meaning once the scenario is known, so such a design keeps its size.
        kept = {
            name: blueprint.restored(ranking.optima[name].blueprint.stored())
            for name, blueprint in blueprints.items()
            if blueprint.follows_weights
        }
        document["value_of_information"] = perfect_information(blueprints | kept, problem, journal, best)
    if extras.sensitivity:
        document["sensitivity"] = sensitivity(study, ranking, problem, journal)
    result = Result(document, studies)
    stored_of(result).fresh = {name: optimum.blueprint for name, optimum in ranking.optima.items()}
    return result


def _ranked(ranking: Ranking, problem: Problem, chooses: bool) -> dict[str, Any]:
    names = list(ranking.optima)
    evaluations = list(ranking.evaluations.values())
    parts = dict[str, Any]()
    warnings = list[str]()
    curves = _futility_curves(ranking, problem)
    for index, (name, optimum) in enumerate(ranking.optima.items()):
        gap = lead(
            evaluations,
            ranking.covariance,
            names.index(ranking.order[0]),
            index,
            problem.valuation.gain_scale,
        )
        # A design was chosen by its own search, or as the best of several.
        chosen = optimum.objective is not None or (name == ranking.best and len(names) > 1)
        suspect = chooses and chosen and name in ranking.feasible
        exploits = cautions(optimum, evaluations[index], problem) if suspect else []
        parts[name] = _design(optimum, evaluations[index], problem, exploits)
        parts[name] |= {"futility_curve": curves[name]} if name in curves else {}
        parts[name] |= {"behind_best": gap.size, "behind_best_error": gap.error, "ties_with_best": gap.tie}
        numbers = DesignResult.model_validate(parts[name], strict=False)
        parts[name]["notes"] = notes(optimum.blueprint, numbers, problem.valuation)
        warnings += design_warnings(name, optimum.blueprint, numbers)
        warnings += search_warnings(name, optimum)
    worth_running, undecided = None, False
    if ranking.feasible and problem.valuation.has_gains:
        worth_running = max(ranking.evaluations[name].value for name in ranking.feasible) > 0
        undecided = ties_with_no_trial(ranking.evaluations[ranking.feasible[0]], problem.valuation.gain_scale)
    return {
        "format": FORMAT,
        "best": ranking.best,
        "runner_up": ranking.feasible[1] if len(ranking.feasible) > 1 else None,
        "ranking": ranking.order,
        "worth_running": worth_running,
        "ties_with_no_trial": undecided,
        "approximate": any(evaluation.approximate for evaluation in evaluations),
        "cautions": [] if ranking.best is None else parts[ranking.best]["cautions"],
        "designs": parts,
        "warnings": warnings,
        "versions": versions(),
    }


def _futility_curves(ranking: Ranking, problem: Problem) -> dict[str, Any]:
    """Of the designs that have one. They are simulated together, to share their patients."""
    blueprints = {name: x.blueprint for name, x in ranking.optima.items() if has_curve(x.blueprint)}
    cases = beneficial(problem)
    if problem.quick or not blueprints or not cases:
        return {}
    n_sims = min(problem.compute.n_sims, _CURVE_SIMS)
    curves = futility_curves(list(blueprints.values()), problem, cases, n_sims)
    return dict(zip(blueprints, curves, strict=True))


def _design(
    optimum: Optimum, evaluation: Evaluation, problem: Problem, exploits: list[str]
) -> dict[str, Any]:
    blueprint, verdicts = optimum.blueprint, problem.verdicts(optimum.blueprint, evaluation)
    disqualified = disqualification(blueprint)
    part = {
        "type": blueprint.kind,
        "parameters": plain(blueprint.parameters()),
        **asdict(estimate(evaluation)),
    }
    part["assurance"], part["assurance_errors"] = map(nested, evaluation.assurance())
    part |= {
        "n_sims": evaluation.n_sims,
        "feasible": all(met for _, _, met in verdicts) and not disqualified,
        "disqualified": disqualified,
        "cautions": exploits,
        "protocol": stated_protocol(blueprint),
        "in_brief": brief_protocol(blueprint),
        "looks": planned_looks(blueprint),
        "utility_breakdown": evaluation.breakdown(),
        "constraints": [
            plain(constraint) | {"value": value, "error": error, "met": met}
            for constraint, (value, error, met) in zip(problem.constraints, verdicts, strict=True)
        ],
    }
    if futile := futility_bounds(blueprint):
        part["futility_bounds"] = futile
    if blueprint.true_level is not None:
        part["true_level"] = blueprint.true_level
    if optimum.objective is not None and optimum.surroundings is not None:
        part["search"] = optimum.surroundings.search()
        _add_meanings(part["search"]["parameters"], optimum.objective, blueprint)
        part["rounded"] = _rounded(optimum.objective, optimum.surroundings.rounded())
    part["notes"] = []  # written once all the numbers are in
    return part | blueprint.stored() | blueprint.bound_tables() | blueprint.extras(problem.valuation)


def _add_meanings(parameters: dict[str, Any], objective: Objective, blueprint: Blueprint[Any]) -> None:
    for dimension in objective.space.dimensions:
        parameter = parameters[dimension.name]
        parameter["meaning"] = meaning(blueprint, dimension.path, parameter["value"])


def _rounded(objective: Objective, nearest: Rounded | None) -> dict[str, Any] | None:
    if nearest is None:
        return None
    blueprint, estimated = nearest.blueprint, estimate(nearest.evaluation)
    values = {d.name: {"value": blueprint.value(d.path)} for d in objective.space.dimensions}
    _add_meanings(values, objective, blueprint)
    # The level of a binary trial is a sawtooth in its size, so the optimum's says nothing of this one's.
    enumerable = not objective.problem.quick and enumeration.possible(blueprint.protocol, objective.cases)
    check = {"level_check": level_check(blueprint, objective.problem)} if enumerable else {}
    return check | {
        "searched": values,
        "parameters": plain(blueprint.parameters()),
        "protocol": stated_protocol(blueprint),
        "in_brief": brief_protocol(blueprint),
        "looks": planned_looks(blueprint),
        "assurance": nested(nearest.evaluation.assurance()[0]),
        "utility_breakdown": nearest.evaluation.breakdown(),
        "utility_lost": nearest.lost,
        "n_sims": nearest.evaluation.n_sims,
        **{key: getattr(estimated, key) for key in ("expected_utility", "error", "scenarios", "errors")},
    }
