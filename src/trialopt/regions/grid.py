"""The study in each cell of a map."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import compress, product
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
        or (keys[0] == "labels" and keys[-1] == "gain")
        or (keys[0] == "scenarios" and keys[2:3] == ["gains"])
    )


class GridPoint(NamedTuple):
    """The study at one point of the axes. Cells that differ only in prior weights share their `inputs`."""

    values: tuple[float, ...]
    inputs: Inputs
    weights: tuple[float, ...]


def studies(study: Inputs, axes: dict[str, Axis]) -> Iterator[GridPoint]:
    """Every cell, with the last axis changing fastest."""
    _check_axes(study.tables(), axes)
    builder = _Builder(study, list(axes.values()))
    ticks = [values(axis) for axis in axes.values()]
    for corner in product(*([along[0], along[-1]] for along in ticks)):  # so that a bad axis fails at once
        builder.at(corner)
    return map(builder.at, product(*ticks))


class _Builder:
    """Builds the study of a cell. Only tables that vary are parsed, and cells share what they can."""

    def __init__(self, study: Inputs, axes: list[Axis]) -> None:
        self.study = study
        self.axes = axes
        self.tables = study.tables()
        self.unchanged = study.parts()
        paths = [study_file.split_path(axis.vary) for axis in axes]
        self.touched = [keyword(path[0]) for path in paths]  # by axis, the table that it changes
        self.weighs = list(map(is_weight, axes))
        self.reweighted = {keyword(path[1]) for path in compress(paths, self.weighs)}
        self.inputs: dict[tuple[float, ...], Inputs] = {}
        self.weights: dict[tuple[float, ...], tuple[float, ...]] = {}
        self.parsed = lru_cache(maxsize=1024)(self._parsed)

    def at(self, cell: tuple[float, ...]) -> GridPoint:
        try:
            return GridPoint(cell, self._inputs_at(cell), self._weights_at(cell))
        except StudyError as error:
            where = " and ".join(f"{axis.vary} = {x:g}" for axis, x in zip(self.axes, cell, strict=True))
            raise StudyError(
                f"cannot reach {where}, because of {error} Change the axis.", "regions"
            ) from None

    def _inputs_at(self, cell: tuple[float, ...]) -> Inputs:
        key = tuple(x for x, weighs in zip(cell, self.weighs, strict=True) if not weighs)
        if key not in self.inputs:
            if not any(self.weighs):
                self.inputs.clear()  # none will be asked for again
            self.inputs[key] = Inputs.checked(self.study.arguments(self._parts_at(cell, with_weights=False)))
        return self.inputs[key]

    def _weights_at(self, cell: tuple[float, ...]) -> tuple[float, ...]:
        key = tuple(compress(cell, self.weighs))
        if key not in self.weights:
            self.weights[key] = tuple(self._parts_at(cell)["scenarios"].weights.values())
        return self.weights[key]

    def _parts_at(self, cell: tuple[float, ...], with_weights: bool = True) -> dict[str, Any]:
        """Designs are planned under the prior weights as written, so that cells can share their results."""
        settings: dict[str, list[tuple[str, float]]] = {}
        for table, axis, x in zip(self.touched, self.axes, cell, strict=True):
            if with_weights or not is_weight(axis):
                settings.setdefault(table, []).append((axis.vary, x))
        return self.unchanged | {table: self.parsed(table, tuple(pairs)) for table, pairs in settings.items()}

    def _parsed(self, key: str, settings: tuple[tuple[str, float], ...]) -> Any:
        tables = self.tables
        for path, value in settings:
            tables = study_file.replaced(tables, path, value)
        if key == "scenarios" and self.reweighted:
            return study_file.parse(key, _rebalanced(tables[key], self.reweighted))
        return study_file.parse(key, tables[key])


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
            if (
                table in ("scenarios", "designs", *study_file.NAMED)
                and study_file.match(keys[0], known) not in known
            ):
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
