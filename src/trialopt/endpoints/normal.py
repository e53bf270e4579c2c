"""A normal outcome, with a known standard deviation or an estimated one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, stdtrit

from ..basics.base import Array, Values
from ..basics.errors import StudyError
from ..basics.values import Number
from ..inference.statistic import Statistic, Strata, t_test, z_of_t, z_test
from .family import Comparison, Family, Words
from .scales import Difference, Scale


def difference_words(scale: Scale, test: str, divisor: str, kind: str, variance: str) -> Words:
    """For a family that compares arms by a difference. `divisor` standardizes it, unless it is known."""
    order = "treatment less control" if scale.sign > 0 else "control less treatment"
    test += f". The {scale.measure} is {order}, so that positive is good"
    return Words(
        kind=kind,
        effect="standardized difference" if divisor else "difference",
        effect_in_rule="the standardized difference",
        ranked_by="standardized difference" if divisor else scale.measure,
        test=f"{test}; a standardized one is divided by {divisor}" if divisor else test,
        variance=variance,
        stratified="its difference is Σ w·d over the groups' differences d, with the variance Σ w²·var(d)",
        bias=f"the {scale.heading.lower()}",
    )


@dataclass(frozen=True, eq=False)
class Normal(Family):
    """The effect size is the difference in means over `sd`, and the test is a z-test."""

    sd: float

    outcome, outcomes = "mean", Number(table=True)
    defaults: ClassVar[Mapping[str, Any]] = {"control": 0.0, "sd": 1.0, "variance": "known"}
    exact = fixed_unit = True
    difference_says_all, implausible_effect = True, 5.0

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Family:
        family = {"known": Normal, "estimated": Student}[keys["variance"]]
        return family(keys["control"], keys["better"], keys["sd"])

    @classmethod
    def check_keys(cls, keys: Mapping[str, Any]) -> None:
        if keys["sd"] is None and keys["control"] not in (None, 0):
            raise StudyError("is required. Give the standard deviation of the outcome.", "sd")

    @cached_property
    def scales(self) -> dict[str, Scale]:
        return {Difference.key: Difference(self.sign, self.outcome, self.effect_of, self.treatment_of)}

    def null_effect(self, control: Values = None) -> Values:
        return self.null_benefit / self.sd

    def effect_of(self, treatment: Values, control: Values) -> Values:
        return self.sign * (np.asarray(treatment, float) - control) / self.sd

    def treatment_of(self, effect: Values, control: Values) -> Values:
        return control + self.sign * np.asarray(effect, float) * self.sd

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        return z_test(strata, weights, self.sign, self.sd, self.null_benefit)

    def sd_at(self, outcome: Values) -> Values:
        return self.sd

    def result_of(self, score: Array, outcome: Values) -> Array:
        return outcome + self.sign * self.sd * score.astype(float)

    def just_needed(self, z: float, planned: Comparison) -> float:
        return self.null_benefit + float(z * planned.se * self.sd)

    @cached_property
    def words(self) -> Words:
        test = f"a z-test of the means, with the standard deviation taken as {self.sd:g}"
        return self._words(test, divisor="", treated_as="take as known")

    def _words(self, test: str, divisor: str, treated_as: str) -> Words:
        words = difference_words(self.scale, test, divisor, kind="normal", variance="patients")
        sd = f"{self.sd:,.6g}" if self.sd < 1e6 else f"{self.sd:,.0f}"
        return words._replace(assumptions=(f"The standard deviation is {sd}, which the tests {treated_as}.",))

    @property
    def effect_unit(self) -> float:
        return self.sd

    def within_words(self, within: float) -> str:
        return super().within_words(within * self.sd if self.fixed_unit else within)


class Student(Normal):
    """The same outcome under a t-test, whose statistic is given as the z with the same p-value."""

    exact = fixed_unit = False
    fewest_patients = 2

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        return t_test(strata, weights, self.sign, self.null_benefit)

    @property
    def in_large_samples(self) -> Family:
        return Normal(self.control, self.better, self.sd, margin=self.margin)

    def is_testable(self, statistic: Statistic) -> Values:
        return ~statistic.empty  # it also needs degrees of freedom

    def effect_at(self, statistic: Statistic, distance: Values, groups: int) -> Values:
        t = -np.sign(distance) * stdtrit(_freedom(statistic, groups), ndtr(-np.abs(distance)))
        return statistic.estimate - t * statistic.se

    def distance_from(self, statistic: Statistic, effect: float, groups: int) -> Values:
        t = (statistic.estimate - effect) / statistic.se
        return z_of_t(t, _freedom(statistic, groups))

    def just_needed(self, z: float, planned: Comparison) -> float:
        freedom = max(planned.patients.sum() - planned.patients.size, 1)
        return super().just_needed(-stdtrit(freedom, ndtr(-z)), planned)

    @cached_property
    def words(self) -> Words:
        test = "a t-test with the pooled variance; its z is the normal quantile with the same p-value"
        return self._words(test, divisor="the pooled sd", treated_as="estimate")


def _freedom(statistic: Statistic, groups: int) -> Values:
    return np.maximum(statistic.size - 2 * groups, 1)


STANDARD = Normal(control=0.0, better="higher", sd=1.0)  # the family of an early outcome
