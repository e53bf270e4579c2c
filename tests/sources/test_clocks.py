"""Every hypothesis has its own information and spending time, in simulation as in `decide`."""

import numpy as np
import pytest
from committee import conducted
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm
from support import blueprint, fast_metrics, metrics

import trialopt
from trialopt.inference import multiplicity
from trialopt.inference.boundaries import Clock
from trialopt.inference.correlated import over_looks
from trialopt.sources.base import pick
from trialopt.sources.replay import as_observed

OVERRUN = {
    "trial": {"n_per_arm": 250, "events": 200, "enrollment": {"months": 12, "follow_up": 25}},
    "endpoint": {"type": "survival", "control": 15},
    "scenarios": {"s": {"hazard_ratio": 1}},
    "designs": {"d": {"type": "group_sequential", "looks": [0.5, 0.8]}},
    "compute": {"n_sims": 200},
}
SLOW_SUBGROUP = {
    "trial": {"n_per_arm": 250, "prevalence": 0.5, "events": 380, "enrollment": {"months": 12}},
    "endpoint.control": {"subgroup": 40, "complement": 5},
    "designs.d": {"type": "group_sequential", "looks": [0.5, 0.75], "efficacy": "pocock"},
}
ARMS = {
    "trial": {"n_per_arm": 200, "events": 330, "enrollment": {"months": 12}},
    "scenarios.s.hazard_ratio": {"a": 1, "b": 0.3, "c": 0.3},
    "designs.d": {"type": "group_sequential", "looks": [0.45], "efficacy": "pocock"},
}


def load(overrides=None):
    return trialopt.load_study(OVERRUN, overrides)


def final_bound(earlier, information):
    """That spends what the earlier bounds leave of 0.025, by SciPy's multivariate normal distribution."""
    ratios = np.minimum.outer(information, information) / np.maximum.outer(information, information)

    def excess(bound):
        return 0.975 - multivariate_normal.cdf([*earlier, bound], cov=np.sqrt(ratios), abseps=1e-6, rng=0)

    return brentq(excess, 1.9, 3, xtol=1e-4)


def test_a_follow_up_that_outlasts_the_target_moves_the_final_bound():
    part = load().evaluate().to_dict()["designs"]["d"]
    hazard = np.log(2) / 15
    events = 500 * (1 - (np.exp(-25 * hazard) - np.exp(-37 * hazard)) / (12 * hazard))
    *earlier, final = (bound["z"] for bound in part["boundaries"]["full"].values())
    assert part["looks"]["final"]["events"] == round(events) == 379
    assert final == pytest.approx(final_bound(earlier, [100, 160, events]), abs=0.002)
    assert part["boundaries"]["full"]["final"]["estimate"] == pytest.approx(
        np.exp(-2 * final / events**0.5), 1e-3
    )
    assert f"{final:.4f}" in part["protocol"][3]


@pytest.mark.slow
def test_the_level_holds_where_the_follow_up_outlasts_the_target():
    assert fast_metrics(load())["power"] == pytest.approx(0.025, abs=1e-4)  # by quadrature
    assert metrics(load(), 50_000)["power"] == pytest.approx(0.025, abs=0.0025)  # it was 0.030


