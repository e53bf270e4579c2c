"""The simple kinds of value that a field takes: numbers, ranges and keywords."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import model_validator
from pydantic_core import core_schema

from .base import FULL, Parameter, Path, Scale, label, rekeyed
from .errors import StudyError, located, shown, suggest
from .objects import Model
from .spelling import Percentage, is_percentage, keyword


def parse_number(value: object) -> float:
    """A finite number from a number or from text such as '0.3' or '2.5%'."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real | str):
        raise StudyError(f"must be a number, not {shown(value)}.")
    try:
        if isinstance(value, str):
            text = value.strip().replace("−", "-")
            number = float(text[:-1].strip() + "e-2") if text.endswith("%") else float(text)
        else:
            number = float(value)
    except (ValueError, OverflowError):
        raise StudyError(
            f"must be a number with a decimal point, not {shown(value)}.{_quotient(value)}"
        ) from None
    if not math.isfinite(number):
        raise StudyError(f"must be a finite number, not {shown(value)}.")
    return number


def _quotient(value: object) -> str:
    """What to write for text such as '1/3' or '2:1'."""
    parts = re.fullmatch(r"\s*(\d{1,9})\s*[/:]\s*([1-9]\d{0,8})\s*", str(value))
    return f" Write {int(parts[1]) / int(parts[2]):.6g}." if parts else ""


class Kind:
    """Annotation that gives a field its own parser, messages and JSON Schema."""

    def parse(self, value: Any) -> Any:
        raise NotImplementedError

    def schema(self) -> dict[str, Any]:
        raise NotImplementedError

    def scale(self, path: Path) -> Scale:
        """The scale on which the range at this path, within a value of this kind, is searched."""
        raise NotImplementedError

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.parse)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return self.schema()


@dataclass(frozen=True)
class Number(Kind):
    """A number within bounds; if `search` names a scale, also a range; if `table`, also a table of them."""

    low: float = -1e15
    high: float = 1e15
    exclusive: bool = False
    whole: bool = False
    search: Scale | None = None
    table: bool = False
    depth: int = 1  # of a table, whose entries are tables themselves if it is more
    listed: bool = False  # whether a number may also be a list of them, by period
    ratio: bool = False  # whether it may be written "2:1"
    unit: str = ""  # such as months, of which a percentage makes no sense
    keeps_percentage: bool = False  # whether "11%" becomes a Percentage, for a later check
    if_uncertain: str = ""  # what to do instead of giving several values

    def scale(self, path: Path) -> Scale:
        assert self.search is not None
        return self.search

    def parse(self, value: Any) -> Any:
        if isinstance(value, Mapping) and self.table and not (self.search and _is_range(value)):
            if not value:
                raise StudyError("is an empty table. Give a number, or one for each group or arm.")
            parsed = {}
            for key, item in rekeyed(value, label).items():
                with located(key):
                    parsed[key] = self._entry.parse(item)
            return parsed
        return self._number_or_range(value)

    @property
    def _entry(self) -> Number:
        """The kind of a table's entries."""
        return replace(self, table=self.depth > 1, depth=self.depth - 1)

    def _number_or_range(self, value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray) and self.listed and len(value):
            return tuple(map(replace(self, listed=False, table=False).parse, value))
        if isinstance(value, list | tuple | np.ndarray):
            raise StudyError(f"must be a number, not the list {shown(value)}. {self._forms()}")
        if not isinstance(value, Range | Mapping):
            return self._number(value)
        if not self.search:
            message = "must be a single number. Only design parameters and sizes can be searched."
            raise StudyError(f"{message} {self.if_uncertain}".strip())
        span = value if isinstance(value, Range) else Range(**rekeyed(value))
        with located("low"):
            low = self._number(span.low)
        with located("high"):
            self._number(span.high)
        if self.search == "size" and math.ceil(span.low) > span.high > span.low:
            raise StudyError("holds no whole number. Widen the range.")
        return low if span.low == span.high else span

    def _forms(self) -> str:
        """How a value of this kind may be written."""
        forms = "Give one number"
        if self.search:
            forms += ", or a range to search as { low = ..., high = ... }"
        elif self.table:
            forms += ", or a table by group or arm"
        return f"{forms}. {self.if_uncertain}".strip()

    def _number(self, value: Any) -> float:
        if is_percentage(value) and (self.unit or self.whole or self.search == "size"):
            quantity = f"a number of {self.unit}" if self.unit else "a count"
            raise StudyError(f"is {quantity}, and cannot be a percentage. Give the number itself.")
        parts = re.fullmatch(r"\s*([\d.]+)\s*:\s*([\d.]*[1-9][\d.]*)\s*", str(value)) if self.ratio else None
        number = parse_number(parts[1]) / parse_number(parts[2]) if parts else parse_number(value)
        if not (self.low < number < self.high if self.exclusive else self.low <= number <= self.high):
            raise StudyError(f"must be {self._bounds()}, not {number:,.10g}.{self._likely_cause(number)}")
        if self.whole and number != round(number):
            raise StudyError(f"must be a whole number, not {number:g}.")
        if self.keeps_percentage and is_percentage(value):
            return Percentage(number)
        return round(number) if self.whole else number

    def _bounds(self) -> str:
        if self.high >= 1e15 > -self.low:
            return f"{'above' if self.exclusive else 'at least'} {self.low:,.10g} and below 1e15"
        return f"{'strictly ' if self.exclusive else ''}between {self.low:,.10g} and {self.high:,.10g}"

    def _likely_cause(self, number: float) -> str:
        if self.high <= 1 <= number <= 100 and self.low <= number / 100 <= self.high:
            return f' For {number:g} percent, write {number / 100:g} or "{number:g}%".'
        return ""

    def schema(self) -> dict[str, Any]:
        low, high = ("exclusiveMinimum", "exclusiveMaximum") if self.exclusive else ("minimum", "maximum")
        one: dict[str, Any] = {"type": ["number", "string"], low: self.low, high: self.high}
        if self.search:
            ends = {"low": one, "high": one}
            one = {"anyOf": [one, {"type": "object", "properties": ends, "required": list(ends)}]}
        if self.listed:
            one = {"anyOf": [one, {"type": "array", "items": one}]}
        if not self.table:
            return one
        return {"anyOf": [one, {"type": "object", "additionalProperties": self._entry.schema()}]}


