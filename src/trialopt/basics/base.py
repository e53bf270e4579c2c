"""The names of types, the constants and the spelling of keys that every layer uses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

from .errors import StudyError
from .spelling import keyword as keyword

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = Any  # a number or an array; the two broadcast alike
Parameter: TypeAlias = Any  # a number, or a Range until a search fixes it
Scale: TypeAlias = Literal["linear", "probit", "arcsine", "log", "size", "integer"]
Path: TypeAlias = tuple[str | int, ...]  # to a value within tables and lists, whose entries count from 0

FULL = "full"
GROUPS = SUBGROUP, COMPLEMENT = "subgroup", "complement"
TIE = 1e-12  # a statistic that equals a threshold reaches it, whatever rounding did
TINY = 1e-30  # stands for no patients or no variance, where one must divide by it
RESERVED = frozenset((*GROUPS, FULL, "control", "treatment"))


def label(text: object) -> str:
    """A key of a table by group or arm: keywords are normalized, users' own names are kept."""
    return keyword(text) if keyword(text) in RESERVED else str(text).strip()


def rekeyed(table: Mapping[Any, Any], spelling: Any = keyword) -> dict[str, Any]:
    """The table with its keys respelled; two spellings of one key are an error."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        if spelling(key) in result:
            raise StudyError("is given twice, in different spellings. Keep one.", spelling(key))
        result[spelling(key)] = value
    return result
