"""Phrases that the designs share when they state their rules and their reasons."""

from __future__ import annotations

import math

from ..inference.interim import futility_bound
from ..inference.procedures import PARAMETRIC, Procedure
from ..model.trial import Plan, whole_events

CLAIMS = {
    "full": "Broad label: efficacy is shown in the full population.",
    "enhanced": "Enhanced label: efficacy is shown in the full population, with "
    "a larger effect in the subgroup.",
    "subgroup": "Restricted label: efficacy is shown in the subgroup only.",
    None: "No claim of efficacy.",
}
CHOICES = {
    "full_only": "Continue, and test the full population only.",
    "subgroup_only": "Continue in the subgroup only.",
    "both": "Continue in both groups, and test both populations.",
}
FIRST_STAGE_AXES = ("First-stage z in the subgroup", "First-stage z in the complement")
_TESTS = {
    "hochberg": "Hochberg's test",
    "hommel": "Hommel's test",
    "holm": "Holm's test",
    "bonferroni": "the Bonferroni test",
    "dunnett": "the step-down Dunnett test",
    "parametric": "the parametric test",
}


def population(name: str) -> str:
    known = {"full": "the full population", "subgroup": "the subgroup", "complement": "the complement"}
    return known.get(name, f"arm {name}")


def test_name(test: str) -> str:
    return _TESTS.get(test, f"the {test.replace('_', ' ')} procedure")


def p_value(p: float) -> str:
    return f"{p:.4g}" if p >= 1e-6 else "below 1e-06"


def count(size: float) -> str:
    return f"{size:,.0f}"


def arms(plan: Plan, share: float = 1.0, treated: tuple[str, ...] = ("treatment",)) -> str:
    """'20 patients per arm', or the size of each arm where they differ."""
    sizes = {arm: count(share * plan.size(arm)) for arm in ("control", *treated)}
    if len(set(sizes.values())) == 1:
        return f"{sizes['control']} patients per arm"
    return "patients (" + ", ".join(f"{size} on {arm}" for arm, size in sizes.items()) + ")"


def timing(plan: Plan, fraction: float = 1.0, counted: str = "full") -> str:
    if plan.survival:
        return f"after {whole_events(fraction * plan.target(counted)):,} events"
    return (
        "when all outcomes are known"
        if fraction == 1
        else f"when {fraction:.1%} of the planned outcomes are known"
    )


def statistic(plan: Plan, two_groups: bool = False) -> str:
    kind = {"survival": "log-rank test", "binary": "pooled z-test of two proportions"}.get(plan.endpoint.type)
    kind = kind or ("z-test" if plan.endpoint._exactly_normal else "t-test")
    strata = (", stratified by group" if plan.trial.stratified else ", not stratified") if two_groups else ""
    return f"one-sided {kind}{strata}"


def futility_rule(plan: Plan, fraction: float, threshold: float) -> str:
    if threshold == 0:
        return f"The futility look {timing(plan, fraction)} has a threshold of 0 and never stops the trial."
    bound = futility_bound(fraction, threshold, plan.trial.alpha)
    return (
        f"Futility look, {timing(plan, fraction)}: stop if conditional power in the full population, under "
        f"the current trend, is {threshold:.3g} or less (z ≤ {bound:.3f}). The rule is not binding."
    )


def levels(procedure: Procedure, alpha: float, correlation: float) -> str:
    """A test of the full population and the subgroup, spelled out."""
    at = procedure.levels(alpha, correlation)
    own = (
        f"{at.subgroup:.4g}"
        if at.feedback == math.inf
        else f"min({at.subgroup:g}, {at.feedback:.4g} / p_full²)"
    )
    ways = {
        "the full population": [f"p_full ≤ {at.full:.4g}"] * (at.full > 0),
        "the subgroup": [f"p_subgroup ≤ {own}" + f" and p_full ≤ {at.gate:.4g}" * (at.gate < 1)]
        * (at.subgroup > 0),
    }
    if at.full_after > at.full and at.subgroup > 0:
        ways["the full population"].append(f"p_full ≤ {at.full_after:.4g} once the subgroup is rejected")
    if at.subgroup_after > 0 and at.full > 0 and at.subgroup_after > at.outright_subgroup(1.0):
        ways["the subgroup"].append(
            f"p_subgroup ≤ {at.subgroup_after:.4g} once the full population is rejected"
        )
    sentences = [f"Reject {name} if {', or if '.join(way)}." for name, way in ways.items() if way]
    if at.together:
        sentences.append(f"Reject both if both p-values are at most {at.together:.4g}.")
    if procedure.name in PARAMETRIC:
        sentences.append(
            f"These levels are for the planned correlation, {correlation:.3f}; the analysis uses the "
            "observed one."
        )
    if procedure.name == "unadjusted":
        sentences.append("This does not control the familywise error.")
    return " ".join(sentences)


def consistency_rules(complement: float, subgroup: float = 1.0) -> list[str]:
    return [
        f"The full population is rejected only if, in addition, the {group}'s p-value is at most {bound:.3g}."
        for group, bound in (("complement", complement), ("subgroup", subgroup))
        if bound < 1
    ]
