"""Real trials that do not go to plan: other sizes, other looks, other choices, and data after a stop."""

import itertools

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm
from support import ROOT, run, study

import trialopt
from trialopt import StudyError
from trialopt.protocol.procedures import parametric

THREE_LOOKS = {"type": "group_sequential", "looks": [1 / 3, 2 / 3]}
SELECTING = {"type": "multi_stage", "looks": [0.5], "keep": 1, "test": "dunnett"}
ARMS = {"a": 0.3, "b": 0.3, "c": 0.3}


def arms(n, **means):
    return {arm: {"n": n, "mean": mean} for arm, mean in ({"control": 0} | means).items()}


def at(n, z):
    return {"z": z, "n": 2 * n}


def told(decision):
    return " ".join(decision.departures)


@pytest.mark.parametrize(
    ("endpoint", "sizes", "looks", "bounds", "second", "last"),
    [
        (
            "plain",
            {"endpoint__sd": 10},
            [arms(52, treatment=1.5), arms(160, treatment=2.1), arms(230, treatment=2.2)],
            [4.24277, 2.25053, 2.06127],
            [0.052574, -0.41616, 4.6162],
            [0.27786, 4.1221, 2.0873, 0.16472, 3.9552],
        ),
        (
            "binary",
            {},
            [
                {"control": {"n": n, "responders": control}, "treatment": {"n": n, "responders": treated}}
                for n, control, treated in ((90, 27, 36), (120, 36, 50), (180, 55, 78))
            ],
            [3.14378, 2.69265, 1.97624],
            [0.10049, -0.050051, 0.27758],
            [0.027318, 0.22588],
        ),
        (
            "survival",
            {"trial__events": 300},
            [{"z": z, "events": events} for events, z in ((70, 1.1), (230, 1.9), (330, 2.3))],
            [4.49481, 2.30906, 2.03555],
            [0.055502, 0.57403, 1.0554],
            [0.62044, 0.9713, 0.78383, 0.62956, 0.98049],
        ),
    ],
)
def test_off_plan_results_are_those_of_rpact(endpoint, sizes, looks, bounds, second, last):
    """`getAnalysisResults` of 3.3.4, with `maxInformation`. Its final interval for rates is Wald's."""
    loaded, stages = (
        study(THREE_LOOKS, 0.3, endpoint, trial__n_per_arm=200, **sizes),
        ["look1", "look2", "final"],
    )
    interim, final = (loaded.decide(dict(zip(stages, looks[:count], strict=False))) for count in (2, 3))
    assert [bound["z"] for bound in final.boundaries["full"].values()] == pytest.approx(bounds, abs=1e-5)
    ends = [interim.estimates["full"][key] for key in ("repeated_lower", "repeated_upper")]
    assert [interim.adjusted_p["full"], *ends] == pytest.approx(second, rel=1e-4)
    assert list(final.estimates["full"].values())[1 : 1 + len(last)] == pytest.approx(last, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_any_schedule_of_looks_spends_exactly_the_level(seed):
    """With looks skipped and added, sizes up to 40% off, and futility bounds that are binding in half."""
    rng, binding = np.random.default_rng(seed), seed % 2 == 1
    loaded = study(THREE_LOOKS | {"efficacy": "pocock", "futility": 0.1, "binding": binding}, 0.3, "plain")
    stages = [name for name in ("look1", "look1b", "look2", "look3") if rng.random() < 0.6] + ["final"]
    final = 100 * rng.uniform(0.6, 1.4)
    sizes = [
        *(np.sort(rng.choice(np.arange(2, 10), len(stages) - 1, replace=False)) * min(final, 100) / 10),
        final,
    ]
    path = loaded.decide({stage: at(n, 1.7) for stage, n in zip(stages, sizes, strict=True)}).path["full"]
    upper = [point["efficacy"] for point in path.values()]
    lower = [point["futility"] if binding and point["futility"] else -9 for point in path.values()]
    correlation, level = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes)), 0
    for look in range(len(sizes)):
        joint = multivariate_normal(cov=correlation[: look + 1, : look + 1], seed=0)
        level += joint.cdf([*upper[:look], 9], lower_limit=[*lower[:look], upper[look]])
    assert list(path) == stages and level == pytest.approx(0.025, abs=1e-4)


