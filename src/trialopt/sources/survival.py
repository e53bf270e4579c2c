"""What the two sources of survival trials share: from log-rank sums to statistics."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..basics.base import Array, Values
from ..endpoints.hazard import Hazard
from ..endpoints.survival import Survival
from ..inference.logrank import increment, logrank
from ..inference.statistic import Statistic
from ..model.belief import Truth
from ..model.plan import Plan
from .accrual import Flow
from .base import Analysis, Source

_MEDIANS = 200  # a patient's follow-up ends after this many control medians


def hazard_in(plan: Plan, truth: Truth, cell: int) -> Hazard:
    """That of the patients of one cell, with a hazard ratio for each row of the truth."""
    family, patients = plan.family, plan.hypotheses.cells[cell]
    assert isinstance(family, Survival)
    effect = truth.effects[patients.unit] if patients.treated else None
    return family.hazard(family.control_of(patients.group), effect, truth.delay)


def control_medians(plan: Plan) -> list[float]:
    return [plan.family.control_of(cell.group) for cell in plan.hypotheses.cells]


def longest_follow_up(plan: Plan) -> float:
    return _MEDIANS * max(control_medians(plan))


class SurvivalAnalysis(Analysis):
    def sums(self, name: str) -> Array:
        """The log-rank sums of a group, an arm, or a population with its groups ignored: (4, trials)."""
        raise NotImplementedError

    def expected(self) -> Analysis:
        """This look as it is expected in the trial's scenario, after the trial's own decisions."""
        raise NotImplementedError

    def twin(self, source: Source) -> Analysis:
        """The same look, after the same decisions, at another source."""
        before = self.before
        assert before is None or isinstance(before, SurvivalAnalysis)
        return self.once(
            "twin", lambda: source.analyze(self.milestone, self.roster, before and before.twin(source))
        )

    def progress(self, name: str) -> tuple[Values, Values]:
        """By the expected events. A trial's own differ little from those, and the difference averages out."""
        expected = self.expected()
        return expected.fraction(name), expected.pooled(name).size

    def part(self, name: str) -> Array:
        # Comparisons of the same cells share their sums, but final ones may be only for the live trials.
        by_name = self.milestone.final and not self.setup.stratified
        return self.once(("sums", name if by_name else self.hypotheses[name].units), lambda: self.sums(name))

    def from_sums(self, name: str) -> Statistic:
        sign, groups = self.plan.family.sign, self.hypotheses.weights(name)
        if len(groups) == 1 or not self.setup.stratified:
            return self.once(("logrank", name), lambda: logrank(self.part(name), sign))
        combined = self.setup.combine(name, self.from_sums)
        if self.setup.oversampled:
            return combined
        return replace(combined, z=logrank(np.sum([self.part(group) for group in groups], axis=0), sign).z)

    def cumulative(self, name: str) -> Statistic:
        return self.from_sums(name)

    def added(self, name: str) -> Statistic:
        if self.before is None or self.setup.cohorts:  # a cohort's data are all new
            return self.cumulative(name)
        return increment(self.before.pooled(name), self.pooled(name))

    @property
    def settled(self) -> Array:
        return self.planned if self.setup.cohorts else self.enrolled

    @property
    def early_month(self) -> Array:
        """For a look at the early outcome: when it is known for the last patient of the first cohort."""
        early = self.plan.trial.early
        assert early is not None
        return self.setup.pace.month_of(self.next_flow.start) + early.follow_up

    @property
    def overruns(self) -> bool:
        """Whether the second cohort begins to enter while this look waits for the early outcomes."""
        return self.milestone.early and self.plan.trial.enrollment is not None

    @cached_property
    def next_flow(self) -> Flow:
        """The second cohort as first planned, which follows on the first without a pause."""
        slowdown, places = self.roster.slowdown, np.maximum(self.final_sizes - self.planned, 0)
        places = self.plan.rounded(places) if self.rounds else places
        screened, no_lag = self.planned.sum(axis=0) * slowdown, np.zeros(1)
        return Flow(self.setup.pace, screened, no_lag, 0 * places, places, places.sum(axis=0) * slowdown)

    @cached_property
    def counted_cells(self) -> Array:
        """The cells whose events the look counts, of shape (cells, trials)."""
        if self.hypotheses.has_arms:
            return self.roster.open
        return self.hypotheses.incidence(self.hypotheses.names)[:, self.roster.counted]
