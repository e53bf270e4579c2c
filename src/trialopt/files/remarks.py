"""Columns of text beside the draws, which are skipped unless they say what each row is about."""

from __future__ import annotations

import re

from ..basics.base import keyword
from ..basics.errors import StudyError, shown
from . import sampler_summaries
from .tables import Table, is_text, is_value

ONE_ROW_A_DRAW = "Save the table with one row for each draw and one column for each variable."

_REMARKS = re.compile(r"(remark|note|comment|description)s?")
# A spreadsheet's error, a missing value, or a decimal number with a unit or brackets.
_FAILED_NUMBER = re.compile(r"#.*|n/a|null|[.-]|\W*\d+[.,]\d+\D*", re.IGNORECASE)


def heads_remarks(heading: str) -> bool:
    return _REMARKS.fullmatch(keyword(heading)) is not None


def holds_text(table: Table, at: int) -> bool:
    """Whether this column is text, and not a column of draws with some cells that are to blame."""
    cells = table.column(at)
    if heads_remarks(table.header[at]):
        return not all(map(is_value, cells))
    others = [cell for cell in cells if not is_value(cell)]
    texts = [cell for cell in others if is_text(cell) and not _FAILED_NUMBER.fullmatch(cell)]
    return len(texts) > len(cells) - len(others)


def refuse_labels(table: Table, at: int) -> None:
    """Skipping a column that sorts the rows into variables would pool the draws of all of them."""
    heading, cells = table.header[at], table.column(at)
    labels = set(cells)
    if heads_remarks(heading) or "" in labels or len(labels) == 1:
        return
    if len(labels) < len(cells) or sampler_summaries.names_variables(heading):
        raise StudyError(
            f"has a column of text, {shown(heading)}, which may name the variable of each row. "
            f"{ONE_ROW_A_DRAW} If the text does not matter, name the columns to read with the key `columns`."
        )
