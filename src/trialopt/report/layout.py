"""The report's blocks as one self-contained page, or as a Word file."""

from __future__ import annotations

import base64
import io
import re
import zipfile
from collections.abc import Sequence
from importlib.resources import files
from importlib.util import find_spec
from typing import Any

from jinja2 import Environment

from ..model.errors import StudyError
from .blocks import Block
from .figures import Figure
from .tables import Table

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
    from docx.shared import Inches

    document, file = docx.Document(), io.BytesIO()
    document.core_properties.author, document.core_properties.comments = "trialopt", ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for block in blocks:
        if isinstance(block, Figure):
            document.add_picture(io.BytesIO(block.png), width=Inches(6))
            document.paragraphs[-1].paragraph_format.keep_with_next = True
            document.add_paragraph(_xml(block.caption), "Caption")
        elif isinstance(block, Table):
            _table(document, block)
        else:
            for number, line in enumerate(block.lines, 1):
                # Word's own numbering would run on from one design's rules to the next.
                text = f"{number}. {line}" if block.kind == "steps" else line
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


def _table(document: Any, table: Table) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document.add_paragraph(_xml(table.title), "Caption").paragraph_format.keep_with_next = True
    grid = document.add_table(0, len(table.header), "Light List")
    lengths = [min(max(map(len, column)), 40) + 4 for column in zip(table.header, *table.rows, strict=True)]
    for column, length in zip(grid.columns, lengths, strict=True):
        column.width = Inches(6.5 * length / sum(lengths))
    for row in [table.header, *table.rows]:
        for at, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
            cell.paragraphs[0].add_run(_xml(text)).font.size = Pt(9)
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT if at in table.numeric else None
    document.add_paragraph()


def _xml(text: str) -> str:
    return re.sub("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