def simulated_record(rng, stages, effects):
    """Cumulative results of three arms, whose stages have other sizes than planned, in each arm."""
    added = np.round(50 * rng.uniform(0.6, 1.4, (stages, 4)))
    sums = added * [0, *effects] + np.sqrt(added) * rng.standard_normal(added.shape)
    return [
        {
            arm: {"n": n, "mean": total / n}
            for arm, n, total in zip(["control", *ARMS], sizes, totals, strict=True)
        }
        for sizes, totals in zip(added.cumsum(axis=0), sums.cumsum(axis=0), strict=True)
    ]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "design",
    [{"type": "multi_stage", "test": "simes", "keep": 2}, {"type": "group_sequential", "futility": 0.3}],
)
def test_a_committee_that_skips_looks_and_keeps_the_best_arm_keeps_the_level_and_the_coverage(
    design, monkeypatch
):
    for module in ("multi_stage", "graph_reasons"):  # p-values take nearly all the time, and decide nothing
        monkeypatch.setattr(
            f"trialopt.protocol.procedures.{module}.adjusted_p",
            lambda names, *_, **__: dict.fromkeys(names, 1.0),
        )
    loaded = study(design | {"looks": [0.33, 0.67], "alpha": 0.15}, ARMS, "plain", trial__n_per_arm=150)
    blueprint, rng, trials, wrong = loaded._inputs.blueprints["d"], np.random.default_rng(0), 400, np.zeros(2)
    for _ in range(trials):
        first, second, final = simulated_record(rng, 3, [0, 0, 0])
        stage, results = ("look1", first) if rng.random() < 0.5 else ("look2", second)
        best = max(ARMS, key=lambda arm: results[arm]["mean"])
        observed = {stage: results | {"continued": [best]}}
        decision = trialopt.study.observed.decide("d", blueprint, observed, False)
        if decision.decision == "continue":
            observed["final"] = {arm: final[arm] for arm in ("control", best)}
            decision = trialopt.study.observed.decide("d", blueprint, observed, False)
        wrong += [bool(decision.rejected), (decision.estimates[best]["repeated_lower"] or 0) > 0]
    assert (wrong / trials > 0.05).all() and (wrong / trials < 0.15 + 2 * (0.15 * 0.85 / trials) ** 0.5).all()


@pytest.mark.parametrize(
    "design", [SELECTING, {"type": "group_sequential", "looks": [0.5], "test": "parametric"}]
)
def test_a_verdict_depends_on_neither_the_order_nor_the_names_of_the_arms(design):
    verdicts = set()
    for good, fair, poor in itertools.permutations(ARMS):
        first = arms(44, **{good: 0.4, fair: 0.3, poor: 0.5}) | {"dropped": [poor], "continued": [good, fair]}
        decision = study(design, ARMS, "plain").decide(
            {"look1": first, "final": arms(117, **{good: 0.4, fair: 0.2})}
        )
        verdicts.add(
            (decision.rejected == [good], *(round(decision.adjusted_p[arm], 4) for arm in (good, fair)))
        )
    assert len(verdicts) == 1 and verdicts.pop()[0]


def test_a_skipped_stage_keeps_the_weights_and_the_bounds():
    loaded = study({"type": "multi_stage", "looks": [0.2, 0.7]}, 0.3, "plain")
    planned = (
        loaded.replace({"compute.n_sims": 100}).evaluate().to_dict()["designs"]["d"]["boundaries"]["full"]
    )
    decision = loaded.decide({"look2": arms(50, treatment=0.2), "final": arms(100, treatment=0.3)})
    assert decision.path["full"]["final"]["z"] == pytest.approx(0.7**0.5 * 1 + 0.3**0.5 * 2)
    assert decision.boundaries["full"]["final"]["z"] == planned["final"]["z"]
    assert "weight of both" in told(decision)


