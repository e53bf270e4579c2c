import pytest
from scipy.stats import norm
from support import example, study


def audited(loaded, name="d"):
    return loaded.audit(name).to_dict()["designs"][name]


@pytest.mark.slow
def test_adaptive_design_reaches_alpha_with_a_working_complement():
    part = audited(example("graf"), "adaptive")
    assert part["max_fwer"] == pytest.approx(0.025, abs=1e-6)
    assert part["max_fwer_at"]["subgroup"] == 0 < part["max_fwer_at"]["complement"]
    assert not part["audit"]["exceeds_alpha"]


@pytest.mark.slow
@pytest.mark.parametrize("endpoint", ["normal", "binary"])
def test_unadjusted_tests_are_flagged(endpoint):
    result = study({"type": "stratification", "test": "unadjusted"}, (0.4, 0.2), endpoint).audit()
    part = result.to_dict()["designs"]["d"]
    assert part["max_fwer"] > 0.04
    assert (
        part["audit"]["method"] == "quadrature"
        if endpoint == "normal"
        else part["audit"]["restoring_alpha"] < 0.016
    )
    assert "familywise error exceeds α" in repr(result)


def test_futility_is_ignored():
    part = audited(study({"type": "traditional", "futility_at": 0.3, "futility": 0.8}, 0.4))
    assert part["max_fwer"] == pytest.approx(0.025, abs=1e-6)


def test_bias_after_rejection_is_that_of_a_truncated_normal():
    found = audited(study({"type": "enrichment"}, (0.3, 0)))["audit"]["estimation"]["s"]["subgroup"]
    se = (2 / 100) ** 0.5
    gap = norm.isf(0.025) - 0.3 / se
    assert found["rejected"]["bias"] == pytest.approx(se * norm.pdf(gap) / norm.sf(gap), abs=0.0015)
    assert found["rejected"]["coverage"] == pytest.approx(1 - 0.025 / norm.sf(gap), abs=0.004)
    assert (found["selected"]["bias"], found["selected"]["coverage"]) == pytest.approx((0, 0.95), abs=0.003)


def test_selecting_the_better_of_two_arms_biases_it():
    part = audited(study({"type": "treatment_selection", "selection_at": 0.5}, {"a": 0.3, "b": 0.3}))
    # The larger of two standard normals has mean 1/√π; the interim mean has half of the final weight.
    expected = 0.5 * (1 / 50) ** 0.5 / 3.14159**0.5
    assert part["audit"]["estimation"]["s"]["a"]["selected"]["bias"] == pytest.approx(expected, abs=0.0025)
    assert part["max_fwer"] <= 0.025


def test_the_mean_difference_of_a_t_test_has_no_bias():
    loaded = study({"type": "group_sequential"}, 1.5, "t", trial__n_per_arm=6)
    for found in audited(loaded)["audit"]["estimation"]["s"]["full"].values():
        assert found["probability"] < 1 or abs(found["bias"]) < 4 * found["bias_error"]
