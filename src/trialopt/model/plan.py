"""A trial with the sizes and the level that one design gives it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..basics.base import FULL, Array, Values
from ..basics.errors import StudyError, suggest
from ..basics.values import Range, highest, lowest
from ..endpoints.family import Family
from ..endpoints.margin import Margin
from ..endpoints.survival import dropout_hazard
from .hypotheses import Hypotheses
from .pace import Pace, Rates, period
from .trial import Trial, endpoints_of, families_of

_IN_TURN = Rates((100.0,), (0.0,))  # puts patients in an order, where time is not modeled
_HAIR = 1e-9  # by which floating point may miss a whole number


@dataclass(frozen=True)
class Plan:
    """While a size is still a range, patients count at its high end and events at its low end.

    A plan speaks of one `endpoint`: the one that the final analysis waits for, unless `on` names another.
    """

    trial: Trial
    hypotheses: Hypotheses
    n_per_arm: Any
    events: Any
    alpha: Any  # one-sided
    own_allocation: Any = None
    has_target: bool = True  # whether the final analysis waits for `events`, or for all outcomes
    ends_at_target: bool = False  # whether it then waits for no month and no follow-up
    focus: str | None = None
    own_margin: Margin | None = None  # of the hypothesis that it speaks of

    def truly(self, trial: Trial | None) -> Plan:
        """The same sizes in a scenario's own circumstances."""
        return self if trial is None else replace(self, trial=trial)

    def as_stated(self, level: Values) -> Values:
        """A one-sided level or p-value, with as many sides as the study speaks of."""
        return np.minimum(self.trial.sides * level, 1.0)

    # Endpoints.

    @cached_property
    def families(self) -> dict[str, Family]:
        return families_of(self.trial)

    @cached_property
    def timed_endpoints(self) -> list[str]:
        """Those that have events."""
        return [name for name, family in self.families.items() if family.by_events]

    @cached_property
    def followed_endpoints(self) -> list[str]:
        """Those that observe patients over time. Entries are then random, and dropout is by the year."""
        return [name for name, family in self.families.items() if family.followed]

    @cached_property
    def endpoint(self) -> str:
        if self.focus is not None or not self.hypotheses.several_endpoints:
            return self.focus or self.hypotheses.endpoints[0]
        if isinstance(self.events, dict) and (counted := self.endpoint_of(next(iter(self.events)))):
            return counted
        if self.events is not None and self.timed_endpoints:
            return self._first_tested_on_events
        return self.slowest_outcome or self._first_tested_on_events

    @property
    def _first_tested_on_events(self) -> str:
        tested = {hypothesis.endpoint for hypothesis in self.hypotheses.tested}
        return next((name for name in self.timed_endpoints if name in tested), self.timed_endpoints[0])

    @property
    def counted_endpoint(self) -> str:
        """The one whose events are meant where a look names no hypothesis."""
        return self.endpoint if self.by_events else self.timed_endpoints[0]

    @property
    def slowest_outcome(self) -> str | None:
        """The endpoint without events that has the longest follow-up."""
        measured = [name for name in self.families if name not in self.timed_endpoints]
        return max(measured, key=lambda name: self.on(name).follow_up, default=None)

    def endpoint_of(self, name: str) -> str | None:
        """Of a hypothesis, a unit or an endpoint; None if the name is none of these."""
        if name in self.hypotheses.comparisons:
            return self.hypotheses[name].endpoint
        return name if name in (self.trial.endpoints or ()) else None

    def on(self, endpoint: str) -> Plan:
        """The same plan, speaking of this endpoint."""
        return self._views[endpoint] if self.hypotheses.several_endpoints else self

    def about(self, name: str) -> Plan:
        """The same plan, speaking of the endpoint and the margin of this hypothesis or unit."""
        plan, margin = self.on(self.hypotheses[name].endpoint), self.hypotheses[name].margin
        return plan if margin == plan.family.margin else replace(plan, own_margin=margin)

    @cached_property
    def _views(self) -> dict[str, Plan]:
        return {
            endpoint: replace(self, focus=endpoint, own_margin=None) for endpoint in self.hypotheses.endpoints
        }

    @cached_property
    def family(self) -> Family:
        family = self.families[self.endpoint]
        return family.at(self.own_margin or family.margin)

    @property
    def by_events(self) -> bool:
        """Whether its endpoint has events. Without a focus, these then drive the looks."""
        return self.family.by_events

    @property
    def by_expectation(self) -> bool:
        """Whether no target fixes the final information, so that the expected one takes its place."""
        return not self.has_target or self.family.by_exposure

    @property
    def by_stage(self) -> bool:
        """Whether the normal approximation draws each cell's stages on all endpoints jointly."""
        return self.hypotheses.several_endpoints or self.family.by_exposure

    @cached_property
    def exact(self) -> bool:
        """Whether the statistics are jointly normal exactly. Several must be known at the same time."""
        follow_ups = {self.on(endpoint).follow_up for endpoint in self.families}
        return all(family.exact for family in self.families.values()) and len(follow_ups) == 1

    @property
    def by_patient(self) -> bool:
        """Whether each patient is simulated, which is costly."""
        return not self.exact if self.hypotheses.several_endpoints else self.family.by_patient

    @property
    def binomial(self) -> bool:
        """Whether the responders of each cell are all the data, and so can be enumerated."""
        return self.family.binomial and not self.hypotheses.several_endpoints

    @cached_property
    def analyzed_share(self) -> float:
        """Of the patients who are enrolled. Beside events, dropout is the share that is lost in a year."""
        if self.family.followed:
            return 1.0
        if self.followed_endpoints:
            return math.exp(-dropout_hazard(self.trial.dropout) * self.follow_up)
        return 1 - self.trial.dropout

    @property
    def follow_up(self) -> float:
        """The months until an outcome; for events, the least from the last entry to the final analysis."""
        endpoint = endpoints_of(self.trial)[self.endpoint]
        if (own := endpoint.exposure or endpoint.follow_up) is not None:
            return own
        return self.trial.enrollment.follow_up if self.trial.enrollment else 0.0

    def control_in(self, name: str) -> float:
        """The outcome under control that a hypothesis or a unit is compared with."""
        return self.about(name).family.mean_control(self.hypotheses.group_weights(name))

    # Sizes.

    @property
    def allocation(self) -> Any:
        return self.own_allocation or self.trial.allocation

    def size(self, arm: str) -> float:
        """Patients planned for an arm: 'control', 'treatment', or an arm's own name."""
        return _size(self.n_per_arm, highest(self.allocation), arm)

    def sizes(self, names: tuple[str, ...]) -> Array:
        """Patients by cell, if just these populations are enrolled in natural proportions, or these arms."""
        cells = self.hypotheses.cells
        enrolled: Array = np.zeros(len(cells), bool)
        enrolled[[cell for name in names for cell in self.hypotheses.cells_of(name)]] = True
        shares = cells.on_control(enrolled) * np.array(cells.shares)
        return enrolled * self.mixed(shares / shares.sum())

    def sizes_of_arms(self, names: tuple[str, ...]) -> Array:
        """Patients by cell, if all groups are enrolled in the control and in the arms of these hypotheses."""
        cells, tested = self.hypotheses.cells, {self.hypotheses[name].arm for name in names}
        shares = np.array(cells.shares)
        return self.mixed(shares / shares.sum()) * [not cell.treated or cell.arm in tested for cell in cells]

    def mixed(self, shares: Any) -> Array:
        """Patients by cell, if the groups have these shares in the trial."""
        cells = self.hypotheses.cells
        return cells.flat(np.multiply.outer(shares, [float(self.size(arm)) for arm in cells.arms]))

    def target(self, population: str = FULL) -> float:
        """Events at the final analysis of a population; 0 where the endpoint has no events."""
        if not isinstance(self.events, dict):
            return lowest(self.events or 0)
        if self.hypotheses.named:  # further entries only keep the final analysis waiting
            return lowest(next(iter(self.events.values())))
        return lowest(self.events.get(population, self.events.get(FULL, 0)))

    def slowdown(self, sizes: Array) -> Values:
        """People screened for each patient, to fill cells of these sizes (cells, trials)."""
        if not self.hypotheses.grouped:
            return np.ones(1)
        by_group = self.hypotheses.cells.by_group(sizes)
        needed = (by_group / np.array(self.hypotheses.cells.shares)[:, None]).max(axis=0)
        total = by_group.sum(axis=0)
        return np.round(np.divide(needed, total, out=np.ones(total.shape), where=total > 0), 12)

    @property
    def written_size(self) -> float | None:
        """The patients of the [trial] as written, with all its arms, if that is one number."""
        given, hypotheses = self.trial.n_per_arm, self.hypotheses
        parts = given.values() if isinstance(given, dict) else [given, self.trial.allocation]
        if any(part is None or isinstance(part, Range) for part in parts):
            return None
        arms = hypotheses.cells.arms
        if isinstance(given, dict) and any(given.get(arm, given.get("treatment")) is None for arm in arms):
            return None
        return sum(_size(given, self.trial.allocation, arm) for arm in arms)

    def pace(self, own_size: float) -> Pace:
        """All designs share one pace. Without a size to derive it from, the period is fixed instead."""
        enrollment = self.trial.enrollment
        if enrollment is None:
            in_turn = self.hypotheses.several_endpoints and not self.followed_endpoints
            return _IN_TURN if in_turn else Pace()
        if enrollment.months is not None:
            return period(self.written_size or own_size, enrollment.months, enrollment.median)
        if isinstance(enrollment.rate, tuple):
            return Rates(enrollment.rate, enrollment.starts or (0.0,))
        return Rates((enrollment.rate,), (0.0,))

    @cached_property
    def timed(self) -> bool:
        """Whether the trial has a duration."""
        enrollment = self.trial.enrollment
        if enrollment is None:
            return bool(self.followed_endpoints)
        return enrollment.rate is not None or self.n_per_arm is not None

    def whole(self, size: Values) -> Values:
        """Sizes stay unrounded where the statistics are exactly normal, as in the papers."""
        return size if self.exact else nearest(size)

    def rounded(self, sizes: Array) -> Array:
        return sizes if self.exact else self.whole_cells(sizes)

    def whole_cells(self, sizes: Array) -> Array:
        """Cells (cells, trials) in whole patients, without changing an arm's total over the groups.

        The groups with the largest remainders are rounded up; of equal remainders, the smaller group's.
        """
        if not self.hypotheses.grouped:
            return nearest(sizes)
        by_group = self.hypotheses.cells.table(sizes)
        whole = np.floor(by_group + _HAIR)
        left_over = nearest(by_group.sum(axis=0)) - whole.sum(axis=0)
        remainders = np.round(by_group - whole, 6)
        ahead = np.zeros(by_group.shape)  # how many groups come before each
        for smaller, larger in combinations(
            np.argsort(self.hypotheses.cells.shares, kind="stable").tolist(), 2
        ):
            smaller_first = remainders[smaller] >= remainders[larger]
            ahead[larger] += smaller_first
            ahead[smaller] += ~smaller_first
        return (whole + (ahead < left_over)).reshape(sizes.shape)

    def check(self, countable: Collection[str] = ()) -> None:
        """Refuse sizes that are missing or do not fit the study.

        `countable` are the names that may have an event target, if not just the populations.
        """
        if self.n_per_arm is None:
            raise StudyError("is required. Set it in [trial] or in the design.", "n_per_arm")
        if isinstance(self.n_per_arm, dict):
            self._check_arms()
        if not self.timed_endpoints:
            if self.events is not None:
                raise StudyError("applies only to a survival endpoint. Remove it.", "events")
        elif isinstance(self.events, dict):
            self._check_targets(countable or ((FULL,) if self.hypotheses.has_arms else self.hypotheses.names))
        elif self.events is None and self.by_events and self.has_target:
            remedy = "Set it in [trial] or in the design."
            raise StudyError(f"is required for a survival endpoint. {remedy}", "events")
        elif self.events is not None and len(self.timed_endpoints) > 1:
            example = f"{{ {next(iter(countable), self.endpoint)} = ... }}"
            raise StudyError(
                f"must say whose events it counts, since several endpoints have them: {example}.", "events"
            )

    def _check_targets(self, known: Collection[str]) -> None:
        named = self.hypotheses.named
        kind = "hypothesis with events" if named else "population"
        for name in self.events:
            # The first release let a study without groups keep a target for a subgroup.
            if name not in known and (named or name != "subgroup"):
                raise StudyError(
                    f"must be a number, a range of low and high, or a table by {kind}. '{name}' is no "
                    f"{kind}. {suggest(name, known)}",
                    "events",
                )
        if set(self.events).isdisjoint(known):
            raise StudyError(
                "has a target only for 'subgroup', which is no population of this study. Give one number, or "
                "define the subgroup with trial.prevalence.",
                "events",
            )

    def _check_arms(self) -> None:
        arms = self.hypotheses.cells.arms[1:]
        if self.allocation != 1:
            key = "allocation" if self.own_allocation else "trial.allocation"
            raise StudyError(f"is a table, so {key} has no meaning. Remove one.", "n_per_arm")
        known = dict.fromkeys(("control", "treatment", *arms))
        for arm in self.n_per_arm:
            if arm not in known:
                raise StudyError(f"is not an arm of this study. {suggest(arm, known)}", f"n_per_arm.{arm}")
        for arm in ("control",) if "treatment" in self.n_per_arm else ("control", *arms):
            if arm not in self.n_per_arm:
                raise StudyError(f"lacks the arm '{arm}'. Give every arm a size.", "n_per_arm")

    def check_target(self, population: str, patients: float) -> None:
        if self.by_events and self.has_target and not self.target(population):
            raise StudyError(f"has no target for '{population}'. Add it to the table.", "events")
        if self.by_events and self.target(population) > round(patients):
            raise StudyError(
                f"the target of {self.target(population):g} events is above the {round(patients)} patients "
                "who can have one. Lower it or enroll more patients.",
                "events",
            )


def _size(n_per_arm: Any, allocation: float, arm: str) -> float:
    if isinstance(n_per_arm, dict):
        return highest(n_per_arm.get(arm, n_per_arm.get("treatment")))
    return highest(n_per_arm) * (1 if arm == "control" else allocation)


def nearest(size: Values) -> Values:
    """The nearest whole number; a half goes up, whatever floating point made of it."""
    return np.floor(size + 0.5 + _HAIR)


def whole_events(target: float) -> int:
    """Events to wait for. 0.6 × 290 is 174, although floating point may make it a hair more or less."""
    return math.ceil(target - _HAIR)
