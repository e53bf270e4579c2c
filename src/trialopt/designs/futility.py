"""Designs with an optional conditional-power futility look."""

from __future__ import annotations

from typing import Annotated, Self, TypeAlias

from pydantic import model_validator

from ..engines import sampling
from ..engines.cohort import Cohort, Look, Streams
from ..inference.interim import futile, trend
from ..inference.statistic import Statistic
from ..model.base import Array, Nullable, Number, Parameter, Values, highest, lowest, unchecked
from ..model.errors import StudyError
from ..model.payoff import Effects
from .base import Design
from .observed import Observed

_LOOK = Number(0.01, 0.99, search="linear")
Timing: TypeAlias = Annotated[Parameter, _LOOK]


class WithFutility(Design):
    futility_at: Annotated[Parameter, Nullable(_LOOK)] = None
    futility: Annotated[Parameter, Nullable(Number(0, 1, search="probit"))] = None

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if self.futility is not None and self.futility_at is None:
            raise StudyError(
                "is required with a futility threshold. Give the information fraction.", "futility_at"
            )
        if self.futility is None and self.futility_at is not None:
            raise StudyError("is required with a futility look. Give the conditional power.", "futility")
        return self

    def _check_order(self, selection_at: Parameter) -> None:
        if self.futility_at is not None and lowest(self.futility_at) > highest(selection_at):
            raise StudyError("is after selection_at. The futility look comes first.", "futility_at")

    @property
    def _has_futility_look(self) -> bool:
        return self.futility_at is not None

    def _without_futility(self) -> Self:
        return self if self.futility is None else unchecked(self, futility=0.0)

    def _trend(self, z: Values, size: Values, final_size: Values) -> Values:
        """`size` and `final_size` are the comparison's analyzed patients or events, now and as planned."""
        return trend(z, size / final_size, self._plan.trial.alpha)

    def _futile(self, probit_power: Values) -> Values:
        return futile(probit_power, self.futility or 0.0)


class OneFutilityTest(WithFutility):
    """The futility look judges a single comparison, in the whole cohort."""

    def _first_look(self, names: tuple[str, ...]) -> tuple[Cohort, Look]:
        """The cohort of a study with these groups or arms, and its futility look."""
        raise NotImplementedError

    def _trend_of(self, statistic: Statistic, cohort: Cohort) -> Values:
        plan = cohort.plan
        return self._trend(
            statistic.z, statistic.size, plan.target() or cohort.patients * (1 - plan.trial.dropout)
        )

    def _futility_trend(self, effects: Effects, n: int, streams: Streams) -> Array:
        cohort, look = self._first_look(tuple(effects))
        (first,) = sampling.analyze(cohort, [look], effects, n, streams)
        return self._trend_of(first.statistics[look.tests[0]], cohort)

    def _passes_futility(self, observed: Observed, names: tuple[str, ...]) -> bool:
        """Apply the futility look to observed results; say whether a later stage is to be read."""
        if self.futility_at is None:
            observed.refuse("futility")
            return True
        cohort, look = self._first_look(names)
        ((name, statistic),) = observed.read("futility", look.tests, cohort, cumulative=True).items()
        observed.information("futility", name, statistic)
        observed.compare_size("futility", statistic, look.fraction * (look.events or cohort.patients), cohort)
        power = self._trend_of(statistic, cohort)
        going = observed.stops("futility", {name: (power, self._futile(power))}, self.futility)
        return bool(going) and observed.go_on("futility", going, "Continue the trial.")
