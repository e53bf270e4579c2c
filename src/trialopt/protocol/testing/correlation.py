"""The correlation of the hypotheses' z's, which the parametric tests count on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...inference.correlated import Correlation
from ...inference.statistic import Statistic
from ...model import scale
from ...model.base import Array
from ...model.belief import Truth
from ...sources.base import Analysis, Setup
from ...sources.law import normal_law
from ...sources.observed import ObservedAnalysis, one
from ..base import FINAL

_LEAST_PART = 1e-4  # of the variance, in any group: populations that differ are never fully correlated


def planned_correlation(setup: Setup) -> Correlation:
    """Through the shared control, or through the groups that populations share."""
    hypotheses = setup.plan.hypotheses
    if not hypotheses.arms:
        return _through_groups(setup, _planned_parts(setup))
    treated = np.array([setup.sizes[hypotheses.cells_of(name)[1]] for name in setup.names])
    loadings = np.sqrt(treated / (treated + setup.sizes[0]))
    return _frozen(np.outer(loadings, loadings))


def correlation_at(analysis: Analysis, planned: Correlation, read: Callable[[str], Statistic]) -> Correlation:
    """Simulation goes by the plan. A real trial's populations go by the variances that `read` gives."""
    setup, hypotheses = analysis.setup, analysis.hypotheses
    if hypotheses.arms or not isinstance(analysis, ObservedAnalysis):
        return planned
    live = [name for name, on in zip(setup.names, analysis.roster.live, strict=True) if on.any()]
    groups = [unit for unit in hypotheses.units if any(unit in hypotheses.weights(name) for name in live)]
    looks = [analysis] if analysis.before is None else [analysis.before, analysis]
    known = groups if all(look.given(group) for look in looks for group in groups) else live
    variances = np.array([_variance(setup, name, read(name)) for name in known])
    if not variances.any():
        return planned
    # The groups' parts that add up to these variances, and are otherwise closest to the plan.
    inside, parts = hypotheses.incidence(known)[::2].T.astype(float), _planned_parts(setup)
    parts = parts * variances.sum() / (inside @ parts).sum()
    return _through_groups(setup, parts + np.linalg.pinv(inside) @ (variances - inside @ parts))


def _variance(setup: Setup, name: str, statistic: Statistic) -> float:
    """On a scale on which the groups' variances add up to that of their population."""
    if one(statistic.empty):
        return 0.0
    if setup.plan.survival:
        return one(statistic.information)
    se = statistic.se * statistic.unit if setup.plan.endpoint.type == "binary" else statistic.se
    return one(se * (setup.plan.hypotheses.share(name) if setup.stratified else statistic.size)) ** 2


def _planned_parts(setup: Setup) -> Array:
    """Each group's part of the variance if the treatment has no effect."""
    plan, units = setup.plan, setup.plan.hypotheses.units
    shares = np.array(plan.hypotheses.shares)
    patients = (setup.sizes[::2] + setup.sizes[1::2]) / setup.sizes.sum() if setup.oversampled else shares
    controls = np.array([scale.control_of(plan.endpoint, unit) for unit in units])
    if plan.endpoint.type == "normal" or not np.ptp(controls):
        return shares**2 / patients
    if plan.endpoint.type == "binary":
        return shares**2 / patients * controls * (1 - controls)
    law = normal_law(setup, Truth(dict.fromkeys(units, np.zeros(1))), None)
    events = np.array([one(law.analyze(FINAL, setup.roster, None).pooled(unit).size) for unit in units])
    return events if setup.by_information else shares**2 / events


def _through_groups(setup: Setup, parts: Array) -> Correlation:
    inside = setup.plan.hypotheses.incidence(setup.names)[::2]
    shared = inside.T @ (inside * np.maximum(parts, _LEAST_PART * parts.max())[:, None])
    return _frozen(shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal())))


def _frozen(matrix: Array) -> Correlation:
    np.fill_diagonal(matrix, 1)
    return tuple(map(tuple, matrix.round(12).tolist()))


def correlation_words(setup: Setup) -> str:
    if setup.plan.hypotheses.arms:
        return "Two arms' z's have the correlation √(n₁n₂ / ((n₁ + n₀)(n₂ + n₀))), from the planned sizes."
    parts = {
        "normal": "patients",
        "binary": "patients times p(1−p), at the group's rate p",
        "survival": "events",
    }
    return (
        "Two populations' z's have the correlation V₁₂ / √(V₁V₂), where V adds up the variances of the "
        "groups that are in both, in the first and in the second. A group's is in proportion to its "
        f"{parts[setup.plan.endpoint.type]}. Simulation takes these as planned without any effect; a real "
        "trial takes them as observed."
    )
