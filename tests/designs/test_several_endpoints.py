"""Several endpoints under one graph, against published values and a plain simulation."""

import numpy as np
import plain
import pytest
from committee import assert_decide_reproduces_the_simulator
from scipy.stats import multivariate_normal, norm
from support import blueprint, dotted, estimate, example, fast_metrics, metrics, simulated_trials

import trialopt
from trialopt.protocol.loop import conduct

BOTH = {"endpoints": {"pfs": {"treatment": 6}, "os": {"treatment": 16}}}
HIERARCHY = {"weights": {"pfs": 1, "os": 0}, "transitions": {"pfs": {"os": 1}}}


def pfs_os(scenario=BOTH, **changes):
    design = example("pfs_os").to_dict()["designs"]["draft"] | {"planned_for": "s"} | changes
    return example("pfs_os", scenarios={"s": scenario}, designs={"d": design})


def normals(design, effects, correlation=0.5, **overrides):
    """Endpoints a, b, ... with these effect sizes, and each pair with this correlation."""
    names = "abcdefgh"[: len(effects)]
    endpoints = {
        name: {"correlation": dict.fromkeys(names[:at], correlation) or None} for at, name in enumerate(names)
    }
    tables = {
        "trial": {"n_per_arm": 100},
        "endpoints": endpoints,
        "scenarios": {"s": {"effect": dict(zip(names, effects, strict=True))}},
        "designs": {"d": {"type": "group_sequential"} | design},
        "compute": {"jobs": 1},
    }
    return trialopt.load_study(tables, dotted(overrides))


@pytest.mark.parametrize(
    ("changes", "pfs", "os"),
    [
        (HIERARCHY, 0.9387, 0.5452),
        (HIERARCHY | {"stop_when": ["pfs"]}, 0.9387, 0.2966),
        ({"transitions": {"pfs": {}, "os": {}}}, 0.9265, 0.3238),
        ({}, 0.9267, 0.5479),
    ],
)
def test_power_is_that_of_the_r_package_design_complex_survival(changes, pfs, os):
    study = pfs_os(**changes)
    for results in (metrics(study, 20_000), fast_metrics(study)):
        assert results["reject.pfs"] == pytest.approx(pfs, abs=0.009)
        assert results["reject.os"] == pytest.approx(os, abs=0.014)


def plain_pfs_os(n, rng):
    """The draft of the example, with its gains and costs."""
    treated, rate = np.arange(450) % 2 == 1, np.log(2)
    entry = rng.uniform(0, 18, (n, 450))
    death = rng.exponential(np.where(treated, 16, 12) / rate, (n, 450))
    progression = rng.exponential(1 / np.where(treated, 1 / 6 - 1 / 16, 1 / 4 - 1 / 12) / rate, (n, 450))
    pfs = np.minimum(death, progression)
    look, end = plain.time_of_event(300, entry, pfs), plain.time_of_event(220, entry, death)
    (z_pfs, _), (early, deaths) = (plain.logrank(entry, x, treated, look) for x in (pfs, death))
    late, _ = plain.logrank(entry, death, treated, end)
    share = deaths.mean() / 220
    alone, passed = (plain.two_bounds(alpha, share, share**0.5) for alpha in (0.005, 0.025))
    pfs_won = (z_pfs >= norm.isf(0.02)) | ((early >= alone[0]) & (z_pfs >= norm.isf(0.025)))
    os_early = early >= np.where(pfs_won, passed[0], alone[0])
    os_won = os_early | (late >= np.where(pfs_won, passed[1], alone[1]))
    months = np.where(os_early, look, end)

    def left(month):
        return (1.1 ** (-month / 12) - 1.1**-10) / (1 - 1.1**-10)

    gain = 300 * pfs_won * left(look) + os_won * (700 - 300 * pfs_won) * left(months)
    costs = 0.12 * (entry <= months[:, None]).sum(axis=1) + 0.5 * months
    return {
        "reject.pfs": pfs_won,
        "reject.os": os_won,
        "reject_at.look1.os": os_early,
        "claim.accelerated": pfs_won & ~os_won,
        "events_at.look1.os": deaths,
        "months_at.look1": look,
        "expected_months": months,
        "expected_utility": gain - costs,
    }, np.corrcoef(z_pfs, early)[0, 1]


