"""When each hypothesis is tested, and by which clock it spends its level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .triggers import Month, Trigger, parts_of


class Milestone(NamedTuple):
    """A look, known by its name. `Setup.trigger` says what it waits for."""

    name: str
    fraction: float  # of the outcomes or events that the final analysis waits for, as planned at the time
    final: bool = False
    early: bool = False  # the share counts early outcomes, and no primary one is known yet
    waits_for: Trigger | None = None  # if not for that fraction, which is then only the one expected


@dataclass(frozen=True)
class Schedule:
    """Tables are by hypothesis, and looks count from 0. One that is left out goes by the looks."""

    milestones: tuple[Milestone, ...] = ()
    tested_at: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    spending_times: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # at its interim tests
    follows: Mapping[str, str] = field(default_factory=dict)  # the hypothesis whose spending time it uses
    planned: Mapping[str, tuple[float, ...]] = field(
        default_factory=dict
    )  # its events or information by look
    months: tuple[float, ...] = ()  # of the looks, as planned
    planned_for: str | None = None  # the scenario in which it is so; None for the prior's mean effects
    look_back: bool = False
    by_look: frozenset[str] = (
        frozenset()
    )  # those that spend stated shares, even once they have all their data

    @property
    def has_own_clocks(self) -> bool:
        by_triggers = any(look.waits_for for look in self.milestones)
        return bool(self.tested_at or self.spending_times or self.follows or by_triggers)

    @property
    def latest_month(self) -> float:
        """Of those that the looks name."""
        parts = [part for look in self.milestones if look.waits_for for part in parts_of(look.waits_for)]
        return max((part.month for part in parts if isinstance(part, Month)), default=0.0)

    def tests(self, name: str, look: int) -> bool:
        return name not in self.tested_at or look in self.tested_at[name]

    def tests_by(self, name: str, look: int) -> list[int]:
        """The looks at which a hypothesis is tested, up to this one."""
        return [index for index in range(look + 1) if self.tests(name, index)]

    def ends_early(self, name: str) -> bool:
        """Whether its last test is at an interim look."""
        return name in self.tested_at and self.tested_at[name][-1] < len(self.milestones) - 1

    def last_test(self, name: str) -> int:
        return self.tested_at[name][-1] if name in self.tested_at else len(self.milestones) - 1

    def planned_at(self, name: str, milestone: Milestone) -> float | None:
        return self.planned[name][self.milestones.index(milestone)] if name in self.planned else None

    def fixed_time(self, name: str, look: int) -> float | None:
        """The spending time at a look, if the data do not move it. A last test spends all that is left."""
        if name in self.by_look and look < self.last_test(name):
            return self.milestones[look].fraction
        return self._stated_time(name, look)

    def _stated_time(self, name: str, look: int) -> float | None:
        if name in self.tested_at and look >= self.last_test(name):
            return 1.0
        if name in self.spending_times and self.tests(name, look) and look < self.last_test(name):
            return self.spending_times[name][len(self.tests_by(name, look)) - 1]
        return self._stated_time(self.follows[name], look) if name in self.follows else None
