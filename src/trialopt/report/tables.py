"""A result's tables as text, for the terminal, the page and Word alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.prior import draw_columns, draw_weights
from ..protocol.wording import named
from ..study.stored import flat
from ..study.summary import Document, bound, margin, measured, number, plus_minus, searched, settings

_SCENARIOS_ACROSS = 4
_INTERVAL = (0.025, 0.975)
_OUTCOMES = {"normal": "mean", "binary": "rate", "survival": "median"}
_METRICS = {
    "power": "Power (any rejection)",
    "reject": "Rejects the null in {}",
    "claim.full": "Broad label",
    "claim.enhanced": "Enhanced label",
    "claim.subgroup": "Restricted label",
    "claim": "Restricted label: {}",
    "reject_all": "Rejects every null",
    "stop_efficacy": "Stops for efficacy",
    "stop_efficacy_at": "Stops for efficacy at {}",
    "stop_futility_at": "Stops for futility at {}",
    "rule": "Rule {} applies",
    "resized": "Is enlarged",
    "months_at": "Month of {}",
    "stop_futility": "Stops for futility",
    "stop_selection": "Stops at the selection look",
    "drop": "Drops {} for futility",
    "select": "Goes on with {}",
    "select_ignoring_futility": "Would select {} (futility ignored)",
    "condition.influence": "Influence condition holds",
    "condition.interaction": "Interaction condition holds",
    "condition.both": "Both conditions hold",
    "expected_n": "Expected patients",
    "expected_screened": "Expected people screened",
    "expected_months": "Expected months",
    "expected_events": "Expected events",
    "events_not_reached": "Event target not reached",
    "no_information": "Comparison without information",
    "expected_utility": "Expected utility",
}
_CHOICES = {"full_only": "the full population only", "subgroup_only": "the subgroup only", "both": "both"}


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: range = range(0)  # the columns that are aligned right


def ranking(result: Document) -> Table:
    rows = []
    for name in result["ranking"]:
        part = result["designs"][name]
        utility, share = part["expected_utility"], part["normalized_utility"]
        gap = (
            "tie"
            if part["ties_with_best"]
            else measured(part["behind_best"], part["behind_best_error"], utility)
        )
        gap = "infeasible" if not part["feasible"] else "best" if name == result["best"] else gap
        values = (
            measured(utility, part["error"]),
            margin(part["error"]),
            "" if share is None else f"{share:.1%}",
        )
        rows.append([name, *values, gap, settings(searched(part))])
    header = ["Design", "Utility", "Error", "Of most", "Behind", "Optimum"]
    return _without_empty(Table("Designs, best first", header, rows, range(1, 5)))


def optima(result: Document) -> Table:
    rows = [
        [
            name,
            key,
            number(found["value"]),
            *(" to ".join(map(number, found[k])) for k in ("near_optimal", "range")),
        ]
        for name in result["ranking"]
        for key, found in result["designs"][name].get("search", {}).get("parameters", {}).items()
    ]
    header = ["Design", "Parameter", "Optimum", "Keeps 99%", "Searched"]
    return Table("How far each parameter can move, the others held", header, rows, range(2, 5))


def constraints(result: Document) -> Table:
    rows = [
        [name, bound(own), plus_minus(own["value"], own["error"]), "yes" if own["met"] else "NO"]
        for name in result["ranking"]
        for own in result["designs"][name]["constraints"]
    ]
    return Table("Constraints", ["Design", "Constraint", "Value", "Met"], rows, range(2, 3))


def characteristics(name: str, part: Document) -> list[Table]:
    """A design's metrics, with scenarios across. What never happens in any scenario is left out."""
    values, errors = ({s: flat(own) for s, own in part[key].items()} for key in ("scenarios", "errors"))
    order = list(_METRICS)
    keys = [
        key
        for key in next(iter(values.values()))
        if any(own[key] for own in values.values()) or key == "power"
    ]
    if all(own["expected_screened"] == own["expected_n"] for own in values.values()):
        keys.remove("expected_screened")
    keys.sort(key=lambda key: order.index(key if key in order else key.partition(".")[0]))
    title = f"Operating characteristics of '{name}'"
    largest = max(own[key] for own in errors.values() for key in keys if not key.startswith("expected_"))
    if not part["n_sims"]:
        title += f" (probabilities to within {margin(largest)})"

    def cell(scenario: str, key: str) -> str:
        value, error = values[scenario][key], errors[scenario][key]
        if key.startswith("expected_"):
            return plus_minus(value, error) if part["n_sims"] else measured(value, error)
        return f"{value:.4f}" + (f" ± {error:.4f}" if part["n_sims"] else "")

    tables = []
    for start in range(0, len(values), _SCENARIOS_ACROSS):
        some = list(values)[start : start + _SCENARIOS_ACROSS]
        rows = [[_metric(key), *(cell(scenario, key) for scenario in some)] for key in keys]
        tables.append(Table(title, ["", *some], rows, range(1, len(some) + 1)))
    return tables


