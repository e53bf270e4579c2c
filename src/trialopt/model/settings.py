"""What a study asks of the search: constraints, the axes of a map, and how to compute."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import model_validator

from ..basics import limits
from ..basics.base import Values, keyword
from ..basics.errors import StudyError
from ..basics.objects import Model
from ..basics.values import Choice, Nullable, Number, Real

ASSURANCE = "assurance"  # the metric of a constraint; a hypothesis or a label may follow it after a dot
DEFAULT_SIMS, DEFAULT_SEED = 100_000, 2015


class Constraint(Model):
    """A bound on one operating characteristic in one scenario, or on an assurance.

    Examples:
        >>> Constraint(scenario="everyone", metric="power", at_least="90%").at_least
        0.9
    """

    scenario: str | None = None
    """The scenario in which the bound must hold; it may have the weight 0. An assurance takes none."""
    metric: str
    """A result key such as `power` or `claim.full`; or `assurance`, which may be followed by a dot and a
    hypothesis or a label. A metric that a design lacks counts as 0.
    """
    at_least: Annotated[float | None, Nullable(Number())] = None
    """The smallest value that is allowed."""
    at_most: Annotated[float | None, Nullable(Number())] = None
    """The largest value that is allowed."""

    @model_validator(mode="after")
    def _bounded(self) -> Constraint:
        is_assurance = keyword(self.metric.partition(".")[0]) == ASSURANCE
        if self.scenario is None and not is_assurance:
            raise StudyError(f'is required. Add it, or ask for metric = "{ASSURANCE}".', "scenario")
        if self.scenario is not None and is_assurance:
            raise StudyError(
                "does not apply to an assurance, which is over the whole prior. Remove it.", "scenario"
            )
        if self.at_least is None and self.at_most is None:
            raise StudyError("needs at_least or at_most.")
        if self.at_least is not None and self.at_most is not None and self.at_least > self.at_most:
            raise StudyError("is above at_most. Swap them.", "at_least")
        return self


def slack(constraint: Constraint, value: Values) -> Values:
    """How far inside its bounds a value is, negative outside; relative, so that all metrics weigh alike."""
    low, high = constraint.at_least, constraint.at_most
    inside = np.minimum(np.inf if low is None else value - low, np.inf if high is None else high - value)
    return inside / unit_of(constraint)


def unit_of(constraint: Constraint) -> float:
    return max(abs(constraint.at_least or 0), abs(constraint.at_most or 0), 1)


class Axis(Model):
    """Equally spaced values of one input, along which a map is made."""

    vary: str
    """The dotted path of a numeric input, such as `utility.gain_subgroup`."""
    low: Real
    """The first value."""
    high: Real
    """The last value."""
    points: Annotated[int, Number(2, limits.GRID_CELLS, whole=True)] = 21
    """The number of values."""

    @model_validator(mode="after")
    def _ordered(self) -> Axis:
        if self.low >= self.high:
            raise StudyError(f"must be below high ({self.high:g}).", "low")
        return self


class Axes(Model):
    """The axes of a map."""

    x: Axis
    """The first axis."""
    y: Axis | None = None
    """The second axis, if there is one."""

    @model_validator(mode="after")
    def _small_enough(self) -> Axes:
        if self.y is not None and (cells := self.x.points * self.y.points) > limits.GRID_CELLS:
            raise StudyError(f"has {cells:,} cells; the limit is {limits.GRID_CELLS:,}. Use fewer points.")
        return self


class Compute(Model):
    """How the numbers are computed."""

    method: Annotated[str, Choice("auto", "simulate", "approximate")] = "auto"
    """`auto` takes the best route that a design has. `simulate` uses simulation even where quadrature
    applies. `approximate` uses the normal approximation alone, which is quick and is meant for exploring.
    """
    n_sims: Annotated[int, Number(100, limits.SIMULATIONS, whole=True)] = DEFAULT_SIMS
    """The simulated trials for each scenario."""
    seed: Annotated[int, Number(0, 2**53, whole=True)] = DEFAULT_SEED
    """The seed of every simulation and search."""
    n_trials: Annotated[int | None, Nullable(Number(1, limits.SEARCH_TRIALS, whole=True))] = None
    """The Optuna trials for each design, before the local refinement. By default there are up to 84, by the
    number of ranges.
    """
    jobs: Annotated[int | None, Nullable(Number(-1, limits.JOBS, whole=True))] = None
    """The number of processes, which changes no result. By default all cores are used."""


def is_quick(compute: Compute) -> bool:
    """Whether every number is to come from the normal approximation."""
    return compute.method == "approximate"
