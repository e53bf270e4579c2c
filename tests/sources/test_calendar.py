"""Survival curves, looks by the calendar, and scenarios with their own circumstances."""

import numpy as np
import plain
import pytest
from scipy.stats import multivariate_normal, norm
from support import assert_routes_agree, estimate, fast_metrics, metrics, study

FIXED, Z = {"type": "traditional"}, norm.isf(0.025)
CURVE = {"months": [12, 24, 36, 48], "survival": [0.7659, 0.65, 0.58759, 0.5522]}


def cure(design, scenario=None, **overrides):
    tables = {
        "trial": {"n_per_arm": 446, "enrollment": {"months": 12}},
        "endpoint": {"type": "survival", "curve": CURVE},
        "scenarios": {"s": scenario or {"hazard_ratio": 0.7}, "planned": {"weight": 0, "hazard_ratio": 0.7}},
    }
    return study(
        {"type": "group_sequential", "planned_for": "planned"} | design, 0, "plain", **tables | overrides
    )


def plain_times(rng, shape, starts, rates):
    """Piecewise exponential, by starting afresh in each period. `rates` are by period and patient."""
    time = np.full(shape, np.inf)
    for start, end, rate in zip(starts, [*starts[1:], np.inf], rates, strict=True):
        with np.errstate(divide="ignore"):
            drawn = start + rng.exponential(size=shape) / rate
        time = np.where(np.isinf(time) & (drawn < end), drawn, time)
    return time


def test_calendar_bounds_and_events_are_those_of_gsdesign():
    design = {
        "looks": [{"month": 14}, {"month": 24}, {"month": 36}],
        "final": {"month": 48},
        "efficacy": "hwang_shih_decani",
        "efficacy_shape": -3,
        "spending_time": [14 / 48, 0.5, 0.75],
    }
    part = cure(design, compute__n_sims=100).evaluate().to_dict()["designs"]["d"]
    assert [bound["z"] for bound in part["boundaries"]["full"].values()] == pytest.approx(
        [2.9057, 2.7193, 2.3641, 2.0027], abs=0.003
    )
    assert [part["looks"][look]["events"] for look in ("look1", "final")] == [122, 337]


@pytest.mark.slow
def test_a_cure_with_a_waning_effect_and_a_deadline_equals_a_plain_simulation():
    """The scenario has its own curve, dropout and enrollment. Half of its trials reach the target in time."""
    rng, treated, shape = np.random.default_rng(3), np.arange(300) % 2 == 1, (10_000, 300)
    control = np.array([-np.log(0.7) / 12, -np.log(0.7) / 12, np.log(0.7 / 0.5) / 12, 0])
    rates = [
        rate * np.where(treated, ratio, 1) for rate, ratio in zip(control, [1, 0.5, 0.5, 0.5], strict=True)
    ]
    entry, time = rng.uniform(0, 20, shape), plain_times(rng, shape, [0, 3, 12, 24], rates)
    lost = rng.exponential(-12 / np.log(0.9), shape)
    seen = np.where(time < lost, time, np.inf)
    look = np.maximum(plain.time_of_event(20, entry[:, ~treated], seen[:, ~treated]), 16)
    end = np.minimum(plain.time_of_event(108, entry, seen), 36)
    z, events = plain.logrank(entry, time, treated, end, lost=lost)

    scenario = {
        "hazard_ratio": [1, 0.5],
        "starts": [0, 3],
        "curve": {"months": [12, 24, 36], "survival": [0.7, 0.5, 0.5]},
        "dropout": 0.1,
        "enrollment": {"months": 20},
    }
    design = {
        "looks": [{"events": {"control": 20}, "month": 16}],
        "efficacy": "none",
        "final": {"events": 108, "at_latest": 36},
    }
    loaded = cure(design, scenario, trial__n_per_arm=150)
    ours, approximate = metrics(loaded, 20_000), fast_metrics(loaded)
    for key, trials in {
        "power": z >= Z,
        "months_at.look1": look,
        "expected_months": end,
        "expected_events": events,
    }.items():
        plain.assert_close(ours[key], trials)
        assert approximate[key] == pytest.approx(trials.mean(), rel=0.07)
    assert 0.2 < (end == 36).mean() < 0.8


