"""A group-sequential test in the words of a protocol."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...inference.graph import is_in
from ...model.setup import Setup
from .. import wording
from ..description import look_title
from .graph_tables import all_others, stated_bound
from .graph_test import GraphTest
from .sequential import spending_words

_MOST_ARROWS = 8  # of a graph that the first page spells out
_MOST_IN_BRIEF = 3  # hypotheses whose bounds after the others' success the first page gives


def at_look(test: GraphTest, setup: Setup, look: int) -> list[str]:
    hypotheses = setup.plan.hypotheses
    due = [index for index, testing in enumerate(test.testing) if look in testing.looks]
    bounds = [stated_bound(test, setup, index, look) for index in due]
    parts = [
        f"{wording.population(hypotheses, b.name)} at {b.words(setup)}" for b in bounds if b.z < math.inf
    ]
    gated = [] if test.given else [test.names[index] for index in due if not test.graph.weights[index]]
    if not test.tests_at()[look]:
        return ["Efficacy is not tested."]
    sentences = [f"Reject, on all data so far, if z reaches its bound: {'; '.join(parts)}."] if parts else []
    if parts and len(test.names) > 1 and not test.given:
        sentences.append("These are the bounds while no other is rejected.")
    if gated:
        called = wording.populations(hypotheses, gated)
        sentences.append(f"Test {called} {'too, ' if parts else ''}with any level that has been passed on.")
    ending = [test.names[index] for index in due if test.testing[index].looks[-1] == look]
    if ending and look < len(test.milestones) - 1:
        sentences.append(f"This is the last test of {wording.populations(hypotheses, ending)}.")
    return sentences


def _whose(setup: Setup, names: list[str]) -> str:
    if len(names) == len(setup.names) > _MOST_IN_BRIEF:
        return "for each hypothesis"
    return f"in {'each of ' if len(names) > 1 else ''}{wording.populations(setup.plan.hypotheses, names)}"


def _passing_on(test: GraphTest, setup: Setup) -> list[str]:
    """The graph in a sentence, unless it has so many arrows that it is better left to its figure."""
    called = [wording.population(setup.plan.hypotheses, name) for name in test.names]
    arrows = sum(share > 0 for row in test.graph.transitions for share in row)
    if arrows > _MOST_ARROWS:
        return ["Each success passes its level on, which eases or opens other tests."]
    passes = []
    for name, row in zip(called, test.graph.transitions, strict=True):
        shares = [(to, share) for to, share in zip(called, row, strict=True) if share]
        if shares:
            to_whom = (f"to {to}" if share == 1 else f"{100 * share:.3g}% to {to}" for to, share in shares)
            passes.append(f"from {name}, {wording.listed(to_whom)}")
    return (
        [f"A success passes its level on, which eases or opens other tests: {'; '.join(passes)}."]
        if passes
        else []
    )


def in_brief(test: GraphTest, setup: Setup, look: int) -> list[str]:
    hypotheses, several = setup.plan.hypotheses, len(test.names) > 1
    due = [index for index, testing in enumerate(test.testing) if look in testing.looks]
    first = {index: stated_bound(test, setup, index, look) for index in due}
    by_need: dict[str, list[str]] = {}
    for bound in (bound for bound in first.values() if bound.z < math.inf):
        by_need.setdefault(bound.in_brief(setup), []).append(bound.name)
    parts = [f"{_whose(setup, names)} {need}" if several else need for need, names in by_need.items()]
    sentences = [f"Success needs {'; '.join(parts)}."] if parts else []
    if not several or test.given or not test.tests_at()[look]:
        return sentences
    if len(test.names) > _MOST_IN_BRIEF:
        return [*sentences, *_passing_on(test, setup)] if look == test.tests_at().index(True) else sentences
    for index in due:
        others = all_others(test, index)
        eased = stated_bound(test, setup, index, look, others)
        if eased.z < first[index].z:
            won = [name for at, name in enumerate(test.names) if is_in(others, at)]
            sentences.append(
                f"After success in {wording.populations(hypotheses, won)}, "
                f"{wording.population(hypotheses, eased.name)} needs {eased.in_brief(setup)}."
            )
    return sentences


def spending(test: GraphTest, setup: Setup) -> Iterator[str]:
    hypotheses, alike = setup.plan.hypotheses, dict[str, list[str]]()
    for name, testing in zip(test.names, test.testing, strict=True):
        if len(testing.looks) > 1:
            words = spending_words(testing.spending, [look + 1 for look in testing.looks])
            alike.setdefault(words, []).append(name)
    for words, names in alike.items():
        if len(names) == len(test.names) and not setup.schedule.tested_at:
            yield f"{words}, and the final analysis spends what is left."
        else:
            called = wording.populations(hypotheses, names)
            yield f"For {called}: {wording.uncapitalized(words)}, and the last test spends what is left."
    if alike:
        yield "In a real trial, work the bounds out afresh from the information observed."
        if not setup.plan.hypotheses.several_endpoints:
            yield "A look at which t reaches 1 spends all that is left, and is the last test."
        yield from _spending_times(test, setup, [name for names in alike.values() for name in names])


def _spending_times(test: GraphTest, setup: Setup, names: list[str]) -> Iterator[str]:
    plan, alike = setup.plan, dict[str, list[str]]()
    for name in (name for name in names if name not in setup.schedule.by_look):
        alike.setdefault(_spending_time(test, setup, name), []).append(name)
    if not (plan.followed_endpoints or plan.hypotheses.several_endpoints or setup.schedule.has_own_clocks):
        return
    for time, called in alike.items():
        whose = (
            "" if len(called) == len(test.names) else f" of {wording.populations(plan.hypotheses, called)}"
        )
        yield f"The fraction t{whose} is {time}."
    if plan.followed_endpoints:
        own = (
            "events"
            if len(plan.timed_endpoints) == len(plan.families)
            else "events or " * bool(plan.timed_endpoints) + "information"
        )
        scenario = setup.schedule.planned_for
        where = "at the prior's mean effects" if scenario is None else f"in the scenario '{scenario}'"
        yield (
            f"The z's of one hypothesis are correlated by its own {own}. The bounds above are for what "
            f"is expected {where}."
        )


def _spending_time(test: GraphTest, setup: Setup, name: str) -> str:
    plan, schedule = setup.plan, setup.schedule
    if name in schedule.follows:
        followed = schedule.follows[name]
        return (
            f"that of {wording.population(plan.hypotheses, followed)}: "
            f"{_spending_time(test, setup, followed)}"
        )
    if name in schedule.spending_times:
        times = zip(
            schedule.spending_times[name], schedule.tests_by(name, len(test.milestones)), strict=False
        )
        return wording.listed(
            f"{time:.6g} at {look_title(test.milestones[look].name).lower()}" for time, look in times
        )
    on_final = setup.has_target_for(name)
    if on_final and plan.by_events and setup.counts_all_arms:
        return "a comparison's events, over its share by size of the target among the arms still running"
    if on_final and plan.by_events:
        return f"the events in {wording.population(plan.hypotheses, setup.counted)}, over their target"
    if name not in schedule.planned or (on_final and not schedule.ends_early(name)):
        return "its information, over that planned for the final analysis"
    planned = schedule.planned[name][schedule.last_test(name)]
    if plan.about(name).by_events:
        return f"its events, over the {planned:,.1f} that are planned for its last test"
    if plan.about(name).family.by_exposure:
        return f"its information, over the {planned:,.4g} that is planned for its last test"
    patients = setup.sizes[plan.hypotheses.cells_of(name)].sum() * plan.about(name).analyzed_share
    share = planned / setup.information(name, setup.sizes)
    return (
        f"its information, over that of the {share * patients:,.1f} patients who are planned for its last "
        "test"
    )


def graph(test: GraphTest, setup: Setup) -> list[str]:
    called = [wording.population(setup.plan.hypotheses, name) for name in test.names]
    shares = wording.listed(
        f"{weight:.4g} for {name}" for name, weight in zip(called, test.graph.weights, strict=True)
    )
    passes = [
        f"{name} passes "
        + (wording.listed(f"{x:.4g} to {to}" for to, x in zip(called, row, strict=True) if x) or "nothing")
        for name, row in zip(called, test.graph.transitions, strict=True)
    ]
    return [
        f"The shares of that level start as {shares}.",
        f"Of its share, once rejected, {'; '.join(passes)}.",
    ]


def recycling(test: GraphTest, setup: Setup) -> list[str]:
    again = "test this look again; earlier looks are not"
    if test.look_back:
        again = (
            "compare its z's of this look and of all its earlier tests with them, also after its last test"
        )
    sentences = [
        "After a rejection, update the graph as Bretz et al. (2009) do. Give each hypothesis the bounds that "
        f"it would have had with its new level from the start, and {again}. One that is dropped passes "
        "nothing on."
    ]
    plan = setup.plan
    if not plan.hypotheses.several_endpoints or len(test.milestones) == 1 or test.look_back:
        return sentences
    sentences.append("A hypothesis whose t reaches 1 before its last test spends all its level there.")
    kept = [
        name
        for name, testing in zip(test.names, test.testing, strict=True)
        if len(testing.looks) > 1 and not setup.times_trial(name)
    ]
    if kept:
        sentences.append(
            f"For {wording.populations(plan.hypotheses, kept)}, the z of that look is kept, and is tested "
            "again at its later tests with any level that has been passed on since."
        )
    return sentences
