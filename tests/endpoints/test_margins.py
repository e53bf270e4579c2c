"""Tests at a margin, against closed forms, published values and plain simulations."""

import numpy as np
import plain
import pytest
from committee import assert_decide_reproduces_the_simulator
from scipy.optimize import minimize_scalar
from scipy.stats import binom, nct, norm, t
from support import assert_routes_agree, estimate, fast_metrics, metrics, study

import trialopt
from trialopt.inference.proportions import margin_test
from trialopt.inference.statistic import Sample

FIXED, LOOKS = {"type": "traditional"}, {"type": "group_sequential", "looks": [0.5]}
Z = norm.isf(0.025)


def with_margin(design, scenario, endpoint, **overrides):
    return study(design, 0, "plain", endpoint=endpoint, scenarios__s=scenario, **overrides)


def rates(design=FIXED, treatment=0.8, control=0.8, margin=None, **overrides):
    endpoint = {"type": "binary", "control": control, "non_inferiority": margin or {"difference": 0.1}}
    return with_margin(design, {"treatment": treatment}, endpoint, **overrides)


def hazards(design=FIXED, ratio=1.0, margin=None, **overrides):
    endpoint = {"type": "survival", "control": 12} | (margin or {"non_inferiority": {"hazard_ratio": 1.4}})
    sizes = {"trial__events": 140, "trial__enrollment": {"months": 10}}
    return with_margin(design, {"hazard_ratio": ratio}, endpoint, **sizes | overrides)


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize(
    ("key", "margin", "null"),
    [("non_inferiority", 2, -2), ("non_inferiority", -2, -2), ("super_superiority", 0.5, 0.5)],
)
def test_means_have_the_power_of_the_shifted_test(better, key, margin, null):
    endpoint = {"control": 10, "sd": 5, "better": better, key: {"difference": margin}}
    drift = (1 - null) / (5 * 0.02**0.5)
    assert metrics(with_margin(FIXED, {"effect": 0.2}, endpoint))["power"] == pytest.approx(
        norm.cdf(drift - Z)
    )
    student = with_margin(FIXED, {"effect": 0.2}, endpoint | {"variance": "estimated"})
    assert metrics(student, 100_000)["power"] == pytest.approx(
        nct.sf(t.isf(0.025, 198), 198, drift), abs=0.005
    )


def plain_score_z(responders, sizes, ratio, shift):
    """With the restricted rates from a numerical search. The control comes first."""

    def null_rates(control):
        return np.array([control, ratio * control + shift])

    span = max(-shift, 0) + 1e-12, min((1 - shift) / ratio, 1) - 1e-12
    fit = minimize_scalar(
        lambda p: -binom.logpmf(responders, sizes, null_rates(p)).sum(), bounds=span, options={"xatol": 1e-11}
    )
    observed, restricted = np.divide(responders, sizes), null_rates(fit.x)
    return (observed[1] - ratio * observed[0] - shift) / np.sqrt(
        [ratio**2, 1] @ (restricted * (1 - restricted) / sizes)
    )


@pytest.mark.parametrize(("ratio", "shift"), [(1, -0.1), (1, 0.05), (0.8, 0), (1.5, 0)])
@pytest.mark.parametrize("responders", [(40, 70), (50, 80), (0, 3), (25, 40), (49, 20)])
def test_the_score_test_has_the_rates_of_greatest_likelihood(responders, ratio, shift):
    strata = [(Sample(50, responders[0] / 50), Sample(80, responders[1] / 80))]
    assert margin_test(strata, [1], 1, ratio, shift).z == pytest.approx(
        plain_score_z(responders, (50, 80), ratio, shift), abs=1e-5
    )


def test_the_z_of_rates_is_that_of_gsdesign():
    observed = {
        "final": {"control": {"n": 500, "responders": 400}, "treatment": {"n": 500, "responders": 410}}
    }
    decision = rates(margin={"difference": 0.05}, trial__n_per_arm=500).decide(observed)
    assert decision.statistics["final"]["full"]["z"] == pytest.approx(2.80762, abs=1e-5)
    assert "non-inferiority is shown" in decision.summary


