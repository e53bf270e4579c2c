"""The evidence at hand as a normal prior on its own scale: a reported estimate, or an expert's quantiles."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr, ndtri

from ..basics.base import Array, Values, keyword, rekeyed
from ..basics.errors import StudyError, shown
from ..basics.kinds import Listed, Tabled
from ..basics.objects import Model, file_keys
from ..basics.values import Kind, Nullable, Number, Real

_DIFFERENCE, _RATIO = Number(), Number(1e-6, 1e6)
LARGEST_LOG = 99  # keeps a ratio finite and above 0
_KINDS = {"difference": _DIFFERENCE, "ratio": _RATIO, "hazard_ratio": _RATIO}


class NormalPrior(NamedTuple):
    """Of a difference, or of the logarithm of a ratio."""

    scale: str
    mean: float
    sd: float

    def benefit(self, value: Values) -> Values:
        """From the scale on which it is normal."""
        return value if self.scale == "difference" else np.exp(np.clip(value, -LARGEST_LOG, LARGEST_LOG))

    def quantile(self, probability: Values) -> Values:
        return self.benefit(self.mean + self.sd * ndtri(probability))

    def chance_below(self, benefit: Values) -> Values:
        return ndtr((_as_normal(self.scale, benefit) - self.mean) / self.sd)

    def shrunk(self, skeptical: Skeptical) -> NormalPrior:
        """Combined with a normal prior that is centered on no effect."""
        if skeptical.scale != self.scale:
            raise StudyError(
                f"must be on the scale of the estimate. Write {{ {self.scale} = ... }}.", skeptical.scale
            )
        weight = skeptical.sd**2 / (skeptical.sd**2 + self.sd**2)
        return NormalPrior(self.scale, weight * self.mean, math.sqrt(weight) * self.sd)


def _as_normal(scale: str, benefit: Values) -> Values:
    return np.asarray(benefit, float) if scale == "difference" else np.log(benefit)


class _OnOneScale(Model):
    @property
    def scale(self) -> str:
        return next(key for key in _KINDS if getattr(self, key) is not None)

    @property
    def value(self) -> Any:
        return getattr(self, self.scale)

    @model_validator(mode="after")
    def _has_one_scale(self) -> Self:
        if sum(getattr(self, key) is not None for key in _KINDS) != 1:
            raise StudyError("needs exactly one of difference, ratio and hazard_ratio.")
        return self


class _OneNumber(_OnOneScale):
    difference: Annotated[float | None, Nullable(_DIFFERENCE)] = None
    """A difference of means or rates, which is positive if it is good."""
    ratio: Annotated[float | None, Nullable(_RATIO)] = None
    """A ratio of rates or counts, treatment over control."""
    hazard_ratio: Annotated[float | None, Nullable(_RATIO)] = None
    """A hazard ratio, treatment over control."""


class Reported(_OneNumber):
    """An estimate with its confidence interval."""

    lower: Real
    """The lower end of the interval."""
    upper: Real
    """The upper end of the interval."""
    confidence: Annotated[float, Number(0.5, 0.9999)] = 0.95
    """The level of the interval."""

    @model_validator(mode="after")
    def _lies_inside(self) -> Self:
        if not self.lower < self.value < self.upper:
            raise StudyError(
                f"must lie strictly between lower ({self.lower:g}) and upper ({self.upper:g}). Check all "
                "three.",
                self.scale,
            )
        if self.scale != "difference" and self.lower <= 0:
            raise StudyError("must be above 0, as the end of an interval for a ratio.", "lower")
        return self

    @property
    def _arms(self) -> Array:
        """How far the interval reaches down and up, on the scale on which it should be symmetric."""
        return np.diff(_as_normal(self.scale, [self.lower, self.value, self.upper]))

    @property
    def asymmetry(self) -> float:
        return float(self._arms.max() / self._arms.min())

    @property
    def prior(self) -> NormalPrior:
        se = self._arms.mean() / ndtri((1 + self.confidence) / 2)
        return NormalPrior(self.scale, float(_as_normal(self.scale, self.value)), float(se))


class Skeptical(_OneNumber):
    """The standard deviation of a prior that is centered on no effect. That of a ratio is a ratio itself."""

    @model_validator(mode="after")
    def _has_a_spread(self) -> Self:
        if self.sd == 0 or self.value < 0:
            remedy = "above 0" if self.scale == "difference" else "a ratio other than 1, such as 1.3"
            raise StudyError(f"is a standard deviation, and must be {remedy}.", self.scale)
        return self

    @property
    def sd(self) -> float:
        return abs(float(_as_normal(self.scale, self.value)))


class Quantiles(_OnOneScale):
    """An expert's belief, as the values below which the true effect lies with some probabilities."""

    difference: Annotated[Any, Nullable(Listed(_DIFFERENCE))] = None
    """Differences of means or rates, which are positive if they are good."""
    ratio: Annotated[Any, Nullable(Listed(_RATIO))] = None
    """Ratios of rates or counts, treatment over control."""
    hazard_ratio: Annotated[Any, Nullable(Listed(_RATIO))] = None
    """Hazard ratios, treatment over control."""
    probability: Annotated[Any, Listed(Number(0, 1, exclusive=True))]
    """For each value, the chance that the true effect is smaller."""

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        if len(self.value) != len(self.probability) or len(self.value) < 2:
            raise StudyError(
                f"has {len(self.probability)} entries for {len(self.value)} values. Give one for each of at "
                "least two values.",
                "probability",
            )
        for key in (self.scale, "probability"):
            if any(later <= earlier for earlier, later in pairwise(getattr(self, key))):
                raise StudyError(
                    "is out of order. Both lists must increase: each probability is that of a smaller value.",
                    key,
                )
        return self

    @cached_property
    def prior(self) -> NormalPrior:
        """By least squares on the probabilities, from the line through the normal scores."""
        from scipy.optimize import least_squares

        values = _as_normal(self.scale, self.value)
        sd, mean = np.polyfit(ndtri(self.probability), values, 1)

        def misses(change: Array) -> Array:
            return ndtr(((values - mean) / sd - change[0]) / np.exp(change[1])) - self.probability

        shift, log_factor = least_squares(misses, [0, 0], xtol=1e-12, ftol=1e-12, gtol=1e-12).x
        return NormalPrior(self.scale, float(mean + sd * shift), float(sd * math.exp(log_factor)))


class ByName(Kind):
    """One table with the keys of this model; or a table of them, with up to so many levels of names."""

    def __init__(self, model: type[Model], example: str, depth: int) -> None:
        self.model, self.example = model, example
        self.by_name = Tabled(ByName(model, example, depth - 1), example) if depth else None

    def parse(self, value: Any) -> Any:
        if isinstance(value, self.model):
            return value
        if not isinstance(value, Mapping) or not value:
            raise StudyError(f"must be a table such as {self.example}, not {shown(value)}.")
        has_names = all(isinstance(entry, Mapping | Model) for entry in value.values())
        if self.by_name and has_names and set(map(keyword, value)).isdisjoint(_KINDS):
            return self.by_name.parse(value)
        return self.model(**rekeyed(value))

    def schema(self) -> dict[str, Any]:
        keys = {key: self.model.model_fields[key].metadata[0].schema() for key in file_keys(self.model)}
        one = {"type": "object", "properties": keys, "additionalProperties": False}
        return {"anyOf": [one, self.by_name.schema()]} if self.by_name else one
