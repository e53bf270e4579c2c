"""Posterior draws from a table, or from one table for each chain."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ..model.base import keyword
from ..model.errors import StudyError, located, shown
from ..model.prior import LOG_WEIGHT
from . import coda, samplers
from .tables import Table, check_sheet, is_number, is_whole, listed, read_table, tell
from .text import read_bytes
from .workbooks import UNCOMPUTED

Draws: TypeAlias = dict[str, list[float | None]]

_NOT_TEXT = ("", "true", "false", "na", "nan", "inf", "+inf", "-inf", UNCOMPUTED)
_WEIGHTS = re.compile(r"\.?(log_?)?weights?|lw")
_SUMMARY = re.compile(
    r"mean|average|median|n|count|total|sum|sd|se|std|st(d|andard)?\.?_?dev\w*|var(iance)?|min(imum)?"
    r"|max(imum)?|lower|upper|[\d.,]+_?%"
)
_LABEL_COLUMNS = 3  # how far from the left edge the label of a summary row is looked for
_SHORTEST_COUNT = 5  # fewer values than this can be 1, 2, 3 by chance


def read_draws(paths: Sequence[Path], columns: Mapping[str, str], sheet: str | None = None) -> Draws:
    """The draws of each group or arm from its column. Without `columns`, every column of data is an arm."""
    files = {path: read_bytes(path) for path in paths}
    if len(files) < len(paths):
        raise StudyError("names a file twice. List each chain once.")
    index = _take_index(files)
    draws: Draws = {}
    for path, data in files.items():
        with located(file=path):
            check_sheet(data, sheet)
            table = coda.read_chain(data, index) if index else _table(data, columns, sheet)
            chain = _chain(table, columns)
            if draws and chain.keys() != draws.keys():
                raise StudyError(
                    f"gives {listed(chain)}, but the file before it gives {listed(draws)}. List only the "
                    "chains of one fit."
                )
        tell(path, table.notes)
        for name, values in chain.items():
            draws.setdefault(name, []).extend(values)
    return draws


def _take_index(files: dict[Path, bytes]) -> coda.Index | None:
    """Remove a CODA index from the files, and return it."""
    for path, data in files.items():
        with located(file=path):
            index = coda.read_index(data)
            if index and len(files) == 1:
                raise StudyError(f"is a CODA index, which holds no draws. {coda.REMEDY}")
        if index:
            del files[path]
            return index
    return None


def _table(data: bytes, columns: Mapping[str, str], sheet: str | None) -> Table:
    if coda.is_chain(data):
        raise StudyError(
            f"has no header. Add one that names the columns. Or is it CODA output? {coda.REMEDY}"
        )
    if not columns:
        return read_table(data, _heads_numbers, "column names", sheet)

    def has_columns(row: list[str], following: list[str]) -> bool:
        return all(_matches(name, row) for name in columns.values())

    wanted = f"the columns {', '.join(columns.values())} (name others with the key `columns`)"
    return read_table(data, has_columns, wanted, sheet)


def _is_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%")) or cell == UNCOMPUTED


def _is_text(cell: str) -> bool:
    return not _is_value(cell) and cell.lower() not in _NOT_TEXT


def _heads_numbers(row: list[str], following: list[str]) -> bool:
    if any(map(is_number, row)) or not any(map(_is_value, following)):
        return False
    if len(following) == len(row) + 1 and _is_text(following[0]):
        following = following[1:]  # R's row names
    pairs = zip(row, following, strict=False)
    texts = [cell for heading, cell in pairs if _is_text(cell) and not samplers.is_bookkeeping(heading)]
    # A stray text is blamed on its cell later; but "Date, 2024" below a title is not a row of draws.
    return len(texts) < sum(map(_is_value, following))


def _matches(name: str, header: list[str]) -> list[int]:
    """The columns of this name: as it is written, or else in another case, or else in a sampler's way."""
    places = range(len(header))
    return (
        [at for at in places if header[at] == name]
        or [at for at in places if keyword(header[at]) == keyword(name)]
        or [at for at in places if samplers.plain_index(name) in samplers.spellings(header[at])]
    )


def _place(name: str, header: list[str]) -> int:
    found = _matches(name, header)
    if not found:
        raise StudyError(
            f"has no column {shown(name)} (name another with the key `columns`). The columns found are "
            f"{listed(header)}."
        )
    if len(found) > 1:
        raise StudyError(f"has two columns named {listed(header[at] for at in found[:2])}. Rename one.")
    return found[0]


def _chain(table: Table, columns: Mapping[str, str]) -> Draws:
    samplers.drop_warm_up(table)
    places = {key: _place(name, table.header) for key, name in columns.items()} or _data_columns(table)
    if LOG_WEIGHT in table.header:
        places[LOG_WEIGHT] = _place(LOG_WEIGHT, table.header)
        _drop_weightless(table, places[LOG_WEIGHT])
        table.notes.append(f"Weighted the draws by {LOG_WEIGHT}.")
    read = list(places.values())
    _check_other_weights(table, read, named=bool(columns))
    _refuse_summary_rows(table, read)
    _check_long_format(table)
    return dict(zip(places, table.numbers(read), strict=True))


