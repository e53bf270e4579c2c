"""The best design in each cell of a map, and what keeping one design would lose there."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..basics.base import Array, keyword, plain
from ..basics.errors import StudyError
from ..designs.shared.blueprint import Blueprint
from ..inputs.checked import Inputs
from ..model.settings import Axes, Axis
from ..model.valuation import Valuation
from ..search.eligibility import disqualification
from ..search.journal import Journal, Ledger
from ..search.problem import Problem
from ..search.ranking import optima, rank_designs
from ..search.space import Point, Space
from . import grid
from .candidates import APPROXIMATION, QUADRATURE, SIMULATION, Group, solve

NO_TRIAL = "no trial"
_TIE = 5e-5  # of the largest gain: the accuracy of the search, within which the simpler design wins
_ROUTES = {
    APPROXIMATION: "Some cells use the normal approximation, checked against simulation at some of their "
    "optima. Near a boundary its error picks the winner: confirm a cell with optimize.",
    SIMULATION: "Where the normal approximation was not accurate enough, the map uses the trial itself. If "
    "that is simulated, chance picks the winner near a boundary.",
}


@dataclass
class Map:
    """Arrays have one entry for each cell."""

    x: Axis
    y: Axis | None
    kept: str
    study: Inputs
    utility: dict[str, Array]  # by design, simplest first; NaN where it is infeasible
    details: dict[str, Array]
    best: list[str | None]
    worth_running: list[bool | None]
    kept_feasible: Array
    notes: list[str]
    searched: dict[str, list[str]]  # each design's searched parameters

    @property
    def recommendation(self) -> list[str | None]:
        return [
            NO_TRIAL if worth is False else best
            for best, worth in zip(self.best, self.worth_running, strict=True)
        ]


@dataclass
class _Cells:
    """Cells whose studies differ only in prices."""

    members: list[int] = field(default_factory=list)
    cells: list[grid.GridPoint] = field(default_factory=list)
    prices: list[Array] = field(default_factory=list)

    def group(self, blueprint_in: Callable[[Inputs], Blueprint[Any]]) -> Group:
        _, inputs, weights = self.cells[len(self.cells) // 2]
        cases = tuple(
            replace(case, weight=w) for case, w in zip(inputs.valuation.cases, weights, strict=True)
        )
        problem = Problem(Valuation(cases), inputs.constraints, inputs.compute)
        return Group(blueprint_in(inputs), problem, np.array(self.prices))


@dataclass
class Survey:
    """The cells in groups, and what each cell's prices allow at most."""

    shared: list[_Cells]
    attainable: Array
    gain_scales: Array
    has_gains: Array

    @property
    def single(self) -> list[_Cells]:
        by_group = (zip(group.members, group.cells, group.prices, strict=True) for group in self.shared)
        return [
            _Cells([member], [cell], [prices]) for members in by_group for member, cell, prices in members
        ]


def survey(points: Iterable[grid.GridPoint], physical: list[bool]) -> Survey:
    """`physical` says of each of a cell's values whether it changes more than prices."""

    @lru_cache(maxsize=1024)
    def priced(inputs: Inputs) -> tuple[Hashable, Array, Array]:
        """What the features depend on; and by scenario, the prices and the most that can be gained."""
        cases = inputs.valuation.cases
        prices = np.array([list(case.payoff.prices.values()) for case in cases])
        most = np.array([Valuation((replace(case, weight=1.0),)).attainable() for case in cases])
        signature = tuple(case.payoff.signature for case in cases)
        if any(
            constraint.metric == "expected_utility" for constraint in inputs.constraints
        ):  # then prices decide feasibility
            return (signature, prices.tobytes()), prices, most
        return signature, prices, most

    shared: dict[Hashable, _Cells] = {}
    columns = []
    for index, cell in enumerate(points):
        signature, prices, most = priced(cell.inputs)
        key = signature, *(x for x, matters in zip(cell.values, physical, strict=True) if matters)
        group, weights = shared.setdefault(key, _Cells()), np.array(cell.weights)
        group.members.append(index)
        group.cells.append(cell)
        group.prices.append((weights[:, None] * prices).ravel())
        columns.append((weights @ most, cell.inputs.valuation.gain_scale, cell.inputs.valuation.has_gains))
    return Survey(list(shared.values()), *np.array(columns).T)


def utilities(
    label: str,
    groups: list[_Cells],
    blueprint_in: Callable[[Inputs], Blueprint[Any]],
    problem: Problem,
    ledger: Ledger,
    metrics: bool,
    home: Point,
) -> tuple[dict[str, Array], set[str]]:
    """One design's optimum in every cell, as columns; and the routes that the searches took."""
    work = [members.group(blueprint_in) for members in groups]
    solutions = solve(label, work, problem.runner, ledger, metrics, home)
    parameters, size = (
        [d.name for d in Space(work[0].blueprint).dimensions],
        sum(len(shared.members) for shared in groups),
    )
    return _columns(groups, solutions, parameters, size), {solution["route"] for solution in solutions}


