"""Seeded simulation in chunks: memory stays flat, and the number of cores changes no digit."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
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
from ..sources.by_family import batch_size, simulator
from ..sources.streams import Streams, code
from .evaluable import Evaluable
from .means import Evaluation, Summary, is_averaged, reached, reported

Measure = Callable[[Protocol, Source, Effects], Outcomes]
_CHUNK, _PATIENT_CHUNK = 20_000, 5000  # trials in one task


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

    def batches(self, size: int, truth: Truth) -> Iterator[tuple[slice, Truth, Streams]]:
        """Patients take much memory, and so come in batches."""
        for start in range(0, self.n, size):
            trials = slice(start, min(start + size, self.n))
            yield trials, truth.rows(trials), self.streams.within(start)

    def batch_size(self, protocol: Protocol) -> int:
        return batch_size(protocol.setup) if protocol.setup.plan.by_patient else self.n

    def sources(self, protocol: Protocol, truth: Truth) -> Iterator[tuple[Source, Effects]]:
        for trials, batch, streams in self.batches(self.batch_size(protocol), truth):
            yield simulator(protocol.setup, batch, trials.stop - trials.start, streams), batch.effects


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


class Sample(NamedTuple):
    """One design in one chunk of trials."""

    sums: _Sums
    utilities: Array


def _simulated(designs: Sequence[Evaluable], chunk: Chunk, brief: bool) -> list[Sample]:
    truth, payoff = chunk.truth(), chunk.case.payoff
    samples = [Sample(_Sums(), np.empty(chunk.n)) for _ in designs]
    # Designs of one size follow each other through each batch, so that they share its patients.
    by_size = sorted(
        zip(designs, samples, strict=True), key=lambda pair: pair[0].protocol.setup.sizes.tolist()
    )
    for size in {chunk.batch_size(design.protocol) for design in designs}:
        together = [pair for pair in by_size if chunk.batch_size(pair[0].protocol) == size]
        for trials, truths, streams in chunk.batches(size, truth):
            for design, (sums, utilities) in together:
                source = simulator(design.protocol.setup, truths, trials.stop - trials.start, streams)
                batch = outcomes(design.protocol, source, payoff.terms, brief)
                features = payoff.features(batch | {DESIGN_COST: design.fixed_cost}, truths.effects)
                utilities[trials] = payoff.value(features)
                sums.record(batch, source.n)
                sums.features.update({key: _total(value, source.n) for key, value in features.items()})
    return samples


def tasks_for(
    designs: Sequence[Evaluable], work: Iterable[Chunk], brief: bool, known: Sequence[Sequence[Sample]]
) -> list[Callable[[], list[Sample]]]:
    """One for each chunk, with the designs whose `known` samples do not reach that far."""
    return [
        partial(
            _simulated,
            [d for d, samples in zip(designs, known, strict=True) if len(samples) <= number],
            chunk,
            brief,
        )
        for number, chunk in enumerate(work)
    ]


def _with_known(results: Iterator[list[Sample]], known: Sequence[Sequence[Sample]]) -> Iterator[list[Sample]]:
    """Each chunk's samples of all designs, from the results of `tasks_for`."""
    for number, fresh in enumerate(map(iter, results)):
        yield [samples[number] if number < len(samples) else next(fresh) for samples in known]


def all_chunks(plan: Plan, valuation: Valuation, n_sims: int, seed: int, purpose: Purpose) -> list[Chunk]:
    return [chunk for case in valuation.cases for chunk in chunks(plan, case, n_sims, seed, purpose)]


def simulate(
    designs: Sequence[Evaluable],
    valuation: Valuation,
    n_sims: int,
    seed: int,
    runner: Runner = SERIAL,
    purpose: Purpose = Purpose.REPORT,
    brief: bool = False,
    known: Sequence[Sequence[Sample]] = (),
) -> tuple[list[Evaluation], Array]:
    """Evaluations on common random numbers, and the covariance matrix of their expected utilities.

    `known` may have, for each design, the samples of its first chunks.
    """
    known, work = (
        known or [[] for _ in designs],
        all_chunks(designs[0].plan, valuation, n_sims, seed, purpose),
    )
    tasks, count = tasks_for(designs, work, brief, known), len(work) // len(valuation.cases)
    results = _with_known(runner.map(tasks, "" if purpose == Purpose.SEARCH else "Simulating"), known)
    evaluations = [Evaluation(valuation, [], n_sims) for _ in designs]
    covariance = np.zeros((len(designs), len(designs)))
    for case in valuation.cases:
        # The products of the designs' utilities, with the constant 1 as the last.
        sums, products = [_Sums() for _ in designs], np.zeros((len(designs) + 1,) * 2)
        for samples in itertools.islice(results, count):
            values = np.array([*(sample.utilities for sample in samples), np.ones(len(samples[0].utilities))])
            products += np.einsum("in,jn->ij", values, values)
            for design_sums, sample in zip(sums, samples, strict=True):
                design_sums.add(sample.sums)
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
    *_, (_, means) = running_average(measure, protocol, case, n, seed, purpose, runner, "Simulating")
    return means


def running_average(
    measure: Measure,
    protocol: Protocol,
    case: Case,
    n: int,
    seed: int,
    purpose: Purpose,
    runner: Runner,
    what: str,
) -> Generator[tuple[int, dict[str, float]]]:
    """The trials so far and their means, after each chunk. Workers begin before the first is asked for."""
    work = chunks(protocol.setup.plan, case, n, seed, purpose)
    begun = runner.begin([partial(_measured, protocol, chunk, measure) for chunk in work])

    def accumulated() -> Generator[tuple[int, dict[str, float]]]:
        sums, done = _Sums(), 0
        with closing(begun):
            for chunk_sums, chunk in zip(begun.results(what), work, strict=True):
                sums.add(chunk_sums)
                done += chunk.n
                yield done, sums.means(done)

    return accumulated()
