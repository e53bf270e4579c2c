"""Every outcome that a binary trial with one analysis can have, each with its probability."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array, Values
from ..model.belief import Truth
from ..model.setup import Setup
from .discrete import binomial_chances, likely_responders
from .streams import Streams
from .summaries import Responders

_SDS, _EXTRA = 6, 5  # responders further from their mean than so many sd's, plus a few, are left out


def likely_counts(setup: Setup, truth: Truth) -> list[tuple[int, float, range]]:
    """By cell: its analyzed patients, their true rate, and the numbers of responders that matter."""
    plan, cells = setup.plan.truly(truth.trial), []
    counts = plan.whole(plan.rounded(setup.sizes[:, None])[:, 0] * plan.analyzed_share)
    for cell, count in zip(plan.hypotheses.cells, counts.astype(int).tolist(), strict=True):
        rate = np.asarray(truth.outcome(plan.family, cell)).item()
        cells.append((count, rate, likely_responders(count, rate, _SDS, _EXTRA)))
    return cells


class Enumerated(Responders):
    def __init__(self, setup: Setup, truth: Truth) -> None:
        cells = likely_counts(setup, truth)
        self._responders = [
            grid.ravel() for grid in np.meshgrid(*(responders for *_, responders in cells), indexing="ij")
        ]
        weights = np.ones(1)
        for count, rate, responders in cells:
            weights = np.outer(weights, binomial_chances(np.array(responders), count, rate)).ravel()
        self.weights: Array = weights / weights.sum()
        super().__init__(setup, truth, len(weights), Streams(0, ()))

    def draw_final(self, cell: int, count: Values) -> Values:
        return self._responders[cell]
