"""Effects and thresholds in the clinician's units: a difference, or a hazard ratio."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from ..basics.base import TIE, Values
from ..basics.errors import StudyError
from ..inference.statistic import Statistic
from ..model import scale
from ..model.plan import Plan
from ..sources.base import Setup
from . import wording

_ITERATIONS = 30  # of the rate that a bound needs, whose variance depends on that rate


def measure(plan: Plan) -> str:
    """The name of what `benefit` gives."""
    if plan.survival:
        return "hazard ratio"
    what = "mean" if plan.endpoint.type == "normal" else "rate"
    return f"difference in {what}s" if plan.endpoint.better == "higher" else f"reduction of the {what}"


def benefit(plan: Plan, name: str, effect: Values) -> Values:
    """An effect size as a hazard ratio, or as a difference (positive is good) at the assumed control."""
    endpoint = plan.endpoint
    if plan.survival:
        return scale.hazard_ratio_of(endpoint, effect)
    control = scale.mean_control(endpoint, plan.hypotheses.weights(name))
    return scale.sign(endpoint) * (scale.treatment_of(endpoint, effect, control) - control)


def observed(plan: Plan, statistic: Statistic) -> Values:
    """The same for an estimate."""
    return scale.hazard_ratio_of(plan.endpoint, statistic.estimate) if plan.survival else statistic.difference


def own_scale(plan: Plan, value: Values) -> Values:
    """What `benefit` gives, as treatment against control on the endpoint's own scale."""
    return value if plan.survival else scale.sign(plan.endpoint) * value


def just_needed(setup: Setup, name: str, fraction: float, z: float, events: float | None = None) -> float:
    """The benefit that gives this z at a look of the planned size; for a hazard ratio, approximately."""
    plan, hypotheses = setup.plan, setup.plan.hypotheses
    pairs = np.array([setup.sizes[list(pair)] for pair in hypotheses.strata(name)])
    treated = pairs[:, 1].sum() / pairs.sum()
    if plan.survival:
        counted = setup.sizes if hypotheses.arms else setup.sizes[hypotheses.cells_of(setup.counted)]
        events = events or fraction * plan.target(setup.counted) * pairs.sum() / counted.sum()
        return float(benefit(plan, name, z / math.sqrt(events * treated * (1 - treated))))
    counts = pairs * fraction * (1 - plan.trial.dropout)
    weights = np.array(list(hypotheses.weights(name).values()))
    se = math.sqrt(weights**2 @ (1 / counts).sum(axis=1))
    if plan.endpoint.type == "normal":
        freedom = max(counts.sum() - counts.size, 1)
        return float((z if plan.exact else -stdtrit(freedom, ndtr(-z))) * se * plan.endpoint.sd)
    control, difference = scale.mean_control(plan.endpoint, hypotheses.weights(name)), 0.0
    for _ in range(_ITERATIONS):
        pooled = min(max(control + scale.sign(plan.endpoint) * treated * difference, 0), 1)
        difference = (difference + z * se * math.sqrt(pooled * (1 - pooled))) / 2
    return difference


@dataclass(frozen=True)
class Threshold:
    """A bound on an estimate: an `effect` size, a `difference` or a `hazard_ratio`."""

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
        if self.unit == "hazard_ratio":
            return scale.effect_of_hazard_ratio(plan.endpoint, self.value)
        return self.value / statistic.unit if self.unit == "difference" else self.value

    def reached(self, plan: Plan, statistic: Statistic) -> Values:
        """Whether the estimate is at least as good."""
        return statistic.estimate >= self.effect(plan, statistic) - TIE

    def words(self, plan: Plan, name: str, reached: bool = True, subject: str = "") -> str:
        """'the hazard ratio in the complement is at most 0.9', or that it falls short."""
        where = subject or f"in {wording.population(plan.hypotheses, name)}"
        clinical = self.value if self.unit != "effect" else float(benefit(plan, name, self.value))
        relation = "at least" if reached else "below"
        if plan.survival and plan.endpoint.better == "higher":
            relation = "at most" if reached else "above"
        if self.unit == "effect" and not (plan.exact or plan.survival):
            about = f"a {measure(plan)} of about {clinical:.3g}"
            return f"the standardized difference {where} is {relation} {self.value:.4g} ({about})"
        return f"the {measure(plan)} {where} is {relation} {clinical:.4g}"


def check_unit(plan: Plan, unit: str, key: str) -> None:
    """Refuse a unit that the endpoint does not have."""
    if unit == "hazard_ratio" and not plan.survival:
        raise StudyError("is a hazard ratio, which needs a survival endpoint. Use difference or effect.", key)
    if unit == "difference" and plan.survival:
        raise StudyError("is a difference, which a survival endpoint does not have. Use hazard_ratio.", key)


def finding(plan: Plan, name: str, statistic: Statistic) -> str:
    """'0.72 in the subgroup', for a single trial."""
    value = np.asarray(observed(plan, statistic)).item()
    return f"{value:.3g} in {wording.population(plan.hypotheses, name)}"
