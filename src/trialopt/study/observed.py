"""Observed results from a TOML file, a table or a dict."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

from ..basics import limits
from ..basics.base import keyword, label
from ..basics.errors import StudyError, StudyWarning, located, suggest
from ..basics.unsupported import refuse_unsupported
from ..designs.shared.blueprint import Blueprint
from ..files.reading import decode, expanded, read_bytes
from ..files.tables import Table, check_sheet, is_number, is_workbook, listed, read_table, tell
from ..files.toml import parse_toml
from ..inputs.input_warnings import observed_warnings
from ..model.observation import Entries, Observation, entries, stage_name
from ..protocol import committee
from ..protocol.decision import Decision

Source = str | PathLike[str] | Mapping[str, Any]
_KEYS = ("stage", "hypothesis", "group", "arm")


def decide(
    name: str,
    blueprint: Blueprint[Any],
    source: Source,
    override_futility: bool,
    sheet: str | None = None,
) -> Decision:
    if not isinstance(source, str | PathLike | Mapping):
        raise StudyError("must be a file name or a dict of results by stage.", "observed")
    if isinstance(source, Mapping) and sheet is not None:
        raise StudyError("applies only to an Excel workbook. Leave it out.", "sheet")
    with located(file="" if isinstance(source, Mapping) else source):
        observed = entries(source) if isinstance(source, Mapping) else _read(source, sheet)
        for warning in observed_warnings(observed):
            warnings.warn(warning, StudyWarning, stacklevel=3)
        # Arms are users' own names, but a change of case between two files is no other arm.
        spelled = {keyword(name): name for name in blueprint.hypotheses.comparisons}
        observed = {
            (key[0], spelled.get(keyword(key[1]), key[1]), *key[2:]): entry for key, entry in observed.items()
        }
        decision = committee.decide(blueprint.protocol, observed, override_futility)
    decision.design = name
    return decision


def _read(source: str | PathLike[str], sheet: str | None) -> Entries:
    path = expanded(source)
    data = read_bytes(path, limits.STUDY_FILE_BYTES)
    check_sheet(data, sheet)
    if not is_workbook(data):
        text = decode(data)
        if path.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[", text, re.MULTILINE):
            return entries(parse_toml(text))

    def is_header(row: list[str], following: list[str]) -> bool:
        return "stage" in map(keyword, row) and bool(Observation.model_fields.keys() & map(keyword, row))

    table = read_table(
        data, is_header, "a column stage, and columns of values such as n or hazard_ratio", sheet
    )
    _check_columns(table)
    observed = _entries(table)
    tell(path, table.notes)
    return observed


def _check_columns(table: Table) -> None:
    headings, known = list(map(keyword, table.header)), (*_KEYS, *Observation.model_fields)
    for at, heading in enumerate(headings):
        # A column of remarks does no harm, but numbers under an unknown name may be meant to count.
        unknown = heading not in known and any(is_number(cells[at]) for _, cells in table.rows)
        if unknown:
            refuse_unsupported(["Observation"], {heading: table.column(at)})
        if heading and (unknown or headings.count(heading) > 1):
            raise StudyError(f"has an unknown or repeated column '{heading}'. {suggest(heading, known)}")
    table.require_computed([at for at, heading in enumerate(headings) if heading in known])
    skipped = [table.header[at] for at, heading in enumerate(headings) if heading and heading not in known]
    if skipped:
        table.notes.append(f"Skipped the text under {listed(skipped)}.")


def _entries(table: Table) -> Entries:
    headings = list(map(keyword, table.header))
    numeric = [at for at, heading in enumerate(headings) if heading in Observation.model_fields]
    columns, by_path = table.numbers(numeric, optional=True), Entries()
    for index, (line, cells) in enumerate(table.rows):
        stage, *rest = (cells[headings.index(key)] if key in headings else "" for key in _KEYS)
        key = (stage_name(stage), *(label(part) for part in rest if part and part != "NA"))
        if set(_KEYS[1:]).isdisjoint(headings):
            key += ("full",)
        with located(f"line {line}"):
            refuse_unsupported(["Stages"], {key[0]: cells})
            if not stage or len(key) < 2 or key in by_path:
                raise StudyError(
                    "needs a stage and a hypothesis, group or arm, which no other line has. The columns "
                    f"found are {listed(table.header)}."
                )
            values = {headings[at]: column[index] for at, column in zip(numeric, columns, strict=True)}
            by_path[key] = Observation(**{name: value for name, value in values.items() if value is not None})
    return by_path
