"""Studies on which a recommendation once went wrong, each with its right answer."""

import numpy as np
import pytest
from scipy.stats import binom, norm
from support import blueprint, example, fast_metrics, metrics, study, typed

import trialopt
from trialopt.inference.tailoring import Procedure, unadjusted_level
from trialopt.report.findings import findings
from trialopt.report.recommendation import headline
from trialopt.study.evidence import Evidence
from trialopt.study.result import stored_of

ARMS = dict.fromkeys("abc", 0.25)
EARLY_SURVIVAL = {
    "trial": {"n_per_arm": 300, "events": 400, "enrollment": {"rate": 30}},
    "endpoint": {"type": "survival", "control": 6},
    "early": {"correlation": 0.3, "follow_up": 9},
    "scenarios": {"s": {"hazard_ratio": dict.fromkeys("abcd", 1)}},
    "designs": {
        "d": {"type": "multi_stage", "looks": [0.2], "efficacy": "none", "select_on": "early", "keep": 1}
    },
    "compute": {"n_sims": 1000},
}


def said(result):
    return " ".join(headline(typed(result)))


@pytest.mark.slow
def test_an_event_target_that_the_size_caps_is_searched():
    capped = {"designs.optimized.n_per_arm.high": 380, "designs.optimized.looks": [0.6]}
    loaded = example("sequential", **capped, designs__optimized__futility_z=0, compute__n_sims=500)
    loaded = loaded.replace({"designs.optimized.efficacy_shape": -4, "compute.n_trials": 8})
    found = loaded.optimize("optimized").to_dict()["designs"]["optimized"]["parameters"]
    assert 150 <= found["events"] <= 2 * found["n_per_arm"] <= 760


@pytest.mark.thorough
def test_the_size_is_tuned_anew_for_each_number_of_arms_kept():
    """With the size of one `keep`, the others break the constraint or cost more, and so look worse."""
    effects = {"a": 0.1, "b": 0.2, "c": 0.25, "d": 0.3}
    design = {"type": "treatment_selection", "test": "dunnett", "n_per_arm": {"low": 100, "high": 1000}}
    design["selection_at"] = {"low": 0.1, "high": 0.9}
    settings = {
        "scenarios": {"s": {"effect": effects}, "null": {"effect": 0, "weight": 0.4}},
        "constraints": [{"scenario": "s", "metric": "power", "at_least": 0.9}],
        "utility": {"gain_full": 0},
        "costs": {"per_patient": 1},
        "compute.n_sims": 10_000,
    }

    def cost(keep):
        result = study(design | {"keep": keep}, effects, "plain", **settings).optimize()
        return -result.to_dict()["designs"]["d"]["expected_utility"]

    assert cost({"low": 1, "high": 4}) < 1.015 * min(cost(1), cost(2))


def plain_utility_of_arms(gains, per_effect, n=200_000):
    """Three arms of 200 under Bonferroni, with uncertain effects, valued for public health."""
    rng = np.random.default_rng(5)
    effects = 0.15 + 0.15 * rng.standard_normal((n, 3))
    estimates = effects + (rng.standard_normal((n, 3)) - rng.standard_normal((n, 1))) / 200**0.5
    rejected = estimates / 0.1 >= norm.isf(0.025 / 3)
    worth = gains * np.maximum(estimates - 0.1, 0) if per_effect else gains + 1e-6 * estimates
    claimed = np.where(rejected, worth, -np.inf).argmax(axis=1)
    truth = effects[np.arange(n), claimed]
    earned = rejected.any(axis=1) * gains[claimed] * (truth - 0.1 if per_effect else truth > 0.2)
    return earned.mean(), earned.std() / n**0.5


