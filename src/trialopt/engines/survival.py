"""Patient-level simulation of time-to-event trials, with event-driven looks and log-rank tests.

Times are whole ticks in 32-bit integers, so the event that triggers a look is never lost to rounding.
The two low bits of a time carry the event and arm flags through the sort. Blocks fit the cache.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..inference.statistic import UNKNOWN, Statistic
from ..model.base import GROUPS, Array
from ..model.payoff import Effects
from ..model.trial import Plan, whole_events
from .cohort import Analysis, Cell, Cohort, Look, Streams

NEVER = np.int32(2**31 - 1)
_TICKS = 2**28  # in the horizon; four units each
_BLOCK = 64_000  # patients at a time
_MEDIANS = 200  # follow-up ends after this many control medians


def horizon(cohort: Cohort) -> float:
    """The longest follow-up of one patient, in months."""
    medians = [cohort.plan.endpoint._control_of(name) for name, _ in cohort.sizes]
    return max(_MEDIANS * max(medians), float(cohort.month_of(1.0)))


def dropout_hazard(plan: Plan) -> float:
    return -math.log1p(-plan.trial.dropout) / 12


@dataclass(frozen=True)
class Patients:
    """A block of trials. Arrays are (trials, patients), and `columns` says where each cell is."""

    columns: dict[Cell, slice]
    tick: float  # months in one unit of time
    entry: Array  # time of entry + treated
    exit: Array  # − time in the trial + 2 × event + treated
    onset: Array  # calendar time of the event, or NEVER

    def take(self, trials: Array) -> Patients:
        return replace(self, entry=self.entry[trials], exit=self.exit[trials], onset=self.onset[trials])

    def select(self, values: Array, cells: Sequence[Cell]) -> Array:
        """A copy of these cells' columns."""
        return np.concatenate([values[:, self.columns[cell]] for cell in cells], axis=1)

    def when(self, onsets: Array, target: float) -> tuple[Array, Array]:
        """The time of the target event among sorted onsets, and whether it never came.

        Then the time is that of the last event or, without any, of the last entry.
        """
        wanted = whole_events(target)
        time = onsets[:, wanted - 1].copy() if 0 < wanted <= onsets.shape[1] else np.full(len(onsets), NEVER)
        short = time == NEVER
        if short.any():
            last = np.max(onsets[short], axis=1, where=onsets[short] < NEVER, initial=-1)
            time[short] = np.where(last < 0, self.entry[short].max(axis=1, initial=0) & ~3, last)
        return time, short & (wanted > 0)

    def follow_up(self, time: Array) -> Array:
        """Sort keys at a calendar time: longest follow-up first, and the censored first among ties."""
        keys = self.entry - time[:, None]
        return np.maximum(keys, self.exit, out=keys)

    def enrolled(self, time: Array) -> Array:
        """Patients of each cell who have entered, of shape (cells, trials)."""
        sizes = [[part.stop - part.start] for part in self.columns.values()]
        counts = np.repeat(np.array(sizes, float), len(time), axis=1)
        if time.min() < self.entry.max(initial=0):
            entered = (self.entry <= time[:, None] + 1).astype(np.float32)
            for index, part in enumerate(self.columns.values()):
                counts[index] = entered[:, part] @ np.ones(part.stop - part.start, np.float32)
        return counts


