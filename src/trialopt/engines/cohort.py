"""Who is enrolled and when they are analyzed: the common language of designs and samplers."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..inference.statistic import Statistic, average, overlap
from ..model.base import GROUPS, Values
from ..model.trial import Plan

Cell: TypeAlias = tuple[str, bool]  # a group or arm, and whether it is treated
CONTROL: Cell = ("control", False)


@dataclass(frozen=True)
class Streams:
    """Random numbers by name, so that designs which share patients also share their outcomes."""

    seed: int
    key: tuple[int, ...]

    def __call__(self, *name: object) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, code(repr(name))))
        return np.random.Generator(np.random.SFC64(sequence))


def code(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


@dataclass(frozen=True)
class Cohort:
    """Patients who enter during the `window` (shares of the enrollment curve), `slowdown` times as slowly."""

    plan: Plan
    sizes: dict[Cell, Values]
    stage: int = 1
    window: tuple[float, float] = (0.0, 1.0)
    slowdown: Values = 1.0
    oversampled: bool = False

    @classmethod
    def of_groups(
        cls, plan: Plan, share: float, window: tuple[float, float] = (0.0, 1.0), stage: int = 1
    ) -> Cohort:
        """The patients of a window, with this share from the subgroup. Screening slows enrollment."""
        groups = {"subgroup": share, "complement": 1 - share} if share < 1 else {"subgroup": 1.0}
        part = max(window[1] - window[0], 1e-14)  # an empty stage keeps its proportions
        sizes = {
            (group, treated): group_share * part * plan.size("treatment" if treated else "control")
            for group, group_share in groups.items()
            for treated in (False, True)
        }
        return cls(
            plan, sizes, stage, window, float(plan.screened(share, 1 - share)), share != plan.prevalence
        )

    @classmethod
    def of_arms(cls, plan: Plan, arms: tuple[str, ...]) -> Cohort:
        return cls(plan, {CONTROL: plan.size("control")} | {(arm, True): plan.size(arm) for arm in arms})

    def rounded(self) -> Cohort:
        """In whole patients, without changing an arm's total over the groups or the stages."""
        if self.plan.endpoint._exactly_normal:
            return self
        tie = 0 if self.stage == 1 else 1e-6
        sizes = {cell: whole(self.plan, size - tie) for cell, size in self.sizes.items()}
        for treated in (False, True):
            if ("complement", treated) in sizes:
                total = self.sizes["subgroup", treated] + self.sizes["complement", treated]
                sizes["complement", treated] = whole(self.plan, total - tie) - sizes["subgroup", treated]
        return replace(self, sizes=sizes)

    @property
    def patients(self) -> Values:
        return sum(self.sizes.values())

    def strata(self, name: str) -> list[tuple[Cell, Cell]]:
        """The (control, treatment) cells that a population's or an arm's test compares."""
        if (name, True) not in self.sizes:
            return [((group, False), (group, True)) for group in GROUPS]
        return [((name, False) if (name, False) in self.sizes else CONTROL, (name, True))]

    def month_of(self, share: Values) -> Values:
        """The month, from the cohort's start, by which this share of it has entered."""
        enrollment, (start, end) = self.plan.trial.enrollment, self.window
        if enrollment is None:
            return 0 * share
        if self.window == (0, 1):
            return self.slowdown * enrollment._month_of(share)
        return self.slowdown * (
            enrollment._month_of(start + (end - start) * share) - float(enrollment._month_of(start))
        )

    def correlation(self, statistics: dict[str, Statistic]) -> Values:
        """The correlation of the subgroup's statistic with the full population's."""
        subgroup, complement = statistics["subgroup"], statistics["complement"]
        if self.plan.survival and not self.oversampled:
            return overlap(subgroup, complement, None)
        enrolled_share = (subgroup.size + 1e-30) / (subgroup.size + complement.size + 2e-30)
        return overlap(subgroup, complement, self.plan.prevalence if self.stratified else enrolled_share)

    @property
    def stratified(self) -> bool:
        """An oversampled subgroup must be weighted back, whatever the study says."""
        return self.plan.trial.stratified or self.oversampled

    def full(self, statistics: dict[str, Statistic]) -> Statistic:
        """The full population from the two groups' own statistics, in large samples."""
        by_information = self.plan.survival and not self.oversampled
        weights = None if by_information else [self.plan.prevalence, 1 - self.plan.prevalence]
        return average([statistics[group] for group in GROUPS], weights)


def whole(plan: Plan, size: Values) -> Values:
    """Sizes stay unrounded where the statistics are exactly normal, as in the papers; else whole."""
    return size if plan.endpoint._exactly_normal else np.floor(size + 0.5 + 1e-9)


class Look(NamedTuple):
    """An analysis of some populations or arms at an information fraction."""

    tests: tuple[str, ...]
    fraction: float = 1.0
    events: float = 0.0  # the target at fraction 1, counted in the population `counted`
    counted: str = "full"
    after: int | None = None  # the index of an earlier look that this one cannot precede


class Analysis(NamedTuple):
    statistics: dict[str, Statistic]
    months: Values
    enrolled: dict[str, Values]  # by group, or by arm and control
    short: Values = False  # the event target was never reached

    @property
    def patients(self) -> Values:
        return sum(self.enrolled.values())
