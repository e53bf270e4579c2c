"""A group-sequential design up to its tests: whom it enrolls, whose events count, and when it looks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from ...basics.base import FULL, Array, lowest
from ...basics.errors import StudyError, located
from ...model.schedule import Schedule
from ...model.setup import Milestone, Setup
from ...model.triggers import EventsOf, latest
from ...protocol.base import FINAL
from . import graphs, testing
from .looks import check_trigger, event_targets, trigger_of
from .parameters import fraction
from .sequential import Sequential, SequentialBlueprint
from .timetable import Timetable, check_order, timetable

_EVERYONE = ""  # in place of a hypothesis whose events are counted, where hypotheses have their own names

D = TypeVar("D", bound=Sequential)


class ScheduledBlueprint(SequentialBlueprint[D]):
    design: Any  # with the keys of a group-sequential design

    @cached_property
    def names(self) -> tuple[str, ...]:
        return graphs.tested_names(self.hypotheses, self.design.weights)

    # Whose events count.

    @cached_property
    def counted(self) -> str:
        events, hypotheses = self.plan.events, self.hypotheses
        first = next(iter(events)) if isinstance(events, dict) else None
        if not hypotheses.named:
            return first if first is not None and len(events) == 1 else FULL
        if first in hypotheses.names:
            return first
        whole = hypotheses.comparison(
            "", self.plan.endpoint, hypotheses.cells.groups, hypotheses.cells.arms[1]
        )
        same = (
            each.name for each in hypotheses.tested if each.units == whole.units and each.name in self.names
        )
        return next(same, _EVERYONE) if self.plan.by_events and len(hypotheses.cells.arms) == 2 else _EVERYONE

    @property
    def countable(self) -> list[str]:
        plan = self.plan
        names = [*self.hypotheses.names, *(plan.trial.endpoints or ())]
        everyone = [] if self.hypotheses.named else [FULL]
        return list(
            dict.fromkeys(
                [*everyone, *(name for name in names if plan.endpoint_of(name) in plan.timed_endpoints)]
            )
        )

    def _patients(self, name: str) -> float:
        """Those whose events go by this name."""
        return self._sizes[
            self.hypotheses.cells_of(name) if name in self.hypotheses.names else slice(None)
        ].sum()

    def enrolled_share(self, population: str) -> float:
        return self._patients(population) / self.plan.sizes(self.hypotheses.names).sum()

    @cached_property
    def _sizes(self) -> Array:
        return self.plan.sizes_of_arms(self.names)

    def check_events(self) -> None:
        plan = self.plan
        if plan.timed_endpoints and plan.trial.enrollment is None and self._waits_for_outcomes:
            raise StudyError(
                "count outcomes in a trial with events, which needs the months of entry. Add "
                "trial.enrollment.",
                "looks",
            )
        plan.check_target(self.counted, self._patients(self.counted))
        targets = {f"events.{trigger.name}": trigger for trigger in self._further_targets}
        for number, look in enumerate(self.design.looks, 1):
            if self.as_share(look) is None:
                with located(f"looks.{number}"):
                    check_trigger(plan, look, self.countable)
                named = event_targets(plan, look, self.counted).items()
                targets |= {
                    f"looks.{number}.events.{name}".rstrip("."): EventsOf(name, count)
                    for name, count in named
                }
        for key, target in targets.items():
            if lowest(target.count) > (patients := round(self._patients(target.name))):
                raise StudyError(f"is above the {patients} patients who can have an event. Lower it.", key)

    def check_order(self) -> None:
        if self._timetable is not None:
            check_order(self._timetable)

    @property
    def _waits_for_outcomes(self) -> bool:
        by_patients = any(isinstance(look, dict) and "n_per_arm" in look for look in self.design.looks)
        return self.plan.slowest_outcome is not None and (by_patients or not self.plan.by_events)

    # The schedule.

    @property
    def _further_targets(self) -> list[EventsOf]:
        """That the final analysis waits for, besides the first."""
        events = self.plan.events if self.hypotheses.named and isinstance(self.plan.events, dict) else {}
        return [EventsOf(name, count) for name, count in list(events.items())[1:]]

    @cached_property
    def _drafted(self) -> Setup:
        """With the looks as written. One that waits for something else has no true fraction yet."""
        plan, looks, milestones = self.plan, self.design.looks, []
        for number, look in enumerate(looks, 1):
            if (share := self.as_share(look)) is None:
                waits_for = trigger_of(plan, look, self.counted)
                milestones.append(Milestone(f"look{number}", number / (len(looks) + 1), waits_for=waits_for))
            else:
                milestones.append(Milestone(f"look{number}", fraction(plan, share, self.counted)))
        setup, final = Setup(plan, self.names, self._sizes, self.counted), FINAL
        if self._further_targets:
            final = FINAL._replace(waits_for=latest(setup.trigger(FINAL, 1.0), *self._further_targets))
        return replace(setup, schedule=Schedule((*milestones, final), planned_for=self.design.planned_for))

    @cached_property
    def _timetable(self) -> Timetable | None:
        """None where every hypothesis simply has each look's fraction of its information."""
        design, milestones = self.design, self._drafted.schedule.milestones
        has_triggers = any(milestone.waits_for for milestone in milestones)
        if not (self.hypotheses.named or design.tested_at or design.spending_time or has_triggers):
            return None
        names = self.hypotheses.comparisons if design.rules else self.names
        return timetable(self._drafted, self.expectations, design.planned_for, names)

    @cached_property
    def setup(self) -> Setup:
        design, table = self.design, self._timetable
        schedule = replace(self._drafted.schedule, look_back=design.look_back)
        if table is not None:
            tests = {name: testing.tests_with_data(design, name, table.amounts[name]) for name in self.names}
            times = {
                name: testing.at_tests(design, "spending_time", name, tests[name][:-1]) for name in self.names
            }
            schedule = replace(
                schedule,
                milestones=table.milestones,
                tested_at={
                    name: looks for name, looks in tests.items() if len(looks) < len(table.milestones)
                },
                spending_times={name: time for name, time in times.items() if isinstance(time, tuple)},
                follows={
                    name: time for name, time in times.items() if isinstance(time, str) and time != name
                },
                by_look=frozenset(name for name in self.names if self._spends_by_look(name, tests[name])),
                planned=table.amounts,
                months=table.planned_months,
            )
        return replace(self._drafted, schedule=schedule)

    def _spends_by_look(self, name: str, tests: tuple[int, ...]) -> bool:
        """On the endpoint that times the trial, a look with all the data is the final analysis instead."""
        spending = testing.spending_of(self.design, name, tests)
        is_stated = spending.name == "none" or spending.shares is not None
        return is_stated and self.hypotheses[name].endpoint != self.plan.endpoint

    @cached_property
    def milestones(self) -> list[Milestone]:
        return list(self.setup.schedule.milestones)
