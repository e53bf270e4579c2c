"""The pieces of a report, which the page and the Word file lay out alike."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from .figures import Figure
from .text_tables import TextTable


class Text(NamedTuple):
    kind: str  # title, heading, subheading, lead, paragraph, bullets, steps, contents or code
    lines: Sequence[str]


Block: TypeAlias = Text | TextTable | Figure


def filled(blocks: Iterable[Block | None]) -> list[Block]:
    """Those that have anything to show."""
    return [
        block
        for block in blocks
        if block
        and (isinstance(block, Figure) or (block.rows if isinstance(block, TextTable) else block.lines))
    ]
