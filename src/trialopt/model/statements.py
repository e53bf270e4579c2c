"""A protocol's hypotheses and labels, as users write them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from ..basics.base import FULL, label, rekeyed
from ..basics.kinds import Name, Names
from ..basics.objects import Model
from ..basics.values import Nullable, Real
from .margins import StatedMargin
from .rules import LABEL_CONDITIONS


class StatedHypothesis(Model):
    """That one arm has no benefit on one endpoint, in one population."""

    endpoint: Annotated[str | None, Nullable(Name())] = None
    """The endpoint, if the study has several."""
    population: Annotated[str, Name()] = FULL
    """The population, or a group. By default it is `full`."""
    arm: Annotated[str | None, Nullable(Name())] = None
    """The treatment arm, if the study has several."""
    non_inferiority: StatedMargin = None
    """A margin of this hypothesis, which replaces that of its endpoint."""
    super_superiority: StatedMargin = None
    """A gain to exceed, which replaces the margin of its endpoint."""


class StatedLabel(Model):
    """A conclusion that earns a gain. A trial holds the most valuable label that it has won, and every
    add-on.
    """

    needs: Annotated[Any, Names('["os"]')]
    """The hypotheses that must all be rejected."""
    gain: Real = 1.0
    """What the label is worth."""
    add_on: bool = False
    """Whether it is earned beside any other label. Of the other labels, only the most valuable counts."""
    when: Annotated[Any, Nullable(LABEL_CONDITIONS)] = None
    """Conditions as in a rule, on `z`, `p`, `effect`, `difference`, `ratio` or `hazard_ratio`. They are not
    searched.
    """


def by_name(value: Any) -> Any:
    """A table of named things, with the names spelled as everywhere else."""
    return rekeyed(value, label) if isinstance(value, Mapping) else value
