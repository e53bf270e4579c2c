"""Figures marked rpact are from rpact 3.3.4: getDesignGroupSequential, getPowerMeans, getAnalysisResults."""

import math

import numpy as np
import pytest
from committee import assert_decide_reproduces_the_simulator, conducted
from published import overlapping
from scipy.stats import multivariate_normal, norm
from support import assert_routes_agree, fast_metrics, metrics, study

from trialopt import StudyError

ALPHA = 0.025
QUARTERS = [0.25, 0.5, 0.8]
ARMS = {"a": 0.2, "b": 0.35, "c": 0.5}


def sequential(effect=0.3, endpoint="plain", overrides=None, **design):
    return study({"type": "group_sequential"} | design, effect, endpoint, **(overrides or {}))


def evaluated(loaded):
    return loaded.replace({"compute.n_sims": 1000}).evaluate().to_dict()


def bounds(loaded, name="full", key="z"):
    return [own[key] for own in evaluated(loaded)["designs"]["d"]["boundaries"][name].values()]


def noise(n_sims, rate=ALPHA):
    return 3.5 * math.sqrt(rate * (1 - rate) / n_sims)


def means(n, difference, **more):
    return {"control": {"n": n, "mean": 0} | more, "treatment": {"n": n, "mean": difference} | more}


def decide(*looks, endpoint="plain", overrides=None, **design):
    """In a trial of 200 an arm, with looks planned at 80 and 140."""
    sizes = {"trial.n_per_arm": 200} | (overrides or {})
    loaded = sequential(0.3, endpoint, sizes, looks=[0.4, 0.7], **design)
    return loaded.decide(dict(zip(("look1", "look2", "final"), looks, strict=False)))


@pytest.mark.parametrize(
    ("design", "rpact"),
    [
        ({}, [4.33263, 2.96313, 2.26621, 2.02780]),
        ({"efficacy": "pocock"}, [2.36833, 2.36752, 2.32706, 2.36973]),
        ({"efficacy": "hwang_shih_decani", "efficacy_shape": -4}, [3.15537, 2.81835, 2.34716, 2.02203]),
        ({"efficacy": "hwang_shih_decani", "efficacy_shape": 1}, [2.37610, 2.35713, 2.32023, 2.37803]),
        ({"efficacy": "kim_demets", "efficacy_shape": 2}, [2.95517, 2.55935, 2.23798, 2.10674]),
        ({"efficacy_spent": [0.1, 0.3, 0.6]}, [2.80703, 2.52323, 2.31413, 2.10010]),
        ({"efficacy": "none"}, [None, None, None, 1.95996]),
        (
            {"efficacy": "pocock", "futility_z": [0, 0.5, 1], "binding": True},
            [2.36833, 2.36553, 2.30470, 2.31964],
        ),
    ],
)
def test_bounds_match_rpact(design, rpact):
    assert bounds(sequential(looks=QUARTERS, **design)) == pytest.approx(rpact, abs=2e-5)


def test_ten_looks_match_rpact():
    looks = [step / 10 for step in range(1, 10)]
    flat = [2.65511, 2.62324, 2.58964, 2.56208, 2.53975, 2.52140, 2.50609, 2.49310, 2.48193, 2.47223]
    steep = [6.99135, 4.87689, 3.92968, 3.36708, 2.98933, 2.71481, 2.50408, 2.33583, 2.19750, 2.08118]
    assert bounds(sequential(looks=looks, efficacy="pocock")) == pytest.approx(flat, abs=2e-5)
    assert bounds(sequential(looks=looks)) == pytest.approx(steep, abs=1e-4)


def test_power_and_size_with_binding_futility_match_rpact():
    design = {"looks": QUARTERS, "efficacy": "pocock", "futility_z": [0, 0.5, 1], "binding": True}
    found = metrics(sequential(n_per_arm=200, **design))
    keys = [f"stop_{why}_at.look{look}" for why in ("efficacy", "futility") for look in (1, 2, 3)]
    rpact = [0.19261, 0.24147, 0.23330, 0.06681, 0.02795, 0.01817]
    assert [found[key] for key in keys] == pytest.approx(rpact, abs=1e-5)
    assert (found["power"], found["expected_n"]) == pytest.approx((0.76132, 248.17321), rel=1e-5)