@pytest.mark.slow
def test_pfs_and_os_equal_a_plain_simulation():
    study, (theirs, correlation) = pfs_os(), plain_pfs_os(12_000, np.random.default_rng(4))
    ours = metrics(study, 40_000)
    for key, trials in theirs.items():
        plain.assert_close(ours[key], trials)
    look = next(conduct(blueprint(study).protocol, simulated_trials(study, 10_000))).analysis
    assert np.corrcoef(look.pooled("pfs").z, look.pooled("os").z)[0, 1] == pytest.approx(
        correlation, abs=0.035
    )


@pytest.mark.slow
def test_mixed_endpoints_have_the_correlation_of_their_scores():
    """Two co-primary endpoints of unlike types, with dropout and a wait for one of them."""
    n, rng, treated = 20_000, np.random.default_rng(5), np.arange(300) % 2 == 1
    scores = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], (n, 300))
    death = -np.log(norm.sf(scores[..., 0])) * 12 / np.log(2) / np.where(treated, 0.7, 1)
    responds = scores[..., 1] > norm.isf(np.where(treated, 0.42, 0.3))
    entry, lost = rng.uniform(0, 15, (n, 300)), rng.exponential(-12 / np.log(0.8), (n, 300))
    end = plain.time_of_event(170, entry, np.where(death < lost, death, np.inf))
    survival, _ = plain.logrank(entry, death, treated, end, lost=lost)
    known = (lost > 6) & (entry + 6 <= end[:, None])
    sizes = np.array([(known & arm).sum(axis=1) for arm in (~treated, treated)])
    rates = np.array([(known & arm & responds).sum(axis=1) for arm in (~treated, treated)]) / sizes
    pooled = (rates * sizes).sum(axis=0) / sizes.sum(axis=0)
    response = (rates[1] - rates[0]) / np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum(axis=0))
    both = np.minimum(survival, response) >= norm.isf(0.025)

    study = normals(
        {"weights": {"b": 1, "a": 0}},
        [0, 0],
        trial={"n_per_arm": 150, "events": 170, "dropout": 0.2, "enrollment": {"rate": 20}},
        endpoints__a={"type": "survival", "control": 12},
        endpoints__b={"type": "binary", "control": 0.3, "follow_up": 6, "correlation": {"a": 0.7}},
        scenarios__s={"endpoints": {"a": {"hazard_ratio": 0.7}, "b": {"treatment": 0.42}}},
    )
    for ours in (metrics(study, 40_000), fast_metrics(study)):
        plain.assert_close(ours["reject.b"], response >= norm.isf(0.025))
        plain.assert_close(ours["reject_all"], both)
    assert both.mean() > 0.05 + (survival >= 1.96).mean() * (response >= 1.96).mean()


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9, -0.4])
def test_co_primary_endpoints_have_the_bivariate_normal_power(correlation):
    study = normals(
        {"weights": {"a": 1, "b": 0}}, [0.5, 0.4], correlation, labels={"both": {"needs": ["a", "b"]}}
    )
    drifts = np.array([0.5, 0.4]) * 50**0.5 - norm.isf(0.025)
    exact = multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(drifts)
    assert metrics(study, 200_000)["claim.both"] == pytest.approx(exact, abs=0.004)


def test_a_key_secondary_endpoint_keeps_the_level_with_bounds_of_its_own():
    """At the plain α whenever the primary wins, its error would be about 0.04 here (Hung et al. 2007)."""
    design = {"looks": [0.5], "weights": {"a": 1, "b": 0}, "stop_when": ["a"], "efficacy": {"a": "pocock"}}
    assert 0.005 < metrics(normals(design, [0.15, 0], 0.99), 400_000)["reject.b"] <= 0.0258


