"""A group-sequential design up to its tests: whom it enrolls, whose events count, and when it looks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from ...basics.base import FULL
from ...basics.errors import StudyError
from ...model.setup import Setup
from . import graphs, testing
from .drafting import scheduled
from .sequential import Sequential, SequentialBlueprint
from .timetable import Timetable

_EVERYONE = ""  # in place of a hypothesis whose events are counted, where hypotheses have their own names

D = TypeVar("D", bound=Sequential)


class ScheduledBlueprint(SequentialBlueprint[D]):
    design: Any  # with the keys of a group-sequential design

    @cached_property
    def tested(self) -> tuple[str, ...]:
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
            each.name for each in hypotheses.tested if each.units == whole.units and each.name in self.tested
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

    def enrolled_share(self, population: str) -> float:
        return self.patients_of(population) / self.plan.sizes(self.hypotheses.names).sum()

    def check_events(self) -> None:
        plan = self.plan
        if plan.timed_endpoints and plan.trial.enrollment is None and self._waits_for_outcomes:
            raise StudyError(
                "count outcomes in a trial with events, which needs the months of entry. Add "
                "trial.enrollment.",
                "looks",
            )
        self.check_tables(self.countable)
        plan.check_target(self.counted, self.patients_of(self.counted))
        if self.hypotheses.named and isinstance(plan.events, dict):
            for name, count in plan.events.items():
                self.check_count(name, count, f"events.{name}")

    @property
    def _waits_for_outcomes(self) -> bool:
        by_patients = any(isinstance(look, dict) and "n_per_arm" in look for look in self.design.looks)
        return self.plan.slowest_outcome is not None and (by_patients or not self.plan.by_events)

    # The schedule.

    @cached_property
    def timed(self) -> tuple[Setup, Timetable | None]:
        design, plan = self.design, self.plan
        setup = Setup(plan, self.tested, plan.sizes_of_arms(self.tested), self.counted)
        has_own_clocks = bool(self.hypotheses.named or design.tested_at or design.spending_time)
        read = self.hypotheses.comparisons if design.rules else self.tested
        return scheduled(setup, self.draft, self.expectations, read, always=has_own_clocks)

    @cached_property
    def setup(self) -> Setup:
        design, (setup, table) = self.design, self.timed
        schedule = replace(setup.schedule, look_back=design.look_back)
        if table is not None:
            tests = {name: testing.tests_with_data(design, name, table.amounts[name]) for name in self.tested}
            times = {
                name: testing.at_tests(design, "spending_time", name, tests[name][:-1])
                for name in self.tested
            }
            schedule = replace(
                schedule,
                tested_at={
                    name: looks for name, looks in tests.items() if len(looks) < len(table.milestones)
                },
                spending_times={name: time for name, time in times.items() if isinstance(time, tuple)},
                follows={
                    name: time for name, time in times.items() if isinstance(time, str) and time != name
                },
                by_look=frozenset(name for name in self.tested if self._spends_by_look(name, tests[name])),
            )
        return replace(setup, schedule=schedule)

    def _spends_by_look(self, name: str, tests: tuple[int, ...]) -> bool:
        """Where a target ends the trial, a look that has reached it is the final analysis instead."""
        spending = testing.spending_of(self.design, name, tests)
        is_stated = spending.name == "none" or spending.shares is not None
        return is_stated and not self.timed[0].has_target_for(name)
