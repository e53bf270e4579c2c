import math

import pytest
from committee import assert_decide_reproduces_the_simulator
from scipy.stats import multivariate_normal, norm
from support import blueprint, example, study

from trialopt import Result, StudyError

LOOKS = {"futility_at": 0.3, "selection_at": 0.6, "futility": 0.2}
DESIGNS = {
    "enrichment": {},
    "stratification": {
        "test": "parametric_fallback",
        "influence": 0.1,
        "interaction": 1.2,
        "consistency": 0.4,
    },
    "adaptive_enrichment": {"r": 0.4, "alpha0": 0.3, "consistency": 0.3},
    "traditional": {"futility_at": 0.3, "futility": 0.2},
    "population_selection": LOOKS | {"influence": 0.1, "interaction": 1.3},
    "treatment_selection": LOOKS | {"keep": 2, "min_effect": 0.1, "test": "hommel"},
    "optimal_enrichment": {"n1_subgroup": 30, "n1_complement": 30, "n2_min": 10, "n2_max": 80},
}


def make(kind, endpoint="normal", **overrides):
    effect = {"a": 0.2, "b": 0.3, "c": 0.4} if kind == "treatment_selection" else (0.4, 0.2)
    return study({"type": kind} | DESIGNS[kind], effect, endpoint, **overrides)


@pytest.mark.slow
@pytest.mark.parametrize("endpoint", ["normal", "t", "binary", "survival"])
@pytest.mark.parametrize("kind", DESIGNS)
def test_decide_reproduces_the_simulator(kind, endpoint):
    own = {"trial__events": {"full": 130, "subgroup": 50}} if endpoint == "survival" else {}
    if kind == "optimal_enrichment":
        endpoint, own = ("normal", {"trial__allocation": 2}) if endpoint == "survival" else (endpoint, {})
        own |= {"scenarios__none": {"effect": 0}, "costs__per_patient": 0.001}
    loaded = make(kind, endpoint, **own)
    assert_decide_reproduces_the_simulator(
        loaded.model_copy(update={"designs": {"d": blueprint(loaded).design}})
    )


def ratios(**groups):
    return {name: {"hazard_ratio": ratio, "events": events} for name, (ratio, events) in groups.items()}


def test_oncology_trial_from_look_to_look():
    loaded, observed = example("oncology"), {"futility": ratios(full=(0.75, 116))}
    decision = loaded.decide(observed, "adaptive")
    z = -math.log(0.75) * math.sqrt(116 * 2 / 9)
    assert decision.conditional_power["full"] == pytest.approx(
        norm.cdf((z / 0.4**0.5 - norm.isf(0.025)) / 0.6**0.5)
    )
    observed["selection"] = ratios(subgroup=(0.6, 80), complement=(0.95, 94))
    assert loaded.decide(observed, "adaptive").selected == ["subgroup"]
    decision = loaded.decide(observed | {"final": ratios(subgroup=(0.65, 190))}, "adaptive")
    assert decision.claim == "subgroup"
    assert decision.adjusted_p["subgroup"] == pytest.approx(
        2 * norm.sf(-math.log(0.65) * math.sqrt(190 * 2 / 9))
    )


def test_futility_stop_must_be_overridden_openly():
    loaded, observed = example("oncology"), {"futility": ratios(full=(1.1, 116))}
    assert loaded.decide(observed, "traditional").decision == "stop"
    observed["final"] = ratios(full=(0.7, 290))
    with pytest.raises(StudyError, match="--override-futility"):
        loaded.decide(observed, "traditional")
    assert loaded.decide(observed, "traditional", override_futility=True).claim == "full"


@pytest.mark.slow
def test_stored_result_decides_with_its_optimized_parameters():
    result = Result(example("graf").optimize("adaptive").to_dict())
    alpha0 = result.design().alpha0
    for shift, selected in ((0.01, ["full", "subgroup"]), (-0.01, ["subgroup"])):
        arms = {
            "control": {"n": 4, "mean": 0},
            "treatment": {"n": 4, "mean": norm.isf(alpha0) * 0.5**0.5 + shift},
        }
        assert result.decide({"stage1": {"subgroup": arms, "complement": arms}}).selected == selected


GOOD = {"futility": ratios(full=(0.7, 116)), "selection": ratios(subgroup=(0.6, 80), complement=(0.7, 94))}


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({"final": ratios(full=(0.7, 290), subgroup=(0.6, 150))}, "selection: is missing"),
        (GOOD | {"selection": ratios(subgroup=(0.6, 80))}, "selection.complement: is missing"),
        (GOOD | {"final": ratios(full=(0.7, 100), subgroup=(0.6, 50))}, "cumulative"),
        (GOOD | {"stage2": ratios(full=(0.7, 100))}, "not a stage of this design"),
        ({"futility": {"full": {"hazard_ratio": 0.7}}}, "needs events"),
        ({"futility": {"full": {"hazard_ratio": 0.7, "events": 116, "z": -2}}}, "contradicts"),
        ({"futility": {"full": {"hazard_ratio": 0.7, "lower": 0.8, "upper": 1}}}, "between lower and upper"),
        ({"futility": {"full": {"n": 10, "mean": 3}}}, "does not fit this endpoint"),
        ({"futility": ratios(full=(0.7, 116), elderly=(0.5, 20))}, "has no place"),
        ({"futility": {"hazard_ratio": 0.9, "events": 116, "z": 3.5}}, "implies about 0.53"),
        (
            {"futility": {"hazard_ratio": 0.7, "events": 116, "lower": 0.6, "upper": 1.1}},
            "far from the middle",
        ),
        ({}, "must be a table"),
    ],
)
def test_bad_observed_results_get_no_decision(observed, message):
    with pytest.raises(StudyError, match=message):
        example("oncology").decide(observed, "adaptive")


