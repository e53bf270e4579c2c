"""Between an endpoint's own scale and the effect size, on which positive is always good."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..basics.base import Values
from .endpoint import Endpoint

_LARGEST_LOG = 40  # of a ratio of medians; beyond it, times overflow


def sign(endpoint: Endpoint) -> int:
    return 1 if endpoint.better == "higher" else -1


def exactly_normal(endpoint: Endpoint) -> bool:
    """Whether the test statistics are normal exactly, and not only in large samples."""
    return endpoint.variance == "known"


def control_of(endpoint: Endpoint, unit: str) -> float:
    """The mean, rate or median under control, in a group or for an arm."""
    return endpoint.control[unit] if isinstance(endpoint.control, dict) else endpoint.control


def effect_of(endpoint: Endpoint, treatment: Values, control: Values) -> Values:
    """The effect size that a mean, rate or median under treatment stands for.

    >>> round(effect_of(Endpoint(type="survival", control=7.5), 12, 7.5).item(), 3)
    0.47
    """
    treatment = np.asarray(treatment, float)
    if endpoint.type == "normal":
        return sign(endpoint) * (treatment - control) / endpoint.sd
    if endpoint.type == "survival":
        return sign(endpoint) * endpoint.shape * np.log(treatment / control)
    pooled = (treatment + control) / 2
    return sign(endpoint) * (treatment - control) / np.sqrt(pooled * (1 - pooled))


def treatment_of(endpoint: Endpoint, effect: Values, control: Values) -> Values:
    """The inverse of `effect_of`. Effects that no rate can reach give a rate of 0 or 1."""
    shift = sign(endpoint) * np.asarray(effect, float)
    if endpoint.type == "normal":
        return control + shift * endpoint.sd
    if endpoint.type == "survival":
        return control * np.exp(np.clip(shift / endpoint.shape, -_LARGEST_LOG, _LARGEST_LOG))
    half = shift**2 / 4
    root = shift / 4 * np.sqrt(4 * control * (1 - control) + half)
    pooled = (control + half / 2 + root) / (1 + half)
    return np.clip(2 * pooled - control, 0, 1)


def hazard_ratio_of(endpoint: Endpoint, effect: Values) -> Values:
    return np.exp(-sign(endpoint) * np.clip(effect, -_LARGEST_LOG, _LARGEST_LOG))


def effect_of_hazard_ratio(endpoint: Endpoint, hazard_ratio: Values) -> Values:
    return -sign(endpoint) * np.log(hazard_ratio)


def mean_control(endpoint: Endpoint, weights: Mapping[str, float]) -> float:
    """The control's mean or rate in a population, whose groups have these weights."""
    return sum(weight * control_of(endpoint, group) for group, weight in weights.items())


def mean_effect(endpoint: Endpoint, effects: Mapping[str, Values], weights: Mapping[str, float]) -> Values:
    """A population's effect size. Rates are averaged before they are standardized."""
    if endpoint.type != "binary":
        return sum(weight * effects[group] for group, weight in weights.items())
    treatment = sum(
        weight * treatment_of(endpoint, effects[group], control_of(endpoint, group))
        for group, weight in weights.items()
    )
    return effect_of(endpoint, treatment, mean_control(endpoint, weights))
