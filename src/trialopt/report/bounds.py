"""A design's looks and efficacy bounds, as protocols tabulate them."""

from __future__ import annotations

from collections.abc import Mapping

from ..endpoints.scales import Scale
from ..protocol.description import look_title
from ..study.documents.design import DesignResult, EfficacyBound, Levels, PlannedLook
from ..study.documents.result import StudyTables
from .text_tables import TextTable, without_empty


def bounds_tables(name: str, part: DesignResult, study: StudyTables) -> list[TextTable]:
    """Under a graph, the looks and then the bounds at every level; else one table of both."""
    if not (part.levels or study.has_own_names) or not part.boundaries:
        return [_initial_bounds(name, part, study)]
    planned = part.looks or {}
    when = [looks(name, planned, part.parameters.get("planned_for"))] if len(planned) > 1 else []
    return [*when, _by_level(name, part, study) if part.levels else _by_hypothesis(name, part, study)]


def _by_level(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    rows = [row for hypothesis, levels in part.levels.items() for row in _rows_of(hypothesis, levels, study)]
    header = [
        "Hypothesis",
        "Level",
        "Once rejected",
        "Look",
        "Events",
        "Patients",
        "Spending time",
        "z",
        "p",
        "Just needed",
    ]
    title = f"Efficacy bounds of '{name}' at each level that a hypothesis can hold ({_scales(part, study)})"
    if not all(levels.complete for levels in part.levels.values()):
        title += ". Of many levels only some are shown, the lowest and the highest among them"
    return without_empty(TextTable(title, header, rows, range(4, 10)))


def _rows_of(hypothesis: str, levels: Levels, study: StudyTables) -> list[list[str]]:
    rows, scale = list[list[str]](), study.family(hypothesis).scale
    for level in levels.levels:
        for at, (look, test) in enumerate(levels.tests.items()):
            first = ["" if rows else hypothesis, f"{level.level:.4g}", ", ".join(level.after) or "none"]
            time = f"{test.spending_time:.3f}" if len(levels.tests) > 1 else ""
            size = _count(test.events), _count(test.patients), time
            rows.append(
                [
                    *(["", "", ""] if at else first),
                    look_title(look),
                    *size,
                    *_bound(level.bounds[look], scale),
                ]
            )
    return rows or [[hypothesis, "none", *[""] * 8]]


def _by_hypothesis(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    rows = [
        [hypothesis, look_title(look), *_bound(bound, study.family(hypothesis).scale)]
        for hypothesis, by_look in part.boundaries.items()
        for look, bound in by_look.items()
    ]
    header = ["Hypothesis", "Look", "z", "p", "Just needed"]
    return TextTable(f"Efficacy bounds of '{name}' ({_scales(part, study)})", header, rows, range(2, 5))


def _scales(part: DesignResult, study: StudyTables) -> str:
    measures: dict[str, list[str]] = {}
    for hypothesis in part.boundaries:
        measures.setdefault(study.family(hypothesis).scale.measure, []).append(hypothesis)
    if len(measures) == 1:
        return f"just needed is the {next(iter(measures))}"
    return "just needed is " + "; ".join(
        f"the {measure} for {', '.join(names)}" for measure, names in measures.items()
    )


def _count(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}"


def _month(look: PlannedLook) -> str:
    return "" if look.month is None else f"{look.month:,.1f}"


def _events(look: PlannedLook) -> str:
    """Separate cohorts each have events of their own."""
    if look.first_cohort_events is None:
        return _count(look.events)
    return f"{_count(look.first_cohort_events)} in cohort 1, {_count(look.events)} in cohort 2"


def looks(name: str, planned: Mapping[str, PlannedLook], scenario: str | None = None) -> TextTable:
    rows = [
        [look_title(key), _events(look), _count(look.outcomes), _count(look.enrolled), _month(look)]
        for key, look in planned.items()
    ]
    title = f"Looks of '{name}' over all arms, if no rule changes the plan"
    if any(look.events for look in planned.values()):
        where = "at the prior's mean effects" if scenario is None else f"in the scenario '{scenario}'"
        title += f" (months and enrollment as expected {where})"
    header = ["Look", "Events", "Patients with an outcome", "Patients enrolled", "Month"]
    return without_empty(TextTable(title, header, rows, range(1, 5)))


def _initial_bounds(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    """Hypotheses with the same bounds share their rows."""
    alike: dict[str, list[str]] = {}
    for hypothesis, by_look in part.boundaries.items():
        alike.setdefault(repr(by_look), []).append(hypothesis)
    scale, several, rows = study.family().scale, len(part.boundaries) > 1, []
    for names in alike.values():
        for key, look in (part.looks or {}).items():
            who, when = (
                ", ".join(names) if several else "",
                [_count(look.enrolled), _events(look), _month(look)],
            )
            rows.append([who, look_title(key), *when, *_bound(part.boundaries[names[0]][key], scale)])
    header = ["Hypothesis", "Look", "Enrolled", "Events", "Month", "z", "p", f"{scale.heading} just needed"]
    whole = ", each taken alone and if nothing is dropped" if several else ""
    return without_empty(TextTable(f"Efficacy bounds of '{name}'{whole}", header, rows, range(2, 8)))


def _bound(bound: EfficacyBound, scale: Scale) -> list[str]:
    if bound.estimate is None:
        return ["none", "", ""]
    return [f"{bound.z:.3f}", f"{bound.p:.3g}", f"{scale.against_control(bound.estimate):.3g}"]
