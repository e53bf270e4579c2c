"""The two-stage enrichment design with the Bayes-optimal interim rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..basics import limits
from ..basics.base import Array, Parameter
from ..basics.errors import StudyError
from ..basics.objects import unchecked
from ..basics.values import Choice, Number, Range, highest, lowest
from ..evaluation.evaluable import Route
from ..evaluation.integration import SEARCH
from ..inference.combination import CombinationTest
from ..inference.size_table import SizeTable
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.plan import Plan
from ..model.setup import Milestone, Setup
from ..model.valuation import Valuation
from ..protocol.base import Look, Protocol
from ..protocol.procedures.two_stage import TwoStageTest
from ..protocol.rules.enrichment import STAGE_2, LookUp
from ..quadrature.induction import best_rule
from ..quadrature.last_stage import discrete
from ..quadrature.optimal_enrichment import TwoStages, after_first_stage, follow
from .shared.blueprint import Blueprint
from .shared.design import Design
from .shared.parameters import PATIENTS, Probability

_SecondStage = Annotated[Parameter, Number(1, limits.PATIENTS_PER_ARM, whole=True, search="size")]
_CLUSTERS, _STEP = 32, 0.1  # points that stand for a distribution while the rule is derived; a cell's width
_ROUGH_CLUSTERS, _ROUGH_STEP = 16, 0.5  # the same during a search


class OptimalEnrichment(Design):
    """After stage 1, stop, enrich or continue, with the sizes that maximize the posterior expected utility.

    The stages are combined with fixed weights, so the error rate holds under any rule (Ondra et al. 2019).
    """

    n1_subgroup: Annotated[Parameter, PATIENTS]
    """The patients per arm from the subgroup in the first stage."""
    n1_complement: Annotated[Parameter, PATIENTS]
    """The patients per arm from the complement in the first stage."""
    n2_min: _SecondStage
    """The fewest further patients per arm in a group that goes on."""
    n2_max: _SecondStage
    """The most further patients per arm in a group that goes on."""
    stage_weight: Annotated[Parameter, Number(0.01, 0.99, search="linear")] = 0.5
    """The square of the first stage's weight in the combination."""
    consistency: Probability = 1.0
    """The full population is rejected only if the complement's p-value is at most this."""
    consistency_subgroup: Probability = 1.0
    """The full population is rejected only if the subgroup's p-value is at most this."""
    test: Annotated[str, Choice("hochberg", "bonferroni", simes="hochberg")] = "hochberg"
    """`hochberg` is a closed test, and `bonferroni` tests each combined statistic at α/2."""
    rule: Any = Field(default=None, exclude=True, repr=False)  # a SizeTable, once it is derived
    """The interim rule that was derived, in a design that a result returns."""

    @model_validator(mode="after")
    def _own_sizes(self) -> Self:
        if self.n_per_arm is not None or self.events is not None:
            raise StudyError(
                "takes its sizes from n1_subgroup, n1_complement, n2_min and n2_max. Remove the others."
            )
        if self.power is not None:
            remedy = 'Ask for it in [[constraints]], with metric = "power".'
            raise StudyError(
                f"cannot be solved for, since this design's rule chooses its sizes. {remedy}", "power"
            )
        _check_order(self)
        return self


def _check_order(design: OptimalEnrichment) -> None:
    if (low := lowest(design.n2_min)) > (high := highest(design.n2_max)):
        raise StudyError(f"({low:g}) is above n2_max ({high:g}). Swap them.", "n2_min")


