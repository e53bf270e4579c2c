"""Several groups and populations, scenarios given for the full population, and plain multi-arm trials."""

import math

import numpy as np
import pytest
from scipy.stats import norm
from support import dotted, estimate, fast_metrics, metrics, study

import trialopt

GROUPS = dict(zip("abcdefgh", (0.05, 0.08, 0.1, 0.12, 0.14, 0.15, 0.16, 0.2), strict=True))
POPULATIONS = {"top": "ab", "upper": "abcd", "odd": "aceg", "most": "abcdef", "last": "h"}
GAINS = {"top": 3.0, "upper": 2.5, "odd": 5.0, "most": 7.0, "last": 1.0}  # not in the order of the shares
EFFECTS = np.array([0.6, 0.5, 0.4, 0.3, 0.2, 0, -0.1, 0.15])
EVERY = {"full": "abcdefgh"} | POPULATIONS
MEMBERS = np.array([[group in own for group in GROUPS] for own in EVERY.values()])
SHARES = np.array(list(GROUPS.values()))
WEIGHTS = MEMBERS * SHARES / (MEMBERS @ SHARES)[:, None]
Z = norm.isf(0.025)
N, TRIALS = 200, 20_000

_DRAWS = np.random.default_rng(1).normal(EFFECTS, 0.2, (40, 8))
_COVARIANCE = 0.2**2 * (0.5 + 0.5 * np.eye(8))
POINT = {"effect": dict(zip(GROUPS, EFFECTS, strict=True))}
PRIORS = {
    "point": (POINT, lambda rng: np.tile(EFFECTS, (TRIALS, 1))),
    "spread": (
        POINT | {"effect_sd": 0.2, "correlation": 0.5},
        lambda rng: rng.multivariate_normal(EFFECTS, _COVARIANCE, TRIALS),
    ),
    "draws": ({"draws": dict(zip(GROUPS, _DRAWS.T, strict=True))}, lambda rng: rng.choice(_DRAWS, TRIALS)),
}


def grouped(design, scenario=POINT, **overrides):
    populations = {name: list(own) for name, own in POPULATIONS.items()}
    tables = {
        "trial": {"n_per_arm": N, "groups": GROUPS, "populations": populations},
        "scenarios": {"s": scenario},
        "utility": {"gain_full": 10, "gain_population": GAINS},
        "designs": {"d": design},
        "compute": {"jobs": 1},
    }
    return trialopt.load_study(tables, dotted(overrides))


def public_gain(claim, effects, tau, loss):
    """Of a claim in each trial: its gain, or tau times the best inside it, less any loss."""
    gains, row = {"full": 10} | GAINS, list(EVERY).index(claim)
    benefits = {name: (effects[:, own] > 0).all(axis=1) for name, own in zip(EVERY, MEMBERS, strict=True)}
    inside = [gains[name] * benefits[name] for name in EVERY if set(EVERY[name]) < set(EVERY[claim])]
    partial = tau * np.max(inside, axis=0) if inside else 0
    return np.where(benefits[claim], gains[claim], partial) - loss * (effects @ WEIGHTS[row] <= 0)


def assert_mean(found, values):
    assert found == pytest.approx(values.mean(), abs=4 * values.std() * math.sqrt(2 / TRIALS) + 1e-4)


@pytest.mark.parametrize("name", EVERY)
def test_one_population_is_tested_at_its_weighted_effect(name):
    design = {"type": "traditional"} if name == "full" else {"type": "enrichment", "population": name}
    loaded = grouped(design, utility__view="public_health", utility__tau=0.4, trial__enrollment={"rate": 20})
    row = list(EVERY).index(name)
    power = norm.sf(Z - EFFECTS @ WEIGHTS[row] * math.sqrt(N / 2))
    found = metrics(loaded)
    assert found[f"claim.{name}"] == found[f"reject.{name}"] == pytest.approx(power)
    assert found["expected_utility"] == pytest.approx(power * public_gain(name, EFFECTS[None], 0.4, 0)[0])
    assert found["expected_months"] == pytest.approx(2 * N / 20 / (MEMBERS[row] @ SHARES))
    assert metrics(loaded, TRIALS)["power"] == pytest.approx(power, abs=0.015)


