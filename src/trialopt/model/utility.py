"""What each conclusion is worth, and what the trial costs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field

from ..basics.kinds import Tabled
from ..basics.objects import Model
from ..basics.values import Amount, Choice, Nullable, Number, Real
from .statements import StatedLabel, by_name

NamedLabels: TypeAlias = Annotated[dict[str, StatedLabel] | None, BeforeValidator(by_name)]


class Costs(Model):
    """Costs, in the unit of the gains."""

    fixed: Amount = 0.0
    """The cost of running any trial."""
    per_patient: Amount = 0.0
    """The cost of each patient who is enrolled."""
    per_screened: Amount = 0.0
    """The cost of each person who is screened."""
    per_month: Amount = 0.0
    """The cost of each month until the trial ends."""


class Gains(Model):
    """The keys of a utility that a scenario may override."""

    gain_full: Annotated[float | None, Nullable(Number())] = None
    """The gain of a broad label, which is a claim in the full population."""
    gain_subgroup: Annotated[float | None, Nullable(Number())] = None
    """The gain of a label that is restricted to the subgroup. If it is left out, it is `prevalence` ×
    `gain_full`, with a warning.
    """
    gain_enhanced: Annotated[float | None, Nullable(Number())] = None
    """The gain of an enhanced label. By default it is `gain_full`."""
    gain_arm: Annotated[Any, Nullable(Number(table=True))] = None
    """The gain of a claim for an arm: one number, or a table by arm. By default it is `gain_full`."""
    gain_population: Annotated[Any, Nullable(Tabled(Number()))] = None
    """The gains of restricted labels, by population. One that is left out is its share × `gain_full`, with a
    warning.
    """
    tau: Annotated[float | None, Nullable(Number(-1e6, 1))] = None
    """In the public-health view, the share of a true narrower label's gain that too broad a label earns."""


class Utility(Gains):
    """The gains of the claims, less the costs (Graf, Posch and Koenig 2015, equations 1 to 3).

    Examples:
        >>> Utility(view="Public health", gain_subgroup=0.4).view
        'public_health'
    """

    view: Annotated[str, Choice("sponsor", "public_health")] = "sponsor"
    """A `sponsor` gains from a claim whatever the truth, and `public_health` only from a true benefit."""
    gain_full: Real = 1.0
    """The gain of a broad label, which is a claim in the full population."""
    tau: Annotated[float, Number(-1e6, 1)] = 1.0
    """In the public-health view, the share of a true narrower label's gain that too broad a label earns."""
    per_effect: bool = False
    """Whether each gain is multiplied by the effect size less `min_effect`."""
    min_effect: Real = 0.0
    """With `per_effect`, the effect size at which a claim is worth nothing."""
    loss_false: Amount = 0.0
    """The loss from a claim where there is no effect."""
    relevant_effect: Annotated[float, Number(0, 100)] = 0.0
    """In the public-health view, the effect size above which a benefit is true."""
    discount: Annotated[float, Number(0, 1)] = 0.0
    """The rate by which gains are discounted each year. It needs an enrollment."""
    horizon: Annotated[float | None, Nullable(Number(0, 12_000, exclusive=True, unit="months"))] = None
    """The months from the first patient until the gains end. It needs an enrollment."""
    function: Callable[..., Any] | None = Field(default=None, exclude=True)
    """`function(claim, effects)` replaces the built-in gains. It gets a claim ('full', 'enhanced', a
    population, an arm or 'none') and a dict of arrays of true effect sizes, and returns the gain.
    """
    costs: Costs = Field(default_factory=Costs, exclude=True)
    """The costs of the trial."""
    labels: NamedLabels = Field(default=None, exclude=True)
    """The labels by name, which replace the `gain_*` keys. A `Study` may give them instead."""