def test_a_curve_through_the_median_is_the_exponential_one():
    by_curve = {"endpoint": {"type": "survival", "curve": {"months": [4, 8], "survival": [0.5**0.5, 0.5]}}}
    ours, theirs = (
        metrics(study(FIXED, 0, "survival", scenarios__s={"treatment": 12}, **keys), 2000)
        for keys in (by_curve, {})
    )
    assert ours == pytest.approx(theirs, rel=1e-3)


def test_a_delay_is_two_periods():
    scenarios = (
        {"hazard_ratio": 0.6, "delay": 3, "effect_sd": 0.2},
        {"hazard_ratio": [1, 0.6], "starts": [0, 3], "effect_sd": 0.2},
    )
    delayed, by_period = (
        metrics(study(FIXED, 0, "survival", scenarios__s=scenario), 2000) for scenario in scenarios
    )
    assert delayed == pytest.approx(by_period)


@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_a_normal_look_by_the_month_has_the_outcomes_that_are_in(kind):
    """By month 8, 100 of 200 outcomes as planned, and 60 at the slower pace."""
    scenarios = {"s": {"effect": 0.4, "enrollment": {"rate": 12}}, "planned": {"effect": 0.4}}
    loaded = study(
        {"type": kind, "looks": [{"month": 8}]},
        0,
        "plain",
        scenarios=scenarios,
        trial__enrollment={"rate": 20, "follow_up": 3},
    )
    results = estimate(loaded, 200_000).scenarios
    for name, share, enrolled in (("planned", 0.5, 160), ("s", 0.3, 96)):
        time = share if kind == "group_sequential" else 0.5  # the stages keep their planned weights
        bounds = np.array(plain.two_bounds(0.025, time, time**0.5))
        stages = 0.4 * np.sqrt(50 * np.array([share, 1 - share]))
        means = [stages[0], stages @ np.sqrt([time, 1 - time])]
        early = norm.sf(bounds[0] - means[0])
        power = 1 - multivariate_normal(cov=[[1, time**0.5], [time**0.5, 1]]).cdf(bounds - means)
        assert [results[name]["stop_efficacy"], results[name]["power"]] == pytest.approx(
            [early, power], abs=0.004
        )
        assert results[name]["expected_n"] == pytest.approx(200 - (200 - enrolled) * early, abs=0.2)


def test_a_final_month_ends_a_slow_trial_with_fewer_patients():
    design = {"type": "group_sequential", "final": {"at_latest": 12}}
    results = metrics(
        study(design, 0.4, "plain", trial__enrollment={"rate": 20}, scenarios__s__enrollment={"rate": 10}),
        100_000,
    )
    assert [results["expected_n"], results["power"]] == pytest.approx(
        [120, norm.cdf(0.4 * 30**0.5 - Z)], abs=0.005
    )


def test_a_scenario_has_its_own_spread_and_dropout():
    scenario = {"treatment": 8, "sd": 6, "dropout": 0.28}
    assert metrics(study(FIXED, 0, scenarios__s=scenario))["power"] == pytest.approx(
        norm.cdf(2 / 6 * 36**0.5 - Z)
    )
    assert_routes_agree(
        study({"type": "group_sequential", "looks": [0.5], "futility": 0.3}, 0, scenarios__s=scenario)
    )


@pytest.mark.parametrize(("endpoint", "control"), [("binary", 0.1), ("survival", 20)])
def test_a_scenario_with_its_own_control_is_the_study_with_that_control(endpoint, control):
    own, planned = (
        study(FIXED, 0.3, endpoint, **{key: control})
        for key in ("scenarios__s__control", "endpoint__control")
    )
    assert metrics(own, 2000) == metrics(planned, 2000)
    assert fast_metrics(own) == pytest.approx(fast_metrics(planned))


