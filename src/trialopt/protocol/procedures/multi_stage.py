"""The adaptive closed test: each stage's own p-values, combined with weights that never change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...basics.base import Array
from ...inference.boundaries import Clock, Spending, efficacy_bounds
from ...inference.closure import NEVER, Closure
from ...inference.multiplicity import adjusted_p
from ...inference.tails import FAR, tail
from ...model.plan import whole_events
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, Slot, State
from ..decision import Decision, note_path
from . import sequential
from .correlation import correlation_at, correlation_words
from .sequential import chain

_INTERSECTIONS = {
    "simes": "Simes' p-value, the least of m·p₍ᵢ₎/i over its m live members in ascending order",
    "bonferroni": "the Bonferroni p-value, m times the least p-value of its m live members, and at most 1",
    "parametric": "the chance that the largest of correlated standard normals, one for each live member, "
    "exceeds the members' largest z",
}
_SEARCHED = 30  # standard errors around the estimate, within which the end of an interval is sought


@dataclass(frozen=True)
class MultiStageTest(Rule):
    names: tuple[str, ...]
    alpha: float
    spending: Spending
    closure: Closure  # with the looks that are held
    planned: tuple[float, ...] = ()  # the fractions of all looks, if some were skipped
    stagewise = True

    def bounds(self, alpha: float) -> tuple[float, ...]:
        planned = self.planned or self.closure.fractions
        bounds = efficacy_bounds(self.spending, alpha, Clock(planned, planned))
        return tuple(bounds[planned.index(fraction)] for fraction in self.closure.fractions)

    def held_at(self, slots: Sequence[Slot]) -> MultiStageTest:
        closure = replace(self.closure, fractions=tuple(slot.milestone.fraction for slot in slots))
        return replace(self, closure=closure, planned=self.closure.fractions)

    def final_bounds(self) -> dict[str, float]:
        return dict.fromkeys(self.names, self.bounds(self.alpha)[-1])

    def _stages(self, analysis: Analysis) -> tuple[Array, Array]:
        """Each stage's z's, and which are live. A stage without new patients or events has p = 1.

        So has a t-test without degrees of freedom. A certain z = 0 would keep a good interim result safe.
        """
        z, live = np.full((analysis.index + 1, len(self.names), analysis.n), NEVER), []
        for look, stage_z in zip(chain(analysis), z, strict=True):
            live.append(np.broadcast_to(look.entered, stage_z.shape))
            for index in np.flatnonzero(look.roster.live.any(axis=1)):
                statistic = look.stage(self.names[index])
                valid = analysis.plan.family.is_testable(statistic)
                np.copyto(
                    stage_z[index], np.clip(statistic.z, -FAR, FAR), where=look.roster.live[index] & valid
                )
        return z, np.array(live)

    def apply(self, state: State, analysis: Analysis) -> State:
        bounds = self.bounds(self.alpha)[: analysis.index + 1]
        if bounds[-1] == math.inf:
            return state
        z, live = self._stages(analysis)
        state = state.noting({"empty_stage": state.running & (live & (z == NEVER)).any(axis=(0, 1))})
        return state.rejecting(self._closure(analysis).reject(z, live, bounds, state.live))

    def weakest(self, analysis: Analysis) -> Array:
        """The combined z of each hypothesis under the closed test, as far as the stages so far decide it."""
        return self._closure(analysis).weakest(*self._stages(analysis))

    def _closure(self, analysis: Analysis) -> Closure:
        """With the correlations of each stage, where those have been observed."""
        if self.closure.test != "parametric":
            return self.closure

        def with_correlations() -> Closure:
            planned = self.closure.correlation
            stages = tuple(correlation_at(look, planned, stagewise=True) for look in chain(analysis))
            return self.closure if set(stages) == {planned} else replace(self.closure, observed=stages)

        return analysis.once("closure", with_correlations)

    def table(self, setup: Setup) -> dict[str, Any]:
        fractions = self.closure.fractions
        looks = [*(f"look{number}" for number in range(1, len(fractions))), "final"]
        rows = list(zip(looks, fractions, self.bounds(self.alpha), strict=True))
        return {
            name: {look: sequential.Bound(name, t, z).entry(setup) for look, t, z in rows}
            for name in self.names
        }

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return (
            "test for efficacy"
            if self.bounds(self.alpha)[self.closure.fractions.index(milestone.fraction)] < math.inf
            else ""
        )

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        bound = self.bounds(self.alpha)[self.closure.fractions.index(milestone.fraction)]
        if bound == math.inf or milestone.early:
            return []
        adjusted = ", adjusted for the other hypotheses," * (len(self.names) > 1)
        kind = "combined " * (milestone.fraction > self.closure.fractions[0]) + wording.two_sided(setup.plan)
        return [
            f"Success needs a {kind}p-value{adjusted} of {setup.plan.as_stated(tail(bound)):.3g} or less."
        ]

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        fractions = self.closure.fractions[: self.closure.fractions.index(milestone.fraction) + 1]
        bound = self.bounds(self.alpha)[len(fractions) - 1]
        if milestone.early:
            events = whole_events(milestone.fraction * setup.plan.target())
            until = f", until they have {events:,} events in all" if setup.cohorts else ""
            meanwhile = (
                "Patients who enter while this look waits are stage 2. They are randomized as first planned, "
                "and enter no test if their arm or group is dropped."
            )
            return [
                "These patients are stage 1. All of them, also where an arm or a group is dropped, are "
                f"followed for the primary outcome{until}; the next analysis is the first to use it. "
                "Efficacy is not tested, and the level that this look would spend is left for the next.",
                *([meanwhile] if setup.cohorts and setup.plan.trial.enrollment else []),
            ]
        if bound == math.inf:
            return ["Efficacy is not tested."]
        weights = np.sqrt(np.diff(fractions, prepend=0) / milestone.fraction)
        terms = " + ".join(f"{weight:.4f} z{stage}" for stage, weight in enumerate(weights, 1))
        combined = f"the combined z, {terms}," if len(weights) > 1 else "the first stage's z"
        if len(self.names) == 1:
            return [
                f"Reject if {combined} reaches "
                f"{sequential.Bound(self.names[0], milestone.fraction, bound).words(setup)}."
            ]
        return [
            f"Reject an intersection of hypotheses, for good, if {combined} reaches {bound:.4f}. Reject a "
            "hypothesis that is still live once every intersection that holds it is rejected, itself "
            "included."
        ]

    def definitions(self, setup: Setup) -> list[str]:
        new = "the patients who are new in it"
        if setup.plan.by_events and not setup.cohorts:
            new = (
                "all patients: it is the increment of the log-rank score, over the root of the increment of "
                "its variance"
            )
        elif setup.plan.family.by_exposure:
            new = (
                "all patients: it is the increment of z·√I, over the root of the increment of the "
                "information I"
            )
        sentences = [
            f"{wording.level(setup.plan)} The z of stage k, written zk, comes from {new}.",
            "The weights and bounds never change, whatever the stages' sizes turn out to be. A stage "
            "without new patients or events has p = 1.",
        ]
        if len(self.closure.fractions) > 1:
            sentences.append(
                f"{sequential.spending_words(self.spending)}. The bounds are those of the planned fractions."
            )
            sentences.append(
                "Apart from conditional power, every interim rule reads the statistics of all data so far, "
                "and not the combined z."
            )
        if len(self.names) > 1:
            sentences.append(
                f"Within a stage, an intersection has {_INTERSECTIONS[self.closure.test]}; its z is the "
                "normal quantile of that. A member is live if it went into the stage. Without any, p = 1."
            )
        if len(self.names) > 1 and self.closure.test == "parametric":
            sentences.append(correlation_words(setup))
        if setup.plan.family.followed and not setup.cohorts:
            statistics = "log-rank statistics" if setup.plan.by_events else "test statistics"
            sentences.append(f"The level holds only if interim decisions use nothing but the {statistics}.")
        return sentences

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before, after = move
        if analysis.milestone.early:
            return
        (z, live) = self._stages(analysis)
        looks = chain(analysis)
        bound = self.bounds(self.alpha)[analysis.index]

        def rejections(level: float) -> Array:
            levels = sequential.levels_by_look(looks, level, self.alpha)
            return self._closure(analysis).reject(
                z,
                live,
                [self.bounds(look_level)[look] for look, look_level in enumerate(levels)],
                before.live,
            )

        repeated = adjusted_p(self.names, rejections, self.alpha)
        combined = self.closure.combined(list(z))[-1]
        for name in before.listed(before.live):
            index = self.names.index(name)
            decision.adjusted_p[name] = repeated[name]
            entry = sequential.Bound(name, analysis.milestone.fraction, bound).entry(analysis.setup)
            decision.boundaries.setdefault(name, {})[analysis.name] = entry
            effects = {"naive": analysis.pooled(name).estimate}
            effects |= {
                "repeated_lower": self._end(looks, name, bound, 1),
                "repeated_upper": self._end(looks, name, bound, -1),
            }
            decision.estimates[name] = sequential.against_control(analysis, name, effects)
            note_path(decision, name, analysis.milestone, max(one(combined[index]), -FAR), bound)
            against = f"the bound is {bound:.3f}" if bound < math.inf else "this look has no bound"
            verdict = "rejected" if one(after.rejected[index]) else "not rejected"
            if verdict != "rejected" and one(combined[index]) >= bound:
                verdict += ", because an intersection that holds it is not"
            decision.reasoning.append(
                f"At '{analysis.name}', {wording.population(analysis.hypotheses, name)} has the combined z "
                f"{max(one(combined[index]), -FAR):.3f}, and {against}. The null hypothesis is {verdict} "
                f"(repeated {wording.sided_p(analysis.plan, repeated[name])})."
            )
        sequential.tell_prospects(move, self.final_bounds(), decision)

    def _end(self, looks: list[Analysis], name: str, bound: float, side: int) -> float:
        """The effect size that the combination just rejects, with each stage adjusted for multiplicity."""
        stages = [look.stage(name) for look in looks]
        pooled = looks[-1].pooled(name)
        scale = looks[-1].plan.about(name).family.scale

        def excess(effect: float) -> float:
            closure, shifted = self._closure(looks[-1]), []
            benefit = scale.of_estimate(replace(pooled, estimate=effect))  # each stage has its own unit
            for statistic, look in zip(stages, looks, strict=True):
                z = side * sequential.distance_from(
                    look, name, statistic, scale.as_estimate(benefit, statistic)
                )
                shifted.append(closure.against_all(stacked([z]), look.entered, look.index))
            return float(one(self.closure.combined(shifted)[-1])) - bound

        ends = [one(pooled.estimate + way * _SEARCHED * pooled.se) for way in (-1, 1)]
        if (
            bound == math.inf
            or any(one(statistic.empty) for statistic in stages)
            or excess(ends[0]) * excess(ends[1]) > 0
        ):
            return -side * math.inf
        # A log-rank score has its own estimate, and the interval is centered on the one that was given.
        offset = pooled.estimate - pooled.null - pooled.z * pooled.se if looks[-1].plan.by_events else 0.0
        return brentq(excess, *ends, xtol=1e-10) + one(offset)

    def conclude(self, move: Move, decision: Decision) -> None:
        for name in () if move.analysis.milestone.early else move.before.listed(move.before.live):
            for look, bound in zip(move.analysis.source.milestones, self.bounds(self.alpha), strict=True):
                if look.fraction > move.analysis.milestone.fraction:
                    note_path(decision, name, look, None, bound)
            sequential.tell_estimates(move, name, self.alpha, decision)
