"""The correlation of the hypotheses' z's, which the parametric tests count on."""

from __future__ import annotations

import numpy as np

from ...basics.base import Array
from ...basics.errors import StudyError
from ...inference.correlated import Correlation
from ...model.belief import no_effect
from ...model.plan import Plan
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis
from ...sources.by_family import normal_approximation
from ...sources.observed import one
from ..base import FINAL

_LEAST_PART = 1e-4  # of the variance, in any group: populations that differ are never fully correlated


def planned_correlation(
    setup: Setup, milestone: Milestone = FINAL, endpoint: str | None = None
) -> Correlation:
    """At a look: through the shared control, and through the groups that populations share.

    It holds between the hypotheses on one endpoint: this one, or else that of the first hypothesis.
    """
    hypotheses = setup.plan.hypotheses
    parts = _planned_parts(setup, milestone, endpoint or hypotheses[setup.names[0]].endpoint)
    arms = np.array([hypotheses.cells.arms.index(hypotheses[name].arm) for name in setup.names])
    sizes = hypotheses.cells.by_arm(setup.sizes)
    loadings = np.sqrt(sizes[arms] / (sizes[arms] + sizes[0]))
    through_control = np.where(arms[:, None] == arms, 1, np.outer(loadings, loadings))
    return _frozen(through_control * _through_groups(setup, parts))


def check_parametric_margins(plan: Plan, names: tuple[str, ...]) -> None:
    """At a margin, the variance in each arm follows its own rate, and the correlation with it."""
    margins = {plan.hypotheses[name].margin for name in names}
    if (
        plan.hypotheses.has_margins
        and len(names) > 1
        and (len(margins) > 1 or not plan.about(names[0]).family.difference_says_all)
    ):
        raise StudyError(
            "is parametric, and its correlations hold at a margin only for a normal endpoint with one "
            "margin. Use another test.",
            "test",
        )


def correlation_at(analysis: Analysis, planned: Correlation, stagewise: bool) -> Correlation:
    """As planned, unless the variances of the populations have been observed."""
    setup, hypotheses = analysis.setup, analysis.hypotheses
    observed = {} if hypotheses.has_arms else analysis.observed_variances(stagewise)
    if not any(observed.values()):
        return planned
    # The groups' parts that add up to these variances, and are otherwise closest to the plan.
    variances = np.array(list(observed.values()))
    inside = hypotheses.cells.on_control(hypotheses.incidence(observed)).T.astype(float)
    parts = _planned_parts(setup, FINAL, hypotheses[setup.names[0]].endpoint)
    parts = parts * variances.sum() / (inside @ parts).sum()
    return _frozen(_through_groups(setup, parts + np.linalg.pinv(inside) @ (variances - inside @ parts)))


def _planned_parts(setup: Setup, milestone: Milestone, endpoint: str) -> Array:
    """Each group's part of the variance if the treatment has no effect."""
    plan, hypotheses = setup.plan.on(endpoint), setup.plan.hypotheses
    shares = np.array(hypotheses.cells.shares)
    patients = hypotheses.cells.by_group(setup.sizes) / setup.sizes.sum() if setup.oversampled else shares
    controls = np.array([plan.family.control_of(group) for group in hypotheses.cells.groups])
    if not np.ptp(controls):
        return shares**2 / patients
    if not plan.by_events:
        return shares**2 / patients * plan.family.sd_at(controls) ** 2
    look = normal_approximation(setup, no_effect(hypotheses), None).analyze(milestone, setup.roster, None)
    arm = hypotheses[setup.names[0]].arm
    units = [unit.name for unit in hypotheses.by_unit if (unit.endpoint, unit.arm) == (endpoint, arm)]
    events = np.array([one(look.pooled(unit).size) for unit in units])
    return events if setup.by_information(units[0]) else shares**2 / events


def _through_groups(setup: Setup, parts: Array) -> Array:
    hypotheses = setup.plan.hypotheses
    inside = hypotheses.cells.on_control(hypotheses.incidence(setup.names))
    shared = inside.T @ (inside * np.maximum(parts, _LEAST_PART * parts.max())[:, None])
    return shared / np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))


def _frozen(matrix: Array) -> Correlation:
    np.fill_diagonal(matrix, 1)
    return tuple(map(tuple, matrix.round(12).tolist()))


def correlation_words(setup: Setup) -> str:
    hypotheses, sentences = setup.plan.hypotheses, []
    if hypotheses.has_arms:
        sentences.append(
            "Two arms' z's have the correlation √(n₁n₂ / ((n₁ + n₀)(n₂ + n₀))), from the planned sizes."
        )
    if hypotheses.grouped:
        sentences.append(
            "Two populations' z's have the correlation V₁₂ / √(V₁V₂), where V adds up the variances of the "
            "groups that are in both, in the first and in the second. A group's is in proportion to its "
            f"{setup.plan.about(setup.names[0]).family.words.variance}."
        )
    if hypotheses.grouped and hypotheses.has_arms:
        sentences.append("Where both differ, the two multiply. All are as planned without any effect.")
    elif hypotheses.grouped:
        sentences.append(
            "Simulation takes these as planned without any effect; a real trial takes them as observed."
        )
    return " ".join(sentences)
