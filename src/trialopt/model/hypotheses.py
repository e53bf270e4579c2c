"""What a study can test: populations, each a set of groups; or arms against one control."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.base import FULL, GROUPS, Array

ENHANCED = "enhanced"  # the claim of a study of one subgroup that is not a population


@dataclass(frozen=True)
class Hypotheses:
    """Scenarios give an effect for each *unit*, a group or an arm. Patients are counted by *cell*.

    Group g has the cells 2g (control) and 2g + 1 (treatment). With arms, cell 0 is the control and
    arm a has cell a + 1. One treatment in one population is a study with the single group 'full'.
    """

    units: tuple[str, ...]
    shares: tuple[float, ...]  # of the groups in the population; empty for arms
    names: tuple[str, ...]  # the hypotheses
    members: tuple[tuple[int, ...], ...]  # the units of each hypothesis

    @classmethod
    def of_arms(cls, arms: Iterable[str]) -> Hypotheses:
        names = tuple(arms)
        return cls(names, (), names, tuple((index,) for index in range(len(names))))

    @classmethod
    def of_groups(cls, groups: Mapping[str, float], populations: Mapping[str, Iterable[str]]) -> Hypotheses:
        units = tuple(groups)
        listed = {FULL: units, **populations}
        members = tuple(tuple(sorted(map(units.index, own))) for own in listed.values())
        return cls(units, tuple(groups.values()), tuple(listed), members)

    @property
    def arms(self) -> bool:
        return not self.shares

    @property
    def grouped(self) -> bool:
        return len(self.shares) > 1

    @property
    def one_subgroup(self) -> bool:
        return self.units == GROUPS and self.names == (FULL, GROUPS[0])

    @property
    def claims(self) -> tuple[str, ...]:
        """The conclusions that can earn a gain."""
        return (FULL, ENHANCED, *self.names[1:]) if self.one_subgroup else self.names

    def population_of(self, claim: str) -> str:
        return FULL if self.one_subgroup and claim == ENHANCED else claim

    @cached_property
    def comparisons(self) -> dict[str, tuple[int, ...]]:
        """The units of everything that has a statistic: each hypothesis, and each group."""
        own = {unit: (index,) for index, unit in enumerate(self.units)}
        return own | dict(zip(self.names, self.members, strict=True))

    def share(self, name: str) -> float:
        """Of a population or a group, in the full population."""
        return sum(self.shares[unit] for unit in self.comparisons[name])

    def weights(self, name: str) -> dict[str, float]:
        """A population's groups, in their natural proportions."""
        return self._weights[name]

    @cached_property
    def _weights(self) -> dict[str, dict[str, float]]:
        if self.arms:
            return {arm: {arm: 1.0} for arm in self.units}
        return {
            name: {self.units[unit]: self.shares[unit] / self.share(name) for unit in units}
            for name, units in self.comparisons.items()
        }

    def inside(self, name: str) -> list[str]:
        """The other populations that lie within this one."""
        own = set(self.comparisons[name])
        return [other for other in self.names if set(self.comparisons[other]) < own]

    def widest_first(self, names: Iterable[str]) -> list[str]:
        return list(names) if self.arms else sorted(names, key=lambda name: -round(self.share(name), 12))

    def widths(self, names: Iterable[str]) -> list[float]:
        """The shares of these populations, rounded so that equally wide ones tie."""
        return [round(self.share(name), 12) for name in names]

    def any_equally_wide(self, names: tuple[str, ...]) -> bool:
        return not self.arms and len(set(self.widths(names))) < len(names)

    @cached_property
    def cells(self) -> tuple[tuple[str, bool], ...]:
        """Each cell's unit, and whether it is treated."""
        if self.arms:
            return (("control", False), *((arm, True) for arm in self.units))
        return tuple((group, treated) for group in self.units for treated in (False, True))

    def strata(self, name: str) -> list[tuple[int, int]]:
        """The (control, treatment) cells that a statistic compares."""
        if self.arms:
            return [(0, unit + 1) for unit in self.comparisons[name]]
        return [(2 * unit, 2 * unit + 1) for unit in self.comparisons[name]]

    def cells_of(self, name: str) -> list[int]:
        return [cell for pair in self.strata(name) for cell in pair]

    def incidence(self, names: Iterable[str]) -> Array:
        """Whether each cell takes part in each statistic, of shape (cells, names)."""
        columns = [self.cells_of(name) for name in names]
        return np.array([[cell in own for own in columns] for cell in range(len(self.cells))])
