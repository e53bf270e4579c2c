"""A design's looks in patients, events and months, if no rule changes the plan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..designs.shared.blueprint import Blueprint
from ..model.plan import whole_events
from ..model.triggers import Earliest, Events
from ..protocol.base import Protocol
from ..protocol.description import describe, in_brief
from ..protocol.procedures.sequential import Bound
from ..protocol.rules.futility import Futility
from ..quadrature.moments import expected_looks
from ..sources.base import Analysis

_LATER = 1.005  # times the target; expected events are not computed more closely


def planned_looks(blueprint: Blueprint[Any]) -> dict[str, dict[str, Any]]:
    """With survival, the month and those enrolled by then are as expected under the effects planned for."""
    looks = expected_looks(blueprint.protocol, blueprint.planned_truth)
    by_name = {look.milestone.name: _look(look) for look in looks}
    if blueprint.uses_prior:  # its rule sizes the last stage
        by_name[looks[-1].milestone.name] = dict.fromkeys(by_name[looks[-1].milestone.name])
    return by_name


def _as_planned(blueprint: Blueprint[Any]) -> Protocol:
    protocol = blueprint.protocol
    return replace(protocol, test=protocol.test.expecting(expected_looks(protocol, blueprint.planned_truth)))


def stated_protocol(blueprint: Blueprint[Any]) -> list[str]:
    """The protocol in words, with the bounds of a trial that goes as planned."""
    return describe(_as_planned(blueprint))


def brief_protocol(blueprint: Blueprint[Any]) -> list[str]:
    return in_brief(_as_planned(blueprint))


def _events(analysis: Analysis) -> int:
    """The target, or the events that are expected by then if something else times the look."""
    target = whole_events(analysis.target.item())
    if isinstance(analysis.trigger, Events):
        return target
    expected = round(float(np.sum(analysis.counted_events)))
    is_cut_short = isinstance(analysis.trigger, Earliest) and expected < target / _LATER
    return expected if expected > _LATER * target or is_cut_short else target


def _outcomes(analysis: Analysis) -> float:
    """The patients whose outcome the look waits for; with counts, all who have any exposure."""
    return float((analysis.enrolled if analysis.plan.family.by_exposure else analysis.planned).sum())


def _look(analysis: Analysis) -> dict[str, Any]:
    plan = analysis.plan
    by_events = plan.by_events and not analysis.milestone.early
    look = {
        "fraction": analysis.milestone.fraction,
        "outcomes": None if by_events else _outcomes(analysis),
        "enrolled": float(analysis.enrolled.sum()),
        "events": _events(analysis) if by_events else None,
        "month": float(np.sum(analysis.months)) if plan.timed else None,
    }
    places = float(analysis.final_sizes.sum())
    if analysis.milestone.final and analysis.enrolled.sum() < places - 1:
        look["places"] = places
    if by_events and analysis.setup.cohorts and analysis.before is not None:
        return look | {"first_cohort_events": whole_events(analysis.before.target.item())}
    return look


def futility_bounds(blueprint: Blueprint[Any]) -> dict[str, dict[str, Any]]:
    """By hypothesis and look, as `boundaries` has the efficacy bounds. Empty without any futility bound."""
    protocol, bounds = blueprint.protocol, dict[str, dict[str, Any]]()
    setup, none = protocol.setup, Bound("", 1.0, math.inf).entry(protocol.setup)
    for milestone, rules in protocol.looks:
        for rule in (rule for rule in rules if isinstance(rule, Futility)):
            for name in rule.final_bounds:
                if math.isfinite(z := rule.bound(name, milestone)):
                    by_look = bounds.setdefault(name, {look.milestone.name: none for look in protocol.looks})
                    amount = setup.schedule.planned_at(name, milestone)
                    by_look[milestone.name] = Bound(name, milestone.fraction, z, amount).entry(setup)
    return bounds
