"""A normal early outcome, linked to the primary one by a normal copula."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..basics.base import TINY, Values
from ..endpoints.normal import STANDARD
from ..inference.statistic import Sample, Statistic
from ..model.belief import Truth
from ..model.setup import Setup

CellData = Callable[[int], tuple[Values, Values, Values, Values]]
"""A cell's patients; the total of their normal scores on the primary outcome, as far as its data tell it;
the variance a patient that they leave open; and standard normal noise."""


def early_statistic(setup: Setup, truth: Truth, name: str, data: CellData) -> Statistic:
    """The z-test of the early outcome, whose standard deviation is 1."""
    plan, early = setup.plan, setup.plan.trial.early
    assert early is not None

    def sample(cell: int) -> Sample:
        patients = plan.hypotheses.cells[cell]
        count, scores, unexplained, noise = data(cell)
        variance = 1 - early.correlation**2 * (1 - unexplained)
        total = early.correlation * plan.family.sign * scores + np.sqrt(count * variance) * noise
        effect = (truth.early or truth.effects)[patients.unit] if patients.treated else 0.0
        return Sample(count, effect + total / np.maximum(count, TINY))

    return setup.compare(STANDARD, name, sample)