def _data_columns(table: Table) -> dict[str, int]:
    """Without names to look for: every column that is not a sampler's bookkeeping, by arm."""
    header = table.header
    from_arviz = {"chain", "draw"} <= set(header)
    data = [at for at, heading in enumerate(header) if not samplers.is_bookkeeping(heading, from_arviz)]
    data = [at for at in data if not _counts_rows(table, at)] or data
    if not data:
        raise StudyError(
            f"has only a sampler's bookkeeping: {listed(header)}. If one of these holds the draws, name it "
            'with columns = { full = "..." }.'
        )
    names = [samplers.variable(header[at]) for at in data]
    counts = Counter(map(keyword, names))
    repeated = [name for name in names if counts[keyword(name)] > 1]
    if repeated:
        raise StudyError(f"has two columns named '{repeated[0]}'. Rename one.")
    if len(data) > 1 and "x" in map(keyword, names):
        raise StudyError(
            f"has a column 'x', which may be an arm or R's row names, among {listed(names)}. Name the "
            "columns to read with the key `columns`."
        )
    others = [at for at in range(len(header)) if at not in data and header[at] != LOG_WEIGHT]
    # An empty column and plain row numbers are not worth a word.
    skipped = [header[at] for at in others if header[at] or not _all_whole(table.column(at))]
    if skipped:
        role = "the draws" if len(data) == 1 else "treatment arms (choose with the key `columns`)"
        table.notes.append(f"Took {listed(names)} as {role}, and skipped {listed(skipped)}.")
    return {"full": data[0]} if len(data) == 1 else dict(zip(names, data, strict=True))


def _all_whole(cells: list[str]) -> bool:
    return all(is_whole(cell) for cell in cells if cell)


def _counts_rows(table: Table, at: int) -> bool:
    """Row numbers under any name. R calls them X when it reads its own file back, and a lone vector x."""
    cells = table.column(at)
    if re.fullmatch(r"x(\.\d+)?", keyword(table.header[at])):
        return _all_whole(cells)
    if len(cells) < _SHORTEST_COUNT or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(count) for count, cell in enumerate(cells, int(cells[0])))


def _drop_weightless(table: Table, at: int) -> None:
    kept = [(line, cells) for line, cells in table.rows if cells[at].lower() != "-inf"]
    if not kept:
        raise StudyError(f"gives every draw a {LOG_WEIGHT} of -Inf. Check the weights.")
    if len(kept) < len(table.rows):
        table.notes.append(f"Skipped the draws of weight 0 ({len(table.rows) - len(kept):,}).")
    table.rows = kept


def _check_other_weights(table: Table, read: list[int], named: bool) -> None:
    remedy = f"For weights, give their logarithms in a column named {LOG_WEIGHT}."
    for at, heading in enumerate(table.header):
        if heading == LOG_WEIGHT or not _WEIGHTS.fullmatch(keyword(heading)):
            continue
        if at not in read:
            table.notes.append(f"Did not use the column {shown(heading)}. {remedy}")
        elif not named and len(read) > 1:
            raise StudyError(
                f"has a column {shown(heading)}, which may be an arm or the weights of the draws. {remedy} "
                "For an arm, name the columns to read with the key `columns`."
            )


def _refuse_summary_rows(table: Table, read: list[int]) -> None:
    """A mean or a count among the draws shows in the column that labels the rows."""
    for at, heading in enumerate(table.header):
        counter = samplers.is_counter(heading)
        if at in read or not (at < min(*read, _LABEL_COLUMNS) or (counter and heading)):
            continue
        cells = table.column(at)
        odd = _summary_row(cells, counter)
        if odd is not None:
            label = f"is labelled {shown(cells[odd])}" if cells[odd] else "has no row number"
            raise StudyError(
                f"line {table.rows[odd][0]} {label}, and looks like a summary, not a draw. Remove such rows."
            )


def _summary_row(labels: list[str], counter: bool) -> int | None:
    counts = Counter(labels)
    numbered = is_whole(labels[0]) and is_whole(labels[len(labels) // 4])
    for at, label in enumerate(labels):
        if is_whole(label):
            continue
        if counts[label] == 1 and _SUMMARY.fullmatch(keyword(label).rstrip(":")):
            return at
        if counter and numbered and (not label or _is_text(label)):
            return at
    return None


def _check_long_format(table: Table) -> None:
    """With a row for each draw and variable, one column would pool the draws of all variables."""
    counters = [at for at, heading in enumerate(table.header) if heading and samplers.is_counter(heading)]
    kinds = {keyword(table.header[at]).strip("._") for at in counters}
    if not kinds & {"draw", "iteration", "iter"}:
        return
    draws = [tuple(cells[at] for at in counters) for _, cells in table.rows]
    if len(set(draws)) == len(draws):
        return
    # Where no column names the chain, a repeat further down may just be the next chain.
    certain = "chain" in kinds or ".draw" in table.header or draws[0] == draws[1]
    heading = next((name for at, name in enumerate(table.header) if _tells_apart(table, at, draws)), None)
    if heading is None:
        return
    remedy = "Save the table with one row for each draw and one column for each variable."
    if certain:
        raise StudyError(f"repeats each draw for every value of {shown(heading)}. {remedy}")
    table.notes.append(f"Pooled the values of {shown(heading)} as chains. Are they variables? {remedy}")


def _tells_apart(table: Table, at: int, draws: list[tuple[str, ...]]) -> bool:
    """Whether this column holds the labels that tell the repeats of each draw apart."""
    labels = table.column(at)
    if len(set(labels)) == len(labels) or not (_all_whole(labels) or all(map(_is_text, labels))):
        return False
    return len(set(zip(draws, labels, strict=True))) == len(draws)
