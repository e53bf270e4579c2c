"""A family answers every question that depends on the type of the endpoint, so that no other code asks it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..basics.base import Array, Values
from ..basics.values import Number
from ..inference.statistic import Statistic, Strata
from .hazard import CONSTANT, Periods
from .margin import Margin
from .scales import Scale

YEAR = 12  # months


class Comparison(NamedTuple):
    """One comparison with control at one look, as it is planned."""

    patients: Array  # who are analyzed, of shape (groups, control or treatment)
    weights: Array  # of the groups
    control: float  # the outcome under control, over the groups
    amount: float  # the events, or the information of counts; 0 where the patients say it all

    @property
    def treated_share(self) -> float:
        return float(self.patients[:, 1].sum() / self.patients.sum())

    @property
    def se(self) -> float:
        """Of the difference between the arms, for an outcome with the standard deviation 1."""
        return math.sqrt(self.weights**2 @ (1 / self.patients).sum(axis=1))


class Words(NamedTuple):
    """What a protocol and a report say of a family."""

    kind: str  # "The outcome is ..."
    effect: str  # the effect size, where two are compared
    effect_in_rule: str  # the same where a rule states a bound on it
    ranked_by: str  # what makes one arm the best
    test: str
    variance: str  # what a group's part of the variance is in proportion to
    stratified: str  # how groups with fixed weights w are combined
    bias: str  # the scale on which the bias of an estimate is shown
    at_margin: str = "the estimate less the margin takes the place of the estimate"  # in the test
    assumptions: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Family:
    """An *outcome* is a mean, rate or median. An *effect* is an effect size, which is positive if good."""

    control: Any  # an outcome, or a table of them by group
    better: str
    margin: Margin | None = field(default=None, kw_only=True)  # at which it tests

    outcome: ClassVar[str]  # what an outcome is called
    outcome_unit: ClassVar[str] = ""
    usually_better: ClassVar[str] = "higher"
    outcomes: ClassVar[Number]  # the values that it can take
    defaults: ClassVar[Mapping[str, Any]] = {}  # of the keys of [endpoint] that only this type has
    by_events: ClassVar[bool] = False  # whether events drive the looks, and dropout censors
    by_exposure: ClassVar[bool] = False  # whether a patient's data grow with the time observed
    by_patient: ClassVar[bool] = False  # whether each patient is simulated, which is costly
    exact: ClassVar[bool] = False  # whether its z's are normal exactly, and not only in large samples
    limits: ClassVar[tuple[float, float]] = (-math.inf, math.inf)  # of the mean of a sample
    binomial: ClassVar[bool] = False  # whether each arm has binomial responders, which can be enumerated
    fixed_unit: ClassVar[bool] = False  # whether an effect size stands for the same benefit in every trial
    variance_follows_mean: ClassVar[bool] = False
    fewest_patients: ClassVar[int] = 1  # that each arm of each group needs for a test
    difference_says_all: ClassVar[bool] = False  # whether the outcome under control has no bearing on a trial
    implausible_effect: ClassVar[float]  # beyond which an effect size is more likely a slip than a belief
    largest_null_effect: ClassVar[float] = math.inf  # that the audit tries beside a true null hypothesis

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Family:
        """From the keys of [endpoint], with the defaults filled in."""
        return cls(keys["control"], keys["better"])

    @classmethod
    def check_keys(cls, keys: Mapping[str, Any]) -> None:
        """Refuse keys of [endpoint] that do not go together, before any default is filled in."""

    def check_outcomes(self, values: Any) -> None:
        """Refuse a number, or a table of them, that cannot be an outcome."""
        self.outcomes.parse(values)

    @property
    def followed(self) -> bool:
        """Whether patients are observed over time, and not measured once."""
        return self.by_events or self.by_exposure

    # Outcomes and effect sizes.

    @property
    def sign(self) -> int:
        return 1 if self.better == "higher" else -1

    @cached_property
    def scales(self) -> dict[str, Scale]:
        """By key, with the usual one first."""
        raise NotImplementedError

    @property
    def scale(self) -> Scale:
        """That of its margin, or else the usual one."""
        return self.scales[self.margin.scale] if self.margin else next(iter(self.scales.values()))

    @property
    def null_benefit(self) -> float:
        return self.margin.benefit if self.margin else self.scale.no_effect

    def null_effect(self, control: Values = None) -> Values:
        """The effect size at the margin. Rates need the outcome under control for it."""
        return self.scale.to_effect(self.margin.benefit, control) if self.margin else 0.0

    def at(self, margin: Margin | None) -> Self:
        return self if margin == self.margin else replace(self, margin=margin)

    def control_of(self, group: str) -> float:
        """The outcome under control in a group."""
        return self.control[group] if isinstance(self.control, dict) else self.control

    def mean_control(self, weights: Mapping[str, float]) -> float:
        """The outcome under control in a population, whose groups have these weights."""
        return sum(weight * self.control_of(group) for group, weight in weights.items())

    def effect_of(self, treatment: Values, control: Values) -> Values:
        """The effect size that an outcome under treatment stands for."""
        raise NotImplementedError

    def treatment_of(self, effect: Values, control: Values) -> Values:
        """The outcome under treatment at an effect size."""
        raise NotImplementedError

    def on_treatment(self, effect: Values, group: str, periods: Periods = CONSTANT) -> Values:
        """The same in a group. Only a time to an event can have an effect by period."""
        return self.treatment_of(effect, self.control_of(group))

    def stated_effect(self, treatment: Array, weights: Mapping[str, float], delay: float) -> Array:
        """The effect sizes of the outcomes that a scenario states for a population with these weights."""
        return self.effect_of(treatment, self.mean_control(weights))

    def is_reachable(self, effect: Values, control: Values) -> Values:
        """Whether some outcome under treatment has this effect size."""
        return np.True_

    def to_additive(self, effect: Values, control: Values) -> Values:
        """An effect size on the scale on which a population's value is the mean of its groups'."""
        return effect

    def from_additive(self, value: Values, control: Values) -> Values:
        """The inverse of `to_additive`; NaN for a value that no outcome has."""
        return value

    def mean_effect(self, effects: Mapping[str, Values], weights: Mapping[str, float]) -> Values:
        """A population's effect size, from those of its groups."""
        return sum(weight * effects[group] for group, weight in weights.items())

    # Statistics.

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        """The test of a weighted difference over the groups' samples, where events are not counted."""
        raise NotImplementedError

    def numerator_sd(self, outcome: Values, treated: bool) -> Values:
        """What one patient of an arm adds to the true standard deviation of the test's numerator."""
        return self.sd_at(outcome)

    def time_scales(self, group: str) -> tuple[float, float]:
        """Where patients are followed: the months over which their data change, at first and in the end."""
        raise NotImplementedError

    def has_plateau(self, group: str) -> bool:
        """Whether some patients never have an event."""
        return False

    def information_of(self, outcome: Values, months: Values) -> Values:
        """What one patient gives who is observed for so long, where the data grow with that."""
        raise NotImplementedError

    def sd_at(self, outcome: Values) -> Values:
        """The standard deviation of one patient's result, where events are not counted."""
        raise NotImplementedError

    def result_of(self, score: Array, outcome: Values) -> Array:
        """A patient's result from a standard normal score, which is high if the result is good."""
        raise NotImplementedError

    @property
    def in_large_samples(self) -> Family:
        """The family whose test the normal approximation applies."""
        return self

    def additive_se(self, statistic: Statistic) -> Values:
        """Its standard error on a scale that all groups share."""
        return statistic.se * statistic.unit if self.variance_follows_mean else statistic.se

    def is_testable(self, statistic: Statistic) -> Values:
        """Whether a stage's own data give a p-value."""
        return statistic.size > 0

    def effect_at(self, statistic: Statistic, distance: Values, groups: int) -> Values:
        """The effect size under which a statistic over so many groups has the z `distance`."""
        return statistic.estimate - distance * statistic.se

    def distance_from(self, statistic: Statistic, effect: float, groups: int) -> Values:
        """The inverse of `effect_at`: the z of the hypothesis that the effect size is this."""
        return statistic.z - (effect - statistic.null) / statistic.se

    def just_needed(self, z: float, planned: Comparison) -> float | None:
        """The benefit that gives this z; None if no outcome can."""
        raise NotImplementedError

    # Nuisance values.

    def other_controls(self, fine: bool) -> list[Any]:
        """The outcomes under control, besides the study's, at which the audit checks the level."""
        return []

    def changed_control(self, change: Callable[[float], float]) -> Any:
        if isinstance(self.control, dict):
            return {group: change(outcome) for group, outcome in self.control.items()}
        return change(self.control)

    # Words.

    @cached_property
    def words(self) -> Words:
        raise NotImplementedError

    @property
    def effect_unit(self) -> float:
        """What one unit of effect size is, on the scale that `words.bias` names."""
        raise NotImplementedError

    def within_words(self, within: float) -> str:
        """'the ... is within ... of the best', for a distance between effect sizes."""
        return f"{self.words.ranked_by} is within {within:.4g}"
