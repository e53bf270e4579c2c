"""The first page of a report, which stands alone: what to do, what it gains, and what would change that."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from ..model.valuation import Case
from ..study.documents.design import DesignResult
from ..study.evidence import Evidence
from ..study.looks import brief_protocol
from . import recommendation
from .blocks import Block, Text
from .break_even import break_even
from .findings import robustness, rounding_loss
from .level_words import audited_level, checked_level, level_caution
from .text_tables import TextTable, without_empty

_MOST_SCENARIOS = 6  # rows for them. The last may stand for all the less likely ones.
_MOST_LABELS = 4  # that have a column of their own


def first_page(evidence: Evidence) -> Iterator[Block]:
    result, part = evidence.stored.document, evidence.part
    yield Text("heading", ["Summary" if result.power_calculation else "Recommendation"])
    yield Text(
        "lead",
        [*recommendation.verdict(result), *recommendation.warnings(result), *_late_level_caution(evidence)],
    )
    runs = recommendation.is_recommended(result)
    yield Text("subheading", ["What to do" if runs else f"What '{result.first}' does"])
    yield Text("steps", _steps(evidence))
    if part.in_round_numbers:
        rounding = (
            f"These are round numbers, which give up {rounding_loss(part)}. The appendix has the optimum."
        )
        yield Text("paragraph", [rounding])
    if gains := recommendation.what_it_gains(result, says_it_once=True):
        yield Text("subheading", ["What it gains"])
        yield Text("paragraph", [" ".join(gains)])
    yield Text("subheading", ["What to expect"])
    yield _prospects(evidence, part.as_offered)
    yield Text("paragraph", [_level(evidence)])
    if changes := list(robustness(result)) or (break_even(result) if runs else []):
        yield Text("subheading", ["What would change the answer"])
        yield Text("bullets", changes)


def _steps(evidence: Evidence) -> list[str]:
    """A result of version 1.0 has only its whole protocol."""
    if evidence.part.in_brief or evidence.stored.lacks_function(evidence.name):
        return evidence.part.as_offered.in_brief or evidence.part.protocol
    return brief_protocol(evidence.blueprint)


def _late_level_caution(evidence: Evidence) -> list[str]:
    """Where the result has no check of the level, the report makes one."""
    if evidence.part.level_check or evidence.part.audit or not evidence.is_available:
        return []
    return level_caution(evidence.stored.document, evidence.name, evidence.level)


def _prospects(evidence: Evidence, part: DesignResult) -> TextTable:
    cases, labels = evidence.stored.assumptions.valuation.cases, evidence.stored.document.study.labels
    chances = {"power": "Chance of success"}
    if 1 < len(labels) <= _MOST_LABELS:
        for name, label in labels.items():
            chances[f"claim.{name}"] = f"Adds '{name}'" if label.add_on else f"Ends with '{name}'"
    means = {"expected_n": "Mean patients", "expected_months": "Mean months"}
    values = {name: results.by_key for name, results in part.scenarios.items()}
    by_weight = sorted(cases, key=lambda case: -case.weight)
    rest = by_weight[_MOST_SCENARIOS - 1 :] if len(cases) > _MOST_SCENARIOS else []

    def mean(some: Sequence[Case]) -> dict[str, float]:
        weights = [case.weight for case in some] if any(case.weight for case in some) else None
        keys = [key for key in chances | means if key in values[cases[0].name]]
        return {key: fmean([values[case.name].get(key, 0.0) for case in some], weights) for key in keys}

    def row(title: str, weight: str, own: Mapping[str, float], has_benefit: bool) -> list[str]:
        success = [_chance(own.get(key, 0.0)) for key in chances]
        if not has_benefit:
            success = ["no benefit", *[""] * (len(chances) - 1)]
        return [title, weight, *success, *(f"{own[key]:,.0f}" if key in own else "" for key in means)]

    rows = [
        row(case.name, f"{case.weight:.0%}", values[case.name], evidence.has_benefit(case))
        for case in cases
        if not any(case is other for other in rest)
    ]
    if rest:
        weight = f"{sum(case.weight for case in rest):.0%}"
        rows.append(row(f"The {len(rest)} others", weight, mean(rest), any(map(evidence.has_benefit, rest))))
    if len(cases) > 1:
        rows.append(row("Over the whole prior", "", mean(cases), True))
    header = ["Scenario", "Probability", *chances.values(), *means.values()]
    return without_empty(TextTable("Success is any significant result", header, rows, range(1, len(header))))


def _chance(value: float) -> str:
    """No trial is sure to succeed, so rounding never says 100%."""
    return "over 99%" if value >= 0.995 else f"{value:.0%}"


def _level(evidence: Evidence) -> str:
    result, part = evidence.stored.document, evidence.part
    if part.audit:
        return audited_level(result, evidence.name)
    if not (part.level_check or evidence.is_available):
        return (
            f"The design is tested at {result.level_words(evidence.name)}. Its true type I error was not "
            "checked."
        )
    return checked_level(result, evidence.name, evidence.level)
