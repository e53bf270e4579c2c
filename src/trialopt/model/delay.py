"""Between a median and an effect size, where the hazard ratio applies only after a delay.

The control's cumulative hazard is (t / median)^shape, in units of log 2. A treated patient has it until
the delay ends, and its further increase times the hazard ratio. The median is where that sum reaches 1.
"""

from __future__ import annotations

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from . import scale
from .endpoint import Endpoint

_SAME = 1e-12  # the relative difference within which two medians are equal


def effect_of_median(endpoint: Endpoint, medians: Array, control: float, delay: float) -> Array:
    """The effect sizes that give these medians under treatment. The control's own median means no effect."""
    differs = ~np.isclose(medians, control, rtol=_SAME, atol=0)
    if differs.any() and delay >= control:
        raise StudyError(
            f"is a median that no hazard ratio gives: half of the patients have had an event by month "
            f"{control:g}, before any effect sets in at month {delay:g}. Shorten the delay, or give the "
            "hazard_ratio after it."
        )
    if (medians[differs] <= delay).any():
        raise StudyError(
            f"is a median of {medians.min():g} months, which no hazard ratio gives, since the arms do not "
            f"differ until month {delay:g}. Shorten the delay, or give the hazard_ratio after it."
        )
    at_delay = (delay / control) ** endpoint.shape
    at_median = (medians[differs] / control) ** endpoint.shape
    hazard_ratios = np.ones(medians.shape)
    hazard_ratios[differs] = (1 - at_delay) / (at_median - at_delay)
    return scale.effect_of_hazard_ratio(endpoint, hazard_ratios)


def median_of_effect(endpoint: Endpoint, effect: float, control: float, delay: float) -> float:
    """The median under treatment at this effect size."""
    if delay >= control:
        return control
    at_delay = (delay / control) ** endpoint.shape
    at_median = at_delay + (1 - at_delay) / scale.hazard_ratio_of(endpoint, effect)
    return float(control * at_median ** (1 / endpoint.shape))
