"""The Bayes-optimal interim rule by backward induction (Ondra et al. 2019), and a stored rule's value."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inference.claims import claim_probabilities
from ..inference.combination import CombinationTest
from ..inference.normal import density
from ..inference.table import Table
from ..model import limits
from ..model.base import GROUPS, Array, Values
from ..model.belief import legendre
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes, Terms
from ..model.plan import Plan
from ..model.scale import control_of, treatment_of
from .gauss import reach
from .last_stage import Point, Precision, posterior, second_stage
from .moments import added

_MARGIN = 4.0  # the grid reaches this many standard deviations beyond the prior's points
_CELLS_AT_ONCE = 2000  # keeps the arrays in the processor's cache
_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))


@dataclass(frozen=True)
class TwoStages:
    """A trial whose stages have any sizes, counted in control patients of (subgroup, complement)."""

    plan: Plan
    test: CombinationTest
    first: tuple[float, float]

    def se(self, size: Values) -> Values:
        trial = self.plan.trial
        return np.sqrt((1 + 1 / trial.allocation) / ((1 - trial.dropout) * np.maximum(size, 1e-20)))

    def precision(self, effects: Effects, subgroup: Values, complement: Values = None) -> Precision:
        """The effects matter only for a binary endpoint, whose variances follow the rates."""
        if complement is None:
            return Precision(self.se(subgroup))
        endpoint, share = self.plan.endpoint, self.plan.hypotheses.shares[0]
        parts = [share * self.se(subgroup), (1 - share) * self.se(complement)]
        se = np.hypot(*parts)
        if endpoint.type == "binary":
            more = self.plan.trial.allocation
            controls = [control_of(endpoint, group) for group in GROUPS]
            treated = [
                treatment_of(endpoint, effects[g], c).item() for g, c in zip(GROUPS, controls, strict=True)
            ]
            rates = [
                (control + more * rate) / (1 + more) for control, rate in zip(controls, treated, strict=True)
            ]
            parts = [part * math.sqrt(rate * (1 - rate)) for part, rate in zip(parts, rates, strict=True)]
        return Precision(self.se(subgroup), se, np.clip(parts[0] / np.hypot(*parts), 1e-3, 0.9999))

    def drifts(self, effects: Effects, sizes: Any) -> list[Values]:
        return [effects[group] / self.se(size) for group, size in zip(GROUPS, sizes, strict=True)]

    def resources(self, subgroup: Values, complement: Values) -> Outcomes:
        """Of the whole trial, if its second stage has these sizes."""
        plan, shares, arms = self.plan, self.plan.hypotheses.shares, 1 + self.plan.trial.allocation
        stages = (self.first, (subgroup, complement))
        screened = arms * sum(np.maximum(own[0] / shares[0], own[1] / shares[1]) for own in stages)
        used = {"expected_n": arms * (sum(self.first) + subgroup + complement), "expected_screened": screened}
        if plan.timed:
            pauses = plan.follow_up * (1 + (subgroup > 0))
            used["expected_months"] = plan.pace(0).month_of(screened) + pauses
        return used

    def second(self, effects: Effects, z: tuple[Array, Array], sizes: Any, both: bool) -> Any:
        second = self.precision(effects, sizes[0], sizes[1] if both else None)
        return second_stage(self.test, *z, self.precision(effects, *self.first), second)


def best_rule(stages: TwoStages, points: list[Point], sizes: tuple[int, int], step: float) -> Table:
    """In each cell of the first-stage z's, the action with the largest posterior expected utility."""
    drifts = np.array([np.ravel(stages.drifts(point.truth.effects, stages.first)) for point in points])
    start = np.floor((drifts.min(axis=0) - _MARGIN) / step).astype(int)
    shape = np.ceil((drifts.max(axis=0) + _MARGIN) / step).astype(int) - start
    if shape.prod() > limits.INDUCTION_CELLS:
        raise StudyError(
            f"the interim rule would need {shape.prod():,} cells; the limit is {limits.INDUCTION_CELLS:,}. "
            "The first stage tells these scenarios apart with certainty: make it smaller, or check the "
            "effects."
        )
    z_s, z_c = ((start[:, None] + np.indices(shape).reshape(2, -1)) + 0.5) * step
    belief, _ = posterior(points, drifts, z_s, z_c)

    def value(cells: Any, n: Any, both: bool) -> Array:
        total: Values = 0.0
        outcomes, used = None, stages.resources(*n)
        for chance, p in zip(belief, points, strict=True):
            if outcomes is None or stages.plan.endpoint.type == "binary":
                outcomes = stages.second(p.truth.effects, (z_s[cells], z_c[cells]), n, both)
            claims = outcomes(*stages.drifts(p.truth.effects, n), p.payoff.terms.floor)
            total = total + chance[cells] * p.value(claims, used)
        return total

    nothing = claim_probabilities(0.0, 0.0, 0.0)
    best = np.sum(
        [
            chance * point.value(nothing, stages.resources(0, 0))
            for chance, point in zip(belief, points, strict=True)
        ],
        axis=0,
    )
    chosen = np.zeros((2, len(z_s)))
    for both in (False, True):
        found, n = _best_sizes(value, both, sizes, best)
        # A gain within rounding is no reason to enroll more patients.
        better = found > best + 1e-9 * np.abs(found).max()
        best, chosen = np.where(better, found, best), np.where(better, n, chosen)
    return Table(step, tuple(start.tolist()), chosen.astype(int).reshape(2, *shape))


