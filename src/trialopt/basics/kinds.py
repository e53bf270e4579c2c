"""Kinds of value that hold others: lists, tables by name, and a number given in one of several units."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .base import Path, Scale, keyword, label, rekeyed
from .errors import StudyError, located, shown, suggest
from .spelling import RANGE_WORDS
from .values import Kind, Number, has_an_end

_LONGEST = 200  # entries of a list


@dataclass(frozen=True)
class Listed(Kind):
    """A list of values of one kind, as a tuple; if `single`, also one such value."""

    kind: Kind
    single: bool = False

    def parse(self, value: Any) -> Any:
        if not isinstance(value, list | tuple | np.ndarray):
            if self.single:
                return self.kind.parse(value)
            raise StudyError(f"must be a list, in square brackets, not {shown(value)}.")
        if len(value) > _LONGEST:
            raise StudyError(f"has {len(value):,} entries; the limit is {_LONGEST}.")
        parsed = []
        for number, item in enumerate(value, 1):
            with located(str(number)):
                parsed.append(self.kind.parse(item))
        return tuple(parsed)

    def schema(self) -> dict[str, Any]:
        listed = {"type": "array", "items": self.kind.schema()}
        return {"anyOf": [listed, self.kind.schema()]} if self.single else listed

    def scale(self, path: Path) -> Scale:
        return self.kind.scale(path[1:] if path and isinstance(path[0], int) else path)


@dataclass(frozen=True)
class Tabled(Kind):
    """A table from users' own names to values of one kind."""

    kind: Kind
    example: str = "{ name = ... }"

    def parse(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise StudyError(
                f"must be a table of names and values, such as {self.example}, not {shown(value)}."
            )
        parsed = {}
        for name, item in rekeyed(value, label).items():
            with located(name):
                parsed[name] = self.kind.parse(item)
        return parsed

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": self.kind.schema()}

    def scale(self, path: Path) -> Scale:
        return self.kind.scale(path[1:])


@dataclass(frozen=True)
class ByHypothesis(Kind):
    """A value for all hypotheses, or a table with one for each of some."""

    kind: Kind

    def parse(self, value: Any) -> Any:
        return Tabled(self.kind).parse(value) if is_by_name(value) else self.kind.parse(value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.kind.schema(), Tabled(self.kind).schema()]}

    def scale(self, path: Path) -> Scale:
        return self.kind.scale(path[1:] if path and isinstance(path[0], str) else path)


def is_by_name(value: Any) -> bool:
    """Whether it is a table by users' names, and not a range, however that is misspelled."""
    if not isinstance(value, Mapping) or not value:
        return False
    keys = set(map(keyword, value))
    words = [end for ends in RANGE_WORDS for end in ends]
    if "full" in keys or any(isinstance(entry, list | tuple | Mapping) for entry in value.values()):
        return True
    has_both_ends = any(keys.issuperset(ends) for ends in RANGE_WORDS)
    return not (has_both_ends or all(difflib.get_close_matches(key, words, cutoff=0.7) for key in keys))


@dataclass(frozen=True)
class Either(Kind):
    """Text is of the first kind, and anything else of the second."""

    text: Kind
    other: Kind

    def parse(self, value: Any) -> Any:
        return (self.text if isinstance(value, str) else self.other).parse(value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [self.text.schema(), self.other.schema()]}

    def scale(self, path: Path) -> Scale:
        return self.other.scale(path)


@dataclass(frozen=True)
class Name(Kind):
    """One of the user's own names."""

    def parse(self, value: Any) -> str:
        if not isinstance(value, str):
            raise StudyError(f"must be a name in quotes, not {shown(value)}.")
        return label(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


@dataclass(frozen=True)
class Names(Kind):
    """One or more names of groups, populations or arms, as a tuple; if `distinct`, a repeat is an error."""

    example: str = '["full"]'
    distinct: bool = False

    def parse(self, value: Any) -> tuple[str, ...]:
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, list | tuple) or not names or not all(isinstance(n, str) for n in names):
            raise StudyError(
                f"must be a list of names in quotes, such as {self.example}, not {shown(value)}."
            )
        names = list(map(label, names))
        for name in names if self.distinct else ():
            if names.count(name) > 1:
                raise StudyError(f"has '{name}' twice. Give each name once.")
        return tuple(dict.fromkeys(names))

    def schema(self) -> dict[str, Any]:
        return {"type": ["array", "string"], "items": {"type": "string"}}


class InUnits(Kind):
    """A plain number, or a table whose one key names another unit: 0.6, or { events = 174 }."""

    def __init__(self, plain: Number, **units: Number) -> None:
        self.plain, self.units = plain, units

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or has_an_end(value):
            try:
                return self.plain.parse(value)
            except StudyError as error:
                others = " or ".join(f"{{ {unit} = ... }}" for unit in self.units)
                raise StudyError(f"{error.message} In other units, write {others}.", error.key) from None
        if len(value) != 1:
            raise StudyError(f"must be a number, or a table with one key, one of: {', '.join(self.units)}.")
        ((unit, number),) = rekeyed(value).items()
        if unit not in self.units:
            raise StudyError(f"is not a known unit. {suggest(unit, self.units)}", unit)
        with located(unit):
            return {unit: self.units[unit].parse(number)}

    def schema(self) -> dict[str, Any]:
        units = {unit: kind.schema() for unit, kind in self.units.items()}
        table = {"type": "object", "properties": units, "additionalProperties": False, "maxProperties": 1}
        return {"anyOf": [self.plain.schema(), table]}

    def scale(self, path: Path) -> Scale:
        return (self.units[str(path[0])] if path else self.plain).scale(())
