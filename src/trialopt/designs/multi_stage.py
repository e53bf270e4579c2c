"""The multi-stage adaptive design."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import model_validator

from ..basics import limits
from ..basics.base import FULL, Parameter, Path
from ..basics.errors import StudyError
from ..basics.kinds import Listed
from ..basics.values import Choice, Nullable, Number, Range, highest, lowest
from ..inference.boundaries import Spending
from ..inference.closure import Closure
from ..model.cells import CONTROL
from ..model.rules import RuleKind
from ..model.setup import Setup
from ..model.valuation import Valuation
from ..protocol.base import Protocol, Rule
from ..protocol.clinical import Threshold
from ..protocol.procedures.correlation import check_parametric_margins, planned_correlation
from ..protocol.procedures.multi_stage import MultiStageTest
from ..protocol.rules.programmed import own_rules
from ..protocol.rules.resize import Resize
from ..protocol.rules.selection import KeepBest
from ..protocol.rules.sequence import INITIAL_MARKS, Refill, Retire
from .shared import rule_checks
from .shared.blueprint import Limit
from .shared.drafting import scheduled
from .shared.parameters import EFFECT, PROBABILITY, check_units
from .shared.sequential import Sequential, SequentialBlueprint, at_look, check_lengths
from .shared.timetable import Timetable

_Factor = Annotated[Parameter, Nullable(Number(0.01, 20, search="log"))]
_LEAST_AMOUNT = 0.5  # of events or information
_SELECTION = ("keep", "within", "min_effect")


class MultiStage(Sequential):
    """Adapt at each of the looks. A closed inverse-normal test keeps the level whatever is decided.

    Examples:
        >>> from trialopt import Scenario, Trial, Utility
        >>> stop = {"when": {"full": {"z": {"below": 0}}}, "stop": True}
        >>> design = MultiStage(trial=Trial(n_per_arm=100), looks=[0.5], rules=[stop])
        >>> result = design.expected_utility({"nobody": Scenario(effect=0)}, Utility())
        >>> round(result.scenarios["nobody"]["stop_futility"], 1)
        0.5
    """

    test: Annotated[str, Choice("simes", "bonferroni", "dunnett", "parametric", hochberg="simes")] = "simes"
    """The test of an intersection within a stage: `simes`, `bonferroni`, `dunnett` or `parametric`."""
    keep: Annotated[
        Any, Nullable(Listed(Number(1, limits.ARMS, whole=True, search="integer"), single=True))
    ] = None
    """So many arms or populations with the largest effect sizes go on. It is one value, or one for each look.
    """
    within: Annotated[Any, Nullable(Listed(Number(0, 100, search="linear"), single=True))] = None
    """Those go on whose effect size is within this of the best. It is one value, or one for each look."""
    min_effect: Annotated[Any, Nullable(Listed(EFFECT, single=True))] = None
    """Those go on whose effect reaches this threshold. It is one value, or one for each look."""
    select_on: Annotated[str, Choice("primary", "early")] = "primary"
    """Whether the selection reads the `primary` outcome or the `early` one."""
    resize_power: Annotated[Parameter, Nullable(Number(0.01, 0.9999, search="probit"))] = None
    """The last stage gets the size that gives this conditional power."""
    resize_max: _Factor = None
    """The largest factor by which the last stage may be multiplied."""
    resize_min: _Factor = None
    """The smallest factor by which the last stage may be multiplied. By default it is 1."""
    resize_from: Annotated[Parameter, Nullable(PROBABILITY)] = None
    """The size changes only if conditional power at the planned size is at least this. By default it is 0."""
    rules: Annotated[Any, Listed(RuleKind())] = ()
    """The protocol's own rules: tables as in a study file, or from Python functions `rule(look, statistics)`
    that return such a table's actions.
    """
    refill: bool = True
    """Whether the places of a dropped population go to the others. By default they do."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_lengths(self, *_SELECTION, "resize_power")
        resizing = [
            key
            for key in type(self).model_fields
            if key.startswith("resize_") and getattr(self, key) is not None
        ]
        for key in ("resize_power", "resize_max") if resizing else ():
            if key not in resizing:
                raise StudyError(f"is required with {resizing[0]}. Add it.", key)
        if len(self.rules) > limits.RULES:
            raise StudyError(f"may be at most {limits.RULES}.", "rules")
        return self


