"""Simulated patients in stages that each have their own cohort (Jenkins, Stone and Jennison 2011)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array, Values
from ..inference.statistic import Statistic
from ..model.plan import nearest
from ..model.setup import Milestone, Roster
from .accrual import Flow
from .base import Analysis
from .early import early_statistic
from .patient_numbers import uniforms
from .patients import PatientAnalysis, Patients
from .records import Records
from .ticks import UNFILLED, to_months, to_time


class Cohorts(Patients):
    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        return _CohortAnalysis(self, milestone, roster, before)


class _CohortAnalysis(PatientAnalysis):
    """Each stage has its own patients and its own events."""

    before: _CohortAnalysis | None

    @cached_property
    def schedule(self) -> tuple[Records, Flow]:
        before, nobody = self.before, np.zeros((len(self.roster.open), 1))
        if before is None:
            flow = Flow.first(self.pace, self.planned, self.roster.slowdown)
            return self.source.first_records(flow), flow
        places = nearest(self.roster.open * (self.planned - before.planned))
        if before.overruns:
            return self._after_overrun(before, places)
        screened = before.next_flow.start
        flow = Flow.of(self.pace, before.months, screened, nobody, places, self.roster.slowdown)
        records = self.source.draw(self.index, places.max(axis=1).astype(int).tolist(), flow)
        for part, filled in zip(records.parts, np.broadcast_to(places, (len(places), self.n)), strict=True):
            records.entry[:, part][np.arange(part.stop - part.start) >= filled[:, None]] = UNFILLED
        return records, flow

    def _after_overrun(self, before: _CohortAnalysis, places: Array) -> tuple[Records, Flow]:
        """The second cohort enters as first planned until the look, and only then as the look decides."""
        records, first_plan = before.next_records, before.next_flow
        screened = first_plan.start + first_plan.share_by(before.months) * first_plan.span
        left = self.roster.open * np.maximum(places - before.overrun, 0)
        flow = Flow.of(self.pace, before.months, screened, before.overrun, left, self.roster.slowdown)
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
            return np.broadcast_to(to_time(self.early_month, self.source.per_month), self.n)
        return self.time if self.before is None else np.maximum(self.time, self.before.time)

    @cached_property
    def months(self) -> Values:
        if self.milestone.early:
            return self.early_month
        months = to_months(self.decided, self.source.per_month)
        return months if self.before is None else np.maximum(months, self.before.months)  # ticks round down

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
        return super().short | (self.before is not None and self.before.short)

    def cohort_events(self, time: Array, trials: Array) -> Array:
        """The events of this cohort, which is followed beyond its own analysis."""
        closing = (
            None if self.milestone.early else np.broadcast_to(self.time, (len(self.roster.open), self.n))
        )
        return self.records.events_by(self.plan.endpoint, time, closing, trials).sum(axis=0)

    def events(self, trials: Array) -> Values:
        ended = np.flatnonzero(trials & self.running)
        total = np.zeros(self.n)
        total[ended] = self.cohort_events(self.decided, ended)
        if self.before is not None:
            total[ended] += self.before.cohort_events(self.decided, ended)
        if self.overruns:
            total[ended] += self.next_records.events_by(self.plan.endpoint, self.decided, None, ended).sum(
                axis=0
            )
        return total

    def early(self, name: str) -> Statistic:
        def cell_data(cell: int) -> tuple[Values, Values, Values, Values]:
            count, source = self.records.widths[cell], self.source
            uniform = uniforms(source.generator(self.index, cell), count, 1, self.n)[0]
            scores = -ndtri(np.minimum(uniform, np.float32(1 - 1e-7))).sum(axis=0, dtype=float)
            return count, scores, 0.0, source.streams("early", cell).standard_normal(self.n)

        return self.once(
            ("early", name), lambda: early_statistic(self.setup, self.source.truth, name, cell_data)
        )