def blocks(cohort: Cohort, effects: Effects, n: int, streams: Streams) -> Iterator[Patients]:
    """Simulate `n` trials. Times are Weibull, S(t) = 2^−(t/median)^shape, and dropout is exponential."""
    endpoint, sizes = cohort.plan.endpoint, [int(size) for size in cohort.sizes.values()]
    ends = np.cumsum(sizes).tolist()
    columns = {
        cell: slice(end - size, end) for cell, size, end in zip(cohort.sizes, sizes, ends, strict=True)
    }
    treated = np.repeat([treated for _, treated in columns], sizes).astype(np.int32)
    per_month, hazard = _TICKS / horizon(cohort), dropout_hazard(cohort.plan)
    medians = np.broadcast_arrays(
        *(
            np.atleast_1d(endpoint._treatment_of(effects[name], name) if on else endpoint._control_of(name))
            for name, on in columns
        )
    )
    scales = np.minimum(np.array(medians).T * per_month / math.log(2) ** (1 / endpoint.shape), 1e30)
    scales = scales.astype(np.float32)
    sources = [streams(cohort.stage, *cell).bit_generator for cell in columns]
    step = max(1, _BLOCK // max(ends[-1], 1))
    for start in range(0, n, step):
        trials = min(step, n - start)
        uniform = np.empty((3, trials, ends[-1]), np.float32)
        for part, size, source in zip(columns.values(), sizes, sources, strict=True):
            words = (3 * size + 1) // 2  # whole words a trial, so a trial's draws do not depend on the block
            raw = source.random_raw((trials, words)).view(np.int32)[:, : 3 * size]
            uniform[:, :, part] = raw.reshape(trials, 3, size).transpose(1, 0, 2)
        # From signed integers, which convert faster, to (0, 1].
        np.abs(uniform, out=uniform)
        uniform += np.float32(0.5)
        uniform *= np.float32(2.0**-31)
        time = np.abs(np.log(uniform[1], out=uniform[1]), out=uniform[1])
        if endpoint.shape != 1:
            time **= np.float32(1 / endpoint.shape)
        time *= np.repeat(scales if len(scales) == 1 else scales[start : start + trials], sizes, axis=1)
        lost: Any = np.float32(_TICKS)
        if hazard:
            lost = np.log(uniform[2], out=uniform[2])
            lost *= np.float32(-per_month / hazard)
            lost[lost > _TICKS] = _TICKS
        censored = -(time >= lost).astype(np.int32)
        duration = np.minimum(time, lost, out=time).astype(np.int32) << 2
        entry = (cohort.month_of(uniform[0]) * np.float32(per_month)).astype(np.int32) << 2
        onset = np.minimum(entry, 2**30 - 8) + duration
        onset |= censored & NEVER
        entry = np.minimum(entry, 2**30 - 8) + treated
        yield Patients(columns, 1 / (4 * per_month), entry, (treated + 2) + 2 * censored - duration, onset)


@lru_cache(maxsize=64)
def _ranks(size: int) -> tuple[Array, Array]:
    return (1 / np.arange(1, size + 1)).astype(np.float32), np.ones(size, np.float32)


def logrank_sums(keys: Array) -> Array:
    """Events, treated events, their null expectation and variance, of shape (4, trials). Sorts `keys`."""
    inverse, ones = _ranks(keys.shape[1])
    keys.sort(axis=1)
    treated = keys & 1
    event = (keys & 2).astype(np.float32)  # twice the indicator
    share = np.cumsum(treated, axis=1, dtype=np.int32).astype(np.float32)
    share *= inverse
    observed = np.einsum("ij,ij->i", event, treated.astype(np.float32))
    events = event @ ones
    event *= share
    expected = event @ ones
    return np.array([events, observed, expected, expected - np.einsum("ij,ij->i", event, share)], float) / 2


def logrank(sums: Array, sign: int) -> Statistic:
    """The log-rank test and the log hazard ratio from (sums of) `logrank_sums`.

    The estimate is the ratio of observed to expected events, corrected for the drift of the risk set.
    It agrees with Cox's to first order. An arm without events counts as having half of one.
    """
    events, observed, expected, variance = sums
    known = variance > 1e-4
    variance, total = np.where(known, variance, 1.0), np.maximum(events, 1)
    share = np.clip(expected / total, 1e-6, 1 - 1e-6)
    treated, control = np.maximum(observed, 0.5), np.maximum(events - observed, 0.5)
    drift = total * share * (1 - share) / variance
    estimate = np.log(control * share / (treated * (1 - share))) * drift
    se = np.where(known, np.sqrt((1 / treated + 1 / control) * drift), UNKNOWN)
    return Statistic(
        sign * known * (expected - observed) / np.sqrt(variance), sign * known * estimate, se, events
    )


def analyze(
    cohort: Cohort, looks: Sequence[Look], effects: Effects, n: int, streams: Streams
) -> list[Analysis]:
    # What each look sorts: single groups, from which a stratified test follows, or everyone together.
    sorts = [
        dict.fromkeys(
            part
            for name in look.tests
            for part in (GROUPS if cohort.stratified and len(cohort.strata(name)) > 1 else (name,))
        )
        for look in looks
    ]
    cells = {
        name: [cell for pair in cohort.strata(name) for cell in pair] for names in sorts for name in names
    }
    records: list[list[tuple[Array, ...]]] = [[] for _ in looks]
    for block in blocks(cohort, effects, n, streams):
        onsets: dict[str, Array] = {}
        times: list[Array] = []
        for look, names, record in zip(looks, sorts, records, strict=True):
            if look.counted not in onsets:
                counted = [cell for cell in block.columns if look.counted in ("full", cell[0])]
                onsets[look.counted] = block.select(block.onset, counted)
                onsets[look.counted].sort(axis=1)
            time, short = block.when(onsets[look.counted], look.fraction * look.events)
            times.append(time if look.after is None else np.maximum(time, times[look.after]))
            keys = block.follow_up(times[-1])
            sums = np.array([logrank_sums(block.select(keys, cells[name])) for name in names])
            record.append((sums, times[-1] * block.tick, block.enrolled(times[-1]), short))
    analyses = []
    for look, names, record in zip(looks, sorts, records, strict=True):
        sums, months, counts, short = (np.concatenate(part, axis=-1) for part in zip(*record, strict=True))
        by_name = dict(zip(names, sums, strict=True))
        statistics = {name: _statistic(cohort, name, by_name) for name in look.tests}
        enrolled = {name: 0.0 * months for name, _ in cohort.sizes}
        for (name, _), count in zip(cohort.sizes, counts, strict=True):
            enrolled[name] += count
        analyses.append(Analysis(statistics, months, enrolled, short))
    return analyses


def _statistic(cohort: Cohort, name: str, sums: dict[str, Array]) -> Statistic:
    sign = cohort.plan.endpoint._sign
    if name in sums:
        return logrank(sums[name], sign)
    full = cohort.full({group: logrank(sums[group], sign) for group in GROUPS})
    return (
        full
        if cohort.oversampled
        else replace(full, z=logrank(sums["subgroup"] + sums["complement"], sign).z)
    )
