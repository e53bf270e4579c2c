"""A design's familywise error at one null configuration, by the best route that it has."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

from ..evaluation import enumeration, integration, simulation
from ..evaluation.simulation import Purpose
from ..model.hypothesis import Effects
from ..model.payoff import Outcomes
from ..model.valuation import Valuation
from ..protocol.base import Protocol
from ..protocol.loop import conduct
from ..runtime.parallel import SERIAL, Runner
from ..search.problem import Problem
from ..sources.base import Source
from .nulls import Null

_STANDARD_ERRORS = 3  # by which a simulated rate must exceed α to be flagged
ROUNDOFF = 1e-6  # and an exact one
CONFIRMATION = 200_000  # simulated trials, at the worst configuration
_FEWEST = 20_000  # trials of a check
# Standard errors of what the remaining trials would add. A false alarm must be rarer than an early pass.
_CLEARLY_BELOW, _CLEARLY_ABOVE = 1.645, 3.0


class Rate(NamedTuple):
    value: float
    error: float
    method: str
    n_sims: int | None = None

    def exceeds(self, alpha: float) -> bool:
        return self.value > alpha + (_STANDARD_ERRORS * self.error if self.n_sims else self.error + ROUNDOFF)


def false_rejection(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    *_, last = conduct(protocol, source)
    hypotheses = protocol.setup.plan.hypotheses
    true = [hypotheses[name].is_true(effects)[0] for name in protocol.setup.names]
    return {"fwer": last.state.rejected[true].any(axis=0)}


def integrated(null: Null, level: int) -> Rate:
    if level == integration.CONFIRM:
        (summary,) = integration.integrate(null.blueprint, Valuation((null.case,)), level).summaries
    else:
        (summary,) = integration.summaries(null.blueprint, [null.case], level)
    setup, effects = null.blueprint.protocol.setup, null.case.belief.effects(null.case.belief.points)
    true = [name for name in setup.names if setup.plan.hypotheses[name].is_true(effects)[0]]
    # Quadrature serves designs of at most two hypotheses, so one of them is true or all are.
    value, error = summary.metric("power" if len(true) > 1 else f"reject.{true[0]}") if true else (0.0, 0.0)
    return Rate(value, error, "quadrature")


def counted(null: Null, n: int, seed: int, purpose: Purpose, runner: Runner = SERIAL) -> Rate:
    """By enumeration where that is possible, else from `n` simulated trials."""
    protocol, belief = null.blueprint.protocol, null.case.belief
    if enumeration.possible(protocol, [null.case]):
        listed = enumeration.source(protocol, null.case)
        wrong = false_rejection(protocol, listed, belief.effects(belief.points))["fwer"]
        return Rate(float((listed.weights * wrong).sum()), 0.0, "enumeration")
    rate = simulation.average(false_rejection, protocol, null.case, n, seed, purpose, runner)["fwer"]
    return _simulated(rate, n)


def _simulated(rate: float, n: int) -> Rate:
    return Rate(rate, math.sqrt(rate * (1 - rate) / (n - 1)), "simulation", n)


def curtailed(null: Null, problem: Problem, most: int) -> Callable[[], Rate]:
    """Begin to simulate. The function goes on until it is clear what `most` trials would say of the level."""
    alpha, protocol, seed = null.blueprint.plan.alpha, null.blueprint.protocol, problem.compute.seed
    running = simulation.running_average(
        false_rejection, protocol, null.case, most, seed, Purpose.AUDIT, problem.runner, "Checking the level"
    )
    variance = alpha * (1 - alpha)  # of one trial
    flagged_from = alpha + _STANDARD_ERRORS * math.sqrt(variance / most)

    def finish() -> Rate:
        with closing(running):
            for n, means in running:
                rate, still_to_move = _simulated(means["fwer"], n), math.sqrt(variance * (1 / n - 1 / most))
                passes = rate.value < flagged_from - _CLEARLY_BELOW * still_to_move
                fails = rate.value > flagged_from + _CLEARLY_ABOVE * still_to_move and rate.exceeds(alpha)
                if n >= _FEWEST and (passes or fails):
                    break
        return rate

    return finish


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
