"""Posterior draws from a table."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from ..model.base import keyword
from ..model.errors import StudyError, located
from .tables import is_number, read_table

_BOOKKEEPING = ("", "chain", "iteration", "iter", "draw", "index", "x", "unnamed:_0")


def read_draws(path: Path, columns: Mapping[str, str]) -> dict[str, list[float | None]]:
    """The draws of each group or arm from its column. Without `columns`, every column of data is an arm."""
    wanted = [keyword(column) for column in columns.values()]

    def is_header(row: list[str], following: list[str]) -> bool:
        if wanted:
            return set(wanted) <= set(map(keyword, row))
        return (
            not any(map(is_number, row))
            and all(is_number(cell) for cell in following[-len(row) :] if cell)
            and any(map(is_number, following))
        )

    with located(file=path):
        described = (
            f"the columns {', '.join(columns.values())} (name others with the key `columns`)"
            if wanted
            else "column names"
        )
        table = read_table(path, is_header, described)
        headings = list(map(keyword, table.header))
        if not wanted:
            data = [
                h
                for h in table.header
                if keyword(h) not in _BOOKKEEPING and h[0] != "." and not h.endswith("__")
            ]
            columns = {"full": data[0]} if len(data) == 1 else {heading: heading for heading in data}
            wanted = list(map(keyword, data))
        for heading in wanted:
            if headings.count(heading) > 1:
                raise StudyError(f"has two columns named '{heading}'. Rename one.")
        return dict(zip(columns, table.numbers([headings.index(heading) for heading in wanted]), strict=True))
