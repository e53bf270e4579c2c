"""The correlation of several endpoints' statistics, from a pilot of quasi-random patients.

A statistic adds up a residual for each patient: the result less its mean, or the event less the hazard that
the patient has been through. What two stages of two endpoints add is correlated as those residuals are.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, ndtri

from ..basics.base import Array
from ..endpoints.survival import dropout_hazard
from ..model.belief import Truth
from ..model.cells import Cell
from ..model.dependence import score_correlations
from ..model.hazards import whole_hazard
from ..model.plan import Plan
from ..model.trial import endpoints_of
from .accrual import Flow
from .patient_results import event_times, measured, symmetric_root

_PATIENTS = 1024  # at each time of entry, which gives a correlation to about 0.01
_ENTRY_SHARES = np.linspace(0, 1, 4)  # enrollment is cut here, and wherever a look's data end
_RIDGE = 1e-10  # of an endpoint's variance: a stage that adds nothing to it counts as independent


def stage_normals(
    plan: Plan, truth: Truth, flow: Flow, months: Array, scenario: Array, normals: Array
) -> Array:
    """Standard normals (cells, endpoints, looks, trials), independent but for those of different endpoints.

    `truth` has a row for each scenario, `months` is (looks, scenarios), and `scenario` has each trial's.
    """
    cells, endpoints, looks = len(plan.hypotheses.cells), len(plan.families), len(months)
    by_look = normals[: looks * endpoints * cells].reshape(looks, endpoints, cells, -1)
    independent = by_look.transpose(2, 1, 0, 3).reshape(cells, endpoints * looks, -1)
    covariances = [
        [
            _covariance(plan, truth.rows(np.array([row])), cell, flow, months[:, row])
            for cell in plan.hypotheses.cells
        ]
        for row in range(months.shape[1])
    ]
    factors = _factors(np.array(covariances), endpoints)
    correlated = factors[0] @ independent
    for row in range(1, len(factors)):
        np.copyto(correlated, factors[row] @ independent, where=scenario == row)
    return correlated.reshape(cells, endpoints, looks, -1)


@lru_cache(maxsize=8)
def _pilot(endpoints: int) -> tuple[Array, Array]:
    """Independent normal scores whose covariance is the identity exactly, and uniforms for the dropout."""
    from scipy.stats import qmc

    points = qmc.Sobol(endpoints + 1, rng=np.random.default_rng(0)).random(_PATIENTS).T
    scores = ndtri(np.clip(points[:-1], 1e-10, 1 - 1e-10))
    scores = scores - scores.mean(axis=1, keepdims=True)
    return symmetric_root(scores @ scores.T / _PATIENTS, -0.5) @ scores, points[-1]


def _covariance(plan: Plan, truth: Truth, cell: Cell, flow: Flow, months: Array) -> Array:
    """Of what a patient adds to each endpoint in each stage, with the stages of one endpoint side by side."""
    waits = {0.0 if name in plan.timed_endpoints else plan.on(name).follow_up for name in plan.families}
    edges = np.unique([*_ENTRY_SHARES, *np.ravel([flow.share_by(months - wait) for wait in waits])])
    follow_up = months[:, None] - flow.month_of((edges[1:] + edges[:-1]) / 2)
    residuals = _residuals(plan, truth, cell, follow_up[..., None])
    stages = np.diff(residuals, axis=1, prepend=0) * np.sqrt(np.diff(edges))[:, None]
    stages = stages.reshape(len(residuals) * len(months), -1)
    return stages @ stages.T / _PATIENTS


def _residuals(plan: Plan, truth: Truth, cell: Cell, follow_up: Array) -> Array:
    """Positive if good, of shape (endpoints, looks, times of entry, patients)."""
    independent, uniform = _pilot(len(plan.families))
    root = symmetric_root(score_correlations(endpoints_of(plan.trial)))
    scores = dict(zip(plan.families, root @ independent, strict=True))
    lost = np.full(_PATIENTS, np.inf)
    if plan.timed_endpoints and plan.trial.dropout:  # else it takes the same patients from every endpoint
        lost = -np.log1p(-uniform) / dropout_hazard(plan.trial.dropout)
    times = event_times(plan, truth, cell, lambda name: -log_ndtr(-plan.families[name].sign * scores[name]))
    residuals = []
    for name, family in plan.families.items():
        if name in times:
            hazard = whole_hazard(plan.trial, plan.hypotheses, truth, name, cell).cumulative
            exposure = np.minimum(hazard(np.minimum(times[name], lost)), hazard(np.maximum(follow_up, 0)))
            event = (times[name] < lost) & (times[name] <= follow_up)
            residuals.append(family.sign * (exposure - event))
        else:
            wait, results = plan.on(name).follow_up, measured(plan, truth, cell, name, scores[name])
            known = (follow_up >= wait) & (lost > wait)
            residuals.append(family.sign * (results - results.mean()) * known)
    return np.array(residuals)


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
    axis = np.sqrt(variances / totals) + (np.diff(owner, prepend=-1) > 0)
    lengths = (axis**2 @ same_endpoint)[..., None]
    return root @ (2 * same_endpoint * axis[..., None] * axis[..., None, :] / lengths - np.eye(size))
