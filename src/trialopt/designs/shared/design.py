"""The public side of every design: its parameters, and its expected utility."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field

from ...basics.base import Parameter
from ...basics.errors import StudyError
from ...basics.kinds import is_by_name
from ...basics.objects import Model, file_keys, unchecked
from ...basics.values import Choice, Nullable, Number
from ...evaluation import integration, simulation
from ...evaluation.means import Estimate, estimate
from ...model.prior import Prior, Scenario
from ...model.settings import DEFAULT_SEED, DEFAULT_SIMS, Compute
from ...model.trial import ALLOCATION, Events, Patients, Trial
from ...model.utility import Utility
from ...model.valuation import Valuation, as_prior, as_utility
from .blueprint import Blueprint, blueprint_class, blueprint_of
from .power import POWER

_BY_HYPOTHESIS = ("efficacy_shape", "efficacy_spent", "futility", "futility_z")  # where a design has a graph


class Design(Model):
    """A trial design. A parameter is a number, or a `Range` for a study to search."""

    trial: Trial | None = Field(default=None, exclude=True, repr=False)
    """The trial, for a design that is used by itself. In a study, the design gets the study's."""
    n_per_arm: Patients = None
    """The patients in each arm, in place of the trial's."""
    events: Events = None
    """The events at the final analysis, in place of the trial's."""
    alpha: Annotated[Parameter, Nullable(Number(1e-9, 0.5, search="log"))] = None
    """The level, in place of the trial's."""
    fixed_cost: Annotated[Parameter, Nullable(Number(0, search="linear"))] = None
    """A cost of this design alone, such as that of its complexity."""
    allocation: Annotated[Parameter, Nullable(ALLOCATION)] = None
    """The allocation ratio, in place of the trial's."""
    planned_for: str | None = None
    """The scenario under which the looks, the spending times and any `power` are planned. By default they are
    for the prior's mean effects.
    """
    power: Annotated[Parameter, Nullable(POWER)] = None
    """The size is then the smallest that has this power under `planned_for`, or without that this assurance.
    It is a number for any rejection, or a table by hypothesis or label such as `{ os = 0.9 }`, of which all
    must be reached.
    """

    def expected_utility(
        self, prior: Prior | Mapping[str, Scenario], utility: Utility | Callable[..., Any]
    ) -> Estimate:
        """By quadrature where the statistics are exactly normal, else from 100,000 simulations a scenario."""
        blueprint, valuation = self._ready(prior, utility)
        if blueprint.route(valuation) == "exact":
            evaluation = integration.integrate(blueprint, valuation)
            if integration.beats_simulation(evaluation, DEFAULT_SIMS):
                return estimate(evaluation)
        return estimate(simulation.simulate([blueprint], valuation, DEFAULT_SIMS, DEFAULT_SEED)[0][0])

    def simulate_expected_utility(
        self,
        prior: Prior | Mapping[str, Scenario],
        utility: Utility | Callable[..., Any],
        *,
        n_sims: int = DEFAULT_SIMS,
        seed: int = DEFAULT_SEED,
    ) -> Estimate:
        """From `n_sims` simulated trials of each scenario. The same seed gives the same numbers."""
        compute = Compute(n_sims=n_sims, seed=seed)
        blueprint, valuation = self._ready(prior, utility)
        return estimate(simulation.simulate([blueprint], valuation, compute.n_sims, compute.seed)[0][0])

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        if self.trial is not None and "trial" not in copy.model_fields_set:
            return within(copy, self.trial)
        return copy

    @classmethod
    def _check_alternatives(cls, data: Mapping[str, Any]) -> None:
        """Refuse a key or an option that only other designs take, and name those."""
        for key, value in data.items():
            if _takes(cls, key, value):
                continue
            others = [
                blueprint_class(design).kind
                for design in _shipped(Design)
                if key in file_keys(design) and _takes(design, key, value) and _reads(cls, design, key, value)
            ]
            if not others:
                continue
            remedy = f"Use a design that takes it: {', '.join(sorted(others))}."
            if key in cls.model_fields and isinstance(value, Mapping | list | tuple):
                raise StudyError(f"is one value for all hypotheses in this design. {remedy}", key)
            if choice := _choice(cls, key):
                options = ", ".join(choice.options)
                raise StudyError(
                    f"'{value}' is not supported by this design, which takes {options}. {remedy}", key
                )
            raise StudyError(f"is not supported by this design. {remedy}", key)

    def _ready(self, prior: Any, utility: Any) -> tuple[Blueprint[Any], Valuation]:
        prior = as_prior(prior)
        utility = as_utility(utility)
        given = {"trial": (self.trial, Trial), "prior": (prior, Prior), "utility": (utility, Utility)}
        for key, (value, kind) in given.items():
            if not isinstance(value, kind):
                raise StudyError(f"must be a trialopt.{kind.__name__}, not {type(value).__name__}.", key)
        assert self.trial is not None
        valuation = _valuation(_Same(prior), _Same(utility), _Same(self.trial))
        blueprint = blueprint_of(self, valuation.expectations)
        blueprint.admit(valuation)
        blueprint.require_fixed()
        return blueprint.fitted(valuation, integration.CONFIRM), valuation


@dataclass(frozen=True, eq=False)
class _Same:
    """An input as a key of a cache. Inputs never change, but hold tables that cannot be hashed."""

    given: Any

    def __hash__(self) -> int:
        return id(self.given)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.given is self.given


@lru_cache(maxsize=1)
def _valuation(prior: _Same, utility: _Same, trial: _Same) -> Valuation:
    """A loop over designs resolves its prior and utility once."""
    return Valuation.of(prior.given, utility.given, trial.given)


def _shipped(base: type[Design]) -> Iterator[type[Design]]:
    """The designs that derive from this class and that a study file can name."""
    for design in base.__subclasses__():
        if design.__module__.rpartition(".")[0] == "trialopt.designs":
            yield design
        yield from _shipped(design)


def _choice(design: type[Design], key: str) -> Choice | None:
    """The options of a design's key, if it is a key with options."""
    kinds = design.model_fields[key].metadata if key in design.model_fields else []
    return next((kind for kind in kinds if isinstance(kind, Choice)), None)


def _takes(design: type[Design], key: str, value: Any) -> bool:
    """Whether the design has this key and, if that has options, this option."""
    if key not in design.model_fields:
        return False
    if key in _BY_HYPOTHESIS and is_by_name(value):
        return "weights" in design.model_fields
    choice = _choice(design, key)
    return choice is None or choice.has(value)


def _reads(own: type[Design], other: type[Design], key: str, value: Any) -> bool:
    """Of a key that both designs have: whether the value is right for the other, and not just mistyped."""
    try:
        for kind in other.model_fields[key].metadata if key in own.model_fields else ():
            kind.parse(value)
    except StudyError:
        return False
    return True


D = TypeVar("D", bound=Design)


def within(design: D, trial: Trial) -> D:
    """The design in a study's trial, which does not count as the design's own."""
    design = unchecked(design, trial=trial)
    design.model_fields_set.discard("trial")
    return design
