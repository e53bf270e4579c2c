"""The study in each cell of a map."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import keyword
from ..basics.errors import StudyError, located, suggest
from ..inputs import study_file
from ..inputs.checked import Inputs
from ..model.settings import Axis


def values(axis: Axis) -> list[float]:
    return [float(f"{value:.12g}") for value in np.linspace(axis.low, axis.high, axis.points)]


def is_weight(axis: Axis) -> bool:
    keys = list(map(keyword, study_file.split_path(axis.vary)))
    return keys[0] == "scenarios" and keys[2:] == ["weight"]


def only_prices(axis: Axis) -> bool:
    """Whether the axis leaves every claim probability as it is."""
    keys = list(map(keyword, study_file.split_path(axis.vary)))
    return (
        keys[0] in ("utility", "costs")
        or is_weight(axis)
        or (keys[0] == "scenarios" and keys[2:3] == ["gains"])
    )


class GridPoint(NamedTuple):
    """The study at one point of the axes. Cells that differ only in prior weights share their `inputs`."""

    values: tuple[float, ...]
    inputs: Inputs
    weights: tuple[float, ...]


def studies(study: Inputs, axes: dict[str, Axis]) -> Iterator[GridPoint]:
    """Every cell, with the last axis changing fastest. Only tables that vary are parsed."""
    base = study.tables()
    _check_axes(base, axes)
    touched = {name: keyword(study_file.split_path(axis.vary)[0]) for name, axis in axes.items()}
    varied = {keyword(study_file.split_path(axis.vary)[1]) for axis in axes.values() if is_weight(axis)}
    unchanged = study.parts()

    @lru_cache(maxsize=1024)
    def part(key: str, setting: tuple[tuple[str, float], ...]) -> Any:
        tables = base
        for path, value in setting:
            tables = study_file.replaced(tables, path, value)
        return study_file.parse(
            key, _rebalanced(tables[key], varied) if key == "scenarios" and varied else tables[key]
        )

    def changed(cell: tuple[float, ...]) -> dict[str, Any]:
        setting = [
            (touched[name], (axis.vary, x)) for (name, axis), x in zip(axes.items(), cell, strict=True)
        ]
        return {
            key: part(key, tuple(pair for axis_key, pair in setting if axis_key == key))
            for key in touched.values()
        }

    weighing = list(map(is_weight, axes.values()))
    inputs: dict[tuple[float, ...], Inputs] = {}
    weights: dict[tuple[float, ...], tuple[float, ...]] = {}

    def at(cell: tuple[float, ...]) -> GridPoint:
        of_weights = tuple(x for x, weight in zip(cell, weighing, strict=True) if weight)
        of_others = tuple(x for x, weight in zip(cell, weighing, strict=True) if not weight)
        try:
            if of_others not in inputs:
                if not any(weighing):
                    inputs.clear()  # none will be asked for again
                inputs[of_others] = Inputs.checked(study.arguments(unchanged | changed(cell)))
            if of_weights not in weights:
                weights[of_weights] = tuple((unchanged | changed(cell))["scenarios"].weights.values())
        except StudyError as error:
            where = " and ".join(f"{axis.vary} = {x:g}" for axis, x in zip(axes.values(), cell, strict=True))
            raise StudyError(
                f"cannot reach {where}, because of {error} Change the axis.", "regions"
            ) from None
        return GridPoint(cell, inputs[of_others], weights[of_weights])

    grids = [values(axis) for axis in axes.values()]
    for corner in product(*([grid[0], grid[-1]] for grid in grids)):  # so that a bad axis fails at once
        at(corner)
    return map(at, product(*grids))


def _check_axes(tables: dict[str, Any], axes: dict[str, Axis]) -> None:
    for name, axis in axes.items():
        with located(f"regions.{name}.vary"):
            first, *keys = study_file.split_path(axis.vary)
            table = keyword(first)
            if table not in set(tables) - {"title", "format", "compute", "regions"} or not keys:
                raise StudyError(
                    f"'{axis.vary}' is not a numeric input. Give a path such as utility.gain_subgroup."
                )
            known = tables[table]
            if table in ("scenarios", "designs") and study_file.match(keys[0], known) not in known:
                raise StudyError(f"'{keys[0]}' is not in this study. {suggest(keys[0], known)}")
    if len({keyword(axis.vary) for axis in axes.values()}) < len(axes):
        raise StudyError("is the same input as x. Vary another, or remove y.", "regions.y.vary")


def _rebalanced(scenarios: dict[str, Any], varied: set[str]) -> dict[str, Any]:
    """Where every scenario has a weight, the others make room for a varied one in proportion."""
    others = {name: table for name, table in scenarios.items() if keyword(name) not in varied}
    if not others or any("weight" not in table for table in others.values()):
        return scenarios
    left = 1 - sum(table["weight"] for name, table in scenarios.items() if name not in others)
    total = sum(table["weight"] for table in others.values())
    shares = {name: table["weight"] / total if total else 1 / len(others) for name, table in others.items()}
    return scenarios | {
        name: others[name] | {"weight": min(max(left, 0), 1) * share} for name, share in shares.items()
    }


def own_value(study: Inputs, axis: Axis) -> float | None:
    """The value of an axis in the study as written, if it has one."""
    node: Any = study.resolved()
    for key in study_file.split_path(axis.vary):
        if isinstance(node, list):
            node = {str(number): item for number, item in enumerate(node, 1)}
        node = node.get(study_file.match(key, node)) if isinstance(node, dict) else None
    return node if isinstance(node, int | float) else None
