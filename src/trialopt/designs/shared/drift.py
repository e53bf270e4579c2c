"""How fast a design's z's move with the true effects, which tells how finely to interpolate over a prior."""

from __future__ import annotations

import numpy as np

from ...basics.base import FULL, Array
from ...model.plan import Plan
from ...model.setup import Setup


def drift_of(plan: Plan, setup: Setup) -> Array:
    """By unit, roughly: the mean of its z at the end, for an effect size of 1."""
    hypotheses = plan.hypotheses
    control = plan.size("control")
    treated = np.array([plan.size(hypotheses[unit].arm) for unit in hypotheses.units])
    patients = zip(hypotheses.units, control + treated, strict=True)
    size = np.array([_size_at_the_end(plan, setup, unit, count) for unit, count in patients])
    shares = np.array([setup.sizes[hypotheses.cells_of(unit)[-1]] for unit in hypotheses.units]) / treated
    if len(setup.names) > 1:  # a narrower population may get all the places
        narrower = [unit for name in hypotheses.inside(FULL) for unit in hypotheses[name].units]
        shares[np.isin(hypotheses.units, narrower)] = 1
    return np.sqrt(shares * size * control * treated) / (control + treated)


def _size_at_the_end(plan: Plan, setup: Setup, unit: str, patients: float) -> float:
    """Roughly, of a comparison of so many patients: its events, or those analyzed."""
    own = plan.about(unit)
    if own.family.by_exposure:
        return patients / float(own.family.sd_at(own.control_in(unit))) ** 2
    if not own.by_events:
        return patients * own.analyzed_share
    return setup.plan.target(setup.counted) if own.endpoint == plan.endpoint else patients / 2
