"""A null hypothesis, and a label that its rejection wins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import and_
from typing import Any, TypeAlias

import numpy as np

from ..basics.base import Array
from ..endpoints.margin import Margin

Effects: TypeAlias = Mapping[str, Array]
"""True effect sizes by unit or hypothesis, each of shape (rows,) or (1,)."""

PRIMARY = "primary"  # the name of a study's one endpoint
NIL = 1e-12  # effects that cancel can miss 0 by this much
# Keys among the effects, each followed by a hypothesis with a margin: by how much its effect size exceeds
# that of the margin, in its population and in the worst of its groups.
BEYOND, LEAST_BEYOND = "_beyond.", "_beyond_in_every_group."


@dataclass(frozen=True)
class Hypothesis:
    """That on one endpoint, in one population, one arm has no benefit, or none beyond a margin."""

    name: str
    endpoint: str
    population: tuple[str, ...]  # its groups
    arm: str
    units: tuple[str, ...]  # the name of its effect in each of those groups
    margin: Margin | None = None

    @property
    def has_margin(self) -> bool:
        return self.margin is not None and bool(self.margin.kind)

    def beyond_null(self, effects: Effects) -> Array:
        return effects[BEYOND + self.name if self.has_margin else self.name]

    def is_true(self, effects: Effects) -> Array:
        return self.beyond_null(effects) <= NIL

    def all_benefit(self, effects: Effects, relevant_effect: float) -> Array:
        """Whether the effect is beyond the margin, or else relevant, in every one of its groups."""
        if self.has_margin:
            return effects[LEAST_BEYOND + self.name] > NIL
        return reduce(and_, [effects[unit] > relevant_effect + NIL for unit in self.units])

    def lies_within(self, other: Hypothesis) -> bool:
        """Whether it makes the other's comparison in a narrower population."""
        same_comparison = (self.endpoint, self.arm) == (other.endpoint, other.arm)
        return same_comparison and set(self.population) < set(other.population)


@dataclass(frozen=True)
class Label:
    """A conclusion that earns a gain. A trial that holds it is said to claim it."""

    name: str
    needs: tuple[Hypothesis, ...]  # to be rejected
    key: str  # of the result that says whether a trial has won it, or holds it
    gain: float = 0.0  # if the study states its labels; else the utility's `gain_*` keys give it
    add_on: bool = False  # held beside any other
    when: Mapping[str, Any] = field(default_factory=dict, hash=False)  # conditions, as in a rule

    @property
    def subject(self) -> str:
        """The hypothesis by whose effect it is valued, where gains depend on the effect."""
        return self.needs[0].name

    @property
    def arms(self) -> set[str]:
        """The treatments that it speaks of."""
        return {hypothesis.arm for hypothesis in self.needs}

    def is_false(self, effects: Effects) -> Array:
        """Whether it needs a null hypothesis that is true."""
        return reduce(np.logical_or, (hypothesis.is_true(effects) for hypothesis in self.needs))

    def is_deserved(self, effects: Effects, relevant_effect: float) -> Array:
        """Whether every group that it speaks of has a relevant benefit."""
        benefits = (hypothesis.all_benefit(effects, relevant_effect) for hypothesis in self.needs)
        return reduce(np.logical_and, benefits)