def test_doses_with_key_secondaries_equal_a_closed_test_written_out():
    results = estimate(
        example("key_secondary", designs={"d": example("key_secondary").to_dict()["designs"]["draft"]}),
        100_000,
    )
    arms, endpoints = np.array([[1, 0.5], [0.5, 1]]), np.array([[1, 0.6], [0.6, 1]])
    drifts = 10 * np.array([0.8 / 2.2, 5 / 18, 0.65 / 2.2, 4 / 18])  # the high dose first
    p = norm.sf(np.random.default_rng(1).multivariate_normal(drifts, np.kron(arms, endpoints), 100_000))
    high, low = p[:, :2].max(axis=1), p[:, 2:].max(axis=1)
    level = np.where(high <= 0.0125, 0.025, 0.0125)
    plain.assert_close(results.scenarios["both_doses"]["reject"]["low_pain"], p[:, 2] <= level)
    plain.assert_close(results.scenarios["both_doses"]["reject"]["low_mobility"], low <= level)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_familywise_error_under_random_graphs_and_partial_nulls(seed):
    rng, names = np.random.default_rng(seed), list("abcd")
    rows = {
        name: dict(zip([x for x in names if x != name], rng.dirichlet([0.4] * 3), strict=True))
        for name in names
    }
    design = {
        "looks": [0.4, 0.7],
        "weights": dict(zip(names, rng.dirichlet([0.5] * 4), strict=True)),
        "transitions": rows,
        "look_back": bool(seed % 2),
        "efficacy": {name: str(rng.choice(["pocock", "obrien_fleming"])) for name in names},
        "tested_at": {"a": [1, 2], "b": [2, 3]},
        "spending_time": {"c": [0.8, 0.9]},
    }
    effects = rng.permutation([0, 0 if seed > 3 else 0.3, 0.4, 0.9])
    study, n = normals(design, effects.tolist(), rng.uniform(-0.3, 0.9)), 200_000
    *_, last = conduct(blueprint(study).protocol, simulated_trials(study, n))
    rate = last.state.rejected[effects == 0].any(axis=0).mean()
    assert 0.002 < rate <= 0.025 + 3.5 * (0.025 * 0.975 / n) ** 0.5


def test_looking_back_rejects_on_an_earlier_look():
    design = {"looks": [0.5], "weights": {"a": 1, "b": 0}, "tested_at": {"b": [1]}}
    observed = {
        "look1": {"a": {"z": 1, "n": 100}, "b": {"z": 2.5, "n": 100}},
        "final": {"a": {"z": 3, "n": 200}},
    }
    assert normals(design, [0.3, 0.3]).decide(observed).rejected == ["a"]
    decision = normals(design | {"look_back": True}, [0.3, 0.3]).decide(observed)
    assert decision.rejected == ["a", "b"]
    assert decision.adjusted_p["b"] == pytest.approx(norm.sf(2.5), rel=1e-3)


def test_decide_gives_the_graph_after_each_look():
    observed = {"look1": {"pfs": {"events": 300, "z": 3}, "os": {"events": 165, "z": 2.5}}}
    decision = pfs_os().decide(observed)
    assert (decision.rejected, decision.claim) == (["pfs", "os"], "regular")  # the bound at 0.005 is 3.04
    observed["look1"]["os"]["z"] = 2.3
    decision = pfs_os().decide(observed)
    assert (decision.decision, decision.claim) == ("continue", "accelerated")
    assert decision.graph["look1"]["levels"] == pytest.approx({"os": 0.025})


def test_bounds_are_given_at_every_level_that_a_hypothesis_can_hold():
    part = pfs_os(**HIERARCHY).replace({"compute.n_sims": 200}).evaluate().to_dict()["designs"]["d"]
    (level,) = part["levels"]["os"]["levels"]
    share = part["levels"]["os"]["tests"]["look1"]["events"] / 220
    assert (level["level"], level["after"]) == (0.025, ["pfs"])
    assert [bound["z"] for bound in level["bounds"].values()] == pytest.approx(
        plain.two_bounds(0.025, share, share**0.5), abs=0.01
    )


@pytest.mark.slow
def test_decide_equals_the_simulator():
    design = {"looks": [0.4, 0.7], "look_back": True, "futility_z": {"a": 0}, "tested_at": {"c": [2]}}
    labels = {
        "one": {"needs": ["a"]},
        "two": {"needs": ["a", "b"], "gain": 2},
        "extra": {"needs": ["c"], "add_on": True},
    }
    assert_decide_reproduces_the_simulator(normals(design, [0.3, 0.35, 0.4], labels=labels))


def test_sixteen_hypotheses_without_correlation_are_holms_test():
    hypotheses = {f"{x}{arm}": {"endpoint": x, "arm": arm} for x in "abcdefgh" for arm in "LH"}
    study = normals({}, [0] * 8, 0, trial__arms=["L", "H"], hypotheses=hypotheses)
    bound = norm.isf(0.025 / 16)
    quiet = multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([bound, bound]) ** 8
    assert metrics(study, 100_000)["power"] == pytest.approx(1 - quiet, abs=0.002)


@pytest.mark.slow
def test_the_audit_tries_one_endpoint_that_works_beside_one_that_does_not():
    part = normals({"weights": {"a": 1, "b": 1}}, [0.3, 0.3], 0.9).audit().to_dict()["designs"]["d"]
    assert part["max_fwer"] == pytest.approx(0.025, abs=0.0012)  # and 0.018 where neither works
    assert sorted(effect > 0 for effect in map(part["max_fwer_at"].get, "ab")) == [False, True]


