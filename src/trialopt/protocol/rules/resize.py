"""Re-estimating the size of the last stage from conditional power (Mehta and Pocock 2011)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...inference.interim import trend
from ...inference.normal import critical, tail
from ...model.base import Array
from ...sources.base import Analysis, Milestone, Setup
from ...sources.observed import one
from ..base import Move, Rule, State, stacked
from ..decision import Decision
from ..sizes import fewest
from .futility import conditional_power_words
from .sequence import ENLARGED


@dataclass(frozen=True)
class Resize(Rule):
    """Give the last stage the size for `power`, from a conditional power of `promising` on."""

    final_bound: float
    power: float
    least: float
    most: float
    promising: float

    def _leader(self, state: State, analysis: Analysis) -> tuple[Array, Array]:
        """The pooled z and the information fraction of the live hypothesis with the largest z."""
        z = np.where(state.live, stacked([own.z for own in state.read(analysis.pooled)]), -np.inf)
        fractions = stacked(
            [analysis.fraction(name) if state.is_live(name).any() else 0.5 for name in state.names]
        )
        largest = z.max(axis=0)
        return np.where(state.running, largest, 0), np.clip(
            (fractions * (z == largest)).max(axis=0), 1e-9, 1 - 1e-9
        )

    def _factor(self, z: Array, t: Array) -> Array:
        needed = (self.final_bound - np.sqrt(t) * z) / np.sqrt(1 - t) - critical(self.power)
        drift = z * np.sqrt((1 - t) / t)  # of the last stage's z, at its planned size
        factor = (np.maximum(needed, 0) / np.maximum(drift, 1e-9)) ** 2
        promising = trend(z, t, self.final_bound) >= -critical(self.promising)
        return np.where(promising, np.clip(factor, self.least, self.most), 1.0)

    def apply(self, state: State, analysis: Analysis) -> State:
        if not state.running.any():
            return state
        roster, factor = (
            state.roster,
            np.where(state.running, self._factor(*self._leader(state, analysis)), 1.0),
        )
        if analysis.plan.survival:
            left = np.maximum(roster.events - self._counted(state, analysis), 1)
            added = np.round((factor - 1) * left)  # whole events, and patients in proportion
            state, factor = state.replanned(events=roster.events + added), 1 + added / left
        sizes = roster.sizes + (factor - 1) * roster.open * np.maximum(roster.sizes - analysis.settled, 0)
        least = analysis.enrolled
        if not analysis.plan.survival:  # enough for the last stage's own test, however its sizes are rounded
            enough = analysis.settled + (fewest(analysis.plan) + 0.5) / (1 - analysis.plan.trial.dropout)
            least = np.maximum(least, np.minimum(enough, roster.sizes))
        sizes = np.where(factor < 1, np.maximum(sizes, least * roster.open), sizes)
        return state.replanned(sizes=sizes).noting({ENLARGED: factor > 1})

    def _counted(self, state: State, analysis: Analysis) -> Array:
        """The events so far that count toward the final target."""
        hypotheses, roster = analysis.hypotheses, state.roster
        if hypotheses.arms:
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

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        what = (
            "the events still to come and the patients not yet enrolled"
            if setup.plan.survival
            else "the last stage"
        )
        whose = "" if len(setup.names) == 1 else " for the hypothesis with the largest z that goes on"
        condition = f", if conditional power is at least {self.promising:.4g}" if self.promising else ""
        return [
            f"Re-estimate the size{whose}{condition}: multiply {what} by ((b − √t z)/√(1−t) + "
            f"{-critical(self.power):.4f})² t / ((1−t) z²), which gives a conditional power of "
            f"{self.power:.4g}, but by at least {self.least:.4g} and at most {self.most:.4g}. If z is not "
            "positive, take the most; if the sum in brackets is not, the least.",
            conditional_power_words(setup, dict.fromkeys(setup.names, self.final_bound)),
        ]

    def explain(self, move: Move, decision: Decision) -> None:
        z, t = self._leader(move.before, move.analysis)
        power, factor = one(tail(-trend(z, t, self.final_bound))), one(self._factor(z, t))
        action = "stays as planned" if factor == 1 else f"is multiplied by {factor:.3g}"
        decision.reasoning.append(
            f"Conditional power at the planned size is {power:.3g}, so the last stage {action}."
        )
