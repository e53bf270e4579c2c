"""What the tests with efficacy bounds at several looks share: their words and their estimates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...basics import limits
from ...basics.base import Values
from ...inference.boundaries import Spending
from ...inference.statistic import Statistic
from ...inference.tails import tail
from ...model.setup import Setup
from ...sources.base import Analysis
from ...sources.observed import one
from .. import clinical, prospects, wording
from ..base import Move
from ..decision import Decision

_WIDEST_RATIO = 1e5  # of rates; beyond it, a value only stands for 0 or for no limit
_FUNCTIONS = {
    "obrien_fleming": "the O'Brien-Fleming type, 2Φ(Φ⁻¹(a/2)/√t)",
    "pocock": "the Pocock type, a·ln(1 + (e−1)t)",
    "kim_demets": "Kim and DeMets, a·t^ρ with ρ = {:.4g}",
    "hwang_shih_decani": "Hwang, Shih and DeCani, a(1 − e^(−γt))/(1 − e^(−γ)) with γ = {:.4g}",
}


def chain(analysis: Analysis) -> list[Analysis]:
    """The looks up to this one."""
    return [analysis] if analysis.before is None else [*chain(analysis.before), analysis]


def function_words(spending: Spending) -> str:
    return _FUNCTIONS[spending.name].format(spending.shape)


def spending_words(spending: Spending, looks: Sequence[int] = range(1, limits.LOOKS)) -> str:
    """`looks` are the numbers of those with a test."""
    if spending.shares is not None:
        shares = wording.listed(
            f"{100 * x:.4g}% by look {at}" for at, x in zip(looks, spending.shares, strict=False)
        )
        return f"Of a level, spend {shares}"
    if spending.name == "none":
        return "The interim looks spend none of the level"
    return f"By information fraction t, a level a is spent by the function of {function_words(spending)}"


class Bound(NamedTuple):
    """The z that rejects a hypothesis at a look, with that look's size."""

    name: str
    fraction: float
    z: float
    amount: float | None = None  # the hypothesis's own events or information, if not just its share

    def entry(self, setup: Setup) -> dict[str, float | None]:
        """As z, as p and as the estimate that just reaches it."""
        if self.z == math.inf:
            return dict.fromkeys(("z", "p", "estimate"))
        needed = clinical.just_needed(setup, *self)
        scale = setup.plan.about(self.name).family.scale
        estimate = None if needed is None else float(scale.against_control(needed))
        return {"z": self.z, "p": float(tail(self.z)), "estimate": estimate}

    def in_brief(self, setup: Setup) -> str:
        needed = clinical.needed_words(setup, self.name, clinical.just_needed(setup, *self))
        return (
            f"a {wording.two_sided(setup.plan)}p-value of {setup.plan.as_stated(tail(self.z)):.3g} or less "
            f"({needed})"
        )

    def words(self, setup: Setup) -> str:
        needed = clinical.needed_words(setup, self.name, clinical.just_needed(setup, *self))
        p = f"{wording.two_sided(setup.plan)}p ≤ {setup.plan.as_stated(tail(self.z)):.4g}"
        return f"{self.z:.4f} ({p}; {needed})"


def effect_at(analysis: Analysis, name: str, statistic: Statistic, distance: Values) -> Values:
    """The effect size under which this statistic would lie so many standard errors above its mean."""
    return analysis.plan.about(name).family.effect_at(
        statistic, distance, len(analysis.hypotheses.weights(name))
    )


def distance_from(analysis: Analysis, name: str, statistic: Statistic, effect: float) -> Values:
    """The inverse of `effect_at`: the z of the hypothesis that the effect size is this."""
    return analysis.plan.about(name).family.distance_from(
        statistic, effect, len(analysis.hypotheses.weights(name))
    )


