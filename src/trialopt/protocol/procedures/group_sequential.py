"""Cumulative z's against efficacy bounds, with the level shared between hypotheses by a graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...basics.base import TIE, Array
from ...inference.boundaries import LOWEST, Clock, Spending, crossing, efficacy_bounds, stagewise_drift
from ...inference.correlated import (
    Correlation,
    first_crossing,
    over_looks,
)
from ...inference.graph import Graph
from ...inference.multiplicity import adjusted_p
from ...model.belief import no_effect
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.by_family import expected_looks
from ...sources.observed import one
from .. import wording
from ..base import COMPLETE, Move, Rule, State
from ..decision import Decision
from . import sequential
from .correlation import correlation_at, planned_correlation
from .sequential import chain


class Course(NamedTuple):
    """All that the bounds of a trial depend on, up to some look."""

    clocks: tuple[Clock, ...]  # by hypothesis
    correlations: tuple[Correlation, ...] = ()  # by look, for the parametric test


@dataclass(frozen=True)
class GroupSequentialTest(Rule):
    """Maurer and Bretz (2013): each hypothesis is tested against the bounds of its current share of α."""

    names: tuple[str, ...]
    alpha: float
    milestones: tuple[Milestone, ...]
    spending: Spending
    graph: Graph
    given: tuple[float, ...] = ()  # a protocol's own bounds, for every hypothesis alike
    binding: tuple[float, ...] = ()  # futility bounds that the efficacy bounds count on
    correlations: tuple[Correlation, ...] = ()  # by look, as planned; only the parametric test has them
    expected: tuple[Analysis, ...] = field(default=(), compare=False)  # the looks that its words speak of

    @property
    def planned(self) -> Course:
        """If every hypothesis has each look's planned fraction of its information."""
        fractions = tuple(milestone.fraction for milestone in self.milestones)
        return Course((Clock(fractions, fractions),) * len(self.names), self.correlations)

    def course(self, analysis: Analysis, trial: int = 0) -> Course:
        clocks = tuple(analysis.clock(name, trial) for name in self.names)
        pairs = zip(chain(analysis), self.correlations, strict=False)
        return Course(
            clocks, tuple(correlation_at(look, planned, stagewise=False) for look, planned in pairs)
        )

    def expecting(self, looks: Sequence[Analysis]) -> GroupSequentialTest:
        return replace(self, expected=tuple(looks))

    @property
    def stated(self) -> Course:
        """The course whose bounds the protocol and its table state."""
        return self.course(self.expected[-1]) if self.expected else self.planned

    def bounds(self, index: int, course: Course, alpha: float, rejected: int = 0) -> tuple[float, ...]:
        """Of one hypothesis by look, once the set `rejected` has passed its weights on."""
        level = alpha * self.graph.after(rejected)[index]
        return self.given or efficacy_bounds(self.spending, level, course.clocks[index], self.binding)

    def efficacy_bounds(self, final: Analysis, trial: int) -> tuple[float, ...]:
        return self.bounds(0, self.course(final, trial), self.alpha)

    def final_bounds(self) -> dict[str, float]:
        """For conditional power. A hypothesis that starts without weight is judged at the whole level."""
        whole = efficacy_bounds(self.spending, self.alpha, self.planned.clocks[0])[-1]
        last_bounds = [self.bounds(index, self.planned, self.alpha)[-1] for index in range(len(self.names))]
        return {
            name: bound if bound < math.inf else whole
            for name, bound in zip(self.names, last_bounds, strict=True)
        }

    def counting_on(self, futility_bounds: Callable[[float], tuple[float, ...]]) -> GroupSequentialTest:
        """With binding futility bounds, which may move with the final bound as it does with them."""

        def bound_by(final: float) -> GroupSequentialTest:
            return replace(self, binding=futility_bounds(final))

        def excess(final: float) -> float:
            return bound_by(final).bounds(0, self.planned, self.alpha)[-1] - final

        if futility_bounds(0) == futility_bounds(1):  # they are given as z's
            return bound_by(0)
        highest = self.bounds(0, self.planned, self.alpha)[-1]
        if highest == math.inf or excess(highest) >= 0:
            return bound_by(highest)
        return bound_by(brentq(excess, LOWEST, highest, xtol=1e-10))

    def tests_at(self) -> list[bool]:
        """By look, whether anything can be rejected."""
        bounds = [self.bounds(index, self.planned, self.alpha) for index in range(len(self.names))]
        return [min(at_look) < math.inf for at_look in zip(*bounds, strict=True)]

    def _z(self, analysis: Analysis) -> Array:
        """Those of hypotheses that are not live count as hopeless."""
        live = analysis.roster.live
        z = [analysis.pooled(name).z if on.any() else 0.0 for name, on in zip(self.names, live, strict=True)]
        return np.where(live, stacked(z), -np.inf)

    def step(self, analysis: Analysis, alpha: float, memory: Any) -> tuple[Array, Any]:
        """The rejections after this look, and what the next look needs to know; here, the same."""
        z, courses = self._z(analysis), analysis.clocks.courses
        bits, sets = 1 << np.arange(len(self.names)), 1 << len(self.names)
        rejected = np.zeros(z.shape, bool) | (False if memory is None else memory)
        live = np.flatnonzero(analysis.roster.live.any(axis=1)).tolist()
        taken = [self.course(analysis, trial) for trial in courses.examples.tolist()]
        while True:
            # The trials of one situation have the same course and rejections, and so the same bounds.
            situations = courses.taken * sets + bits @ rejected
            counts = np.bincount(situations, np.broadcast_to(analysis.roster.running, situations.shape))
            table = np.full((len(self.names), np.count_nonzero(counts) + 1), np.inf)
            for column, situation in enumerate(np.flatnonzero(counts).tolist(), 1):
                course, done = divmod(situation, sets)
                for index in (index for index in live if not done >> index & 1):
                    table[index, column] = self.bounds(index, taken[course], alpha, done)[analysis.index]
            # Column 0, all infinite, is for the situations in which no trial is running.
            columns = np.cumsum(counts > 0) * (counts > 0)
            more = (z >= table.take(columns[situations], axis=1) - TIE) & ~rejected
            rejected = rejected | more
            if len(self.names) == 1 or not more.any():
                return rejected, rejected

    def apply(self, state: State, analysis: Analysis) -> State:
        if not state.running.any():
            return state
        state = state.rejecting(*self.step(analysis, self.alpha, state.memory))
        if not (complete := self._complete(state, analysis)).any():
            return state
        after = state.dropping(complete)
        return after.noting({COMPLETE: state.running & ~after.running})

    def _complete(self, state: State, analysis: Analysis) -> Array:
        """The hypotheses that have all their information at an interim look, which spends all their level."""
        may_complete = not (analysis.milestone.final or self.given)
        return state.live & (analysis.clocks.spending_times >= 1) & may_complete

    def _stated_bound(self, setup: Setup, index: int, look: int) -> sequential.Bound:
        name, z = self.names[index], self.bounds(index, self.stated, self.alpha)[look]
        events = (
            one(self.expected[look].pooled(name).size) if self.expected and setup.plan.by_events else None
        )
        return sequential.Bound(name, self.milestones[look].fraction, z, events)

    def table(self, setup: Setup) -> dict[str, Any]:
        """The bounds at the initial weights, by hypothesis and look."""
        return {
            name: {
                milestone.name: self._stated_bound(setup, index, look).entry(setup)
                for look, milestone in enumerate(self.milestones)
            }
            for index, name in enumerate(self.names)
        }

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "test for efficacy" if self.tests_at()[self.milestones.index(milestone)] else ""

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        look, hypotheses = self.milestones.index(milestone), setup.plan.hypotheses
        bounds = [self._stated_bound(setup, index, look) for index in range(len(self.names))]
        parts = [
            f"{wording.population(hypotheses, bound.name)} at {bound.words(setup)}"
            for bound in bounds
            if bound.z < math.inf
        ]
        if not parts:
            return ["Efficacy is not tested."]
        initially = (
            " These are the bounds while no other is rejected."
            if len(self.names) > 1 and not self.given
            else ""
        )
        return [f"Reject, on all data so far, if z reaches its bound: {'; '.join(parts)}.{initially}"]

    def definitions(self, setup: Setup) -> list[str]:
        if self.given:
            return [
                "The bounds are the protocol's own. They do not move with the information or with a "
                "rejection."
            ]
        sentences = []
        if len(self.milestones) > 1:
            sentences.append(
                f"{sequential.spending_words(self.spending)}, and the final analysis spends what is left. "
                "In a real trial, work the bounds out afresh from the information observed."
            )
        if len(self.milestones) > 1 and setup.plan.by_events:
            sentences.append(_spending_time_words(setup))
        return [f"The familywise level is {self.alpha:.4g}.", *sentences, *self._graph_words(setup)]

    def _graph_words(self, setup: Setup) -> list[str]:
        if len(self.names) == 1:
            return []
        called = [wording.population(setup.plan.hypotheses, name) for name in self.names]
        shares = wording.listed(
            f"{weight:.4g} for {name}" for name, weight in zip(called, self.graph.weights, strict=True)
        )
        passes = [
            f"{name} passes "
            + (
                wording.listed(f"{x:.4g} to {to}" for to, x in zip(called, row, strict=True) if x)
                or "nothing"
            )
            for name, row in zip(called, self.graph.transitions, strict=True)
        ]
        return [
            f"The shares of that level start as {shares}.",
            f"Of its share, once rejected, {'; '.join(passes)}.",
            *self._how(setup),
        ]

    def _how(self, setup: Setup) -> list[str]:
        return [
            "After a rejection, update the graph as Bretz et al. (2009) do, give each hypothesis the bounds "
            "of its new level, and test this look again; earlier looks are not. One that is dropped passes "
            "nothing on."
        ]

    def _rejections_at(self, analysis: Analysis, level: float) -> Array:
        memory = None
        looks = chain(analysis)
        for look, look_level in zip(looks, sequential.levels_by_look(looks, level, self.alpha), strict=True):
            rejected, memory = self.step(look, look_level, memory)
        return rejected

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before, after = move
        tested = before.listed(before.live)
        if complete := before.listed(self._complete(before, analysis)):
            decision.reasoning.append(
                "This look has all the information planned for "
                f"{wording.populations(analysis.hypotheses, complete)}. "
                "It spends the whole level, and takes the place of the final analysis."
            )
        if not self.given:
            repeated = adjusted_p(self.names, lambda level: self._rejections_at(analysis, level), self.alpha)
            decision.adjusted_p |= {name: repeated[name] for name in tested}
        for name in tested:
            index, course, statistic = self.names.index(name), self.course(analysis), analysis.pooled(name)
            bound = self.bounds(index, course, self.alpha)[analysis.index]
            events = analysis.information_so_far(name) if analysis.plan.by_events else None
            entry = sequential.Bound(name, one(analysis.fraction(name)), bound, events).entry(analysis.setup)
            decision.boundaries.setdefault(name, {})[analysis.name] = entry
            others = sum(1 << at for at, done in enumerate(after.rejected) if one(done) and at != index)
            decision.reasoning.append(
                self._verdict(
                    move,
                    name,
                    bound,
                    self.bounds(index, course, self.alpha, others)[analysis.index],
                    decision,
                )
            )
            ends = {"repeated_lower": bound, "repeated_upper": -bound}
            effects = {key: sequential.effect_at(analysis, name, statistic, z) for key, z in ends.items()}
            decision.estimates[name] = sequential.against_control(
                analysis, name, {"naive": statistic.estimate} | effects
            )
        sequential.tell_outlook(move, self.final_bounds(), decision)

    def _verdict(self, move: Move, name: str, initial: float, bound: float, decision: Decision) -> str:
        analysis, rejected = move.analysis, one(move.after.rejected[self.names.index(name)])
        against = f"the bound is {bound:.3f}" if bound < math.inf else "there is no bound"
        if bound != initial:
            against += " with the level that others have passed on"
        repeated = (
            f" (repeated p-value {wording.p_value(decision.adjusted_p[name])})"
            if name in decision.adjusted_p
            else ""
        )
        return (
            f"At '{analysis.name}', {wording.population(analysis.hypotheses, name)} has "
            f"{one(analysis.fraction(name)):.1%} of its information and z = "
            f"{one(analysis.pooled(name).z):.3f}; {against}. The null hypothesis is "
            f"{'rejected' if rejected else 'not rejected'}{repeated}."
        )

    def adjusted_distances(self, clock: Clock, z: Array) -> Array:
        """For one hypothesis: each last z, less the drift of (estimate, lower end, upper end)."""
        look = len(clock.information) - 1
        earlier, lower = self.bounds(0, Course((clock,)), self.alpha)[:look], self.binding[:look]
        probabilities = np.repeat([0.5, self.alpha, 1 - self.alpha], len(z))
        return z - stagewise_drift(clock.information, earlier, lower, np.tile(z, 3), probabilities).reshape(
            3, -1
        )

    def conclude(self, move: Move, decision: Decision) -> None:
        analysis = move.analysis
        if len(self.names) == 1 and decision.decision != "continue":
            (name,), keys = self.names, ("median_unbiased", "lower", "upper")
            statistic = analysis.pooled(name)
            distances = self.adjusted_distances(analysis.clock(name), np.atleast_1d(statistic.z))
            effects = {
                key: sequential.effect_at(analysis, name, statistic, distance)
                for key, distance in zip(keys, distances, strict=True)
            }
            decision.estimates[name] |= sequential.against_control(analysis, name, effects)
        for name in move.before.listed(move.before.live):
            sequential.tell_estimates(move, name, self._spent(analysis.setup), decision)

    def _spent(self, setup: Setup) -> float:
        """By the efficacy bounds without any futility stop, which is what a repeated interval rests on."""
        if not (self.given or self.binding):
            return self.alpha
        return true_level(replace(self, given=self.bounds(0, self.planned, self.alpha), binding=()), setup)


def _spending_time_words(setup: Setup) -> str:
    hypotheses = setup.plan.hypotheses
    time = f"the events in {wording.population(hypotheses, setup.counted)}, over their target"
    if hypotheses.has_arms:
        time = "a comparison's events, over its share by size of the target among the arms still running"
    return (
        f"The fraction t is {time}. The z's of one hypothesis are correlated by its own events. The bounds "
        "above are for the events that are expected at the prior's mean effects."
    )


def true_level(test: GroupSequentialTest, setup: Setup) -> float:
    """The chance that a protocol's own bounds reject anything, if no treatment has any effect."""
    looks = expected_looks(setup, test.milestones, no_effect(setup.plan.hypotheses))
    if len(test.names) == 1:
        information = looks[-1].clock(test.names[0]).information
        return float(one(crossing(information, test.given, test.binding, 0.0)))
    level, correlations, count = 0.0, [], len(test.names)
    for look in looks:
        correlations.append(planned_correlation(setup, look.milestone))
        joint = over_looks(correlations, [look.clock(name) for name in test.names])
        level += first_crossing(joint, np.repeat(test.given[: look.index + 1], count), count)
    return level
