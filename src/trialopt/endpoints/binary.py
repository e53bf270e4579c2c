"""A binary outcome, compared by the pooled z-test of two proportions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from ..basics.base import Array, Number, Values
from ..inference.statistic import Statistic, Strata, proportions_test
from .family import Comparison, Family, Words
from .normal import difference_words
from .scales import Difference, Scale

_ITERATIONS = 30  # of the rate that a bound needs, whose variance depends on that rate
_COMMON_RATES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
_ODDS_RATIOS, _FINE_ODDS_RATIOS = (1 / 4, 1 / 2, 2, 4), tuple(2 ** (np.arange(-16, 17) / 8))


class Binary(Family):
    """The effect size is the difference in rates over √(p(1−p)), where p is the mean of the two."""

    outcome, outcomes = "rate", Number(0, 1, exclusive=True, table=True)
    binomial = variance_follows_mean = True
    limits, implausible_effect = (0, 1), 2.0

    @cached_property
    def scale(self) -> Scale:
        return Difference(self.sign, self.outcome, self.effect_of, self.treatment_of, self.limits)

    def effect_of(self, treatment: Values, control: Values) -> Values:
        treatment = np.asarray(treatment, float)
        return self.sign * (treatment - control) / self.sd_at((treatment + control) / 2)

    def treatment_of(self, effect: Values, control: Values, delay: float = 0.0) -> Values:
        """The mean of the two rates solves a quadratic. An effect that no rate reaches gives 0 or 1."""
        shift = self.sign * np.asarray(effect, float)
        half = shift**2 / 4
        root = shift / 4 * np.sqrt(4 * control * (1 - control) + half)
        pooled = (control + half / 2 + root) / (1 + half)
        return np.clip(2 * pooled - control, 0, 1)

    def is_reachable(self, effect: Values, control: Values) -> Values:
        rate = self.treatment_of(effect, control)
        return (rate > 0) & (rate < 1)

    def to_additive(self, effect: Values, control: Values) -> Values:
        return self.treatment_of(effect, control)

    def from_additive(self, value: Values, control: Values) -> Values:
        return self.effect_of(np.where((value > 0) & (value < 1), value, np.nan), control)

    def mean_effect(self, effects: Mapping[str, Values], weights: Mapping[str, float]) -> Values:
        """The rates are averaged before they are standardized."""
        rates = {group: self.treatment_of(effects[group], self.control_of(group)) for group in weights}
        return self.effect_of(super().mean_effect(rates, weights), self.mean_control(weights))

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        return proportions_test(strata, weights, self.sign)

    def sd_at(self, outcome: Values) -> Values:
        return np.sqrt(outcome * (1 - outcome))

    def result_of(self, score: Array, outcome: Values) -> Array:
        return (self.sign * score > -ndtri(outcome)).astype(float)

    def just_needed(self, z: float, planned: Comparison) -> float:
        difference = 0.0
        for _ in range(_ITERATIONS):
            pooled = min(max(planned.control + self.sign * planned.treated_share * difference, 0), 1)
            difference = (difference + z * planned.se * float(self.sd_at(pooled))) / 2
        return difference

    def other_controls(self, fine: bool) -> list[Any]:
        """Rates around the study's, and the common ones."""
        ratios = _FINE_ODDS_RATIOS if fine else _ODDS_RATIOS
        return [*(self.changed_control(partial(_with_odds_times, ratio)) for ratio in ratios), *_COMMON_RATES]

    @cached_property
    def words(self) -> Words:
        words = difference_words(
            self.scale,
            test="a z-test of two proportions, with the variance from their pooled rate and no continuity "
            "correction",
            divisor="√(p(1−p)) at the pooled rate",
            kind="binary",
            variance="patients times p(1−p), at the group's rate p",
        )
        return words._replace(bias=f"{words.bias}, approximately")

    @property
    def effect_unit(self) -> float:
        rates = list(self.control.values()) if isinstance(self.control, dict) else self.control
        return float(self.sd_at(np.mean(rates)))


def _with_odds_times(ratio: float, rate: float) -> float:
    return float(f"{expit(logit(rate) + math.log(ratio)):.6g}")
