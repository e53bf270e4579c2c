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


class Batch(NamedTuple):
    """Some of a chunk's trials, for one of several designs."""

    design: int
    trials: slice
    source: Source
    effects: Effects


class Chunk(NamedTuple):
    case: Case
    n: int
    streams: Streams

    def truth(self) -> Truth:
        """Each simulated trial has its own true effects, drawn from the scenario."""
        return self.case.belief.truth(self.case.belief.draw(self.streams("effects"), self.n))

    def batches(self, protocols: Sequence[Protocol]) -> Iterator[Batch]:
        """Patients take much memory, and so come in batches. Designs of one size share each batch in turn."""
        truth = self.truth()
        by_size = sorted(enumerate(protocols), key=lambda pair: pair[1].setup.sizes.tolist())
        for size in set(map(self._batch_size, protocols)):
            together = [pair for pair in by_size if self._batch_size(pair[1]) == size]
            for start in range(0, self.n, size):
                trials = slice(start, min(start + size, self.n))
                truths = truth.rows(trials)
                streams = self.streams.within(start)
                for index, protocol in together:
                    source = simulator(protocol.setup, truths, trials.stop - start, streams)
                    yield Batch(index, trials, source, truths.effects)

    def _batch_size(self, protocol: Protocol) -> int:
        return batch_size(protocol.setup) if protocol.setup.plan.by_patient else self.n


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
            total = _total(batch[key], n)
            indicator = np.result_type(batch[key]) == np.bool_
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
            square = self.squares[key] / count
            mean = self.totals[key] / count
            errors[key] = (
                math.sqrt((square - mean**2) / (count - 1)) if square - mean**2 > 1e-12 * square else 0.0
            )
        return errors


class Sample(NamedTuple):
    """One design in one chunk of trials."""

    sums: _Sums
    utilities: Array


def _simulated(designs: Sequence[Evaluable], chunk: Chunk, brief: bool) -> list[Sample]:
    payoff = chunk.case.payoff
    samples = [Sample(_Sums(), np.empty(chunk.n)) for _ in designs]
    for index, trials, source, effects in chunk.batches([design.protocol for design in designs]):
        design, (sums, utilities) = designs[index], samples[index]
        results = outcomes(design.protocol, source, payoff.terms, brief)
        features = payoff.features(results | {DESIGN_COST: design.fixed_cost}, effects, brief=brief)
        utilities[trials] = payoff.value(features)
        sums.record(results, source.n)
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
    known = known or [[] for _ in designs]
    work = all_chunks(designs[0].plan, valuation, n_sims, seed, purpose)
    tasks = tasks_for(designs, work, brief, known)
    chunks_a_case = len(work) // len(valuation.cases)
    results = _with_known(runner.map(tasks, "" if purpose == Purpose.SEARCH else "Simulating"), known)
    evaluations = [Evaluation(valuation, [], n_sims) for _ in designs]
    covariance = np.zeros((len(designs), len(designs)))
    for case in valuation.cases:
        # The products of the designs' utilities, with the constant 1 as the last.
        sums = [_Sums() for _ in designs]
        products = np.zeros((len(designs) + 1,) * 2)
        for samples in itertools.islice(results, chunks_a_case):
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


def _measured(protocols: Sequence[Protocol], chunk: Chunk, measure: Measure) -> list[_Sums]:
    sums = [_Sums() for _ in protocols]
    for index, _, source, effects in chunk.batches(protocols):
        sums[index].record(measure(protocols[index], source, effects), source.n)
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
    *_, (_, (means,)) = running_averages(measure, [protocol], case, n, seed, purpose, runner, "Simulating")
    return means


def running_averages(
    measure: Measure,
    protocols: Sequence[Protocol],
    case: Case,
    n: int,
    seed: int,
    purpose: Purpose,
    runner: Runner,
    what: str,
) -> Generator[tuple[int, list[dict[str, float]]]]:
    """After each chunk, the trials so far and each design's means. Workers begin on them at once."""
    work = chunks(protocols[0].setup.plan, case, n, seed, purpose)
    begun = runner.begin([partial(_measured, protocols, chunk, measure) for chunk in work])

    def accumulated() -> Generator[tuple[int, list[dict[str, float]]]]:
        sums, done = [_Sums() for _ in protocols], 0
        with closing(begun):
            for chunk_sums, chunk in zip(begun.results(what), work, strict=True):
                for so_far, added in zip(sums, chunk_sums, strict=True):
                    so_far.add(added)
                done += chunk.n
                yield done, [so_far.means(done) for so_far in sums]

    return accumulated()
