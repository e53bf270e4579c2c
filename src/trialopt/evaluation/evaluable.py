"""What evaluation needs of a design. Every design's blueprint supplies it."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar, Literal, TypeAlias

from ..basics.base import Array
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.plan import Plan
from ..model.valuation import Valuation
from ..protocol.base import Protocol

Route: TypeAlias = Literal["exact", "approximate", "simulation"]


class Evaluable:
    uses_prior: ClassVar[bool] = False  # whether the design derives a rule from the prior and the utility

    @cached_property
    def plan(self) -> Plan:
        raise NotImplementedError

    @cached_property
    def protocol(self) -> Protocol:
        raise NotImplementedError

    @property
    def fixed_cost(self) -> float:
        raise NotImplementedError

    # For a design that offers quadrature.

    def route(self, valuation: Valuation) -> Route:
        """Whether `integrate` is exact, good enough to search with, or not available."""
        return "simulation"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        """The expectations of the protocol's outcomes for each row of effects, at each accuracy level."""
        raise NotImplementedError

    def given_first_stage(self, truth: Truth, noise: Array, terms: Terms) -> Outcomes:
        """The expectations for each row of effects, given the errors (2, rows) of its first stage's z's.

        For a design with `uses_prior`, whose rule is too intricate to integrate at many effects.
        """
        raise NotImplementedError

    def drift(self) -> Array:
        """The largest mean of a z statistic per unit of effect size, for each group or arm."""
        raise NotImplementedError
