"""How a design starts its trial, and the plan that sources follow from look to look.

The last axis of every array is the trials. It has length 1 for as long as all trials agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..basics.base import FULL, TINY, Array, Values
from ..endpoints.family import Family
from ..inference.statistic import Sample, Statistic, average, unstratified
from .pace import Pace
from .plan import Plan
from .schedule import Milestone as Milestone
from .schedule import Schedule
from .triggers import AfterLastEntry, Events, EventsOf, Outcomes, Trigger, latest, parts_of

ALL_RUNNING = -1  # in place of the index of a hypothesis: events count in all arms that are running
NO_STAGE = 1e-6  # a stage with a smaller share of the trial stands for none


class Roster(NamedTuple):
    """The plan of each trial for its next look. Rules change it, and sources follow it."""

    running: Array
    live: Array  # (tested hypotheses, trials): still to be tested
    open: Array  # (cells, trials): still enrolling
    sizes: Array  # (cells, trials): patients by the end, if the cell stays open
    slowdown: Array  # people screened for each patient
    events: Array  # the target of the final analysis,
    counted: Array  # in the comparison of the hypothesis with this index, or `ALL_RUNNING`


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
    combines: bool = False  # the test combines the stages with the weights of their planned fractions
    final_arms: float | None = None  # how many arms share the final events, if not all that are open
    schedule: Schedule = field(default_factory=Schedule)

    @property
    def stratified(self) -> bool:
        """Oversampled groups must be weighted back, whatever the study says."""
        return self.plan.trial.stratified or self.oversampled

    def by_information(self, name: str) -> bool:
        """Whether a population weights its groups by their information, and not by their prevalence."""
        return self.plan.about(name).by_events and not self.oversampled

    @property
    def counts_all_arms(self) -> bool:
        """Whether the target is for the events of all arms that are running, and not of one hypothesis."""
        return self.counted not in self.plan.hypotheses.names

    def has_target_for(self, name: str) -> bool:
        """Whether the final analysis waits for a set number of events or outcomes on its endpoint."""
        return self._is_awaited(name) and not self.plan.by_expectation

    def _is_awaited(self, name: str) -> bool:
        """Whether it is on the endpoint that the final analysis waits for, or on an outcome as slow."""
        plan, own = self.plan, self.plan.about(name)
        if own.endpoint == plan.endpoint:
            return True
        return not (plan.family.followed or own.family.followed) and own.follow_up == plan.follow_up

    @property
    def has_own_amounts(self) -> bool:
        """Whether a look's information can differ from its planned fraction of the final one."""
        return self.plan.by_events or self.plan.by_stage or self.schedule.has_own_clocks

    def times_trial(self, name: str) -> bool:
        """Whether the trial is complete once a hypothesis on its endpoint has all that was planned."""
        return self._is_awaited(name) and (self.plan.has_target or not self.plan.hypotheses.several_endpoints)

    def timing_hypotheses(self, after: int = -1) -> list[str]:
        """Those whose events, or whose clock, a look after this one or some other hypothesis depends on."""
        later = [look.waits_for for look in self.schedule.milestones[after + 1 :] if look.waits_for]
        awaited = [part.name for trigger in later for part in parts_of(trigger) if isinstance(part, EventsOf)]
        names = self.counted, *awaited, *self.schedule.follows.values()
        return [name for name in names if name in self.plan.hypotheses.names]

    @property
    def paced_by(self) -> list[str]:
        """The comparisons whose information gives the looks their fractions, where events do not.

        These are the widest of each arm on the endpoint that the final analysis waits for.
        """
        hypotheses, endpoint = self.plan.hypotheses, self.plan.endpoint
        on_final = [name for name in self.names if hypotheses[name].endpoint == endpoint]
        if not on_final:
            arms = dict.fromkeys(hypotheses[name].arm for name in self.names)
            return [
                hypotheses.comparison("", endpoint, hypotheses.cells.groups, arm).units[0] for arm in arms
            ]
        narrowest_first = hypotheses.widest_first(on_final)[::-1]
        return list({hypotheses[name].arm: name for name in narrowest_first}.values())

    def compare(self, family: Family, name: str, sample: Callable[[int], Sample]) -> Statistic:
        """A comparison from its cells: with the groups weighted by prevalence, or with the groups ignored."""
        hypotheses = self.plan.hypotheses
        strata = [(sample(control), sample(treated)) for control, treated in hypotheses.strata(name)]
        if self.stratified:
            return family.compare(strata, list(hypotheses.weights(name).values()))
        return family.compare(unstratified(strata))

    def information(self, name: str, sizes: Array, world: Plan | None = None) -> Values:
        """Of a comparison of samples, with these patients by cell; with the dropout of `world`, if given."""
        hypotheses = self.plan.hypotheses
        counts = np.maximum(sizes * (world or self.plan).about(name).analyzed_share, TINY)
        strata = hypotheses.strata(name)
        if not self.stratified:
            return 1 / sum(1 / counts[list(cells)].sum(axis=0) for cells in zip(*strata, strict=True))
        weighted = zip(hypotheses.weights(name).values(), strata, strict=True)
        return 1 / sum(
            w**2 * (1 / counts[control] + 1 / counts[treated]) for w, (control, treated) in weighted
        )

    def combine(self, name: str, group: Callable[[str], Statistic]) -> Statistic:
        """A population's log hazard ratio from those of its groups."""
        weights = self.plan.hypotheses.weights(name)
        return average(
            list(map(group, weights)), None if self.by_information(name) else list(weights.values())
        )

    def trigger(self, milestone: Milestone, share: float) -> Trigger:
        """What the analysis of a look's data waits for, if its stage is this share of the trial."""
        plan, early = self.plan, self.plan.trial.early
        if milestone.waits_for is not None:
            return milestone.waits_for
        if not plan.by_events:
            return Outcomes(
                early.follow_up if early and milestone.early else plan.follow_up, milestone.fraction
            )
        has_stage = share > NO_STAGE
        events = Events(share * has_stage if self.cohorts else milestone.fraction)
        ends_trial = milestone.fraction > 1 - NO_STAGE and has_stage
        follows_up = ends_trial and plan.follow_up and not plan.ends_at_target
        return latest(events, AfterLastEntry(plan.follow_up)) if follows_up else events

    def pace_in(self, plan: Plan) -> Pace:
        """Under the plan itself, or under what is true of it."""
        return plan.pace(float(self.sizes.sum()))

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
            counted=np.array([ALL_RUNNING if self.counts_all_arms else names.index(self.counted)]),
        )
