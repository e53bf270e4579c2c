"""The correlation of the hypotheses' z's, which the parametric tests count on."""

from __future__ import annotations

import numpy as np

from ...basics.base import Array
from ...inference.correlated import Correlation
from ...model.belief import no_effect
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.by_family import normal_approximation
from ...sources.observed import one
from ..base import FINAL

_LEAST_PART = 1e-4  # of the variance, in any group: populations that differ are never fully correlated


def planned_correlation(setup: Setup, milestone: Milestone = FINAL) -> Correlation:
    """At a look: through the shared control, or through the groups that populations share."""
    hypotheses = setup.plan.hypotheses
    if not hypotheses.has_arms:
        return _through_groups(setup, _planned_parts(setup, milestone))
    treated = np.array([setup.sizes[hypotheses.cells_of(name)[1]] for name in setup.names])
    loadings = np.sqrt(treated / (treated + setup.sizes[0]))
    return _frozen(np.outer(loadings, loadings))


def correlation_at(analysis: Analysis, planned: Correlation, stagewise: bool) -> Correlation:
    """As planned, unless the variances of the populations have been observed."""
    setup, hypotheses = analysis.setup, analysis.hypotheses
    observed = {} if hypotheses.has_arms else analysis.observed_variances(stagewise)
    if not any(observed.values()):
        return planned
    # The groups' parts that add up to these variances, and are otherwise closest to the plan.
    variances = np.array(list(observed.values()))
    inside, parts = (
        hypotheses.cells.on_control(hypotheses.incidence(observed)).T.astype(float),
        _planned_parts(setup, FINAL),
    )
    parts = parts * variances.sum() / (inside @ parts).sum()
    return _through_groups(setup, parts + np.linalg.pinv(inside) @ (variances - inside @ parts))


def _planned_parts(setup: Setup, milestone: Milestone) -> Array:
    """Each group's part of the variance if the treatment has no effect."""
    plan, units = setup.plan, setup.plan.hypotheses.units
    shares = np.array(plan.hypotheses.cells.shares)
    patients = (
        plan.hypotheses.cells.by_group(setup.sizes) / setup.sizes.sum() if setup.oversampled else shares
    )
    controls = np.array([plan.family.control_of(unit) for unit in units])
    if not np.ptp(controls):
        return shares**2 / patients
    if not plan.by_events:
        return shares**2 / patients * plan.family.sd_at(controls) ** 2
    look = normal_approximation(setup, no_effect(plan.hypotheses), None).analyze(
        milestone, setup.roster, None
    )
    events = np.array([one(look.pooled(unit).size) for unit in units])
    return events if setup.by_information else shares**2 / events


def _through_groups(setup: Setup, parts: Array) -> Correlation:
    hypotheses = setup.plan.hypotheses
    inside = hypotheses.cells.on_control(hypotheses.incidence(setup.names))
    shared = inside.T @ (inside * np.maximum(parts, _LEAST_PART * parts.max())[:, None])
    return _frozen(shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal())))


def _frozen(matrix: Array) -> Correlation:
    np.fill_diagonal(matrix, 1)
    return tuple(map(tuple, matrix.round(12).tolist()))


def correlation_words(setup: Setup) -> str:
    if setup.plan.hypotheses.has_arms:
        return "Two arms' z's have the correlation √(n₁n₂ / ((n₁ + n₀)(n₂ + n₀))), from the planned sizes."
    return (
        "Two populations' z's have the correlation V₁₂ / √(V₁V₂), where V adds up the variances of the "
        "groups that are in both, in the first and in the second. A group's is in proportion to its "
        f"{setup.plan.family.words.variance}. Simulation takes these as planned without any effect; a real "
        "trial takes them as observed."
    )
