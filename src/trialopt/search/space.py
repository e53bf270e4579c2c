"""A design's ranges as a unit cube, with each parameter on the scale that suits it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from scipy.special import ndtr, ndtri

from ..basics.base import Path
from ..basics.values import Range, highest, lowest
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.paths import dotted

Point: TypeAlias = tuple[float, ...]  # one value for each dimension, in the parameter's own unit

_PROBIT_REACH = 4.5  # 0 and 1 are at the ends of the cube; next to them come 3e-6 and 1 − 3e-6
_END = 1e-9  # a coordinate this close to an end of the cube is that end
_SCALES: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "linear": (float, float),
    "integer": (float, float),
    "size": (math.log, math.exp),
    "log": (math.log, math.exp),
    "probit": (ndtri, ndtr),
    # A share enters through its square root, which is infinitely steep at 0; the arcsine is not.
    "arcsine": (lambda x: math.asin(math.sqrt(x)), lambda x: math.sin(x) ** 2),
}


@dataclass(frozen=True)
class Dimension:
    path: Path
    low: float
    high: float
    scale: str

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def counts(self) -> bool:
        """Whether a recommended value must be a whole number."""
        return self.scale in ("size", "integer")

    @property
    def _ends(self) -> tuple[float, float]:
        low, high = map(_SCALES[self.scale][0], (self.low, self.high))
        return (
            min(-_PROBIT_REACH, high - 1) if low == -math.inf else low,
            max(_PROBIT_REACH, low + 1) if high == math.inf else high,
        )

    def value(self, unit: float) -> float:
        """The parameter at a coordinate of the cube. Sizes stay fractional, so that a search is smooth."""
        if self.low == self.high or not _END < unit < 1 - _END:
            value = self.low if unit < 0.5 else self.high
        else:
            start, end = self._ends
            value = self.clipped(float(_SCALES[self.scale][1](start + (end - start) * unit)))
        return round(value) if self.scale == "integer" else value

    def unit(self, value: float) -> float:
        if not self.low < value < self.high:
            return float(value > self.low)
        start, end = self._ends
        return min(max((float(_SCALES[self.scale][0](value)) - start) / (end - start), 0.0), 1.0)

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)


class Space:
    """Some parameters bound others: looks come in order, and events are fewer than patients.

    A dimension therefore spans only what the ones before it leave, and no point of the cube is wasted.
    Events are then searched as a share of the patients, which lies along the ridge of the utility.
    """

    def __init__(self, blueprint: Blueprint[Any]) -> None:
        self.blueprint = blueprint
        dimensions = [
            Dimension(path, r.low, r.high, blueprint.scale(path)) for path, r in blueprint.ranges().items()
        ]
        self.dimensions = tuple(dimensions)
        first = ("n_per_arm", "events")
        self._order = sorted(
            range(len(dimensions)), key=lambda i: (*first, dimensions[i].path[0]).index(dimensions[i].path[0])
        )
        solved = blueprint.size_path if blueprint.lacks_size else None  # it keeps its limits by itself
        self._limits = [
            limit
            for limit in blueprint.limits()
            if not any(solved and path[: len(solved)] == solved for path in limit[:2])
        ]
        self._budgets = blueprint.budgets()
        bounded = [*(limit[:2] for limit in self._limits), *self._budgets]
        self._given = {path: blueprint.value(path) for paths in bounded for path in paths}
        # Shares of the trial, such as the timing of a look, count patients or events too.
        shares = blueprint.shares()
        self.counting = [i for i in self._order if dimensions[i].counts or dimensions[i].path in shares]

    def __len__(self) -> int:
        return len(self.dimensions)

    def at(self, point: Point) -> Blueprint[Any]:
        return self.blueprint.at({d.path: value for d, value in zip(self.dimensions, point, strict=True)})

    def _left(self, index: int, known: Mapping[Path, float]) -> Dimension:
        """A dimension, narrowed to what the known values allow."""
        dimension = self.dimensions[index]
        low, high = dimension.low, dimension.high
        for lower, upper, factor, gap in self._limits:
            if upper == dimension.path:
                low = max(low, factor * known.get(lower, lowest(self._given[lower])) + gap)
            if lower == dimension.path:
                high = min(high, (known.get(upper, highest(self._given[upper])) - gap) / factor)
        for paths in (paths for paths in self._budgets if dimension.path in paths):
            others = (known.get(path, lowest(self._given[path])) for path in paths if path != dimension.path)
            high = min(high, round(1 - sum(others), 12))
        if (low, high) == (dimension.low, dimension.high):
            return dimension
        return replace(
            dimension, low=dimension.clipped(float(low)), high=dimension.clipped(float(max(high, low)))
        )

    def point(self, units: Sequence[float], pinned: Mapping[int, float] | None = None) -> Point:
        pinned = pinned or {}
        known = {self.dimensions[index].path: value for index, value in pinned.items()}
        for index in self._order:
            if index not in pinned:
                known[self.dimensions[index].path] = self._left(index, known).value(float(units[index]))
        return tuple(known[d.path] for d in self.dimensions)

    def units(self, point: Point, pinned: Iterable[int] = ()) -> list[float]:
        known = {self.dimensions[index].path: point[index] for index in pinned}
        units = [0.0] * len(point)
        for index in self._order:
            units[index] = self._left(index, known).unit(point[index])
            known[self.dimensions[index].path] = point[index]
        return units

    def is_simpler(self, point: Point) -> bool:
        """Whether a threshold or a share is at an end of its range, where a rule is often switched off."""
        ends = zip(self.dimensions, point, strict=True)
        return any(value in (d.low, d.high) for d, value in ends if not d.counts)

    def total(self, point: Point, index: int) -> float:
        """What a counting dimension is multiplied by to give a whole number."""
        return 1 if self.dimensions[index].counts else self.at(point).shares()[self.dimensions[index].path]

    def whole(self, point: Point, rounding: Mapping[int, Callable[[float], int]] | None = None) -> Point:
        """In whole patients and events: the nearest, unless `rounding` says otherwise for a dimension."""
        for index in self.counting:
            dimension, total = self.dimensions[index], self.total(point, index)
            count = (rounding or {}).get(index, round)(round(point[index] * total, 7))
            low = math.ceil(dimension.low * total - _END)
            high = math.floor(dimension.high * total + _END)
            if low <= high:
                count = min(max(count, low), high)
                point = changed(point, index, count if dimension.counts else dimension.clipped(count / total))
        return point

    def moved(self, point: Point, values: Mapping[int, float]) -> Point:
        """With these values. Other searched shares of the same whole keep their proportions, and make room.

        If the shares had used all of the whole, those others also take up what is freed.
        """
        result = point
        for index, value in values.items():
            result = changed(result, index, value)
        for paths in self._budgets:
            searched = [index for index, d in enumerate(self.dimensions) if d.path in paths]
            others = [index for index in searched if index not in values]
            if not others or others == searched:
                continue
            room = 1 - sum(self._given[path] for path in paths if not isinstance(self._given[path], Range))
            left = max(room - sum(values.get(index, 0) for index in searched), 0)
            held = sum(point[index] for index in others)
            was_full = sum(point[index] for index in searched) > room - _END
            for index in others if was_full or held > left else ():
                part = point[index] / held if held else 1 / len(others)
                result = changed(result, index, self.dimensions[index].clipped(round(left * part, 12)))
        return result

    def step(self, point: Point, index: int, count: int) -> Point:
        """So many patients or events more, in one counting dimension."""
        moved = self.dimensions[index].clipped(point[index] + count / self.total(point, index))
        return self.whole(changed(point, index, moved))


def changed(point: Point, index: int, value: float) -> Point:
    return (*point[:index], value, *point[index + 1 :])
