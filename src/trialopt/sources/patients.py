"""Trials simulated patient by patient: those with events or counts, and those with several endpoints.

A look analyzes only the trials that reach it, each on the branch that it took.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from ..basics.base import Array, Values
from ..endpoints.family import YEAR
from ..inference.negative_binomial import Counts
from ..inference.statistic import Sample, Statistic
from ..model.belief import Truth
from ..model.pace import Pace
from ..model.plan import nearest
from ..model.setup import Milestone, Roster, Setup
from ..model.trial import endpoints_of
from ..model.triggers import (
    AfterLastEntry,
    Earliest,
    Events,
    EventsOf,
    Month,
    Outcomes,
    Part,
    parts_of,
    time_of,
)
from .accrual import Flow
from .approximate_patients import ApproximatePatients
from .base import Analysis, Source, columns
from .exposure import fit_in, grown, pooled
from .patient_numbers import QUANTILES, drawn_from, uniforms
from .patient_results import NextPatients, Origin
from .records import STAY, Records
from .streams import Streams, stream_name
from .ticks import NEVER, TICK, TICKS, UNFILLED, to_months, to_time, with_flag, without_flags
from .timeline import TimelineAnalysis, longest_follow_up

_HEADROOM = 20  # the clock holds the entries of a trial that rules make this many times as large or as slow


class Patients(Source):
    def __init__(self, setup: Setup, truth: Truth, n: int, streams: Streams) -> None:
        super().__init__(setup, n, truth)
        self.truth, self.streams, self.plan = truth, streams, self.world
        screened = float(setup.sizes.sum() * setup.roster.slowdown.item())
        enrolling = min(self.pace.month_of(_HEADROOM * screened), _HEADROOM * self.pace.month_of(screened))
        self.per_month = TICKS / max(
            longest_follow_up(self.plan), float(enrolling), 2 * setup.schedule.latest_month
        )

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        return PatientAnalysis(self, milestone, roster, before)

    @cached_property
    def typical(self) -> Source:
        """The average trial of the scenario."""
        return ApproximatePatients(self.setup, self.truth.typical(), None)

    def generator(self, cohort: int, cell: int, *name: str) -> np.random.Generator:
        return self.streams(cohort, *stream_name(self.plan.hypotheses.cells[cell]), *name)

    def origin(self, cohort: int, cell: int) -> Origin:
        generator = partial(self.generator, cohort, cell)
        return Origin(self.plan, self.truth, self.plan.hypotheses.cells[cell], generator, self.per_month)

    def draw(
        self, cohort: int, widths: list[int], flow: Flow, coming: Sequence[NextPatients] = ()
    ) -> Records:
        """So many patients for each cell, who enter during the flow."""
        plan, cells = self.plan, self.plan.hypotheses.cells
        coming = coming or [NextPatients(self.origin(cohort, index)) for index in range(len(cells))]
        entries = [self.generator(cohort, index, "entry") for index in range(len(cells))]

        def next_patients(cell: int, places: range) -> tuple[Array, dict[str, Array]]:
            entry = self._entries(flow, entries[cell], places, widths[cell])
            entry += cells[cell].treated
            return entry, coming[cell].draw(len(places), self.n)

        kinds: dict[str, type] = {
            endpoint: np.int32 if endpoint in plan.timed_endpoints else float for endpoint in plan.families
        }
        if any(family.by_exposure for family in plan.families.values()):
            kinds[STAY] = np.int32
        return Records.drawn(widths, self.n, kinds, next_patients)

    def _entries(self, flow: Flow, rng: np.random.Generator, places: range, width: int) -> Array:
        """The times at which these of a cell's places are filled, of shape (places, trials)."""
        start, span, lag = (np.asarray(x, np.float32) for x in (flow.start, flow.span, flow.lag))
        if self.plan.followed_endpoints and start.size == span.size == lag.size == 1:
            table = _entry_times(flow.pace, start.item(), span.item(), lag.item(), self.per_month)
            return drawn_from(table, rng, len(places), self.n)
        uniform = drawn_from(QUANTILES.astype(np.float32), rng, len(places), self.n)
        share = self._entry_share(uniform, np.array(places)[:, None], width)
        return to_time(lag + flow.pace.month_of(start + share * span), self.per_month)

    def _entry_share(self, uniform: Array, rank: Array, places: Values) -> Array:
        """How far into a flow patients enter: independently if they are followed, and else in turn."""
        return uniform if self.plan.followed_endpoints else (rank + 1) / np.maximum(places, 1)

    def first_records(self, flow: Flow) -> Records:
        """The trial as first planned."""
        widths = flow.places[:, 0].astype(int).tolist()
        key = *widths, flow.pace, flow.span.item(), self.per_month
        if key not in self.streams.drawn:
            self.streams.drawn.clear()  # the patients of one size at a time keep the memory flat
            self.streams.drawn[key] = self.draw(0, widths, flow)
        return self.streams.drawn[key]

    def replanned(self, old: Records, look: int, now: Array, flow: Flow, trials: Array) -> Records:
        """In these trials, those who have not entered by `now` give way to the places of a new flow."""
        cohort = look if self.setup.cohorts else 0
        places = np.broadcast_to(flow.places, (len(old.parts), self.n))[:, trials]
        wanted = np.broadcast_to(flow.before, (len(old.parts), self.n))[:, trials] + places
        widths = np.maximum(old.widths, wanted.max(axis=1).astype(int)).tolist()
        # A patient's outcome does not depend on the width, so drawing again only adds more patients.
        wider = old if widths == old.widths else self.draw(cohort, widths, flow)
        entry = np.full(wider.entry.shape, UNFILLED)
        start, span, lag = (
            columns(np.atleast_1d(x), trials)[:, None] for x in (flow.start, flow.span, flow.lag)
        )
        for cell, (part, was) in enumerate(zip(wider.parts, old.parts, strict=True)):
            entry[:, part.start : part.start + old.widths[cell]] = old.entry[:, was]
            entries, treated = entry[trials, part], self.plan.hypotheses.cells[cell].treated
            waiting = entries > with_flag(now[trials, None])
            rank = waiting.cumsum(axis=1, dtype=np.int32) - 1
            taken = waiting & (rank < places[cell][:, None])
            uniform = uniforms(self.streams("entry", look, cell), widths[cell], 1, self.n)[0].T[trials]
            share = self._entry_share(uniform, np.maximum(rank, 0), places[cell][:, None])
            new = to_time(lag + flow.pace.month_of(start + share * span), self.per_month)
            new = np.maximum(new, now[trials, None] + TICK) + treated
            entry[trials, part] = np.where(taken, new, np.where(waiting, UNFILLED, entries))
        return Records(wider.parts, entry, wider.results)


