"""The population selection design (MedianaDesigner's ADPopSel)."""

from __future__ import annotations

from typing import Annotated

from ..basics.base import FULL, Parameter
from ..basics.errors import StudyError
from ..basics.values import Choice
from ..model.setup import Milestone, Setup
from ..model.valuation import Valuation
from ..protocol.base import FINAL, Look, Protocol
from ..protocol.clinical import Threshold
from ..protocol.procedures.final import FinalTest
from ..protocol.rules.labels import EnhancedIfBoth
from ..protocol.rules.populations import SelectPopulation
from .shared.blueprint import Blueprint
from .shared.parameters import (
    LOOK,
    Effect,
    Ratio,
    WithFutility,
    check_looks,
    check_units,
    fraction,
    futility_looks,
    futility_marks,
)


class PopulationSelection(WithFutility):
    """A futility look, and then a look that picks the population or the populations to test."""

    selection_at: Annotated[Parameter, LOOK]
    """When the population is chosen, written like `futility_at`."""
    influence: Effect = None
    """The subgroup goes on alone unless the complement's effect reaches this threshold."""
    interaction: Ratio = None
    """Otherwise both populations are tested if the subgroup's effect reaches this multiple of the
    complement's, and else only the full one.
    """
    test: Annotated[str, Choice("hochberg", "holm", "bonferroni", simes="hochberg")] = "hochberg"
    """The multiple test: `hochberg`, `holm` or `bonferroni`. A population that is not selected has p = 1."""


class _PopulationSelection(Blueprint[PopulationSelection], of=PopulationSelection):
    kind = "population_selection"
    complexity = 4

    @property
    def guarantees_level(self) -> bool:
        return False  # the final test ignores that the populations were selected on its own data

    def check(self, valuation: Valuation) -> None:
        plan = self.plan
        self.require_one_subgroup(instead="multi_stage")
        plan.check()
        if plan.by_events and "subgroup" not in (plan.events if isinstance(plan.events, dict) else ()):
            raise StudyError("needs a target for each population: { full = ..., subgroup = ... }.", "events")
        for name in self.hypotheses.names:
            plan.check_target(name, plan.sizes((FULL,))[self.hypotheses.cells_of(name)].sum())
        check_looks(self.design, plan, self.design.selection_at)
        check_units(plan, influence=self.design.influence)

    def enrolled_share(self, population: str) -> float:
        return self.hypotheses.share(population)

    def build(self) -> Protocol:
        design, names = self.design, self.hypotheses.names
        setup = Setup(self.plan, names, self.plan.sizes(names))
        select = SelectPopulation(Threshold.of(design.influence), design.interaction)
        looks = (
            *futility_looks(design, setup, judged=(FULL,)),
            Look(Milestone("selection", fraction(self.plan, design.selection_at)), (select,)),
            Look(FINAL, (EnhancedIfBoth(),)),
        )
        return Protocol(
            setup,
            looks,
            FinalTest(design.test, after_selection=True),
            futility_marks(setup),
            selection_look="selection",
        )
