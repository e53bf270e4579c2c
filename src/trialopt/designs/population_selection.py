"""The population selection design (MedianaDesigner's ADPopSel)."""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from ..engines import sampling
from ..engines.cohort import Analysis, Cohort, Look, Streams
from ..inference.claims import claims
from ..inference.interim import holds, influence_margin, interaction_margin
from ..inference.multiplicity import adjusted_p, reject
from ..inference.statistic import Statistic
from ..model.base import GROUPS, Array, Choice, Values
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes
from ..model.valuation import Valuation
from . import wording
from .base import DecisionMap, EffectSize, Ratio, decision_map
from .futility import OneFutilityTest, Timing
from .observed import Observed, one

_TESTED = {"full_only": ("full",), "subgroup_only": ("subgroup",), "both": ("full", "subgroup")}


class _Sample(NamedTuple):
    trend: Values
    selection: dict[str, Statistic]
    wide: Analysis  # the final analysis if the full population goes on
    narrow: Analysis  # and if the subgroup goes on alone
    rejected: dict[str, Array]  # by choice: (F, S), which no threshold changes
    used: list[Outcomes]  # resources after stopping, after `narrow` and after `wide`


class PopulationSelection(OneFutilityTest):
    """A futility look, then a look that picks the population or populations to test.

    At `selection_at`, the subgroup goes on alone unless the complement's effect size reaches `influence`.
    Otherwise both populations are tested if the subgroup's reaches `interaction` times the complement's,
    and else only the full one. A population that is not selected has p = 1 in the multiple `test`.
    """

    selection_at: Timing
    influence: EffectSize = None
    interaction: Ratio = None
    test: Annotated[str, Choice("hochberg", "holm", "bonferroni")] = "hochberg"

    _type: ClassVar[str] = "population_selection"
    _complexity: ClassVar[int] = 4
    _stages: ClassVar[tuple[str, ...]] = ("futility", "selection", "final")
    _thresholds: ClassVar[frozenset[str]] = frozenset({"futility", "influence", "interaction"})

    def _first_look(self, names: tuple[str, ...]) -> tuple[Cohort, Look]:
        plan = self._plan
        return Cohort.of_groups(plan, plan.prevalence), Look(
            ("full",), self.futility_at or self.selection_at, plan.target()
        )

    def _check(self, valuation: Valuation) -> None:
        self._require_groups()
        plan = self._plan
        plan.check(("treatment",))
        self._check_order(self.selection_at)
        if plan.survival and "subgroup" not in (plan.events if isinstance(plan.events, dict) else ()):
            raise StudyError("needs a target for each population: { full = ..., subgroup = ... }.", "events")
        patients = plan.size("control") + plan.size("treatment")
        plan.check_target("full", patients)
        plan.check_target("subgroup", patients * plan.prevalence)

    def _select(self, statistics: dict[str, Statistic]) -> dict[str, Values]:
        subgroup, complement = (statistics[group] for group in GROUPS)
        wide = np.True_ if self.influence is None else holds(influence_margin(complement, self.influence))
        both = (
            np.True_
            if self.interaction is None
            else holds(interaction_margin(subgroup, complement, self.interaction))
        )
        return {"full_only": wide & ~both, "subgroup_only": ~wide, "both": wide & both}

    def _reject(self, final: dict[str, Statistic], choice: str, alpha: float) -> Array:
        """Rejections of (F, S) after a choice. A population that is not selected has p = 1."""
        p = [final[name].p if name in _TESTED[choice] else 1.0 for name in _TESTED["both"]]
        return reject(self.test, np.array(np.broadcast_arrays(*p)), alpha)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> _Sample:
        plan, (cohort, futility) = self._plan, self._first_look(GROUPS)
        looks = [
            futility,
            Look(GROUPS, self.selection_at, plan.target()),
            Look(("full", "subgroup"), 1.0, plan.target()),
            Look(("subgroup",), 1.0, plan.target("subgroup"), "subgroup", after=1),
        ]
        first, second, wide, narrow = sampling.analyze(cohort, looks, effects, n, streams)
        # The complement stops enrolling at the selection look, and is not replaced.
        narrow = narrow._replace(enrolled=narrow.enrolled | {"complement": second.enrolled["complement"]})
        screened = (first.patients, narrow.enrolled["subgroup"] / plan.prevalence, wide.patients)
        used = [
            self._used(a.patients, s, a.months) for a, s in zip((first, narrow, wide), screened, strict=True)
        ]
        finals = {choice: narrow if choice == "subgroup_only" else wide for choice in _TESTED}
        rejected = {c: self._reject(final.statistics, c, plan.trial.alpha) for c, final in finals.items()}
        trend = self._trend_of(first.statistics["full"], cohort)
        return _Sample(trend, second.statistics, wide, narrow, rejected, used)

    def _conclude(self, sample: _Sample) -> Outcomes:
        wide, alone = sample.wide.statistics, sample.narrow.statistics["subgroup"]
        stop, selected = self._futile(sample.trend), self._select(sample.selection)
        chosen = {choice: made & ~stop for choice, made in selected.items()}
        narrowed, broad = chosen["subgroup_only"], chosen["full_only"] | chosen["both"]
        full, subgroup = reduce(or_, (made & sample.rejected[choice] for choice, made in chosen.items()))
        # Products with the indicators are several times as fast as np.where.
        on, off, ended = narrowed.astype(float), broad.astype(float), stop.astype(float)
        estimate, se = (
            on * getattr(alone, k) + off * getattr(wide["subgroup"], k) for k in ("estimate", "se")
        )
        final = {
            "full": (wide["full"], broad),
            "subgroup": (Statistic(0, estimate, se), narrowed | chosen["both"]),
        }
        stopped, enriched, continued = sample.used
        return (
            claims(full, subgroup, interaction=np.True_)
            | {"stop_futility": stop}
            | {f"select.{choice}": made for choice, made in chosen.items()}
            | {f"select_ignoring_futility.{choice}": made for choice, made in selected.items()}
            | {key: ended * stopped[key] + on * enriched[key] + off * continued[key] for key in stopped}
            | self._analyzed(final, (narrowed & sample.narrow.short) | (broad & sample.wide.short))
        )

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        if not self._passes_futility(observed, names):
            return
        plan, (cohort, _) = self._plan, self._first_look(names)
        interim = observed.read("selection", GROUPS, cohort, cumulative=True)
        observed.ignore("selection", ["full"])
        planned = plan.target() or cohort.patients
        observed.compare_size("selection", cohort.full(interim), self.selection_at * planned, cohort)
        choice = next(choice for choice, made in self._select(interim).items() if one(made))
        subgroup, complement = (one(interim[group].estimate) for group in GROUPS)
        observed.say(
            f"At the selection look the effect size is {subgroup:.3g} in the subgroup and {complement:.3g} "
            "in the complement."
        )
        if self.influence is not None:
            observed.say(
                f"The influence condition (at least {self.influence:.3g}) "
                f"{'fails' if choice == 'subgroup_only' else 'holds'}."
            )
        if self.interaction is not None and choice != "subgroup_only":
            observed.say(
                f"The interaction condition (a ratio of at least {self.interaction:.3g}) "
                f"{'holds' if choice == 'both' else 'fails'}."
            )
        if not observed.go_on("selection", _TESTED[choice], wording.CHOICES[choice]):
            return
        final = observed.read("final", _TESTED[choice], cohort, cumulative=True)
        observed.ignore("final", (*GROUPS, "full"))
        if choice == "subgroup_only":
            planned = plan.target("subgroup") if plan.survival else planned * plan.prevalence
        observed.compare_size("final", final[_TESTED[choice][0]], planned, cohort)
        adjusted = adjusted_p(_TESTED["both"], lambda alpha: self._reject(final, choice, alpha))
        full, narrow = self._reject(final, choice, plan.trial.alpha)
        p = {name: statistic.p for name, statistic in final.items()}
        observed.conclude(claims(full, narrow, interaction=np.True_), p, adjusted)

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan, steps = self._plan, []
        if self.influence is not None:
            steps.append(
                f"if the complement's effect size is below {self.influence:.3g}, stop enrolling it and test "
                "the subgroup only"
            )
        if self.interaction is not None:
            steps.append(
                f"if the subgroup's effect size is below {self.interaction:.3g} times the complement's, "
                "test the full population only"
            )
        alone = (
            f" in all, or {wording.timing(plan, counted='subgroup')} in the subgroup if it goes on alone"
            * plan.survival
        )
        return [
            f"Enroll {wording.arms(plan)} from the full population.",
            *(
                []
                if self.futility is None
                else [wording.futility_rule(plan, self.futility_at, self.futility)]
            ),
            f"Selection look, {wording.timing(plan, self.selection_at)}: "
            + "; otherwise, ".join([*steps, "test both populations."]),
            f"Final analysis, {wording.timing(plan)}{alone}: apply {wording.test_name(self.test)} at level "
            f"{plan.trial.alpha:g} ({wording.statistic(plan, True)}), with p = 1 for a population that was "
            "not selected.",
        ]

    def _decision_map(self) -> DecisionMap | None:
        def rule(*estimates: Array) -> dict[str, Values]:
            chosen = self._select({g: Statistic(0, x, 1) for g, x in zip(GROUPS, estimates, strict=True)})
            return {
                "Subgroup only": chosen["subgroup_only"],
                "Full population only": chosen["full_only"],
                "Both populations": chosen["both"],
            }

        axis = np.linspace(-0.4, 1, 351) * max(1, 2 * abs(self.influence or 0))
        labels = [f"Effect size in the {group} at the selection look" for group in GROUPS]
        return decision_map(labels[0], labels[1], axis, axis, rule)
