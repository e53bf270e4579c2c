"""A design's looks in patients, events and months, if no rule changes the plan."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..evaluation.blueprint import Blueprint
from ..model.plan import whole_events
from ..model.valuation import Valuation
from ..quadrature.moments import expected_looks
from ..sources.base import Analysis


def planned_looks(blueprint: Blueprint[Any], valuation: Valuation) -> dict[str, dict[str, Any]]:
    """With survival, the month and those enrolled by then are as expected at the prior's mean effects."""
    likeliest = max(valuation.cases, key=lambda case: case.weight).belief
    center = np.average(
        [case.belief.center for case in valuation.cases], 0, [c.weight for c in valuation.cases]
    )
    looks = expected_looks(blueprint.protocol, likeliest.truth(center[None]))
    found = {look.milestone.name: _look(look) for look in looks}
    if blueprint.uses_prior:  # its rule sizes the last stage
        found[looks[-1].milestone.name] = dict.fromkeys(found[looks[-1].milestone.name])
    return found


def _look(analysis: Analysis) -> dict[str, Any]:
    plan = analysis.plan
    by_events = plan.survival and not analysis.milestone.early
    look = {
        "fraction": analysis.milestone.fraction,
        "outcomes": None if by_events else float(analysis.planned.sum()),
        "enrolled": float(analysis.enrolled.sum()),
        "events": whole_events(analysis.target.item()) if by_events else None,
        "month": float(np.sum(analysis.months)) if plan.timed else None,
    }
    if by_events and analysis.setup.cohorts and analysis.before is not None:
        return look | {"first_cohort_events": whole_events(analysis.before.target.item())}
    return look
