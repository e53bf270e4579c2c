"""The scales on which clinicians state an effect: a difference, a ratio or a hazard ratio."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..basics.base import Values
from ..inference.statistic import Statistic

LARGEST_LOG_RATIO = 40  # beyond it, times overflow
_LEAST_RATE = 1e-9


@dataclass(frozen=True)
class Scale:
    """A value on a scale is called a benefit. `sign` is 1 if higher outcomes are better, and else -1."""

    sign: int

    key: ClassVar[str]  # that names the scale in a study file
    no_effect: ClassVar[float]
    positive_is_good: ClassVar[bool]  # whichever way `better` points
    plural: ClassVar[str]
    contrast: ClassVar[str]  # what `against_control` gives

    @property
    def measure(self) -> str:
        """The name of a benefit, such as 'difference in means'."""
        raise NotImplementedError

    @property
    def heading(self) -> str:
        """The same for the head of a column."""
        raise NotImplementedError

    @property
    def rises(self) -> bool:
        """Whether a larger benefit is a better one."""
        raise NotImplementedError

    def of_effect(self, effect: Values, control: Values = None) -> Values:
        """The benefit that an effect size stands for. A difference needs the outcome under control."""
        raise NotImplementedError

    def to_effect(self, benefit: Values, control: Values = None) -> Values:
        """The inverse of `of_effect`."""
        raise NotImplementedError

    def of_estimate(self, statistic: Statistic) -> Values:
        raise NotImplementedError

    def as_estimate(self, benefit: Values, statistic: Statistic) -> Values:
        """The effect size that this statistic would estimate if it showed this benefit."""
        raise NotImplementedError

    def against_control(self, benefit: Values) -> Values:
        """As treatment against control, whichever way is better. Applied twice, it changes nothing."""
        raise NotImplementedError


@dataclass(frozen=True)
class _OfOutcomes(Scale):
    """The functions lead from an outcome under treatment to an effect size and back."""

    outcome: str
    effect_of: Callable[[Values, Values], Values]
    treatment_of: Callable[[Values, Values], Values]
    limits: tuple[float, float] = (-math.inf, math.inf)  # of an outcome


class Difference(_OfOutcomes):
    """Of means or rates."""

    key, no_effect, positive_is_good = "difference", 0.0, True
    plural, contrast = "differences", "difference (treatment less control)"

    @property
    def measure(self) -> str:
        return f"difference in {self.outcome}s" if self.sign > 0 else f"reduction of the {self.outcome}"

    @property
    def heading(self) -> str:
        return "Difference" if self.sign > 0 else "Reduction"

    @property
    def rises(self) -> bool:
        return True

    def of_effect(self, effect: Values, control: Values = None) -> Values:
        return self.sign * (self.treatment_of(effect, control) - control)

    def to_effect(self, benefit: Values, control: Values = None) -> Values:
        return self.effect_of(np.clip(control + self.sign * benefit, *self.limits), control)

    def of_estimate(self, statistic: Statistic) -> Values:
        return statistic.difference

    def as_estimate(self, benefit: Values, statistic: Statistic) -> Values:
        return benefit / statistic.unit

    def against_control(self, benefit: Values) -> Values:
        return self.sign * benefit


class _Ratio(Scale):
    """Treatment over control."""

    key, no_effect, positive_is_good = "ratio", 1.0, False

    @property
    def measure(self) -> str:
        return self.contrast

    @property
    def heading(self) -> str:
        return self.contrast.capitalize()

    @property
    def rises(self) -> bool:
        return self.sign > 0

    def against_control(self, benefit: Values) -> Values:
        return benefit


class RiskRatio(_Ratio, _OfOutcomes):
    """Of the rates of a binary outcome."""

    plural, contrast = "ratios of rates", "ratio of rates"

    def of_effect(self, effect: Values, control: Values = None) -> Values:
        return self.treatment_of(effect, control) / control

    def to_effect(self, benefit: Values, control: Values = None) -> Values:
        return self.effect_of(np.clip(control * benefit, *self.limits), control)

    def of_estimate(self, statistic: Statistic) -> Values:
        return np.maximum(1 + self.sign * statistic.difference / _control_rate(statistic), 0)

    def as_estimate(self, benefit: Values, statistic: Statistic) -> Values:
        return self.sign * (benefit - 1) * _control_rate(statistic) / statistic.unit


def _control_rate(statistic: Statistic) -> Values:
    """Never quite 0. A hypothesis that is not read has none."""
    return np.maximum(statistic.rates.control, _LEAST_RATE) if statistic.rates else 1.0


class LogRatio(_Ratio):
    """A ratio whose logarithm is the effect size, with the sign that makes positive good."""

    @property
    def _direction(self) -> int:
        return 1 if self.rises else -1

    def of_effect(self, effect: Values, control: Values = None) -> Values:
        return np.exp(self._direction * np.clip(effect, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def to_effect(self, benefit: Values, control: Values = None) -> Values:
        return self._direction * np.log(np.maximum(benefit, math.exp(-LARGEST_LOG_RATIO)))

    def of_estimate(self, statistic: Statistic) -> Values:
        return self.of_effect(statistic.estimate)

    def as_estimate(self, benefit: Values, statistic: Statistic) -> Values:
        return self.to_effect(benefit)


class HazardRatio(LogRatio):
    key, plural, contrast = "hazard_ratio", "hazard ratios", "hazard ratio"

    @property
    def rises(self) -> bool:
        return self.sign < 0
