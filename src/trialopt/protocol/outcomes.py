"""How each conducted trial ended: its claims, its patients and its time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_

import numpy as np

from ..basics.base import Array, Values
from ..model.holdings import ESTIMATE, SPAN, WON_AT, estimates_choose, stated_holdings
from ..model.hypotheses import Hypotheses
from ..model.payoff import EARNED, SURPLUS, Outcomes, Terms
from ..model.ties import leaders
from ..sources.base import Analysis, Source, stacked
from .base import Protocol, State
from .loop import Visit, conduct
from .winning import spans, won_at

TESTED, SE = "_tested.", "_se."  # keys of `estimates`, each followed by a hypothesis


def outcomes(protocol: Protocol, source: Source, terms: Terms, brief: bool = False) -> Outcomes:
    """By result key. `brief` leaves out what only a report shows, which no utility depends on."""
    visits, hypotheses = list(conduct(protocol, source)), protocol.setup.plan.hypotheses
    competing = bool(hypotheses.stated_labels) or (
        hypotheses.labels_compete and len(protocol.setup.names) > 1
    )
    naive = estimates(visits) if terms.floor is not None or _estimates_choose(visits) else {}
    results = conclusions(visits, naive) | resources(visits) | naive
    if not competing:
        results |= _earnings(visits, results, terms)
    elif not hypotheses.stated_labels:
        results |= won_at(visits)
    if competing and terms.timed:
        results |= {f"{SPAN}{look}": span for look, span in spans(visits, terms).items()}
    return results if brief else results | _details(protocol, source, visits)


def _estimates_choose(visits: Sequence[Visit]) -> bool:
    """Whether it may depend on the estimates which label a trial holds."""
    hypotheses, names = visits[0].analysis.hypotheses, visits[0].state.names
    if hypotheses.stated_labels:
        return estimates_choose(hypotheses)
    return len(names) > 1 if hypotheses.labels_compete else hypotheses.any_equally_wide(names)


def _earnings(visits: Sequence[Visit], results: Outcomes, terms: Terms) -> Outcomes:
    """Where the protocol chooses the claim: any surplus, and what each earns from look to look."""
    hypotheses = visits[0].analysis.hypotheses
    surpluses = _surpluses(results, terms, hypotheses)
    earned: Outcomes = {}
    for look, span in spans(visits, terms).items() if terms.timed else ():
        so_far = results if look == len(visits) - 1 else results | conclusions(visits[: look + 1], results)
        so_far = so_far | _surpluses(so_far, terms, hypotheses)
        for name, label in hypotheses.labels.items():
            if (made := terms.made(so_far, label)) is not None:
                earned[EARNED + name] = earned.get(EARNED + name, 0.0) + made * span
    return surpluses | earned


def conclusions(visits: Sequence[Visit], naive: Outcomes | None = None) -> Outcomes:
    """The rejections and the claim: the best stated label, or the widest rejected population.

    A rule may label otherwise. `naive` are the `estimates`, if the caller has any that are needed.
    """
    state, hypotheses = visits[-1].state, visits[-1].analysis.hypotheses
    concluded = verdicts(dict(zip(state.names, state.rejected, strict=True)), hypotheses)
    if naive is None:
        chooses_here = hypotheses.stated_labels or not hypotheses.labels_compete
        naive = estimates(visits) if chooses_here and _estimates_choose(visits) else {}
    if hypotheses.stated_labels:
        concluded |= (looks := won_at(visits))
        concluded |= {f"win.{key.removeprefix(WON_AT)}": look < np.inf for key, look in looks.items()}
        held = stated_holdings(hypotheses, stacked(list(looks.values())) < np.inf, naive)
        concluded |= {label.key: trials for label, trials in zip(hypotheses.stated_labels, held, strict=True)}
    elif not hypotheses.labels_compete and hypotheses.any_equally_wide(state.names):
        concluded |= _claims_by_estimate(state, hypotheses, naive)
    return concluded | state.marks


def _claims_by_estimate(state: State, hypotheses: Hypotheses, naive: Outcomes) -> Outcomes:
    """Of equally wide populations, the one with the best estimate is claimed, whichever is listed first."""
    criteria = list(map(hypotheses.width, state.names)), [naive[ESTIMATE + name] for name in state.names]
    tied = leaders(state.rejected, *criteria)
    claimed = tied & (tied.cumsum(axis=0) == 1)
    return {f"claim.{name}": trials for name, trials in zip(state.names, claimed, strict=True)}


def verdicts(rejected: Outcomes, hypotheses: Hypotheses) -> Outcomes:
    concluded: Outcomes = {"power": np.False_}
    if not hypotheses.labels_compete:
        concluded |= {f"reject.{name}": np.False_ for name in hypotheses.names}
        concluded |= {label.key: np.False_ for label in hypotheses.labels.values()}
    for name in hypotheses.widest_first(rejected):
        concluded[f"reject.{name}"] = rejected[name]
        if not hypotheses.labels_compete:
            concluded[f"claim.{name}"] = rejected[name] & ~concluded["power"]
        concluded["power"] = concluded["power"] | rejected[name]
    return concluded


def ended(visit: Visit) -> Array:
    """The trials whose last look this is."""
    arrived = visit.analysis.roster.running
    return arrived if visit.analysis.milestone.final else arrived & ~visit.state.running


def at_the_end(visits: Sequence[Visit], value: Callable[[Analysis, Array], Values]) -> Values:
    ends = [(visit.analysis, ended(visit)) for visit in visits]
    return sum(here * value(analysis, here) for analysis, here in ends if here.any())


def resources(visits: Sequence[Visit]) -> Outcomes:
    first = visits[0].analysis
    used = {"expected_n": at_the_end(visits, lambda analysis, _: analysis.enrolled.sum(axis=0))}
    used["expected_screened"] = used["expected_n"]
    if any((visit.analysis.roster.slowdown != 1).any() for visit in visits):
        used["expected_screened"] = at_the_end(visits, lambda analysis, _: analysis.screened)
    if first.plan.timed:
        used["expected_months"] = at_the_end(visits, lambda analysis, _: analysis.months)
    return used


def last_tests(visits: Sequence[Visit]) -> list[tuple[str, Analysis, Array]]:
    """The data on which each hypothesis has its verdict: those that reject it, or those of its last test."""
    tests, schedule = [], visits[0].analysis.setup.schedule
    for visit in visits:
        (_, arriving, tested), look = visit.moves[0], visit.analysis
        decided = tested.rejected | ~tested.live | look.milestone.final
        for name, here in zip(tested.names, decided & arriving.live & ~arriving.rejected, strict=True):
            if here.any():
                tests.append((name, visits[schedule.tests_by(name, look.index)[-1]].analysis, here))
    return tests


def estimates(visits: Sequence[Visit]) -> Outcomes:
    """Each hypothesis's naive estimate and standard error at its verdict, and whether it had one."""
    estimated: Outcomes = {}
    for name in visits[0].state.names:
        estimated |= {TESTED + name: np.zeros(1, bool), ESTIMATE + name: 0.0, SE + name: 0.0}
    for name, analysis, here in last_tests(visits):
        statistic = analysis.pooled(name)
        estimated[TESTED + name] = estimated[TESTED + name] | here
        estimated[ESTIMATE + name] = np.where(here, statistic.estimate, estimated[ESTIMATE + name])
        estimated[SE + name] = np.where(here, statistic.se, estimated[SE + name])
    return estimated


