"""Questions that need the search repeated under other utilities and priors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from optuna.distributions import FloatDistribution

from ..designs.base import Design
from ..engines.evaluation import Evaluation
from ..model.base import plain
from ..model.errors import StudyError, located
from ..model.valuation import Valuation
from .journal import Journal, new_study
from .objective import distributions
from .optimize import Optimum, search
from .problem import Problem, Scorer, violation
from .ranking import lead, ranking

VIEWS = ("sponsor", "public_health")


def optima(
    designs: Mapping[str, Design], problem: Problem, journal: Journal, describe: bool = False
) -> dict[str, Optimum]:
    found = {}
    for name, design in designs.items():
        with located(f"designs.{name}"):
            found[name] = search(name, design, problem, journal, describe)
    return found


def winner(found: Mapping[str, Optimum], problem: Problem) -> tuple[str, Evaluation] | None:
    designs = [optimum.design for optimum in found.values()]
    evaluations, covariance = problem.confirm(designs)
    best = ranking(designs, evaluations, covariance, problem)[0]
    return (list(found)[best], evaluations[best]) if all(problem.met(evaluations[best])) else None


def perfect_information(
    designs: Mapping[str, Design], problem: Problem, journal: Journal, best: Evaluation | None
) -> dict[str, Any]:
    """What learning the scenario before choosing would add. Not running the trial, worth 0, is an option."""
    scenarios: dict[str, Any] = {}
    total, errors = 0.0, [best.error if best else 0.0]
    for case in (case for case in problem.valuation.cases if case.weight > 0):
        needed = {case.name, *(c.scenario for c in problem.constraints)}
        cases = tuple(
            replace(c, weight=float(c is case)) for c in problem.valuation.cases if c.name in needed
        )
        known = replace(problem, valuation=Valuation(cases))
        found = optima(designs, known, journal.within("known", case.name))
        chosen = winner(found, known)
        scenarios[case.name] = {"design": None, "parameters": {}, "expected_utility": 0.0}
        if chosen and chosen[1].value > 0:
            name, evaluation = chosen
            parameters = plain(found[name].design._parameters())
            scenarios[case.name] = {
                "design": name,
                "parameters": parameters,
                "expected_utility": evaluation.value,
            }
            total += case.weight * evaluation.value
            errors.append(case.weight * evaluation.error)
    value = max(total - max(best.value if best else 0.0, 0), 0)
    return {"value": value, "error": errors[0] + math.hypot(*errors[1:]), "scenarios": scenarios}


def _viewed(valuation: Valuation, view: str, share: float = 1.0) -> Valuation:
    def case_for(case: Any) -> Any:
        payoff = replace(case.payoff, utility=case.payoff.utility.model_copy(update={"view": view}))
        return replace(case, weight=share * case.weight, payoff=payoff)

    return Valuation(tuple(map(case_for, valuation.cases)))


def _blend(valuation: Valuation, sponsor: float) -> Valuation:
    """Both views at once: the sponsor's scenarios, then those of public health."""
    return Valuation(
        _viewed(valuation, VIEWS[0], sponsor).cases + _viewed(valuation, VIEWS[1], 1 - sponsor).cases
    )


