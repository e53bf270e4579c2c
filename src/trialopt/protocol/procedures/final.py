"""One multiple test of all the data, at the final analysis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basics.base import Array
from ...inference.multiplicity import adjusted_p, reject
from ...inference.tails import at_most, critical
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision, note_path
from .sequential import Bound

_HOW = {
    "bonferroni": "reject each whose p-value is at most α/m",
    "holm": "from the smallest p-value up, reject while the i-th is at most α/(m − i + 1)",
    "hochberg": "from the largest p-value down, find the first i-th smallest that is at most α/(m − i + 1), "
    "and reject it with all smaller ones",
    "hommel": "reject each hypothesis for which Simes' test rejects every intersection that holds it",
    "dunnett": "from the largest z down, reject while it reaches the level-α bound on the maximum of the "
    "arms not yet rejected, whose z's are normal and correlated through the control as the planned sizes "
    "imply",
}


@dataclass(frozen=True)
class FinalTest(Rule):
    """A hypothesis that was dropped has p = 1. `method` matters only if there are several."""

    method: str = "bonferroni"
    after_selection: bool = False  # whether an earlier look may have dropped some hypotheses

    def _p_values(self, state: State, analysis: Analysis) -> Array:
        return np.maximum(stacked([statistic.p for statistic in state.read(analysis.pooled)]), ~state.live)

    def _reject(self, setup: Setup, p: Array, alpha: float) -> Array:
        if len(p) == 1:
            return at_most(p, alpha)
        treated = [setup.sizes[setup.plan.hypotheses.cells_of(name)[-1]] for name in setup.names]
        loadings = [math.sqrt(size / (size + setup.sizes[0])) for size in treated]
        return reject(self.method, p, alpha, loadings)

    def apply(self, state: State, analysis: Analysis) -> State:
        if not analysis.milestone.final:
            return state
        return state.rejecting(
            self._reject(analysis.setup, self._p_values(state, analysis), analysis.plan.alpha)
        )

    def efficacy_bounds(self, final: Analysis, trial: int) -> list[float]:
        return [math.inf] * final.index + [critical(final.plan.alpha)]

    def table(self, setup: Setup, milestones: Sequence[Milestone]) -> dict[str, Any]:
        """The bounds of one hypothesis, by look."""
        (name,), z = setup.names, float(critical(setup.plan.alpha))
        bounds = {look.name: Bound(name, 1.0, z if look.final else math.inf) for look in milestones}
        return {name: {look: bound.entry(setup) for look, bound in bounds.items()}}

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "test for efficacy" if milestone.final else ""

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        if len(setup.names) == 1 or not milestone.final:
            return self.describe(setup, milestone)
        return [f"Test {self._whom(setup)} by {wording.test_name(self.method)}."]

    def _whom(self, setup: Setup) -> str:
        names = wording.populations(setup.plan.hypotheses, setup.names)
        return f"what is left of {names}" if self.after_selection else names

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        if not milestone.final:
            return []
        names, alpha = wording.populations(setup.plan.hypotheses, setup.names), setup.plan.alpha
        if len(setup.names) == 1:
            favoring = ", in favor of the treatment" * (setup.plan.trial.sides == 2)
            p_value = f"{wording.two_sided(setup.plan)}p-value is at most {setup.plan.as_stated(alpha):.4g}"
            return [f"Test {names} on all its data: reject if the {p_value}{favoring}."]
        return [
            f"Test {self._whom(setup)} on all their data by {wording.test_name(self.method)}, with α = "
            f"{alpha:.4g} and m = {len(setup.names)}: {_HOW[self.method]}."
            + " One that was dropped is not tested, and counts with p = 1."
            * self.after_selection
        ]

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, state = move.analysis, move.before
        if not analysis.milestone.final:
            return
        p, alpha = self._p_values(state, analysis), analysis.plan.alpha
        if len(p) == 1:
            decision.adjusted_p = {state.names[0]: min(one(p), alpha) if one(move.after.rejected) else one(p)}
        else:
            decision.adjusted_p = adjusted_p(
                state.names, lambda level: self._reject(analysis.setup, p, level), alpha
            )
        for name in state.listed(state.live):
            bound = float(critical(alpha)) if len(p) == 1 else math.inf  # several share no single bound
            note_path(decision, name, analysis.milestone, one(analysis.pooled(name).z), bound)
        tell_verdicts(move, decision, p)


def tell_verdicts(move: Move, decision: Decision, p: Array) -> None:
    """Of the hypotheses that were tested, once their adjusted p-values are in the decision."""
    state = move.after
    for name, p_value, live, rejected in zip(state.names, p, move.before.live, state.rejected, strict=True):
        if one(live):
            adjusted = decision.adjusted_p[name]
            decision.reasoning.append(
                wording.verdict(move.analysis.plan, name, one(p_value), adjusted, one(rejected))
            )
