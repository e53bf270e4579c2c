"""Tables as people save them: CSV with any usual separator and decimal mark, or Excel."""

from __future__ import annotations

import csv
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from ..basics import limits
from ..basics.errors import StudyError, StudyWarning, shown
from ..basics.values import parse_number
from .reading import decode
from .workbooks import UNCOMPUTED, read_sheets

Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells
Header: TypeAlias = Callable[[list[str], list[str]], bool]  # whether a row, before the next, is the header

_SEPARATORS = ("\t", ";", "|", ",", " ")  # commas and spaces come last, since they also occur within cells
_ONE_COLUMN = "\x1f"  # a separator that no text holds
_ABOVE_HEADER = 200
_CELLS_ABOVE_HEADER = 50_000  # so that a very wide table is not searched for long
_NAMES_LISTED = 40
_NOT_TEXT = ("", "true", "false", "na", "nan", "inf", "+inf", "-inf", UNCOMPUTED)
_HUGE_CELL = "has a cell that is far too long. Close any quotation mark that was left open."
_COMMENT = re.compile(r"\s*#(?!#|N/A|[A-Z/0]{3,}[!?])|\s*#+ ")  # but not a spreadsheet's #DIV/0! or ####
_MISSING_VALUES = ("", "NA", "N/A", ".", "-")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_QUOTED_ROW_NAME = re.compile(r'^"\d+"[,;\t |]', re.MULTILINE)
# In double quotes, TOML and Python turn the \r of data\results into a control character.
_UNESCAPED = str.maketrans(
    {"\a": "/a", "\b": "/b", "\x1b": "/e", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t", "\v": "/v"}
    | {"\\": "/"}
)


class NoHeaderError(StudyError):
    """No row is the wanted header. `headings` is the likeliest row, and `details` tells the user of it."""

    headings: list[str]
    details: str


def _no_header(missing: str, headings: list[str], details: str) -> NoHeaderError:
    error = NoHeaderError(f"{missing} {details}".rstrip())
    error.headings = headings
    error.details = details
    return error


@dataclass
class Table:
    header: list[str]
    rows: list[Row]
    separator: str
    comments: list[Row] = field(default_factory=list)
    header_lines: list[int] = field(default_factory=list)  # several where files were joined
    notes: list[str] = field(default_factory=list)  # what was skipped or guessed, for `tell`

    def column(self, at: int) -> list[str]:
        return [cells[at] for _, cells in self.rows]

    def require_computed(self, columns: list[int]) -> None:
        for line, cells in self.rows:
            for at in columns:
                if cells[at] == UNCOMPUTED:
                    raise StudyError(
                        f"line {line}, column '{self.header[at]}': is a formula with no stored value. Open "
                        "the workbook in Excel, recalculate and save it, or write the value itself."
                    )

    def numbers(self, columns: list[int], optional: bool = False) -> list[list[float | None]]:
        """These columns as numbers, read with one decimal mark for all of them."""
        self.require_computed(columns)
        cells = [(line, column, _bare(row[column])) for column in columns for line, row in self.rows]
        has_points = any("." in text and "," not in text for _, _, text in cells)
        self._refuse_ambiguous_commas(cells, has_points)
        values: list[float | None] = []
        for line, column, text in cells:
            try:
                missing = optional and text.upper() in _MISSING_VALUES
                values.append(None if missing else parse_number(_with_decimal_point(text, has_points)))
            except StudyError as error:
                raise StudyError(f"line {line}, column '{self.header[column]}': {error.message}") from None
        return [values[at : at + len(self.rows)] for at in range(0, len(values), len(self.rows))]

    def _refuse_ambiguous_commas(self, cells: list[tuple[int, int, str]], has_points: bool) -> None:
        commas = [(line, column, text) for line, column, text in cells if "," in text and "." not in text]
        like_thousands = all(_THOUSANDS.fullmatch(text) for _, _, text in commas)
        if has_points:  # the commas must then be thousands separators, as only a CSV file quotes them
            ambiguous = not (like_thousands and self.separator == ",")
        else:
            ambiguous = like_thousands and self.separator != ";"
        if commas and ambiguous:
            line, column, text = commas[0]
            raise StudyError(
                f"line {line}, column '{self.header[column]}': the comma in {shown(text)} may be a decimal "
                "mark or a thousands separator. Save the numbers with decimal points and no separators."
            )


def _with_decimal_point(text: str, others_have_points: bool) -> str:
    """Of a comma and a point, the later is the decimal mark. A lone comma is one if no number has a point."""
    if "," not in text:
        return text
    decimal_comma = text.rfind(",") > text.rfind(".") if "." in text else not others_have_points
    return text.replace(".", "").replace(",", ".") if decimal_comma else text.replace(",", "")


def _bare(text: str) -> str:
    return text.replace("\xa0", "").replace("\u202f", "") if not text.isascii() else text


def is_number(text: str) -> bool:
    return re.fullmatch(r"[+−-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?", text[:60]) is not None


def is_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%")) or cell == UNCOMPUTED


def is_text(cell: str) -> bool:
    return not is_value(cell) and cell.lower() not in _NOT_TEXT


def is_whole(text: str) -> bool:
    return re.fullmatch(r"\d{1,9}([.,]0+)?|\de\+0\d", text) is not None  # R writes 100000 as 1e+05


def listed(names: Iterable[str]) -> str:
    """Names from a file, few and short enough for a message."""
    names = list(names)
    text = ", ".join(map(shown, names[:_NAMES_LISTED]))
    return text if len(names) <= _NAMES_LISTED else f"{text} and {len(names) - _NAMES_LISTED:,} more"


def typed_path(typed: str | os.PathLike[str], folder: Path) -> Path:
    """The file that a study names, on whichever system its path was written."""
    text = os.fspath(typed).translate(_UNESCAPED)
    return Path(os.path.expanduser(text)) if text.startswith("~/") else folder / text


def tell(path: Path, notes: Iterable[str]) -> None:
    """Say what a reader skipped or guessed."""
    if text := " ".join(notes):
        warnings.warn(f"{path}: {text}", StudyWarning, stacklevel=2)


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def check_sheet(data: bytes, sheet: str | None) -> None:
    if sheet is not None and not is_workbook(data):
        raise StudyError(f"is not an Excel workbook, so it has no sheet {shown(sheet)}. Leave out `sheet`.")


def read_table(data: bytes, is_header: Header, wanted: str, sheet: str | None = None) -> Table:
    """The table under the first row that `is_header` accepts; `wanted` describes that row for an error."""
    check_sheet(data, sheet)
    if data.startswith(b"\xd0\xcf"):
        raise StudyError("is an old Excel file (.xls). Save it as .xlsx or .csv.")
    missing = f"has no header with {wanted}, followed by rows of values."
    if is_workbook(data):
        return _from_workbook(data, is_header, missing, sheet)
    return _from_text(decode(data), is_header, missing)


class _Reading:
    """The rows of one sheet, or of a text split at one separator. Only the top is read at first."""

    def __init__(self, rows: Iterable[Row], separator: str) -> None:
        self.separator = separator
        self.comments: list[Row] = []
        self.rest = self._filled(rows)
        self.top = list(self._top())

    def _top(self) -> Iterator[Row]:
        cells_above = 0
        for line, cells in itertools.islice(self.rest, _ABOVE_HEADER):
            yield line, cells
            if cells_above > _CELLS_ABOVE_HEADER:
                return
            cells_above += sum(map(bool, cells))

    def _filled(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if cells and _COMMENT.match(cells[0]):
                self.comments.append((line, cells))
            elif any(cells):
                yield line, cells

    def find(self, is_header: Header) -> int | None:
        pairs = itertools.pairwise(cells for _, cells in self.top)
        return next((at for at, (row, following) in enumerate(pairs) if is_header(row, following)), None)

    def likely_header(self) -> list[str]:
        """The names that an error lists as found: the widest row of text above a row with a number."""
        rows = [cells for _, cells in self.top]
        fitting = [
            [name for name in row if name]
            for row, following in itertools.pairwise(rows)
            if not any(map(is_number, row)) and any(map(is_number, following))
        ]
        return max(fitting, key=len, default=[])

    def table(self, at: int) -> Table:
        line, header = self.top[at]
        table = Table(header, [], self.separator, self.comments, [line])
        for line, cells in itertools.chain(self.top[at + 1 :], self.rest):
            if cells == header:  # it comes again where the files of several chains were joined
                table.header_lines.append(line)
            else:
                table.rows.append((line, cells))
            if len(table.rows) > limits.DRAWS:
                break
        if not 0 < len(table.rows) <= limits.DRAWS:
            raise StudyError(
                f"must have 1 to {limits.DRAWS:,} rows below its header. Thin the draws if there are more."
            )
        if at:
            table.notes.append(f"Skipped the text above the header in line {table.header_lines[0]}.")
        return table


def _from_workbook(data: bytes, is_header: Header, missing: str, name: str | None) -> Table:
    sheets, hidden = read_sheets(data, name)
    readings = [(sheet, _Reading(sheet.rows, "\t")) for sheet in sheets]
    fitting = [
        (sheet, reading, at) for sheet, reading in readings if (at := reading.find(is_header)) is not None
    ]
    notes = [f"Skipped what is hidden: sheet {listed(hidden)}."] if hidden else []
    if len(fitting) > 1:
        raise StudyError(
            f"has several sheets that fit: {listed(sheet.name for sheet, _, _ in fitting)}. Name one, with "
            "the scenario's key `sheet` for draws, or with --sheet for observed results."
        )
    if not fitting:
        headers = {sheet.name: names for sheet, reading in readings if (names := reading.likely_header())}
        details = [
            f"Sheet {shown(title)} has the columns {listed(names)}." for title, names in headers.items()
        ]
        raise _no_header(missing, max(headers.values(), key=len, default=[]), " ".join(details + notes))
    ((sheet, reading, at),) = fitting
    table = reading.table(at)
    if hidden or len(sheets) > 1:
        notes.insert(0, f"Read sheet {shown(sheet.name)}.")
    if sheet.has_hidden_rows:
        notes.append("Hidden or filtered rows were read like the others; delete any that should not count.")
    if any(len(cells) > len(table.header) for _, cells in table.rows):
        notes.append("Skipped the cells to the right of the last heading.")
    table.notes = notes + table.notes
    _align(table)
    return table


def _from_text(text: str, is_header: Header, missing: str) -> Table:
    lines, start = text.split("\n"), text[:1_000_000]
    problems: list[str] = []
    header: list[str] = []
    separators = [*(mark for mark in _SEPARATORS if mark in start), _ONE_COLUMN]
    for separator in separators:
        try:
            reading = _Reading(_split(lines, separator), separator)
            header = max(header, reading.likely_header(), key=len)
            at = reading.find(is_header)
            if at is None or not _separates(separator, reading.top[at][1], reading.top[at + 1][1]):
                continue
            if separator == _ONE_COLUMN and problems and len(header) > 1:
                break  # a damaged table of several columns is not a table of one
            return _completed(reading.table(at), _QUOTED_ROW_NAME.search(start) is not None)
        except csv.Error:
            # A wide row is one huge cell under a wrong separator, which is no fault of the file.
            if separator == max(separators, key=start.count):
                raise StudyError(_HUGE_CELL) from None
        except StudyError as error:
            problems.append(str(error))
    if problems:
        raise StudyError(problems[0] if len(header) > 1 else problems[-1])
    raise _no_header(missing, header, f"The columns found are {listed(header)}." if header else "")


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    # Comments bypass the CSV reader, since a quotation mark in one would swallow the lines after it.
    kept = ("" if _COMMENT.match(line) else line.strip(" ") for line in lines)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells or [lines[reader.line_num - 1]]]


def _separates(separator: str, header: list[str], first: list[str]) -> bool:
    """Whether this separator parts the table's columns, and is not just somewhere in the file."""
    if separator == _ONE_COLUMN:
        return not any(map(is_number, header[0].split(",")))  # else a row of values passes for a header
    if separator == ",":
        return True
    return len(first) > 1 and (separator != " " or len(first) >= len(header))


def _completed(table: Table, quoted_names: bool) -> Table:
    """The table with a heading for each cell, and a cell for each heading."""
    if _has_row_names(table, quoted_names):
        table.header = ["", *table.header]  # R writes no heading above its row names
        if not quoted_names:
            table.notes.append("Skipped the first cell of each row, which has no heading, as a row name.")
    for line, cells in table.rows:
        if any(cells[len(table.header) :]):
            raise StudyError(
                f"line {line} has more cells than the header. Are decimal commas mixed with comma separators?"
            )
    if table.separator == _ONE_COLUMN and any("," in cells[0] for _, cells in table.rows):
        if all(cells[0].startswith(f"{count},") for count, (_, cells) in enumerate(table.rows, 1)):
            line, cells = table.rows[0]
            raise StudyError(
                f"line {line}: {shown(cells[0])} may be a number with a decimal comma, or a row number and a "
                "value. Use decimal points, or give the row numbers a heading."
            )
        table.notes.append("Took its commas as decimal marks.")
    _align(table)
    return table


def _has_row_names(table: Table, quoted: bool) -> bool:
    rows = [cells for _, cells in table.rows]
    names = [cells[0] for cells in rows]
    if len(set(names)) < len(names) or not all(len(row) == len(table.header) + 1 and row[-1] for row in rows):
        return False
    if not any(map(is_number, names)):
        return True
    # Unless the 9 is in quotes, 9,5 may as well be one number.
    may_be_decimals = table.separator == "," and not quoted and all(cells[1].isdigit() for cells in rows)
    return all(map(is_whole, names)) and "0" not in names and not may_be_decimals


def _align(table: Table) -> None:
    width = len(table.header)
    for _, cells in table.rows:
        del cells[width:]
        cells += [""] * (width - len(cells))