@pytest.mark.parametrize("prior", ["spread", "draws"])
def test_enrichment_averages_over_a_prior_on_eight_groups(prior):
    scenario, sample = PRIORS[prior]
    effects = sample(np.random.default_rng(2))
    power = norm.sf(Z - effects @ WEIGHTS[list(EVERY).index("most")] * math.sqrt(N / 2))
    design = {"type": "enrichment", "population": "most"}
    loaded = grouped(design, scenario, utility__view="public_health", utility__tau=0.4)
    gain, found = public_gain("most", effects, 0.4, 0), estimate(loaded, TRIALS)
    assert found.expected_utility == pytest.approx((power * gain).mean(), abs=5.5 * found.error)
    most = np.max([public_gain(name, effects, 0.4, 0) for name in EVERY], axis=0).mean()
    assert found.normalized_utility == pytest.approx(found.expected_utility / most, rel=0.015)


@pytest.mark.parametrize("view", ["sponsor", "public_health"])
@pytest.mark.parametrize("prior", PRIORS)
def test_six_overlapping_populations_agree_with_a_plain_simulation(prior, view):
    """With equal weights and no interim look, the default graph is Holm's procedure."""
    (scenario, sample), rng = PRIORS[prior], np.random.default_rng(3)
    effects = sample(rng)
    z = rng.normal(effects, np.sqrt(2 / (N * SHARES))) @ WEIGHTS.T * np.sqrt(N * (MEMBERS @ SHARES) / 2)
    passed = np.cumprod(-np.sort(-z) > norm.isf(0.025 / np.arange(6, 0, -1)), axis=1).sum(axis=1)
    rejected = np.argsort(np.argsort(-z)) < passed[:, None]
    claimed = np.where(passed > 0, (rejected * (MEMBERS @ SHARES)).argmax(axis=1), -1)
    public = {"utility__view": view, "utility__tau": 0.4} if view == "public_health" else {}
    found = metrics(grouped({"type": "group_sequential"}, scenario, utility__loss_false=30, **public), TRIALS)
    utility = np.zeros(TRIALS)
    for row, name in enumerate(EVERY):
        assert_mean(found[f"reject.{name}"], rejected[:, row])
        assert_mean(found[f"claim.{name}"], claimed == row)
        sponsor = GAINS.get(name, 10) - 30 * (effects @ WEIGHTS[row] <= 0)
        utility += (claimed == row) * (public_gain(name, effects, 0.4, 30) if public else sponsor)
    assert_mean(found["expected_utility"], utility)
    assert found["expected_n"] == pytest.approx(2 * N)  # nobody counts twice


def test_a_group_that_is_listed_twice_counts_once():
    design = {"type": "enrichment", "population": "top"}
    assert metrics(grouped(design, trial__populations__top=["a", "b", "a"])) == metrics(grouped(design))


def test_a_scenario_replaces_the_gain_of_one_population():
    design, scenario = {"type": "enrichment"}, POINT | {"gains": {"population": {"odd": 50}}}
    for name, gain in (("odd", 50), ("top", GAINS["top"])):
        found = metrics(grouped(design | {"population": name}, scenario))
        assert found["expected_utility"] == pytest.approx(gain * found["power"])


def test_a_map_varies_the_gain_of_a_population():
    loaded = grouped({"type": "enrichment", "population": "top"}, designs__all={"type": "traditional"})
    axis = trialopt.Axis(vary="utility.gain_population.top", low=1, high=9, points=5)
    top, full = norm.sf(Z - WEIGHTS[[1, 0]] @ EFFECTS * math.sqrt(N / 2))
    best = ["d" if gain * top > 10 * full else "all" for gain in (1, 3, 5, 7, 9)]
    assert len(set(best)) == 2
    assert list(loaded.regions(x=axis, progress=False).to_frame()["best"]) == best


@pytest.mark.parametrize(
    ("design", "instead"),
    [
        ({"type": "stratification"}, "group_sequential"),
        ({"type": "adaptive_enrichment", "r": 0.5, "alpha0": 0.3}, "multi_stage"),
        ({"type": "population_selection", "selection_at": 0.5}, "multi_stage"),
        (
            {
                "type": "optimal_enrichment",
                "n1_subgroup": 20,
                "n1_complement": 20,
                "n2_min": 10,
                "n2_max": 50,
            },
            "multi_stage",
        ),
    ],
)
def test_a_design_for_one_subgroup_names_the_one_to_use(design, instead):
    with pytest.raises(trialopt.StudyError, match=rf"designs\.d\.type.*one subgroup.*{instead}"):
        grouped(design)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("trial.groups.h", 0.25, r"trial\.groups.*add up to 1\.05"),
        ("trial.populations.top", ["a", "x"], r"trial\.populations\.top.*'x' is not a group"),
        ("trial.populations.last", ["b", "a"], r"trial\.populations\.last.*same groups as 'top'"),
        ("trial.populations.last", list(GROUPS), r"trial\.populations\.last.*same groups as 'full'"),
        ("trial.populations.last", [], r"trial\.populations\.last"),
        ("trial.prevalence", 0.3, r"trial\.groups.*prevalence"),
        ("utility.gain_population.topp", 1, r"utility\.gain_population\.topp.*'top'"),
        ("scenarios.s.effect", {"a": 0.3}, r"scenarios\.s\.effect.*lacks the group 'b'"),
        ("scenarios.s.effect", {"full": 0.3, "a": 0.3}, r"scenarios\.s\.effect: determines too little"),
        ("designs.d", {"type": "enrichment"}, r"designs\.d\.population.*top, upper"),
        ("designs.d", {"type": "enrichment", "population": "uper"}, r"designs\.d\.population.*'upper'"),
    ],
)
def test_groups_that_make_no_sense_are_refused(key, value, message):
    with pytest.raises(trialopt.StudyError, match=message):
        grouped({"type": "traditional"}, **{key: value})


