"""A design's ranges as a unit cube, with each parameter on the scale that suits it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from scipy.special import ndtr, ndtri

from ..designs.base import Design, Path

Point: TypeAlias = tuple[float, ...]  # one value for each dimension, in the parameter's own unit

_PROBIT_REACH = 4.5  # 0 and 1 are at the ends of the cube; next to them come 3e-6 and 1 − 3e-6
_SCALES: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "linear": (float, float),
    "integer": (float, float),
    "size": (math.log, math.exp),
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
        return ".".join(self.path)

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

    def value(self, unit: float, whole: bool = True) -> float:
        """The parameter at a coordinate of the cube. Sizes may stay fractional while a search is smooth."""
        start, end = self._ends
        inside = float(_SCALES[self.scale][1](start + (end - start) * unit))
        value = self.low if unit <= 1e-9 else self.high if unit >= 1 - 1e-9 else inside
        return (
            self.rounded(value) if self.scale == "integer" or (whole and self.counts) else self.clipped(value)
        )

    def unit(self, value: float) -> float:
        start, end = self._ends
        return min(max((float(_SCALES[self.scale][0](value)) - start) / (end - start), 0.0), 1.0)

    def clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)

    def rounded(self, value: float) -> int:
        return min(max(round(value), math.ceil(self.low)), math.floor(self.high))


def dimensions(design: Design) -> tuple[Dimension, ...]:
    return tuple(
        Dimension(path, r.low, r.high, design._scale(path[0])) for path, r in design._ranges().items()
    )


def changed(point: Point, index: int, value: float) -> Point:
    return (*point[:index], value, *point[index + 1 :])
