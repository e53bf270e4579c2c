"""Effects and thresholds in the clinician's units: a difference, or a hazard ratio."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.base import TIE, Values
from ..basics.errors import StudyError
from ..endpoints.family import Comparison
from ..inference.statistic import Statistic
from ..model.plan import Plan
from ..model.setup import Setup
from . import wording

_LACKING = {
    "hazard_ratio": "is a hazard ratio, which needs a survival endpoint. Use {}.",
    "difference": "is a difference, which this endpoint does not have. Use {}.",
    "ratio": "is a ratio, which needs a binary or a count endpoint. Use {}.",
}


def measure(plan: Plan) -> str:
    """The name of what `benefit` gives."""
    return plan.family.scale.measure


def benefit(plan: Plan, name: str, effect: Values) -> Values:
    """An effect size as a hazard ratio, or as a difference (positive is good) at the assumed control."""
    return plan.about(name).family.scale.of_effect(effect, plan.control_in(name))


def just_needed(
    setup: Setup, name: str, fraction: float, z: float, amount: float | None = None
) -> float | None:
    """The benefit that gives this z at a look of the planned size; for a hazard ratio, approximately.

    `amount` is the hypothesis's own events or information there, if that is not simply its share.
    """
    if fraction == 0:  # a look without any data
        return None
    plan, hypotheses = setup.plan.about(name), setup.plan.hypotheses
    pairs = np.array([setup.sizes[list(pair)] for pair in hypotheses.strata(name)])
    counted = setup.sizes if setup.counts_all_arms else setup.sizes[hypotheses.cells_of(setup.counted)]
    if not amount and plan.by_expectation and name in setup.schedule.planned:
        amount = fraction * setup.schedule.planned[name][-1]
    if amount and not plan.family.followed:
        fraction = amount / setup.information(name, setup.sizes)
    planned = Comparison(
        patients=pairs * fraction * plan.analyzed_share,
        weights=np.array(list(hypotheses.weights(name).values())),
        control=plan.control_in(name),
        amount=amount or fraction * plan.target(setup.counted) * pairs.sum() / counted.sum(),
    )
    return plan.family.just_needed(z, planned)


@dataclass(frozen=True)
class Threshold:
    """A bound on an estimate: an `effect` size, a `difference`, a `ratio` or a `hazard_ratio`."""

    unit: str
    value: float

    @classmethod
    def of(cls, given: Any) -> Threshold | None:
        """From a parameter: a number, or a table that names its unit."""
        if given is None:
            return None
        ((unit, value),) = given.items() if isinstance(given, dict) else [("effect", given)]
        return cls(unit, value)

    def effect(self, plan: Plan, statistic: Statistic) -> Values:
        """As an effect size, for comparison with this statistic's estimate."""
        return (
            self.value
            if self.unit == "effect"
            else plan.family.scales[self.unit].as_estimate(self.value, statistic)
        )

    def reached(self, plan: Plan, statistic: Statistic) -> Values:
        """Whether the estimate is at least as good."""
        return statistic.estimate >= self.effect(plan, statistic) - TIE

    def words(self, plan: Plan, name: str, reached: bool = True, subject: str = "") -> str:
        """'the hazard ratio in the complement is at most 0.9', or that it falls short."""
        where = subject or f"in {wording.population(plan.hypotheses, name)}"
        clinical = self.value if self.unit != "effect" else float(benefit(plan, name, self.value))
        relation = "at least" if reached else "below"
        scale = plan.family.scales.get(self.unit, plan.family.scale)
        if not scale.rises and (self.unit != "effect" or plan.family.fixed_unit):
            relation = "at most" if reached else "above"
        if self.unit == "effect" and not plan.family.fixed_unit:
            about = f"a {measure(plan)} of about {clinical:.3g}"
            return f"the standardized difference {where} is {relation} {self.value:.4g} ({about})"
        return f"the {scale.measure} {where} is {relation} {threshold_words(plan, self.unit, clinical)}"


def threshold_words(plan: Plan, unit: str, value: float) -> str:
    """A bound on a measure. Clinicians read a difference in rates in percentage points."""
    if unit == "difference" and plan.family.binomial:
        points = f"{100 * value:.4g}"
        return f"{points} percentage {'point' if points in ('1', '-1') else 'points'}"
    return f"{value:.4g}"


def check_unit(plan: Plan, unit: str, key: str) -> None:
    """Refuse a unit that the endpoint does not have."""
    if unit in _LACKING and unit not in plan.family.scales:
        raise StudyError(_LACKING[unit].format(wording.listed([*plan.family.scales, "effect"], "or")), key)


def needed_words(setup: Setup, name: str, needed: float | None, relation: str = "of") -> str:
    """'a hazard ratio of about 0.7', for what `just_needed` gave."""
    if needed is None:
        return (
            "which no result can reach"
            + " at the planned control rate" * setup.plan.about(name).family.binomial
        )
    return f"a {measure(setup.plan.about(name))} {relation} about {needed:.3g}"


def null_words(plan: Plan, name: str) -> str:
    """'the hazard ratio is at least 1.3 (non-inferiority)'."""
    family = plan.about(name).family
    if not (family.margin and family.margin.kind):
        return "there is no benefit"
    relation = "at most" if family.scale.rises else "at least"
    kind = family.margin.kind.replace("_", "-")
    return f"the {family.scale.measure} is {relation} {family.null_benefit:.6g} (a test of {kind})"


def finding(plan: Plan, name: str, statistic: Statistic) -> str:
    """'0.72 in the subgroup', for a single trial."""
    value = np.asarray(plan.family.scale.of_estimate(statistic)).item()
    return f"{value:.3g} in {wording.population(plan.hypotheses, name)}"
