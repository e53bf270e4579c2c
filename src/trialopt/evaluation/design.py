"""The public side of every design: its parameters, and its expected utility."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field

from ..model.base import Model, Nullable, Number, Parameter, unchecked
from ..model.errors import StudyError
from ..model.prior import Prior, Scenario
from ..model.settings import DEFAULT_SEED, DEFAULT_SIMS, Compute
from ..model.trial import Events, Patients, Trial
from ..model.utility import Utility
from ..model.valuation import Valuation, as_prior, as_utility
from . import integration, simulation
from .blueprint import Blueprint, blueprint_of
from .summary import Estimate, estimate


class Design(Model):
    """A trial design. A parameter is a number, or a `Range` for a study to search.

    `n_per_arm`, `events` and `alpha` replace the trial's own. `fixed_cost` is a cost of this design
    alone, such as that of its complexity. A design in a study gets the study's trial.
    """

    trial: Trial | None = Field(default=None, exclude=True, repr=False)
    n_per_arm: Patients = None
    events: Events = None
    alpha: Annotated[Parameter, Nullable(Number(1e-9, 0.5, search="log"))] = None
    fixed_cost: Annotated[Parameter, Nullable(Number(0, search="linear"))] = None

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

    def _ready(self, prior: Any, utility: Any) -> tuple[Blueprint[Any], Valuation]:
        prior, utility = as_prior(prior), as_utility(utility)
        given = {"trial": (self.trial, Trial), "prior": (prior, Prior), "utility": (utility, Utility)}
        for key, (value, kind) in given.items():
            if not isinstance(value, kind):
                raise StudyError(f"must be a trialopt.{kind.__name__}, not {type(value).__name__}.", key)
        assert self.trial is not None
        valuation = Valuation.of(prior, utility, self.trial)
        blueprint = blueprint_of(self, valuation.hypotheses)
        blueprint.check(valuation)
        blueprint.require_fixed()
        return blueprint.fitted(valuation, integration.CONFIRM), valuation


D = TypeVar("D", bound=Design)


def within(design: D, trial: Trial) -> D:
    """The design in a study's trial, which does not count as the design's own."""
    design = unchecked(design, trial=trial)
    design.model_fields_set.discard("trial")
    return design