def test_a_last_test_that_moves_leaves_the_earlier_bounds():
    design = {
        "type": "group_sequential",
        "looks": [0.4, 0.5],
        "tested_at": {"a": [1, 2]},
        "weights": {"a": 1, "b": 0},
    }
    loaded, first = (
        study(design, 0.3, "plain", endpoints={"a": {}, "b": {}}),
        {"a": at(40, 1), "b": at(40, 1)},
    )
    then = loaded.decide({"look1": first}).boundaries["a"]["look1"]["z"]
    bounds = loaded.decide({"look1": first, "final": {"a": at(100, 2), "b": at(100, 0)}}).boundaries["a"]
    both = multivariate_normal(cov=[[1, 0.4**0.5], [0.4**0.5, 1]])
    assert bounds["look1"]["z"] == then
    assert 1 - both.cdf([then, bounds["final"]["z"]]) == pytest.approx(0.025, abs=1e-5)
    stated = {
        "tested_at": {"a": [1, 2], "b": [3]},
        "efficacy_z": {"a": [2.2, 2.2], "b": [4]},
        "weights": None,
    }
    with pytest.raises(StudyError, match="would not keep the level"):
        study(design | stated, 0.3, "plain", endpoints={"a": {}, "b": {}}).decide(
            {"look1": {"a": at(40, 1)}, "final": {"a": at(100, 2.3), "b": at(100, 0)}}
        )


def test_stated_bounds_at_another_time_are_told_their_level():
    loaded = study({"type": "group_sequential", "looks": [0.5], "efficacy_z": [2.178, 2.178]}, 0.3, "plain")
    level = 1 - multivariate_normal(cov=[[1, 0.1**0.5], [0.1**0.5, 1]]).cdf([2.178, 2.178])
    assert (
        f"level {level:.4f} at these times"
        in loaded.decide({"look1": at(10, 1), "final": at(100, 2.2)}).warnings[0]
    )


def test_a_late_look_moves_the_next_size_and_the_later_bounds():
    loaded, late = study(THREE_LOOKS, 0.3, "plain"), {"look1": at(75, 1.5)}
    decision, final = loaded.decide(late), loaded.decide(late | {"final": at(100, 2)})
    assert decision.next_sizes == {"full": 25}
    assert decision.path["full"]["final"]["efficacy"] == pytest.approx(
        final.boundaries["full"]["final"]["z"], abs=1e-4
    )


def test_a_repeated_p_of_the_parametric_test_is_the_level_that_just_rejects():
    design = THREE_LOOKS | {"test": "parametric"}
    observed = {"look1": arms(33, a=0.2, b=0.2), "look2": arms(67, a=0.35, b=0.2)}
    p = study(design, {"a": 0.3, "b": 0.3}, "plain").decide(observed).adjusted_p["a"]
    assert 0.5 < p / study(THREE_LOOKS, {"a": 0.3, "b": 0.3}, "plain").decide(observed).adjusted_p["a"] < 1


def test_the_follow_up_of_a_dropped_arm_is_set_aside_and_not_asked_for():
    loaded = study({"type": "group_sequential", "looks": [0.5]}, {"a": 0.3, "b": 0.3}, "plain")
    first, stop = (arms(50, a=mean, b=0) | {"dropped": ["b"]} for mean in (0.3, 0.8))
    followed = arms(100, a=0.4) | {"b": {"n": 55, "mean": 3}}
    assert loaded.decide({"look1": first, "final": followed}).rejected == ["a"]
    assert loaded.decide({"look1": stop, "overrun": arms(60, a=0.8)}).overrun["rejected"] == ["a"]


def test_an_interval_stands_for_a_standard_error():
    entry = {"estimate": 0.2, "lower": -0.2, "upper": 0.6, "n": 66}
    z = study(THREE_LOOKS, 0.3, "plain").decide({"look1": entry}).path["full"]["look1"]["z"]
    assert z == pytest.approx(norm.isf(0.025) / 2)


def test_a_last_test_moves_on_from_a_look_that_was_not_held():
    design = THREE_LOOKS | {"tested_at": {"a": [1]}}
    loaded = study(design, 0.3, "plain", endpoints={"a": {}, "b": {}})
    decision = loaded.decide({"look2": {"a": at(60, 2.3), "b": at(60, 1)}})
    assert decision.rejected == ["a"] and decision.boundaries["a"]["look2"]["z"] == pytest.approx(
        norm.isf(0.0125)
    )


