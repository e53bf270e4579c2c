"""What the two designs with a combination test share: their stages' statistics and the final analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from ..engines.cohort import Cohort
from ..inference.claims import claims
from ..inference.combination import CombinationTest, Stage
from ..inference.multiplicity import adjusted_p
from ..inference.normal import tail
from ..inference.statistic import Statistic, average
from ..model.base import GROUPS, Values
from ..model.errors import StudyError
from ..model.payoff import Outcomes
from . import wording
from .base import Design
from .observed import Observed, one

POPULATIONS = (*GROUPS, "full")
Statistics = dict[str, Statistic]


def stage(cohort: Cohort, statistics: Statistics) -> Stage:
    """A stage's z's. One that enrolled the subgroup alone has placeholders for the rest."""
    z = statistics["subgroup"].z
    if "complement" not in statistics:
        return Stage(z, 0 * z, 0 * z, 0.5)
    return Stage(z, statistics["complement"].z, statistics["full"].z, cohort.correlation(statistics))


class Combining(Design):
    """Two stages with their own patients, combined with fixed weights."""

    _stages: ClassVar[tuple[str, ...]] = ("stage1", "stage2")

    @property
    def _test(self) -> CombinationTest:
        raise NotImplementedError

    def _final(
        self,
        stages: tuple[Stage, Stage],
        data: tuple[Statistics, Statistics],
        going: Values,
        both: Values,
        short: Values,
    ) -> Outcomes:
        """The final analysis of the trials that are `going` on, with `both` groups or the subgroup."""
        full, subgroup = self._test.reject(*stages, both)
        pooled = {
            name: (average([data[0][name], data[1][name]]), tested)
            for name, tested in (("full", both), ("subgroup", going))
        }
        choices = {"select.subgroup_only": going & ~both, "select.both": both}
        return claims(full, subgroup & going) | choices | self._analyzed(pooled, short)

    def _look_ahead(self, observed: Observed, first: Statistics, second_se: dict[str, Values]) -> None:
        """Record conditional power under the current trend, given the second stage's standard errors."""
        for name, se in second_se.items():
            power = one(self._test.conditional_power(first[name].z, first[name].estimate / se))
            observed.decision.conditional_power[name] = power
            observed.say(f"Conditional power in {wording.population(name)}, taken alone, is {power:.3g}.")

    def _decide_final(
        self, observed: Observed, first: Stage, cohort: Cohort, planned: float, both: bool
    ) -> None:
        if not both and (observed.has("stage2", "complement") or observed.has("stage2", "full")):
            raise StudyError(
                "holds results beyond the subgroup, but the design's rule enrolls the subgroup alone after "
                "these first-stage results. Check both stages.",
                "stage2",
            )
        data = observed.read("stage2", POPULATIONS if both else ["subgroup"], cohort)
        observed.compare_size("stage2", data["full" if both else "subgroup"], planned, cohort)
        test, second, chosen = self._test, stage(cohort, data), np.array([both])
        p = {name: tail(test.combine(getattr(first, name), getattr(second, name))) for name in POPULATIONS}
        bare = replace(test, consistency=1.0, consistency_subgroup=1.0)
        adjusted = adjusted_p(
            ("full", "subgroup"), lambda alpha: replace(bare, alpha=alpha).reject(first, second, chosen)
        )
        observed.say(
            f"The stages are combined with the weights {test.weights[0]:.3f} and {test.weights[1]:.3f}."
        )
        tested = {name: p[name] for name in adjusted if both or name == "subgroup"}
        observed.conclude(claims(*test.reject(first, second, chosen)), tested, adjusted)
        if both:
            observed.consistency(p["complement"], test.consistency, p["subgroup"], test.consistency_subgroup)

    def _final_rules(self) -> list[str]:
        test = self._test
        how = f"Reject a hypothesis if its combined z is at least {test.bound:.3f}"
        if test.test != "bonferroni":
            how += (
                " and so is that of the intersection hypothesis, which each stage tests by "
                f"{wording.test_name(test.test)} (after enrichment, the second stage by the subgroup's own "
                "p-value)"
            )
        return [
            "Final analysis: analyze each stage's patients separately "
            f"({wording.statistic(self._plan, True)}) and combine the z's with the weights "
            f"{test.weights[0]:.3f} and {test.weights[1]:.3f}.",
            f"{how}. The full population is tested only if both groups went on. The familywise level is "
            f"{test.alpha:g}.",
            *wording.consistency_rules(test.consistency, test.consistency_subgroup),
        ]
