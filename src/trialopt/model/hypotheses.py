"""What a study can test and claim: its cells, the hypotheses on them, and the labels that those win."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.base import FULL, GROUPS, Array
from .cells import CONTROL, TREATMENT, Cells
from .hypothesis import PRIMARY, Hypothesis, Label

ENHANCED = "enhanced"  # a label for the full population that also claims a larger effect in the subgroup


@dataclass(frozen=True)
class Hypotheses:
    """Scenarios give an effect for each *unit*: each arm if arms have names, and else each group."""

    cells: Cells
    tested: tuple[Hypothesis, ...]  # all that a design may test

    @classmethod
    def of_arms(cls, arms: Iterable[str]) -> Hypotheses:
        cells = Cells((FULL,), (1.0,), tuple(arms))
        return cls(cells, tuple(_hypothesis(cells, arm, cells.groups, arm) for arm in cells.named_arms))

    @classmethod
    def of_groups(cls, groups: Mapping[str, float], populations: Mapping[str, Iterable[str]]) -> Hypotheses:
        cells = Cells(tuple(groups), tuple(groups.values()))
        listed = {FULL: cells.groups, **populations}
        return cls(
            cells, tuple(_hypothesis(cells, name, members, TREATMENT) for name, members in listed.items())
        )

    @property
    def has_arms(self) -> bool:
        return bool(self.cells.named_arms)

    @property
    def grouped(self) -> bool:
        return len(self.cells.groups) > 1

    @property
    def one_subgroup(self) -> bool:
        return self.cells.groups == GROUPS and self.names == (FULL, GROUPS[0])

    @property
    def units(self) -> tuple[str, ...]:
        return self.cells.named_arms or self.cells.groups

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(hypothesis.name for hypothesis in self.tested)

    @cached_property
    def comparisons(self) -> dict[str, Hypothesis]:
        """Everything that has a statistic: each unit by itself, and each hypothesis."""
        treated = [cell for cell in self.cells if cell.treated]
        alone = [_hypothesis(self.cells, cell.unit, [cell.group], cell.arm) for cell in treated]
        return {comparison.name: comparison for comparison in (*alone, *self.tested)}

    def __getitem__(self, name: str) -> Hypothesis:
        return self.comparisons[name]

    @cached_property
    def labels(self) -> dict[str, Label]:
        """One for each hypothesis; and with one subgroup, also the enhanced label."""
        table = "reject" if self.labels_compete else "claim"
        needs = {name: name for name in self.names}
        if self.one_subgroup:
            needs = {FULL: FULL, ENHANCED: FULL} | needs
        return {name: Label(name, (self[needed],), f"{table}.{name}") for name, needed in needs.items()}

    @property
    def labels_compete(self) -> bool:
        """Whether a trial that wins several labels claims the one worth most. Else its protocol chooses."""
        return self.has_arms

    # Populations.

    def share(self, name: str) -> float:
        """Of a comparison's population, in the full population."""
        return sum(self._shares[group] for group in self[name].population)

    @cached_property
    def _shares(self) -> dict[str, float]:
        return dict(zip(self.cells.groups, self.cells.shares, strict=True))

    def weights(self, name: str) -> dict[str, float]:
        """A comparison's units, in the natural proportions of their groups."""
        return self._weights[name]

    @cached_property
    def _weights(self) -> dict[str, dict[str, float]]:
        return {
            name: {
                unit: self._shares[group] / self.share(name)
                for unit, group in zip(comparison.units, comparison.population, strict=True)
            }
            for name, comparison in self.comparisons.items()
        }

    def inside(self, name: str) -> list[str]:
        """The hypotheses on populations that lie within this one; none if there is no such comparison."""
        outer = self.comparisons.get(name)
        return [hypothesis.name for hypothesis in self.tested if outer and hypothesis.lies_within(outer)]

    def width(self, name: str) -> float:
        """The share of a population, rounded so that equally wide ones tie."""
        return round(self.share(name), 12)

    def widest_first(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self.width, reverse=True)

    def any_equally_wide(self, names: tuple[str, ...]) -> bool:
        """Whether two different populations among these are."""
        populations = {self[name].population: self.width(name) for name in names}
        return len(set(populations.values())) < len(populations)

    # Cells.

    def strata(self, name: str) -> list[tuple[int, int]]:
        """The (control, treatment) cells that a statistic compares."""
        return self._strata[name]

    @cached_property
    def _strata(self) -> dict[str, list[tuple[int, int]]]:
        index = self.cells.index
        return {
            name: [(index(group, CONTROL), index(group, comparison.arm)) for group in comparison.population]
            for name, comparison in self.comparisons.items()
        }

    def cells_of(self, name: str) -> list[int]:
        return [cell for pair in self.strata(name) for cell in pair]

    def incidence(self, names: Iterable[str]) -> Array:
        """Whether each cell takes part in each statistic, of shape (cells, names)."""
        columns = [self.cells_of(name) for name in names]
        return np.array([[cell in column for column in columns] for cell in range(len(self.cells))])


def _hypothesis(cells: Cells, name: str, groups: Iterable[str], arm: str) -> Hypothesis:
    population = tuple(sorted(groups, key=cells.groups.index))
    units = tuple(cells[cells.index(group, arm)].unit for group in population)
    return Hypothesis(name, PRIMARY, population, arm, units)