def tradeoff(
    designs: Mapping[str, Design], problem: Problem, journal: Journal
) -> tuple[dict[str, Any], dict[str, optuna.Study]]:
    """The Pareto front of the two views over all designs, and what each loses under the other's optimum."""
    if problem.valuation.cases[0].payoff.utility.function:
        raise StudyError("has no sponsor's and public-health view to trade off.", "utility.function")
    problems = {view: replace(problem, valuation=_viewed(problem.valuation, view)) for view in VIEWS}
    ends = {view: optima(designs, problems[view], journal.within(view)) for view in VIEWS}
    winners = {view: winner(ends[view], problems[view]) for view in VIEWS}
    names = {view: found[0] for view, found in winners.items() if found}
    if len(names) < 2:
        return {"optima": {}, "loss": {}, "front": []}, {}
    chosen = [ends[view][names[view]].design for view in VIEWS]
    best = {
        v: {"design": names[v], "parameters": plain(d._parameters())}
        for v, d in zip(VIEWS, chosen, strict=True)
    }
    loss = {}
    for own, view in enumerate(VIEWS):
        evaluations, covariance = problems[view].confirm(chosen)
        for optimum, evaluation in zip(best.values(), evaluations, strict=True):
            optimum[view] = evaluation.value
        gap = lead(evaluations, covariance, own, 1 - own, problem.valuation.stake)
        loss[view] = {"value": max(gap.size, 0), "error": gap.error}
    studies = {
        name: _front(name, design, problem, journal, [ends[view][name].point for view in VIEWS])
        for name, design in designs.items()
    }
    points = [
        {"design": name, "parameters": trial.params} | dict(zip(VIEWS, trial.values, strict=True))
        for name, study in studies.items()
        for trial in study.trials
        if trial.user_attrs["violation"] == 0
    ]
    # Ties, to within the search's accuracy, go to the simpler design.
    margin = 2e-5 * problem.valuation.stake
    points.sort(key=lambda point: -point[VIEWS[0]] + margin * designs[point["design"]]._complexity)
    front: list[dict[str, Any]] = []
    for point in points:
        if not front or point[VIEWS[1]] > front[-1][VIEWS[1]] + margin:
            front.append(point)
    return {"optima": best, "loss": loss, "front": front}, studies


def _front(name: str, design: Design, problem: Problem, journal: Journal, ends: list[Any]) -> optuna.Study:
    """NSGA-II, started on the line between the two optima. A derived rule gets a blend of the views."""
    valuation = problem.valuation
    scorer = Scorer(design, replace(problem, valuation=_blend(valuation, 0.5)))
    dimensions, weights = scorer.dimensions, np.array([case.weight for case in valuation.cases])
    blend = {"sponsor_weight": FloatDistribution(0, 1)} if design._uses_prior else {}
    cube = {d.name: FloatDistribution(0, 1) for d in dimensions} | blend
    natural = distributions(dimensions) | blend
    record = journal.within(design._table()).study(f"{name} trade-off", ["maximize"] * 2)
    done = {tuple(t.params[key] for key in natural): t for t in record.trials if t.values}
    sampler = optuna.samplers.NSGAIISampler(population_size=20, seed=problem.compute.seed % 2**32)
    study = new_study(directions=["maximize"] * 2, sampler=sampler)
    first, last = (
        [d.unit(x) for d, x in zip(dimensions, end, strict=True)] + [share] * len(blend)
        for end, share in zip(ends, (1, 0), strict=True)
    )
    for units in np.linspace(first, last, 11 if cube else 1):
        study.enqueue_trial(dict(zip(cube, units.tolist(), strict=True)))
    total = max(problem.compute.n_trials or (30 if scorer.costly else 200), 11) if cube else 1
    for step in range(total):
        trial = study.ask(cube)  # type: ignore[arg-type]
        point = tuple(d.value(trial.params[d.name]) for d in dimensions)
        share = trial.params.get("sponsor_weight", 0.5)
        key = point + (share,) * len(blend)
        if key not in done and (summaries := scorer.summaries(point, _blend(valuation, share))) is not None:
            broken = violation(problem.constraints, scorer.constrained(summaries))
            done[key] = optuna.trial.create_trial(
                values=(np.reshape([s.value for s in summaries], (2, -1)) @ weights).tolist(),
                params=dict(zip(natural, key, strict=True)),
                distributions=natural,
                user_attrs={"violation": broken},
                constraints={"violation": broken},
            )
            record.add_trial(done[key])
        if key in done:
            trial.set_constraint("violation", done[key].user_attrs["violation"])
        study.tell(
            trial,
            done[key].values if key in done else None,
            None if key in done else optuna.trial.TrialState.FAIL,
        )
        problem.runner.report(f"Trading off {name}", step + 1, total)
    return record
