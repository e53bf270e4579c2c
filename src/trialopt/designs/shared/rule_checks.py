"""Whether a protocol's own rules fit its study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...basics.base import FULL
from ...basics.errors import StudyError, located, suggest
from ...basics.values import highest, lowest
from ...model.plan import Plan
from ...model.rules import check_bounds, conditions, is_stored_function
from ...protocol.measures import check_measure
from .blueprint import Limit

_NARROWEST = 0.001  # of the widest zone that the ranges of a condition allow. An empty one is no valid rule.


def check_rules(plan: Plan, rules: Sequence[Any], looks: int, early: bool) -> None:
    for number, rule in enumerate(rules, 1):
        with located(f"rules.{number}"):
            if is_stored_function(rule):
                raise StudyError(
                    "was a Python function, which a file cannot hold. Pass it again from Python."
                )
            if not looks:
                raise StudyError("needs an interim look. Add looks.")
            if not callable(rule):
                _check_rule(plan, rule, looks, early)


def _check_rule(plan: Plan, rule: Mapping[str, Any], looks: int, early: bool) -> None:
    hypotheses = plan.hypotheses
    check_bounds(rule)
    if rule.get("look", 1) > looks:
        raise StudyError(f"does not exist: the design has {looks} interim look(s), counted from 1.", "look")
    for look in [rule["look"]] if "look" in rule else range(1, looks + 1):
        check_conditions(plan, rule, early and look == 1)
    for name in rule.get("drop", ()):
        if name not in hypotheses.names:
            group = (
                "is a group, and only a hypothesis can be dropped"
                if name in hypotheses.units
                else "is not a hypothesis"
            )
            raise StudyError(f"'{name}' {group}. {suggest(name, hypotheses.names)}", "drop")
    if "events" in rule and not plan.by_events:
        raise StudyError("applies only to a survival endpoint. Use n_per_arm.", "events")


def check_conditions(plan: Plan, rule: Mapping[str, Any], early_look: bool = False) -> None:
    comparisons = plan.hypotheses.comparisons
    for name, measure, bounds in conditions(rule):
        if name not in comparisons:
            kind = "hypothesis" if plan.hypotheses.named else "population"
            raise StudyError(
                f"is not a {kind}, group or arm of this study. {suggest(name, comparisons)}", f"when.{name}"
            )
        key = f"when.{name}.{measure}"
        check_measure(plan.about(name), measure, early_look, key)
        beyond_one = max(abs(lowest(bound)) for bound in bounds.values()) > 1
        if measure == "difference" and plan.about(name).family.binomial and beyond_one:
            raise StudyError("is a difference of rates. Write 12 points as 0.12.", key)


def check_reachable(plan: Plan, rules: Sequence[Any]) -> None:
    """No rule may wait for more events than any size of the trial has patients."""
    written = [rule for rule in rules if not callable(rule)]
    largest = max([plan.size("control"), *(highest(rule.get("n_per_arm", 0)) for rule in written)])
    for number, rule in enumerate(rules, 1):
        if not callable(rule) and "events" in rule:
            patients = (
                plan.sizes(plan.hypotheses.names).sum()
                * highest(rule.get("n_per_arm", largest))
                / plan.size("control")
            )
            if lowest(rule["events"]) > patients:
                remedy = "Lower it, or give the rule a larger n_per_arm."
                raise StudyError(
                    f"is above the {patients:.0f} patients who can have an event. {remedy}",
                    f"rules.{number}.events",
                )


def check_targets(plan: Plan, rules: Sequence[Any], any_may_drop: bool) -> None:
    """A population that is left as the widest needs its own event target."""
    hypotheses, targets = plan.hypotheses, plan.events if isinstance(plan.events, dict) else {FULL: None}
    needed = set(hypotheses.names if any_may_drop else ())
    reachable = {frozenset(hypotheses.names)}
    for rule in [rule for rule in rules if not callable(rule)] * 2:  # a rule may act again at a later look
        for live in list(reachable):
            left = [name for name in hypotheses.widest_first(hypotheses.names) if name in live]
            after = [name for name in left if name not in rule.get("drop", ())]
            reachable.add(frozenset(after))
            if after and after[0] != left[0] and "events" not in rule:
                needed.add(after[0])
    for name in hypotheses.names:
        if name in needed and name not in targets:
            raise StudyError(
                f"has no target for '{name}', which goes on if the wider populations are dropped. Write "
                "events = "
                f"{{ full = ..., {name} = ... }}, or give events in the rule that drops them.",
                "events",
            )


def limits_of(rules: Sequence[Any]) -> list[Limit]:
    """The two bounds of one condition stay in their order, and a little apart."""
    limits = []
    for at, rule in enumerate(rules):
        for name, measure, bounds in conditions(rule):
            if len(bounds) == 2:
                path = "rules", at, "when", name, measure
                widest = highest(bounds["below"]) - lowest(bounds["at_least"])
                limits.append(Limit((*path, "at_least"), (*path, "below"), gap=_NARROWEST * widest))
    return limits
