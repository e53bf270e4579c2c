"""The results of a real survival trial, which come as one entry for each comparison with control."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..basics.base import Values
from ..basics.errors import StudyError
from ..inference.logrank import increment
from ..inference.statistic import Statistic
from ..model.observation import Observation
from .hazard_ratios import HazardRatios
from .observed import ObservedAnalysis, one


class ObservedSurvival(ObservedAnalysis):
    before: ObservedSurvival | None
    size_unit = "events"

    @cached_property
    def ratios(self) -> HazardRatios:
        return HazardRatios(self.reader)

    def as_given(self, name: str) -> Statistic:
        groups, has_entry = self.hypotheses.weights(name), self.reader.has(self.name, name)
        if len(groups) == 1:
            return self.ratios.statistic(self.name, name if has_entry else next(iter(groups)))
        from_groups = self.setup.oversampled or (not has_entry and self.setup.stratified)
        if (from_groups and self.by_group(name)) or not (has_entry or self.by_group(name)):
            return self._stratified(name)
        whole = self.ratios.statistic(self.name, name)
        parts = [self.read(group).size for group in groups] if self.by_group(name) else [0]
        if all(parts) and whole.size not in (0, sum(parts)):
            raise StudyError(
                f"is not the sum of the groups' events, {sum(parts):g}.", f"{self.name}.{name}.events"
            )
        return whole

    def _stratified(self, name: str) -> Statistic:
        """The log-rank z is the sum of the groups' scores, over the root of the sum of their variances."""
        combined = self.setup.combine(name, self.read)
        if self.setup.oversampled:
            return combined
        groups = map(self.read, self.hypotheses.weights(name))
        score = sum(statistic.z * np.sqrt(statistic.information) for statistic in groups)
        return replace(combined, z=score / np.sqrt(combined.information))

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        earlier, later = self.before.counted(name), self.counted(name)
        self.ratios.check_new_events(f"{self.name}.{name}", earlier, later)
        return increment(earlier, later)

    def counted(self, name: str) -> Statistic:
        """A survival statistic whose events are needed."""
        statistic = self.read(name)
        if not statistic.size and not one(statistic.empty):
            raise StudyError("needs its events, on which the decision depends.", f"{self.name}.{name}")
        return statistic

    @property
    def counted_events(self) -> Values:
        return self.counted(self.hypotheses.names[int(one(self.roster.counted))]).size

    def fraction(self, name: str) -> Values:
        if self.hypotheses.has_arms:
            self.counted(name)
        return super().fraction(name)

    def information_so_far(self, name: str) -> float:
        """The events. Those of a population that times no look may follow from its interval."""
        statistic = self.read(name)
        if statistic.size or self.hypotheses.has_arms or name == self.setup.counted:
            return one(self.counted(name).size)
        treated = self.ratios.treated_share(name)
        return one(statistic.information) / (treated * (1 - treated))

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        return one(statistic.information)

    def counts_given(self) -> dict[int, float]:
        """An entry's `n` is shared out among its cells as planned, the widest first."""
        counts = dict[int, float]()
        for name in self.enrolling(self.hypotheses.widest_first(self.hypotheses.comparisons)):
            if n := self.reader.entries.get((self.name, name), Observation()).n:
                cells = self.hypotheses.cells_of(name)
                sizes = self.roster.sizes[cells, 0]
                counts |= zip(cells, n * sizes / sizes.sum(), strict=True)
        return counts

    def readable(self) -> list[str]:
        """An unstratified test of several groups needs an entry of its own."""
        return [
            name
            for name in super().readable()
            if self.setup.stratified
            or len(self.hypotheses.weights(name)) == 1
            or self.reader.has(self.name, name)
        ]

    def planned_size(self, name: str) -> float:
        hypotheses, sizes = self.hypotheses, self.roster.sizes
        if hypotheses.has_arms:
            return (
                one(self.target) * sizes[hypotheses.cells_of(name)].sum() / (sizes * self.roster.open).sum()
            )
        counted = hypotheses.names[int(one(self.roster.counted))]
        return one(self.target) * hypotheses.share(name) / hypotheses.share(counted)
