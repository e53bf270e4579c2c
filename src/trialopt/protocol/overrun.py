"""The test again with the data that came in after a stop, as if the stopping look had not been held.

This is the deletion method of Whitehead (1992).
"""

from __future__ import annotations

from dataclasses import replace

from ..basics.errors import StudyError
from ..model.observation import OVERRUN, Entries, Record
from ..sources.entries import Reader
from . import wording
from .base import Look, Protocol
from .committee import Verdict, follow
from .decision import Decision
from .departures import without_results
from .procedures.graph_test import GraphTest
from .rules.committee import depart
from .rules.sequence import StopNow


def add_overrun(verdict: Verdict, record: Record, override_futility: bool) -> None:
    decision, protocol, visits = verdict
    stopped = visits[-1].analysis
    if decision.decision == "continue" or stopped.milestone.final:
        why = (
            f"the trial goes on after '{decision.stage}'"
            if decision.decision == "continue"
            else "there was none"
        )
        remedy = "under the next look" if decision.decision == "continue" else "under the final analysis"
        raise StudyError(
            f"is for data that came in after an early stop, and {why}. Give them {remedy}.", OVERRUN
        )
    if not protocol.setup.cohorts:
        Reader(protocol.setup, record.entries).check_cumulative(decision.stage, OVERRUN)
    again = Decision()
    try:
        entries = _in_place_of(decision.stage, record.entries)
        kept = _with_level_kept(verdict)
        if decision.stage in record.dropped:
            lacking = without_results(kept, replace(record, entries=entries), decision.stage)
            kept = replace(kept, absent={**kept.absent, decision.stage: lacking})
        follow(kept, entries, override_futility, again)
    except StudyError as error:
        raise StudyError(error.message, error.key.replace(decision.stage, OVERRUN, 1)) from None
    _tell(decision, again, protocol)


def _in_place_of(stage: str, entries: Entries) -> Entries:
    kept = {key: entry for key, entry in entries.items() if key[0] != stage}
    return {(stage, *key[1:]) if key[0] == OVERRUN else key: entry for key, entry in kept.items()}


def _with_level_kept(verdict: Verdict) -> Protocol:
    """The stopping look spends what it spent, decides nothing else, and has no planned size."""
    protocol, stopped = verdict.protocol, verdict.visits[-1].analysis
    looks, setup = list(protocol.looks), protocol.setup
    looks[stopped.index] = Look(stopped.milestone._replace(unplanned=True), (StopNow(),))
    if isinstance(protocol.test, GraphTest):
        times = {(name, stopped.index): stopped.clock(name).fractions[-1] for name in setup.names}
        setup = replace(setup, schedule=replace(setup.schedule, kept_times=times))
    return replace(protocol, setup=setup, looks=tuple(looks))


def _tell(decision: Decision, again: Decision, protocol: Protocol) -> None:
    stage, hypotheses = decision.stage, protocol.setup.plan.hypotheses
    keys = ("rejected", "claim", "add_ons", "adjusted_p", "estimates")
    decision.overrun = {key: getattr(again, key) for key in keys}
    if stage in again.statistics:
        decision.statistics[OVERRUN] = again.statistics[stage]
    for ours, theirs in ((decision.boundaries, again.boundaries), (decision.path, again.path)):
        for name, by_look in theirs.items():
            if stage in by_look:
                ours.setdefault(name, {})[OVERRUN] = by_look[stage]
    depart(
        decision,
        f"Data came in after the stop. The test is repeated with all of them, as if '{stage}' had not been "
        "held, and with no more of the level than was spent by then. The verdict of record is that of the "
        "stop.",
    )
    decision.reasoning += [
        line.replace(f"At '{stage}'", "With the overrun")
        for line in again.reasoning
        if line.startswith(f"At '{stage}'")
    ]
    shown = wording.populations(hypotheses, again.rejected) if again.rejected else "nothing"
    if set(again.rejected) == set(decision.rejected):
        decision.summary += " The data that came in after the stop lead to the same result."
    else:
        decision.summary += f" With the data that came in after the stop, the test rejects for {shown}."
        decision.warnings.append(
            "The overrun changes the result. Report both; to choose the better of the two would raise the "
            "error rate above α."
        )
    decision.warnings += [
        line.replace(stage, OVERRUN) for line in again.warnings if line not in decision.warnings
    ]
