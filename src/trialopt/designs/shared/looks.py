"""The looks of a sequential design, from what users write to what each waits for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ...basics.base import Kind, Path, Scale, keyword, lowest, rekeyed
from ...basics.errors import StudyError, located, suggest
from ...basics.kinds import ByHypothesis
from ...model.plan import Plan
from ...model.triggers import EventsOf, Outcomes, Trigger, latest
from .parameters import EVENTS, LOOK, PATIENTS


class SequentialLook(Kind):
    """A fraction, or a table of what the look waits for: the latest of its entries."""

    units: Mapping[str, Kind] = {"n_per_arm": PATIENTS, "events": ByHypothesis(EVENTS)}

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or not value or not set(map(keyword, value)) <= self.units.keys():
            return LOOK.parse(value)
        parsed = {}
        for unit, count in rekeyed(value).items():
            with located(unit):
                parsed[unit] = self.units[unit].parse(count)
        return parsed

    def schema(self) -> dict[str, Any]:
        units = {unit: kind.schema() for unit, kind in self.units.items()}
        return {
            "anyOf": [
                LOOK.plain.schema(),
                {"type": "object", "properties": units, "additionalProperties": False},
            ]
        }

    def scale(self, path: Path) -> Scale:
        return self.units[str(path[0])].scale(path[1:]) if path else LOOK.scale(())


def as_share(plan: Plan, look: Any, counted: str) -> Any:
    """The look as one that counts what the final analysis does; None if it waits for something else."""
    if not isinstance(look, dict):
        return look
    if isinstance(events := look.get("events"), dict):
        return {"events": events[counted]} if len(look) == 1 and list(events) == [counted] else None
    counts_the_same = list(look) == ["events" if plan.by_events else "n_per_arm"]
    return look if counts_the_same or (len(look) == 1 and not plan.hypotheses.several_endpoints) else None


def event_targets(plan: Plan, look: Mapping[str, Any], counted: str) -> dict[str, Any]:
    """By the hypothesis or the endpoint whose events they are."""
    events = look.get("events", {})
    if isinstance(events, dict):
        return events
    return {counted if plan.by_events else plan.timed_endpoints[0]: events}


def trigger_of(plan: Plan, look: Mapping[str, Any], counted: str) -> Trigger:
    """Of a look that is no share of the final analysis."""
    parts: list[Trigger] = [EventsOf(*target) for target in event_targets(plan, look, counted).items()]
    if "n_per_arm" in look:
        follow_up = plan.on(plan.slowest_outcome or plan.endpoint).follow_up
        parts.append(Outcomes(follow_up, look["n_per_arm"] / plan.size("control")))
    return latest(*parts)


def check_trigger(plan: Plan, look: Mapping[str, Any], countable: Collection[str]) -> None:
    if "n_per_arm" in look:
        if plan.slowest_outcome is None:
            raise StudyError("counts outcomes, and every endpoint has events. Give the events.", "n_per_arm")
        if lowest(look["n_per_arm"]) > plan.size("control"):
            raise StudyError(
                f"is above the {plan.size('control'):g} patients on control. Lower it.", "n_per_arm"
            )
    if "events" in look and not plan.timed_endpoints:
        raise StudyError("applies only to a survival endpoint. Give n_per_arm, or a fraction.", "events")
    events = look.get("events", {})
    if not isinstance(events, dict) and not plan.by_events and len(plan.timed_endpoints) > 1:
        raise StudyError(f"must say whose events it counts: {{ {next(iter(countable))} = ... }}.", "events")
    for name in events if isinstance(events, dict) else ():
        if name not in countable:
            raise StudyError(f"is not a hypothesis with events. {suggest(name, countable)}", f"events.{name}")