def _surpluses(results: Outcomes, terms: Terms, hypotheses: Hypotheses) -> Outcomes:
    """By how much each claim's estimate exceeds a sponsor's floor, if there is one."""
    return {
        SURPLUS + name: results[label.key] * terms.surplus(results[key])
        for name, label in hypotheses.labels.items()
        if terms.floor is not None and (key := ESTIMATE + label.subject) in results
    }


def _by_look(visits: Sequence[Visit]) -> Outcomes:
    """The rejections at each look of a sequential design; and where it has a schedule, the events."""
    setup, by_look = visits[0].analysis.setup, Outcomes()
    for visit in visits:
        (_, arriving, tested), look = visit.moves[0], visit.analysis
        for name, rejected in zip(tested.names, tested.rejected & ~arriving.rejected, strict=True):
            by_look[f"reject_at.{look.milestone.name}.{name}"] = rejected
    timed = [name for name in setup.names if setup.plan.about(name).by_events and setup.schedule.milestones]
    for look, name in itertools.product((visit.analysis for visit in visits), timed):
        arrived = look.roster.running
        by_look[f"events_at.{look.milestone.name}.{name}"] = (
            arrived * look.events_of(name) if arrived.any() else 0.0
        )
    return by_look


def _details(protocol: Protocol, source: Source, visits: Sequence[Visit]) -> Outcomes:
    plan = protocol.setup.plan
    details = _by_look(visits) if "stop_efficacy" in protocol.marks else {}
    if plan.by_events:
        details["expected_events"] = at_the_end(visits, lambda analysis, here: analysis.events(here))
    if plan.timed_endpoints:
        looks = [
            visit.analysis for visit in visits if visit.analysis.milestone.waits_for or visit is visits[-1]
        ]
        details["events_not_reached"] = reduce(or_, (look.short & look.roster.running for look in looks))
    if not plan.exact:
        details["no_information"] = np.False_
        for name, analysis, here in last_tests(visits):
            details["no_information"] = details["no_information"] | (here & analysis.pooled(name).empty)
    if protocol.selection_look is not None:
        unhindered = conduct(protocol.waived(), source)
        marks = next(
            v.state.marks for v in unhindered if v.analysis.milestone.name == protocol.selection_look
        )
        chosen = {
            key.removeprefix("select."): value for key, value in marks.items() if key.startswith("select.")
        }
        details |= {f"select_ignoring_futility.{choice}": value for choice, value in chosen.items()}
    return details