@pytest.mark.parametrize("futility", [{"futility_z": 0.5}, {"futility": 0.3}, {"futility": 0.5}])
def test_binding_futility_spends_exactly_alpha(futility):
    assert metrics(sequential(0, looks=QUARTERS, binding=True, **futility))["power"] == pytest.approx(ALPHA)
    assert metrics(sequential(0, looks=QUARTERS, **futility))["power"] < ALPHA - 0.001


def test_recursion_agrees_with_simulation():
    overrides = {"trial.enrollment": {"rate": [10, 20], "starts": [0, 6], "follow_up": 3}}
    assert_routes_agree(sequential(0.35, "normal", overrides, looks=QUARTERS, futility=0.15), 100_000)


def test_bounds_as_differences_and_hazard_ratios():
    z = np.array([2.96259, 1.96860])  # rpact
    lower_is_better = bounds(sequential(endpoint="normal", looks=[0.5]), key="estimate")
    assert lower_is_better == pytest.approx(-4 * z * np.sqrt([2 / 50, 2 / 100]), abs=1e-4)
    ratios = bounds(sequential(endpoint="survival", looks=[0.5]), key="estimate")
    assert ratios == pytest.approx(np.exp(-2 * z / np.sqrt([65, 130])), abs=1e-4)


def test_nobody_is_counted_twice_in_overlapping_populations():
    loaded = overlapping("parametric")
    assert metrics(loaded, 2000)["expected_n"] == pytest.approx(450, abs=1)


@pytest.mark.parametrize("seed", range(8))
def test_familywise_error_under_random_graphs_and_partial_nulls(seed):
    rng, names = np.random.default_rng(seed), ["a", "b", "c"]
    nulls = names[: 1 + seed % 3]
    design = {
        "looks": [0.3, 0.6][: 1 + seed % 2],
        "efficacy": "pocock",
        "test": "parametric" if seed >= 4 else "bonferroni",
        "weights": dict(zip(names, rng.dirichlet([1, 1, 1]).tolist(), strict=True)),
        "transitions": {
            name: dict(zip(sorted(set(names) - {name}), rng.dirichlet([1, 1]).tolist(), strict=True))
            for name in names
        },
    }
    effects = {name: 0 if name in nulls else rng.uniform(0.6, 1) for name in names}
    *_, last = conducted(sequential(effects, **design), 60_000)
    error = last.state.rejected[: len(nulls)].any(axis=0).mean()
    assert 0.019 < error <= ALPHA + noise(60_000)


@pytest.mark.parametrize(
    ("endpoint", "overrides", "n_sims"),
    [
        ("binary", {"endpoint.control": {"subgroup": 0.04, "complement": 0.5}, "trial.n_per_arm": 1000}, 1e5),
        ("survival", {"endpoint.control": {"subgroup": 60, "complement": 5}, "trial.events": 70}, 4e4),
    ],
)
def test_parametric_test_keeps_alpha_when_the_groups_differ_in_prognosis(endpoint, overrides, n_sims):
    """The subgroup has 80% of the patients but far less of the variance, so the z's are less correlated."""
    loaded = sequential((0, 0), endpoint, overrides | {"trial.prevalence": 0.8}, test="parametric")
    assert metrics(loaded, int(n_sims))["power"] <= ALPHA + noise(n_sims)


