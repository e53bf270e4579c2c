"""When each hypothesis is tested, and by which clock it spends its level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .triggers import Month, Trigger, parts_of


class Milestone(NamedTuple):
    """A look, known by its name. `Setup.trigger` says what it waits for."""

    name: str
    fraction: float  # of the outcomes or events that the final analysis waits for, as planned at the time
    final: bool = False
    early: bool = False  # the share counts early outcomes, and no primary one is known yet
    waits_for: Trigger | None = None  # if not for that fraction, which is then only the one expected
    unplanned: bool = False  # a real trial held it besides those of its design


class Slot(NamedTuple):
    """A look of a real trial, and its index among those of the design; None for an extra one."""

    milestone: Milestone
    planned: int | None

    def among(self, fractions: Sequence[float], values: Sequence[float]) -> float:
        """Its value, from those of the planned looks, which have these fractions."""
        if self.planned is not None:
            return values[self.planned]
        return float(np.interp(self.milestone.fraction, [0, *fractions], [0, *values]))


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
    kept_times: Mapping[tuple[str, int], float] = field(default_factory=dict)  # by hypothesis and look
    # Of those whose last test is at an interim look of the design, and may have moved on in a real trial.
    due_early: Mapping[str, float] = field(default_factory=dict)  # what it was planned to have there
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

    def in_full(self, name: str) -> float:
        """The events or information that the design plans for a hypothesis's last test."""
        return self.due_early.get(name) or self.planned[name][self.last_test(name)]

    def held_at(self, slots: Sequence[Slot], tested_at: Mapping[str, tuple[int, ...]]) -> Schedule:
        """With these looks, at which the hypotheses of `tested_at` have these tests."""
        fractions = [milestone.fraction for milestone in self.milestones]

        def interpolated(values: Sequence[float]) -> tuple[float, ...]:
            return tuple(slot.among(fractions, values) for slot in slots)

        def times(name: str) -> tuple[float, ...]:
            by_look = dict(zip(self.tests_by(name, len(fractions)), self.spending_times[name], strict=False))
            tests = tested_at.get(name, range(len(slots)))[:-1]
            return tuple(by_look[slots[look].planned or 0] for look in tests)

        return replace(
            self,
            milestones=tuple(slot.milestone for slot in slots),
            tested_at=tested_at,
            due_early={name: self.in_full(name) for name in self.planned if self.ends_early(name)}
            | dict(self.due_early),
            spending_times={name: times(name) for name in self.spending_times},
            planned={name: interpolated(amounts) for name, amounts in self.planned.items()},
            months=self.months and interpolated(self.months),
        )

    def planned_at(self, name: str, milestone: Milestone) -> float | None:
        return self.planned[name][self.milestones.index(milestone)] if name in self.planned else None

    def fixed_time(self, name: str, look: int) -> float | None:
        """The spending time at a look, if the data do not move it. A last test spends all that is left."""
        if (name, look) in self.kept_times:
            return self.kept_times[name, look]
        if name in self.by_look and look < self.last_test(name):
            return self.milestones[look].fraction
        return self._stated_time(name, look)

    def _stated_time(self, name: str, look: int) -> float | None:
        if name in self.tested_at and look >= self.last_test(name):
            return 1.0
        if name in self.spending_times and self.tests(name, look) and look < self.last_test(name):
            return self.spending_times[name][len(self.tests_by(name, look)) - 1]
        return self._stated_time(self.follows[name], look) if name in self.follows else None
