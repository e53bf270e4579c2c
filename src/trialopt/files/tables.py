"""Tables as people save them: CSV with any usual separator and decimal mark, or Excel."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from ..model import limits
from ..model.base import parse_number
from ..model.errors import StudyError, shown
from .text import decode, read_bytes

Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells
Header: TypeAlias = Callable[
    [list[str], list[str]], bool
]  # whether a row, followed by the next, is the header

_SEPARATORS = (",", ";", "\t", "|", " ")
_ABOVE_HEADER = 200
_COMMENT = re.compile(r"\s*#(?!#|N/A|[A-Z/0]{3,}[!?])|\s*#+ ")  # but not a spreadsheet's #DIV/0! or ####
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    separator: str

    def numbers(self, columns: list[int], optional: bool = False) -> list[list[float | None]]:
        """These columns as numbers, read with one decimal mark for all of them."""
        cells = [(line, column, _bare(row[column])) for column in columns for line, row in self.rows]
        commas = [cell for cell in cells if "," in cell[2] and "." not in cell[2]]
        points = [cell for cell in cells if "." in cell[2] and "," not in cell[2]]
        grouped = all(_THOUSANDS.fullmatch(text) for _, _, text in commas)
        if (
            commas
            and (points or (grouped and self.separator != ";"))
            and not (points and grouped and self.separator == ",")
        ):
            line, column, text = commas[0]
            raise StudyError(
                f"line {line}, column '{self.header[column]}': the comma in {shown(text)} may be a decimal "
                "mark or a thousands separator. Save the numbers with decimal points and no separators."
            )
        values: list[float | None] = []
        for line, column, text in cells:
            if "," in text:
                decimal = text.rfind(",") > text.rfind(".") if "." in text else not points
                text = text.replace(".", "").replace(",", ".") if decimal else text.replace(",", "")
            try:
                values.append(
                    None if optional and text.upper() in ("", "NA", "N/A", ".", "-") else parse_number(text)
                )
            except StudyError as error:
                raise StudyError(f"line {line}, column '{self.header[column]}': {error.message}") from None
        return [values[at : at + len(self.rows)] for at in range(0, len(values), len(self.rows))]


def _bare(text: str) -> str:
    return text.replace("\xa0", "").replace("\u202f", "") if not text.isascii() else text


def is_number(text: str) -> bool:
    return re.fullmatch(r"[+−-]?[\d.,]*\d[.,]?([eE][+-]?\d+)?", text[:60]) is not None


def read_table(path: Path, is_header: Header, wanted: str, data: bytes | None = None) -> Table:
    """The table under the first row that `is_header` accepts; `wanted` describes that row for an error."""
    data = read_bytes(path) if data is None else data
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise StudyError("is an old Excel file (.xls). Save it as .xlsx or .csv.")
    readings = _sheets(data) if data.startswith(b"PK\x03\x04") else _splits(decode(data))
    problem = f"has no header with {wanted}, followed by rows of values."
    for separator, rows in readings:
        filled = (row for row in rows if any(row[1]) and not _COMMENT.match(row[1][0]))
        try:
            top = list(itertools.islice(filled, _ABOVE_HEADER))
            at = next((i for i in range(len(top) - 1) if is_header(top[i][1], top[i + 1][1])), None)
            if at is not None:
                return _table(top[at][1], itertools.chain(top[at + 1 :], filled), separator)
        except (csv.Error, StudyError) as error:
            problem = str(error) if problem.startswith("has no header") else problem
    raise StudyError(problem)


def _table(header: list[str], below: Iterable[Row], separator: str) -> Table:
    # The header comes again where the files of several chains were joined.
    rows = list(itertools.islice((row for row in below if row[1] != header), limits.DRAWS + 1))
    if not 0 < len(rows) <= limits.DRAWS:
        raise StudyError(
            f"must have 1 to {limits.DRAWS:,} rows below its header. Thin the draws if there are more."
        )
    names = [cells[0] for _, cells in rows]
    numbered = all(name.isdigit() and len(name) < 10 for name in names) and "0" not in names
    named = len(set(names)) == len(names) and (numbered or not any(map(is_number, names)))
    if named and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows):
        header = ["", *header]  # R writes no heading above its row names
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise StudyError(
                f"line {line} has more cells than the header. Are decimal commas mixed with comma separators?"
            )
        cells += [""] * (len(header) - len(cells))
    return Table(header, rows, separator)


def _splits(text: str) -> Iterator[tuple[str, Iterator[Row]]]:
    lines = text.split("\n")

    def rows(separator: str) -> Iterator[Row]:
        # Comments go first, since a quotation mark in one would swallow the lines after it.
        kept = ("" if _COMMENT.match(line) else line.strip(" ") for line in lines)
        reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
        return ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)

    present = [separator for separator in _SEPARATORS if separator in text[:1_000_000]]
    return ((separator, rows(separator)) for separator in [*present, ";"])


def _sheets(data: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    try:
        import openpyxl
    except ImportError:
        raise StudyError(
            "is an Excel file. Install trialopt with its 'excel' extra, or save it as CSV."
        ) from None
    import zipfile

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 3 * limits.FILE_BYTES
        ):
            raise StudyError("is too large once unpacked. Keep only the columns that are needed.")
        sheets = [
            [
                (line, ["" if value is None else str(value).strip() for value in values])
                for line, values in enumerate(itertools.islice(sheet.values, limits.DRAWS + 1000), 1)
            ]
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        ]
    except StudyError:
        raise
    except Exception:  # a damaged workbook can fail anywhere in the ZIP and XML readers
        raise StudyError("is not a readable Excel workbook. Save it again as .xlsx or .csv.") from None
    return (("\t", iter(rows)) for rows in sheets)