def make_map(
    study: Inputs, names: list[str], axes: Axes, keep: str | None, problem: Problem, journal: Journal
) -> Map:
    for name in names:
        if name in ("x", "y", "best", "loss"):
            raise StudyError("is also a column of the map. Rename the design.", f"designs.{name}")
    named = {key: axis for key, axis in (("x", axes.x), ("y", axes.y)) if axis}
    surveyed = survey(grid.studies(study, named), [not grid.only_prices(axis) for axis in named.values()])
    names = sorted(names, key=lambda name: study.blueprints[name].complexity)
    chosen = {name: study.blueprints[name] for name in ([keep] if keep else names)}
    at_home = rank_designs(chosen, problem, journal) if len(chosen) > 1 else None
    home = at_home.optima if at_home else optima(chosen, problem, journal)
    journal = journal.within(study.tables()["designs"], plain(axes), names, keep)
    ledger, routes = Ledger(journal), set[str]()

    def columns(
        label: str, groups: list[_Cells], blueprint_in: Callable[[Inputs], Blueprint[Any]]
    ) -> dict[str, Array]:
        start = home[label].point if label in home else ()
        mapped, taken = utilities(label, groups, blueprint_in, problem, ledger, axes.y is None, start)
        routes.update(taken)
        return mapped

    utility, details = dict[str, Array](), dict[str, Array]()
    most = np.where(surveyed.attainable > 1e-12, surveyed.attainable, np.nan)
    for name in names:
        groups = surveyed.single if study.blueprints[name].uses_prior else surveyed.shared
        found = columns(name, groups, lambda there, name=name: there.blueprints[name])  # type: ignore[misc]
        feasible = found.pop("_feasible") == 1
        found = {key: np.where(feasible, column, np.nan) for key, column in found.items()}
        utility[name] = found.pop("_utility")
        details |= {
            f"{name}.{key}": column
            for key, column in ({"normalized_utility": utility[name] / most} | found).items()
        }
    keep = keep or (at_home and at_home.best) or min(names, key=lambda name: np.isnan(utility[name]).sum())
    kept = columns(
        f"{keep} (kept)", surveyed.shared, lambda there: held(there.blueprints[keep], home[keep].blueprint)
    )
    best, worth_running, top = _winners(utility, surveyed)
    kept_feasible = kept["_feasible"] == 1
    details = {"loss": np.where(kept_feasible, np.maximum(top - kept["_utility"], 0), np.nan)} | details
    # An axis fixes a parameter that the study would search.
    ranges = {name: [d.name for d in Space(study.blueprints[name]).dimensions] for name in names}
    searched = {name: [key for key in ranges[name] if f"{name}.{key}" in details] for name in names}
    if QUADRATURE in routes and not study.blueprints[keep].plan.exact:
        routes.add(APPROXIMATION)
    notes = [note for route, note in _ROUTES.items() if route in routes]
    barred = {
        name: reason for name, optimum in home.items() if (reason := disqualification(optimum.blueprint))
    }
    notes += [f"'{name}' cannot win in the study as written: {reason}." for name, reason in barred.items()]
    notes += [
        f"'{name}' does not keep α by construction. The audit command gives its level."
        for name in names
        if not study.blueprints[name].guarantees_level and name not in barred
    ]
    resizes = any(keyword(axis.vary).startswith(keyword("trial.n_per_arm")) for axis in named.values())
    if resizes and study.trial.enrollment and study.trial.enrollment.months:
        notes.append(
            "Every size on the axis enrolls in the same months. To let size cost time, give enrollment.rate."
        )
    return Map(
        axes.x, axes.y, keep, study, utility, details, best, worth_running, kept_feasible, notes, searched
    )


def _winners(utility: dict[str, Array], survey: Survey) -> tuple[list[str | None], list[bool | None], Array]:
    """Each cell's best design, whether it is worth running, and the utility of the best course of action."""
    table, names = np.nan_to_num(list(utility.values()), nan=-np.inf, neginf=-np.inf), list(utility)
    top = table.max(axis=0)
    first = np.argmax(table >= top - _TIE * survey.gain_scales, axis=0)
    feasible, optional = top > -np.inf, survey.has_gains == 1
    best = [
        names[index] if any_feasible else None for index, any_feasible in zip(first, feasible, strict=True)
    ]
    worth = [
        bool(value > 0) if known else None for value, known in zip(top, feasible & optional, strict=True)
    ]
    return best, worth, np.where(feasible, np.where(optional, np.maximum(top, 0), top), np.nan)


def held(blueprint: Blueprint[Any], optimum: Blueprint[Any]) -> Blueprint[Any]:
    """A cell's design, with its searched parameters and interim rule held at the optimum's."""
    return blueprint.at({path: optimum.value(path) for path in blueprint.ranges()}).restored(optimum.stored())


def _columns(
    groups: list[_Cells], solutions: list[dict[str, Any]], parameters: list[str], size: int
) -> dict[str, Array]:
    """Each cell's `_utility`, whether it is `_feasible`, and its parameters and metrics."""
    columns: dict[str, Array] = {key: np.full(size, np.nan) for key in ("_utility", "_feasible", *parameters)}
    for group, solution in zip(groups, solutions, strict=True):
        columns["_utility"][group.members] = solution["utility"]
        columns["_feasible"][group.members] = solution["feasible"]
        rows = [
            dict(zip(parameters, point, strict=True))
            | {
                f"{scenario}.{key}": value
                for scenario, results in metrics.items()
                for key, value in results.items()
            }
            for point, metrics in zip(solution["points"], solution["metrics"], strict=True)
        ]
        for key in rows[0] if rows else ():
            values = np.array([row.get(key, np.nan) for row in rows])
            columns.setdefault(key, np.full(size, np.nan))[group.members] = values[solution["winner"]]
    return columns
