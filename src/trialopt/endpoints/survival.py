"""The time to an event, compared by the log-rank test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from operator import mul
from typing import Any, ClassVar

import numpy as np

from ..basics.base import Array, Number, Values
from ..basics.errors import StudyError
from ..basics.spelling import is_percentage
from ..inference.statistic import Statistic
from .family import Comparison, Family, Words
from .hazard import Hazard, ratio_for_median
from .scales import HazardRatio

_YEAR = 12  # months
_SAME = 1e-12  # the relative difference within which two medians are equal
_MEDIAN_RATIOS = (0.5, 2)  # to the study's, at which the audit checks the level


@dataclass(frozen=True, eq=False)
class Survival(Family):
    """Times are Weibull, and the effect size is the log hazard ratio.

    >>> round(Survival(control=7.5, better="higher", shape=1).effect_of(12, 7.5).item(), 3)
    0.47
    """

    shape: float

    outcome, outcome_unit, outcomes = "median", " months", Number(1e-6, 1e6, table=True)
    defaults: ClassVar[Mapping[str, Any]] = {"shape": 1.0}
    by_events = by_patient = fixed_unit = True
    implausible_effect = math.log(10)
    largest_null_effect = 3  # a hazard ratio of 20

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Family:
        return cls(keys["control"], keys["better"], keys["shape"])

    def check_outcomes(self, values: Any) -> None:
        for name, median in values.items() if isinstance(values, dict) else [("", values)]:
            if is_percentage(median):
                raise StudyError(_not_a_median(median), name)
        super().check_outcomes(values)

    @cached_property
    def scale(self) -> HazardRatio:
        return HazardRatio(self.sign)

    def hazard(self, median: float, effect: Values = None, delay: float = 0.0) -> Hazard:
        """Under a control with this median; or under treatment, if there is an effect size."""
        control = Hazard.weibull(median, self.shape)
        return control if effect is None else control.times(self.scale.of_effect(effect), delay)

    def effect_of(self, treatment: Values, control: Values) -> Values:
        return self.sign * self.shape * np.log(np.asarray(treatment, float) / control)

    def treatment_of(self, effect: Values, control: Values, delay: float = 0.0) -> Values:
        return self.hazard(control, effect, delay).median

    def stated_effect(self, treatment: Array, weights: Mapping[str, float], delay: float) -> Array:
        """A median is that of the whole curve. The control's own means no effect, whatever the delay."""
        if len({self.control_of(group) for group in weights}) > 1:
            raise StudyError("has no one control median, since that differs by group. Use hazard_ratio.")
        control = self.mean_control(weights)
        if not delay:
            return self.effect_of(treatment, control)
        differs = ~np.isclose(treatment, control, rtol=_SAME, atol=0)
        _check_delay(treatment[differs], control, delay)
        ratios = np.ones(treatment.shape)
        ratios[differs] = ratio_for_median(self.hazard(control), delay, treatment[differs])
        return self.scale.to_effect(ratios)

    def effect_at(self, statistic: Statistic, distance: Values, groups: int) -> Values:
        """The test is of the score, so its intervals are too."""
        return (statistic.z - distance) * statistic.se

    def just_needed(self, z: float, planned: Comparison) -> float:
        """By Schoenfeld's approximation."""
        variance = planned.events * planned.treated_share * (1 - planned.treated_share)
        return float(self.scale.of_effect(z / math.sqrt(variance)))

    def other_controls(self, fine: bool) -> list[Any]:
        return [self.changed_control(partial(mul, ratio)) for ratio in _MEDIAN_RATIOS]

    @cached_property
    def words(self) -> Words:
        longer_is_better, exponential = self.sign > 0, self.shape == 1
        good = "below" if longer_is_better else "above"
        return Words(
            kind="the time to an event",
            effect="−log hazard ratio" if longer_is_better else "log hazard ratio",
            effect_in_rule="the effect size (−log hazard ratio)"
            if longer_is_better
            else "the log hazard ratio",
            ranked_by="hazard ratio",
            test=f"a log-rank test. A hazard ratio is Cox's estimate of treatment over control, and one "
            f"{good} 1 gives a positive z. If an event target is never reached, analyze at the last event",
            variance="events",
            stratified="z = Σ w·se·z / √Σ (w·se)², where se is that of the group's log hazard ratio",
            bias="the log hazard ratio",
            assumptions=(
                "Times are exponential." if exponential else f"Times are Weibull, with shape {self.shape:g}.",
            ),
            caveats=(
                "Hazards are proportional within each group, after any delay, and dropout is unrelated to "
                "the outcome.",
            ),
        )

    @property
    def effect_unit(self) -> float:
        return -self.sign

    def within_words(self, within: float) -> str:
        return f"hazard ratio is within a factor of {math.exp(within):.4g}"


def dropout_hazard(dropout: float) -> float:
    """The hazard of dropping out, per month, from the share that is lost in a year."""
    return -math.log1p(-dropout) / _YEAR


def _check_delay(medians: Array, control: float, delay: float) -> None:
    """Refuse medians that differ from the control's, and that no hazard ratio gives."""
    if medians.size and delay >= control:
        raise StudyError(
            f"is a median that no hazard ratio gives: half of the patients have had an event by month "
            f"{control:g}, before any effect sets in at month {delay:g}. Shorten the delay, or give the "
            "hazard_ratio after it."
        )
    if (medians <= delay).any():
        raise StudyError(
            f"is a median of {medians.min():g} months, which no hazard ratio gives, since the arms do not "
            f"differ until month {delay:g}. Shorten the delay, or give the hazard_ratio after it."
        )


def _not_a_median(share: float) -> str:
    """Why a percentage is refused, and the median that it may stand for."""
    message = (
        "is a median in months, not a percentage, and a `curve` through stated survival points is not "
        "supported yet. If a share p has an event within a year, the exponential median is "
        f"{_YEAR} × ln(0.5) / ln(1 − p)"
    )
    if not 0 < share < 1:
        return f"{message}."
    if_events = _YEAR * math.log(0.5) / math.log1p(-share)
    if_event_free = _YEAR * math.log(0.5) / math.log(share)
    return (
        f"{message}: {if_events:.3g} months for {100 * share:g}%. If {100 * share:g}% are still free of an "
        f"event after a year, it is {if_event_free:.3g} months."
    )
