"""The outcome that the trial measures, and the effect size that puts all endpoints on one scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from .base import GROUPS, Choice, Model, Nullable, Number, Values
from .errors import StudyError, located

_OUTCOME = {
    "normal": Number(table=True),
    "binary": Number(0, 1, exclusive=True, table=True),
    "survival": Number(1e-6, 1e6, table=True),
}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "normal": {"control": 0.0, "sd": 1.0, "variance": "known"},
    "binary": {},
    "survival": {"shape": 1.0},
}


class Endpoint(Model):
    """The primary endpoint.

    `control` is the mean, rate or median (months) under control: a number, or a table by group.
    The effect size is the mean difference over `sd`, the rate difference over the pooled √(p(1−p)),
    or −log hazard ratio. Positive is always good.

    >>> round(Endpoint(type="survival", control=7.5)._effect_of(12, "full").item(), 3)
    0.47
    """

    type: Annotated[str, Choice(*_OUTCOME)] = "normal"
    control: Annotated[Any, Nullable(Number(table=True))] = None
    sd: Annotated[Any, Nullable(Number(1e-12))] = None
    better: Annotated[str, Choice("higher", "lower")] = "higher"
    variance: Annotated[str | None, Nullable(Choice("known", "estimated"))] = None
    shape: Annotated[Any, Nullable(Number(0.5, 10))] = None

    @model_validator(mode="after")
    def _complete(self) -> Endpoint:
        defaults = _DEFAULTS[self.type]
        if self.type == "normal" and self.sd is None and self.control not in (None, 0):
            raise StudyError("is required. Give the standard deviation of the outcome.", "sd")
        for key in ("sd", "variance", "shape"):
            if getattr(self, key) is not None and key not in defaults:
                raise StudyError(f"does not apply to a {self.type} endpoint. Remove it.", key)
        self.__dict__.update({key: value for key, value in defaults.items() if getattr(self, key) is None})
        if self.control is None:
            raise StudyError(f"is required. Give the {self._measure} under control.", "control")
        with located("control"):
            self._check_outcomes(self.control)
            if isinstance(self.control, dict) and set(self.control) != set(GROUPS):
                raise StudyError("must be a number, or a table of subgroup and complement.")
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and "type" not in update:  # the defaults that were filled in still hold
            update = {key: getattr(self, key) for key in _DEFAULTS[self.type]} | dict(update)
        return super().model_copy(update=update, deep=deep)

    def _check_outcomes(self, values: Any) -> None:
        _OUTCOME[self.type].parse(values)

    @property
    def _measure(self) -> str:
        return {"normal": "mean", "binary": "rate", "survival": "median"}[self.type]

    @property
    def _sign(self) -> int:
        return 1 if self.better == "higher" else -1

    @property
    def _exactly_normal(self) -> bool:
        """Whether the test statistics are normal exactly, so that quadrature needs no confirmation."""
        return self.variance == "known"

    def _control_of(self, name: str) -> float:
        return self.control[name] if isinstance(self.control, dict) else self.control

    def _effect_of(self, treatment: Values, name: str) -> Values:
        """The effect size that a mean, rate or median under treatment stands for."""
        treatment, control = np.asarray(treatment, float), self._control_of(name)
        if self.type == "normal":
            return self._sign * (treatment - control) / self.sd
        if self.type == "survival":
            return self._sign * self.shape * np.log(treatment / control)
        return self._sign * _rate_effect(treatment, control)

    def _treatment_of(self, effect: Values, name: str) -> Values:
        """The inverse of `_effect_of`. Effects that no rate can reach give a rate of 0 or 1."""
        shift, control = self._sign * np.asarray(effect, float), self._control_of(name)
        if self.type == "normal":
            return control + shift * self.sd
        if self.type == "survival":
            return control * np.exp(np.clip(shift / self.shape, -40, 40))
        half = shift**2 / 4
        root = shift / 4 * np.sqrt(4 * control * (1 - control) + half)
        pooled = (control + half / 2 + root) / (1 + half)
        return np.clip(2 * pooled - control, 0, 1)

    def _full_effect(self, subgroup: Values, complement: Values, prevalence: float) -> Values:
        """The true effect size in the full population, with the groups weighted by prevalence."""
        if self.type != "binary":
            return prevalence * subgroup + (1 - prevalence) * complement
        parts = list(zip(GROUPS, (subgroup, complement), (prevalence, 1 - prevalence), strict=True))
        treatment = sum(share * self._treatment_of(effect, name) for name, effect, share in parts)
        control = sum(share * self._control_of(name) for name, _, share in parts)
        return self._sign * _rate_effect(treatment, control)


def _rate_effect(treatment: Values, control: Values) -> Values:
    pooled = (treatment + control) / 2
    return (treatment - control) / np.sqrt(pooled * (1 - pooled))
