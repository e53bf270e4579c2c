"""The results of a real trial on counts: for each comparison with control, those of its fitted model."""

from __future__ import annotations

import numpy as np

from ..basics.errors import StudyError, located
from ..inference.logrank import increment
from ..inference.statistic import UNKNOWN, Statistic, average
from ..model.observation import Observation
from .results import Results, one

_KEYS = ("ratio", "lower", "upper", "estimate", "se", "z", "p", "n")


class ObservedCounts(Results):
    size_unit = "patients"

    def as_given(self, name: str) -> Statistic:
        family = self.plan.about(name).family
        groups = self.hypotheses.weights(name)
        if self.has_entry(name) or not self.can_be_read(name):
            return self._from_entry(name)
        # The Wald test of the weighted mean, at this hypothesis's own margin.
        mean = average(list(map(self.read, groups)), list(groups.values()))
        null = float(family.null_effect())
        return Statistic(
            (mean.estimate - null) / mean.se, mean.estimate, mean.se, mean.size, 1.0, mean.se**-2, null
        )

    def _from_entry(self, name: str) -> Statistic:
        entry = self.reader.entry([(self.stage, name)], (), _KEYS)
        family = self.plan.about(name).family
        null, z = float(family.null_effect()), entry.given_z
        with located(f"{self.stage}.{name}"):
            se = self._standard_error(name, entry)
            if entry.log_ratio is None and z is None:
                raise StudyError("is missing, and the decision depends on it. Give it, or z.", "ratio")
            estimate = null + (z or 0) * se if entry.log_ratio is None else family.sign * entry.log_ratio
            self.check_sign(z, estimate - null)
            if entry.standard_error:
                self.check_z(name, z, (estimate - null) / se)
        z = (estimate - null) / se if z is None else z
        return Statistic(np.array([z]), np.array([estimate]), np.array([se]), entry.n or 0, 1.0, se**-2, null)

    def _standard_error(self, name: str, entry: Observation) -> float:
        if entry.standard_error is not None:
            return entry.standard_error
        if entry.given_z == 0 and entry.log_ratio is None:  # as where an arm has no events
            return UNKNOWN
        if entry.given_z is None or (planned := self.assumed_amount(name)) is None:
            raise StudyError(
                "needs the rate ratio with its interval (ratio, lower and upper), or its logarithm as "
                "estimate with se. The information of a count comes from its fitted model."
            )
        return planned**-0.5

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        return increment(self.before.read(name), self.read(name), by_events=False)

    def amount(self, name: str) -> float:
        return one(self.read(name).information)

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        return one(statistic.se * self.hypotheses.share(name)) ** 2

    def planned_size(self, name: str) -> float | None:
        return None