class _OptimalEnrichment(Blueprint[OptimalEnrichment], of=OptimalEnrichment):
    kind = "optimal_enrichment"
    complexity = 5
    uses_prior = True

    @cached_property
    def plan(self) -> Plan:
        """The trial's own size only sets the pace; of a range, the high end does."""
        plan = super().plan
        return replace(plan, trial=unchecked(plan.trial, n_per_arm=highest(plan.n_per_arm)))

    def drift(self) -> Array:
        sizes = self.hypotheses.cells.table(self.protocol.setup.sizes)
        most = (sizes[:, 0] + self.design.n2_max) * self.plan.analyzed_share
        return np.sqrt(most * sizes[:, 1] / sizes.sum(axis=1))

    def parameters(self) -> dict[str, Any]:
        given = super().parameters()
        return {key: value for key, value in given.items() if key not in ("n_per_arm", "events")}

    def check(self, valuation: Valuation) -> None:
        plan, priced = self.plan, valuation.prices_time
        self.require_one_subgroup(instead="multi_stage")
        _check_order(self.design)
        if plan.by_events:
            raise StudyError(
                "'optimal_enrichment' needs a normal or binary endpoint. Use multi_stage.", "type"
            )
        if not valuation.as_planned:
            raise StudyError(
                "'optimal_enrichment' needs scenarios that differ only in their effects. Use multi_stage.",
                "type",
            )
        if isinstance(plan.n_per_arm, dict):
            raise StudyError(
                "'optimal_enrichment' needs trial.allocation for unequal arms, not a table of sizes.", "type"
            )
        by_months = plan.trial.enrollment is not None and plan.trial.enrollment.rate is None
        if priced and by_months and (plan.n_per_arm is None or isinstance(plan.n_per_arm, Range)):
            raise StudyError("needs a pace of screening: trial.enrollment.rate, or a fixed trial.n_per_arm.")
        beliefs = [case.belief for case in valuation.cases if case.weight > 0]
        count = sum(
            min(len(belief.points), _CLUSTERS) if belief.spread is None else _CLUSTERS for belief in beliefs
        )
        if count > limits.INDUCTION_POINTS:
            raise StudyError(
                f"takes a prior of at most {limits.INDUCTION_POINTS} points, and this one counts as {count} "
                f"({_CLUSTERS} for each distribution). Merge or drop scenarios."
            )

    @property
    def _stages(self) -> TwoStages:
        design = self.design
        test = CombinationTest(
            design.test, self.plan.alpha, design.stage_weight, design.consistency, design.consistency_subgroup
        )
        return TwoStages(self.plan, test, (design.n1_subgroup, design.n1_complement))

    def build(self) -> Protocol:
        design, stages = self.design, self._stages
        sizes = np.outer(stages.first, [1, self.plan.allocation]).ravel()
        setup = Setup(self.plan, self.hypotheses.names, sizes, oversampled=True, pauses=True, cohorts=True)
        interim = Look(
            Milestone("stage1", 1.0), (LookUp(design.rule, design.n2_min, design.n2_max, stages.test),)
        )
        return Protocol(setup, (interim, Look(STAGE_2)), TwoStageTest(stages.test))

    def fitted(self, valuation: Valuation, level: int) -> Self:
        if self.design.rule is not None:
            return self
        clusters, step = (_ROUGH_CLUSTERS, _ROUGH_STEP) if level == SEARCH else (_CLUSTERS, _STEP)
        sizes = self.design.n2_min, self.design.n2_max
        return self.replaced(rule=best_rule(self._stages, discrete(valuation, clusters), sizes, step))

    def stored(self) -> dict[str, Any]:
        return {"rule": self.design.rule.to_dict()}

    def restored(self, stored: Mapping[str, Any]) -> Self:
        return self.replaced(rule=SizeTable.from_dict(stored["rule"]))

    def route(self, valuation: Valuation) -> Route:
        return "exact" if self.plan.exact else "approximate"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        return [follow(self._stages, self._table, truth.effects, level, terms) for level in levels]

    def given_first_stage(self, truth: Truth, noise: Array, terms: Terms) -> Outcomes:
        z = np.array(self._stages.drifts(truth.effects, self._stages.first)) + noise
        return after_first_stage(self._stages, self._table, truth.effects, z, terms)

    @property
    def _table(self) -> SizeTable:
        """As the protocol has it, which may ignore its stops."""
        (rule,) = self.protocol.rules
        assert isinstance(rule, LookUp)
        return rule.table
