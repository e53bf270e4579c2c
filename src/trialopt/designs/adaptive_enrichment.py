"""The adaptive enrichment design."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from ..basics.base import Path
from ..basics.values import Choice
from ..evaluation.evaluable import Route
from ..inference.combination import CombinationTest
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.setup import Milestone, Setup
from ..model.valuation import Valuation
from ..protocol.base import Look, Protocol
from ..protocol.procedures.two_stage import TwoStageTest
from ..protocol.rules.enrichment import STAGE_2, Enrich
from ..quadrature import adaptive_enrichment
from ..quadrature.threshold_loss import threshold_loss
from .enrichment import Enrichment
from .shared.blueprint import Blueprint, blueprint_of
from .shared.design import Design
from .shared.parameters import Probability, Share
from .stratification import Stratification

_EMPTY = 1e-8  # the share of a stage without patients, which must keep its proportions
_LOSS_GRIDS = ((0.1, 48), (0.2, 24))  # fine and coarse: the width of a cell, and clusters for a distribution


class AdaptiveEnrichment(Design):
    """Start in both groups, and go on in the subgroup alone if the complement looks unpromising.

    The closed test combines the stages by the inverse-normal method (Graf, Posch and Koenig 2015, section 3).

    Examples:
        >>> from trialopt import Scenario, Trial, Utility
        >>> design = AdaptiveEnrichment(trial=Trial(n_per_arm=20, prevalence=0.3), r=0.3, alpha0=0.4)
        >>> result = design.expected_utility({"everyone": Scenario(effect=1)}, Utility(gain_subgroup=0.4))
        >>> round(result.scenarios["everyone"]["claim"]["full"], 5)
        0.73142
    """

    r: Share
    """The first stage's share of the patients."""
    alpha0: Probability
    """Both groups go on if the complement's p-value in the first stage is below this."""
    consistency: Probability = 1.0
    """The full population is rejected only if the complement's combined p-value is at most this."""
    test: Annotated[str, Choice("hochberg", "parametric", simes="hochberg")] = "hochberg"
    """The test of the intersection within a stage: `hochberg` or `parametric`."""


class _AdaptiveEnrichment(Blueprint[AdaptiveEnrichment], of=AdaptiveEnrichment):
    kind = "adaptive_enrichment"
    complexity = 3
    boundaries = ({"r": 0, "alpha0": 0}, {"r": 1, "alpha0": 1})

    def check(self, valuation: Valuation) -> None:
        self.require_one_subgroup(instead="multi_stage")
        self.plan.check()
        for name in self.hypotheses.names:
            self.plan.check_target(name, self.plan.sizes((name,)).sum())

    def shares(self) -> dict[Path, float]:
        return {("r",): self.plan.size("control")}

    def _two_stages(self) -> Protocol:
        design, names = self.design, self.hypotheses.names
        setup = Setup(self.plan, names, self.plan.sizes(names), pauses=True, cohorts=True)
        test = CombinationTest(design.test, self.plan.alpha, design.r, design.consistency)
        interim = Look(
            Milestone("stage1", min(max(design.r, _EMPTY), 1 - _EMPTY)), (Enrich(design.alpha0, test),)
        )
        return Protocol(setup, (interim, Look(STAGE_2)), TwoStageTest(test))

    def _one_stage(self) -> Blueprint[Any] | None:
        """The simpler design that this one is, if nothing is decided between two stages."""
        given = self.design
        shared = {key: getattr(given, key) for key in Design.model_fields} | {"power": None}
        if given.r == given.alpha0 == 0:
            return blueprint_of(Enrichment.model_construct(**shared), self.expectations)
        if given.r in (0, 1) and given.alpha0 == 1:
            design = Stratification.model_construct(**shared, test=given.test, consistency=given.consistency)
            return blueprint_of(design, self.expectations)
        return None

    def build(self) -> Protocol:
        if (simpler := self._one_stage()) is None:
            return self._two_stages()
        both = np.bool_(self.design.alpha0)
        return replace(simpler.protocol, marks={"select.subgroup_only": ~both, "select.both": both})

    def route(self, valuation: Valuation) -> Route:
        by_estimate = any(case.payoff.terms.floor is not None for case in valuation.cases)
        return "exact" if self.plan.exact and valuation.as_planned and not by_estimate else "simulation"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        if (simpler := self._one_stage()) is None:
            return adaptive_enrichment.integrate(self.protocol, truth, levels, terms)
        return [outcomes | self.protocol.marks for outcomes in simpler.integrate(truth, levels, terms)]

    def extras(self, valuation: Valuation) -> dict[str, Any]:
        if not valuation.as_planned:  # the best rule would also learn of the circumstances
            return {}
        fine, coarse = (threshold_loss(self._two_stages(), valuation, *grid) for grid in _LOSS_GRIDS)
        return {"rule_loss": fine, "rule_loss_error": abs(fine - coarse)}

    def notes(self) -> list[str]:
        design = self.design
        simpler = self._one_stage()
        notes = []
        if simpler is not None:
            values = f"r = {design.r:g} and alpha0 = {design.alpha0:g}"
            notes.append(f"With {values} it is the {simpler.kind} design: adapting gains nothing here.")
        elif design.r == 1:
            notes.append("With r = 1 there is no second stage: alpha0 acts as a consistency bound.")
        if self.plan.by_events:
            notes.append(
                "This design pauses enrollment until its first cohort has its events, and discards that "
                "cohort's later ones. The pause, and not the adapting, makes it slow or makes adapting seem "
                "useless. multi_stage adapts without a pause."
            )
        return notes
