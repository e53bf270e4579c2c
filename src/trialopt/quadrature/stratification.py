"""A single-stage trial of a full population and a subgroup, as regions of the plane of their two z's."""

from __future__ import annotations

import math

import numpy as np

from ..basics.base import COMPLEMENT, FULL, GROUPS, SUBGROUP, Array, Values
from ..inference.statistic import Statistic
from ..inference.tails import critical, tail
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..protocol.base import Protocol
from ..protocol.procedures.tailoring import TailoringTest
from ..protocol.rules.labels import Conditions
from .moments import expected_looks, used_by
from .plane import integrate_plane


def integrate(protocol: Protocol, truth: Truth, accuracies: tuple[int, ...], terms: Terms) -> list[Outcomes]:
    """The protocol's own test and conditions say what happens in each region; this finds their edges."""
    (analysis,) = expected_looks(protocol, truth)
    test = protocol.test
    (conditions,) = protocol.rules
    assert isinstance(test, TailoringTest) and isinstance(conditions, Conditions)
    plan, floor = protocol.setup.plan, terms.floor
    rho = float(analysis.correlation(SUBGROUP, FULL))
    beta = math.sqrt(1 - rho**2)
    se = {name: analysis.pooled(name).se.item() for name in (FULL, *GROUPS)}
    levels = test.procedure.levels(plan.alpha, rho)

    def rule(full: Array, subgroup: Array) -> Outcomes:
        z = {FULL: full, SUBGROUP: subgroup, COMPLEMENT: (full - rho * subgroup) / beta}
        statistics = {
            name: Statistic(z[name], z[name] * se[name], se[name], unit=plan.family.effect_unit) for name in z
        }
        wide, narrow = test.reject(statistics.__getitem__, plan.alpha, rho)
        outcomes = conditions.labels(plan, wide, narrow, statistics.__getitem__)
        for label in () if floor is None else plan.hypotheses.labels.values():
            surplus = terms.surplus(statistics[label.subject].estimate)
            outcomes[f"_surplus.{label.name}"] = outcomes[label.key] * surplus
        return outcomes

    def subgroup_bounds(full: Array) -> list[Values]:
        own_levels = {levels.subgroup, levels.subgroup_after, levels.together, test.consistency[SUBGROUP]}
        bounds = list(map(critical, own_levels))
        complement = [critical(test.consistency[COMPLEMENT])]
        if levels.feedback < math.inf:
            bounds.append(critical(np.clip(levels.feedback / (tail(full) ** 2 + 1e-200), 1e-300, 0.999)))
        if floor is not None:
            bounds.append(floor / se[SUBGROUP])
        if conditions.influence is not None:
            threshold = conditions.influence.effect(plan, analysis.pooled(COMPLEMENT))
            complement.append(threshold / se[COMPLEMENT] - critical(conditions.influence_probability))
        if conditions.interaction is not None:
            scaled = conditions.interaction * se[COMPLEMENT]
            needed = -critical(conditions.interaction_probability) * math.hypot(se[SUBGROUP], scaled)
            bounds.append((needed + scaled / beta * full) / (se[SUBGROUP] + scaled / beta * rho))
        return bounds + [(full - beta * z) / rho for z in complement]

    full_levels = (levels.full, levels.full_after, levels.together, levels.gate)
    full_bounds = [*map(critical, full_levels), (floor or 0) / se[FULL]]
    means = analysis.pooled(FULL).z, analysis.pooled(SUBGROUP).z
    used = used_by(analysis)
    by_level = integrate_plane(rule, means, rho, full_bounds, subgroup_bounds, accuracies)
    return [
        claims | used | terms.earned(claims, used.get("expected_months"), plan.hypotheses)
        for claims in by_level
    ]
