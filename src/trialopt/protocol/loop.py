"""The one loop that conducts every design, on any source."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..sources.base import Analysis, Source
from .base import Protocol, Rule, State


class Visit(NamedTuple):
    """One look: its data, and each rule with the states before and after it."""

    analysis: Analysis
    moves: list[tuple[Rule, State, State]]

    @property
    def state(self) -> State:
        return self.moves[-1][2]


def conduct(protocol: Protocol, source: Source) -> Iterator[Visit]:
    """Take all trials through the looks. A look's data are asked for only when the caller goes on."""
    state, analysis = State.initial(protocol.setup).marking(protocol.marks), None
    for look in protocol.looks:
        entering = state.live
        if absent := protocol.absent.get(look.milestone.name):
            state = state.dropping_named(absent, np.True_)
        analysis = source.analyze(look.milestone, state.roster, analysis)
        analysis.entered, moves = entering, []
        for rule in (protocol.test, *look.rules):
            before, state = state, rule.apply(state, analysis)
            moves.append((rule, before, state))
        yield Visit(analysis, moves)