@lru_cache(maxsize=8)
def _entry_times(pace: Pace, start: float, span: float, lag: float, per_month: float) -> Array:
    """Within a flow that all trials share, at each of the `QUANTILES`."""
    return to_time(lag + pace.month_of(start + QUANTILES * span), per_month)


class PatientAnalysis(TimelineAnalysis):
    before: PatientAnalysis | None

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
        roster, before, pace = self.roster, self.before, self.pace
        if before is None:
            flow = Flow.first(pace, self.final_sizes, roster.slowdown)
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

    def _wait_for(self, endpoint: str | None, target: Array, cells: Array) -> tuple[Array, Array, Array]:
        """The time of so many events or entries, their number then, and whether it falls short."""
        time = np.zeros(self.n, np.int32)
        reached = np.zeros(self.n)
        short = np.zeros(self.n, bool)
        trials = self.trials
        wanted = np.ceil(columns(target, trials) - 1e-6).astype(int)
        time[trials], reached[trials] = self.records.time_of(endpoint, wanted, columns(cells, trials), trials)
        short[trials] = reached[trials] < wanted
        if (eventless := short & (reached == 0)).any():
            time = np.where(eventless, self.records.last_entry(self.roster.open), time)
        return time, reached, short

    def _awaited(self, trigger: Events | EventsOf) -> tuple[Array, Array, Array]:
        if isinstance(trigger, Events):
            return self.once(
                trigger, lambda: self._wait_for(self.plan.endpoint, self.target, self.counted_cells)
            )
        endpoint, cells = self.counted_for(trigger.name)
        return self.once(trigger, lambda: self._wait_for(endpoint, np.array([trigger.count]), cells))

    @cached_property
    def _counted(self) -> Events | None:
        """The trigger that counts a share of the final target, if this look has one."""
        return next((part for part in parts_of(self.trigger) if isinstance(part, Events)), None)

    @property
    def _earliest(self) -> Values:
        return 0 if self.before is None else self.before.time

    @cached_property
    def time(self) -> Array:
        return np.maximum(time_of(self.trigger, self._time_of), self._earliest)

    def _time_of(self, trigger: Part) -> Array:
        match trigger:
            case Events() | EventsOf():
                time, _, short = self._awaited(trigger)
                return np.where(short, NEVER, time) if isinstance(self.trigger, Earliest) else time
            case Month(month):
                return np.broadcast_to(self._ticks(month), self.n)
            case Outcomes(follow_up, share):
                open_cells = self.roster.open
                patients = nearest(share * (self.final_sizes * open_cells).sum(axis=0))
                return without_flags(self._wait_for(None, patients, open_cells)[0]) + self._ticks(follow_up)
            case AfterLastEntry(months):
                return self.records.last_entry(self.roster.open) + self._ticks(months)

    def _ticks(self, months: float) -> Array:
        return to_time(np.array(months), self.source.per_month)

    def expected(self) -> Analysis:
        return self.twin(self.source.typical)

    @cached_property
    def months(self) -> Values:
        return to_months(self.time, self.source.per_month)

    @property
    def counted_events(self) -> Values:
        if self._counted is not None and self.trigger == self._counted:
            return self._awaited(self._counted)[1]
        return (self._events_by_cell(self.plan.endpoint) * self.counted_cells).sum(axis=0)

    @property
    def short(self) -> Values:
        if isinstance(self.trigger, Earliest):
            return np.False_
        awaited = [part for part in parts_of(self.trigger) if isinstance(part, Events | EventsOf)]
        return np.any([self._awaited(part)[2] for part in awaited], axis=0)

    def _entered(self, records: Records, time: Array) -> Array:
        """Patients by cell who have entered by these times, in the trials that reach this look."""
        counts = np.repeat(np.array(records.widths, float)[:, None], self.n, axis=1)
        enrolling = np.flatnonzero(self.running & (with_flag(time) < records.filled_by))
        counts[:, enrolling] = records.count(
            enrolling, lambda rows: records.entry[rows] <= with_flag(time[rows, None])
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

    def _events_in(self, endpoint: str, trials: Array) -> Array:
        return self.records.events_by(
            endpoint, self.time, None if self.roster.open.all() else self.closing, trials
        )

    def _events_by_cell(self, endpoint: str) -> Array:
        def count() -> Array:
            events = np.zeros((len(self.roster.open), self.n))
            events[:, self.trials] = self._events_in(endpoint, self.trials)
            return events

        return self.once(("events", endpoint), count)

    def events_of(self, name: str) -> Values:
        hypothesis, ratio = self.hypotheses[name], self.test_of(name).null_benefit
        if self.has_shared_sums(name, ratio) and self.roster.open.all():  # they are counted already
            return self.part(name, ratio)[0]
        return self._events_by_cell(hypothesis.endpoint)[self.hypotheses.cells_of(name)].sum(axis=0)

    def events(self, trials: Array) -> Values:
        if self._counted is None:
            return self._events_by_cell(self.plan.endpoint).sum(axis=0)
        time, reached, _ = self._awaited(self._counted)
        uncounted = (~self.counted_cells & (self.setup.sizes[:, None] > 0)).any(axis=0) | (time != self.time)
        ended = np.flatnonzero(trials & self.running & uncounted)
        total = reached.copy()
        total[ended] = self._events_in(self.plan.endpoint, ended).sum(axis=0)
        return total

    def sums(self, name: str, ratio: float) -> Array:
        needed = self.running & self.has_data(name)
        if self.milestone.final and name in self.setup.names and not self.setup.stratified:
            needed = needed & self._final_needs(name)
        endpoint, cells = self.hypotheses[name].endpoint, self.hypotheses.cells_of(name)
        return self.records.sums(endpoint, cells, self.time, needed, ratio)

    def _final_needs(self, name: str) -> Values:
        """A hypothesis that is no longer live has no final test, unless a correlation or a label reads it."""
        read = self.setup.cohorts or self.before is None or bool(self.hypotheses.stated_labels)
        return self.roster.live[self.setup.names.index(name)] | read

    def sample(self, endpoint: str, cell: int) -> Sample:
        entered_by = self.time - self._ticks(self.plan.on(endpoint).follow_up)
        return self.records.sample(endpoint, cell, entered_by, self.trials)

    def counts(self, endpoint: str, cell: int) -> Counts:
        def work() -> Counts:
            months = self.records.exposure(cell, self.time, self.trials) / self.source.per_month
            years = np.minimum(months, endpoints_of(self.plan.trial)[endpoint].exposure or np.inf) / YEAR
            earlier = None if self.before is None else self.before.counts(endpoint, cell)
            rates = self.records.results[endpoint][:, self.records.parts[cell]]
            return grown(
                earlier, rates, years, self.source.generator(self.index, cell, endpoint), self.trials
            )

        return self.once(("counts", endpoint, cell), work)

    def from_exposure(self, name: str) -> Statistic:
        endpoint, strata = self.hypotheses[name].endpoint, self.hypotheses.strata(name)

        def fitted(*arms: tuple[int, ...]) -> tuple[Sample, Sample]:
            counts = [pooled([self.counts(endpoint, cell) for cell in cells]) for cells in arms]
            trials = np.flatnonzero(self.running & self.roster.open[np.ravel(arms)].all(axis=0))
            return self.once(("fit", endpoint, arms), lambda: fit_in(counts, trials))

        if not self.setup.stratified:
            return self.test_of(name).compare([fitted(*zip(*strata, strict=True))])
        by_group = [fitted((control,), (treated,)) for control, treated in strata]
        return self.test_of(name).compare(by_group, list(self.hypotheses.weights(name).values()))

    def lots(self) -> Array:
        return self.source.streams("lots", self.index).random((len(self.setup.names), self.n))