@pytest.mark.parametrize("per_effect", [False, True])
@pytest.mark.parametrize("gains", [(100, 100, 100), (100, 100, 130)])
def test_a_trial_claims_an_arm_by_its_estimates(gains, per_effect):
    utility = {"view": "public_health", "gain_arm": dict(zip(ARMS, gains, strict=True))}
    utility |= {"per_effect": True, "min_effect": 0.1} if per_effect else {"relevant_effect": 0.2}
    loaded = study(
        {"type": "treatment_selection", "test": "bonferroni", "n_per_arm": 200},
        dict.fromkeys(ARMS, 0.15),
        "plain",
        scenarios__s__effect_sd=0.15,
        utility=utility,
    )
    ours = loaded.evaluate().to_dict()["designs"]["d"]
    theirs, error = plain_utility_of_arms(np.array(gains), per_effect)
    assert ours["expected_utility"] == pytest.approx(theirs, abs=4 * np.hypot(error, ours["error"]))


def test_a_users_function_chooses_the_arm_by_its_estimates_too():
    loaded = study({"type": "treatment_selection"}, ARMS, "plain", scenarios__s__effect_sd=0.1)
    design, built_in = loaded.designs["d"], trialopt.Utility(view="public_health", per_effect=True)
    own = design.expected_utility(loaded.prior, lambda claim, effects: effects.get(claim, 0))
    assert own.expected_utility == pytest.approx(
        design.expected_utility(loaded.prior, built_in).expected_utility
    )


@pytest.mark.parametrize("order", [("x", "y"), ("y", "x")])
def test_equally_wide_populations_are_claimed_alike(order):
    trial = {
        "n_per_arm": 400,
        "groups": {"x": 0.5, "y": 0.5},
        "populations": {name: [name] for name in order},
    }
    design = {"type": "group_sequential", "weights": {"x": 1, "y": 1}}
    found = metrics(study(design, {"x": 0.4, "y": 0.4}, "plain", trial=trial))
    assert found["reject_all"] > 0.9
    assert found["claim.x"] == pytest.approx(found["power"] / 2, abs=0.007)


def rivals(rival, **overrides):
    tables = {
        "trial": {"n_per_arm": {"low": 50, "high": 800}},
        "scenarios": {"null": {"weight": 0.4, "effect": 0}, "works": {"effect": 0.25}},
        "utility": {"gain_full": 500},
        "costs": {"fixed": 220, "per_patient": 0.1},
        "designs": {"valid": {"type": "group_sequential", "looks": [0.5]}, "rival": rival},
    }
    return trialopt.load_study(tables, overrides)


NAIVE = {"type": "group_sequential", "looks": [0.5], "efficacy_z": [1.96, 1.96]}


def test_own_bounds_that_break_the_level_cannot_win():
    result = rivals(NAIVE).optimize()
    found = result.to_dict()
    assert found["designs"]["rival"]["expected_utility"] > 0 > found["designs"]["valid"]["expected_utility"]
    assert (found["best"], found["worth_running"], found["runner_up"]) == ("valid", False, None)
    assert "'rival' cannot win: its true level is 0.0416, above α = 0.025." in said(result)
    # Its own parameters are still the best for it.
    grid = [rivals(NAIVE, **{"trial.n_per_arm": n}).evaluate("rival") for n in range(250, 500, 25)]
    best_on_grid = max(own.to_dict()["designs"]["rival"]["expected_utility"] for own in grid)
    assert found["designs"]["rival"]["expected_utility"] >= best_on_grid
    assert grid[0].best is None and "No design can be recommended" in said(grid[0])


def test_a_search_does_not_use_up_the_allowance_for_rounded_bounds():
    own = NAIVE | {"efficacy_z": [2.4, 2.0], "looks": [{"low": 0.2, "high": 0.99}]}
    part = rivals(own, **{"costs.fixed": 100}).optimize("rival").to_dict()["designs"]["rival"]
    assert 0.0248 < part["true_level"] <= 0.025


def test_bounds_that_are_only_rounded_can_win():
    pocock = NAIVE | {"efficacy_z": [2.17, 2.17]}  # 2.178 keeps α exactly
    found = rivals(pocock, **{"trial.n_per_arm": 300}).evaluate().to_dict()["designs"]["rival"]
    assert 0.025 < found["true_level"] < 0.02625
    assert found["feasible"] and found["disqualified"] is None


