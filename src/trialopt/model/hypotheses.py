"""What a study can test and claim: its cells, the hypotheses on them, and the labels that those win."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.base import FULL, GROUPS, Array
from ..endpoints.margin import Margin
from .cells import CONTROL, TREATMENT, Cell, Cells
from .hypothesis import PRIMARY, Hypothesis, Label

ENHANCED = "enhanced"  # a label for the full population that also claims a larger effect in the subgroup


@dataclass(frozen=True)
class Hypotheses:
    """Scenarios give an effect for each *unit*: one treatment arm in one group, on one endpoint.

    A unit's name has those of the three that the study has several of, such as 'pfs.subgroup'.
    """

    cells: Cells
    tested: tuple[Hypothesis, ...] = ()  # all that a design may test
    endpoints: tuple[str, ...] = (PRIMARY,)
    named: bool = False  # whether they have names of their own, and are not simply the populations or arms
    stated_labels: tuple[Label, ...] = ()
    min_effect: float | None = None  # if a stated label's gain is multiplied by its effect size less this
    margins: tuple[Margin | None, ...] = (None,)  # by endpoint, for what has none of its own

    @classmethod
    def of_arms(cls, arms: Iterable[str], margin: Margin | None = None) -> Hypotheses:
        study = cls(Cells((FULL,), (1.0,), tuple(arms)), margins=(margin,))
        tested = (study.comparison(arm, PRIMARY, (FULL,), arm) for arm in study.cells.named_arms)
        return replace(study, tested=tuple(tested))

    @classmethod
    def of_groups(
        cls,
        groups: Mapping[str, float],
        populations: Mapping[str, Iterable[str]],
        margin: Margin | None = None,
    ) -> Hypotheses:
        study = cls(Cells(tuple(groups), tuple(groups.values())), margins=(margin,))
        listed = {FULL: tuple(groups), **populations}
        tested = (study.comparison(name, PRIMARY, members, TREATMENT) for name, members in listed.items())
        return replace(study, tested=tuple(tested))

    def comparison(self, name: str, endpoint: str, groups: Iterable[str], arm: str) -> Hypothesis:
        cells = self.cells
        population = tuple(sorted(groups, key=cells.groups.index))
        units = tuple(self.unit(endpoint, cells[cells.index(group, arm)]) for group in population)
        return Hypothesis(
            name, endpoint, population, arm, units, self.margins[self.endpoints.index(endpoint)]
        )

    @property
    def has_margins(self) -> bool:
        return any(hypothesis.has_margin for hypothesis in self.tested)

    @property
    def has_arms(self) -> bool:
        return bool(self.cells.named_arms)

    @property
    def grouped(self) -> bool:
        return len(self.cells.groups) > 1

    @property
    def several_endpoints(self) -> bool:
        return len(self.endpoints) > 1

    @property
    def one_subgroup(self) -> bool:
        return not self.named and self.cells.groups == GROUPS and self.names == (FULL, GROUPS[0])

    def unit(self, endpoint: str, cell: Cell) -> str:
        if not self.several_endpoints:
            return cell.unit
        return endpoint if cell.unit == FULL else f"{endpoint}.{cell.unit}"

    @cached_property
    def by_unit(self) -> tuple[Hypothesis, ...]:
        """Each unit as a comparison by itself: endpoint by endpoint, and within each arm by arm."""
        cells = [
            self.cells[self.cells.index(group, arm)]
            for arm in self.cells.arms[1:]
            for group in self.cells.groups
        ]
        return tuple(
            self.comparison(self.unit(endpoint, cell), endpoint, [cell.group], cell.arm)
            for endpoint in self.endpoints
            for cell in cells
        )

    @cached_property
    def units(self) -> tuple[str, ...]:
        return tuple(unit.name for unit in self.by_unit)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(hypothesis.name for hypothesis in self.tested)

    @cached_property
    def comparisons(self) -> dict[str, Hypothesis]:
        """Everything that has a statistic: each unit by itself, and each hypothesis."""
        return {comparison.name: comparison for comparison in (*self.by_unit, *self.tested)}

    def __getitem__(self, name: str) -> Hypothesis:
        return self.comparisons[name]

    # Labels.

    @cached_property
    def labels(self) -> dict[str, Label]:
        """Those stated. Else one for each hypothesis; and with one subgroup, also the enhanced label."""
        if self.stated_labels:
            return {label.name: label for label in self.stated_labels}
        table = "reject" if self.labels_compete else "claim"
        needs = {name: name for name in self.names}
        if self.one_subgroup:
            needs = {FULL: FULL, ENHANCED: FULL} | needs
        return {name: Label(name, (self[needed],), f"{table}.{name}") for name, needed in needs.items()}

    @property
    def labels_compete(self) -> bool:
        """Whether a trial that wins several labels claims the one worth most. Else its protocol chooses."""
        return self.has_arms or self.named or bool(self.stated_labels)

    @property
    def restricted_labels(self) -> list[str]:
        """The populations within the full one, where the `gain_*` keys give each a label."""
        return [] if self.labels_compete else self.inside(FULL)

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

    def group_weights(self, name: str) -> dict[str, float]:
        """The same by the names of the groups."""
        return dict(zip(self[name].population, self.weights(name).values(), strict=True))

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
