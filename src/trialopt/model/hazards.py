"""The hazards of a cell's patients, where one endpoint may include the events of another.

Such an endpoint is the earlier of the included event and an independent one of its own, such as progression,
whose hazard is the difference of the two (Fleischer, Gaschler-Markefski and Bluhmki 2009).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

import numpy as np

from ..basics.base import Values
from ..basics.errors import StudyError
from ..endpoints.hazard import CONSTANT, Hazard
from ..endpoints.survival import Survival
from .belief import Truth, no_effect
from .cells import Cell
from .endpoint import family_of
from .hypotheses import Hypotheses
from .trial import Trial, endpoints_of


def stated_hazard(trial: Trial, hypotheses: Hypotheses, truth: Truth, endpoint: str, cell: Cell) -> Hazard:
    """As the scenario gives it, with a hazard ratio for each row of the truth."""
    family = family_of(endpoints_of(trial)[endpoint])
    assert isinstance(family, Survival)
    if not cell.treated:
        return family.hazard(cell.group)
    unit = hypotheses.unit(endpoint, cell)
    return family.hazard(cell.group, truth.effects[unit], truth.periods.get(unit, CONSTANT))


def own_hazard(trial: Trial, hypotheses: Hypotheses, truth: Truth, endpoint: str, cell: Cell) -> Hazard:
    """Of the events that an endpoint has besides those that it includes."""
    stated = stated_hazard(trial, hypotheses, truth, endpoint, cell)
    inner = endpoints_of(trial)[endpoint].includes
    return stated if inner is None else stated.less(whole_hazard(trial, hypotheses, truth, inner, cell))


def whole_hazard(trial: Trial, hypotheses: Hypotheses, truth: Truth, endpoint: str, cell: Cell) -> Hazard:
    """The stated one, unless that is below the hazard of the events that it includes."""
    own = own_hazard(trial, hypotheses, truth, endpoint, cell)
    inner = endpoints_of(trial)[endpoint].includes
    return own if inner is None else own.plus(whole_hazard(trial, hypotheses, truth, inner, cell))


def _shortfalls(
    trial: Trial, hypotheses: Hypotheses, truth: Truth
) -> Iterator[tuple[str, str, Cell, Values]]:
    """For each endpoint, the one that it includes, and each cell: the rows in which its hazard is lower."""
    for name, endpoint in endpoints_of(trial).items():
        if inner := endpoint.includes:
            for cell in hypotheses.cells:
                hazards = (stated_hazard(trial, hypotheses, truth, each, cell) for each in (name, inner))
                yield name, inner, cell, Hazard.falls_below(*hazards)


def lacks_hazard(trial: Trial, hypotheses: Hypotheses, truth: Truth) -> Values:
    """By row, whether an endpoint's stated hazard is anywhere below that of the events it includes."""
    return reduce(np.logical_or, (rows for *_, rows in _shortfalls(trial, hypotheses, truth)), np.False_)


def check_included_controls(trial: Trial, hypotheses: Hypotheses) -> None:
    for name, inner, _, rows in _shortfalls(trial, hypotheses, no_effect(hypotheses)):
        if rows.any():
            raise StudyError(
                f"gives '{name}' a lower hazard than '{inner}', whose events it includes. Its curve must "
                f"fall at least as fast as that of '{inner}', so its median cannot be longer.",
                f"endpoints.{name}.{'curve' if endpoints_of(trial)[name].curve else 'control'}",
            )


def check_included_hazards(trial: Trial, hypotheses: Hypotheses, truth: Truth) -> None:
    for name, inner, cell, rows in _shortfalls(trial, hypotheses, truth):
        if rows.any():
            where = "under treatment" if len(hypotheses.cells) == 2 else f"in '{cell.unit}'"
            raise StudyError(
                f"gives '{name}' a lower hazard than '{inner}' {where}, although it includes those events. "
                f"Lower the benefit on '{name}', or raise that on '{inner}'."
            )
