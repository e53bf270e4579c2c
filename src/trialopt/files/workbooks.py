"""The cells of an Excel workbook, as text."""

from __future__ import annotations

import io
import itertools
import posixpath
import re
import zipfile
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from ..basics import limits
from ..basics.base import keyword
from ..basics.errors import StudyError, shown, suggest

UNCOMPUTED = "=(formula)"  # stands in a cell whose formula no spreadsheet program has calculated

_MOST_ROWS = 1_048_576  # Excel's own limit
_MOST_UNPACKED = 3 * limits.FILE_BYTES
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_HIDDEN_ROW = re.compile(rb"<(\w+:)?row [^>]*hidden=\"(1|true)\"")


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[tuple[int, list[str]]]  # those that hold something, with their numbers
    has_hidden_rows: bool


def read_sheets(data: bytes, name: str | None) -> tuple[list[Sheet], list[str]]:
    """The sheet of this name, or else all visible ones; and the names of the hidden sheets passed over."""
    try:
        import openpyxl
    except ImportError:
        raise StudyError(
            "is an Excel file. Install trialopt with its 'excel' extra, or save it as CSV."
        ) from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED:
            raise StudyError("is too large once unpacked. Keep only the columns that are needed.")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        titles = [sheet.title for sheet in book.worksheets]
        if name is None:
            hidden = [title for title in titles if book[title].sheet_state != "visible"]
            chosen = [title for title in titles if title not in hidden]
        else:
            hidden, chosen = [], [_title(name, titles)]
        parts, never_calculated = _outline(archive)
        return [_sheet(book[title], archive.read(parts[title]), never_calculated) for title in chosen], hidden
    except StudyError:
        raise
    except Exception:  # a damaged workbook can fail anywhere in the ZIP and XML readers
        raise StudyError("is not a readable Excel workbook. Save it again as .xlsx or .csv.") from None


def _title(name: str, titles: list[str]) -> str:
    if name in titles:
        return name
    alike = [title for title in titles if keyword(title) == keyword(name)]
    if len(alike) != 1:
        raise StudyError(f"has no sheet {shown(name)}. {suggest(name, titles)}")
    return alike[0]


def _sheet(sheet: Any, xml: bytes, never_calculated: bool) -> Sheet:
    sheet.reset_dimensions()  # some writers, such as R's openxlsx, declare a size of one cell
    uncomputed = _uncomputed(xml, never_calculated)
    rows = []
    for line, values in enumerate(itertools.islice(sheet.values, _MOST_ROWS), 1):
        cells = ["" if value is None else str(value).strip() for value in values]
        for column in uncomputed.get(line, ()):
            cells[column - 1] = UNCOMPUTED
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, cells))
    return Sheet(sheet.title, rows, _HIDDEN_ROW.search(xml) is not None)


def _uncomputed(xml: bytes, never_calculated: bool) -> dict[int, list[int]]:
    """By row, the columns of formulas with no stored value. To openpyxl they are empty cells, or zeros."""
    from openpyxl.utils.cell import coordinate_to_tuple

    by_row: dict[int, list[int]] = {}
    if not _FORMULA.search(xml):
        return by_row
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if row.tag.rpartition("}")[2] != "row":
            continue
        line, column = int(row.get("r", line + 1)), 0
        for cell in row.iterfind("{*}c"):
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            value = cell.findtext("{*}v")
            absent = value is None or (value == "" and cell.get("t") != "str")
            placeholder = never_calculated and value == "0"  # what XlsxWriter stores for every formula
            if cell.find("{*}f") is not None and (absent or placeholder):
                by_row.setdefault(line, []).append(column)
        row.clear()
    return by_row


def _outline(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Where in the archive each sheet is, and whether its writer left all calculation to Excel."""
    main = next(part for _, kind, part in _links(archive, "") if kind.endswith("/officeDocument"))
    linked = {key: part for key, _, part in _links(archive, main)}
    book = ElementTree.fromstring(archive.read(main))
    parts = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        key = next((value for name, value in sheet.items() if name.endswith("}id")), "")
        parts[sheet.attrib["name"]] = linked.get(key, "")
    settings = book.find("{*}calcPr")
    return parts, settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")


def _links(archive: zipfile.ZipFile, part: str) -> list[tuple[str, str, str]]:
    """The key, kind and place of each part that this one refers to."""
    folder, name = posixpath.split(part)
    links = []
    for link in ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
        place = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        links.append((link.attrib["Id"], link.attrib["Type"], place))
    return links
