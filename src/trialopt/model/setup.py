"""How a design starts its trial, and the plan that sources follow from look to look.

The last axis of every array is the trials. It has length 1 for as long as all trials agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..basics.base import FULL, Array
from ..endpoints.family import Family
from ..inference.statistic import Sample, Statistic, average, unstratified
from .pace import Pace
from .plan import Plan
from .triggers import AfterLastEntry, Events, Latest, Outcomes, Trigger

NO_STAGE = 1e-6  # a stage with a smaller share of the trial stands for none


class Milestone(NamedTuple):
    """A look, known by its name. `Setup.trigger` says what it waits for."""

    name: str
    fraction: float  # of the outcomes or events that are planned at the time
    final: bool = False
    early: bool = False  # the share counts early outcomes, and no primary one is known yet


class Roster(NamedTuple):
    """The plan of each trial for its next look. Rules change it, and sources follow it."""

    running: Array
    live: Array  # (tested hypotheses, trials): still to be tested
    open: Array  # (cells, trials): still enrolling
    sizes: Array  # (cells, trials): patients by the end, if the cell stays open
    slowdown: Array  # people screened for each patient
    events: Array  # the target of the final analysis,
    counted: Array  # in the population with this index; with arms, in all that are open


@dataclass(frozen=True, eq=False)
class Setup:
    """How a design starts its trial, and how it forms its statistics."""

    plan: Plan
    names: tuple[str, ...]  # the hypotheses that it tests
    sizes: Array  # patients by cell
    counted: str = FULL
    oversampled: bool = False  # the groups are not enrolled in their natural proportions
    pauses: bool = False  # enrollment waits for each look
    cohorts: bool = False  # each stage is analyzed on its own patients alone, and once
    final_arms: float | None = None  # how many arms share the final events, if not all that are open

    @property
    def stratified(self) -> bool:
        """Oversampled groups must be weighted back, whatever the study says."""
        return self.plan.trial.stratified or self.oversampled

    @property
    def by_information(self) -> bool:
        """Whether a population weights its groups by their information, and not by their prevalence."""
        return self.plan.by_events and not self.oversampled

    def compare(self, family: Family, name: str, sample: Callable[[int], Sample]) -> Statistic:
        """A comparison from its cells: with the groups weighted by prevalence, or with the groups ignored."""
        hypotheses = self.plan.hypotheses
        strata = [(sample(control), sample(treated)) for control, treated in hypotheses.strata(name)]
        if self.stratified:
            return family.compare(strata, list(hypotheses.weights(name).values()))
        return family.compare(unstratified(strata))

    def combine(self, name: str, group: Callable[[str], Statistic]) -> Statistic:
        """A population's log hazard ratio from those of its groups."""
        weights = self.plan.hypotheses.weights(name)
        return average(list(map(group, weights)), None if self.by_information else list(weights.values()))

    def trigger(self, milestone: Milestone, share: float) -> Trigger:
        """What the analysis of a look's data waits for, if its stage is this share of the trial."""
        plan, early = self.plan, self.plan.trial.early
        if not plan.by_events:
            return Outcomes(early.follow_up if early and milestone.early else plan.follow_up)
        has_stage = share > NO_STAGE
        events = Events(share * has_stage if self.cohorts else milestone.fraction)
        ends_trial = milestone.fraction > 1 - NO_STAGE and has_stage
        return Latest((events, AfterLastEntry(plan.follow_up))) if ends_trial and plan.follow_up else events

    @cached_property
    def pace(self) -> Pace:
        return self.plan.pace(float(self.sizes.sum()))

    @cached_property
    def roster(self) -> Roster:
        sizes, names = self.sizes[:, None], self.plan.hypotheses.names
        return Roster(
            running=np.ones(1, bool),
            live=np.ones((len(self.names), 1), bool),
            open=sizes > 0,
            sizes=sizes,
            slowdown=self.plan.slowdown(sizes),
            events=np.array([self.plan.target(self.counted)], float),
            counted=np.array([names.index(self.counted) if self.counted in names else 0]),
        )
