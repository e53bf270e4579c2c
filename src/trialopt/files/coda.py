"""The CODA output of JAGS and BUGS: an index of the variables, and a file of values for each chain."""

from __future__ import annotations

import re
from typing import TypeAlias

from ..basics.errors import StudyError, shown
from .reading import decode
from .tables import Table, is_number, is_whole, is_workbook

Index: TypeAlias = dict[str, range]  # each variable's rows in a chain's file, counted from 0

REMEDY = 'List the index and the chains: draws = ["CODAindex.txt", "CODAchain1.txt", "CODAchain2.txt"].'
_LARGEST_INDEX = 1_000_000  # bytes
_ENTRY = re.compile(r"([A-Za-z]\S*)\s+([0-9]{1,9})\s+([0-9]{1,9})")
_START_OF_CHAIN = re.compile(rb"(\s*\d+[ \t]+-?\d[\d.eE+-]*[ \t]*\r?\n){2}")


def read_index(data: bytes) -> Index | None:
    """None if this file is not an index."""
    if len(data) > _LARGEST_INDEX or is_workbook(data):
        return None
    index: Index = {}
    rows = 0
    for line in filter(None, map(str.strip, decode(data).split("\n"))):
        entry = _ENTRY.fullmatch(line)
        if entry is None or int(entry[2]) != rows + 1 or int(entry[3]) <= rows:
            return None
        index[entry[1]] = range(rows, int(entry[3]))
        rows = int(entry[3])
    return index or None


def is_chain(data: bytes) -> bool:
    return _START_OF_CHAIN.match(data) is not None


def read_chain(data: bytes, index: Index) -> Table:
    """A column for each variable, and a row for each iteration."""
    lines = [(line, text.split()) for line, text in enumerate(decode(data).split("\n"), 1) if text.strip()]
    for line, cells in lines:
        if len(cells) != 2 or not is_whole(cells[0]) or not is_number(cells[1]):
            raise StudyError(
                f"line {line}: a CODA chain has an iteration and a number, not {shown(' '.join(cells))}."
            )
    expected = max(rows.stop for rows in index.values())
    if len(lines) != expected:
        raise StudyError(f"has {len(lines):,} rows, and its index {expected:,}. Are both from one run?")
    iterations: dict[str, tuple[int, list[str]]] = {}
    for at, (name, rows) in enumerate(index.items()):
        for line, (iteration, value) in lines[rows.start : rows.stop]:
            _, cells = iterations.setdefault(iteration, (line, [""] * len(index)))
            if cells[at]:
                raise StudyError(f"line {line} repeats an iteration of {name}. Give each chain its own file.")
            cells[at] = value
    return Table(list(index), list(iterations.values()), " ")
