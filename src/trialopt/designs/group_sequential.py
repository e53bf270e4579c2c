"""The group-sequential design."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics import limits
from ..basics.base import Parameter, Path
from ..basics.errors import StudyError
from ..basics.kinds import ByHypothesis, Either, Listed, Name, Names, Tabled
from ..basics.values import Choice, Nullable, Number, highest
from ..evaluation.evaluable import Route
from ..inference.boundaries import LOWEST, SPENDING
from ..inference.graph import Graph
from ..model.belief import Truth
from ..model.hypothesis import Label
from ..model.payoff import Outcomes, Terms
from ..model.rules import RuleKind
from ..model.valuation import Valuation
from ..protocol.base import Protocol, Rule
from ..protocol.procedures import graph_tables
from ..protocol.procedures.correlation import check_parametric_margins, planned_correlation
from ..protocol.procedures.graph_test import Testing
from ..protocol.procedures.group_sequential import GroupSequentialTest
from ..protocol.procedures.parametric import ParametricTest
from ..protocol.rules.futility import Futility
from ..protocol.rules.programmed import own_rules
from ..protocol.rules.sequence import INITIAL_MARKS, Retire, StopWithoutLevel
from ..quadrature import one_hypothesis
from ..quadrature.moments import expected_looks
from .shared import beta, graphs, rule_checks, testing
from .shared.blueprint import Limit
from .shared.parameters import EFFICACY_Z, FUTILITY, FUTILITY_Z, SHARE
from .shared.power import no_benefit
from .shared.scheduled import ScheduledBlueprint
from .shared.sequential import SHAPE, Sequential, check_lengths
from .shared.timetable import planned_clock

_ACTIONS = ("drop", "stop")
_TESTS = Tabled(Listed(Number(1, limits.LOOKS, whole=True), single=True), "{ pfs = [1, 2] }")
_TIMES = Either(Name(), Listed(Number(1e-6, 1, search="linear")))


class GroupSequential(Sequential):
    """Test at several looks, and stop for efficacy or futility. The sizes are fixed in advance.

    Examples:
        >>> from trialopt import Scenario, Trial, Utility
        >>> design = GroupSequential(trial=Trial(n_per_arm=200), looks=[0.4, 0.7], futility_z=[0, 0.5])
        >>> round(design.expected_utility({"works": Scenario(effect=0.3)}, Utility()).expected_utility, 5)
        0.83654
    """

    efficacy: Annotated[Any, ByHypothesis(Choice(*SPENDING))] = "obrien_fleming"
    """The spending function: `obrien_fleming` or `pocock` (both those of Lan and DeMets), `kim_demets`,
    `hwang_shih_decani`, or `none`. It may be a table by hypothesis.
    """
    efficacy_shape: Annotated[Parameter, Nullable(ByHypothesis(SHAPE))] = None
    """The parameter of `kim_demets` or `hwang_shih_decani`. It may be a table by hypothesis."""
    efficacy_spent: Annotated[Any, Nullable(ByHypothesis(Listed(SHARE)))] = None
    """The cumulative share of the level that is spent by each interim test, in place of a function. It may be
    a table by hypothesis.
    """
    futility: Annotated[Any, Nullable(ByHypothesis(Listed(FUTILITY, single=True)))] = None
    """A bound on conditional power: one number, or one for each interim look. It may be a table by
    hypothesis.
    """
    futility_z: Annotated[Any, Nullable(ByHypothesis(Listed(FUTILITY_Z, single=True)))] = None
    """A bound on z: one number, or one for each interim look, where `-inf` is no bound. It may be a table by
    hypothesis.
    """
    stop_when: Annotated[Any, Either(Choice("all", "any"), Names('["os"]'))] = "all"
    """The trial ends once `any` hypothesis is rejected, or all those of a list; or with `all`, only when none
    is left to test.
    """
    weights: Annotated[Any, Nullable(graphs.WEIGHTS)] = None
    """The shares of the level by hypothesis. They are relative, and equal by default. A hypothesis that a
    table leaves out is not tested.
    """
    transitions: Annotated[Any, Nullable(graphs.TRANSITIONS)] = None
    """The shares of its level that a rejected hypothesis passes on, such as `{ a = { b = 1 }, b = { a = 1 }
    }`.
    """
    test: Annotated[str, Choice("bonferroni", "parametric", dunnett="parametric")] = "bonferroni"
    """`bonferroni`, or `parametric`, which counts on the correlation. The latter takes one endpoint and one
    spending function, and neither `tested_at` nor `look_back`.
    """
    efficacy_z: Annotated[Any, Nullable(ByHypothesis(Listed(EFFICACY_Z)))] = None
    """A protocol's own bounds, with the final one last, where `inf` is no bound. It may be a table by
    hypothesis.
    """
    binding: bool = False
    """Whether the efficacy bounds count on the futility bounds being obeyed."""
    tested_at: Annotated[Any, Nullable(_TESTS)] = None
    """The looks at which a hypothesis is tested, with the final one counted last: `{ pfs = [1, 2] }`. By
    default they are all at which it is expected to have data.
    """
    spending_time: Annotated[Any, Nullable(ByHypothesis(_TIMES))] = None
    """A list with one time for each test but the last, or the hypothesis whose time is used. It may be a
    table by hypothesis.
    """
    look_back: bool = False
    """Whether earlier looks are tested again when a hypothesis gets more of the level."""
    rules: Annotated[Any, Listed(RuleKind())] = ()
    """The protocol's own rules, which may stop the trial or drop hypotheses."""
    futility_spending: Annotated[str | None, Nullable(Choice(*beta.FUNCTIONS))] = None
    """For one hypothesis, the function by which futility bounds spend β under `planned_for`. It is one of the
    four of `efficacy`.
    """
    futility_shape: Annotated[Parameter, Nullable(SHAPE)] = None
    """The parameter of that function."""

    @model_validator(mode="after")
    def _beta_spending_is_complete(self) -> Self:
        beta.check_keys(self)
        return self

    @model_validator(mode="after")
    def _own_bounds_stand_alone(self) -> Self:
        if self.efficacy_z is None:
            return self
        if isinstance(self.efficacy_z, tuple) and len(self.efficacy_z) != len(self.looks) + 1:
            needed = f"one for each of the {len(self.looks)} interim looks, and the final one"
            raise StudyError(f"has {len(self.efficacy_z)} entries, and needs {needed}.", "efficacy_z")
        for bounds in self.efficacy_z.values() if isinstance(self.efficacy_z, dict) else [self.efficacy_z]:
            if bounds[-1:] == (math.inf,):
                raise StudyError(
                    "has no bound at its last test, which then tests nothing. Give one.", "efficacy_z"
                )
        for key in ("efficacy", "efficacy_spent", "transitions", "test", "spending_time", "look_back"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise StudyError("has no effect on a protocol's own bounds, efficacy_z. Remove one.", key)
        return self

    @model_validator(mode="after")
    def _rules_keep_the_size(self) -> Self:
        if not isinstance(self.spending_time, dict):
            check_lengths(self, "spending_time")
        if len(self.rules) > limits.RULES:
            raise StudyError(f"may be at most {limits.RULES}.", "rules")
        for number, rule in enumerate(self.rules, 1):
            for key in {"n_per_arm", "events"} & set(() if callable(rule) else rule):
                raise StudyError(
                    "would break the level of this design, whose rules may only stop or drop. To change a "
                    "size, use multi_stage.",
                    f"rules.{number}.{key}",
                )
        return self


class _GroupSequential(ScheduledBlueprint[GroupSequential], of=GroupSequential):
    design: GroupSequential
    kind = "group_sequential"
    complexity = 3
    takes_labels = takes_named = True

    @property
    def guarantees_level(self) -> bool:
        return self.design.efficacy_z is None

    @cached_property
    def true_level(self) -> float | None:
        return None if self.guarantees_level else graph_tables.true_level(self._test, self.setup)

    def parameters(self) -> dict[str, Any]:
        given = {key: value for key, value in super().parameters().items() if key != "look_back" or value}
        if not self.design.looks:  # an empty list of futility bounds is left out, and so nothing can bind
            given["binding"] = False
        return given

    # Checks.

    def admit(self, valuation: Valuation) -> None:
        super().admit(valuation)
        design = self.design
        if (
            design.futility_spending
            and self.hypotheses[self.tested[0]].is_true(self.planned_truth.effects).item()
        ):
            raise no_benefit(str(self.planned_for), self.tested[0], self.hypotheses)
        if self.guarantees_level:
            self._check_labels_can_be_won()

    def _check_labels_can_be_won(self) -> None:
        design = self.design
        graph = graphs.widest_graph(self.tested, design.weights, design.transitions)
        tests = [testing.tests_that_spend(design, name) for name in self.tested]
        possible = dict(zip(self.tested, graphs.can_be_rejected(graph, tests, design.look_back), strict=True))
        for label in filter(self.can_win, self.hypotheses.stated_labels):
            for name in (needed.name for needed in label.needs if not possible[needed.name]):
                raise StudyError(
                    f"can never win the label '{label.name}': no path through the graph gives '{name}' any "
                    "of the level in time for a test. Give it a weight, a transition that leads to it, a "
                    "later test, or let the hypotheses before it spend their level earlier.",
                    "weights" if design.transitions is None else "transitions",
                )

    def can_win(self, label: Label) -> bool:
        return all(needed.name in self.tested for needed in label.needs)

    def check(self, valuation: Valuation) -> None:
        design, plan = self.design, self.plan
        plan.check(self.countable)
        graphs.check_graph(self.hypotheses, design.weights, design.transitions)
        testing.check_names(design, self.tested, self.hypotheses.names)
        testing.check_tests(design, self.tested)
        self._check_binding()
        self._check_parametric()
        self.check_events()
        self.check_looks()
        rule_checks.check_rules(plan, design.rules, len(design.looks), early=False)
        if self.is_fixed:
            self.check_order()
            test = self._test
            if design.binding and min(test.bounds(0, test.planned, test.alpha)) <= LOWEST:
                raise StudyError(
                    "stops so many trials without an effect that those which pass the futility bounds would "
                    "need no benefit at all to win. Lower the futility bounds, or remove it.",
                    "binding",
                )
            self.check_futility(
                {name: test.bounds(at, test.planned, test.alpha) for at, name in enumerate(self.tested)}
            )

    def _check_binding(self) -> None:
        design = self.design
        if design.futility_spending and len(self.tested) > 1:
            raise StudyError(
                "applies only to one hypothesis. For several, give futility_z.", "futility_spending"
            )
        has_bound = any(
            getattr(design, key) is not None for key in ("futility", "futility_z", "futility_spending")
        )
        if design.binding and (len(self.tested) > 1 or not has_bound):
            raise StudyError(
                "needs a futility bound, and applies only to one hypothesis. Remove it.", "binding"
            )
        if design.binding and design.tested_at:
            remedy = "Remove tested_at; efficacy_spent can spend nothing at a look."
            raise StudyError(f"needs a test at every look. {remedy}", "binding")

    def _check_parametric(self) -> None:
        design = self.design
        if design.test != "parametric" or len(self.tested) == 1:
            return
        if len({self.hypotheses[name].endpoint for name in self.tested}) > 1:
            raise StudyError(
                "'parametric' needs known correlations, and those between endpoints are not. Use "
                "'bonferroni'.",
                "test",
            )
        check_parametric_margins(self.plan, self.tested)
        if len(self.tested) > limits.PARAMETRIC_HYPOTHESES:
            raise StudyError(f"'parametric' takes at most {limits.PARAMETRIC_HYPOTHESES} hypotheses.", "test")
        by_hypothesis = [
            key
            for key in ("efficacy", "efficacy_shape", "efficacy_spent")
            if isinstance(getattr(design, key), dict)
        ]
        for key in by_hypothesis + [key for key in ("tested_at", "look_back") if getattr(design, key)]:
            raise StudyError(
                "does not go with test = 'parametric', which spends the level of an intersection by one "
                "function at every look. Remove one.",
                key,
            )

    # The protocol.

    def _testing(self, name: str) -> Testing:
        looks = tuple(self.setup.schedule.tests_by(name, len(self.design.looks)))
        given = testing.at_tests(self.design, "efficacy_z", name, looks) or ()
        return Testing(
            looks, testing.spending_of(self.design, name, looks), planned_clock(self.setup, name), given
        )

    @cached_property
    def _test(self) -> GroupSequentialTest:
        design, milestones, names = self.design, self.milestones, self.tested
        graph = graphs.graph_of(names, design.weights, design.transitions)
        common = names, self.plan.alpha, tuple(milestones), tuple(map(self._testing, names)), graph
        if design.test == "parametric" and len(names) > 1:
            correlations = tuple(planned_correlation(self.setup, milestone) for milestone in milestones)
            return ParametricTest(*common, correlations=correlations)
        test = GroupSequentialTest(*common, look_back=design.look_back)
        if not design.binding:
            return test

        looks = range(len(design.looks))
        return test.counting_on(
            lambda final: [next(iter(self._futility(at, {names[0]: final})), None) for at in looks]
        )

    @cached_property
    def _spent_bounds(self) -> tuple[float, ...]:
        design, (name,) = self.design, self.tested
        alone = GroupSequentialTest(
            self.tested,
            self.plan.alpha,
            tuple(self.milestones),
            (self._testing(name),),
            Graph.proportional([1.0]),
        )
        return beta.spent_bounds(
            beta.spending_of(design), alone, self.setup, self.planned_truth, design.binding
        )

    def futility_of(self, name: str, look: int) -> tuple[float | None, float | None]:
        return (
            (None, self._spent_bounds[look])
            if self.design.futility_spending
            else super().futility_of(name, look)
        )

    def _futility(self, look: int, final_bounds: dict[str, float]) -> tuple[Futility, ...]:
        """For the hypotheses that have a test still to come, and some data by now."""
        setup, schedule = self.setup, self.setup.schedule
        fractions = {
            name: schedule.planned[name][look] / max(schedule.planned[name][schedule.last_test(name)], 1e-9)
            for name in final_bounds
            if schedule.ends_early(name) or self.hypotheses[name].endpoint != setup.plan.endpoint
        }
        judged = {
            name: z
            for name, z in final_bounds.items()
            if look < schedule.last_test(name) and fractions.get(name, 1)
        }
        fractions = {name: min(share, 1.0) for name, share in fractions.items()}
        return self.futility(
            look, judged, binding=self.design.binding, fractions=fractions, origin=beta.origin(self.design)
        )

    def _rules(self, look: int, final_bounds: dict[str, float]) -> tuple[Rule, ...]:
        graph, written = self._test.graph, own_rules(self.design.rules, look + 1, final_bounds, _ACTIONS)
        gated = (StopWithoutLevel(graph),) if self.guarantees_level and not all(graph.weights) else ()
        return (*self._futility(look, final_bounds), *written, Retire(), *gated)

    def build(self) -> Protocol:
        test, final_bounds = self._test, self._test.final_bounds()
        rules = [self._rules(look, final_bounds) for look in range(len(self.design.looks))]
        return Protocol(self.setup, self.looks(self.tested, rules, test.tests_at()), test, INITIAL_MARKS)

    def route(self, valuation: Valuation) -> Route:
        hypotheses, design = self.hypotheses, self.design
        by_other_events = self.tables or self.plan.by_expectation
        if (
            len(self.tested) > 1
            or hypotheses.named
            or hypotheses.stated_labels
            or design.rules
            or by_other_events
        ):
            return "simulation"
        return "simulation" if not valuation.integrable else "exact" if self.plan.exact else "approximate"

    def integrate(self, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
        by_level = one_hypothesis.exits(self.protocol, truth, levels, terms)
        return [one_hypothesis.totals(exits, terms) | one_hypothesis.by_look(exits) for exits in by_level]

    def bound_tables(self) -> dict[str, Any]:
        test = self._test.expecting(expected_looks(self.protocol, self.planned_truth))
        extras = {"boundaries": graph_tables.initial_bounds(test, self.setup)}
        if len(self.tested) > 1 and self.guarantees_level:
            extras["levels"] = graph_tables.bounds_by_level(test, self.setup)
        return extras

    # For searches and audits.

    def budgets(self) -> list[list[Path]]:
        return [
            [("transitions", source, name) for name in row]
            for source, row in (self.design.transitions or {}).items()
        ]

    def limits(self) -> list[Limit]:
        return super().limits() + rule_checks.limits_of(self.design.rules)

    def input_warnings(self) -> list[str]:
        sentences = super().input_warnings()
        plan = self.plan
        design = self.design
        total = sum(map(highest, (design.weights or {"": 1}).values()))
        if total < plan.trial.sides * highest(plan.alpha) * (1 - 1e-6):
            sentences.append(
                f"weights are relative, so the whole α is shared out although they add up to {total:g}. If "
                "they are levels, also set this design's alpha to their sum."
            )
        if isinstance(design.efficacy_z, tuple) and len(set((design.weights or {}).values())) > 1:
            sentences.append(
                "weights only name the hypotheses here: efficacy_z applies to each of them alike."
            )
        if isinstance(plan.events, dict) and len(plan.events) > 1 and not self.hypotheses.named:
            sentences.append(
                "events has several targets, and the looks count only those of the full population."
            )
        sentences += testing.cut_short(design, self.tested)
        sentences += graphs.slow_to_compute(design, self.tested, plan) if design.test == "parametric" else []
        for key in ("futility", "futility_z"):
            own = getattr(design, key) if isinstance(getattr(design, key), dict) else ()
            sentences += [
                f"{key}.{name} has no effect, since look 1 is its last test. To end the trial there, use a "
                "rule."
                for name in own
                if testing.stated_tests(design, name) == (0,)
            ]
        return sentences

    def traits(self, arm: str) -> tuple[Any, ...]:
        design = self.design
        tables = [getattr(design, key) for key in ("weights", "transitions", *testing.BY_HYPOTHESIS)]
        alike = not (any(isinstance(table, dict) for table in tables) or design.rules or design.spending_time)
        return (*super().traits(arm), "" if alike and isinstance(design.stop_when, str) else arm)