@pytest.mark.slow
def test_the_search_of_a_graph_matches_a_grid():
    labels = {
        "a": {"needs": ["a"], "gain": 3, "add_on": True},
        "b": {"needs": ["b"], "gain": 1, "add_on": True},
    }
    study = normals({"weights": {"a": 1, "b": {"low": 0, "high": 5}}}, [0.25, 0.45], 0.3, labels=labels)
    grid = [
        estimate(study.replace({"designs.d.weights.b": weight}), 400_000).expected_utility
        for weight in (0, 0.1, 0.25, 0.5, 1, 2, 5)
    ]
    for seed in (1, 2):
        design = study.replace({"compute.seed": seed}).optimize().design()
        best = design.simulate_expected_utility(study.prior, study.utility, n_sims=400_000, seed=1)
        assert best.expected_utility > max(grid) - 0.003


@pytest.mark.thorough
def test_results_do_not_depend_on_the_processes():
    study = example("pfs_os", compute={"n_sims": 25_000, "n_trials": 4})
    tables = study.to_dict()["designs"]["draft"] | {"futility_z": {"os": {"low": -1, "high": 1}}}
    study = study.replace({"designs.optimized": tables})
    assert study.optimize(jobs=1).to_dict()["designs"] == study.optimize(jobs=2).to_dict()["designs"]


def test_a_study_takes_endpoints_hypotheses_and_labels_from_python():
    study = trialopt.Study(
        trial=trialopt.Trial(n_per_arm=100),
        endpoints={"a": trialopt.Endpoint(), "b": trialopt.Endpoint(correlation={"a": 0.5})},
        hypotheses={"a": {"endpoint": "a"}, "b": {"endpoint": "b"}},
        labels={"both": {"needs": ["a", "b"]}},
        prior={"s": trialopt.Scenario(effect={"a": 0.5, "b": 0.4})},
        designs={"d": trialopt.GroupSequential()},
    )
    written = normals({}, [0.5, 0.4], labels={"both": {"needs": ["a", "b"]}})
    assert metrics(study, 1000) == metrics(written, 1000)
    assert metrics(trialopt.load_study(study.to_dict()), 1000) == metrics(written, 1000)


def test_a_look_for_futility_alone_tests_no_endpoint_that_is_complete_by_then():
    timing = {"trial__enrollment": {"rate": 50}, "endpoints__a__follow_up": 12}
    results = metrics(normals({"looks": [0.5], "efficacy": "none"}, [1, 1], **timing), 200)
    assert (results["reject_at.look1.b"], results["reject_at.final.b"]) == (0, 1)
    assert metrics(normals({"looks": [0.5]}, [1, 1], **timing), 200)["reject_at.look1.b"] == 1


def test_an_arm_stops_once_no_later_look_waits_for_its_events():
    def patients(counted):
        design = {
            "type": "group_sequential",
            "looks": [{"events": {counted: 40}}],
            "rules": [{"drop": ["low"]}],
        }
        tables = {
            "trial": {
                "n_per_arm": 200,
                "arms": ["low", "high"],
                "events": {"high": 250},
                "enrollment": {"rate": 20},
            },
            "endpoint": {"type": "survival", "control": 12},
            "hypotheses": {arm: {"arm": arm} for arm in ("low", "high")},
            "scenarios": {"s": {"effect": 0}},
            "designs": {"d": design},
        }
        return metrics(trialopt.load_study(tables), 1000)["expected_n"]

    assert patients("low") == pytest.approx(patients("high"), rel=0.01) and patients("low") < 500


def test_decide_says_what_was_given_up_and_what_the_level_now_held_is_worth():
    observed = {"look1": {"pfs": {"events": 300, "z": 3.2}, "os": {"events": 158, "z": 1.32}}}
    decision = pfs_os(futility={"os": 0.1}).decide(observed)
    assert decision.summary.startswith("Stop the trial, giving up on 'os'.")
    assert "At the level that it now holds, conditional power is 0.19" in str(decision)


def test_a_hypothesis_without_events_by_its_last_test_is_refused():
    late = {"type": "survival", "curve": {"months": [60, 90], "survival": [1, 0.5]}}
    with pytest.raises(trialopt.StudyError, match="no events or outcomes in 'late' by its last test"):
        trialopt.load_study(
            {
                "trial": {"n_per_arm": 100, "events": {"soon": 80}, "enrollment": {"months": 6}},
                "endpoints": {"soon": {"type": "survival", "control": 4}, "late": late},
                "scenarios": {"s": {"hazard_ratio": 0.7}},
                "designs": {"d": {"type": "group_sequential", "looks": [0.5]}},
            }
        )


