"""The outcome that the trial measures, and the effect size that puts all endpoints on one scale."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics.errors import StudyError, located
from ..basics.kinds import Name, Tabled
from ..basics.objects import Model
from ..basics.values import Choice, Nullable, Number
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

    The effect size is the mean difference over `sd`, the rate difference over the pooled √(p(1−p)), or the
    logarithm of a hazard ratio or a rate ratio. Positive is always good.
    """

    type: Annotated[str, Choice(*FAMILIES)] = "normal"
    """The kind of outcome: `normal`, `binary`, `survival` or `count`."""
    control: Annotated[Any, Nullable(Number(table=True, keeps_percentage=True))] = None
    """The outcome under control, as one number or a table by group. It is the mean (by default 0), the rate,
    the median in months, or the events a patient-year.
    """
    sd: Annotated[Any, Nullable(SD)] = None
    """The standard deviation of a normal outcome. It may be left out where the control mean is 0, and is then
    1.
    """
    better: Annotated[str, Choice("higher", "lower")] = "higher"
    """Whether `higher` or `lower` values are better. By default higher ones are, except for counts."""
    variance: Annotated[str | None, Nullable(Choice("known", "estimated"))] = None
    """A normal outcome has z-tests if this is `known`, as it is by default, and t-tests if it is `estimated`.
    """
    shape: Annotated[Any, Nullable(Number(0.5, 10))] = None
    """The Weibull shape of survival times, from 0.5 to 10. By default it is 1, which is exponential."""
    follow_up: Annotated[float | None, Nullable(MONTHS)] = None
    """The months until a normal or binary outcome is known. By default they are those of the enrollment."""
    includes: Annotated[str | None, Nullable(Name())] = None
    """Among several survival endpoints, the one whose events are also this one's, as PFS includes death. Both
    need the same `shape` and `better`.
    """
    correlation: Annotated[Any, Nullable(Tabled(Number(-1, 1), "{ OTHER_ENDPOINT = 0.5 }"))] = None
    """The correlations with other endpoints within a patient, such as `{ pain = 0.6 }`. One is positive if
    good goes with good. A pair that is not named has 0.
    """
    curve: Annotated[Any, Nullable(Curves())] = None
    """A survival curve under control, in place of a median: `{ months = [12, 24, 36], survival = [0.7, 0.5,
    0.5] }`, also by group. A repeated value is a plateau, and so a cure.
    """
    dispersion: Annotated[float | None, Nullable(DISPERSION)] = None
    """A count with the mean m has the variance m + `dispersion` × m². It is 0 for Poisson counts."""
    exposure: Annotated[float | None, Nullable(Number(0, 1200, exclusive=True, unit="months"))] = None
    """The months for which a patient's count is observed. By default that is until the trial ends."""
    non_inferiority: StatedMargin = None
    """The loss that is tolerated. It is `{ difference = 0.1 }` for means and rates, `{ hazard_ratio = 1.3 }`,
    or `{ ratio = 1.25 }` for rates and counts.
    """
    super_superiority: StatedMargin = None
    """The gain that must be exceeded, written like `non_inferiority`."""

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
