"""Finding the header of a table of draws, and a named column in it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress

from ..basics.base import keyword
from ..basics.errors import StudyError, shown
from . import chains, remarks, sampler_summaries, samplers
from .tables import Header, NoHeaderError, Table, is_number, is_text, is_value, listed, read_table


def table_of_draws(data: bytes, names: Collection[str], sheet: str | None) -> Table:
    """The table whose header has these names. Without names, it is the first with numbers under text."""
    if names:
        return _with_names(data, names, sheet)
    with suppress(NoHeaderError):
        return _unless_summary(data, _heads_mostly_numbers, "column names", sheet)
    # Only now, since "Date, 2024" below a title would pass for a number beside a column of text.
    return _unless_summary(data, _heads_some_number, "column names", sheet)


def _with_names(data: bytes, names: Collection[str], sheet: str | None) -> Table:
    def has_names(row: list[str], following: list[str]) -> bool:
        return not _absent(names, row) and not _labels_numbers(names, row, following)

    wanted = f"the columns {', '.join(names)} (name others with the key `columns`)"
    try:
        return _unless_summary(data, has_names, wanted, sheet)
    except NoHeaderError as error:
        if sampler_summaries.only_statistics(error.headings):
            raise sampler_summaries.refusal() from None
        if error.headings and (absent := _absent(names, error.headings)):
            raise _no_column(absent[0], error.details) from None
        raise


def _labels_numbers(names: Collection[str], row: list[str], following: list[str]) -> bool:
    """Whether a name only labels this row of numbers, as in a summary, and heads no column of them."""
    if not any(map(is_number, row)) or len(following) == len(row) + 1:
        return False
    below = [following[at] for name in names for at in matches(name, row) if at < len(following)]
    return any(map(is_text, below))


def _unless_summary(data: bytes, is_header: Header, wanted: str, sheet: str | None) -> Table:
    """As `read_table`, but it passes over summaries, and says so if the file has nothing else."""
    has_summary = has_draws = False

    def heads_draws(row: list[str], following: list[str]) -> bool:
        nonlocal has_summary, has_draws
        if sampler_summaries.heads_summary(row, following):
            has_summary = True
            return False
        if len(following) <= len(row) + 1 and _heads_mostly_numbers(row, following):
            has_draws = True
        return is_header(row, following)

    try:
        return read_table(data, heads_draws, wanted, sheet)
    except StudyError:
        if has_summary and not has_draws:
            raise sampler_summaries.refusal() from None
        raise


def _below_headings(row: list[str], following: list[str]) -> list[tuple[str, str]]:
    """Each heading with the cell below it. There are none if the row cannot be a header."""
    if any(map(is_number, row)):
        return []
    has_row_name = len(following) == len(row) + 1 and is_text(following[0])
    return list(zip(row, following[1:] if has_row_name else following, strict=False))


def _heads_mostly_numbers(row: list[str], following: list[str]) -> bool:
    if samplers.heads_arviz_levels(row, following):
        return True
    pairs = _below_headings(row, following)
    if not pairs:
        return False
    above_text = [heading for heading, cell in pairs if is_text(cell)]
    strays = [
        name for name in above_text if not (samplers.is_bookkeeping(name) or remarks.heads_remarks(name))
    ]
    # A stray text is blamed on its cell later; but "Date, 2024" below a title is not a row of draws.
    return len(strays) < sum(map(is_value, following))


def _heads_some_number(row: list[str], following: list[str]) -> bool:
    return any(heading and is_value(cell) for heading, cell in _below_headings(row, following))


def matches(name: str, header: Sequence[str]) -> list[int]:
    """The columns of this name: as it is written, or else in another case, or else in a sampler's way."""
    places = range(len(header))
    plain = keyword(name)
    indexed = samplers.plain_index(name)
    return (
        [at for at in places if header[at] == name]
        or [at for at in places if keyword(header[at]) == plain]
        or [at for at in places if indexed in samplers.spellings(header[at])]
    )


def _absent(names: Collection[str], header: list[str]) -> list[str]:
    """The names that are neither a column nor a variable of chains side by side."""
    absent = [name for name in names if not matches(name, header)]
    if absent and (layout := chains.layout_of(header)):
        return [name for name in absent if not matches(name, layout.variables)]
    return absent


def place(name: str, header: list[str]) -> int:
    places = matches(name, header)
    if not places:
        raise _no_column(name, f"The columns found are {listed(header)}.")
    if len(places) > 1:
        raise StudyError(f"has two columns named {listed(header[at] for at in places[:2])}. Rename one.")
    return places[0]


def _no_column(name: str, details: str) -> StudyError:
    return StudyError(f"has no column {shown(name)} (name another with the key `columns`). {details}")
