"""The enrichment design."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ..engines import information, sampling
from ..engines.cohort import Analysis, Cohort, Look, Streams
from ..model.payoff import Effects, Outcomes
from ..model.valuation import Valuation
from . import wording
from .base import Design, Route, normal_route
from .observed import Observed, one
from .single import closed_form, significant, verdict


class Enrichment(Design):
    """Enroll the subgroup alone, and test it at the full level α (Graf, Posch and Koenig 2015, section 2).

    >>> from trialopt import Scenario, Trial, Utility
    >>> design = Enrichment(trial=Trial(n_per_arm=20, prevalence=0.3))
    >>> result = design.expected_utility({"works": Scenario(effect=1)}, Utility(gain_subgroup=1))
    >>> round(result.expected_utility, 4)
    0.8854
    """

    _type: ClassVar[str] = "enrichment"
    _complexity: ClassVar[int] = 1

    @property
    def _cohort(self) -> Cohort:
        return Cohort.of_groups(self._plan, 1.0)

    def _check(self, valuation: Valuation) -> None:
        self._require_groups()
        self._plan.check(("treatment",))
        self._plan.check_target("subgroup", self._cohort.patients)

    def _route(self, valuation: Valuation) -> Route:
        return normal_route(self._plan, pools_groups=False)

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        plan = self._plan
        law = information.law(self._cohort, plan.target("subgroup"), effects)
        outcomes = closed_form("subgroup", law.statistics["subgroup"], plan.trial.alpha, floor, True)
        return outcomes | self._used(law.patients, law.patients / plan.prevalence, law.months)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> Analysis:
        look = Look(("subgroup",), events=self._plan.target("subgroup"))
        return sampling.analyze(self._cohort, [look], effects, n, streams)[0]

    def _conclude(self, sample: Analysis) -> Outcomes:
        plan, subgroup = self._plan, sample.statistics["subgroup"]
        return (
            verdict("subgroup", significant(subgroup, plan.trial.alpha), True)
            | self._used(sample.patients, sample.patients / plan.prevalence, sample.months)
            | self._analyzed({"subgroup": (subgroup, np.True_)}, sample.short)
        )

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        final = observed.read("final", ["subgroup"], self._cohort)
        planned = self._plan.target("subgroup") or self._cohort.patients
        observed.compare_size("final", final["subgroup"], planned, self._cohort)
        p = one(final["subgroup"].p)
        observed.conclude(self._conclude(Analysis(final, 0, {})), {"subgroup": p}, {"subgroup": p})

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan = self._plan
        return [
            f"Enroll {wording.arms(plan)}, all from the subgroup.",
            f"Final analysis, {wording.timing(plan, counted='subgroup')}: test the subgroup at level "
            f"{plan.trial.alpha:g} ({wording.statistic(plan)}).",
        ]
