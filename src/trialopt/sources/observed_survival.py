"""The results of a real survival trial, which come as one entry for each comparison with control."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..basics.errors import StudyError
from ..inference.logrank import increment
from ..inference.statistic import Statistic
from ..model.triggers import Events, EventsOf, Month, parts_of
from .hazard_ratios import HazardRatios
from .results import Results, one


class ObservedSurvival(Results):
    size_unit = "events"

    def as_given(self, name: str) -> Statistic:
        groups = self.hypotheses.weights(name)
        has_entry = self.has_entry(name)
        ratios = HazardRatios(self)
        if len(groups) == 1:
            return ratios.statistic(next(iter(groups)) if self._by_unit(name) else name)
        from_groups = self.setup.oversampled or (not has_entry and self.setup.stratified)
        if (from_groups and self.by_group(name)) or not (self.given(name) or self.hypotheses.named):
            return self._stratified(name)
        whole = ratios.statistic(name)
        parts = [self.read(group).size for group in groups] if self.by_group(name) else [0]
        if all(parts) and whole.size not in (0, sum(parts)):
            raise StudyError(
                f"is not the sum of the groups' events, {sum(parts):g}.", f"{self.stage}.{name}.events"
            )
        return whole

    def by_group(self, name: str) -> bool:
        """The results of groups are no test at another margin than their own."""
        margin = self.hypotheses[name].margin
        return super().by_group(name) and all(
            self.hypotheses[g].margin == margin for g in self.hypotheses.weights(name)
        )

    def _by_unit(self, name: str) -> bool:
        """Whether a comparison in one group is read, or missed, under the name of that group."""
        return not self.has_entry(name) and (self.by_group(name) or not self.hypotheses.named)

    def _stratified(self, name: str) -> Statistic:
        """The log-rank z is the sum of the groups' scores, over the root of the sum of their variances."""
        combined = self.setup.combine(name, self.read)
        if self.setup.oversampled:
            return combined
        groups = map(self.read, self.hypotheses.weights(name))
        score = sum(statistic.score for statistic in groups)
        return replace(combined, z=score / np.sqrt(combined.information))

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        earlier = self.before.counted(name)
        later = self.counted(name)
        HazardRatios(self).check_new_events(name, earlier, later)
        return increment(earlier, later)

    def counted(self, name: str) -> Statistic:
        """A survival statistic whose events are needed."""
        statistic = self.read(name)
        if not statistic.size and not one(statistic.empty):
            raise StudyError("needs its events, on which the decision depends.", f"{self.stage}.{name}")
        return statistic

    def amount(self, name: str) -> float:
        """The events. Those of a population that times no look may follow from its interval."""
        statistic = self.read(name)
        counted = self.hypotheses.names[int(one(self.look.roster.counted))]
        times_looks = self.setup.has_target_for(name) and (self.setup.counts_all_arms or name == counted)
        if statistic.size or times_looks:
            return one(self.counted(name).size)
        treated = HazardRatios(self).null_share(name)
        return one(statistic.information) / (treated * (1 - treated))

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        return one(statistic.information)

    def planned_size(self, name: str) -> float | None:
        hypotheses, look, roster = self.hypotheses, self.look, self.look.roster
        awaited = parts_of(look.trigger)
        if any(isinstance(part, Month) for part in awaited):  # the events may then be more, or fewer
            return None
        if not any(isinstance(part, Events) for part in awaited) or self.plan.endpoint != look.plan.endpoint:
            return next(
                (part.count for part in awaited if isinstance(part, EventsOf) and part.name == name), None
            )
        if self.setup.counts_all_arms:
            compared = roster.sizes[hypotheses.cells_of(name)].sum()
            return one(look.target) * compared / (roster.sizes * roster.open).sum()
        counted = hypotheses.names[int(one(roster.counted))]
        if hypotheses.named and name != counted:
            return None
        return one(look.target) * hypotheses.share(name) / hypotheses.share(counted)
