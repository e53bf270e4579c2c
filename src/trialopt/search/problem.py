"""What is searched for, and how the designs that were found are judged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..designs.shared.blueprint import Blueprint
from ..evaluation import enumeration, integration, simulation
from ..evaluation.ahead import Ahead
from ..evaluation.evaluable import Route
from ..evaluation.means import Evaluation
from ..model.settings import Compute, Constraint, slack, unit_of
from ..model.valuation import Valuation
from ..runtime.parallel import SERIAL, Runner

_STANDARD_ERRORS = 2  # by which a simulated constraint may miss its bound


@dataclass(frozen=True)
class Problem:
    valuation: Valuation
    constraints: tuple[Constraint, ...]
    compute: Compute
    runner: Runner = field(default=SERIAL, compare=False)

    def route(self, blueprint: Blueprint[Any]) -> Route:
        route, plan = blueprint.route(self.valuation), blueprint.plan
        # Quadrature gives every z the variance 1, which a test that pools unlike groups does not have.
        families = [case.belief.families[plan.endpoint] for case in self.valuation.cases]
        pools_unlike = not plan.trial.stratified and any(isinstance(x.control, dict) for x in families)
        if self.compute.method == "simulate" or (route == "approximate" and pools_unlike):
            return "simulation"
        return route

    def confirm(
        self, blueprints: Sequence[Blueprint[Any]], ahead: Ahead | None = None
    ) -> tuple[list[Evaluation], Array]:
        """Fitted designs at full accuracy, and the covariance of their simulation errors."""
        exact = [index for index, blueprint in enumerate(blueprints) if self.route(blueprint) == "exact"]
        tasks = [
            partial(integration.integrate, blueprints[i], self.valuation, integration.CONFIRM) for i in exact
        ]
        integrated, compute = zip(exact, self.runner.map(tasks, "Integrating"), strict=True), self.compute
        by_index = {
            i: evaluation
            for i, evaluation in integrated
            if integration.beats_simulation(evaluation, compute.n_sims)
        }
        covariance = np.zeros((len(blueprints), len(blueprints)))
        if rest := [index for index in range(len(blueprints)) if index not in by_index]:
            simulated = [blueprints[index] for index in rest]
            known = list(map(ahead.samples, simulated)) if ahead else []
            results, covariance[np.ix_(rest, rest)] = simulation.simulate(
                simulated, self.valuation, compute.n_sims, compute.seed, self.runner, known=known
            )
            by_index |= dict(zip(rest, results, strict=True))
        return [by_index[index] for index in range(len(blueprints))], covariance

    def verdicts(self, blueprint: Blueprint[Any], evaluation: Evaluation) -> list[tuple[float, float, bool]]:
        """Each constraint's value, its error, and whether it holds to within that error."""
        verdicts = []
        for constraint in self.constraints:
            value, error = evaluation.scenario(constraint.scenario).metric(constraint.metric)
            case = self.valuation.case(constraint.scenario)
            if enumeration.possible(blueprint.protocol, [case]):
                value, error = enumeration.summary(blueprint, case).metric(constraint.metric)
            allowed = error * (_STANDARD_ERRORS if evaluation.n_sims else 1) / unit_of(constraint)
            verdicts.append((value, error, bool(slack(constraint, value) >= -allowed)))
        return verdicts

    def shortfall(self, blueprint: Blueprint[Any], evaluation: Evaluation) -> float:
        """0 if every constraint holds."""
        pairs = zip(self.constraints, self.verdicts(blueprint, evaluation), strict=True)
        return sum(-slack(constraint, value) for constraint, (value, _, met) in pairs if not met)


def is_valid(blueprint: Blueprint[Any], valuation: Valuation) -> bool:
    try:
        blueprint.verify(valuation)
    except StudyError:
        return False
    return True