def test_a_look_that_is_passed_is_skipped():
    loaded = study(
        {"type": "group_sequential", "looks": [0.25, 0.5, 0.75]}, 0.3, "survival", trial__events=120
    )
    assert loaded.decide({"look1": {"events": 65, "z": 1.865}}).next_sizes["events"] == 90


def test_the_committee_may_keep_another_arm_than_the_rule():
    first = arms(50, a=0.5, b=0.3, c=0.1)
    decision = study(SELECTING, ARMS, "plain").decide({"look1": first | {"continued": "B"}})
    assert (decision.selected, decision.next_sizes) == (["b"], {"control": 50, "a": 0, "b": 50, "c": 0})
    assert "went on with arm b, and the rules would have gone on with arm a" in told(decision)
    assert study(SELECTING, ARMS, "plain").decide({"look1": first | {"dropped": ["a"]}}).selected == ["b"]


def test_an_arm_that_is_dropped_without_results_still_counts_in_its_stage():
    loaded, final = study(SELECTING, ARMS, "plain"), arms(100, b=0.33)
    without, with_results = (
        loaded.decide({"look1": arms(50, b=0.3, c=0.1, **more) | {"dropped": ["a"]}, "final": final})
        for more in ({}, {"a": -1})
    )
    assert without.adjusted_p["b"] == pytest.approx(with_results.adjusted_p["b"])
    fixed = study({"type": "group_sequential"}, ARMS, "plain").decide(
        {"final": arms(100, b=0.35, c=0) | {"dropped": "a"}}
    )
    assert fixed.adjusted_p["b"] == pytest.approx(3 * norm.sf(0.35 * 50**0.5))


def test_a_table_says_what_the_committee_did(tmp_path):
    file = tmp_path / "results.csv"
    file.write_text(
        "stage,arm,n,mean,committee\nlook1,control,50,0,\nlook1,a,,,Dropped\nlook1,b,50,0.1,continued\nlook1,c,50,0.3,\n"
    )
    assert study(SELECTING, ARMS, "plain").decide(file).selected == ["b"]


@pytest.mark.parametrize(("z", "agrees"), [(2.9, True), (2.3, False)])
def test_an_overrun_is_tested_with_the_level_spent_so_far(z, agrees):
    decision = study(THREE_LOOKS, 0.3, "plain").decide(
        {"look1": at(33, 1), "look2": at(67, 2.7), "overrun": at(85, z)}
    )
    spent = 2 * norm.sf(norm.isf(0.0125) / 0.67**0.5)
    bounds = [decision.boundaries["full"][stage]["z"] for stage in ("look1", "overrun")]
    both = multivariate_normal(cov=[[1, (33 / 85) ** 0.5], [(33 / 85) ** 0.5, 1]])
    assert 1 - both.cdf(bounds) == pytest.approx(spent, abs=2e-6)
    assert (decision.stage, decision.rejected, decision.overrun["rejected"]) == (
        "look2",
        ["full"],
        ["full"] * agrees,
    )
    assert bool(decision.warnings) != agrees


def test_an_adjusted_estimate_is_tested_by_its_own_error_at_the_time_of_its_patients():
    decision = study(THREE_LOOKS, 0.3, "plain").decide({"look1": {"estimate": 0.4, "se": 0.18, "n": 66}})
    point = decision.path["full"]["look1"]
    assert [point["z"], point["fraction"]] == pytest.approx([0.4 / 0.18, 0.33])


def test_a_tiny_edge_is_kept():
    transitions = {"a": {"b": 1}, "b": {"a": 1 - 1e-12, "c": 1e-12}}
    design = {"type": "group_sequential", "weights": {"a": 1, "b": 1, "c": 0}, "transitions": transitions}
    decision = study(design, ARMS, "plain").decide({"final": arms(200, a=0.4, b=0.35, c=0.2)})
    assert decision.adjusted_p["c"] == pytest.approx(norm.sf(2))