def test_cumulative_responders_cannot_fall():
    looks = {"futility": (30, 18), "final": (100, 17)}
    observed = {
        stage: {"control": {"n": n, "responders": 5}, "treatment": {"n": n, "responders": hits}}
        for stage, (n, hits) in looks.items()
    }
    with pytest.raises(StudyError, match=r"final\.treatment\.responders: is lower"):
        make("traditional", "binary").decide(observed)


def arms(**given):
    return {name: {"n": n, "mean": mean} for name, (n, mean) in given.items()}


def rates(control, treatment):
    pairs = {"control": control, "treatment": treatment}
    return {arm: {"n": n, "responders": responders} for arm, (n, responders) in pairs.items()}


PICK = {"type": "treatment_selection", "selection_at": 0.5}
PICKED = {"selection": arms(control=(50, 0), a=(50, 0.45), b=(50, 0.1))}


def test_group_shares_far_from_the_plan_get_a_warning_with_the_other_p_value():
    loaded = study({"type": "stratification"}, (0.3, 0.3), "binary", trial__n_per_arm=200)
    final = {"subgroup": rates((50, 15), (50, 16)), "complement": rates((150, 45), (150, 67))}
    (warning,) = loaded.decide({"final": final}).warnings
    assert "25% of the patients; the design plans 40%" in warning
    assert "p = 0.027" in warning and "p would be 0.008" in warning


@pytest.mark.parametrize("kind", DESIGNS)
def test_every_design_warns_of_a_look_of_the_wrong_size(kind):
    loaded = make(kind)
    first = blueprint(loaded).protocol.looks[0].milestone.name
    group = arms(control=(2, 0), treatment=(2, 3))
    results = {"subgroup": group} | ({} if kind == "enrichment" else {"complement": group})
    if kind == "treatment_selection":
        results = arms(control=(2, 0), a=(2, 3), b=(2, 3), c=(2, 3))
    assert "the design plans" in loaded.decide({first: results}).warnings[0]


def test_stagewise_data_in_place_of_cumulative_ones_get_a_warning():
    decision = study(PICK, {"a": 0.3, "b": 0.3}, "plain").decide(
        PICKED | {"final": arms(control=(50, 0), a=(50, 0.35))}
    )
    assert "has 100 analyzed patients for 'a'; the design plans 200" in decision.warnings[0]


def test_adjusted_p_agrees_with_the_verdict_at_the_boundary():
    for shift in (-1e-11, -1e-13, 0, 1e-13, 1e-11):
        final = arms(control=(100, 0), a=(100, norm.isf(0.0125) * 0.02**0.5 + shift))
        decision = study(PICK, {"a": 0.3, "b": 0.3}, "plain").decide(PICKED | {"final": final})
        assert (decision.adjusted_p["a"] <= 0.025) == (decision.claim == "a")
        assert abs(shift) < 1e-12 or (decision.claim == "a") == (shift > 0)


def prevention(events):
    settings = {"trial__n_per_arm": 15000, "trial__events": events, "endpoint__control": 300}
    return study({"type": "traditional"}, 1.2, "survival", **settings)


def test_few_events_give_the_log_rank_p_value_and_ask_for_z():
    decision = prevention(13).decide({"final": {"hazard_ratio": 0.3, "events": 13}})
    assert decision.claim is None  # 3 events against 10
    assert decision.adjusted_p["full"] == pytest.approx(norm.sf(3.5 / 3.25**0.5))
    assert "only approximate" in decision.warnings[0] and "Give the log-rank z" in decision.warnings[0]


@pytest.mark.parametrize(
    "final",
    [
        {"hazard_ratio": 0.049, "events": 170, "z": 11.8},
        {"hazard_ratio": 0, "events": 170, "z": 13.0},
        {"hazard_ratio": 0, "lower": 0, "upper": 0.02, "events": 170, "z": 13.0},
        {"events": 170, "z": 13.0},
    ],
)
def test_true_z_of_a_strong_effect_is_accepted(final):
    decision = prevention(170).decide({"final": final})
    assert (decision.claim, decision.statistics["final"]["full"]["z"]) == ("full", final["z"])
    assert not decision.warnings


def test_an_arm_without_events_needs_z():
    with pytest.raises(StudyError, match="give the log-rank z"):
        prevention(13).decide({"final": {"hazard_ratio": 0, "events": 13}})


