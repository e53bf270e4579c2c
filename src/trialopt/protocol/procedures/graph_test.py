"""Cumulative z's against efficacy bounds, with the level shared between hypotheses by a graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from ...basics.base import TIE, Array
from ...inference.boundaries import LOWEST, Clock, Spending, efficacy_bounds, stagewise_drift
from ...inference.correlated import Correlation
from ...inference.graph import Graph, distinct
from ...model.setup import Milestone
from ...sources.base import Analysis, columns, pick, stacked
from ..base import COMPLETE, Rule, Slot, State
from ..rules.futility import Futility
from .correlation import correlation_at
from .sequential import chain


class Course(NamedTuple):
    """All that the bounds of a trial depend on, up to some look."""

    clocks: tuple[Clock, ...]  # by hypothesis, with an entry for every look
    correlations: tuple[Correlation, ...] = ()  # by look, for the parametric test


class Testing(NamedTuple):
    """How one hypothesis is tested."""

    looks: tuple[int, ...]  # at which it is
    spending: Spending
    planned: Clock  # at every look, in a trial that goes to plan
    given: tuple[float, ...] = ()  # a protocol's own bounds, one for each of its tests

    @property
    def is_stated(self) -> bool:
        """Whether it has a share or a bound for each test, and no function that gives one at any time."""
        return bool(self.given) or self.spending.shares is not None


class Memory(NamedTuple):
    """What one look hands to the next."""

    progress: Any  # the rejections so far; of the parametric test, the intersections
    finished: Array  # the hypotheses that have had their last test, and were not dropped before


@dataclass(frozen=True)
class GraphTest(Rule):
    """Maurer and Bretz (2013): each hypothesis is tested against the bounds of its current share of α."""

    names: tuple[str, ...]
    alpha: float
    milestones: tuple[Milestone, ...]
    testing: tuple[Testing, ...]  # by hypothesis
    graph: Graph
    look_back: bool = False
    binding: tuple[float, ...] = ()  # futility bounds that the efficacy bounds count on
    moving: tuple[Futility | None, ...] = field(
        default=(), compare=False
    )  # their rules, if on conditional power
    correlations: tuple[Correlation, ...] = ()  # by look, as planned; only the parametric test has them
    expected: tuple[Analysis, ...] = field(default=(), compare=False)  # the looks that its words speak of
    gives_p: bool = True  # whether `explain` works out repeated p-values
    as_designed: GraphTest | None = field(default=None, compare=False)  # if a real trial held other looks

    @property
    def given(self) -> bool:
        """Whether the bounds are a protocol's own."""
        return bool(self.testing[0].given)

    # Courses.

    @property
    def planned(self) -> Course:
        return Course(tuple(testing.planned for testing in self.testing), self.correlations)

    def course(self, analysis: Analysis, trial: int = 0) -> Course:
        clocks = tuple(analysis.clock(name, trial) for name in self.names)
        if any(self.moving):
            clocks = (replace(clocks[0], binding=self._applied(analysis, trial)),)
        pairs = zip(chain(analysis), self.correlations, strict=False)
        return Course(
            clocks, tuple(correlation_at(look, planned, stagewise=False) for look, planned in pairs)
        )

    def _applied(self, analysis: Analysis, trial: int) -> tuple[float, ...]:
        """The binding futility bounds of the looks before this one, at the information that they had."""
        (name,), bounds = self.names, []
        for look, rule, planned in zip(chain(analysis)[:-1], self.moving, self.binding, strict=False):
            fraction = min(pick(look.timekeeper.share_done(name), trial), 1.0)
            bounds.append(planned if rule is None else rule.bound(name, look.milestone, fraction))
        return tuple(bounds)

    def expecting(self, looks: Sequence[Analysis]) -> Self:
        return replace(self, expected=tuple(looks))

    def held_at(self, slots: Sequence[Slot], tested_at: Mapping[str, tuple[int, ...]] | None = None) -> Self:
        fractions = [milestone.fraction for milestone in self.milestones]

        def rearranged(name: str, testing: Testing) -> Testing:
            looks = (tested_at or {}).get(name, tuple(range(len(slots))))
            # Its last test may have moved to a later look. Stated shares and bounds allow no extra one.
            places = [
                testing.looks.index(slots[at].planned or 0) for at in looks[:-1] if testing.is_stated
            ] + [-1]
            shares = testing.spending.shares and tuple(
                testing.spending.shares[place] for place in places[:-1]
            )
            times, information = (
                tuple(slot.among(fractions, values) for slot in slots)
                for values in (testing.planned.fractions, testing.planned.information)
            )
            given = testing.given and tuple(testing.given[place] for place in places)
            return Testing(looks, replace(testing.spending, shares=shares), Clock(times, information), given)

        def at_interims(values: tuple[Any, ...], otherwise: Any) -> tuple[Any, ...]:
            return values and tuple(otherwise if x.planned is None else values[x.planned] for x in slots[:-1])

        nearest = [round(slot.among(fractions, range(len(fractions)))) for slot in slots]
        return replace(
            self,
            milestones=tuple(slot.milestone for slot in slots),
            testing=tuple(map(rearranged, self.names, self.testing)),
            as_designed=self.as_designed or self,
            binding=at_interims(self.binding, -math.inf),
            moving=at_interims(self.moving, None),
            correlations=self.correlations and tuple(self.correlations[look] for look in nearest),
        )

    @property
    def stated(self) -> Course:
        """The course whose bounds the protocol and its table state."""
        return self.course(self.expected[-1]) if self.expected else self.planned

    # Bounds.

    def bounds(self, index: int, course: Course, alpha: float, rejected: int = 0) -> tuple[float, ...]:
        """Of one hypothesis by look, once the set `rejected` has passed its weights on."""
        return self.bounds_at(index, course.clocks[index], alpha * self.graph.after(rejected)[index])

    def bounds_at(self, index: int, clock: Clock, level: float) -> tuple[float, ...]:
        """By look, at this level. They are infinite where the hypothesis is not tested."""
        testing, own_clock = self.testing[index], clock.at(self.testing[index].looks)
        by_test = testing.given
        if not by_test and own_clock.fractions and level > 0:
            by_test = efficacy_bounds(testing.spending, level, own_clock, clock.binding or self.binding)
        by_look = dict(zip(testing.looks, by_test, strict=False))
        return tuple(by_look.get(look, math.inf) for look in range(len(clock.fractions)))

    def efficacy_bounds(self, final: Analysis, trial: int) -> tuple[float, ...]:
        return self.bounds(0, self.course(final, trial), self.alpha)

    def final_bounds(self, rejected: int = 0) -> dict[str, float]:
        """For conditional power, once this set is rejected. One without weight has the whole level."""
        if self.as_designed is not None:
            return self.as_designed.final_bounds(rejected)
        last_bounds = {}
        for index, (name, testing) in enumerate(zip(self.names, self.testing, strict=True)):
            last = len(testing.planned.at(testing.looks).fractions) - 1
            bound = self.bounds(index, self.planned, self.alpha, rejected)[testing.looks[last]]
            if bound == math.inf:
                bound = efficacy_bounds(testing.spending, self.alpha, testing.planned.at(testing.looks))[last]
            last_bounds[name] = bound
        return last_bounds

    def counting_on(self, rules: Callable[[float], Sequence[Futility | None]]) -> Self:
        """With binding futility rules, whose bounds may move with the final bound as it does with them."""

        def futility_bounds(final: float) -> tuple[float, ...]:
            pairs = zip(rules(final), self.milestones, strict=False)
            return tuple(rule.bound(self.names[0], look) if rule else -math.inf for rule, look in pairs)

        def bound_by(final: float) -> Any:
            moving = tuple(rule if rule and rule.power else None for rule in rules(final))
            return replace(self, binding=futility_bounds(final), moving=moving)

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
        tests = [False] * len(self.milestones)
        for index, testing in enumerate(self.testing):
            level = self.alpha * (self.graph.weights[index] or 1)
            bounds = self.bounds_at(index, testing.planned, level)
            tests = [tested or bound < math.inf for tested, bound in zip(tests, bounds, strict=True)]
        return tests

    def adjusted_distances(self, clock: Clock, z: Array) -> Array:
        """For one hypothesis: each last z, less the drift of (estimate, lower end, upper end)."""
        look = len(clock.information) - 1
        earlier = self.bounds(0, Course((clock,)), self.alpha)[:look]
        lower = (clock.binding or self.binding)[:look]
        probabilities = np.repeat([0.5, self.alpha, 1 - self.alpha], len(z))
        drifts = stagewise_drift(clock.information, earlier, lower, np.tile(z, 3), probabilities)
        return z - drifts.reshape(3, -1)

    # One look.

    def due(self, analysis: Analysis) -> Array:
        """The hypotheses that are tested on this look's data, of shape (hypotheses, trials)."""
        return analysis.roster.live & self._scheduled(analysis)

    def _scheduled(self, analysis: Analysis) -> Array:
        return np.array([[analysis.index in testing.looks] for testing in self.testing])

    def z(self, analysis: Analysis) -> Array:
        """Those of hypotheses that are not due count as hopeless."""
        due = self.due(analysis)
        z = [analysis.pooled(name).z if on.any() else 0.0 for name, on in zip(self.names, due, strict=True)]
        return np.where(due, stacked(z), -np.inf)

    def compared(self, analysis: Analysis, finished: Array) -> dict[int, Array]:
        """By look, the z's that this look compares with their bounds.

        Those of earlier looks count with `look_back`. So does the last z of an endpoint that had all its data
        before its last test, since that test would see the same data.
        """
        by_look = {analysis.index: self.z(analysis)}
        standing = (analysis.roster.live | finished) & analysis.roster.running
        elsewhere = np.array([[not analysis.setup.times_trial(name)] for name in self.names])
        for look in chain(analysis)[:-1] if self.look_back or elsewhere.any() else ():
            again = self.look_back or (elsewhere & self._scheduled(analysis) & self._spends_all(look))
            if (standing & again).any():
                by_look[look.index] = np.where(standing & again, self.z(look), -np.inf)
        return by_look

    def _spends_all(self, analysis: Analysis) -> Array:
        """The hypotheses that have all their information at this look, unless their bounds are given."""
        return (analysis.clocks.spending_times >= 1) & self._scheduled(analysis) & (not self.given)

    def finishing(self, analysis: Analysis) -> Array:
        """The hypotheses whose last test this is."""
        last = np.array([[analysis.index == testing.looks[-1]] for testing in self.testing])
        return analysis.roster.live & (last | self._spends_all(analysis))

    def completed_early(self, analysis: Analysis) -> Array:
        """Those for which this look takes the place of a later one, on the endpoint that times the trial."""
        early = [
            [analysis.index < testing.looks[-1] and analysis.setup.times_trial(name)]
            for name, testing in zip(self.names, self.testing, strict=True)
        ]
        return self.finishing(analysis) & np.array(early)

    def step(self, analysis: Analysis, alpha: float, memory: Memory | None) -> tuple[Array, Memory]:
        """The rejections after this look, and what the next look needs to know."""
        earlier, finished = memory or Memory(None, np.zeros((len(self.names), 1), bool))
        rejected, progress = self.rejections(analysis, alpha, earlier, self.compared(analysis, finished))
        return rejected, Memory(progress, finished | self.finishing(analysis))

    def rejections(
        self, analysis: Analysis, alpha: float, earlier: Any, z_by_look: dict[int, Array]
    ) -> tuple[Array, Any]:
        """Test again and again, for as long as a rejection gives some hypothesis more of the level."""
        courses, count = analysis.clocks.courses, max(z.shape[1] for z in z_by_look.values())
        rejected = np.zeros((len(self.names), count), bool) | (False if earlier is None else earlier)
        taken = [self.course(analysis, trial) for trial in courses.examples.tolist()]
        trials = np.flatnonzero(np.broadcast_to(analysis.roster.running, rejected.shape[1]))
        while trials.size:
            before = rejected.take(trials, axis=1)
            bounds, situation = self._bounds_by_situation(
                taken, columns(courses.taken, trials), before, alpha
            )
            more = np.zeros(before.shape, bool)
            for look, z in z_by_look.items():
                more |= columns(z, trials) >= bounds[look].take(situation, axis=1) - TIE
            rejected[:, trials] = before | more
            trials = trials[(more & ~before).any(axis=0) & ~(before | more).all(axis=0)]
        return rejected, rejected

    def _bounds_by_situation(
        self, courses: list[Course], course: Array, rejected: Array, alpha: float
    ) -> tuple[Array, Array]:
        """Bounds (looks, hypotheses, situations), and each trial's situation: its course and rejections."""
        sets, in_set = distinct((1 << np.arange(len(self.names))) @ rejected)
        situations, situation = distinct(course * len(sets) + in_set)
        known: dict[tuple[int, int, float], tuple[float, ...]] = {}
        table = []
        for number, at in (divmod(code, len(sets)) for code in situations.tolist()):
            keys = [(index, number, weight) for index, weight in enumerate(self.graph.after(int(sets[at])))]
            for index, _, weight in (key for key in keys if key not in known):
                known[index, number, weight] = self.bounds_at(
                    index, courses[number].clocks[index], alpha * weight
                )
            table.append([known[key] for key in keys])
        return np.array(table).T, situation

    def apply(self, state: State, analysis: Analysis) -> State:
        if not state.running.any():
            return state
        rejected, memory = self.step(analysis, self.alpha, state.memory)
        state = state.rejecting(rejected, memory, memory.finished)
        if analysis.milestone.final or not (finishing := self.finishing(analysis)).any():
            return state
        after = state.dropping(finishing)
        return after.noting({COMPLETE: self.completed_early(analysis).any(axis=0) & ~after.running})