def test_a_map_and_a_sensitivity_analysis_never_choose_what_cannot_win():
    loaded = rivals(NAIVE, **{"trial.n_per_arm": 300})
    frame = loaded.regions(x=trialopt.Axis(vary="costs.fixed", low=0, high=300, points=3)).to_frame()
    assert list(frame["best"]) == ["valid"] * 3
    assert "'rival'" not in repr(loaded.optimize(sensitivity=True).to_dict()["sensitivity"])


@pytest.mark.parametrize(("consistency_subgroup", "best"), [(1, "valid"), (0.025, "rival")])
def test_an_unadjusted_test_cannot_win_unless_a_bound_saves_its_level(consistency_subgroup, best):
    unadjusted = {
        "type": "stratification",
        "test": "unadjusted",
        "consistency_subgroup": consistency_subgroup,
    }
    overrides = {"trial": {"n_per_arm": 300, "prevalence": 0.4}, "designs.valid.alpha": 0.0001}
    assert rivals(unadjusted, **overrides).evaluate().best == best


@pytest.mark.parametrize("bounds", [(1, 1), (0.3, 1), (0.5, 0.2)])
def test_the_level_of_an_unadjusted_test_against_plain_simulation(bounds):
    subgroup, complement = np.random.default_rng(0).standard_normal((2, 1_000_000))
    p = norm.sf([0.4**0.5 * subgroup + 0.6**0.5 * complement, subgroup, complement])
    full, narrow = Procedure("unadjusted").reject(p[0], p[1], 0.025, 0.5)
    rate = (narrow | (full & (p[2] <= bounds[0]) & (p[1] <= bounds[1]))).mean()
    assert unadjusted_level(0.025, 0.4**0.5, *bounds) == pytest.approx(rate, abs=8e-4)


def test_a_design_that_cannot_be_run_cannot_win():
    tiny = {"type": "multi_stage", "looks": [0.01], "n_per_arm": 20}
    found = rivals(tiny, **{"trial.n_per_arm": 800, "utility.gain_full": 0}).evaluate().to_dict()
    assert found["designs"]["rival"]["disqualified"] == "a stage is too small for its test"
    assert found["best"] == "valid"


def exact_level(n, rate):
    """Of the pooled z-test of two proportions."""
    control, treated = np.meshgrid(np.arange(n + 1), np.arange(n + 1))
    pooled = np.clip((control + treated) / (2 * n), 1e-9, 1 - 1e-9)
    z = (treated - control) / n / np.sqrt(2 * pooled * (1 - pooled) / n)
    return (binom.pmf(control, n, rate) * binom.pmf(treated, n, rate))[z >= norm.isf(0.025)].sum()


def test_a_small_binary_winner_is_given_the_nearest_size_that_keeps_the_level():
    result = study({"type": "traditional", "n_per_arm": 25}, 0.8, "binary", endpoint__control=0.5).optimize()
    check = result.to_dict()["designs"]["d"]["level_check"]
    assert check["fwer"] == pytest.approx(exact_level(25, 0.5)) and check["exceeds_alpha"]
    keeping = [n for n in range(1, 56) if exact_level(n, 0.5) <= 0.025]
    assert check["nearest_n_per_arm"] == min(keeping, key=lambda n: (abs(n - 25), -n))
    assert f"is n_per_arm = {check['nearest_n_per_arm']}." in said(result)


def test_a_round_binary_size_has_its_own_level_check():
    design = {"type": "traditional", "n_per_arm": {"low": 46, "high": 54}}
    loaded = study(design, 0.6, "binary", endpoint__control=0.5, costs__per_patient=0.004)
    found = loaded.optimize().to_dict()
    rounded = found["designs"]["d"]["rounded"]
    level = exact_level(rounded["parameters"]["n_per_arm"], 0.5)
    assert rounded["level_check"]["fwer"] == pytest.approx(level)
    assert level > 0.025 and "At this size the familywise error is" in findings(typed(found))[0]


