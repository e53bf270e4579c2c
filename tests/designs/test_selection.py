"""Population and treatment selection: plain simulations of the rules, and faults seen in similar tools."""

import numpy as np
import pytest
from scipy.stats import norm
from support import ENDPOINTS, example, metrics, study

from trialopt import StudyWarning

LOOKS = {"futility_at": 0.3, "selection_at": 0.6, "futility": 0.2}
POPULATIONS = {"type": "population_selection", **LOOKS, "influence": 0.1, "interaction": 1.3}
TREATMENTS = {"type": "treatment_selection", **LOOKS}
ARMS = {"a": 0.2, "b": 0.35, "c": 0.45}
N = 300_000


def looks(means, sizes):
    """Cumulative means at the three looks, of shape (3, cells, N), from independent increments."""
    added = np.diff([0, 0.3, 0.6, 1])[:, None, None] * np.array(sizes)[:, None]
    sums = added * np.array(means)[:, None] + np.sqrt(added) * np.random.default_rng(7).normal(
        size=(3, len(means), N)
    )
    return sums.cumsum(axis=0) / added.cumsum(axis=0)


def conditional_power(z):
    return norm.cdf((z / np.sqrt(0.3) - norm.isf(0.025)) / np.sqrt(0.7))


def test_population_selection_against_a_plain_simulation():
    means = looks([0.6, 0.1, 0, 0], [40, 60, 40, 60])
    subgroup, complement = (means[:, :2] - means[:, 2:]).transpose(1, 0, 2)
    full = 0.4 * subgroup + 0.6 * complement
    going = conditional_power(full[0] * np.sqrt(15)) > 0.2
    alone = going & (complement[1] < 0.1)
    both = going & ~alone & (subgroup[1] >= 1.3 * complement[1])
    p_full = np.where(going & ~alone, norm.sf(full[2] * np.sqrt(50)), 1)
    p_subgroup = np.where(alone | both, norm.sf(subgroup[2] * np.sqrt(20)), 1)
    wide, narrow = ((p <= 0.0125) | (np.maximum(p_full, p_subgroup) <= 0.025) for p in (p_full, p_subgroup))
    ours = metrics(study(POPULATIONS, (0.6, 0.1)), N)
    theirs = {
        "stop_futility": ~going,
        "select.both": both,
        "claim.enhanced": wide & narrow,
        "claim.subgroup": narrow & ~wide,
        "reject.full": wide,
    }
    assert {key: ours[key] for key in theirs} == pytest.approx(
        {k: v.mean() for k, v in theirs.items()}, abs=0.005
    )
    # The subgroup's patients are counted once, and the complement stops at the selection look.
    assert ours["expected_n"] == pytest.approx(
        np.where(going, np.where(alone, 80 + 72, 200), 60).mean(), abs=0.6
    )


def test_treatment_selection_against_a_plain_simulation():
    means = looks([0, *ARMS.values()], [100] * 4)
    effects = means[:, 1:] - means[:, :1]
    alive = conditional_power(effects[0] * np.sqrt(15)) > 0.2
    kept = alive & (np.arange(3)[:, None] == np.where(alive, effects[1], -np.inf).argmax(axis=0))
    rejected = kept & (norm.sf(effects[2] * np.sqrt(50)) <= 0.025 / 3)
    ours = metrics(study(TREATMENTS, ARMS), N)
    for table, theirs in (("drop", ~alive), ("select", kept), ("reject", rejected)):
        assert [ours[f"{table}.{arm}"] for arm in ARMS] == pytest.approx(theirs.mean(axis=1), abs=0.005)
    sizes = np.where(kept, 100, np.where(alive, 60, 30))
    assert ours["expected_n"] == pytest.approx((sizes.sum(axis=0) + sizes.max(axis=0)).mean(), abs=0.8)


