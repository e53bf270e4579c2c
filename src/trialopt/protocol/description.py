"""A protocol in words. The rules and the test speak for themselves; this adds what they all rest on."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..basics.base import FULL, Array
from ..model.cells import CONTROL
from ..model.hypothesis import Label
from ..model.plan import Plan, nearest, whole_events
from ..model.setup import Milestone, Setup
from ..model.triggers import (
    AfterLastEntry,
    Earliest,
    Events,
    EventsOf,
    Latest,
    Month,
    Outcomes,
    Trigger,
    parts_of,
)
from . import clinical, wording
from .base import Protocol
from .measures import conditions_words
from .pace_words import planned_pace
from .wording import count, listed, population

_TITLES = {"futility": "Futility look", "selection": "Selection look", "stage1": "Interim analysis"}
_TITLES |= {"overrun": "Overrun"} | dict.fromkeys(("final", "stage2"), "Final analysis")


def describe(protocol: Protocol) -> list[str]:
    setup, steps, before = protocol.setup, [], 0.0
    said, replanned = set[str](), False
    for look in protocol.looks:
        milestone = look.milestone
        rules = (protocol.test, *look.rules)
        sentences = [sentence for rule in rules for sentence in rule.describe(setup, milestone)]
        unless = ", unless an earlier look has changed the plan" if replanned else ""
        opening = f"{look_title(milestone.name)}, {timing(setup, milestone, before)}{unless}."
        if replanned and not (milestone.final or milestone.waits_for):
            opening += f" {_retimed(setup, milestone, before)}"
        sentences = [
            sentence
            for sentence in dict.fromkeys(sentences)
            if not (isinstance(sentence, wording.Definition) and sentence in said)
        ]
        steps.append(" ".join([opening, *(sentences or ["Nothing is decided."])]))
        before, said = milestone.fraction, said | set(sentences)
        replanned = replanned or any(rule.replans for rule in look.rules)
    test = " ".join(protocol.test.definitions(setup))
    parts = [
        _enrollment(protocol),
        _hypotheses(setup),
        *steps,
        test,
        _randomization(setup),
        _statistics(setup),
        _labels(protocol),
    ]
    return [*filter(None, parts), _symbols(setup.plan, " ".join(parts))]


def in_brief(protocol: Protocol) -> list[str]:
    """What to do, look by look, without the detail that a statistician needs to program it."""
    setup, before = protocol.setup, 0.0
    sizes = setup.sizes * (protocol.looks[0].milestone.fraction if setup.pauses else 1)
    steps = [
        f"{_opening(protocol)} {count(sizes.sum())} patients "
        f"({per_arm(setup, sizes).replace(' patients', '')}){_whom(setup, sizes)}."
    ]
    steps[0] = " ".join([steps[0], *_quotas(setup, sizes)])
    if setup.plan.hypotheses.has_margins:
        steps.append(_hypotheses(setup))
    for milestone, rules in protocol.looks:
        sentences = [
            sentence for rule in (protocol.test, *rules) for sentence in rule.in_brief(setup, milestone)
        ]
        opening = f"{look_title(milestone.name)}, {timing(setup, milestone, before)}."
        steps.append(" ".join([opening, *dict.fromkeys(sentences)]))
        before = milestone.fraction
    return steps


def _symbols(plan: Plan, text: str) -> str:
    """Those that the text uses, and does not define where they stand."""
    meanings = {
        "Φ": "Φ is the standard normal distribution function, and Φ⁻¹ its inverse.",
        "α": f"α is the one-sided familywise level, {plan.alpha:.4g}.",
        "p_": "p_full and p_subgroup are the one-sided p-values of the full population and the subgroup.",
        "z₁": "z₁ and z₂ are the z's of the first and of the second stage.",
        "n₀": "n₀ is the size of the control, and n₁ and n₂ are those of the two arms.",
        "r₀": "r₁ is the number at risk on treatment, and r₀ that on control.",
        "α/(m": "m is the number of hypotheses, and i the rank of a p-value among theirs.",
    }
    z = (
        "A z is a test statistic that is standard normal at its null value, and positive if it favors the "
        "treatment."
    )
    return " ".join([z, *(meaning for symbol, meaning in meanings.items() if symbol in text)])


def look_title(name: str) -> str:
    return _TITLES.get(name) or f"Look {name.removeprefix('look')}"


def per_arm(setup: Setup, sizes: Array) -> str:
    """'20 patients per arm', or the size of each arm where they differ."""
    cells = setup.plan.hypotheses.cells
    return _arms(
        {arm: count(size) for arm, size in zip(cells.arms, cells.by_arm(sizes), strict=True) if size}
    )


def rest_per_arm(setup: Setup, fraction: float) -> str:
    """Those who follow a first stage of this share, so that the two rounded sizes add up."""
    cells = setup.plan.hypotheses.cells
    totals = zip(cells.arms, cells.by_arm(setup.sizes), strict=True)
    return _arms({arm: count(nearest(size) - nearest(fraction * size)) for arm, size in totals})


def _arms(counts: dict[str, str]) -> str:
    if len(set(counts.values())) == 1:
        return f"{counts['control']} patients per arm"
    return listed(f"{size} {'patients ' if arm == 'control' else ''}on {arm}" for arm, size in counts.items())


def timing(setup: Setup, milestone: Milestone, before: float) -> str:
    plan, hypotheses, fraction = setup.plan, setup.plan.hypotheses, milestone.fraction
    if milestone.early:
        return f"when the early outcomes of the first {per_arm(setup, fraction * setup.sizes)} are known"
    if milestone.waits_for or hypotheses.named or plan.family.by_exposure:
        return _awaited(setup, setup.trigger(milestone, 1.0))
    if not plan.by_events:
        if milestone.final or fraction == 1:
            return "when all outcomes are known" if milestone.final else "when their outcomes are known"
        first = per_arm(setup, fraction * setup.sizes)
        return f"when the outcomes of the first {first} ({fraction:.1%} of those planned) are known"
    events = whole_events((fraction - before * setup.cohorts) * plan.target(setup.counted))
    if setup.cohorts:
        where = f" among the patients of stage {2 if milestone.final else 1}"
    elif setup.counts_all_arms:
        where = " in the control and the arms still running" if len(setup.names) > 1 else ""
    else:
        where = f" in {population(hypotheses, setup.counted)}" if len(hypotheses.names) > 1 else ""
    share = "" if milestone.final else f" ({fraction:.1%} of the target)"
    wait = (
        f", and at least {plan.follow_up:g} months after the last entry"
        if milestone.final and plan.follow_up
        else ""
    )
    return f"after {events:,} events{where}{share}{wait}"


def _awaited(setup: Setup, trigger: Trigger) -> str:
    plan = setup.plan
    match trigger:
        case Latest():
            parts = [_awaited(setup, part) for part in parts_of(trigger)]
            return f"{wording.listed(parts)}, whichever is {'later' if len(parts) == 2 else 'latest'}"
        case Earliest(awaited, deadline):
            return f"{_awaited(setup, awaited)}, but no later than month {deadline.month:.4g}"
        case Month(month):
            return f"at month {month:.4g}"
        case EventsOf(name, events) if name == CONTROL:
            of = f" of '{plan.counted_endpoint}'" if plan.hypotheses.several_endpoints else ""
            return f"after {whole_events(events):,} events{of} in the control arm"
        case Outcomes(months, share) if plan.on(plan.slowest_outcome or plan.endpoint).family.by_exposure:
            who = (
                "the last patient"
                if share == 1
                else f"the last of the first {per_arm(setup, share * setup.sizes)}"
            )
            return f"{months:g} months after the entry of {who}"
        case Events(share):
            of_target = f" ({share:.1%} of the target)" if share < 1 else ""
            return _awaited(setup, EventsOf(setup.counted, share * plan.target(setup.counted))) + of_target
        case EventsOf(name, events) if name in plan.hypotheses.names:
            return f"after {whole_events(events):,} events in {population(plan.hypotheses, name)}"
        case EventsOf(name, events):
            of = (
                f" of '{plan.endpoint_of(name) or plan.endpoint}'"
                if plan.hypotheses.several_endpoints
                else ""
            )
            among = " in the control and the arms still running" if plan.hypotheses.has_arms else ""
            return f"after {whole_events(events):,} events{of}{among}"
        case Outcomes(_, share):
            waits = {plan.on(endpoint).follow_up for endpoint in plan.families}
            is_one_of_unlike = plan.hypotheses.several_endpoints and (len(waits) > 1 or plan.timed_endpoints)
            on = f" on '{plan.slowest_outcome}'" if is_one_of_unlike else ""
            if share == 1:
                return f"when all outcomes{on} are known"
            return f"when the outcomes{on} of the first {per_arm(setup, share * setup.sizes)} are known"
        case AfterLastEntry(months):
            return f"{months:g} months after the last entry"


def _hypotheses(setup: Setup) -> str:
    hypotheses = setup.plan.hypotheses
    nulls = {name: clinical.null_words(setup.plan, name) for name in setup.names}
    if not hypotheses.named:
        each = "The" if len(nulls) == 1 else "Each"
        return f"{each} null hypothesis is that {nulls[setup.names[0]]}." if hypotheses.has_margins else ""
    if hypotheses.has_margins:
        listing = "; ".join(
            f"'{name}', that for {wording.comparison(hypotheses, name)} {nulls[name]}" for name in nulls
        )
        return f"The null hypotheses are: {listing}."
    listing = "; ".join(f"'{name}', of {wording.comparison(hypotheses, name)}" for name in setup.names)
    return f"Each null hypothesis is that there is no benefit over control: {listing}."


def _retimed(setup: Setup, milestone: Milestone, before: float) -> str:
    if setup.plan.by_events:
        return f"It then comes at {milestone.fraction:.1%} of the new target."
    share = (milestone.fraction - before) / (1 - before)
    return f"Its stage then takes {share:.1%} of the patients who remain up to the new total."


def _enrollment(protocol: Protocol) -> str:
    setup, trial = protocol.setup, protocol.setup.plan.trial
    sizes = setup.sizes * (protocol.looks[0].milestone.fraction if setup.pauses else 1)
    sentences = [f"{_opening(protocol)} {per_arm(setup, sizes)}{_whom(setup, sizes)}."]
    sentences += [*_quotas(setup, sizes), *_compositions(setup)]
    if trial.dropout and len(setup.plan.followed_endpoints) < len(setup.plan.families):
        sentences.append("Every size counts the patients who drop out; they are left out of the analyses.")
    sentences += planned_pace(setup.plan, float(setup.sizes.sum()))
    if len(protocol.looks) > 1 and trial.enrollment:
        sentences.append(f"Enrollment {'pauses' if setup.pauses else 'does not pause'} for a look.")
    return " ".join(sentences)


def _opening(protocol: Protocol) -> str:
    if any(rule.replans for rule in protocol.rules):
        return "Unless a look changes the plan, enroll"
    if protocol.setup.pauses:
        return "Stage 1: enroll"
    plan = protocol.setup.plan
    may_end_first = len(protocol.looks) > 1 or (plan.by_events and not plan.follow_up)
    return "Enroll up to" if may_end_first else "Enroll"


def _whom(setup: Setup, sizes: Array) -> str:
    hypotheses = setup.plan.hypotheses
    if hypotheses.has_arms:
        return f", to control and to {listed(dict.fromkeys(hypotheses[name].arm for name in setup.names))}"
    if hypotheses.named:
        return f" from {wording.group(FULL)}"
    everyone = sizes.all() or len(setup.names) > 1
    return f" from {population(hypotheses, FULL if everyone else setup.names[0])}"


def _quotas(setup: Setup, sizes: Array) -> list[str]:
    """The patients of each group, if several enroll."""
    cells = setup.plan.hypotheses.cells
    by_group = cells.by_group(setup.plan.whole_cells(sizes[:, None])[:, 0])
    quotas = [
        f"{count(quota)} from {wording.group(group)}"
        for group, quota, enrolled in zip(cells.groups, by_group, cells.on_control(sizes), strict=True)
        if enrolled
    ]
    return (
        [f"Over {'all' if cells.named_arms else 'both'} arms, take {listed(quotas)}."]
        if len(quotas) > 1
        else []
    )


def _compositions(setup: Setup) -> list[str]:
    """The groups of each tested population that is not plain from its name."""
    hypotheses = setup.plan.hypotheses
    return [
        f"The population '{name}' consists of {wording.populations(hypotheses, hypotheses.weights(name))}."
        for name in setup.names
        if not (hypotheses.one_subgroup or hypotheses.named)
        and name != FULL
        and list(hypotheses.weights(name)) != [name]
    ]


def _randomization(setup: Setup) -> str:
    hypotheses = setup.plan.hypotheses
    if hypotheses.has_arms:
        within = " within each group" if hypotheses.grouped else ""
        return f"Randomize in permuted blocks{within}, so that the arms fill up side by side."
    control, treated = hypotheses.cells.by_arm(setup.sizes)
    ratio = Fraction(treated / control).limit_denominator(20)
    how = f"Randomize {ratio.numerator}:{ratio.denominator} (treatment to control) in permuted blocks"
    if np.count_nonzero(hypotheses.cells.on_control(setup.sizes)) == 1:
        return f"{how}."
    return (
        f"{how} within each group, so that both arms have the same mix of groups. Simple randomization is "
        "not enough: the error rate rests on that balance."
    )


def _statistics(setup: Setup) -> str:
    plan, alike = setup.plan, dict[str, list[str]]()
    sides = "is one-sided" if plan.trial.sides == 1 else "looks for a benefit"
    for endpoint in dict.fromkeys(plan.hypotheses[name].endpoint for name in setup.names):
        words = plan.families[endpoint].words
        has_margin = any(each.has_margin and each.endpoint == endpoint for each in plan.hypotheses.tested)
        test = f"{words.test}." + f" At a margin, {words.at_margin}." * has_margin
        alike.setdefault(test, []).append(f"'{endpoint}'")
    sentences = []
    for test, endpoints in alike.items():
        on = f" on {listed(endpoints)}" if plan.hypotheses.several_endpoints else ""
        sentences.append(f"Each comparison with control{on} {sides}: {test}")
    if plan.trial.sides == 2:
        sentences.append(
            "A level or a p-value is one-sided unless it is called two-sided, which is twice that."
        )
    mixed = [name for name in setup.names if len(plan.hypotheses.weights(name)) > 1]
    return " ".join(sentences + [_weighting(setup, name) for name in mixed])


def _weighting(setup: Setup, name: str) -> str:
    hypotheses = setup.plan.hypotheses
    subject = f"The test of {population(hypotheses, name)}"
    groups = hypotheses.group_weights(name)
    parts = listed(map(wording.group, groups))
    if not setup.stratified:
        return f"{subject} is not stratified: it pools the patients of {parts}."
    if setup.by_information(name):
        return f"{subject} is stratified: it adds up the log-rank scores and variances of {parts}."
    weights = listed(f"{weight:.4g} for {wording.group(group)}" for group, weight in groups.items())
    return (
        f"{subject} is stratified, with fixed weights w of {weights}. These are the prevalences, whatever "
        f"shares are enrolled: {setup.plan.about(name).family.words.stratified}."
    )


def label_terms(plan: Plan, label: Label) -> str:
    """'the rejection of 'os', and that the hazard ratio in 'os' is below 0.8'."""
    needs = wording.populations(plan.hypotheses, [hypothesis.name for hypothesis in label.needs])
    condition = f", and that {conditions_words(plan, {'when': label.when})}" if label.when else ""
    return f"the rejection of {needs}{condition}"


def _labels(protocol: Protocol) -> str:
    setup, hypotheses = protocol.setup, protocol.setup.plan.hypotheses
    if hypotheses.stated_labels:
        needs = [
            f"The {'add-on' if label.add_on else 'label'} '{label.name}' needs "
            f"{label_terms(setup.plan, label)}."
            for label in hypotheses.stated_labels
        ]
        return (
            f"{' '.join(needs)} Each is won at the first look at which all that it needs holds. The trial "
            "holds the most valuable label that it has won, and every add-on."
        )
    what = wording.shown(hypotheses, setup.names)
    if hypotheses.named:
        return f"{what.capitalize()} is claimed for each null hypothesis that is rejected."
    if hypotheses.has_arms:
        return f"{what.capitalize()} is claimed for each arm whose null hypothesis is rejected."
    if len(setup.names) == 1:
        (name,) = setup.names
        kind = "a broad" if name == FULL else "a restricted"
        return f"A rejection gives {kind} label: a claim of {what} in {population(hypotheses, name)}."
    order = listed(
        (population(hypotheses, name) for name in hypotheses.widest_first(setup.names)), "and then"
    )
    ties = ""
    if hypotheses.any_equally_wide(setup.names):
        ties = " Wherever populations are equally wide, the one with the best estimate comes first."
    return (
        f"Unless a condition above says otherwise, the claim is the first rejected of {order}.{ties} A broad "
        f"label claims {what} in the full population, and a restricted label in the smaller population only."
    )
