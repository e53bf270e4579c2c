"""The closed test of a full population and one subgroup over two separate stages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...basics.base import COMPLEMENT, FULL, GROUPS, SUBGROUP, Array
from ...inference.combination import CombinationTest, Stage
from ...inference.multiplicity import adjusted_p
from ...inference.tails import tail
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from ..base import Move, Rule, State
from ..decision import Decision
from .final import tell_verdicts
from .tailoring import consistency_words, tell_consistency

_INTERSECTIONS = {
    "hochberg": "Simes' p-value, min(2 min(p_subgroup, p_full), max(p_subgroup, p_full))",
    "parametric": "the chance that the larger of two standard normals, correlated as the two z's are, "
    "exceeds the larger z",
}


@dataclass(frozen=True)
class TwoStageTest(Rule):
    combination: CombinationTest
    stagewise = True

    @property
    def _consistency(self) -> dict[str, float]:
        return {COMPLEMENT: self.combination.consistency, SUBGROUP: self.combination.consistency_subgroup}

    def _stage(self, analysis: Analysis, both: Array) -> Stage:
        """Where the subgroup was enrolled alone, the other z's mean nothing, and the test ignores them."""
        z = analysis.stage(SUBGROUP).z
        if not both.any():
            return Stage(z, 0 * z, 0 * z, 0.5)
        correlation = 0.5
        if self.combination.test == "parametric":
            correlation = analysis.correlation(SUBGROUP, FULL)
            if np.ndim(correlation) and np.ptp(used := correlation[np.broadcast_to(both, z.shape)]) < 1e-9:
                correlation = float(used[0])
        complement = analysis.stage(COMPLEMENT).z if self.combination.consistency < 1 else 0 * z
        return Stage(z, complement, analysis.stage(FULL).z, correlation)

    def _stages(self, state: State, analysis: Analysis) -> tuple[Stage, Stage, Array]:
        assert analysis.before is not None
        both = state.is_live(FULL)
        return self._stage(analysis.before, np.ones(1, bool)), self._stage(analysis, both), both

    def apply(self, state: State, analysis: Analysis) -> State:
        if not analysis.milestone.final:
            return state
        return state.rejecting(stacked(list(self.combination.reject(*self._stages(state, analysis)))))

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "combine the stages, and test for efficacy" if milestone.final else ""

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return ["Combine the two stages, and test each population that went on."] * milestone.final

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        if not milestone.final:
            return []
        test, (first, second) = self.combination, self.combination.weights
        sentences = [
            f"Analyze each stage's patients separately, and combine the stages' z's as {first:.4f} z₁ + "
            f"{second:.4f} z₂, whatever their sizes turn out to be.",
            f"Reject a hypothesis if its combined z is at least {test.bound:.4f}.",
        ]
        if test.test != "bonferroni":
            sentences.append(
                "The combined z of the intersection of both hypotheses must reach that bound too. Within a "
                f"stage the intersection has {_INTERSECTIONS[test.test]}; after enrichment, the subgroup's "
                "p-value."
            )
        sentences.append(
            "The full population is tested only if both groups went on. The familywise level is "
            f"{test.alpha:.4g}."
        )
        return sentences + consistency_words(self._consistency, "combined p-value")

    def explain(self, move: Move, decision: Decision) -> None:
        if not move.analysis.milestone.final:
            return
        test, names = self.combination, move.before.names
        first, second, both = self._stages(move.before, move.analysis)
        p = {
            name: tail(test.combine(getattr(first, name), getattr(second, name))) for name in (FULL, *GROUPS)
        }
        bare = replace(test, consistency=1.0, consistency_subgroup=1.0)
        decision.adjusted_p = adjusted_p(
            names, lambda level: replace(bare, alpha=level).reject(first, second, both), test.alpha
        )
        decision.reasoning.append(
            f"The stages are combined with the weights {test.weights[0]:.3f} and {test.weights[1]:.3f}."
        )
        tell_verdicts(move, decision, stacked([p[name] for name in names]))
        if one(both):
            tell_consistency(self._consistency, p.__getitem__, decision)
