"""What each conclusion is worth, and what the trial costs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field

from ..basics.base import Amount, Choice, Model, Nullable, Number, Real
from ..basics.kinds import Tabled
from .statements import StatedLabel, by_name

NamedLabels: TypeAlias = Annotated[dict[str, StatedLabel] | None, BeforeValidator(by_name)]


class Costs(Model):
    """Costs, in the unit of the gains."""

    fixed: Amount = 0.0
    per_patient: Amount = 0.0
    per_screened: Amount = 0.0
    per_month: Amount = 0.0


class Gains(Model):
    """The keys of a utility that a scenario may override."""

    gain_full: Annotated[float | None, Nullable(Number())] = None
    gain_subgroup: Annotated[float | None, Nullable(Number())] = None
    gain_enhanced: Annotated[float | None, Nullable(Number())] = None
    gain_arm: Annotated[Any, Nullable(Number(table=True))] = None
    gain_population: Annotated[Any, Nullable(Tabled(Number()))] = None
    tau: Annotated[float | None, Nullable(Number(-1e6, 1))] = None


class Utility(Gains):
    """Gains of the claims, less `costs` (Graf, Posch and Koenig 2015, equations 1 to 3).

    The sponsor gains from a claim whatever the truth; public health only from a true benefit,
    which is an effect size above `relevant_effect`. A claim without any effect costs `loss_false`.
    Gains are discounted by `discount` a year, and end `horizon` months after the first patient.
    `function(claim, effects)` replaces the built-in gains. It gets a claim ('full', 'enhanced',
    a population, an arm, or 'none') and a dict of arrays of true effect sizes, and returns the gain.
    `labels` are those of a `Study`, and replace the `gain_*` keys.

    >>> Utility(view="Public health", gain_subgroup=0.4).view
    'public_health'
    """

    view: Annotated[str, Choice("sponsor", "public_health")] = "sponsor"
    gain_full: Real = 1.0
    tau: Annotated[float, Number(-1e6, 1)] = 1.0
    per_effect: bool = False
    min_effect: Real = 0.0
    loss_false: Amount = 0.0
    relevant_effect: Annotated[float, Number(0, 100)] = 0.0
    discount: Annotated[float, Number(0, 1)] = 0.0
    horizon: Annotated[float | None, Nullable(Number(0, 12_000, exclusive=True, unit="months"))] = None
    function: Callable[..., Any] | None = Field(default=None, exclude=True)
    costs: Costs = Field(default_factory=Costs, exclude=True)
    labels: NamedLabels = Field(default=None, exclude=True)
