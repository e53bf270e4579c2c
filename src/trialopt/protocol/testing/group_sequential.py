"""Cumulative z's against efficacy bounds, with the level shared between hypotheses by a graph."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ...inference.boundaries import LOWEST, Clock, Spending, crossing, efficacy_bounds, stagewise_drift
from ...inference.correlated import Correlation, among, first_crossing, intersection_bounds, over_looks
from ...inference.graph import Graph
from ...inference.multiplicity import adjusted_p
from ...model.base import TIE, Array
from ...sources.base import Analysis, Milestone, Setup
from ...sources.observed import ObservedAnalysis, one
from .. import wording
from ..base import COMPLETE, Move, Rule, State, stacked
from ..decision import Decision
from . import sequential
from .correlation import correlation_at, correlation_words, planned_correlation
from .sequential import chain


@dataclass(frozen=True)
class GroupSequentialTest(Rule):
    """Maurer and Bretz (2013): each hypothesis is tested against the bounds of its current share of α."""

    names: tuple[str, ...]
    alpha: float
    fractions: tuple[float, ...]  # of all looks, as planned
    spending: Spending
    graph: Graph
    given: tuple[float, ...] = ()  # a protocol's own bounds, for every hypothesis alike
    binding: tuple[float, ...] = ()  # futility bounds that the efficacy bounds count on

    @property
    def planned(self) -> Clock:
        return Clock(self.fractions, self.fractions)

    def clock(self, analysis: Analysis, name: str) -> Clock:
        """Simulation goes by the plan, and a real trial by the information that it has."""
        return analysis.clock(name) if isinstance(analysis, ObservedAnalysis) else self.planned

    def bounds(self, index: int, clock: Clock, alpha: float, rejected: int = 0) -> tuple[float, ...]:
        """Of one hypothesis by look, once the set `rejected` has passed its weights on."""
        return self.given or efficacy_bounds(
            self.spending, alpha * self.graph.after(rejected)[index], clock, self.binding
        )

    def final_bounds(self) -> dict[str, float]:
        """For conditional power. A hypothesis that starts without weight is judged at the whole level."""
        whole = efficacy_bounds(self.spending, self.alpha, self.planned)[-1]
        own = [self.bounds(index, self.planned, self.alpha)[-1] for index in range(len(self.names))]
        return {
            name: bound if bound < math.inf else whole for name, bound in zip(self.names, own, strict=True)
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
        return [min(own) < math.inf for own in zip(*bounds, strict=True)]

    def _z(self, analysis: Analysis) -> Array:
        """Those of hypotheses that are not live count as hopeless."""
        live = analysis.roster.live
        z = [analysis.pooled(name).z if on.any() else 0.0 for name, on in zip(self.names, live, strict=True)]
        return np.where(live, stacked(z), -np.inf)

    def step(self, analysis: Analysis, alpha: float, memory: Any) -> tuple[Array, Any]:
        """The rejections after this look, and what the next look needs to know; here, the same."""
        z, bits = self._z(analysis), 1 << np.arange(len(self.names))
        rejected = np.zeros(z.shape, bool) | (False if memory is None else memory)
        live = np.flatnonzero(analysis.roster.live.any(axis=1)).tolist()
        clocks = {index: self.clock(analysis, self.names[index]) for index in live}
        while True:
            sets, table = bits @ rejected, np.full((len(self.names), 1 << len(self.names)), np.inf)
            for done in np.flatnonzero(np.bincount(sets)).tolist():
                for index in (index for index in live if not done >> index & 1):
                    table[index, done] = self.bounds(index, clocks[index], alpha, done)[analysis.index]
            more = (z >= table.take(sets, axis=1) - TIE) & ~rejected
            rejected = rejected | more
            if len(self.names) == 1 or not more.any():
                return rejected, rejected

    def apply(self, state: State, analysis: Analysis) -> State:
        state = state.rejecting(*self.step(analysis, self.alpha, state.memory))
        if complete := self._complete(state, analysis):
            state = state.dropping_named(complete, True)
            return state.marking({COMPLETE: ~state.running})
        return state

    def _complete(self, state: State, analysis: Analysis) -> tuple[str, ...]:
        """The hypotheses for which a real interim look came so late that it has spent all their level."""
        if not isinstance(analysis, ObservedAnalysis) or analysis.milestone.final or self.given:
            return ()
        return tuple(
            name for name in state.listed(state.live) if self.clock(analysis, name).fractions[-1] >= 1
        )

    def table(self, setup: Setup) -> dict[str, Any]:
        """The bounds at the initial weights, by hypothesis and look."""
        looks = [*(f"look{number}" for number in range(1, len(self.fractions))), "final"]
        return {
            name: {
                look: sequential.bound_entry(setup, name, fraction, z)
                for look, fraction, z in zip(
                    looks, self.fractions, self.bounds(index, self.planned, self.alpha), strict=True
                )
            }
            for index, name in enumerate(self.names)
        }

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "test for efficacy" if self.tests_at()[self.fractions.index(milestone.fraction)] else ""

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        look, hypotheses = self.fractions.index(milestone.fraction), setup.plan.hypotheses
        parts = [
            f"{wording.population(hypotheses, name)} at "
            f"{sequential.bound_words(setup, name, milestone.fraction, z)}"
            for index, name in enumerate(self.names)
            if (z := self.bounds(index, self.planned, self.alpha)[look]) < math.inf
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
        if len(self.fractions) > 1:
            sentences.append(
                f"{sequential.spending_words(self.spending)}, and the final analysis spends what is left. "
                "In a real trial, work the bounds out afresh from the information observed."
            )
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
        for look, own in zip(looks, sequential.levels_by_look(looks, level, self.alpha), strict=True):
            rejected, memory = self.step(look, own, memory)
        return rejected

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before, after = move
        tested = before.listed(before.live)
        if complete := self._complete(before, analysis):
            decision.reasoning.append(
                "This look has all the information planned for "
                f"{wording.populations(analysis.hypotheses, complete)}. "
                "It spends the whole level, and takes the place of the final analysis."
            )
        if not self.given:
            repeated = adjusted_p(self.names, lambda level: self._rejections_at(analysis, level), self.alpha)
            decision.adjusted_p |= {name: repeated[name] for name in tested}
        for name in tested:
            index, clock, statistic = (
                self.names.index(name),
                self.clock(analysis, name),
                analysis.pooled(name),
            )
            fraction, bound = (
                one(analysis.fraction(name)),
                self.bounds(index, clock, self.alpha)[analysis.index],
            )
            decision.boundaries.setdefault(name, {})[analysis.name] = sequential.bound_entry(
                analysis.setup, name, fraction, bound
            )
            others = sum(1 << at for at, done in enumerate(after.rejected) if one(done) and at != index)
            decision.reasoning.append(
                self._verdict(
                    move, name, bound, self.bounds(index, clock, self.alpha, others)[analysis.index], decision
                )
            )
            ends = {"repeated_lower": bound, "repeated_upper": -bound}
            effects = {key: sequential.effect_at(analysis, name, statistic, z) for key, z in ends.items()}
            decision.estimates[name] = sequential.on_own_scale(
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
        earlier, lower = self.bounds(0, clock, self.alpha)[:look], self.binding[:look]
        probabilities = np.repeat([0.5, self.alpha, 1 - self.alpha], len(z))
        return z - stagewise_drift(clock.information, earlier, lower, np.tile(z, 3), probabilities).reshape(
            3, -1
        )

    def conclude(self, move: Move, decision: Decision) -> None:
        analysis = move.analysis
        if len(self.names) == 1 and decision.decision != "continue":
            (name,), keys = self.names, ("median_unbiased", "lower", "upper")
            statistic = analysis.pooled(name)
            distances = self.adjusted_distances(self.clock(analysis, name), np.atleast_1d(statistic.z))
            effects = {
                key: sequential.effect_at(analysis, name, statistic, own)
                for key, own in zip(keys, distances, strict=True)
            }
            decision.estimates[name] |= sequential.on_own_scale(analysis, name, effects)
        for name in move.before.listed(move.before.live):
            sequential.tell_estimates(move, name, self._spent(analysis.setup), decision)

    def _spent(self, setup: Setup) -> float:
        """By the efficacy bounds without any futility stop, which is what a repeated interval rests on."""
        if not (self.given or self.binding):
            return self.alpha
        return true_level(replace(self, given=self.bounds(0, self.planned, self.alpha), binding=()), setup)


@dataclass(frozen=True)
class ParametricTest(GroupSequentialTest):
    """Anderson et al. (2022): a closed test, in which every intersection spends its whole level."""

    correlation: Correlation = ()

    def _within(self, members: int, clock: Clock, alpha: float) -> Array:
        """The bounds (looks, hypotheses) of one intersection; infinite for those without weight in it."""
        weights = self.graph.after(((1 << len(self.names)) - 1) ^ members)
        bounds = np.full((len(clock.fractions), len(self.names)), np.inf)
        if any(weights):
            order, correlation = among(
                clock.correlation or self.correlation, np.flatnonzero(weights).tolist(), weights
            )
            own = tuple(weights[index] for index in order)
            bounds[:, order] = intersection_bounds(self.spending, alpha, clock, own, correlation)
        return bounds

    def clock(self, analysis: Analysis, name: str) -> Clock:
        """The hypotheses share one clock: that of the widest which is live."""
        live = [own for own, on in zip(self.names, analysis.roster.live, strict=True) if on.any()]
        clock = super().clock(analysis, analysis.hypotheses.widest_first(live or [name])[0])
        return replace(clock, correlation=correlation_at(analysis, (), analysis.pooled))

    def bounds(self, index: int, clock: Clock, alpha: float, rejected: int = 0) -> tuple[float, ...]:
        return tuple(self._within(((1 << len(self.names)) - 1) ^ rejected, clock, alpha)[:, index].tolist())

    def step(self, analysis: Analysis, alpha: float, memory: Any) -> tuple[Array, Any]:
        """The memory is which intersections stand rejected, eight trials to a byte."""
        z, clock = self._z(analysis), self.clock(analysis, self.names[0])
        z = np.broadcast_to(z, (len(z), analysis.n))
        fallen = (
            np.zeros((1 << len(z), math.ceil(analysis.n / 8)), np.uint8) if memory is None else memory.copy()
        )
        reaching: dict[tuple[int, float], Array] = {}
        for members in range(1, 1 << len(z)):
            for key in enumerate(self._within(members, clock, alpha)[analysis.index].tolist()):
                if key not in reaching:
                    reaching[key] = np.packbits(z[key[0]] >= key[1] - TIE)
                fallen[members] |= reaching[key]
        sets = np.arange(len(fallen))
        packed = [np.bitwise_and.reduce(fallen[sets >> index & 1 == 1]) for index in range(len(z))]
        return np.unpackbits(packed, axis=1, count=analysis.n).astype(bool), fallen

    def _how(self, setup: Setup) -> list[str]:
        return [
            "The test is closed. An intersection of hypotheses has the shares that the graph gives once all "
            "others are rejected, and spends their total by the spending function, with nominal levels in "
            "proportion to them and from the joint normal law of the z's. It is rejected for good once a "
            "member reaches its bound; a hypothesis is rejected once all its intersections are.",
            correlation_words(setup),
        ]


def true_level(test: GroupSequentialTest, setup: Setup) -> float:
    """The chance that a protocol's own bounds reject anything, if no treatment has any effect."""
    if len(test.names) == 1:
        return float(one(crossing(test.fractions, test.given, test.binding, 0.0)))
    correlation, count = np.array(planned_correlation(setup)), len(test.names)
    return sum(
        first_crossing(
            over_looks(correlation, test.fractions[:look]), np.repeat(test.given[:look], count), count
        )
        for look in range(1, len(test.fractions) + 1)
    )