@pytest.mark.slow
def test_median_unbiased_estimate_and_its_interval():
    loaded = sequential(0.3, "plain", {"compute.n_sims": 40_000}, looks=QUARTERS, efficacy="pocock")
    found = loaded.audit().to_dict()["designs"]["d"]
    adjusted, naive = (found["audit"]["estimation"]["s"]["full"][key] for key in ("adjusted", "ended"))
    assert found["max_fwer"] == pytest.approx(ALPHA, abs=1e-6)
    assert adjusted["coverage"] == pytest.approx(0.95, abs=noise(40_000, 0.05))
    assert naive["coverage"] < 0.94
    assert naive["bias"] > adjusted["bias"] > 0


def test_half_of_all_trials_give_less_than_the_median_unbiased_estimate():
    found = decide(means(80, 0.2), means(140, 0.36), efficacy="pocock")
    first = found.boundaries["full"]["look1"]["z"]
    noises = np.random.default_rng(1).standard_normal((2, 400_000)) * np.sqrt([[40], [30]])
    for key, chance in {"lower": ALPHA, "median_unbiased": 0.5, "upper": 1 - ALPHA}.items():
        scores = noises.cumsum(axis=0) + found.estimates["full"][key] * np.array([[40], [70]])
        more_extreme = (scores[0] >= first * 40**0.5) | (scores[1] >= 0.36 * 70)
        assert more_extreme.mean() == pytest.approx(chance, abs=noise(400_000, chance))


@pytest.mark.parametrize(("n", "rpact"), [(230, 2.03698), (170, 1.97943)])
def test_final_analysis_spends_what_is_left_after_over_and_under_running(n, rpact):
    found = decide(means(90, 0.1), means(150, 0.15), means(n, 0.21))
    z = [own["z"] for own in found.boundaries["full"].values()]
    assert z == pytest.approx([3.14378, 2.35047, rpact], abs=2e-5)
    assert found.claim == ("full" if n == 230 else None)


def test_interim_look_that_spends_all_the_level_ends_the_trial():
    found = decide(means(90, 0.1), means(205, 0.1))
    assert found.decision != "continue"


def test_lower_is_better_mirrors_the_estimates():
    higher = decide(means(90, 0.25), means(150, 0.33))
    lower = decide(means(90, -1), means(150, -1.32), endpoint="normal")
    mirrored = {"lower": "upper", "repeated_lower": "repeated_upper"}
    mirrored |= {two: one for one, two in mirrored.items()}
    for key, value in higher.estimates["full"].items():
        assert lower.estimates["full"][mirrored.get(key, key)] == pytest.approx(-4 * value)
    assert lower.adjusted_p == pytest.approx(higher.adjusted_p)


def test_decide_with_a_t_test_matches_rpact():
    later = {"control": {"n": 150, "mean": 0, "sd": math.sqrt(148 / 149)}}
    later["treatment"] = {"n": 150, "mean": 0.33, "sd": math.sqrt((148 + 36 * 0.2**2) / 149)}
    found = decide(means(90, 0.25, sd=1), later, endpoint="t")
    estimates = found.estimates["full"]
    assert found.adjusted_p["full"] == pytest.approx(0.00827, abs=1e-5)
    repeated = estimates["repeated_lower"], estimates["repeated_upper"]
    assert repeated == pytest.approx((0.05735, 0.60265), abs=1e-5)


def test_decide_for_survival_matches_rpact():
    looks = [
        {"hazard_ratio": math.exp(-2 * z / math.sqrt(events)), "events": events}
        for z, events in ((1.5, 90), (2.7, 150))
    ]
    found = decide(*looks, endpoint="survival", overrides={"trial.events": 200})
    keys = "repeated_lower", "repeated_upper", "median_unbiased", "lower", "upper"
    rpact = [0.43835, 0.94452, 0.64505, 0.46796, 0.89042]
    assert [found.estimates["full"][key] for key in keys] == pytest.approx(rpact, abs=1e-4)
    assert found.adjusted_p["full"] == pytest.approx(0.0115, abs=1e-5)


