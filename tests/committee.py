"""Simulated trials, handed look by look to `decide` as a committee would get them."""

import json

import pytest
from support import blueprint, simulated_trials

from trialopt.protocol.base import COMPLETE
from trialopt.protocol.loop import conduct
from trialopt.protocol.outcomes import conclusions
from trialopt.sources.base import pick
from trialopt.sources.replay import as_observed
from trialopt.study.observed import decide


def conducted(loaded, trials):
    """Each look of so many simulated trials."""
    return list(conduct(blueprint(loaded).protocol, simulated_trials(loaded, trials)))


def assert_decide_reproduces_the_simulator(loaded, trials=40, borderline=(0, 0)):
    claims = assert_decides_as_simulated(blueprint(loaded), conducted(loaded, trials), borderline)
    assert len(claims) > 1


def _has_events_without_information(analysis, trial):
    """Events while one arm has nobody at risk, which a table of observed results cannot tell from none."""
    if not analysis.plan.timed_endpoints or analysis.milestone.early:
        return False
    live = [
        name for name, on in zip(analysis.setup.names, analysis.roster.live, strict=True) if pick(on, trial)
    ]
    return any(pick(analysis.pooled(name).empty & (analysis.pooled(name).size > 0), trial) for name in live)


def _straddles_completion(analysis, trial):
    """Whether only one of a trial's own information and that expected of it is all that was planned."""
    if analysis.milestone.final or not (
        analysis.hypotheses.several_endpoints or analysis.plan.by_expectation
    ):
        return False
    times = [
        [look.spending_time(name) for look in (analysis, analysis.timekeeper)]
        for name in analysis.setup.names
    ]
    times = [[pick(time, trial) for time in pair] for pair in times]
    return any(max(pair) > 0.995 and min(pair) < 1 - 1e-7 for pair in times)


def _as_observed(analysis, trial):
    """A result that counts only the patients of both arms has as many as give its information."""
    entries, plan = as_observed(analysis, trial), analysis.plan
    for name, entry in entries.items() if analysis.hypotheses.named else ():
        if not plan.about(name).family.followed:
            control, treated = plan.size("control"), plan.size(analysis.hypotheses[name].arm)
            entry["n"] = pick(analysis.amount(name), trial) * (control + treated) ** 2 / (control * treated)
    return entries


def assert_decides_as_simulated(design, visits, borderline=(0, 0)):
    """Returns the claims that the trials made. A trial with a `borderline` adjusted p-value is left out."""
    protocol, trials, seen = design.protocol, visits[0].analysis.n, set()
    made = conclusions(visits)
    for trial in range(trials):
        observed = {}
        for visit in visits:
            stage, state = visit.analysis.milestone, visit.state
            if close := _has_events_without_information(visit.analysis, trial):
                break
            if close := _straddles_completion(visit.analysis, trial):
                break
            observed[stage.name] = _as_observed(visit.analysis, trial)
            if close := {} in observed[stage.name].values():  # an arm has no outcome yet
                break
            decision = decide("d", design, observed, override_futility=False)
            json.dumps(decision.to_dict(), allow_nan=False)
            if close := any(borderline[0] < p < borderline[1] for p in decision.adjusted_p.values()):
                break
            # A simulated survival trial has the clocks of its expected events, and a real one its own.
            complete = any("has all the information" in reason for reason in decision.reasoning)
            if close := any("so that one is skipped" in reason for reason in decision.reasoning):
                break  # two looks wait for the same whole event
            if close := complete and any(borderline) and protocol.setup.plan.by_events:
                break
            assert decision.rejected == [
                name for name, own in zip(state.names, state.rejected, strict=True) if pick(own, trial)
            ]
            for name, p in decision.adjusted_p.items():
                barred = any("bars the" in reason for reason in decision.reasoning)  # by a consistency bound
                assert barred or (p <= protocol.setup.plan.alpha) == (name in decision.rejected)
            if stage.final or not pick(state.running, trial):
                break
            assert decision.decision == "continue"
            live = {name for name in state.names if pick(state.is_live(name), trial)}
            assert (
                set(decision.selected) <= live
                if "lots" in decision.summary or stage.name == "futility"
                else set(decision.selected) == live
            )
            if (
                "events" in decision.next_sizes
                and not protocol.looks[visit.analysis.index + 1].milestone.waits_for
            ):
                assert decision.next_sizes["events"] == pytest.approx(
                    pick(visits[visit.analysis.index + 1].analysis.target, trial), abs=1
                )
        if close:
            continue
        is_final = stage.final or pick(state.marks.get(COMPLETE, False), trial)
        assert decision.decision == ("final" if is_final or decision.rejected else "stop")
        claims = [
            key.removeprefix("claim.") for key in made if key.startswith("claim.") and pick(made[key], trial)
        ]
        if design.hypotheses.stated_labels:
            assert {*(decision.claim or "").split(", "), *decision.add_ons} - {""} == set(claims)
        else:
            assert decision.claim == (
                ", ".join(claims if "claim.full" in made else decision.rejected) or None
            )
        seen.add(decision.claim)
    return seen
