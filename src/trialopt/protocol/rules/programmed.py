"""A protocol's own rules as Python functions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...basics.base import Values
from ...basics.errors import StudyError, suggest
from ...basics.objects import function_name
from ...model.rules import ACTIONS, is_stored_function
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from ..measures import Measures, final_bound_of
from .own import Written, overridden, resized

_CHECKED = 20  # trials on which a function's answer for arrays is held against its answer for each alone


@dataclass(frozen=True)
class Programmed(Rule):
    """`function(look, statistics)` returns the actions; None is a function that a stored result has lost."""

    number: int
    name: str
    function: Callable[..., Any] | None
    final_bounds: Mapping[str, float]
    actions: tuple[str, ...]  # those that the design allows
    may_stop: bool = True

    def _actions(self, analysis: Analysis, trial: int | None) -> dict[str, Values]:
        """Flat: 'stop', 'n_per_arm', 'events', and 'drop.NAME' for each hypothesis."""
        if self.function is None:
            raise StudyError(
                "was a Python function, which a file cannot hold. Use the study in Python.", self._key
            )
        statistics = {
            name: Measures(analysis, name, final_bound_of(self.final_bounds, name), trial)
            for name in analysis.hypotheses.comparisons
        }
        returned = self.function(analysis.index + 1, statistics) or {}
        if not isinstance(returned, Mapping) or set(returned) - set(self.actions):
            raise StudyError(
                f"must return None, or a dict with keys among: {', '.join(self.actions)}.", self._key
            )
        if "events" in returned and not analysis.plan.by_events:
            raise StudyError("sets events, which applies only to a survival endpoint.", self._key)
        drop = returned.get("drop", ())
        drop = (
            drop
            if isinstance(drop, Mapping)
            else dict.fromkeys([drop] if isinstance(drop, str) else drop, True)
        )
        for name in drop:
            if name not in analysis.setup.names:
                raise StudyError(
                    f"drops '{name}', which is no hypothesis. {suggest(name, analysis.setup.names)}",
                    self._key,
                )
        flat = {f"drop.{name}": drop.get(name, False) for name in analysis.setup.names}
        return (
            flat
            | {"stop": returned.get("stop", False)}
            | {key: returned.get(key, np.nan) for key in ("n_per_arm", "events")}
        )

    @property
    def _key(self) -> str:
        return f"rules.{self.number}"

    def _at_once(self, analysis: Analysis) -> dict[str, Values] | None:
        """None for a function that is written for one trial at a time, with `if` or with `np.max`."""
        if analysis.n == 1:
            return None
        try:
            actions = self._actions(analysis, None)
        except Exception:  # a true fault shows again with the first single trial
            return None
        if any(isinstance(action, np.generic) for action in actions.values()):  # reduced over all the trials
            return None
        if not any(np.shape(action) == (analysis.n,) for action in actions.values()):
            return None
        for trial in range(min(analysis.n, _CHECKED)):
            try:
                alone = self._actions(analysis, trial)
            except (AttributeError, IndexError, TypeError):  # written for arrays alone
                break
            among_all = [np.broadcast_to(action, analysis.n)[trial] for action in actions.values()]
            if not np.allclose(
                np.array(among_all, float), np.array(list(alone.values()), float), equal_nan=True
            ):
                return None
        return actions

    def waived(self) -> Rule:
        return replace(self, may_stop=False)

    @property
    def replans(self) -> bool:
        return "n_per_arm" in self.actions

    def apply(self, state: State, analysis: Analysis) -> State:
        if not state.running.any():
            return state.noting({f"rule.{self.number}": np.False_})
        if (actions := self._at_once(analysis)) is None:
            each = [self._actions(analysis, trial) for trial in range(analysis.n)]
            actions = {key: [of_trial[key] for of_trial in each] for key in each[0]}
        sizes = [np.atleast_1d(np.asarray(actions[key], float)) for key in ("n_per_arm", "events")]
        if any(((size < 1) | np.isinf(size)).any() for size in sizes):
            raise StudyError("must return sizes of at least 1, or NaN to leave one as it is.", self._key)
        stop, before = np.asarray(actions["stop"], bool) & self.may_stop & ~overridden(analysis), state
        for name in state.names:
            state = state.dropping_named((name,), stop | np.asarray(actions[f"drop.{name}"], bool))
        acted = (state.live != before.live).any(axis=0) | ~np.isnan(sizes[0]) | ~np.isnan(sizes[1])
        return resized(state.noting({f"rule.{self.number}": acted & before.running}), analysis, *sizes)

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        return f"apply '{self.name}'"

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        said = " ".join((getattr(self.function, "__doc__", None) or "").split())
        return [f"Rule {self.number}: apply the Python function '{self.name}'. {said}".strip()]

    def explain(self, move: Move, decision: Decision) -> None:
        before, after = move.before, move.after
        done = [f"drops {name}" for name in before.listed(before.live & ~after.live)]
        if after.roster.sizes is not before.roster.sizes or after.roster.events is not before.roster.events:
            done.append("sets a new size")
        decision.reasoning.append(
            f"Rule {self.number}, the function '{self.name}', {wording.listed(done) or 'changes nothing'}."
        )


def own_rules(
    rules: Sequence[Any], look: int, final_bounds: Mapping[str, float], actions: tuple[str, ...] = ACTIONS
) -> list[Rule]:
    """Those that act at this interim look, in their order."""
    built: list[Rule] = []
    written = [
        rule
        for rule in rules
        if not (callable(rule) or is_stored_function(rule)) and rule.get("look", look) == look
    ]
    for number, rule in enumerate(rules, 1):
        if callable(rule):
            built.append(Programmed(number, function_name(rule), rule, final_bounds, actions))
        elif is_stored_function(rule):
            built.append(Programmed(number, str(rule["function"]), None, final_bounds, actions))
        elif rule.get("look", look) == look:
            built.append(Written(number, rule, final_bounds, written))
    return built