def test_conditional_power_is_that_of_the_combination():
    rule = {"look": 1, "when": {"full": {"z": {"below": 1}}}, "n_per_arm": 300}
    loaded = study(
        {"type": "multi_stage", "looks": [0.3, 0.6], "efficacy": "none", "rules": [rule]}, 0.2, "plain"
    )
    decision = loaded.decide({"look1": arms(30, treatment=-0.1), "look2": arms(146, treatment=0.2)})
    so_far = 0.3**0.5 * (-0.1 * 15**0.5 + (146 * 0.2 + 3) / 116 * 58**0.5)
    assert decision.conditional_power["full"] == pytest.approx(
        norm.cdf(0.2 * 77**0.5 - (norm.isf(0.025) - so_far) / 0.4**0.5)
    )


def test_a_new_size_reaches_its_power_under_the_closed_test():
    design = SELECTING | {"efficacy": "none", "resize_power": 0.9, "resize_max": 9}
    loaded, first = study(design, ARMS, "plain"), arms(50, a=0.35, b=0.1, c=0.1)
    more = loaded.decide({"look1": first}).next_sizes["a"]
    tenth = 0.35 - norm.isf(0.1) * (2 / more) ** 0.5  # nine in ten last stages are better than this
    final = arms(50 + more, a=(50 * 0.35 + more * tenth) / (50 + more))
    assert loaded.decide({"look1": first, "final": final}).adjusted_p["a"] == pytest.approx(0.025, abs=3e-4)


@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_a_survival_interval_is_centered_on_the_given_estimate(kind):
    loaded = study({"type": kind, "looks": [0.5]}, 0.3, "survival", trial__allocation=2, trial__events=200)
    entry = {"events": 100, "hazard_ratio": 0.4228, "z": 4.4253, "variance": 20.8212}
    estimates = loaded.decide({"look1": entry}).estimates["full"]
    assert (estimates["repeated_lower"] * estimates["repeated_upper"]) ** 0.5 == pytest.approx(0.4228)
    assert estimates.get("median_unbiased", 0.4228) == pytest.approx(0.4228)


BINDING = {"type": "group_sequential", "looks": [0.5], "futility_z": 0, "binding": True}
FIRST = arms(50, a=0.3, b=0.2, c=0)


@pytest.mark.parametrize(
    ("design", "observed", "key", "words"),
    [
        (
            THREE_LOOKS,
            {"look1": at(33, 4) | {"estimate": 0.1, "se": 0.25}},
            "look1.full",
            "from one analysis",
        ),
        (THREE_LOOKS, {"look1": at(33, 1), "look2": {"dropped": ["full"]}}, "look2", "has no results"),
        (THREE_LOOKS, {"look1": at(40, 1), "final": at(30, 1)}, "final.full.n", "cumulative"),
        (THREE_LOOKS, {"look1": at(33, 1), "overrun": at(40, 1)}, "overrun", "goes on after 'look1'"),
        (THREE_LOOKS, {"final": at(100, 1), "overrun": at(110, 1)}, "overrun", "there was none"),
        (THREE_LOOKS, {"look1": at(33, 5), "overrun": at(30, 5)}, "overrun.full.n", "cumulative"),
        (THREE_LOOKS, {"look1": at(33, 5), "look2": at(40, 5)}, "look1", "under 'overrun'"),
        (
            THREE_LOOKS,
            {"look1": {"estimate": 0.3, "se": 1, "n": 66}},
            "look1.full.se",
            "that the size implies",
        ),
        (
            THREE_LOOKS | {"efficacy_spent": [0.1, 0.4]},
            {"look3": at(80, 1)},
            "look3",
            "would break the level",
        ),
        ({"type": "multi_stage", "looks": [0.5]}, {"look2": at(80, 1)}, "look2", "fixed in advance"),
        (BINDING, {"look1": at(50, -1) | {"continued": ["full"]}}, "look1.continued", "binding"),
        (
            {"type": "traditional"},
            {"final": at(100, 1) | {"dropped": ["full"]}},
            "final.dropped",
            "needs a design",
        ),
        (BINDING | {"futility_z": 2, "efficacy": "none"}, {}, "d.binding", "no benefit at all"),
    ],
)
def test_what_would_break_the_level_or_cannot_be_is_refused(design, observed, key, words):
    with pytest.raises(StudyError) as caught:
        study(design, 0.3, "plain").decide(observed)
    assert caught.value.key.endswith(key) and words in caught.value.message


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        ({"look1": FIRST, "look2": arms(70, a=0.3) | {"continued": ["a", "c"]}}, "had stopped before"),
        ({"look1": FIRST | {"dropped": ["e"]}}, "no hypothesis or arm"),
        ({"look1": FIRST | {"dropped": ["a"], "continued": ["a"]}}, "also dropped"),
        ({"look1": FIRST | {"dropped": 3}}, "list of names"),
    ],
)
def test_a_choice_that_cannot_be_is_refused(observed, words):
    with pytest.raises(StudyError, match=words):
        study(SELECTING | {"looks": [0.5, 0.7]}, ARMS, "plain").decide(observed)


