"""Worlds in which at least one null hypothesis is true."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import unchecked
from ..designs.shared.blueprint import Blueprint
from ..endpoints.family import Family
from ..model.belief import Belief
from ..model.endpoint import Endpoint, family_of
from ..model.hypotheses import Hypotheses
from ..model.payoff import Payoff
from ..model.utility import Utility
from ..model.valuation import Case

# Effects are tried at these means of a z statistic, with either sign: more of them where each is cheap.
FINE_DRIFTS = (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 20, 50, 200)
COARSE_DRIFTS = (1, 2, 4, 8)
_ARM_DRIFTS, _ARM_SUBSETS = (1, 3, 8, -8), 30


class Null(NamedTuple):
    blueprint: Blueprint[Any]
    case: Case


def nuisances(endpoint: Endpoint, fine: bool) -> list[Endpoint]:
    """The endpoint with the study's own outcome under control, and with the others that its family names."""
    controls = [endpoint.control, *family_of(endpoint).other_controls(fine)]
    return [
        unchecked(endpoint, control=control)
        for at, control in enumerate(controls)
        if control not in controls[:at]
    ]


def configurations(
    blueprint: Blueprint[Any], endpoints: Sequence[Endpoint], drifts: Sequence[float]
) -> Iterator[Null]:
    hypotheses, unit = blueprint.hypotheses, 1 / float(blueprint.drift().max())
    for endpoint in endpoints:
        there = blueprint.replaced(trial=unchecked(blueprint.plan.trial, endpoint=endpoint))
        family = there.plan.family
        points = [np.zeros(len(hypotheses.units))]
        if hypotheses.has_arms:
            points += _arm_nulls(blueprint, unit)
        else:
            points += _group_nulls(
                hypotheses, family, [sign * x * unit for x in drifts for sign in (1, -1)], unit
            )
        case = Case("null", 1.0, Belief(hypotheses, family, points[0][None]), Payoff(Utility(), hypotheses))
        for point in dict.fromkeys(map(tuple, points)):
            if all(_possible(family, *pair) for pair in zip(point, hypotheses.units, strict=True)):
                yield Null(there, replace(case, belief=case.belief.at(np.array(point))))


def _group_nulls(hypotheses: Hypotheses, family: Family, sizes: list[float], unit: float) -> Iterator[Any]:
    """For each population: no effect in it, and any outside; or effects inside it that cancel."""
    for name in hypotheses.names:
        members = hypotheses[name].units
        inside = np.isin(hypotheses.units, members)
        if not inside.all():
            yield from (np.where(inside, 0.0, size) for size in sizes)
            yield np.where(inside, -unit, 4 * unit)
        parts = [hypotheses[narrower].units for narrower in hypotheses.inside(name)] or [members[:1]]
        for part in parts if len(members) > 1 else ():
            rest = inside & ~np.isin(hypotheses.units, part)
            yield from (_cancelling(hypotheses, family, size, inside, rest) for size in sizes)
            yield _cancelling(hypotheses, family, 2 * unit, inside, rest) - unit * rest


def _cancelling(hypotheses: Hypotheses, family: Family, size: float, inside: Any, rest: Any) -> Any:
    """This effect everywhere, but in the `rest` the one that leaves the population `inside` without any."""
    shares = np.array(hypotheses.cells.shares)
    weights = shares * (inside & ~rest) / shares[rest].sum()
    controls = np.array([family.control_of(group) for group in hypotheses.units])
    untreated = family.to_additive(np.zeros(len(controls)), controls)
    gains = family.to_additive(np.full(len(controls), size), controls) - untreated
    return np.where(rest, family.from_additive(untreated - weights @ gains, controls), size)


def _arm_nulls(blueprint: Blueprint[Any], unit: float) -> list[Any]:
    """Some arms have no effect, and the others work well, barely, or do harm."""
    arms = blueprint.hypotheses.units
    # Arms that the design treats alike are interchangeable, so only one subset of each make-up is needed.
    traits = [blueprint.traits(arm) for arm in arms]
    subsets = {
        tuple(sorted(traits[index] for index in others)): others
        for count in range(1, len(arms))
        for others in itertools.combinations(range(len(arms)), count)
    }
    chosen = list(subsets.values())[:: math.ceil(len(subsets) / _ARM_SUBSETS) or 1]
    return [x * unit * np.isin(np.arange(len(arms)), others) + 0.0 for others in chosen for x in _ARM_DRIFTS]


def _possible(family: Family, effect: float, unit: str) -> bool:
    return abs(effect) <= family.largest_null_effect and bool(
        family.is_reachable(effect, family.control_of(unit))
    )
