"""Re-estimating the size of the last stage from conditional power (Mehta and Pocock 2011)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...basics.base import Array, Values
from ...inference.interim import drift_later, needed_later
from ...inference.tails import critical, tail
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from .futility import conditional_power_words
from .sequence import ENLARGED


class _Leader(NamedTuple):
    """The last stage's own z, for the live hypothesis with the largest z so far."""

    needed: Array  # to reject
    drift: Array  # its mean under the current trend, at the size that the stage has now


@dataclass(frozen=True)
class Resize(Rule):
    """Give the last stage the size for `power`, from a conditional power of `promising` on."""

    final_bound: float
    power: float
    least: float
    most: float
    promising: float
    weakest: Callable[[Analysis], Array]  # the combined z of each hypothesis under the closed test

    def _leader(self, state: State, analysis: Analysis) -> _Leader:
        z = np.where(state.live, stacked([statistic.z for statistic in state.read(analysis.pooled)]), -np.inf)
        largest = z.max(axis=0)

        leads = z == largest
        fractions = stacked(
            [
                self._fraction_now(state, analysis, name) if state.is_live(name).any() else 0.5
                for name in state.names
            ]
        )
        u = np.clip((fractions * leads).max(axis=0), 1e-9, 1 - 1e-9)
        combined = np.where(state.running, np.where(leads, self.weakest(analysis), -np.inf).max(axis=0), 0)
        needed = needed_later(combined, analysis.milestone.fraction, self.final_bound)
        return _Leader(needed, drift_later(np.where(state.running, largest, 0), u))

    def _fraction_now(self, state: State, analysis: Analysis, name: str) -> Values:
        """The information fraction, once this look's other rules have given out places or events."""
        roster = state.roster
        if not analysis.plan.by_events:
            before, now = (
                analysis.setup.information(name, plan_of_trials.sizes)
                for plan_of_trials in (analysis.roster, roster)
            )
            return analysis.fraction(name) * before / now
        if analysis.hypotheses.has_arms:
            return analysis.pooled(name).size / (roster.events * analysis.event_share(name, roster))
        return self._counted(state, analysis) / np.maximum(roster.events, 1)

    def _factor(self, leader: _Leader) -> Array:
        wanted = leader.needed - critical(self.power)  # the drift that gives the power
        factor = (np.maximum(wanted, 0) / np.maximum(leader.drift, 1e-9)) ** 2
        promising = leader.drift - leader.needed >= -critical(self.promising)
        return np.where(promising, np.clip(factor, self.least, self.most), 1.0)

    def apply(self, state: State, analysis: Analysis) -> State:
        if not state.running.any():
            return state
        roster = state.roster
        factor = np.where(state.running, self._factor(self._leader(state, analysis)), 1.0)
        if analysis.plan.by_events:
            left = np.maximum(roster.events - self._counted(state, analysis), 1)
            added = np.round((factor - 1) * left)  # whole events, and patients in proportion
            state = state.replanned(events=roster.events + added)
            factor = 1 + added / left
        sizes = roster.sizes + (factor - 1) * roster.open * np.maximum(roster.sizes - analysis.settled, 0)
        least = analysis.enrolled
        if not analysis.plan.by_events:  # enough for the last stage's own test, however its sizes are rounded
            enough = (
                analysis.settled + (analysis.plan.family.fewest_patients + 0.5) / analysis.plan.analyzed_share
            )
            least = np.maximum(least, np.minimum(enough, roster.sizes))
        sizes = np.where(factor < 1, np.maximum(sizes, least * roster.open), sizes)
        return state.replanned(sizes=sizes).noting({ENLARGED: factor > 1})

    def _counted(self, state: State, analysis: Analysis) -> Array:
        """The events so far that count toward the final target."""
        hypotheses, roster = analysis.hypotheses, state.roster
        if hypotheses.has_arms:
            share = (roster.sizes * roster.open).sum(axis=0) / (
                analysis.roster.sizes * analysis.roster.open
            ).sum(axis=0)
            return np.round(analysis.milestone.fraction * analysis.roster.events * share)
        counted = np.zeros(1)
        for index in np.unique(roster.counted).tolist():
            counted = np.where(
                roster.counted == index, analysis.pooled(hypotheses.names[index]).size, counted
            )
        return counted

    @property
    def replans(self) -> bool:
        return True

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "re-estimate the size"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        condition = f"if conditional power is at least {self.promising:.3g}, " * bool(self.promising)
        return [
            wording.sentence(
                f"{condition}resize what remains for a conditional power of {self.power:.3g}, to between "
                f"{self.least:.3g} and {self.most:.3g} times its planned size"
            )
        ]

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        what = (
            "the events still to come and the patients not yet enrolled"
            if setup.plan.by_events
            else "the last stage"
        )
        whose = "" if len(setup.names) == 1 else " for the hypothesis with the largest z that goes on"
        closed = " For this, Z is the least combined z of the intersections that hold it." * bool(whose)
        condition = f", if Φ(d − c) is at least {self.promising:.4g}" if self.promising else ""
        return [
            f"Re-estimate the size{whose}{condition}: multiply {what} by ((c + "
            f"{-critical(self.power):.4f})/d)², which gives a conditional power of {self.power:.4g}, but by "
            f"at least {self.least:.4g} and at most {self.most:.4g}. If the sum in brackets is not positive, "
            "take the least; else if z is not, the most.",
            "Here c = (b − √w·Z)/√(1−w) and d = z √((1−u)/u), so that Φ(d − c) is conditional power at the "
            "present size. The fraction u is t, worked out anew if this look has changed the sizes, the "
            f"event target or whose events count.{closed}",
            conditional_power_words(setup, dict.fromkeys(setup.names, self.final_bound)),
        ]

    def explain(self, move: Move, decision: Decision) -> None:
        leader = self._leader(move.before, move.analysis)
        power = one(tail(leader.needed - leader.drift))
        factor = one(self._factor(leader))
        action = "keeps its size" if factor == 1 else f"is multiplied by {factor:.3g}"
        decision.reasoning.append(
            f"Conditional power with the last stage as it stands is {power:.3g}, so that stage {action}."
        )
