"""The cells of a map in groups that share their claim probabilities, and one design's optimum in each."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..basics.base import Array
from ..designs.shared.blueprint import Blueprint
from ..inputs.checked import Inputs
from ..model.valuation import Valuation
from ..search.journal import Ledger
from ..search.problem import Problem
from ..search.space import Point, Space
from . import grid
from .candidates import Group, solve

BlueprintIn = Callable[[Inputs], Blueprint[Any]]  # the design as the study of a cell has it


@dataclass
class SharedCells:
    """Cells whose studies differ only in prices."""

    members: list[int] = field(default_factory=list)
    cells: list[grid.GridPoint] = field(default_factory=list)
    prices: list[Array] = field(default_factory=list)

    def group(self, blueprint_in: BlueprintIn, precise: bool) -> Group:
        _, inputs, weights = self.cells[len(self.cells) // 2]
        cases = tuple(
            replace(case, weight=w) for case, w in zip(inputs.valuation.cases, weights, strict=True)
        )
        problem = Problem(Valuation(cases), inputs.constraints, inputs.compute)
        return Group(blueprint_in(inputs), problem, np.array(self.prices), precise)


@dataclass
class Survey:
    """The cells in groups, and what each cell's prices allow at most."""

    shared: list[SharedCells]
    attainable: Array
    gain_scales: Array
    has_gains: Array

    @property
    def single(self) -> list[SharedCells]:
        by_group = (zip(group.members, group.cells, group.prices, strict=True) for group in self.shared)
        return [
            SharedCells([member], [cell], [prices])
            for members in by_group
            for member, cell, prices in members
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

    shared: dict[Hashable, SharedCells] = {}
    columns = []
    for index, cell in enumerate(points):
        signature, prices, most = priced(cell.inputs)
        key = signature, *(x for x, matters in zip(cell.values, physical, strict=True) if matters)
        key += (cell.weights,) * cell.inputs.asks_for_assurance  # they then decide sizes, or feasibility
        group = shared.setdefault(key, SharedCells())
        weights = np.array(cell.weights)
        group.members.append(index)
        group.cells.append(cell)
        group.prices.append((weights[:, None] * prices).ravel())
        columns.append((weights @ most, cell.inputs.valuation.gain_scale, cell.inputs.valuation.has_gains))
    return Survey(list(shared.values()), *np.array(columns).T)


@dataclass
class MappedDesign:
    """One design's optimum in every cell. The utility is NaN where no value of its ranges is valid."""

    utility: Array
    feasible: Array
    details: dict[str, Array]  # its searched parameters, and any results by scenario
    routes: set[str]  # by which its searches scored

    def where_feasible(self, column: Array) -> Array:
        return np.where(self.feasible, column, np.nan)


def map_design(
    label: str,
    groups: list[SharedCells],
    blueprint_in: BlueprintIn,
    problem: Problem,
    ledger: Ledger,
    metrics: bool,
    start: Point,
    precise: bool = False,
) -> MappedDesign:
    """`start` is the optimum of the study as written, if it is known. `metrics` adds results by scenario."""
    work = [shared.group(blueprint_in, precise) for shared in groups]
    solutions = solve(label, work, problem.runner, ledger, metrics, start)
    parameters = [dimension.name for dimension in Space(work[0].blueprint).dimensions]
    size = sum(len(shared.members) for shared in groups)
    details = {key: np.full(size, np.nan) for key in parameters}
    mapped = MappedDesign(np.full(size, np.nan), np.zeros(size, bool), details, set())
    for shared, solution in zip(groups, solutions, strict=True):
        mapped.utility[shared.members] = solution["utility"]
        mapped.feasible[shared.members] = solution["feasible"]
        mapped.routes.add(solution["route"])
        for key, values in _details(solution, parameters).items():
            details.setdefault(key, np.full(size, np.nan))[shared.members] = values[solution["winner"]]
    return mapped


def _details(solution: dict[str, Any], parameters: list[str]) -> dict[str, Array]:
    """The parameters and the results of each point that wins some cell of a group."""
    rows = []
    for point, by_scenario in zip(solution["points"], solution["metrics"], strict=True):
        row = dict(zip(parameters, point, strict=True))
        for scenario, results in by_scenario.items():
            row |= {f"{scenario}.{key}": value for key, value in results.items()}
        rows.append(row)
    return {key: np.array([row.get(key, np.nan) for row in rows]) for key in (rows[0] if rows else ())}


def held(blueprint: Blueprint[Any], optimum: Blueprint[Any]) -> Blueprint[Any]:
    """A cell's design, with its searched parameters and interim rule held at the optimum's."""
    return blueprint.at({path: optimum.value(path) for path in blueprint.ranges()}).restored(optimum.stored())
