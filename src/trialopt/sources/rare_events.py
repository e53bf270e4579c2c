"""Survival trials in which few patients have an event, at a cost that follows the events.

Of each cell, only the patients with the shortest times to an event are drawn: so many that no other can have
had one by the look. The others enter and drop out independently of all that is drawn, and count through the
number of them that is expected to be at risk, and a random imbalance of that number between the arms.

The imbalance is small, but it matters. Without it, the z of a few events would lie on a lattice, and a bound
near one of its points would give all of that point's probability to one side.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.base import Array
from ..endpoints.survival import dropout_hazard
from ..model.belief import Truth
from ..model.setup import Milestone, Roster, Setup
from .accrual import Flow
from .base import Analysis
from .patient_results import NextPatients, Origin
from .patients import PatientAnalysis, Patients
from .records import Records
from .streams import Streams
from .ticks import TICK, to_months
from .timeline import longest_follow_up

_FEWEST_PATIENTS = 2000  # from which the numbers at risk hardly vary between trials
_LEAST_SAVING = 2.5  # times as many patients in the trial as are drawn
_MORE_THAN_EVENTS, _SPARE = 2.4, 30  # times a cell's share of the events, and so many more, are drawn first
_STEPS = 48  # of a bridge. They are shortest near 0 and 1, where its variance changes fastest.
_SHARES = (np.sin(np.linspace(0, np.pi / 2, _STEPS + 1)) ** 2).astype(np.float32)


def _first_widths(setup: Setup) -> Array:
    events = setup.plan.target(setup.counted) / _counted_share(setup)
    return _capped(
        np.ceil(_MORE_THAN_EVENTS * events * setup.sizes / setup.sizes.sum()) + _SPARE, setup.sizes
    )


def _counted_share(setup: Setup) -> float:
    """Of the patients, whose events the target is for."""
    return float(setup.sizes[setup.plan.hypotheses.cells_of(setup.counted)].sum() / setup.sizes.sum())


def _capped(widths: Array, sizes: Array) -> Array:
    """A cell of which most would be drawn is drawn in full."""
    return np.where(2 * widths > sizes, sizes, widths).astype(int)


def has_rare_events(setup: Setup) -> bool:
    """In a trial whose rules can end the enrollment of a group, and not change it otherwise."""
    plan = setup.plan
    hypotheses = setup.plan.hypotheses
    patients = setup.sizes.sum()
    adapts = (
        setup.combines or setup.cohorts or setup.counts_all_arms or hypotheses.has_arms or plan.trial.early
    )
    if adapts or hypotheses.several_endpoints or not plan.by_events or patients < _FEWEST_PATIENTS:
        return False
    if hypotheses.grouped and not setup.stratified:  # a small group's events would meet others' risk sets
        return False
    return bool(_LEAST_SAVING * _first_widths(setup).sum() <= patients)


def patients_drawn(setup: Setup) -> float:
    """For one simulated trial."""
    return float((_first_widths(setup) if has_rare_events(setup) else setup.sizes).sum())


class _EarliestFirst(NextPatients):
    """The patients of a cell in the order of their times to an event (Rényi 1953)."""

    def __init__(self, patients: int, origin: Origin) -> None:
        super().__init__(origin)
        self._left, self._hazard = patients, np.zeros(1)
        self.latest = np.zeros(1)  # the ticks until the event of the last who was drawn

    def _exponentials(self, uniform: Array) -> Array:
        waiting = self._left - np.arange(len(uniform))[:, None]
        hazards = self._hazard + np.cumsum(super()._exponentials(uniform) / waiting, axis=0)
        self._left, self._hazard = self._left - len(uniform), hazards[-1]
        return hazards.astype(np.float32)

    def _times(self, cumulative: Callable[[str], Array]) -> dict[str, Array]:
        times = super()._times(cumulative)
        (self.latest,) = (values[-1] for values in times.values())
        return times


def _bridges(rng: np.random.Generator, n: int) -> Array:
    """Brownian bridges at the `_SHARES`, of shape (trials, shares).

    Of many patients, the number still at risk differs from its mean by such a bridge, in the share that is
    expected to be at risk, times the root of their number (Donsker 1952).
    """
    steps = rng.standard_normal((n, len(_SHARES)), np.float32) * np.sqrt(np.diff(_SHARES, prepend=_SHARES[0]))
    motion = steps.cumsum(axis=1)
    return motion - _SHARES * motion[:, -1:]


def _bridge_at(bridges: Array, shares: Array) -> Array:
    """Each trial's bridge at its own row of shares, by the nearest of the `_SHARES`."""
    nearest = np.rint(np.arcsin(np.sqrt(shares)) * np.float32(_STEPS / (np.pi / 2))).astype(np.intp)
    nearest += len(_SHARES) * np.arange(len(bridges))[:, None]
    return bridges.take(nearest)


