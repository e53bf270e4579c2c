"""A result's tables as text, for the terminal, the page and Word alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.prior import draw_columns, draw_weights
from ..protocol.text import look_title
from ..study.summary import (
    Document,
    bound,
    family_in,
    margin,
    measured,
    number,
    optimum,
    plus_minus,
    ranked,
    searched,
    settings,
)

_INTERVAL = (0.025, 0.975)
_WHEN = {
    "selected": "tested",
    "rejected": "rejected",
    "ended": "all trials",
    "adjusted": "all trials, adjusted",
}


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
        if not part["feasible"]:
            gap = "disqualified" if part.get("disqualified") else "infeasible"
        elif name == result["best"]:
            gap = "best"
        values = (
            measured(utility, part["error"]),
            margin(part["error"]),
            "" if share is None else f"{share:.1%}",
        )
        rows.append([name, *values, gap, optimum(searched(part))])
    header = ["Design", "Utility", "Error", "Share of the ideal", "Behind the best", "Optimum"]
    return _without_empty(Table("Designs, best first", header, rows, range(1, 5)))


def optima(result: Document) -> Table:
    rows = [
        [name, key, _meant(found), *(" to ".join(map(number, found[k])) for k in ("near_optimal", "range"))]
        for name in result["ranking"]
        for key, found in searched(result["designs"][name]).items()
    ]
    header = ["Design", "Parameter", "Optimum", "Keeps 99% of the utility", "Searched"]
    return Table("How far each parameter can move, the others held", header, rows, range(3, 5))


def _meant(found: Document) -> str:
    return number(found["value"]) + (f" ({found['meaning']})" if found.get("meaning") else "")


def rounded(result: Document) -> Table:
    rows = [
        [name, optimum(own["searched"]), f"{own['utility_lost']:.2g}"]
        for name in result["ranking"]
        if (own := result["designs"][name].get("rounded"))
    ]
    return Table(
        "The nearest designs in round numbers", ["Design", "Values", "Utility given up"], rows, range(2, 3)
    )


def planned_cell(look: Document, key: str) -> str:
    """A count or the month of a planned look. Separate cohorts each have events of their own."""
    if look[key] is None:
        return ""
    if key == "events" and "first_cohort_events" in look:
        return f"{look['first_cohort_events']:,} in cohort 1, {look[key]:,} in cohort 2"
    return f"{look[key]:,.1f}" if key == "month" else f"{look[key]:,.0f}"


def looks(name: str, planned: Document) -> Table:
    keys = {
        "events": "Events",
        "outcomes": "Patients with an outcome",
        "enrolled": "Patients enrolled",
        "month": "Month",
    }
    rows = [
        [
            look_title(look),
            *(planned_cell(own, key) for key in keys),
        ]
        for look, own in planned.items()
    ]
    title = f"Looks of '{name}' over all arms, if no rule changes the plan"
    if any(own["events"] for own in planned.values()):
        title += " (months and enrollment as expected at the prior's mean effects)"
    return _without_empty(Table(title, ["Look", *keys.values()], rows, range(1, 5)))


def bounds(name: str, part: Document, study: Document) -> Table:
    """Hypotheses with the same bounds share their rows."""
    alike: dict[str, list[str]] = {}
    for hypothesis, own in part.get("boundaries", {}).items():
        alike.setdefault(repr(own), []).append(hypothesis)
    scale, rows = family_in(study).scale, []
    for names in alike.values():
        for look, own in part["boundaries"][names[0]].items():
            planned = part["looks"][look]
            when = [planned_cell(planned, key) for key in ("enrolled", "events", "month")]
            bound = (
                ["none", "", ""]
                if own["z"] is None
                else [f"{own['z']:.3f}", f"{own['p']:.3g}", f"{scale.against_control(own['estimate']):.3g}"]
            )
            who = ", ".join(names) if len(part["boundaries"]) > 1 else ""
            rows.append([who, look_title(look), *when, *bound])
    header = ["Hypothesis", "Look", "Enrolled", "Events", "Month", "z", "p", f"{scale.heading} just needed"]
    whole = ", each taken alone and if nothing is dropped" if len(part.get("boundaries", ())) > 1 else ""
    return _without_empty(Table(f"Efficacy bounds of '{name}'{whole}", header, rows, range(2, 8)))


def constraints(result: Document) -> Table:
    rows = [
        [name, bound(own), plus_minus(own["value"], own["error"]), "yes" if own["met"] else "NO"]
        for name in result["ranking"]
        for own in result["designs"][name]["constraints"]
    ]
    return Table("Constraints", ["Design", "Constraint", "Value", "Met"], rows, range(2, 3))


def estimation_words(alphas: dict[str, float]) -> str:
    """`alphas` are by design."""
    levels = {name: f"{1 - 2 * alpha:.4g}" for name, alpha in alphas.items()}
    stated = ", ".join(f"{own} for '{name}'" for name, own in levels.items())
    if len(set(levels.values())) == 1:
        stated = next(iter(levels.values()))
    return (
        "The naive estimate pools all patients, and ignores any selection or stopping. Its interval has "
        f"level {stated}. A hypothesis counts as tested if it is rejected or reaches the final "
        "analysis. Any row marked 'adjusted' is for the median-unbiased estimate."
    )


def estimation(name: str, found: Document, study: Document) -> Table:
    """Errors of effect sizes, on the scale of a difference or of the log hazard ratio."""
    family = family_in(study)
    unit, scale = family.effect_unit, family.words.bias
    rows = [
        [
            scenario,
            hypothesis,
            _WHEN[given],
            f"{own['probability']:.1%}",
            f"{unit * own['bias']:+.3g} ± {abs(unit) * own['bias_error']:.1g}",
            f"{abs(unit) * own['mean_squared_error'] ** 0.5:.3g}" if "mean_squared_error" in own else "",
            f"{own['coverage']:.1%} ± {own['coverage_error']:.1%}",
        ]
        for scenario, hypotheses in found.items()
        for hypothesis, conditions in hypotheses.items()
        for given, own in conditions.items()
    ]
    header = ["Scenario", "Effect in", "Among", "Share", "Bias", "Root MSE", "Coverage"]
    return _without_empty(Table(f"Estimates of '{name}', as {scale}", header, rows, range(3, 7)))


def draws(study: Document) -> Table:
    """What was read, on the scale on which it was given, to compare with the sampler's own summary."""
    scales = {"effect": "effect size", "treatment": f"treatment {family_in(study).outcome}"}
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
    parts = ranked(result)
    rows = [
        [name, part["type"], settings(part["parameters"]), part["method"]] for name, part in parts.items()
    ]
    return Table(
        "All parameters, rounded (result.json has every digit)",
        ["Design", "Type", "Parameters", "Method"],
        rows,
    )


def _without_empty(table: Table) -> Table:
    kept = [at for at in range(len(table.header)) if any(row[at] for row in table.rows)]
    header, *rows = ([row[at] for at in kept] for row in [table.header, *table.rows])
    first = sum(at < table.numeric.start for at in kept)
    return Table(table.title, header, rows, range(first, first + sum(at in table.numeric for at in kept)))
