"""The further simulations that a regulator asks of a design, made from a stored result and its seed."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from ..basics.base import Array, unchecked
from ..basics.errors import StudyError
from ..designs.group_sequential import GroupSequential
from ..designs.multi_stage import MultiStage
from ..designs.shared.blueprint import Blueprint, blueprint_of
from ..designs.shared.design import Design, within
from ..diagnostics.estimation import estimation
from ..diagnostics.level_check import level_check
from ..evaluation import simulation
from ..evaluation.means import estimate
from ..evaluation.simulation import Purpose
from ..model.observation import entries
from ..model.valuation import Case, Valuation
from ..protocol import clinical, committee
from ..protocol.decision import Decision
from ..protocol.loop import Visit, conduct
from ..protocol.outcomes import conclusions, ended, resources
from ..search.problem import Problem
from ..sources.replay import as_observed, pick
from .documents.design import DesignResult, Estimation, Evaluated, LevelCheck
from .stored import Stored

_TRIALS, _PATIENTS = 10_000, 2_000_000  # for one scenario; of survival, at most so many patients in all
_SCENARIOS = 5  # the likeliest, to which the tables are kept
_MULTIPLES = np.linspace(0, 1.5, 7)  # of a scenario's effects
_EXAMPLES, _CANDIDATES = 3, 200
PERCENTILES = (10, 50, 90)


class PowerCurves(NamedTuple):
    scenario: str
    hypothesis: str  # whose true effect is on the axis
    effects: Array  # in clinical units
    powers: dict[str, Array]  # of the design and of its benchmark

    @property
    def own_effect(self) -> float:
        """The scenario's."""
        return float(np.interp(1, _MULTIPLES, self.effects))


