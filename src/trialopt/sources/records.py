"""Simulated patients, and the counts, log-rank sums and samples of their records at a calendar time.

This is the hot loop. Times are those of `ticks`. Work goes in blocks that fit the processor's cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from ..basics.base import Array
from ..inference.statistic import Sample
from .ticks import EVENT_FLAG, NEVER, TICK, TICKS, UNFILLED, with_flag, without_flags

STAY = ""  # among the results, where some endpoint goes by exposure
_BLOCK = 320_000  # patients at a time


def exits(time: Array, lost: Any, treated: bool) -> Array:
    """−time in the trial + 2 × event + treated, from the ticks until the event and until the loss."""
    flags = (time < lost).view(np.int8) * np.int8(EVENT_FLAG) + np.int8(treated)
    stay = np.minimum(time, lost).astype(np.int32)
    stay *= -TICK
    stay += flags
    return stay


Draw: TypeAlias = Callable[[int, range], tuple[Array, Mapping[str, Array]]]
"""The entries and the results of these patients of a cell, each of shape (patients, trials)."""


@dataclass(frozen=True, eq=False)
class Records:
    """Arrays are (trials, patients), and `parts` says where each cell is."""

    parts: tuple[slice, ...]
    entry: Array  # time of entry + treated; near NEVER for a place that is not filled
    results: Mapping[
        str, Array
    ]  # by endpoint: its `exits`; or its value, NaN if missing; and under STAY, the ticks until dropout
    _known: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def drawn(cls, widths: Sequence[int], n: int, kinds: Mapping[str, type], draw: Draw) -> Records:
        """`kinds` has the type of number of each endpoint's results."""
        ends = np.cumsum(widths).tolist()
        parts = tuple(slice(end - width, end) for end, width in zip(ends, widths, strict=True))
        entry = np.empty((n, ends[-1]), np.int32)
        results: dict[str, Array] = {
            endpoint: np.empty(entry.shape, kind) for endpoint, kind in kinds.items()
        }
        step = max(_BLOCK // 2 // n, 16)
        for cell, part in enumerate(parts):
            for start in range(part.start, part.stop, step):
                stop = min(start + step, part.stop)
                entries, drawn = draw(cell, range(start - part.start, stop - part.start))
                entry[:, start:stop] = entries.T
                for endpoint, values in drawn.items():
                    results[endpoint][:, start:stop] = values.T
        return cls(parts, entry, results)

    @property
    def widths(self) -> list[int]:
        return [part.stop - part.start for part in self.parts]

    def _blocks(self, trials: Array) -> Iterator[tuple[slice, Any]]:
        """Where each block is among these trials, and its rows."""
        step = max(_BLOCK // max(self.entry.shape[1], 1), 1)
        for start in range(0, len(trials), step):
            here = slice(start, start + step)
            yield here, here if len(trials) == len(self.entry) else trials[here]

    def _select(self, values: Array, rows: Any, cells: Sequence[int]) -> Array:
        if list(cells) == list(range(cells[0], cells[-1] + 1)):
            return values[rows, self.parts[cells[0]].start : self.parts[cells[-1]].stop]
        return np.concatenate([values[rows, self.parts[cell]] for cell in cells], axis=1)

    def onset(self, endpoint: str | None) -> Array:
        """The calendar time of each patient's event, or NEVER. Without an endpoint, that of the entry."""
        if endpoint is None:
            return self.entry
        if ("onset", endpoint) not in self._known:
            onset = self._known["onset", endpoint] = np.empty(self.entry.shape, np.int32)
            for _, rows in self._blocks(np.arange(len(onset))):
                block = np.subtract(self.entry[rows], self.results[endpoint][rows], out=onset[rows])
                block += EVENT_FLAG  # the arm flags have cancelled, and now only the censored have a flag
                block |= (block & EVENT_FLAG) * (NEVER // EVENT_FLAG)
                if (self.filled_by[rows] == UNFILLED).any():
                    block &= NEVER
                    block |= (self.entry[rows] == UNFILLED) * NEVER
        return self._known["onset", endpoint]

    def time_of(
        self, endpoint: str | None, wanted: Array, counted: Array, trials: Array
    ) -> tuple[Array, Array]:
        """When the marked cells (cells, trials) have so many events or entries, and how many they then have.

        If there are fewer, the time is that of the last one, or 0 without any.
        """
        time = np.zeros(len(trials), np.int32)
        reached = np.zeros(len(trials))
        wanted = np.broadcast_to(wanted, len(trials))
        for cells, among in _alike(counted, len(trials)):
            if not sum(self.widths[cell] for cell in cells):
                continue
            onsets, lines = self._ordered(endpoint, cells, trials[among])
            rank = np.minimum(wanted[among], onsets.shape[1])
            if (short := onsets[lines, rank - 1] == NEVER).any():
                rank[short] = np.minimum(rank[short], (onsets[lines[short]] < NEVER).sum(axis=1))
            time[among], reached[among] = np.where(rank > 0, onsets[lines, rank - 1], 0), rank
        return time, reached

    def _ordered(self, endpoint: str | None, cells: list[int], trials: Array) -> tuple[Array, Array]:
        """The sorted onsets of these cells, and each trial's line. Those of all trials are kept for later."""
        key = "ordered", endpoint, *cells
        if key not in self._known and len(trials) == len(self.entry):
            self._known[key] = np.sort(self._select(self.onset(endpoint), slice(None), cells), axis=1)
        if key in self._known:
            return self._known[key], trials
        onsets = self._select(self.onset(endpoint), trials, cells)
        onsets.sort(axis=1)
        return onsets, np.arange(len(trials))

    @cached_property
    def filled_by(self) -> Array:
        """When each trial's places are all filled; near NEVER if some are not."""
        return self.entry.max(axis=1, initial=0)

    def last_entry(self, cells: Array) -> Array:
        """Of the marked cells (cells, trials)."""
        last = np.zeros(len(self.entry), np.int32)
        for part, marked in zip(self.parts, cells, strict=True):
            entries = self.entry[:, part]
            last = np.maximum(last, marked * entries.max(axis=1, where=entries < TICK * TICKS, initial=0))
        return without_flags(last)

    def count(self, trials: Array, test: Callable[[Any], Array]) -> Array:
        """Patients by cell, (cells, trials), for whom `test(rows)` holds."""
        cell_of = np.repeat(np.eye(len(self.parts), dtype=np.float32), self.widths, axis=0)
        counts = np.zeros((len(trials), len(self.parts)))
        for here, rows in self._blocks(trials):
            counts[here] = test(rows).astype(np.float32) @ cell_of
        return counts.T

    def events_by(self, endpoint: str, time: Array, closing: Array | None, trials: Array) -> Array:
        """Events (cells, these trials), among those who entered before their cell's time of `closing`."""

        def seen(rows: Any) -> Array:
            happened = self.onset(endpoint)[rows] <= time[rows, None]
            for part, closed_at in () if closing is None else zip(self.parts, closing, strict=True):
                happened[:, part] &= self.entry[rows, part] <= with_flag(closed_at[rows, None])
            return happened

        return self.count(trials, seen)

    def sums(self, endpoint: str, cells: Sequence[int], time: Array, needed: Array, ratio: float) -> Array:
        """The log-rank sums (4, trials) of these cells. A trial's are kept, and reused at the same time."""
        earlier = self._known.setdefault(("sums", endpoint, ratio, *cells), [])
        sums = np.zeros((4, len(time)))
        missing = np.broadcast_to(needed, len(time))
        for their_time, their_sums in earlier:
            same = np.flatnonzero(missing & (their_time == time))
            sums[:, same] = their_sums[:, same]
            missing = missing & (their_time != time)
        trials = np.flatnonzero(missing)
        for _, rows in self._blocks(trials):
            # Longest follow-up first, and the censored first among ties.
            keys = self._select(self.entry, rows, cells) - time[rows, None]
            np.maximum(keys, self._select(self.results[endpoint], rows, cells), out=keys)
            keys.sort(axis=1)
            sums[:, rows] = logrank_sums(keys, ratio, self.others_at_risk(keys, cells, time, rows))
        if trials.size:
            earlier.append((np.where(missing, time, -1), sums))
        return sums

    def others_at_risk(
        self, keys: Array, cells: Sequence[int], time: Array, rows: Any
    ) -> tuple[Array, Array] | None:
        """The treated patients and all who are at risk at each key of these rows, and have no record."""
        return None

    def observed(self, endpoint: str, cell: int, time: Array, trials: Array) -> tuple[Array, Array]:
        """A cell's events in these trials by their times, and each patient's time at risk."""
        part = self.parts[cell]
        keys = np.maximum(self.entry[trials, part] - time[trials, None], self.results[endpoint][trials, part])
        return np.count_nonzero(keys & EVENT_FLAG, axis=1), np.maximum(-without_flags(keys), 0)

    def exposure(self, cell: int, time: Array, trials: Array) -> Array:
        """The ticks for which a cell's patients have been in these trials by their times."""
        part = self.parts[cell]
        since_entry = time[trials, None] // TICK - self.entry[trials, part] // TICK
        return np.clip(since_entry, 0, self.results[STAY][trials, part])

    def sample(self, endpoint: str, cell: int, entered_by: Array, trials: Array) -> Sample:
        """The results of a cell's patients who had entered by these times. Other trials have none."""
        count, mean, squares = np.zeros((3, len(self.entry)))
        for _, rows in self._blocks(trials):
            values = self.results[endpoint][rows, self.parts[cell]]
            known = (self.entry[rows, self.parts[cell]] <= with_flag(entered_by[rows, None])) & ~np.isnan(
                values
            )
            count[rows] = known.sum(axis=1)
            mean[rows] = np.where(known, values, 0).sum(axis=1) / np.maximum(count[rows], 1)
            deviations = np.where(known, values - mean[rows, None], 0)
            squares[rows] = np.einsum("ij,ij->i", deviations, deviations)
        return Sample(count, mean, squares)


def _alike(marked: Array, n: int) -> Iterator[tuple[list[int], Array]]:
    """Each set of cells that is marked (cells, trials), and the trials that have it."""
    left = np.arange(n)
    marked = np.broadcast_to(marked, (len(marked), n))
    while left.size:
        same = (marked[:, left] == marked[:, left[:1]]).all(axis=0)
        yield np.flatnonzero(marked[:, left[0]]).tolist(), left[same]
        left = left[~same]


@lru_cache(maxsize=64)
def _ranks(size: int) -> tuple[Array, Array]:
    return (1 / np.arange(1, size + 1)).astype(np.float32), np.ones(size, np.float32)


def logrank_sums(keys: Array, ratio: float = 1.0, others: tuple[Array, Array] | None = None) -> Array:
    """Events, treated events, and their mean and variance at a null hazard ratio, from sorted keys."""
    inverse, ones = _ranks(keys.shape[1])
    treated = keys & 1
    event = (keys & 2).astype(np.float32)  # twice the indicator
    share = np.cumsum(treated, axis=1, dtype=np.int32).astype(np.float32)
    if others is None:
        share *= inverse
    else:
        share += others[0]
        share /= 1 / inverse + others[1]
    if ratio != 1:
        share /= share + (1 - share) / np.float32(ratio)
    observed = np.vecdot(event, treated.astype(np.float32))
    events = event @ ones
    event *= share
    expected = event @ ones
    return np.array([events, observed, expected, expected - np.vecdot(event, share)], float) / 2