@pytest.mark.parametrize(
    ("margin", "ratio", "shift"), [({"difference": 0.15}, 1, -0.15), ({"ratio": 0.8}, 0.8, 0)]
)
def test_the_power_of_rates_by_enumeration(margin, ratio, shift):
    least = [
        next((b for b in range(41) if plain_score_z((a, b), (40, 40), ratio, shift) >= Z), 41)
        for a in range(20, 41)
    ]
    exact = binom.pmf(range(20, 41), 40, 0.85) @ binom.sf(np.array(least) - 1, 40, 0.9)
    loaded = rates(treatment=0.9, control=0.85, margin=margin, trial__n_per_arm=40)
    assert metrics(loaded, 200_000)["power"] == pytest.approx(exact, abs=0.004)


@pytest.mark.parametrize("margin", [{"difference": 0.1}, {"ratio": 0.85}])
def test_a_bound_and_an_interval_are_on_the_scale_of_the_margin(margin):
    loaded = rates({"type": "group_sequential"}, margin=margin, trial__n_per_arm=1000, compute__n_sims=100)
    needed = loaded.evaluate().to_dict()["designs"]["d"]["boundaries"]["full"]["final"]["estimate"]
    treated = 0.8 * needed if "ratio" in margin else 0.8 + needed
    arms = {
        "control": {"n": 1000, "responders": 800},
        "treatment": {"n": 1000, "responders": round(1000 * treated)},
    }
    decision = loaded.decide({"final": arms})
    assert decision.statistics["final"]["full"]["z"] == pytest.approx(Z, abs=0.03)
    assert decision.estimates["full"]["lower"] == pytest.approx(margin.get("ratio", -0.1), abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [1.0, 1.4])
def test_hazard_ratios_equal_a_plain_score_test_at_three_to_one(ratio):
    """The ordinary log-rank z, shifted by the margin, would not keep the level here."""
    rng, treated = np.random.default_rng(1), np.arange(400) % 4 > 0
    entry = rng.uniform(0, 10, (20_000, 400))
    time = rng.exponential(12 / np.log(2) / np.where(treated, ratio, 1), entry.shape)
    z, _ = plain.logrank(entry, time, treated, plain.time_of_event(300, entry, time), null=1.4)
    loaded = hazards(ratio=ratio, trial__allocation=3, trial__events=300)
    plain.assert_close(metrics(loaded, 40_000)["power"], z >= Z)
    assert fast_metrics(loaded)["power"] == pytest.approx((z >= Z).mean(), abs=0.015)


def test_the_approximation_of_a_vaccine_trial_is_close_to_the_binomial_recursion():
    """Which gives 0.899 and 0.574. Schoenfeld's formula is several points off."""
    design = {"type": "group_sequential", "looks": [{"events": 52}, {"events": 104}]}
    endpoint = {
        "type": "survival",
        "curve": {"months": [6], "survival": [0.9925]},
        "super_superiority": {"hazard_ratio": 0.7},
    }
    trial = {"n_per_arm": 15_000, "events": 152, "enrollment": {"months": 3}}
    results = fast_metrics(with_margin(design, {"hazard_ratio": 0.4}, endpoint, trial=trial))
    assert results["power"] == pytest.approx(0.899, abs=0.01)
    assert results["stop_efficacy"] == pytest.approx(0.574, abs=0.03)


def test_non_inferiority_and_then_superiority():
    hypotheses = {"not_worse": {"non_inferiority": {"difference": 0.2}}, "better": {}}
    labels = {"equal": {"needs": ["not_worse"], "gain": 1}, "superior": {"needs": ["better"], "gain": 3}}
    design = {"type": "group_sequential", "weights": {"not_worse": 1, "better": 0}}
    loaded = study(design, 0.15, "plain", hypotheses=hypotheses, labels=labels, trial__n_per_arm=200)
    results = metrics(loaded, 200_000)
    assert [results["reject.not_worse"], results["reject.better"]] == pytest.approx(
        norm.cdf(np.array([3.5, 1.5]) - Z), abs=0.004
    )
    arms = {"control": {"n": 200, "mean": 0}, "treatment": {"n": 200, "mean": 0.1}}
    assert loaded.decide({"final": arms}).claim == "equal"


