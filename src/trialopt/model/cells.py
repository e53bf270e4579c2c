"""Patients are counted by cell: one arm within one group. An array by cell lists the groups in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..basics.base import Array

CONTROL, TREATMENT = "control", "treatment"


class Cell(NamedTuple):
    group: str
    arm: str
    unit: str  # the name by which scenarios speak of it: its group's, its arm's, or ARM.GROUP

    @property
    def treated(self) -> bool:
        return self.arm != CONTROL


@dataclass(frozen=True)
class Cells:
    """A study without groups has the one group 'full', and a study without arms the one arm 'treatment'."""

    groups: tuple[str, ...]
    shares: tuple[float, ...]  # of the groups, in the full population
    named_arms: tuple[str, ...] = ()

    @property
    def arms(self) -> tuple[str, ...]:
        """With the control first."""
        return (CONTROL, *(self.named_arms or [TREATMENT]))

    @cached_property
    def _listed(self) -> tuple[Cell, ...]:
        return tuple(Cell(group, arm, self._unit(group, arm)) for group in self.groups for arm in self.arms)

    def _unit(self, group: str, arm: str) -> str:
        if not self.named_arms:
            return group
        return arm if len(self.groups) == 1 else f"{arm}.{group}"

    def __len__(self) -> int:
        return len(self._listed)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self._listed)

    def __getitem__(self, index: int) -> Cell:
        return self._listed[index]

    def index(self, group: str, arm: str) -> int:
        return self.groups.index(group) * len(self.arms) + self.arms.index(arm)

    def table(self, values: Array) -> Array:
        """An array by cell, with a first axis for the groups and a second for the arms."""
        return values.reshape(len(self.groups), len(self.arms), *values.shape[1:])

    def flat(self, table: Array) -> Array:
        """The inverse of `table`."""
        return table.reshape(len(self), *table.shape[2:])

    def by_group(self, values: Array) -> Array:
        """Totals over the arms."""
        return self.table(values).sum(axis=1)

    def by_arm(self, values: Array) -> Array:
        """Totals over the groups."""
        return self.table(values).sum(axis=0)

    def on_control(self, values: Array) -> Array:
        """The control's value in each group."""
        return self.table(values)[:, 0]
