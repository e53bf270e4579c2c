import itertools

import numpy as np
import optuna
import pytest
from scipy.stats import norm
from support import estimate, example, study

from trialopt import Axis, Range, Study
from trialopt.runtime import parallel

SIZES = {"low": 20, "high": 400}


def adaptive_part(result):
    return result.to_dict()["designs"]["adaptive"]


@pytest.fixture(scope="module")
def graf():
    return example("graf").optimize()


def utility_at(**parameters):
    fixed = example("graf", designs__adaptive={"type": "adaptive_enrichment", **parameters})
    return float(fixed.designs["adaptive"].expected_utility(fixed.prior, fixed.utility))


@pytest.mark.slow
def test_no_point_of_a_grid_beats_the_optimum(graf):
    best = adaptive_part(graf)["expected_utility"]
    grid = itertools.product([0, 0.1, 0.25, 0.3, 0.35, 0.6, 1], [0, 0.1, 0.3, 0.33, 0.35, 0.7, 1])
    assert best - 1e-4 < max(utility_at(r=r, alpha0=a) for r, a in grid) <= best + 1e-6
    assert list(graf.to_frame()["design"]) == ["adaptive", "stratification", "enrichment"]
    assert isinstance(graf.optuna["adaptive"], optuna.Study)
    assert graf.optuna["adaptive"].best_value == pytest.approx(best, abs=1e-4)


def test_plateau_ends_where_one_percent_is_lost(graf):
    part = adaptive_part(graf)
    for r in part["search"]["parameters"]["r"]["near_optimal"]:
        assert (
            0.99 <= utility_at(r=r, alpha0=part["parameters"]["alpha0"]) / part["expected_utility"] < 0.9905
        )


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "simpler", "corner"), [(0.9, "enrichment", 0), (0.1, "stratification", 1)])
def test_the_simpler_design_wins_when_adapting_gains_nothing(gain, simpler, corner):
    result = example("graf", utility__gain_subgroup=gain).optimize()
    part = adaptive_part(result)
    assert (result.best, part["ties_with_best"]) == (simpler, True)
    assert (part["parameters"]["r"], part["parameters"]["alpha0"]) == (corner, corner)


def test_smallest_sample_size_matches_the_textbook_formula():
    constraints = [{"scenario": "s", "metric": "power", "at_least": 0.9}]
    loaded = study(
        {"type": "traditional", "n_per_arm": SIZES},
        0.3,
        utility__gain_full=0,
        costs__per_patient=1,
        constraints=constraints,
    )
    assert loaded.optimize().design().n_per_arm == np.ceil(2 * (norm.isf(0.025) + norm.ppf(0.9)) ** 2 / 0.09)


def test_cheapest_tailoring_trial_is_bound_by_the_influence_condition():
    found = example("cheapest").optimize("fallback").design()
    assert found.n_per_arm == np.ceil(2 * (norm.ppf(0.8) / 0.12) ** 2 / 0.4)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "effect"), [("enrichment", (0.55, 0)), ("traditional", 0.55)])
def test_event_target_is_searched_and_confirmed_by_simulation(kind, effect):
    loaded = study(
        {"type": kind, "events": {"low": 40, "high": 190}},
        effect,
        "survival",
        utility={"gain_full": 0},
        costs__per_month=1,
        constraints=[{"scenario": "s", "metric": "power", "at_least": 0.8}],
        compute__n_sims=10_000,
    )
    part = loaded.optimize().to_dict()["designs"]["d"]
    assert (part["method"], part["feasible"]) == ("simulation", True)
    assert part["parameters"]["events"] == pytest.approx(4 * (1.96 + 0.8416) ** 2 / 0.55**2, abs=6)


def test_infeasible_study_names_the_constraint_and_the_closest_value():
    constraints = [{"scenario": "s", "metric": "power", "at_least": 0.9}]
    result = study({"type": "traditional", "n_per_arm": SIZES}, 0.1, constraints=constraints).optimize()
    assert result.best is None
    assert (
        f"fails power at least 0.9 in 's' (it reaches {norm.cdf(0.1 * 200**0.5 - norm.isf(0.025)):.5f}"
        in repr(result)
    )


@pytest.mark.slow
def test_thresholds_pay_and_the_winner_is_judged_on_fresh_numbers():
    loaded = example("thresholds", compute__n_trials=60)
    result = loaded.optimize()
    part, rival = adaptive_part(result), result.to_dict()["designs"]["customary"]
    # Both by an independent calculation.
    assert (part["expected_utility"], rival["expected_utility"]) == pytest.approx((74.79, 65.8), abs=0.5)
    assert part["parameters"]["futility"] < 0.005
    assert part["expected_utility"] not in part["search"]["trials"]["utility"]
    assert 0 < rival["behind_best_error"] < 0.6 * np.hypot(part["error"], rival["error"])


def test_bounds_and_idle_parameters_are_explained():
    design = {
        "type": "population_selection",
        "futility_at": 0.3,
        "selection_at": 0.5,
        "futility": {"low": 0, "high": 0.5},
    }
    result = study(design, (0.4, 0.2), compute__n_sims=5000, compute__n_trials=10).optimize()
    (note,) = result.to_dict()["designs"]["d"]["notes"]
    assert "futility is at the low end" in note and "Without costs" in note
    result = study({"type": "stratification", "interaction": {"low": 1, "high": 2}}, (0.4, 0.2)).optimize()
    (note,) = result.to_dict()["designs"]["d"]["notes"]
    assert "interaction makes no difference" in note and "gain_enhanced" in note


