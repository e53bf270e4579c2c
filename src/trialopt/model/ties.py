"""Choosing among arms or populations by several criteria in turn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basics.base import TIE, Array, Values


def leaders(eligible: Array, *criteria: Sequence[Values]) -> Array:
    """Those of the eligible (candidates, trials) that are largest by the first criterion, then by the next.

    Each criterion has a value for each candidate. Several candidates remain only if they tie in all.
    """
    for criterion in criteria:
        values = np.array(np.broadcast_arrays(*map(np.atleast_1d, criterion)), float)
        if values.shape[1] == 1 and np.ptp(values) == 0:  # it tells no candidates apart
            continue
        largest = np.where(eligible, values, -np.inf).max(axis=0)
        eligible = eligible & (values >= largest - TIE)
    return eligible
