"""The normal law of a cohort's statistics: exact for a known variance, a large-sample one otherwise."""

from __future__ import annotations

import math

import numpy as np

from ..inference.statistic import Statistic
from ..model.base import Array
from ..model.belief import legendre
from ..model.payoff import Effects
from .cohort import Analysis, Cell, Cohort, Look
from .summaries import progress
from .survival import dropout_hazard, horizon


def law(cohort: Cohort, events: float, effects: Effects) -> Analysis:
    """The final analysis of each group or arm, with the mean of its z for each row of effects.

    Standard errors are averaged over the rows, so that all rows share one set of boundaries.
    """
    names = [name for name, treated in cohort.sizes if treated]
    if cohort.plan.survival:
        return _survival(cohort, names, events, effects)
    endpoint, kept, groups = cohort.plan.endpoint, 1 - cohort.plan.trial.dropout, {}
    for name in names:
        n0, n1 = (max(cohort.sizes[cell] * kept, 1e-20) for cell in cohort.strata(name)[0])
        se, effect, unit = math.sqrt(1 / n0 + 1 / n1), effects[name], 1.0
        if endpoint.type == "binary":
            control, treated = endpoint._control_of(name), endpoint._treatment_of(effect, name)
            pooled = (n0 * control + n1 * treated) / (n0 + n1)
            units = np.sqrt(pooled * (1 - pooled) + 1e-12)
            effect, unit = endpoint._sign * (treated - control) / units, float(units.mean())
        groups[name] = Statistic(effect / se, effect, se, n0 + n1, unit)
    return Analysis(groups, *progress(cohort, Look(())))


def _survival(cohort: Cohort, names: list[str], events: float, effects: Effects) -> Analysis:
    """The mean and variance of the log-rank score, from the expected numbers at risk (Schoenfeld 1981)."""
    endpoint, lost = cohort.plan.endpoint, dropout_hazard(cohort.plan)
    rows = len(effects[names[0]])
    medians = {
        (name, on): np.broadcast_to(endpoint._treatment_of(effects[name] if on else 0.0, name), rows)[:, None]
        for name, on in cohort.sizes
    }
    shares = np.linspace(0, 1, 65)
    entries, longest = cohort.month_of(shares), max(float(median.max()) for median in medians.values())
    nodes, weights = legendre(24)

    def entered(month: Array) -> Array:
        return np.interp(month, entries, shares) if entries[-1] > 0 else np.ones_like(month)

    def at_risk(month: Array) -> dict[Cell, tuple[Array, Array]]:
        """Expected patients at risk, and the hazard times the step, on a grid of follow-up times."""
        bend = np.maximum(month - entries[-1], 0)  # longer follow-up needs an early entry
        time = np.concatenate([bend * nodes**2, bend + (month - bend) * nodes**2], axis=1) + 1e-300
        step = np.concatenate([bend * weights, (month - bend) * weights], axis=1) * 2 * np.tile(nodes, 2)
        present, result = entered(month - time) * np.exp(-lost * time), {}
        for cell, median in medians.items():
            total = math.log(2) * (time / median) ** endpoint.shape
            result[cell] = cohort.sizes[cell] * present * np.exp(-total), endpoint.shape * total / time * step
        return result

    def expected(log_month: Array) -> Array:
        return np.sum([n * hazard for n, hazard in at_risk(np.exp(log_month)).values()], axis=(0, 2))[:, None]

    end = entries[-1] + min(longest * 20 ** (1 / endpoint.shape), horizon(cohort))
    low, high = np.full((rows, 1), math.log(end) - 18), np.full((rows, 1), math.log(end))
    # An unreachable target is analyzed at the last event, about half an event short of them all.
    below, above = np.zeros((rows, 1)), expected(high)
    target = np.minimum(events, np.maximum(above - 0.5, 0))
    for _ in range(11):
        middle = (low + high) / 2
        early = (count := expected(middle)) < target
        low, below = np.where(early, middle, low), np.where(early, count, below)
        high, above = np.where(early, high, middle), np.where(early, above, count)
    month = np.exp(low + (high - low) * (target - below) / np.maximum(above - below, 1e-300))

    cells, groups = at_risk(month), {}
    for name in names:
        (n0, hazard0), (n1, hazard1) = (cells[cell] for cell in cohort.strata(name)[0])
        share = n1 / np.maximum(n0 + n1, 1e-300)
        score = endpoint._sign * (n0 * share * (hazard0 - hazard1)).sum(axis=1)
        variance = (share * (1 - share) * (n0 * hazard0 + n1 * hazard1)).sum(axis=1) + 1e-20
        groups[name] = Statistic(score / np.sqrt(variance), effects[name], float(variance.mean() ** -0.5))
    enrolled = dict.fromkeys((name for name, _ in cohort.sizes), 0.0)
    for (name, _), size in cohort.sizes.items():
        enrolled[name] = enrolled[name] + size * entered(month[:, 0])
    return Analysis(groups, month[:, 0] * (events > 0), enrolled)
