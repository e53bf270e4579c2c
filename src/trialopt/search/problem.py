"""What is searched for, and how the designs that were found are judged."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.power import planned_cases, result_key
from ..evaluation import approximation, enumeration, integration, simulation
from ..evaluation.ahead import Ahead
from ..evaluation.approximation import has_approximation
from ..evaluation.evaluable import Route
from ..evaluation.means import Evaluation, Summary, prior_mean
from ..model.settings import Compute, Constraint, is_quick, slack, unit_of
from ..model.valuation import Case, Valuation
from ..runtime.parallel import SERIAL, Runner

_STANDARD_ERRORS = 2  # by which a simulated constraint may miss its bound


@dataclass(frozen=True)
class Problem:
    valuation: Valuation
    constraints: tuple[Constraint, ...]
    compute: Compute
    runner: Runner = field(default=SERIAL, compare=False)
    rough: bool = False  # whether its scores are only for a picture

    def route(self, blueprint: Blueprint[Any]) -> Route:
        route, plan = blueprint.route(self.valuation), blueprint.plan
        # Quadrature gives every z the variance 1, which a test that pools unlike groups does not have.
        families = [case.belief.families[plan.endpoint] for case in self.valuation.cases]
        pools_unlike = not plan.trial.stratified and any(isinstance(x.control, dict) for x in families)
        if self.compute.method == "simulate" or (route == "approximate" and pools_unlike):
            return "simulation"
        return route

    @property
    def quick(self) -> bool:
        return is_quick(self.compute)

    @property
    def final_level(self) -> int:
        """At which a design is fitted for the report."""
        return integration.STANDARD if self.quick else integration.CONFIRM

    def is_simulated(self, blueprint: Blueprint[Any]) -> bool:
        """Whether its reported numbers are."""
        return self.route(blueprint) != "exact" and not (self.quick and has_approximation(blueprint))

    def confirm(
        self, blueprints: Sequence[Blueprint[Any]], ahead: Ahead | None = None
    ) -> tuple[list[Evaluation], Array]:
        """Fitted designs at full accuracy, and the covariance of their simulation errors."""
        if self.quick and all(map(has_approximation, blueprints)):
            return self._approximated(blueprints)
        exact = [index for index, blueprint in enumerate(blueprints) if self.route(blueprint) == "exact"]
        integrated = zip(exact, self._integrated([blueprints[i] for i in exact]), strict=True)
        compute = self.compute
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

    def _integrated(self, blueprints: Sequence[Blueprint[Any]]) -> list[Evaluation]:
        cases = self.valuation.cases
        tasks = [
            partial(integration.converged, x, case, integration.CONFIRM) for x in blueprints for case in cases
        ]
        summaries = iter(list(self.runner.map(tasks, "Integrating")))
        return [Evaluation(self.valuation, [next(summaries) for _ in cases]) for _ in blueprints]

    def _approximated(self, blueprints: Sequence[Blueprint[Any]]) -> tuple[list[Evaluation], Array]:
        tasks = [
            partial(approximation.evaluate, blueprint, self.valuation, self.compute.seed)
            if self.route(blueprint) == "simulation"
            else partial(integration.integrate, blueprint, self.valuation)
            for blueprint in blueprints
        ]
        evaluations = list(self.runner.map(tasks, "Approximating"))
        for blueprint, evaluation in zip(blueprints, evaluations, strict=True):
            evaluation.approximate = self.route(blueprint) != "exact"
        return evaluations, np.zeros((len(blueprints), len(blueprints)))

    @property
    def constrained(self) -> list[Case]:
        """The scenarios on which some constraint depends."""
        names = {constraint.scenario for constraint in self.constraints}
        return [
            case for case in self.valuation.cases if case.name in names or (None in names and case.weight)
        ]

    def measured(
        self, constraint: Constraint, summaries: Mapping[str, Summary], simulated: bool = True
    ) -> tuple[float, float]:
        """A constraint's metric and its error, from the summaries of at least the `constrained` scenarios."""
        if constraint.scenario is not None:
            return summaries[constraint.scenario].metric(constraint.metric)
        cases = planned_cases(self.valuation, None)
        key = result_key(constraint.metric.partition(".")[2], self.valuation.hypotheses)
        return prior_mean(cases, [summaries[case.name] for case in cases], key, simulated)

    def verdicts(self, blueprint: Blueprint[Any], evaluation: Evaluation) -> list[tuple[float, float, bool]]:
        """Each constraint's value, its error, and whether it holds to within that error."""
        verdicts = []
        summaries = {
            case.name: enumeration.summary(blueprint, case)
            if not self.quick and enumeration.possible(blueprint.protocol, [case])
            else evaluation.scenario(case.name)
            for case in self.constrained
        }
        for constraint in self.constraints:
            value, error = self.measured(constraint, summaries, simulated=bool(evaluation.n_sims))
            allowed = error * (_STANDARD_ERRORS if evaluation.n_sims else 1) / unit_of(constraint)
            verdicts.append((value, error, bool(slack(constraint, value) >= -allowed)))
        return verdicts

    def shortfall(self, blueprint: Blueprint[Any], evaluation: Evaluation) -> float:
        """0 if every constraint holds."""
        pairs = zip(self.constraints, self.verdicts(blueprint, evaluation), strict=True)
        return sum(-slack(constraint, value) for constraint, (value, _, met) in pairs if not met)


def roughly_fitted(blueprint: Blueprint[Any], valuation: Valuation) -> Blueprint[Any]:
    """A point of a search, ready to be scored. Where there is no such design, it raises the reason."""
    blueprint.verify(valuation)
    return blueprint.fitted(valuation, integration.SEARCH)


def sized(blueprint: Blueprint[Any], valuation: Valuation) -> Blueprint[Any] | None:
    """A point of a search with a rough size, if that is to be solved; None where there is no such design."""
    try:
        blueprint.verify(valuation)
        return blueprint.fitted(valuation, integration.SEARCH) if blueprint.lacks_size else blueprint
    except StudyError:
        return None


def is_valid(blueprint: Blueprint[Any], valuation: Valuation) -> bool:
    return sized(blueprint, valuation) is not None
