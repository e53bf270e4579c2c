import json
import math

import numpy as np
import pytest
from scipy.stats import norm
from support import example, study

from trialopt import Decision, Result, StudyError
from trialopt.engines import quadrature, summaries
from trialopt.engines.cohort import Streams

LOOKS = {"futility_at": 0.3, "selection_at": 0.6, "futility": 0.2}
DESIGNS = {
    "enrichment": {},
    "stratification": {
        "test": "parametric_fallback",
        "influence": 0.1,
        "interaction": 1.2,
        "consistency": 0.4,
    },
    "adaptive_enrichment": {"r": 0.4, "alpha0": 0.3, "consistency": 0.3},
    "traditional": {"futility_at": 0.3, "futility": 0.2},
    "population_selection": LOOKS | {"influence": 0.1, "interaction": 1.3},
    "treatment_selection": LOOKS | {"keep": 2, "min_effect": 0.1, "test": "hommel"},
    "optimal_enrichment": {"n1_subgroup": 30, "n1_complement": 30, "n2_min": 10, "n2_max": 80},
}
TRIALS = 60


def make(kind, endpoint="normal", **overrides):
    effect = {"a": 0.2, "b": 0.3, "c": 0.4} if kind == "treatment_selection" else (0.4, 0.2)
    return study({"type": kind} | DESIGNS[kind], effect, endpoint, **overrides)


def simulated(loaded):
    """The design with its rule, a sample of trials, and the simulator's own conclusions."""
    design, (case,) = (
        loaded.designs["d"]._fitted(loaded._valuation, quadrature.SEARCH),
        loaded._valuation.cases,
    )
    sample = design._sample(case.belief.effects(case.belief.points), TRIALS, Streams(2, (0,)), False)
    outcomes = {key: np.broadcast_to(value, TRIALS) for key, value in design._conclude(sample).items()}
    return loaded.model_copy(update={"designs": {"d": design}}), sample, outcomes


def assert_reproduced(loaded, outcomes, results_at):
    """Run each trial as a committee would: decide, then collect what the decision asks for."""
    seen = set()
    for trial in range(TRIALS):
        observed, decision = {}, Decision(decision="continue")
        for stage in loaded.designs["d"]._stages:
            if decision.decision == "continue":
                observed[stage] = results_at(stage, decision.selected, trial)
                decision = loaded.decide(observed)
        made = {
            key for key, value in outcomes.items() if key.startswith(("reject.", "claim.")) and value[trial]
        }
        claimed = {f"claim.{decision.claim}"} & outcomes.keys()
        assert {f"reject.{name}" for name in decision.rejected} | claimed == made
        stops = (outcomes[key][trial] for key in ("stop_futility", "stop_selection") if key in outcomes)
        assert (decision.decision == "stop") == any(stops)
        json.dumps(decision.to_dict(), allow_nan=False)
        seen.add(decision.claim)
    assert len(seen) > 1


