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
from ..basics.values import Choice
from ..designs.shared.blueprint import Blueprint
from ..diagnostics.outlook import outlook
from ..files.reading import decode, expanded, read_bytes
from ..files.tables import Table, check_sheet, is_number, is_workbook, listed, read_table, tell
from ..files.toml import parse_toml
from ..inputs.input_warnings import observed_warnings
from ..model.observation import CHOICES, OVERRUN, Observation, Record, record_of, stage_name
from ..model.valuation import Valuation
from ..protocol import committee
from ..protocol.decision import Decision
from ..protocol.overrun import add_overrun

Source = str | PathLike[str] | Mapping[str, Any]
_COMMITTEE = "committee"  # the column that says what it did with the arm or hypothesis of a row
_KEYS = ("stage", "hypothesis", "group", "arm")


def decide(
    name: str,
    blueprint: Blueprint[Any],
    source: Source,
    override_futility: bool,
    sheet: str | None = None,
    valuation: Valuation | None = None,
) -> Decision:
    """With a `valuation`, a group-sequential trial that goes on gets its outlook."""
    if not isinstance(source, str | PathLike | Mapping):
        raise StudyError("must be a file name or a dict of results by stage.", "observed")
    if isinstance(source, Mapping) and sheet is not None:
        raise StudyError("applies only to an Excel workbook. Leave it out.", "sheet")
    with located(file="" if isinstance(source, Mapping) else source):
        record = _respelled(
            record_of(source) if isinstance(source, Mapping) else _read(source, sheet), blueprint
        )
        for warning in observed_warnings(record.entries):
            warnings.warn(warning, StudyWarning, stacklevel=3)
        verdict = committee.decide(blueprint.protocol, record, override_futility)
        if OVERRUN in record.stages:
            add_overrun(verdict, record, override_futility)
    decision = verdict.decision
    decision.design = name
    if valuation is not None and decision.decision == "continue" and blueprint.kind == "group_sequential":
        decision.outlook = outlook(verdict, valuation, blueprint)
    return decision


def _respelled(record: Record, blueprint: Blueprint[Any]) -> Record:
    """Arms are users' own names, but a change of case between two files is no other arm."""
    hypotheses = blueprint.hypotheses
    known = {keyword(name): name for name in (*hypotheses.cells.named_arms, *hypotheses.comparisons)}

    def spelled(name: str) -> str:
        return known.get(keyword(name), name)

    dropped, continued = (
        {stage: tuple(map(spelled, names)) for stage, names in by_stage.items()}
        for by_stage in (record.dropped, record.continued)
    )
    entries = {(key[0], spelled(key[1]), *key[2:]): entry for key, entry in record.entries.items()}
    return Record(entries, dropped, continued)


def _read(source: str | PathLike[str], sheet: str | None) -> Record:
    path = expanded(source)
    data = read_bytes(path, limits.STUDY_FILE_BYTES)
    check_sheet(data, sheet)
    if not is_workbook(data):
        text = decode(data)
        if path.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[", text, re.MULTILINE):
            return record_of(parse_toml(text))

    def is_header(row: list[str], following: list[str]) -> bool:
        return "stage" in map(keyword, row) and bool(Observation.model_fields.keys() & map(keyword, row))

    table = read_table(
        data, is_header, "a column stage, and columns of values such as n or hazard_ratio", sheet
    )
    _check_columns(table)
    record = _record(table)
    tell(path, table.notes)
    return record


def _check_columns(table: Table) -> None:
    headings, known = list(map(keyword, table.header)), (*_KEYS, _COMMITTEE, *Observation.model_fields)
    for at, heading in enumerate(headings):
        # A column of remarks does no harm, but numbers under an unknown name may be meant to count.
        unknown = heading not in known and any(is_number(cells[at]) for _, cells in table.rows)
        if heading in CHOICES:
            raise StudyError(
                f"has a column '{heading}'. Write that word under '{_COMMITTEE}', in the rows that it is for."
            )
        if heading and (unknown or headings.count(heading) > 1):
            raise StudyError(f"has an unknown or repeated column '{heading}'. {suggest(heading, known)}")
    table.require_computed([at for at, heading in enumerate(headings) if heading in known])
    skipped = [table.header[at] for at, heading in enumerate(headings) if heading and heading not in known]
    if skipped:
        table.notes.append(f"Skipped the text under {listed(skipped)}.")


def _record(table: Table) -> Record:
    headings = list(map(keyword, table.header))
    numeric = [at for at, heading in enumerate(headings) if heading in Observation.model_fields]
    columns = table.numbers(numeric, optional=True)
    record = Record()
    by_path = record.entries
    for index, (line, cells) in enumerate(table.rows):
        stage, *rest = (cells[headings.index(key)] if key in headings else "" for key in _KEYS)
        key = (stage_name(stage), *(label(part) for part in rest if part and part != "NA"))
        if set(_KEYS[1:]).isdisjoint(headings):
            key += ("full",)
        with located(f"line {line}"):
            if not stage or len(key) < 2 or key in by_path:
                raise StudyError(
                    "needs a stage and a hypothesis, group or arm, which no other line has. The columns "
                    f"found are {listed(table.header)}."
                )
            values = {headings[at]: column[index] for at, column in zip(numeric, columns, strict=True)}
            given = {name: value for name, value in values.items() if value is not None}
            choice = cells[headings.index(_COMMITTEE)] if _COMMITTEE in headings else ""
            if choice not in ("", "NA"):
                by_stage = getattr(record, Choice(*CHOICES).parse(choice))
                by_stage[key[0]] = tuple(dict.fromkeys([*by_stage.get(key[0], ()), key[1]]))
            if given or choice in ("", "NA"):
                by_path[key] = Observation(**given)
    return record