@dataclass(frozen=True, eq=False, kw_only=True)
class _SomeRecords(Records):
    others: Array  # by cell
    bridges: dict[int, Array]  # by treated cell: the imbalance of its group, by trial and share at risk
    complete_until: Array  # by trial, the ticks before which none of the others has an event
    flow: Flow
    per_month: float
    dropout: float  # its hazard, by the month

    def months(self, time: Array) -> Array:
        return to_months(time.astype(np.float32), self.per_month)

    def others_at_risk(
        self, keys: Array, cells: Sequence[int], time: Array, rows: Any
    ) -> tuple[Array, Array]:
        """Of the control and the treated cell of one group."""
        on_control, on_treatment = self.others[list(cells)].tolist()
        others = on_control + on_treatment
        follow_up = np.maximum(-self.months(keys), 0)
        share = self.flow.share_by(self.months(time[rows])[:, None] - follow_up).astype(np.float32)
        if self.dropout:
            share *= np.exp(-np.float32(self.dropout) * follow_up)
        spread = math.sqrt(on_control * on_treatment / max(others, 1))
        imbalance = _bridge_at(self.bridges[cells[-1]][rows] * np.float32(spread), share)
        at_risk = share * others
        return np.clip(share * on_treatment + imbalance, 0, at_risk), at_risk

    def last_entry(self, cells: Array) -> Array:
        """As it is expected, which is to within the time between two patients."""
        patients = (self.others + self.widths) @ cells
        ticks = self.flow.month_of(patients / (patients + 1)) * self.per_month
        return np.broadcast_to(TICK * np.asarray(ticks).astype(np.int32), len(self.entry))


class RareEvents(Patients):
    def __init__(self, setup: Setup, truth: Truth, n: int, streams: Streams) -> None:
        super().__init__(setup, truth, n, streams)
        self.widths = _first_widths(setup)

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        while (analysis := _RareAnalysis(self, milestone, roster, before)).lacks_patients:
            self.widths = _capped(2 * self.widths, analysis.flow.places[:, 0])
        return analysis

    def some_records(self, flow: Flow) -> _SomeRecords:
        places = flow.places[:, 0].astype(int)
        key = *places.tolist(), *self.widths.tolist(), flow.pace, flow.span.item(), self.per_month
        if key not in self.streams.drawn:
            self.streams.drawn.clear()
            self.streams.drawn[key] = self._drawn(flow, places, np.minimum(self.widths, places))
        return self.streams.drawn[key]

    def _drawn(self, flow: Flow, places: Array, widths: Array) -> _SomeRecords:
        plan, cells = self.plan, self.plan.hypotheses.cells
        coming = [_EarliestFirst(patients, self.origin(0, cell)) for cell, patients in enumerate(places)]
        records = self.draw(0, widths.tolist(), flow, coming)
        until = np.full(self.n, np.inf)
        for patients, others in zip(coming, places - widths, strict=True):
            until = np.minimum(until, patients.latest) if others else until
        return _SomeRecords(
            records.parts,
            records.entry,
            records.results,
            others=places - widths,
            bridges={
                at: _bridges(self.generator(0, at, "imbalance"), self.n)
                for at, cell in enumerate(cells)
                if cell.treated
            },
            complete_until=np.where(until < longest_follow_up(plan) * self.per_month, until, np.inf),
            flow=flow,
            per_month=self.per_month,
            dropout=dropout_hazard(plan.trial.dropout),
        )


class _RareAnalysis(PatientAnalysis):
    source: RareEvents

    @cached_property
    def flow(self) -> Flow:
        if isinstance(self.before, _RareAnalysis):
            return self.before.flow
        return Flow.first(self.pace, self.final_sizes, self.roster.slowdown)

    @cached_property
    def records(self) -> _SomeRecords:
        return self.source.some_records(self.flow)

    @property
    def lacks_patients(self) -> bool:
        """Whether one who has not been drawn may have had an event by this look."""
        until = self.records.complete_until
        return bool((self.running & np.where(self.short, until < np.inf, self.time // TICK > until)).any())

    def _entered(self, records: Records, time: Array) -> Array:
        share = self.flow.share_by(self.records.months(time))
        return super()._entered(records, time) + np.round(self.records.others[:, None] * share)
