"""The largest familywise error over the null configurations, with any non-binding futility rule ignored."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..evaluation import enumeration, integration, law, simulation
from ..evaluation.blueprint import Blueprint
from ..evaluation.parallel import SERIAL, Runner
from ..evaluation.simulation import Purpose
from ..model.payoff import NIL, Effects, Outcomes
from ..model.valuation import Valuation
from ..protocol.base import Protocol
from ..protocol.loop import conduct
from ..sources.base import Source
from .estimation import estimation
from .nulls import COARSE_DRIFTS, FINE_DRIFTS, Null, configurations, nuisances
from .problem import Problem
from .scoring import has_law

_ROUNDS = ((8_000, 8), (40_000, 1))  # simulations for each configuration, and how many go on
_CONFIRMATION = 200_000
_STANDARD_ERRORS = 3  # by which a simulated rate must exceed α to be flagged
_ROUNDOFF = 1e-6  # and an exact one
_LAW_POINTS, _FIRST_LOOK, _SUSPECTS = 2**14, 20_000, 2  # of the quick check that `optimize` makes
_CHECKED_HARM, _AUDITED_HARM = 2, 3  # the largest hazard ratio beside a benefit in another group
_MOST_PATIENTS = 2e8  # that the quick check simulates at once


class Rate(NamedTuple):
    value: float
    error: float
    method: str
    n_sims: int | None = None

    def exceeds(self, alpha: float) -> bool:
        return self.value > alpha + (_STANDARD_ERRORS * self.error if self.n_sims else self.error + _ROUNDOFF)


def _false_rejection(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    *_, last = conduct(protocol, source)
    true = [effects[name][0] <= NIL for name in protocol.setup.names]
    return {"fwer": last.state.rejected[true].any(axis=0)}


def _integrated(null: Null, level: int) -> Rate:
    if level == integration.CONFIRM:
        (summary,) = integration.integrate(null.blueprint, Valuation((null.case,)), level).summaries
    else:
        (summary,) = integration.summaries(null.blueprint, [null.case], level)
    effects = null.case.belief.effects(null.case.belief.points)
    true = [name for name in null.blueprint.protocol.setup.names if effects[name][0] <= NIL]
    # Quadrature serves designs of at most two hypotheses, so one of them is true or all are.
    value, error = summary.metric("power" if len(true) > 1 else f"reject.{true[0]}") if true else (0.0, 0.0)
    return Rate(value, error, "quadrature")


def _counted(null: Null, n: int, seed: int, purpose: Purpose, runner: Runner = SERIAL) -> Rate:
    """By enumeration where that is possible, else from `n` simulated trials."""
    protocol, belief = null.blueprint.protocol, null.case.belief
    if enumeration.possible(protocol, [null.case]):
        listed = enumeration.source(protocol, null.case)
        wrong = _false_rejection(protocol, listed, belief.effects(belief.points))["fwer"]
        return Rate(float((listed.weights * wrong).sum()), 0.0, "enumeration")
    rate = simulation.average(_false_rejection, protocol, null.case, n, seed, purpose, runner)["fwer"]
    return Rate(rate, math.sqrt(rate * (1 - rate) / (n - 1)), "simulation", n)


def _confirmed(null: Null, problem: Problem, n: int) -> Rate:
    if problem.route(null.blueprint) == "exact":
        return _integrated(null, integration.CONFIRM)
    return _counted(null, n, problem.compute.seed, Purpose.AUDIT, problem.runner)


def _worst(nulls: list[Null], problem: Problem) -> Null:
    if problem.route(nulls[0].blueprint) == "exact":
        tasks = [partial(_integrated, null, integration.STANDARD) for null in nulls]
        rates = [rate.value for rate in problem.runner.map(tasks, "Auditing")]
        # The mildest configuration that is as bad as the worst.
        return next(
            null for null, rate in zip(nulls, rates, strict=True) if rate >= max(rates) - _ROUNDOFF / 2
        )
    exact: list[tuple[float, Null]] = []
    for number, (n, going_on) in enumerate(_ROUNDS):
        tasks = [partial(_counted, null, n, problem.compute.seed + number, Purpose.SCREEN) for null in nulls]
        ranked = sorted(
            zip(problem.runner.map(tasks, "Auditing"), nulls, strict=True), key=lambda own: -own[0].value
        )
        exact += [(rate.value, null) for rate, null in ranked if not rate.n_sims]
        nulls = [null for rate, null in ranked if rate.n_sims][:going_on]
    # A simulated rate that won by luck must not hide a larger one that is known exactly.
    n = max(problem.compute.n_sims, _CONFIRMATION)
    simulated = [
        (_counted(null, n, problem.compute.seed, Purpose.CALIBRATE).value, null) for null in nulls if exact
    ]
    return max(exact + simulated, key=lambda pair: pair[0])[1] if exact else nulls[0]


def _where(null: Null) -> dict[str, Any]:
    belief = null.case.belief
    return dict(zip(belief.hypotheses.units, belief.points[0].tolist(), strict=True)) | {
        "control": belief.endpoint.control
    }


def audit(blueprint: Blueprint[Any], problem: Problem) -> dict[str, Any]:
    """The audit's keys for a design's part of a result."""
    waived, alpha = blueprint.waived(), blueprint.plan.alpha
    exact, n = problem.route(blueprint) == "exact", max(problem.compute.n_sims, _CONFIRMATION)
    (own, *_) = configurations(waived, [blueprint.plan.endpoint], ())
    cheap = len(blueprint.hypotheses.cells) == 2 and enumeration.possible(waived.protocol, [own.case])
    endpoints = nuisances(blueprint.plan.endpoint, fine=cheap)
    every = configurations(waived, endpoints, FINE_DRIFTS if exact else COARSE_DRIFTS)
    nulls = [null for null in every if _plausible(null, _AUDITED_HARM)]
    worst = _worst(nulls, problem)
    rate = _confirmed(worst, problem, n)
    found = {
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
        "max_fwer_at": _where(worst),
        "audit": found,
    }


def _restoring(worst: Null, rate: Rate, nulls: list[Null], problem: Problem, n: int) -> float | None:
    """The nominal level at which the largest error is α; None if the bounds do not follow one."""
    alpha = level = worst.blueprint.plan.alpha
    for _ in range(25):
        # The error is nearly proportional to the level. Three digits, rounded down, are for a protocol.
        level = min(level * alpha / rate.value, 0.995 * level)
        digit = 10 ** (math.floor(math.log10(level)) - 2)
        level = float(f"{math.floor(level / digit) * digit:.3g}")
        if level < alpha / 1000:
            break
        lowered = [null._replace(blueprint=null.blueprint.replaced(alpha=level)) for null in nulls]
        worst = worst._replace(blueprint=worst.blueprint.replaced(alpha=level))
        rate = _confirmed(worst, problem, n)
        if rate.value <= alpha and not rate.n_sims:  # another configuration may now be the worst
            worst = _worst(lowered, problem)
            rate = _confirmed(worst, problem, n)
        if rate.value <= alpha:
            return level
    return None


def _on_the_law(null: Null, seed: int) -> float:
    protocol, belief = null.blueprint.protocol, null.case.belief
    source, (points,) = law.trials(protocol, [null.case], _LAW_POINTS, seed)
    return float(np.mean(_false_rejection(protocol, source, belief.effects(points))["fwer"]))


def level_check(blueprint: Blueprint[Any], problem: Problem, confirm: bool = True) -> dict[str, Any]:
    """The error rate where the law says that it is largest. With `confirm`, a suspect gets a large sample."""
    waived, plan, seed = blueprint.waived(), blueprint.plan, problem.compute.seed
    every = configurations(waived, [plan.endpoint], COARSE_DRIFTS)
    nulls = [null for null in every if _plausible(null, _CHECKED_HARM)]
    if problem.route(blueprint) == "exact":
        worst = max(nulls, key=lambda null: _integrated(null, integration.SEARCH).value)
        return _checked(_integrated(worst, integration.STANDARD), worst)
    if len(nulls) > 1 and has_law(waived):
        nulls.sort(key=lambda null: -_on_the_law(null, seed))
    nulls = nulls[:_SUSPECTS]
    most = int(_MOST_PATIENTS / waived.protocol.setup.sizes.sum()) if plan.survival else _CONFIRMATION
    quiet = replace(problem, runner=replace(problem.runner, progress=None))
    rates = [_counted(null, min(_FIRST_LOOK, most), seed, Purpose.SCREEN, quiet.runner) for null in nulls]
    rate, worst = max(zip(rates, nulls, strict=True), key=lambda pair: pair[0].value)
    if confirm and rate.n_sims and rate.value > plan.alpha - rate.error / 2:
        rate = _confirmed(worst, problem, min(_CONFIRMATION, most))
    return _checked(rate, worst)


def _plausible(null: Null, harm: float) -> bool:
    """Hazard ratios that cancel only on average are no null of the log-rank test. So harm is bounded."""
    effects = null.case.belief.points[0]
    opposed = null.blueprint.plan.survival and null.blueprint.hypotheses.grouped and effects.max() > 0
    return not (opposed and effects.min() < -math.log(harm))


def _checked(rate: Rate, null: Null) -> dict[str, Any]:
    exceeds = rate.exceeds(null.blueprint.plan.alpha)
    return {"fwer": rate.value, "error": rate.error, "at": _where(null), "exceeds_alpha": exceeds}
