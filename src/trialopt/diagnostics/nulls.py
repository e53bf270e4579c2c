"""Worlds in which at least one null hypothesis is true."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..basics.objects import unchecked
from ..designs.shared.blueprint import Blueprint
from ..endpoints.family import Family
from ..model.belief import Belief
from ..model.circumstances import check_circumstances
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
    return [each for each in trials if _fits(each, hypotheses)]


def _fits(trial: Trial, hypotheses: Hypotheses) -> bool:
    try:
        check_circumstances(trial, hypotheses)
    except StudyError:
        return False
    return True


def configurations(
    blueprint: Blueprint[Any], trials: Sequence[Trial], drifts: Sequence[float]
) -> Iterator[Null]:
    """The design stays as it is planned, and meets each of these trials. Effects count from the margins."""
    hypotheses, drift = blueprint.hypotheses, blueprint.drift()
    unit = 1 / float(drift.max())
    for trial in trials:
        true = None if trial is blueprint.plan.trial else trial
        nothing = Belief(
            hypotheses, blueprint.plan.families, np.zeros((1, len(hypotheses.units))), trial=true
        )
        points = [nothing.nulls]
        if hypotheses.named:
            # Other outcomes under control matter for a test by itself, which the global null shows best.
            some_drifts = _NAMED_DRIFTS if trial is trials[0] else _NAMED_DRIFTS[-1:]
            for base in _on_margins(blueprint, nothing):
                points += [base.points[0], *_named_nulls(blueprint, base, drift, some_drifts)]
        elif hypotheses.has_arms:
            points += [nothing.nulls + point for point in _arm_nulls(blueprint, unit)]
        else:
            sizes = [sign * x * unit for x in drifts for sign in (1, -1)]
            points += _group_nulls(nothing, sizes, unit)
        case = Case("null", 1.0, nothing, Payoff(Utility(), hypotheses))
        for point in dict.fromkeys(map(tuple, points)):
            if _possible(trial, belief := nothing.at(np.array(point))):
                yield Null(blueprint, replace(case, belief=belief))


def _on_margins(blueprint: Blueprint[Any], nothing: Belief) -> list[Belief]:
    """Every effect on its lowest margin; and each endpoint in turn on any higher one that is tested."""
    hypotheses, points = nothing.hypotheses, [nothing.nulls.tolist()]
    for name in blueprint.protocol.setup.names if hypotheses.has_margins else ():
        family, endpoint = nothing.family_of(name), hypotheses[name].endpoint
        points.append(
            [
                float(family.null_effect(family.control_of(unit.population[0])))
                if unit.endpoint == endpoint
                else lowest
                for unit, lowest in zip(hypotheses.by_unit, nothing.nulls, strict=True)
            ]
        )
    return [nothing.at(np.array(point)) for point in dict.fromkeys(map(tuple, points))]


def _named_nulls(
    blueprint: Blueprint[Any], base: Belief, drift: Array, drifts: Sequence[float]
) -> Iterator[Array]:
    """One hypothesis, endpoint, arm or group is as in `base` while the rest work; and the reverse."""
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
            yield from (_within_reach(blueprint, base, x * size * working) for x in drifts)
    for hypothesis in (each for each in tested if len(each.units) > 1):
        yield from _cancelling_within(base, hypothesis, size)


def _within_reach(blueprint: Blueprint[Any], base: Belief, added: Array) -> Array:
    """With these effects added; or if no patients can have that, the largest part of them that they can."""
    points = [base.points[0] + added * _SHRINKING**step for step in range(_SHRINKINGS)]
    trial = base.trial or blueprint.plan.trial
    return next((point for point in points if _possible(trial, base.at(point))), points[0])


def _cancelling_within(base: Belief, hypothesis: Hypothesis, size: Array) -> Iterator[Array]:
    """Its first group benefits or is harmed, and its others make up for that. All else is as in `base`."""
    hypotheses = base.hypotheses
    inside = np.isin(hypotheses.cells.groups, hypothesis.population)
    rest = inside & (np.array(hypotheses.cells.groups) != hypothesis.population[0])
    at = [hypotheses.units.index(unit) for unit in hypothesis.units]
    for x in _CANCELLING_DRIFTS:
        point = base.points[0].copy()
        point[at] = _cancelling(hypotheses, base.family_of(hypothesis.name), x * size[at[0]], inside, rest)[
            inside
        ]
        yield point


def _group_nulls(nothing: Belief, sizes: list[float], unit: float) -> Iterator[Any]:
    """For each population: the null in it, and any effect outside; or effects inside it that cancel."""
    hypotheses, nulls = nothing.hypotheses, nothing.nulls
    for name in hypotheses.names:
        members, family = hypotheses[name].units, nothing.family_of(name)
        inside = np.isin(hypotheses.units, members)
        if not inside.all():
            yield from (nulls + np.where(inside, 0.0, size) for size in sizes)
            yield nulls + np.where(inside, -unit, 4 * unit)
        parts = [hypotheses[narrower].units for narrower in hypotheses.inside(name)] or [members[:1]]
        for part in parts if len(members) > 1 else ():
            rest = inside & ~np.isin(hypotheses.units, part)
            yield from (_cancelling(hypotheses, family, size, inside, rest) for size in sizes)
            yield _cancelling(hypotheses, family, 2 * unit, inside, rest) - unit * rest


def _cancelling(hypotheses: Hypotheses, family: Family, size: float, inside: Any, rest: Any) -> Any:
    """So far beyond the margin everywhere, but for the `rest`, which leaves the population `inside` on it."""
    shares = np.array(hypotheses.cells.shares)
    weights = shares * (inside & ~rest) / shares[rest].sum()
    controls = np.array([family.control_of(group) for group in hypotheses.cells.groups])
    nulls = family.null_effect(controls) + np.zeros(len(controls))
    on_margin = family.to_additive(nulls, controls)
    gains = family.to_additive(nulls + size, controls) - on_margin
    return np.where(rest, family.from_additive(on_margin - weights @ gains, controls), nulls + size)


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
