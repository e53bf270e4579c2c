"""Phrases that rules and tests share."""

from __future__ import annotations

from collections.abc import Iterable

from ..basics.base import FULL, GROUPS
from ..endpoints.margin import NON_INFERIORITY
from ..model.hypotheses import ENHANCED, Hypotheses
from ..model.hypothesis import PRIMARY
from ..model.plan import Plan

_KNOWN = {FULL: "the full population", GROUPS[0]: "the subgroup", GROUPS[1]: "the complement"}
_TESTS = {
    "hochberg": "Hochberg's test",
    "hommel": "Hommel's test",
    "holm": "Holm's test",
    "simes": "Simes' test",
    "bonferroni": "the Bonferroni test",
    "dunnett": "the step-down Dunnett test",
    "parametric": "the parametric test",
}
_SMALLEST_P = 1e-6


class Definition(str):
    """A sentence that a protocol says once, however many looks it holds for."""


def named(name: str, arms: bool) -> str:
    return _KNOWN.get(name) or (f"arm {name}" if arms else f"'{name}'")


def population(hypotheses: Hypotheses, name: str) -> str:
    return f"'{name}'" if hypotheses.named else named(name, hypotheses.has_arms)


def populations(hypotheses: Hypotheses, names: Iterable[str]) -> str:
    return listed(population(hypotheses, name) for name in names)


def group(name: str) -> str:
    return named(name, arms=False)


def comparison(hypotheses: Hypotheses, name: str) -> str:
    """'arm high on 'os' in the subgroup', with the parts that the study has several of."""
    tested, parts = hypotheses[name], []
    if hypotheses.endpoints != (PRIMARY,):
        parts.append(f"on '{tested.endpoint}'")
    if hypotheses.grouped:
        everyone = tested.population == hypotheses.cells.groups
        parts.append(f"in {group(FULL) if everyone else listed(map(group, tested.population))}")
    return " ".join([f"arm {tested.arm}" if hypotheses.has_arms else "the treatment", *parts])


def listed(items: Iterable[str], word: str = "and") -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def uncapitalized(text: str) -> str:
    """For use within a sentence."""
    return text[:1].lower() + text[1:]


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def shown(hypotheses: Hypotheses, names: Iterable[str]) -> str:
    """What the rejection of these hypotheses shows, at best."""
    margins = [hypotheses[name].margin for name in names]
    not_worse = {bool(margin and margin.kind == NON_INFERIORITY) for margin in margins}
    if len(not_worse) == 2:
        return "non-inferiority or superiority, as each hypothesis states,"
    return "non-inferiority" if True in not_worse else "efficacy"


def claim(hypotheses: Hypotheses, name: str | None, rejected: Iterable[str]) -> str:
    if name is None:
        return f"No claim of {shown(hypotheses, hypotheses.names).partition(',')[0]}."
    what = shown(hypotheses, rejected)
    if hypotheses.labels_compete:
        return f"{what.capitalize()} is shown for {name}."
    if name == ENHANCED:
        return (
            "Enhanced label: efficacy is shown in the full population, with a larger effect in the subgroup."
        )
    if name == FULL:
        return f"Broad label: {what} is shown in the full population."
    return f"Restricted label: {what} is shown in {population(hypotheses, name)} only."


def test_name(test: str) -> str:
    return _TESTS.get(test, f"the {test.replace('_', ' ')} procedure")


def p_value(p: float) -> str:
    return f"{p:.4g}" if p >= _SMALLEST_P else f"below {_SMALLEST_P:g}"


def count(size: float) -> str:
    return f"{size + 1e-6:,.0f}"


def two_sided(plan: Plan) -> str:
    """The word to put before a level or a p-value that is stated with the study's sides."""
    return "two-sided " if plan.trial.sides == 2 else ""


def sided_p(plan: Plan, p: float) -> str:
    """'p-value 0.01', from a one-sided one."""
    return f"{two_sided(plan)}p-value {p_value(plan.as_stated(p))}"


def level(plan: Plan) -> str:
    if plan.trial.sides == 1:
        return f"The familywise level is {plan.alpha:.4g}."
    return (
        f"The familywise level is {2 * plan.alpha:.4g} two-sided, and so {plan.alpha:.4g} on the side of "
        "benefit."
    )


def verdict(plan: Plan, name: str, p: float, adjusted: float, rejected: bool) -> str:
    sides, stated = "one-sided ", (p, adjusted)
    if plan.trial.sides == 2 and p <= 0.5:
        sides = two_sided(plan)
        stated = (plan.as_stated(p), plan.as_stated(adjusted))
    return (
        f"In {population(plan.hypotheses, name)} the {sides}p-value is {p_value(stated[0])}, adjusted "
        f"{p_value(stated[1])}: the null hypothesis is {'rejected' if rejected else 'not rejected'}."
    )
