"""The ways in which a search saves time, against the slow ways that they stand for."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import blueprint, run, study, typed, valuation_of

import trialopt
from trialopt import StudyError, plots
from trialopt.diagnostics import error_rates
from trialopt.evaluation import simulation
from trialopt.report.recommendation import headline
from trialopt.search import optimize, verification
from trialopt.search.correction import Correction
from trialopt.search.objective import Objective
from trialopt.search.problem import Problem

QUICK = {"compute.method": "approximate"}


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_a_corrected_search_does_as_well_as_one_by_simulation(monkeypatch, kind):
    def optimum():
        errors = iter([2, 0])  # a little off, and then corrected
        monkeypatch.setattr("trialopt.search.verification.misfit", lambda *_: next(errors))
        design = {"type": kind, "n_per_arm": {"low": 40, "high": 200}, "looks": [0.4]}
        design["futility_z"] = {"low": -1, "high": 1.5}
        scenarios = {"s": {"effect": 0.5, "weight": 0.6}, "none": {"effect": 0}}
        loaded = study(design, 0.5, "binary", scenarios=scenarios, costs__per_patient=0.0006)
        result = loaded.optimize()
        value = result.design().simulate_expected_utility(
            loaded.prior, loaded.utility, n_sims=1_000_000, seed=7
        )
        return result.to_dict()["designs"]["d"]["search"], value

    corrected, ours = optimum()
    monkeypatch.setattr(optimize, "_CORRECTABLE", 0)
    simulated, theirs = optimum()
    assert corrected["corrected"] and simulated["source"] == "accurate"
    assert ours.expected_utility > theirs.expected_utility * 0.995


def test_a_correction_is_the_plane_through_its_gaps_and_flat_beyond_them():
    units = np.array([[0.5, 0.5], [0.35, 0.5], [0.65, 0.5], [0.5, 0.35], [0.5, 0.65]])
    gaps = 0.01 + units @ [0.02, -0.04]
    correction = Correction(units, gaps[:, None], np.zeros((5, 0)), [{("s", "power"): gap} for gap in gaps])
    assert correction.of_result([0.6, 0.4], "s", "power") == pytest.approx(0.006)
    assert correction.weights([1, 0.4]) @ correction.feature_gaps == pytest.approx([0.007])


@pytest.mark.parametrize(
    ("design", "effect", "endpoint"),
    [
        ({"type": "group_sequential", "looks": [0.5], "power": 0.8, "planned_for": "s"}, 0.3, "binary"),
        ({"type": "traditional", "futility_at": 0.4, "futility": {"low": 0, "high": 0.4}}, 0.4, "survival"),
        ({"type": "multi_stage", "looks": [0.5], "keep": 1}, {"a": 0.4, "b": 0.2}, "t"),
    ],
)
def test_an_approximate_result_simulates_nothing_and_says_so(design, effect, endpoint, monkeypatch):
    loaded = study(design, effect, endpoint, **QUICK)
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "simulator", None)
        result = loaded.optimize()
        trialopt.write_report(result, "report.html")
    assert result.to_dict()["approximate"] and set(result.to_frame()["method"]) == {"approximation"}
    assert "approximate" in headline(typed(result))[-1] and plots.claims(result).get_title("right")
    simulated = result.design().simulate_expected_utility(loaded.prior, loaded.utility, n_sims=10_000)
    assert result.to_frame()["expected_utility"].item() == pytest.approx(
        simulated.expected_utility, abs=0.025
    )


def test_what_is_exact_is_not_called_approximate():
    assert not study({"type": "traditional"}, 0.3, "plain", **QUICK).evaluate().to_dict()["approximate"]


def test_an_audit_cannot_be_approximate():
    with pytest.raises(StudyError, match="where the approximation fails"):
        study({"type": "traditional"}, 0.3, "binary", **QUICK).audit()


@pytest.mark.slow
def test_quick_is_that_method():
    done = run("evaluate", trialopt.example_path("sequential"), "--design=customary", "--quick")
    assert done.returncode == 0 and "These numbers are approximate" in done.stdout


@pytest.mark.parametrize(
    ("level", "flagged", "trials"), [(0.025, (0, 0.004), 80_000), (0.0267, (0.92, 1), 150_000)]
)
def test_a_check_that_ends_early_finds_what_the_whole_would(level, flagged, trials, monkeypatch):
    """Of 200,000 trials, 0.1% would flag a level of 0.025, and 96% one of 0.0267."""
    rng, loaded = np.random.default_rng(0), study({"type": "traditional"}, 0, "survival")
    sizes = np.arange(1, 21) * 10_000

    def running(*_):
        rejections = rng.binomial(10_000, level, 20).cumsum()
        yield from ((n, [{"fwer": x / n}]) for n, x in zip(sizes, rejections, strict=True))

    monkeypatch.setattr(simulation, "running_averages", running)
    null = error_rates.Null(blueprint(loaded), valuation_of(loaded).cases[0])
    problem = Problem(valuation_of(loaded), (), loaded.compute)
    rates = [error_rates.curtailed(null, problem, 200_000)() for _ in range(1000)]
    assert flagged[0] <= np.mean([rate.exceeds(0.025) for rate in rates]) <= flagged[1]
    assert np.mean([rate.n_sims for rate in rates]) < trials


@pytest.mark.parametrize(("error", "trials"), [(0, 5500), (0.025, 10_000), (0.035, 10_000)])
def test_a_check_of_the_approximation_that_ends_halfway_finds_what_the_whole_would(
    error, trials, monkeypatch
):
    """The approximation of a probability near a half is off by `error`, and 0.01 is allowed."""
    rng, used = np.random.default_rng(0), []

    def gaps(objective, blueprints, n, seed):
        used.append(n)
        return {"power": verification._Gap(rng.normal(error, 0.5 / n**0.5), 0.5 / n**0.5, 0.01)}

    monkeypatch.setattr(verification, "_gaps", gaps)
    loaded = study({"type": "traditional"}, 0, "survival", compute__n_sims=10_000)
    objective = Objective(blueprint(loaded), Problem(valuation_of(loaded), (), loaded.compute), None)
    monkeypatch.setattr(objective, "fitted", lambda _: objective.space.blueprint)
    found = np.mean([verification.misfit(objective, [()], 10_000) > 1 for _ in range(2000)])
    assert found == pytest.approx(ndtr((error - 0.01) / 0.005 - 3.5), abs=0.025)
    assert sum(used) / 2000 <= trials


def test_futility_curves_on_shared_patients_are_each_designs_own():
    early = {"type": "traditional", "futility_at": 0.3, "futility": 0.1}
    designs = {"early": early, "late": early | {"futility_at": 0.6}, "large": early | {"n_per_arm": 300}}
    loaded = study(early, 0.3, "survival", designs=designs, compute__n_sims=2000)
    for name, part in loaded.evaluate().to_dict()["designs"].items():
        assert part["futility_curve"]["sensitivity"] == loaded.futility_curve(name)["sensitivity"].tolist()


def test_the_table_of_an_approximate_map_says_so():
    axis = trialopt.Axis(vary="utility.gain_full", low=1, high=2, points=2)
    cells = study({"type": "traditional"}, 0.4, "survival", **QUICK).regions(x=axis).to_frame()
    assert set(cells["method"]) == {"approximate"}


def test_a_search_that_simulates_already_can_be_found_wanting_again(monkeypatch):
    """A map does that, when the approximation fails in its outer cells."""
    design = {"type": "traditional", "futility_at": 0.5, "futility": {"low": 0, "high": 0.5}}
    loaded = study(design, 0.3, "binary", compute__n_sims=1000)
    objective = Objective(blueprint(loaded), Problem(valuation_of(loaded), (), loaded.compute), None)
    monkeypatch.setattr(verification, "misfit", lambda *_: np.inf)
    first = optimize.optimize(objective)
    assert objective(optimize.optimize(objective, warm=[first])) >= objective(first)
