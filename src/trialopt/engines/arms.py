"""Simulation of multi-arm trials that drop arms at two looks.

With a survival endpoint a look counts events in the arms still running, so its data depend on which
those are. Each set of arms that a threshold could lead to is analyzed once and looked up afterwards.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inference.normal import tail
from ..model.base import Array, Values
from ..model.payoff import Effects
from . import summaries, survival
from .cohort import CONTROL, Analysis, Cohort, Look, Streams


class ArmLook(NamedTuple):
    """One look at every arm. Arrays are (arms, trials); `enrolled` has the control as its first row."""

    z: Array
    estimate: Array
    se: Array
    size: Array
    enrolled: Array
    months: Array
    short: Array
    p: Array


@dataclass(frozen=True)
class Branches:
    """A look for each (trial, set of running arms); without `codes`, one look that serves every set."""

    look: ArmLook
    codes: Array | None = None

    def at(self, running: Array) -> ArmLook:
        if self.codes is None:
            return self.look
        index = np.searchsorted(self.codes, _codes(running, np.arange(running.shape[1])))
        return ArmLook(*(np.take(values, index, axis=-1) for values in self.look))


def _codes(running: Array, trials: Array) -> Array:
    return (trials << len(running)) + (running << np.arange(len(running))[:, None]).sum(axis=0)


def analyze(
    cohort: Cohort,
    looks: Sequence[Look],
    survivors: Callable[[ArmLook], list[Array]],
    winners: Callable[[ArmLook, Array, Array], list[Array]],
    effects: Effects,
    n: int,
    streams: Streams,
) -> tuple[list[Branches], Array]:
    """The three looks, and lots for breaking ties.

    `survivors(first look)` and `winners(second look, alive, lots)` list the sets that may be asked for.
    """
    cohort = cohort.rounded()
    lots = streams("lots").random((n, len(looks[0].tests))).T.copy()
    if not cohort.plan.survival:
        return [Branches(stacked(a)) for a in summaries.analyze(cohort, looks, effects, n, streams)], lots
    parts: list[list[Branches]] = []
    start = 0
    for block in survival.blocks(cohort, effects, n, streams):
        trials = len(block.entry)
        own_lots = lots[:, start : start + trials]
        first = _branches(cohort, block, looks[0], [np.ones(own_lots.shape, bool)])
        alive = survivors(first.look)
        second = _branches(cohort, block, looks[1], alive)
        chosen = [arms for some in alive for arms in winners(second.at(some), some, own_lots)]
        parts.append([first, second, _branches(cohort, block, looks[2], chosen)])
        for branches in parts[-1]:
            branches.codes[...] += start << len(lots)  # type: ignore[index]
        start += trials
    return [_joined(pieces) for pieces in zip(*parts, strict=True)], lots


def stacked(analysis: Analysis) -> ArmLook:
    def stack(values: list[Values]) -> Array:
        return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)))

    arms = analysis.statistics.values()
    z, estimate, se, size = (stack([getattr(arm, key) for arm in arms]) for key in ArmLook._fields[:4])
    enrolled = stack(list(analysis.enrolled.values()))
    return ArmLook(z, estimate, se, size, enrolled, np.array([analysis.months]), np.zeros(1, bool), tail(z))


def _branches(cohort: Cohort, block: survival.Patients, look: Look, sets: list[Array]) -> Branches:
    arms, trials = look.tests, np.arange(len(block.entry))
    codes = np.unique(np.concatenate([_codes(running, trials) for running in sets]))
    running = (codes >> np.arange(len(arms))[:, None] & 1).astype(bool)
    if len(codes) > len(trials):
        block = block.take(codes >> len(arms))
    onsets = block.onset.copy()
    for arm, runs in zip(arms, running, strict=True):
        onsets[~runs, block.columns[arm, True]] = survival.NEVER
    onsets.sort(axis=1)
    time, short = block.when(onsets, look.fraction * look.events)
    keys, sums = block.follow_up(time), np.zeros((4, *running.shape))
    for index, (arm, runs) in enumerate(zip(arms, running, strict=True)):
        pair = block.select(keys, [CONTROL, (arm, True)])
        sums[:, index, runs] = survival.logrank_sums(pair if runs.all() else pair[runs])
    test = survival.logrank(sums, cohort.plan.endpoint._sign)
    data = test.z, test.estimate, test.se, test.size, block.enrolled(time), time * block.tick, short, test.p
    return Branches(ArmLook(*data), codes)


def _joined(pieces: Sequence[Branches]) -> Branches:
    columns = zip(*((*piece.look, piece.codes) for piece in pieces), strict=True)
    *look, codes = (np.concatenate(column, axis=-1) for column in columns)
    return Branches(ArmLook(*look), codes)
