"""An interim rule as a table over the two groups' first-stage z's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.base import GROUPS, Array, Values


@dataclass(frozen=True, eq=False)
class SizeTable:
    """Second-stage patients per arm, (subgroup or complement, cell of z_S, cell of z_C); 0 and 0 is to stop.

    Cell i of an axis is [(start + i) step, (start + i + 1) step). The outermost cells reach to infinity.
    """

    step: float
    start: tuple[int, ...]
    sizes: Array

    def at(self, subgroup: Values, complement: Values) -> Array:
        cells = [
            np.clip(np.floor(z / self.step + 1e-9) - start, 0, count - 1).astype(int)
            for z, start, count in zip((subgroup, complement), self.start, self.sizes.shape[1:], strict=True)
        ]
        return self.sizes[:, cells[0], cells[1]]

    def edges(self, axis: int) -> Array:
        return np.round((self.start[axis] + np.arange(self.sizes.shape[axis + 1] + 1)) * self.step, 10)

    def to_dict(self) -> dict[str, Any]:
        axes = {f"z_{group}": self.edges(axis).tolist() for axis, group in enumerate(GROUPS)}
        return axes | {f"n2_{group}": self.sizes[axis].tolist() for axis, group in enumerate(GROUPS)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> SizeTable:
        edges = [stored[f"z_{group}"] for group in GROUPS]
        step = round(edges[0][1] - edges[0][0], 10)
        sizes = np.array([stored[f"n2_{group}"] for group in GROUPS], int)
        return cls(step, tuple(round(axis[0] / step) for axis in edges), sizes)
