"""Tables that cannot be changed, so that an input object stays what it was checked to be."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from .errors import StudyError


class ReadOnlyTable(dict[str, Any]):
    """A dict that refuses every change. Its `copy()` and `table | other` are ordinary dicts."""

    __slots__ = ()

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise StudyError(
            "The tables of an input are read-only. Make a changed copy with study.replace({path: value}), "
            "or with model_copy(update={key: value}) of the object that holds the table."
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        # By default, pickle and copy would fill an empty table key by key.
        return read_only, (dict(self),)


def read_only(value: Any) -> Any:
    """The value with a read-only copy in place of every table, at any depth. Arrays are locked in place."""
    if isinstance(value, (float, int, str, ReadOnlyTable)):  # first, since a search copies many numbers
        return value
    if type(value) in (tuple, list):
        return tuple(map(read_only, value))
    if isinstance(value, Mapping) and not callable(value):
        return ReadOnlyTable({key: read_only(item) for key, item in value.items()})
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    return value