EITHER = 1 - multivariate_normal.cdf([2.3, 2.3], cov=[[1, 0.4**0.5], [0.4**0.5, 1]])


@pytest.mark.parametrize(("test", "adjusted"), [("hochberg", 0.0139), ("parametric", EITHER)])
def test_complement_is_not_needed_where_no_rule_reads_it(test, adjusted):
    final = {"full": {"hazard_ratio": 0.7, "events": 150, "z": 2.2}}
    final["subgroup"] = {"hazard_ratio": 0.55, "events": 60, "z": 2.3}
    loaded = study({"type": "stratification", "test": test}, (0.3, 0.3), "survival", trial__events=150)
    assert loaded.decide({"final": final}).adjusted_p["full"] == pytest.approx(adjusted, abs=1e-4)
    with pytest.raises(StudyError, match=r"final\.complement: is missing"):
        loaded.replace({"designs.d.consistency": 0.3}).decide({"final": final})


def test_conditional_power_uses_the_information_and_not_the_head_count():
    loaded = study({"type": "traditional", "futility_at": 0.5, "futility": 0.1}, 0.3, "plain")
    decision = loaded.decide({"futility": arms(control=(30, 0), treatment=(70, 0.21))})
    z, t = 0.21 * 21**0.5, 21 / 50
    assert decision.conditional_power["full"] == pytest.approx(
        norm.cdf((z / t**0.5 - norm.isf(0.025)) / (1 - t) ** 0.5)
    )


def protocol(design, **overrides):
    loaded = study(design, (0.3, 0), trial__stratified=False, compute__n_sims=100, **overrides)
    return " ".join(loaded.evaluate().to_dict()["designs"]["d"]["protocol"])


@pytest.mark.parametrize(
    "design",
    [
        {"type": "stratification", "subgroup_share": 0.7},
        {"type": "optimal_enrichment"} | DESIGNS["optimal_enrichment"],
    ],
)
def test_text_of_an_oversampled_trial_names_its_weights(design):
    text = protocol(design)
    assert "fixed weights w of 0.4 for the subgroup and 0.6 for the complement" in text
    assert "not stratified" not in text


def test_text_requires_randomization_within_groups_and_defines_the_labels():
    text = protocol({"type": "traditional"})
    assert "within each group" in text and "is not stratified" in text
    text = protocol({"type": "stratification", "interaction": 1.3})
    assert all(f"{label} label" in text for label in ("broad", "restricted", "enhanced"))


@pytest.mark.parametrize("intervals", [False, True])
def test_stratified_log_rank_z_adds_up_the_groups_scores_whatever_their_intervals(intervals):
    subgroup = {"hazard_ratio": 0.28, "events": 45, "z": 4.0, "variance": 10.6}
    complement = {"hazard_ratio": 0.97, "events": 155, "z": 0.19, "variance": 38.6}
    if intervals:
        subgroup, complement = (
            subgroup | {"lower": 0.144, "upper": 0.545},
            complement | {"lower": 0.708, "upper": 1.33},
        )
    loaded = study({"type": "traditional"}, (0.3, 0.3), "survival", trial__n_per_arm=200, trial__events=200)
    found = loaded.decide({"final": {"subgroup": subgroup, "complement": complement}})
    z = (4.0 * 10.6**0.5 + 0.19 * 38.6**0.5) / 49.2**0.5
    assert found.adjusted_p["full"] == pytest.approx(norm.sf(z))


def test_repeated_interval_states_the_level_that_its_bounds_give():
    loaded = study({"type": "group_sequential", "looks": [0.5], "efficacy_z": [2, 2]}, 0.3, "plain")
    found = loaded.decide({"look1": arms(control=(50, 0), treatment=(50, 0.3))})
    kept = multivariate_normal([0, 0], [[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([2, 2])
    level = float(" ".join(found.reasoning).partition("(level ")[2].partition(",")[0])
    assert level == pytest.approx(1 - 2 * (1 - kept), abs=2e-4)


@pytest.mark.parametrize(("n", "r", "rest"), [(60_000, 0.5, "30,000"), (101, 0.5, "50"), (100, 1, "0")])
def test_two_stages_of_the_protocol_add_up(n, r, rest):
    design = {"type": "adaptive_enrichment", "r": r, "alpha0": 0.3}
    part = study(design, (0.01, 0), trial__n_per_arm=n).evaluate().to_dict()["designs"]["d"]
    assert f"the remaining {rest} patients per arm" in " ".join(part["protocol"])


def test_planned_correlation_of_the_protocol_follows_the_control_rates():
    rates = {"endpoint.control": {"subgroup": 0.05, "complement": 0.5}, "compute.n_sims": 1000}
    loaded = study({"type": "stratification", "test": "parametric"}, (0.3, 0.3), "binary", **rates)
    subgroup, complement = 0.4 * 0.05 * 0.95, 0.6 * 0.25
    expected = math.sqrt(subgroup / (subgroup + complement))
    assert f"two z's, {expected:.3f};" in " ".join(loaded.evaluate().to_dict()["designs"]["d"]["protocol"])
