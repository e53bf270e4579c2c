"""Who enrolls, and whose events count, once hypotheses have been dropped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..basics.base import Array, Values
from ..model.ties import leaders
from ..sources.base import Analysis
from .base import State


def closed(state: State, analysis: Analysis) -> State:
    """Arms or groups that no live hypothesis needs stop enrolling. Fewer groups enroll more slowly."""
    hypotheses, roster = analysis.hypotheses, state.roster
    if hypotheses.has_arms:
        return _with_arms_closed(state, analysis)
    needed = [state.live[uses].any(axis=0) for uses in hypotheses.incidence(state.names)]
    still_open = roster.open & (np.array(needed) | ~state.running)
    if (still_open == roster.open).all():
        return state
    if not hypotheses.grouped:
        return state.replanned(open=still_open)
    share = np.array(hypotheses.cells.shares) @ hypotheses.cells.on_control(still_open)
    changed = (still_open != roster.open).any(axis=0)
    return state.replanned(open=still_open, slowdown=np.where(changed, 1 / share, roster.slowdown))


def _with_arms_closed(state: State, analysis: Analysis) -> State:
    """An arm stops in all groups at once. One whose events time a later look goes on."""
    hypotheses, roster = analysis.hypotheses, state.roster
    arms = np.array([hypotheses[name].arm for name in state.names])
    timing = {hypotheses[name].arm for name in analysis.setup.timing_hypotheses(analysis.index)}
    needed = [
        state.live[arms == cell.arm].any(axis=0) | (cell.arm in timing or not cell.treated)
        for cell in hypotheses.cells
    ]
    still_open = roster.open & (np.array(needed) | ~state.running)
    return state if (still_open == roster.open).all() else state.replanned(open=still_open)


def refilled(state: State, analysis: Analysis) -> State:
    """The places of the groups that have closed at this look go to the open ones, in natural proportions."""
    roster, was_open, cells = state.roster, analysis.roster.open, analysis.hypotheses.cells
    changed = cells.on_control(roster.open != was_open).any(axis=0)
    if not changed.any():
        return state
    places = cells.by_arm(was_open * np.maximum(roster.sizes - analysis.settled, 0))
    return state.replanned(sizes=np.where(changed, shared_out(places, state, analysis), roster.sizes))


def keeping_those_enrolled(state: State, analysis: Analysis) -> State:
    """Nobody is sent home: where this look has left a cell fewer places than patients, it gets them back."""
    roster = state.roster
    replanned = (roster.sizes != analysis.roster.sizes).any(axis=0)
    if not replanned.any():
        return state
    places = analysis.places(roster.sizes)
    enrolled = analysis.enrolled * roster.open
    too_few = replanned & (places < enrolled).any(axis=0)
    return state.replanned(sizes=np.where(too_few, np.maximum(places, enrolled), roster.sizes))


def shared_out(places: Array, state: State, analysis: Analysis) -> Array:
    """Sizes by cell, if the open groups get these further places (arms, trials)."""
    cells = analysis.hypotheses.cells
    shares = np.array(cells.shares)[:, None] * cells.on_control(state.roster.open)
    return analysis.settled + cells.flat((shares / shares.sum(axis=0))[:, None] * places)


def retargeted(state: State, analysis: Analysis, targets: Mapping[str, float], kept: Values = False) -> State:
    """Count the events of the widest live population, against its target unless that is to be `kept`."""
    hypotheses, roster = analysis.hypotheses, state.roster
    if not (hypotheses.grouped and analysis.plan.by_events):
        return state
    criteria: list[Sequence[Values]] = [list(map(hypotheses.width, state.names))]
    if hypotheses.any_equally_wide(state.names):  # keep to the one counted so far, else take the best
        seen = state.read(analysis.early if analysis.milestone.early else analysis.pooled)
        criteria.append([roster.counted == hypotheses.names.index(name) for name in state.names])
        criteria.append([statistic.estimate for statistic in seen])
    widest = leaders(state.live, *criteria).argmax(axis=0)
    indices = np.array([hypotheses.names.index(name) for name in state.names])
    counted = np.where(state.running, indices[widest], roster.counted)
    target = np.array([targets.get(name, 0) for name in hypotheses.names])[counted]
    return state.replanned(
        counted=counted, events=np.where((counted == roster.counted) | kept, roster.events, target)
    )
