"""The pieces of a report, which the page and the Word file lay out alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from .figures import Figure
from .text_tables import TextTable


class Text(NamedTuple):
    kind: str  # title, heading, subheading, lead, paragraph, bullets, steps, contents or code
    lines: Sequence[str]


Block: TypeAlias = Text | TextTable | Figure