class _MultiStage(SequentialBlueprint[MultiStage], of=MultiStage):
    kind = "multi_stage"
    complexity = 5
    takes_labels = True

    @property
    def early(self) -> bool:
        return self.design.select_on == "early"

    def check(self, valuation: Valuation) -> None:
        design, plan, names = self.design, self.plan, self.hypotheses.names
        plan.check()
        for name in plan.events if isinstance(plan.events, dict) else ():
            plan.check_target(name, plan.sizes(names).sum())
        plan.check_target(FULL, plan.sizes(names).sum())
        self._check_timing()
        self.check_looks()
        for at in range(len(design.looks)):
            check_units(plan, min_effect=at_look(design.min_effect, at))
            if highest(at_look(design.keep, at) or 0) > len(names):
                raise StudyError(f"is above the {len(names)} hypotheses of this study. Lower it.", "keep")
        if design.resize_max is not None and lowest(design.resize_min or 1) > highest(design.resize_max):
            raise StudyError(
                "is below resize_min, which is 1 unless it is given. Both are factors.", "resize_max"
            )
        if self.early:
            self._check_early()
        rule_checks.check_rules(plan, design.rules, len(design.looks), self.early)
        if plan.by_events:
            rule_checks.check_reachable(plan, design.rules)
        if design.test in ("dunnett", "parametric"):
            check_parametric_margins(plan, names)
        if plan.by_events and plan.has_target and not self.hypotheses.has_arms:
            dropping = any(
                getattr(design, key) is not None for key in (*_SELECTION, "futility", "futility_z")
            )
            rule_checks.check_targets(plan, design.rules, dropping)
        if self.is_fixed:
            self.check_order()
            self._check_first_stage()
            self.check_futility({names[0]: self._test.bounds(plan.alpha)})

    def _check_timing(self) -> None:
        """Of looks by the calendar, and of a trial whose information at the end no target fixes."""
        design, plan = self.design, self.plan
        self.check_tables([FULL, *plan.hypotheses.names] if plan.by_events else [])
        for key, look in self.tables.items():
            events = look.get("events")
            if key != "final" and isinstance(events, dict) and not events.keys() <= {FULL, CONTROL}:
                raise StudyError(
                    "counts the events of a hypothesis that may be dropped. Give one number, or use "
                    "group_sequential.",
                    key,
                )
        if self.early and (self.tables or plan.by_expectation):
            remedy = "Give the looks as fractions, and remove final."
            raise StudyError(f"'early' needs looks that count patients. {remedy}", "select_on")
        resizing = ["resize_power"] * (design.resize_power is not None)
        resizing += [
            f"rules.{at}.events"
            for at, rule in enumerate(design.rules, 1)
            if not callable(rule) and "events" in rule
        ]
        for key in resizing if plan.by_expectation else ():
            raise StudyError(
                "needs a final analysis that waits for a set number of events or outcomes. With counts or a "
                "final month, change the size by a rule with n_per_arm.",
                key,
            )

    def _check_first_stage(self) -> None:
        if (table := self.timed[1]) and min(table.amounts[name][0] for name in self.tested) < _LEAST_AMOUNT:
            raise StudyError(
                "comes before any data are expected, and a stage needs some. Hold it later.", "looks.1"
            )

    def _check_early(self) -> None:
        design = self.design
        if self.plan.trial.early is None or not design.looks:
            raise StudyError("needs an early outcome and a look. Add [early], and looks.", "select_on")
        if self.plan.by_events and len(design.looks) > 1:
            raise StudyError(
                "must be a single one, for a survival trial that selects on an early outcome.", "looks"
            )
        if isinstance(at_look(design.min_effect, 0), dict) and "effect" not in at_look(design.min_effect, 0):
            raise StudyError(
                "is judged on the early outcome at the first look. Give an effect size.", "min_effect"
            )
        for key in ("futility", "futility_z", "resize_power") if len(design.looks) == 1 else ():
            if getattr(design, key) is not None:
                remedy = "Use min_effect, or rules on early_z or early_effect."
                raise StudyError(f"needs the primary outcome, which the one look does not see. {remedy}", key)

    @cached_property
    def timed(self) -> tuple[Setup, Timetable | None]:
        plan, names = self.plan, self.hypotheses.names
        setup = Setup(plan, names, plan.sizes(names), cohorts=self.early and plan.by_events, combines=True)
        if not (self.tables or plan.by_expectation):
            return setup, None
        return scheduled(setup, self.draft, self.expectations, self.hypotheses.comparisons)

    @property
    def _setup(self) -> Setup:
        return self.timed[0]

    @cached_property
    def _test(self) -> MultiStageTest:
        test = "parametric" if self.design.test == "dunnett" else self.design.test
        closure = Closure(
            test, planned_correlation(self._setup), tuple(look.fraction for look in self.milestones)
        )
        design = self.design
        spending = Spending(
            design.efficacy, design.efficacy_shape, design.efficacy_spent, first=int(self.early)
        )
        return MultiStageTest(self.hypotheses.names, self.plan.alpha, spending, closure)

    def _rules(self, look: int, final_bounds: dict[str, float]) -> tuple[Rule, ...]:
        design, bound = self.design, next(iter(final_bounds.values()))
        rules: list[Rule] = [
            *self.futility(look, final_bounds),
            *own_rules(design.rules, look + 1, final_bounds),
        ]
        keep, within, least = (at_look(getattr(design, key), look) for key in _SELECTION)
        if (keep, within, least) != (None, None, None):
            rules.append(KeepBest(keep, Threshold.of(least), within, early=self.early and not look))
        rules += [Retire(), Refill(self._targets(), design.refill)]
        if design.resize_power is not None and look == len(design.looks) - 1:
            rules.append(
                Resize(
                    bound,
                    design.resize_power,
                    design.resize_min or 1.0,
                    design.resize_max,
                    design.resize_from or 0.0,
                    self._test.weakest,
                )
            )
        return tuple(rules)

    def _targets(self) -> dict[str, float]:
        """A population without its own, which is left after the wider ones are rejected, has its share."""
        plan, given = self._setup.plan, self.plan.events if isinstance(self.plan.events, dict) else {}
        if self.hypotheses.has_arms or not plan.by_events:
            return {}
        design = self.design
        shares = {name: self.hypotheses.share(name) * plan.target() for name in self.hypotheses.names}
        may_retire = design.stop_when == "all" and min(self._test.bounds(plan.alpha)[:-1]) < float("inf")
        unstated = may_retire or any(map(callable, design.rules)) or not plan.has_target
        return (shares if unstated else {FULL: plan.target()}) | given

    def build(self) -> Protocol:
        test = self._test
        final_bounds = test.final_bounds()
        rules = [self._rules(look, final_bounds) for look in range(len(self.design.looks))]
        tested = [bound < float("inf") for bound in test.bounds(test.alpha)]
        return Protocol(self._setup, self.looks(test.names, rules, tested), test, INITIAL_MARKS)

    def bound_tables(self) -> dict[str, Any]:
        return {"boundaries": self._test.table(self._setup)}

    def parameters(self) -> dict[str, Any]:
        return {key: value for key, value in super().parameters().items() if key != "refill" or not value}

    def shares(self) -> dict[Path, float]:
        shares = super().shares()
        if self.early and ("looks", 0) in shares:  # it counts patients, for survival too
            shares["looks", 0] = self.plan.size("control")
        return shares

    def input_warnings(self) -> list[str]:
        listed = [key for key in ("futility", "futility_z") if isinstance(getattr(self.design, key), tuple)]
        return super().input_warnings() + [
            f"{key}.1 is not applied, since the first look does not see the primary outcome. To drop on the "
            "early one, use min_effect or a rule."
            for key in (listed if self.early else ())
        ]

    def limits(self) -> list[Limit]:
        limits = super().limits() + rule_checks.limits_of(self.design.rules)
        for at, rule in enumerate(self.design.rules):
            if isinstance(rule, dict) and "n_per_arm" in rule and isinstance(rule.get("events"), Range):
                patients = self.plan.sizes(self.hypotheses.names).sum() / self.plan.size("control")
                limits.append(Limit(("rules", at, "events"), ("rules", at, "n_per_arm"), 1 / patients))
        return limits

    def traits(self, arm: str) -> tuple[Any, ...]:
        return (*super().traits(arm), arm if self.design.rules else "")
