"""Quadrature against closed forms, the simulator, and a simulation that shares no code with the package."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import assert_routes_agree, blueprint, estimate, fast_metrics, metrics, study, valuation_of

from trialopt import Enrichment, Scenario, Trial, Utility
from trialopt.evaluation import integration
from trialopt.inference.tailoring import PROCEDURES
from trialopt.inference.tails import both_above


def adaptive(**parameters):
    return {"type": "adaptive_enrichment", **parameters}


def random_adaptive(seed):
    rng = np.random.default_rng(seed)

    def share():
        return rng.choice([0, 1e-4, 0.02, 0.98, 1 - 1e-4, 1]) if rng.random() < 0.35 else rng.random()

    design = adaptive(r=share(), alpha0=share(), consistency=rng.choice([1, rng.random()]))
    return study(
        design | {"test": str(rng.choice(["hochberg", "parametric"]))},
        tuple(rng.uniform(-0.3, 0.7, 2)),
        trial__prevalence=rng.uniform(0.05, 0.95),
        trial__alpha=rng.choice([0.001, 0.025, 0.2]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_adaptive_design_agrees_with_simulation(seed):
    assert_routes_agree(random_adaptive(seed))


@pytest.mark.parametrize("seed", [*range(30, 50), 196, 254, 477])  # the last three converge slowly
def test_reported_error_is_small_and_honest(seed):
    loaded = random_adaptive(seed)
    design, valuation = blueprint(loaded), valuation_of(loaded)
    (ours,) = integration.integrate(design, valuation).summaries
    (finest,) = integration.summaries(design, valuation.cases, 6)
    for key in ("power", "reject.full", "reject.subgroup"):
        assert abs(ours.metrics[key] - finest.metrics[key]) <= ours.errors[key] < 5e-5
    assert abs(ours.value - finest.value) <= ours.error


@pytest.mark.slow
def test_adaptive_design_against_the_papers_formulas():
    n, share, r, alpha0, c, effects, size = 20, 0.3, 0.35, 0.3, 0.2, np.array([[1.0], [0.4]]), 1_000_000
    rng, shares = np.random.default_rng(5), np.array([[share], [1 - share]])
    first, second = (
        effects * np.sqrt(part * n * shares / 2) + rng.normal(size=(2, size)) for part in (r, 1 - r)
    )
    alone = effects[0] * np.sqrt((1 - r) * n / 2) + rng.normal(size=size)
    both = norm.sf(first[1]) < alpha0

    def p_values(z):
        subgroup, full = norm.sf(z[0]), norm.sf((np.sqrt(shares) * z).sum(axis=0))
        simes = np.minimum(2 * np.minimum(subgroup, full), np.maximum(subgroup, full))
        return np.array([subgroup, full, simes, norm.sf(z[1])])

    later = np.where(both, p_values(second), norm.sf(alone))
    p_s, p_f, p_fs, p_c = norm.sf(np.sqrt(r) * norm.isf(p_values(first)) + np.sqrt(1 - r) * norm.isf(later))
    full, subgroup = both & (p_f <= 0.025) & (p_fs <= 0.025) & (p_c <= c), (p_s <= 0.025) & (p_fs <= 0.025)
    loaded = study(
        adaptive(r=r, alpha0=alpha0, consistency=c), (1, 0.4), trial={"n_per_arm": n, "prevalence": share}
    )
    ours = metrics(loaded)
    assert [ours["claim.full"], ours["claim.subgroup"]] == pytest.approx(
        [full.mean(), (subgroup & ~full).mean()], abs=0.002
    )


@pytest.mark.parametrize("test", ["hochberg", "parametric"])
@pytest.mark.parametrize("effects", [(0.5, 0.1), (0.2, -0.4), (0, 0)])
def test_adaptive_design_reduces_to_both_fixed_ones(effects, test):
    for corner, fixed in ((0, {"type": "enrichment"}), (1, {"type": "stratification", "test": test})):
        ours, theirs = (
            metrics(study(adaptive(r=corner, alpha0=corner, test=test), effects)),
            metrics(study(fixed, effects)),
        )
        assert {key: ours[key] for key in theirs} == pytest.approx(theirs, abs=1e-6)


def test_stratification_against_the_bivariate_normal():
    means, rho = np.array([0.26 * np.sqrt(50), 0.5 * np.sqrt(20)]), np.sqrt(0.4)
    bounds = norm.isf([0.02, 0.005]) - means
    neither = multivariate_normal.cdf(bounds, cov=[[1, rho], [rho, 1]], abseps=1e-9, releps=1e-9)
    ours = metrics(study({"type": "stratification", "test": "bonferroni", "weight_full": 0.8}, (0.5, 0.1)))
    assert ours["power"] == pytest.approx(1 - neither, abs=1e-7)
    assert both_above(*-bounds, rho) == pytest.approx(neither, abs=1e-8)


@pytest.mark.parametrize("test", PROCEDURES)
def test_every_procedure_agrees_with_simulation(test):
    rng = np.random.default_rng(PROCEDURES.index(test))
    design = {
        "type": "stratification",
        "test": test,
        "weight_full": rng.random(),
        "influence": 0.1,
        "interaction": 1.3,
        "influence_probability": rng.choice([0.5, 0.7]),
        "interaction_probability": rng.choice([0.5, 0.6]),
        "consistency": rng.choice([1, 0.3]),
        "consistency_subgroup": rng.choice([1, 0.2]),
        "subgroup_share": rng.choice([0.4, 0.7]),
    }
    assert_routes_agree(
        study(design, (0.5, 0.2), utility__gain_enhanced=1.2, trial__dropout=0.1, trial__allocation=2)
    )


@pytest.mark.parametrize("view", ["sponsor", "public_health"])
@pytest.mark.parametrize(
    "design",
    [
        {"type": "enrichment"},
        {"type": "stratification", "subgroup_share": 0.6},
        {"type": "traditional"},
        {"type": "traditional", "futility_at": 0.4, "futility": 0.2},
    ],
)
def test_net_benefit_agrees_with_simulation(design, view):
    utility = {"view": view, "per_effect": True, "min_effect": 0.3, "gain_full": 100, "gain_subgroup": 40}
    costs = {"fixed": 1, "per_patient": 0.01, "per_screened": 0.005, "per_month": 0.1}
    enrollment = {"months": 12, "median": 8, "follow_up": 2}
    assert_routes_agree(study(design, (0.5, 0.1), utility=utility, costs=costs, trial__enrollment=enrollment))


@pytest.mark.slow
@pytest.mark.parametrize("design", [{"type": "stratification"}, adaptive(r=0.4, alpha0=0.3)])
def test_continuous_priors_and_draws_agree_with_simulation(design):
    draws = np.random.default_rng(1).normal([0.4, 0.05], 0.2, (3000, 2))
    scenarios = {
        "normal": {"effect": {"subgroup": 0.4, "complement": 0.1}, "effect_sd": 0.2, "correlation": 0.6},
        "draws": {
            "draws": {"subgroup": draws[:, 0], "complement": draws[:, 1]},
            "gains": {"gain_subgroup": 0.8},
        },
    }
    utility = {"view": "public_health", "gain_subgroup": 0.5, "tau": -0.2}
    assert_routes_agree(study(design, (0, 0), scenarios=scenarios, utility=utility))


def test_assurance_under_a_normal_prior_has_a_closed_form():
    design = Enrichment(trial=Trial(n_per_arm=50, prevalence=0.3))
    found = design.expected_utility({"s": Scenario(effect=0.4, effect_sd=0.3)}, Utility(gain_subgroup=1))
    assert (
        abs(found.expected_utility - norm.sf((norm.isf(0.025) - 2) / np.hypot(1, 1.5))) <= found.error < 1e-3
    )


def test_public_health_utility_follows_the_papers_equation_3():
    scenarios = {
        "all": {"weight": 0.4, "effect": 0.4},
        "some": {"weight": 0.3, "effect": {"subgroup": 0.4, "complement": 0}},
        "none": {"effect": 0},
    }
    utility = {"view": "public_health", "gain_subgroup": 0.5, "tau": -0.4}
    found = estimate(study({"type": "stratification"}, (0, 0), scenarios=scenarios, utility=utility))
    everyone, some = (found.scenarios[name]["claim"] for name in ("all", "some"))
    value = 0.4 * (everyone["full"] + 0.5 * everyone["subgroup"]) + 0.3 * 0.5 * (
        some["subgroup"] - 0.4 * some["full"]
    )
    assert found.expected_utility == pytest.approx(value)
    assert found.normalized_utility == pytest.approx(value / (0.4 + 0.3 * 0.5))


def test_own_utility_function_may_be_written_for_one_trial():
    loaded = study(
        {"type": "stratification"}, (0.4, 0.1), scenarios__s__effect_sd=0.2, utility__view="public_health"
    )

    def own(claim, effects):
        if claim == "none" or effects["subgroup"] <= 0:
            return 0
        return 1 if claim != "subgroup" and effects["complement"] > 0 else 0.5

    assert float(loaded.designs["d"].expected_utility(loaded.prior, own)) == pytest.approx(
        float(estimate(loaded))
    )


@pytest.mark.slow
@pytest.mark.parametrize("endpoint", ["t", "binary", "survival"])
@pytest.mark.parametrize(
    "design", [{"type": "enrichment"}, {"type": "stratification"}, adaptive(r=0.5, alpha0=0.3)]
)
def test_the_searchs_approximation_is_close_to_the_simulated_trial(design, endpoint):
    loaded = study(design, (0.5, 0.2), endpoint)
    approximate = fast_metrics(loaded)
    simulated = metrics(loaded, 30_000)
    for key in ("power", "claim.full"):
        assert approximate[key] == pytest.approx(simulated[key], abs=0.025)
    assert approximate.get("expected_months", 0) == pytest.approx(
        simulated.get("expected_months", 0), rel=0.03
    )


@pytest.mark.thorough
def test_prior_too_wide_for_quadrature_is_simulated():
    found = estimate(
        study({"type": "stratification"}, (0.1, 0), trial__n_per_arm=5000, scenarios__s__effect_sd=0.5)
    )
    assert found.method == "simulation" and found.error < 0.002
