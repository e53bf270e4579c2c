"""The time to an event, compared by the log-rank test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from operator import mul
from typing import Any, ClassVar

import numpy as np

from ..basics.base import Array, Values
from ..basics.errors import StudyError
from ..basics.spelling import is_percentage
from ..basics.values import Number
from .family import YEAR, Comparison, Family, Words
from .hazard import AT_MEDIAN, CONSTANT, Hazard, Periods, event_share, ratio_for_median
from .scales import HazardRatio, Scale

_LONGEST_MEDIAN = 1200  # months; a curve that is nearly flat is followed no longer than one with this
_SAME = 1e-12  # the relative difference within which two medians are equal
_MEDIAN_RATIOS = (0.5, 2)  # to the study's, at which the audit checks the level


@dataclass(frozen=True, eq=False)
class Survival(Family):
    """Times are Weibull, and the effect size is the log hazard ratio.

    >>> round(Survival(control=7.5, better="higher", shape=1).effect_of(12, 7.5).item(), 3)
    0.47
    """

    shape: float

    outcome = "median"
    outcome_unit = " months"
    outcomes = Number(1e-6, 1e6, table=True)
    defaults: ClassVar[Mapping[str, Any]] = {"shape": 1.0, "curve": None}
    by_events = by_patient = fixed_unit = True
    implausible_effect = math.log(10)
    largest_null_effect = 3  # a hazard ratio of 20

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Family:
        if keys["curve"] is not None:
            return SurvivalCurve.through(keys["curve"], keys["better"])
        return cls(keys["control"], keys["better"], keys["shape"])

    @classmethod
    def check_keys(cls, keys: Mapping[str, Any]) -> None:
        if keys["curve"] is not None and keys["control"] is not None:
            raise StudyError("and control both give the survival under control. Remove one.", "curve")
        if keys["curve"] is not None and keys["shape"] not in (None, 1):
            raise StudyError("does not apply to a curve, whose points give its shape. Remove it.", "shape")

    def check_outcomes(self, values: Any) -> None:
        for name, median in values.items() if isinstance(values, dict) else [("", values)]:
            if is_percentage(median):
                raise StudyError(_not_a_median(median), name)
        super().check_outcomes(values)

    @cached_property
    def scales(self) -> dict[str, Scale]:
        return {HazardRatio.key: HazardRatio(self.sign)}

    def control_hazard(self, group: str) -> Hazard:
        return Hazard.weibull(self.control_of(group), self.shape)

    def hazard(self, group: str, effect: Values = None, periods: Periods = CONSTANT) -> Hazard:
        """Under control; or under treatment, if there is an effect size."""
        control = self.control_hazard(group)
        if effect is None:
            return control
        return control.times(list(map(self.scale.of_effect, periods.at(effect))), periods.starts)

    def time_scales(self, group: str) -> tuple[float, float]:
        return self.control_of(group), self.control_of(group)

    def effect_of(self, treatment: Values, control: Values) -> Values:
        return self.sign * self.shape * np.log(np.asarray(treatment, float) / control)

    def treatment_of(self, effect: Values, control: Values) -> Values:
        return control * self.scale.of_effect(effect) ** (-1 / self.shape)

    def on_treatment(self, effect: Values, group: str, periods: Periods = CONSTANT) -> Values:
        return self.hazard(group, effect, periods).median

    def stated_effect(self, treatment: Array, weights: Mapping[str, float], delay: float) -> Array:
        """A median is that of the whole curve. The control's own means no effect, whatever the delay."""
        control, *others = map(self.control_hazard, weights)
        if any(other != control for other in others):
            raise StudyError("has no one control median, since that differs by group. Use hazard_ratio.")
        median = float(control.median)
        differs = ~np.isclose(treatment, median, rtol=_SAME, atol=0)
        _check_delay(treatment[differs], median, delay)
        if (control.cumulative(treatment[differs]) <= control.cumulative(delay)).any():
            raise StudyError("is a median by which the control's curve has no events. Give hazard_ratio.")
        ratios = np.ones(treatment.shape)
        ratios[differs] = ratio_for_median(control, delay, treatment[differs])
        return self.scale.to_effect(ratios)

    def just_needed(self, z: float, planned: Comparison) -> float | None:
        """By Schoenfeld's approximation; at a margin, by the share of the events that gives this z."""
        treated = planned.treated_share
        if self.null_benefit == 1:
            return float(self.scale.of_effect(z / math.sqrt(planned.amount * treated * (1 - treated))))
        null = event_share(treated, self.null_benefit)
        share = null - self.sign * z * math.sqrt(null * (1 - null) / planned.amount)
        return share / (1 - share) * (1 - treated) / treated if 0 < share < 1 else None

    def other_controls(self, fine: bool) -> list[Any]:
        return [self.changed_control(partial(mul, ratio)) for ratio in _MEDIAN_RATIOS]

    @cached_property
    def words(self) -> Words:
        longer_is_better = self.sign > 0
        good = "below" if longer_is_better else "above"
        return Words(
            kind="the time to an event",
            effect="−log hazard ratio" if longer_is_better else "log hazard ratio",
            effect_in_rule="the effect size (−log hazard ratio)"
            if longer_is_better
            else "the log hazard ratio",
            ranked_by="hazard ratio",
            test=f"a log-rank test. A hazard ratio is Cox's estimate of treatment over control, and one "
            f"{good} its null value gives a positive z. If an event target is never reached, analyze at the "
            "last event",
            variance="events",
            stratified="z = Σ w·se·z / √Σ (w·se)², where se is that of the group's log hazard ratio",
            bias="the log hazard ratio",
            at_margin="it is the score test at that hazard ratio h: each event is expected on treatment with "
            "the chance h·r₁/(h·r₁ + r₀), from the numbers r at risk",
            assumptions=(self._distribution,),
            caveats=(
                "Hazards are proportional within each group, and within each period of an effect that "
                "changes, and dropout is unrelated to the outcome.",
            ),
        )

    @property
    def _distribution(self) -> str:
        return (
            "Times are exponential." if self.shape == 1 else f"Times are Weibull, with shape {self.shape:g}."
        )

    @property
    def effect_unit(self) -> float:
        return -self.sign

    def within_words(self, within: float) -> str:
        return f"hazard ratio is within a factor of {math.exp(within):.4g}"


