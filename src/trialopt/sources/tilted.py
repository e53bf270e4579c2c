"""Survival trials that are drawn with a benefit, and weighted back to the truth (Siegmund 1976).

False rejections are then common, and their rate is known as precisely from several times fewer trials.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.base import Array
from ..model.hazards import own_hazard
from ..model.setup import Setup
from .accrual import Flow
from .base import Analysis
from .patient_results import NextPatients, Origin
from .patients import PatientAnalysis, Patients
from .rare_events import has_rare_events
from .records import Records
from .ticks import NEVER, to_months, without_flags

_DRIFT = 2.2  # the mean z of a tilted hypothesis: about that of the trials which reject it falsely
_UNTILTED = 0.1  # the share of trials that are drawn from the truth, so that no weight is above its inverse
_LARGEST_TILT = 1.5  # of a log hazard ratio, for a hypothesis with hardly any events


def can_tilt(setup: Setup) -> bool:
    """Whether the events and times at risk of one set of patients are all the data."""
    plan = setup.plan
    others = plan.hypotheses.several_endpoints or setup.cohorts or plan.trial.early or has_rare_events(setup)
    return plan.by_events and not others


class _TiltedPatients(NextPatients):
    def __init__(self, factors: Array, origin: Origin) -> None:
        super().__init__(origin)
        self._factors = factors.astype(np.float32)  # of the hazard, by trial

    def _exponentials(self, uniform: Array) -> Array:
        return super()._exponentials(uniform) / self._factors


class Tilted(Patients):
    """Each trial is tilted toward one of the `errors`' hypotheses, or not at all. The truth is one point."""

    def __init__(self, source: Patients, errors: dict[str, float]) -> None:
        """`errors` has the standard error of each such hypothesis's log hazard ratio at the end."""
        super().__init__(source.setup, source.truth, source.n, source.streams)
        untilted = np.zeros(len(self.setup.sizes))
        self._tilts = np.array([untilted, *(self._tilt(name, se) for name, se in errors.items())])
        self._chances = np.array([_UNTILTED, *[(1 - _UNTILTED) / len(errors)] * len(errors)])

    def _tilt(self, name: str, se: float) -> Array:
        """The logarithm of the factor on each cell's hazard. The arms move apart around their mean."""
        hypotheses, tilt = self.plan.hypotheses, np.zeros(len(self.setup.sizes))
        benefit = self.plan.family.sign * min(_DRIFT * se, _LARGEST_TILT)
        for control, treated in hypotheses.strata(name):
            pair = self.setup.sizes[[control, treated]]
            share = pair[1] / pair.sum() if pair.any() else 0.5
            tilt[control], tilt[treated] = benefit * share, -benefit * (1 - share)
        return tilt

    @cached_property
    def _factors(self) -> Array:
        """Of shape (trials, cells)."""
        return np.exp(self.streams("tilt").choice(self._tilts, self.n, p=self._chances))

    def draw(
        self, cohort: int, widths: list[int], flow: Flow, coming: Sequence[NextPatients] = ()
    ) -> Records:
        tilted = [_TiltedPatients(own, self.origin(cohort, cell)) for cell, own in enumerate(self._factors.T)]
        return super().draw(cohort, widths, flow, tilted)

    def weights(self, last: Analysis, ended: Array) -> Array:
        """The likelihood of the truth over that of the mixture, in trials that ended at this look."""
        assert isinstance(last, PatientAnalysis)
        plan = self.plan
        trials = np.flatnonzero(np.broadcast_to(ended, self.n))
        weights = np.zeros(self.n)
        time, log_ratios = np.where(_has_waited_in_vain(last), without_flags(NEVER), last.time), 0.0
        for index, cell in enumerate(plan.hypotheses.cells):
            events, at_risk = last.records.observed(plan.endpoint, index, time, trials)
            hazard = own_hazard(plan.trial, plan.hypotheses, self.truth, plan.endpoint, cell)
            expected = hazard.cumulative(to_months(at_risk, self.per_month)).sum(axis=1)
            tilts = self._tilts[:, [index]]
            log_ratios = log_ratios + tilts * events - np.expm1(tilts) * expected
        weights[trials] = 1 / (self._chances @ np.exp(log_ratios))
        return weights


def _has_waited_in_vain(look: PatientAnalysis | None) -> Any:
    """A look that fell short of its events has seen that no more will ever come."""
    return np.False_ if look is None else look.short | _has_waited_in_vain(look.before)