def test_timing_of_looks_and_arms_kept_are_searched():
    span = {"low": 0.2, "high": 0.8}
    design = {
        "type": "treatment_selection",
        "futility_at": span,
        "selection_at": span,
        "futility": 0.1,
        "keep": {"low": 1, "high": 2},
    }
    loaded = study(
        design, {"a": 0.4, "b": 0}, costs__per_patient=0.002, compute={"n_sims": 4000, "n_trials": 20}
    )
    found = loaded.optimize().design()
    assert found.keep == 1
    assert found.futility_at <= found.selection_at < 0.6


def test_a_lead_within_noise_is_a_tie():
    designs = {arm: {"type": "traditional", "arm": arm} for arm in "ab"}
    loaded = study(
        None, {"a": 0.4, "b": 0.4}, "binary", designs=designs, compute__n_sims=5000, utility__gain_full=10
    )
    assert "It ties with" in repr(loaded.evaluate())


@pytest.mark.slow
def test_numbers_do_not_depend_on_the_number_of_processes(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", 0)
    loaded = example("schizophrenia_optimized", compute={"n_sims": 45_000, "n_trials": 12})
    assert loaded.optimize(jobs=1).to_dict() == loaded.optimize(jobs=2).to_dict()
    assert loaded.replace({"compute.seed": 1}).evaluate("published").to_frame()[
        "expected_utility"
    ].item() != (loaded.evaluate("published").to_frame()["expected_utility"].item())


@pytest.mark.slow
def test_own_utility_function_is_optimized():
    base = example("graf", utility__view="sponsor")
    gains = {"full": 1, "subgroup": 0.4}
    own = Study(
        trial=base.trial, prior=base.prior, designs=base.designs, utility=lambda claim, _: gains.get(claim, 0)
    )
    assert own.designs["adaptive"].r == Range(low=0, high=1)
    assert adaptive_part(own.optimize("adaptive"))["expected_utility"] == pytest.approx(
        adaptive_part(base.optimize("adaptive"))["expected_utility"], abs=1e-6
    )


@pytest.mark.thorough
def test_tradeoff_runs_between_the_two_optima(graf):
    result = (
        example("graf", compute__n_trials=30).optimize(tradeoff=True, value_of_information=True).to_dict()
    )
    front, optima = result["tradeoff"]["front"], result["tradeoff"]["optima"]
    sponsor, public = (np.array([point[view] for point in front]) for view in ("sponsor", "public_health"))
    assert len(front) > 5 and (np.diff(sponsor) < 0).all() and (np.diff(public) > 0).all()
    assert (sponsor[0], public[-1]) == pytest.approx(
        (optima["sponsor"]["sponsor"], adaptive_part(graf)["expected_utility"]), abs=1e-4
    )
    assert result["tradeoff"]["loss"]["public_health"]["value"] == pytest.approx(
        public[-1] - public[0], abs=2e-4
    )
    known = {name: result["designs"][name]["scenarios"] for name in ("enrichment", "stratification")}
    informed = (
        0.4 * known["stratification"]["everyone"]["expected_utility"]
        + 0.6 * known["enrichment"]["subgroup_only"]["expected_utility"]
    )
    assert result["value_of_information"]["value"] == pytest.approx(
        informed - adaptive_part(graf)["expected_utility"], abs=1e-4
    )


def test_a_losing_trial_is_not_recommended():
    result = example("graf", costs__fixed=1).optimize(["enrichment", "stratification"])
    assert result.to_dict()["worth_running"] is False
    assert repr(result).startswith("Do not run this trial")


@pytest.mark.slow
def test_peak_behind_a_simpler_designs_plateau_is_found():
    share = {"low": 0, "high": 1}
    loaded = study(
        {"type": "adaptive_enrichment", "r": share, "alpha0": share, "consistency": share},
        (0.6, 0),
        trial={"n_per_arm": {"low": 50, "high": 1000}, "prevalence": 0.05, "alpha": 1e-5},
        scenarios__all={"effect": 0.4, "weight": 0.35},
        utility={"view": "public_health", "gain_full": 100, "gain_subgroup": 40, "tau": 0.3},
        costs={"per_patient": 0.02, "per_screened": 0.002},
    )
    by_hand = loaded.replace(
        {"designs.d": {"type": "adaptive_enrichment", "r": 0.4, "alpha0": 0.05, "n_per_arm": 420}}
    )
    assert loaded.optimize().to_frame()["expected_utility"].item() >= float(estimate(by_hand)) > 23


def test_pooling_unlike_groups_is_searched_by_simulation():
    settings = {"trial__stratified": False, "endpoint__control": {"subgroup": 0.15, "complement": 0.75}}
    loaded = study({"type": "traditional"}, (0.3, 0.3), "binary", compute__n_sims=20_000, **settings)
    cells = loaded.regions(x=Axis(vary="utility.gain_full", low=0, high=1, points=2)).to_frame()
    assert cells["d"][1] == pytest.approx(float(estimate(loaded, 50_000)), abs=0.015)
