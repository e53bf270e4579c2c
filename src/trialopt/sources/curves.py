"""The expected log-rank sums of one patient, by the length of follow-up (Schoenfeld 1981).

Both arms of a comparison enter alike, so who is at risk after a given follow-up does not depend on the
calendar. The sums of a look are then these curves, added up over the patients' times of entry.
"""

from __future__ import annotations

import math

import numpy as np

from ..basics.base import Array
from ..endpoints.survival import dropout_hazard
from ..model.belief import Truth
from ..model.hazards import whole_hazard
from ..model.plan import Plan
from .timeline import control_medians, longest_follow_up

_POINTS = 200  # of the grid, which keeps the error of linear interpolation below 0.1%
_FINEST = 0.05  # of the shortest median: the grid is even below this, and geometric above


class Curves:
    """Of the plan's endpoint, for each row of true effects. Tables are (quantities, rows, grid)."""

    def __init__(self, plan: Plan, truth: Truth) -> None:
        medians = np.array(control_medians(plan))
        self._origin = _FINEST * medians.min()
        self._step = math.log1p(longest_follow_up(plan) / self._origin) / (_POINTS - 1)
        time = self._origin * np.expm1(self._step * np.arange(_POINTS))
        by_row = Truth({name: rows[:, None] for name, rows in truth.effects.items()}, truth.delays)
        cells = [
            whole_hazard(plan.trial, plan.hypotheses, by_row, plan.endpoint, cell).cumulative(time[None])
            for cell in plan.hypotheses.cells
        ]
        hazard = np.array(np.broadcast_arrays(*cells))  # cumulative, of shape (cells, rows, grid)
        leaving = hazard + dropout_hazard(plan.trial.dropout) * time
        left = -np.diff(np.exp(-leaving))
        self._at_risk = left / np.maximum(np.diff(leaving), 1e-300)  # on average within each interval
        self._events = self._at_risk * np.diff(hazard)
        self.events = _accumulated(self._events)  # by cell

    def sums(self, control: list[int], treated: list[int], sizes: Array) -> Array:
        """The four log-rank sums a patient, if these cells have these sizes and are pooled."""
        shares = sizes / sizes[control + treated].sum()

        def total(values: Array, cells: list[int]) -> Array:
            return np.tensordot(shares[cells], values[cells], 1)

        observed = total(self._events, treated)
        events = observed + total(self._events, control)
        at_risk = total(self._at_risk, treated)
        share = at_risk / np.maximum(at_risk + total(self._at_risk, control), 1e-300)
        return _accumulated(np.array([events, observed, share * events, share * (1 - share) * events]))

    def read(self, table: Array, rows: Array, follow_up: Array) -> Array:
        """The quantities at these follow-up times, whose last axis goes with `rows`."""
        place = np.minimum(np.log1p(np.maximum(follow_up, 0) / self._origin) / self._step, _POINTS - 1.001)
        below = place.astype(int)
        flat, at = table.reshape(len(table), -1), rows * _POINTS + below
        low = flat.take(at, axis=1)
        return low + (flat.take(at + 1, axis=1) - low) * (place - below)


def _accumulated(steps: Array) -> Array:
    table = np.zeros((*steps.shape[:-1], _POINTS))
    np.cumsum(steps, axis=-1, out=table[..., 1:])
    return table
