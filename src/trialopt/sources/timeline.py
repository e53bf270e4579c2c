"""What the two sources that follow patients through the calendar share."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..basics.base import Array
from ..endpoints.family import Family
from ..inference.logrank import increment, logrank
from ..inference.statistic import Sample, Statistic
from ..model.cells import CONTROL
from ..model.plan import Plan
from .accrual import Flow
from .base import Analysis, Source

_MEDIANS = 200  # a patient's follow-up ends after this many control medians


def time_scales(plan: Plan) -> list[float]:
    """The months over which the data of a patient on control change, in any group on any endpoint."""
    families, groups = map(plan.families.get, plan.followed_endpoints), plan.hypotheses.cells.groups
    return [
        months for family in families if family for group in groups for months in family.time_scales(group)
    ]


def longest_follow_up(plan: Plan) -> float:
    waits = [
        plan.on(endpoint).follow_up for endpoint in plan.families if endpoint not in plan.followed_endpoints
    ]
    return max([_MEDIANS * months for months in time_scales(plan)] + waits)


class TimelineAnalysis(Analysis):
    def sums(self, name: str, ratio: float) -> Array:
        """The log-rank sums at a null hazard ratio, of a unit or of a population with its groups ignored."""
        raise NotImplementedError

    def from_exposure(self, name: str) -> Statistic:
        """On an endpoint whose data grow with the time observed."""
        raise NotImplementedError

    def sample(self, endpoint: str, cell: int) -> Sample:
        """The patients of a cell whose outcome is known, on an endpoint without events."""
        raise NotImplementedError

    def test_of(self, name: str) -> Family:
        """The family whose test this source applies to a comparison's samples."""
        return self.world.about(name).family

    def from_events(self, name: str) -> Statistic:
        return self.from_sums(name, self.test_of(name))

    def expected(self) -> Analysis:
        """This look as it is expected in the trial's scenario, after the trial's own decisions."""
        raise NotImplementedError

    def twin(self, source: Source) -> Analysis:
        """The same look, after the same decisions, at another source."""
        before = self.before
        assert before is None or isinstance(before, TimelineAnalysis)
        return self.once(
            "twin", lambda: source.analyze(self.milestone, self.roster, before and before.twin(source))
        )

    @property
    def timekeeper(self) -> Analysis:
        """A trial's own information differs little from that expected, and the difference averages out."""
        return self.expected()

    def has_shared_sums(self, name: str, ratio: float) -> bool:
        """Whether `part` has them already. Those kept by name may lack trials, and so do not count."""
        return ("sums", self.hypotheses[name].units, ratio) in self.known

    def part(self, name: str, ratio: float) -> Array:
        # Comparisons of the same cells share their sums, but final ones may be only for the live trials.
        by_name = self.milestone.final and not self.setup.stratified
        key = "sums", name if by_name else self.hypotheses[name].units, ratio
        return self.once(key, lambda: self.sums(name, ratio))

    def from_sums(self, name: str, family: Family) -> Statistic:
        """The groups of a hypothesis are tested at its margin."""
        groups, ratio = self.hypotheses.weights(name), family.null_benefit
        test = partial(logrank, sign=family.sign, null=float(family.null_effect()))
        if len(groups) == 1 or not self.setup.stratified:
            return self.once(("logrank", name, ratio), lambda: test(self.part(name, ratio)))
        combined = self.setup.combine(name, partial(self.from_sums, family=family))
        if self.setup.oversampled:
            return combined
        return replace(combined, z=test(np.sum([self.part(group, ratio) for group in groups], axis=0)).z)

    def cumulative(self, name: str) -> Statistic:
        family, endpoint = self.test_of(name), self.hypotheses[name].endpoint
        if family.by_events:
            return self.from_events(name)
        if family.by_exposure:
            return replace(
                self.from_exposure(name), size=self.enrolled[self.hypotheses.cells_of(name)].sum(axis=0)
            )
        return self.setup.compare(family, name, partial(self._known_sample, endpoint))

    def _known_sample(self, endpoint: str, cell: int) -> Sample:
        return self.once(("sample", endpoint, cell), lambda: self.sample(endpoint, cell))

    def added(self, name: str) -> Statistic:
        if self.before is None or self.setup.cohorts:  # a cohort's data are all new
            return self.cumulative(name)
        return increment(self.before.pooled(name), self.pooled(name), self.test_of(name).by_events)

    @property
    def settled(self) -> Array:
        return self.planned if self.setup.cohorts else self.enrolled

    @property
    def early_month(self) -> Array:
        """For a look at the early outcome: when it is known for the last patient of the first cohort."""
        early = self.plan.trial.early
        assert early is not None
        return self.pace.month_of(self.next_flow.start) + early.follow_up

    @property
    def overruns(self) -> bool:
        """Whether the second cohort begins to enter while this look waits for the early outcomes."""
        return self.milestone.early and self.plan.trial.enrollment is not None

    @cached_property
    def next_flow(self) -> Flow:
        """The second cohort as first planned, which follows on the first without a pause."""
        slowdown, places = self.roster.slowdown, np.maximum(self.final_sizes - self.planned, 0)
        places = self.plan.rounded(places) if self.rounds else places
        screened = self.planned.sum(axis=0) * slowdown
        no_lag = np.zeros(1)
        return Flow(self.pace, screened, no_lag, 0 * places, places, places.sum(axis=0) * slowdown)

    @cached_property
    def counted_cells(self) -> Array:
        """The cells whose events the look counts, of shape (cells, trials)."""
        if self.setup.counts_all_arms:
            return self.roster.open
        return self.hypotheses.incidence(self.hypotheses.names)[:, self.roster.counted]

    def counted_for(self, name: str) -> tuple[str, Array]:
        """The endpoint and the cells whose events go by this name: a hypothesis's, or an endpoint's."""
        if name in self.hypotheses.names:
            return self.hypotheses[name].endpoint, self.hypotheses.incidence([name])
        if name == CONTROL:
            on_control = np.array([[not cell.treated] for cell in self.hypotheses.cells])
            return self.plan.counted_endpoint, self.roster.open & on_control
        return self.plan.endpoint_of(name) or self.plan.endpoint, self.roster.open
