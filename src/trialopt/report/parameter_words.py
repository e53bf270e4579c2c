"""Parameters and constraints in a few words."""

from __future__ import annotations

from collections.abc import Mapping

from ..basics.digits import number
from ..study.documents.design import ConstraintResult, ParameterValue


def with_values(design: str, values: str) -> str:
    return f"'{design}' with {values}" if values else f"'{design}'"


def with_meaning(parameter: ParameterValue) -> str:
    """A value, with what it amounts to in clinical units."""
    return number(parameter.value) + (f" ({parameter.meaning})" if parameter.meaning else "")


def optimum(parameters: Mapping[str, ParameterValue]) -> str:
    return ", ".join(f"{name} = {with_meaning(parameter)}" for name, parameter in parameters.items())


def requirement(constraint: ConstraintResult) -> str:
    limits = {"at least": constraint.at_least, "at most": constraint.at_most}
    sides = [f"{side} {number(limit)}" for side, limit in limits.items() if limit is not None]
    where = "" if constraint.scenario is None else f" in '{constraint.scenario}'"
    return f"{constraint.metric} {' and '.join(sides)}{where}"