@pytest.mark.parametrize(
    ("endpoint", "key", "full", "subgroup", "complement"),
    [
        ({"control": 0}, "effect", 0.26, 0.5, 0.1),
        ({"control": 0}, "effect", 0.12, 0.3, 0),
        (
            {"control": {"subgroup": 12, "complement": 9}, "sd": 4, "better": "lower"},
            "treatment",
            9.1,
            10,
            8.5,
        ),
        ({"type": "binary", "control": 0.3}, "treatment", 0.41, 0.5, 0.35),
        ({"type": "binary", "control": {"subgroup": 0.2, "complement": 0.4}}, "treatment", 0.42, 0.45, 0.4),
        ({"type": "survival", "control": 8}, "hazard_ratio", 0.5**0.4 * 0.9**0.6, 0.5, 0.9),
        ({"type": "survival", "control": 8, "shape": 2}, "treatment", 12**0.4 * 9**0.6, 12, 9),
    ],
)
def test_the_complement_is_solved_for(endpoint, key, full, subgroup, complement):
    timing = {"trial.events": 130, "trial.enrollment.rate": 20} if "survival" in endpoint.values() else {}
    common = timing | {"endpoint": endpoint, "utility.view": "public_health", "utility.tau": 0.2}
    loaded = study({"type": "stratification"}, (0, 0), "plain").replace(common)
    solved, given = (
        fast_metrics(loaded.replace({"scenarios.s": {key: {"subgroup": subgroup} | rest}}))
        for rest in ({"full": full}, {"complement": complement})
    )
    assert solved == pytest.approx(given, abs=1e-9)


def test_the_complement_is_solved_for_in_each_draw():
    subgroup, full = np.array([0.5, 0.2, 0.4]), np.array([0.1, 0.3, 0.35])
    loaded = study({"type": "traditional"}, (0, 0), utility__view="public_health")
    found = metrics(loaded.replace({"scenarios.s": {"draws": {"subgroup": subgroup, "full": full}}}))
    gains = np.where(full > 0.4 * subgroup, 1, 0.5)
    assert found["expected_utility"] == pytest.approx((gains * norm.sf(Z - full * math.sqrt(50))).mean())


def test_a_full_rate_that_no_complement_can_give_is_refused():
    loaded = study({"type": "traditional"}, (0, 0), "binary")
    with pytest.raises(trialopt.StudyError, match=r"treatment\.full.*outside \(0, 1\) in 'complement'"):
        loaded.replace({"scenarios.s": {"treatment": {"full": 0.2, "subgroup": 0.9}}})


def test_without_a_selection_every_arm_runs_to_the_end():
    effects, gains = {"a": 0.0, "b": 0.3, "c": 0.4}, {"a": 9, "b": 2, "c": 1}
    loaded = study(
        {"type": "treatment_selection", "test": "bonferroni"},
        effects,
        utility={"gain_arm": gains, "loss_false": 20},
        trial__enrollment={"rate": 10},
    )
    means = np.random.default_rng(4).normal([0, *effects.values()], 0.1, (TRIALS, 4))
    rejected = (means[:, 1:] - means[:, :1]) * math.sqrt(50) > norm.isf(0.025 / 3)
    found = metrics(loaded, TRIALS)
    for column, arm in enumerate(effects):
        assert_mean(found[f"reject.{arm}"], rejected[:, column])
    assert_mean(found["expected_utility"], (rejected * [9, 2, 1]).max(axis=1) - 20 * rejected[:, 0])
    assert (found["expected_n"], found["expected_months"]) == pytest.approx((400, 40))
    with pytest.raises(trialopt.StudyError, match=r"selection_at.*required with keep"):
        loaded.replace({"designs.d.keep": 2})