def test_a_ratio_is_the_rate_over_that_of_the_scenarios_control():
    by_ratio = study(FIXED, 0, "binary", scenarios__s={"ratio": 1.5, "control": 0.2})
    by_rate = study(FIXED, 0, "binary", scenarios__s={"treatment": 0.3, "control": 0.2})
    assert fast_metrics(by_ratio) == pytest.approx(fast_metrics(by_rate))


def test_a_rule_reads_the_ratio_of_the_rates():
    rule = {"when": {"full": {"ratio": {"below": 1.2}}}, "stop": True}
    loaded = study({"type": "multi_stage", "looks": [0.5], "rules": [rule]}, 0.3, "binary")
    for responders, decision in ((23, "stop"), (24, "continue")):
        arms = {"control": {"n": 50, "responders": 20}, "treatment": {"n": 50, "responders": responders}}
        assert loaded.decide({"look1": arms}).decision == decision


def test_without_refill_a_dropped_population_gives_up_its_places():
    design = {
        "type": "multi_stage",
        "looks": [0.5],
        "efficacy": "none",
        "rules": [{"drop": ["full"]}],
        "test": "bonferroni",
    }
    sizes = [
        metrics(study(design | {"refill": refill}, (0.4, 0), "plain"), 100)["expected_n"]
        for refill in (True, False)
    ]
    assert sizes == pytest.approx([200, 140])


def test_the_allocation_is_searched():
    loaded = study(FIXED | {"allocation": {"low": 0.5, "high": 6}}, 0.3, "plain", costs__per_patient=0.001)
    ratios = np.linspace(0.5, 6, 551)
    utility = norm.cdf(0.3 * np.sqrt(100 * ratios / (1 + ratios)) - Z) - 0.1 * (1 + ratios)
    part = loaded.optimize().to_dict()["designs"]["d"]
    assert part["parameters"]["allocation"] == pytest.approx(ratios[utility.argmax()], abs=0.03)
    assert part["expected_utility"] == pytest.approx(utility.max(), abs=1e-4)


def test_an_infinite_bound_is_none():
    design = {"type": "group_sequential", "looks": [0.4, 0.7]}
    infinite = study(design | {"futility_z": [-np.inf, 0.5], "efficacy_z": [np.inf, 2.5, 2]}, 0.3, "plain")
    far = study(design | {"futility_z": [-20, 0.5], "efficacy_z": [20, 2.5, 2]}, 0.3, "plain")
    assert metrics(infinite) == pytest.approx(metrics(far))
    assert infinite.evaluate().to_dict()["designs"]["d"]["parameters"]["futility_z"] == ["-inf", 0.5]


CALENDAR = {"looks": [{"month": 22}], "final": {"month": 36}}
COMMONER = {"hazard_ratio": 0.7, "curve": {"months": [12], "survival": [0.4]}}


def test_more_events_than_planned_leave_conditional_power_intact():
    loaded = cure(CALENDAR | {"type": "multi_stage", "futility": 0.1})
    decision = loaded.decide({"look1": {"z": 1.9, "events": 500}})
    assert decision.decision == "continue" and 0.5 < decision.conditional_power["full"] < 0.9


def test_a_look_that_spends_the_whole_level_is_told():
    warnings = cure(CALENDAR, COMMONER, compute__n_sims=100).evaluate().to_dict()["warnings"]
    assert any("give spending_time" in warning for warning in warnings)


def test_no_look_waits_beyond_the_deadline_of_the_trial():
    loaded = cure({"looks": [{"events": 265}], "efficacy": "none", "final": {"events": 400, "at_latest": 30}})
    assert metrics(loaded, 300)["expected_months"] == pytest.approx(30, abs=1e-3)
