"""Rules of two-stage trials that go on in both groups, or in the subgroup alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...basics.base import COMPLEMENT, FULL, GROUPS, SUBGROUP, Array, Values
from ...inference.combination import CombinationTest
from ...inference.size_table import SizeTable
from ...inference.tails import critical
from ...model.belief import Truth
from ...model.plan import nearest, whole_events
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.by_family import normal_approximation
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from ..description import rest_per_arm
from ..enrollment import closed, refilled, retargeted
from ..pictures import FIRST_STAGE_AXES, POINTS, DecisionMap, decision_map
from .populations import CHOICES

STAGE_2 = Milestone("stage2", 1.0, final=True)
_PICTURED = np.linspace(-3, 4, POINTS)


def _choosing(state: State, both: Values) -> State:
    state = state.dropping_named((FULL,), ~both)
    return state.marking({"select.subgroup_only": state.running & ~both, "select.both": state.running & both})


def _look_ahead(test: CombinationTest, move: Move, decision: Decision) -> None:
    """The second stage's sizes, and conditional power if the first stage's estimates were the truth."""
    analysis, state = move.analysis, move.after
    truth = Truth({group: np.atleast_1d(analysis.stage(group).estimate) for group in GROUPS})
    expected = normal_approximation(analysis.setup, truth, None)
    second = expected.analyze(
        STAGE_2, state.roster, expected.analyze(analysis.milestone, analysis.roster, None)
    )
    for name in state.listed(state.live):
        first = analysis.stage(name)
        power = one(test.conditional_power(first.z, first.estimate / second.stage(name).se))
        decision.conditional_power[name] = power
        where = wording.population(analysis.hypotheses, name)
        decision.reasoning.append(f"Conditional power in {where}, taken alone, is {power:.3g}.")
    added = analysis.plan.rounded(state.roster.open * (state.roster.sizes - analysis.settled))
    decision.next_sizes = dict(
        zip(GROUPS, analysis.hypotheses.cells.on_control(added[:, 0]).round(6).tolist(), strict=True)
    )
    decision.summary = CHOICES["both" if one(state.is_live(FULL)) else "subgroup_only"]


@dataclass(frozen=True)
class Enrich(Rule):
    """Both groups go on if the complement's p-value is below `alpha0` (Graf, Posch and Koenig 2015)."""

    alpha0: float
    test: CombinationTest

    def both(self, complement: Values) -> Values:
        return complement > critical(self.alpha0)

    def steer(self, state: State, analysis: Analysis, both: Values) -> State:
        state = refilled(closed(_choosing(state, both), analysis), analysis)
        return retargeted(state, analysis, {SUBGROUP: analysis.plan.target(SUBGROUP)})

    def apply(self, state: State, analysis: Analysis) -> State:
        return self.steer(state, analysis, self.both(analysis.stage(COMPLEMENT).z))

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "go on in both groups, or in the subgroup alone"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return self.describe(setup, milestone)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        rest = rest_per_arm(setup, milestone.fraction)
        events = whole_events((1 - milestone.fraction) * setup.plan.target(SUBGROUP))
        wait = f", and analyze them after {events:,} events of their own" if setup.plan.by_events else ""
        return [
            f"If the complement's one-sided p-value is below {self.alpha0:.4g}, enroll the remaining {rest} "
            "from the full population, in the same proportions. Otherwise enroll them from the subgroup "
            f"alone{wait}."
        ]

    def explain(self, move: Move, decision: Decision) -> None:
        p = wording.p_value(one(move.analysis.stage(COMPLEMENT).p))
        relation = "below" if one(move.after.is_live(FULL)) else "not below"
        decision.reasoning.append(
            f"The complement's first-stage p-value is {p}, {relation} the threshold {self.alpha0:.4g}."
        )
        _look_ahead(self.test, move, decision)

    def picture(self, setup: Setup) -> DecisionMap:
        def rule(subgroup: Array, complement: Array) -> dict[str, Values]:
            return {"Subgroup only": ~self.both(complement), "Both groups": self.both(complement)}

        return decision_map(*FIRST_STAGE_AXES, _PICTURED, _PICTURED, rule)


@dataclass(frozen=True)
class LookUp(Rule):
    """A table gives each group's second-stage size, from `smallest` to `largest` per arm, or none."""

    table: SizeTable
    smallest: int
    largest: int
    test: CombinationTest

    def apply(self, state: State, analysis: Analysis) -> State:
        sizes = self.table.at(*(analysis.stage(group).z for group in GROUPS))
        spared = np.array([[self.smallest * analysis.overrides(name)] for name in (SUBGROUP, FULL)])
        sizes = np.where(sizes[0] == 0, spared, sizes)
        allocation = np.array([1, analysis.plan.allocation])[:, None]
        added = analysis.hypotheses.cells.flat(sizes[:, None] * allocation)
        state = state.dropping(sizes[0] == 0)
        state = closed(_choosing(state, sizes[1] > 0), analysis).marking({"stop_futility": ~state.running})
        return state.replanned(sizes=analysis.settled + added, slowdown=analysis.plan.slowdown(added))

    @property
    def smallest_stage(self) -> float:
        return self.smallest

    def waived(self) -> Rule:
        """Where the table stops, go on in both groups with the smallest sizes."""
        sizes = np.where(self.table.sizes[0] == 0, self.smallest, self.table.sizes)
        return replace(self, table=replace(self.table, sizes=sizes))

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "stop, enrich or go on, with the sizes in the table"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return self.describe(setup, milestone)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        return [
            "Look up the two groups' z statistics in the CSV table of the interim rule. It says whether to "
            f"stop, go on in the subgroup or go on in both groups, with {self.smallest} to {self.largest} "
            "more patients on control in each, and the treatment arm in the same ratio as before. Stopping "
            "is not binding."
        ]

    def explain(self, move: Move, decision: Decision) -> None:
        z = [move.analysis.stage(group).z for group in GROUPS]
        sizes = self.table.at(*z).ravel()
        decision.reasoning.append(
            f"The first-stage z is {one(z[0]):.3f} in the subgroup and {one(z[1]):.3f} in the complement, "
            f"for which the rule gives {sizes[0]} and {sizes[1]} more patients on control."
        )
        if not one(move.after.running):
            return
        if not sizes[0]:
            decision.reasoning.append("The stop is overridden, which the fixed stage weights allow.")
        _look_ahead(self.test, move, decision)
        decision.next_sizes = {group: int(nearest(size)) for group, size in decision.next_sizes.items()}
        subgroup, complement = decision.next_sizes.values()
        rest = f" and {complement} from the complement" if complement else ""
        allocation = move.analysis.plan.allocation
        if allocation == 1:
            decision.summary += f" Enroll {subgroup} more per arm from the subgroup{rest}."
        else:
            decision.summary += (
                f" Enroll {subgroup} more on control from the subgroup{rest}, and {allocation:g} times as "
                "many on treatment."
            )

    def picture(self, setup: Setup) -> DecisionMap:
        table, labels = self.table, ("Stop", "Subgroup only", "Both groups")
        sizes = dict(zip(GROUPS, table.sizes, strict=True))
        return DecisionMap(
            *FIRST_STAGE_AXES, table.edges(0), table.edges(1), labels, (table.sizes > 0).sum(axis=0), sizes
        )
