"""A design's familywise error at one null configuration, by the best route that it has."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Values
from ..evaluation import enumeration, integration, simulation
from ..evaluation.simulation import Purpose
from ..model.hypothesis import Effects
from ..model.payoff import Outcomes
from ..model.valuation import Valuation
from ..protocol.base import Protocol, State
from ..protocol.loop import conduct
from ..protocol.outcomes import at_the_end
from ..runtime.parallel import SERIAL, Runner
from ..search.problem import Problem
from ..sources.base import Source
from ..sources.by_family import expected_looks
from ..sources.patients import Patients
from ..sources.tilted import Tilted, can_tilt
from .nulls import Null

_STANDARD_ERRORS = 3  # by which a simulated rate must exceed α to be flagged
ROUNDOFF = 1e-6  # and an exact one
CONFIRMATION = 200_000  # simulated trials, at the worst configuration
_FEWEST = 20_000  # trials of a check
_TILTED_WORTH = 3  # plain trials, about the fewest that a tilted one is worth near the level
_LARGEST_TILTED = 0.05  # α, beyond which false rejections are common enough as they are
# Standard errors of what the remaining trials would add. A false alarm must be rarer than an early pass.
_CLEARLY_BELOW, _CLEARLY_ABOVE = 1.645, 3.0


class Rate(NamedTuple):
    value: float
    error: float
    method: str
    n_sims: int | None = None

    def exceeds(self, alpha: float) -> bool:
        if not self.n_sims:
            return self.value > alpha + self.error + ROUNDOFF
        # Tilted trials are more precise, but an excess must be as large to matter.
        least_error = math.sqrt(alpha * (1 - alpha) / max(CONFIRMATION, self.n_sims))
        return self.value > alpha + _STANDARD_ERRORS * max(self.error, least_error)


def false_rejection(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    *_, last = conduct(protocol, source)
    return {"fwer": _rejects_any(last.state, _true_nulls(protocol, effects))}


def _true_nulls(protocol: Protocol, effects: Effects) -> list[str]:
    hypotheses = protocol.setup.plan.hypotheses
    return [name for name in protocol.setup.names if hypotheses[name].is_true(effects)[0]]


def _rejects_any(state: State, names: Collection[str]) -> Values:
    return state.rejected[[name in names for name in state.names]].any(axis=0)


def integrated(null: Null, level: int) -> Rate:
    if level == integration.CONFIRM:
        (summary,) = integration.integrate(null.blueprint, Valuation((null.case,)), level).summaries
    else:
        (summary,) = integration.summaries(null.blueprint, [null.case], level)
    true = _true_nulls(null.blueprint.protocol, null.case.belief.at_points)
    # Quadrature serves designs of at most two hypotheses, so one of them is true or all are.
    value, error = summary.metric("power" if len(true) > 1 else f"reject.{true[0]}") if true else (0.0, 0.0)
    return Rate(value, error, "quadrature")


def counted(null: Null, n: int, seed: int, purpose: Purpose, runner: Runner = SERIAL) -> Rate:
    """By enumeration where that is possible, else from `n` simulated trials."""
    protocol, belief = null.blueprint.protocol, null.case.belief
    if enumeration.possible(protocol, [null.case]):
        listed = enumeration.source(protocol, null.case)
        wrong = false_rejection(protocol, listed, belief.at_points)["fwer"]
        return Rate(float((listed.weights * wrong).sum()), 0.0, "enumeration")
    return _rate(simulation.average(false_rejection, protocol, null.case, n, seed, purpose, runner), n)


def _rate(means: Mapping[str, float], n: int) -> Rate:
    """From the means of `false_rejection`, which is its own square, or of `weighted_rejection`."""
    value = means["fwer"]
    variance = max(means.get("square", value) - value**2, 0)
    return Rate(min(value, 1.0), math.sqrt(variance / (n - 1)), "simulation", n)


def screened(null: Null, n: int, seed: int, runner: Runner) -> Rate:
    """About as precisely as `counted` would have it, or more so."""
    if not (errors := errors_to_tilt(null)):
        return counted(null, n, seed, Purpose.SCREEN, runner)
    measure = partial(weighted_rejection, errors)
    n = math.ceil(n / _TILTED_WORTH)
    return _rate(
        simulation.average(measure, null.blueprint.protocol, null.case, n, seed, Purpose.SCREEN, runner), n
    )


def curtailed(null: Null, problem: Problem, most: int) -> Callable[[], Rate]:
    """Begin to simulate. The function goes on until it is clear what `most` plain trials would say."""
    alpha, protocol, seed = null.blueprint.plan.alpha, null.blueprint.protocol, problem.compute.seed
    errors = errors_to_tilt(null)
    measure = partial(weighted_rejection, errors) if errors else false_rejection
    running = simulation.running_averages(
        measure, [protocol], null.case, most, seed, Purpose.AUDIT, problem.runner, "Checking the level"
    )
    variance = alpha * (1 - alpha)  # of one trial
    flagged_from = alpha + _STANDARD_ERRORS * math.sqrt(variance / most)

    def finish() -> Rate:
        with closing(running):
            for n, (means,) in running:
                rate = _rate(means, n)
                worth: float = n  # the plain trials that would be as precise
                if errors and rate.error:
                    worth = max(rate.value * (1 - rate.value) / rate.error**2, 1)
                still_to_move = math.sqrt(variance * max(1 / worth - 1 / most, 0))
                passes = rate.value < flagged_from - _CLEARLY_BELOW * still_to_move
                fails = rate.value > flagged_from + _CLEARLY_ABOVE * still_to_move and rate.exceeds(alpha)
                if max(worth, n) >= _FEWEST and (passes or fails):
                    break
        return rate

    return finish


def errors_to_tilt(null: Null) -> dict[str, float]:
    """The standard error of each true null's final estimate. Empty if its trials cannot be tilted."""
    protocol, belief = null.blueprint.protocol, null.case.belief
    if not can_tilt(protocol.setup) or null.blueprint.plan.alpha > _LARGEST_TILTED:
        return {}
    truth = belief.truth(belief.points)
    *_, final = expected_looks(protocol.setup, [look.milestone for look in protocol.looks], truth)
    true = _true_nulls(protocol, truth.effects)
    return {name: float(np.ravel(final.pooled(name).se)[0]) for name in true}


