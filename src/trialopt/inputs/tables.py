"""A table of a study file, before it becomes an object."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..basics.base import rekeyed
from ..basics.errors import StudyError, shown

Document = dict[str, Any]


def as_table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise StudyError(f"must be a table of keys and values, not {shown(value)}.")
    return value


def keys_of(value: Any) -> Document:
    """The table with its keys plainly spelled."""
    return rekeyed(as_table(value))
