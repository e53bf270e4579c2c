"""Simulation of normal and binary trials through sufficient statistics, without patients."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..inference.statistic import Sample, Statistic, compare, compare_full
from ..model.base import Values
from ..model.endpoint import Endpoint
from ..model.payoff import Effects
from .cohort import Analysis, Cell, Cohort, Look, Streams, whole


def analyze(
    cohort: Cohort, looks: Sequence[Look], effects: Effects, n: int, streams: Streams
) -> list[Analysis]:
    fractions = sorted({look.fraction for look in looks} | {1.0})
    data = draw(cohort, fractions, effects, n, streams)
    return [
        Analysis(
            statistics(cohort, data[fractions.index(look.fraction)], look.tests), *progress(cohort, look)
        )
        for look in looks
    ]


def draw(
    cohort: Cohort, fractions: Sequence[float], effects: Effects, n: int, streams: Streams
) -> list[dict[Cell, Sample]]:
    """Each cell's cumulative data at increasing information fractions."""
    plan, endpoint = cohort.plan, cohort.plan.endpoint
    data: list[dict[Cell, Sample]] = [{} for _ in fractions]
    for (name, treated), size in cohort.sizes.items():
        value = endpoint._treatment_of(effects[name], name) if treated else endpoint._control_of(name)
        sizes = [whole(plan, fraction * size * (1 - plan.trial.dropout)) for fraction in fractions]
        sampler = _responders if endpoint.type == "binary" else _means
        samples = sampler(endpoint, value, sizes, n, streams(cohort.stage, name, treated))
        for look, sample in zip(data, samples, strict=True):
            look[name, treated] = sample
    return data


def statistics(cohort: Cohort, data: dict[Cell, Sample], tests: Sequence[str]) -> dict[str, Statistic]:
    plan, result = cohort.plan, {}
    for name in tests:
        strata = [(data[control], data[treated]) for control, treated in cohort.strata(name)]
        if len(strata) == 1:
            result[name] = compare(plan.endpoint, strata)
        else:
            result[name] = compare_full(plan.endpoint, strata, plan.prevalence, cohort.stratified)
    return result


def progress(cohort: Cohort, look: Look) -> tuple[Values, dict[str, Values]]:
    """The month of a look, and the patients enrolled by then, including those still in follow-up."""
    enrollment, share, months = cohort.plan.trial.enrollment, look.fraction, 0.0
    if enrollment is not None and cohort.window[1] > cohort.window[0]:
        months = cohort.month_of(share) + enrollment.follow_up
        share = enrollment._share_by(months) if share < 1 else 1.0
    enrolled: dict[str, Values] = {}
    for (name, _), size in cohort.sizes.items():
        enrolled[name] = enrolled.get(name, 0.0) + share * size
    return months, enrolled


# Both samplers draw the final data first and bridge back to the looks. The final data are then the
# same whatever the looks, which makes differences between designs far less noisy.


def _means(
    endpoint: Endpoint, mean: Values, sizes: list[Values], n: int, rng: np.random.Generator
) -> list[Sample]:
    counts = [np.maximum(size, 1e-20) for size in sizes]
    noise = [rng.standard_normal(n) * (endpoint.sd / np.sqrt(counts[-1]))]
    for later, count in pairwise(reversed(counts)):
        noise.insert(0, noise[0] + rng.standard_normal(n) * (endpoint.sd * np.sqrt(1 / count - 1 / later)))
    samples = [Sample(size, mean + error) for size, error in zip(sizes, noise, strict=True)]
    if endpoint.variance == "known":
        return samples
    before = Sample(0.0, 0.0)
    for index, sample in enumerate(samples):
        added = sample.n - before.n
        within = 2 * endpoint.sd**2 * rng.standard_gamma(np.maximum(added - 1, 0) / 2, n)
        between = before.n * sample.n / np.maximum(added, 1) * (sample.mean - before.mean) ** 2
        before = samples[index] = sample._replace(squares=before.squares + within + between)
    return samples


def _responders(
    endpoint: Endpoint, rate: Values, sizes: list[Values], n: int, rng: np.random.Generator
) -> list[Sample]:
    counts = [np.asarray(size, np.int64) for size in sizes]
    responders = [rng.binomial(counts[-1], rate.item() if np.ndim(rate) and rate.size == 1 else rate, n)]
    for later, count in pairwise(reversed(counts)):
        responders.insert(0, rng.hypergeometric(responders[0], later - responders[0], count))
    return [Sample(size, hits / np.maximum(size, 1)) for size, hits in zip(sizes, responders, strict=True)]
