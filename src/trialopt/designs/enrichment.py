"""The enrichment design."""

from __future__ import annotations

from typing import Any

from ..basics.base import FULL, keyword
from ..basics.errors import StudyError, suggest
from ..evaluation.evaluable import Route
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.setup import Setup
from ..model.valuation import Valuation
from ..protocol.base import FINAL, Look, Protocol
from ..protocol.procedures.final import FinalTest
from ..quadrature import one_hypothesis
from .shared.blueprint import Blueprint
from .shared.design import Design


class Enrichment(Design):
    """Enroll one population alone, and test it at the full level α (Graf, Posch and Koenig 2015, section 2).

    Examples:
        >>> from trialopt import Scenario, Trial, Utility
        >>> design = Enrichment(trial=Trial(n_per_arm=20, prevalence=0.3))
        >>> result = design.expected_utility({"works": Scenario(effect=1)}, Utility(gain_subgroup=1))
        >>> round(result.expected_utility, 4)
        0.8854
    """

    population: str | None = None
    """The population, in a study that has several besides the full one."""


class _Enrichment(Blueprint[Enrichment], of=Enrichment):
    kind = "enrichment"
    complexity = 1

    @property
    def population(self) -> str:
        narrower, given = self.hypotheses.inside(FULL), self.design.population
        if not narrower:
            raise StudyError(
                "'enrichment' needs a population besides the full one. Add trial.populations.", "type"
            )
        if given is None and len(narrower) > 1:
            raise StudyError(f"is required in this study. Choose from: {', '.join(narrower)}.", "population")
        matching = [name for name in narrower if given is None or keyword(name) == keyword(given)]
        if not matching:
            raise StudyError(
                f"'{given}' is not a narrower population. {suggest(given, narrower)}", "population"
            )
        return given if given in matching else matching[0]

    @property
    def tested(self) -> tuple[str, ...]:
        return (self.population,)

    def check(self, valuation: Valuation) -> None:
        if not self.hypotheses.grouped:
            self.require_one_subgroup(instead="traditional")
        self.plan.check()
        self.plan.check_target(self.population, self.plan.sizes((self.population,)).sum())

    def build(self) -> Protocol:
        names = (self.population,)
        setup = Setup(self.plan, names, self.plan.sizes(names), counted=self.population)
        return Protocol(setup, (Look(FINAL),), FinalTest())

    def bound_tables(self) -> dict[str, Any]:
        milestones = [look.milestone for look in self.protocol.looks]
        return {"boundaries": FinalTest().table(self.protocol.setup, milestones)}

    def route(self, valuation: Valuation) -> Route:
        return "exact" if self.plan.exact and valuation.integrable else "simulation"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        by_level = one_hypothesis.exits(self.protocol, truth, levels, terms)
        return [one_hypothesis.totals(exits, terms) for exits in by_level]
