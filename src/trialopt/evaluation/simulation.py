"""Seeded simulation in chunks: memory stays flat, and the number of cores changes no digit."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from ..basics.base import Array, Values
from ..model.belief import Truth
from ..model.hypothesis import Effects
from ..model.payoff import DESIGN_COST, Outcomes
from ..model.plan import Plan
from ..model.valuation import Case, Valuation
from ..protocol.base import Protocol
from ..protocol.outcomes import outcomes
from ..runtime.parallel import SERIAL, Runner
from ..sources.base import Source
from ..sources.by_family import simulator
from ..sources.patients import batch_size
from ..sources.streams import Streams, code
from .evaluable import Evaluable
from .means import Evaluation, Summary, is_averaged, reached, reported

Measure = Callable[[Protocol, Source, Effects], Outcomes]
_CHUNK, _PATIENT_CHUNK = 20_000, 10_000  # trials in one task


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

    def truth(self) -> Truth:
        """Each simulated trial has its own true effects, drawn from the scenario."""
        return self.case.belief.truth(self.case.belief.draw(self.streams("effects"), self.n))

    def sources(self, protocol: Protocol, truth: Truth) -> Iterator[tuple[Source, Effects]]:
        """Patients take much memory, and so come in batches."""
        step = batch_size(protocol.setup) if protocol.setup.plan.by_patient else self.n
        for start in range(0, self.n, step):
            batch, n = truth.rows(slice(start, start + step)), min(step, self.n - start)
            yield simulator(protocol.setup, batch, n, self.streams.within(start)), batch.effects


def chunks(plan: Plan, case: Case, n_sims: int, seed: int, purpose: Purpose) -> list[Chunk]:
    size = _PATIENT_CHUNK if plan.by_patient else _CHUNK
    return [
        Chunk(case, min(size, n_sims - start), Streams(seed, (purpose, code(case.name), start // size)))
        for start in range(0, n_sims, size)
    ]


def _total(values: Values, n: int) -> float:
    if np.size(values) == 1:
        return float(np.sum(values)) * n
    return float(np.count_nonzero(values) if values.dtype == bool else values.sum())


@dataclass
class _Sums:
    """Over the trials of one design."""

    totals: Counter[str] = field(default_factory=Counter)
    squares: Counter[str] = field(default_factory=Counter)
    features: Counter[str] = field(default_factory=Counter)

    def record(self, batch: Outcomes, n: int) -> None:
        for key in filter(is_averaged, batch):
            total, indicator = _total(batch[key], n), np.result_type(batch[key]) == np.bool_
            self.totals.update({key: total})
            self.squares.update({key: total if indicator else _total(np.square(batch[key]), n)})

    def add(self, other: _Sums) -> None:
        self.totals.update(other.totals)
        self.squares.update(other.squares)
        self.features.update(other.features)

    def means(self, n: int) -> dict[str, float]:
        return {key: total / n for key, total in self.totals.items()}

    def errors(self, n: int) -> dict[str, float]:
        means, errors = self.means(n), {}
        for key in reported(means):
            count = max(n * reached(means, key), 2)
            square, mean = self.squares[key] / count, self.totals[key] / count
            errors[key] = (
                math.sqrt((square - mean**2) / (count - 1)) if square - mean**2 > 1e-12 * square else 0.0
            )
        return errors


def _simulated(designs: Sequence[Evaluable], chunk: Chunk, brief: bool) -> tuple[list[_Sums], Array]:
    """Each design's sums; and the products of their utilities, with the constant 1 as the last."""
    truth, payoff = chunk.truth(), chunk.case.payoff
    sums, values = [_Sums() for _ in designs], np.ones((len(designs) + 1, chunk.n))
    for design, design_sums, utilities in zip(designs, sums, values, strict=False):
        done = 0
        for source, effects in chunk.sources(design.protocol, truth):
            batch = outcomes(design.protocol, source, payoff.terms, brief)
            features = payoff.features(batch | {DESIGN_COST: design.fixed_cost}, effects)
            utilities[done : done + source.n] = payoff.value(features)
            design_sums.record(batch, source.n)
            design_sums.features.update({key: _total(value, source.n) for key, value in features.items()})
            done += source.n
    return sums, np.einsum("in,jn->ij", values, values)


def simulate(
    designs: Sequence[Evaluable],
    valuation: Valuation,
    n_sims: int,
    seed: int,
    runner: Runner = SERIAL,
    purpose: Purpose = Purpose.REPORT,
    brief: bool = False,
) -> tuple[list[Evaluation], Array]:
    """Evaluations on common random numbers, and the covariance matrix of their expected utilities."""
    work = [chunks(designs[0].plan, case, n_sims, seed, purpose) for case in valuation.cases]
    tasks = [partial(_simulated, designs, chunk, brief) for some in work for chunk in some]
    results = runner.map(tasks, "" if purpose == Purpose.SEARCH else "Simulating")
    evaluations = [Evaluation(valuation, [], n_sims) for _ in designs]
    covariance = np.zeros((len(designs), len(designs)))
    for case, some in zip(valuation.cases, work, strict=True):
        sums, products = next(results)
        for _ in some[1:]:
            more, more_products = next(results)
            products += more_products
            for design_sums, other in zip(sums, more, strict=True):
                design_sums.add(other)
        means = products[-1, :-1] / n_sims
        scatter = (products[:-1, :-1] / n_sims - np.outer(means, means)) / (n_sims - 1)
        covariance += case.weight**2 * scatter
        for index, (evaluation, design_sums) in enumerate(zip(evaluations, sums, strict=True)):
            features = {key: total / n_sims for key, total in design_sums.features.items()}
            error = math.sqrt(max(scatter[index, index], 0))
            metrics = reported(design_sums.means(n_sims))
            evaluation.summaries.append(
                Summary(metrics, features, float(means[index]), design_sums.errors(n_sims), error)
            )
    next(results, None)  # lets the workers finish
    return evaluations, covariance


def _measured(protocol: Protocol, chunk: Chunk, measure: Measure) -> _Sums:
    sums = _Sums()
    for source, effects in chunk.sources(protocol, chunk.truth()):
        sums.record(measure(protocol, source, effects), source.n)
    return sums


def average(
    measure: Measure,
    protocol: Protocol,
    case: Case,
    n: int,
    seed: int,
    purpose: Purpose,
    runner: Runner = SERIAL,
) -> dict[str, float]:
    """The means of anything that `measure` computes from simulated trials."""
    work, sums = chunks(protocol.setup.plan, case, n, seed, purpose), _Sums()
    for chunk_sums in runner.map(
        [partial(_measured, protocol, chunk, measure) for chunk in work], "Simulating"
    ):
        sums.add(chunk_sums)
    return sums.means(n)
