"""The stratification design, which is also the multipopulation tailoring trial."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from ..engines import information, sampling
from ..engines.cohort import Analysis, Cohort, Look, Streams
from ..engines.plane import integrate_plane
from ..inference.claims import claims
from ..inference.interim import gail_simon, holds, influence_margin, interaction_margin
from ..inference.multiplicity import adjusted_p
from ..inference.normal import at_most, critical, tail
from ..inference.procedures import PROCEDURES, Procedure
from ..inference.statistic import Statistic
from ..model.base import GROUPS, Array, Choice, Nullable, Number, Parameter, Values
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes, add_surplus
from ..model.valuation import Valuation
from . import wording
from .base import Design, EffectSize, Fraction, Probability, Ratio, Route, normal_route
from .observed import Observed, one

_POPULATIONS = (*GROUPS, "full")
_Posterior = Annotated[Parameter, Nullable(Number(0.001, 0.999, search="probit"))]
_Share = Annotated[Parameter, Nullable(Number(0, 1, search="arcsine"))]
_ONLY_WITH_TEST = {
    "first": "fixed_sequence",
    "transfer_full": "chain",
    "transfer_subgroup": "chain",
    "consistency_full": "consistency_fallback",
}


class Stratification(Design):
    """Enroll both groups; test the full population and the subgroup (Graf et al. 2015; Millen et al. 2012).

    `test` is the multiple test, and `weight_full` the full population's share of α. A broad label also
    needs the complement's effect size to reach `influence`; an enhanced one, the subgroup's to reach
    `interaction` times the complement's. docs/methods.md defines every procedure and parameter.
    """

    test: Annotated[str, Choice(*PROCEDURES)] = "hochberg"
    weight_full: Fraction = 0.5
    consistency: Probability = 1.0
    consistency_subgroup: Probability = 1.0
    influence: EffectSize = None
    interaction: Ratio = None
    influence_probability: _Posterior = None
    interaction_probability: _Posterior = None
    subgroup_share: Annotated[Parameter, Nullable(Number(0.001, 0.999, search="linear"))] = None
    first: Annotated[str | None, Nullable(Choice("full", "subgroup"))] = None
    transfer_full: _Share = None
    transfer_subgroup: _Share = None
    consistency_full: Annotated[Parameter, Nullable(Number(0, 1, search="probit"))] = None

    _type: ClassVar[str] = "stratification"
    _complexity: ClassVar[int] = 2
    _thresholds: ClassVar[frozenset[str]] = frozenset(
        {"weight_full", "consistency", "consistency_subgroup", "influence", "interaction", *_ONLY_WITH_TEST}
        | {"influence_probability", "interaction_probability"}
    )

    @model_validator(mode="after")
    def _nothing_idle(self) -> Self:
        for key, test in _ONLY_WITH_TEST.items():
            if getattr(self, key) is not None and self.test != test:
                raise StudyError(f"applies only to test = '{test}'. Remove it.", key)
        for key in ("influence", "interaction"):
            if getattr(self, f"{key}_probability") is not None and getattr(self, key) is None:
                raise StudyError(f"is required with {key}_probability. Give the threshold.", key)
        return self

    @property
    def _cohort(self) -> Cohort:
        return Cohort.of_groups(self._plan, self.subgroup_share or self._plan.prevalence)

    @property
    def _procedure(self) -> Procedure:
        weight = self.weight_full if self.first is None else float(self.first == "full")
        from_full, from_subgroup = (
            1.0 if x is None else x for x in (self.transfer_full, self.transfer_subgroup)
        )
        gate = 0.1 if self.consistency_full is None else self.consistency_full
        return Procedure(self.test, weight, (from_full, from_subgroup), gate)

    def _check(self, valuation: Valuation) -> None:
        self._require_groups()
        plan = self._plan
        plan.check(("treatment",))
        plan.check_target("full", plan.size("control") + plan.size("treatment"))

    def _margins(self, statistics: dict[str, Statistic]) -> dict[str, tuple[tuple[Values, Values], float]]:
        """For each condition that the design has: its margin, and the posterior probability it needs."""
        subgroup, complement, margins = statistics["subgroup"], statistics["complement"], {}
        if self.influence is not None:
            margins["influence"] = (
                influence_margin(complement, self.influence),
                self.influence_probability or 0.5,
            )
        if self.interaction is not None:
            margin = interaction_margin(subgroup, complement, self.interaction)
            margins["interaction"] = margin, self.interaction_probability or 0.5
        return margins

    def _rule(self, statistics: dict[str, Statistic], correlation: Values) -> Outcomes:
        subgroup, complement, full = (statistics[name] for name in _POPULATIONS)
        wide, narrow = self._procedure.reject(full.p, subgroup.p, self._plan.trial.alpha, correlation)
        if self.consistency < 1:
            wide = wide & at_most(complement.p, self.consistency)
        if self.consistency_subgroup < 1:
            wide = wide & at_most(subgroup.p, self.consistency_subgroup)
        met = {name: holds(*margin) for name, margin in self._margins(statistics).items()}
        influence = met.get("influence", np.True_)
        outcomes = claims(wide, narrow, influence, met.get("interaction", np.False_))
        if met:
            outcomes["condition.influence"] = influence
        if "interaction" in met:
            outcomes |= {
                "condition.interaction": met["interaction"],
                "condition.both": influence & met["interaction"],
            }
        return outcomes

    def _route(self, valuation: Valuation) -> Route:
        return normal_route(self._plan)

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        cohort = self._cohort
        law = information.law(cohort, self._plan.target(), effects)
        rho = float(cohort.correlation(law.statistics))
        beta = math.sqrt(1 - rho**2)
        se_s, se_c, se_f = *(law.statistics[group].se for group in GROUPS), cohort.full(law.statistics).se
        levels = self._procedure.levels(self._plan.trial.alpha, rho)

        def rule(full: Array, subgroup: Array) -> Outcomes:
            z = zip(
                _POPULATIONS,
                (subgroup, (full - rho * subgroup) / beta, full),
                (se_s, se_c, se_f),
                strict=True,
            )
            statistics = {name: Statistic(value, value * se, se) for name, value, se in z}
            estimates = {f"_estimate.{name}": statistics[name].estimate for name in ("full", "subgroup")}
            return add_surplus(self._rule(statistics, rho) | (estimates if floor is not None else {}), floor)

        def subgroup_bounds(full: Array) -> list[Values]:
            levels_s = {levels.subgroup, levels.subgroup_after, levels.together, self.consistency_subgroup}
            bounds, complement = list(map(critical, levels_s)), [critical(self.consistency)]
            if levels.feedback < math.inf:
                bounds.append(critical(np.clip(levels.feedback / (tail(full) ** 2 + 1e-200), 1e-300, 0.999)))
            if floor is not None:
                bounds.append(floor / se_s)
            if self.influence is not None:
                complement.append(self.influence / se_c - critical(self.influence_probability or 0.5))
            if self.interaction is not None:
                needed = -critical(self.interaction_probability or 0.5) * math.hypot(
                    se_s, self.interaction * se_c
                )
                slope = self.interaction * se_c / beta
                bounds.append((needed + slope * full) / (se_s + slope * rho))
            return bounds + [(full - beta * z) / rho for z in complement]

        full_bounds = [*map(critical, (levels.full, levels.full_after, levels.together, levels.gate))]
        mean_s, mean_c = (law.statistics[group].z for group in GROUPS)
        means = rho * mean_s + beta * mean_c, mean_s
        outcomes = integrate_plane(
            rule, means, rho, [*full_bounds, (floor or 0) / se_f], subgroup_bounds, level
        )
        return outcomes | self._used(law.patients, law.patients * cohort.slowdown, law.months)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> Analysis:
        return sampling.analyze(
            self._cohort, [Look(_POPULATIONS, events=self._plan.target())], effects, n, streams
        )[0]

    def _conclude(self, sample: Analysis) -> Outcomes:
        cohort, statistics = self._cohort, sample.statistics
        return (
            self._rule(statistics, cohort.correlation(statistics))
            | self._used(sample.patients, sample.patients * cohort.slowdown, sample.months)
            | self._analyzed(
                {name: (statistics[name], np.True_) for name in ("full", "subgroup")}, sample.short
            )
        )

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        cohort = self._cohort
        final = observed.read("final", _POPULATIONS, cohort)
        observed.compare_size("final", final["full"], self._plan.target() or cohort.patients, cohort)
        correlation, p = cohort.correlation(final), {name: final[name].p for name in ("full", "subgroup")}
        adjusted = adjusted_p(
            list(p), lambda alpha: self._procedure.reject(p["full"], p["subgroup"], alpha, correlation)
        )
        observed.conclude(self._rule(final, correlation), p, adjusted)
        observed.consistency(
            final["complement"].p, self.consistency, final["subgroup"].p, self.consistency_subgroup
        )
        self._explain_conditions(observed, final)

    def _explain_conditions(self, observed: Observed, final: dict[str, Statistic]) -> None:
        subgroup, complement = (one(final[group].estimate) for group in GROUPS)
        facts = {
            "influence": f"the complement's effect size is {complement:.3g}, against a "
            f"threshold of {self.influence}",
            "interaction": f"the subgroup's effect size is {subgroup:.3g}, against {self.interaction} times "
            f"{complement:.3g}",
        }
        for name, (margin, needed) in self._margins(final).items():
            met, chance = one(holds(margin, needed)), one(ndtr(margin[0] / margin[1]))
            observed.decision.conditions[name] = {"holds": met, "posterior_probability": chance}
            observed.say(
                f"The {name} condition {'holds' if met else 'fails'}: {facts[name]} (posterior probability "
                f"{chance:.3f}{'' if needed == 0.5 else f', with {needed:g} needed'})."
            )
        observed.decision.conditions["gail_simon_p"] = p = one(
            gail_simon(final["subgroup"], final["complement"])
        )
        observed.say(
            f"The Gail-Simon test for opposite effects in the two groups has p = {wording.p_value(p)}."
        )

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan, cohort = self._plan, self._cohort
        law = information.law(cohort, plan.target(), dict.fromkeys(GROUPS, np.zeros(1)))
        rho = float(cohort.correlation(law.statistics))
        whom = "from the full population"
        if cohort.oversampled:
            whom = f"with {self.subgroup_share:.1%} from the subgroup, and weight the groups by prevalence"
        rules = [
            f"Enroll {wording.arms(plan)} {whom}.",
            f"Final analysis, {wording.timing(plan)}: test the full population "
            f"({wording.statistic(plan, True)}) and the subgroup by {wording.test_name(self.test)}, at "
            f"level {plan.trial.alpha:g}.",
            wording.levels(self._procedure, plan.trial.alpha, rho),
            *wording.consistency_rules(self.consistency, self.consistency_subgroup),
        ]

        def judged(probability: float | None) -> str:
            return (
                "as estimated"
                if probability is None
                else f"with posterior probability {probability:.3g} or more"
            )

        if self.influence is not None:
            rules.append(
                f"Influence condition: a label for the full population needs an effect size of at least "
                f"{self.influence:.3g} in the complement, {judged(self.influence_probability)}."
            )
        if self.interaction is not None:
            rules.append(
                "Interaction condition: if both hypotheses are rejected, the label is enhanced when the "
                f"subgroup's effect size is at least {self.interaction:.3g} times the complement's, "
                f"{judged(self.interaction_probability)}."
            )
        return rules
