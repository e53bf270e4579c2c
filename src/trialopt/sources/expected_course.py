"""The expected course of a trial that follows patients over time: its entries, events and months."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..basics.base import TINY, Array, Values
from ..basics.legendre import legendre
from ..model.belief import Truth
from ..model.setup import Milestone, Roster, Setup
from ..model.triggers import (
    AfterLastEntry,
    Earliest,
    Events,
    EventsOf,
    Month,
    Outcomes,
    Part,
    Trigger,
    parts_of,
    time_of,
)
from .accrual import Flow, entered_by, month_of_entry
from .base import Analysis, Source, columns
from .courses import courses_of
from .curves import Curves, Exposures
from .timeline import TimelineAnalysis, longest_follow_up

_NODES = 10  # times of entry that stand for the patients of one stage
# A look's month is bracketed on a geometric grid, then on an even one, and then interpolated.
_WIDE, _NARROW = np.append(0, np.geomspace(1e-5, 1, 27))[:, None], np.linspace(0, 1, 10)[:, None]
_QUANTILES = ndtri((np.arange(15) + 0.5) / 15)[:, None]  # which stand for a standard normal


class ExpectedPatients(Source):
    """Trials with the same effects share one row of the curves."""

    rounds = False

    def __init__(self, setup: Setup, truth: Truth, n: int) -> None:
        super().__init__(setup, n, truth)
        self.truth = truth
        plan = setup.plan
        timed = [unit.name for unit in plan.hypotheses.by_unit if unit.endpoint in plan.followed_endpoints]
        self.first, self.row = courses_of(truth.effects[unit] for unit in timed)
        self._distinct = truth.rows(self.first)
        self._curves: dict[str, Curves] = {}
        self._exposures: dict[str, Exposures] = {}
        self._sums: dict[tuple[str, float], Array] = {}

    def curves(self, endpoint: str) -> Curves:
        if endpoint not in self._curves:
            self._curves[endpoint] = Curves(self.world.on(endpoint), self._distinct)
        return self._curves[endpoint]

    def exposures(self, endpoint: str) -> Exposures:
        if endpoint not in self._exposures:
            self._exposures[endpoint] = Exposures(self.world.on(endpoint), self._distinct)
        return self._exposures[endpoint]

    def sums(self, name: str, ratio: float) -> Array:
        if (name, ratio) not in self._sums:
            hypotheses = self.setup.plan.hypotheses
            control, treated = map(list, zip(*hypotheses.strata(name), strict=True))
            curves = self.curves(hypotheses[name].endpoint)
            self._sums[name, ratio] = curves.sums(control, treated, self.setup.sizes + 1e-12, ratio)
        return self._sums[name, ratio]


class ExpectedCourse(TimelineAnalysis):
    """Trials with the same effects and the same decisions so far are one *branch*, worked out once."""

    before: ExpectedCourse | None
    first: Array  # by branch, one of its trials
    branch: Array  # by trial

    def __init__(
        self, source: ExpectedPatients, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source = source
        past = (source.first, source.row) if self.before is None else (self.before.first, self.before.branch)
        plan = roster.open, roster.sizes, roster.slowdown, roster.events, roster.counted
        all_alike = all(values.shape[-1] == 1 for values in plan)
        self.first, self.branch = past if all_alike else courses_of([past[1], *plan])
        self.row = columns(source.row, self.first)

    def _by_branch(self, values: Values) -> Array:
        return columns(np.atleast_1d(values), self.first)

    def by_trial(self, values: Array) -> Array:
        return columns(values, self.branch)

    @cached_property
    def flow(self) -> Flow:
        before, roster = self.before, self.roster
        month = np.zeros(1)
        screened = np.zeros(1)
        enrolled = np.zeros((len(roster.open), 1))
        if before is not None:
            month, screened, enrolled = before.months, before.screened, before.enrolled
        sizes = self.planned if self.setup.cohorts else roster.sizes
        if before is not None and self.setup.cohorts:
            screened = before.next_flow.start
            if before.overruns:  # as if no rule acted, so only the table of the looks may rest on it
                month, enrolled = before.next_flow.month_of(0.0), before.planned
            sizes = enrolled + self.planned - before.planned
        month, screened, enrolled, sizes, open_, slowdown = map(
            self._by_branch, (month, screened, enrolled, sizes, roster.open, roster.slowdown)
        )
        places = open_ * np.maximum(sizes - enrolled, 0)
        return Flow.of(self.pace, month, screened, enrolled, places, slowdown)

    @cached_property
    def _earlier_entries(self) -> tuple[Array, Array]:
        """Months of entry (nodes, branches), and the patients at each (cells, nodes, branches)."""
        if self.before is None or self.setup.cohorts:
            return np.zeros((0, len(self.first))), np.zeros((len(self.roster.open), 0, len(self.first)))
        return self._entries_before

    @property
    def _parent(self) -> Array:
        """For each branch, that of the look before."""
        assert self.before is not None
        return np.broadcast_to(self._by_branch(self.before.branch), len(self.first))

    @cached_property
    def flows(self) -> list[Flow]:
        """From the start to this look, on this look's branches."""
        earlier = [] if self.before is None else self.before.flows
        return [*(flow.on_branches(self._parent) for flow in earlier), self.flow]

    @property
    def _entries_before(self) -> tuple[Array, Array]:
        """Those of the look before, on this look's branches."""
        assert self.before is not None
        months, patients = self.before.entries
        return months[:, self._parent], patients[:, :, self._parent]

    def _new_entries(self, month: Array) -> tuple[Array, Array]:
        """Months of entry since the look before, and the share of the places at each."""
        nodes, weights = legendre(_NODES)
        share = self.flow.share_by(month)[..., None, :]
        return self.flow.month_of(share * nodes[:, None]), share * weights[:, None]

    @cached_property
    def entries(self) -> tuple[Array, Array]:
        (months, patients), (new, shares) = self._earlier_entries, self._new_entries(self.month)
        if not self.flow.places.any():
            return months, patients
        return np.concatenate([months, new]), np.concatenate(
            [patients, self.flow.places[:, None] * shares], 1
        )

    def _counted_by(self, month: Array, curves: Curves, counted: Array) -> Array:
        """The expected events of the counted cells by each of these months, (months, branches)."""
        months, patients = self._earlier_entries
        total = np.zeros(month.shape)
        if len(months):
            each = curves.read(curves.events, self.row, month[:, None] - months)
            total += np.einsum("cmnb,cnb->mb", each, patients * counted[:, None])
        if self.flow.places.any():
            new, shares = self._new_entries(month)
            each = curves.read(curves.events, self.row, month[:, None] - new)
            places = np.broadcast_to(self.flow.places * counted, (len(counted), len(self.first)))
            total += np.einsum("cmb,cb->mb", (each * shares).sum(axis=2), places)
        return total

    def _reachable(self, target: Array, ever: Array, counted: Array) -> Array:
        """The expected events at the mean time of the look, if the target is near all there will `ever` be.

        A trial that falls short ends at its last event, half an event short of all. Time grows with the
        logarithm of the events still to come, and dropout makes their number random.
        """
        planned = self.flow.places + (0 if self.setup.cohorts else self.flow.before)
        patients = (planned * counted).sum(axis=0)
        sd = np.sqrt(ever * np.maximum(1 - ever / np.maximum(patients, TINY), 0))
        to_come = np.maximum(ever - target + sd * _QUANTILES, 0.5)
        return np.maximum(ever - np.exp(np.log(to_come).mean(axis=0)), ever / 2)

    @cached_property
    def month(self) -> Array:
        """By branch."""
        month = np.broadcast_to(time_of(self.trigger, self._month_of), len(self.first))
        if self.before is None or self.setup.cohorts:
            return month
        return np.maximum(month, self.before.month[self._parent])

    def _month_of(self, trigger: Part) -> Array:
        match trigger:
            case Events():
                return self._month_of_events(self.target, self.plan.endpoint, self.counted_cells)
            case EventsOf(name, count):
                return self._month_of_events(np.array([count]), *self.counted_for(name))
            case Outcomes(follow_up, share):
                sizes, open_cells = map(self._by_branch, (self.roster.sizes, self.roster.open))
                return month_of_entry(self.flows, share * sizes, open_cells) + follow_up
            case AfterLastEntry(months):
                return self._month_of_last_entry() + months
            case Month(month):
                return np.array([month])

    def _month_of_last_entry(self) -> Array:
        months, patients = self._earlier_entries
        earlier = np.max(months * patients.any(axis=0), axis=0, initial=0)
        return np.where(self.flow.places.any(axis=0), self.flow.month_of(1.0), earlier)

    def _month_of_events(self, target: Array, endpoint: str, cells: Array) -> Array:
        curves = self.source.curves(endpoint)
        counted = self._by_branch(cells)
        branches = np.arange(len(self.first))
        start = self.flow.month_of(np.zeros(len(branches)))
        last_entry = self.flow.month_of(1.0)
        low = start
        high = last_entry + longest_follow_up(self.world)
        target = self._by_branch(target)
        for grid in (_WIDE, _NARROW):
            months = low + grid * (high - low)
            events = self._counted_by(months, curves, counted)
            if grid is _WIDE and not isinstance(self.trigger, Earliest):  # else it waits for its deadline
                target = np.minimum(target, self._reachable(target, events[-1], counted))
            at = np.clip((events < target).sum(axis=0), 1, len(grid) - 1)
            low, high = months[at - 1, branches], months[at, branches]
        below, above = events[at - 1, branches], events[at, branches]
        return low + (high - low) * np.clip((target - below) / np.maximum(above - below, 1e-300), 0, 1)

    def _events(self, endpoint: str) -> Array:
        """Expected, (cells, branches)."""

        def work() -> Array:
            (months, patients), curves = self.entries, self.source.curves(endpoint)
            return (curves.read(curves.events, self.row, self.month - months) * patients).sum(axis=1)

        return self.once(("events", endpoint), work)

    def events_of(self, name: str) -> Values:
        events = self._events(self.hypotheses[name].endpoint)
        return self.by_trial(events[self.hypotheses.cells_of(name)].sum(axis=0))

    def against_targets(self, trigger: Trigger) -> list[tuple[float, float]]:
        pairs = []
        for part in parts_of(trigger):
            if isinstance(part, Events):
                pairs.append((part.share * self.roster.events.item(), self.counted_events.item()))
            elif isinstance(part, EventsOf):
                endpoint, cells = self.counted_for(part.name)
                pairs.append((part.count, float((self._events(endpoint) * cells).sum())))
        return pairs

    def amount(self, name: str) -> Values:
        """Events need no statistic, which takes longer."""
        counts_events = self.plan.about(name).by_events and not self.setup.cohorts
        return self.events_of(name) if counts_events else super().amount(name)

    def sums(self, name: str, ratio: float) -> Array:
        """Expected, by branch."""
        months, patients = self.entries
        curves = self.source.curves(self.hypotheses[name].endpoint)
        each = curves.read(self.source.sums(name, ratio), self.row, self.month - months)
        return (each * patients[self.hypotheses.cells_of(name)].sum(axis=0)).sum(axis=1)

    def analyzed(self, endpoint: str) -> Array:
        """The patients whose outcome is known, or the information of their exposure; (cells, trials)."""

        def work() -> Array:
            plan = self.world.on(endpoint)
            if not plan.family.by_exposure:
                return entered_by(self.flows, self.month - plan.follow_up) * plan.analyzed_share
            (months, patients), curves = self.entries, self.source.exposures(endpoint)
            return (curves.read(curves.information, self.row, self.month - months) * patients).sum(axis=1)

        return self.once(("analyzed", endpoint), lambda: self.by_trial(work()))

    @cached_property
    def months(self) -> Values:
        if self.milestone.early:
            return self.early_month
        before, month = self.before, self.by_trial(self.month)
        if before is not None and before.milestone.early:  # the first cohort's events may come last
            return np.maximum(month, np.maximum(before.months, columns(before.month, before.branch)))
        return month

    @cached_property
    def enrolled(self) -> Array:
        if self.milestone.early:
            return self.planned + self.overruns * self.next_flow.enrolled_by(self.months)
        return self.by_trial(self.flow.enrolled_by(self.month))

    @property
    def counted_events(self) -> Values:
        counted = self._events(self.plan.endpoint) * self._by_branch(self.counted_cells)
        return self.by_trial(counted.sum(axis=0))

    def events(self, trials: Array) -> Values:
        events = self._events(self.plan.endpoint).sum(axis=0)
        if self.before is not None and self.setup.cohorts:  # the first cohort goes on having events
            (months, patients), curves = self._entries_before, self.source.curves(self.plan.endpoint)
            events = events + (curves.read(curves.events, self.row, self.month - months) * patients).sum(
                (0, 1)
            )
        return self.by_trial(events)
