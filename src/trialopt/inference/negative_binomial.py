"""The fit of negative binomial counts in two arms, by maximum likelihood with one dispersion for both.

A count has the mean m = rate × years and the variance m + k·m². Arrays are (trials, patients).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..basics.base import TINY, Array
from .statistic import Sample

_STEPS, _PRECISION = 60, 1e-3  # of Newton's method, whose last step leaves an error of about its square
_LEAST_DISPERSION, _MOST_DISPERSION = 1e-5, 1e4
_SMALL_DISPERSION = 0.1  # below which a step in k is judged by its absolute size
_NO_RATE = 1e-12


class Counts(NamedTuple):
    """One arm. A patient who has not entered has no years."""

    events: Array
    years: Array

    def rows(self, trials: Array) -> Counts:
        return Counts(self.events[trials], self.years[trials])


def fit(arms: Sequence[Counts]) -> list[Sample]:
    """Each arm's log rate as the mean of a sample, with its information as the size.

    An arm without events has no information, since its log rate has no finite estimate.
    """
    rates = np.array([arm.events.sum(axis=1) / np.maximum(arm.years.sum(axis=1), TINY) for arm in arms])
    rates = np.maximum(rates, _NO_RATE)
    dispersion = _by_moments(arms, rates)
    more_than = _more_than(arms)
    trials = np.arange(len(dispersion))
    for _ in range(_STEPS):
        # The rates and the dispersion are orthogonal, so each can take its own step.
        going, k = [arm.rows(trials) for arm in arms], dispersion[trials, None]
        steps = np.array(
            [_rate_step(arm, rate[trials, None], k) for arm, rate in zip(going, rates, strict=True)]
        )
        rates[:, trials] = np.maximum(rates[:, trials] * np.exp(steps), _NO_RATE)
        dispersion[trials] = _next_dispersion(going, rates[:, trials], k, more_than[trials])
        moved = np.maximum(
            np.abs(steps).max(axis=0), np.abs(dispersion[trials] - k[:, 0]) / (k[:, 0] + _SMALL_DISPERSION)
        )
        if not (trials := trials[moved > _PRECISION]).size:
            break
    return [_sample(arm, rate, dispersion) for arm, rate in zip(arms, rates, strict=True)]


def _by_moments(arms: Sequence[Counts], rates: Array) -> Array:
    means = [rate[:, None] * arm.years for arm, rate in zip(arms, rates, strict=True)]
    excess = sum(((arm.events - m) ** 2 - m).sum(axis=1) for arm, m in zip(arms, means, strict=True))
    squares = sum((m**2).sum(axis=1) for m in means)
    return np.clip(excess / np.maximum(squares, TINY), _LEAST_DISPERSION, _MOST_DISPERSION)


def _more_than(arms: Sequence[Counts]) -> Array:
    """For j = 0, 1, ...: how many of a trial's patients have more than j events."""
    events = np.hstack([arm.events for arm in arms]).astype(int)
    width = events.max(initial=0) + 1
    places = events + width * np.arange(len(events))[:, None]
    exactly = np.bincount(places.ravel(), minlength=width * len(events)).reshape(-1, width)
    return events.shape[1] - exactly.cumsum(axis=1)


def _rate_step(arm: Counts, rate: Array, k: Array) -> Array:
    """Of the log rate."""
    m = rate * arm.years
    weight = 1 / (1 + k * m)
    slope = ((arm.events - m) * weight).sum(axis=1)
    curvature = ((1 + k * arm.events) * m * weight**2).sum(axis=1)
    return np.clip(slope / np.maximum(curvature, TINY), -1, 1) * arm.events.any(axis=1)


def _next_dispersion(arms: Sequence[Counts], rates: Array, k: Array, more_than: Array) -> Array:
    """A patient's log likelihood in k is Σ log(1 + kj) over j < y, less (y + 1/k)·log(1 + km)."""
    j = np.arange(more_than.shape[1])
    term = j / (1 + k * j)
    slope = (more_than * term).sum(axis=1)
    curvature = (more_than * term**2).sum(axis=1)
    for arm, rate in zip(arms, rates, strict=True):
        m = rate[:, None] * arm.years
        shrunk = m / (1 + k * m)
        gap = (np.log1p(k * m) - k * shrunk).sum(axis=1) / k[:, 0] ** 2
        slope += gap - (arm.events * shrunk).sum(axis=1)
        curvature += (2 * gap - (shrunk**2).sum(axis=1)) / k[:, 0] - (arm.events * shrunk**2).sum(axis=1)
    # A step is at most fourfold, with room to leave 0.
    lowest = k[:, 0] / 4
    highest = 4 * k[:, 0] + 0.5
    newton = k[:, 0] + slope / np.maximum(curvature, TINY)  # where it is not concave, as far as allowed
    return np.clip(np.clip(newton, lowest, highest), _LEAST_DISPERSION, _MOST_DISPERSION)


def _sample(arm: Counts, rate: Array, dispersion: Array) -> Sample:
    m = rate[:, None] * arm.years
    information = (m / (1 + dispersion[:, None] * m)).sum(axis=1)
    return Sample(information * arm.events.any(axis=1), np.log(rate))
