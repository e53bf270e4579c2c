"""The looks of a sequential design, from what users write to what each waits for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ...basics.base import Path, Scale, rekeyed
from ...basics.errors import StudyError, located, shown, suggest
from ...basics.kinds import ByHypothesis, Tabled
from ...basics.values import Kind, Number, has_an_end, highest, lowest
from ...model.cells import CONTROL
from ...model.plan import Plan
from ...model.triggers import Earliest, Events, EventsOf, Month, Outcomes, Trigger, latest
from .parameters import EVENTS, LOOK, PATIENTS

MONTH_KEYS = ("month", "at_latest")
_MONTH = Number(0, 1200, exclusive=True, search="linear", unit="months")


class _EventCounts(ByHypothesis):
    """A lone `low` or `high` is taken for a dose, since it is no range."""

    def parse(self, value: Any) -> Any:
        is_lone = isinstance(value, Mapping) and len(value) == 1
        return Tabled(self.kind).parse(value) if is_lone else super().parse(value)


class Awaited(Kind):
    """A table of what an analysis waits for: the latest of its entries, and no longer than `at_latest`."""

    units: Mapping[str, Kind] = {"n_per_arm": PATIENTS, "events": _EventCounts(EVENTS)} | dict.fromkeys(
        MONTH_KEYS, _MONTH
    )

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or not value:
            raise StudyError(
                f"must be a table such as {{ month = 36 }} or {{ events = 300 }}, not {shown(value)}."
            )
        parsed = {}
        for unit, count in rekeyed(value).items():
            with located(unit):
                if unit not in self.units:
                    raise StudyError(f"is not a known unit. {suggest(unit, self.units)}")
                parsed[unit] = self.units[unit].parse(count)
        if set(MONTH_KEYS) <= parsed.keys() and lowest(parsed["month"]) >= highest(parsed["at_latest"]):
            raise StudyError("must come after month, which is the earliest time. Raise it.", "at_latest")
        return parsed

    def schema(self) -> dict[str, Any]:
        units = {unit: kind.schema() for unit, kind in self.units.items()}
        return {"type": "object", "properties": units, "additionalProperties": False}

    def scale(self, path: Path) -> Scale:
        return self.units[str(path[0])].scale(path[1:])


class SequentialLook(Awaited):
    """A fraction, or such a table."""

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or not value or has_an_end(value):
            return LOOK.parse(value)
        parsed = super().parse(value)
        if list(parsed) == ["at_latest"]:
            raise StudyError(
                "needs something to wait for until then. For a fixed month, use month.", "at_latest"
            )
        return parsed

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [LOOK.plain.schema(), super().schema()]}

    def scale(self, path: Path) -> Scale:
        return super().scale(path) if path else LOOK.scale(())


def as_share(plan: Plan, look: Any, counted: str) -> Any:
    """The look as one that counts what the final analysis does; None if it waits for something else."""
    if not isinstance(look, dict):
        return look
    if plan.by_expectation or len(look) > 1 or "month" in look:
        return None
    if isinstance(events := look.get("events"), dict):
        return {"events": events[counted]} if list(events) == [counted] else None
    counts_the_same = list(look) == ["events" if plan.by_events else "n_per_arm"]
    return look if counts_the_same or not plan.hypotheses.several_endpoints else None


def event_targets(plan: Plan, look: Mapping[str, Any], counted: str) -> dict[str, Any]:
    """By the hypothesis or the endpoint whose events they are, or for the control."""
    events = look.get("events", {})
    if isinstance(events, dict):
        return events
    return {counted if plan.by_events else plan.counted_endpoint: events}


def final_target(final: Mapping[str, Any], otherwise: Any) -> Any:
    """The events among which spending times are counted; None if the final analysis waits for no such."""
    if list(final) == ["at_latest"]:
        return otherwise
    if not isinstance(events := final.get("events"), dict):
        return events
    return {name: count for name, count in events.items() if name != CONTROL} or None


def trigger_of(plan: Plan, look: Mapping[str, Any], counted: str, *also: Trigger) -> Trigger:
    """Of a look that is no share of the final analysis, and may `also` wait for other things."""
    parts = list(also)
    for name, count in event_targets(plan, look, counted).items():
        moves_with_target = name == counted and plan.by_events and plan.has_target
        parts.append(Events(count / plan.target(counted)) if moves_with_target else EventsOf(name, count))
    if "n_per_arm" in look:
        follow_up = plan.on(plan.slowest_outcome or plan.endpoint).follow_up
        parts.append(Outcomes(follow_up, look["n_per_arm"] / plan.size("control")))
    if "month" in look:
        parts.append(Month(look["month"]))
    return Earliest(latest(*parts), Month(look["at_latest"])) if "at_latest" in look else latest(*parts)


def check_trigger(plan: Plan, look: Mapping[str, Any], countable: Collection[str]) -> None:
    for key in (key for key in MONTH_KEYS if key in look and plan.trial.enrollment is None):
        raise StudyError("needs the months at which patients enter. Add trial.enrollment.", key)
    if "n_per_arm" in look:
        if plan.slowest_outcome is None:
            raise StudyError("counts outcomes, and every endpoint has events. Give the events.", "n_per_arm")
        if lowest(look["n_per_arm"]) > plan.size("control"):
            raise StudyError(
                f"is above the {plan.size('control'):g} patients on control. Lower it.", "n_per_arm"
            )
    if "events" in look and not plan.timed_endpoints:
        raise StudyError(
            "applies only to a survival endpoint. Give a month, n_per_arm or a fraction.", "events"
        )
    events = look.get("events", {})
    is_open = not isinstance(events, dict) or CONTROL in events
    if is_open and len(plan.timed_endpoints) > 1 and not (plan.by_events and plan.has_target):
        raise StudyError(f"must say whose events it counts: {{ {next(iter(countable))} = ... }}.", "events")
    for name in events if isinstance(events, dict) else ():
        if name not in (*countable, CONTROL):
            remedy = suggest(name, [*countable, CONTROL])
            raise StudyError(f"is not a hypothesis with events. {remedy}", f"events.{name}")
