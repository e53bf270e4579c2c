"""Sizes that are solved for a power, and futility bounds that spend β."""

import math
import re

import numpy as np
import pytest
from scipy.stats import nct, norm, t
from support import blueprint, dotted, study, typed

import trialopt
from trialopt import StudyError
from trialopt.report.recommendation import headline

FIXED = {"type": "traditional"}
SPENDING = {
    "type": "group_sequential",
    "looks": [0.4, 0.7],
    "futility_spending": "hwang_shih_decani",
    "futility_shape": -2,
}
BINDING = {
    "type": "group_sequential",
    "looks": [0.3, 0.6],
    "efficacy": "pocock",
    "futility_spending": "kim_demets",
    "futility_shape": 2,
    "binding": True,
}
SURVIVAL = {"type": "survival", "control": 12}
PATIENTS = {"n_per_arm": 400, "enrollment": {"months": 18}}
# The endpoint, the scenario, the trial, and rpact 3.3.4's sizes for 90% power in the three designs above.
RPACT = {
    "means": ({"control": 0, "sd": 10}, {"treatment": 3}, {}, (233.5, 250.39, 274.17)),
    "means, margin": (
        {"sd": 10, "non_inferiority": {"difference": 2}},
        {"treatment": 0.5},
        {"allocation": 2},
        (252.18, 270.42, 296.1),
    ),
    "t-test": ({"sd": 10, "variance": "estimated"}, {"treatment": 3}, {}, (234.46, 251.42, 275.3)),
    "rates": ({"type": "binary", "control": 0.3}, {"treatment": 0.45}, {}, (216.82, 232.5, 254.58)),
    "rates, margin": (
        {"type": "binary", "control": 0.8, "non_inferiority": {"difference": 0.1}},
        {"treatment": 0.8},
        {},
        (339.77, 364.35, 398.95),
    ),
    "rates, ratio": (
        {"type": "binary", "control": 0.6, "non_inferiority": {"ratio": 0.8}},
        {"ratio": 1},
        {},
        (287.4, 308.18, 337.45),
    ),
    "survival": (SURVIVAL, {"hazard_ratio": 0.7}, PATIENTS, (330.38, 354.28, 387.92)),
    "survival, margin": (
        SURVIVAL | {"non_inferiority": {"hazard_ratio": 1.3}},
        {"hazard_ratio": 0.95},
        PATIENTS,
        (427.21, 458.12, 501.62),
    ),
}


def sized(design, effect=0.3, power=0.9, **overrides):
    return study(design | {"power": power, "planned_for": "s"}, effect, "plain", **overrides)


def size_of(loaded):
    (size,) = loaded._inputs.blueprints["d"].fitted(loaded._inputs.valuation, 3).stored()["solved"].values()
    return size


def part_of(loaded, action="evaluate"):
    return getattr(loaded, action)().to_dict()["designs"]["d"]


@pytest.mark.parametrize("index", range(3))
@pytest.mark.parametrize(
    "case",
    [name if name.startswith("means") else pytest.param(name, marks=pytest.mark.slow) for name in RPACT],
)
def test_sizes_are_those_of_rpact(case, index):
    """It has large-sample formulas for all but means, and ours follow the test itself."""
    endpoint, scenario, trial, sizes = RPACT[case]
    size = size_of(
        sized((FIXED, SPENDING, BINDING)[index], endpoint=endpoint, scenarios__s=scenario, trial=trial)
    )
    assert size == (
        math.ceil(sizes[index]) if case.startswith("means") else pytest.approx(sizes[index], rel=0.02)
    )


