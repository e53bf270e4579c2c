"""What a real committee did besides the rules, or against them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...basics.errors import StudyError
from ...sources.base import Analysis
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from ..enrollment import closed
from .futility import Futility


def depart(decision: Decision, sentence: str) -> None:
    decision.departures.append(sentence)
    decision.reasoning.append(sentence)


def _named(state: State, analysis: Analysis, names: tuple[str, ...]) -> np.ndarray:
    """The rows of the hypotheses with these names, or on the arms with these names."""
    return np.array([[name in names or analysis.hypotheses[name].arm in names] for name in state.names])


def _refuse_stopped(state: State, analysis: Analysis, names: tuple[str, ...], key: str) -> None:
    for name in names:
        if not (_named(state, analysis, (name,)) & analysis.entered).any():
            raise StudyError(
                f"names '{name}', which had stopped before this look. What has stopped cannot start again, "
                "since its patients since then are missing. Check the earlier looks.",
                f"{analysis.milestone.name}.{key}",
            )


@dataclass(frozen=True)
class Dropped(Rule):
    """For a reason of the committee's own, such as safety. It acts before the design's rules."""

    names: tuple[str, ...]

    def apply(self, state: State, analysis: Analysis) -> State:
        _refuse_stopped(state, analysis, self.names, "dropped")
        after = state.dropping(_named(state, analysis, self.names))
        return closed(after, analysis) if analysis.hypotheses.has_arms else after

    def explain(self, move: Move, decision: Decision) -> None:
        analysis = move.analysis
        names = move.before.listed(_named(move.before, analysis, self.names) & analysis.entered)
        lacking = bool(analysis.setup.combines and (analysis.entered & ~analysis.roster.live).any())
        depart(
            decision,
            f"At '{analysis.name}' the committee dropped {wording.populations(analysis.hypotheses, names)}. "
            "The level still holds, since a hypothesis passes its level on only if it is rejected."
            + " Without results, it counts with p = 1 in this stage."
            * lacking,
        )
        if not one(move.after.running):
            decision.summary = "Stop the trial: the committee has dropped all that was left."


@dataclass(frozen=True)
class Continued(Rule):
    """Just these go on, whatever the rules before it say. Any new sizes of theirs are kept."""

    names: tuple[str, ...]
    binding: tuple[Futility, ...] = ()
    dropped: tuple[str, ...] = ()  # at the same look, as one hypothesis of an arm may be

    def apply(self, state: State, analysis: Analysis) -> State:
        _refuse_stopped(state, analysis, self.names, "continued")
        finished = getattr(state.memory, "finished", np.False_)
        live = (
            _named(state, analysis, self.names)
            & ~_named(state, analysis, self.dropped)
            & analysis.roster.live
            & ~finished
        )
        for name in state.listed(live & ~state.rejected):
            if any(one(rule.is_futile(name, analysis)) for rule in self.binding):
                raise StudyError(
                    "goes on past a binding futility bound. The efficacy bounds count on that stop, so no "
                    "later test would keep the level. The trial has ended here.",
                    f"{analysis.milestone.name}.continued",
                )
        after = state.replanned(live=live, running=live.any(axis=0), open=analysis.roster.open)
        return closed(after, analysis) if analysis.hypotheses.has_arms else after

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before, after = move
        by_rules, chosen = (state.listed(state.live & ~state.rejected) for state in (before, after))
        if shown := before.listed(before.rejected & _named(before, analysis, self.names)):
            depart(
                decision,
                f"The committee went on with {wording.populations(analysis.hypotheses, shown)} after its "
                "rejection. That stands, and later data add no test.",
            )
        if by_rules == chosen:
            return
        ours, theirs = (
            wording.populations(analysis.hypotheses, x) if x else "nothing" for x in (chosen, by_rules)
        )
        why = (
            "the closed combination test keeps it under any selection"
            if analysis.setup.combines
            else "the tests count on no stop and no selection"
        )
        depart(
            decision,
            f"At '{analysis.name}' the committee went on with {ours}, and the rules would have gone on with "
            f"{theirs}. The level still holds, since {why}.",
        )
        decision.summary = "" if chosen else "Stop the trial, as the committee decided."
