"""When the looks of a group-sequential design are expected, and what each hypothesis has by then."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...basics.base import Array
from ...basics.errors import StudyError
from ...inference.boundaries import LEAST_GROWTH, Clock
from ...model.belief import Belief
from ...model.setup import Milestone, Setup
from ...model.valuation import Expectations
from ...sources.base import Analysis, pick
from ...sources.by_family import expected_looks

_LEAST_GAP = 0.005  # of the trial's duration, between two looks
_DIGITS = 4  # of the fraction that is expected
_NARROW_GAP = 0.03  # of the duration, from which a single trial may well have two looks the other way round
_STEP = 1e-3  # by which planned fractions and amounts are kept apart


class Timetable(NamedTuple):
    """Of a trial in which no rule acts."""

    milestones: tuple[Milestone, ...]  # each with the fraction that is expected
    amounts: dict[str, tuple[float, ...]]  # events or information by look, under the effects planned for
    planned_months: tuple[float, ...]
    months: dict[str, Array]  # of the looks, by scenario; only where they may come in any order


def timetable(
    setup: Setup, expectations: Expectations, planned_for: str | None, names: Iterable[str]
) -> Timetable:
    milestones = setup.schedule.milestones
    may_swap = len(milestones) > 1 and any(milestone.waits_for for milestone in milestones)
    scenarios = expectations.centers if may_swap else {}
    (looks, row), *others = _conducted(setup, [expectations.under(planned_for), *scenarios.values()])
    amounts = {name: tuple(float(pick(look.amount(name), row)) for look in looks) for name in names}
    months = {
        scenario: np.array([float(pick(look.months, at)) for look in its_looks])
        for scenario, (its_looks, at) in zip(scenarios, others, strict=True)
    }
    fractions = [0.0]
    for look in looks[:-1]:
        share = (
            round(pick(_share_of_final(look, looks[-1]), row), _DIGITS)
            if look.milestone.waits_for
            else look.milestone.fraction
        )
        room = 1 - _STEP * (len(looks) - 1 - look.index)
        fractions.append(min(max(share, fractions[-1] + _STEP), room))
    timed = (
        milestone._replace(fraction=share)
        for milestone, share in zip(milestones, [*fractions[1:], 1.0], strict=True)
    )
    return Timetable(tuple(timed), amounts, tuple(float(pick(look.months, row)) for look in looks), months)


def _conducted(setup: Setup, beliefs: Sequence[Belief]) -> list[tuple[list[Analysis], int]]:
    """For each belief, looks in which it is one row, and that row. Alike ones share their looks."""
    alike: dict[Hashable, list[int]] = {}
    for index, belief in enumerate(beliefs):
        alike.setdefault(belief.circumstances, []).append(index)
    conducted: dict[int, tuple[list[Analysis], int]] = {}
    for indices in alike.values():
        truth = beliefs[indices[0]].truth(np.vstack([beliefs[index].points for index in indices]))
        looks = expected_looks(setup, setup.schedule.milestones, truth)
        conducted |= {index: (looks, row) for row, index in enumerate(indices)}
    return [conducted[index] for index in range(len(beliefs))]


def _share_of_final(look: Analysis, final: Analysis) -> Array:
    if look.plan.by_events:
        return look.counted_events / look.roster.events
    return look.pacing_amount / final.pacing_amount


def check_order(table: Timetable) -> None:
    for scenario, months in table.months.items():
        for look in np.flatnonzero(np.diff(months) < _LEAST_GAP * months[-1]).tolist():
            following = "the final analysis" if look + 2 == len(months) else f"look {look + 2}"
            raise StudyError(
                f"comes out of order in the scenario '{scenario}': it is expected in month "
                f"{months[look]:.1f}, and what {following} waits for is there by then. Lower what this look "
                f"waits for, raise that of {following}, or give this look an at_latest.",
                f"looks.{look + 1}",
            )


def check_information(setup: Setup) -> None:
    """A hypothesis's fraction is of what is planned for its last test, which therefore cannot be nothing."""
    for name in (name for name in setup.names if name in setup.schedule.planned):
        if setup.schedule.in_full(name) <= 0:
            raise StudyError(
                f"is planned to have no events or outcomes in '{name}' by its last test, so that cannot be "
                "tested. Let the final analysis wait for its events, or leave the hypothesis out."
            )


def narrow_gaps(table: Timetable) -> list[str]:
    """A sentence for each look that is expected just before the next, in some scenario."""
    sentences = {}
    for scenario, months in table.months.items():
        for look in np.flatnonzero(np.diff(months) < _NARROW_GAP * months[-1]).tolist():
            sentences[look] = (
                f"In the scenario '{scenario}', look {look + 1} is expected only "
                f"{months[look + 1] - months[look]:.1f} months before the next analysis, so many trials hold "
                "both at once. A later look would come out of order, and is neither allowed nor searched."
            )
    return list(sentences.values())


def planned_clock(setup: Setup, name: str) -> Clock:
    """At every look, in a trial that goes to plan."""
    schedule, plan = setup.schedule, setup.plan
    fractions = tuple(milestone.fraction for milestone in schedule.milestones)
    if name not in schedule.planned:
        return Clock(fractions, fractions)
    followed = schedule.follows.get(name, name)
    times = np.array(schedule.planned[followed]) / max(
        schedule.planned[followed][schedule.last_test(followed)], _STEP
    )
    if plan.by_events and setup.has_target_for(followed):
        times = np.array(fractions)
    times = np.append(np.clip(times[:-1], _STEP, 1), 1.0)
    information = [max(schedule.planned[name][0], _STEP)]
    for amount in schedule.planned[name][1:]:
        information.append(max(amount, information[-1] * LEAST_GROWTH))
    fixed = [schedule.fixed_time(name, look) or float(time) for look, time in enumerate(times)]
    return Clock(tuple(fixed), tuple(information))
