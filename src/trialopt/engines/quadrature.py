"""Deterministic evaluation of a design, with an estimate of the integration error."""

from __future__ import annotations

import numpy as np

from ..model.base import Values
from ..model.valuation import Case, Valuation
from .evaluation import Evaluable, Evaluation, Summary, is_reported
from .interpolation import expansion

SEARCH, STANDARD, CONFIRM, FINEST = 0, 1, 3, 5
_TOLERANCE = 2e-5  # a larger change from the level before asks for the next level
_ROUNDOFF = 1e-7  # of the single-precision part of the bivariate normal, which no level changes


def summarize(design: Evaluable, case: Case, level: int) -> Summary:
    """One scenario at one accuracy level, without errors."""
    belief = case.belief
    grid = expansion(belief, design._drift(belief.names), level)
    outcomes = grid.spread(design._integrate(belief.effects(grid.nodes), level, case.payoff.floor))

    def mean(values: Values) -> float:
        return float((grid.weights * values).sum())

    features = {k: mean(v) for k, v in case.payoff.features(outcomes, belief.effects(grid.atoms)).items()}
    metrics = {key: mean(value) for key, value in outcomes.items() if is_reported(key)}
    metrics = {k: v if k.startswith("expected_") else min(max(v, 0.0), 1.0) for k, v in metrics.items()}
    return Summary(metrics, features, case.payoff.value(features))


def integrate(design: Evaluable, valuation: Valuation, level: int = STANDARD) -> Evaluation:
    """Every scenario at `level` or finer. The error is the change from the level before."""
    return Evaluation(valuation, [_converged(design, case, level) for case in valuation.cases])


def _converged(design: Evaluable, case: Case, level: int) -> Summary:
    level, last = (level, FINEST) if case.belief.is_point else (2, 2)
    fine = summarize(design, case, level - 1)
    while True:
        coarse, fine = fine, summarize(design, case, level)
        changes = {key: abs(value - coarse.metrics[key]) for key, value in fine.metrics.items()}
        # One probability can agree by chance; all of them at once hardly can.
        worst = max(change for key, change in changes.items() if not key.startswith("expected_"))
        if worst <= _TOLERANCE or level >= last:
            break
        level += 1
    worst += _ROUNDOFF
    fine.errors = {key: change if key.startswith("expected_") else worst for key, change in changes.items()}
    prices = case.payoff.prices()
    stake = np.abs([prices[key] for key in fine.features if key.startswith(("gain", "narrow"))]).max(
        initial=0
    )
    moved = sum(abs(prices[key] * (value - coarse.features[key])) for key, value in fine.features.items())
    fine.error = float(max(moved, stake * worst))
    return fine


def beats_simulation(evaluation: Evaluation, n_sims: int) -> bool:
    """Not so where a prior is very wide for the trial's precision, and needs more nodes than are allowed."""
    return max(summary.errors["power"] for summary in evaluation.summaries) < 1 / n_sims**0.5