@pytest.mark.slow
def test_the_committee_gets_a_page(tmp_path):
    docx = pytest.importorskip("docx")
    given = [ROOT / "studies" / f"{name}.toml" for name in ("pfs_os", "pfs_os-observed")]
    done = run("decide", *given, "--design", "draft", "--out", tmp_path, "--word")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "decision.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2 and "Is it still worth it?" in page and "Repeated interval" in page
    assert done.stdout.splitlines()[0] in [
        line.text for line in docx.Document(tmp_path / "decision.docx").paragraphs
    ]


@pytest.mark.thorough
def test_the_shortcuts_of_the_parametric_test_give_what_all_intersections_do(monkeypatch):
    effects, rng = dict.fromkeys("abcd", 0.3), np.random.default_rng(0)
    design = {"type": "group_sequential", "looks": [0.5], "test": "parametric"}
    first = {
        arm: {"n": n, "mean": x}
        for arm, n, x in zip(effects, (45, 50, 52, 57), rng.normal(0.3, 0.1, 4), strict=True)
    }
    observed = {"look1": arms(50) | first, "final": arms(100, a=0.36, b=0.315, c=0.28, d=0.1)}
    usual = study(design, effects, "plain").decide(observed)
    monkeypatch.setattr(parametric, "_LEEWAY", 1e9)
    in_full = study(design, effects, "plain").decide(observed)
    monkeypatch.setattr(parametric, "MOST_IN_FULL", 1)
    stepped = study(design, effects, "plain").decide(observed)
    assert usual.adjusted_p == in_full.adjusted_p == pytest.approx(stepped.adjusted_p, rel=0.005)
    assert usual.rejected == in_full.rejected == ["a"]


def test_a_parametric_test_that_takes_minutes_says_so():
    weights = {f"a{number}": number for number in range(1, 13)}
    loaded = study(
        THREE_LOOKS | {"test": "parametric", "weights": weights}, dict.fromkeys(weights, 0.3), "plain"
    )
    assert (
        "4,095 different intersections. Expect about 2 min"
        in loaded._inputs.blueprints["d"].input_warnings()[0]
    )


def test_a_difference_of_rare_rates_may_exceed_the_planned_control_rate():
    """No responder among 35, against 2 of 35 on control."""
    loaded = study({"type": "traditional"}, 0.3, "binary", endpoint__control=0.03, trial__n_per_arm=35)
    decision = loaded.decide({"final": {"estimate": -2 / 35, "se": 0.0398, "n": 70}})
    assert decision.rejected == []
    assert "takes the planned one" in " ".join(str(decision).split())


@pytest.mark.parametrize("half_width", [0.2, 0.3, 0.4])
def test_a_log_hazard_ratio_has_its_interval_on_the_log_scale(half_width):
    loaded = study({"type": "traditional"}, 0.3, "survival")
    result = {"estimate": -0.3, "lower": -0.3 - half_width, "upper": -0.3 + half_width, "events": 150}
    decision = loaded.decide({"final": result}).to_dict()
    assert decision["statistics"]["final"]["full"]["z"] == pytest.approx(
        0.3 / (half_width / 1.959964), abs=0.02
    )


def test_a_standard_error_from_four_patients_may_be_far_off_by_chance():
    loaded = study({"type": "traditional"}, 0.3, "plain", trial__n_per_arm=2)
    decision = loaded.decide({"final": {"estimate": 0.3, "se": 0.25, "n": 4}})
    assert any("0.25 times the 1 that the size implies" in warning for warning in decision.warnings)
