"""A design's looks and efficacy bounds, as protocols tabulate them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..endpoints.scales import Scale
from ..protocol.description import look_title
from ..study.documents.design import DesignResult, EfficacyBound, Levels, PlannedLook
from ..study.documents.result import StudyTables
from .text_tables import TextTable, count_text, without_empty

_TESTS_ACROSS = 3
_SIDED = {1: "one-sided", 2: "two-sided"}


def bounds_tables(name: str, part: DesignResult, study: StudyTables, brief: bool = False) -> list[TextTable]:
    """Under a graph, the looks and then each hypothesis's bounds; else one table of both.

    `brief` keeps to the lowest and the highest level of each hypothesis.
    """
    return [*_efficacy_tables(name, part, study, brief), futility_table(name, part, study)]


def futility_table(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    rows = [
        [
            hypothesis if len(next(iter(part.scenarios.values())).reject) > 1 else "",
            look_title(look),
            *_bound(bound, study.family(hypothesis).scale, 1),
            study.family(hypothesis).scale.measure,
        ]
        for hypothesis, by_look in part.futility_bounds.items()
        for look, bound in by_look.items()
        if bound.z is not None
    ]
    binding = "binding" if part.parameters.get("binding") else "not binding"
    header = ["Hypothesis", "Look", "z at most", "One-sided p", "No better than", "As a"]
    return without_empty(TextTable(f"Futility bounds of '{name}' ({binding})", header, rows, range(2, 5)))


def _efficacy_tables(name: str, part: DesignResult, study: StudyTables, brief: bool) -> list[TextTable]:
    if not (part.levels or study.has_own_names) or not part.boundaries:
        return [_initial_bounds(name, part, study)]
    planned = part.looks or {}
    tables = [looks(name, part, planned, study)] if len(planned) > 1 else []
    if not part.levels:
        return [*tables, _by_hypothesis(name, part, study)]
    for hypothesis, levels in part.levels.items():
        tables += _by_level(
            f"Efficacy bounds of '{hypothesis}' in '{name}'",
            levels,
            study.family(hypothesis).scale,
            study.trial.sides,
            brief,
        )
    return tables


def _by_level(title: str, levels: Levels, scale: Scale, sides: int, brief: bool) -> Iterator[TextTable]:
    shown = [levels.levels[0], levels.levels[-1]] if brief and len(levels.levels) > 2 else levels.levels
    title += f": z ({_SIDED[sides]} p; {scale.measure} just needed)"
    if len(shown) < len(levels.levels):
        title += f", at the lowest and the highest of its {len(levels.levels)} levels"
    elif not levels.complete:
        title += ", at some of its many levels"
    for start in range(0, len(levels.tests), _TESTS_ACROSS):
        some = list(levels.tests)[start : start + _TESTS_ACROSS]
        header = ["Level", "Once rejected", *(_test_heading(look, levels) for look in some)]
        rows = [
            [
                f"{sides * level.level:.4g}",
                ", ".join(level.after) or "none",
                *(_in_one_cell(level.bounds[look], scale, sides) for look in some),
            ]
            for level in shown
        ]
        yield TextTable(
            title, header, rows or [["never any", *[""] * (len(some) + 1)]], range(2, len(header))
        )


def _test_heading(look: str, levels: Levels) -> str:
    test = levels.tests[look]
    size = (
        f"{count_text(test.patients)} patients"
        if test.events is None
        else f"{count_text(test.events)} events"
    )
    return f"{look_title(look)}: {size}" + (
        f", t = {test.spending_time:.3f}" if test.spending_time < 1 else ""
    )


def _in_one_cell(bound: EfficacyBound, scale: Scale, sides: int) -> str:
    z, p, needed = _bound(bound, scale, sides)
    return f"{z} ({p}; {needed})" if p else z


def _by_hypothesis(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    scales = {hypothesis: study.family(hypothesis).scale for hypothesis in part.boundaries}
    rows = [
        [
            hypothesis,
            look_title(look),
            *_bound(bound, scales[hypothesis], study.trial.sides),
            scales[hypothesis].measure,
        ]
        for hypothesis, by_look in part.boundaries.items()
        for look, bound in by_look.items()
    ]
    header = ["Hypothesis", "Look", "z", _p_heading(study), "Just needed", "As a"]
    return TextTable(f"Efficacy bounds of '{name}'", header, rows, range(2, 5))


def _month(look: PlannedLook) -> str:
    return "" if look.month is None else f"{look.month:,.1f}"


def _events(look: PlannedLook) -> str:
    """Separate cohorts each have events of their own."""
    if look.first_cohort_events is None:
        return count_text(look.events)
    return f"{count_text(look.first_cohort_events)} in cohort 1, {count_text(look.events)} in cohort 2"


def looks(name: str, part: DesignResult, planned: Mapping[str, PlannedLook], study: StudyTables) -> TextTable:
    rows = [
        [look_title(key), _events(look), count_text(look.outcomes), count_text(look.enrolled), _month(look)]
        for key, look in planned.items()
    ]
    title = f"Looks of '{name}' over all arms, if no rule changes the plan"
    title += _as_expected(planned, part.parameters.get("planned_for"), study)
    targets = part.parameters.get("events")
    counted = f" in '{next(iter(targets))}'" if study.has_own_names and isinstance(targets, dict) else ""
    header = ["Look", f"Events{counted}", "Patients with an outcome", "Patients enrolled", "Month"]
    return without_empty(TextTable(title, header, rows, range(1, 5)))


def _initial_bounds(name: str, part: DesignResult, study: StudyTables) -> TextTable:
    """Hypotheses with the same bounds share their rows."""
    alike: dict[str, list[str]] = {}
    for hypothesis, by_look in part.boundaries.items():
        alike.setdefault(repr(by_look), []).append(hypothesis)
    scale = study.family().scale
    several = len(part.boundaries) > 1
    rows = []
    for names in alike.values():
        for key, look in (part.looks or {}).items():
            who = ", ".join(names) if several else ""
            when = [count_text(look.enrolled), _events(look), _month(look)]
            rows.append(
                [
                    who,
                    look_title(key),
                    *when,
                    *_bound(part.boundaries[names[0]][key], scale, study.trial.sides),
                ]
            )
    header = [
        "Hypothesis",
        "Look",
        "Enrolled",
        "Events",
        "Month",
        "z",
        _p_heading(study),
        f"{scale.heading} just needed",
    ]
    whole = ", each taken alone and if nothing is dropped" if several else ""
    whole += _as_expected(part.looks or {}, part.parameters.get("planned_for"), study)
    return without_empty(TextTable(f"Efficacy bounds of '{name}'{whole}", header, rows, range(2, 8)))


def _bound(bound: EfficacyBound, scale: Scale, sides: int) -> list[str]:
    if bound.z is None or bound.p is None:
        return ["none", "", ""]
    needed = "out of reach" if bound.estimate is None else f"{scale.against_control(bound.estimate):.3g}"
    return [f"{bound.z:.3f}", f"{min(sides * bound.p, 1):.3g}", needed]


def _p_heading(study: StudyTables) -> str:
    return "p" if study.trial.sides == 1 else "Two-sided p"


def _as_expected(planned: Mapping[str, PlannedLook], scenario: str | None, study: StudyTables) -> str:
    """What the rows of the looks assume, where that matters."""
    if not any(look.month is not None for look in planned.values()):
        return ""
    if scenario is not None:
        return f" (as expected in the scenario '{scenario}')"
    if study.has_own_circumstances:
        return (
            " (as expected at the prior's mean effects, with the control, dropout and enrollment as planned)"
        )
    return (
        " (as expected at the prior's mean effects)"
        if any(family.followed for family in study.families)
        else ""
    )
