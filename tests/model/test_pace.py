"""Enrollment, follow-up and a delayed benefit, against closed forms and a plain simulation."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from support import assert_routes_agree, fast_metrics, metrics, study

import trialopt

TRADITIONAL = {"type": "traditional"}
RISING = {"rate": [5, 10, 20], "starts": [0, 4, 10]}  # 20 patients by month 4, and 80 by month 10
BOTH_ROUTES = pytest.mark.parametrize("n_sims", [None, 20_000], ids=["quadrature", "simulation"])
TRIALS = 3000


def rising_month(patients):
    return np.interp(patients, [0, 20, 80, 20_080], [0, 4, 10, 1010])


@pytest.mark.parametrize("endpoint", ["normal", "t", "binary"])
@pytest.mark.parametrize(
    ("enrollment", "n", "months"),
    [
        ({"rate": 8}, 100, 25),
        ({"rate": 8, "follow_up": 3}, 300, 78),
        (RISING, 8, 3.2),
        (RISING, 30, 8),
        (RISING, 100, 16),
        ({"rate": [0, 10], "starts": [0, 3]}, 100, 23),
        ({"rate": [10, 0, 10], "starts": [0, 5, 9]}, 100, 24),
        ({"months": 20}, 50, 10),
        ({"months": 20}, 250, 50),
    ],
)
def test_size_costs_time(endpoint, enrollment, n, months):
    loaded = study(TRADITIONAL | {"n_per_arm": n}, 0.3, endpoint, trial__enrollment=enrollment)
    assert metrics(loaded, 100)["expected_months"] == pytest.approx(months)
    assert fast_metrics(loaded)["expected_months"] == pytest.approx(months)


def test_a_trial_that_is_full_does_not_wait_for_a_halt_to_end():
    halted = {"rate": [10, 0, 10], "starts": [0, 20, 30]}
    assert metrics(study(TRADITIONAL, 0.3, trial__enrollment=halted))["expected_months"] == pytest.approx(20)


def test_a_look_during_a_halt_does_not_end_it():
    halted = {"rate": [10, 0, 10], "starts": [0, 10, 40], "follow_up": 6}  # both looks come in month 12
    sequential = study({"type": "group_sequential", "looks": [0.3]}, 0.3, trial__enrollment=halted)
    assert metrics(sequential)["months_at.final"] == pytest.approx(40 + 100 / 10 + 6)
    selection = {"type": "treatment_selection", "selection_at": 0.2}
    found = metrics(study(selection, dict.fromkeys("abc", 0.3), trial__enrollment=halted), 200)
    assert found["expected_n"] == pytest.approx(200 + 2 * 25)
    assert found["expected_months"] == pytest.approx(40 + 150 / 10 + 6)


@pytest.mark.parametrize("median", [6, 15])
@pytest.mark.parametrize("n", [20, 50, 100, 170])
def test_the_curve_of_months_goes_on_at_its_final_rate(median, n):
    g = brentq(lambda g: math.expm1(g * median) / math.expm1(g * 20) - 0.5, -1, 1.1)
    final_rate = 200 * g * math.exp(g * 20) / math.expm1(g * 20)
    months = math.log1p(min(n / 100, 1) * math.expm1(g * 20)) / g + max(2 * n - 200, 0) / final_rate
    loaded = study(TRADITIONAL | {"n_per_arm": n}, 0.3, trial__enrollment={"months": 20, "median": median})
    assert metrics(loaded)["expected_months"] == pytest.approx(months, rel=1e-5)


@BOTH_ROUTES
@pytest.mark.parametrize(
    ("design", "screened"),
    [({"type": "enrichment"}, 200 / 0.4), ({"type": "stratification", "subgroup_share": 0.6}, 120 / 0.4)],
)
def test_restricted_enrollment_is_slower_by_the_share(design, screened, n_sims):
    found = metrics(study(design, (0.3, 0), trial__enrollment=RISING), n_sims)
    assert found["expected_screened"] == pytest.approx(screened)
    assert found["expected_months"] == pytest.approx(rising_month(screened))


def test_months_is_the_time_to_enroll_all_arms():
    loaded = study(
        TRADITIONAL | {"arm": "a"}, dict.fromkeys("abc", 0.3), trial__enrollment={"months": 28}
    ).replace({"trial.allocation": 2})
    assert metrics(loaded)["expected_months"] == pytest.approx(28 * 300 / 700)


@pytest.mark.parametrize("follow_up", [0, 3, 50])
@pytest.mark.parametrize(
    "design",
    [
        {"type": "treatment_selection", "selection_at": 0.4},
        {"type": "multi_stage", "looks": [0.4], "keep": 1, "efficacy": "none"},
    ],
    ids=lambda design: design["type"],
)
def test_the_arms_that_remain_share_the_whole_rate(design, follow_up):
    loaded = study(design, dict.fromkeys("abc", 0.3), trial__enrollment={"rate": 10, "follow_up": follow_up})
    per_arm_at_look = min(40 + follow_up * 10 / 4, 100)
    patients = 200 + 2 * per_arm_at_look
    for found in (metrics(loaded, 200), fast_metrics(loaded)):
        assert found["expected_n"] == pytest.approx(patients)
        assert found["expected_months"] == pytest.approx(patients / 10 + follow_up)


@pytest.mark.parametrize("follow_up", [0, 3])
def test_the_subgroup_goes_on_alone_at_its_share_of_the_rate(follow_up):
    enrollment = {"rate": 10, "follow_up": follow_up}
    at_look = 80 + 10 * follow_up
    dropped = {"type": "population_selection", "selection_at": 0.4, "influence": 5}
    found = metrics(study(dropped, (0.3, 0), trial__enrollment=enrollment), 200)
    assert found["expected_n"] == pytest.approx(80 + 0.6 * at_look)
    assert found["expected_months"] == pytest.approx(20 + follow_up)
    replaced = {"type": "multi_stage", "looks": [0.4], "efficacy": "none", "rules": [{"drop": ["full"]}]}
    found = metrics(study(replaced, (0.3, 0), trial__enrollment=enrollment), 200)
    # The complement's patients in follow-up are in no test, and the stage keeps its planned size or less.
    assert 200 - 1e-6 <= found["expected_n"] <= 200 + 6 * follow_up + 1e-6
    screened = at_look + (found["expected_n"] - at_look) / 0.4
    assert found["expected_months"] == pytest.approx(screened / 10 + follow_up)


@BOTH_ROUTES
@pytest.mark.parametrize(("alpha0", "screened"), [(1, 200), (0, 60 + 140 / 0.4)])
def test_a_two_stage_design_pauses_for_the_first_outcomes(alpha0, screened, n_sims):
    design = {"type": "adaptive_enrichment", "r": 0.3, "alpha0": alpha0}
    found = metrics(study(design, (0.3, 0), trial__enrollment=RISING | {"follow_up": 4}), n_sims)
    assert found["expected_n"] == pytest.approx(200)
    assert found["expected_months"] == pytest.approx(rising_month(screened) + 2 * 4)


@pytest.mark.parametrize("follow_up", [0, 2, 30])
def test_patients_in_follow_up_count_but_are_not_tested(follow_up):
    design = {"type": "group_sequential", "looks": [0.3], "efficacy": "none", "futility_z": 0.5}
    loaded = study(design, 0.2, trial__enrollment=RISING | {"follow_up": follow_up})
    stop = norm.cdf(0.5 - 0.2 * math.sqrt(30 / 2))
    enrolled = {0: 60, 2: 80, 30: 200}[follow_up]  # the 60th patient enters in month 8
    found = metrics(loaded)
    assert found["stop_futility"] == pytest.approx(stop)
    assert found["months_at.look1"] == pytest.approx(8 + follow_up)
    assert found["expected_n"] == pytest.approx(stop * enrolled + (1 - stop) * 200)
    assert found["expected_months"] == pytest.approx(stop * 8 + (1 - stop) * 16 + follow_up)
    assert_routes_agree(loaded, 20_000)


def event_times(rng, hazard_ratios, delay=0, shape=1):
    """With a control median of 8 months, by inverting the cumulative hazard."""
    exposure = rng.exponential(size=(TRIALS, len(hazard_ratios))) / math.log(2)
    before = (delay / 8) ** shape
    return 8 * np.where(exposure < before, exposure, before + (exposure - before) / hazard_ratios) ** (
        1 / shape
    )


def log_rank(time, event, treated):
    order = np.argsort(-time, axis=1)
    event, treated = np.take_along_axis(event, order, axis=1), treated[order]
    share = treated.cumsum(axis=1) / np.arange(1, time.shape[1] + 1)
    return (event * (share - treated)).sum(axis=1) / np.sqrt((event * share * (1 - share)).sum(axis=1))


def plain_survival_trials(follow_up=0, delay=0, shape=1, dropout=0, prevalence=1):
    """100 patients per arm at the rising rate, a hazard ratio of 0.55, and 130 events."""
    rng, treated = np.random.default_rng(7), np.arange(200) >= 100
    entry = rising_month(rng.uniform(0, 200 / prevalence, (TRIALS, 200)))
    time = event_times(rng, np.where(treated, 0.55, 1), delay, shape)
    lost = rng.exponential(-12 / math.log1p(-dropout), time.shape) if dropout else np.inf
    month = np.where(time < lost, entry + time, np.inf)
    end = np.sort(month, axis=1)[:, [129]]
    if follow_up:
        end = np.maximum(end, entry.max(axis=1, keepdims=True) + follow_up)
    z = log_rank(np.minimum(np.minimum(time, lost), end - entry), month <= end, treated)
    return {
        "power": z > norm.isf(0.025),
        "expected_months": end[:, 0],
        "expected_events": (month <= end).sum(axis=1),
        "expected_n": (entry <= end).sum(axis=1),
    }


def assert_matches(loaded, plain):
    """Patients agree within the noise of two simulations; the approximation may be 1% or 2 points worse."""
    patients, approximate = metrics(loaded, TRIALS), fast_metrics(loaded)
    for key, values in plain.items():
        noise = 4 * values.std() * math.sqrt(2 / TRIALS) + 1e-3
        assert patients[key] == pytest.approx(values.mean(), abs=noise), key
        assert approximate[key] == pytest.approx(
            values.mean(), abs=noise / 2 + max(0.02, 0.01 * values.mean())
        ), key


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"follow_up": 18},
        {"follow_up": 8},  # binds in some of the trials
        {"delay": 4},
        {"delay": 3, "shape": 1.6, "dropout": 0.1, "follow_up": 12},
        {"prevalence": 0.2, "delay": 2},
        {"prevalence": 0.2, "follow_up": 2},
    ],
    ids=str,
)
def test_survival_agrees_with_a_plain_simulation(case):
    effect, restricted = -math.log(0.55), "prevalence" in case
    loaded = study(
        {"type": "enrichment"} if restricted else TRADITIONAL,
        (effect, 0) if restricted else effect,
        "survival",
        trial__enrollment=RISING | {"follow_up": case.get("follow_up", 0)},
        trial__dropout=case.get("dropout", 0),
        endpoint__shape=case.get("shape", 1),
        scenarios__s__delay=case.get("delay", 0),
        **({"trial__prevalence": case["prevalence"]} if restricted else {}),
    )
    assert_matches(loaded, plain_survival_trials(**case))


def test_a_benefit_that_starts_after_the_trial_is_none():
    loaded = study(TRADITIONAL, 1.0, "survival", scenarios__s__delay=100)
    assert fast_metrics(loaded)["power"] == pytest.approx(0.025, abs=0.002)
    assert metrics(loaded, TRIALS)["power"] == pytest.approx(0.025, abs=0.01)


def test_the_arms_that_remain_share_the_whole_rate_for_survival():
    rng, arm = np.random.default_rng(8), np.arange(300) // 100
    entry, time = rng.uniform(0, 300 / 8, (TRIALS, 300)), event_times(rng, np.array([1, 0.6, 8])[arm])
    look = np.sort(entry + time, axis=1)[:, [64]]
    dropped = ((entry <= look) & (arm == 2)).sum(axis=1)
    entry = np.where(entry > look, look + (entry - look) * 2 / 3, entry)[:, :200]
    end = np.sort(entry + time[:, :200], axis=1)[:, [129]]
    loaded = study(
        {"type": "treatment_selection", "selection_at": 0.5},
        {"good": -math.log(0.6), "bad": -math.log(8)},
        "survival",
        trial__enrollment={"rate": 8},
    )
    assert_matches(loaded, {"expected_months": end[:, 0], "expected_n": dropped + (entry <= end).sum(axis=1)})


def test_survival_waits_for_the_minimum_follow_up():
    loaded = study(
        TRADITIONAL,
        -math.log(0.7),
        "survival",
        trial={"n_per_arm": 250, "events": 300, "enrollment": {"months": 12, "follow_up": 25}},
    ).replace({"trial.events": 300, "trial.enrollment.follow_up": 25, "endpoint.control": 15})
    hazards = math.log(2) / 15 * np.array([1, 0.7])
    events = 250 * (1 - (np.exp(-25 * hazards) - np.exp(-37 * hazards)) / (12 * hazards)).sum()
    for found in (metrics(loaded, 1000), fast_metrics(loaded)):
        assert found["expected_months"] == pytest.approx(37, abs=0.05)
        assert found["expected_events"] == pytest.approx(events, abs=1.5)


@pytest.mark.parametrize("n", [100, 101])
def test_an_empty_stage_has_no_patients_whatever_the_rounding(n):
    design = {"type": "adaptive_enrichment", "r": 1, "alpha0": 0.5, "n_per_arm": n}
    loaded = study(
        design, (0.4, 0), "binary", trial__prevalence=0.5, trial__enrollment={"rate": 10, "follow_up": 6}
    )
    found = metrics(loaded, 500)
    assert (found["expected_n"], found["expected_months"]) == pytest.approx((2 * n, 2 * n / 10 + 6))


@pytest.mark.parametrize("r", [0, 1])
def test_an_empty_cohort_misses_no_target(r):
    loaded = study({"type": "adaptive_enrichment", "r": r, "alpha0": 0.5}, (0.4, 0), "survival")
    assert metrics(loaded, 500)["events_not_reached"] == 0


@pytest.mark.parametrize("r", [0, 1])
def test_an_empty_cohort_takes_no_time_on_the_approximation(r):
    loaded = study({"type": "adaptive_enrichment", "r": r, "alpha0": 0.5}, (0.4, 0), "survival")
    months = metrics(loaded, 1000)["expected_months"]
    assert fast_metrics(loaded)["expected_months"] == pytest.approx(months, rel=0.03)


def test_an_empty_cohort_does_not_escape_the_minimum_follow_up():
    design = {"type": "adaptive_enrichment", "r": 1, "alpha0": 0.5}
    loaded = study(design, (0.4, 0), "survival", trial__enrollment={"months": 12, "follow_up": 20})
    assert metrics(loaded, 500)["expected_months"] == pytest.approx(32, abs=0.2)


@pytest.mark.slow
def test_a_larger_trial_does_not_enroll_faster_for_free():
    """With 24 months for any size, 758 patients per arm seemed worth 165.6."""
    loaded = trialopt.load_study(
        {
            "trial": {"n_per_arm": 100, "prevalence": 0.5, "enrollment": {"months": 24}},
            "scenarios": {
                "none": {"weight": 0.3, "effect": 0},
                "sub": {"weight": 0.3, "effect": {"subgroup": 0.3, "complement": 0}},
                "all": {"effect": 0.3},
            },
            "utility": {"view": "public_health", "gain_full": 400, "gain_subgroup": 200},
            "costs": {"per_patient": 0.03, "per_month": 0.7},
            "designs": {
                "one_stage": {"type": "stratification", "n_per_arm": {"low": 50, "high": 1000}},
                "optimal": {"type": "optimal_enrichment", "n2_min": 20, "n2_max": 400}
                | {"n1_subgroup": 60, "n1_complement": 60},
            },
            "compute": {"jobs": 1},
        }
    )
    result = loaded.optimize(progress=False)
    one_stage = result.to_dict()["designs"]["one_stage"]
    assert one_stage["expected_utility"] == pytest.approx(121.67, abs=0.05)
    months = 24 * one_stage["parameters"]["n_per_arm"] / 100
    assert one_stage["scenarios"]["all"]["expected_months"] == pytest.approx(months)
    assert result.best == "optimal"


def test_a_paused_survival_design_says_why_it_is_slow():
    loaded = study(
        {"type": "adaptive_enrichment", "r": 0.5, "alpha0": 1},
        (0.4, 0),
        "survival",
        costs__per_month=0.001,
        compute__n_sims=500,
    )
    result = loaded.evaluate(progress=False).to_dict()
    said = " ".join([*result["warnings"], *result["designs"]["d"]["notes"]])
    assert "pause" in said
    assert "multi_stage" in said


def test_without_a_fixed_size_the_period_stays_and_a_warning_names_the_rate():
    with pytest.warns(trialopt.StudyWarning, match=r"trial\.enrollment\.rate"):
        loaded = study(
            TRADITIONAL | {"n_per_arm": 300},
            0.3,
            trial__n_per_arm={"low": 50, "high": 400},
            trial__enrollment={"months": 20},
            costs__per_month=0.01,
        )
        found = loaded.evaluate(progress=False).to_dict()["designs"]["d"]["scenarios"]["s"]
    assert found["expected_months"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("enrollment", "message"),
    [
        ({"months": 12, "rate": 10}, "both months and rate"),
        ({"follow_up": 3}, "months.*rate"),
        ({"rate": [5, 10, 20], "starts": [0, 6, 3]}, "starts.*increase"),
        ({"rate": [5, 10], "starts": [2, 6]}, "starts.*begin with 0"),
        ({"rate": [5, 10]}, "starts.*2 entries"),
        ({"rate": [5, 0], "starts": [0, 6]}, "rate.*above 0"),
        ({"rate": -1}, "rate"),
        ({"rate": 10, "median": 4}, "median.*only to months"),
        ({"months": 12, "starts": [0]}, "starts.*rate"),
    ],
)
def test_a_pace_that_makes_no_sense_is_refused(enrollment, message):
    with pytest.raises(trialopt.StudyError, match=rf"trial\.enrollment.*{message}"):
        study(TRADITIONAL, 0.3, trial__enrollment=enrollment)


def test_a_delay_needs_a_survival_endpoint():
    with pytest.raises(trialopt.StudyError, match=r"scenarios\.s\.delay.*survival"):
        study(TRADITIONAL, 0.3, "binary", scenarios__s__delay=3)