def test_a_utility_within_its_error_of_zero_ties_with_no_trial():
    design = {"type": "treatment_selection"}
    gain = metrics(study(design, ARMS, "plain"))["power"]

    def result(cost):
        return study(design, ARMS, "plain", costs__fixed=cost).optimize()

    for cost in (gain - 0.001, gain + 0.001):
        assert result(cost).to_dict()["ties_with_no_trial"]
        assert "ties with not running the trial" in said(result(cost)) and "best" not in said(result(cost))
    assert not result(gain - 0.02).to_dict()["ties_with_no_trial"]


def test_a_rare_rule_lengthens_only_the_trials_in_which_it_applies():
    """The 52.5 places of the subgroup are rounded, which must not give the other trials one more patient."""
    rule = {"when": {"complement": {"z": {"below": -0.5}}}, "drop": ["full"]}
    design = {"type": "multi_stage", "looks": [0.7], "efficacy": "none", "rules": [rule]}
    trial = {"n_per_arm": 150, "prevalence": 0.35, "enrollment": {"rate": 30, "follow_up": 12}}
    found = metrics(study(design, (0.3, 0.3), "binary", trial=trial), 20_000)
    assert 0.005 < found["rule.1"] < 0.02
    # In those, 58.5 places are filled again from a subgroup that comes at 10.5 a month, from month 19 on.
    assert found["expected_months"] == pytest.approx(22 + found["rule.1"] * (19 + 58.5 / 10.5 - 10), abs=0.01)


def test_a_rule_that_sets_the_planned_size_changes_nothing():
    design = {"type": "multi_stage", "looks": [0.7], "efficacy": "none", "rules": [{"n_per_arm": 150}]}
    trial = {"n_per_arm": 150, "prevalence": 0.35, "enrollment": {"rate": 30, "follow_up": 12}}
    found = metrics(study(design, (0.3, 0.3), "binary", trial=trial), 100)
    assert (found["expected_n"], found["expected_months"]) == pytest.approx((300, 22))


def plain_cohorts(n=4000):
    """The seamless trial of EARLY_SURVIVAL, in which arm 1 is kept: its end, and all events by then."""
    rng = np.random.default_rng(3)

    def onsets(entries):
        return entries + rng.exponential(6 / np.log(2), entries.shape)

    first = onsets(rng.uniform(0, 10, (n, 300)))
    planned = rng.uniform(10, 50, (n, 5, 240))  # the second cohort, had all five arms gone on
    early = planned <= 19
    kept = np.where(early[:, :2], planned[:, :2], np.nan).reshape(n, -1)
    left = np.isnan(kept).sum(axis=1, keepdims=True)
    kept = onsets(np.where(np.isnan(kept), 19 + rng.uniform(0, 1, kept.shape) * left / 30, kept))
    dropped = onsets(np.where(early[:, 2:], planned[:, 2:], np.inf)).reshape(n, -1)
    end = np.maximum(np.sort(kept)[:, 319], np.sort(first)[:, 79])[:, None]
    return end.mean(), (np.hstack([first, kept, dropped]) <= end).sum(axis=1).mean()


def test_the_second_cohort_enters_all_arms_until_the_early_look():
    found = metrics(trialopt.load_study(EARLY_SURVIVAL), 2000)
    months, events = plain_cohorts()
    assert found["expected_n"] == pytest.approx(300 + 480 + 3 * 54, abs=1.5)
    assert found["expected_months"] == pytest.approx(months, abs=0.1)
    assert found["expected_events"] == pytest.approx(events, abs=1.5)


def test_a_trial_that_stops_at_the_early_look_has_the_events_of_that_month():
    found = metrics(trialopt.load_study(EARLY_SURVIVAL, {"designs.d.min_effect": 5}), 1000)
    hazard = np.log(2) / 6
    assert (found["expected_months"], found["expected_n"]) == pytest.approx((19, 570), rel=0.003)
    assert found["expected_events"] == pytest.approx(30 * (19 + np.expm1(-19 * hazard) / hazard), rel=0.005)