def weighted_rejection(
    errors: dict[str, float], protocol: Protocol, source: Source, effects: Effects
) -> Outcomes:
    """The same as `false_rejection` on average, from trials that are tilted toward these true nulls."""
    assert isinstance(source, Patients)
    tilted = Tilted(source, errors)
    visits = list(conduct(protocol, tilted))
    wrong = _rejects_any(visits[-1].state, errors)
    weighted = at_the_end(visits, lambda look, ended: tilted.weights(look, ended & wrong))
    return {"fwer": weighted, "square": weighted**2}


def confirmed(null: Null, problem: Problem, n: int) -> Rate:
    if problem.route(null.blueprint) == "exact":
        return integrated(null, integration.CONFIRM)
    return counted(null, n, problem.compute.seed, Purpose.AUDIT, problem.runner)


def where(null: Null) -> dict[str, Any]:
    """The effect size of each unit; and the outcome under control, which for named hypotheses is by unit."""
    hypotheses, belief = null.blueprint.hypotheses, null.case.belief
    by_unit = {unit: belief.control_in(unit) for unit in hypotheses.units}
    control = by_unit if hypotheses.named else belief.family_of(hypotheses.units[0]).control
    return dict(zip(hypotheses.units, null.case.belief.points[0].tolist(), strict=True)) | {
        "control": control
    }


def plausible(null: Null, harm: float) -> bool:
    """Hazard ratios that cancel only on average are no null of the log-rank test. So harm is bounded."""
    plan, hypotheses = null.blueprint.plan, null.blueprint.hypotheses
    effects = (null.case.belief.points[0] - null.case.belief.nulls) * [
        plan.about(unit).by_events for unit in hypotheses.units
    ]
    return not (hypotheses.grouped and effects.max() > 0 and effects.min() < -math.log(harm))
