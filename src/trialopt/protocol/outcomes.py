"""How each conducted trial ended: its claims, its patients and its time."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..basics.base import Array, Values
from ..model.hypotheses import Hypotheses
from ..model.payoff import Outcomes, Terms
from ..model.ties import leaders
from ..sources.base import Analysis, Source
from .base import Protocol
from .loop import Visit, conduct


def outcomes(protocol: Protocol, source: Source, terms: Terms, brief: bool = False) -> Outcomes:
    """By result key. `brief` leaves out what only a report shows, which no utility depends on."""
    visits, plan = list(conduct(protocol, source)), protocol.setup.plan
    results = conclusions(visits) | resources(visits)
    chooses_a_label = plan.hypotheses.labels_compete and len(protocol.setup.names) > 1
    if chooses_a_label or terms.floor is not None:
        results |= estimates(visits)
    if terms.floor is not None:
        results |= _surpluses(results, terms, plan.hypotheses)
    results |= terms.earned(results, results.get("expected_months"), plan.hypotheses)
    return results if brief else results | _details(protocol, source, visits)


def conclusions(visits: Sequence[Visit]) -> Outcomes:
    """The rejections, and the claim: the widest rejected population, unless a rule labels otherwise."""
    state, hypotheses = visits[-1].state, visits[-1].analysis.hypotheses
    concluded = verdicts(dict(zip(state.names, state.rejected, strict=True)), hypotheses)
    if hypotheses.any_equally_wide(state.names):
        concluded |= _claims_by_estimate(visits)
    return concluded | state.marks


def _claims_by_estimate(visits: Sequence[Visit]) -> Outcomes:
    """Of equally wide populations, the one with the best estimate is claimed, whichever is listed first."""
    state, hypotheses, naive = visits[-1].state, visits[-1].analysis.hypotheses, estimates(visits)
    criteria = list(map(hypotheses.width, state.names)), [naive[f"_estimate.{name}"] for name in state.names]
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
    """Where each hypothesis has its verdict: at the look that rejects it, or at the final analysis."""
    tests = []
    for visit in visits:
        _, arriving, tested = visit.moves[0]
        final = visit.analysis.milestone.final
        for name, live, was, now in zip(
            tested.names, arriving.live, arriving.rejected, tested.rejected, strict=True
        ):
            if (here := (live if final else now) & ~was).any():
                tests.append((name, visit.analysis, here))
    return tests


def estimates(visits: Sequence[Visit]) -> Outcomes:
    """Each hypothesis's naive estimate and standard error at its verdict, and whether it had one."""
    estimated: Outcomes = {}
    for name in visits[0].state.names:
        estimated |= {f"_tested.{name}": np.zeros(1, bool), f"_estimate.{name}": 0.0, f"_se.{name}": 0.0}
    for name, analysis, here in last_tests(visits):
        statistic = analysis.pooled(name)
        estimated[f"_tested.{name}"] = estimated[f"_tested.{name}"] | here
        estimated[f"_estimate.{name}"] = np.where(here, statistic.estimate, estimated[f"_estimate.{name}"])
        estimated[f"_se.{name}"] = np.where(here, statistic.se, estimated[f"_se.{name}"])
    return estimated


def _surpluses(results: Outcomes, terms: Terms, hypotheses: Hypotheses) -> Outcomes:
    """By how much each claim's estimate exceeds a sponsor's floor."""
    return {
        f"_surplus.{name}": results[label.key] * terms.surplus(results[key])
        for name, label in hypotheses.labels.items()
        if (key := f"_estimate.{label.subject}") in results
    }


def _details(protocol: Protocol, source: Source, visits: Sequence[Visit]) -> Outcomes:
    plan, details = protocol.setup.plan, Outcomes()
    if plan.by_events:
        details["expected_events"] = at_the_end(visits, lambda analysis, here: analysis.events(here))
        details["events_not_reached"] = visits[-1].analysis.short & visits[-1].analysis.roster.running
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
