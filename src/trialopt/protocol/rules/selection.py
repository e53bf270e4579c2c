"""Keeping the arms or populations that look best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...basics.base import TIE, Array
from ...inference.interim import best_few
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import clinical, wording
from ..base import Move, Rule, State
from ..clinical import Threshold
from ..decision import Decision
from ..enrollment import closed

_BY_LOT = ", breaking ties by lot"


@dataclass(frozen=True)
class KeepBest(Rule):
    """Of those that reach `min_effect`, keep the best `keep` that are `within` so much of the best."""

    keep: int | None = None
    min_effect: Threshold | None = None
    within: float | None = None
    early: bool = False  # judge by the early outcome

    def _kept(self, state: State, analysis: Analysis, lots: Array | None = None) -> Array:
        statistics = state.read(analysis.early if self.early else analysis.pooled)
        estimates, kept = stacked([statistic.estimate for statistic in statistics]), state.live
        if self.min_effect is not None:
            kept = kept & stacked(
                [self.min_effect.reached(analysis.plan, statistic) for statistic in statistics]
            )
        if self.keep is not None and self.keep < len(state.names):
            if lots is None and not analysis.plan.exact:  # where estimates can tie
                lots = analysis.lots()
            kept = best_few(estimates, kept, self.keep, lots)
        if self.within is not None:
            best = np.where(kept, estimates, -np.inf).max(axis=0)
            kept = kept & (estimates >= best - self.within - TIE)
        return kept

    def apply(self, state: State, analysis: Analysis) -> State:
        lots = analysis.lots() if analysis.n == 1 else None
        after = state.dropping(~self._kept(state, analysis, lots))
        if analysis.hypotheses.has_arms:
            after = closed(after, analysis)
        if self.min_effect is None:
            return after
        return after.noting({"stop_selection": state.running & ~after.running})

    def _words(self, setup: Setup) -> str:
        plan, parts = setup.plan, []
        kind = "arm" if plan.hypotheses.has_arms else "population"
        size = "effect size on the early outcome" if self.early else "effect size"
        if self.min_effect is not None and self.early:
            parts.append(f"drop each {kind} whose {size} is below {self.min_effect.value:.4g}")
        elif self.min_effect is not None:
            short = self.min_effect.words(plan, setup.names[0], reached=False, subject="against control")
            parts.append(f"drop each {kind} for which {short}")
        best = size if self.early else plan.family.words.ranked_by
        if self.keep is not None:
            some = f"the {kind}" if self.keep == 1 else f"the {self.keep} {kind}s"
            parts.append(f"keep {some} with the best {best}{_BY_LOT}")
        if self.within is not None:
            near = (
                f"{size} is within {self.within:.4g}" if self.early else plan.family.within_words(self.within)
            )
            parts.append(f"keep only those whose {near} of the best")
        return "; then ".join(parts)

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        if self.keep and self.min_effect is None:
            return f"keep the best {self.keep}"
        return f"keep {f'the best {self.keep} of ' if self.keep else ''}those that look good enough"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return [wording.sentence(self._words(setup).replace(_BY_LOT, ""))]

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        rejected = ", counting any that this look rejects" * (setup.combines and not milestone.early)
        return [f"Among those not dropped{rejected}, {self._words(setup)}."]

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before, plan = move.analysis, move.before, move.analysis.plan
        names = before.listed(before.live)
        if self.early:
            findings = [f"{one(analysis.early(name).estimate):.3g} for {name}" for name in names]
            what = "effect size on the early outcome"
        else:
            findings = [clinical.finding(plan, name, analysis.pooled(name)) for name in names]
            what = clinical.measure(plan)
        decision.reasoning.append(
            f"The {what} is {wording.listed(findings)}. The rule: {self._words(analysis.setup)}."
        )
        if not one(move.after.running):
            decision.summary = "Stop the trial: none reaches the minimum effect."
        elif not analysis.goes_on():
            self._offer_lots(move, decision)

    def _offer_lots(self, move: Move, decision: Decision) -> None:
        """Whoever would be kept by winning the lot, and dropped by losing it, is tied."""
        state, winners = move.before, np.eye(len(move.before.names))
        if_won, if_lost = (
            self._kept(state, move.analysis, lots).diagonal() for lots in (winners, 1 - winners)
        )
        if if_won.shape == (len(state.names),) and (tied := state.listed(if_won & ~if_lost)):
            decision.selected = state.listed(if_lost)
            places = int(move.after.live.sum()) - len(decision.selected)
            decision.summary = f"Continue; draw lots among {', '.join(tied)}, which tie, to keep {places}."


class NoteSelected(Rule):
    """Reports which hypotheses go on."""

    def apply(self, state: State, analysis: Analysis) -> State:
        return state.marking({f"select.{name}": state.is_live(name) for name in state.names})