@pytest.mark.parametrize("endpoint", ["normal", "t", "binary"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_decide_reproduces_the_simulator(kind, endpoint, monkeypatch):
    drawn, draw = [], summaries.draw
    monkeypatch.setattr(summaries, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    hopeless = (
        {"scenarios__none": {"effect": 0}, "costs__per_patient": 0.001}
        if kind == "optimal_enrichment"
        else {}
    )
    loaded = make(kind, endpoint, **hopeless)
    design = loaded.designs["d"]._fitted(loaded._valuation, quadrature.SEARCH)
    loaded, _, outcomes = simulated(make(kind, endpoint).model_copy(update={"designs": {"d": design}}))

    def summary(own, trial):
        n, mean, squares = (float(np.broadcast_to(value, TRIALS)[trial]) for value in own)
        if endpoint == "binary":
            return {"n": n, "responders": round(n * mean)}
        return {"n": n, "mean": mean} | ({"sd": math.sqrt(squares / (n - 1))} if endpoint == "t" else {})

    def results_at(stage, selected, trial):
        alone = selected == ["subgroup"]
        at = {
            "futility": (0, 0),
            "selection": (0, 1),
            "final": (0, -1),
            "stage1": (0, 0),
            "stage2": (-1 if alone else 1, 0),
        }
        data = drawn[at[stage][0]][at[stage][1]]
        if kind == "treatment_selection":
            if stage == "final":  # ties are broken by lot
                selected = [arm for arm in "abc" if outcomes[f"select.{arm}"][trial]]
            return {
                arm: summary(own, trial)
                for (arm, _), own in data.items()
                if arm in ("control", *(selected or "abc"))
            }
        return {
            group: {
                "control": summary(data[group, False], trial),
                "treatment": summary(data[group, True], trial),
            }
            for group in {group for group, _ in data} - ({"complement"} if alone else set())
        }

    assert_reproduced(loaded, outcomes, results_at)


@pytest.mark.parametrize("kind", ["enrichment", "stratification", "adaptive_enrichment"])
def test_decide_reproduces_the_survival_simulator(kind):
    loaded, sample, outcomes = simulated(make(kind, "survival"))

    def results_at(stage, selected, trial):
        at = {"stage1": 0, "stage2": 2 if selected == ["subgroup"] else 1}
        results = {}
        for name, own in (sample[at[stage]] if stage in at else sample).statistics.items():
            ratios = np.exp(-own.estimate[trial] + norm.isf(0.025) * own.se[trial] * np.array([-1, 0, 1]))
            results[name] = dict(zip(("lower", "hazard_ratio", "upper"), ratios, strict=True))
            results[name] |= {"z": own.z[trial], "events": own.size[trial]}
        return results

    assert_reproduced(loaded, outcomes, results_at)


def ratios(**groups):
    return {name: {"hazard_ratio": ratio, "events": events} for name, (ratio, events) in groups.items()}


def test_oncology_trial_from_look_to_look():
    loaded, observed = example("oncology"), {"futility": ratios(full=(0.75, 116))}
    decision = loaded.decide(observed, "adaptive")
    z = -math.log(0.75) * math.sqrt(116 * 2 / 9)
    assert decision.conditional_power["full"] == pytest.approx(
        norm.cdf((z / 0.4**0.5 - norm.isf(0.025)) / 0.6**0.5)
    )
    observed["selection"] = ratios(subgroup=(0.6, 80), complement=(0.95, 94))
    assert loaded.decide(observed, "adaptive").selected == ["subgroup"]
    decision = loaded.decide(observed | {"final": ratios(subgroup=(0.65, 190))}, "adaptive")
    assert decision.claim == "subgroup"
    assert decision.adjusted_p["subgroup"] == pytest.approx(
        2 * norm.sf(-math.log(0.65) * math.sqrt(190 * 2 / 9))
    )


def test_futility_stop_must_be_overridden_openly():
    loaded, observed = example("oncology"), {"futility": ratios(full=(1.1, 116))}
    assert loaded.decide(observed, "traditional").decision == "stop"
    observed["final"] = ratios(full=(0.7, 290))
    with pytest.raises(StudyError, match="--override-futility"):
        loaded.decide(observed, "traditional")
    assert loaded.decide(observed, "traditional", override_futility=True).claim == "full"


def test_stored_result_decides_with_its_optimized_parameters():
    result = Result(example("graf").optimize("adaptive").to_dict())
    alpha0 = result.design().alpha0
    for shift, selected in ((0.01, ["full", "subgroup"]), (-0.01, ["subgroup"])):
        arms = {
            "control": {"n": 4, "mean": 0},
            "treatment": {"n": 4, "mean": norm.isf(alpha0) * 0.5**0.5 + shift},
        }
        assert result.decide({"stage1": {"subgroup": arms, "complement": arms}}).selected == selected


GOOD = {"futility": ratios(full=(0.7, 116)), "selection": ratios(subgroup=(0.6, 80), complement=(0.7, 94))}


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({"selection": GOOD["selection"]}, "futility: is missing"),
        (GOOD | {"selection": ratios(subgroup=(0.6, 80))}, "selection.complement: is missing"),
        (GOOD | {"final": ratios(full=(0.7, 100), subgroup=(0.6, 50))}, "cumulative"),
        (GOOD | {"stage2": ratios(full=(0.7, 100))}, "not a stage of this design"),
        ({"futility": {"full": {"hazard_ratio": 0.7}}}, "needs events"),
        ({"futility": {"full": {"hazard_ratio": 0.7, "events": 116, "z": -2}}}, "contradicts"),
        ({"futility": {"full": {"hazard_ratio": 0.7, "lower": 0.8, "upper": 1}}}, "between lower and upper"),
        ({"futility": {"full": {"n": 10, "mean": 3}}}, "does not fit this endpoint"),
        ({"futility": ratios(full=(0.7, 116), elderly=(0.5, 20))}, "has no place"),
        ({"futility": {"hazard_ratio": 0.9, "events": 116, "z": 3.5}}, "implies about 0.53"),
        (
            {"futility": {"hazard_ratio": 0.7, "events": 116, "lower": 0.6, "upper": 1.1}},
            "far from the middle",
        ),
        ({}, "must be a table"),
    ],
)
def test_bad_observed_results_get_no_decision(observed, message):
    with pytest.raises(StudyError, match=message):
        example("oncology").decide(observed, "adaptive")


def test_cumulative_responders_cannot_fall():
    looks = {"futility": (30, 18), "final": (100, 17)}
    observed = {
        stage: {"control": {"n": n, "responders": 5}, "treatment": {"n": n, "responders": hits}}
        for stage, (n, hits) in looks.items()
    }
    with pytest.raises(StudyError, match=r"final\.treatment\.responders: is lower"):
        make("traditional", "binary").decide(observed)