@dataclass
class Evidence:
    stored: Stored
    name: str

    @property
    def part(self) -> DesignResult:
        return self.stored.document.designs[self.name]

    @cached_property
    def blueprint(self) -> Blueprint[Any]:
        return self.stored.blueprint(self.name)

    @cached_property
    def n(self) -> int:
        patients = self.blueprint.protocol.setup.sizes.sum() if self.blueprint.plan.family.by_patient else 1
        return int(max(min(_TRIALS, _PATIENTS // patients, self.stored.assumptions.compute.n_sims), 100))

    @cached_property
    def problem(self) -> Problem:
        assumed = self.stored.assumptions
        return Problem(assumed.valuation, (), unchecked(assumed.compute, n_sims=self.n))

    @cached_property
    def cases(self) -> tuple[Case, ...]:
        cases = self.problem.valuation.cases
        likeliest = sorted(cases, key=lambda case: -case.weight)[:_SCENARIOS]
        return tuple(case for case in cases if any(case is likely for likely in likeliest))

    @cached_property
    def promising(self) -> Case:
        """The scenario with the most prior probability of a significant result."""
        results = self.part.scenarios
        return max(
            self.problem.valuation.cases, key=lambda case: (case.weight + 1e-9) * results[case.name].power
        )

    @cached_property
    def benchmark(self) -> Blueprint[Any] | None:
        """The same planned size and level, with no interim look. None if the design has none itself."""
        blueprint, protocol = self.blueprint, self.blueprint.protocol
        if len(protocol.looks) == 1:
            return None
        plan, names = blueprint.plan, protocol.setup.names
        size = plan.n_per_arm
        if blueprint.uses_prior:  # it plans no size, so the benchmark gets its mean size
            patients = sum(
                case.weight * self.part.scenarios[case.name].expected_n
                for case in self.problem.valuation.cases
            )
            size = max(round(patients / (1 + plan.trial.allocation)), 1)
        shared = {"n_per_arm": size, "alpha": plan.alpha}
        if plan.by_events:
            shared["events"] = plan.events if blueprint.kind == "group_sequential" else plan.target()
        design: Design = MultiStage(**shared)
        if blueprint.kind == "group_sequential":
            graph = {key: getattr(blueprint.design, key) for key in ("weights", "transitions", "test")}
            design = GroupSequential(**shared, **graph)
        elif len(names) == 1:
            design = GroupSequential(**shared, weights={names[0]: 1})
        return blueprint_of(within(design, plan.trial), blueprint.hypotheses)

    @cached_property
    def benchmark_estimate(self) -> Evaluated | None:
        if self.benchmark is None:
            return None
        (evaluation,), _ = self.problem.confirm([self.benchmark])
        return Evaluated.model_validate(asdict(estimate(evaluation)), strict=False)

    @cached_property
    def power_curves(self) -> PowerCurves | None:
        """With the effects of the promising scenario multiplied by 0 to 1.5."""
        case, plan = self.promising, self.blueprint.plan
        center = case.belief.effects(case.belief.center[None])
        name = max(self.blueprint.protocol.setup.names, key=lambda name: center[name].item())
        if center[name].item() <= 0:
            return None
        beliefs = [case.belief.at(x * case.belief.center) for x in _MULTIPLES]
        if case.belief.early is not None:
            beliefs = [
                replace(belief, early={unit: x * effect for unit, effect in case.belief.early.items()})
                for belief, x in zip(beliefs, _MULTIPLES, strict=True)
            ]
        valuation = Valuation(tuple(replace(case, belief=belief) for belief in beliefs))
        designs = {self.name: self.blueprint} | (
            {"Without interim looks": self.benchmark} if self.benchmark else {}
        )
        evaluations, _ = simulation.simulate(
            list(designs.values()), valuation, self.n // 2, self.problem.compute.seed, brief=True
        )
        effects = np.array(
            [clinical.benefit(plan, name, belief.effects(belief.points)[name].item()) for belief in beliefs]
        )
        powers = [
            np.array([summary.metrics["power"] for summary in evaluation.summaries])
            for evaluation in evaluations
        ]
        return PowerCurves(case.name, name, effects, dict(zip(designs, powers, strict=True)))

    def _conducted(self, case: Case, n: int) -> list[list[Visit]]:
        protocol, seed = self.blueprint.protocol, self.problem.compute.seed
        (chunk,) = simulation.chunks(self.blueprint.plan, case, n, seed, Purpose.REPORT)
        return [list(conduct(protocol, source)) for source, _ in chunk.sources(protocol, chunk.truth())]

    @cached_property
    def spread(self) -> dict[str, dict[str, list[float]]]:
        """By scenario: the percentiles and the largest, of the patients and of any months."""
        by_scenario: dict[str, dict[str, list[float]]] = {}
        for case in self.cases:
            batches = [
                (resources(visits), visits[0].analysis.n) for visits in self._conducted(case, self.n // 2)
            ]
            by_scenario[case.name] = {
                key: np.percentile(
                    np.concatenate([np.broadcast_to(used[key], n) for used, n in batches]),
                    [*PERCENTILES, 100],
                    method="nearest",
                ).tolist()
                for key in ("expected_n", "expected_months")
                if key in batches[0][0]
            }
        return by_scenario

    @cached_property
    def examples(self) -> list[Decision]:
        """Trials of the promising scenario on its commonest courses, as `decide` tells them."""
        visits, protocol = (
            self._conducted(self.promising, min(_CANDIDATES, self.n))[0],
            self.blueprint.protocol,
        )
        made = conclusions(visits)
        won = [made[label.key] for label in self.blueprint.hypotheses.labels.values() if label.key in made]
        courses: dict[Any, list[int]] = {}
        for trial in range(visits[0].analysis.n):
            last = next(at for at, visit in enumerate(visits) if pick(ended(visit), trial))
            claims = [pick(label, trial) for label in won]
            courses.setdefault((last, *claims), []).append(trial)
        told = []
        for (last, *_), trials in sorted(courses.items(), key=lambda course: -len(course[1]))[:_EXAMPLES]:
            for trial in trials[:_EXAMPLES]:
                observed = {
                    visit.analysis.milestone.name: as_observed(visit.analysis, trial)
                    for visit in visits[: last + 1]
                }
                try:
                    decision = committee.decide(protocol, entries(observed), override_futility=False)
                except StudyError:  # degenerate data, or a bound that the observed information has moved
                    continue
                if decision.decision != "continue":
                    told.append(decision)
                    break
        return told

    @cached_property
    def level(self) -> LevelCheck:
        if self.part.level_check:
            return self.part.level_check
        return LevelCheck.model_validate(
            level_check(self.blueprint, self.problem, confirm=False), strict=False
        )

    @cached_property
    def estimation(self) -> Estimation:
        likeliest = replace(self.problem, valuation=Valuation(self.cases))
        return TypeAdapter(Estimation).validate_python(estimation(self.blueprint, likeliest), strict=False)
