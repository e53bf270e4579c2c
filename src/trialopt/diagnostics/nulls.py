"""Worlds in which at least one null hypothesis is true."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array, unchecked
from ..designs.shared.blueprint import Blueprint
from ..endpoints.family import Family
from ..model.belief import Belief, no_effect
from ..model.endpoint import family_of
from ..model.hazards import lacks_hazard
from ..model.hypotheses import Hypotheses
from ..model.hypothesis import Hypothesis
from ..model.payoff import Payoff
from ..model.trial import Trial, endpoints_of
from ..model.utility import Utility
from ..model.valuation import Case

# Effects are tried at these means of a z statistic, with either sign: more of them where each is cheap.
FINE_DRIFTS = (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 20, 50, 200)
COARSE_DRIFTS = (1, 2, 4, 8)
_ARM_DRIFTS, _ARM_SUBSETS = (1, 3, 8, -8), 30
_NAMED_DRIFTS, _CANCELLING_DRIFTS = (2, 6), (3, -3)
_SHRINKING, _SHRINKINGS = 0.8, 8  # of an effect that is out of reach


class Null(NamedTuple):
    blueprint: Blueprint[Any]
    case: Case


def nuisances(trial: Trial, hypotheses: Hypotheses, fine: bool) -> list[Trial]:
    """The trial itself, and with each other outcome under control that an endpoint's family names."""
    trials = [trial]
    for name, endpoint in endpoints_of(trial).items():
        controls = [endpoint.control]
        for control in family_of(endpoint).other_controls(fine):
            controls += [] if control in controls else [control]
        changed = [unchecked(endpoint, control=control) for control in controls[1:]]
        if trial.endpoints is None:
            trials += [unchecked(trial, endpoint=other) for other in changed]
        else:
            trials += [unchecked(trial, endpoints=trial.endpoints | {name: other}) for other in changed]
    return [each for each in trials if not lacks_hazard(each, hypotheses, no_effect(hypotheses)).any()]


def configurations(
    blueprint: Blueprint[Any], trials: Sequence[Trial], drifts: Sequence[float]
) -> Iterator[Null]:
    hypotheses, drift = blueprint.hypotheses, blueprint.drift()
    unit = 1 / float(drift.max())
    for trial in trials:
        there = blueprint.replaced(trial=trial)
        points = [np.zeros(len(hypotheses.units))]
        nothing = Belief(hypotheses, there.plan.families, points[0][None])
        if hypotheses.named:
            # Other outcomes under control matter for a test by itself, which the global null shows best.
            points += _named_nulls(there, drift, _NAMED_DRIFTS if trial is trials[0] else _NAMED_DRIFTS[-1:])
        elif hypotheses.has_arms:
            points += _arm_nulls(blueprint, unit)
        else:
            sizes = [sign * x * unit for x in drifts for sign in (1, -1)]
            points += _group_nulls(hypotheses, there.plan.family, sizes, unit)
        case = Case("null", 1.0, nothing, Payoff(Utility(), hypotheses))
        for point in dict.fromkeys(map(tuple, points)):
            if _possible(trial, belief := nothing.at(np.array(point))):
                yield Null(there, replace(case, belief=belief))


def _named_nulls(blueprint: Blueprint[Any], drift: Array, drifts: Sequence[float]) -> Iterator[Array]:
    """One hypothesis, endpoint, arm or group has no effect while the rest work; and the reverse."""
    hypotheses, units = blueprint.hypotheses, blueprint.hypotheses.by_unit
    tested = [hypotheses[name] for name in blueprint.protocol.setup.names]
    parts = [np.isin(hypotheses.units, hypothesis.units) for hypothesis in tested]
    for trait in ([u.endpoint for u in units], [u.arm for u in units], [u.population[0] for u in units]):
        parts += [np.array(trait) == value for value in dict.fromkeys(trait)]
    # The effect size that gives a z the mean 1, on each unit's endpoint.
    size = np.array(
        [1 / max(drift[[other.endpoint == u.endpoint for other in units]].max(), 1e-9) for u in units]
    )
    for working in (mask for part in parts for mask in (part, ~part)):
        if any(not working[np.isin(hypotheses.units, each.units)].any() for each in tested):
            yield from (_within_reach(blueprint, x * size * working) for x in drifts)
    for hypothesis in (each for each in tested if len(each.units) > 1):
        yield from _cancelling_within(blueprint, hypothesis, size)


def _within_reach(blueprint: Blueprint[Any], point: Array) -> Array:
    """The point; or if no patients can have such effects, the largest part of it that they can."""
    nothing = Belief(blueprint.hypotheses, blueprint.plan.families, point[None])
    smaller = (point * _SHRINKING**step for step in range(_SHRINKINGS))
    return next((each for each in smaller if _possible(blueprint.plan.trial, nothing.at(each))), point)


def _cancelling_within(blueprint: Blueprint[Any], hypothesis: Hypothesis, size: Array) -> Iterator[Array]:
    """Its first group benefits or is harmed, and its others make up for that. Nothing else has an effect."""
    hypotheses, family = blueprint.hypotheses, blueprint.plan.on(hypothesis.endpoint).family
    inside = np.isin(hypotheses.cells.groups, hypothesis.population)
    rest = inside & (np.array(hypotheses.cells.groups) != hypothesis.population[0])
    at = [hypotheses.units.index(unit) for unit in hypothesis.units]
    for x in _CANCELLING_DRIFTS:
        point = np.zeros(len(size))
        point[at] = _cancelling(hypotheses, family, x * size[at[0]], inside, rest)[inside]
        yield point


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
    controls = np.array([family.control_of(group) for group in hypotheses.cells.groups])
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


def _possible(trial: Trial, belief: Belief) -> bool:
    hypotheses = belief.hypotheses
    for unit, effect in zip(hypotheses.by_unit, belief.points[0].tolist(), strict=True):
        family = belief.family_of(unit.name)
        control = family.control_of(unit.population[0])
        if not (abs(effect) <= family.largest_null_effect and family.is_reachable(effect, control)):
            return False
    return not lacks_hazard(trial, hypotheses, belief.truth(belief.points)).any()
