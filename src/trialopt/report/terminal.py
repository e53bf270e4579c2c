"""Results on a terminal. Users' text is never read as markup."""

from __future__ import annotations

from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from ..study.documents.result import ResultDocument
from . import comparison, priors, sizes, text_tables
from .bounds import bounds_tables
from .findings import findings
from .level_words import audit_lines, checked_level
from .recommendation import headline, notes


def show(result: ResultDocument, console: Console) -> None:
    parts = result.ranked
    _lines(console, [result.study.title], "bold")
    for table in (text_tables.draws(result.study), priors.table(result)):
        _table(console, table)
    _lines(console, priors.sentences(result))
    shown = [text_tables.ranking(result), *sizes.tables(result)]
    study, first = result.study, result.first
    if result.action == "audit":
        shown += [
            text_tables.estimation(name, part.audit.estimation, study)
            for name, part in parts.items()
            if part.audit
        ]
    elif (result.action == "evaluate" or result.power_calculation) and len(parts) > 1:
        shown += [
            table for name, part in parts.items() for table in bounds_tables(name, part, study, brief=True)
        ]
        shown += [
            *comparison.breakdown(result),
            text_tables.constraints(result),
            *comparison.by_design(result),
        ]
    else:
        shown += [*comparison.breakdown(result), text_tables.optima(result), text_tables.constraints(result)]
        shown += [
            *bounds_tables(first, parts[first], study, brief=True),
            *comparison.by_scenario(first, parts[first], result),
        ]
        if result.runner_up is not None:
            pair = {name: parts[name] for name in (first, result.runner_up)}
            shown += comparison.main_rows(
                pair,
                parts[first].scenarios,
                "The best design and the runner-up",
                without_power=result.left_to_the_level,
            )
    for table in shown:
        _table(console, table)
    _lines(console, audit_lines(result))
    checked = [checked_level(result, first, check)] if (check := parts[first].level_check) else []
    _lines(console, [*checked, *notes(result), *findings(result)])
    _lines(console, headline(result), "bold")


def _lines(console: Console, lines: Iterable[str], style: str = "") -> None:
    if text := "\n".join(lines):
        console.print(Text(text, style), end="\n\n", soft_wrap=not console.is_terminal)


def _table(console: Console, table: text_tables.TextTable) -> None:
    if not table.rows:
        return
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, heading in enumerate(table.header):
        widest = max(len(row[at]) for row in table.rows)
        if at in table.numeric:
            grid.add_column(Text(heading), justify="right", min_width=widest, overflow="fold")
        else:
            grid.add_column(Text(heading), overflow="fold")
    for row in table.rows:
        grid.add_row(*map(Text, row))
    console.print(Text(table.title, "italic"), soft_wrap=True)
    console.print(grid, crop=False)
    console.print()
