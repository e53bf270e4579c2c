"""Priors from a reported estimate or an expert's quantiles."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm
from support import metrics, study, valuation_of

import trialopt
from trialopt import StudyError, StudyWarning

FIXED, Z = {"type": "traditional"}, norm.isf(0.025)
DIFFERENCE = {"difference": 1.2, "lower": 1.2 - 0.8 * Z, "upper": 1.2 + 0.8 * Z}
RATIO = {"hazard_ratio": 0.7, "lower": 0.5, "upper": 0.98}


def believing(scenario, endpoint="normal", effect=0, design=FIXED, **overrides):
    return study(design, effect, endpoint, scenarios__s=scenario, **overrides)


def drawn(loaded):
    return valuation_of(loaded).cases[0].belief.draw(np.random.default_rng(0), 200_000)


def test_an_estimate_is_the_normal_prior_of_its_interval():
    by_hand = believing({"effect": 0.3, "effect_sd": 0.2})
    assert metrics(believing({"estimate": DIFFERENCE})) == pytest.approx(metrics(by_hand))


def test_a_skeptic_shrinks_a_ratio_on_the_log_scale():
    loaded = believing(
        {"estimate": RATIO, "skeptical_sd": {"hazard_ratio": 1.25}}, "survival", compute__n_sims=100
    )
    se = np.log(0.98 / 0.5) / (2 * Z)
    sd = (se**-2 + np.log(1.25) ** -2) ** -0.5
    mean = np.log(0.7) * (sd / se) ** 2
    belief, result = valuation_of(loaded).cases[0].belief, loaded.evaluate().to_dict()
    assert [belief.center.item(), belief.spread.item()] == pytest.approx([-mean, sd])
    assert result["priors"][0]["upper"] == pytest.approx(np.exp(mean + Z * sd))
    assert [result["priors"][0]["no_benefit"], result["no_benefit"]] == pytest.approx(
        [norm.cdf(mean / sd)] * 2
    )


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_rates_are_normal_on_the_reported_scale(scale, better):
    stated = [0.02, 0.1, 0.18] if scale == "difference" else [0.5, 0.8, 1.28]
    loaded = believing(
        {"estimate": dict(zip(("lower", scale, "upper"), stated, strict=True))},
        "binary",
        endpoint__better=better,
    )
    benefits = (
        valuation_of(loaded).cases[0].belief.families["primary"].scales[scale].of_effect(drawn(loaded), 0.35)
    )
    assert np.quantile(benefits, [0.025, 0.5, 0.975]) == pytest.approx(stated, rel=0.01, abs=0.001)


def test_quantiles_are_fitted_by_least_squares_on_the_probabilities():
    values, chances = np.array([-1, 1, 2, 6]), [0.1, 0.4, 0.5, 0.9]
    fit = minimize(
        lambda x: ((norm.cdf(values, *x) - chances) ** 2).sum(), [2, 2], method="Nelder-Mead", tol=1e-12
    )
    loaded = believing({"quantiles": {"difference": values.tolist(), "probability": chances}})
    belief = valuation_of(loaded).cases[0].belief
    assert [belief.center.item(), belief.spread.item()] == pytest.approx(fit.x / 4, rel=1e-5)
    assert loaded.evaluate().to_dict()["priors"][0]["fit"]["fitted"] == pytest.approx(
        norm.cdf(values, *fit.x)
    )


def test_one_estimate_for_all_groups_is_one_effect_and_their_own_are_separate():
    common = believing({"estimate": DIFFERENCE}, effect=(0, 0))
    by_group = {"estimate": {"subgroup": DIFFERENCE, "complement": DIFFERENCE}, "correlation": 0.3}
    correlations = [np.corrcoef(drawn(x).T)[0, 1] for x in (common, believing(by_group, effect=(0, 0)))]
    assert correlations == pytest.approx([1, 0.3], abs=0.01)


def test_each_endpoint_has_its_own_kind_of_evidence():
    endpoints = {"score": {"control": 0, "sd": 4}, "response": {"type": "binary", "control": 0.3}}
    expert = {"quantiles": {"ratio": [1.1, 1.5], "probability": [0.25, 0.75]}}
    scenario = {"correlation": 0.6, "endpoints": {"score": {"estimate": DIFFERENCE}, "response": expert}}
    loaded = believing(scenario, "plain", design={"type": "group_sequential"}, endpoints=endpoints)
    effects = drawn(loaded)
    assert [effects[:, 0].mean(), effects[:, 0].std()] == pytest.approx([0.3, 0.2], abs=0.002)
    assert np.corrcoef(effects.T)[0, 1] == pytest.approx(0.6, abs=0.02)
    assert trialopt.load_study(loaded.to_dict()) == loaded
    assert trialopt.Scenario(**loaded.prior.scenarios["s"].model_dump()) == loaded.prior.scenarios["s"]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"estimate": {"difference": 1, "lower": 0.5, "upper": 3}}, "4 times as far"),
        ({"estimate": {"difference": -1, "lower": -2, "upper": 0}}, "turn the signs round"),
        ({"quantiles": {"difference": [0, 0.1, 9], "probability": [0.1, 0.6, 0.7]}}, "poorly"),
    ],
)
def test_a_doubtful_prior_gets_a_warning(scenario, words):
    with pytest.warns(StudyWarning) as caught:
        believing(scenario).evaluate()
    assert any(words in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("endpoint", "scenario", "key", "words"),
    [
        ("normal", {"estimate": DIFFERENCE | {"difference": 9}}, "estimate.difference", "between lower"),
        ("normal", {"estimate": 3}, "s.estimate", "must be a table such as"),
        ("normal", {"estimate": {"difference": 3}}, "estimate.lower", "is required"),
        ("normal", {"estimate": RATIO}, "estimate.hazard_ratio", "Use difference"),
        (
            "binary",
            {"estimate": {"difference": 12, "lower": 2, "upper": 22}},
            "estimate.difference",
            "12 points",
        ),
        ("normal", {"estimate": DIFFERENCE, "effect_sd": 1}, "effect_sd", "Remove it"),
        ("normal", {"effect": 1, "skeptical_sd": {"difference": 1}}, "skeptical_sd", "Add estimate"),
        (
            "survival",
            {"estimate": RATIO, "skeptical_sd": {"difference": 1}},
            "sd.difference",
            "hazard_ratio = ",
        ),
        (
            "survival",
            {"estimate": RATIO, "skeptical_sd": {"hazard_ratio": 1}},
            "sd.hazard_ratio",
            "other than 1",
        ),
        (
            "normal",
            {"quantiles": {"difference": [2, 1], "probability": [0.2, 0.7]}},
            "difference",
            "out of order",
        ),
        (
            "normal",
            {"quantiles": {"difference": [1, 2], "probability": [0.7, 0.2]}},
            "probability",
            "out of order",
        ),
        ("normal", {"quantiles": {"difference": [1], "probability": [0.5]}}, "probability", "at least two"),
    ],
)
def test_the_error_names_the_key_and_the_remedy(endpoint, scenario, key, words):
    with pytest.raises(StudyError) as caught:
        believing(scenario, endpoint)
    assert caught.value.key.endswith(key)
    assert words in caught.value.message


@pytest.mark.parametrize("control", [0.75, 0.8, 0.85, 0.9, 0.95])
@pytest.mark.parametrize("better", ["higher", "lower"])
def test_an_estimate_beyond_the_range_of_a_rate_is_refused(control, better):
    endpoint = {"type": "binary", "better": better, "control": control if better == "higher" else 1 - control}
    scenario = {"estimate": {"difference": 0.3, "lower": 0.25, "upper": 0.35}}
    with pytest.raises(StudyError, match="leaves the range of a rate"):
        study({"type": "traditional"}, 0, "plain", endpoint=endpoint, scenarios={"s": scenario})