def _metric(key: str) -> str:
    table, _, name = key.partition(".")
    return _METRICS.get(key) or _METRICS[table].format(_CHOICES.get(name) or named(name, True))


def estimation(name: str, part: Document) -> Table:
    rows = [
        [
            scenario,
            hypothesis,
            "tested" if given == "selected" else given,
            f"{own['probability']:.3f}",
            f"{own['bias']:+.4f} ± {own['bias_error']:.4f}",
            f"{own['coverage']:.3f} ± {own['coverage_error']:.3f}",
        ]
        for scenario, hypotheses in part["audit"]["estimation"].items()
        for hypothesis, conditions in hypotheses.items()
        for given, own in conditions.items()
    ]
    header = ["Scenario", "Effect in", "When", "Share", "Bias", "Coverage"]
    return Table(f"Naive effect-size estimates of '{name}'", header, rows, range(3, 6))


def inputs(study: Document) -> Table:
    rows = [
        [table.capitalize(), "; ".join(f"{key} = {_value(value)}" for key, value in study[table].items())]
        for table in ("trial", "endpoint", "utility", "costs")
    ]
    return Table("Inputs, as in the study file", ["Table", "Values"], rows)


def scenarios(study: Document) -> Table:
    rows = []
    for name, own in study["scenarios"].items():
        given = {key: _value(value) for key, value in own.items() if key not in ("weight", "draws")}
        if "draws" in own:
            means = {key: _mean(own["draws"], key) for key in draw_columns(own["draws"])}
            given = {f"{len(next(iter(own['draws'].values()))):,} draws, mean": number(means)} | given
        rows.append(
            [name, f"{own['weight']:.1%}", "; ".join(f"{key} = {text}" for key, text in given.items())]
        )
    return Table("Prior", ["Scenario", "Weight", "True effects"], rows, range(1, 2))


def draws(study: Document) -> Table:
    """What was read, on the scale on which it was given, to compare with the sampler's own summary."""
    scales = {"effect": "effect size", "treatment": f"treatment {_OUTCOMES[study['endpoint']['type']]}"}
    rows = []
    for name, own in study["scenarios"].items():
        table, scale = own.get("draws", {}), own.get("draws_scale", "effect")
        weights = draw_weights(table)
        for key, column in draw_columns(table).items():
            count = f"{len(column):,}"
            if weights is not None:
                count += f" weighted (worth {1 / np.sum(weights**2):,.0f})"  # Kish's effective size
            interval = " to ".join(map(number, _interval(table, key)))
            mean = number(_mean(table, key))
            rows.append([name, key, scales.get(scale, scale.replace("_", " ")), count, mean, interval])
    header = ["Scenario", "Column", "Read as", "Draws", "Mean", "95% interval"]
    return Table("Draws, as read", header, rows, range(3, 6))


def _mean(table: Document, key: str) -> float:
    return float(np.average(np.asarray(table[key], float), weights=draw_weights(table)))


def _interval(table: Document, key: str) -> list[float]:
    values, weights = np.asarray(table[key], float), draw_weights(table)
    order = np.argsort(values)
    mass = np.arange(1, len(values) + 1) / len(values) if weights is None else np.cumsum(weights[order])
    return values[order][np.searchsorted(mass, _INTERVAL)].tolist()


def parameters(result: Document) -> Table:
    parts = {name: result["designs"][name] for name in result["ranking"]}
    rows = [
        [name, part["type"], settings(part["parameters"]), part["method"]] for name, part in parts.items()
    ]
    return Table("All parameters", ["Design", "Type", "Parameters", "Method"], rows)


def _value(value: Any) -> str:
    """An input with all its digits."""
    if isinstance(value, Mapping):
        return "(" + ", ".join(f"{key} {_value(item)}" for key, item in value.items()) + ")"
    return (
        str(value).lower()
        if isinstance(value, bool)
        else f"{value:.10g}"
        if isinstance(value, float)
        else str(value)
    )


def _without_empty(table: Table) -> Table:
    kept = [at for at in range(len(table.header)) if any(row[at] for row in table.rows)]
    header, *rows = ([row[at] for at in kept] for row in [table.header, *table.rows])
    return Table(
        table.title, header, rows, range(table.numeric.start, 1 + sum(at in table.numeric for at in kept))
    )
