"""A result's tables as text, for the terminal, the page and Word alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import FULL
from ..basics.digits import error_text, measured, number, plus_minus, settings
from ..model.prior import draw_columns, draw_weights
from ..model.tables import owner_of
from ..study.documents.design import (
    DesignResult,
    EstimateQuality,
    Estimation,
)
from ..study.documents.result import ResultDocument, ScenarioTable, StudyTables
from .parameter_words import optimum, requirement, with_meaning

_INTERVAL = (0.025, 0.975)
_WHEN = {
    "selected": "tested",
    "rejected": "rejected",
    "ended": "all trials",
    "adjusted": "all trials, adjusted",
}


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: range = range(0)  # the columns that are aligned right


def ranking(result: ResultDocument, with_optima: bool = True) -> TextTable:
    """A power calculation has none."""
    rows = []
    for name, part in () if result.power_calculation else result.ranked.items():
        share = "" if part.normalized_utility is None else f"{part.normalized_utility:.1%}"
        values = measured(part.expected_utility, part.error), error_text(part.error), share
        rows.append(
            [name, *values, _standing(part, name == result.best), optimum(part.searched) * with_optima]
        )
    header = ["Design", "Utility", "Error", "Share of the ideal", "Behind the best", "Optimum"]
    return without_empty(TextTable("Designs, best first", header, rows, range(1, 5)))


def _standing(part: DesignResult, is_best: bool) -> str:
    if not part.feasible:
        return "disqualified" if part.disqualified else "infeasible"
    if is_best:
        return "best"
    if part.ties_with_best:
        return "tie"
    return measured(part.behind_best, part.behind_best_error, part.expected_utility)


def optima(result: ResultDocument) -> TextTable:
    rows = [
        [name, key, with_meaning(searched), _from_to(searched.near_optimal), _from_to(searched.range)]
        for name, part in result.ranked.items()
        for key, searched in part.searched.items()
    ]
    header = ["Design", "Parameter", "Optimum", "Keeps 99% of the utility", "Searched"]
    return TextTable("How far each parameter can move, the others held", header, rows, range(3, 5))


def _from_to(ends: list[float]) -> str:
    return " to ".join(map(number, ends))


def rounded(result: ResultDocument) -> TextTable:
    rows = [
        [name, optimum(part.rounded.searched), f"{part.rounded.utility_lost:.2g}"]
        for name, part in result.ranked.items()
        if part.rounded
    ]
    return TextTable(
        "The nearest designs in round numbers", ["Design", "Values", "Utility given up"], rows, range(2, 3)
    )


def constraints(result: ResultDocument) -> TextTable:
    rows = [
        [name, requirement(checked), plus_minus(checked.value, checked.error), "yes" if checked.met else "NO"]
        for name, part in result.ranked.items()
        for checked in part.constraints
    ]
    return TextTable("Constraints", ["Design", "Constraint", "Value", "Met"], rows, range(2, 3))


def estimation_words(alphas: dict[str, float]) -> str:
    """`alphas` are by design."""
    levels = {name: f"{1 - 2 * alpha:.4g}" for name, alpha in alphas.items()}
    stated = ", ".join(f"{level} for '{name}'" for name, level in levels.items())
    if len(set(levels.values())) == 1:
        stated = next(iter(levels.values()))
    return (
        "The naive estimate pools all patients, and ignores any selection or stopping. Its interval has "
        f"level {stated}. A hypothesis counts as tested if it is rejected or reaches the final "
        "analysis. Any row marked 'adjusted' is for the median-unbiased estimate."
    )


def estimation(name: str, by_scenario: Estimation, study: StudyTables) -> TextTable:
    """Errors of effect sizes, on the scale of a difference or of the log hazard ratio."""
    rows, scales = [], dict[str, None]()
    for scenario, hypotheses in by_scenario.items():
        for hypothesis, conditions in hypotheses.items():
            family = study.family(hypothesis)
            scales[family.words.bias] = None
            rows += [
                [scenario, hypothesis, _WHEN[given], *_quality(quality, family.effect_unit)]
                for given, quality in conditions.items()
            ]
    header = ["Scenario", "Effect in", "Among", "Share", "Bias", "Root MSE", "Coverage"]
    return without_empty(
        TextTable(f"Estimates of '{name}', as {' or '.join(scales)}", header, rows, range(3, 7))
    )


def _quality(quality: EstimateQuality, unit: float) -> list[str]:
    squares = quality.mean_squared_error
    return [
        f"{quality.probability:.1%}",
        f"{unit * quality.bias:+.3g} ± {abs(unit) * quality.bias_error:.1g}",
        "" if squares is None else f"{abs(unit) * squares**0.5:.3g}",
        f"{quality.coverage:.1%} ± {quality.coverage_error:.1%}",
    ]


def draws(study: StudyTables) -> TextTable:
    """What was read, on the scale on which it was given, to compare with the sampler's own summary."""
    rows = []
    for name, scenario in study.scenarios.items():
        for endpoint, part in {"": scenario, **scenario.endpoints}.items():
            table, weights = part.draws, draw_weights(part.draws)
            for key, column in draw_columns(table).items():
                unit = ".".join(filter(None, [endpoint, "" if endpoint and key == FULL else key]))
                count = f"{len(column):,}"
                if weights is not None:
                    count += f" weighted (worth {1 / np.sum(weights**2):,.0f})"  # Kish's effective size
                values = number(_mean(table, key)), _from_to(_interval(table, key))
                rows.append([name, unit, _read_as(study, scenario, unit), count, *values])
    header = ["Scenario", "Column", "Read as", "Draws", "Mean", "95% interval"]
    return TextTable("Draws, as read", header, rows, range(3, 6))


def _read_as(study: StudyTables, scenario: ScenarioTable, unit: str) -> str:
    own = scenario.endpoints.get(owner_of(unit, study.endpoints) or next(iter(study.endpoints), ""))
    scale = (own and own.draws_scale) or scenario.draws_scale or "effect"
    return {"effect": "effect size", "treatment": f"treatment {study.family(unit).outcome}"}.get(
        scale, scale.replace("_", " ")
    )


def _mean(table: Mapping[str, list[float]], key: str) -> float:
    return float(np.average(np.asarray(table[key], float), weights=draw_weights(table)))


def _interval(table: Mapping[str, list[float]], key: str) -> list[float]:
    values = np.asarray(table[key], float)
    weights = draw_weights(table)
    order = np.argsort(values)
    mass = np.arange(1, len(values) + 1) / len(values) if weights is None else np.cumsum(weights[order])
    return values[order][np.searchsorted(mass, _INTERVAL)].tolist()


def parameters(result: ResultDocument) -> TextTable:
    parts = result.ranked
    rows = [[name, part.type, settings(part.parameters), part.method] for name, part in parts.items()]
    return TextTable(
        "All parameters, rounded (result.json has every digit)",
        ["Design", "Type", "Parameters", "Method"],
        rows,
    )


def without_empty(table: TextTable) -> TextTable:
    kept = [at for at in range(len(table.header)) if any(row[at] for row in table.rows)]
    header, *rows = ([row[at] for at in kept] for row in [table.header, *table.rows])
    first = sum(at < table.numeric.start for at in kept)
    return TextTable(table.title, header, rows, range(first, first + sum(at in table.numeric for at in kept)))


def count_text(value: Any) -> str:
    """Patients or events, or a table of them by name; empty for None."""
    if isinstance(value, dict):
        return ", ".join(f"{count_text(count)} {name}" for name, count in value.items())
    return "" if value is None else f"{value:,.0f}"
