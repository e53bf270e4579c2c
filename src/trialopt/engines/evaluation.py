"""What the engines ask of a design, and what they return."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..model.base import Array
from ..model.payoff import Effects, Outcomes
from ..model.trial import Plan
from ..model.valuation import Valuation
from .cohort import Streams


class Evaluable(Protocol):
    """A design with every parameter fixed. `designs.base.Design` documents each method."""

    @property
    def _plan(self) -> Plan: ...
    def _drift(self, names: tuple[str, ...]) -> Array: ...
    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes: ...
    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> Any: ...
    def _conclude(self, sample: Any) -> Outcomes: ...


@dataclass
class Summary:
    """A design in one scenario."""

    metrics: dict[str, float]
    features: dict[str, float]
    value: float
    errors: dict[str, float] = field(default_factory=dict)
    error: float = 0.0

    def metric(self, key: str) -> tuple[float, float]:
        """A value and its error. What a design never does, such as to claim an untested population, is 0."""
        if key == "expected_utility":
            return self.value, self.error
        return self.metrics.get(key, 0.0), self.errors.get(key, 0.0)


@dataclass
class Evaluation:
    """A design under a prior: one summary for each case of the valuation."""

    valuation: Valuation
    summaries: list[Summary]
    n_sims: int | None = None  # None: quadrature

    @property
    def value(self) -> float:
        return sum(
            case.weight * s.value for case, s in zip(self.valuation.cases, self.summaries, strict=True)
        )

    @property
    def error(self) -> float:
        errors = [case.weight * s.error for case, s in zip(self.valuation.cases, self.summaries, strict=True)]
        return math.hypot(*errors) if self.n_sims else sum(errors)

    def scenario(self, name: str) -> Summary:
        return self.summaries[[case.name for case in self.valuation.cases].index(name)]


def is_reported(key: str) -> bool:
    return not key.startswith("_")
