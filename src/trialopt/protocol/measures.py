"""The statistics that a protocol's own rules can read, and what they are called."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..basics.base import TIE, Values
from ..basics.errors import StudyError
from ..model.plan import Plan
from ..model.rules import MEASURES, conditions
from ..sources.base import Analysis
from . import clinical, prospects, wording

EARLY = ("early_z", "early_effect")


def check_measure(plan: Plan, measure: str, early_look: bool, key: str = "") -> None:
    clinical.check_unit(plan, measure, key)
    if measure in EARLY and plan.trial.early is None:
        raise StudyError("needs an early outcome. Add [early], with its correlation.", key)
    if measure in EARLY and plan.by_events and not early_look:
        raise StudyError(
            "would break the level of a survival trial whose stages share patients. Set select_on = 'early', "
            "which makes them separate cohorts.",
            key,
        )
    if measure not in EARLY and early_look:
        remedy = "Use early_z or early_effect, or give the rule a later look."
        raise StudyError(f"is not known at the first look, which sees only the early outcome. {remedy}", key)


def measure(analysis: Analysis, name: str, which: str, final_bound: float) -> Values:
    """On all the data so far."""
    if which in EARLY:
        return analysis.early(name).z if which == "early_z" else analysis.early(name).estimate
    statistic = analysis.pooled(name)
    if which in ("conditional_power", "predictive_power"):
        probit = prospects.conditional if which == "conditional_power" else prospects.predictive
        return ndtr(probit(analysis, name, final_bound))
    if which in ("hazard_ratio", "ratio"):
        return analysis.plan.about(name).family.scales[which].of_estimate(statistic)
    return getattr(statistic, "estimate" if which == "effect" else which)


def within(value: Values, bounds: Mapping[str, float]) -> Values:
    return (value >= bounds.get("at_least", -np.inf) - TIE) & (value < bounds.get("below", np.inf) - TIE)


def final_bound_of(final_bounds: Mapping[str, float], name: str) -> float:
    """For conditional power. What is no tested hypothesis is held to the lowest bound of those."""
    return final_bounds.get(name, min(final_bounds.values(), default=np.inf))


def meeting(
    rule: Mapping[str, Any], analysis: Analysis, trials: Values, final_bounds: Mapping[str, float]
) -> Values:
    """Those of these trials that meet all conditions. None holds of an arm or group that has stopped."""
    for name, which, bounds in conditions(rule):
        if np.any(trials := trials & analysis.has_data(name)):
            trials = trials & within(
                measure(analysis, name, which, final_bound_of(final_bounds, name)), bounds
            )
    return trials


def conditions_words(plan: Plan, rule: Mapping[str, Any]) -> str:
    def sides(name: str, which: str, bounds: Mapping[str, float]) -> str:
        return " and ".join(
            f"{side.replace('_', ' ')} {clinical.threshold_words(plan.about(name), which, bounds[side])}"
            for side in ("at_least", "below")
            if side in bounds
        )

    return ", and ".join(
        f"{called(plan, name, which)} is {sides(name, which, bounds)}"
        for name, which, bounds in conditions(rule)
    )


def called(plan: Plan, name: str, which: str) -> str:
    """'the hazard ratio in the subgroup'."""
    plan = plan.about(name)
    words = {
        "p": "the one-sided p-value",
        "effect": plan.family.words.effect_in_rule,
        **{key: f"the {scale.measure}" for key, scale in plan.family.scales.items()},
        "early_z": "the early outcome's z",
        "early_effect": "the early outcome's effect size",
    }
    return f"{words.get(which, which.replace('_', ' '))} in {wording.population(plan.hypotheses, name)}"


class Measures(Mapping[str, Values]):
    """What a Python rule gets for one population, group or arm. Each is worked out when it is read.

    It holds the measures that apply to this endpoint and look. Asking for another says why it does not.
    """

    def __init__(self, analysis: Analysis, name: str, final_bound: float, trial: int | None) -> None:
        self._analysis, self._name, self._final_bound, self._trial = analysis, name, final_bound, trial

    def __getitem__(self, which: str) -> Values:
        if which not in MEASURES:
            raise KeyError(f"'{which}' is not a measure. Choose from: {', '.join(self)}.")
        values = self._analysis.once(
            ("measure", self._name, which, id(self._analysis)), lambda: self._values(which)
        )
        return values if self._trial is None else float(values[self._trial])

    def _values(self, which: str) -> Values:
        analysis = self._analysis
        check_measure(analysis.plan.about(self._name), which, analysis.milestone.early, which)
        has_data = np.broadcast_to(analysis.has_data(self._name), analysis.n)
        values = measure(analysis, self._name, which, self._final_bound) if has_data.any() else np.nan
        return np.where(has_data, values, np.nan)

    def __contains__(self, which: object) -> bool:
        if not isinstance(which, str) or which not in MEASURES:
            return False
        try:
            check_measure(self._analysis.plan.about(self._name), which, self._analysis.milestone.early)
        except StudyError:
            return False
        return True

    def get(self, which: str, default: Any = None) -> Values:
        return self[which] if which in self else default  # noqa: SIM401

    def __iter__(self) -> Iterator[str]:
        return (which for which in MEASURES if which in self)

    def __len__(self) -> int:
        return sum(which in self for which in MEASURES)
