"""The multiple tests of a full population and one subgroup, in a single stage."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...basics.base import FULL, SUBGROUP, Array, Values
from ...inference.multiplicity import adjusted_p
from ...inference.statistic import Statistic
from ...inference.tailoring import PARAMETRIC, Procedure
from ...inference.tails import at_most
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from .correlation import planned_correlation
from .final import tell_verdicts


@dataclass(frozen=True)
class TailoringTest(Rule):
    procedure: Procedure
    consistency: Mapping[str, float]  # by group: the p-value that rejecting the full population also needs

    def _correlation(self, analysis: Analysis) -> Values:
        return analysis.correlation(SUBGROUP, FULL) if self.procedure.name in PARAMETRIC else 0.5

    def reject(self, statistic: Callable[[str], Statistic], alpha: float, correlation: Values) -> Array:
        """Rejections of (F, S)."""
        full, subgroup = self.procedure.reject(statistic(FULL).p, statistic(SUBGROUP).p, alpha, correlation)
        for group, bound in self.consistency.items():
            if bound < 1:
                full = full & at_most(statistic(group).p, bound)
        return stacked([full, subgroup])

    def apply(self, state: State, analysis: Analysis) -> State:
        return state.rejecting(self.reject(analysis.pooled, analysis.plan.alpha, self._correlation(analysis)))

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "test both populations"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return [self.describe(setup, milestone)[0], *consistency_words(self.consistency)]

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        alpha = setup.plan.alpha
        name = self.procedure.name
        correlation = planned_correlation(setup)[0][1]
        sentences = [
            f"Test the full population and the subgroup by {wording.test_name(name)}, at level {alpha:.4g}.",
            *_levels(self.procedure, alpha, correlation),
        ]
        if name in PARAMETRIC:
            sentences.append(
                f"These levels are for the planned correlation of the two z's, {correlation:.3f}; the "
                "analysis uses the observed one."
            )
        if name == "unadjusted":
            sentences.append("This does not control the familywise error.")
        return sentences + consistency_words(self.consistency)

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, correlation = move.analysis, self._correlation(move.analysis)
        p = stacked([analysis.pooled(name).p for name in move.before.names])
        decision.adjusted_p = adjusted_p(
            move.before.names,
            lambda level: self.procedure.reject(p[0], p[1], level, correlation),
            analysis.plan.alpha,
        )
        tell_verdicts(move, decision, p)
        tell_consistency(self.consistency, lambda group: analysis.pooled(group).p, decision)


def _levels(procedure: Procedure, alpha: float, correlation: float) -> list[str]:
    at = procedure.levels(alpha, correlation)
    full, subgroup = [], []
    if at.full > 0:
        full.append(f"p_full ≤ {at.full:.4g}")
    if at.subgroup > 0:
        bound = (
            f"{at.subgroup:.4g}"
            if at.feedback == math.inf
            else f"min({at.subgroup:g}, {at.feedback:.4g} / p_full²)"
        )
        gate = f" and p_full ≤ {at.gate:.4g}" if at.gate < 1 else ""
        subgroup.append(f"p_subgroup ≤ {bound}{gate}")
    if at.full_after > at.full and at.subgroup > 0:
        full.append(f"p_full ≤ {at.full_after:.4g} once the subgroup is rejected")
    if at.full > 0 and at.subgroup_after > at.outright_subgroup(1.0):
        subgroup.append(f"p_subgroup ≤ {at.subgroup_after:.4g} once the full population is rejected")
    ways = {"the full population": full, "the subgroup": subgroup}
    sentences = [f"Reject {name} if {', or if '.join(way)}." for name, way in ways.items() if way]
    if at.together:
        sentences.append(f"Reject both if both p-values are at most {at.together:.4g}.")
    return sentences


def consistency_words(bounds: Mapping[str, float], p_value: str = "p-value") -> list[str]:
    return [
        f"The full population is rejected only if, in addition, the {group}'s {p_value} is at most "
        f"{bound:.4g}."
        for group, bound in bounds.items()
        if bound < 1
    ]


def tell_consistency(bounds: Mapping[str, float], p_of: Callable[[str], Values], decision: Decision) -> None:
    for group, bound in bounds.items():
        if bound < 1:
            p = one(p_of(group))
            verdict = "is met" if at_most(p, bound) else "fails, which bars the full population"
            decision.reasoning.append(
                f"The {group}'s p-value is {wording.p_value(p)}, so its consistency bound of {bound:.3g} "
                f"{verdict}."
            )
