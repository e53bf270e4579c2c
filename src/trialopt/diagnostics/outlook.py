"""Whether a group-sequential trial is still worth it: its chances from here, through all later looks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.digits import number
from ..basics.errors import StudyError
from ..evaluation import approximation, integration
from ..evaluation.evaluable import Evaluable
from ..evaluation.means import Summary, nested, prior_mean
from ..model.schedule import Slot
from ..model.settings import DEFAULT_SEED
from ..model.valuation import Case, Valuation
from ..protocol import wording
from ..protocol.base import Look, Protocol
from ..protocol.committee import Verdict
from ..protocol.departures import rearranged, tests_among
from ..protocol.outcomes import outcomes
from ..protocol.procedures.parametric import MOST_IN_FULL, ParametricTest
from ..protocol.rules.sequence import StopNow, is_due
from ..sources.by_family import observed_source
from ..sources.continuation import Continuation
from ..sources.observed import ObservedAnalysis, one
from .posterior import updated

_TRIALS = 2**14  # quasi-random ones for each scenario, which give a chance to about 0.003
_APART = 1e-3  # of the information, between two looks
_CHANCES = ("power", "reject", "claim", "stop_efficacy", "stop_futility")
_ADVICE = "Outlook, on the normal approximation. It is advice, and does not touch the test."
_GOING_ON = "Going on is worth"
_FEW = 6  # scenarios, that a sentence lists


def outlook(verdict: Verdict, valuation: Valuation, design: Evaluable) -> dict[str, Any] | None:
    """None, with a note, where the results lack something that a later look will read."""
    if isinstance(verdict.protocol.test, ParametricTest) and len(verdict.protocol.setup.names) > MOST_IN_FULL:
        note = f"There is no outlook for a parametric test of more than {MOST_IN_FULL} hypotheses."
        verdict.decision.reasoning.append(note)
        return None
    try:
        return _outlook(verdict, valuation, design)
    except StudyError as error:
        verdict.decision.reasoning.append(f"There is no outlook, because of {error}")
        return None


def _outlook(verdict: Verdict, valuation: Valuation, design: Evaluable) -> dict[str, Any]:
    real = verdict.visits[-1].analysis
    assert isinstance(real, ObservedAnalysis)
    protocol = _as_timed(verdict, real)
    cases = updated(valuation, protocol, _again(protocol, verdict, real))
    stopping = replace(protocol, looks=_stopping_at(protocol, real.index))
    onward, stopped = (
        [_summary(each, real, case, design) for case in cases] for each in (protocol, stopping)
    )

    keys = [
        key
        for key in onward[0].metrics
        if key.partition(".")[0] in _CHANCES or key in ("expected_n", "expected_months")
    ]
    scenarios = {
        case.name: {"weight": case.weight} | nested({key: summary.metrics[key] for key in keys})
        for case, summary in zip(cases, onward, strict=True)
    }
    result = {
        "scenarios": scenarios,
        "updated": nested({key: prior_mean(cases, onward, key)[0] for key in keys}),
    }
    # What has been spent so far is lost either way.
    spent = sum(case.weight * _costs(case, summary) for case, summary in zip(cases, stopped, strict=True))
    values = [prior_mean(cases, summaries, "expected_utility")[0] - spent for summaries in (onward, stopped)]
    result["utility"] = dict(zip(("going_on", "stopping"), values, strict=True))
    return result | {"sentences": list(_sentences(result, verdict, valuation))}


def without_utility(outlook: dict[str, Any]) -> dict[str, Any]:
    sentences = [sentence for sentence in outlook["sentences"] if _GOING_ON not in sentence]
    return outlook | {"utility": None, "sentences": sentences}


def _costs(case: Case, summary: Summary) -> float:
    parts = case.payoff.breakdown(summary.features)
    return sum(parts[key] for key in ("patients", "screening", "months", "fixed"))


def _as_timed(verdict: Verdict, now: ObservedAnalysis) -> Protocol:
    """With the past looks at the fractions that they had, and without the later ones that are passed."""
    protocol, slots, least = verdict.protocol, [], 0.0
    later = [Slot(look.milestone, at) for at, look in enumerate(protocol.looks) if at > now.index]
    later = [slot for slot in later if slot.milestone.final or not is_due(now, slot.milestone)]
    for visit in verdict.visits:
        look, room = visit.analysis, _APART * (now.index + 1 - visit.analysis.index)
        assert isinstance(look, ObservedAnalysis)
        timed = [
            x
            for x in visit.state.listed(look.roster.live)
            if look.setup.has_target_for(x) and x in look.readable()
        ]
        shares = [one(look.share_of_final(name)) for name in timed if not look.milestone.waits_for]
        share = float(np.mean(shares)) if shares else look.milestone.fraction
        least = min(max(share, least + _APART), later[0].milestone.fraction - room)
        slots.append(Slot(look.milestone._replace(fraction=least), look.index))
    return rearranged(protocol, [*slots, *later], tests_among(protocol, [*slots, *later], ()))


def _observed(protocol: Protocol, real: ObservedAnalysis) -> Any:
    milestones = [look.milestone for look in protocol.looks]
    return observed_source(protocol.setup, milestones, real.reader.entries, real.source.override_futility)


def _again(protocol: Protocol, verdict: Verdict, real: ObservedAnalysis) -> ObservedAnalysis:
    """The latest look, as one of this protocol."""
    source, analysis = _observed(protocol, real), None
    for look, visit in zip(protocol.looks, verdict.visits, strict=False):
        analysis = source.analyze(look.milestone, visit.analysis.roster, analysis)
    assert analysis is not None
    return analysis


def _stopping_at(protocol: Protocol, index: int) -> tuple[Look, ...]:
    return (*protocol.looks[:index], Look(protocol.looks[index].milestone, (StopNow(),)))


def _summary(protocol: Protocol, real: ObservedAnalysis, case: Case, design: Evaluable) -> Summary:
    count = len(protocol.setup.schedule.milestones)
    approximate, truth, (effects,) = approximation.trials(protocol, [case], _TRIALS, DEFAULT_SEED, count)
    source = Continuation(_observed(protocol, real), approximate, truth)
    results = outcomes(protocol, source, case.payoff.terms, brief=True)
    return integration.summary(design, case, results, effects)


def _sentences(result: dict[str, Any], verdict: Verdict, valuation: Valuation) -> Iterator[str]:
    yield _ADVICE
    decision, scenarios = verdict.decision, result["scenarios"]
    likeliest = sorted(scenarios, key=lambda name: -scenarios[name]["weight"])[:_FEW]
    shown = [name for name in scenarios if name in likeliest]
    if len(scenarios) > 1:
        weights = wording.listed(f"{scenarios[name]['weight']:.0%} for '{name}'" for name in shown)
        yield f"- The data move the probabilities of the scenarios to {weights}."
    for name, chance in result["updated"]["reject"].items():
        if name not in decision.rejected and (chance or name in decision.selected):
            each = wording.listed(f"{scenarios[x]['reject'][name]:.0%} in '{x}'" for x in shown)
            yield (
                f"- From here, the null hypothesis in {wording.population(valuation.hypotheses, name)} is "
                f"rejected with a chance of {chance:.0%} under the updated prior"
                + f": {each}" * (len(scenarios) > 1)
                + "."
            )
    utility = result["utility"]
    yield (
        f"- {_GOING_ON} {number(utility['going_on'])}, and stopping now {number(utility['stopping'])}, apart "
        "from what has been spent so far."
    )
