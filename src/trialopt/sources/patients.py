"""Survival trials simulated patient by patient, with event-driven looks.

A look analyzes only the trials that reach it, each on the branch that it took.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array, Values
from ..inference.statistic import Statistic
from ..model.belief import Truth
from ..model.plan import nearest
from ..model.setup import Milestone, Roster, Setup
from ..model.triggers import AfterLastEntry, Events, Latest, Trigger
from .accrual import Flow
from .approximate_survival import ApproximateSurvival
from .base import Analysis, Source, columns
from .early import early_statistic
from .records import NEVER, TICKS, Records, exits, to_ticks, uniforms
from .streams import Streams, stream_name
from .survival import SurvivalAnalysis, longest_follow_up

_HEADROOM = 20  # the clock holds the entries of a trial that rules make this many times as large or as slow
_UNFILLED = NEVER - 3  # the entry of a place that nobody takes; its flag bits are 0
_BATCH, _BATCH_PATIENTS = 2500, 5_000_000


def batch_size(setup: Setup) -> int:
    """Trials to simulate at once. It changes only in large steps, so similar sizes share their patients."""
    size = _BATCH
    while size > 1 and size * setup.sizes.sum() > _BATCH_PATIENTS:
        size //= 5
    return max(size, 1)


class Patients(Source):
    def __init__(self, setup: Setup, truth: Truth, n: int, streams: Streams) -> None:
        super().__init__(setup, n)
        self.truth, self.streams, self.plan = truth, streams, setup.plan
        screened = float(setup.sizes.sum() * setup.roster.slowdown.item())
        enrolling = min(setup.pace.month_of(_HEADROOM * screened), _HEADROOM * setup.pace.month_of(screened))
        self.per_month = TICKS / max(longest_follow_up(self.plan), float(enrolling))
        self._first: Records | None = None

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        kind = _CohortAnalysis if self.setup.cohorts else _PatientAnalysis
        return kind(self, milestone, roster, before)

    @cached_property
    def typical(self) -> Source:
        """The average trial of the scenario."""
        return ApproximateSurvival(self.setup, self.truth.typical(), None)

    def generator(self, cohort: int, cell: int) -> np.random.Generator:
        return self.streams(cohort, *stream_name(self.plan.hypotheses.cells[cell]))

    @property
    def layers(self) -> int:
        """A patient's random numbers: the entry, the event and perhaps the dropout."""
        return 3 if self.plan.trial.dropout else 2

    def draw(self, cohort: int, widths: list[int], flow: Flow) -> Records:
        """So many patients for each cell, who enter independently during the flow."""
        generators = [self.generator(cohort, cell) for cell in range(len(widths))]
        start, span, lag = (np.asarray(x, np.float32) for x in (flow.start, flow.span, flow.lag))

        def next_patients(cell: int, count: int) -> tuple[Array, Array]:
            uniform = uniforms(generators[cell], count, self.layers, self.n)
            screened = uniform[0] * span + start if start.any() else uniform[0] * span
            months = flow.pace.month_of(screened)
            entry = to_ticks(months + lag if lag.any() else months, self.per_month)
            entry += self.plan.hypotheses.cells[cell].treated
            return entry, exits(self.plan, self.truth, cell, uniform[1:], self.per_month)

        return Records.drawn(widths, self.n, next_patients)

    def first_records(self, flow: Flow) -> Records:
        """The trial as first planned."""
        self._first = self._first or self.draw(0, flow.places[:, 0].astype(int).tolist(), flow)
        return self._first

    def replanned(self, old: Records, look: int, now: Array, flow: Flow, trials: Array) -> Records:
        """In these trials, those who have not entered by `now` give way to the places of a new flow."""
        cohort = look if self.setup.cohorts else 0
        places = np.broadcast_to(flow.places, (len(old.parts), self.n))[:, trials]
        wanted = np.broadcast_to(flow.before, (len(old.parts), self.n))[:, trials] + places
        widths = np.maximum(old.widths, wanted.max(axis=1).astype(int)).tolist()
        # A patient's outcome does not depend on the width, so drawing again only adds more patients.
        wider = old if widths == old.widths else self.draw(cohort, widths, flow)
        entry = np.full(wider.entry.shape, _UNFILLED)
        start, span, lag = (
            columns(np.atleast_1d(x), trials)[:, None] for x in (flow.start, flow.span, flow.lag)
        )
        for cell, (part, was) in enumerate(zip(wider.parts, old.parts, strict=True)):
            entry[:, part.start : part.start + old.widths[cell]] = old.entry[:, was]
            entries, treated = entry[trials, part], self.plan.hypotheses.cells[cell].treated
            waiting = entries > now[trials, None] + 1
            taken = waiting & (waiting.cumsum(axis=1, dtype=np.int32) <= places[cell][:, None])
            uniform = uniforms(self.streams("entry", look, cell), widths[cell], 1, self.n)[0].T[trials]
            new = to_ticks(lag + flow.pace.month_of(start + uniform * span), self.per_month)
            new = np.maximum(new, now[trials, None] + 4) + treated
            entry[trials, part] = np.where(taken, new, np.where(waiting, _UNFILLED, entries))
        return Records(wider.parts, entry, wider.exit)


