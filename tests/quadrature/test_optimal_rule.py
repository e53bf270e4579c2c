import numpy as np
import pytest
from support import assert_routes_agree, blueprint, example, fast_metrics, metrics, study, valuation_of

from trialopt import load_result
from trialopt.evaluation import integration
from trialopt.inference.size_table import SizeTable


def fixed(**overrides):
    design = example("net_benefit").to_dict()["designs"]["optimal"] | {
        "n1_subgroup": 92.8,
        "n1_complement": 54.9,
    }
    return example("net_benefit", designs={"d": design}, **overrides)


def with_rule(loaded, level=integration.CONFIRM):
    return loaded.model_copy(update={"designs": {"d": blueprint(loaded, level=level).design}})


@pytest.mark.slow
@pytest.mark.parametrize("view", ["public_health", "sponsor"])
@pytest.mark.parametrize("test", ["bonferroni", "hochberg"])
def test_simulating_the_rule_gives_what_induction_claims(test, view):
    assert_routes_agree(with_rule(fixed(designs__d__test=test, utility__view=view), integration.SEARCH))


@pytest.mark.slow
def test_published_value_stored_rule_and_error_rate():
    loaded = fixed()
    loaded.audit().save("result.json")
    stored = load_result("result.json")
    part = stored.to_dict()["designs"]["d"]
    assert part["expected_utility"] == pytest.approx(58.01, abs=0.05)  # an independent prototype's value
    assert 0.015 < part["max_fwer"] <= 0.025
    again = stored.design().simulate_expected_utility(loaded.prior, loaded.utility, n_sims=200_000, seed=4)
    assert abs(again.expected_utility - part["expected_utility"]) < 4 * again.error


def test_no_threshold_rule_does_better():
    loaded = with_rule(fixed(), integration.SEARCH)
    design = blueprint(loaded)
    rule, best = design.design.rule, integration.integrate(design, valuation_of(loaded)).value
    z_s, z_c = np.meshgrid(rule.edges(0)[:-1], rule.edges(1)[:-1], indexing="ij")
    for stop, enrich, size in ((-9, -9, 100), (0.3, -0.6, 150), (0, 0, 60), (0.6, -0.3, 120)):
        going = (z_s > stop) | (z_s + z_c > 1)
        sizes = np.array([going * size, (going & (z_c > enrich)) * (size // 2)])
        simple = design.replaced(rule=SizeTable(rule.step, rule.start, sizes))
        assert 40 < integration.integrate(simple, valuation_of(loaded)).value < best


def test_loss_of_the_alpha0_rule():
    def part(alpha0):
        design = {"type": "adaptive_enrichment", "r": 0.3, "alpha0": alpha0}
        return example("graf", designs={"d": design}).evaluate().to_dict()["designs"]["d"]

    # Whatever the threshold, utility and loss add up to the value of the one best rule.
    parts = [part(alpha0) for alpha0 in (0, 0.1, 0.33, 1)]
    assert np.ptp([own["expected_utility"] + own["rule_loss"] for own in parts]) < 2e-4
    assert 0 < parts[2]["rule_loss"] < 0.003 < parts[1]["rule_loss"]


def test_binary_rule_is_derived_under_the_distribution_of_the_real_test():
    design = {
        "type": "optimal_enrichment",
        "n1_subgroup": 100,
        "n1_complement": 100,
        "n2_min": 50,
        "n2_max": 150,
    }
    loaded = study(design, (0.45, 0.06), "binary", endpoint__control={"subgroup": 0.05, "complement": 0.4})
    loaded = with_rule(loaded, integration.SEARCH)
    approximate = fast_metrics(loaded)
    assert approximate["reject.full"] == pytest.approx(metrics(loaded, 40_000)["reject.full"], abs=0.025)


@pytest.mark.thorough
def test_first_stage_is_searched_without_a_size_in_the_trial():
    sizes = {"n1_subgroup": {"low": 60, "high": 140}, "n1_complement": 55, "n2_max": 150}
    loaded = example("net_benefit", **{f"designs.optimal.{key}": size for key, size in sizes.items()})
    found = loaded.optimize("optimal").to_dict()["designs"]["optimal"]
    ends = [loaded.replace({"designs.optimal.n1_subgroup": n}).evaluate("optimal") for n in (60, 140)]
    assert isinstance(found["parameters"]["n1_subgroup"], int)
    assert found["expected_utility"] >= max(own.to_frame().expected_utility[0] for own in ends)
