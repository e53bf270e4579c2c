"""Operating characteristics side by side, and the parts of each design's utility."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from ..basics.digits import error_text, measured
from ..evaluation.means import is_probability
from ..protocol.description import look_title
from ..study.documents.design import (
    DesignResult,
    Evaluated,
)
from ..study.documents.result import ResultDocument, StudyTables
from .level_words import percent_error
from .text_tables import TextTable

ACROSS = 5  # columns of numbers in one table
_SMALL_CHANCE = 0.0995  # below this, a chance rounds to less than 10.0%
_ROWS = {
    "power": "Power (any rejection)",
    "reject": "Rejects the null in {}",
    "reject_all": "Rejects every null",
    "claim.full": "Broad label",
    "claim.enhanced": "Enhanced label",
    "claim.subgroup": "Restricted label",
    "claim": "Label for {}",
    "stop_efficacy": "Stops early for efficacy",
    "stop_efficacy_at": "Stops for efficacy at {}",
    "stop_futility": "Stops for futility",
    "stop_futility_at": "Stops for futility at {}",
    "stop_selection": "Stops, as none reaches the minimum",
    "drop": "Drops {} for futility",
    "rule": "Rule {} is reached, and applies",
    "select": "Goes on with {}",
    "select_ignoring_futility": "Would select {} (futility ignored)",
    "resized": "Is enlarged",
    "condition.influence": "Influence condition holds",
    "condition.interaction": "Interaction condition holds",
    "condition.both": "Both conditions hold",
    "expected_n": "Expected patients",
    "expected_screened": "Expected people screened",
    "expected_events": "Expected events, in all patients",
    "months_at": "Month of {}, if reached",
    "expected_months": "Expected months",
    "events_not_reached": "Event target not reached",
    "no_information": "Comparison without information",
    "empty_stage": "Stage without new data",
    "expected_utility": "Expected utility",
}
_TABLES = {key.partition(".")[0] for key in _ROWS}
_FOR_SEVERAL_HYPOTHESES = ("reject", "claim", "reject_all", "select")
_MORE_GENERAL = {
    "expected_screened": "expected_n",
    "months_at.final": "expected_months",
    "reject_all": "power",
}
_NOISY = 2e-4  # the error of a chance near α, from which it could pass for an excess
_MAIN = ("power", "expected_n", "expected_months", "expected_utility")
_CHOICES = {"full_only": "the full population only", "subgroup_only": "the subgroup only", "both": "both"}
PARTS = {
    "gains": "Gains of the claims",
    "delay": "Gains lost by waiting for the result",
    "false_claims": "Losses from false claims",
    "patients": "Cost of patients",
    "screening": "Cost of screening",
    "months": "Cost of time",
    "fixed": "Fixed costs",
}


class Column(NamedTuple):
    """One design in one scenario."""

    values: dict[str, float]
    errors: dict[str, float]

    @classmethod
    def of(cls, part: Evaluated, scenario: str, without_power: Collection[str] = ()) -> Column:
        values, errors = part.scenarios[scenario].by_key, part.errors[scenario].by_key
        if scenario in without_power and errors["power"] > _NOISY:
            del values["power"]
        return cls(values, errors)


def by_scenario(name: str, part: DesignResult, result: ResultDocument) -> list[TextTable]:
    """One design, with the scenarios across."""
    columns = {scenario: Column.of(part, scenario, result.left_to_the_level) for scenario in part.scenarios}
    return _tables(f"Operating characteristics of '{name}'", columns, result)


def by_design(result: ResultDocument) -> list[TextTable]:
    """For each scenario, the designs across."""
    parts = result.ranked
    return [
        table
        for scenario in next(iter(parts.values())).scenarios
        for table in _tables(
            f"Scenario '{scenario}'",
            {name: Column.of(part, scenario, result.left_to_the_level) for name, part in parts.items()},
            result,
        )
    ]


def by_look(name: str, part: DesignResult) -> list[TextTable]:
    """When each of several hypotheses is rejected, and with how many events."""
    looks = list(part.looks or ())
    first = next(iter(part.scenarios.values()))
    rows = []
    for scenario, results in part.scenarios.items():
        values = results.by_key
        tested = [each for each in results.reject if f"reject_at.final.{each}" in values]
        for at, hypothesis in enumerate(tested):
            keys = [(f"reject_at.{look}.{hypothesis}", f"events_at.{look}.{hypothesis}") for look in looks]
            cells = [
                f"{values[chance]:.1%}" + (f" ({values[events]:,.0f})" if values.get(events) else "")
                for chance, events in keys
            ]
            rows.append(["" if at else scenario, hypothesis, *cells])
    if len(first.reject) < 2 or not 1 < len(looks) <= ACROSS:
        return []
    events = (
        " (mean events, if the look is reached)"
        if any(key.startswith("events_at.") for key in first.by_key)
        else ""
    )
    header = ["Scenario", "Hypothesis", *map(look_title, looks)]
    return [TextTable(f"Rejections of '{name}' by look{events}", header, rows, range(2, len(header)))]


def main_rows(
    parts: Mapping[str, Evaluated],
    scenarios: Iterable[str],
    title: str,
    utility: bool = True,
    without_power: Collection[str] = (),
) -> list[TextTable]:
    """A few designs across, and the main results of each scenario down, with the `utility` or without."""
    rows, keys = [], _MAIN if utility else _MAIN[:-1]
    for scenario in scenarios:
        columns = [Column.of(part, scenario, without_power) for part in parts.values()]
        for at, key in enumerate(key for key in keys if all(key in column.values for column in columns)):
            rows.append(["" if at else scenario, _ROWS[key], *(_cell(column, key) for column in columns)])
    return [TextTable(title, ["Scenario", "", *parts], rows, range(2, 2 + len(parts)))]


def _tables(title: str, columns: Mapping[str, Column], result: ResultDocument) -> list[TextTable]:
    study = result.study
    keys = _keys(list(columns.values()), study)
    keys = [key for key in keys if key != "expected_utility" or not result.power_calculation]
    errors = [
        column.errors[key]
        for column in columns.values()
        for key in keys
        if key in column.errors and is_probability(key)
    ]
    if errors:  # a scenario without any benefit may show no percentage
        title += f" (errors of the percentages: at most {error_text(100 * max(errors))})"
    tables = []
    for start in range(0, len(columns), ACROSS):
        some = list(columns)[start : start + ACROSS]
        rows = [[row_label(key, study), *(_cell(columns[name], key) for name in some)] for key in keys]
        tables.append(TextTable(title, ["", *some], rows, range(1, len(some) + 1)))
    return tables


def _keys(columns: list[Column], study: StudyTables) -> list[str]:
    """The rows, without what never happens and what only repeats a row above."""
    order = list(_ROWS)
    keys = list(dict.fromkeys(key for column in columns for key in column.values))
    keys = [key for key in keys if key.partition(".")[0] in _TABLES]  # a later release may add more
    keys.sort(
        key=lambda key: order.index(key if key in order and not study.labels else key.partition(".")[0])
    )
    if sum(key.startswith("reject.") for key in keys) == 1:
        keys = [
            key
            for key in keys
            if key.partition(".")[0] not in _FOR_SEVERAL_HYPOTHESES
            or (study.labels and key.startswith("claim."))
        ]
    if study.has_own_names:  # which hypotheses reach the final analysis says little
        keys = [key for key in keys if not key.startswith("select.")]
    return [
        key for key in keys if key == "power" or not (_is_trivial(key, columns) or _repeats(key, columns))
    ]


def _is_trivial(key: str, columns: list[Column]) -> bool:
    """Whether it never happens, or is a selection that always does."""
    if key.startswith("select.") and all(column.values.get(key, 1) == 1 for column in columns):
        return True
    return not any(round(column.values.get(key, 0), 5) for column in columns)


def _repeats(key: str, columns: list[Column]) -> bool:
    """Whether it equals the more general row, as the stops at the only look equal all stops."""
    general = _MORE_GENERAL.get(key) or key.partition(".")[0].removesuffix("_at")
    having = [column.values for column in columns if key in column.values]
    return general != key and all(abs(values[key] - values.get(general, -1)) < 1e-9 for values in having)


def row_label(key: str, study: StudyTables) -> str:
    table, _, name = key.partition(".")
    if table.endswith("_at"):
        name = "the final analysis" if name == "final" else look_title(name).lower()
    elif table == "claim" and name in study.labels:
        return f"Wins the add-on '{name}'" if study.labels[name].add_on else f"Ends with the label '{name}'"
    elif table != "rule":
        name = study.called(name) if study.has_own_names else _CHOICES.get(name) or study.called(name)
    label = _ROWS.get(key) or _ROWS[table].format(name)
    # With several hypotheses, a trial may also end because it gives up on the others.
    return label.replace("for efficacy", "with a rejection") if study.has_own_names else label


def _cell(column: Column, key: str) -> str:
    if key not in column.values:
        return "–"
    value, error = column.values[key], column.errors[key]
    is_small = 0 < value < _SMALL_CHANCE
    if is_small and key.partition(".")[0] in ("power", "reject"):  # it may be read as a type I error
        return percent_error(value, error)
    if is_probability(key):
        return f"{value:.2%}" if is_small else f"{value:.1%}"
    return measured(value, error) if key == "expected_utility" else f"{value:,.1f}"


def breakdown(result: ResultDocument) -> list[TextTable]:
    """Why the winner wins. Results of the first release lack the parts."""
    parts = result.ranked
    columns = {name: part.utility_breakdown for name, part in parts.items() if part.utility_breakdown}
    keys = [key for key in PARTS if any(column.get(key) for column in columns.values())]
    if len(keys) < 2 or result.power_calculation:
        return []
    size = max(abs(column.get(key, 0)) for column in columns.values() for key in keys)
    tables = []
    for start in range(0, len(columns), ACROSS):
        some = list(columns)[start : start + ACROSS]
        rows = [
            [PARTS[key], *(measured(columns[name].get(key, 0), size / 1000, size) for name in some)]
            for key in keys
        ]
        rows.append(
            [
                "Expected utility",
                *(measured(parts[name].expected_utility, size / 1000, size) for name in some),
            ]
        )
        tables.append(
            TextTable("Where the expected utility comes from", ["", *some], rows, range(1, len(some) + 1))
        )
    return tables


def spread(
    by_scenario: Mapping[str, Mapping[str, list[float]]], part: DesignResult, percentiles: tuple[int, ...]
) -> TextTable:
    rows = [
        [
            scenario,
            "Patients" if key == "expected_n" else "Months",
            *(f"{x:,.{int(key != 'expected_n')}f}" for x in [part.scenarios[scenario].by_key[key], *values]),
        ]
        for scenario, by_key in by_scenario.items()
        for key, values in by_key.items()
    ]
    header = ["Scenario", "", "Mean", *(f"{p}th percentile" for p in percentiles), "Largest seen"]
    return TextTable("Size and duration", header, rows, range(2, len(header)))
