"""One design's expected utility as a function of its parameters, recorded as an Optuna study."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from ..engines.evaluation import Evaluation
from .journal import Journal
from .problem import Scorer, violation
from .space import Dimension, Point


class Score(NamedTuple):
    """Scores compare as tuples: first by how well the constraints are kept, then by utility."""

    feasibility: float  # 0, or minus the total violation
    value: float


INVALID = Score(-math.inf, -math.inf)


def distributions(dimensions: Sequence[Dimension]) -> dict[str, BaseDistribution]:
    return {
        d.name: IntDistribution(int(d.low), int(d.high))
        if d.scale == "integer"
        else FloatDistribution(d.low, d.high)
        for d in dimensions
    }


class Objective:
    """Each point is scored once. `offsets` correct the constraints' metrics for the fast route's bias."""

    def __init__(self, name: str, scorer: Scorer, journal: Journal) -> None:
        self.scorer, self.dimensions, self.constraints = scorer, scorer.dimensions, scorer.problem.constraints
        self.offsets = [0.0] * len(self.constraints)
        self.phase = ""
        self.history: list[tuple[Point, str]] = []
        self.study = journal.study(name, ["maximize"])
        self._distributions = distributions(self.dimensions)
        self._seen: dict[Point, tuple[float, list[float]] | None] = {}
        self._journaled = {
            tuple(trial.params[d.name] for d in self.dimensions): (
                trial.values[0],
                trial.user_attrs["metrics"],
            )
            for trial in self.study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
        }

    def raw(self, point: Point) -> tuple[float, list[float]] | None:
        """The utility and the constraints' metrics, or None at a point that is no design."""
        if point not in self._seen:
            self._seen[point] = self._journaled.get(point) or self._evaluate(point)
            self.history.append((point, self.phase))
        return self._seen[point]

    def _evaluate(self, point: Point) -> tuple[float, list[float]] | None:
        if (summaries := self.scorer.summaries(point)) is None:
            return None
        value, metrics = (
            Evaluation(self.scorer.problem.valuation, summaries).value,
            self.scorer.constrained(summaries),
        )
        broken = {
            str(i + 1): -c._slack(m) for i, (c, m) in enumerate(zip(self.constraints, metrics, strict=True))
        }
        trial = optuna.trial.create_trial(
            value=value,
            params=dict(zip(self._distributions, point, strict=True)),
            distributions=self._distributions,
            user_attrs={"phase": self.phase, "metrics": metrics},
            constraints=broken or None,
        )
        self.study.add_trial(trial)
        return value, metrics

    def metrics(self, point: Point) -> list[float] | None:
        raw = self.raw(point)
        return (
            None
            if raw is None
            else [metric + offset for metric, offset in zip(raw[1], self.offsets, strict=True)]
        )

    def __call__(self, point: Point) -> Score:
        raw, metrics = self.raw(point), self.metrics(point)
        return (
            INVALID
            if raw is None or metrics is None
            else Score(-violation(self.constraints, metrics), raw[0])
        )

    def best(self, points: Iterable[Point]) -> Point:
        return max(points, key=self)

    def point(self, units: Iterable[float]) -> Point:
        """Sizes stay fractional unless patients are simulated."""
        return tuple(d.value(u, self.scorer.simulated) for d, u in zip(self.dimensions, units, strict=True))

    def units(self, point: Point) -> list[float]:
        return [d.unit(value) for d, value in zip(self.dimensions, point, strict=True)]