@pytest.mark.parametrize(
    ("design", "size", "futility", "efficacy"),
    [
        (SPENDING, 250.39, [0.05202, 1.04617], [3.35687, 2.44454, 2.00054]),
        (BINDING, 274.17, [-0.44176, 0.86668], [2.31184, 2.32064, 2.24117]),
    ],
)
def test_beta_spending_has_the_bounds_of_rpact(design, size, futility, efficacy):
    part = part_of(study(design | {"planned_for": "s", "n_per_arm": size}, 0.3, "plain"))
    assert [x["z"] for x in part["futility_bounds"]["full"].values()] == pytest.approx(
        [*futility, None], abs=2e-4
    )
    assert [x["z"] for x in part["boundaries"]["full"].values()] == pytest.approx(efficacy, abs=2e-4)
    assert part["scenarios"]["s"]["power"] == pytest.approx(0.9, abs=2e-5)


@pytest.mark.parametrize("size", [3, 40, 400, 3000])
@pytest.mark.parametrize("binding", [False, True])
def test_beta_is_spent_by_its_function_at_any_size(size, binding):
    design = BINDING | {"planned_for": "s", "n_per_arm": size, "binding": binding}
    results = part_of(study(design, 0.3, "plain", scenarios__none={"effect": 0}))["scenarios"]
    stops, beta = np.cumsum(list(results["s"]["stop_futility_at"].values())), 1 - results["s"]["power"]
    assert stops == pytest.approx(beta * np.array([0.3, 0.6]) ** 2, abs=1e-6)
    assert results["none"]["power"] <= 0.025 + 1e-7
    assert not binding or results["none"]["power"] == pytest.approx(0.025, abs=1e-6)


@pytest.mark.parametrize("effect", [1.0, 2.0])
def test_a_small_t_test_is_sized_by_the_trial_itself(effect):
    exact = next(
        n for n in range(2, 99) if nct.sf(t.isf(0.025, 2 * n - 2), 2 * n - 2, effect * (n / 2) ** 0.5) >= 0.8
    )
    assert size_of(sized(FIXED, effect, 0.8, endpoint={"variance": "estimated"})) == exact


def test_an_assurance_is_averaged_over_the_prior():
    scenarios = {"s": {"weight": 0.8, "effect": 0.3, "effect_sd": 0.1}, "none": {"effect": 0}}
    sizes = np.arange(1, 2000)
    chances = (
        0.8 * norm.cdf((0.3 - norm.isf(0.025) * np.sqrt(2 / sizes)) / np.sqrt(2 / sizes + 0.01)) + 0.2 * 0.025
    )
    part = part_of(study(FIXED | {"power": 0.7}, 0, "plain", scenarios=scenarios))
    assert part["parameters"]["n_per_arm"] == (size := sizes[np.argmax(chances >= 0.7)])
    assert part["assurance"]["power"] == pytest.approx(chances[size - 1], abs=1e-5)
    asked = [{"metric": "assurance", "at_least": 0.7}]
    cheapest = {
        "utility__gain_full": 0,
        "costs__per_patient": 1,
        "constraints": asked,
        "scenarios": scenarios,
    }
    searched = part_of(
        study(FIXED | {"n_per_arm": {"low": 50, "high": 900}}, 0, "plain", **cheapest), "optimize"
    )
    assert searched["parameters"]["n_per_arm"] == size


def test_a_label_counts_as_won_where_a_better_one_is_held():
    endpoints = {"a": {}, "b": {}}
    labels = {"first": {"needs": ["a"]}, "both": {"needs": ["a", "b"], "gain": 2}}
    design = {"type": "group_sequential", "weights": {"a": 1, "b": 0}}
    assert size_of(sized(design, power={"first": 0.9}, endpoints=endpoints, labels=labels)) == 234
    both = math.ceil(2 * ((norm.isf(0.025) + norm.ppf(0.9**0.5)) / 0.3) ** 2)
    wanted = {"a": 0.5, "both": 0.9}
    assert size_of(sized(design, power=wanted, endpoints=endpoints, labels=labels)) == pytest.approx(
        both, abs=1
    )


def test_a_table_of_sizes_keeps_its_proportions():
    assert size_of(sized(FIXED, trial={"n_per_arm": {"control": 1, "treatment": 2}})) == {
        "control": 176,
        "treatment": 352,
    }


