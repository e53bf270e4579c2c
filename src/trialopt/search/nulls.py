"""Worlds in which at least one null hypothesis is true."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..basics.base import unchecked
from ..evaluation.blueprint import Blueprint
from ..model import scale
from ..model.belief import Belief
from ..model.endpoint import Endpoint
from ..model.hypotheses import Hypotheses
from ..model.payoff import Payoff
from ..model.utility import Utility
from ..model.valuation import Case

# Effects are tried at these means of a z statistic, with either sign: more of them where each is cheap.
FINE_DRIFTS = (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 20, 50, 200)
COARSE_DRIFTS = (1, 2, 4, 8)
_ARM_DRIFTS, _ARM_SUBSETS = (1, 3, 8, -8), 30
_COMMON_RATES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
_ODDS_RATIOS, _FINE_ODDS_RATIOS = (1 / 4, 1 / 2, 2, 4), tuple(2 ** (np.arange(-16, 17) / 8))
_MEDIAN_RATIOS = (0.5, 2)
_LARGEST_LOG_RATIO = 3  # a hazard ratio of 20


class Null(NamedTuple):
    blueprint: Blueprint[Any]
    case: Case


def nuisances(endpoint: Endpoint, fine: bool) -> list[Endpoint]:
    """The study's own control outcome, others around it and, for rates, the common ones."""

    def changed(change: Any) -> Any:
        own = endpoint.control
        return {group: change(own[group]) for group in own} if isinstance(own, dict) else change(own)

    controls = [endpoint.control]
    if endpoint.type == "binary":
        for ratio in _FINE_ODDS_RATIOS if fine else _ODDS_RATIOS:
            controls.append(
                changed(lambda rate, ratio=ratio: float(f"{expit(logit(rate) + math.log(ratio)):.6g}"))
            )
        controls += _COMMON_RATES
    if endpoint.type == "survival":
        controls += [changed(lambda median, ratio=ratio: median * ratio) for ratio in _MEDIAN_RATIOS]
    return [unchecked(endpoint, control=own) for at, own in enumerate(controls) if own not in controls[:at]]


def configurations(
    blueprint: Blueprint[Any], endpoints: Sequence[Endpoint], drifts: Sequence[float]
) -> Iterator[Null]:
    hypotheses, unit = blueprint.hypotheses, 1 / float(blueprint.drift().max())
    for endpoint in endpoints:
        there = blueprint.replaced(trial=unchecked(blueprint.plan.trial, endpoint=endpoint))
        points = [np.zeros(len(hypotheses.units))]
        if hypotheses.arms:
            points += _arm_nulls(blueprint, unit)
        else:
            points += _group_nulls(
                hypotheses, endpoint, [sign * x * unit for x in drifts for sign in (1, -1)], unit
            )
        case = Case("null", 1.0, Belief(hypotheses, endpoint, points[0][None]), Payoff(Utility(), hypotheses))
        for point in dict.fromkeys(map(tuple, points)):
            if all(_possible(endpoint, *pair) for pair in zip(point, hypotheses.units, strict=True)):
                yield Null(there, replace(case, belief=case.belief.at(np.array(point))))


def _group_nulls(
    hypotheses: Hypotheses, endpoint: Endpoint, sizes: list[float], unit: float
) -> Iterator[Any]:
    """For each population: no effect in it, and any outside; or effects inside it that cancel."""
    for name, members in zip(hypotheses.names, hypotheses.members, strict=True):
        inside = np.isin(np.arange(len(hypotheses.units)), members)
        if not inside.all():
            yield from (np.where(inside, 0.0, size) for size in sizes)
            yield np.where(inside, -unit, 4 * unit)
        parts = [hypotheses.comparisons[own] for own in hypotheses.inside(name)] or [members[:1]]
        for part in parts if len(members) > 1 else ():
            rest = inside & ~np.isin(np.arange(len(inside)), part)
            yield from (_cancelling(hypotheses, endpoint, size, inside, rest) for size in sizes)
            yield _cancelling(hypotheses, endpoint, 2 * unit, inside, rest) - unit * rest


def _cancelling(hypotheses: Hypotheses, endpoint: Endpoint, size: float, inside: Any, rest: Any) -> Any:
    """This effect everywhere, but in the `rest` the one that leaves the population `inside` without any."""
    shares = np.array(hypotheses.shares)
    weights = shares * (inside & ~rest) / shares[rest].sum()
    if endpoint.type != "binary":
        return np.where(rest, -size * weights.sum(), size)
    controls = np.array([scale.control_of(endpoint, group) for group in hypotheses.units])
    rates = controls - weights @ (scale.treatment_of(endpoint, size, controls) - controls)
    rates = np.where((rates > 0) & (rates < 1), rates, np.nan)
    return np.where(rest, scale.effect_of(endpoint, rates, controls), size)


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


def _possible(endpoint: Endpoint, effect: float, unit: str) -> bool:
    if endpoint.type == "binary":
        return bool(0 < scale.treatment_of(endpoint, effect, scale.control_of(endpoint, unit)) < 1)
    return endpoint.type == "normal" or abs(effect) <= _LARGEST_LOG_RATIO
