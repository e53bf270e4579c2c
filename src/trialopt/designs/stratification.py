"""The stratification design, which is also the multipopulation tailoring trial."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import model_validator

from ..basics.base import FULL, Parameter
from ..basics.errors import StudyError
from ..basics.values import Choice, Nullable, Number
from ..evaluation.evaluable import Route
from ..inference.tailoring import PROCEDURES, Procedure, unadjusted_level
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.setup import Setup
from ..model.valuation import Valuation
from ..protocol.base import FINAL, Look, Protocol
from ..protocol.clinical import Threshold
from ..protocol.procedures.correlation import planned_correlation
from ..protocol.procedures.tailoring import TailoringTest
from ..protocol.rules.labels import Conditions
from ..quadrature import stratification
from .shared.blueprint import Blueprint
from .shared.design import Design
from .shared.parameters import PROBABILITY, SHARE, Effect, Probability, Ratio, Share, check_units

_Posterior = Annotated[Parameter, Nullable(Number(0.001, 0.999, search="probit"))]
_ONLY_WITH_TEST = {
    "first": "fixed_sequence",
    "transfer_full": "chain",
    "transfer_subgroup": "chain",
    "consistency_full": "consistency_fallback",
}
_CONSISTENCY_FULL = 0.1  # by default


class Stratification(Design):
    """Enroll both groups, and test both populations (Graf et al. 2015; Millen et al. 2012)."""

    test: Annotated[str, Choice(*PROCEDURES, simes="hochberg")] = "hochberg"
    """The multiple test, such as `hochberg`, `holm`, `fixed_sequence`, `fallback`, `chain` or `parametric`.
    """
    weight_full: Share = 0.5
    """The full population's share of α."""
    consistency: Probability = 1.0
    """The full population is rejected only if the complement's p-value is at most this."""
    consistency_subgroup: Probability = 1.0
    """The full population is rejected only if the subgroup's p-value is at most this."""
    influence: Effect = None
    """A broad label needs the complement's effect to reach this threshold."""
    interaction: Ratio = None
    """A label is enhanced if the subgroup's effect reaches this multiple of the complement's."""
    influence_probability: _Posterior = None
    """The influence condition is then judged by whether its posterior probability reaches this, and not by
    the estimate.
    """
    interaction_probability: _Posterior = None
    """The interaction condition is then judged by whether its posterior probability reaches this, and not by
    the estimates.
    """
    subgroup_share: Annotated[Parameter, Nullable(Number(0.001, 0.999, search="linear"))] = None
    """The subgroup's share of the patients, if it is oversampled. By default it is the prevalence."""
    first: Annotated[str | None, Nullable(Choice("full", "subgroup"))] = None
    """The hypothesis that `fixed_sequence` tests first: `full` or `subgroup`."""
    transfer_full: Annotated[Parameter, Nullable(SHARE)] = None
    """In `chain`, the share of its level that a rejected full population passes to the subgroup."""
    transfer_subgroup: Annotated[Parameter, Nullable(SHARE)] = None
    """In `chain`, the share of its level that a rejected subgroup passes to the full population."""
    consistency_full: Annotated[Parameter, Nullable(PROBABILITY)] = None
    """In `consistency_fallback`, the subgroup is tested only if the full population's p-value is at most
    this.
    """

    @model_validator(mode="after")
    def _nothing_idle(self) -> Self:
        for key, test in _ONLY_WITH_TEST.items():
            if getattr(self, key) is not None and self.test != test:
                raise StudyError(f"applies only to test = '{test}'. Remove it.", key)
        for key in ("influence", "interaction"):
            if getattr(self, f"{key}_probability") is not None and getattr(self, key) is None:
                raise StudyError(f"is required with {key}_probability. Give the threshold.", key)
        return self


class _Stratification(Blueprint[Stratification], of=Stratification):
    kind = "stratification"
    complexity = 2

    @property
    def guarantees_level(self) -> bool:
        return self.design.test != "unadjusted"

    @property
    def true_level(self) -> float | None:
        if self.guarantees_level:
            return None
        bounds, correlation = self.design, planned_correlation(self.protocol.setup)[0][1]
        return unadjusted_level(self.plan.alpha, correlation, bounds.consistency, bounds.consistency_subgroup)

    def check(self, valuation: Valuation) -> None:
        self.require_one_subgroup(instead="group_sequential, which needs no looks")
        self.plan.check()
        self.plan.check_target(FULL, self.plan.sizes((FULL,)).sum())
        check_units(self.plan, influence=self.design.influence)

    def build(self) -> Protocol:
        design, prevalence = self.design, self.hypotheses.cells.shares[0]
        share = design.subgroup_share or prevalence
        sizes = self.plan.mixed([share, 1 - share])
        setup = Setup(self.plan, self.hypotheses.names, sizes, oversampled=share != prevalence)
        procedure = Procedure(
            design.test,
            weight=design.weight_full if design.first is None else float(design.first == FULL),
            transfer=(_or(design.transfer_full, 1.0), _or(design.transfer_subgroup, 1.0)),
            gate=_or(design.consistency_full, _CONSISTENCY_FULL),
        )
        test = TailoringTest(
            procedure, {"complement": design.consistency, "subgroup": design.consistency_subgroup}
        )
        probabilities = _or(design.influence_probability, 0.5), _or(design.interaction_probability, 0.5)
        conditions = Conditions(Threshold.of(design.influence), design.interaction, *probabilities)
        return Protocol(setup, (Look(FINAL, (conditions,)),), test)

    def route(self, valuation: Valuation) -> Route:
        return "exact" if self.plan.exact and valuation.as_planned else "simulation"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        return stratification.integrate(self.protocol, truth, levels, terms)


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
