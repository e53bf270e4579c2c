"""One real trial as a source: its results so far, checked against the plan."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import permutations

import numpy as np

from ..basics.base import Array, Values
from ..basics.errors import StudyError
from ..inference.statistic import Statistic, average
from ..model.observation import Entries
from ..model.setup import Milestone, Roster, Setup
from ..model.trial import endpoints_of
from .base import CORRELATIONS, Analysis, Source
from .entries import Reader
from .results import Results
from .results import one as one

_SIZE_SLACK = 0.2  # a look may miss its planned size by this share, plus two, without a warning
_SAME = 1e-6  # the relative difference within which two looks have the same information


class Observed(Source):
    is_real = True

    def __init__(
        self,
        setup: Setup,
        readers: Mapping[str, type[Results]],
        milestones: Sequence[Milestone],
        entries: Entries,
        override_futility: bool,
    ) -> None:
        super().__init__(setup, 1)
        self.milestones, self.stages = milestones, [milestone.name for milestone in milestones]
        self.override_futility = override_futility
        self.readers, self.reader = readers, Reader(setup, entries)

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> ObservedAnalysis:
        stage = milestone.name
        if not self.reader.has(stage):
            raise StudyError(
                f"is missing. This design needs its stages in order: {', '.join(self.stages)}.", stage
            )
        for earlier in () if self.setup.cohorts else self.stages[: self.stages.index(stage)]:
            self.reader.check_cumulative(earlier, stage)
        return ObservedAnalysis(self, milestone, roster, before)


class ObservedAnalysis(Analysis):
    """One look of a real trial."""

    before: ObservedAnalysis | None

    def __init__(
        self, source: Observed, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source, self.reader, self.name = source, source.reader, milestone.name
        earlier = {} if self.before is None else self.before.by_endpoint
        self.by_endpoint: dict[str, Results] = {
            endpoint: kind(self, source.reader, endpoint, earlier.get(endpoint))
            for endpoint, kind in source.readers.items()
        }

        self.expected: Analysis | None = None  # the same look on the approximation, which knows its month

    def results(self, name: str) -> Results:
        """Those on the endpoint of this hypothesis or unit."""
        return self.by_endpoint[self.hypotheses[name].endpoint]

    def given(self, name: str) -> bool:
        return self.results(name).given(name)

    def by_group(self, name: str) -> bool:
        return self.results(name).by_group(name)

    def goes_on(self, name: str | None = None) -> bool:
        """Whether later results follow: any, or those of this hypothesis."""
        later = self.source.stages[self.index + 1 :]
        if name is None:
            return any(map(self.reader.has, later))
        groups = self.hypotheses.weights(name)
        return any(
            self.reader.has(stage, name) or all(self.reader.has(stage, g) for g in groups) for stage in later
        )

    def overrides(self, name: str) -> Values:
        return np.bool_(self.source.override_futility and (self.goes_on(name) or not self.goes_on()))

    def lots(self) -> Array:
        """The lot fell on those that went on."""
        return np.array([[float(self.goes_on(name))] for name in self.setup.names])

    def read(self, name: str) -> Statistic:
        return self.results(name).read(name)

    def cumulative(self, name: str) -> Statistic:
        return self.read(name)

    def added(self, name: str) -> Statistic:
        is_new = self.before is None or self.setup.cohorts
        return self.read(name) if is_new else self.results(name).since_before(name)

    def amount(self, name: str) -> float:
        return super().amount(name) if self.setup.cohorts and self.before else self.results(name).amount(name)

    @property
    def counted_events(self) -> Values:
        counted = self.hypotheses.names[int(one(self.roster.counted))]
        is_live = any(
            name == counted and one(on) for name, on in zip(self.setup.names, self.roster.live, strict=True)
        )
        if not self.given(counted) and not is_live:
            raise StudyError(
                "is missing. It is tested no longer, but its events time the looks. Give them, with its z.",
                f"{self.name}.{counted}",
            )
        return self.results(counted).amount(counted)

    @cached_property
    def clocked(self) -> Array:
        """With `look_back`, results after a hypothesis's verdict still count for its adjusted p-value."""
        if not self.setup.schedule.look_back or self.before is None:
            return self.roster.live
        has_more = [[self._has_more(name)] for name in self.setup.names]
        return self.roster.live | (self.before.clocked & np.array(has_more))

    def _has_more(self, name: str) -> bool:
        if not self.setup.schedule.tests(name, self.index):
            return True
        return name in self.readable() and self.results(name).amount(name) > self._tested_before(name)

    def _tested_before(self, name: str) -> float:
        """The information that a hypothesis had at its latest test before this look."""
        look = self.before
        while look is not None and not self.setup.schedule.tests(name, look.index):
            look = look.before
        return 0.0 if look is None else look.results(name).amount(name)

    def progress(self, name: str) -> tuple[Values, Values]:
        earlier = self._tested_before(name)
        if not self.setup.schedule.tests(name, self.index):
            return 0.0, earlier
        information = self.results(name).amount(name)
        # Where a look does not wait for its data, a hypothesis may have all of them already, or none.
        may_stand_still = not self.setup.times_trial(name) or self.milestone.waits_for is not None
        if information < (earlier * (1 - _SAME) if may_stand_still else max(earlier, 1e-9) * (1 + _SAME)):
            raise StudyError(
                "has no more information than the look before. Give cumulative data.", f"{self.name}.{name}"
            )
        return 1.0 if self.milestone.final else super().progress(name)[0], information

    def observed_variances(self, stagewise: bool) -> dict[str, float]:
        hypotheses, read = self.hypotheses, self.stage if stagewise else self.pooled
        live = [name for name, on in zip(self.setup.names, self.roster.live, strict=True) if on.any()]
        groups = [unit for unit in hypotheses.units if any(unit in hypotheses.weights(name) for name in live)]
        looks = [self] if self.before is None else [self.before, self]
        known = groups if all(look.given(group) for look in looks for group in groups) else live
        statistics = {name: read(name) for name in known}
        return {
            name: 0.0 if one(x.empty) else self.results(name).additive_variance(name, x)
            for name, x in statistics.items()
        }

    def correlation(self, inner: str, outer: str) -> Values:
        if self.by_group(outer):
            return super().correlation(inner, outer)
        ratio = self.stage(outer).information / self.stage(inner).information
        return float(np.clip(one(ratio) ** -0.5, *CORRELATIONS))

    def early(self, name: str) -> Statistic:
        is_unit = name in self.hypotheses.units
        if not is_unit and self.by_group(name) and not self.reader.has(self.name, name):
            return self._early_from_groups(name)
        information = one(self.setup.information(name, self.settled))
        return self.reader.early(self.name, name, information**-0.5)

    def _early_from_groups(self, name: str) -> Statistic:
        """Weighted by prevalence, or by their patients if the test ignores the groups."""
        groups = self.hypotheses.weights(name)
        patients = [self.settled[self.hypotheses.cells_of(group)].sum() for group in groups]
        weights = list(groups.values()) if self.setup.stratified else patients
        return average(list(map(self.early, groups)), weights)

    @cached_property
    def settled(self) -> Array:
        """The patients that the results count, and else those planned."""
        settled = self.planned.copy()
        if self.before is not None:
            settled = np.where(self.roster.open, settled, self.before.settled)
        for cell, count in self.enrolled_by_cell().items():
            settled[cell] = count
        return settled

    def enrolled_by_cell(self) -> dict[int, float]:
        """As far as the results tell."""
        if self.setup.cohorts or self.milestone.early:
            return {}
        return self.by_endpoint[self.plan.endpoint].counts_given()

    @property
    def enrolled(self) -> Array:
        return self.settled if self.expected is None else np.maximum(self.settled, self.expected.enrolled)

    @property
    def months(self) -> Values:
        """Results do not say when they came, and no rule asks."""
        return np.nan if self.expected is None else self.expected.months

    def readable(self) -> list[str]:
        """What has results at this look and a place in it; the hypotheses' own statistics last."""
        names = self.hypotheses.comparisons
        return [name for name in names if self.results(name).can_be_read(name) and one(self.has_data(name))]

    def check(self) -> None:
        """Refuse results that cannot be, and warn of those that are far from the plan."""
        self._check_closed()
        for name in self.readable():
            size = one(self.read(name).size)
            if one(self.read(name).empty):
                self.reader.warn(f"{self.name}.{name} holds no information; its z is taken as 0.")
            earlier = self.before and not self.setup.cohorts and name in self.before.readable()
            if earlier and self.before and 0 < size < one(self.before.read(name).size) - 1e-9:
                raise StudyError(
                    "counts fewer than the look before. Give cumulative data.", f"{self.name}.{name}"
                )
        if not self.milestone.unplanned:
            self._check_size()
        self._check_related_sizes()
        for name in (name for name in self.setup.names if name in self.readable()):
            self.results(name).check(name)

    def _check_related_sizes(self) -> None:
        """Rules of censoring can leave PFS with fewer events than there are deaths, but seldom do."""
        tested = [self.hypotheses[name] for name in self.setup.names if name in self.readable()]
        for outer, inner in permutations(tested, 2):
            fewer, more = (one(self.read(each.name).size) for each in (outer, inner))
            if outer.units == inner.units and 0 < fewer < more - 1:
                self.reader.warn(
                    f"At '{self.name}', '{outer.name}' and '{inner.name}' are one comparison, but their "
                    "sizes differ. Check that both come from the analysis that the protocol names."
                )
            same_patients = (outer.population, outer.arm) == (inner.population, inner.arm)
            includes = endpoints_of(self.plan.trial)[outer.endpoint].includes == inner.endpoint
            if same_patients and includes and 0 < fewer < more:
                self.reader.warn(
                    f"At '{self.name}', '{outer.name}' has fewer events than '{inner.name}', which it "
                    "includes. Check that the two are not swapped."
                )

    def _check_closed(self) -> None:
        for name in self.hypotheses.comparisons:
            if self.reader.has(self.name, name) and not one(self.has_data(name)) and self.before:
                if self.setup.cohorts:
                    raise StudyError(
                        f"holds results for '{name}', which the design's rule does not enroll after these "
                        "first-stage results. Check both stages.",
                        self.name,
                    )
                if not self.hypotheses.has_arms:  # its patients are still followed, but no rule reads them
                    self.reader.used |= {key for key in self.reader.entries if key[:2] == (self.name, name)}

    def _check_size(self) -> None:
        hypotheses = self.hypotheses
        for name in hypotheses.widest_first(self.readable()):
            size = one(self.read(name).size)
            expected = self.results(name).planned_size(name)
            if size and expected is not None and abs(size - expected) > _SIZE_SLACK * expected + 2:
                cumulative = (
                    " The results must be cumulative." if self.before and not self.setup.cohorts else ""
                )
                self.reader.warn(
                    f"The stage '{self.name}' has {size:.0f} {self.results(name).size_unit} for '{name}'; "
                    f"the design plans {expected:.0f}.{cumulative if size < expected else ''}"
                )
            if not (hypotheses.has_arms or hypotheses.named):  # the widest population speaks for all
                return
