"""Simulated trials, handed look by look to `decide` as a committee would get them."""

import json
import math

import numpy as np
import pytest
from scipy.stats import norm
from support import blueprint, simulated_trials

from trialopt.protocol.loop import conduct
from trialopt.protocol.outcomes import conclusions


def conducted(loaded, trials):
    """Each look of so many simulated trials."""
    return list(conduct(blueprint(loaded).protocol, simulated_trials(loaded, trials)))


def pick(values, trial):
    return np.ravel(values)[trial if np.size(values) > 1 else 0].item()


def sample_entry(analysis, cell, trial):
    own = analysis.new_sample(cell) if analysis.setup.cohorts else analysis.sample(cell)
    n, mean, squares = (pick(value, trial) for value in own)
    if analysis.plan.endpoint.type == "binary":
        return {"n": n, "responders": round(n * mean)}
    return {"n": n, "mean": mean} | ({} if analysis.plan.exact else {"sd": math.sqrt(squares / (n - 1))})


def hazard_entry(analysis, name, trial):
    own = analysis.stage(name) if analysis.setup.cohorts else analysis.pooled(name)
    ratios = np.exp(-pick(own.estimate, trial) + norm.isf(0.025) * pick(own.se, trial) * np.array([-1, 0, 1]))
    entry = {"z": own.z, "events": own.size, "variance": own.information}
    entry["n"] = analysis.enrolled[analysis.hypotheses.cells_of(name)].sum(axis=0)
    entry = {
        key: pick(value, trial) for key, value in entry.items() if key != "n" or not analysis.setup.cohorts
    }
    return dict(zip(("lower", "hazard_ratio", "upper"), ratios, strict=True)) | entry


def results(analysis, trial):
    hypotheses, found = analysis.hypotheses, {}
    for name in hypotheses.comparisons if analysis.plan.survival else hypotheses.units:
        if not pick(analysis.has_data(name), trial):
            continue
        if analysis.plan.survival:
            found[name] = hazard_entry(analysis, name, trial)
        else:
            control, treated = (sample_entry(analysis, cell, trial) for cell in hypotheses.cells_of(name))
            found |= (
                {"control": control, name: treated}
                if hypotheses.arms
                else {name: {"control": control, "treatment": treated}}
            )
        if analysis.milestone.early:
            found[name].get("treatment", found[name])["early_effect"] = pick(
                analysis.early(name).estimate, trial
            )
    return found


def assert_decide_reproduces_the_simulator(loaded, trials=40):
    protocol = blueprint(loaded).protocol
    visits, seen = conducted(loaded, trials), set()
    made = conclusions(visits[-1].state, protocol.setup.plan.hypotheses)
    for trial in range(trials):
        observed = {}
        for visit in visits:
            stage, state = visit.analysis.milestone, visit.state
            observed[stage.name] = results(visit.analysis, trial)
            decision = loaded.decide(observed)
            json.dumps(decision.to_dict(), allow_nan=False)
            assert decision.rejected == [
                name for name, own in zip(state.names, state.rejected, strict=True) if pick(own, trial)
            ]
            for name, p in decision.adjusted_p.items():
                assert (p <= protocol.setup.plan.alpha) == (name in decision.rejected)
            if stage.final or not pick(state.running, trial):
                break
            assert decision.decision == "continue"
            live = {name for name in state.names if pick(state.is_live(name), trial)}
            assert (
                set(decision.selected) <= live
                if "lots" in decision.summary or stage.name == "futility"
                else set(decision.selected) == live
            )
            if "events" in decision.next_sizes:
                assert decision.next_sizes["events"] == pytest.approx(
                    pick(visits[visit.analysis.index + 1].analysis.target, trial), abs=1
                )
        assert decision.decision == ("final" if stage.final or decision.rejected else "stop")
        claims = [
            key.removeprefix("claim.") for key in made if key.startswith("claim.") and pick(made[key], trial)
        ]
        assert decision.claim == (", ".join(claims if "claim.full" in made else decision.rejected) or None)
        seen.add(decision.claim)
    assert len(seen) > 1
