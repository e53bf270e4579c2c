"""Parameters and constraints in a few words."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ..basics.digits import number
from ..study.documents.design import ConstraintResult, ParameterValue, SearchedParameter


def with_values(design: str, values: str) -> str:
    return f"'{design}' with {values}" if values else f"'{design}'"


def _as_sharp_as_it_is(parameter: ParameterValue) -> float:
    """An optimum, to about a tenth of the range that keeps nearly all the utility."""
    if (
        not isinstance(parameter, SearchedParameter)
        or parameter.on_bound
        or parameter.scale in ("size", "integer")
    ):
        return parameter.value
    width = parameter.near_optimal[1] - parameter.near_optimal[0]
    sharpness = min(width, abs(parameter.value)) if parameter.scale in ("log", "probit") else width
    return (
        round(parameter.value, 1 - math.floor(math.log10(sharpness))) + 0.0
        if sharpness > 0
        else parameter.value
    )


def with_meaning(parameter: ParameterValue) -> str:
    """A value, with what it amounts to in clinical units."""
    return number(_as_sharp_as_it_is(parameter)) + (f" ({parameter.meaning})" if parameter.meaning else "")


def optimum(parameters: Mapping[str, ParameterValue]) -> str:
    return ", ".join(f"{name} = {with_meaning(parameter)}" for name, parameter in parameters.items())


def requirement(constraint: ConstraintResult) -> str:
    limits = {"at least": constraint.at_least, "at most": constraint.at_most}
    sides = [f"{side} {number(limit)}" for side, limit in limits.items() if limit is not None]
    where = "" if constraint.scenario is None else f" in '{constraint.scenario}'"
    return f"{constraint.metric} {' and '.join(sides)}{where}"