@dataclass(frozen=True, eq=False)
class SurvivalCurve(Survival):
    """Piecewise exponential through stated points. Its outcome is the survival at the last of their months.

    A scenario's `treatment` is a median all the same.
    """

    curves: Any  # a table of months and survival, or one for each group

    outcome, outcome_unit = "survival at the end of the curve", ""

    @classmethod
    def through(cls, curves: Mapping[str, Any], better: str) -> SurvivalCurve:
        if _is_one(curves):
            return cls(curves["survival"][-1], better, 1.0, curves)
        return cls({group: curve["survival"][-1] for group, curve in curves.items()}, better, 1.0, curves)

    def _curve(self, group: str) -> Mapping[str, Any]:
        return self.curves if _is_one(self.curves) else self.curves[group]

    def control_hazard(self, group: str) -> Hazard:
        return Hazard.through(**self._curve(group))

    def time_scales(self, group: str) -> tuple[float, float]:
        months = self._curve(group)["months"]
        hazard = self.control_hazard(group)
        slowest = AT_MEDIAN / hazard.rates[-1] if hazard.rates[-1] else 0.0
        return min(months[0], float(hazard.median)), max(months[-1], min(slowest, _LONGEST_MEDIAN))

    def has_plateau(self, group: str) -> bool:
        return not self.control_hazard(group).rates[-1]

    def treatment_of(self, effect: Values, control: Values) -> Values:
        return control ** self.scale.of_effect(effect)

    def on_treatment(self, effect: Values, group: str, periods: Periods = CONSTANT) -> Values:
        return np.exp(-self.hazard(group, effect, periods).cumulative(self._curve(group)["months"][-1]))

    def other_controls(self, fine: bool) -> list[Any]:
        return []

    @property
    def _distribution(self) -> str:
        curves = {"": self.curves} if _is_one(self.curves) else self.curves
        passes = [
            ", ".join(
                f"{100 * share:.4g}% at month {month:g}"
                for month, share in zip(curve["months"], curve["survival"], strict=True)
            )
            + (f" in '{group}'" if group else "")
            for group, curve in curves.items()
        ]
        return (
            f"The curve under control passes {'; and '.join(passes)}. Its hazard is constant between these "
            "points, and the last one goes on."
        )


def _is_one(curves: Mapping[str, Any]) -> bool:
    return isinstance(curves.get("months"), tuple)


def dropout_hazard(dropout: float) -> float:
    """The hazard of dropping out, per month, from the share that is lost in a year."""
    return -math.log1p(-dropout) / YEAR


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
    """Why a percentage is refused, and the curve that it may stand for."""
    message = "is a median in months, not a percentage. For a share by some month, use curve"
    if not 0 < share < 1:
        return f"{message}."
    return (
        f"{message}: if {100 * share:g}% have an event within a year, write curve = {{ months = [{YEAR}], "
        f"survival = [{1 - share:.6g}] }} in place of control, or give a scenario's hazard_ratio."
    )