def test_decide_for_rates_matches_rpact():
    looks = [
        {"control": {"n": n, "responders": control}, "treatment": {"n": n, "responders": treated}}
        for n, control, treated in ((90, 31, 42), (150, 52, 76))
    ]
    found = decide(*looks, endpoint="binary")
    assert found.adjusted_p["full"] == pytest.approx(0.00904, abs=1e-5)
    # rpact's intervals use another variance.
    keys = "repeated_lower", "repeated_upper", "median_unbiased", "lower", "upper"
    rpact = [0.02583, 0.28862, 0.15675, 0.04519, 0.26762]
    assert [found.estimates["full"][key] for key in keys] == pytest.approx(rpact, abs=0.006)


def test_conditional_and_predictive_power_use_the_observed_information():
    found, z, t, final = decide(means(90, 0.2)), 0.2 * 45**0.5, 0.45, 2.000539
    conditional = norm.cdf((z / t**0.5 - final) / (1 - t) ** 0.5)
    assert found.conditional_power["full"] == pytest.approx(conditional, abs=1e-5)
    predictive = norm.cdf((z - final * t**0.5) / (1 - t) ** 0.5)
    assert found.predictive_power["full"] == pytest.approx(predictive, abs=1e-5)
    assert found.next_sizes == {"full": 50}


def test_a_rejection_passes_its_level_on_within_the_look():
    loaded = sequential({"a": 0, "b": 0}, looks=[0.5], efficacy_spent=[0.4])

    def rejected(*z):
        arms = {"control": 0, "a": z[0] / 5, "b": z[1] / 5}
        return loaded.decide({"look1": {arm: {"n": 50, "mean": x} for arm, x in arms.items()}}).rejected

    # The bound is 2.576 with half the level, and 2.326 with all of it.
    assert [rejected(2.57, 2.33), rejected(2.58, 2.32), rejected(2.58, 2.33)] == [[], ["a"], ["a", "b"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "endpoint", "design"),
    [
        (0.3, "normal", {"futility": 0.2, "binding": True}),
        (0.3, "t", {"futility_z": 0.3}),
        (0.3, "binary", {"futility": 0.2}),
        (0.35, "survival", {"futility": 0.2}),
        (ARMS, "normal", {"futility_z": 0.5}),
        (ARMS, "binary", {"stop_when": "any"}),
        ((0.5, 0.1), "t", {"futility": 0.1, "weights": {"full": 1, "subgroup": 2}}),
        ((0.5, 0.1), "normal", {"test": "parametric"}),
        ((0.6, 0.1), "survival", {"efficacy_z": [2.6, 2.2], "futility_z": 0}),
    ],
)
def test_decide_reproduces_the_simulator(effect, endpoint, design):
    loaded = sequential(effect, endpoint, looks=[0.5], **design)
    assert_decide_reproduces_the_simulator(loaded, 5 if "test" in design else 8)


@pytest.mark.parametrize(
    ("effect", "endpoint"), [(ARMS, "t"), ((0.5, 0.1), "binary"), (0.4, "survival"), (ARMS, "survival")]
)
def test_the_approximation_is_close_to_simulation(effect, endpoint):
    # The approximation is a large-sample one: four arms need twice the events of two.
    sizes = {"events": 260, "n_per_arm": 150} if (effect, endpoint) == (ARMS, "survival") else {}
    loaded = sequential(effect, endpoint, looks=[0.5], futility=0.1, **sizes)
    approximate, simulated = fast_metrics(loaded), metrics(loaded, 5000)
    assert approximate["power"] == pytest.approx(simulated["power"], abs=0.03)
    for key in {"expected_n", "expected_months"} & simulated.keys():
        assert approximate[key] == pytest.approx(simulated[key], rel=0.025)


@pytest.mark.parametrize("effect", [-0.3, {"a": -0.3, "b": 0}, (-0.3, 0)])
def test_no_futility_stop_without_a_futility_rule(effect):
    assert metrics(sequential(effect, "binary", looks=QUARTERS), 2000)["stop_futility"] == 0


