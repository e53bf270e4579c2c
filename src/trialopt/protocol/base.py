"""A protocol, its rules, and the state of the trials that follow it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..basics.base import Array, Values
from ..inference.statistic import UNKNOWN, Statistic
from ..model.payoff import Outcomes
from ..model.schedule import Slot as Slot
from ..model.setup import Milestone, Roster, Setup
from ..sources.base import Analysis
from ..sources.observed import ObservedAnalysis, one
from .decision import Decision
from .pictures import DecisionMap

_UNREAD = Statistic(np.zeros(1), np.zeros(1), np.full(1, UNKNOWN))
COMPLETE = "_complete"  # the mark of a trial whose interim look took the place of the final analysis


@dataclass(frozen=True)
class State:
    """Arrays over trials. `live` and `rejected` have a row for each of the `names`."""

    names: tuple[str, ...]
    roster: Roster
    rejected: Array
    marks: Outcomes  # result keys that rules report
    memory: Any = None  # whatever the test carries from look to look

    @classmethod
    def initial(cls, setup: Setup) -> State:
        return cls(setup.names, setup.roster, np.zeros((len(setup.names), 1), bool), {})

    @property
    def running(self) -> Array:
        return self.roster.running

    @property
    def live(self) -> Array:
        return self.roster.live

    def is_live(self, name: str) -> Array:
        return self.live[self.names.index(name)]

    def read(self, statistic: Callable[[str], Statistic]) -> list[Statistic]:
        """Of each hypothesis. One that is live in no trial is not asked for, since it may have no data."""
        return [statistic(name) if self.is_live(name).any() else _UNREAD for name in self.names]

    def replanned(self, **changes: Any) -> State:
        return replace(self, roster=self.roster._replace(**changes))

    def dropping(self, dropped: Values) -> State:
        """Without these (hypotheses, trials). A trial ends when none is left."""
        live = self.live & ~dropped
        return self.replanned(live=live, running=live.any(axis=0))

    def dropping_named(self, names: tuple[str, ...], trials: Values) -> State:
        return self.dropping(np.array([[name in names] for name in self.names]) & trials)

    def rejecting(self, rejected: Values, memory: Any = None, finished: Values = False) -> State:
        """Only a live hypothesis can be rejected, or one that has `finished` its tests."""
        return replace(self, rejected=self.rejected | (rejected & (self.live | finished)), memory=memory)

    def marking(self, marks: Mapping[str, Values]) -> State:
        return replace(self, marks={**self.marks, **marks})

    def noting(self, events: Mapping[str, Values]) -> State:
        """Mark what has happened at this look or an earlier one."""
        return self.marking({key: self.marks.get(key, False) | value for key, value in events.items()})

    def listed(self, rows: Array) -> list[str]:
        """The hypotheses that are marked, in a single trial."""
        return [name for name, marked in zip(self.names, rows, strict=True) if one(marked)]


class Move(NamedTuple):
    """What one rule did in one observed trial."""

    analysis: ObservedAnalysis
    before: State
    after: State


class Rule:
    """Acts at a look, says what it does, and says why it acted. A test is a rule that rejects."""

    stagewise: ClassVar[bool] = False  # whether it needs each stage's own p-values

    @property
    def replans(self) -> bool:
        """Whether it may change the size or the timing of later looks."""
        return False

    @property
    def smallest_stage(self) -> float:
        """The fewest patients on control in a group, if it gives the next stage sizes of its own."""
        return np.inf

    def apply(self, state: State, analysis: Analysis) -> State:
        raise NotImplementedError

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        """Sentences for the protocol, complete enough to program the rule from."""
        return []

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        """A few words for the trial's schematic."""
        return ""

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        """What a trial team needs to know. By default, the first sentence of the protocol."""
        return self.describe(setup, milestone)[:1] if self.gist(setup, milestone) else []

    def definitions(self, setup: Setup) -> list[str]:
        """For a test: what holds at all looks, and is said once."""
        return []

    def explain(self, move: Move, decision: Decision) -> None:
        """Add the reasons to the decision on an observed trial."""

    def conclude(self, move: Move, decision: Decision) -> None:
        """For a test: add what is said only of the last look that has results, once that is decided."""

    def expecting(self, looks: Sequence[Analysis]) -> Rule:
        """For a test: the same, but stating the bounds of a trial whose looks are these."""
        return self

    def held_at(self, slots: Sequence[Slot]) -> Rule:
        """For a test: the same, in a real trial that holds these looks."""
        return self

    def efficacy_bounds(self, final: Analysis, trial: int) -> Sequence[float]:
        """For the test of one hypothesis: the z that rejects at each look, up to this final one."""
        raise NotImplementedError

    def waived(self) -> Rule | None:
        """The rule without any stop for futility that is not binding; None if nothing is left."""
        return self

    def picture(self, setup: Setup) -> DecisionMap | None:
        """The rule's regions, if it reads two statistics."""
        return None


class Look(NamedTuple):
    milestone: Milestone
    rules: tuple[Rule, ...] = ()


FINAL = Milestone("final", 1.0, final=True)


@dataclass(frozen=True, eq=False)
class Protocol:
    setup: Setup
    looks: tuple[Look, ...]
    test: Rule  # applied first at every look
    marks: Outcomes = field(default_factory=dict)  # result keys as they are before any rule acts
    selection_look: str | None = None  # where `select.*` is also reported with futility ignored
    absent: Mapping[str, tuple[str, ...]] = field(
        default_factory=dict
    )  # by look: dropped without results there

    @property
    def rules(self) -> list[Rule]:
        return [rule for look in self.looks for rule in look.rules]

    @property
    def stagewise(self) -> bool:
        return self.test.stagewise

    def waived(self) -> Protocol:
        """As if every stop for futility were overridden. The level must hold under this protocol."""
        looks = [
            Look(look.milestone, tuple(filter(None, (rule.waived() for rule in look.rules))))
            for look in self.looks
        ]
        return replace(self, looks=tuple(looks), selection_look=None)
