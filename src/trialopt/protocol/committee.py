"""`decide`: the loop on one observed trial, with each rule giving its reasons."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..basics.errors import StudyError
from ..model.holdings import WON_AT
from ..model.hypothesis import Label
from ..model.observation import OVERRUN, Entries, Record
from ..sources.by_family import observed_source
from ..sources.observed import Observed, ObservedAnalysis, one
from . import wording
from .base import COMPLETE, Move, Protocol
from .decision import Decision
from .departures import as_held
from .loop import Visit, conduct
from .measures import conditions_words
from .outcomes import conclusions
from .rules.committee import Continued, Dropped
from .rules.futility import OVERRIDDEN
from .rules.sequence import StopOnRejection
from .winning import won_at


class Verdict(NamedTuple):
    decision: Decision
    protocol: Protocol  # as it was held
    visits: list[Visit]


def decide(protocol: Protocol, record: Record, override_futility: bool) -> Verdict:
    """Of the results up to the end of the trial. Any that came in after a stop are left out."""
    protocol, departures = as_held(protocol, record)
    entries = {key: entry for key, entry in record.entries.items() if key[0] != OVERRUN}
    decision = Decision(departures=departures, reasoning=list(departures))
    return Verdict(decision, protocol, follow(protocol, entries, override_futility, decision))


def follow(protocol: Protocol, entries: Entries, override_futility: bool, decision: Decision) -> list[Visit]:
    """Take one trial through the looks that it has results for, and fill in the decision."""
    milestones, visits = [look.milestone for look in protocol.looks], []
    source = observed_source(protocol.setup, milestones, entries, override_futility)
    for visit in conduct(protocol, source):
        visits.append(visit)
        analysis = visit.analysis
        assert isinstance(analysis, ObservedAnalysis)
        decision.stage, decision.summary = analysis.name, ""
        if not analysis.milestone.final:
            decision.selected = visit.state.listed(visit.state.live)
        if not analysis.milestone.early or analysis.goes_on():
            _record(analysis, decision)
        else:  # primary outcomes may be given already, and wait for the next look
            known = {"control", "treatment", *analysis.hypotheses.comparisons}
            source.reader.used |= {key for key in entries if key[0] == analysis.name and key[1] in known}
        for rule, before, after in visit.moves:
            if one(before.running) or isinstance(rule, Dropped | Continued):
                rule.explain(Move(analysis, before, after), decision)
        _sum_up(analysis, visits, decision)
        _note_rejections(visit, decision)
        _set_aside_follow_up(visit, source)
        if decision.decision != "continue" or not analysis.goes_on():
            protocol.test.conclude(Move(analysis, *visit.moves[0][1:]), decision)
            break
        decision.reasoning.append(f"The decision at that look: {decision.summary}")
    _refuse_unused(source, decision)
    if OVERRIDDEN in decision.warnings:
        decision.summary += " The level is not kept, since a binding futility bound was overridden."
    decision.reasoning += source.reader.notes
    decision.warnings += source.reader.warnings
    return visits


def _record(analysis: ObservedAnalysis, decision: Decision) -> None:
    analysis.check()
    for name in analysis.readable():
        statistic = analysis.read(name)
        decision.statistics.setdefault(analysis.name, {})[name] = {
            "effect_size": float(one(statistic.estimate)),
            "se": None if one(statistic.empty) else float(one(statistic.se)),
            "z": float(one(statistic.z)),
            "p": float(one(statistic.p)),
        }


def _note_rejections(visit: Visit, decision: Decision) -> None:
    """On the path. One that looks back may have no point at this look."""
    state, arriving = visit.state, visit.moves[0][1]
    for name in state.listed(state.rejected & ~arriving.rejected):
        for point in list(decision.path.get(name, {}).values())[-1:]:
            point["rejected"] = True


def _set_aside_follow_up(visit: Visit, source: Observed) -> None:
    """Patients are followed on in an arm that is rejected, or that the committee has dropped."""
    state, hypotheses = visit.state, visit.analysis.hypotheses
    dropped = [name for rule, *_ in visit.moves if isinstance(rule, Dropped) for name in rule.names]
    ended = {*dropped, *state.listed(state.rejected)}
    ended |= {name for name in state.names if hypotheses[name].arm in dropped}
    later = source.stages[visit.analysis.index + 1 :]
    source.reader.used |= {key for key in source.reader.entries if key[0] in later and key[1] in ended}


def _later_results(analysis: ObservedAnalysis, final: bool, stopped_for_futility: bool) -> StudyError:
    """The error for results that come after the look at which the trial ends."""
    if final:
        remedy = f"Give any later results under '{OVERRUN}'."
        return StudyError(
            f"has all the planned information, and so is the final analysis. {remedy}", analysis.name
        )
    overridable = stopped_for_futility and not analysis.source.override_futility
    remedy = "If the rule was overridden, use --override-futility. " * overridable
    remedy += f"Give the data of patients who came in after a stop under '{OVERRUN}'."
    return StudyError(
        f"ends the trial under this design, yet later results are given. {remedy}", analysis.name
    )


def _sum_up(analysis: ObservedAnalysis, visits: list[Visit], decision: Decision) -> None:
    """The decision at this look. A rule may have worded its summary."""
    state = visits[-1].state
    decision.rejected = state.listed(state.rejected)
    labels = _stated_labels(visits, decision) if analysis.hypotheses.stated_labels else ""
    if one(state.running) and not analysis.milestone.final:
        decision.decision = "continue"
        several = f"Continue with {wording.populations(analysis.hypotheses, decision.selected)}."
        going_on = decision.summary or (several if len(state.names) > 1 else "Continue the trial.")
        shown = (
            f"{wording.shown(analysis.hypotheses, decision.rejected).capitalize()} is shown in "
            f"{wording.populations(analysis.hypotheses, decision.rejected)}."
        )
        decision.summary = " ".join(filter(None, [shown if decision.rejected else "", labels, going_on]))
        return
    final = analysis.milestone.final or one(state.marks.get(COMPLETE, False))
    if analysis.goes_on():
        raise _later_results(
            analysis, final, stopped_for_futility=one(state.marks.get("stop_futility", False))
        )
    if not final and not decision.rejected:
        decision.decision, decision.selected = "stop", []
        decision.summary = decision.summary or "Stop the trial for futility."
        return
    decision.decision = "final"
    early = "" if final else _why_it_stops(visits[-1])
    if analysis.hypotheses.stated_labels:
        shown = wording.claim(analysis.hypotheses, ", ".join(decision.rejected) or None, decision.rejected)
        decision.summary = f"{early}{shown} {labels or 'No label is won.'}"
        return
    decision.claim = ", ".join(label.name for label in _held(visits)) or None
    decision.summary = early + wording.claim(analysis.hypotheses, decision.claim, decision.rejected)


def _why_it_stops(visit: Visit) -> str:
    """Of a trial that ends at an interim look, with some rejection."""
    for rule, before, after in visit.moves[1:]:
        given_up = before.listed(before.live & ~after.live & ~after.rejected)
        if given_up and not isinstance(rule, StopOnRejection):
            return (
                f"Stop the trial, giving up on {wording.populations(visit.analysis.hypotheses, given_up)}. "
            )
    return "Stop the trial for efficacy. "


def _held(visits: list[Visit]) -> list[Label]:
    made = conclusions(visits)
    labels = visits[0].analysis.hypotheses.labels.values()
    return [label for label in labels if one(made.get(label.key, False))]


def _stated_labels(visits: list[Visit], decision: Decision) -> str:
    """Record the labels that the trial holds after this look, and say them in a sentence."""
    held = _held(visits)
    state = visits[-1].state
    plan = visits[-1].analysis.plan
    decision.add_ons = [label.name for label in held if label.add_on]
    best = [label.name for label in held if not label.add_on]
    decision.claim = ", ".join(best or decision.add_ons) or None
    looks = won_at(visits)
    rejected = set(state.listed(state.rejected))
    for label in plan.hypotheses.stated_labels:
        if label.when and rejected >= {needed.name for needed in label.needs}:
            verdict = (
                "is won, since" if one(looks[WON_AT + label.name]) < math.inf else "is not won: it needs that"
            )
            decision.reasoning.append(
                f"The label '{label.name}' {verdict} {conditions_words(plan, {'when': label.when})}."
            )
    parts = [f"the label '{name}'" for name in best] + [f"the add-on '{name}'" for name in decision.add_ons]
    return f"The trial holds {wording.listed(parts)}." if parts else ""


def _refuse_unused(source: Observed, decision: Decision) -> None:
    going = f", which went on with: {', '.join(decision.selected)}" if decision.selected else ""
    for key in source.reader.entries:
        if key not in source.reader.used:
            remedy = "Check the name and the interim results, or remove it."
            raise StudyError(f"has no place in this design{going}. {remedy}", ".".join(key))
