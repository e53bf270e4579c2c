"""A survival curve through stated points, as users write it."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from ..basics.base import keyword, rekeyed
from ..basics.errors import StudyError, located, shown, suggest
from ..basics.kinds import Listed, Tabled
from ..basics.values import Kind, Number

_POINTS = {
    "months": Listed(Number(0, 1200, unit="months"), single=True),
    "survival": Listed(Number(0, 1), single=True),
}
_EXAMPLE = "{ months = [12, 24], survival = [0.8, 0.7] }"


class _Curve(Kind):
    def parse(self, value: Any) -> dict[str, tuple[float, ...]]:
        if not isinstance(value, Mapping):
            raise StudyError(f"must be a table such as {_EXAMPLE}, not {shown(value)}.")
        given, lists = rekeyed(value), []
        for key in given.keys() - _POINTS.keys():
            raise StudyError(f"is not a known key. {suggest(key, _POINTS)}", key)
        for key, kind in _POINTS.items():
            with located(key):
                if key not in given:
                    raise StudyError(f"is required. A curve is written {_EXAMPLE}.")
                parsed = kind.parse(given[key])
            lists.append(parsed if isinstance(parsed, tuple) else (parsed,))
        months, survival = lists
        if len(months) != len(survival):
            raise StudyError(f"has {len(survival)} entries, and months has {len(months)}.", "survival")
        start = int((months[:1], survival[:1]) == ((0,), (1,)))  # the origin goes without saying
        _check(months[start:], survival[start:])
        return {"months": months[start:], "survival": survival[start:]}

    def schema(self) -> dict[str, Any]:
        properties = {key: kind.schema() for key, kind in _POINTS.items()}
        return {"type": "object", "properties": properties, "required": list(_POINTS)}


def _check(months: tuple[float, ...], survival: tuple[float, ...]) -> None:
    if any(later <= earlier for earlier, later in pairwise((0, *months))):
        raise StudyError("must be above 0 and increase, such as [12, 24, 36].", "months")
    for month, (earlier, later) in zip(months, pairwise((1, *survival)), strict=True):
        if later > earlier:
            raise StudyError(
                f"rises to {later:g} at month {month:g}. Give the share that is still without an event, "
                "which can only fall.",
                "survival",
            )
    if not survival or survival[-1] in (0, 1):
        raise StudyError("must end above 0 and below 1, since the last hazard goes on.", "survival")


class Curves(Kind):
    """One curve; or a table of them, with so many levels of names."""

    def __init__(self, depth: int = 1) -> None:
        self.by_name = Tabled(Curves(depth - 1) if depth > 1 else _Curve(), _EXAMPLE)

    def parse(self, value: Any) -> Any:
        entries = value.values() if isinstance(value, Mapping) else ()
        is_by_name = entries and all(isinstance(entry, Mapping) for entry in entries)
        has_points = is_by_name and set(map(keyword, value)) & _POINTS.keys()
        return (self.by_name if is_by_name and not has_points else _Curve()).parse(value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [_Curve().schema(), self.by_name.schema()]}
