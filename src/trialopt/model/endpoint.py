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
from .curves import Curves
from .margins import StatedMargin, margin_of

MONTHS = Number(0, 1200, unit="months")
SD, DISPERSION = Number(1e-12), Number(0, 100)
_SHARED_KEYS = (
    "type",
    "control",
    "better",
    "follow_up",
    "includes",
    "correlation",
    "non_inferiority",
    "super_superiority",
)


class Endpoint(Model):
    """An outcome that the trial measures.

    `control` is the mean, the rate, the median (months) or the events a year under control: a number, or a
    table by group. A survival `curve` of `months` and `survival` may stand for a median. Counts have the
    variance m + `dispersion` × m², and are observed for `exposure` months or until the trial ends.
    The effect size is the mean difference over `sd`, the rate difference over the pooled √(p(1−p)), or the
    logarithm of a hazard ratio or rate ratio. Positive is always good. `non_inferiority` is the loss that is
    tolerated, and `super_superiority` the gain to exceed, such as `{"difference": 0.1}`.

    `follow_up` is the months until a normal or binary outcome. Among several endpoints, `correlation` is a
    table of those with others within a patient, and `includes` names a survival endpoint whose events are
    also this one's, as PFS includes death.
    """

    type: Annotated[str, Choice(*FAMILIES)] = "normal"
    control: Annotated[Any, Nullable(Number(table=True, keeps_percentage=True))] = None
    sd: Annotated[Any, Nullable(SD)] = None
    better: Annotated[str, Choice("higher", "lower")] = "higher"
    variance: Annotated[str | None, Nullable(Choice("known", "estimated"))] = None
    shape: Annotated[Any, Nullable(Number(0.5, 10))] = None
    follow_up: Annotated[float | None, Nullable(MONTHS)] = None
    includes: Annotated[str | None, Nullable(Name())] = None
    correlation: Annotated[Any, Nullable(Tabled(Number(-1, 1), "{ OTHER_ENDPOINT = 0.5 }"))] = None
    curve: Annotated[Any, Nullable(Curves())] = None
    dispersion: Annotated[float | None, Nullable(DISPERSION)] = None
    exposure: Annotated[float | None, Nullable(Number(0, 1200, exclusive=True, unit="months"))] = None
    non_inferiority: StatedMargin = None
    super_superiority: StatedMargin = None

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
        if self.follow_up is not None and family.by_exposure:
            raise StudyError("does not apply to a count. Give the months observed as exposure.", "follow_up")
        if self.includes is not None and not family.by_events:
            raise StudyError("applies only to a time to an event. Use correlation.", "includes")
        self.__dict__.update({key: x for key, x in family.defaults.items() if getattr(self, key) is None})
        if "better" not in self.model_fields_set:
            self.__dict__["better"] = family.usually_better
        if self.control is None and self.curve is None:
            outcome = family.outcome + family.outcome_unit.replace(" ", " in ", 1)
            raise StudyError(f"is required. Give the {outcome} under control.", "control")
        described = family_of(self)
        with located("control"):
            described.check_outcomes(described.control)
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        if update and "type" not in update:  # the defaults that were filled in still hold
            update = {key: getattr(self, key) for key in FAMILIES[self.type].defaults} | dict(update)
        return super().model_copy(update=update, deep=deep)


def family_of(endpoint: Endpoint) -> Family:
    family = FAMILIES[endpoint.type].of(endpoint.__dict__)
    return family.at(margin_of(endpoint.__dict__, family))
