"""The outcome that the trial measures, and the effect size that puts all endpoints on one scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics.base import Choice, Model, Nullable, Number
from ..basics.errors import StudyError, located
from ..basics.kinds import Name, Tabled
from ..endpoints import FAMILIES
from ..endpoints.family import Family

MONTHS = Number(0, 1200, unit="months")
_SHARED_KEYS = ("type", "control", "better", "follow_up", "includes", "correlation")


class Endpoint(Model):
    """An outcome that the trial measures.

    `control` is the mean, rate or median (months) under control: a number, or a table by group.
    The effect size is the mean difference over `sd`, the rate difference over the pooled √(p(1−p)),
    or −log hazard ratio. Positive is always good.

    `follow_up` is the months until a normal or binary outcome. Among several endpoints, `correlation` is a
    table of those with others within a patient, and `includes` names a survival endpoint whose events are
    also this one's, as PFS includes death.
    """

    type: Annotated[str, Choice(*FAMILIES)] = "normal"
    control: Annotated[Any, Nullable(Number(table=True, keeps_percentage=True))] = None
    sd: Annotated[Any, Nullable(Number(1e-12))] = None
    better: Annotated[str, Choice("higher", "lower")] = "higher"
    variance: Annotated[str | None, Nullable(Choice("known", "estimated"))] = None
    shape: Annotated[Any, Nullable(Number(0.5, 10))] = None
    follow_up: Annotated[float | None, Nullable(MONTHS)] = None
    includes: Annotated[str | None, Nullable(Name())] = None
    correlation: Annotated[Any, Nullable(Tabled(Number(-1, 1), "{ OTHER_ENDPOINT = 0.5 }"))] = None

    @model_validator(mode="after")
    def _complete(self) -> Endpoint:
        family = FAMILIES[self.type]
        family.check_keys(self.__dict__)
        for key, value in self:
            if value is not None and key not in (*_SHARED_KEYS, *family.defaults):
                raise StudyError(f"does not apply to a {self.type} endpoint. Remove it.", key)
        if self.follow_up is not None and family.by_events:
            remedy = "For the least follow-up of the last patient, use trial.enrollment.follow_up."
            raise StudyError(f"does not apply to a time to an event. {remedy}", "follow_up")
        if self.includes is not None and not family.by_events:
            raise StudyError("applies only to a time to an event. Use correlation.", "includes")
        self.__dict__.update({key: x for key, x in family.defaults.items() if getattr(self, key) is None})
        if self.control is None:
            raise StudyError(f"is required. Give the {family.outcome} under control.", "control")
        with located("control"):
            family_of(self).check_outcomes(self.control)
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and "type" not in update:  # the defaults that were filled in still hold
            update = {key: getattr(self, key) for key in FAMILIES[self.type].defaults} | dict(update)
        return super().model_copy(update=update, deep=deep)


def family_of(endpoint: Endpoint) -> Family:
    return FAMILIES[endpoint.type].of(endpoint.__dict__)
