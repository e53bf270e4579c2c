"""Whether a protocol can be run: every statistic that it reads needs patients in all its cells."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array
from ..model.plan import nearest
from ..model.setup import Setup
from .base import Protocol


def spare_size(protocol: Protocol) -> float:
    """Negative if some stage is too small for its test. It is 1 from twice the least size on."""
    setup = protocol.setup
    if not setup.plan.hypotheses.several_endpoints:
        by_calendar = setup.schedule.planned and setup.schedule.has_own_clocks
        return min(
            _spare_on_one_endpoint(protocol), *spare_by_hypothesis(setup).values() if by_calendar else [1.0]
        )
    return min(1.0, *spare_by_hypothesis(setup).values())


def spare_by_hypothesis(setup: Setup) -> dict[str, float]:
    """The same at each one's first test, where the schedule says what it has by then."""
    return {name: _spare_at_first_test(setup, name) for name in setup.names if name in setup.schedule.planned}


def _spare_at_first_test(setup: Setup, name: str) -> float:
    plan, schedule = setup.plan.about(name), setup.schedule
    amount = schedule.planned[name][schedule.tests_by(name, schedule.last_test(name))[0]]
    patients = setup.sizes[plan.hypotheses.cells_of(name)].min() * plan.analyzed_share
    if plan.family.followed:
        return float(min(2 * patients, 2 * amount) - 1 + 1e-9)
    known = patients * amount / setup.information(name, setup.sizes)
    return float(known / (plan.family.fewest_patients - 0.5) - 1 + 1e-9)


def _spare_on_one_endpoint(protocol: Protocol) -> float:
    setup, plan = protocol.setup, protocol.setup.plan
    fractions = np.array([look.milestone.fraction for look in protocol.looks])
    # A stage that has its own p-value needs its own patients. A rule may set the size of a stage, though.
    shares = np.diff(fractions, prepend=0) if protocol.stagewise and fractions[0] < 1 else fractions[:1]
    events = shares.min() * plan.target(setup.counted) if plan.by_events else np.inf
    if plan.family.followed and not setup.cohorts:
        shares = np.ones(1)
    sizes = setup.sizes[:, None] * shares
    kept = plan.analyzed_share
    enrolled = setup.sizes > 0
    smallest = min(sizes[enrolled].min() * kept / (plan.family.fewest_patients - 0.5), 2 * events)
    chosen = min((rule.smallest_stage for rule in protocol.rules), default=np.inf)
    if nearest(chosen * min(plan.allocation, 1) * kept) < plan.family.fewest_patients:
        return -1.0
    if smallest > 4:
        return 1.0
    analyzed = nearest(_whole_stages(setup, shares).cumsum(axis=1) * kept)
    if np.diff(analyzed, prepend=0)[enrolled].min() < plan.family.fewest_patients:
        smallest = min(smallest, 0.99)
    return float(min(smallest - 1 + 1e-9, 1))


def _whole_stages(setup: Setup, shares: Array) -> Array:
    """Patients by cell and stage, rounded as the sources do: a cohort gets what the one before left."""
    whole, sizes = setup.plan.whole_cells, setup.sizes[:, None]
    if setup.cohorts and len(shares) == 2:
        first = whole(sizes * shares[0])
        return np.hstack([first, whole(np.maximum(sizes - first, 0))])
    return whole(sizes) * shares
