"""A source, and its analysis of the trials at a look. The last axis of every array is the trials.

That axis has length 1 for as long as all trials agree.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..basics.base import TINY, Array, Values
from ..inference.boundaries import Clock
from ..inference.statistic import Statistic, average
from ..model.belief import Truth
from ..model.pace import Pace
from ..model.setup import NO_STAGE, Milestone, Roster, Setup
from ..model.triggers import Events, Trigger, parts_of
from .clocks import Clocks, Reading

T = TypeVar("T")
CORRELATIONS = (1e-3, 0.9999)  # the parametric tests need one strictly between 0 and 1


class Source:
    """Gives the data of `n` trials. It keeps no course of events, so a look may be asked for again."""

    rounds = True  # whether patients and events are whole
    keeps_plan = False  # whether every hypothesis has each look's planned fraction of its information
    is_real = False  # whether its clocks are those of one real trial, which are never rounded

    def __init__(self, setup: Setup, n: int, truth: Truth | None = None) -> None:
        self.setup, self.n = setup, n
        self.world = setup.plan.truly(truth.trial if truth else None)  # from which the data come

    @cached_property
    def pace(self) -> Pace:
        return self.setup.pace_in(self.world)

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        raise NotImplementedError


class Analysis:
    """One look at all trials. Statistics are worked out when a rule first asks for them."""

    def __init__(self, source: Source, milestone: Milestone, roster: Roster, before: Analysis | None) -> None:
        self.setup, self.milestone, self.roster, self.before = source.setup, milestone, roster, before
        self.plan, self.hypotheses = source.setup.plan, source.setup.plan.hypotheses
        self.n, self.rounds, self.world, self.pace = source.n, source.rounds, source.world, source.pace
        self.is_real, self._keeps_plan = source.is_real, source.keeps_plan
        self.index: int = 0 if before is None else before.index + 1
        self.entered = roster.live  # into this stage; the loop adds any that were dropped without its results
        self.known: dict[Hashable, Any] = {}

    # What each source supplies.

    def cumulative(self, name: str) -> Statistic:
        """The statistic of a population, group or arm on all its data so far."""
        raise NotImplementedError

    def added(self, name: str) -> Statistic:
        """The same on the data that are new at this look."""
        raise NotImplementedError

    def early(self, name: str) -> Statistic:
        raise NotImplementedError

    def lots(self) -> Array:
        """Numbers in [0, 1] for breaking ties, of shape (tested hypotheses, trials)."""
        raise NotImplementedError

    @property
    def months(self) -> Values:
        raise NotImplementedError

    @property
    def enrolled(self) -> Array:
        """Patients by cell, with those who still wait for their outcome."""
        raise NotImplementedError

    @property
    def settled(self) -> Array:
        """The places by cell that belong to the stages so far, and that no rule can give to others."""
        return self.planned

    @property
    def short(self) -> Values:
        """Whether the event target was never reached."""
        return np.False_

    @property
    def counted_events(self) -> Values:
        raise NotImplementedError

    def events(self, trials: Array) -> Values:
        """All events so far, in at least those trials that are marked."""
        raise NotImplementedError

    def events_of(self, name: str) -> Values:
        """Those of one hypothesis so far, whether or not it is still tested."""
        return self.pooled(name).size

    def against_targets(self, trigger: Trigger) -> list[tuple[float, float]]:
        """In one expected trial: each number of events that a trigger waits for, and how many there are."""
        return []

    def z_sd(self, name: str) -> Values:
        """The true standard deviation of a z, whose test divides by the one under the null."""
        return 1.0

    def overrides(self, name: str) -> Values:
        """Whether a futility rule was set aside for this hypothesis, as only a real committee does."""
        return np.False_

    def progress(self, name: str) -> tuple[Values, Values]:
        """A hypothesis's spending time, if this is an interim look, and its `amount`."""
        fixed = self.setup.schedule.fixed_time(name, self.index)
        clock = self.timekeeper
        return clock.spending_time(name) if fixed is None else fixed, clock.amount(name)

    @property
    def timekeeper(self) -> Analysis:
        """The analysis whose information the bounds follow."""
        return self

    @property
    def clocked(self) -> Array:
        """The hypotheses whose clocks are read, of shape (tested hypotheses, trials)."""
        return self.roster.live

    def observed_variances(self, stagewise: bool) -> dict[str, float]:
        """Of a real trial's groups or live populations, on a scale on which they add up. Else none."""
        return {}

    # What follows from that.

    @cached_property
    def trigger(self) -> Trigger:
        return self.setup.trigger(self.milestone, self.share)

    @cached_property
    def clocks(self) -> Clocks:
        """Of the tested hypotheses. The final analysis spends all that is left."""
        live, before = self.clocked, None if self.before is None else self.before.clocks
        if self._keeps_plan:
            return Clocks.on_plan(before, self.milestone.fraction, np.ones((len(live), 1)))
        read = [
            self.progress(name) if on.any() else (1.0, 1.0)
            for name, on in zip(self.setup.names, live, strict=True)
        ]
        times = stacked([1.0 if self.milestone.final else time for time, _ in read])
        information = stacked([amount for _, amount in read])
        fixed = [self.setup.schedule.fixed_time(name, self.index) is not None for name in self.setup.names]
        reading = Reading(times, information, live, np.array(fixed)[:, None])
        return Clocks.of(before, self.milestone.fraction, reading, rounded=not self.is_real)

    def clock(self, name: str, trial: int = 0) -> Clock:
        return self.clocks.clock(self.setup.names.index(name), trial)

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = work()
        return self.known[key]

    def stage(self, name: str) -> Statistic:
        if self.before is None and not self.setup.cohorts:
            return self.pooled(name)
        return self.once(("stage", name), lambda: self.added(name))

    def pooled(self, name: str) -> Statistic:
        """Over all stages so far. Separate cohorts are weighted by their precision."""
        before = self.before
        if not self.setup.cohorts:
            return self.once(("pooled", name), lambda: self.cumulative(name))
        if before is None:
            return self.stage(name)
        return self.once(("pooled", name), lambda: average([before.pooled(name), self.stage(name)]))

    def has_data(self, name: str) -> Values:
        """Whether all of a statistic's cells enrolled up to this look."""
        return self.roster.open[self.hypotheses.cells_of(name)].all(axis=0)

    @property
    def share(self) -> float:
        """Of the trial as first planned, which this look's stage makes up; 1 if a rule alone sizes it."""
        done = 0.0 if self.before is None else self.before.milestone.fraction
        return self.milestone.fraction - done if done < 1 else 1.0

    @property
    def step(self) -> float:
        """The share of the places that were left at the look before, which this look completes."""
        done = 0.0 if self.before is None else self.before.milestone.fraction
        return (self.milestone.fraction - done) / (1 - done) if done < 1 else 1.0

    def places(self, sizes: Array) -> Array:
        """The places that a plan with these sizes fills: whole patients, where the source has such."""
        return self.plan.rounded(sizes) if self.rounds and not self.setup.cohorts else sizes

    @cached_property
    def final_sizes(self) -> Array:
        return self.places(self.roster.sizes)

    @cached_property
    def planned(self) -> Array:
        """Patients by cell whose outcome this look waits for."""
        done = 0.0 if self.before is None else self.before.planned
        added = self.step * np.maximum(self.final_sizes - done, 0)
        if not (self.rounds and self.setup.cohorts) or self.plan.exact:
            return done + added
        return done + self.plan.rounded(added) * (self.share > NO_STAGE)

    @property
    def target(self) -> Array:
        """The events that this look waits for."""
        share = sum(trigger.share for trigger in parts_of(self.trigger) if isinstance(trigger, Events))
        return share * self.roster.events

    @cached_property
    def screened(self) -> Values:
        if self.before is None:
            return self.enrolled.sum(axis=0) * self.roster.slowdown
        added = self.enrolled.sum(axis=0) - self.before.enrolled.sum(axis=0)
        return self.before.screened + added * self.roster.slowdown

    def amount(self, name: str) -> Values:
        """A hypothesis's information so far: its events, or one over the variance that its patients give."""
        statistic = self.pooled(name)
        return statistic.size if self.plan.about(name).by_events else statistic.information

    @property
    def pacing_amount(self) -> Values:
        """The information by which the looks have their fractions, where events do not give them."""
        return sum(map(self.amount, self.setup.paced_by))

    def fraction(self, name: str) -> Values:
        """The information that a hypothesis has now, over what it is planned to have at its last test."""
        schedule = self.setup.schedule
        if self.setup.has_target_for(name) and not (schedule.ends_early(name) or name in schedule.due_early):
            return self.share_of_final(name)
        return self.amount(name) / schedule.in_full(name)

    def share_done(self, name: str) -> Values:
        """The fraction of conditional power. It is the planned one where the calendar ends the follow-up.

        More events than planned then mean more still to come, and not that the trial is nearly over.
        """
        schedule = self.setup.schedule
        if not (
            self.plan.by_expectation and self.plan.about(name).family.followed and name in schedule.planned
        ):
            return self.fraction(name)
        return schedule.planned[name][self.index] / max(schedule.in_full(name), TINY)

    def spending_time(self, name: str) -> Values:
        """On the endpoint whose events the final analysis counts, that is those events over their target."""
        name = self.setup.schedule.follows.get(name, name)
        counted = self.plan.by_events and self.setup.has_target_for(name)
        return self.share_of_final(name) if counted else self.fraction(name)

    def share_of_final(self, name: str) -> Values:
        """For a hypothesis on the endpoint that the final analysis waits for."""
        if not self.plan.by_events:
            return self.amount(name) / self.setup.information(name, self.final_sizes)
        if self.setup.counts_all_arms:
            return self.amount(name) / (self.roster.events * self.event_share(name))
        return self.counted_events / self.roster.events

    def event_share(self, name: str, roster: Roster | None = None) -> Values:
        """The share of the final events that an arm and the control would have, if it were kept."""
        roster = roster or self.roster
        sizes, arms = roster.sizes, self.setup.final_arms
        compared = sizes[self.hypotheses.cells_of(name)].sum(axis=0)
        if arms is None:
            return compared / np.maximum((sizes * roster.open).sum(axis=0), compared)
        return compared / (compared + (arms - 1) * sizes[1:].mean(axis=0))

    def correlation(self, inner: str, outer: str) -> Values:
        """Of this stage's statistics of two populations, one inside the other, from those of the groups."""
        parts = {}
        for group, prevalence in self.hypotheses.weights(outer).items():
            statistic = self.stage(group)
            se = self.plan.family.additive_se(statistic)
            if self.setup.by_information(outer):
                parts[group] = 1 / se**2
            else:
                parts[group] = (se * (prevalence if self.setup.stratified else statistic.size + TINY)) ** 2
        shared = sum(parts[group] for group in self.hypotheses.weights(inner))
        correlation = np.clip(np.sqrt(shared / sum(parts.values())), *CORRELATIONS)
        return float(correlation.item()) if correlation.size == 1 else correlation


def columns(values: Array, trials: Array) -> Array:
    """Some trials of an array, whose last axis may have length 1."""
    return values if values.shape[-1] == 1 else values.take(trials, axis=-1)


def pick(values: Values, trial: int) -> Any:
    """One trial's entry of an array, or the single entry that all trials share."""
    return np.ravel(values)[trial if np.size(values) > 1 else 0].item()


def stacked(values: list[Values]) -> Array:
    """One row for each hypothesis."""
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, values)))