@pytest.mark.parametrize(
    ("follow_up", "keys"),
    [(24, {}), (0, {"final": {"events": 250, "month": 45}})],
    ids=["follow-up", "month"],
)
def test_a_wait_that_gives_the_power_by_itself_leaves_a_true_target(follow_up, keys):
    trial = {"n_per_arm": 300, "enrollment": {"rate": 25, "follow_up": follow_up}}
    design = {"type": "group_sequential", "looks": [0.5]} | keys
    loaded = sized(design, -math.log(0.7), trial=trial, endpoint=SURVIVAL)
    (size,) = blueprint(loaded).stored()["solved"].values()
    assert size == pytest.approx(331.5, rel=0.02)  # Schoenfeld's, with this look


def test_power_that_is_left_over_is_told():
    result = sized({"type": "group_sequential", "looks": [{"n_per_arm": 300}]}).evaluate()
    assert "and has 95.8% with up to 608 patients" in " ".join(headline(typed(result)))


def test_doses_called_low_and_high_are_no_range():
    design, doses = {"type": "group_sequential"}, {"low": 0.2, "high": 0.4}
    reject = part_of(sized(design, doses, {"low": 0.9, "high": 0.8}))["scenarios"]["s"]["reject"]
    assert reject["low"] == pytest.approx(0.9, abs=0.005)
    assert size_of(sized(design, doses, {"high": 0.9})) < 160
    with pytest.raises(StudyError, match="its own range"):
        sized(design, doses, trialopt.Range(low=0.8, high=0.9))
    assert part_of(sized(FIXED, power={"low": 0.8, "high": 0.9}), "optimize")["parameters"]["power"] > 0.899


def test_a_chance_that_falls_again_with_the_size_is_found():
    design = {"type": "population_selection", "selection_at": 0.5, "influence": 0.3, "interaction": 1.3}
    assert size_of(sized(design, (0.8, 0.2), {"full": 0.33}, trial__prevalence=0.5)) < 60


def test_the_search_finds_the_best_design_with_that_power():
    design = {"type": "group_sequential", "futility_spending": "pocock"}
    cheapest = {"utility__gain_full": 0, "costs__per_patient": 1}
    grid = [part_of(sized(design | {"looks": [x]}, **cheapest)) for x in np.linspace(0.3, 0.8, 11)]
    part = part_of(sized(design | {"looks": [{"low": 0.1, "high": 0.9}]}, **cheapest), "optimize")
    assert part["scenarios"]["s"]["power"] == pytest.approx(0.901, abs=0.001)
    assert (
        part["expected_utility"] >= max(each["expected_utility"] for each in grid) - 1.5
    )  # one patient per arm


def test_a_stored_design_keeps_its_size(tmp_path):
    sized(SPENDING).evaluate().save(tmp_path / "result.json")
    stored = trialopt.load_result(tmp_path / "result.json")
    assert (stored.design().n_per_arm, stored.design().power) == (251, None)
    assert stored.decide({"look1": {"z": 0.0, "n": 201}}).decision == "stop"
    trialopt.write_report(stored, tmp_path / "report.html")
    assert "Futility bounds of" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_map_over_a_weight_sizes_an_assurance_anew():
    loaded = study(
        FIXED | {"power": 0.6}, 0.3, "plain", scenarios__none={"effect": 0}, scenarios__s__weight=0.9
    )
    cells = loaded.regions(x=trialopt.Axis(vary="scenarios.s.weight", low=0.5, high=1, points=3)).to_dict()[
        "cells"
    ]
    assert [cell["d"] for cell in cells] == pytest.approx([None, 0.6, 0.6], abs=1e-4)


def test_a_study_without_gains_or_costs_is_not_ranked(recwarn):
    designs = {
        "all": {"type": "stratification"},
        "some": {"type": "enrichment", "power": 0.8, "planned_for": "s"},
    }
    result = study(FIXED, (0.4, 0.1), "plain", designs=designs, utility={}).optimize()
    said = " ".join(headline(typed(result)))
    assert "'some' needs 198 patients" in said and "not ranked" in said and "best" not in said
    assert result.best == "all" and not recwarn.list


