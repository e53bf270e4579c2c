"""The patient-level simulator against SciPy, a Cox fit and closed forms."""

import numpy as np
import pytest
from committee import conducted
from scipy import optimize, stats
from support import blueprint, example, fast_metrics, metrics, simulated_trials, study

import trialopt
from trialopt import StudyWarning
from trialopt.model.plan import whole_events
from trialopt.model.setup import Milestone


def first_look(n, **overrides):
    """The oncology trial at 60% of its events."""
    own = {"scenarios": {"s": {"effect": {"subgroup": 0.5, "complement": 0.1}}}}
    loaded = example(
        "oncology", designs__d=example("oncology").to_dict()["designs"]["adaptive"], **own | overrides
    )
    return simulated_trials(loaded, n, 3).analyze(
        Milestone("look", 0.6), blueprint(loaded).protocol.setup.roster, None
    )


def patients(look):
    """Entry, time in the trial, event and arm of each patient, in units of the clock."""
    records = look.records
    (exits,) = records.results.values()
    return records.entry & ~3, -(exits & ~3), exits & 2 > 0, exits & 1 > 0


def cox(time, event, treated):
    at_risk = time[None] >= time[event][:, None]
    n1, n0 = (at_risk & treated).sum(axis=1), (at_risk & ~treated).sum(axis=1)
    return optimize.brentq(lambda b: treated[event].sum() - (n1 / (n1 + n0 * np.exp(-b))).sum(), -5, 5)


@pytest.mark.parametrize("shape", [1, 1.7])
def test_logrank_and_hazard_ratio_on_the_same_patients(shape):
    ours = first_look(12, endpoint__shape=shape)
    subgroup = np.arange(420) < 210
    for trial, (entry, stay, event, treated) in enumerate(zip(*patients(ours), strict=True)):
        cutoff = np.sort((entry + stay)[event])[173]
        assert ours.enrolled[:, trial].sum() == (entry <= cutoff).sum()
        assert ours.pooled("full").size[trial] == 174
        time, seen = np.minimum(stay, cutoff - entry), event & (entry + stay <= cutoff)
        for name, among in (("full", entry <= cutoff), ("subgroup", (entry <= cutoff) & subgroup)):
            arms = [
                stats.CensoredData.right_censored(time[on], ~seen[on])
                for on in (among & ~treated, among & treated)
            ]
            assert ours.pooled(name).z[trial] == pytest.approx(stats.logrank(*arms).statistic, abs=1e-4)
            # The closed form agrees with Cox's to first order, so its error grows with the effect.
            theirs = -cox(time[among], seen[among], treated[among])
            allowed = 0.01 if abs(theirs) < 0.7 else 0.02 * abs(theirs)
            assert ours.pooled(name).estimate[trial] == pytest.approx(theirs, abs=allowed)


def test_patients_follow_the_stated_distributions():
    block = first_look(150, endpoint__shape=1.5, trial__dropout=0)
    tick = 1 / (4 * block.source.per_month)
    entry, stay, _, treated = patients(block)
    assert np.median(entry) * tick == pytest.approx(8, abs=0.07)
    assert entry.max() * tick == pytest.approx(12, abs=0.01)
    weibull = stats.weibull_min(1.5, scale=7.5 / np.log(2) ** (1 / 1.5))
    assert stats.kstest(stay[~treated] * tick, weibull.cdf).pvalue > 0.001
    block = first_look(150, trial__dropout=0.2)
    _, _, event, treated = patients(block)
    hazard, lost = np.log(2) / 7.5, -np.log(0.8) / 12
    assert event[~treated].mean() == pytest.approx(hazard / (hazard + lost), abs=0.01)


def test_power_against_schoenfelds_formula():
    found = metrics(
        study({"type": "traditional"}, 0.35, "survival", trial__n_per_arm=200, trial__events=250), 40_000
    )
    assert found["power"] == pytest.approx(stats.norm.cdf(0.35 * np.sqrt(250 / 4) - 1.96), abs=0.012)


def test_no_look_is_an_event_early_or_late():
    assert all(
        whole_events(k / 100 * total) == -(-k * total // 100)
        for k in range(1, 101)
        for total in range(1, 500)
    )


def test_unreachable_target_is_analyzed_at_the_last_event_with_a_warning():
    loaded = study(
        {"type": "traditional"}, 0.3, "survival", trial__events=199, trial__dropout=0.5, compute__n_sims=500
    )
    with pytest.warns(StudyWarning, match="never reach their event target"):
        found = loaded.evaluate().to_dict()["designs"]["d"]["scenarios"]["s"]
    assert found["events_not_reached"] == 1
    assert 0.2 < found["power"] < 0.6


def test_trials_without_events_claim_nothing():
    loaded = study(
        {"type": "traditional"},
        0.3,
        "survival",
        endpoint__control=1e6,
        trial__dropout=0.9,
        compute__n_sims=500,
    )
    with pytest.warns(StudyWarning) as caught:
        found = loaded.evaluate().to_dict()["designs"]["d"]["scenarios"]["s"]
    assert any("no events" in str(warning.message) for warning in caught)
    assert found["power"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("effects", [(0, 0), (0, 1)])
def test_adaptive_survival_design_keeps_its_level(effects):
    design = {"type": "adaptive_enrichment", "r": 0.4, "alpha0": 0.3}
    found = metrics(study(design, effects, "survival", trial__n_per_arm=200, trial__events=260), 40_000)
    assert found["reject.subgroup" if any(effects) else "power"] <= 0.025 + 3 * 0.0008


def test_two_looks_at_the_same_time_on_the_approximation():
    design = {"type": "population_selection", "futility_at": 0.5, "futility": 0.1, "selection_at": 0.5}
    loaded = study(design, (0.6, 0.2), "survival", trial__events={"full": 130, "subgroup": 60})
    assert fast_metrics(loaded)["power"] == pytest.approx(metrics(loaded, 5000)["power"], abs=0.03)


@pytest.mark.parametrize("events", [180, 187, 190])
def test_the_approximation_times_a_target_that_dropout_puts_at_risk(events):
    loaded = study({"type": "traditional"}, 0.4, "survival", trial__events=events, trial__dropout=0.05)
    months = metrics(loaded, 4000)["expected_months"]
    assert fast_metrics(loaded)["expected_months"] == pytest.approx(months, rel=0.04)


def test_a_group_keeps_its_final_statistic_when_the_population_of_its_patients_is_dropped():
    trial = {"n_per_arm": 100, "events": {"full": 120, "p": 60}, "stratified": False}
    trial |= {"groups": {"a": 0.5, "b": 0.5}, "populations": {"p": ["b"]}}
    loaded = trialopt.load_study(
        {
            "trial": trial,
            "endpoint": {"type": "survival", "control": 8},
            "scenarios": {"s": {"hazard_ratio": {"a": 0.6, "b": 1}}},
            "designs": {"d": {"type": "multi_stage", "looks": [0.5], "futility_z": 0}},
        }
    )
    final = conducted(loaded, 200)[-1].analysis
    full_is_live, p_is_live = final.roster.live
    only_full = full_is_live & ~p_is_live
    assert only_full.sum() > 20
    assert np.all(final.pooled("b").size[only_full] > 0)
