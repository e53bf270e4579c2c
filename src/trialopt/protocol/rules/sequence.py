"""The steps that close a look of a sequential design: stopping for efficacy, going on, and keeping count."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...inference.graph import Graph
from ...model import triggers
from ...model.payoff import Outcomes
from ...model.plan import nearest, whole_events
from ...model.setup import Milestone, Setup
from ...model.triggers import Events, EventsOf, parts_of
from ...sources.base import Analysis
from ...sources.observed import ObservedAnalysis, one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from ..description import timing
from ..enrollment import closed, keeping_those_enrolled, refilled, retargeted

_HAIR = 1e-9
NEW_TARGET, ENLARGED = "_new_target", "_enlarged"  # marks of the trials that a rule has changed at this look


@dataclass(frozen=True)
class StopOnRejection(Rule):
    """End the trial once all of the `needed` hypotheses are rejected; without such, once any is."""

    needed: tuple[str, ...] = ()

    def apply(self, state: State, analysis: Analysis) -> State:
        if not self.needed:
            return state.dropping(state.rejected.any(axis=0))
        return state.dropping(state.rejected[list(map(state.names.index, self.needed))].all(axis=0))

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return self.describe(setup, milestone)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        if len(setup.names) == 1:
            return ["If so, stop the trial."]
        if not self.needed:
            return ["Stop the trial if any hypothesis is rejected."]
        verb = "is" if len(self.needed) == 1 else "are all"
        return [
            f"Stop the trial if {wording.populations(setup.plan.hypotheses, self.needed)} {verb} rejected."
        ]


class StopNow(Rule):
    def apply(self, state: State, analysis: Analysis) -> State:
        return state.dropping(np.True_)


class Retire(Rule):
    """A rejected hypothesis needs no more data."""

    def apply(self, state: State, analysis: Analysis) -> State:
        state = state.dropping(state.rejected)
        return closed(state, analysis) if analysis.hypotheses.has_arms else state

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return "stop if no hypothesis is left" if len(setup.names) > 1 else ""

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return []

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        if len(setup.names) == 1:
            return []
        hypotheses, arms = setup.plan.hypotheses, ""
        if hypotheses.has_arms:
            which = "none of whose hypotheses is left" if hypotheses.named else "that is rejected or dropped"
            kept = dict.fromkeys(
                hypotheses[name].arm for name in setup.timing_hypotheses(_index(setup, milestone))
            )
            exception = f", except for {wording.listed(kept)}, on which later looks depend" if kept else ""
            arms = f" An arm {which} stops enrolling{exception}."
        return [
            "Go on with the hypotheses that are neither rejected nor dropped, and stop if there are "
            f"none.{arms}"
        ]


def _index(setup: Setup, milestone: Milestone) -> int:
    return next((at for at, look in enumerate(setup.schedule.milestones) if look.name == milestone.name), -1)


@dataclass(frozen=True)
class StopWithoutLevel(Rule):
    """A trial in which no hypothesis that is left has any of the level can reject nothing more."""

    graph: Graph

    def apply(self, state: State, analysis: Analysis) -> State:
        has_level = self.graph.weights_by_trial(state.rejected) > 0
        return state.dropping(~(state.live & has_level).any(axis=0))

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        return ["Stop also if no hypothesis with a test still to come has any of the level."]

    def explain(self, move: Move, decision: Decision) -> None:
        if not one(move.after.running):
            decision.reasoning.append("No hypothesis with a test still to come has any of the level.")


@dataclass(frozen=True)
class Refill(Rule):
    """The live populations get all the places that are left, and the widest of them times the looks."""

    targets: Mapping[str, float]  # events, by the population that is counted
    refills: bool = True  # else the places of a group that closes are given up

    def apply(self, state: State, analysis: Analysis) -> State:
        state = closed(state, analysis)
        state = keeping_those_enrolled(refilled(state, analysis) if self.refills else state, analysis)
        state = retargeted(state, analysis, self.targets, kept=state.marks.get(NEW_TARGET, False))
        return state.marking({NEW_TARGET: False})

    @property
    def replans(self) -> bool:
        return len(self.targets) > 1

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        plan, hypotheses = setup.plan, setup.plan.hypotheses
        if not hypotheses.grouped or len(setup.names) == 1:
            return []
        places = "of patients not yet enrolled" if plan.family.followed else "of the later stages"
        then = f"All places {places} then go to the other groups, in their natural proportions."
        then = then if self.refills else "Its places are not filled, and the other groups keep their sizes."
        sentences = [f"A group that belongs to none of those populations stops enrolling. {then}"]
        if plan.follow_up and self.refills and not plan.family.followed:
            sentences.append(
                "A patient of such a group who still awaits the outcome enters no test, and that place is "
                "filled again: the trial then enrolls more patients than it first planned."
            )
        if plan.by_events:
            targets = wording.listed(
                f"{whole_events(target):,} for {wording.population(hypotheses, name)}"
                for name, target in self.targets.items()
            )
            sentences.append(
                "Later looks count the events of the widest population that goes on. Unless a rule sets "
                f"one, its final target is {targets}."
            )
        if setup.cohorts:
            sentences.append(
                f"The patients of stage 2 are to have {1 - milestone.fraction:.1%} of that target."
            )
        return list(map(wording.Definition, sentences))


@dataclass(frozen=True)
class Tally(Rule):
    """Reports how the look ended, and what the next stage is to be."""

    following: Milestone | None  # None at the final analysis

    def apply(self, state: State, analysis: Analysis) -> State:
        look, arrived = analysis.milestone.name, analysis.roster.running
        marks: Outcomes = {}
        if analysis.plan.timed:
            marks |= {f"months_at.{look}": arrived * analysis.months, f"_reached.{look}": arrived}
        if self.following is None:
            marks |= {
                f"select.{name}": live for name, live in zip(state.names, analysis.roster.live, strict=True)
            }
            return state.marking(marks | {"reject_all": state.rejected.all(axis=0)})
        ended = arrived & ~state.running
        success = state.rejected.any(axis=0)
        marks |= {f"stop_efficacy_at.{look}": ended & success, f"stop_futility_at.{look}": ended & ~success}
        marks |= {"stop_efficacy": ~state.running & success, "stop_futility": ~state.running & ~success}
        enlarged = state.running & state.marks.get(ENLARGED, False)
        return state.noting({"resized": enlarged}).marking(marks | {ENLARGED: False})

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, roster = move.analysis, move.after.roster
        decision.next_sizes = {}
        if self.following is None or not one(roster.running):
            return
        done, following = analysis.milestone.fraction, _next_look(analysis, decision)
        if following.unplanned:
            return
        if following.waits_for or analysis.hypotheses.named or analysis.plan.family.by_exposure:
            decision.next_sizes = _awaited_sizes(analysis.setup, following)
            awaited = timing(analysis.setup, following, done)
            due = is_due(analysis, following)
            now = f" That is now: give the same results under '{following.name}'." if due else ""
            decision.reasoning.append(f"The next analysis comes {awaited}.{now}")
            return
        if analysis.plan.by_events:
            events = whole_events((following.fraction - done * analysis.setup.cohorts) * one(roster.events))
            total = analysis.hypotheses.cells.on_control(analysis.plan.whole_cells(roster.sizes)).sum()
            decision.next_sizes = {"events": events, "n_per_arm": float(total)}
            decision.reasoning.append(
                f"The next analysis is at {events:,} events, with up to {total:,.0f} patients on control."
            )
            decision.warnings += _stage_warnings(move, events)
            return
        step = (following.fraction - done) / (1 - done)
        planned = analysis.planned + step * np.maximum(roster.sizes - analysis.planned, 0)
        added = analysis.plan.whole_cells(roster.open * np.maximum(planned - analysis.settled, 0))[:, 0]
        cells = zip(analysis.hypotheses.cells, added.tolist(), strict=True)
        decision.next_sizes = {
            cell.unit: size for cell, size in cells if analysis.hypotheses.has_arms or not cell.treated
        }
        sizes = wording.listed(
            f"{size:,.0f} for '{unit}'" for unit, size in decision.next_sizes.items() if size
        )
        unit = "" if analysis.hypotheses.has_arms else " on control"
        counted = ["those who have entered and await their outcome"] if analysis.plan.follow_up else []
        counted += ["those who will drop out"] if analysis.plan.trial.dropout else []
        including = f" That includes {wording.listed(counted)}." if counted else ""
        decision.reasoning.append(
            f"The next stage takes further patients{unit}: {sizes or 'none'}.{including}"
        )


def _next_look(analysis: ObservedAnalysis, decision: Decision) -> Milestone:
    """A group-sequential trial skips those whose data this look has already."""
    later = list(analysis.source.milestones[analysis.index + 1 :])
    while (
        len(later) > 1 and not (analysis.setup.combines or analysis.goes_on()) and is_due(analysis, later[0])
    ):
        passed = later.pop(0).name
        decision.reasoning.append(
            f"This look has all that '{passed}' waits for, so that one is skipped. Give the next results "
            f"under '{later[0].name}'."
        )
    return later[0]


def is_due(analysis: ObservedAnalysis, following: Milestone) -> bool:
    """Whether this look has the events or the outcomes already that alone bring on a later one."""
    setup, readable = analysis.setup, analysis.readable()
    timed = [name for name in setup.names if name in readable and setup.has_target_for(name)]
    match setup.trigger(following, 1.0):
        case EventsOf(name, count) if name in readable:
            return bool(one(analysis.pooled(name).size) >= count)
        case Events(share) if setup.counted in readable:
            return bool(
                one(analysis.pooled(setup.counted).size) >= share * one(analysis.roster.events) - _HAIR
            )
        case Events(share) | triggers.Outcomes(_, share) if timed and not following.waits_for:
            live = [name for name in timed if one(analysis.roster.live[setup.names.index(name)])]
            return bool(live) and all(one(analysis.share_of_final(name)) >= share - _HAIR for name in live)
    return False


def _awaited_sizes(setup: Setup, milestone: Milestone) -> dict[str, float]:
    """The events, patients on control and month that a look waits for; of several of a kind, the first."""
    sizes = dict[str, float]()
    for part in reversed(parts_of(setup.trigger(milestone, 1.0))):
        match part:
            case Events(share):
                sizes["events"] = whole_events(share * setup.plan.target(setup.counted))
            case EventsOf(_, count):
                sizes["events"] = whole_events(count)
            case triggers.Month(month):
                sizes["month"] = month
            case triggers.Outcomes(_, share):
                sizes["n_per_arm"] = float(nearest(share * setup.plan.size("control")))
    return sizes


def _stage_warnings(move: Move, events: int) -> Iterator[str]:
    """About the next stage of an observed survival trial."""
    analysis, roster = move.analysis, move.after.roster
    patients = float((roster.sizes * roster.open).sum())
    if events > patients + 0.5:
        yield (
            f"The next analysis waits for {events:,} events among only {patients:,.0f} patients. It cannot "
            "reach them unless more are enrolled."
        )
    resized = not np.array_equal(roster.sizes, analysis.roster.sizes)
    if resized and not (analysis.setup.cohorts or analysis.enrolled_by_cell()):
        yield (
            f"The new size depends on how many patients have entered, which '{analysis.name}' does not say: "
            f"it is taken as {analysis.enrolled.sum():,.0f}. Give n."
        )


INITIAL_MARKS: Outcomes = dict.fromkeys(("stop_efficacy", "stop_futility", "resized"), np.False_)
