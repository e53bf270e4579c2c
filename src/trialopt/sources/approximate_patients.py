"""The normal approximation of a trial that follows patients over time, around what each look expects."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from ..basics.base import TINY, Array, Values
from ..basics.legendre import legendre
from ..endpoints.family import Family
from ..inference.statistic import Sample, Statistic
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
from .approximation import Noise, trials_in
from .base import Analysis, Source, columns
from .courses import courses_of
from .curves import Curves, Exposures
from .pilot import stage_normals
from .summaries import FINAL
from .timeline import TimelineAnalysis, longest_follow_up

_NODES = 10  # times of entry that stand for the patients of one stage
# A look's month is bracketed on a geometric grid, then on an even one, and then interpolated.
_WIDE, _NARROW = np.append(0, np.geomspace(1e-5, 1, 27))[:, None], np.linspace(0, 1, 10)[:, None]
_QUANTILES = ndtri((np.arange(15) + 0.5) / 15)[:, None]  # which stand for a standard normal


class ApproximatePatients(Source):
    """Without `normals`, each row of the truth is one average trial."""

    rounds = False

    def __init__(self, setup: Setup, truth: Truth, normals: Array | None) -> None:
        super().__init__(setup, trials_in(truth, normals), truth)
        self.noise = Noise(setup, normals)
        self.truth = truth
        plan = setup.plan
        timed = [unit.name for unit in plan.hypotheses.by_unit if unit.endpoint in plan.followed_endpoints]
        self.first, self.row = courses_of(truth.effects[unit] for unit in timed)
        self._distinct = truth.rows(self.first)
        self._curves: dict[str, Curves] = {}
        self._exposures: dict[str, Exposures] = {}
        self._sums: dict[tuple[str, float], Array] = {}

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> _ExpectedAnalysis:
        return _ExpectedAnalysis(self, milestone, roster, before)

    @cached_property
    def typical(self) -> Source:
        """The average trial of each scenario that is a distribution."""
        return ApproximatePatients(self.setup, self.truth.typical(), None)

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

    def contrast(self, unit: str, normal: Callable[[int], Array]) -> Array:
        """A unit's standard normal, from those of its two cells."""
        control, treated = self.setup.plan.hypotheses.cells_of(unit)
        sizes = self.setup.sizes + 1e-12
        share = sizes[treated] / (sizes[control] + sizes[treated])
        return (1 - share) ** 0.5 * normal(treated) - share**0.5 * normal(control)

    def normal(self, slot: int, unit: str) -> Array:
        """On the only endpoint. Groups are independent, and arms are correlated through their control."""
        hypotheses = self.setup.plan.hypotheses
        if not hypotheses.has_arms:  # one number for both its cells keeps to the first, best Sobol dimensions
            return self.noise.dimension(slot * len(hypotheses.units) + hypotheses.units.index(unit))
        return -self.contrast(unit, partial(self.noise, slot))

    def stage_normal(self, endpoint: str, look: int, cell: int) -> Array:
        """Standard normal, and high where a cell's new data are good."""
        if self.noise.normals is None:
            return np.zeros(1)
        return self._stage_normals[cell, self.setup.plan.hypotheses.endpoints.index(endpoint), look]

    @cached_property
    def _stage_normals(self) -> Array:
        """Correlated as they are at each scenario's mean effects, if the looks come in the months planned."""
        setup = self.setup
        typical = self.truth.typical()
        normals = self.noise.normals
        assert normals is not None
        examples, scenario = courses_of(typical.effects[unit] for unit in setup.plan.hypotheses.units)
        return stage_normals(setup, typical.rows(examples), scenario, normals)


