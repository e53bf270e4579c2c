"""Whether a protocol can be run: every statistic that it reads needs patients in all its cells."""

from __future__ import annotations

import numpy as np

from ..model.plan import nearest
from .base import Protocol


def fewest(protocol: Protocol) -> int:
    """Analyzed patients in each arm of each group. A t-test needs two, to estimate the variance."""
    return 2 if protocol.setup.plan.endpoint.variance == "estimated" else 1


def room(protocol: Protocol) -> float:
    """Negative if some stage is too small for its test. It is 1 from twice the least size on."""
    setup, plan = protocol.setup, protocol.setup.plan
    fractions = np.array([look.milestone.fraction for look in protocol.looks])
    # A stage that has its own p-value needs its own patients. A rule may set the size of a stage, though.
    shares = np.diff(fractions, prepend=0) if protocol.stagewise and fractions[0] < 1 else fractions[:1]
    events = shares.min() * plan.target(setup.counted) if plan.survival else np.inf
    if plan.survival and not setup.cohorts:
        shares = np.ones(1)
    sizes = setup.sizes[:, None] * shares
    kept = 1 if plan.survival else 1 - plan.trial.dropout
    enrolled = setup.sizes > 0
    smallest = min(sizes[enrolled].min() * kept / (fewest(protocol) - 0.5), 2 * events)
    if smallest > 4:
        return 1.0
    if nearest(plan.whole_cells(sizes)[enrolled] * kept).min() < fewest(protocol):
        smallest = min(smallest, 0.99)
    return float(min(smallest - 1 + 1e-9, 1))
