"""A prior and a utility, resolved against a trial: all that is needed to put a value on a design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .base import unchecked
from .belief import Belief, resolve, study_names
from .errors import StudyError, located, suggest
from .payoff import Payoff, has_arms
from .prior import Prior
from .trial import Trial
from .utility import Gains, Utility


@dataclass(frozen=True)
class Case:
    """One scenario, with its weight and the utility that holds in it."""

    name: str
    weight: float
    belief: Belief
    payoff: Payoff


@dataclass(frozen=True)
class Valuation:
    cases: tuple[Case, ...]

    @classmethod
    def of(cls, prior: Prior, utility: Utility, trial: Trial) -> Valuation:
        names, cases = study_names(prior, trial), []
        with located("utility"):
            _check_gains(utility, names)
        if utility.costs.per_month and trial.enrollment is None and trial.endpoint.type != "survival":
            raise StudyError("needs a duration to apply to. Add trial.enrollment.", "costs.per_month")
        for name, weight in prior.weights.items():
            scenario, own = prior.scenarios[name], utility
            with located(f"scenarios.{name}"):
                if scenario.gains is not None:
                    with located("gains"):
                        _check_gains(scenario.gains, names)
                    own = _overridden(utility, scenario.gains)
                belief = resolve(scenario, names, trial)
            cases.append(Case(name, weight, belief, Payoff(own, names, trial.prevalence)))
        return cls(tuple(cases))

    @property
    def names(self) -> tuple[str, ...]:
        return self.cases[0].belief.names

    def attainable(self) -> float:
        """The expected gain if the most valuable conclusion were always reached."""
        total = 0.0
        for case in self.cases:
            points, weights = case.belief.atoms()
            total += case.weight * float(
                np.sum(weights * case.payoff.attainable(case.belief.effects(points)))
            )
        return total

    @property
    def stake(self) -> float:
        """The size of the gains, against which small differences in utility are judged."""
        if self.cases[0].payoff.utility.function:
            return abs(self.attainable()) or 1.0
        return max(abs(gain) for case in self.cases for gain in case.payoff.gains.values()) or 1.0


def as_prior(value: Any) -> Any:
    """Let a dict of scenarios stand for a prior."""
    return Prior(scenarios=dict(value)) if isinstance(value, Mapping) else value


def as_utility(value: Any) -> Any:
    """Let a function stand for a utility."""
    return Utility(function=value) if callable(value) else value


def _overridden(utility: Utility, gains: Gains) -> Utility:
    changes = gains._table()
    if isinstance(gains.gain_arm, dict) and utility.gain_arm is not None:
        common = utility.gain_arm
        if not isinstance(common, dict):  # one gain for all arms: it stays the default of the others
            changes["gain_full"] = common
        changes["gain_arm"] = (common if isinstance(common, dict) else {}) | gains.gain_arm
    return unchecked(utility, **changes)


def _check_gains(gains: Gains, names: tuple[str, ...]) -> None:
    if gains.gain_arm is not None and not has_arms(names):
        raise StudyError("applies only to a study with several arms. Use gain_full.", "gain_arm")
    if isinstance(gains.gain_arm, dict):
        for arm in gains.gain_arm.keys() - set(names):
            raise StudyError(f"is not an arm of this study. {suggest(arm, names)}", f"gain_arm.{arm}")
