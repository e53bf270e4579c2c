"""The group-sequential test, with what it says in a protocol and to a committee."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...inference.boundaries import LEAST_GROWTH, Clock, crossing
from ...inference.graph import as_set
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.observed import one
from .. import wording
from ..base import Move
from ..decision import Decision, note_path
from . import graph_reasons, graph_words, sequential
from .graph_tables import true_level
from .graph_test import Course, GraphTest

_LEAST_LEAD = 1e-3  # of the information, over that planned
_NOTICEABLY = 1.02  # times the planned level


@dataclass(frozen=True)
class GroupSequentialTest(GraphTest):
    def gist(self, setup: Setup, milestone: Milestone) -> str:
        look = self.milestones.index(milestone)
        if not self.tests_at()[look]:
            return ""
        due = [name for name, testing in zip(self.names, self.testing, strict=True) if look in testing.looks]
        if len(due) == len(self.names):
            return "test for efficacy"
        return f"test {wording.populations(setup.plan.hypotheses, due)}"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return graph_words.in_brief(self, setup, self.milestones.index(milestone))

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        return graph_words.at_look(self, setup, self.milestones.index(milestone))

    def definitions(self, setup: Setup) -> list[str]:
        if self.given:
            return [
                "The bounds are the protocol's own. They do not move with the information or with a "
                "rejection."
            ]
        sentences = [wording.level(setup.plan), *graph_words.spending(self, setup)]
        if len(self.names) == 1:
            return sentences
        return [*sentences, *graph_words.graph(self, setup), *self.how(setup)]

    def how(self, setup: Setup) -> list[str]:
        """What a rejection does to the other hypotheses."""
        return graph_words.recycling(self, setup)

    def explain(self, move: Move, decision: Decision) -> None:
        graph_reasons.explain(self, move, decision)

    def conclude(self, move: Move, decision: Decision) -> None:
        analysis, due = move.analysis, move.before.listed(self.due(move.analysis))
        if len(self.names) == 1 and due and decision.decision != "continue":
            (name,), keys = self.names, ("median_unbiased", "lower", "upper")
            statistic = analysis.pooled(name)
            distances = self.adjusted_distances(self.course(analysis).clocks[0], np.atleast_1d(statistic.z))
            effects = {
                key: sequential.effect_at(analysis, name, statistic, distance)
                for key, distance in zip(keys, distances, strict=True)
            }
            decision.estimates[name] |= sequential.against_control(analysis, name, effects)
        for name in due:
            sequential.tell_estimates(move, name, self._spent(analysis.setup), decision)
        for name in move.after.listed(move.after.live & ~move.after.rejected):
            self._note_later_bounds(move, name, decision)
        for name in due if self.given else ():
            self._check_given_bounds(analysis, name, decision)

    def _ahead(self, analysis: Analysis) -> Course:
        """The course so far, and then the later looks as they are planned."""
        so_far, clocks = self.course(analysis), []
        for name, clock, testing, live in zip(
            self.names, so_far.clocks, self.testing, analysis.roster.live, strict=True
        ):
            now, planned = analysis.index, testing.planned
            done = planned.information[now] / planned.information[testing.looks[-1]]
            has_reading = one(live) and now in testing.looks
            lead = (
                one(analysis.fraction(name)) / done
                if has_reading and name not in analysis.setup.schedule.due_early
                else 1.0
            )
            information = list(clock.information)
            for later in planned.information[now + 1 :]:
                expected = clock.information[-1] * later / (planned.information[now] * max(lead, _LEAST_LEAD))
                information.append(max(expected, information[-1] * LEAST_GROWTH))
            clocks.append(Clock((*clock.fractions, *planned.fractions[now + 1 :]), tuple(information)))
        return Course(tuple(clocks), (*so_far.correlations, *self.correlations[analysis.index + 1 :]))

    def _note_later_bounds(self, move: Move, name: str, decision: Decision) -> None:
        """At the level that it holds now, if the later looks come as planned."""
        index, now = self.names.index(name), move.analysis.index
        bounds = self.bounds(index, self._ahead(move.analysis), self.alpha, as_set(move.after.rejected[:, 0]))
        planned = self.testing[index].planned.information
        for look in (look for look in self.testing[index].looks if look > now):
            share = planned[look] / planned[self.testing[index].looks[-1]]
            note_path(decision, name, self.milestones[look]._replace(fraction=share), None, bounds[look])

    def _check_given_bounds(self, analysis: Analysis, name: str, decision: Decision) -> None:
        """Stated bounds keep their level only at the times for which they were worked out."""
        index = self.names.index(name)
        bounds = self.bounds(index, self.planned, self.alpha)
        planned, real = (
            one(crossing(course.clocks[index].information, bounds, self.binding, 0.0))
            for course in (self.planned, self._ahead(analysis))
        )
        if real > _NOTICEABLY * planned:
            decision.warnings.append(
                f"The stated bounds of '{name}' have the one-sided level {real:.4f} at these times, and "
                f"{planned:.4f} at the planned ones. Only a spending function keeps the level when a look "
                "moves."
            )

    def _spent(self, setup: Setup) -> float:
        """By the efficacy bounds without any futility stop, which is what a repeated interval rests on."""
        if not self.binding:
            return true_level(self, setup) if self.given else self.alpha
        own_bounds = self.testing[0]._replace(given=self.bounds(0, self.planned, self.alpha))
        return true_level(replace(self, testing=(own_bounds,), binding=(), moving=()), setup)