@pytest.mark.parametrize(
    ("events", "look", "wanted"), [(100, 0.29, 29), (100, 0.07, 7), (49, {"events": 27}, 27)]
)
def test_a_look_comes_at_its_event_despite_rounding(events, look, wanted):
    loaded = sequential(0, "survival", looks=[look], events=events, efficacy="none", futility_z=9)
    assert metrics(loaded, 200)["expected_events"] == wanted


def test_power_rises_with_every_size():
    powers = [metrics(sequential(looks=[1 / 3, 0.7], n_per_arm=n))["power"] for n in range(20, 60)]
    assert (np.diff(powers) > 0).all()
    assert np.diff(powers).max() < 0.01


@pytest.mark.slow
def test_search_finds_a_design_that_beats_a_guess():
    overrides = {"costs": {"per_patient": 0.001}}
    guess = sequential(0.3, "plain", overrides, looks=[0.5], efficacy_spent=[0.1], n_per_arm=170)
    free = {"looks": [{"low": 0.2, "high": 0.8}], "efficacy_spent": [{"low": 0.01, "high": 0.9}]}
    best = sequential(0.3, "plain", overrides, n_per_arm={"low": 50, "high": 400}, **free).optimize()
    gain = [own["designs"]["d"]["expected_utility"] for own in (best.to_dict(), evaluated(guess))]
    assert gain[0] > gain[1] + 0.01


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"looks": [0.6, 0.3]}, "looks.2.*not after"),
        ({"looks": [0.5, 0.505]}, "looks.2.*too close"),
        ({"looks": [{"n_per_arm": 100}]}, "looks.1"),
        ({"looks": [{"events": 50}]}, "looks.1.*counts events"),
        ({"looks": [0.5], "futility_z": [0, 1]}, "futility_z.*2 entries"),
        ({"looks": [0.5], "efficacy_z": [3]}, "efficacy_z.*final"),
        ({"looks": [0.3, 0.6], "efficacy_spent": [0.5, 0.2]}, "efficacy_spent.2.*cumulative"),
        ({"looks": [0.5], "futility_z": 4}, "futility_z.*above the efficacy bound"),
        ({"looks": [0.5], "efficacy": "kim_demets"}, "efficacy_shape.*required"),
        ({"looks": [0.5], "futility_z": 0, "binding": True}, "binding.*one hypothesis"),
        ({"transitions": {"a": {"b": 0.7, "c": 0.7}}}, "transitions.a.*more than all"),
        ({"weights": {"a": 1, "x": 1}}, "weights.x.*not a hypothesis"),
    ],
)
def test_bad_input_is_refused(design, message):
    with pytest.raises(StudyError, match=message):
        evaluated(sequential(ARMS, **design))


def test_results_of_a_stage_in_place_of_cumulative_ones_are_refused():
    with pytest.raises(StudyError, match="cumulative"):
        decide(means(80, 0.1), means(60, 0.1))


def test_own_bounds_that_miss_alpha_get_a_warning_with_their_level():
    # Testing twice at 0.025 has the level 0.0416 (Armitage, McPherson and Rowe 1969).
    (warning,) = evaluated(sequential(looks=[0.5], efficacy_z=[1.96, 1.96]))["warnings"]
    assert "0.0416" in warning
    assert not evaluated(sequential(looks=[0.5], efficacy_z=[2.963, 1.969]))["warnings"]


@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_parametric_decision_uses_the_correlation_that_was_observed(kind):
    """The plan gives the subgroup 80% of the events, and it has 20%: the correlation is √0.2."""
    loaded = study({"type": kind, "test": "parametric"}, (0.3, 0.3), "survival", trial__prevalence=0.8)
    final = {"full": {"z": 2.15, "events": 130}, "subgroup": {"z": 0.5, "events": 26}}
    joint = multivariate_normal(cov=[[1, 0.2**0.5], [0.2**0.5, 1]])
    found = loaded.decide({"final": final})
    assert found.adjusted_p["full"] == pytest.approx(1 - joint.cdf([2.15, 2.15]), rel=0.01)
    assert found.claim is None
