"""The quick check of a winner's familywise error, and the nearest size at which a binary trial keeps α."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..designs.shared.blueprint import Blueprint
from ..evaluation import approximation, integration
from ..evaluation.approximation import has_approximation
from ..evaluation.simulation import Purpose
from ..protocol.sizes import spare_size
from ..search.problem import Problem, is_valid
from ..sources.rare_events import patients_drawn
from .error_rates import (
    CONFIRMATION,
    Rate,
    confirmed,
    counted,
    curtailed,
    false_rejection,
    integrated,
    plausible,
    screened,
    where,
)
from .nulls import COARSE_DRIFTS, Null, configurations

_APPROXIMATION_POINTS = 2**14  # by which the null configurations are ranked
_SUSPECTS = 2  # the worst of them, which are simulated
_FIRST_LOOK = 20_000  # simulated trials
_MOST_PATIENTS = 2e8  # that are simulated at once
_CHECKED_HARM = 2  # the largest hazard ratio beside a benefit in another group
SIZE_REACH = 30  # patients per arm on either side, within which a size that keeps α is sought


def level_check(blueprint: Blueprint[Any], problem: Problem) -> dict[str, Any]:
    """The error rate where the approximation has it largest."""
    rate, null = _largest_rate(blueprint, problem)
    return _checked(rate(), null)


def winner_check(blueprint: Blueprint[Any], problem: Problem) -> Callable[[], dict[str, Any]]:
    """Begin the level check. Where a binary trial fails it, its result has the nearest size that does not."""
    rate, null = _largest_rate(blueprint, problem)

    def finish() -> dict[str, Any]:
        check = _checked(rate(), null)
        size = blueprint.parameters().get("n_per_arm")
        sawtooth = blueprint.plan.binomial and blueprint.guarantees_level
        if check["exceeds_alpha"] and sawtooth and isinstance(size, int | float):
            check["nearest_n_per_arm"] = _nearest_size(blueprint, null, problem)
        return check

    return finish


def _largest_rate(blueprint: Blueprint[Any], problem: Problem) -> tuple[Callable[[], Rate], Null]:
    """The worst configuration, and a function that gives its rate. Workers may be at that already."""
    waived = blueprint.waived()
    plan = blueprint.plan
    seed = problem.compute.seed
    every = configurations(waived, [plan.trial], COARSE_DRIFTS)
    nulls = [null for null in every if plausible(null, _CHECKED_HARM)]
    if problem.route(blueprint) == "exact":
        worst = max(nulls, key=lambda null: integrated(null, integration.SEARCH).value)
        return partial(integrated, worst, integration.STANDARD), worst
    if len(nulls) > 1 and has_approximation(waived):
        nulls.sort(key=lambda null: -_approximated(null, seed))
    worst, most = nulls[0], CONFIRMATION
    if plan.by_patient:
        most = min(most, int(_MOST_PATIENTS / patients_drawn(waived.protocol.setup) / len(plan.families)))
    if len(nulls) > 1:
        quiet = replace(problem.runner, progress=None)
        rates = [screened(null, min(_FIRST_LOOK, most), seed, quiet) for null in nulls[:_SUSPECTS]]
        rate, worst = max(zip(rates, nulls, strict=False), key=lambda pair: pair[0].value)
        if not rate.n_sims or (plan.by_patient and rate.value <= plan.alpha - rate.error / 2):
            return lambda: rate, worst
    if plan.by_patient:
        return curtailed(worst, problem, most), worst
    return partial(confirmed, worst, problem, most), worst


def _approximated(null: Null, seed: int) -> float:
    protocol = null.blueprint.protocol
    source, _, (effects,) = approximation.trials(protocol, [null.case], _APPROXIMATION_POINTS, seed)
    return float(np.mean(false_rejection(protocol, source, effects)["fwer"]))


def _checked(rate: Rate, null: Null) -> dict[str, Any]:
    exceeds = rate.exceeds(null.blueprint.plan.alpha)
    return {"fwer": rate.value, "error": rate.error, "at": where(null), "exceeds_alpha": exceeds}


def _nearest_size(blueprint: Blueprint[Any], worst: Null, problem: Problem) -> int | None:
    """That keeps α and the constraints, with all else held. Of two that are equally near, the larger."""
    size = round(blueprint.plan.n_per_arm)
    alpha = blueprint.plan.alpha
    seed = problem.compute.seed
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
        if _largest_rate(resized, problem)[0]().value <= alpha:
            return nearby
    return None
