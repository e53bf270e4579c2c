"""Margins as users write them, and what they are on an endpoint's scale."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeAlias

from ..basics.errors import StudyError, shown
from ..basics.kinds import InUnits
from ..basics.values import Kind, Nullable, Number, has_an_end
from ..endpoints.family import Family
from ..endpoints.margin import NON_INFERIORITY, SUPER_SUPERIORITY, Margin

_EDGE = 1e-9  # an outcome this near a limit lies on it, but for rounding
_RATIO = Number(1e-3, 1e3)
_UNITS = InUnits(Number(), difference=Number(), ratio=_RATIO, hazard_ratio=_RATIO)


class _Stated(Kind):
    """A margin always names its scale."""

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or has_an_end(value):
            forms = "{ difference = 0.1 }, { ratio = 1.5 } or { hazard_ratio = 1.3 }"
            raise StudyError(f"must be one number with its scale, such as {forms}, not {shown(value)}.")
        return _UNITS.parse(value)

    def schema(self) -> dict[str, Any]:
        return _UNITS.schema()["anyOf"][1]


StatedMargin: TypeAlias = Annotated[Any, Nullable(_Stated())]


def margin_of(keys: Mapping[str, Any], family: Family) -> Margin | None:
    """From the keys of an endpoint or a hypothesis. None if they state none."""
    stated = [key for key in (NON_INFERIORITY, SUPER_SUPERIORITY) if keys[key] is not None]
    if len(stated) > 1:
        remedy = "Remove one; to test both, list two [hypotheses]."
        raise StudyError(f"and {NON_INFERIORITY} both give the margin. {remedy}", SUPER_SUPERIORITY)
    if not stated:
        return None
    (kind,) = stated
    ((unit, value),) = keys[kind].items()
    if unit not in family.scales:
        raise StudyError(f"is no scale of this endpoint. Use {' or '.join(family.scales)}.", f"{kind}.{unit}")
    scale, is_loss = family.scales[unit], kind == NON_INFERIORITY
    if value == scale.no_effect:
        return Margin(unit, value, "")
    if scale.positive_is_good:
        return Margin(unit, -abs(value) if is_loss else abs(value), kind)
    if ((value > 1) == scale.rises) == is_loss:
        other = SUPER_SUPERIORITY if is_loss else NON_INFERIORITY
        side = "below" if value > 1 else "above"
        raise StudyError(
            f"is {value:g}, which is a {'benefit' if is_loss else 'loss'} where a {family.better} outcome is "
            f"better. Give a ratio {side} 1, or use {other}.",
            f"{kind}.{unit}",
        )
    return Margin(unit, value, kind)


def has_null(family: Family, control: float) -> bool:
    """Whether some outcome under treatment lies on the margin."""
    if family.margin is None:
        return True
    benefit, (lowest, highest) = family.margin.benefit, family.limits
    outcome = control + family.sign * benefit if family.scale.positive_is_good else control * benefit
    return lowest + _EDGE < outcome < highest - _EDGE


def check_range(family: Family, groups: Iterable[str]) -> None:
    for control in map(family.control_of, groups):
        if family.margin and not has_null(family, control):
            points = " Write 10 points as 0.1." if abs(family.margin.benefit) >= 1 else ""
            raise StudyError(
                f"leaves the range of a rate: from {control:g} under control, the margin lies outside 0 to "
                f"1. Narrow it, or check the control rate.{points if family.scale.positive_is_good else ''}",
                f"{family.margin.kind}.{family.margin.scale}",
            )
