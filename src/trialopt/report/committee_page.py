"""A decision as a short page for the committee."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..basics.digits import number
from ..protocol.decision import Decision
from ..protocol.description import look_title
from .blocks import Block, Text, filled
from .figures import Figure, plot, stems
from .text_tables import TextTable, without_empty

_MOST_FIGURES = 8
_AMONG_SEVERAL = " With several hypotheses, a verdict may also rest on an intersection or an earlier look."
_ROWS = 4  # the height of a figure, as that of a bar chart


def blocks(decision: Decision) -> list[Block]:
    return filled(_blocks(decision))


def _blocks(decision: Decision) -> Iterator[Block]:
    yield Text("title", [f"{look_title(decision.stage)} of '{decision.design}'"])
    yield Text("lead", [decision.summary, *(f"Warning: {warning}" for warning in decision.warnings)])
    if decision.departures:
        yield Text("heading", ["Departures from the protocol"])
        yield Text("bullets", decision.departures)
    if decision.path:
        yield Text("heading", ["The tests so far"])
        yield _tests(decision)
    for name, stem in list(stems(list(decision.path)).items())[:_MOST_FIGURES]:
        caption = (
            "A bound is that of the level held at its look. Later ones are for looks that come as planned."
        )
        caption += _AMONG_SEVERAL * (len(decision.path) > 1)
        yield Figure(f"path-{stem}", caption, plot("_path.path", decision, name), _ROWS)
    yield Text("heading", ["Estimates"])
    yield _estimates(decision.estimates, "Treatment against control, as a difference or a ratio")
    yield _estimates((decision.overrun or {}).get("estimates", {}), "The same with the overrun")
    yield _statistics(decision)
    yield Text("heading", ["Reasoning"])
    yield Text("steps", [line for line in decision.reasoning if line not in decision.departures])
    if decision.outlook:
        opening, *findings = decision.outlook["sentences"]
        yield Text("heading", ["Is it still worth it?"])
        yield Text("paragraph", [opening])
        yield Text("bullets", [line.removeprefix("- ") for line in findings])


def _z(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _tests(decision: Decision) -> TextTable:
    rows = [
        [
            name,
            look_title(look),
            f"{point['fraction']:.0%}",
            *(_z(point[key]) for key in ("z", "efficacy", "futility")),
            "rejected" if point["rejected"] else "not rejected",
        ]
        for name, by_look in decision.path.items()
        for look, point in by_look.items()
        if point["z"] is not None
    ]
    header = ["Hypothesis", "Look", "Information", "z", "Efficacy bound", "Futility bound", "Null hypothesis"]
    return without_empty(TextTable("The z of each test, and its bounds", header, rows, range(2, 6)))


def _interval(values: Mapping[str, Any], lower: str, upper: str) -> str:
    ends = [values.get(key) for key in (lower, upper)]
    return (
        ""
        if ends == [None, None]
        else " to ".join("no limit" if end is None else number(end) for end in ends)
    )


def _estimates(estimates: Mapping[str, Mapping[str, Any]], title: str) -> TextTable:
    rows = [
        [
            name,
            "" if values["naive"] is None else number(values["naive"]),
            _interval(values, "repeated_lower", "repeated_upper"),
            "" if values.get("median_unbiased") is None else number(values["median_unbiased"]),
            _interval(values, "lower", "upper"),
        ]
        for name, values in estimates.items()
    ]
    header = ["Hypothesis", "Estimate", "Repeated interval", "Adjusted for the looks", "Its interval"]
    return without_empty(TextTable(title, header, rows, range(1, 5)))


def _statistics(decision: Decision) -> TextTable:
    """For the designs whose tests give no estimates of their own."""
    rows = [
        [
            name,
            number(values["effect_size"]),
            "" if values["se"] is None else number(values["se"]),
            _z(values["z"]),
        ]
        for name, values in (
            {} if decision.estimates else decision.statistics.get(decision.stage, {})
        ).items()
    ]
    header = ["Comparison", "Effect size", "Standard error", "z"]
    return TextTable("At this look, where a positive value favors the treatment", header, rows, range(1, 4))
