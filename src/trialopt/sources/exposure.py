"""The counts of simulated patients, which grow from look to look with their exposure."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array
from ..inference.negative_binomial import Counts, fit
from ..inference.statistic import Sample
from .patient_numbers import uniforms

_BLOCK = 40_000  # patients that are fitted at a time, to stay within the processor's cache
_LARGE_MEAN = 60  # from which a Poisson quantile is taken from its Cornish-Fisher expansion


def grown(
    earlier: Counts | None, rates: Array, years: Array, rng: np.random.Generator, trials: Array
) -> Counts:
    """With the events of the further exposure, in these trials. `rates` has all trials."""
    events, so_far = (
        (np.zeros(rates.shape), np.zeros(rates.shape)) if earlier is None else _widened(earlier, rates)
    )
    years = np.maximum(years, so_far[trials])
    chances = uniforms(rng, rates.shape[1], 1, len(rates))[0].T[trials]
    events[trials] += poisson_quantiles(chances, rates[trials] * (years - so_far[trials]))
    so_far[trials] = years
    return Counts(events, so_far)


def _widened(counts: Counts, like: Array) -> Counts:
    """A copy with room for the patients that a rule has added."""
    room = (0, 0), (0, like.shape[1] - counts.events.shape[1])
    return Counts(np.pad(counts.events, room), np.pad(counts.years, room))


def pooled(cells: list[Counts]) -> Counts:
    return cells[0] if len(cells) == 1 else Counts(*map(np.hstack, zip(*cells, strict=True)))


def fit_in(arms: list[Counts], trials: Array) -> tuple[Sample, Sample]:
    """Of the control and a treatment in these trials. The others have no information."""
    fitted = np.zeros((2, 2, len(arms[0].events)))
    step = max(_BLOCK // max(arms[0].events.shape[1], 1), 1)
    for start in range(0, len(trials), step):
        rows = trials[start : start + step]
        fitted[..., rows] = [sample[:2] for sample in fit([arm.rows(rows) for arm in arms])]
    return Sample(*fitted[0]), Sample(*fitted[1])


def poisson_quantiles(chances: Array, means: Array) -> Array:
    """By inversion, so that a patient's count depends on one random number and on no other patient."""
    counts = np.zeros(means.size)
    chance = np.minimum(chances.ravel(), 1 - 1e-7)
    mean = means.ravel()
    large = np.flatnonzero(mean > _LARGE_MEAN)
    z = ndtri(chance[large])
    counts[large] = np.round(mean[large] + np.sqrt(mean[large]) * z + (z**2 - 1) / 6)
    term = np.exp(-mean)
    at = np.flatnonzero((chance > term) & (mean <= _LARGE_MEAN))
    left = chance[at] - term[at]
    term = term[at]
    mean = mean[at]
    count = 0
    while at.size:
        count += 1
        counts[at] = count
        term = term * mean / count
        beyond = np.flatnonzero(left > term)
        at = at[beyond]
        left = (left - term)[beyond]
        term = term[beyond]
        mean = mean[beyond]
    return counts.reshape(means.shape)