class _PatientAnalysis(SurvivalAnalysis):
    before: _PatientAnalysis | None

    def __init__(
        self, source: Patients, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source = source
        self.running = np.broadcast_to(roster.running, self.n)
        self.trials = np.flatnonzero(self.running)

    @cached_property
    def schedule(self) -> tuple[Records, Flow]:
        """The patients, and the flow in which the last of them enter."""
        roster, before, pace = self.roster, self.before, self.setup.pace
        if before is None:
            flow = Flow.of(pace, 0.0, 0.0, 0 * self.final_sizes, self.final_sizes, roster.slowdown)
            return self.source.first_records(flow), flow
        records, old = before.schedule
        # Groups enter side by side, so closing one changes nothing for the others. Arms share one stream.
        changed = (roster.open & (self.final_sizes != before.final_sizes)).any(axis=0)
        if self.hypotheses.has_arms:
            changed = changed | (roster.open != before.roster.open).any(axis=0)
        if not (changed & self.running).any():
            return records, old
        places = roster.open * np.maximum(self.final_sizes - before.enrolled, 0)
        screened = old.start + old.share_by(before.months) * old.span
        new = Flow.of(pace, before.months, screened, before.enrolled, places, roster.slowdown)
        changed = changed & self.running & places.any(axis=0)
        kept = {
            key: np.where(changed, getattr(new, key), getattr(old, key)) for key in ("start", "lag", "span")
        }
        shrunk = (roster.open & (self.final_sizes < before.final_sizes)).any(axis=0) & self.running
        if (trials := np.flatnonzero(changed | shrunk)).size:
            records = self.source.replanned(records, self.index, before.time, new, trials)
        return records, new._replace(**kept)

    @property
    def records(self) -> Records:
        return self.schedule[0]

    @cached_property
    def _last_event(self) -> tuple[Array, Array, Array]:
        """The time of the event that the look waits for, the events then, and whether they fall short."""
        time, reached, short = np.zeros(self.n, np.int32), np.zeros(self.n), np.zeros(self.n, bool)
        wanted = np.ceil(columns(self.target, self.trials) - 1e-6).astype(int)
        counted = columns(self.counted_cells, self.trials)
        time[self.trials], reached[self.trials] = self.records.time_of(wanted, counted, self.trials)
        short[self.trials] = reached[self.trials] < wanted
        if (eventless := short & (reached == 0)).any():
            time = np.where(eventless, self.records.last_entry(self.roster.open), time)
        return time, reached, short

    @property
    def _earliest(self) -> Values:
        return 0 if self.before is None else self.before.time

    @cached_property
    def time(self) -> Array:
        return np.maximum(self._time_of(self.trigger), self._earliest)

    def _time_of(self, trigger: Trigger) -> Array:
        match trigger:
            case Events():
                return self._last_event[0]
            case AfterLastEntry(months):
                follow_up = to_ticks(np.array(months), self.source.per_month)
                return self.records.last_entry(self.roster.open) + follow_up
            case Latest(triggers):
                return reduce(np.maximum, map(self._time_of, triggers))
        raise TypeError(f"A survival trial cannot wait for {trigger}.")

    def expected(self) -> Analysis:
        return self.twin(self.source.typical)

    @cached_property
    def months(self) -> Values:
        return self.time / (4 * self.source.per_month)

    @property
    def counted_events(self) -> Values:
        return self._last_event[1]

    @property
    def short(self) -> Values:
        return self._last_event[2]

    def _entered(self, records: Records, time: Array) -> Array:
        """Patients by cell who have entered by these times, in the trials that reach this look."""
        counts = np.repeat(np.array(records.widths, float)[:, None], self.n, axis=1)
        enrolling = np.flatnonzero(self.running & (time + 1 < records.filled_by))
        counts[:, enrolling] = records.count(
            enrolling, lambda rows: records.entry[rows] <= time[rows, None] + 1
        )
        return counts

    @cached_property
    def enrolled(self) -> Array:
        entered = self._entered(self.records, self.time)
        return entered if self.before is None else np.where(self.roster.open, entered, self.before.enrolled)

    @cached_property
    def closing(self) -> Array:
        """By cell, the last time at which it enrolled."""
        return np.where(self.roster.open, self.time, 0 if self.before is None else self.before.closing)

    def events(self, trials: Array) -> Values:
        time, reached, _ = self._last_event
        uncounted = (~self.counted_cells & (self.setup.sizes[:, None] > 0)).any(axis=0) | (time != self.time)
        ended, total = np.flatnonzero(trials & self.running & uncounted), reached.copy()
        closing = None if self.roster.open.all() else self.closing
        total[ended] = self.records.events_by(self.time, closing, ended)
        return total

    def sums(self, name: str) -> Array:
        needed = self.running & self.has_data(name)
        if self.milestone.final and name in self.setup.names and not self.setup.stratified:
            needed = needed & self._final_needs(name)
        return self.records.sums(self.index, self.hypotheses.cells_of(name), self.time, needed)

    def _final_needs(self, name: str) -> Values:
        """A hypothesis that is no longer live has no final test, unless a correlation needs its group."""
        return self.roster.live[self.setup.names.index(name)] | (self.setup.cohorts or self.before is None)

    def lots(self) -> Array:
        return self.source.streams("lots", self.index).random((len(self.setup.names), self.n))


class _CohortAnalysis(_PatientAnalysis):
    """Each stage has its own patients and its own events (Jenkins, Stone and Jennison 2011)."""

    before: _CohortAnalysis | None

    @cached_property
    def schedule(self) -> tuple[Records, Flow]:
        before, nobody = self.before, np.zeros((len(self.roster.open), 1))
        if before is None:
            flow = Flow.of(self.setup.pace, 0.0, 0.0, nobody, self.planned, self.roster.slowdown)
            return self.source.first_records(flow), flow
        places = nearest(self.roster.open * (self.planned - before.planned))
        if before.overruns:
            return self._after_overrun(before, places)
        screened = before.next_flow.start
        flow = Flow.of(self.setup.pace, before.months, screened, nobody, places, self.roster.slowdown)
        records = self.source.draw(self.index, places.max(axis=1).astype(int).tolist(), flow)
        for part, filled in zip(records.parts, np.broadcast_to(places, (len(places), self.n)), strict=True):
            records.entry[:, part][np.arange(part.stop - part.start) >= filled[:, None]] = _UNFILLED
        return records, flow

    def _after_overrun(self, before: _CohortAnalysis, places: Array) -> tuple[Records, Flow]:
        """The second cohort enters as first planned until the look, and only then as the look decides."""
        records, first_plan = before.next_records, before.next_flow
        screened = first_plan.start + first_plan.share_by(before.months) * first_plan.span
        left = self.roster.open * np.maximum(places - before.overrun, 0)
        flow = Flow.of(self.setup.pace, before.months, screened, before.overrun, left, self.roster.slowdown)
        changed = np.flatnonzero(self.running & (places != first_plan.places).any(axis=0))
        if changed.size:
            records = self.source.replanned(records, self.index, before.decided, flow, changed)
        return records, flow

    @cached_property
    def next_records(self) -> Records:
        """The patients of the second cohort as first planned."""
        return self.source.draw(1, self.next_flow.places[:, 0].astype(int).tolist(), self.next_flow)

    @cached_property
    def overrun(self) -> Array:
        """The patients of the second cohort, by cell, who have entered when this look decides."""
        return self._entered(self.next_records, self.decided)

    @property
    def _earliest(self) -> Values:
        return 0 if self.before is None else self.before.decided

    @cached_property
    def decided(self) -> Array:
        """The time of the look's decision. The final one needs the analyses of both cohorts."""
        if self.milestone.early:
            return np.broadcast_to(to_ticks(self.early_month, self.source.per_month), self.n)
        return self.time if self.before is None else np.maximum(self.time, self.before.time)

    @cached_property
    def months(self) -> Values:
        return self.early_month if self.milestone.early else self.decided / (4 * self.source.per_month)

    @cached_property
    def cohort(self) -> Array:
        """The patients of this stage, by cell. A look at the early outcome waits for all of them."""
        return self.planned if self.milestone.early else self._entered(self.records, self.time)

    @cached_property
    def enrolled(self) -> Array:
        if self.before is not None:
            return self.before.cohort + self.cohort
        return self.cohort + self.overrun if self.overruns else self.cohort

    @property
    def short(self) -> Values:
        return self._last_event[2] | (self.before is not None and self.before.short)

    def cohort_events(self, time: Array, trials: Array) -> Array:
        """The events of this cohort, which is followed beyond its own analysis."""
        closing = (
            None if self.milestone.early else np.broadcast_to(self.time, (len(self.roster.open), self.n))
        )
        return self.records.events_by(time, closing, trials)

    def events(self, trials: Array) -> Values:
        ended, total = np.flatnonzero(trials & self.running), np.zeros(self.n)
        total[ended] = self.cohort_events(self.decided, ended)
        if self.before is not None:
            total[ended] += self.before.cohort_events(self.decided, ended)
        if self.overruns:
            total[ended] += self.next_records.events_by(self.decided, None, ended)
        return total

    def early(self, name: str) -> Statistic:
        def cell_data(cell: int) -> tuple[Values, Values, Values, Values]:
            count, source = self.records.widths[cell], self.source
            uniform = uniforms(source.generator(self.index, cell), count, source.layers, self.n)[1]
            scores = -ndtri(np.minimum(uniform, np.float32(1 - 1e-7))).sum(axis=0, dtype=float)
            return count, scores, 0.0, source.streams("early", cell).standard_normal(self.n)

        return self.once(
            ("early", name), lambda: early_statistic(self.setup, self.source.truth, name, cell_data)
        )