@pytest.mark.parametrize("enrollment", [True, False])
def test_the_table_of_looks_has_the_months_and_the_events_of_both_cohorts(enrollment):
    tables = EARLY_SURVIVAL | {"trial": {"n_per_arm": 300, "events": 400}}
    overrides = {"designs.d.keep": 4} | ({"trial.enrollment.rate": 30} if enrollment else {})
    result = trialopt.load_study(tables, overrides).evaluate()
    part = result.to_dict()["designs"]["d"]
    final = part["looks"]["final"]
    assert final["month"] == pytest.approx(part["scenarios"]["s"]["expected_months"], abs=0.15)
    assert final["enrolled"] == pytest.approx(part["scenarios"]["s"]["expected_n"], abs=3)
    assert (final["first_cohort_events"], final["events"]) == (80, 320)


def test_a_paused_design_counts_the_first_cohorts_later_events():
    loaded = study({"type": "adaptive_enrichment", "r": 0.5, "alpha0": 0.3}, (0.3, 0.3), "survival")
    assert blueprint(loaded).plan.target() == 130
    simulated = metrics(loaded, 4000)["expected_events"]
    assert simulated > 150
    assert fast_metrics(loaded)["expected_events"] == pytest.approx(simulated, rel=0.01)


@pytest.mark.parametrize("order", ["abcd", "dcba", "cadb"])
def test_groups_are_rounded_alike_in_any_order(order):
    shares = {"a": 0.3, "b": 0.08, "c": 0.5, "d": 0.12}
    trial = {"n_per_arm": 5, "groups": {name: shares[name] for name in order}}
    setup = blueprint(study({"type": "traditional"}, 0.3, "binary", trial=trial)).protocol.setup
    on_control = setup.plan.whole_cells(setup.sizes[:, None])[::2, 0]
    assert dict(zip(order, on_control, strict=True)) == {"a": 2, "b": 0, "c": 2, "d": 1}


def test_an_optimal_rule_ignores_the_trials_events_and_its_result_opens():
    design = {
        "type": "optimal_enrichment",
        "n1_subgroup": 30,
        "n1_complement": 30,
        "n2_min": 30,
        "n2_max": 31,
    }
    study(design, (0.4, 0.2), trial__events=50).evaluate().save("result.json")
    assert trialopt.load_result("result.json").design().n2_max == 31


def test_a_threshold_of_zero_never_stops_even_if_the_level_is_spent_early():
    design = {"type": "group_sequential", "looks": [0.5], "efficacy_spent": [1], "futility": 0}
    assert metrics(study(design, 0.3))["stop_futility"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("delay", "scenario"), [(6, {"treatment": 18}), (15, {"draws": {"full": [16, 20]}})])
def test_an_earlier_result_keeps_the_hazard_ratio_that_it_gave_a_delayed_median(delay, scenario):
    """Such a result has the numbers of the hazard ratio control / treatment, and lacks `cautions`."""
    medians = np.ravel(scenario["draws"]["full"] if "draws" in scenario else scenario["treatment"])
    as_computed = {"draws": list(8 / medians), "draws_scale": "hazard_ratio", "delay": delay}
    loaded = study({"type": "traditional"}, 0, "survival", scenarios__s=as_computed, compute__n_sims=200)
    stored = loaded.evaluate().to_dict()
    scale = {"draws_scale": "treatment"} if "draws" in scenario else {}
    stored["study"]["scenarios"]["s"] = scenario | scale | {"delay": delay, "weight": 1}
    del stored["cautions"]
    evidence = Evidence(stored_of(trialopt.Result(stored)), "d")
    assert evidence.problem.valuation.cases[0].belief.points[:, 0] == pytest.approx(np.log(medians / 8))


def test_a_threshold_of_one_says_that_it_always_stops():
    result = study({"type": "traditional", "futility_at": 0.5, "futility": 1}, 0.3).evaluate()
    assert "(which is always so)" in " ".join(typed(result).designs["d"].protocol)
