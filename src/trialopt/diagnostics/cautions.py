"""Where an optimum owes its utility to a gap in the model, and not to a better trial.

Each check returns one caution or None. A caution says what is exploited, how much of the utility rests on
it, and which key or constraint prevents it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..basics.base import FULL, Array
from ..basics.objects import unchecked
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.paths import leaves
from ..evaluation import simulation
from ..evaluation.approximation import has_approximation
from ..evaluation.means import Evaluation
from ..evaluation.simulation import Purpose
from ..model.hypotheses import ENHANCED
from ..model.hypothesis import NIL, Effects
from ..model.payoff import Outcomes, Payoff
from ..model.valuation import Case, Valuation
from ..protocol.base import Protocol
from ..protocol.loop import conduct
from ..search import scoring
from ..search.journal import Journal
from ..search.problem import Problem, is_valid
from ..search.ranking import Optimum, search
from ..sources.base import Source

_MOSTLY_CHANCE = 0.5  # of the gains
_LOW_POWER = 0.5
# Of the gains. A significant estimate is a little too high in any trial, so less counts if it stops early.
_MUCH_BIAS, _MUCH_EARLY_BIAS = 1 / 3, 1 / 5
_EARLY, _OFTEN_EARLY = 0.5, 0.25  # a look's fraction; the share of the rejections that come before it
_HARM, _MANY_HARMED = 0.03, 1 / 3  # an effect size; a share of a population
_OFTEN_HARMFUL, _HARMFUL_GAINS = 1 / 3, 0.1  # of a scenario's trials; of all gains
_NEARLY_ALL = 0.9  # of the patients have had an event
_MORE_PATIENTS = 1.25  # times the optimum's, for comparison
_BINDING = 0.95  # of its bound, from which on a constraint counts as holding the design back
_HIGHEST_USUAL_LEVEL = 0.05
_SIMS, _EVENT_SIMS = 10_000, 500  # for each scenario, where the normal approximation will not do


class _Itemized(Payoff):
    """Also adds up, at a price of 0, what is earned by claims that are false or harm many patients."""

    @cached_property
    def prices(self) -> dict[str, float]:
        itemized = dict.fromkeys(("false_gains", "harmful_gains", "harmful_claims"), 0.0)
        return Payoff(self.utility, self.hypotheses).prices | itemized

    def features(
        self, outcomes: Outcomes, effects: Effects, losses: bool = True, brief: bool = False
    ) -> Outcomes:
        features = super().features(outcomes, effects, losses, brief)
        false_gains = harmful_gains = harmful_claims = np.zeros(1)
        for claim, earnings in self.earnings(outcomes, effects).items():
            label, gain = self.labels[claim], self.value(earnings)
            is_false = label.is_false(effects)
            false_gains = false_gains + gain * is_false
            if self.hypotheses.grouped:
                harmed = reduce(np.maximum, (self._harmed_share(each.name, effects) for each in label.needs))
                harms_many = ~is_false & (harmed >= _MANY_HARMED)
                harmful_gains = harmful_gains + gain * harms_many
                harmful_claims = harmful_claims + outcomes[label.key] * harms_many
        return features | {
            "false_gains": false_gains,
            "harmful_gains": harmful_gains,
            "harmful_claims": harmful_claims,
        }

    def _harmed_share(self, population: str, effects: Effects) -> Array:
        units = self.hypotheses.weights(population).items()
        if self.hypotheses[population].has_margin:  # which says itself how much harm is tolerated
            return np.zeros(1)
        return sum((share * (effects[unit] <= -_HARM) for unit, share in units), np.zeros(1))


class _AtTrueEffect(Payoff):
    """Pays by the true effect as public health does, but like a sponsor never less than nothing."""

    def shares_earned(self, claim: str, effects: Effects) -> Outcomes:
        return {key: np.maximum(share, 0) for key, share in super().shares_earned(claim, effects).items()}


@dataclass
class _Inquiry:
    """One optimum, and what it would be worth otherwise. Comparisons take the route of its search."""

    optimum: Optimum
    evaluation: Evaluation
    problem: Problem

    @property
    def blueprint(self) -> Blueprint[Any]:
        return self.optimum.blueprint

    @property
    def valuation(self) -> Valuation:
        return self.problem.valuation

    @cached_property
    def gains(self) -> float:
        return _gains(self.evaluation)

    def searched(self, key: str) -> bool:
        objective = self.optimum.objective
        return objective is not None and any(key in d.path for d in objective.space.dimensions)

    def evaluated(
        self, blueprint: Blueprint[Any], payoff: Callable[[Payoff], Payoff] | None = None
    ) -> Evaluation:
        """In the scenarios that have a weight, and perhaps under another payoff."""
        cases = [case for case in self.valuation.cases if case.weight > 0]
        cases = [replace(case, payoff=payoff(case.payoff)) for case in cases] if payoff else cases
        objective, problem = self.optimum.objective, self.problem
        if has_approximation(blueprint) and not (objective and objective.simulates):
            summaries = scoring.by_approximation(blueprint, problem, cases, brief=True)
        else:
            n = min(problem.compute.n_sims, _SIMS)
            summaries = scoring.by_simulation(blueprint, problem, cases, n, Purpose.SCREEN, brief=True)
        return Evaluation(Valuation(tuple(cases)), summaries)

    @cached_property
    def itemized(self) -> Evaluation:
        return self.evaluated(self.blueprint, lambda payoff: _Itemized(payoff.utility, payoff.hypotheses))

    def part_of_gains(self, amount: float) -> float:
        """An amount by the search's route, as the same share of the reported gains."""
        return self.gains * amount / _gains(self.itemized) if _gains(self.itemized) > 0 else 0.0

    def of_the_utility(self, amount: float) -> str:
        utility = self.evaluation.value
        return f"Without that, its utility of {_number(utility)} would be {_number(utility - amount)}."