def _best_sizes(value: Any, both: bool, sizes: tuple[int, int], rival: Array) -> tuple[Array, Array]:
    """A coarse grid of sizes in every cell; then a compass search where the option may beat the rival."""
    count = 6 if both else 12
    ladder = np.unique(np.round(np.geomspace(*sizes, count)))
    options = list(itertools.product(ladder, ladder if both else [0.0]))
    best, n = np.full(len(rival), -np.inf), np.zeros((2, len(rival)))
    for option in options:
        found = value(slice(None), option, both)
        n[:, found > best] = np.array(option)[:, None]
        best = np.maximum(best, found)
    cells = np.flatnonzero(best > rival - 0.02 * np.abs(best).max())
    stride = math.log(sizes[1] / sizes[0]) / (count - 1)
    while (stride := stride / 2) > 0.02 and len(cells):
        for move in _MOVES[: 6 if both else 2]:
            trial = np.clip(np.round(n[:, cells] * np.exp(stride * np.array(move))[:, None]), *sizes)
            trial[1] *= both
            found = value(cells, trial, both)
            better = found > best[cells]
            best[cells[better]], n[:, cells[better]] = found[better], trial[:, better]
    return best, n


def follow(stages: TwoStages, rule: Table, effects: Effects, level: int, terms: Terms) -> Outcomes:
    """The operating characteristics of a stored rule, integrating over each of its cells."""
    rows = [
        _follow(stages, rule, {group: effects[group][row] for group in GROUPS}, level, terms)
        for row in range(len(effects["subgroup"]))
    ]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _follow(stages: TwoStages, rule: Table, effects: Effects, level: int, terms: Terms) -> Outcomes:
    nodes, weights = legendre(level + 1 + (rule.step > 0.2))
    axes, masses, far = [], [], reach(level)
    for mean in stages.drifts(effects, stages.first):
        cells = np.arange(math.floor((mean - far) / rule.step), math.ceil((mean + far) / rule.step))
        axes.append(((cells[:, None] + nodes) * rule.step).ravel())
        masses.append(np.tile(weights, len(cells)) * density(axes[-1] - mean))
    mass = np.outer(*masses)
    at_s, at_c = np.nonzero(mass > mass.max() * math.exp(-(far**2 + 1) / 2))
    z, mass = (axes[0][at_s], axes[1][at_c]), mass[at_s, at_c] / mass[at_s, at_c].sum()
    sizes = rule.at(*z)
    actions = {"stop_futility": sizes[0] == 0, "select.subgroup_only": (sizes[0] > 0) & (sizes[1] == 0)}
    actions["select.both"] = sizes[1] > 0
    total: Outcomes = claim_probabilities(0.0, 0.0, 0.0) | {
        key: mass[on].sum() for key, on in actions.items()
    }
    if terms.floor is not None:
        total |= {"_surplus.full": 0.0, "_surplus.subgroup": 0.0}
    hypotheses, used = stages.plan.hypotheses, stages.resources(*sizes)
    total |= terms.earned(total, 0.0, hypotheses)
    for both, key in enumerate(("select.subgroup_only", "select.both")):
        cells = np.flatnonzero(actions[key])
        for part in np.array_split(cells, math.ceil(len(cells) / _CELLS_AT_ONCE)) if len(cells) else ():
            n = sizes[:, part]
            option = stages.second(effects, (z[0][part], z[1][part]), n, bool(both))
            claims = option(*stages.drifts(effects, n), terms.floor)
            claims |= terms.earned(claims, used["expected_months"][part] if terms.timed else 0, hypotheses)
            total = added(total, {name: (mass[part] * value).sum() for name, value in claims.items()})
    return total | {key: mass @ value for key, value in used.items()}
