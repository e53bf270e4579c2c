"""The quick check of a winner's familywise error, and the nearest size at which a binary trial keeps α."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..designs.shared.blueprint import Blueprint
from ..evaluation import approximation, integration
from ..evaluation.approximation import has_approximation
from ..evaluation.simulation import Purpose
from ..protocol.sizes import spare_size
from ..search.problem import Problem, is_valid
from .error_rates import Rate, confirmed, counted, false_rejection, integrated, plausible, where
from .nulls import COARSE_DRIFTS, Null, configurations

_APPROXIMATION_POINTS = 2**14  # by which the null configurations are ranked
_SUSPECTS = 2  # the worst of them, which are simulated
_FIRST_LOOK, _CONFIRMATION = 20_000, 200_000  # simulated trials
_MOST_PATIENTS = 2e8  # that are simulated at once
_CHECKED_HARM = 2  # the largest hazard ratio beside a benefit in another group
SIZE_REACH = 30  # patients per arm on either side, within which a size that keeps α is sought


def level_check(blueprint: Blueprint[Any], problem: Problem, confirm: bool = True) -> dict[str, Any]:
    """The error rate where the approximation has it largest. `confirm` gives a suspect a large sample."""
    return _checked(*_largest_rate(blueprint, problem, confirm))


def winner_check(blueprint: Blueprint[Any], problem: Problem) -> dict[str, Any]:
    """The level check; and where a binary trial fails it, the nearest size that does not, or None."""
    rate, null = _largest_rate(blueprint, problem, confirm=True)
    check, plan = _checked(rate, null), blueprint.plan
    sawtooth = plan.binomial and blueprint.guarantees_level
    if (
        check["exceeds_alpha"]
        and sawtooth
        and isinstance(blueprint.parameters().get("n_per_arm"), int | float)
    ):
        check["nearest_n_per_arm"] = _nearest_size(blueprint, null, problem)
    return check


def _largest_rate(blueprint: Blueprint[Any], problem: Problem, confirm: bool) -> tuple[Rate, Null]:
    waived, plan, seed = blueprint.waived(), blueprint.plan, problem.compute.seed
    every = configurations(waived, [plan.trial], COARSE_DRIFTS)
    nulls = [null for null in every if plausible(null, _CHECKED_HARM)]
    if problem.route(blueprint) == "exact":
        worst = max(nulls, key=lambda null: integrated(null, integration.SEARCH).value)
        return integrated(worst, integration.STANDARD), worst
    if len(nulls) > 1 and has_approximation(waived):
        nulls.sort(key=lambda null: -_approximated(null, seed))
    nulls = nulls[:_SUSPECTS]
    outcomes = waived.protocol.setup.sizes.sum() * len(plan.families)
    most = int(_MOST_PATIENTS / outcomes) if plan.by_patient else _CONFIRMATION
    quiet = replace(problem.runner, progress=None)
    rates = [counted(null, min(_FIRST_LOOK, most), seed, Purpose.SCREEN, quiet) for null in nulls]
    rate, worst = max(zip(rates, nulls, strict=True), key=lambda pair: pair[0].value)
    if confirm and rate.n_sims and rate.value > plan.alpha - rate.error / 2:
        rate = confirmed(worst, problem, min(_CONFIRMATION, most))
    return rate, worst


def _approximated(null: Null, seed: int) -> float:
    protocol, belief = null.blueprint.protocol, null.case.belief
    source, (points,) = approximation.trials(protocol, [null.case], _APPROXIMATION_POINTS, seed)
    return float(np.mean(false_rejection(protocol, source, belief.effects(points))["fwer"]))


def _checked(rate: Rate, null: Null) -> dict[str, Any]:
    exceeds = rate.exceeds(null.blueprint.plan.alpha)
    return {"fwer": rate.value, "error": rate.error, "at": where(null), "exceeds_alpha": exceeds}


def _nearest_size(blueprint: Blueprint[Any], worst: Null, problem: Problem) -> int | None:
    """That keeps α and the constraints, with all else held. Of two that are equally near, the larger."""
    size, alpha, seed = round(blueprint.plan.n_per_arm), blueprint.plan.alpha, problem.compute.seed
    for nearby in (size + sign * distance for distance in range(1, SIZE_REACH + 1) for sign in (1, -1)):
        resized = blueprint.replaced(n_per_arm=nearby)
        if nearby < 1 or not is_valid(resized, problem.valuation) or spare_size(resized.protocol) < 0:
            continue
        # Most sizes fail where this one did, which is quick to see.
        if (
            counted(worst._replace(blueprint=resized.waived()), _FIRST_LOOK, seed, Purpose.SCREEN).value
            > alpha
        ):
            continue
        if problem.constraints and problem.shortfall(resized, problem.confirm([resized])[0][0]):
            continue
        if _largest_rate(resized, problem, confirm=True)[0].value <= alpha:
            return nearby
    return None