def has_an_end(table: Mapping[Any, Any]) -> bool:
    """Whether a table has a key of a range, and so is not one by name."""
    return bool({keyword(key) for key in table} & {"low", "high"})


def _is_range(table: Mapping[Any, Any]) -> bool:
    keys = {keyword(key) for key in table}
    named = keys & {"control", FULL} or keys == {"high"}  # an arm or a population may be called so
    return has_an_end(table) and not named


class Choice(Kind):
    """One of a few keywords, in any letter case or spacing."""

    def __init__(self, *options: str, **other_names: str) -> None:
        self.options, self.other_names = options, other_names

    def has(self, value: Any) -> bool:
        return isinstance(value, str) and keyword(value) in (*self.options, *self.other_names)

    def parse(self, value: Any) -> str:
        if not self.has(value):
            raise StudyError(f"{shown(value)} is not an option. {suggest(value, self.options)}")
        return self.other_names.get(keyword(value), keyword(value))

    def schema(self) -> dict[str, Any]:
        return {"enum": [*self.options, *self.other_names]}


class Nullable(Kind):
    """A value of another kind, or nothing."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind

    def parse(self, value: Any) -> Any:
        return None if value is None else self.kind.parse(value)

    def schema(self) -> dict[str, Any]:
        return self.kind.schema()

    def scale(self, path: Path) -> Scale:
        return self.kind.scale(path)


class Range(Model):
    """An interval to search, in place of a fixed number: ``Range(low=0, high=1)``."""

    low: Annotated[float, Number(keeps_percentage=True)]
    """The smallest value that the search may try."""
    high: Annotated[float, Number(keeps_percentage=True)]
    """The largest value that the search may try."""

    @model_validator(mode="after")
    def _ordered(self) -> Range:
        if self.low > self.high:
            raise StudyError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")
        return self


def lowest(value: Parameter) -> float:
    return value.low if isinstance(value, Range) else value


def highest(value: Parameter) -> float:
    return value.high if isinstance(value, Range) else value


Real: TypeAlias = Annotated[float, Number()]
Amount: TypeAlias = Annotated[float, Number(low=0)]