def _gains(evaluation: Evaluation) -> float:
    parts = evaluation.breakdown()
    return parts["gains"] + parts["delay"]


def _mean(evaluation: Evaluation, key: str) -> float:
    """Of a result or a feature, over the prior."""
    pairs = zip(evaluation.valuation.cases, evaluation.summaries, strict=True)
    return sum(case.weight * (summary.metrics | summary.features).get(key, 0.0) for case, summary in pairs)


def _number(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"


def _lottery(inquiry: _Inquiry) -> str | None:
    """Of a scenario's significant results, the share α / power would have come without any effect."""
    evaluation, alpha, by_chance, powers = inquiry.evaluation, inquiry.blueprint.plan.alpha, 0.0, []
    for case, summary in zip(evaluation.valuation.cases, evaluation.summaries, strict=True):
        parts, power = case.payoff.breakdown(summary.features), summary.metrics["power"]
        by_chance += case.weight * (parts["gains"] + parts["delay"]) * alpha / max(power, alpha)
        powers += [power] if case.weight else []
    net = by_chance + evaluation.breakdown()["false_claims"]
    if net < _MOSTLY_CHANCE * inquiry.gains:
        return None
    false = inquiry.part_of_gains(_mean(inquiry.itemized, "false_gains"))
    remedies = ["add a constraint on power"] if max(powers) < _LOW_POWER else []
    if false >= _MOSTLY_CHANCE * by_chance:
        source, remedies = f", false claims {_number(false)} of that", ["raise utility.loss_false", *remedies]
    else:
        source = ", in scenarios with hardly any effect"
        remedies.append("set utility.relevant_effect with view = 'public_health'")
    return (
        f"The design is a lottery: chance alone earns {_number(by_chance)} of its "
        f"{_number(inquiry.gains)} in gains{source}. {inquiry.of_the_utility(net)} To prevent it, "
        f"{', or '.join(remedies)}."
    )


def _biased_estimate(inquiry: _Inquiry) -> str | None:
    """Only a sponsor with `per_effect` is paid by the estimate."""
    if inquiry.valuation.cases[0].payoff.terms.floor is None:
        return None

    def by_true_effect(payoff: Payoff) -> Payoff:
        return _AtTrueEffect(unchecked(payoff.utility, view="public_health"), payoff.hypotheses)

    true_gains = inquiry.part_of_gains(_gains(inquiry.evaluated(inquiry.blueprint, by_true_effect)))
    early_looks = [
        look.milestone for look in inquiry.blueprint.protocol.looks if look.milestone.fraction < _EARLY
    ]
    early_stops = sum(_mean(inquiry.evaluation, f"stop_efficacy_at.{look.name}") for look in early_looks)
    stops_early = early_stops >= _OFTEN_EARLY * _mean(inquiry.evaluation, "power")
    if inquiry.gains - true_gains < (_MUCH_EARLY_BIAS if stops_early else _MUCH_BIAS) * inquiry.gains:
        return None
    estimate, remedy = ("an early", "later looks") if stops_early else ("a significant", "a larger size")
    return (
        f"The design profits from the bias of {estimate} estimate: its gains are {_number(inquiry.gains)}, "
        f"against {_number(true_gains)} at the true effect. "
        f"{inquiry.of_the_utility(inquiry.gains - true_gains)} "
        f"To prevent it, require {remedy}, or value the true effect with utility.view = 'public_health'."
    )


def _easy_enhanced_label(inquiry: _Inquiry) -> str | None:
    parameters = inquiry.blueprint.parameters()
    ratio = parameters.get("interaction", 0)
    probability = parameters.get("interaction_probability", 0.5)
    demanding = ratio >= 1 and ratio * probability >= 0.5  # a high ratio makes up for a low probability
    if (
        demanding
        or ENHANCED not in inquiry.valuation.hypotheses.labels
        or inquiry.valuation.hypotheses.stated_labels
    ):
        return None

    def as_broad(payoff: Payoff) -> Payoff:
        return Payoff(unchecked(payoff.utility, gain_enhanced=payoff.gains[FULL]), payoff.hypotheses)

    if all(case.payoff.gains[ENHANCED] <= case.payoff.gains[FULL] for case in inquiry.valuation.cases):
        return None
    premium = inquiry.part_of_gains(
        _gains(inquiry.itemized) - _gains(inquiry.evaluated(inquiry.blueprint, as_broad))
    )
    if premium <= NIL * inquiry.valuation.gain_scale:
        return None
    return (
        "The design wins an enhanced label without showing a larger effect in the subgroup, which earns "
        f"{_number(premium)} more than a broad label would. {inquiry.of_the_utility(premium)} Keep "
        f"{'interaction at 1' if ratio < 1 else 'interaction_probability at 0.5'} or above."
    )


def _harmed_group(inquiry: _Inquiry) -> str | None:
    utility = inquiry.valuation.utility
    harm_is_priced = utility.view == "public_health" and utility.per_effect
    if harm_is_priced or not inquiry.valuation.hypotheses.grouped:
        return None
    itemized = inquiry.itemized
    earned = inquiry.part_of_gains(_mean(itemized, "harmful_gains"))
    if earned < _HARMFUL_GAINS * inquiry.gains:
        return None
    pairs = zip(itemized.valuation.cases, itemized.summaries, strict=True)
    chance, scenario = max((summary.features["harmful_claims"], case.name) for case, summary in pairs)
    if chance < _OFTEN_HARMFUL:
        return None
    key = "utility.tau below 1" if utility.view == "public_health" else "utility.view = 'public_health'"
    return (
        f"The design wins a label for a population in which many patients are harmed, in {chance:.0%} of the "
        f"trials of the scenario '{scenario}'. Such labels earn {_number(earned)} of its "
        f"{_number(inquiry.gains)} in gains. {inquiry.of_the_utility(earned)} Add a consistency bound where "
        f"the design has one, or a constraint on the claim (such as claim.full), or set {key}."
    )


def _waits_for_nearly_all(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    *_, last = conduct(protocol, source)
    final, reached = last.analysis, last.analysis.roster.running
    if not reached.any():
        return {"reached": reached, "waits": reached}
    nearly_all = final.events(reached) >= _NEARLY_ALL * final.enrolled.sum(axis=0)
    return {"reached": reached, "waits": reached & (nearly_all | final.short)}


def _free_time(inquiry: _Inquiry) -> str | None:
    blueprint, problem = inquiry.blueprint, inquiry.problem
    resized = inquiry.searched("events") or inquiry.searched("n_per_arm")
    if not (blueprint.plan.by_events and resized) or problem.quick or inquiry.valuation.prices_time:
        return None
    verdicts = zip(problem.constraints, problem.verdicts(blueprint, inquiry.evaluation), strict=True)
    if any(
        "months" in constraint.metric and value >= _BINDING * (constraint.at_most or math.inf)
        for constraint, (value, _, _) in verdicts
    ):
        return None

    def share(case: Case) -> dict[str, float]:
        seed = problem.compute.seed
        return simulation.average(
            _waits_for_nearly_all, blueprint.protocol, case, _EVENT_SIMS, seed, Purpose.SCREEN
        )

    shares = [(case.weight, share(case)) for case in inquiry.valuation.cases if case.weight > 0]
    reached, waits = (sum(weight * means[key] for weight, means in shares) for key in ("reached", "waits"))
    if waits <= reached / 2:
        return None
    sizes = [(path, size) for path, size in leaves(blueprint.parameters()) if "n_per_arm" in path]
    larger, comparison = blueprint.at({path: _MORE_PATIENTS * size for path, size in sizes}), ""
    if is_valid(larger, inquiry.valuation):
        now = inquiry.evaluated(blueprint)
        then = inquiry.evaluated(larger)
        utility = inquiry.evaluation.value
        comparison = (
            f" With {_MORE_PATIENTS - 1:.0%} more patients and the same events it would take "
            f"{_mean(then, 'expected_months'):.0f} months, and its utility of {_number(utility)} would be "
            f"{_number(utility + then.value - now.value)}."
        )
    return (
        "Time costs nothing in this study, so the design waits for nearly every event that can occur, and "
        f"takes {_mean(inquiry.evaluation, 'expected_months'):.0f} months on average.{comparison} Set "
        "costs.per_month or utility.discount, or add a constraint on expected_months."
    )


def _raised_level(inquiry: _Inquiry) -> str | None:
    blueprint, objective = inquiry.blueprint, inquiry.optimum.objective
    level, usual = float(blueprint.plan.as_stated(blueprint.plan.alpha)), blueprint.plan.trial.alpha
    if objective is None or not inquiry.searched("alpha") or level <= usual:
        return None
    if (
        level < objective.space.blueprint.ranges()["alpha",].high
        and blueprint.plan.alpha <= _HIGHEST_USUAL_LEVEL
    ):
        return None  # the price of false claims holds it down
    problem = inquiry.problem
    at_usual = search(
        "at the trial's level", objective.space.blueprint.replaced(alpha=usual), problem, Journal()
    )
    (evaluation,), _ = problem.confirm([at_usual.blueprint])
    otherwise = inquiry.of_the_utility(inquiry.evaluation.value - evaluation.value)
    if problem.shortfall(at_usual.blueprint, evaluation):
        otherwise = "Without that, no design in its ranges meets the constraints."
    remedy = ", or raise utility.loss_false" if inquiry.valuation.has_gains else ""
    return (
        f"The design buys power by testing at α = {level:.3g}, where the trial's level is {usual:g}. "
        f"{otherwise} Fix alpha at the level that a regulator accepts{remedy}."
    )


_ON_GAINS = (_lottery, _biased_estimate, _easy_enhanced_label, _harmed_group)
_ON_LIMITS = (_free_time, _raised_level)


def cautions(optimum: Optimum, evaluation: Evaluation, problem: Problem) -> list[str]:
    """None for a design that is not worth running, and none on the gains of a user's own function."""
    inquiry, valuation = _Inquiry(optimum, evaluation, problem), problem.valuation
    if valuation.has_gains and evaluation.value <= 0:
        return []
    has_usual_gains = inquiry.gains > 0 and not valuation.utility.function
    checks = (*_ON_GAINS, *_ON_LIMITS) if has_usual_gains else _ON_LIMITS
    return [caution for check in checks if (caution := check(inquiry))]
