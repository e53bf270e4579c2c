"""The files that a result or a map becomes."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.errors import StudyError, shown
from ..files.folder import write_atomically
from ..files.reading import expanded
from ..protocol.decision import Decision
from ..protocol.pictures import DecisionMap
from ..runtime.parallel import SERIAL, Runner
from ..study.evidence import Evidence
from ..study.regions import Regions, columns_of
from ..study.result import Result, stored_of
from . import committee_page, content, figures, layout
from .recommended_study import recommended_study

_LAYOUTS = {".html": layout.page, ".docx": layout.word}


def write_report(result: Result | Decision, path: str | PathLike[str]) -> None:
    """Write the report as one `.html` file or, with the `word` extra, as `.docx`.

    Of a `Decision`, it is a short page for the committee.
    """
    stored = None if isinstance(result, Decision) else stored_of(result)
    if not isinstance(path, str | PathLike):
        raise StudyError(f"must be a file name, such as 'report.html', not {shown(path)}.", "path")
    if (suffix := Path(path).suffix.lower()) not in _LAYOUTS:
        raise StudyError("must end in .html or .docx.", file=str(path))
    if isinstance(result, Decision):
        blocks = committee_page.blocks(result)
    else:
        assert stored is not None
        evidence = Evidence(stored, stored.document.first)
        blocks = content.blocks(
            evidence, [*figures.of_result(result, evidence), *figures.of_evidence(evidence)]
        )
    write_atomically(expanded(path), _LAYOUTS[suffix](blocks))


def decision_files(decision: Decision, word: bool) -> dict[str, bytes]:
    blocks = committee_page.blocks(decision)
    return {"decision.html": layout.page(blocks)} | ({"decision.docx": layout.word(blocks)} if word else {})


def result_files(result: Result, kind: str, word: bool, runner: Runner = SERIAL) -> dict[str, bytes]:
    """Everything that follows from result.json. `kind` is the figures' file type."""
    stored = stored_of(result)
    evidence = Evidence(stored, stored.document.first)
    drawn = _drawn(result, evidence, dict.fromkeys(("png", kind)), runner)
    blocks = content.blocks(evidence, drawn)
    files = {
        "designs.csv": _records(stored.ranked()),
        "scenarios.csv": _records(stored.by_scenario()),
    }
    if (study := recommended_study(stored)) is not None:
        files["recommended.toml"] = study
    for name, stem in figures.stems(stored.document.ranking).items():
        if (rule := stored.picture(name)) and rule.sizes:
            files[f"rule-{stem}.csv"] = _records(list(_rule_rows(rule)))
    files |= {f"{figure.stem}.{kind}": figure.file(kind) for figure in drawn}
    return (
        files | {"report.html": layout.page(blocks)} | ({"report.docx": layout.word(blocks)} if word else {})
    )


def _drawn(
    result: Result, evidence: Evidence, kinds: Collection[str], runner: Runner
) -> list[figures.Figure]:
    """The workers draw while this process simulates. So it seldom has to load Matplotlib too."""
    steps = evidence.prepare(runner)
    of_result = list(figures.of_result(result, evidence))
    with closing(figures.Drawing(of_result, kinds, runner)) as first:
        next(steps, None)  # the power curves
        of_evidence = list(figures.of_evidence(evidence))
        with closing(figures.Drawing(of_evidence, kinds, runner)) as second:
            list(steps)
            first.finish()
            second.finish()
    return of_result + of_evidence


def regions_files(regions: Regions, kind: str, runner: Runner = SERIAL) -> dict[str, bytes]:
    drawn = list(figures.of_regions(regions))
    work = runner.begin([partial(figure.file, kind) for figure in drawn])
    files = {
        "regions.csv": _columns(columns_of(regions, details=False)),
        "regions-details.csv": _columns(columns_of(regions, details=True)),
    }
    return files | dict(
        zip((f"{figure.stem}.{kind}" for figure in drawn), work.results("Drawing"), strict=True)
    )


def _rule_rows(rule: DecisionMap) -> Iterator[dict[str, Any]]:
    """A look-up table: each row is a rectangle of z's, lower ends included. Equal neighbors are merged."""
    x, y = ([-math.inf, *edges[1:-1].tolist(), math.inf] for edges in (rule.x, rule.y))
    actions = np.stack([rule.choice, *rule.sizes.values()], axis=-1)
    for at, column in enumerate(actions):
        starts = [0, *(np.flatnonzero((column[1:] != column[:-1]).any(axis=1)) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(column)], strict=True):
            choice, *sizes = column[start].tolist()
            yield {
                "z_subgroup_from": x[at],
                "z_subgroup_below": x[at + 1],
                "z_complement_from": y[start],
                "z_complement_below": y[end],
                "decision": rule.labels[choice],
            } | {f"n2_{group}": size for group, size in zip(rule.sizes, sizes, strict=True)}


def _records(records: Sequence[dict[str, Any]]) -> bytes:
    header = list(dict.fromkeys(key for record in records for key in record))
    return _csv(header, (map(record.get, header) for record in records))


def _columns(table: Mapping[str, Any]) -> bytes:
    """Column by column, since a map has many rows and most of its columns are plain numbers."""
    columns = []
    for column in table.values():
        if not isinstance(column, np.ndarray):
            columns.append(list(map(_cell, column)))
        else:
            columns.append(
                column.tolist() if np.isfinite(column).all() else list(map(_cell, column.tolist()))
            )
    return _encoded([list(map(_cell, table)), *zip(*columns, strict=True)])


def _csv(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    return _encoded(map(_cell, row) for row in [header, *rows])


def _encoded(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(rows)
    # Excel reads accents correctly only after a byte-order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet would run these as formulas
        return "'" + value if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
