"""Which label follows from the rejections of a full population and a subgroup (Millen et al. 2012)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...basics.base import COMPLEMENT, GROUPS, SUBGROUP, Values
from ...inference.interim import gail_simon, holds, influence_margin, interaction_margin
from ...inference.statistic import Statistic
from ...model.payoff import Outcomes
from ...model.plan import Plan
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.observed import one
from .. import clinical, wording
from ..base import Move, Rule, State
from ..claims import claims
from ..clinical import Threshold
from ..decision import Decision
from .populations import interaction_words

_ENHANCED = (
    "an enhanced label, which claims efficacy in the full population and a larger effect in the subgroup"
)
Margin = tuple[
    tuple[Values, Values], float
]  # an estimate with its standard error, and the probability needed


@dataclass(frozen=True)
class Conditions(Rule):
    """A probability of one half judges a condition by the estimates."""

    influence: Threshold | None = None
    interaction: float | None = None
    influence_probability: float = 0.5
    interaction_probability: float = 0.5

    def _margins(self, plan: Plan, statistic: Callable[[str], Statistic]) -> dict[str, Margin]:
        margins = {}
        if self.influence is not None:
            threshold = self.influence.effect(plan, statistic(COMPLEMENT))
            margins["influence"] = (
                influence_margin(statistic(COMPLEMENT), threshold),
                self.influence_probability,
            )
        if self.interaction is not None:
            margin = interaction_margin(statistic(SUBGROUP), statistic(COMPLEMENT), self.interaction)
            margins["interaction"] = margin, self.interaction_probability
        return margins

    def labels(
        self, plan: Plan, full: Values, subgroup: Values, statistic: Callable[[str], Statistic]
    ) -> Outcomes:
        met = {name: holds(*margin) for name, margin in self._margins(plan, statistic).items()}
        influence = met.get("influence", np.True_)
        outcomes = claims(full, subgroup, influence, met.get("interaction", np.False_))
        if met:
            outcomes["condition.influence"] = influence
        if "interaction" in met:
            outcomes["condition.interaction"] = met["interaction"]
            outcomes["condition.both"] = influence & met["interaction"]
        return outcomes

    def apply(self, state: State, analysis: Analysis) -> State:
        full, subgroup = state.rejected
        return state.marking(self.labels(analysis.plan, full, subgroup, analysis.pooled))

    def _words(self, plan: Plan, condition: str) -> str:
        if condition == "influence":
            assert self.influence is not None
            fact, probability = self.influence.words(plan, COMPLEMENT), self.influence_probability
        else:
            assert self.interaction is not None
            fact, probability = interaction_words(plan, self.interaction), self.interaction_probability
        if probability == 0.5:
            return f"{fact}, as estimated"
        return f"{fact}, with a posterior probability of {probability:.4g} or more under a flat prior"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return self.describe(setup, milestone)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        sentences = []
        if self.influence is not None:
            sentences.append(
                "Influence condition: a label for the full population also needs that "
                f"{self._words(setup.plan, 'influence')}. If it fails, the label is restricted if the "
                "subgroup is rejected, and otherwise there is none."
            )
        if self.interaction is not None:
            sentences.append(
                "Interaction condition: if both hypotheses are rejected and "
                f"{self._words(setup.plan, 'interaction')}, a broad label becomes {_ENHANCED}."
            )
        return sentences

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, plan = move.analysis, move.analysis.plan
        if not analysis.given(COMPLEMENT):
            return
        findings = " and ".join(clinical.finding(plan, group, analysis.pooled(group)) for group in GROUPS)
        decision.reasoning.append(f"The {clinical.measure(plan)} is {findings}.")
        for name, (margin, needed) in self._margins(plan, analysis.pooled).items():
            met = one(holds(margin, needed))
            chance = one(ndtr(margin[0] / margin[1]))
            decision.conditions[name] = {"holds": met, "posterior_probability": chance}
            decision.reasoning.append(
                f"The {name} condition {'holds' if met else 'fails'} (posterior probability {chance:.3f}). "
                f"It asks that {self._words(plan, name)}."
            )
        decision.conditions["gail_simon_p"] = p = one(gail_simon(*map(analysis.pooled, GROUPS)))
        decision.reasoning.append(
            f"The Gail-Simon test for opposite effects in the two groups has p = {wording.p_value(p)}."
        )


class EnhancedIfBoth(Rule):
    """For a design that tests both only after the interaction condition has held at a look."""

    def apply(self, state: State, analysis: Analysis) -> State:
        full, subgroup = state.rejected
        return state.marking(claims(full, subgroup, interaction=np.True_))

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        return [f"Rejecting both gives {_ENHANCED}."]
