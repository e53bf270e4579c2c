"""The report's blocks as one self-contained page, or as a Word file."""

from __future__ import annotations

import base64
import io
import math
import re
import zipfile
from collections.abc import Sequence
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

import numpy as np
from jinja2 import Environment

from ..basics.errors import StudyError
from .blocks import Block
from .figures import Figure
from .text_tables import TextTable

_TEXT_WIDTH, _MARGINS, _LETTER = 6.5, 0.3, 0.078  # inches: of the page, within a cell, of a wide letter
_TABLE_POINTS, _LONGEST_WORD = 9, 22
_STYLES = {
    "title": "Title",
    "heading": "Heading 1",
    "subheading": "Heading 2",
    "bullets": "List Bullet",
    "code": "macro",
}


def page(blocks: Sequence[Block]) -> bytes:
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(blocks=blocks).encode(errors="replace")


def require_word() -> None:
    if find_spec("docx") is None:
        raise StudyError("A Word file needs python-docx. Install trialopt with its 'word' extra.")


def word(blocks: Sequence[Block]) -> bytes:
    require_word()
    import docx
    from docx.shared import Inches, Pt

    document = docx.Document()
    file = io.BytesIO()
    document.core_properties.author, document.core_properties.comments = "trialopt", ""
    page = document.sections[0]
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Inches(0.9)
    body = document.styles["Normal"]
    body.font.size = Pt(10)
    body.paragraph_format.space_after = Pt(6)
    for block in blocks:
        if isinstance(block, Figure):
            document.add_picture(io.BytesIO(block.png), width=Inches(6))
            document.paragraphs[-1].paragraph_format.keep_with_next = True
            document.add_paragraph(_xml(block.caption), "Caption")
        elif isinstance(block, TextTable):
            _table(document, block)
        else:
            if block.kind == "contents":
                document.add_paragraph(
                    "Contents", _STYLES["heading"]
                ).paragraph_format.page_break_before = True
            for number, line in enumerate(block.lines, 1):
                # Word's own numbering would run on from one design's rules to the next.
                text = f"{number}. {line}" if block.kind in ("steps", "contents") else line
                document.add_paragraph(style=_STYLES.get(block.kind)).add_run(_xml(text)).bold = (
                    block.kind == "lead" or None
                )
    document.save(file)
    return _undated(file)


def _undated(file: io.BytesIO) -> bytes:
    """The archive without the time of writing, so that the same report gives the same file."""
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as dated, zipfile.ZipFile(copy, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return copy.getvalue()


def _table(document: Any, table: TextTable) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.shared import Inches, Pt

    document.add_paragraph(_xml(table.title), "Caption").paragraph_format.keep_with_next = True
    grid = document.add_table(0, len(table.header), "Light List")
    widths = _widths(table)
    grid.autofit = False
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Inches(width * _TEXT_WIDTH / max(sum(widths), _TEXT_WIDTH))
    size = min(_TABLE_POINTS * _TEXT_WIDTH / sum(widths), _TABLE_POINTS)
    for number, row in enumerate([table.header, *table.rows]):
        line = grid.add_row()
        options = line._tr.get_or_add_trPr()  # noqa: SLF001  (python-docx has no public way to these)
        options.extend(map(OxmlElement, ["w:cantSplit"] if number else ["w:cantSplit", "w:tblHeader"]))
        for at, (cell, text) in enumerate(zip(line.cells, row, strict=True)):
            cell.paragraphs[0].add_run(_xml(text)).font.size = Pt(math.floor(2 * size) / 2)
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT if at in table.numeric else None
            cell.paragraphs[0].paragraph_format.keep_with_next = number == 0
    document.add_paragraph()


def _widths(table: TextTable) -> list[float]:
    """In inches. Each column holds its longest word, and what is left goes to those with longer texts."""
    columns = list(zip(table.header, *table.rows, strict=True))
    words = [max((len(word) for text in column for word in text.split()), default=1) for column in columns]
    least = _MARGINS + _LETTER * np.minimum(words, _LONGEST_WORD)
    wanted = np.maximum(
        _MARGINS + _LETTER * np.array([max(map(len, column)) for column in columns]) - least, 0
    )
    spare = max(_TEXT_WIDTH - least.sum(), 0)
    return (least + wanted * min(spare / max(wanted.sum(), 1e-9), 1)).tolist()


def _xml(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
