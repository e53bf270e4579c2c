"""What one patient is expected to add to a statistic, by the length of follow-up (Schoenfeld 1981).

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
from ..model.trial import endpoints_of
from .timeline import longest_follow_up, time_scales

_POINTS = 200  # of the grid, which keeps the error of linear interpolation below 0.1%
_FINEST = 0.05  # of the shortest median: the grid is even below this, and geometric above


class _Grid:
    """Tables by follow-up are (quantities, rows of true effects, grid)."""

    def __init__(self, shortest: float, longest: float) -> None:
        self._origin = _FINEST * shortest
        self._step = math.log1p(longest / self._origin) / (_POINTS - 1)
        self._time = self._origin * np.expm1(self._step * np.arange(_POINTS))

    def read(self, table: Array, rows: Array, follow_up: Array) -> Array:
        """The quantities at these follow-up times, whose last axis goes with `rows`."""
        place = np.minimum(np.log1p(np.maximum(follow_up, 0) / self._origin) / self._step, _POINTS - 1.001)
        below = place.astype(int)
        flat = table.reshape(len(table), -1)
        at = rows * _POINTS + below
        low = flat.take(at, axis=1)
        return low + (flat.take(at + 1, axis=1) - low) * (place - below)


class Curves(_Grid):
    """The log-rank sums of the plan's endpoint."""

    def __init__(self, plan: Plan, truth: Truth) -> None:
        super().__init__(min(time_scales(plan)), longest_follow_up(plan))
        time, by_row = self._time, truth.reshaped(-1, 1)
        cells = [
            whole_hazard(plan.trial, plan.hypotheses, by_row, plan.endpoint, cell).cumulative(time[None])
            for cell in plan.hypotheses.cells
        ]
        hazard = np.array(np.broadcast_arrays(*cells))  # cumulative, of shape (cells, rows, grid)
        leaving = hazard + dropout_hazard(plan.trial.dropout) * time
        left = -np.diff(np.exp(-leaving))
        leaves = np.diff(leaving)
        self._at_risk = left / np.maximum(leaves, 1e-300)  # on average within each interval
        self._events = self._at_risk * np.diff(hazard)
        self.events = _accumulated(self._events)  # by cell

    def sums(self, control: list[int], treated: list[int], sizes: Array, ratio: float) -> Array:
        """The four log-rank sums a patient at a null hazard ratio, if these cells are pooled.

        A fifth is the true variance of the score, which is that under the null only if the null holds.
        """
        shares = sizes / sizes[control + treated].sum()

        def total(values: Array, cells: list[int]) -> Array:
            return np.tensordot(shares[cells], values[cells], 1)

        observed = total(self._events, treated)
        on_control = total(self._events, control)
        events = observed + on_control
        at_risk = ratio * total(self._at_risk, treated)
        share = at_risk / np.maximum(at_risk + total(self._at_risk, control), 1e-300)
        spread = observed * on_control / np.maximum(events, 1e-300)
        return _accumulated(
            np.array([events, observed, share * events, share * (1 - share) * events, spread])
        )


class Exposures(_Grid):
    """The information that a patient of each cell gives on the plan's endpoint, which grows with exposure."""

    def __init__(self, plan: Plan, truth: Truth) -> None:
        family, by_row = plan.family, truth.reshaped(-1, 1)
        exposure = endpoints_of(plan.trial)[plan.endpoint].exposure
        super().__init__(min(time_scales(plan)), exposure or longest_follow_up(plan))
        outcomes = [
            by_row.outcome(family, cell, plan.hypotheses.unit(plan.endpoint, cell))
            for cell in plan.hypotheses.cells
        ]
        in_full = np.array(
            np.broadcast_arrays(*(family.information_of(x, self._time[None]) for x in outcomes))
        )
        staying = np.exp(-dropout_hazard(plan.trial.dropout) * (self._time[1:] + self._time[:-1]) / 2)
        self.information = _accumulated(np.diff(in_full) * staying)


def _accumulated(steps: Array) -> Array:
    table = np.zeros((*steps.shape[:-1], _POINTS))
    np.cumsum(steps, axis=-1, out=table[..., 1:])
    return table