def test_the_recommendation_says_what_the_optimum_changes():
    designs = {
        "usual": FIXED | {"power": 0.9, "planned_for": "s"},
        "d": FIXED | {"n_per_arm": {"low": 50, "high": 600}},
    }
    result = study(
        FIXED, 0.3, "plain", designs=designs, utility__gain_full=100, costs__per_patient=0.02
    ).optimize()
    said = " ".join(headline(typed(result)))
    assert "in place of 468 patients (234 on control)" in said and "in place of 90%" in said
    assert "more in gains of the claims, against" in said and "more spent on patients" in said


def test_the_recommendation_compares_what_the_customary_design_was_sized_for():
    design = {"type": "group_sequential"}
    designs = {
        "usual": design | {"power": {"a": 0.9}, "planned_for": "s"},
        "d": design | {"n_per_arm": {"low": 50, "high": 100}},
    }
    result = study(FIXED, {"a": 0.2, "b": 0.9}, "plain", designs=designs, costs__per_patient=1e-4).optimize()
    assert re.search(r"for 'a' in 's' a power of \d\d% in place of 90%", " ".join(headline(typed(result))))


@pytest.mark.parametrize(
    ("design", "changes", "key", "words"),
    [
        (FIXED | {"power": 0.9}, {"scenarios.none": {"effect": 0}}, "d.power", "a chance of only 0.5"),
        (FIXED | {"power": 0.9, "planned_for": "s"}, {"scenarios.s.effect": 0}, "planned_for", "no benefit"),
        (FIXED | {"power": 0.9}, {"scenarios.s.effect": 0.005}, "d.power", "100,000"),
        (FIXED | {"power": {"os": 0.9}}, {}, "power.os", "no hypothesis or label"),
        (FIXED | {"power": 90}, {}, "d.power", "write 0.9"),
        (FIXED | {"power": 0.9, "n_per_arm": {"low": 9, "high": 99}}, {}, "d.n_per_arm", "Remove one"),
        (
            FIXED | {"power": 0.9},
            {"endpoint": SURVIVAL, "trial.enrollment": {"months": 9}},
            "d.power",
            "200 patients",
        ),
        (SPENDING, {}, "planned_for", "required with futility_spending"),
        (SPENDING | {"planned_for": "s"}, {"scenarios.s.effect": -0.1}, "planned_for", "no benefit"),
        (SPENDING | {"planned_for": "s", "futility": 0.2}, {}, "d.futility", "two ways"),
        (SPENDING | {"planned_for": "s"}, {"trial.arms": ["a", "b"]}, "futility_spending", "one hypothesis"),
        (FIXED, {"constraints": [{"metric": "power", "at_least": 0.5}]}, "1.scenario", "assurance"),
        (FIXED, {"constraints": [{"metric": "assurance.os", "at_least": 0.5}]}, "1.metric", "no hypothesis"),
    ],
)
def test_the_error_names_the_key_and_the_remedy(design, changes, key, words):
    with pytest.raises(StudyError) as caught:
        study(design, 0.3, "plain", **dotted(changes)).evaluate()
    assert caught.value.key.endswith(key)
    assert words in caught.value.message


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "ratio", "warns"), [(0.01, 12, True), (0.4, 1.5, False)])
def test_an_optimum_says_if_it_was_searched_at_a_far_other_size(rate, ratio, warns):
    design = {
        "type": "traditional",
        "power": 0.3,
        "planned_for": "s",
        "alpha": {"low": 0.0005, "high": 0.001},
    }
    tables = {
        "trial": {"allocation": 0.2},
        "endpoint": {"type": "binary", "control": rate},
        "scenarios": {"s": {"ratio": ratio}},
        "designs": {"d": design},
        "compute": {"jobs": 1, "n_sims": 2000, "n_trials": 10},
    }
    warnings = trialopt.load_study(tables).optimize().to_dict()["warnings"]
    assert any("was searched at the size" in warning for warning in warnings) == warns
