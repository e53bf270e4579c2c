"""A two-stage trial whose second stage is sized by a table over the first stage's z's."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.base import GROUPS, Array, Values
from ..basics.legendre import legendre
from ..inference.combination import CombinationTest
from ..inference.size_table import SizeTable
from ..inference.tails import density
from ..model.hypothesis import Effects
from ..model.payoff import Outcomes, Terms
from ..model.plan import Plan
from ..protocol.claims import claim_probabilities
from ..sources.base import CORRELATIONS
from .gauss import reach
from .last_stage import Precision, second_stage

CELLS_AT_ONCE = 4000  # keeps the arrays in the processor's cache


@dataclass(frozen=True)
class TwoStages:
    """A trial whose stages have any sizes, counted in control patients of (subgroup, complement)."""

    plan: Plan
    test: CombinationTest
    first: tuple[float, float]

    def se(self, size: Values) -> Values:
        trial = self.plan.trial
        return np.sqrt((1 + 1 / self.plan.allocation) / ((1 - trial.dropout) * np.maximum(size, 1e-20)))

    def precision(self, effects: Effects, subgroup: Values, complement: Values = None) -> Precision:
        """The effects matter only for a binary endpoint, whose variances follow the rates."""
        if complement is None:
            return Precision(self.se(subgroup))
        family, share = self.plan.family, self.plan.hypotheses.cells.shares[0]
        parts = [share * self.se(subgroup), (1 - share) * self.se(complement)]
        se = np.hypot(*parts)
        if family.variance_follows_mean:
            more = self.plan.allocation
            controls = [family.control_of(group) for group in GROUPS]
            treated = [family.treatment_of(effects[g], c) for g, c in zip(GROUPS, controls, strict=True)]
            rates = [
                (control + more * rate) / (1 + more) for control, rate in zip(controls, treated, strict=True)
            ]
            parts = [part * family.sd_at(rate) for part, rate in zip(parts, rates, strict=True)]
        return Precision(self.se(subgroup), se, np.clip(parts[0] / np.hypot(*parts), *CORRELATIONS))

    def drifts(self, effects: Effects, sizes: Any) -> list[Values]:
        return [effects[group] / self.se(size) for group, size in zip(GROUPS, sizes, strict=True)]

    def resources(self, subgroup: Values, complement: Values) -> Outcomes:
        """Of the whole trial, if its second stage has these sizes."""
        plan = self.plan
        shares = self.plan.hypotheses.cells.shares
        arms = 1 + self.plan.allocation
        stages = (self.first, (subgroup, complement))
        screened = arms * sum(np.maximum(sizes[0] / shares[0], sizes[1] / shares[1]) for sizes in stages)
        used = {"expected_n": arms * (sum(self.first) + subgroup + complement), "expected_screened": screened}
        if plan.timed:
            pauses = plan.follow_up * (1 + (subgroup > 0))
            used["expected_months"] = plan.pace(0).month_of(screened) + pauses
        return used

    def second(self, effects: Effects, z: Any, sizes: Any, both: bool) -> Any:
        second = self.precision(effects, sizes[0], sizes[1] if both else None)
        return second_stage(self.test, z[0], z[1], self.precision(effects, *self.first), second)


def follow(stages: TwoStages, rule: SizeTable, effects: Effects, level: int, terms: Terms) -> Outcomes:
    """The operating characteristics of a stored rule, integrating over each of its cells."""
    rows = [
        _follow(stages, rule, {group: effects[group][row] for group in GROUPS}, level, terms)
        for row in range(len(effects["subgroup"]))
    ]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _follow(stages: TwoStages, rule: SizeTable, effects: Effects, level: int, terms: Terms) -> Outcomes:
    nodes, weights = legendre(level + 1 + (rule.step > 0.2))
    axes = []
    masses = []
    far = reach(level)
    for mean in stages.drifts(effects, stages.first):
        cells = np.arange(math.floor((mean - far) / rule.step), math.ceil((mean + far) / rule.step))
        axes.append(((cells[:, None] + nodes) * rule.step).ravel())
        masses.append(np.tile(weights, len(cells)) * density(axes[-1] - mean))
    mass = np.outer(*masses)
    at_s, at_c = np.nonzero(mass > mass.max() * math.exp(-(far**2 + 1) / 2))
    z = np.array([axes[0][at_s], axes[1][at_c]])
    mass = mass[at_s, at_c] / mass[at_s, at_c].sum()
    return {key: mass @ value for key, value in after_first_stage(stages, rule, effects, z, terms).items()}


def after_first_stage(
    stages: TwoStages, rule: SizeTable, effects: Effects, z: Array, terms: Terms
) -> Outcomes:
    """The expected outcomes given each column of z's. The effects are one for all, or one for each."""
    sizes, hypotheses = rule.at(*z), stages.plan.hypotheses
    actions = {"select.subgroup_only": (sizes[0] > 0) & (sizes[1] == 0), "select.both": sizes[1] > 0}
    keys = [
        *claim_probabilities(0, 0, 0),
        *(() if terms.floor is None else ("_surplus.full", "_surplus.subgroup")),
    ]
    claims: Outcomes = {key: np.zeros(z.shape[1]) for key in keys}
    for both, taken in enumerate(actions.values()):
        cells = np.flatnonzero(taken)
        for part in (cells[start : start + CELLS_AT_ONCE] for start in range(0, len(cells), CELLS_AT_ONCE)):
            of_part = {
                group: effects[group][part] if np.size(effects[group]) > 1 else effects[group]
                for group in GROUPS
            }
            option = stages.second(of_part, z[:, part], sizes[:, part], bool(both))
            for key, value in option(*stages.drifts(of_part, sizes[:, part]), terms.floor).items():
                claims[key][part] = value
    used = stages.resources(*sizes)
    earned = terms.earned(claims, used.get("expected_months"), hypotheses)
    return claims | earned | used | actions | {"stop_futility": sizes[0] == 0}