def test_a_subgroup_with_late_events_has_its_own_clock():
    loaded = load(SLOW_SUBGROUP | {"designs.d.weights": {"subgroup": 1}})
    part = loaded.evaluate().to_dict()["designs"]["d"]
    hazard, months = np.log(2) / 40, np.array([look["month"] for look in part["looks"].values()])
    events = 250 * (1 - (np.exp(-(months - 12) * hazard) - np.exp(-months * hazard)) / (12 * hazard))
    *earlier, final = (bound["z"] for bound in part["boundaries"]["subgroup"].values())
    assert norm.sf(earlier[0]) == pytest.approx(0.025 * np.log(1 + (np.e - 1) / 2))  # spent by all events
    assert final == pytest.approx(final_bound(earlier, events), abs=0.005)
    assert fast_metrics(loaded)["power"] == pytest.approx(0.025, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("test", ["bonferroni", "parametric"])
@pytest.mark.parametrize("overrides", [{}, SLOW_SUBGROUP, ARMS, ARMS | {"designs.d.futility_z": 0}])
def test_the_simulation_applies_the_bounds_that_decide_would(overrides, test, monkeypatch):
    """Each trial's own events differ by chance from the expected ones, so its bounds agree on average."""
    monkeypatch.setattr(multiplicity, "_P_PRECISION", 1e6)  # the repeated p-values would take seconds
    loaded = load(overrides | {"designs.d.test": test})
    rule, visits, gaps = blueprint(loaded).protocol.test, conducted(loaded, 8), []
    final = visits[-1].analysis
    for trial in np.flatnonzero(np.broadcast_to(final.roster.running, 8)).tolist():
        results = {visit.analysis.milestone.name: as_observed(visit.analysis, trial) for visit in visits}
        for name, bounds in loaded.decide(results).boundaries.items():
            if "final" in bounds:
                simulated = rule.bounds(rule.names.index(name), rule.course(final, trial), 0.025)
                gaps.append(bounds["final"]["z"] - simulated[-1])
    assert len(gaps) >= 3 and abs(np.mean(gaps)) < 0.025


def test_the_bounds_follow_the_arms_that_have_stopped():
    visits = conducted(load(ARMS | {"scenarios.s.hazard_ratio": {"a": 1, "b": 0.65, "c": 0.65}}), 200)
    final = visits[-1].analysis
    for trial in range(200):
        if pick(final.roster.live[0], trial):
            first, last = final.clock("a", trial).information
            own = pick(visits[0].analysis.pooled("a").size, trial) / pick(final.pooled("a").size, trial)
            assert first / last == pytest.approx(own, rel=0.25)
    assert np.ptp([final.clock("a", trial).information[1] for trial in range(200)]) > 0.5


@pytest.mark.slow
def test_the_level_holds_for_an_arm_that_is_left_alone():
    assert metrics(load(ARMS), 40_000)["reject.a"] == pytest.approx(0.025, abs=0.0028)


def test_the_parametric_test_has_one_verdict_in_any_order_of_the_arms():
    results = {"a": {"events": 168, "hazard_ratio": 0.632, "z": 2.95}, "b": {"events": 204, "z": 0.07}}
    decisions = [
        load(
            {
                "trial": {"n_per_arm": 250, "events": 450},
                "scenarios.s.hazard_ratio": dict.fromkeys(order, 0.7),
                "designs.d": {"type": "group_sequential", "looks": [0.6], "test": "parametric"},
            }
        ).decide({"look1": results})
        for order in ("ab", "ba")
    ]
    assert decisions[0].rejected == decisions[1].rejected == []
    assert decisions[0].adjusted_p == pytest.approx(decisions[1].adjusted_p)


def test_the_joint_correlation_against_sums_of_independent_parts():
    """A subgroup with 10 and 40 events, in a population with 50 and 100."""
    parts = (
        np.random.default_rng(1).standard_normal((2, 2, 200_000)) * np.sqrt([[10, 40], [30, 20]])[..., None]
    )
    subgroup, complement = parts.cumsum(axis=0).transpose(1, 0, 2)
    z = np.stack([subgroup + complement, subgroup], axis=1).reshape(4, -1)
    correlations = [((1, share**0.5), (share**0.5, 1)) for share in (10 / 50, 40 / 100)]
    clocks = Clock((0.5, 1), (50, 100)), Clock((0.5, 1), (10, 40))
    assert over_looks(correlations, clocks) == pytest.approx(np.corrcoef(z), abs=0.008)


def test_own_bounds_have_the_level_of_the_events_that_really_come():
    part = load({"designs.d.efficacy_z": [2.963, 2.266, 2.028]}).evaluate().to_dict()["designs"]["d"]
    assert part["true_level"] == pytest.approx(0.030, abs=5e-4)
    assert part["disqualified"]


def test_a_population_without_an_outcome_at_the_first_look():
    study = trialopt.load_study(
        {
            "trial": {"n_per_arm": 5, "allocation": 2, "prevalence": 0.375},
            "endpoint": {"variance": "estimated"},
            "scenarios": {"s": {"effect": 0.15}},
            "designs": {"d": {"type": "group_sequential", "looks": [{"n_per_arm": 1}, 0.77]}},
            "compute": {"n_sims": 200},
        }
    )
    with pytest.warns(trialopt.StudyWarning, match="cannot be run"):
        assert study.evaluate().best is None
