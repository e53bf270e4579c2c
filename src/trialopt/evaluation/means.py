"""What evaluating a design gives: means over trials, by scenario."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.valuation import Case, Valuation

REACHED = "_reached."  # the share of trials that reach a look, by which its months and events are divided
_AT_A_LOOK = ("months_at.", "events_at.")
_CONCLUSIONS = ("power", "reject", "claim", "win")
_BY_LOOK_AND_NAME = ("reject_at", "events_at")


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
    approximate: bool = False  # whether it is of the normal approximation, and not of the trial itself

    @property
    def method(self) -> str:
        return "approximation" if self.approximate else "simulation" if self.n_sims else "quadrature"

    @property
    def value(self) -> float:
        return sum(
            case.weight * summary.value
            for case, summary in zip(self.valuation.cases, self.summaries, strict=True)
        )

    @property
    def error(self) -> float:
        errors = [case.weight * s.error for case, s in zip(self.valuation.cases, self.summaries, strict=True)]
        return math.hypot(*errors) if self.n_sims else sum(errors)

    def breakdown(self) -> dict[str, float]:
        pairs = zip(self.valuation.cases, self.summaries, strict=True)
        parts = [(case.weight, case.payoff.breakdown(summary.features)) for case, summary in pairs]
        return {key: sum(weight * amounts[key] for weight, amounts in parts) + 0.0 for key in parts[0][1]}

    def assurance(self) -> tuple[dict[str, float], dict[str, float]]:
        """The chance of each conclusion under the prior as a whole, and its error."""
        keys = [key for key in self.summaries[0].metrics if key.partition(".")[0] in _CONCLUSIONS]
        means = {
            key: prior_mean(self.valuation.cases, self.summaries, key, bool(self.n_sims)) for key in keys
        }
        return {key: min(x, 1.0) for key, (x, _) in means.items()}, {key: x for key, (_, x) in means.items()}

    def scenario(self, name: str) -> Summary:
        return self.summaries[[case.name for case in self.valuation.cases].index(name)]


def prior_mean(
    cases: Sequence[Case], summaries: Sequence[Summary], key: str, simulated: bool = True
) -> tuple[float, float]:
    """A result averaged over scenarios, and its error. Only simulation errors are independent."""
    values, errors = np.array([summary.metric(key) for summary in summaries]).T
    weights = np.array([case.weight for case in cases])
    return float(weights @ values), float(np.linalg.norm(weights * errors) if simulated else weights @ errors)


def is_averaged(key: str) -> bool:
    return not key.startswith("_") or key.startswith(REACHED)


def is_probability(key: str) -> bool:
    return not key.startswith(("expected_", *_AT_A_LOOK))


def reached(means: Mapping[str, float], key: str) -> float:
    """The share of the trials over which a result is averaged."""
    return means[REACHED + key.split(".")[1]] if key.startswith(_AT_A_LOOK) else 1.0


def reported(means: Mapping[str, float]) -> dict[str, float]:
    """Results from the means of outcomes. A look that no trial reaches has the month 0."""
    results = {}
    for key, mean in means.items():
        if key.startswith("_"):
            continue
        if is_probability(key):
            results[key] = min(max(mean, 0.0), 1.0)
        else:
            results[key] = mean / (reached(means, key) or 1.0)
    return results


@dataclass(frozen=True)
class Estimate:
    """What a design is expected to be worth, and how it behaves in each scenario.

    Attributes:
        expected_utility: The mean of the utility over trials and over the prior.
        normalized_utility: Its share of the most that could be gained; None without gains.
        error: Its standard error under simulation, and else an estimate of its integration error.
        method: 'quadrature' or 'simulation'.
        scenarios: The operating characteristics by scenario, under the keys of a result.
        errors: Their errors.
    """

    expected_utility: float
    normalized_utility: float | None
    error: float
    method: str
    scenarios: dict[str, dict[str, Any]]
    errors: dict[str, dict[str, Any]]

    def __float__(self) -> float:
        return self.expected_utility


def estimate(evaluation: Evaluation) -> Estimate:
    most = evaluation.valuation.attainable()
    pairs = list(zip(evaluation.valuation.cases, evaluation.summaries, strict=True))
    return Estimate(
        evaluation.value,
        evaluation.value / most if most > 1e-12 else None,
        evaluation.error,
        evaluation.method,
        {case.name: nested(s.metrics | {"expected_utility": s.value}) for case, s in pairs},
        {case.name: nested(s.errors | {"expected_utility": s.error}) for case, s in pairs},
    )


def nested(flat: Mapping[str, float]) -> dict[str, Any]:
    """{'claim.full': x} as {'claim': {'full': x}}. An arm's own name may hold dots."""
    result: dict[str, Any] = {}
    for key, value in flat.items():
        table, dot, name = key.partition(".")
        if table in _BY_LOOK_AND_NAME:
            look, _, name = name.partition(".")
            result.setdefault(table, {}).setdefault(look, {})[name] = value
        elif dot:
            result.setdefault(table, {})[name] = value
        else:
            result[key] = value
    return result
