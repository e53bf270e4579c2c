"""Choosing between the full population and one subgroup by the influence and interaction conditions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...basics.base import COMPLEMENT, FULL, GROUPS, SUBGROUP, Array, Values
from ...inference.interim import holds, interaction_margin
from ...inference.statistic import Statistic
from ...model.plan import Plan, whole_events
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.observed import one
from .. import clinical
from ..base import Move, Rule, State
from ..clinical import Threshold
from ..decision import Decision
from ..enrollment import closed, retargeted
from ..pictures import POINTS, DecisionMap, decision_map

CHOICES = {
    "full_only": "Continue, and test the full population only.",
    "subgroup_only": "Continue in the subgroup only.",
    "both": "Continue in both groups, and test both populations.",
}
_PICTURED = (-0.4, 1.0)  # effect sizes


def interaction_words(plan: Plan, ratio: float, reached: bool = True) -> str:
    effect = plan.family.words.effect
    return (
        f"the subgroup's {effect} is {'at least' if reached else 'below'} {ratio:.4g} times the complement's"
    )


@dataclass(frozen=True)
class SelectPopulation(Rule):
    """The complement stops enrolling if it is dropped, and is not replaced."""

    influence: Threshold | None
    interaction: float | None

    def choices(self, plan: Plan, subgroup: Statistic, complement: Statistic) -> dict[str, Values]:
        wide = both = np.True_
        if self.influence is not None:
            wide = self.influence.reached(plan, complement)
        if self.interaction is not None:
            both = holds(interaction_margin(subgroup, complement, self.interaction))
        return {"full_only": wide & ~both, "subgroup_only": ~wide, "both": wide & both}

    def apply(self, state: State, analysis: Analysis) -> State:
        choices = self.choices(analysis.plan, *map(analysis.pooled, GROUPS))
        state = state.marking({f"select.{choice}": made & state.running for choice, made in choices.items()})
        state = state.dropping_named((FULL,), choices["subgroup_only"])
        state = state.dropping_named((SUBGROUP,), choices["full_only"])
        return retargeted(closed(state, analysis), analysis, {SUBGROUP: analysis.plan.target(SUBGROUP)})

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "choose the full population, the subgroup or both"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return self.describe(setup, milestone)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        plan, steps = setup.plan, []
        if self.influence is not None:
            events = f", after {whole_events(plan.target(SUBGROUP)):,} events in it" if plan.by_events else ""
            steps.append(
                f"If {self.influence.words(plan, COMPLEMENT, reached=False)}, stop enrolling the "
                f"complement, do not replace it, and test the subgroup only{events}."
            )
        if self.interaction is not None:
            short = interaction_words(plan, self.interaction, reached=False)
            steps.append(f"{'Otherwise, if' if steps else 'If'} {short}, test the full population only.")
        return [*steps, f"{'Otherwise test' if steps else 'Test'} both populations."]

    def explain(self, move: Move, decision: Decision) -> None:
        plan = move.analysis.plan
        choice = next(choice for choice in CHOICES if one(move.after.marks[f"select.{choice}"]))
        findings = " and ".join(
            clinical.finding(plan, group, move.analysis.pooled(group)) for group in GROUPS
        )
        decision.reasoning.append(f"At the selection look the {clinical.measure(plan)} is {findings}.")
        if self.influence is not None:
            met = choice != "subgroup_only"
            fact = self.influence.words(plan, COMPLEMENT, met)
            decision.reasoning.append(f"The influence condition {'holds' if met else 'fails'}: {fact}.")
        if self.interaction is not None and choice != "subgroup_only":
            met = choice == "both"
            fact = interaction_words(plan, self.interaction, met)
            decision.reasoning.append(f"The interaction condition {'holds' if met else 'fails'}: {fact}.")
        decision.summary = CHOICES[choice]

    def picture(self, setup: Setup) -> DecisionMap:
        plan = setup.plan

        def statistic(group: str, value: Array) -> Statistic:
            effect = plan.family.scale.to_effect(value, plan.control_in(group))
            return Statistic(
                0, effect, 1, unit=np.divide(value, effect, out=np.ones(value.shape), where=effect != 0)
            )

        def rule(x: Array, y: Array) -> dict[str, Values]:
            chosen = self.choices(plan, statistic(SUBGROUP, x), statistic(COMPLEMENT, y))
            labels = {
                "subgroup_only": "Subgroup only",
                "full_only": "Full population only",
                "both": "Both populations",
            }
            return {label: chosen[choice] for choice, label in labels.items()}

        given = self.influence.value if self.influence and self.influence.unit == "effect" else 0
        effects = np.array(_PICTURED) * max(1, 2.5 * abs(given))
        ends = [clinical.benefit(plan, group, effects) for group in GROUPS]
        x, y = (np.linspace(min(span), max(span), POINTS) for span in ends)
        labels = [f"{clinical.measure(plan).capitalize()} in the {group} at the look" for group in GROUPS]
        return decision_map(labels[0], labels[1], x, y, rule)
