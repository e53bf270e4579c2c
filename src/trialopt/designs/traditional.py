"""The traditional two-arm design."""

from __future__ import annotations

from typing import Any

from ..basics.base import FULL
from ..basics.errors import StudyError, suggest
from ..evaluation.evaluable import Route
from ..model.belief import Truth
from ..model.hypothesis import Label
from ..model.payoff import Outcomes, Terms
from ..model.setup import Setup
from ..model.valuation import Valuation
from ..protocol.base import FINAL, Look, Protocol
from ..protocol.procedures.final import FinalTest
from ..quadrature import one_hypothesis
from .shared.blueprint import Blueprint
from .shared.drafting import Draft, scheduled
from .shared.parameters import WithFutility, check_looks, futility_looks, futility_marks


class Traditional(WithFutility):
    """One arm against control in the full population, with an optional futility look."""

    arm: str | None = None
    """The arm that is tested, in a study that has several."""


class _Traditional(Blueprint[Traditional], of=Traditional):
    kind = "traditional"
    complexity = 0
    takes_labels = True

    @property
    def tested(self) -> tuple[str, ...]:
        return (self.design.arm or self.hypotheses.names[0],) if self.hypotheses.has_arms else (FULL,)

    def check(self, valuation: Valuation) -> None:
        arm, arms = self.design.arm, self.hypotheses.names if self.hypotheses.has_arms else ()
        if not arms and arm not in (None, "treatment"):
            raise StudyError("applies only to a study whose scenarios name arms. Remove it.", "arm")
        if arm is None and len(arms) > 1:
            raise StudyError(
                f"is required in a study with several arms. Choose from: {', '.join(arms)}.", "arm"
            )
        if arms and arm is not None and arm not in arms:
            raise StudyError(f"'{arm}' is not an arm of this study. {suggest(arm, arms)}", "arm")
        self.plan.check()
        self.plan.check_target(FULL, self.plan.sizes(self.tested).sum())
        check_looks(self.design, self.plan)

    def can_win(self, label: Label) -> bool:
        return all(needed.name in self.tested for needed in label.needs)

    def build(self) -> Protocol:
        setup = Setup(self.plan, self.tested, self.plan.sizes(self.tested))
        if self.plan.by_expectation:
            written = {} if self.design.futility_at is None else {"futility": self.design.futility_at}
            setup, _ = scheduled(
                setup, Draft(written, None, self.planned_for), self.expectations, self.tested
            )
        looks = (*futility_looks(self.design, setup, self.tested), Look(FINAL))
        return Protocol(setup, looks, FinalTest(), futility_marks(setup))

    def bound_tables(self) -> dict[str, Any]:
        milestones = [look.milestone for look in self.protocol.looks]
        return {"boundaries": FinalTest().table(self.protocol.setup, milestones)}

    def route(self, valuation: Valuation) -> Route:
        integrable = valuation.integrable and not self.hypotheses.stated_labels
        return "exact" if self.plan.exact and integrable else "simulation"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        return [
            one_hypothesis.totals(exits, terms) | dict.fromkeys(self.protocol.marks, 1 - exits[-1].reached)
            for exits in one_hypothesis.exits(self.protocol, truth, levels, terms)
        ]
