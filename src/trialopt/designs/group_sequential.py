"""The group-sequential design."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics.base import FULL, Choice, Nullable, highest
from ..basics.errors import StudyError
from ..basics.kinds import Listed
from ..evaluation.evaluable import Route
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..model.setup import Setup
from ..model.valuation import Valuation
from ..protocol.base import Protocol
from ..protocol.procedures.correlation import planned_correlation
from ..protocol.procedures.group_sequential import GroupSequentialTest, true_level
from ..protocol.procedures.parametric import ParametricTest
from ..protocol.rules.sequence import INITIAL_MARKS, Retire
from ..quadrature import one_hypothesis
from ..quadrature.moments import expected_looks
from .shared.graphs import TRANSITIONS, WEIGHTS, check_graph, graph_of, tested_names
from .shared.parameters import Z
from .shared.sequential import Sequential, SequentialBlueprint


class GroupSequential(Sequential):
    """Test at several `looks`, and stop for efficacy or futility. The sizes are fixed in advance.

    The level is spent by the function `efficacy`, or in the cumulative shares `efficacy_spent`; or
    `efficacy_z` gives a protocol's own bounds. Several populations or arms share the level by `weights`
    and pass it on by `transitions`. docs/methods.md defines every parameter.

    >>> from trialopt import Scenario, Trial, Utility
    >>> design = GroupSequential(trial=Trial(n_per_arm=200), looks=[0.4, 0.7], futility_z=[0, 0.5])
    >>> round(design.expected_utility({"works": Scenario(effect=0.3)}, Utility()).expected_utility, 5)
    0.83654
    """

    weights: Annotated[Any, Nullable(WEIGHTS)] = None
    transitions: Annotated[Any, Nullable(TRANSITIONS)] = None
    test: Annotated[str, Choice("bonferroni", "parametric", dunnett="parametric")] = "bonferroni"
    efficacy_z: Annotated[Any, Nullable(Listed(Z))] = None
    binding: bool = False

    @model_validator(mode="after")
    def _own_bounds_stand_alone(self) -> Self:
        if self.efficacy_z is None:
            return self
        if len(self.efficacy_z) != len(self.looks) + 1:
            needed = f"one for each of the {len(self.looks)} interim looks, and the final one"
            raise StudyError(f"has {len(self.efficacy_z)} entries, and needs {needed}.", "efficacy_z")
        for key in ("efficacy", "efficacy_spent", "transitions", "test"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise StudyError("has no effect on a protocol's own bounds, efficacy_z. Remove one.", key)
        return self


class _GroupSequential(SequentialBlueprint[GroupSequential], of=GroupSequential):
    kind = "group_sequential"
    complexity = 3

    @property
    def names(self) -> tuple[str, ...]:
        return tested_names(self.hypotheses, self.design.weights)

    @property
    def counted(self) -> str:
        events = self.plan.events
        return next(iter(events)) if isinstance(events, dict) and len(events) == 1 else FULL

    @property
    def guarantees_level(self) -> bool:
        return self.design.efficacy_z is None

    @cached_property
    def true_level(self) -> float | None:
        return None if self.guarantees_level else true_level(self._test, self._setup)

    def enrolled_share(self, population: str) -> float:
        is_population = self.hypotheses.grouped and population in self.hypotheses.names
        return self.hypotheses.share(population) if is_population else 1.0

    def check(self, valuation: Valuation) -> None:
        design, plan = self.design, self.plan
        plan.check()
        check_graph(self.hypotheses, design.weights, design.transitions)
        if design.binding and (
            len(self.names) > 1 or (design.futility is None and design.futility_z is None)
        ):
            raise StudyError(
                "needs a futility bound, and applies only to one hypothesis. Remove it.", "binding"
            )
        cells = slice(None) if self.hypotheses.has_arms else self.hypotheses.cells_of(self.counted)
        plan.check_target(self.counted, self._sizes[cells].sum())
        self.check_looks()
        if not self.ranges():
            test = self._test
            self.check_futility(
                {name: test.bounds(at, test.planned, test.alpha) for at, name in enumerate(self.names)}
            )

    @property
    def _sizes(self) -> Any:
        return self.plan.sizes(self.names if self.hypotheses.has_arms else (FULL,))

    @cached_property
    def _setup(self) -> Setup:
        return Setup(self.plan, self.names, self._sizes, self.counted)

    @cached_property
    def _test(self) -> GroupSequentialTest:
        design, milestones = self.design, self.milestones
        graph = graph_of(self.names, design.weights, design.transitions)
        common = self.names, self.plan.alpha, tuple(milestones), self.spending, graph
        if design.test == "parametric" and len(self.names) > 1:
            correlations = tuple(planned_correlation(self._setup, milestone) for milestone in milestones)
            return ParametricTest(*common, correlations=correlations)
        test = GroupSequentialTest(*common, given=design.efficacy_z or ())
        if not design.binding:
            return test

        def futility_bounds(final: float) -> tuple[float, ...]:
            rules = [self.futility(at, {self.names[0]: final})[0] for at in range(len(design.looks))]
            return tuple(
                rule.bound(self.names[0], look) for rule, look in zip(rules, milestones, strict=False)
            )

        return test.counting_on(futility_bounds)

    def build(self) -> Protocol:
        test, count = self._test, len(self.design.looks)
        final_bounds = test.final_bounds()
        rules = [(*self.futility(at, final_bounds, self.design.binding), Retire()) for at in range(count)]
        return Protocol(self._setup, self.looks(self.names, rules, test.tests_at()), test, INITIAL_MARKS)

    def route(self, valuation: Valuation) -> Route:
        if len(self.names) > 1 or not valuation.integrable:
            return "simulation"
        return "exact" if self.plan.exact else "approximate"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        by_level = one_hypothesis.exits(self.protocol, truth, levels, terms)
        return [one_hypothesis.totals(exits, terms) | one_hypothesis.by_look(exits) for exits in by_level]

    def extras(self, valuation: Valuation) -> dict[str, Any]:
        looks = expected_looks(self.protocol, valuation.mean_truth())
        return {"boundaries": self._test.expecting(looks).table(self._setup)}

    def input_warnings(self) -> list[str]:
        sentences, plan = [], self.plan
        total = sum(map(highest, (self.design.weights or {"": 1}).values()))
        if total < highest(plan.alpha) * (1 - 1e-6):
            sentences.append(
                f"weights are relative, so the whole α is shared out although they add up to {total:g}. If "
                "they are levels, also set this design's alpha to their sum."
            )
        if self.design.efficacy_z and len(set((self.design.weights or {}).values())) > 1:
            sentences.append(
                "weights only name the hypotheses here: efficacy_z applies to each of them alike."
            )
        if isinstance(plan.events, dict) and len(plan.events) > 1:
            sentences.append(
                "events has several targets, and the looks count only those of the full population."
            )
        return sentences

    def traits(self, arm: str) -> tuple[Any, ...]:
        alike = self.design.weights is None and self.design.transitions is None
        return (*super().traits(arm), "" if alike else arm)
