"""The traditional two-arm design."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import numpy as np

from ..engines import information, sampling
from ..engines.cohort import Analysis, Cohort, Look, Streams
from ..engines.plane import integrate_plane
from ..engines.summaries import progress
from ..inference.interim import futility_bound, trend
from ..inference.normal import critical
from ..inference.statistic import Statistic
from ..model.base import Array, Values
from ..model.errors import StudyError, suggest
from ..model.payoff import Effects, Outcomes, add_surplus, has_arms
from ..model.valuation import Valuation
from . import wording
from .base import Route, normal_route
from .futility import OneFutilityTest
from .observed import Observed, one
from .single import closed_form, significant, verdict


class _Sample(NamedTuple):
    trend: Values
    first: Analysis
    final: Analysis


class Traditional(OneFutilityTest):
    """One arm against control in the full population, with an optional futility look.

    `arm` names the arm in a study with several. The trial stops at information fraction `futility_at`
    if conditional power is at most `futility`.
    """

    arm: str | None = None

    _type: ClassVar[str] = "traditional"
    _complexity: ClassVar[int] = 0
    _stages: ClassVar[tuple[str, ...]] = ("futility", "final")
    _thresholds: ClassVar[frozenset[str]] = frozenset({"futility"})

    def _name(self, names: tuple[str, ...]) -> str:
        return (self.arm or names[0]) if has_arms(names) else "full"

    def _first_look(self, names: tuple[str, ...]) -> tuple[Cohort, Look]:
        plan, name = self._plan, self._name(names)
        cohort = (
            Cohort.of_groups(plan, plan.prevalence) if "subgroup" in names else Cohort.of_arms(plan, (name,))
        )
        return cohort, Look((name,), self.futility_at or 1.0, plan.target())

    def _check(self, valuation: Valuation) -> None:
        names = valuation.names
        if not has_arms(names) and self.arm not in (None, "treatment"):
            raise StudyError("applies only to a study whose scenarios name arms. Remove it.", "arm")
        if has_arms(names) and self.arm is None and len(names) > 1:
            raise StudyError(
                f"is required in a study with several arms. Choose from: {', '.join(names)}.", "arm"
            )
        if has_arms(names) and self._name(names) not in names:
            raise StudyError(f"'{self.arm}' is not an arm of this study. {suggest(self.arm, names)}", "arm")
        self._plan.check(names if has_arms(names) else ("treatment",))
        self._plan.check_target("full", self._first_look(names)[0].patients)

    def _route(self, valuation: Valuation) -> Route:
        route = normal_route(self._plan)
        wide = len(valuation.names) > 2 and not all(case.belief.is_point for case in valuation.cases)
        return "simulation" if wide or (route == "approximate" and self.futility is not None) else route

    def _drift(self, names: tuple[str, ...]) -> Array:
        return super()._drift((self._name(names),)) * [
            not has_arms(names) or n == self._name(names) for n in names
        ]

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        cohort, look = self._first_look(tuple(effects))
        alpha, (name,), groups = self._plan.trial.alpha, look.tests, "subgroup" in effects
        final = information.law(cohort, look.events, effects)
        law = cohort.full(final.statistics) if groups else final.statistics[name]
        if self.futility is None:
            used = self._used(final.patients, final.patients, final.months)
            return closed_form(name, law, alpha, floor, groups) | {"stop_futility": 0.0} | used
        first = Analysis({}, *progress(cohort, look))

        def rule(z: Array, early: Array) -> Outcomes:
            last = final._replace(statistics={name: Statistic(z, z * law.se, law.se)})
            return add_surplus(
                self._conclude(_Sample(trend(early, look.fraction, alpha), first, last)), floor
            )

        root, bounds = math.sqrt(look.fraction), [critical(alpha), (floor or 0) / law.se]
        bound = futility_bound(look.fraction, self.futility, alpha)
        return integrate_plane(rule, (law.z, root * law.z), root, bounds, lambda z: [bound], level)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> _Sample:
        cohort, look = self._first_look(tuple(effects))
        looks = [look] * (self.futility is not None) + [look._replace(fraction=1.0)]
        analyses = sampling.analyze(cohort, looks, effects, n, streams)
        return _Sample(
            self._trend_of(analyses[0].statistics[look.tests[0]], cohort), analyses[0], analyses[-1]
        )

    def _conclude(self, sample: _Sample) -> Outcomes:
        trial, (_, first, final) = self._plan.trial, sample
        ((name, statistic),) = final.statistics.items()
        stop = self._futile(sample.trend)
        patients = np.where(stop, first.patients, final.patients)
        return (
            verdict(name, ~stop & significant(statistic, trial.alpha), trial.prevalence is not None)
            | {"stop_futility": stop}
            | ({f"drop.{name}": stop} if has_arms((name,)) else {})
            | self._used(patients, patients, np.where(stop, first.months, final.months))
            | self._analyzed({name: (statistic, ~stop)}, ~stop & final.short)
        )

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        if not self._passes_futility(observed, names):
            return
        cohort, look = self._first_look(names)
        final = Analysis(observed.read("final", look.tests, cohort, cumulative=True), 0, {})
        ((name, statistic),) = final.statistics.items()
        observed.compare_size("final", statistic, look.events or cohort.patients, cohort)
        p = {name: one(statistic.p)}
        observed.conclude(self._without_futility()._conclude(_Sample(np.zeros(1), final, final)), p, p)

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan, name = self._plan, self._name(names)
        whom = f", to control and to {name}" if has_arms(names) else " from the full population"
        return [
            f"Enroll {wording.arms(plan, treated=(name if has_arms(names) else 'treatment',))}{whom}.",
            *(
                []
                if self.futility is None
                else [wording.futility_rule(plan, self.futility_at, self.futility)]
            ),
            f"Final analysis, {wording.timing(plan)}: test {wording.population(name)} at level "
            f"{plan.trial.alpha:g} ({wording.statistic(plan, 'subgroup' in names)}).",
        ]
