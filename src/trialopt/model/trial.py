"""The size, population and pace of the trial."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from . import limits
from .base import Model, Nullable, Number, Parameter, Values, highest, lowest
from .endpoint import Endpoint
from .errors import StudyError, suggest

Patients: TypeAlias = Annotated[
    Parameter, Nullable(Number(1, limits.PATIENTS_PER_ARM, search="size", table=True))
]
Events: TypeAlias = Annotated[
    Parameter, Nullable(Number(1, limits.PATIENTS_PER_ARM * (limits.ARMS + 1), search="size", table=True))
]


class Enrollment(Model):
    """Enrollment over `months`, truncated exponential with the given `median` (uniform by default).

    `follow_up` is the months from a patient's entry to a normal or binary outcome.
    """

    months: Annotated[float, Number(0, 1200, exclusive=True)]
    median: Annotated[float | None, Nullable(Number(0, exclusive=True))] = None
    follow_up: Annotated[float, Number(0, 1200)] = 0.0

    @model_validator(mode="after")
    def _median_inside(self) -> Enrollment:
        if self.median is not None and not 0.05 <= self.median / self.months <= 0.95:
            span = f"{0.05 * self.months:g} and {0.95 * self.months:g}"
            raise StudyError(f"must lie well inside the enrollment period, between {span}.", "median")
        return self

    @property
    def _growth(self) -> float:
        return 0.0 if self.median is None else _growth(self.median / self.months)

    def _month_of(self, share: Values) -> Values:
        """The month by which this share of the patients has entered."""
        if not (growth := self._growth):
            return share * self.months
        if growth < 0:  # mirrored, because 1 + share * expm1(growth) loses its digits in float32
            return self.months - np.log1p((1 - share) * math.expm1(-growth)) * (self.months / -growth)
        return np.log1p(share * math.expm1(growth)) * (self.months / growth)

    def _share_by(self, month: Values) -> Values:
        elapsed = np.clip(month / self.months, 0, 1)
        return np.expm1(self._growth * elapsed) / math.expm1(self._growth) if self._growth else elapsed


@lru_cache
def _growth(median: float) -> float:
    """The exponential growth over the whole period that puts the median at this share of it."""
    from scipy.optimize import brentq

    if abs(median - 0.5) < 1e-6:
        return 0.0
    bracket = (1e-7, 50) if median > 0.5 else (-50, -1e-7)
    return brentq(lambda growth: math.expm1(growth * median) / math.expm1(growth) - 0.5, *bracket)


class Trial(Model):
    """What all designs of a study share. `alpha` is one-sided.

    >>> Trial(n_per_arm=20, prevalence="30%").prevalence
    0.3
    """

    n_per_arm: Patients = None
    allocation: Annotated[float, Number(0.05, 20)] = 1.0
    prevalence: Annotated[float | None, Nullable(Number(0.001, 0.999))] = None
    alpha: Annotated[float, Number(1e-9, 0.5)] = 0.025
    dropout: Annotated[float, Number(0, 0.95)] = 0.0
    events: Events = None
    enrollment: Enrollment | None = None
    stratified: bool = True
    endpoint: Endpoint = Field(default_factory=Endpoint, exclude=True)


@dataclass(frozen=True)
class Plan:
    """A trial with the sizes that one design gives it."""

    trial: Trial
    n_per_arm: Any
    events: Any

    @property
    def endpoint(self) -> Endpoint:
        return self.trial.endpoint

    @property
    def survival(self) -> bool:
        return self.endpoint.type == "survival"

    @property
    def prevalence(self) -> float:
        assert self.trial.prevalence is not None
        return self.trial.prevalence

    def size(self, arm: str, pick: Any = highest) -> float:
        """Patients planned for an arm: 'control', 'treatment', or an arm's own name."""
        if isinstance(self.n_per_arm, dict):
            return pick(self.n_per_arm.get(arm, self.n_per_arm.get("treatment")))
        return pick(self.n_per_arm) * (1 if arm == "control" else self.trial.allocation)

    def target(self, population: str = "full") -> float:
        """Events at the final analysis of a population; 0 where the endpoint has no events."""
        if not isinstance(self.events, dict):
            return lowest(self.events or 0)
        return lowest(self.events.get(population, self.events.get("full")))

    def screened(self, subgroup: Values, complement: Values) -> Values:
        """People screened to enroll this many from each group."""
        return np.maximum(subgroup / self.prevalence, complement / (1 - self.prevalence))

    def check(self, arms: tuple[str, ...]) -> None:
        """Refuse sizes that are missing or do not fit these treatment arms."""
        if self.n_per_arm is None:
            raise StudyError("is required. Set it in [trial] or in the design.", "n_per_arm")
        if isinstance(self.n_per_arm, dict):
            if self.trial.allocation != 1:
                raise StudyError("is a table, so trial.allocation has no meaning. Remove one.", "n_per_arm")
            known = dict.fromkeys(("control", "treatment", *arms))
            for arm in self.n_per_arm.keys() - known:
                raise StudyError(f"is not an arm of this study. {suggest(arm, known)}", f"n_per_arm.{arm}")
            for arm in ("control",) if "treatment" in self.n_per_arm else ("control", *arms):
                if arm not in self.n_per_arm:
                    raise StudyError(f"lacks the arm '{arm}'. Give every arm a size.", "n_per_arm")
        if not self.survival:
            if self.events is not None:
                raise StudyError("applies only to a survival endpoint. Remove it.", "events")
        elif self.events is None:
            raise StudyError(
                "is required for a survival endpoint. Set it in [trial] or in the design.", "events"
            )
        elif isinstance(self.events, dict) and set(self.events) not in ({"full"}, {"full", "subgroup"}):
            raise StudyError("must be a number, or a table of full and subgroup.", "events")

    def check_target(self, population: str, patients: float) -> None:
        if self.survival and self.target(population) > round(patients):
            raise StudyError(
                f"the target of {self.target(population):g} events is above the {round(patients)} patients "
                "who can have one. Lower it or enroll more patients.",
                "events",
            )


def whole_events(target: float) -> int:
    """Events to wait for. 0.6 × 290 is 174, although floating point may make it a hair more or less."""
    return math.ceil(target - 1e-9)
