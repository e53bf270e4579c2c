"""Posterior draws from a table, or from one table for each chain."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ..basics.base import keyword
from ..basics.errors import StudyError, located, shown
from ..model.prior import LOG_WEIGHT
from . import chains, coda, headers, remarks, sampler_summaries, samplers
from .reading import read_bytes
from .tables import Table, check_sheet, is_text, is_whole, listed, tell

Draws: TypeAlias = dict[str, list[float | None]]

_WEIGHTS = re.compile(r"\.?(log_?)?weights?|lw")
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
            chain = _pooled(table, columns)
            if draws and chain.keys() != draws.keys():
                raise StudyError(
                    f"gives {listed(chain)}, but the file before it gives {listed(draws)}. List only the "
                    "chains of one fit."
                )
        tell(path, dict.fromkeys(table.notes))  # chains side by side repeat their notes
        _extend(draws, chain)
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
    table = headers.table_of_draws(data, columns.values(), sheet)
    samplers.drop_arviz_levels(table)
    sampler_summaries.refuse_statistics(table, named=bool(columns))
    return table


def _pooled(table: Table, columns: Mapping[str, str]) -> Draws:
    """The draws of one table, with any chains that stand side by side in it joined end to end."""
    layout = chains.layout_of(table.header)
    if layout is None or not _means_chains(table, layout, columns):
        return _chain(table, columns)
    if not layout.complete:
        raise StudyError(
            f"has chains side by side, but not each of {listed(layout.variables)} in every chain. "
            f"{remarks.ONE_ROW_A_DRAW}"
        )
    if len(layout.columns) > 1:
        table.notes.append(f"Pooled {len(layout.columns)} chains that stand side by side.")
    draws: Draws = {}
    for chain in layout.split(table).values():
        _extend(draws, _chain(chain, columns))
    return draws


def _means_chains(table: Table, layout: chains.Layout, columns: Mapping[str, str]) -> bool:
    """Whether to read the columns as chains. Names settle it; without them, any doubt is an error."""
    if columns:
        names_variables = all(headers.matches(name, layout.variables) for name in columns.values())
        names_columns = all(headers.matches(name, table.header) for name in columns.values())
        return names_variables and (layout.certain or not names_columns)
    places = layout.places
    others = [at for at in _data_places(table) if at not in places and not remarks.holds_text(table, at)]
    if layout.certain and not others:
        return True
    if not layout.certain and (others or not layout.complete):
        return False
    headings = [table.header[at] for at in sorted([*places, *others])]
    raise StudyError(
        f"has the columns {listed(headings)}, which may be arms, or chains of {listed(layout.variables)}. "
        "Say which with the key `columns`: name a variable to pool its chains, or a column to read it alone."
    )


def _extend(draws: Draws, chain: Draws) -> None:
    for name, values in chain.items():
        draws.setdefault(name, []).extend(values)


def _chain(table: Table, columns: Mapping[str, str]) -> Draws:
    samplers.drop_warm_up(table)
    if columns:
        texts = []
        places = {key: headers.place(name, table.header) for key, name in columns.items()}
    else:
        texts = [at for at in _data_places(table) if remarks.holds_text(table, at)]
        places = _data_columns(table, texts)
    if LOG_WEIGHT in table.header:
        places[LOG_WEIGHT] = headers.place(LOG_WEIGHT, table.header)
        _drop_weightless(table, places[LOG_WEIGHT])
        table.notes.append(f"Weighted the draws by {LOG_WEIGHT}.")
    read = list(places.values())
    _check_other_weights(table, read, named=bool(columns))
    sampler_summaries.refuse_rows(table, read, texts)
    _check_long_format(table)
    for at in texts:
        remarks.refuse_labels(table, at)
    return dict(zip(places, table.numbers(read), strict=True))


def _data_places(table: Table) -> list[int]:
    """The columns that are neither a sampler's bookkeeping nor row numbers."""
    header = table.header
    from_arviz = {"chain", "draw"} <= set(header)
    data = [at for at, heading in enumerate(header) if not samplers.is_bookkeeping(heading, from_arviz)]
    return [at for at in data if not _counts_rows(table, at)] or data


def _data_columns(table: Table, texts: list[int]) -> dict[str, int]:
    """Without names to look for: every column of data that is not one of `texts`, by arm."""
    header = table.header
    data = [at for at in _data_places(table) if at not in texts]
    if not data and texts:
        data = texts  # so that the first cell that is not a number takes the blame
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
    others = sorted(set(range(len(header))) - set(data))
    # An empty column and plain row numbers are not worth a word.
    skipped = [header[at] for at in others if header[at] != LOG_WEIGHT and not _numbers_rows(table, at)]
    if skipped:
        role = "the draws" if len(data) == 1 else "treatment arms (choose with the key `columns`)"
        table.notes.append(f"Took {listed(names)} as {role}, and skipped {listed(skipped)}.")
    return {"full": data[0]} if len(data) == 1 else dict(zip(names, data, strict=True))


def _numbers_rows(table: Table, at: int) -> bool:
    """Whether this column has no heading, and holds row numbers or nothing."""
    if table.header[at]:
        return False
    return all(is_whole(cell) or samplers.is_arviz_sample(cell) for cell in table.column(at) if cell)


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
    remedy = remarks.ONE_ROW_A_DRAW
    if certain:
        raise StudyError(f"repeats each draw for every value of {shown(heading)}. {remedy}")
    table.notes.append(f"Pooled the values of {shown(heading)} as chains. Are they variables? {remedy}")


def _tells_apart(table: Table, at: int, draws: list[tuple[str, ...]]) -> bool:
    """Whether this column holds the labels that tell the repeats of each draw apart."""
    labels = table.column(at)
    if len(set(labels)) == len(labels) or not (_all_whole(labels) or all(map(is_text, labels))):
        return False
    return len(set(zip(draws, labels, strict=True))) == len(draws)
