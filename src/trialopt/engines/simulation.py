"""Seeded simulation in chunks: memory stays flat, and the number of cores changes no digit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..evaluation.parallel import SERIAL, Runner
from ..model.base import Array, Values
from ..model.payoff import Effects, Outcomes, add_surplus
from ..model.trial import Plan
from ..model.valuation import Case, Valuation
from .cohort import Streams, code
from .evaluation import Evaluable, Evaluation, Summary, is_reported

Measure = Callable[[Outcomes, Effects], Outcomes]


class Purpose(IntEnum):
    """Each purpose has its own random numbers, so a winner is never judged on the sample that chose it."""

    REPORT = 0
    SEARCH = 1
    CALIBRATE = 2
    SCREEN = 3
    AUDIT = 4


class Chunk(NamedTuple):
    case: Case
    n: int
    streams: Streams

    def effects(self) -> Effects:
        """Each simulated trial has its own true effects, drawn from the scenario."""
        return self.case.belief.effects(self.case.belief.draw(self.streams("effects"), self.n))


def chunks(plan: Plan, case: Case, n_sims: int, seed: int, purpose: Purpose) -> list[Chunk]:
    size = 10_000 if plan.survival else 20_000
    return [
        Chunk(case, min(size, n_sims - start), Streams(seed, (purpose, code(case.name), start // size)))
        for start in range(0, n_sims, size)
    ]


def _total(values: Values, n: int) -> float:
    if np.size(values) == 1:
        return float(np.sum(values)) * n
    return float(np.count_nonzero(values) if values.dtype == bool else values.sum())


def _squares(values: Values, n: int) -> float:
    return _total(values if np.result_type(values) == np.bool_ else np.square(values), n)


@dataclass
class _Sums:
    """Sums over trials, for several designs that share their random numbers."""

    metrics: list[Counter[str]]
    squares: list[Counter[str]]
    features: list[Counter[str]]
    products: Array  # of the designs' utilities, with a last row and column for the constant 1

    def add(self, other: _Sums) -> None:
        for name in ("metrics", "squares", "features"):
            for mine, theirs in zip(getattr(self, name), getattr(other, name), strict=True):
                mine.update(theirs)
        self.products += other.products


def _sums(designs: Sequence[Evaluable], chunk: Chunk, measure: Measure | None) -> _Sums:
    effects, payoff, n = chunk.effects(), chunk.case.payoff, chunk.n
    sums, values = _Sums([], [], [], np.empty(0)), np.ones((len(designs) + 1, n))
    for index, design in enumerate(designs):
        outcomes = add_surplus(
            design._conclude(design._sample(effects, n, chunk.streams, False)), payoff.floor
        )
        features = payoff.features(outcomes, effects)
        values[index] = payoff.value(features)
        metrics = measure(outcomes, effects) if measure else outcomes
        metrics = {key: value for key, value in metrics.items() if is_reported(key)}
        sums.metrics.append(Counter({key: _total(value, n) for key, value in metrics.items()}))
        sums.squares.append(Counter({key: _squares(value, n) for key, value in metrics.items()}))
        sums.features.append(Counter({key: _total(value, n) for key, value in features.items()}))
    sums.products = np.einsum("in,jn->ij", values, values)
    return sums


def simulate(
    designs: Sequence[Evaluable],
    valuation: Valuation,
    n_sims: int,
    seed: int,
    runner: Runner = SERIAL,
    purpose: Purpose = Purpose.REPORT,
    measure: Measure | None = None,
) -> tuple[list[Evaluation], Array]:
    """Evaluations on common random numbers, and the covariance matrix of their expected utilities.

    `measure` replaces the outcomes that are averaged by others computed from them.
    """
    work = [chunks(designs[0]._plan, case, n_sims, seed, purpose) for case in valuation.cases]
    tasks = [partial(_sums, designs, chunk, measure) for some in work for chunk in some]
    results = runner.map(tasks, "Simulating")
    evaluations = [Evaluation(valuation, [], n_sims) for _ in designs]
    covariance = np.zeros((len(designs), len(designs)))
    for case, some in zip(valuation.cases, work, strict=True):
        sums = next(results)
        for _ in some[1:]:
            sums.add(next(results))
        means = sums.products[-1, :-1] / n_sims
        scatter = (sums.products[:-1, :-1] / n_sims - np.outer(means, means)) / (n_sims - 1)
        covariance += case.weight**2 * scatter
        for index, evaluation in enumerate(evaluations):
            metrics = {key: total / n_sims for key, total in sums.metrics[index].items()}
            errors = {k: _error(sums.squares[index][k] / n_sims, mean, n_sims) for k, mean in metrics.items()}
            features = {key: total / n_sims for key, total in sums.features[index].items()}
            error = math.sqrt(max(scatter[index, index], 0))
            evaluation.summaries.append(Summary(metrics, features, float(means[index]), errors, error))
    next(results, None)  # lets the workers finish
    return evaluations, covariance


def _error(mean_square: float, mean: float, n: int) -> float:
    variance = mean_square - mean**2
    return math.sqrt(variance / (n - 1)) if variance > 1e-12 * mean_square else 0.0


class Kept(NamedTuple):
    """A chunk's statistics, kept so that other thresholds can be tried on them."""

    n: int
    effects: Effects
    sample: Any


def keep(design: Evaluable, chunk: Chunk) -> Kept:
    effects = chunk.effects()
    return Kept(chunk.n, effects, design._sample(effects, chunk.n, chunk.streams, True))


def replay(design: Evaluable, case: Case, kept: Sequence[Kept], metrics: Sequence[str] | None) -> Summary:
    """The utility, and these metrics (or all), of a design on kept statistics."""
    totals: Counter[str] = Counter()
    features: Counter[str] = Counter()
    for n, effects, sample in kept:
        outcomes = add_surplus(design._conclude(sample), case.payoff.floor)
        wanted = [key for key in outcomes if (is_reported(key) if metrics is None else key in metrics)]
        totals.update({key: _total(outcomes[key], n) for key in wanted})
        features.update({key: _total(x, n) for key, x in case.payoff.features(outcomes, effects).items()})
    n = sum(chunk.n for chunk in kept)
    means = {key: total / n for key, total in features.items()}
    return Summary({key: total / n for key, total in totals.items()}, means, case.payoff.value(means))
