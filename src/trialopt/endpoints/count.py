"""Events that a patient can have again and again, compared by the Wald test of negative binomial rates."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from operator import mul
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammainccinv, ndtr

from ..basics.base import Array, Values
from ..basics.errors import StudyError
from ..basics.values import Number
from ..inference.statistic import Statistic, Strata, against, contrast_of, standardized
from .family import YEAR, Comparison, Family, Words
from .scales import LogRatio, Scale

_SCORES = np.linspace(-7, 7, 1401)  # at which the gamma distribution is tabulated
_RATE_RATIOS = (0.5, 2)  # to the study's, at which the audit checks the level


class RateRatio(LogRatio):
    plural, contrast = "rate ratios", "rate ratio"


@dataclass(frozen=True, eq=False)
class Count(Family):
    """A patient's events are a Poisson process with a gamma rate. The effect size is the log rate ratio.

    The mean of a sample is its log rate, and its size is its information.
    """

    dispersion: float
    exposure: float | None  # the months for which a patient is observed; None for as long as the trial lasts

    outcome, outcome_unit = "rate", " events a year"
    outcomes = Number(0, 1000, exclusive=True, table=True)
    defaults: ClassVar[Mapping[str, Any]] = {"dispersion": None, "exposure": None}
    usually_better = "lower"
    by_exposure = by_patient = fixed_unit = True
    implausible_effect, largest_null_effect = math.log(10), 3

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Family:
        return cls(keys["control"], keys["better"], keys["dispersion"], keys["exposure"])

    @classmethod
    def check_keys(cls, keys: Mapping[str, Any]) -> None:
        if keys["dispersion"] is None:
            remedy = "Give the k of the variance m + k·m², which is 0 for Poisson counts."
            raise StudyError(f"is required. {remedy}", "dispersion")

    @cached_property
    def scales(self) -> dict[str, Scale]:
        return {RateRatio.key: RateRatio(self.sign)}

    def effect_of(self, treatment: Values, control: Values) -> Values:
        return self.scale.to_effect(np.asarray(treatment, float) / control)

    def treatment_of(self, effect: Values, control: Values) -> Values:
        return control * self.scale.of_effect(effect)

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        contrast = contrast_of(strata, weights, self.sign)
        return against(standardized(contrast, contrast.spread, 1.0), float(self.null_effect()))

    def time_scales(self, group: str) -> tuple[float, float]:
        between_events = YEAR / self.control_of(group)
        return min(between_events, self.exposure or YEAR), self.exposure or YEAR

    def information_of(self, outcome: Values, months: Values) -> Values:
        mean = outcome * np.minimum(months, self.exposure or math.inf) / YEAR
        return mean / (1 + self.dispersion * mean)

    def sd_at(self, outcome: Values) -> Values:
        """Of the log rate, for a patient who is observed in full, or else for a year."""
        return self.information_of(outcome, self.exposure or YEAR) ** -0.5

    def result_of(self, score: Array, outcome: Values) -> Array:
        """The patient's own rate."""
        if not self.dispersion:
            return outcome + np.zeros(score.shape)
        return outcome * np.interp(self.sign * score, _SCORES, _gamma_quantiles(self.dispersion))

    def is_testable(self, statistic: Statistic) -> Values:
        return ~statistic.empty

    def just_needed(self, z: float, planned: Comparison) -> float:
        return float(self.scale.of_effect(self.null_effect() + z / math.sqrt(max(planned.amount, 1e-9))))

    def other_controls(self, fine: bool) -> list[Any]:
        return [self.changed_control(partial(mul, ratio)) for ratio in _RATE_RATIOS]

    @cached_property
    def words(self) -> Words:
        effect = "log rate ratio" if self.sign > 0 else "−log rate ratio"
        observed = f"for {self.exposure:g} months" if self.exposure else "until the trial ends"
        return Words(
            kind="a count of events",
            effect=effect,
            effect_in_rule=f"the effect size ({effect})",
            ranked_by="rate ratio",
            test="the Wald test of the log rate ratio in a negative binomial model, fitted by maximum "
            f"likelihood with one dispersion for both arms. Each patient is observed {observed}, and a look "
            "uses all exposure so far. An arm's information adds up m/(1 + k·m) over its patients, with the "
            "fitted mean m and dispersion k. If an arm has no events, z is 0",
            variance="patients, over the information of one of them",
            stratified="its log rate ratio is Σ w·b over those of the groups' own fits, with the variance "
            "Σ w²·var(b)",
            bias="the log rate ratio",
            assumptions=(
                f"A patient's events are a Poisson process with a gamma rate, observed {observed}. A count "
                f"with the mean m has the variance m + {self.dispersion:g}·m².",
            ),
            caveats=("A patient's rate does not change over time, and dropout is unrelated to it.",),
        )

    @property
    def effect_unit(self) -> float:
        return self.sign

    def within_words(self, within: float) -> str:
        return f"rate ratio is within a factor of {math.exp(within):.4g}"


@lru_cache(maxsize=32)
def _gamma_quantiles(dispersion: float) -> Array:
    """Of the distribution with the mean 1 and this variance, at the normal scores."""
    return dispersion * gammainccinv(1 / dispersion, ndtr(-_SCORES))
