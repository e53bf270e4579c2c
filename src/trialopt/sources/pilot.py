"""The correlation of several endpoints' statistics, from a pilot of quasi-random patients.

A statistic adds up a residual for each patient: the result less its mean, or the event less the hazard that
the patient has been through. What two stages of two endpoints add is correlated as those residuals are.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..basics.base import Array
from ..basics.sobol import sobol
from ..endpoints.survival import dropout_hazard
from ..inference.correlated import symmetric_root
from ..model.belief import Truth
from ..model.cells import Cell
from ..model.dependence import score_correlations
from ..model.hazards import whole_hazard
from ..model.plan import Plan
from ..model.setup import Setup
from ..model.trial import endpoints_of
from .accrual import Flow
from .patient_results import event_times, measured

_PATIENTS = 1024  # at each time of entry, which gives a correlation to about 0.01
_ENTRY_SHARES = np.linspace(0, 1, 4)  # enrollment is cut here, and wherever a look's data end
_RIDGE = 1e-10  # of an endpoint's variance: a stage that adds nothing to it counts as independent


def stage_normals(setup: Setup, truth: Truth, scenario: Array, normals: Array) -> Array:
    """Standard normals (cells, endpoints, looks, trials), independent but for those of different endpoints.

    `truth` has a row for each scenario, and `scenario` has each trial's.
    """
    plan = setup.plan.truly(truth.trial)
    looks = len(setup.schedule.months)
    cells = len(plan.hypotheses.cells)
    endpoints = len(plan.families)
    scenarios = scenario.max() + 1
    by_look = normals[: looks * endpoints * cells].reshape(looks, endpoints, cells, -1)
    independent = by_look.transpose(2, 1, 0, 3).reshape(cells, endpoints * looks, -1)
    by_scenario = truth.reshaped(-1, 1, 1, 1)
    follow_up, shares = _follow_up(setup)
    covariances = [
        _with_own_noise(
            _covariance(_residuals(plan, by_scenario, cell, follow_up), shares),
            plan,
            by_scenario,
            cell,
            follow_up,
            shares,
        )
        for cell in plan.hypotheses.cells
    ]
    factors = _factors(
        np.stack([np.broadcast_to(x, (scenarios, *x.shape[1:])) for x in covariances], axis=1), endpoints
    )
    correlated = np.empty(independent.shape)
    # The trials of one scenario lie side by side.
    starts = [0, *(np.flatnonzero(np.diff(scenario)) + 1).tolist()]
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        correlated[..., start:end] = factors[scenario[start]] @ independent[..., start:end]
    return correlated.reshape(cells, endpoints, looks, -1)


@lru_cache(maxsize=8)
def _pilot(endpoints: int) -> tuple[Array, Array]:
    """Independent normal scores whose covariance is the identity exactly, and uniforms for the dropout."""
    points = sobol(endpoints + 1, _PATIENTS, 0)
    scores = ndtri(np.clip(points[:-1], 1e-10, 1 - 1e-10))
    scores = scores - scores.mean(axis=1, keepdims=True)
    return symmetric_root(scores @ scores.T / _PATIENTS, -0.5) @ scores, points[-1]


def _follow_up(setup: Setup) -> tuple[Array, Array]:
    """At each look, of those who enter at a few times, (looks, times, 1); and their shares of all."""
    plan = setup.plan
    roster = setup.roster
    months = np.array(setup.schedule.months)
    flow = Flow.first(setup.pace_in(plan), roster.sizes, roster.slowdown)
    waits = {0.0 if name in plan.followed_endpoints else plan.on(name).follow_up for name in plan.families}
    edges = np.unique([*_ENTRY_SHARES, *np.ravel([flow.share_by(months - wait) for wait in waits])])
    entries = flow.month_of((edges[1:] + edges[:-1]) / 2)
    return (months[:, None] - entries)[..., None], np.diff(edges)


def _covariance(residuals: Array, shares: Array) -> Array:
    """By scenario: of what a patient adds to each endpoint in each stage, one endpoint after the other."""
    scenarios, endpoints, looks = residuals.shape[:3]
    stages = np.diff(residuals, axis=2, prepend=0) * np.sqrt(shares)[:, None]
    stages = stages.reshape(scenarios, endpoints * looks, -1)
    return stages @ np.swapaxes(stages, 1, 2) / _PATIENTS


def _lost(plan: Plan) -> Array:
    """The month of each dropout. Where nobody is followed, it takes the same patients from every endpoint."""
    if not (plan.followed_endpoints and plan.trial.dropout):
        return np.full(_PATIENTS, np.inf)
    return -np.log1p(-_pilot(len(plan.families))[1]) / dropout_hazard(plan.trial.dropout)


def _with_own_noise(
    covariance: Array, plan: Plan, truth: Truth, cell: Cell, follow_up: Array, shares: Array
) -> Array:
    """Counts vary beyond what their rates explain: a stage's variance is the information that it adds."""
    looks = len(follow_up)
    for at, (name, family) in enumerate(plan.families.items()):
        if family.by_exposure:
            mean = truth.outcome(family, cell, plan.hypotheses.unit(name, cell))
            information = (
                family.information_of(mean, np.clip(follow_up, 0, _lost(plan))).mean(axis=-1) @ shares
            )
            own = slice(at * looks, (at + 1) * looks)
            covariance[:, own, own] = np.maximum(np.diff(information, prepend=0), 0)[..., None] * np.eye(
                looks
            )
    return covariance


