"""The adaptive enrichment design."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar

import numpy as np

from ..engines import information, sampling, two_stage
from ..engines.cohort import Analysis, Cohort, Look, Streams
from ..engines.second_stage import Precision, discrete, posterior, second_stage
from ..inference.claims import claim_probabilities
from ..inference.combination import CombinationTest, Stage
from ..inference.normal import critical, tail
from ..inference.statistic import Statistic
from ..model.base import GROUPS, Array, Choice, Values
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes
from ..model.valuation import Valuation
from . import wording
from .base import DecisionMap, Fraction, Probability, Route, decision_map, normal_route
from .observed import Observed, one
from .two_stages import POPULATIONS, Combining, stage

_Three = tuple[Analysis, ...]  # the first stage, a second in both groups, and a second in the subgroup


class AdaptiveEnrichment(Combining):
    """Start in both groups, and go on in the subgroup alone if the complement looks unpromising.

    The first stage has the share `r` of the patients. Both groups go on if its p-value in the complement
    is below `alpha0`. The closed test combines the stages by the inverse-normal method; the full
    population also needs the complement's combined p-value at or below `consistency`
    (Graf, Posch and Koenig 2015, section 3).

    >>> from trialopt import Scenario, Trial, Utility
    >>> design = AdaptiveEnrichment(trial=Trial(n_per_arm=20, prevalence=0.3), r=0.3, alpha0=0.4)
    >>> result = design.expected_utility({"everyone": Scenario(effect=1)}, Utility(gain_subgroup=0.4))
    >>> round(result.scenarios["everyone"]["claim"]["full"], 5)
    0.73142
    """

    r: Fraction
    alpha0: Probability
    consistency: Probability = 1.0
    test: Annotated[str, Choice("hochberg", "parametric")] = "hochberg"

    _type: ClassVar[str] = "adaptive_enrichment"
    _complexity: ClassVar[int] = 3
    _thresholds: ClassVar[frozenset[str]] = frozenset({"alpha0", "consistency"})
    _boundaries: ClassVar[tuple[dict[str, float], ...]] = ({"r": 0, "alpha0": 0}, {"r": 1, "alpha0": 1})

    @property
    def _test(self) -> CombinationTest:
        return CombinationTest(self.test, self._plan.trial.alpha, self.r, self.consistency)

    @property
    def _cohorts(self) -> list[tuple[Cohort, float]]:
        """The three cohorts, each with its own event target."""
        plan, r = self._plan, self.r
        return [
            (Cohort.of_groups(plan, plan.prevalence, (0, r)), r * plan.target()),
            (Cohort.of_groups(plan, plan.prevalence, (r, 1), 2), (1 - r) * plan.target()),
            (Cohort.of_groups(plan, 1.0, (r, 1), 2), (1 - r) * plan.target("subgroup")),
        ]

    def _check(self, valuation: Valuation) -> None:
        self._require_groups()
        plan = self._plan
        plan.check(("treatment",))
        for population in ("full", "subgroup"):
            plan.check_target(population, plan.size("control") + plan.size("treatment"))

    def _goes_on_in_both(self, complement: Values) -> Values:
        return complement > critical(self.alpha0)

    def _spent(self, cohorts: _Three, both: Values) -> Outcomes:
        """`both` is an indicator or a probability."""
        first, wide, narrow = cohorts
        patients = first.patients + both * wide.patients
        enriched = (1 - both) * narrow.patients
        months = first.months + both * wide.months + (1 - both) * narrow.months
        return self._used(patients + enriched, patients + enriched / self._plan.prevalence, months)

    def _route(self, valuation: Valuation) -> Route:
        estimated = any(case.payoff.floor is not None for case in valuation.cases)
        return "simulation" if estimated else normal_route(self._plan)

    def _laws(self, effects: Effects) -> tuple[_Three, float]:
        cohorts = self._cohorts
        laws = tuple(information.law(cohort, events, effects) for cohort, events in cohorts)
        larger = int(self.r < 0.5)  # an empty stage says nothing about the correlation
        return laws, float(cohorts[larger][0].correlation(laws[larger].statistics))

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        (laws, rho), test, bound = self._laws(effects), self._test, critical(self.alpha0)
        first, second = (two_stage.Drifts(*(law.statistics[group].z for group in GROUPS)) for law in laws[:2])
        full, subgroup, both = two_stage.continued(test, first, second, rho, bound, level)
        subgroup += two_stage.enriched(test, first, laws[2].statistics["subgroup"].z, rho, bound, level)
        wide = tail(bound - first.complement)
        choices = {"select.subgroup_only": 1 - wide, "select.both": wide}
        return claim_probabilities(full, subgroup, both) | choices | self._spent(laws, wide)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> _Three:
        tests = (POPULATIONS, POPULATIONS, ("subgroup",))
        return tuple(
            sampling.analyze(cohort, [Look(names, events=events)], effects, n, streams)[0]
            for (cohort, events), names in zip(self._cohorts, tests, strict=True)
        )

    def _conclude(self, sample: _Three) -> Outcomes:
        first, wide, narrow = sample
        both = self._goes_on_in_both(first.statistics["complement"].z)
        options = wide.statistics["subgroup"], narrow.statistics["subgroup"]
        subgroup = Statistic(
            *(np.where(both, *(getattr(o, key) for o in options)) for key in ("z", "estimate", "se"))
        )
        early, late = (
            stage(cohort, a.statistics) for (cohort, _), a in zip(self._cohorts, sample[:2], strict=False)
        )
        data = first.statistics, wide.statistics | {"subgroup": subgroup}
        short = first.short | np.where(both, wide.short, narrow.short)
        final = self._final((early, late._replace(subgroup=subgroup.z)), data, np.True_, both, short)
        return final | self._spent(sample, both)

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        cohorts = self._cohorts
        if self.r in (0, 1):
            simpler = "enrichment" if self.r == self.alpha0 == 0 else "stratification"
            raise StudyError(
                f"with r = {self.r:g} this trial has one stage. Decide with the {simpler} design."
            )
        data = observed.read("stage1", POPULATIONS, cohorts[0][0])
        observed.compare_size("stage1", data["full"], cohorts[0][1] or cohorts[0][0].patients, cohorts[0][0])
        first: Stage = stage(cohorts[0][0], data)
        both = one(self._goes_on_in_both(first.complement))
        p, verdict = wording.p_value(one(data["complement"].p)), "below" if both else "not below"
        observed.say(
            f"The complement's first-stage p-value is {p}, {verdict} the threshold {self.alpha0:.4g}."
        )
        cohort, events = cohorts[1 if both else 2]
        ahead = information.law(cohort, events, {group: data[group].estimate for group in GROUPS}).statistics
        ahead = {"full": cohort.full(ahead), "subgroup": ahead["subgroup"]} if both else ahead
        self._look_ahead(observed, data, {name: statistic.se for name, statistic in ahead.items()})
        observed.decision.next_sizes = {g: float(cohort.rounded().sizes.get((g, False), 0)) for g in GROUPS}
        if observed.go_on("stage1", ahead, wording.CHOICES["both" if both else "subgroup_only"]):
            self._decide_final(observed, first, cohort, events or cohort.patients, both)

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan, r = self._plan, self.r
        if r in (0, 1) and self.alpha0 in (0, 1) and r <= self.alpha0:
            whom = "from the full population" if self.alpha0 else "from the subgroup"
            return [f"Enroll {wording.arms(plan)} {whom}, in one stage.", self._reduction()]
        rules = [
            f"Stage 1: enroll {wording.arms(plan, r + 1e-9)} from the full population.",
            f"Interim analysis: if the complement's one-sided p-value is below {self.alpha0:.3g}, enroll "
            f"the remaining {wording.arms(plan, max(1 - r - 1e-9, 0))} from the full population; otherwise "
            "from the subgroup alone.",
        ]
        if not plan.survival and plan.trial.enrollment and plan.trial.enrollment.follow_up:
            rules.append("Enrollment pauses until the first stage's outcomes are known.")
        if plan.survival:
            rules.append(
                f"Each stage is its own cohort of patients. The first is analyzed {wording.timing(plan, r)} "
                f"of its own, while enrollment pauses; the second {wording.timing(plan, 1 - r)} of its own, "
                f"or {wording.timing(plan, 1 - r, 'subgroup')} if enriched."
            )
        return rules + self._final_rules()

    def _reduction(self) -> str:
        if self.r == 0 and self.alpha0 == 0:
            return "With r = 0 and alpha0 = 0 it is the enrichment design: adapting gains nothing here."
        if self.r in (0, 1) and self.alpha0 == 1:
            return (
                f"With r = {self.r:g} and alpha0 = 1 it is the stratification design: adapting gains "
                "nothing here."
            )
        return (
            "With r = 1 there is no second stage: alpha0 acts as a consistency bound." if self.r == 1 else ""
        )

    def _decision_map(self) -> DecisionMap | None:
        def rule(subgroup: Array, complement: Array) -> dict[str, Values]:
            both = self._goes_on_in_both(complement)
            return {"Subgroup only": ~both, "Both groups": both}

        axis = np.linspace(-3, 4, 351)
        return decision_map(*wording.FIRST_STAGE_AXES, axis, axis, rule) if 0 < self.r < 1 else None

    def _extras(self, valuation: Valuation) -> dict[str, Any]:
        fine, coarse = self._regret(valuation, 0.1, 48), self._regret(valuation, 0.2, 24)
        return {"rule_loss": fine, "rule_loss_error": abs(fine - coarse)}

    def _regret(self, valuation: Valuation, step: float, clusters: int) -> float:
        """What `alpha0` loses against the best choice between the same two options."""
        points, total = discrete(valuation, clusters), 0.0
        laws, rho = self._laws({g: np.concatenate([p.effects[g] for p in points]) for g in GROUPS})
        cohort, bound = self._cohorts[0][0], critical(self.alpha0)
        drifts = np.column_stack([laws[0].statistics[group].z for group in GROUPS])
        # Cells near any point of the prior, with an edge at the rule's own bound.
        origin, span = np.array([0, bound if math.isfinite(bound) else 0]), math.ceil(4.5 / step)
        step *= max(
            1,
            math.sqrt(
                np.prod(np.minimum(np.ptp(drifts, axis=0), 9 * len(points)) + 9) * len(points) / 20_000
            ),
        )
        around = np.indices((2 * span, 2 * span)).reshape(2, -1).T - span
        around = around[np.hypot(*(around.T + 0.5)) * step < 4.5 + step]
        centers = np.unique(np.round((drifts - origin) / step), axis=0)
        cells = np.unique((centers @ [1, 1j])[:, None] + around @ [1, 1j])
        z = (cells.real + 0.5) * step, (cells.imag + 0.5) * step + origin[1]
        belief, mass = posterior(points, drifts, *z)
        first, wide = (
            Precision(s.statistics["subgroup"].se, cohort.full(s.statistics).se, rho) for s in laws[:2]
        )
        for both, law, precision in (
            (1, laws[1], wide),
            (0, laws[2], Precision(laws[2].statistics["subgroup"].se)),
        ):
            option, spent = second_stage(self._test, *z, first, precision), self._spent(laws, both)
            for row, point in enumerate(points):
                means = [law.statistics[group if both else "subgroup"].z[row] for group in GROUPS]
                used = {key: np.broadcast_to(value, len(points))[row] for key, value in spent.items()}
                total += (2 * both - 1) * belief[row] * point.value(option(*means, point.payoff.floor) | used)  # type: ignore[call-arg]
        loss = np.maximum(np.where(self._goes_on_in_both(z[1]), -total, total), 0)
        return float((loss * mass).sum() * step**2)
