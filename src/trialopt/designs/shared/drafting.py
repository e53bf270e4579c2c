"""From a design's looks as written to its milestones, with what is expected at each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from scipy.optimize import brentq

from ...model.belief import Truth
from ...model.cells import CONTROL
from ...model.schedule import Schedule
from ...model.setup import Milestone, Setup
from ...model.triggers import Earliest, Events, EventsOf, Month, Outcomes, Trigger, parts_of
from ...model.valuation import Expectations
from ...protocol.base import FINAL
from ...sources.base import Analysis
from ...sources.by_family import normal_approximation
from ...sources.observed import one
from .looks import as_share, trigger_of
from .parameters import fraction
from .timetable import Timetable, timetable

_MONTH_DIGITS = 4  # significant ones, of a look that comes when the planned information is reached


class Draft(NamedTuple):
    """The timing of a design as a user wrote it."""

    looks: Mapping[str, Any]  # by name
    final: Mapping[str, Any] | None
    planned_for: str | None


def scheduled(
    setup: Setup, draft: Draft, expectations: Expectations, names: Iterable[str], always: bool = False
) -> tuple[Setup, Timetable | None]:
    """The setup with its schedule, which says what these comparisons are expected to have at each look.

    That needs no timetable where each has each look's fraction, unless the caller `always` wants one.
    """
    belief = expectations.under(draft.planned_for)
    truth = belief.truth(belief.points)
    final = _final(setup, draft.final or {})
    end = None
    if setup.plan.by_expectation:
        end = normal_approximation(setup, truth, None).analyze(final, setup.roster, None)
    if end is not None and setup.plan.by_events:
        setup = replace(setup, plan=replace(setup.plan, events=max(one(end.counted_events), 1e-3)))
    interim = _interim(setup, draft.looks, end, truth)
    milestones = (*(_by_the_deadline(setup, look, draft.final or {}) for look in interim), final)
    setup = replace(setup, schedule=Schedule(milestones, planned_for=draft.planned_for))
    if not (always or end or any(milestone.waits_for for milestone in milestones)):
        return setup, None
    table = timetable(setup, expectations, draft.planned_for, names)
    schedule = replace(
        setup.schedule, milestones=table.milestones, planned=table.amounts, months=table.planned_months
    )
    return replace(setup, schedule=schedule), table


def _final(setup: Setup, final: Mapping[str, Any]) -> Milestone:
    plan, usual = setup.plan, list[Trigger]()
    targets = list(plan.events.items()) if plan.hypotheses.named and isinstance(plan.events, dict) else []
    if plan.has_target or list(final) == ["at_latest"]:
        usual = [setup.trigger(FINAL, 1.0), *(EventsOf(*further) for further in targets[1:])]
    others = {key: value for key, value in final.items() if key != "events"}
    if isinstance(events := final.get("events"), dict) and CONTROL in events:
        others["events"] = {CONTROL: events[CONTROL]}
    if plan.ends_at_target:
        others = {key: value for key, value in others.items() if key == "at_latest"}
    if not others and len(usual) == 1:
        return FINAL
    return FINAL._replace(waits_for=trigger_of(plan, others, setup.counted, *usual))


def _interim(setup: Setup, looks: Mapping[str, Any], end: Analysis | None, truth: Truth) -> list[Milestone]:
    """One that waits for something else than a share of the final analysis has no true fraction yet."""
    plan = setup.plan
    shares = {name: as_share(plan, look, setup.counted) for name, look in looks.items()}
    # Outcomes are otherwise counted from the look before, which only works if that came as planned.
    spelled_out = not plan.by_events and (end is not None or None in shares.values())
    milestones = []
    for number, (name, share) in enumerate(shares.items(), 1):
        if share is None:
            awaited = trigger_of(plan, looks[name], setup.counted)
            milestones.append(Milestone(name, number / (len(looks) + 1), waits_for=awaited))
        else:
            planned = fraction(plan, share, setup.counted)
            waits_for = _at_fraction(setup, planned, end, truth) if spelled_out else None
            milestones.append(Milestone(name, planned, waits_for=waits_for))
    return milestones


def _by_the_deadline(setup: Setup, look: Milestone, final: Mapping[str, Any]) -> Milestone:
    """A look that waits for events does not hold the trial up beyond the month in which it must end."""
    deadline = final["month"] if list(final) == ["month"] else final.get("at_latest")
    awaited = setup.trigger(look, look.fraction)
    counts_events = any(isinstance(part, Events | EventsOf) for part in parts_of(awaited))
    if deadline is None or not counts_events or isinstance(awaited, Earliest):
        return look
    return look._replace(waits_for=Earliest(awaited, Month(deadline)))


def _at_fraction(setup: Setup, share: float, end: Analysis | None, truth: Truth) -> Trigger:
    """What a look waits for that is to have this share of the information expected at the `end`."""
    plan = setup.plan
    if end is None:
        return Outcomes(plan.follow_up, share)
    wanted = share * one(end.pacing_amount)
    if not plan.family.by_exposure:
        of_all = sum(setup.information(name, setup.sizes, end.world) for name in setup.paced_by)
        return Outcomes(plan.follow_up, wanted / of_all)
    source = normal_approximation(setup, truth, None)

    def lacking(month: float) -> float:
        look = source.analyze(FINAL._replace(waits_for=Month(month)), setup.roster, None)
        return wanted - one(look.pacing_amount)

    month = brentq(lacking, 0, one(end.months), xtol=1e-5) if lacking(0) > 0 else 0
    return Month(float(f"{month:.{_MONTH_DIGITS}g}"))
