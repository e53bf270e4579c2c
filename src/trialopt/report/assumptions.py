"""A study's inputs in words, and its scenarios in clinical units."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..basics.base import FULL
from ..basics.values import Range
from ..endpoints.family import Family
from ..endpoints.hazard import CONSTANT
from ..inputs.mixed_ratios import mixed_ratios
from ..model.belief import Belief
from ..model.dependence import score_correlations
from ..model.endpoint import Endpoint, family_of
from ..model.hypotheses import ENHANCED, Hypotheses
from ..model.payoff import Payoff
from ..model.plan import Plan
from ..model.trial import Trial, endpoints_of, populations_of
from ..model.utility import Utility
from ..model.valuation import Case, Valuation
from ..protocol import clinical
from ..protocol.description import label_terms
from ..protocol.pace_words import pace_words
from ..protocol.wording import group, listed, population, uncapitalized
from .text_tables import TextTable

_INTERVAL, _DRAWS = (0.05, 0.95), 20_000


def _exact(value: object) -> str:
    if isinstance(value, Range):
        return f"{_exact(value.low)} to {_exact(value.high)}"
    return f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"  # type: ignore[arg-type]


def in_words(trial: Trial, hypotheses: Hypotheses) -> list[str]:
    return [
        " ".join(part) for part in (_patients(trial, hypotheses), _outcome(trial), _pace(trial, hypotheses))
    ]


def values(trial: Trial, utility: Utility, hypotheses: Hypotheses, function: str | None) -> list[str]:
    """The gains and the costs."""
    plan = Plan(trial, hypotheses, None, None, None)
    return [" ".join(_gains(utility, plan, function)), " ".join(_costs(utility))]


def _patients(trial: Trial, hypotheses: Hypotheses) -> Iterator[str]:
    cells = hypotheses.cells
    if hypotheses.has_arms:
        yield f"The treatment arms {listed(cells.named_arms)} are each compared with one control."
    if hypotheses.grouped:
        shares = listed(
            f"{group(name)} ({share:.1%})" for name, share in zip(cells.groups, cells.shares, strict=True)
        )
        yield f"The full population consists of {shares}."
        for name, members in populations_of(trial).items():
            if list(members) != [name]:
                yield (
                    f"The population '{name}' is "
                    f"{listed(group(each) for each in cells.groups if each in members)}."
                )
    elif not hypotheses.has_arms:
        yield "One treatment is compared with control, in one population."
    if trial.sides == 1:
        yield (
            f"All tests are one-sided, and the familywise level α is {trial.alpha:g} unless a design states "
            "its own."
        )
    else:
        yield (
            f"The familywise level α is {trial.alpha:g} two-sided, unless a design states its own. Only the "
            "side of benefit wins a claim, so an error rate is held against half of that."
        )
    plan = Plan(trial, hypotheses, None, None, None)
    for name in (each.name for each in hypotheses.tested if each.has_margin):
        yield (
            f"In {population(hypotheses, name)}, the null hypothesis is that "
            f"{clinical.null_words(plan, name)}."
        )


def _under_control(family: Family) -> str:
    if not isinstance(family.control, dict):
        return f"{_exact(family.control)}{family.outcome_unit}"
    return listed(f"{_exact(x)}{family.outcome_unit} in '{name}'" for name, x in family.control.items())


def _endpoint(subject: str, endpoint: Endpoint) -> Iterator[str]:
    family = family_of(endpoint)
    level = _under_control(family)
    yield (
        f"{subject} is {family.words.kind}, and a {family.better} {family.outcome} is better. Under control "
        f"that is {level}."
    )
    yield from family.words.assumptions
    if endpoint.includes:
        yield (
            f"It is the earlier of the event of '{endpoint.includes}' and an event of its own, whose hazard "
            "is the difference of the two hazards."
        )


def _outcome(trial: Trial) -> Iterator[str]:
    endpoints = endpoints_of(trial)
    for name, endpoint in endpoints.items():
        yield from _endpoint(f"The endpoint '{name}'" if trial.endpoints else "The outcome", endpoint)
    if len(endpoints) > 1:
        matrix = score_correlations(endpoints)
        names = list(endpoints)
        pairs = [
            f"{matrix[i, j]:g} between '{names[i]}' and '{names[j]}'"
            for i, j in np.argwhere(np.triu(matrix, 1))
        ]
        correlations = (
            f"have the correlation {listed(pairs)}, and otherwise none" if pairs else "are independent"
        )
        yield (
            "Each patient has a normal score behind each endpoint's own outcomes, and these scores "
            f"{correlations}."
        )
    timed = [family_of(endpoint).followed for endpoint in endpoints.values()]
    if trial.dropout and any(timed):
        missing = "" if all(timed) else " An outcome is missing if its patient is lost before it is due."
        yield (
            f"Patients drop out at a constant hazard, {trial.dropout:.1%} in 12 months, and are then "
            f"censored.{missing}"
        )
    elif trial.dropout:
        yield f"Of the patients, {trial.dropout:.1%} drop out and are never analyzed."
    if trial.early:
        yield (
            f"An early outcome, normal with standard deviation 1, is known after {trial.early.follow_up:g} "
            f"months. Its correlation with the primary one is {trial.early.correlation:g}, through a normal "
            "copula."
        )


def _pace(trial: Trial, hypotheses: Hypotheses) -> Iterator[str]:
    plan = Plan(trial, hypotheses, None, None, None)
    enrollment, survival = trial.enrollment, bool(plan.followed_endpoints)
    if enrollment is None:
        yield (
            "All patients enter at month 0."
            if survival
            else "Outcomes are known at once, and time is not modeled."
        )
        return
    yield from pace_words(enrollment, plan.written_size)
    if survival:
        yield "Each patient's time of entry is drawn independently along that curve."
    if hypotheses.grouped and not hypotheses.named:
        yield "If only some groups are enrolled, the pace falls to their share."
    if hypotheses.has_arms:
        yield "The arms that are running share the whole pace."
    waits = {name: plan.on(name).follow_up for name in plan.families if name not in plan.followed_endpoints}
    if any(waits.values()):
        on = {name: f" on '{name}'" if hypotheses.several_endpoints else "" for name in waits}
        known = listed(f"{months:g} months after entry{on[name]}" for name, months in waits.items())
        yield (
            f"An outcome is known {known}. Those still waiting at a look count as patients, but in no test "
            "there."
        )


def _claim(hypotheses: Hypotheses, claim: str) -> str:
    if hypotheses.stated_labels:
        return f"'{claim}'"
    if hypotheses.has_arms:
        return f"efficacy of {claim}"
    return {FULL: "a broad label", ENHANCED: "an enhanced label"}.get(
        claim
    ) or f"a label for {population(hypotheses, claim)}"


def gain_words(payoff: Payoff) -> str:
    if payoff.hypotheses.named and not payoff.hypotheses.stated_labels:
        return f"{_exact(payoff.utility.gain_full)} for any rejection"
    gains = dict(payoff.gains)
    if not payoff.hypotheses.labels_compete and gains.get(ENHANCED) == gains[FULL]:
        del gains[ENHANCED]
    return listed(f"{_exact(gain)} for {_claim(payoff.hypotheses, claim)}" for claim, gain in gains.items())


def _gains(utility: Utility, plan: Plan, function: str | None) -> Iterator[str]:
    payoff = Payoff(utility, plan.hypotheses)
    if function:
        yield f"The gains come from the Python function '{function}'."
    elif not any(payoff.gains.values()):
        yield "A claim has no gain, so the best design is the cheapest that meets the constraints."
    else:
        yield f"The gain is {gain_words(payoff)}."
        yield from _view(utility, plan)
    if utility.loss_false:
        yield (
            "A claim where the treatment "
            f"{'does not beat the margin' if plan.hypotheses.has_margins else 'has no effect'} costs "
            f"{_exact(utility.loss_false)}."
        )
    if payoff.terms.timed:
        end = f", and end {utility.horizon:g} months after the first patient" if utility.horizon else ""
        discount = f", are discounted by {utility.discount:.1%} a year" if utility.discount else ""
        yield (
            f"Gains flow evenly from the month in which a claim is won{discount}{end}. The figures are for a "
            "result at month 0."
        )


def _view(utility: Utility, plan: Plan) -> Iterator[str]:
    hypotheses = plan.hypotheses
    if utility.view == "sponsor":
        yield "This is the sponsor's view: a claim earns its gain whether or not it is true."
        if utility.per_effect:
            yield (
                f"The gain is multiplied by how far the estimated effect size exceeds {utility.min_effect:g}."
            )
    elif utility.per_effect:
        yield (
            "This is the view of public health: the gain is multiplied by the true effect size less "
            f"{utility.min_effect:g}."
        )
    else:
        least = ""
        if utility.relevant_effect:
            first = hypotheses.names[0]
            value = float(clinical.benefit(plan, first, utility.relevant_effect))
            where = f" in '{first}'" * hypotheses.several_endpoints
            least = (
                f", which means a {clinical.measure(plan.about(first))} better than {value:.3g}{where} (an "
                f"effect size of {utility.relevant_effect:g})"
            )
        where = " in every group that it covers" if hypotheses.grouped else ""
        yield (
            "This is the view of public health: a claim earns its gain only for a true "
            f"benefit{where}{least}."
        )
        if hypotheses.has_margins:
            yield "At a margin, a benefit is true if it is beyond that margin."
        if hypotheses.named or hypotheses.stated_labels:
            yield (
                f"While a false label is held, it earns {utility.tau:.0%} of the gain of the best true one "
                "that has been won for the same treatment."
            )
        elif hypotheses.grouped:
            yield (
                f"A label that is too broad earns {utility.tau:.0%} of the gain of the best label inside it "
                "that is true."
            )


def _costs(utility: Utility) -> Iterator[str]:
    words = {
        "fixed": "to run at all",
        "per_patient": "a patient",
        "per_screened": "a person screened",
        "per_month": "a month",
    }
    costs = [f"{_exact(cost)} {words[key]}" for key, cost in utility.costs if cost]
    yield f"In the unit of the gains, a trial costs {listed(costs)}." if costs else "A trial has no costs."


def labels(trial: Trial, hypotheses: Hypotheses) -> TextTable:
    plan = Plan(trial, hypotheses, None, None, None)
    rows = [
        [
            label.name,
            _exact(label.gain),
            "as an add-on" if label.add_on else "if it is the best",
            label_terms(plan, label),
        ]
        for label in hypotheses.stated_labels
    ]
    return TextTable("Labels", ["Label", "Gain", "Earned", "Needs"], rows, range(1, 2))


def scenarios(valuation: Valuation, trial: Trial, utility: Utility) -> TextTable:
    plan = Plan(trial, valuation.hypotheses, trial.n_per_arm, trial.events, None)
    rows = [
        [case.name, f"{case.weight:.1%}", "; ".join(_scenario(case, plan, utility))]
        for case in valuation.cases
    ]
    scales = [family.scale for family in plan.families.values()]
    good = ", in favor of treatment" if any(scale.positive_is_good for scale in scales) else ""
    measures = " or ".join(dict.fromkeys(scale.measure for scale in scales))
    return TextTable("Prior", ["Scenario", "Probability", f"True {measures}{good}"], rows, range(1, 2))


def _scenario(case: Case, plan: Plan, utility: Utility) -> Iterator[str]:
    belief, units = case.belief, plan.hypotheses.units
    effects = {unit: _effect(belief, plan, index) for index, unit in enumerate(units)}
    if len(set(effects.values())) == 1:
        yield effects[units[0]] + (" throughout" if len(units) > 1 else "")
    else:
        yield from (f"{unit}: {text}" for unit, text in effects.items())
    if belief.spread is not None and len(units) > 1:
        covariance = belief.spread @ belief.spread.T
        pairs = np.argwhere(np.triu(covariance, 1))
        values = {f"{covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j]):.2g}" for i, j in pairs}
        if values:
            yield f"correlation {listed(sorted(values))}"
    delays = {plan.hypotheses[unit].endpoint: x.delay for unit, x in belief.periods.items() if x.delay}
    for endpoint, delay in delays.items():
        on = f" on '{endpoint}'" if plan.hypotheses.several_endpoints else ""
        yield f"no effect{on} in a patient's first {delay:g} months"
    yield from _circumstances(belief, plan)
    for name, ratio in mixed_ratios(belief, plan).items():
        yield (
            f"{name}: {ratio.by_prevalence:.3f} by prevalence, and the log-rank test sees {ratio.tested:.3f} "
            f"once {ratio.maturity:.0%} of all patients have had an event"
        )
    if belief.early is not None:
        yield "early effect sizes " + listed(
            f"{effect.item():g} ({unit})" for unit, effect in belief.early.items()
        )
    if case.payoff.gains != Payoff(utility, plan.hypotheses).gains:
        yield f"here the gain is {gain_words(case.payoff)}"
    if case.payoff.utility.tau != utility.tau:
        yield f"here too broad a label earns {case.payoff.utility.tau:.0%}"


def _effect(belief: Belief, plan: Plan, index: int) -> str:
    unit, center = plan.hypotheses.units[index], belief.center[index]
    plan = plan.about(unit)
    text = f"{belief.benefit(unit, center) + 0.0:.4g}"
    periods = belief.periods.get(unit, CONSTANT)
    if len(periods.starts) > 1 and not periods.delay:
        by_period = zip(periods.at(center), periods.starts, strict=True)
        text = listed(f"{belief.benefit(unit, x):.4g} from month {start:g}" for x, start in by_period)
    if not belief.is_point:
        ends = np.quantile(belief.draw(np.random.default_rng(0), _DRAWS)[:, index], _INTERVAL)
        low, high = sorted(belief.benefit(unit, ends))
        return f"{text} ({'' if belief.spread is None else 'normal, '}90% from {low:.3g} to {high:.3g})"
    if center and not plan.family.difference_says_all:
        family = belief.family_of(unit)
        treated = family.on_treatment(center, plan.hypotheses[unit].population[0], periods)
        text += f" ({family.outcome} {treated:.4g} on treatment)"
    return text


def _circumstances(belief: Belief, plan: Plan) -> Iterator[str]:
    """What is true in a scenario, where that is not as planned."""
    if (true := belief.trial) is None:
        return
    for name, family in belief.families.items():
        planned, on = plan.families[name], f" of '{name}'" * plan.hypotheses.several_endpoints
        if family.control != planned.control:
            yield f"the control's {family.outcome}{on} is {_under_control(family)}"
        for sentence in family.words.assumptions:
            if sentence not in planned.words.assumptions:
                yield _as_clause(sentence) + on.replace(" of ", ", on ")
    if true.dropout != plan.trial.dropout:
        yield f"dropout is {true.dropout:.1%}"
    if true.enrollment and true.enrollment != plan.trial.enrollment:
        yield from map(_as_clause, pace_words(true.enrollment, plan.written_size))


def _as_clause(sentence: str) -> str:
    """Of its first sentence, if it has several."""
    first = sentence.partition(". ")[0].removesuffix(".")
    return uncapitalized(first)
