"""Checks across the tables of a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..basics.base import keyword
from ..basics.errors import StudyError, located, suggest
from ..basics.values import Number
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.rule_checks import check_conditions
from ..evaluation import simulation
from ..evaluation.integration import SEARCH
from ..evaluation.means import is_probability
from ..model.hypotheses import Hypotheses
from ..model.plan import Plan
from ..model.settings import Constraint
from ..model.trial import Trial, families_of
from ..model.valuation import Valuation
from ..search.problem import Problem, is_valid
from ..search.space import Space


def normalized(constraint: Constraint, valuation: Valuation) -> Constraint:
    """The constraint with its names spelled as in the results."""
    hypotheses, metric = valuation.hypotheses, _spelled(constraint.metric, valuation.hypotheses)
    for key in ("at_least", "at_most"):
        if getattr(constraint, key) is not None and is_probability(metric):
            with located(key):
                Number(0, 1).parse(getattr(constraint, key))
    if constraint.scenario is not None:
        return constraint.model_copy(
            update={"metric": metric, "scenario": _scenario(constraint.scenario, valuation)}
        )
    name = metric.partition(".")[2]
    known = dict.fromkeys([*hypotheses.names, *hypotheses.labels])
    if name and name not in known:
        raise StudyError(
            f"'{name}' is no hypothesis or label of this study. {suggest(name, known)}", "metric"
        )
    return constraint.model_copy(update={"metric": metric})


def _scenario(name: str, valuation: Valuation) -> str:
    scenarios = {keyword(case.name): case.name for case in valuation.cases}
    if keyword(name) not in scenarios:
        raise StudyError(f"is not a scenario of this study. {suggest(name, scenarios.values())}", "scenario")
    return name if any(case.name == name for case in valuation.cases) else scenarios[keyword(name)]


def _spelled(metric: str, hypotheses: Hypotheses) -> str:
    *keywords, name = metric.split(".", 2 if keyword(metric).startswith(("reject_at.", "events_at.")) else 1)
    known = [*hypotheses.comparisons, *hypotheses.labels]
    same = [other for other in known if keyword(other) == keyword(name)] if keywords else []
    return ".".join([*map(keyword, keywords), name if name in same else next(iter(same), keyword(name))])


def check_study(trial: Trial, valuation: Valuation) -> None:
    """What holds whichever designs the study has."""
    hypotheses = valuation.hypotheses
    if hypotheses.named and trial.early is not None:
        raise StudyError(
            "is for a study of populations or of arms. Here, make it one of [endpoints].", "early"
        )
    if trial.early is not None and any(family.by_exposure for family in families_of(trial).values()):
        raise StudyError("does not go with a count, whose looks use all exposure so far. Remove it.", "early")
    for label in hypotheses.stated_labels:
        with located(f"labels.{label.name}"):
            check_conditions(Plan(trial, hypotheses, None, None, None), {"when": label.when})


def check_labels_can_be_won(blueprints: Mapping[str, Blueprint[Any]], valuation: Valuation) -> None:
    for label in valuation.hypotheses.stated_labels:
        if not any(blueprint.can_win(label) for blueprint in blueprints.values()):
            raise StudyError(
                "can never be won, since no design tests all that it needs. Give each of those hypotheses a "
                "weight in a group_sequential design, or remove the label.",
                f"labels.{label.name}",
            )


def check_design(name: str, blueprint: Blueprint[Any], valuation: Valuation) -> None:
    """A size that the design took from the trial is blamed where the user wrote it."""
    try:
        blueprint.admit(valuation)
    except StudyError as error:
        size = error.key.partition(".")[0]
        if size in ("n_per_arm", "events") and getattr(blueprint.design, size) is None:
            raise StudyError(f"{error.message} (Design '{name}' uses it.)", f"trial.{error.key}") from None
        with located(f"designs.{name}"):
            raise


def check_metrics(blueprints: Mapping[str, Blueprint[Any]], problem: Problem) -> None:
    """Refuse a constraint on a metric that no design has. For a design without it, it is 0."""
    if not problem.constraints:
        return
    known = {"expected_utility": 0.0}
    for space in map(Space, blueprints.values()):
        some = (space.at(space.point([unit] * len(space))) for unit in (0.5, 1, 0))
        if (
            valid := next((candidate for candidate in some if is_valid(candidate, problem.valuation)), None)
        ) is None:
            return
        fitted = valid.fitted(problem.valuation, SEARCH)
        first = Valuation(problem.valuation.cases[:1])
        known |= simulation.simulate([fitted], first, 2, 0)[0][0].summaries[0].metrics
    for number, constraint in enumerate(problem.constraints, 1):
        if constraint.scenario is not None and constraint.metric not in known:
            message = (
                f"'{constraint.metric}' is not a result of these designs. {suggest(constraint.metric, known)}"
            )
            if constraint.metric == "expected_months":
                message = "needs a duration. Add trial.enrollment."
            raise StudyError(message, f"constraints.{number}.metric")