def _residuals(plan: Plan, truth: Truth, cell: Cell, follow_up: Array) -> Array:
    """Positive if good, of shape (scenarios, endpoints, looks, times of entry, patients)."""
    independent, _ = _pilot(len(plan.families))
    root = symmetric_root(score_correlations(endpoints_of(plan.trial)))
    scores = dict(zip(plan.families, root @ independent, strict=True))
    lost = _lost(plan)
    times = event_times(plan, truth, cell, lambda name: -log_ndtr(-plan.families[name].sign * scores[name]))
    residuals = []
    for name, family in plan.families.items():
        if name in times:
            hazard = whole_hazard(plan.trial, plan.hypotheses, truth, name, cell).cumulative
            exposure = np.minimum(hazard(np.minimum(times[name], lost)), hazard(np.maximum(follow_up, 0)))
            event = (times[name] < lost) & (times[name] <= follow_up)
            residuals.append(family.sign * (exposure - event))
        elif family.by_exposure:  # as far as the patient's own rate explains it
            mean = truth.outcome(family, cell, plan.hypotheses.unit(name, cell))
            information = family.information_of(mean, np.clip(follow_up, 0, lost))
            residuals.append(
                family.sign * information * (measured(plan, truth, cell, name, scores[name]) / mean - 1)
            )
        else:
            wait = plan.on(name).follow_up
            results = measured(plan, truth, cell, name, scores[name])
            known = (follow_up >= wait) & (lost > wait)
            residuals.append(family.sign * (results - results.mean(axis=-1, keepdims=True)) * known)
    return np.stack(np.broadcast_arrays(np.zeros((1, 1, 1, 1)), *residuals)[1:], axis=1)


def _factors(covariances: Array, endpoints: int) -> Array:
    """Matrices that turn independent standard normals into those of the stages.

    An endpoint's first normal mostly gives its total over the stages. Its last z then hardly depends on
    the timing of the looks, which makes differences between designs far less noisy.
    """
    size = covariances.shape[-1]
    owner = np.arange(size) // (size // endpoints)
    same_endpoint = owner[:, None] == owner
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    totals = np.maximum(variances @ same_endpoint, 1e-300)
    scaled = covariances / np.sqrt(totals[..., None]) / np.sqrt(totals[..., None, :]) + _RIDGE * np.eye(size)
    whitening = symmetric_root(
        scaled * same_endpoint, -0.5
    )  # the pilot's own stages are not quite independent
    root = symmetric_root(whitening @ scaled @ whitening)
    # Householder's reflection, which takes each endpoint's first axis to the direction of its total.
    is_first_stage = np.diff(owner, prepend=-1) > 0
    axis = np.sqrt(variances / totals) + is_first_stage
    squared_lengths = (axis**2 @ same_endpoint)[..., None]
    projection = same_endpoint * axis[..., None] * axis[..., None, :] / squared_lengths
    return root @ (2 * projection - np.eye(size))
