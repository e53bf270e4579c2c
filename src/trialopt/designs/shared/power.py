"""A design's `power`: the chances that it asks for, and the size that is solved for them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ...basics import limits
from ...basics.base import Array
from ...basics.errors import StudyError, located, suggest
from ...basics.kinds import ByHypothesis, Tabled
from ...basics.values import Number, Range, highest, lowest
from ...evaluation.sizing import Goal
from ...model.belief import Truth
from ...model.cells import CONTROL
from ...model.hypotheses import Hypotheses
from ...model.hypothesis import Effects
from ...model.plan import Plan
from ...model.setup import Setup
from ...model.valuation import Case, Valuation
from ...protocol.base import FINAL
from ...sources.by_family import expected_looks

ANY = ""  # in place of a name: any rejection
_ANY_SIZE = Range(low=1, high=limits.PATIENTS_PER_ARM)
_CHANCE = Number(0.01, 0.9999, search="probit")
_ENDS = {"low", "high"}
_OVERSHOOT = 1.01  # of an event target


class _Power(ByHypothesis):
    """`low` and `high` may be doses, which only the study can tell; see `as_range`."""

    def parse(self, value: Any) -> Any:
        may_be_names = isinstance(value, Mapping) and (len(value) == 1 or value.keys() == _ENDS)
        return Tabled(self.kind).parse(value) if may_be_names else super().parse(value)


POWER = _Power(_CHANCE)


def as_range(power: Any, hypotheses: Hypotheses) -> Any:
    """The range that a table of `low` and `high` is, unless the study has such names; else None."""
    are_names = {*hypotheses.names, *hypotheses.labels} >= _ENDS
    if are_names and isinstance(power, Range):
        remedy = "Give each its own range, such as { high = { low = 0.8, high = 0.95 } }."
        raise StudyError(f"cannot be one range where doses are called low and high. {remedy}", "power")
    if are_names or not isinstance(power, dict) or power.keys() != _ENDS:
        return None
    with located("power"):
        return _CHANCE.parse(power)


def by_name(power: Any) -> dict[str, Any]:
    return power if isinstance(power, dict) else {ANY: power}


def result_key(name: str, hypotheses: Hypotheses) -> str:
    """The result that says how often a hypothesis is rejected, or a label won. Of equal names, the label."""
    if name == ANY:
        return "power"
    if any(label.name == name for label in hypotheses.stated_labels):
        return f"win.{name}"
    return f"reject.{name}" if name in hypotheses.names else hypotheses.labels[name].key


def planned_cases(valuation: Valuation, planned_for: str | None) -> list[Case]:
    if planned_for is None:
        return [case for case in valuation.cases if case.weight > 0]
    return [replace(valuation.case(planned_for), weight=1.0)]


def goal_of(power: Any, planned_for: str | None, valuation: Valuation) -> Goal:
    chances = {result_key(name, valuation.hypotheses): x for name, x in by_name(power).items()}
    return Goal(chances, planned_cases(valuation, planned_for))


def has_benefit(name: str, tested: Collection[str], hypotheses: Hypotheses, effects: Effects) -> Array:
    """Whether the conclusion of this name would be a true one."""
    if name == ANY:
        return reduce(np.logical_or, (~hypotheses[each].is_true(effects) for each in tested))
    if name in hypotheses.labels:
        return ~hypotheses.labels[name].is_false(effects)
    return ~hypotheses[name].is_true(effects)


def chance_of_benefit(name: str, tested: Collection[str], cases: Collection[Case]) -> float:
    chance = 0.0
    for case in cases:
        points, weights = case.belief.atoms()
        works = has_benefit(name, tested, case.belief.hypotheses, case.belief.effects(points))
        chance += case.weight * float(weights @ works)
    return chance


def check_power(power: Any, planned_for: str | None, tested: Collection[str], valuation: Valuation) -> None:
    hypotheses = valuation.hypotheses
    labels = [name for name, label in hypotheses.labels.items() if all(x.name in tested for x in label.needs)]
    known = list(dict.fromkeys([*tested, *labels]))
    for name, wanted in by_name(power).items():
        key = "power" if name == ANY else f"power.{name}"
        if name not in (ANY, *known):
            raise StudyError(
                f"is no hypothesis or label that this design can win. {suggest(name, known)}", key
            )
        chance = chance_of_benefit(name, tested, planned_cases(valuation, planned_for))
        if planned_for is not None and chance == 0:
            raise no_benefit(planned_for, name, hypotheses)
        if lowest(wanted) >= chance:
            where = "the prior" if planned_for is None else f"the scenario '{planned_for}'"
            remedy = (
                "name the scenario to plan for in planned_for" if planned_for is None else "plan for a point"
            )
            raise StudyError(
                f"is out of reach at any size: {where} gives a benefit a chance of only {chance:.3g}. Lower "
                f"it, or {remedy}.",
                key,
            )


def no_benefit(planned_for: str, name: str, hypotheses: Hypotheses) -> StudyError:
    what = "no benefit" + " beyond the margin" * hypotheses.has_margins + f" for '{name}'" * (name != ANY)
    return StudyError(
        f"is '{planned_for}', which has {what}. Name the scenario that you hope for.", "planned_for"
    )


def outlasts_target(setup: Setup, truth: Truth) -> bool:
    """Whether the final analysis is expected well after its events, for a month or a follow-up."""
    final = setup.schedule.milestones[-1] if setup.schedule.milestones else FINAL
    if not setup.plan.by_events or not (setup.plan.follow_up or final.waits_for):
        return False
    (look,) = expected_looks(setup, [final], truth)
    return bool(look.counted_events > _OVERSHOOT * setup.plan.target(setup.counted))


def event_proportions(plan: Plan, power: Any) -> Any:
    """The events as written. Without any among several endpoints, those of the hypothesis that is named."""
    if plan.events is not None or len(plan.timed_endpoints) < 2:
        return plan.events
    timed = [name for name in by_name(power) if plan.endpoint_of(name) in plan.timed_endpoints]
    return {timed[0]: 1} if timed else None


def any_size(proportions: Any) -> Any:
    """What stands for the size until it is solved. The checks of a design take it like any range."""
    return dict.fromkeys(proportions, _ANY_SIZE) if isinstance(proportions, Mapping) else _ANY_SIZE


def scaled(proportions: Any, size: float) -> Any:
    """A table keeps its proportions, with `size` for the control or else for its first entry."""
    if not isinstance(proportions, Mapping):
        return size
    unit = highest(proportions.get(CONTROL, next(iter(proportions.values()))))
    sizes = {name: size * highest(part) / unit for name, part in proportions.items()}
    return {name: math.ceil(x - 1e-9) for name, x in sizes.items()} if isinstance(size, int) else sizes
