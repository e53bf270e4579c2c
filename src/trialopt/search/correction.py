"""The error of the normal approximation around an optimum, as a plane through a few simulated designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.base import Array


@dataclass(frozen=True, eq=False)
class Correction:
    """Gaps are simulation less approximation, and have one row for each design."""

    units: Array  # of the designs, in the unit cube
    feature_gaps: Array
    constraint_gaps: Array
    result_gaps: Sequence[Mapping[tuple[str, str], float]]  # by scenario and result key

    @cached_property
    def _least_squares(self) -> Array:
        return np.linalg.pinv(np.column_stack([np.ones(len(self.units)), self.units - self.units[0]]))

    def weights(self, units: Sequence[float]) -> Array:
        """Of the designs' gaps, at this point. Beyond the designs, the plane stays as it is at their edge."""
        within = np.clip(units, self.units.min(axis=0), self.units.max(axis=0))
        return np.append(1, within - self.units[0]) @ self._least_squares

    def of_result(self, units: Sequence[float], scenario: str, key: str) -> float:
        return float(self.weights(units) @ [gaps.get((scenario, key), 0.0) for gaps in self.result_gaps])
