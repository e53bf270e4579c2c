"""The two-stage enrichment design with the Bayes-optimal interim rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..engines import induction, quadrature, sampling
from ..engines.cohort import Cohort, Look, Streams
from ..engines.induction import Rule, TwoStages
from ..engines.second_stage import discrete
from ..inference.combination import CombinationTest
from ..model import limits
from ..model.base import GROUPS, Array, Choice, Number, Parameter, Range, Values, unchecked
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes
from ..model.valuation import Valuation
from . import wording
from .base import DecisionMap, Probability, Route, normal_route
from .observed import Observed
from .two_stages import POPULATIONS, Combining, Statistics, stage

_FirstStage = Annotated[Parameter, Number(1, limits.PATIENTS_PER_ARM, search="size")]
_SecondStage = Annotated[int, Number(1, limits.PATIENTS_PER_ARM, whole=True)]
_CLUSTERS = 32  # points that stand for a distribution while the rule is derived


class _Sample(NamedTuple):
    first: Statistics
    second: Statistics
    sizes: Array


class OptimalEnrichment(Combining):
    """After stage 1, stop, enrich or continue, with the sizes that maximize the posterior expected utility.

    Sizes are per arm; each group that goes on gets `n2_min` to `n2_max` more. The stages are combined
    with the fixed weight √`stage_weight`, so the error rate holds under any rule (Ondra et al. 2019).
    """

    n1_subgroup: _FirstStage
    n1_complement: _FirstStage
    n2_min: _SecondStage
    n2_max: _SecondStage
    stage_weight: Annotated[Parameter, Number(0.01, 0.99, search="linear")] = 0.5
    consistency: Probability = 1.0
    consistency_subgroup: Probability = 1.0
    test: Annotated[str, Choice("hochberg", "bonferroni")] = "hochberg"
    rule: Any = Field(default=None, exclude=True, repr=False)  # a Rule, once it is derived

    _type: ClassVar[str] = "optimal_enrichment"
    _complexity: ClassVar[int] = 5
    _uses_prior: ClassVar[bool] = True

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        if self.n2_min > self.n2_max:
            raise StudyError(f"({self.n2_min}) is above n2_max ({self.n2_max}). Swap them.", "n2_min")
        if self.n_per_arm is not None or self.events is not None:
            raise StudyError(
                "takes its sizes from n1_subgroup, n1_complement, n2_min and n2_max. Remove the others."
            )
        return self

    def _parameters(self) -> dict[str, Any]:
        return {key: value for key, value in super()._parameters().items() if key != "n_per_arm"}

    @property
    def _test(self) -> CombinationTest:
        bounds = self.consistency, self.consistency_subgroup
        return CombinationTest(self.test, self._plan.trial.alpha, self.stage_weight, *bounds)

    @property
    def _model(self) -> TwoStages:
        return TwoStages(self._plan, self._test, (self.n1_subgroup, self.n1_complement))

    @property
    def _rule(self) -> Rule:
        assert self.rule is not None
        return self.rule

    def _cohort(self, sizes: Any, number: int) -> Cohort:
        plan = self._plan
        cells = {
            (group, treated): size * (plan.trial.allocation if treated else 1)
            for group, size in zip(GROUPS, sizes, strict=True)
            for treated in (False, True)
        }
        return Cohort(plan, cells, number, oversampled=True)

    def _check(self, valuation: Valuation) -> None:
        self._require_groups()
        plan = self._plan
        if plan.survival:
            raise StudyError(
                "'optimal_enrichment' needs a normal or binary endpoint. Use adaptive_enrichment.", "type"
            )
        if isinstance(plan.n_per_arm, dict):
            raise StudyError(
                "'optimal_enrichment' needs trial.allocation for unequal arms, not a table of sizes.", "type"
            )
        timed = valuation.cases[0].payoff.utility.costs.per_month
        if timed and (plan.n_per_arm is None or isinstance(plan.n_per_arm, Range)):
            raise StudyError(
                "needs a fixed trial.n_per_arm, which with trial.enrollment sets the pace of screening."
            )
        if (count := self._points(valuation)) > limits.INDUCTION_POINTS:
            raise StudyError(
                f"takes a prior of at most {limits.INDUCTION_POINTS} points, and this one counts as {count} "
                f"({_CLUSTERS} for each distribution). Merge or drop scenarios."
            )

    @staticmethod
    def _points(valuation: Valuation) -> int:
        beliefs = {case.name: case.belief for case in valuation.cases if case.weight > 0}.values()
        return sum(min(len(b.points), _CLUSTERS) if b.spread is None else _CLUSTERS for b in beliefs)

    def _route(self, valuation: Valuation) -> Route:
        return normal_route(self._plan, pools_groups=False)

    def _drift(self, names: tuple[str, ...]) -> Array:
        return 1 / self._model.se(np.array(self._model.first) + self.n2_max / 2)

    def _fitted(self, valuation: Valuation, level: int) -> Self:
        if self.rule is not None:
            return self
        rough = level == quadrature.SEARCH
        points = discrete(valuation, _CLUSTERS // 2 if rough else _CLUSTERS)
        rule = induction.best_rule(self._model, points, (self.n2_min, self.n2_max), 0.3 if rough else 0.1)
        return unchecked(self, rule=rule)

    def _stored(self) -> dict[str, Any]:
        return {"rule": self._rule.to_dict()}

    def _restored(self, stored: Mapping[str, Any]) -> Self:
        return unchecked(self, rule=Rule.from_dict(stored["rule"]))

    def _without_futility(self) -> Self:
        """Where the rule stops, go on in both groups with the smallest sizes."""
        sizes = np.where(self._rule.sizes[0] == 0, self.n2_min, self._rule.sizes)
        return unchecked(self, rule=replace(self._rule, sizes=sizes))

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        return induction.follow(self._model, self._rule, effects, level, floor)

    def _statistics(self, sizes: Any, number: int, effects: Effects, n: int, streams: Streams) -> Statistics:
        return sampling.analyze(self._cohort(sizes, number), [Look(POPULATIONS)], effects, n, streams)[
            0
        ].statistics

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> _Sample:
        first = self._statistics(self._model.first, 1, effects, n, streams)
        sizes = self._rule.at(first["subgroup"].z, first["complement"].z)
        # Groups that do not go on get placeholder patients, whom no rule looks at.
        return _Sample(first, self._statistics(np.maximum(sizes, self.n2_min), 2, effects, n, streams), sizes)

    def _conclude(self, sample: _Sample) -> Outcomes:
        model, (going, both) = self._model, sample.sizes > 0
        cohort = self._cohort(model.first, 1)
        stages = stage(cohort, sample.first), stage(cohort, sample.second)
        later = model.resources(*sample.sizes)
        used = {key: value + later[key] for key, value in model.resources(*model.first).items()}
        return self._final(stages, sample[:2], going, both, False) | {"stop_futility": ~going} | used

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        cohort = self._cohort(self._model.first, 1)
        data = observed.read("stage1", POPULATIONS, cohort)
        observed.compare_size("stage1", data["full"], cohort.patients, cohort)
        first = stage(cohort, data)
        sizes: Values = self._rule.at(first.subgroup, first.complement).ravel().tolist()
        observed.say(
            f"The first-stage z is {first.subgroup.item():.3f} in the subgroup and "
            f"{first.complement.item():.3f} in the complement, for which the rule gives {sizes[0]} and "
            f"{sizes[1]} more patients per arm."
        )
        if not sizes[0]:
            if not observed.override_futility:
                observed.stop("stage1", "Stop the trial for futility.")
                return
            sizes = [
                self.n2_min,
                self.n2_min * (observed.has("stage2", "complement") or not observed.has("stage2")),
            ]
            observed.say("The stop is overridden, which the fixed stage weights allow.")
        both = sizes[1] > 0
        ahead = self._model.precision(
            {g: data[g].estimate for g in GROUPS}, sizes[0], sizes[1] if both else None
        )
        tested = ("full", "subgroup") if both else ("subgroup",)
        self._look_ahead(observed, data, {name: getattr(ahead, name) for name in tested})
        observed.decision.next_sizes = dict(zip(GROUPS, sizes, strict=True))
        enroll = (
            f" Enroll {sizes[0]} more per arm from the subgroup"
            + f" and {sizes[1]} from the complement" * both
        )
        if observed.go_on(
            "stage1", tested, f"{wording.CHOICES['both' if both else 'subgroup_only']}{enroll}."
        ):
            second = self._cohort(sizes, 2)
            self._decide_final(observed, first, second, second.patients, both)

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        allocation = self._plan.trial.allocation
        unit = "per arm" if allocation == 1 else f"on control, and {allocation:g} times as many on treatment,"
        return [
            f"Stage 1: enroll {wording.count(self.n1_subgroup)} patients {unit} from the subgroup and "
            f"{wording.count(self.n1_complement)} from the complement.",
            "Interim analysis: look up the two groups' z statistics in the CSV table of the interim rule. It "
            f"says whether to stop, go on in the subgroup or go on in both groups, with {self.n2_min} to "
            f"{self.n2_max} more patients per arm in each. Stopping is not binding.",
            *self._final_rules(),
        ]

    def _decision_map(self) -> DecisionMap | None:
        rule = self._rule
        return DecisionMap(
            *wording.FIRST_STAGE_AXES,
            rule.edges(0),
            rule.edges(1),
            ("Stop", "Subgroup only", "Both groups"),
            (rule.sizes > 0).sum(axis=0),
            dict(zip(GROUPS, rule.sizes, strict=True)),
        )
