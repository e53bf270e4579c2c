"""Studies on which a search once named the wrong winner: small stages, rare events and tight constraints."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom, norm
from support import estimate, example, study, typed

import trialopt
from trialopt import Axis, StudyWarning, load_study, plots
from trialopt.report.findings import findings

SHARE = {"low": 0, "high": 1}
CHEAPEST = {"utility": {"gain_full": 0}, "costs__per_patient": 1}


def power(at_least, scenario="s"):
    return {"scenario": scenario, "metric": "power", "at_least": at_least}


def best(loaded, name="d"):
    return loaded.optimize().to_dict()["designs"][name]


def small(gain, **overrides):
    return example(
        "graf",
        scenarios__everyone__weight=0.3,
        utility={"view": "sponsor", "gain_subgroup": gain},
        **overrides,
    )


@pytest.mark.thorough
def test_small_t_tests_are_searched_on_the_trial_itself():
    result = small(0.45, endpoint__variance="estimated", compute__n_sims=40_000).optimize()
    part = result.to_dict()["designs"]["adaptive"]
    assert (result.best, part["search"]["source"]) == ("adaptive", "accurate")
    assert part["parameters"]["r"] >= 0.25  # two patients on each arm of the subgroup
    assert part["expected_utility"] == pytest.approx(0.415, abs=0.004)  # by an independent simulation


def test_a_stage_without_degrees_of_freedom_rejects_nothing_by_itself():
    """Rounding leaves the second stage one patient on each arm of the subgroup."""
    design = {"type": "adaptive_enrichment", "r": 0.75, "alpha0": 0.99, "n_per_arm": 20}
    loaded = study(design, (0, 0), "t", trial__prevalence=0.3, compute__n_sims=20_000)
    with pytest.warns(StudyWarning, match="too small for its test"):
        assert loaded.evaluate().to_dict()["designs"]["d"]["scenarios"]["s"]["power"] < 0.025


@pytest.mark.slow
def test_no_stage_is_empty_and_patients_are_whole():
    loaded = small(0.8, constraints=[{"scenario": "everyone", "metric": "claim.full", "at_least": 0.1}])
    part = loaded.optimize("adaptive").to_dict()["designs"]["adaptive"]
    assert part["feasible"] and 20 * part["parameters"]["r"] == pytest.approx(2)


def test_a_fixed_design_that_cannot_be_run_gets_a_warning():
    design = {"type": "adaptive_enrichment", "r": 0.02, "alpha0": 0.3}
    with pytest.warns(StudyWarning, match="too small for its test"):
        study(design, (0.5, 0), "t", compute__n_sims=100).evaluate()


def survival(design, ratio, control, n, events, **overrides):
    settings = {"endpoint__control": control, "trial__n_per_arm": n, "trial__events": events}
    return study(design, -np.log(ratio), "survival", compute__n_sims=10_000, **settings | overrides)


@pytest.mark.thorough
def test_a_design_is_no_worse_than_the_simpler_one_in_its_ranges():
    futile = {"type": "traditional", "futility_at": 0.3, "futility": {"low": 0, "high": 0.3}}
    loaded = survival(
        futile,
        0.6,
        12,
        {"low": 60, "high": 500},
        {"low": 60, "high": 600},
        scenarios__none={"effect": 0, "weight": 0.5},
        designs__plain={"type": "traditional"},
        constraints=[power(0.85), {"scenario": "s", "metric": "expected_months", "at_most": 24}],
        **CHEAPEST,
    )
    with pytest.warns(StudyWarning, match="give trial.enrollment.rate"):
        parts = loaded.optimize().to_dict()["designs"]
    assert parts["d"]["feasible"] and parts["plain"]["feasible"]
    # An independent search needs 251 patients. With this sample, the aim is about 2 on the safe side.
    assert -256 < parts["d"]["expected_utility"] >= parts["plain"]["expected_utility"]


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [2015, 1])
def test_a_constraint_inside_the_range_is_met(seed):
    settings = {"utility": {"gain_full": 0}, "costs__per_month": 1, "constraints": [power(0.8)]}
    part = best(
        survival(
            {"type": "traditional"}, 0.74, 24, 300, {"low": 100, "high": 550}, compute__seed=seed, **settings
        )
    )
    assert part["feasible"]
    assert part["parameters"]["events"] == pytest.approx(4 * (2.8016 / np.log(0.74)) ** 2, abs=12)


@pytest.mark.slow
def test_power_that_is_not_monotone_in_few_events():
    settings = {"utility": {"gain_full": 0}, "costs__per_month": 1, "constraints": [power(0.9)]}
    part = best(survival({"type": "traditional"}, 0.06, 400, 200, {"low": 3, "high": 60}, **settings))
    assert part["parameters"]["events"] <= 8 and part["feasible"]


def exact_power(n0, n1, p0, p1, sign=1):
    x0, x1 = np.meshgrid(np.arange(min(n0, 200) + 1), np.arange(min(n1, 200) + 1), indexing="ij")
    pooled = (x0 + x1) / (n0 + n1)
    se = np.sqrt(pooled * (1 - pooled) * (1 / n0 + 1 / n1))
    rejected = (sign * (x1 / n1 - x0 / n0) >= norm.isf(0.025) * se) & (se > 0)
    return (binom.pmf(x0, n0, p0) * binom.pmf(x1, n1, p1) * rejected).sum()


@pytest.mark.slow
def test_map_of_a_small_binary_trial_agrees_with_enumeration():
    settings = {"trial__allocation": 2, "endpoint__control": 0.05, "scenarios": {"s": {"treatment": 0.25}}}
    design = {"type": "traditional", "n_per_arm": {"low": 10, "high": 400}}
    loaded = study(design, 0, "binary", constraints=[power(0.9)], **settings | CHEAPEST)
    frame = loaded.regions(x=Axis(vary="scenarios.s.treatment", low=0.2, high=0.35, points=4)).to_frame(
        details=True
    )
    smallest = [
        next(n for n in range(10, 101) if exact_power(n, 2 * n, 0.05, rate) >= 0.9) for rate in frame["x"]
    ]
    assert frame["d.n_per_arm"].tolist() == smallest and smallest[1] == 47


def test_audit_enumerates_rare_rates_and_gives_the_level_that_restores_alpha():
    settings = {
        "trial__n_per_arm": 3000,
        "trial__allocation": 2,
        "endpoint__better": "lower",
        "endpoint__control": 0.02,
    }
    loaded = study({"type": "traditional"}, 0.07, "binary", compute__n_sims=1000, **settings)
    part = loaded.audit().to_dict()["designs"]["d"]
    rate = part["max_fwer_at"]["control"]
    assert (
        part["max_fwer"] == pytest.approx(exact_power(3000, 6000, rate, rate, -1))
        and part["max_fwer"] > 0.0285
    )
    assert (part["audit"]["exceeds_alpha"], part["audit"]["method"]) == (True, "enumeration")
    again = (
        loaded.replace({"designs.d.alpha": part["audit"]["restoring_alpha"]})
        .audit()
        .to_dict()["designs"]["d"]
    )
    assert 0.0235 < again["max_fwer"] <= 0.025


def test_an_excess_over_alpha_is_in_the_recommendation():
    result = survival({"type": "traditional"}, 0.5, 8, 12, 25, trial__allocation=4).optimize()
    check = result.to_dict()["designs"]["d"]["level_check"]
    assert check["exceeds_alpha"] and check["fwer"] > 0.03
    assert "does not keep its level" in repr(result)


def test_map_has_a_region_of_no_trial_wherever_optimize_says_so():
    loaded = example(
        "graf",
        scenarios__none={"effect": 0, "weight": 0.1},
        costs__fixed=0.2,
        scenarios__everyone={"effect": 1},
    )
    names, axis = (
        ["enrichment", "stratification"],
        Axis(vary="scenarios.none.weight", low=0, high=1, points=6),
    )
    found = loaded.regions(names, x=axis)
    frame = found.to_frame()
    worth = [loaded.replace({axis.vary: x}).optimize(names).to_dict()["worth_running"] for x in frame["x"]]
    assert frame["worth_running"].tolist() == worth == [True] * 3 + [False] * 3
    assert frame["recommendation"][3] == "no trial" and "No trial is worth running in 3" in repr(found)
    both = loaded.regions(names, x=axis, y=Axis(vary="costs.fixed", low=0.1, high=0.3, points=3))
    assert "No trial" in [text.get_text() for text in plots.regions(both).get_legend().texts]


def test_map_marks_where_the_kept_design_breaks_a_constraint():
    design = {"type": "traditional", "n_per_arm": {"low": 20, "high": 1000}}
    found = study(design, 0.4, constraints=[power(0.9)], **CHEAPEST).regions(
        x=Axis(vary="scenarios.s.effect", low=0.2, high=0.5, points=4)
    )
    frame = found.to_frame(details=True)
    assert frame["kept_feasible"].tolist() == [False, False, True, True]
    assert frame["loss"].tolist() == pytest.approx([np.nan, np.nan, 0, 2 * (132 - 85)], nan_ok=True)
    assert "breaks a constraint in 2 of the cells" in repr(found)
    assert plots.loss(found).get_legend().texts[0].get_text() == "Breaks a constraint"


@pytest.mark.slow
def test_sequential_optimum_beats_a_grid_and_agrees_between_seeds():
    design = {
        "type": "group_sequential",
        "n_per_arm": {"low": 30, "high": 300},
        "looks": [{"low": 0.2, "high": 0.8}],
    }
    design |= {"futility_z": [{"low": -1, "high": 1.5}]}
    settings = {"scenarios__none": {"effect": 0}, "utility__gain_full": 100, "costs__per_patient": 0.05}
    found = [best(study(design, 0.35, compute__seed=seed, **settings))["expected_utility"] for seed in (1, 2)]
    grid = itertools.product((120, 150, 180), (0.3, 0.45, 0.6), (0, 0.4, 0.8))
    fixed = [design | {"n_per_arm": n, "looks": [t], "futility_z": [z]} for n, t, z in grid]
    assert found[0] == pytest.approx(found[1], abs=0.005)
    assert found[0] - 0.2 < max(float(estimate(study(own, 0.35, **settings))) for own in fixed) < found[0]


def test_round_design_keeps_the_constraint_and_states_its_loss():
    design = {"type": "traditional", "n_per_arm": {"low": 20, "high": 400}}
    part = best(study(design, 0.3, constraints=[power(0.9)], **CHEAPEST))
    rounded = part["rounded"]
    assert (part["parameters"]["n_per_arm"], rounded["parameters"]["n_per_arm"]) == (234, 240)
    assert rounded["utility_lost"] == pytest.approx(12)
    assert rounded["scenarios"]["s"]["power"] == pytest.approx(norm.cdf(0.3 * 120**0.5 - norm.isf(0.025)))


@pytest.mark.slow
def test_round_thresholds_are_round_in_clinical_units():
    design = {
        "type": "population_selection",
        "selection_at": {"low": 0.3, "high": 100 / 130},
        "influence": {"low": -0.3, "high": 0.4},
    }
    settings = {
        "trial__events": {"full": 130, "subgroup": 50},
        "scenarios__all": {"effect": 0.5},
        "compute__n_sims": 2000,
    }
    part = best(study(design, (0.8, -0.1), "survival", compute__n_trials=10, **settings))
    found = part["rounded"]["parameters"]
    assert 130 * found["selection_at"] / 5 == pytest.approx(round(130 * found["selection_at"] / 5))
    assert 50 * np.exp(-found["influence"]) == pytest.approx(round(50 * np.exp(-found["influence"])))
    assert part["search"]["parameters"]["influence"]["meaning"].startswith("hazard ratio")


def test_sensitivity_finds_the_values_at_which_the_winner_changes():
    loaded, names = example("graf", costs__fixed=0.15), ["enrichment", "stratification"]
    result = loaded.optimize(names, sensitivity=True)
    inputs = {own["path"]: own for own in result.to_dict()["sensitivity"]["inputs"]}
    assert list(inputs) == [
        "utility.gain_full",
        "utility.gain_subgroup",
        "costs.fixed",
        "scenarios.everyone.weight",
    ]
    for path, own in inputs.items():
        assert own["changes"]
        winners = [own["first"], *(change["to"] for change in own["changes"])]
        for change, pair in zip(own["changes"], itertools.pairwise(winners), strict=True):
            sides = [
                loaded.replace({path: change["at"] * x}).optimize(names).to_dict() for x in (0.995, 1.005)
            ]
            assert tuple(side["best"] if side["worth_running"] else "no trial" for side in sides) == pair
    assert len(plots.sensitivity(result).patches) == sum(len(own["changes"]) + 1 for own in inputs.values())


def enrich_or_adapt(prevalence):
    return study(
        {"type": "adaptive_enrichment", "r": SHARE, "alpha0": SHARE},
        (0.4, 0),
        "plain",
        trial={"n_per_arm": {"low": 20, "high": 600}, "prevalence": prevalence},
        scenarios__all={"effect": 0.3, "weight": 0.3},
        scenarios__none={"effect": 0, "weight": 0.3},
        utility={"view": "public_health", "gain_full": 100, "gain_subgroup": 50, "tau": 0.3},
        costs={"per_patient": 0.03, "per_screened": 0.005},
        designs__enrich={"type": "enrichment"},
    )


@pytest.mark.slow
def test_rounding_that_empties_a_stage_does_not_lose_the_optimum():
    loaded = enrich_or_adapt(0.9)
    fixed = {"designs.d.r": 0.95, "designs.d.alpha0": 0.25, "trial.n_per_arm": 200}
    assert best(loaded)["expected_utility"] >= estimate(loaded.replace(fixed)).expected_utility > 21


@pytest.mark.thorough
def test_sensitivity_gives_a_tie_to_the_simpler_design():
    """From some gain on, the adaptive optimum is the enrichment design."""
    loaded = enrich_or_adapt(0.5).replace({"trial.n_per_arm": 200, "costs": {}})
    found = loaded.optimize(sensitivity=True).to_dict()["sensitivity"]["inputs"]
    ((change,),) = (own["changes"] for own in found if own["path"] == "utility.gain_subgroup")
    sides = [
        loaded.replace({"utility.gain_subgroup": x * change["at"]}).optimize().best for x in (0.97, 1.03)
    ]
    assert sides == ["d", "enrich"] and change["to"] == "enrich"


@pytest.mark.slow
def test_searched_bounds_keep_alpha():
    bounds = [{"low": 1.5, "high": 4}, {"low": 1.5, "high": 3}]
    design = {"type": "group_sequential", "looks": [0.5], "efficacy_z": bounds}
    part = best(study(design, 0.4, "plain", costs__per_patient=0.002))
    spent = {"type": "group_sequential", "looks": [0.5], "efficacy_spent": [SHARE]}
    assert part["true_level"] == pytest.approx(0.025, abs=2e-5) and part["true_level"] <= 0.025
    same = best(study(spent, 0.4, "plain", costs__per_patient=0.002))
    assert part["expected_utility"] == pytest.approx(same["expected_utility"], abs=5e-4)


def test_the_highest_peak_of_a_sawtooth_is_found():
    settings = {"endpoint__control": 0.3, "scenarios": {"s": {"treatment": 0.65}, "none": {"effect": 0}}}
    design = {"type": "traditional", "n_per_arm": {"low": 10, "high": 150}}
    loaded = study(design, 0, "binary", utility__gain_full=100, costs__per_patient=0.2, **settings)
    assert best(loaded)["parameters"]["n_per_arm"] == 33  # by an independent enumeration of every size


@pytest.mark.parametrize(
    "adaptation",
    [
        {"rules": [{"when": {"full": {"z": {"at_least": 2.2}}}, "n_per_arm": 17}]},
        {"resize_power": 0.75, "resize_min": 0.01, "resize_max": 2},
    ],
)
def test_a_tiny_last_stage_does_not_keep_a_good_interim_result_safe(adaptation):
    design = {"type": "multi_stage", "n_per_arm": 20, "looks": [0.8], "efficacy": "none"} | adaptation
    assert estimate(study(design, 0, "t"), 300_000).expected_utility < 0.026


def test_sensitivity_holds_the_gains_that_default_to_a_scenarios_own():
    scenarios = {
        "As in Smith et al.": {"effect": {"subgroup": 1, "complement": 0}, "gains": {"gain_full": 3}},
        "everyone": {"weight": 0.5, "effect": 1},
    }
    tables = example("graf").to_dict() | {"scenarios": scenarios, "utility": {"gain_full": 1}}
    del tables["regions"]
    loaded, names = load_study(tables), ["enrichment", "stratification"]
    result = loaded.optimize(names, sensitivity=True)
    assert any("As in Smith et al." in line for line in findings(typed(result)))
    (broad,) = (
        own for own in result.to_dict()["sensitivity"]["inputs"] if own["path"] == "utility.gain_full"
    )
    (change,) = broad["changes"]
    scenarios["As in Smith et al."]["gains"]["gain_subgroup"] = 0.9
    for factor, winner in ((0.97, broad["first"]), (1.03, change["to"])):
        utility = {"gain_full": factor * change["at"], "gain_subgroup": 0.3}
        assert load_study(tables | {"utility": utility}).optimize(names).best == winner


@pytest.mark.slow
def test_information_in_a_search_for_the_cheapest_trial_never_advises_no_trial():
    result = example("cheapest").optimize(value_of_information=True).to_dict()
    information = result["value_of_information"]
    assert all(own["design"] and own["expected_utility"] < 0 for own in information["scenarios"].values())


@pytest.mark.slow
@pytest.mark.parametrize(
    "rival",
    [
        {"type": "group_sequential", "looks": [0.5], "efficacy": "none", "futility_z": -5},
        {"type": "traditional"},
    ],
)
def test_sensitivity_sees_no_change_between_designs_that_are_the_same(rival):
    """The rival has one range where the other has two, so its optimum is found on a finer lattice."""
    ranges = {"n_per_arm": {"low": 10, "high": 2000}, "alpha": {"low": 0.001, "high": 0.025}}
    loaded = trialopt.load_study(
        {
            "trial": {"n_per_arm": 60},
            "costs": {"per_patient": 0.001},
            "scenarios": {"works": {"effect": 0.4}, "fails": {"effect": 0}},
            "designs": {
                "first": {"type": "traditional"} | ranges,
                "rival": rival | {"n_per_arm": {"low": 10, "high": 400}},
            },
        }
    )
    result = loaded.optimize(sensitivity=True)
    inputs = typed(result).sensitivity.inputs
    assert {winner for varied in inputs for winner in varied.winners} - {"no trial"} == {result.best}


@pytest.mark.parametrize("constraints", [[], [{"scenario": "s", "metric": "power", "at_least": 0.8}]])
def test_a_small_binary_trial_ends_on_a_tooth_and_knows_what_rounding_loses(constraints):
    """Two million trials give 0.3871 with 43 patients an arm, 0.3803 with 41, and 0.3718 with 40."""
    design = {"type": "group_sequential", "looks": [0.5], "n_per_arm": {"low": 15, "high": 70}}
    settings = {"endpoint__control": 0.2, "scenarios": {"s": {"treatment": 0.5}}, "constraints": constraints}
    part = best(study(design, 0, "binary", costs__per_patient=0.006, **settings))
    assert (part["parameters"]["n_per_arm"], part["rounded"]["parameters"]["n_per_arm"]) == (43, 40)
    assert part["rounded"]["utility_lost"] == pytest.approx(0.3871 - 0.3718, abs=0.005)
    assert any("jumps" in note for note in part["notes"])


def test_a_searched_weight_is_offered_as_a_round_level():
    design = {"type": "group_sequential", "weights": {"full": {"low": 0, "high": 10}, "subgroup": 1}}
    weights = best(study(design, (0.5, 0.2), utility__gain_subgroup=0.8))["rounded"]["parameters"]["weights"]
    thousandths = 25 * weights["full"] / sum(weights.values())
    assert 0 < thousandths < 25 and thousandths == pytest.approx(round(thousandths))


@pytest.mark.parametrize("constraints", [[], [power(0.01)]])
def test_whole_patients_never_put_the_looks_out_of_order(constraints):
    design = {"type": "group_sequential", "n_per_arm": 5, "looks": [{"low": 0.71, "high": 0.97}, 0.79]}
    first, second = best(study(design, 0.8, "plain", constraints=constraints))["parameters"]["looks"]
    assert 0.71 <= first < second