class _ExpectedAnalysis(TimelineAnalysis):
    """Trials with the same effects and the same decisions so far are one *branch*, worked out once."""

    before: _ExpectedAnalysis | None
    first: Array  # by branch, one of its trials
    branch: Array  # by trial

    def __init__(
        self, source: ApproximatePatients, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source = source
        past = (source.first, source.row) if self.before is None else (self.before.first, self.before.branch)
        plan = roster.open, roster.sizes, roster.slowdown, roster.events, roster.counted
        all_alike = all(values.shape[-1] == 1 for values in plan)
        self.first, self.branch = past if all_alike else courses_of([past[1], *plan])
        self.row = columns(source.row, self.first)

    def expected(self) -> Analysis:
        if self.source.truth.centers is None:  # its events are the expected ones already
            return self
        return self.twin(self.source.typical)

    def _by_branch(self, values: Values) -> Array:
        return columns(np.atleast_1d(values), self.first)

    def _by_trial(self, values: Array) -> Array:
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
        return self._by_trial(events[self.hypotheses.cells_of(name)].sum(axis=0))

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

    def variance(self, unit: str) -> Array:
        """The true one of the log-rank score of a group or an arm, by trial."""
        ratio = self.test_of(unit).null_benefit
        return self.once(("variance", unit), lambda: self._by_trial(self.part(unit, ratio)[4]))

    def path(self, unit: str) -> Array:
        """A standard Brownian motion at this look's planned fraction, which gives `score_noise` its steps.

        Its end is drawn first, and the looks are bridged to it. The final z then hardly depends on their
        timing, which makes differences between designs far less noisy.
        """

        def work() -> Array:
            earlier = 0.0 if self.before is None else self.before.path(unit)
            mean = earlier + self.step * (self.source.normal(FINAL, unit) - earlier)
            if self.milestone.final:
                return mean
            return mean + (self.share * (1 - self.step)) ** 0.5 * self.source.normal(1 + self.index, unit)

        return self.once(("path", unit), work)

    def _step(self, unit: str) -> Array:
        """The standard normal behind what this look adds to a score."""
        if self.plan.by_stage:
            by_cell = partial(self.source.stage_normal, self.hypotheses[unit].endpoint, self.index)
            return self.source.contrast(unit, by_cell)
        earlier = 0.0 if self.before is None else self.before.path(unit)
        return (self.path(unit) - earlier) / max(self.share, 1e-300) ** 0.5  # two looks may coincide

    def score_noise(self, unit: str) -> Array:
        """How far that score is from its expectation: a Brownian motion in its variance."""

        def work() -> Array:
            variance = self.variance(unit)
            so_far = np.zeros(1)
            if self.before is not None and not self.setup.cohorts:
                variance = variance - self.before.variance(unit)
                so_far = self.before.score_noise(unit)
            return so_far + np.sqrt(np.maximum(variance, 0)) * self._step(unit)

        return self.once(("score_noise", unit), work)

    def analyzed(self, endpoint: str) -> Array:
        """The patients whose outcome is known, or the information of their exposure; (cells, trials)."""

        def work() -> Array:
            plan = self.world.on(endpoint)
            if not plan.family.by_exposure:
                return entered_by(self.flows, self.month - plan.follow_up) * plan.analyzed_share
            (months, patients), curves = self.entries, self.source.exposures(endpoint)
            return (curves.read(curves.information, self.row, self.month - months) * patients).sum(axis=1)

        return self.once(("analyzed", endpoint), lambda: self._by_trial(work()))

    def score_total(self, endpoint: str, cell: int) -> Array:
        """How much better than expected a cell's patients have done, in their standard deviations."""

        def work() -> Array:
            added = self.analyzed(endpoint)[cell]
            so_far = np.zeros(1)
            if self.before is not None:
                added = added - self.before.analyzed(endpoint)[cell]
                so_far = self.before.score_total(endpoint, cell)
            return so_far + np.sqrt(np.maximum(added, 0)) * self.source.stage_normal(
                endpoint, self.index, cell
            )

        return self.once(("score_total", endpoint, cell), work)

    def sample(self, endpoint: str, cell: int) -> Sample:
        family, patients = self.world.families[endpoint], self.hypotheses.cells[cell]
        count = self.analyzed(endpoint)[cell]
        outcome = self.source.truth.outcome(family, patients, self.hypotheses.unit(endpoint, patients))
        error = family.sign * self.score_total(endpoint, cell) / np.maximum(count, TINY)
        if family.by_exposure:
            return Sample(count, np.log(outcome) + error)
        return Sample(count, np.clip(outcome + family.sd_at(outcome) * error, *family.limits))

    def from_exposure(self, name: str) -> Statistic:
        return self.setup.compare(
            self.test_of(name), name, partial(self.sample, self.hypotheses[name].endpoint)
        )

    def test_of(self, name: str) -> Family:
        return super().test_of(name).in_large_samples

    def from_events(self, name: str) -> Statistic:
        groups = self.hypotheses.weights(name)
        if self.setup.oversampled and len(groups) > 1:
            return self.setup.combine(name, self.cumulative)
        mean = self.from_sums(name, self.test_of(name))
        true_variance = sum(self.part(group, self.test_of(group).null_benefit)[4] for group in groups)
        # By branch, how far the z and the estimate move with the score.
        of_z = ~mean.empty / np.sqrt(np.maximum(mean.information, 1e-12))
        of_estimate = ~mean.empty * mean.se / np.sqrt(np.maximum(true_variance, 1e-12))
        noise = sum(map(self.score_noise, groups))
        z = self._by_trial(mean.z) + self._by_trial(of_z) * noise
        estimate = self._by_trial(mean.estimate) + self._by_trial(of_estimate) * noise
        se, size, information = map(self._by_trial, (mean.se, mean.size, mean.information))
        return Statistic(z, estimate, se, size, 1.0, information, mean.null)

    def z_sd(self, name: str) -> Values:
        if not self.test_of(name).by_events or self.setup.oversampled:
            return 1.0
        variance = sum(map(self.variance, self.hypotheses.weights(name)))
        return np.sqrt(np.maximum(variance, 1e-12) / np.maximum(self.pooled(name).information, 1e-12))

    @cached_property
    def months(self) -> Values:
        if self.milestone.early:
            return self.early_month
        before, month = self.before, self._by_trial(self.month)
        if before is not None and before.milestone.early:  # the first cohort's events may come last
            return np.maximum(month, np.maximum(before.months, columns(before.month, before.branch)))
        return month

    @cached_property
    def enrolled(self) -> Array:
        if self.milestone.early:
            return self.planned + self.overruns * self.next_flow.enrolled_by(self.months)
        return self._by_trial(self.flow.enrolled_by(self.month))

    @property
    def counted_events(self) -> Values:
        counted = self._events(self.plan.endpoint) * self._by_branch(self.counted_cells)
        return self._by_trial(counted.sum(axis=0))

    def events(self, trials: Array) -> Values:
        events = self._events(self.plan.endpoint).sum(axis=0)
        if self.before is not None and self.setup.cohorts:  # the first cohort goes on having events
            (months, patients), curves = self._entries_before, self.source.curves(self.plan.endpoint)
            events = events + (curves.read(curves.events, self.row, self.month - months) * patients).sum(
                (0, 1)
            )
        return self._by_trial(events)

    def lots(self) -> Array:
        return self.source.noise.lots()
