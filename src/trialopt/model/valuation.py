"""A prior and a utility, resolved against a trial: all that is needed to put a value on a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.errors import StudyError, located
from .belief import Belief
from .circumstances import check_circumstances
from .endpoint import family_of
from .gains import check_gains, overridden
from .hypotheses import Hypotheses
from .naming import hypotheses_of
from .payoff import Payoff
from .prior import Prior
from .resolution import resolve
from .trial import Trial, endpoints_of
from .utility import Utility


@dataclass(frozen=True)
class Case:
    """One scenario, with its weight and the utility that holds in it."""

    name: str
    weight: float
    belief: Belief
    payoff: Payoff


@dataclass(frozen=True)
class Expectations:
    """All that a design needs of a study to be planned: its hypotheses, and the scenarios' mean effects."""

    centers: Mapping[str, Belief]  # by scenario
    weights: tuple[float, ...]

    @property
    def hypotheses(self) -> Hypotheses:
        return next(iter(self.centers.values())).hypotheses

    @property
    def has_plateau(self) -> bool:
        return any(belief.has_plateau for belief in self.centers.values())

    def under(self, scenario: str | None) -> Belief:
        """A scenario's mean effects; or the prior's, with the periods of its likeliest, in the plan."""
        if scenario is not None:
            return self.centers[scenario]
        centers = list(self.centers.values())
        # Of equally likely ones the most hopeful, so that their order makes no difference.
        ranks = [(weight, belief.points.sum()) for weight, belief in zip(self.weights, centers, strict=True)]
        likeliest = replace(centers[ranks.index(max(ranks))], trial=None)
        return likeliest.at(np.average([belief.points[0] for belief in centers], 0, self.weights))


@dataclass(frozen=True)
class Valuation:
    cases: tuple[Case, ...]

    @classmethod
    def of(cls, prior: Prior, utility: Utility, trial: Trial) -> Valuation:
        hypotheses, cases = hypotheses_of(prior, trial, utility), []
        check_circumstances(trial, hypotheses)
        with located("utility"):
            check_gains(utility, hypotheses)
        _check_time(utility, trial)
        for name, weight in prior.weights.items():
            scenario, there = prior.scenarios[name], utility
            with located(f"scenarios.{name}"):
                if scenario.gains is not None:
                    with located("gains"):
                        check_gains(scenario.gains, hypotheses)
                    there = overridden(utility, scenario.gains)
                belief = resolve(scenario, hypotheses, trial)
            cases.append(Case(name, weight, belief, Payoff(there, hypotheses)))
        return cls(tuple(cases))

    @property
    def hypotheses(self) -> Hypotheses:
        return self.cases[0].belief.hypotheses

    @property
    def utility(self) -> Utility:
        """For the keys that no scenario can override."""
        return self.cases[0].payoff.utility

    def case(self, name: str) -> Case:
        return next(case for case in self.cases if case.name == name)

    @cached_property
    def expectations(self) -> Expectations:
        centers = {case.name: case.belief.at(case.belief.center) for case in self.cases}
        return Expectations(centers, tuple(case.weight for case in self.cases))

    def attainable(self) -> float:
        """The expected gain if the most valuable conclusion were always reached, and at once."""
        total = 0.0
        for case in self.cases:
            points, weights = case.belief.atoms(jump=self.utility.relevant_effect)
            most = case.payoff.attainable(case.belief.effects(points))
            total += case.weight * float((weights * most).sum())
        return total

    @cached_property
    def gain_scale(self) -> float:
        """The size of the gains, against which small differences in utility are judged."""
        if self.utility.function:
            return abs(self.attainable()) or 1.0
        return max(abs(gain) for case in self.cases for gain in case.payoff.gains.values()) or 1.0

    @property
    def integrable(self) -> bool:
        """Quadrature takes points, and distributions of at most two effects."""
        return len(self.hypotheses.units) <= 2 or all(case.belief.is_point for case in self.cases)

    @property
    def as_planned(self) -> bool:
        """Whether the scenarios differ from the plan in nothing but their effects."""
        return all(case.belief.trial is None for case in self.cases)

    @property
    def prices_time(self) -> bool:
        return bool(self.utility.costs.per_month) or self.cases[0].payoff.terms.timed

    @cached_property
    def has_gains(self) -> bool:
        """Without any, the study asks for the cheapest trial, and not running it is no answer."""
        return any(g for case in self.cases for g in case.payoff.gains.values()) or self.attainable() > 0


def as_prior(value: Any) -> Any:
    """Let a dict of scenarios stand for a prior."""
    return Prior(scenarios=dict(value)) if isinstance(value, Mapping) else value


def as_utility(value: Any) -> Any:
    """Let a function stand for a utility."""
    return Utility(function=value) if callable(value) else value


def _check_time(utility: Utility, trial: Trial) -> None:
    """Survival has a duration without a pace, if all enter at once; the first release let that be priced."""
    if trial.enrollment is not None:
        return
    priced = {"utility.discount": utility.discount, "utility.horizon": utility.horizon}
    if not any(family_of(endpoint).followed for endpoint in endpoints_of(trial).values()):
        priced["costs.per_month"] = utility.costs.per_month
    for key, value in priced.items():
        if value:
            raise StudyError("needs a duration to apply to. Add trial.enrollment.", key)