@pytest.mark.parametrize(("effect", "gain"), [(-0.1, 10), (-0.2, -7), (-0.3, -7)])
def test_a_claim_is_true_beyond_the_margin(effect, gain):
    utility = {"view": "public_health", "gain_full": 10, "loss_false": 7, "relevant_effect": 0.3}
    results = metrics(
        with_margin(FIXED, {"effect": effect}, {"non_inferiority": {"difference": 0.2}}, utility=utility)
    )
    assert results["expected_utility"] == pytest.approx(gain * results["power"])


def test_quadrature_cuts_a_normal_prior_at_the_margin():
    scenario, utility = {"effect": -0.1, "effect_sd": 0.15}, {"view": "public_health", "loss_false": 3}
    assert_routes_agree(
        with_margin(LOOKS, scenario, {"non_inferiority": {"difference": 0.2}}, utility=utility)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "loaded", [rates(LOOKS, trial__n_per_arm=300), hazards(LOOKS)], ids=["rates", "hazards"]
)
def test_the_audit_tests_at_the_margin(loaded):
    part = loaded.replace({"compute.n_sims": 1000}).audit().to_dict()["designs"]["d"]
    assert part["max_fwer"] == pytest.approx(0.025, abs=0.002)
    assert part["max_fwer_at"]["full"] < -0.15


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_decide_equals_the_simulator(kind):
    design = {"type": kind, "looks": [0.5], "futility": 0.2}
    for loaded in (rates(design), rates(design, margin={"ratio": 0.85}), hazards(design)):
        assert_decide_reproduces_the_simulator(loaded, trials=12)


def test_a_prior_without_benefit_is_no_error_at_a_margin():
    loaded = with_margin(FIXED, {"effect": -0.05}, {"non_inferiority": {"difference": 0.4}})
    assert loaded.optimize().best == "d"
    with pytest.raises(trialopt.StudyError, match="beat its margin"):
        loaded.replace({"scenarios.s.effect": -0.5}).optimize()


def test_two_sides_halve_the_level_and_double_what_is_said():
    one, two = (
        study(LOOKS, 0.3, "plain", trial__alpha=0.025 * sides, trial__sides=sides) for sides in (1, 2)
    )
    assert estimate(one).scenarios == estimate(two).scenarios
    protocol = " ".join(two.evaluate().to_dict()["designs"]["d"]["protocol"])
    assert "two-sided p ≤ 0.003051" in protocol and "0.05 two-sided" in protocol


def test_the_hazard_ratio_just_needed_at_a_far_margin_and_two_to_one():
    """In a plain simulation, Cox's estimate is 1.153 in the trials whose score test just rejects."""
    margin = {"non_inferiority": {"hazard_ratio": 1.8}}
    loaded = hazards(margin=margin, trial__events=90, trial__allocation=2, compute__n_sims=100)
    needed = loaded.evaluate().to_dict()["designs"]["d"]["boundaries"]["full"]["final"]["estimate"]
    assert needed == pytest.approx(1.153, abs=0.005)
    assert loaded.decide({"final": {"hazard_ratio": 1.13, "events": 90}}).claim == "full"


def test_a_scenario_on_both_sides_of_the_margin_gets_a_warning():
    loaded = hazards(
        ratio=1, scenarios__s__hazard_ratio=[1, 2], scenarios__s__starts=[0, 12], utility__loss_false=1
    )
    with pytest.warns(trialopt.StudyWarning, match="most favorable period"):
        loaded.replace({"compute.n_sims": 100}).evaluate()
    with pytest.raises(trialopt.StudyError, match="swing wildly"):
        loaded.replace({"scenarios.s.hazard_ratio": [1.3, 0.99], "scenarios.s.effect_sd": 0.1})
