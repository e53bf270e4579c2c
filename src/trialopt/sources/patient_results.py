"""The outcomes of simulated patients. A patient has one dropout, and one normal score for each endpoint."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..basics.base import Array
from ..endpoints.survival import dropout_hazard
from ..inference.correlated import symmetric_root
from ..model.belief import Truth
from ..model.cells import Cell
from ..model.dependence import included_in, score_correlations
from ..model.hazards import own_hazard
from ..model.plan import Plan
from ..model.trial import endpoints_of
from .patient_numbers import QUANTILES, drawn_from, uniforms
from .records import STAY, exits
from .ticks import MOST_TICKS
from .timeline import longest_follow_up


def event_times(
    plan: Plan, truth: Truth, cell: Cell, cumulative: Callable[[str], Array], per_month: float = 1.0
) -> dict[str, Array]:
    """By endpoint, from the cumulative hazard at which each has an event of its own."""
    endpoints = endpoints_of(plan.trial)
    with np.errstate(over="ignore"):  # an infinite time is censored like any other long one
        own = {
            name: own_hazard(plan.trial, plan.hypotheses, truth, name, cell).inverse(
                cumulative(name), per_month
            )
            for name in plan.timed_endpoints
        }

    times = dict(own)
    for name in own:
        for included in included_in(endpoints, name):
            times[name] = np.minimum(times[name], own[included])
    return times


def measured(plan: Plan, truth: Truth, cell: Cell, endpoint: str, scores: Array) -> Array:
    """The results on an endpoint without events."""
    family = plan.families[endpoint]
    return family.result_of(scores, truth.outcome(family, cell, plan.hypotheses.unit(endpoint, cell)))


class Origin(NamedTuple):
    """All that the patients of one cell depend on."""

    plan: Plan
    truth: Truth
    cell: Cell
    generator: Callable[..., np.random.Generator]  # of the stream with a given name
    per_month: float  # ticks


class NextPatients:
    """Draws the patients of one cell in turn. A patient's numbers do not depend on how many follow."""

    def __init__(self, origin: Origin) -> None:
        plan, self.truth, self.cell, generator, per_month = origin
        self.plan, self.per_month = plan, float(per_month)
        self._uniforms = generator()
        self._dropouts = generator("dropout")
        names = list(plan.families)
        correlations = score_correlations(endpoints_of(plan.trial))
        # An event that is independent of all else needs no score, and a uniform number is drawn faster.
        scored = [
            at
            for at, name in enumerate(names)
            if name not in plan.timed_endpoints or np.count_nonzero(correlations[at]) > 1
        ]
        self._scored = [names[at] for at in scored]
        self._root = symmetric_root(correlations[np.ix_(scored, scored)]).astype(np.float32)
        self._normals = generator("scores") if scored else self._uniforms

    def draw(self, patients: int, n: int) -> dict[str, Array]:
        """Their results by endpoint, each of shape (patients, trials)."""
        plan = self.plan
        uniform = uniforms(self._uniforms, patients, len(plan.timed_endpoints), n)
        independent = self._normals.standard_normal((patients, len(self._scored), n), np.float32)
        scores = dict(zip(self._scored, np.swapaxes(self._root @ independent, 0, 1), strict=True))

        def cumulative(endpoint: str) -> Array:
            chance = uniform[plan.timed_endpoints.index(endpoint)]
            if endpoint in scores:
                chance = ndtr(-plan.families[endpoint].sign * scores[endpoint])
            return self._exponentials(chance)

        lost = self._lost(patients, n)
        times = self._times(cumulative)
        results = {endpoint: exits(time, lost, self.cell.treated) for endpoint, time in times.items()}
        for endpoint in (name for name in self._scored if name not in times):
            results[endpoint] = measured(plan, self.truth, self.cell, endpoint, scores[endpoint])
            if plan.families[endpoint].by_exposure:
                results[STAY] = np.broadcast_to(lost, (patients, n))
            elif plan.trial.dropout:
                wait = plan.on(endpoint).follow_up * self.per_month if plan.followed_endpoints else np.inf
                results[endpoint][lost < wait] = np.nan
        return results

    def _exponentials(self, uniform: Array) -> Array:
        """The cumulative hazards at which these patients have their events."""
        return np.abs(np.log(uniform, out=uniform), out=uniform)

    def _times(self, cumulative: Callable[[str], Array]) -> dict[str, Array]:
        return event_times(self.plan, self.truth, self.cell, cumulative, self.per_month)

    def _lost(self, patients: int, n: int) -> Any:
        """The ticks until each patient drops out, or is followed no longer."""
        plan, dropout = self.plan, self.plan.trial.dropout
        if not plan.followed_endpoints:  # the share that drops out does so at once
            table = np.where(dropout >= QUANTILES, 0.0, np.inf)
        else:
            longest = min(longest_follow_up(plan) * self.per_month, MOST_TICKS)
            if not dropout:
                return np.float32(longest)
            table = _ticks_to_dropout(self.per_month / dropout_hazard(dropout), longest)
        return drawn_from(table, self._dropouts, patients, n)


@lru_cache(maxsize=8)
def _ticks_to_dropout(mean: float, longest: float) -> Array:
    """At each of the `QUANTILES`."""
    return np.minimum(-mean * np.log(QUANTILES), longest).astype(np.float32)