def against_control(analysis: Analysis, name: str, effects: Mapping[str, Values]) -> dict[str, float | None]:
    """Effect sizes as hazard ratios, or as treatment less control. `lower` stays below `upper`."""
    scale = analysis.plan.about(name).family.scale
    statistic = analysis.pooled(name)

    def converted(effect: Values) -> float:
        return float(one(scale.against_control(scale.of_estimate(replace(statistic, estimate=effect)))))

    falling = converted(1.0) < converted(0.0)
    values = dict[str, float | None]()
    for key, effect in effects.items():
        if falling and key.endswith(("lower", "upper")):
            key = key[:-5] + ("upper" if key.endswith("lower") else "lower")
        value = converted(effect) if np.isfinite(effect).all() and not one(statistic.empty) else None
        if (
            value is not None and statistic.rates and not scale.positive_is_good
        ):  # an arm may have no responder
            value = None if value > _WIDEST_RATIO else value * (value > 1 / _WIDEST_RATIO)
        values[key] = value
    return {key: values[key] for key in effects}


def tell_estimates(move: Move, name: str, spent: float, decision: Decision) -> None:
    """`spent` is the one-sided level of the efficacy bounds by themselves."""
    estimates, plan = decision.estimates[name], move.analysis.plan.about(name)
    level = f"{1 - 2 * plan.alpha:.4g}"
    no_effect = plan.family.scale.against_control(plan.family.null_benefit)
    what = plan.family.scale.contrast
    if estimates["naive"] is None:
        return
    text = f"The {what} in {wording.population(plan.hypotheses, name)} is {estimates['naive']:.4g}"
    lower, upper = estimates["repeated_lower"], estimates["repeated_upper"]
    if lower is not None and upper is not None:
        over = "looks" if len(move.before.names) == 1 else "looks and hypotheses"
        text += f", with the repeated interval {lower:.4g} to {upper:.4g}"
        text += f" (level {1 - 2 * spent:.4g}, over all {over})"
        if name in decision.rejected and lower < no_effect < upper:
            text += (
                ". The interval holds the null value because, unlike the test, it gains nothing from the "
                "other hypotheses' results, or rests on an approximation. The test decides"
            )
    elif len(move.before.names) > 1:
        text += "; it has no repeated interval here, since it has no level of its own at this look"
    decision.reasoning.append(f"{text}.")
    if estimates.get("median_unbiased") is not None:
        decision.reasoning.append(
            f"Adjusted for the looks, the median-unbiased estimate is {estimates['median_unbiased']:.4g}, "
            f"and the interval at level {level} is {estimates['lower']:.4g} to {estimates['upper']:.4g}."
        )


def tell_prospects(
    move: Move,
    final_bounds: Mapping[str, float],
    decision: Decision,
    bounds_now: Mapping[str, float] | None = None,
) -> None:
    """Conditional and predictive power of each hypothesis that this look leaves open.

    `bounds_now` are the final bounds of those that have gained some of the level.
    """
    analysis, state = move.analysis, move.after
    decision.conditional_power, decision.predictive_power = {}, {}
    left = [] if analysis.milestone.final else state.listed(state.live & ~state.rejected)
    for name in (name for name in left if name in analysis.readable()):
        given = analysis, name, final_bounds[name]
        decision.conditional_power[name] = conditional = float(one(ndtr(prospects.conditional(*given))))
        decision.predictive_power[name] = averaged = float(one(ndtr(prospects.predictive(*given))))
        decision.reasoning.append(
            f"In {wording.population(analysis.hypotheses, name)}, taken alone, conditional power is "
            f"{conditional:.3g} under the current trend, and predictive power {averaged:.3g}."
        )
        if bounds_now and name in bounds_now:
            decision.reasoning[-1] += (
                " That is at its initial level, as any futility rule has it. At the level that it now holds, "
                "conditional power is "
                f"{one(ndtr(prospects.conditional(analysis, name, bounds_now[name]))):.3g}."
            )


def levels_by_look(looks: Sequence[Analysis], level: float, alpha: float) -> list[float]:
    """For a repeated p-value: the last look tests at `level`, and earlier ones reject nothing new."""
    return [min(level, alpha)] * (len(looks) - 1) + [level]
