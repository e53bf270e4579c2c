"""The outcome that the trial measures, and the effect size that puts all endpoints on one scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics.base import Choice, Model, Nullable, Number
from ..basics.errors import StudyError, located
from ..basics.spelling import is_percentage

_YEAR = 12  # months
_OUTCOME = {
    "normal": Number(table=True),
    "binary": Number(0, 1, exclusive=True, table=True),
    "survival": Number(1e-6, 1e6, table=True),
}
MEASURES = {"normal": "mean", "binary": "rate", "survival": "median"}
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
    """

    type: Annotated[str, Choice(*_OUTCOME)] = "normal"
    control: Annotated[Any, Nullable(Number(table=True, keeps_percentage=True))] = None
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
            raise StudyError(f"is required. Give the {MEASURES[self.type]} under control.", "control")
        with located("control"):
            check_outcomes(self, self.control)
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and "type" not in update:  # the defaults that were filled in still hold
            update = {key: getattr(self, key) for key in _DEFAULTS[self.type]} | dict(update)
        return super().model_copy(update=update, deep=deep)


def check_outcomes(endpoint: Endpoint, values: Any) -> None:
    """Refuse what cannot be a mean, rate or median of this endpoint."""
    if endpoint.type == "survival":
        for name, median in values.items() if isinstance(values, dict) else [("", values)]:
            if is_percentage(median):
                raise StudyError(_not_a_median(median), name)
    _OUTCOME[endpoint.type].parse(values)


def _not_a_median(share: float) -> str:
    """Why a percentage is refused, and the median that it may stand for."""
    message = (
        "is a median in months, not a percentage, and a `curve` through stated survival points is not "
        "supported yet. If a share p has an event within a year, the exponential median is "
        f"{_YEAR} × ln(0.5) / ln(1 − p)"
    )
    if not 0 < share < 1:
        return f"{message}."
    if_events = _YEAR * math.log(0.5) / math.log1p(-share)
    if_event_free = _YEAR * math.log(0.5) / math.log(share)
    return (
        f"{message}: {if_events:.3g} months for {100 * share:g}%. If {100 * share:g}% are still free of an "
        f"event after a year, it is {if_event_free:.3g} months."
    )
