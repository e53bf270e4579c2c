"""The further simulations that a regulator asks of a design, made from a stored result and its seed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

from pydantic import TypeAdapter

from ..basics.objects import unchecked
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.power import ANY, chance_of_benefit
from ..diagnostics.benchmark import PowerCurves, power_curves, without_looks
from ..diagnostics.estimation import estimation
from ..diagnostics.example_trials import example_trials, spread
from ..diagnostics.level_check import level_check
from ..evaluation.means import estimate
from ..model.valuation import Case, Valuation
from ..protocol.decision import Decision
from ..runtime.parallel import Runner
from ..search.problem import Problem
from ..sources.rare_events import patients_drawn
from .documents.design import DesignResult, Estimation, Evaluated, LevelCheck
from .offered import in_round_numbers
from .result import Result
from .stored import Stored

_TRIALS, _PATIENT_TRIALS = 50_000, 10_000  # for one scenario
_PATIENTS = 20_000_000  # at most, in all of those
_SHARE_FOR_SHAPES = 4  # a curve or a percentile needs only one in so many
_SCENARIOS = 5  # the likeliest, to which the tables are kept


@dataclass
class Evidence:
    stored: Stored
    name: str

    def prepare(self, runner: Runner) -> Iterator[str]:
        """Offer the workers what a report will ask for. Each step of the result gets one more of those."""
        keys = ["power_curves", "benchmark_estimate", "spread", "examples"]
        keys = keys if self.part.audit else [keys[0], "estimation", "level", *keys[1:]]
        keys = keys if self.is_available else []
        work = runner.begin([partial(getattr, Evidence(self.stored, self.name), key) for key in keys])

        def collected() -> Iterator[str]:
            for key, value in zip(keys, work.results("Simulating for the report"), strict=True):
                self.__dict__[key] = value
                yield key

        return collected()

    @property
    def is_available(self) -> bool:
        """Not for an approximate result, nor for a rule that is a function and was not stored."""
        return not (self.stored.document.approximate or self.stored.lacks_function(self.name))

    @property
    def part(self) -> DesignResult:
        return self.stored.document.designs[self.name]

    @cached_property
    def blueprint(self) -> Blueprint[Any]:
        return self.stored.blueprint(self.name)

    @cached_property
    def in_round_numbers(self) -> Result | None:
        return in_round_numbers(self.stored)

    @cached_property
    def n(self) -> int:
        most = min(_PATIENT_TRIALS, _PATIENTS // patients_drawn(self.blueprint.protocol.setup))
        most = most if self.blueprint.plan.by_patient else _TRIALS
        return int(max(min(most, self.stored.assumptions.compute.n_sims), 100))

    @property
    def fewer(self) -> int:
        return self.n // _SHARE_FOR_SHAPES

    def has_benefit(self, case: Case) -> bool:
        """Whether some hypothesis of the design may be false in this scenario."""
        return chance_of_benefit(ANY, self.part.scenarios[case.name].reject, [replace(case, weight=1.0)]) > 0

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
        results, cases = self.part.scenarios, self.problem.valuation.cases
        return without_looks(
            self.blueprint, sum(case.weight * results[case.name].expected_n for case in cases)
        )

    @cached_property
    def benchmark_estimate(self) -> Evaluated | None:
        if self.benchmark is None:
            return None
        (evaluation,), _ = self.problem.confirm([self.benchmark])
        return Evaluated.model_validate(asdict(estimate(evaluation)), strict=False)

    @cached_property
    def power_curves(self) -> PowerCurves | None:
        designs = {self.name: self.blueprint}
        if self.benchmark:
            designs["Without interim looks"] = self.benchmark
        return power_curves(designs, self.promising, self.fewer, self.problem.compute.seed)

    @cached_property
    def spread(self) -> dict[str, dict[str, list[float]]]:
        seed = self.problem.compute.seed
        return {case.name: spread(self.blueprint, case, self.fewer, seed) for case in self.cases}

    @cached_property
    def examples(self) -> list[Decision]:
        return example_trials(self.blueprint, self.promising, self.n, self.problem.compute.seed)

    @cached_property
    def level(self) -> LevelCheck:
        if self.part.level_check:
            return self.part.level_check
        return LevelCheck.model_validate(level_check(self.blueprint, self.problem), strict=False)

    @cached_property
    def estimation(self) -> Estimation:
        likeliest = replace(self.problem, valuation=Valuation(self.cases))
        by_scenario = estimation(self.blueprint, likeliest)
        for case in (case for case in self.cases if not self.has_benefit(case)):
            for among in by_scenario[case.name].values():  # these are few, and their share is no level
                among.pop("rejected", None)
        return TypeAdapter(Estimation).validate_python(by_scenario, strict=False)
