"""A binary outcome, compared by the score test of two proportions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtri

from ..basics.base import TINY, Array, Values
from ..basics.values import Number
from ..inference.proportions import margin_test, proportions_test, score
from ..inference.statistic import Sample, Statistic, Strata
from .family import Comparison, Family, Words
from .normal import difference_words
from .scales import Difference, RiskRatio, Scale

_HALVINGS = 32  # of all possible benefits, to find the end of an interval
_WIDEST_LOG_RATIO = 16
_ROUNDOFF = 1e-12  # by which a rate of 0 or 1 can be off, after it has been an effect size
_COMMON_RATES = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95)
_ODDS_RATIOS, _FINE_ODDS_RATIOS = (1 / 4, 1 / 2, 2, 4), tuple(2 ** (np.arange(-16, 17) / 8))


class Binary(Family):
    """The effect size is the difference in rates over √(p(1−p)), where p is the mean of the two."""

    outcome, outcomes = "rate", Number(0, 1, exclusive=True, table=True)
    binomial = variance_follows_mean = True
    limits, implausible_effect = (0, 1), 2.0

    @cached_property
    def scales(self) -> dict[str, Scale]:
        given = self.sign, self.outcome, self.effect_of, self.treatment_of, self.limits
        return {Difference.key: Difference(*given), RiskRatio.key: RiskRatio(*given)}

    @property
    def _by_ratio(self) -> bool:
        return self.scale.key == RiskRatio.key

    def _as_null(self, benefit: Values) -> tuple[Values, Values]:
        """As the ratio and the shift that lead from the control's rate to the treated one."""
        return (benefit, 0.0) if self._by_ratio else (1.0, self.sign * benefit)

    def effect_of(self, treatment: Values, control: Values) -> Values:
        treatment = np.asarray(treatment, float)
        return self.sign * (treatment - control) / self.sd_at((treatment + control) / 2)

    def treatment_of(self, effect: Values, control: Values) -> Values:
        """The mean of the two rates solves a quadratic. An effect that no rate reaches gives 0 or 1."""
        shift = self.sign * np.asarray(effect, float)
        half = shift**2 / 4
        root = shift / 4 * np.sqrt(4 * control * (1 - control) + half)
        pooled = (control + half / 2 + root) / (1 + half)
        return np.clip(2 * pooled - control, 0, 1)

    def is_reachable(self, effect: Values, control: Values) -> Values:
        rate = self.treatment_of(effect, control)
        return (rate > _ROUNDOFF) & (rate < 1 - _ROUNDOFF)

    def to_additive(self, effect: Values, control: Values) -> Values:
        return self.treatment_of(effect, control)

    def from_additive(self, value: Values, control: Values) -> Values:
        return self.effect_of(np.where((value > 0) & (value < 1), value, np.nan), control)

    def mean_effect(self, effects: Mapping[str, Values], weights: Mapping[str, float]) -> Values:
        """The rates are averaged before they are standardized."""
        rates = {group: self.treatment_of(effects[group], self.control_of(group)) for group in weights}
        return self.effect_of(super().mean_effect(rates, weights), self.mean_control(weights))

    def compare(self, strata: Strata, weights: Sequence[float] = (1.0,)) -> Statistic:
        if self.null_benefit == self.scale.no_effect:
            return proportions_test(strata, weights, self.sign)
        return margin_test(strata, weights, self.sign, *self._as_null(self.null_benefit))

    def numerator_sd(self, outcome: Values, treated: bool) -> Values:
        return self.sd_at(outcome) * (1.0 if treated else self._as_null(self.null_benefit)[0])

    def sd_at(self, outcome: Values) -> Values:
        return np.sqrt(outcome * (1 - outcome))

    def result_of(self, score: Array, outcome: Values) -> Array:
        return (self.sign * score > -ndtri(outcome)).astype(float)

    def effect_at(self, statistic: Statistic, distance: Values, groups: int) -> Values:
        """It inverts the score test, and so stays within what is possible."""
        if not (statistic.rates and statistic.rates.strata):
            return self._wald_end(statistic, distance)
        worst = np.array(-1.0)
        best = np.array(1.0)
        for _ in range(_HALVINGS):
            middle = (worst + best) / 2
            is_rejected = self._z_at(statistic, self._benefit_at(middle)) > distance
            worst = np.where(is_rejected, middle, worst)
            best = np.where(is_rejected, best, middle)
        effect = self.scale.as_estimate(self._benefit_at(worst), statistic)
        return np.where(np.isfinite(distance), effect, -distance)

    def _benefit_at(self, place: Values) -> Values:
        """From the worst possible benefit at −1 to the best at 1."""
        return np.exp(self.sign * _WIDEST_LOG_RATIO * place) if self._by_ratio else place

    def _wald_end(self, statistic: Statistic, distance: Values) -> Values:
        """Where only the result of the comparison is known. That of a ratio is on the log scale."""
        if not self._by_ratio:
            return super().effect_at(statistic, distance, 1)
        ratio = self.scale.of_estimate(statistic)
        log_ratio = -self.sign * distance * self._log_se(statistic)
        return self.scale.as_estimate(ratio * np.exp(log_ratio), statistic)

    def _log_se(self, statistic: Statistic) -> Values:
        assert statistic.rates is not None
        return statistic.se * statistic.unit / (statistic.rates.control * self.scale.of_estimate(statistic))

    def distance_from(self, statistic: Statistic, effect: float, groups: int) -> Values:
        if not (statistic.rates and statistic.rates.strata):
            return super().distance_from(statistic, effect, groups)
        benefit = self.scale.of_estimate(replace(statistic, estimate=effect))
        return self._z_at(statistic, np.clip(benefit, *sorted(map(self._benefit_at, (-1.0, 1.0)))))

    def _z_at(self, statistic: Statistic, benefit: Values) -> Values:
        assert statistic.rates is not None
        excess, variance = score(statistic.rates.strata, statistic.rates.weights, *self._as_null(benefit))
        return self.sign * excess / np.sqrt(np.maximum(variance, TINY))

    def just_needed(self, z: float, planned: Comparison) -> float | None:
        """If the control has its planned rate."""
        on_control, on_treatment = 1 / (planned.weights**2 @ (1 / planned.patients))
        control = Sample(on_control, planned.control)

        def excess(rate: float) -> float:
            return float(self.compare([(control, Sample(on_treatment, rate))]).z) - z

        if excess(0) * excess(1) > 0:
            return None
        effect = self.effect_of(brentq(excess, 0, 1, xtol=1e-10), planned.control)
        return float(self.scale.of_effect(effect, planned.control))

    def other_controls(self, fine: bool) -> list[Any]:
        """Rates around the study's, and the common ones."""
        ratios = _FINE_ODDS_RATIOS if fine else _ODDS_RATIOS
        return [*(self.changed_control(partial(_with_odds_times, ratio)) for ratio in ratios), *_COMMON_RATES]

    @cached_property
    def words(self) -> Words:
        words = difference_words(
            self.scales[Difference.key],
            test="a z-test of two proportions, with the variance from their pooled rate and no continuity "
            "correction",
            divisor="√(p(1−p)) at the pooled rate",
            kind="binary",
            variance="patients times p(1−p), at the group's rate p",
        )
        at_margin = (
            "it is the score test of Farrington and Manning, with the variance at the rates of greatest "
            "likelihood under the null"
        )
        return words._replace(bias=f"{words.bias}, approximately", at_margin=at_margin)

    @property
    def effect_unit(self) -> float:
        rates = list(self.control.values()) if isinstance(self.control, dict) else self.control
        return float(self.sd_at(np.mean(rates)))


def _with_odds_times(ratio: float, rate: float) -> float:
    return float(f"{expit(logit(rate) + math.log(ratio)):.6g}")