@pytest.mark.parametrize("endpoint", ENDPOINTS)
@pytest.mark.parametrize(
    "design", [POPULATIONS, TREATMENTS, {"type": "traditional"}], ids=lambda d: d["type"]
)
def test_no_futility_stop_without_a_futility_rule(design, endpoint):
    effect = {"a": -0.2, "b": 0.1} if design is TREATMENTS else (0.1, -0.3)
    events = {"trial__events": {"full": 130, "subgroup": 50}} if endpoint == "survival" else {}
    without = {key: value for key, value in design.items() if "futility" not in key}
    for own in (without, design | {"futility_at": 0.3, "futility": 0}):
        assert metrics(study(own, effect, endpoint, **events), 1000)["stop_futility"] == 0


@pytest.mark.parametrize("endpoint", ["t", "binary"])
def test_every_small_sample_size_gives_coherent_numbers(endpoint):
    for n in range(1, 40):
        found = metrics(study(POPULATIONS, (0.5, 0.1), endpoint, trial__n_per_arm=n), 200)
        choices = ("stop_futility", "select.both", "select.full_only", "select.subgroup_only")
        assert sum(found[key] for key in choices) == pytest.approx(1)
        assert 0 < found["expected_n"] <= 2 * n


def test_ties_are_broken_by_lot():
    design = {"type": "treatment_selection", "selection_at": 0.5}
    found = metrics(study(design, dict.fromkeys("abc", 0.2), "binary", trial__n_per_arm=6), 60_000)
    assert [found[f"select.{arm}"] for arm in "abc"] == pytest.approx([1 / 3] * 3, abs=0.008)


def test_dunnett_with_eight_unequal_arms_has_exact_size():
    arms = dict.fromkeys("abcdefgh", 0)
    sizes = {"control": 200} | {arm: 40 + 15 * at for at, arm in enumerate(arms)}
    design = {"type": "treatment_selection", "selection_at": 0.5, "keep": 8, "test": "dunnett"}
    assert metrics(study(design, arms, trial__n_per_arm=sizes), N)["power"] == pytest.approx(0.025, abs=0.001)


def test_public_health_gains_nothing_where_the_claimed_arm_does_not_work():
    design = {"type": "treatment_selection", "selection_at": 0.5, "keep": 2, "test": "holm"}
    utility = {"view": "public_health", "gain_arm": {"idle": 5, "works": 2}}
    found = metrics(study(design, {"idle": 0, "works": 0.4}, utility=utility), 20_000)
    assert found["reject.idle"] > 0.01
    assert found["expected_utility"] == pytest.approx(2 * (found["power"] - found["reject.idle"]))


def test_trials_without_responders_are_defined_and_flagged():
    loaded = study({"type": "traditional"}, 0.01, "binary", endpoint__control=0.001, compute__n_sims=2000)
    with pytest.warns(StudyWarning, match="no events or no variation"):
        found = loaded.evaluate().to_dict()["designs"]["d"]["scenarios"]["s"]
    assert found["no_information"] == pytest.approx(0.79, abs=0.04)


@pytest.mark.parametrize("endpoint", ["normal", "survival"])
@pytest.mark.parametrize("design", [POPULATIONS, TREATMENTS | {"keep": 2}], ids=lambda d: d["type"])
def test_selection_with_futility_ignored_is_that_of_the_design_without_it(design, endpoint):
    effect = (0.3, 0.1) if design is POPULATIONS else ARMS
    events = {"trial__events": {"full": 130, "subgroup": 50}} if endpoint == "survival" else {}
    ours, without = (
        metrics(study(own, effect, endpoint, **events), 1500) for own in (design, design | {"futility": 0})
    )
    assert ours["stop_futility"] > 0.05
    for key in (key for key in without if key.startswith("select.")):
        assert ours[key.replace("select", "select_ignoring_futility")] == without[key]


def test_futility_curve_against_the_closed_form():
    curve = example("schizophrenia").futility_curve("high_dose", scenario="all_work").set_index("threshold")
    bound = np.sqrt(0.3) * (norm.isf(0.025) + norm.ppf(curve.index) * np.sqrt(0.7))
    drift = 0.4 * np.sqrt(0.3 * 135 / 2)
    assert curve["sensitivity"].to_numpy() == pytest.approx(norm.sf(bound - drift), abs=0.007)
    assert curve["specificity"].to_numpy() == pytest.approx(norm.cdf(bound), abs=0.007)
    assert bound[curve["most_accurate"]].item() == pytest.approx(drift / 2, abs=0.15)
