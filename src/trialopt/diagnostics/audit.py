"""The largest familywise error over the null configurations, with any non-binding futility rule ignored."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from ..designs.shared.blueprint import Blueprint
from ..evaluation import enumeration, integration
from ..evaluation.simulation import Purpose
from ..search.problem import Problem
from .error_rates import CONFIRMATION, ROUNDOFF, Rate, confirmed, counted, integrated, plausible, where
from .estimation import estimation
from .nulls import COARSE_DRIFTS, FINE_DRIFTS, Null, configurations, nuisances

_ROUNDS = ((8_000, 8), (40_000, 1))  # simulations for each configuration, and how many go on
_AUDITED_HARM = 3  # the largest hazard ratio beside a benefit in another group
_MOST_LOWERINGS = 25
_LEAST_LOWERING = 0.995  # each level that is tried is at most this share of the one before
_LARGEST_CUT = 1000  # below α divided by this, no level is offered


def _worst(nulls: list[Null], problem: Problem) -> Null:
    if problem.route(nulls[0].blueprint) == "exact":
        tasks = [partial(integrated, null, integration.STANDARD) for null in nulls]
        rates = [rate.value for rate in problem.runner.map(tasks, "Auditing")]
        # The mildest configuration that is as bad as the worst.
        return next(
            null for null, rate in zip(nulls, rates, strict=True) if rate >= max(rates) - ROUNDOFF / 2
        )
    exact: list[tuple[float, Null]] = []
    for number, (n, going_on) in enumerate(_ROUNDS):
        tasks = [partial(counted, null, n, problem.compute.seed + number, Purpose.SCREEN) for null in nulls]
        ranked = sorted(
            zip(problem.runner.map(tasks, "Auditing"), nulls, strict=True), key=lambda pair: -pair[0].value
        )
        exact += [(rate.value, null) for rate, null in ranked if not rate.n_sims]
        nulls = [null for rate, null in ranked if rate.n_sims][:going_on]
    if not exact:
        return nulls[0]
    # A simulated rate that won by luck must not hide a larger one that is known exactly.
    n = max(problem.compute.n_sims, CONFIRMATION)
    simulated = [(counted(null, n, problem.compute.seed, Purpose.CALIBRATE).value, null) for null in nulls]
    _, worst = max(exact + simulated, key=lambda pair: pair[0])
    return worst


def audit(blueprint: Blueprint[Any], problem: Problem) -> dict[str, Any]:
    """The audit's keys for a design's part of a result."""
    waived, alpha = blueprint.waived(), blueprint.plan.alpha
    exact = problem.route(blueprint) == "exact"
    n = max(problem.compute.n_sims, CONFIRMATION)
    (global_null, *_) = configurations(waived, [blueprint.plan.trial], ())
    cheap = len(blueprint.hypotheses.cells) == 2 and enumeration.possible(waived.protocol, [global_null.case])
    trials = nuisances(blueprint.plan.trial, blueprint.hypotheses, fine=cheap)
    trials += [case.belief.trial for case in problem.valuation.cases if case.belief.trial is not None]
    every = configurations(waived, trials, FINE_DRIFTS if exact else COARSE_DRIFTS)
    nulls = [null for null in every if plausible(null, _AUDITED_HARM)]
    worst = _worst(nulls, problem)
    rate = confirmed(worst, problem, n)
    details = {
        "exceeds_alpha": rate.exceeds(alpha),
        "method": rate.method,
        "n_sims": rate.n_sims,
        "configurations": len(nulls),
        "restoring_alpha": _restoring(worst, rate, nulls, problem, n) if rate.exceeds(alpha) else None,
        "estimation": estimation(blueprint, problem),
    }
    return {
        "max_fwer": rate.value,
        "max_fwer_error": rate.error,
        "max_fwer_at": where(worst),
        "audit": details,
    }


def _restoring(worst: Null, rate: Rate, nulls: list[Null], problem: Problem, n: int) -> float | None:
    """The nominal level at which the largest error is α; None if the bounds do not follow one."""
    alpha, sides = worst.blueprint.plan.alpha, worst.blueprint.plan.trial.sides
    level = sides * alpha  # as a study file states it
    for _ in range(_MOST_LOWERINGS):
        # The error is nearly proportional to the level. Three digits, rounded down, are for a protocol.
        level = min(level * alpha / rate.value, _LEAST_LOWERING * level)
        digit = 10 ** (math.floor(math.log10(level)) - 2)
        level = float(f"{math.floor(level / digit) * digit:.3g}")
        if level < alpha / _LARGEST_CUT:
            break
        worst = worst._replace(blueprint=worst.blueprint.replaced(alpha=level))
        rate = confirmed(worst, problem, n)
        if rate.value <= alpha and not rate.n_sims:  # another configuration may now be the worst
            lowered = [null._replace(blueprint=null.blueprint.replaced(alpha=level)) for null in nulls]
            worst = _worst(lowered, problem)
            rate = confirmed(worst, problem, n)
        if rate.value <= alpha:
            return level
    return None
