"""The scales on which clinicians state an effect: a difference, or a hazard ratio."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..basics.base import Values
from ..inference.statistic import Statistic

LARGEST_LOG_RATIO = 40  # beyond it, times overflow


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
class Difference(Scale):
    """Of means or rates. The functions lead from an outcome under treatment to an effect size and back."""

    outcome: str
    effect_of: Callable[[Values, Values], Values]
    treatment_of: Callable[[Values, Values], Values]
    limits: tuple[float, float] = (-math.inf, math.inf)  # of an outcome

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


@dataclass(frozen=True)
class HazardRatio(Scale):
    """Treatment over control. The effect size is its logarithm, with the sign that makes positive good."""

    key, no_effect, positive_is_good = "hazard_ratio", 1.0, False
    plural, contrast = "hazard ratios", "hazard ratio"

    @property
    def measure(self) -> str:
        return "hazard ratio"

    @property
    def heading(self) -> str:
        return "Hazard ratio"

    @property
    def rises(self) -> bool:
        return self.sign < 0

    def of_effect(self, effect: Values, control: Values = None) -> Values:
        return np.exp(-self.sign * np.clip(effect, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO))

    def to_effect(self, benefit: Values, control: Values = None) -> Values:
        return -self.sign * np.log(np.maximum(benefit, math.exp(-LARGEST_LOG_RATIO)))

    def of_estimate(self, statistic: Statistic) -> Values:
        return self.of_effect(statistic.estimate)

    def as_estimate(self, benefit: Values, statistic: Statistic) -> Values:
        return self.to_effect(benefit)

    def against_control(self, benefit: Values) -> Values:
        return benefit
