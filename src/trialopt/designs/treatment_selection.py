"""The treatment selection design (MedianaDesigner's ADTreatSel)."""

from __future__ import annotations

from typing import Annotated

from ..basics import limits
from ..basics.base import FULL, Parameter
from ..basics.errors import StudyError
from ..basics.values import Choice, Nullable, Number, highest
from ..inference.multiplicity import TESTS
from ..model.setup import Milestone, Setup
from ..model.valuation import Valuation
from ..protocol.base import FINAL, Look, Protocol
from ..protocol.clinical import Threshold
from ..protocol.procedures.final import FinalTest
from ..protocol.rules.selection import KeepBest, NoteSelected
from .shared.blueprint import Blueprint
from .shared.parameters import (
    LOOK,
    Effect,
    WithFutility,
    check_looks,
    check_units,
    fraction,
    futility_looks,
    futility_marks,
)


class TreatmentSelection(WithFutility):
    """Several arms against one control: drop the futile arms, and then keep the best."""

    selection_at: Annotated[Parameter, Nullable(LOOK)] = None
    """When the arms are chosen, written like `futility_at`. Without it, this is a plain multi-arm trial."""
    keep: Annotated[Parameter, Number(1, limits.ARMS, whole=True, search="integer")] = 1
    """So many arms with the largest effect sizes go on, among those that are not futile."""
    min_effect: Effect = None
    """An arm goes on only if its effect reaches this threshold."""
    test: Annotated[str, Choice(*TESTS, simes="hommel")] = "hochberg"
    """The multiple test: `hochberg`, `bonferroni`, `holm`, `hommel` or `dunnett`. A dropped arm has p = 1."""


class _TreatmentSelection(Blueprint[TreatmentSelection], of=TreatmentSelection):
    kind = "treatment_selection"
    complexity = 4

    def check(self, valuation: Valuation) -> None:
        design, plan, arms = self.design, self.plan, self.hypotheses.names
        if not self.hypotheses.has_arms:
            raise StudyError(
                "'treatment_selection' needs scenarios by arm, such as treatment = { low = 1, high = 2 }, "
                "and no trial.prevalence or trial.groups.",
                "type",
            )
        plan.check()
        if design.selection_at is None and (design.keep != 1 or design.min_effect is not None):
            raise StudyError(
                "is required with keep or min_effect. Give the look that selects.", "selection_at"
            )
        if highest(design.keep) > len(arms):
            raise StudyError(f"is above the {len(arms)} arms of this study. Lower it.", "keep")
        kept = len(arms) if design.selection_at is None else round(highest(design.keep))
        plan.check_target(FULL, plan.size("control") + sum(sorted(map(plan.size, arms))[-kept:]))
        check_looks(design, plan, design.selection_at)
        check_units(plan, min_effect=design.min_effect)

    def parameters(self) -> dict[str, object]:
        idle = "keep" if self.design.selection_at is None else None
        return {key: value for key, value in super().parameters().items() if key != idle}

    def build(self) -> Protocol:
        design = self.design
        arms = self.hypotheses.names
        selects = self.design.selection_at is not None
        setup = Setup(self.plan, arms, self.plan.sizes(arms), final_arms=design.keep if selects else None)
        looks = futility_looks(design, setup, judged=arms)
        if selects:
            rules = KeepBest(design.keep, Threshold.of(design.min_effect)), NoteSelected()
            looks += (Look(Milestone("selection", fraction(self.plan, design.selection_at)), rules),)
        selection_look = "selection" if selects else None
        return Protocol(
            setup,
            (*looks, Look(FINAL)),
            FinalTest(design.test, after_selection=bool(looks)),
            futility_marks(setup),
            selection_look,
        )
