"""What stated labels earn, against closed forms for two independent endpoints."""

import numpy as np
import pytest
from scipy.stats import norm
from support import dotted, metrics, valuation_of

import trialopt

BOUND, N = norm.isf(0.0125), 200_000
LABELS = {"small": {"needs": ["a"], "gain": 30}, "large": {"needs": ["a", "b"], "gain": 100}}


def study(effects, labels=LABELS, **overrides):
    """Each endpoint is tested at half of the level. Its z has the mean 10 times its effect size."""
    tables = {
        "trial": {"n_per_arm": 200},
        "endpoints": {"a": {}, "b": {}},
        "scenarios": {"s": {"effect": dict(zip("ab", effects, strict=True))}},
        "designs": {"d": {"type": "group_sequential", "transitions": {"a": {}}}},
    }
    return trialopt.load_study(tables | ({"labels": labels} if labels else {}), dotted(overrides))


def powers(effects):
    return norm.sf(BOUND - 10 * np.array(effects))


def test_a_trial_holds_its_best_label_and_every_add_on():
    a, b = powers([0.3, 0.2])
    results = metrics(study([0.3, 0.2], LABELS | {"extra": {"needs": ["b"], "gain": 7, "add_on": True}}), N)
    held = [results[f"claim.{name}"] for name in ("small", "large", "extra")]
    assert held == pytest.approx([a * (1 - b), a * b, b], abs=0.004)
    assert results["expected_utility"] == pytest.approx(np.dot(held, [30, 100, 7]))


def test_without_labels_any_rejection_earns_the_full_gain():
    a, b = powers([0.3, 0.2])
    results = metrics(study([0.3, 0.2], None, utility__gain_full=10), N)
    assert results["expected_utility"] == pytest.approx(10 * (1 - (1 - a) * (1 - b)), abs=0.04)


def test_a_condition_on_the_observed_effect():
    label = {"needs": ["a"], "when": {"a": {"difference": {"at_least": 0.35}}, "b": {"z": {"at_least": 0}}}}
    results = metrics(study([0.3, 0.1], {"clear": label}), N)
    assert results["claim.clear"] == pytest.approx(norm.sf(0.5) * norm.cdf(1), abs=0.004)


@pytest.mark.parametrize("tau", [1, 0.5, 0])
def test_public_health_earns_only_true_labels_and_loses_once(tau):
    a, b = powers([0.3, 0])
    labels = LABELS | {"extra": {"needs": ["b"], "gain": 7, "add_on": True}}
    results = metrics(
        study([0.3, 0], labels, utility={"view": "public_health", "tau": tau, "loss_false": 50}), N
    )
    gains = 30 * results["claim.small"] + tau * 30 * results["claim.large"]
    assert results["expected_utility"] == pytest.approx(gains - 50 * results["reject.b"])
    assert results["claim.large"] == pytest.approx(a * b, abs=0.001)


def test_an_early_label_earns_from_its_own_month():
    """The first endpoint is certain at month 10, and the second at month 20."""
    timed = {"trial__enrollment": {"rate": 20}, "utility__horizon": 100, "designs__d__looks": [0.5]}
    results = metrics(study([3, 3], designs__d__tested_at={"b": [2]}, **timed), 100)
    assert results["expected_utility"] == pytest.approx(30 * 0.9 + 70 * 0.8)


def test_an_early_rejection_earns_its_gain_key_from_its_own_month():
    tables = {
        "trial": {"n_per_arm": 200, "prevalence": 0.5, "enrollment": {"rate": 20}},
        "scenarios": {"s": {"effect": {"subgroup": 3, "complement": -3}}},
        "utility": {"gain_subgroup": 40, "gain_full": 40, "horizon": 100},
        "designs": {"d": {"type": "group_sequential", "looks": [0.5]}},
    }
    results = metrics(trialopt.load_study(tables), 1000)
    assert results["expected_months"] > 19.9
    assert results["expected_utility"] == pytest.approx(40 * 0.9)


def test_joint_draws_keep_their_rows():
    draws = {"a": [3, 0, 3, 0], "b": [0, 3, 0, 3]}
    assert metrics(study([0, 0], scenarios__s={"draws": draws}), 20_000)["claim.large"] == pytest.approx(
        0.0125, abs=0.003
    )
    apart = {"endpoints": {name: {"draws": column} for name, column in draws.items()}}
    assert metrics(study([0, 0], scenarios__s=apart), 20_000)["claim.large"] == pytest.approx(
        0.50625**2, abs=0.012
    )


def test_a_spread_is_over_all_effects_jointly():
    loaded = study([0.3, 0.2], scenarios__s__effect_sd={"a": 0.1, "b": 0.2}, scenarios__s__correlation=0.6)
    spread = valuation_of(loaded).cases[0].belief.spread
    assert spread @ spread.T == pytest.approx(np.array([[0.01, 0.012], [0.012, 0.04]]))
