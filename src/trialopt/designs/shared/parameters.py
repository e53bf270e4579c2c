"""The kinds of parameter that several designs take, and what they mean in a plan."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from ...basics import limits
from ...basics.base import FULL, Parameter, Path, Scale
from ...basics.errors import StudyError
from ...basics.kinds import InUnits
from ...basics.values import Kind, Nullable, Number, Range, highest, lowest
from ...inference.tails import critical
from ...model.payoff import Outcomes
from ...model.plan import Plan
from ...model.setup import Milestone, Setup
from ...protocol.base import Look
from ...protocol.clinical import check_unit
from ...protocol.rules.futility import Futility
from .design import Design

PROBABILITY = Number(0, 1, search="probit")
SHARE = Number(0, 1, search="arcsine")
Z = Number(-20, 20, search="linear")
PATIENTS = Number(1, limits.PATIENTS_PER_ARM, search="size")
EVENTS = Number(1, limits.PATIENTS_PER_ARM * (limits.ARMS + 1), search="size")
EFFECT_UNITS = {
    "effect": Number(-10, 10, search="linear"),
    "difference": Number(search="linear"),
    "hazard_ratio": Number(1e-4, 1e4, search="log"),
    "ratio": Number(1e-4, 1e4, search="log"),
}
EFFECT = InUnits(EFFECT_UNITS["effect"], **EFFECT_UNITS)
EARLIEST, LATEST = 0.01, 0.99  # of a look
LOOK = InUnits(Number(EARLIEST, LATEST, search="linear"), n_per_arm=PATIENTS, events=EVENTS)

Probability: TypeAlias = Annotated[Parameter, PROBABILITY]
Share: TypeAlias = Annotated[Parameter, SHARE]
Effect: TypeAlias = Annotated[Parameter, Nullable(EFFECT)]
Ratio: TypeAlias = Annotated[Parameter, Nullable(Number(0, 100, search="linear"))]


def fraction(plan: Plan, look: Any, counted: str = FULL) -> float:
    """A look's information fraction, however it was given."""
    if not isinstance(look, dict):
        return look
    if "events" in look:
        return look["events"] / plan.target(counted)
    return look["n_per_arm"] / plan.size("control")


def fractions(
    plan: Plan, look: Any, key: str, counted: str = FULL, early: bool = False
) -> tuple[float, float]:
    """The earliest and the latest fraction that a look can have within the ranges. It is also checked."""
    if not isinstance(look, dict):
        return lowest(look), highest(look)
    ((unit, count),) = look.items()
    wanted = "events" if plan.by_events and not early else "n_per_arm"
    if unit != wanted:
        raise StudyError(
            f"counts {unit}, but this look is driven by {wanted}. Give that, or a fraction.", key
        )
    total = plan.events if unit == "events" else plan.n_per_arm
    if isinstance(total, dict) and unit == "events":
        whose = next(name for name in (counted, FULL, *total) if name in total)
        total = total[whose]
    elif isinstance(total, dict):
        total = total["control"]
    low = lowest(count) / highest(total)
    high = highest(count) / lowest(total)
    if low > LATEST or high < EARLIEST:
        final = "its range" if isinstance(total, Range) else f"{total:g}"
        raise StudyError(f"must lie between 1% and 99% of the final {unit}, {final}.", key)
    return low, high


def check_units(plan: Plan, **thresholds: Any) -> None:
    for key, given in thresholds.items():
        for unit in given if isinstance(given, Mapping) else ():
            check_unit(plan, unit, f"{key}.{unit}")


@dataclass(frozen=True)
class Bound(Kind):
    """A bound at one look. The infinity that can never be reached says that the look has none."""

    kind: Number
    never: float  # that infinity
    as_value: float | None = None  # what stands for it, if the kind has a value of its own for that

    def parse(self, value: Any) -> Any:
        spelled = str(value).strip().lower().replace("−", "-").replace("infinity", "inf")
        if spelled not in ("inf", "+inf", "-inf"):
            return self.kind.parse(value)
        if float(spelled) != self.never:
            raise StudyError(f"would end every trial at this look. For no bound there, write {self.never}.")
        return self.never if self.as_value is None else self.as_value

    def schema(self) -> dict[str, Any]:
        return self.kind.schema()

    def scale(self, path: Path) -> Scale:
        return self.kind.scale(path)


EFFICACY_Z, FUTILITY_Z, FUTILITY = Bound(Z, math.inf), Bound(Z, -math.inf), Bound(PROBABILITY, -math.inf, 0.0)


class WithFutility(Design):
    """A design with an optional futility look."""

    futility_at: Annotated[Parameter, Nullable(LOOK)] = None
    """When the futility look comes: an information fraction, `{ n_per_arm = 80 }` or `{ events = 174 }`."""
    futility: Annotated[Parameter, Nullable(FUTILITY)] = None
    """A hypothesis is futile if its conditional power is at most this."""
    futility_z: Annotated[Parameter, Nullable(FUTILITY_Z)] = None
    """A hypothesis is futile if its z is at most this."""

    @model_validator(mode="after")
    def _look_and_bound(self) -> Self:
        bounds = [bound for bound in (self.futility, self.futility_z) if bound is not None]
        if len(bounds) > 1:
            raise StudyError("and futility are two ways to give one bound. Remove one.", "futility_z")
        if bounds and self.futility_at is None:
            raise StudyError(
                "is required with a futility threshold. Give the information fraction.", "futility_at"
            )
        if not bounds and self.futility_at is not None:
            raise StudyError("is required with a futility look. Give the conditional power.", "futility")
        return self


def check_looks(design: WithFutility, plan: Plan, selection_at: Any = None) -> None:
    first = 0.0 if design.futility_at is None else fractions(plan, design.futility_at, "futility_at")[0]
    if selection_at is not None and first > fractions(plan, selection_at, "selection_at")[1]:
        raise StudyError("is after selection_at. The futility look comes first.", "futility_at")


def futility_looks(design: WithFutility, setup: Setup, judged: tuple[str, ...]) -> tuple[Look, ...]:
    """The futility look, if there is one. If it judges just one hypothesis, that one speaks for all."""
    if design.futility_at is None:
        return ()
    bounds = dict.fromkeys(judged, float(critical(setup.plan.alpha)))
    rule = Futility(bounds, design.futility, design.futility_z, ends_trial=len(judged) < len(setup.names))
    as_written = Milestone("futility", fraction(setup.plan, design.futility_at))
    return (Look(next(iter(setup.schedule.milestones), as_written), (rule,)),)


def futility_marks(setup: Setup) -> Outcomes:
    """The result keys of a futility look, which a design reports even without one."""
    arms = setup.names if setup.plan.hypotheses.has_arms else ()
    return dict.fromkeys(["stop_futility", *(f"drop.{arm}" for arm in arms)], np.False_)