def test_the_plan_does_not_depend_on_the_order_of_equally_likely_scenarios():
    scenarios = {"waning": {"hazard_ratio": [0.4, 1], "starts": [0, 6]}, "steady": {"hazard_ratio": 0.8}}

    def looks(order):
        design = {"type": "group_sequential", "looks": [0.5], "final": {"month": 30}}
        loaded = example(
            "sequential", scenarios={name: scenarios[name] for name in order}, designs={"d": design}
        )
        return blueprint(loaded).protocol.setup.schedule.planned

    assert looks(["waning", "steady"]) == looks(["steady", "waning"])


def test_outcomes_that_are_equally_slow_have_one_clock_in_any_order():
    """The scenario loses fewer patients than planned, so the look has 0.5 × 0.9 / 0.6 of the information."""
    design = {"type": "group_sequential", "planned_for": "s", "looks": [0.5], "weights": {"a": 1, "b": 1}}
    alone = trialopt.load_study(
        {
            "trial": {"n_per_arm": 100, "alpha": 0.0125},
            "scenarios": {"s": {"effect": 0.3}},
            "designs": {"d": {"type": "group_sequential", "looks": [0.75]}},
        }
    )
    expected = alone.evaluate().to_dict()["designs"]["d"]["boundaries"]["full"]["look1"]["z"]
    for names in ("ab", "ba"):
        tables = {
            "trial": {"n_per_arm": 100, "dropout": 0.4},
            "endpoints": {name: {"type": "normal"} for name in names},
            "scenarios": {"s": {"effect": 0.3, "dropout": 0.1}},
            "designs": {"d": design},
            "compute": {"n_sims": 100},
        }
        bounds = trialopt.load_study(tables).evaluate().to_dict()["designs"]["d"]["boundaries"]
        assert [bounds[name]["look1"]["z"] for name in names] == pytest.approx([expected] * 2, abs=1e-3)


def test_a_dropped_hypothesis_with_stated_shares_passes_its_last_test():
    """Arm a has its last test at look 3 of 4, and is often dropped before."""
    design = {
        "type": "group_sequential",
        "looks": [0.4, 0.6, 0.75],
        "efficacy_spent": [0.1, 0.1, 0.1],
        "futility_z": {"a": 0.5},
        "tested_at": {"a": [1, 3]},
        "weights": {"a": 1, "b": 1},
        "transitions": {"a": {}, "b": {}},
        "stop_when": "all",
    }
    tables = {"trial": {"n_per_arm": 100}, "scenarios": {"s": {"effect": {"a": 0.3, "b": 0}}}}
    part = trialopt.load_study(tables | {"designs": {"d": design}}).evaluate().to_dict()["designs"]["d"]
    first, last = (part["boundaries"]["a"][look]["z"] for look in ("look1", "look3"))
    times = np.array(design["looks"])
    correlation = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    means = 0.3 * np.sqrt(50 * times)
    later = multivariate_normal(means, correlation).cdf([first, 20, 20], lower_limit=[0.5, 0.5, last])
    assert first == pytest.approx(norm.isf(0.1 * 0.0125))
    assert part["scenarios"]["s"]["reject"]["a"] == pytest.approx(
        norm.sf(first - means[0]) + later, abs=0.005
    )


@pytest.mark.parametrize("order", [("quick", "slow"), ("slow", "quick")])
def test_the_events_at_a_final_month_are_those_of_the_tested_endpoint(order):
    medians, month, enrolling = {"quick": 1, "slow": 12}, 24, 6
    tables = {
        "trial": {"n_per_arm": 100, "enrollment": {"months": enrolling}},
        "endpoints": {name: {"type": "survival", "control": medians[name]} for name in order},
        "hypotheses": {"h": {"endpoint": "slow"}},
        "scenarios": {"s": {"effect": 0}},
        "designs": {"d": {"type": "group_sequential", "final": {"month": month}}},
    }
    followed = month - np.linspace(0, enrolling, 1001)
    expected = 200 * np.mean(1 - 0.5 ** (followed / medians["slow"]))
    assert metrics(trialopt.load_study(tables), 4000)["expected_events"] == pytest.approx(expected, abs=0.5)
