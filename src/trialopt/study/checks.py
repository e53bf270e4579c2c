"""Checks across the tables of a study: the constraints, and the classic slips."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from ..designs.base import Design
from ..engines import quadrature, simulation
from ..model.base import Number, keyword
from ..model.errors import StudyError, located, suggest
from ..model.prior import Prior
from ..model.settings import Constraint
from ..model.trial import Trial
from ..model.utility import Utility
from ..model.valuation import Valuation
from ..search.problem import Problem, Scorer, is_valid


def normalized(constraint: Constraint, valuation: Valuation) -> Constraint:
    """The constraint with its names spelled as in the results."""
    scenarios = {keyword(case.name): case.name for case in valuation.cases}
    if keyword(constraint.scenario) not in scenarios:
        raise StudyError(
            f"is not a scenario of this study. {suggest(constraint.scenario, scenarios.values())}", "scenario"
        )
    table, dot, name = constraint.metric.partition(".")
    name = next((own for own in valuation.names if keyword(own) == keyword(name)), keyword(name))
    metric = keyword(table) + dot + name
    for key in ("at_least", "at_most"):
        if getattr(constraint, key) is not None and not metric.startswith("expected_"):
            with located(key):
                Number(0, 1).parse(getattr(constraint, key))
    exact = any(case.name == constraint.scenario for case in valuation.cases)
    scenario = constraint.scenario if exact else scenarios[keyword(constraint.scenario)]
    return constraint.model_copy(update={"metric": metric, "scenario": scenario})


def check_design(name: str, design: Design, valuation: Valuation) -> None:
    """A size that the design took from the trial is blamed where the user wrote it."""
    try:
        design._check(valuation)
    except StudyError as error:
        size = error.key.partition(".")[0]
        if size in ("n_per_arm", "events") and getattr(design, size) is None:
            raise StudyError(f"{error.message} (Design '{name}' uses it.)", f"trial.{error.key}") from None
        with located(f"designs.{name}"):
            raise


def check_metrics(designs: Mapping[str, Design], problem: Problem) -> None:
    """Refuse a constraint on a metric that no design has. For a design without it, it is 0."""
    if not problem.constraints:
        return
    known = {"expected_utility": 0.0}
    for design in designs.values():
        scorer = Scorer(design, problem)
        # Ranges of the looks may overlap, so take a corner at which the design is valid.
        corners = map(scorer.at, itertools.product(*((d.value(0), d.value(1)) for d in scorer.dimensions)))
        valid = next((corner for corner in corners if is_valid(corner, problem.valuation)), None)
        if valid is None:
            continue
        fitted = valid._fitted(problem.valuation, quadrature.SEARCH)
        known |= (
            simulation.simulate([fitted], Valuation(problem.valuation.cases[:1]), 2, 0)[0][0]
            .summaries[0]
            .metrics
        )
    for number, constraint in enumerate(problem.constraints, 1):
        if constraint.metric not in known:
            message = (
                f"'{constraint.metric}' is not a result of these designs. {suggest(constraint.metric, known)}"
            )
            if constraint.metric == "expected_months":
                message = "needs a duration. Add trial.enrollment."
            raise StudyError(message, f"constraints.{number}.metric")


def only_harm(valuation: Valuation) -> StudyError | None:
    """The treatment never helps and sometimes harms: most likely `better` points the wrong way."""
    centers = np.array([case.belief.points.mean(axis=0) for case in valuation.cases if case.weight > 0])
    if centers.max() > 0 or centers.min() == 0:
        return None
    better = valuation.cases[0].belief.trial.endpoint.better
    other = "lower" if better == "higher" else "higher"
    return StudyError(
        f"is '{better}', under which no scenario expects the treatment to help. Should it be '{other}'? "
        "(An effect size is positive for a benefit either way.)",
        "endpoint.better",
    )


def slips(trial: Trial, prior: Prior, utility: Utility, valuation: Valuation) -> list[str]:
    """Input that is valid, but is often a mistake."""
    found = []
    if trial.alpha >= 0.05:
        found.append(
            f"trial.alpha is one-sided, and {trial.alpha:g} looks two-sided. If so, use {trial.alpha / 2:g}."
        )
    if harm := only_harm(valuation):
        found.append(f"{harm.key} {harm.message}")
    if utility.min_effect and not utility.per_effect:
        found.append("utility.min_effect has no effect unless per_effect = true.")
    for arm in (name for name in valuation.names if keyword(name) in ("placebo", "comparator")):
        found.append(
            f"'{arm}' is taken as an active arm. The control is endpoint.control, and is not in the "
            "scenarios."
        )
    unset = any(case.payoff.utility.gain_subgroup is None for case in valuation.cases)
    if trial.prevalence is not None and unset and not utility.function and utility.gain_full:
        found.append("utility.gain_subgroup is not set, so it is taken as the prevalence times gain_full.")
    if trial.endpoint.type == "survival" and trial.enrollment is None:
        found.append("trial.enrollment is not set, so all patients are taken to enter at month 0.")
    for case in valuation.cases:
        scenario = prior.scenarios[case.name]
        as_effects = scenario.effect is not None or (
            scenario.draws is not None and scenario.draws_scale is None
        )
        if (
            as_effects
            and trial.endpoint.sd not in (None, 1)
            and np.abs(case.belief.points.mean(axis=0)).max() > 2
        ):
            found.append(
                f"scenarios.{case.name} has an effect size above 2 standard deviations. If these are means "
                "or raw differences, give them as treatment values."
            )
        if scenario.draws is not None and scenario.draws_scale is None and trial.endpoint.type != "normal":
            found.append(
                f"scenarios.{case.name}.draws_scale is not set, so the draws are taken as effect sizes "
                "(positive is good)."
            )
    return found
