"""What is searched for, and how a design is scored: fast for the search, accurately for the report."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..designs.base import Design, Route
from ..engines import quadrature, simulation
from ..engines.evaluation import Evaluation, Summary
from ..engines.simulation import Kept, Purpose
from ..evaluation.parallel import SERIAL, Runner
from ..model.base import Array
from ..model.errors import StudyError
from ..model.settings import Compute, Constraint
from ..model.valuation import Valuation
from .space import Point, dimensions

_KEPT_EACH, _KEPT_ALL = 100_000, 1_000_000  # simulated trials that a search keeps in memory


@dataclass(frozen=True)
class Problem:
    valuation: Valuation
    constraints: tuple[Constraint, ...]
    compute: Compute
    runner: Runner = field(default=SERIAL, compare=False)

    def route(self, design: Design) -> Route:
        return "simulation" if self.compute.method == "simulate" else design._route(self.valuation)

    def confirm(
        self, designs: Sequence[Design], purpose: Purpose = Purpose.REPORT
    ) -> tuple[list[Evaluation], Array]:
        """Fitted designs at full accuracy, and the covariance of their simulation errors."""
        exact = [index for index, design in enumerate(designs) if self.route(design) == "exact"]
        tasks = [partial(quadrature.integrate, designs[i], self.valuation, quadrature.CONFIRM) for i in exact]
        integrated, compute = zip(exact, self.runner.map(tasks, "Integrating"), strict=True), self.compute
        found = {i: own for i, own in integrated if quadrature.beats_simulation(own, compute.n_sims)}
        covariance = np.zeros((len(designs), len(designs)))
        if rest := [index for index in range(len(designs)) if index not in found]:
            results, covariance[np.ix_(rest, rest)] = simulation.simulate(
                [designs[i] for i in rest], self.valuation, compute.n_sims, compute.seed, self.runner, purpose
            )
            found |= dict(zip(rest, results, strict=True))
        return [found[index] for index in range(len(designs))], covariance

    def constrained(self, evaluation: Evaluation) -> list[tuple[float, float]]:
        """The value and the error of each constraint's metric."""
        return [evaluation.scenario(c.scenario).metric(c.metric) for c in self.constraints]

    def met(self, evaluation: Evaluation) -> list[bool]:
        """Whether each constraint holds, to within its error (two standard errors, if simulated)."""
        pairs = zip(self.constraints, self.constrained(evaluation), strict=True)
        return [c._slack(value) >= -error * (2 if evaluation.n_sims else 1) for c, (value, error) in pairs]


class Scorer:
    """Scores one design at any point of its ranges: by coarse quadrature, or on common random numbers."""

    def __init__(self, design: Design, problem: Problem, share: float = 1.0) -> None:
        """A simulated score uses this `share` of the study's simulations."""
        self.design, self.problem = design, problem
        self.dimensions = dimensions(design)
        self.simulated = problem.route(design) == "simulation"
        self.resampled = [self.simulated and d.path[0] not in design._thresholds for d in self.dimensions]
        # Only whole numbers that take few values, such as the arms kept, can each have a full sample.
        self.costly = design._uses_prior or any(
            again and d.scale != "integer" for again, d in zip(self.resampled, self.dimensions, strict=True)
        )
        n = min(problem.compute.n_sims, _KEPT_EACH, _KEPT_ALL // len(problem.valuation.cases))
        least, share = (2000, 0.1 if design._plan.survival else 0.4) if self.costly else (20_000, share)
        self.n_sims = max(min(n, least), round(n * share))
        self._kept: dict[Any, list[list[Kept]]] = {}

    def at(self, point: Point) -> Design:
        return self.design._at({d.path: value for d, value in zip(self.dimensions, point, strict=True)})

    def summaries(
        self, point: Point, valuation: Valuation | None = None, metrics: bool = False
    ) -> list[Summary] | None:
        """One for each scenario, or None where the parameters contradict each other.

        A simulated summary has only the constraints' metrics, unless all `metrics` are asked for.
        """
        design, valuation = self.at(point), valuation or self.problem.valuation
        if not is_valid(design, self.problem.valuation):
            return None
        design = design._fitted(valuation, quadrature.SEARCH)
        if not self.simulated:
            return [quadrature.summarize(design, case, quadrature.SEARCH) for case in valuation.cases]
        wanted = None if metrics else [c.metric for c in self.problem.constraints]
        samples = self._samples(design, point, valuation)
        return [
            simulation.replay(design, *pair, wanted) for pair in zip(valuation.cases, samples, strict=True)
        ]

    def _samples(self, design: Design, point: Point, valuation: Valuation) -> list[list[Kept]]:
        key = tuple(value for value, again in zip(point, self.resampled, strict=True) if again)
        if key not in self._kept or design._uses_prior:
            if self.costly or len(self._kept) >= 4:
                self._kept.pop(next(iter(self._kept), None), None)
            seed = self.problem.compute.seed
            work = [
                simulation.chunks(design._plan, c, self.n_sims, seed, Purpose.SEARCH) for c in valuation.cases
            ]
            tasks = [partial(simulation.keep, design, chunk) for chunks in work for chunk in chunks]
            kept = iter(list(self.problem.runner.map(tasks, "" if self.costly else "Simulating")))
            self._kept[key] = [[next(kept) for _ in chunks] for chunks in work]
        return self._kept[key]

    def constrained(self, summaries: list[Summary]) -> list[float]:
        evaluation = Evaluation(self.problem.valuation, summaries)
        return [value for value, _ in self.problem.constrained(evaluation)]


def is_valid(design: Design, valuation: Valuation) -> bool:
    try:
        design._check(valuation)
    except StudyError:
        return False
    return True


def violation(constraints: Sequence[Constraint], values: Sequence[float]) -> float:
    return math.fsum(max(-c._slack(value), 0) / c._unit for c, value in zip(constraints, values, strict=True))
