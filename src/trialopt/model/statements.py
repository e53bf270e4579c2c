"""A protocol's hypotheses and labels, as users write them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from ..basics.base import FULL, Model, Nullable, Real, label, rekeyed
from ..basics.kinds import Name, Names
from .margins import StatedMargin
from .rules import LABEL_CONDITIONS


class StatedHypothesis(Model):
    """That one arm has no benefit on one endpoint, in one population. A part without a choice is implied.

    A margin of its own replaces that of its endpoint.
    """

    endpoint: Annotated[str | None, Nullable(Name())] = None
    population: Annotated[str, Name()] = FULL
    arm: Annotated[str | None, Nullable(Name())] = None
    non_inferiority: StatedMargin = None
    super_superiority: StatedMargin = None


class StatedLabel(Model):
    """A conclusion that earns `gain`, once the hypotheses that it `needs` are rejected and `when` holds.

    A trial holds the most valuable label that it has won, and beside it every `add_on`.
    """

    needs: Annotated[Any, Names('["os"]')]
    gain: Real = 1.0
    add_on: bool = False
    when: Annotated[Any, Nullable(LABEL_CONDITIONS)] = None


def by_name(value: Any) -> Any:
    """A table of named things, with the names spelled as everywhere else."""
    return rekeyed(value, label) if isinstance(value, Mapping) else value
