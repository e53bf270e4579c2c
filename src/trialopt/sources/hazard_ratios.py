"""An observed comparison of survival, from its hazard ratio, its events or its interval, and its z."""

from __future__ import annotations

import math

import numpy as np

from ..basics.errors import StudyError, located
from ..basics.objects import unchecked
from ..endpoints.hazard import event_share
from ..endpoints.scales import LARGEST_LOG_RATIO
from ..inference.statistic import UNKNOWN, Statistic
from ..model.observation import Observation
from .results import Results

_LIKE_A_RATIO = 0.3  # a log hazard ratio above this is more often the ratio itself
_RARE = 0.05  # up to this share of events, the risk sets hardly change and the log-rank test is binomial
_FEW_EVENTS, _CLOSE = 40, 0.1  # with fewer, or approximations of z further apart, `z` is asked for
_Z_SLACK, _Z_SHARE = 0.5, 0.3  # how far a true z may be from its approximations: this, plus a share of it
_SOME_EVENTS, _LEAST_GAIN = 10, 0.25  # so many new events add at least this share of the usual variance


class HazardRatios:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.reader = results.reader
        self.setup = results.setup
        self.plan = results.plan

    def _entry(self, name: str) -> Observation:
        """With a p-value as its z, and an estimate as its hazard ratio."""
        allows = ("hazard_ratio", "events", "lower", "upper", "z", "variance", "n", "p", "estimate", "se")
        entry = self.reader.entry([(self.results.stage, name)], (), allows)
        entry = unchecked(entry, z=entry.given_z)
        if entry.estimate is not None:
            if entry.estimate > _LIKE_A_RATIO:
                self.reader.warn(
                    f"{self.results.stage}.{name}.estimate is taken as the log hazard ratio. If it is the "
                    "ratio itself, give it as hazard_ratio."
                )
            ratio = math.exp(min(entry.estimate, LARGEST_LOG_RATIO))
            # The interval of an estimate is on the log scale too, and counts through its standard error.
            entry = unchecked(entry, hazard_ratio=ratio, se=entry.standard_error)
        has_size = entry.events is not None or entry.lower or entry.se
        if not has_size and entry.z is not None and (planned := self.results.assumed_amount(name)):
            entry = unchecked(entry, events=planned)
        return entry

    def statistic(self, name: str) -> Statistic:
        entry, stage = self._entry(name), self.results.stage
        with located(f"{stage}.{name}"):
            if not entry.hazard_ratio and entry.z is None:
                why = "is missing" if entry.hazard_ratio is None else "is 0, which gives no test"
                remedy = "If an arm has no events, give the log-rank z and the events."
                raise StudyError(f"{why}, and the decision depends on it. {remedy}", "hazard_ratio")
            se = self._standard_error(entry, name)
            null = float(self.plan.about(name).family.null_effect())
            if entry.hazard_ratio:
                estimate = float(self.plan.family.scale.to_effect(entry.hazard_ratio))
                z = self._z(f"{stage}.{name}", entry, name, (estimate - null) / se)
            else:  # Peto's estimate stays finite where an arm has no events
                z, estimate = entry.z, (null + entry.z * se if se < UNKNOWN else 0.0)
                if entry.hazard_ratio == 0 and z * self.plan.family.sign < 0:
                    raise StudyError("contradicts the hazard ratio. A positive z favors the treatment.", "z")
        variance = entry.variance or se**-2
        return Statistic(
            np.array([z]), np.array([estimate]), np.array([se]), entry.events or 0, 1.0, variance, null
        )

    def _standard_error(self, entry: Observation, name: str) -> float:
        if entry.se is not None:
            if (entry.events or 0) >= _SOME_EVENTS and entry.hazard_ratio:
                share = event_share(self.results.treated_share(name), entry.hazard_ratio)
                implied = (entry.events * share * (1 - share)) ** -0.5
                self.results.check_error(name, entry.se, implied, entry.events)
            return entry.se
        if entry.lower and entry.hazard_ratio:
            se = entry.standard_error
            assert se is not None
            rounding = 0.01 / entry.lower  # of a lower end that is printed with two decimals
            if abs(math.log(entry.hazard_ratio / math.sqrt(entry.lower * entry.upper))) > se / 2 + rounding:
                remedy = "is far from the middle of its interval on the log scale. Check all three."
                raise StudyError(remedy, "hazard_ratio")
            return se
        if entry.events is None:
            raise StudyError("needs events, or a confidence interval (lower and upper).")
        share = self.null_share(name)
        return (entry.variance or entry.events * share * (1 - share)) ** -0.5 if entry.events else UNKNOWN

    def null_share(self, name: str) -> float:
        """Of the events, on treatment, if the arms stay at risk in the planned ratio."""
        return event_share(self.results.treated_share(name), self.plan.about(name).family.null_benefit)

    def _z(self, where: str, entry: Observation, name: str, wald: float) -> float:
        """The given z, if it fits the hazard ratio; else the better of two approximations."""
        binomial = self._binomial_z(entry, name) if entry.events else wald
        if entry.z is not None:
            nearest = min(max(entry.z, min(wald, binomial)), max(wald, binomial))
            same_sign = entry.z * wald > 0
            slack = _Z_SLACK + (_Z_SHARE * abs(entry.z) if same_sign else 0)
            if abs(entry.z - nearest) > slack:
                at_margin = ", and is that of the test at the margin" * self.plan.hypotheses.has_margins
                contradiction = (
                    f"contradicts the hazard ratio, which implies about {wald:.2f}. A positive z favors "
                    "the "
                    f"treatment{at_margin}."
                )
                few_events = _FEW_EVENTS if same_sign else _SOME_EVENTS
                if not 0 < (entry.events or 0) < few_events:
                    raise StudyError(f"{contradiction} If both are right, give only z and events.", "z")
                self.reader.warn(f"{where}.z {contradiction} With so few events, both may be right.")
            return entry.z
        if entry.se is not None:  # the model's own test
            return wald
        self.reader.notes[
            "Where no log-rank z is given, the p-value is approximate: it comes from the hazard ratio. Give "
            "z for a decision of record."
        ] = None
        if entry.events and (entry.events < _FEW_EVENTS or abs(wald - binomial) > _CLOSE):
            self.reader.warn(
                f"{where}: with {entry.events} events and this hazard ratio, the p-value is only approximate "
                f"(z may be {min(wald, binomial):.2f} to {max(wald, binomial):.2f}). Give the log-rank z."
            )
        patients = entry.n or self.setup.sizes[self.plan.hypotheses.cells_of(name)].sum()
        # Without an interval, the standard error is that at the null, which may be far from the estimate.
        is_off_center = self.plan.hypotheses[name].has_margin and not entry.lower
        return binomial if is_off_center or 0 < (entry.events or 0) <= _RARE * patients else wald

    def _binomial_z(self, entry: Observation, name: str) -> float:
        """The log-rank z if the arms stay at risk in the planned ratio."""
        share = self.null_share(name)
        treated = event_share(self.results.treated_share(name), entry.hazard_ratio)
        return self.plan.family.sign * (share - treated) * math.sqrt(entry.events / (share * (1 - share)))

    def check_new_events(self, name: str, earlier: Statistic, later: Statistic) -> None:
        events = later.size - earlier.size
        gain = later.information - earlier.information
        if events >= _SOME_EVENTS and gain < _LEAST_GAIN * events * later.information / later.size:
            self.reader.warn(
                f"{self.results.stage}.{name}: the log-rank variance grows far less than its {events:g} new "
                "events imply, which "
                "distorts this stage's z. Check the variances, or the intervals, of both looks."
            )
