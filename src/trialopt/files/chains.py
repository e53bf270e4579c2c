"""Chains side by side, as R writes an array of draws: a column for each variable in each chain."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from . import samplers
from .tables import Table

# R puts an X before a leading digit, and dots in place of brackets and colons.
_CALLED_CHAIN = re.compile(r"chain[:._ ]?(?P<chain>\d{1,4})(?:\.(?P<variable>.+))?", re.IGNORECASE)
_ENDS_CALLED_CHAIN = re.compile(r"(?P<variable>.+)\.chain[:._ ]?(?P<chain>\d{1,4})", re.IGNORECASE)
# No variable begins with a digit, which keeps out doses such as 1.5mg.
_NUMBER_FIRST = re.compile(r"X?(?P<chain>\d{1,4})\.(?P<variable>\.?[^\W\d].*)")
# The variable does not end in an index after a dot, which keeps out CmdStan's matrices such as theta.1.2.
_NUMBER_LAST = re.compile(r"(?P<variable>.*[^\d.]\d*|.*\d\.)\.(?P<chain>\d{1,4})")
_DOTTED_INDEX = re.compile(r"(?P<name>.+?)\.(?P<index>\d+(?:\.+\d+)*)\.")
_LONE_VARIABLE = "draws"  # stands for the variable of columns that name only their chain
_UNNUMBERED = 0  # R numbers a repeated heading from its second occurrence on


@dataclass(frozen=True)
class Layout:
    """Headings that read as variables in chains."""

    columns: dict[int, dict[str, int]]  # the place of each variable's column, by chain
    certain: bool  # whether only a sampler would write such headings

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for chain in self.columns.values() for name in chain))

    @property
    def places(self) -> set[int]:
        return {at for chain in self.columns.values() for at in chain.values()}

    @property
    def complete(self) -> bool:
        """Whether every chain has every variable."""
        return len(self.places) == len(self.columns) * len(self.variables)

    def split(self, table: Table) -> dict[int, Table]:
        """A table for each chain, with the columns that belong to none first. All share the notes."""
        places, variables = self.places, self.variables
        shared = [at for at in range(len(table.header)) if at not in places]
        header = [table.header[at] for at in shared] + variables
        tables = {}
        for number, chain in self.columns.items():
            kept = shared + [chain[name] for name in variables]
            rows = [(line, [cells[at] for at in kept]) for line, cells in table.rows]
            tables[number] = Table(header, rows, table.separator, [], table.header_lines, table.notes)
        return tables


def layout_of(header: Sequence[str]) -> Layout | None:
    """None if the headings do not look like chains."""
    for pattern in (_CALLED_CHAIN, _ENDS_CALLED_CHAIN):
        if columns := _by_chain(header, pattern):
            return Layout(columns, certain=True)
    return _with_number_first(header) or _with_number_last(header)


def _with_number_first(header: Sequence[str]) -> Layout | None:
    columns = _by_chain(header, _NUMBER_FIRST)
    layout = Layout(columns, _shows_sampler(columns))
    if len(columns) == 1:
        # With nothing to pool, the numbers only matter if they hide the sampler's bookkeeping.
        return layout if any(map(samplers.is_bookkeeping, layout.variables)) else None
    repeats_variables = len(layout.variables) < len(layout.places)  # unlike the arms 1.low and 2.high
    return layout if repeats_variables else None


def _with_number_last(header: Sequence[str]) -> Layout | None:
    columns = _by_chain(header, _NUMBER_LAST)
    numbered = Layout(columns, certain=False).variables
    plain_places = {_bracketed(heading): at for at, heading in enumerate(header)}
    if numbered and all(name in plain_places for name in numbered):
        columns = {_UNNUMBERED: {name: plain_places[name] for name in numbered}} | columns
    layout = Layout(columns, _shows_sampler(columns))
    if len(columns) < 2:
        return None
    if any("[" in name for name in numbered):
        return layout
    # CmdStan writes vectors as a.1, a.2, b.1, b.2, whereas R finishes one chain before it begins the next.
    places = [at for chain in columns.values() for at in chain.values()]
    return layout if len(numbered) > 1 and layout.complete and places == sorted(places) else None


def _by_chain(header: Sequence[str], pattern: re.Pattern[str]) -> dict[int, dict[str, int]]:
    """The columns whose headings fit the pattern. There are none if two would be the same column."""
    columns: dict[int, dict[str, int]] = {}
    for at, heading in enumerate(header):
        if match := pattern.fullmatch(heading):
            chain = columns.setdefault(int(match["chain"]), {})
            name = _bracketed(match["variable"] or _LONE_VARIABLE)
            if name in chain:
                return {}
            chain[name] = at
    return columns


def _bracketed(name: str) -> str:
    """The name as the sampler had it: R's theta.1.2. was theta[1,2]."""
    match = _DOTTED_INDEX.fullmatch(name)
    if match is None:
        return name
    index = re.sub(r"\.+", ",", match["index"])
    return f"{match['name']}[{index}]"


def _shows_sampler(columns: dict[int, dict[str, int]]) -> bool:
    return any("[" in name or samplers.is_bookkeeping(name) for chain in columns.values() for name in chain)
