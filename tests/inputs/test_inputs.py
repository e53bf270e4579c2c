"""Inputs mean what they say or are refused with a fitting remedy, and stay as they were given."""

import copy
import csv
import io
import json
import math
import operator
import pickle
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import example, metrics, study, valuation_of

import trialopt as to
from trialopt import StudyError, StudyWarning
from trialopt.basics.objects import Model
from trialopt.basics.unsupported import ROWS
from trialopt.inputs.input_warnings import input_warnings
from trialopt.inputs.mixed_ratios import mixed_ratios
from trialopt.report import assumptions
from trialopt.report.output import regions_files
from trialopt.study.examples import examples

FIXED = {"type": "traditional"}
SEQUENTIAL = {"type": "group_sequential", "looks": [0.5]}
RANGE = {"low": 0.7, "high": 0.9}
NESTED = {
    "trial.groups": {"high": 0.2, "low": 0.3, "negative": 0.5},
    "trial.populations": {"positive": ["high", "low"], "high": ["high"]},
    "utility.gain_population": {"positive": 0.5, "high": 0.2},
}
SUBGROUP = {"trial.prevalence": 0.5, "utility.gain_subgroup": 0.5}


def with_scenario(scenario, endpoint="survival", design=SEQUENTIAL, **overrides):
    return study(design, 0, endpoint, **{"scenarios.s": scenario} | overrides)


def refusal(overrides, endpoint="survival", design=SEQUENTIAL):
    with pytest.raises(StudyError) as caught:
        study(design, 0.3, endpoint).replace(overrides)
    return str(caught.value)


def warned(loaded):
    return " ".join(input_warnings(loaded._inputs))


def belief_of(loaded):
    return valuation_of(loaded).cases[0].belief


def scenario_row(loaded):
    return assumptions.scenarios(valuation_of(loaded), loaded.trial, loaded.utility).rows[0][2]


# Lists, ranges and arms.


@pytest.mark.parametrize(
    ("path", "advice"),
    [
        ("trial.n_per_arm", "{ low = ..., high = ... }"),
        ("designs.d.alpha", "{ low = ..., high = ... }"),
        ("trial.alpha", "Give one number."),
        ("utility.gain_full", "Give one number."),
        ("endpoint.control", "a table by group or arm"),
        ("scenarios.s.effect", "effect_sd or write several scenarios"),
        ("scenarios.s.treatment", "effect_sd or write several scenarios"),
        ("scenarios.s.hazard_ratio", "effect_sd or write several scenarios"),
    ],
)
def test_the_advice_for_a_list_fits_the_key(path, advice):
    message = refusal({path: [0.1, 0.2]})
    assert advice in message
    assert ("low =" in message) == ("low =" in advice)


@pytest.mark.parametrize("ends", [("low", "high"), ("Min", "Max"), ("upper", "lower"), ("from", "to")])
def test_a_range_in_a_scenario_is_warned_of(ends):
    loaded = with_scenario({"hazard_ratio": dict(zip(ends, (0.7, 0.9), strict=True))}, compute__n_sims=100)
    with pytest.warns(StudyWarning, match=r"make two treatment arms.*trial\.arms"):
        loaded.evaluate()


@pytest.mark.parametrize(
    "declaration",
    [
        {"trial.arms": ["low", "high"]},
        {"trial.n_per_arm": {"control": 100, "low": 80, "high": 80}},
        {"designs.d.n_per_arm": {"control": 100, "low": 80, "high": 80}},
        {"utility.gain_arm": {"low": 1, "high": 2}},
        {"scenarios.s.gains": {"arm": {"low": 2}}},
        {"designs.d.weights": {"low": 1, "high": 2}},
        {"designs.d": FIXED | {"arm": "high"}},
        {"scenarios.s.hazard_ratio.middle": 0.8},
    ],
)
def test_declared_arms_get_no_warning(declaration):
    assert not warned(with_scenario({"hazard_ratio": RANGE}, **declaration))


def test_arms_fix_the_order_and_share_one_number():
    loaded = with_scenario({"effect": {"a": 0.1, "b": 0.2}}, trial__arms=["b", "a"])
    assert belief_of(loaded).points.tolist() == [[0.2, 0.1]]
    assert belief_of(loaded.replace({"scenarios.s.effect": 0.3})).points.tolist() == [[0.3, 0.3]]
    assert to.load_study(loaded.to_dict()).trial.arms == ("b", "a")


def test_arms_name_the_columns_of_draws():
    Path("draws.csv").write_text("a,sigma,b\n0.1,5.5,0.2\n0.3,6.5,0.4\n")
    loaded = with_scenario({"draws": "draws.csv"}, "normal", trial__arms=["b", "a"])
    assert belief_of(loaded).points.tolist() == [[0.2, 0.1], [0.4, 0.3]]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"scenarios.s.effect": {"a": 0.1}}, "lacks the arm 'b'"),
        ({"scenarios.s.effect": {"a": 0.1, "b": 0, "c": 0}}, "effect.c: is not among this study's arms"),
        ({"scenarios.s": {"draws": [0.1, 0.2]}}, "is a single column. Give one for each of a, b"),
        ({"endpoint.control": {"a": 8, "b": 9}}, "all arms share one control"),
        ({"trial.arms": ["control", "a"]}, "Remove 'control'"),
        ({"trial.arms": ["a", "full"]}, "'full' cannot name a treatment arm"),
        ({"trial.arms": ["a", "a"]}, "has 'a' twice"),
        ({"trial.arms": 3}, "must be a list of names"),
        ({"trial.arms": list("abcdefghijklm")}, "the limit is 12"),
    ],
)
def test_arms_are_checked(overrides, message):
    assert message in refusal({"trial.arms": ["a", "b"]} | overrides)


# Percentages.


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"endpoint.control": "11%"}, "endpoint.control"),
        (SUBGROUP | {"endpoint.control": {"subgroup": 9, "complement": "11%"}}, "control.complement"),
        ({"scenarios.s": {"treatment": "11%"}}, "scenarios.s.treatment"),
        ({"scenarios.s": {"treatment": {"a": 9, "b": "11 %"}}}, "treatment.b"),
    ],
)
def test_a_median_is_no_percentage(overrides, key):
    message = refusal(overrides)
    assert f"{key}: is a median in months" in message
    assert "curve = { months = [12], survival = [0.89] }" in message


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("trial.events", "100%"),
        ("trial.events", {"low": "100%", "high": 150}),
        ("trial.enrollment.months", "50%"),
        ("trial.enrollment.follow_up", "50%"),
        ("trial.enrollment", {"rate": "5%"}),
        ("scenarios.s.delay", "20%"),
        ("utility.horizon", "50%"),
        ("designs.d.n_per_arm", "150%"),
        ("designs.d", {"type": "multi_stage", "looks": [0.5], "keep": "100%"}),
    ],
)
def test_months_and_counts_are_no_percentages(path, value):
    assert "cannot be a percentage" in refusal({path: value})


def test_percentages_still_serve_where_they_make_sense():
    tables = with_scenario({"treatment": "50%"}, "binary", endpoint__control="30%").to_dict()
    assert (tables["endpoint"]["control"], tables["scenarios"]["s"]["treatment"]) == (0.3, 0.5)
    assert type(tables["endpoint"]["control"]) is float
    assert with_scenario({"hazard_ratio": "70%"}).prior.scenarios["s"].hazard_ratio == 0.7
    assert "not as a share of all patients" in warned(study(FIXED, 0.3, trial__allocation="50%"))


# What is not supported.

UNSUPPORTED_KEYS = {
    "": "secondary_endpoints",
    "trial.": "two_sided margin power",
    "endpoint.": "margin cure_fraction",
    "scenarios.s.": "odds_ratio",
    "designs.d.": "target_power beta_spending",
}
UNSUPPORTED_VALUES = [
    *(("endpoint.type", kind) for kind in ("Poisson", "negative binomial", "ordinal")),
    ("endpoint", [{"type": "normal"}, {"type": "binary"}]),
    ("trial.allocation", "2:1:1"),
    ("designs.d.type", "single-arm"),
    ("designs.d.test", "holm"),
]


@pytest.mark.parametrize(
    ("path", "value"),
    [(place + key, 1) for place, keys in UNSUPPORTED_KEYS.items() for key in keys.split()]
    + UNSUPPORTED_VALUES,
)
def test_what_is_not_supported_is_called_so(path, value):
    message = refusal({path: value})
    assert message.startswith(f"{path}: ") and "is not supported" in message
    assert not re.search("Did you mean|Choose from|low =", message)


def test_a_key_of_another_design_names_that_design():
    assert refusal({"designs.d.looks": [0.5]}, design=FIXED).endswith("group_sequential, multi_stage.")
    with pytest.raises(StudyError, match=r"binding: is not supported by this design.*: group_sequential\.$"):
        to.MultiStage(binding=True)


@pytest.mark.parametrize(
    ("path", "value", "meant"),
    [
        ("endpont", {}, "endpoint"),
        ("trial.alocation", 2, "allocation"),
        ("endpoint.type", "survivl", "survival"),
        ("scenarios.s.hr", 0.7, "hazard_ratio"),
        ("designs.d.look", [0.5], "looks"),
        ("designs.d.looks", [{"event": 50}], "events"),
        ("designs.d.futility", {"low": 0, "hihg": 0.5}, "high"),
        ("designs.d.test", "bonferoni", "bonferroni"),
    ],
)
def test_a_typo_still_gets_its_suggestion(path, value, meant):
    assert f"Did you mean '{meant}'?" in refusal({path: value})


def test_every_row_is_for_a_place_that_exists_and_a_key_that_it_lacks():
    classes = {
        kind.__name__: kind for kind in (*to.Traditional.__mro__, to.Study, to.Trial, *to.Scenario.__mro__)
    }
    classes["Endpoint"] = to.Endpoint
    for row in ROWS:
        for place in row.places.split():
            known = classes[place].model_fields.keys()
            assert row.when or known.isdisjoint(row.keys.split()), row


# Read-only tables, and dumps.


def nodes(value):
    yield value
    if isinstance(value, Model | dict):
        for item in dict(value).values():
            yield from nodes(item)
    elif isinstance(value, tuple | list):
        for item in value:
            yield from nodes(item)


def assert_read_only(value):
    for node in nodes(value):
        assert not isinstance(node, list)
        if isinstance(node, dict):
            with pytest.raises(StudyError, match=r"replace.*model_copy"):
                node["new"] = 1
        if isinstance(node, np.ndarray):
            assert not node.flags.writeable


@pytest.mark.parametrize("name", examples())
def test_examples_are_read_only_round_trip_and_get_no_warning(name):
    loaded = example(name)
    assert not warned(loaded)
    for twin in (loaded, copy.deepcopy(loaded), pickle.loads(pickle.dumps(loaded))):
        assert twin == loaded
        assert_read_only(twin)
    for part in (node for node in nodes(loaded) if isinstance(node, Model)):
        assert type(part)(**part.model_dump()) == part
        assert type(part)(**part.model_dump(exclude_none=True)) == part
    assert to.Study(**json.loads(loaded.model_dump_json())) == loaded
    assert all(type(node) is dict for node in nodes(loaded.to_dict()) if isinstance(node, dict))


def test_a_table_refuses_every_change_and_is_otherwise_a_dict():
    sizes = {"control": 50, "treatment": 100}
    table = to.Trial(n_per_arm=sizes).n_per_arm
    for change in (
        lambda: operator.delitem(table, "control"),
        lambda: operator.ior(table, {"control": 1}),
        lambda: table.update(control=1),
        lambda: table.setdefault("new", 1),
        lambda: table.pop("control"),
        table.popitem,
        table.clear,
    ):
        with pytest.raises(StudyError, match="read-only"):
            change()
    assert table == sizes == json.loads(json.dumps(table))
    assert {type(plain) for plain in (table | {}, {} | table, dict(table), table.copy())} == {dict}


def test_changing_what_was_passed_in_changes_no_input():
    draws = np.array([0.1, 0.2])
    rule = {"when": {"full": {"z": {"below": 0}}}, "drop": ["full"]}
    scenarios = {"s": to.Scenario(draws=draws)}
    designs = {"d": to.MultiStage(looks=[0.5], rules=[rule])}
    loaded = to.Study(trial=to.Trial(n_per_arm=50), prior=to.Prior(scenarios=scenarios), designs=designs)
    before = loaded.to_dict()
    draws[0] = 9
    for given in (rule["when"]["full"]["z"], rule["drop"], scenarios, designs):
        given.clear()
    assert loaded.to_dict() == before
    assert_read_only(loaded)


def test_a_design_that_a_search_found_is_read_only():
    sizes = {"control": {"low": 50, "high": 60}, "treatment": 50}
    assert_read_only(study(FIXED | {"n_per_arm": sizes}, 0.3, compute__n_trials=2).optimize().design())


@dataclass
class Gain:
    size: float

    def __call__(self, claim, effects):
        return self.size * (claim != "none")


def test_dumps_keep_what_no_file_holds():
    trial = to.Trial(n_per_arm=50, early=to.Early(correlation=0.5), endpoint=to.Endpoint(control=5, sd=2))
    utility = to.Utility(function=Gain(2), costs=to.Costs(fixed=1))
    design = to.MultiStage(trial=trial, looks=[0.5], rules=[lambda look, statistics: None])
    lone = {"scenarios": {"effect": 0.3}}  # a scenario may have the name of the prior's one key
    whole = to.Study(trial=trial, prior=lone, utility=utility, designs={"d": design})
    sizes = {"n1_subgroup": 30, "n1_complement": 30, "n2_min": 30, "n2_max": 31}
    derived = (
        study({"type": "optimal_enrichment"} | sizes, (0.4, 0.2), compute__n_sims=100).evaluate().design()
    )
    for given in (trial, utility, design, whole, derived):
        assert type(given)(**given.model_dump()) == given
    assert trial.model_dump(include={"alpha"}) == {"alpha": 0.025}
    assert "endpoint" not in trial.model_dump(exclude={"endpoint"})


# Targets and measures.


@pytest.mark.parametrize("design", [FIXED, SEQUENTIAL, {"type": "multi_stage", "looks": [0.5]}])
def test_a_target_for_a_subgroup_that_is_not_there(design):
    message = refusal({"trial.events": {"subgroup": 100}}, design=design)
    assert message.startswith("trial.events: has a target only for 'subgroup'")
    assert "has no effect" in warned(
        study(design, 0.3, "survival", trial__events={"full": 99, "subgroup": 9})
    )


@pytest.mark.parametrize(
    ("endpoint", "applies", "does_not"),
    [("binary", "difference", "hazard_ratio"), ("survival", "hazard_ratio", "difference")],
)
def test_a_rule_gets_a_mapping_of_the_measures_that_apply(endpoint, applies, does_not):
    seen = []

    def rule(look, statistics):
        seen.append((statistics["full"], dict(statistics["full"])))

    metrics(study({"type": "multi_stage", "looks": [0.5], "rules": [rule]}, 0.3, endpoint), 100)
    measures, values = seen[-1]
    assert set(values) == {
        "z",
        "p",
        "effect",
        "conditional_power",
        "predictive_power",
        applies,
        *["ratio"] * (endpoint == "binary"),
    }
    assert len(measures) == len(values) and applies in measures and measures.get("z") == values["z"]
    assert does_not not in measures and measures.get(does_not, "absent") == "absent"
    with pytest.raises(StudyError, match="needs an early outcome"):
        measures["early_z"]


# Maps.


def test_a_design_and_a_column_of_one_name_are_both_in_a_map():
    names = ["a", "recommendation", "worth_running", "kept_feasible", "a.normalized_utility", "no trial"]
    designs = {name: FIXED | {"n_per_arm": 100 - 10 * at} for at, name in enumerate(names)}
    x = to.Axis(vary="costs.fixed", low=0, high=2, points=2)
    regions = study(FIXED, 0.3, designs=designs).regions(x=x)
    frame = regions.to_frame(details=True)
    assert frame["recommendation (map)"].tolist() == ["a", "no trial"]
    assert frame["worth_running (map)"].tolist() == [True, False]
    assert frame.loc[0, names].is_monotonic_decreasing and frame.loc[1, names].max() < 0
    assert frame["a.normalized_utility (map)"][0] == pytest.approx(frame["a"][0])
    assert list(regions.to_dict()["cells"][0]) == list(frame)
    files = regions_files(regions, "svg")
    assert next(csv.reader(io.StringIO(files["regions-details.csv"].decode()))) == list(frame)
    assert b"kept_feasible (map)" in files["regions.csv"]


@pytest.mark.parametrize("name", ["no trial", "No trial"])
def test_a_design_is_not_drawn_as_no_trial(name):
    x, y = (to.Axis(vary=vary, low=0, high=1, points=2) for vary in ("costs.fixed", "utility.loss_false"))
    ax = to.plots.regions(study(FIXED, 0.3, designs={name: FIXED}).regions(x=x, y=y))
    legend = ax.get_legend() or ax.figure.legends[0]
    labels = [text.get_text() for text in legend.get_texts()]
    assert labels[0] == name and labels[1].startswith("No trial")


def test_names_that_join_to_one_heading_are_warned_of():
    scenarios = {"b.c": {"effect": 0.3}, "c": {"effect": 0}}
    assert "'a.b.c' stands for" in warned(
        study(FIXED, 0, designs={"a": FIXED, "a.b": FIXED}, scenarios=scenarios)
    )


# A median under a delay.


def simulated_median(control, shape, delay, hazard_ratio):
    """Patients who outlive the delay as controls draw the rest of their time at the changed hazard."""
    rng = np.random.default_rng(1)
    scale = control / math.log(2) ** (1 / shape)
    as_control = scale * rng.weibull(shape, 400_000)
    later = (delay**shape + scale**shape * rng.exponential(size=400_000) / hazard_ratio) ** (1 / shape)
    return np.median(np.where(as_control < delay, as_control, later))


@pytest.mark.parametrize("shape", [1, 1.7])
@pytest.mark.parametrize(
    ("scenario", "overrides", "controls"),
    [
        ({"treatment": {"a": 14, "b": 6}}, {}, (8, 8)),
        ({"draws": [14, 6], "draws_scale": "treatment"}, {}, (8, 8)),
        (
            {"treatment": {"subgroup": 14, "complement": 6}},
            SUBGROUP | {"endpoint.control": {"subgroup": 10, "complement": 5}},
            (10, 5),
        ),
    ],
)
def test_a_stated_median_holds_under_a_delay(scenario, overrides, controls, shape):
    loaded = with_scenario(scenario | {"delay": 4}, endpoint__shape=shape, **overrides)
    ratios = np.exp(-belief_of(loaded).points.ravel())
    medians = [simulated_median(control, shape, 4, x) for control, x in zip(controls, ratios, strict=True)]
    assert medians == pytest.approx([14, 6], rel=0.01)


def test_power_and_report_of_a_median_under_a_delay():
    trial = {"n_per_arm": 200, "events": 300, "enrollment": {"rate": 25}}
    loaded = with_scenario({"treatment": 18, "delay": 6}, design=FIXED, trial=trial, endpoint__control=12)
    assert metrics(loaded, 10_000)["power"] == pytest.approx(0.946, abs=0.01)
    assert scenario_row(loaded).startswith("0.5 (median 18 on treatment)")
    assert "0.5 (median 8 on treatment)" in scenario_row(with_scenario({"hazard_ratio": 0.5, "delay": 9}))


@pytest.mark.parametrize(("median", "delay"), [(12, 8), (12, 10), (5, 5), (4, 6)])
def test_a_median_that_no_hazard_ratio_gives_is_refused(median, delay):
    assert "no hazard ratio gives" in refusal({"scenarios.s": {"treatment": median, "delay": delay}})
    assert belief_of(with_scenario({"treatment": 8, "delay": delay})).points.tolist() == [[0]]


# Populations that stand in for groups.


def test_nested_hazard_ratios_determine_the_groups():
    loaded = with_scenario({"hazard_ratio": {"full": 0.8, "positive": 0.7, "high": 0.6}}, **NESTED)
    low = (0.7**0.5 / 0.6**0.2) ** (1 / 0.3)
    assert np.exp(-belief_of(loaded).points[0]) == pytest.approx([0.6, low, 0.8**2 / 0.7])


def test_nested_rates_and_means_determine_the_groups():
    stated = {"full": 0.45, "positive": 0.56, "low": 0.5}
    by_group = {"high": 0.65, "low": 0.5, "negative": 0.34}
    for endpoint in ("binary", "normal"):
        solved, given = (with_scenario({"treatment": x}, endpoint, **NESTED) for x in (stated, by_group))
        assert belief_of(solved).points == pytest.approx(belief_of(given).points)


@pytest.mark.parametrize(
    ("header", "keys"),
    [("Full,positive,high", {}), ("a,b,c", {"columns": {"full": "a", "positive": "b", "high": "c"}})],
)
def test_draws_of_populations_determine_the_groups(header, keys):
    Path("draws.csv").write_text(f"{header},sigma\n0.2,0.4,0.7,1.5\n0.3,0.3,0.3,2.5\n")
    points = belief_of(with_scenario({"draws": "draws.csv"} | keys, "normal", **NESTED)).points
    assert points == pytest.approx(np.array([[0.7, 0.2, 0], [0.3, 0.3, 0.3]]))
    assert points[0, 2] == 0


def test_early_effects_of_populations_determine_the_groups():
    scenario = {"effect": 0.3, "early_effect": {"full": 0.3, "subgroup": 0.5}}
    loaded = with_scenario(scenario, "binary", early={"correlation": 0.5}, **SUBGROUP)
    assert belief_of(loaded).early["complement"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("full positive", "too little: the groups high, low do not follow"),
        ("positive high low", "low: already follows from positive, high, so the values determine too much"),
        ("high low negative full", "full: already follows"),
        ("full positiv high", "Did you mean 'positive'?"),
    ],
)
def test_populations_must_determine_each_group_once(names, message):
    assert message in refusal(NESTED | {"scenarios.s.effect": dict.fromkeys(names.split(), 0.3)})


def test_the_hazard_ratio_that_the_test_sees():
    prognosis = SUBGROUP | {"endpoint.control": {"subgroup": 24, "complement": 8}}
    trial = {"trial.n_per_arm": 300, "trial.events": 450}
    loaded = with_scenario(
        {"hazard_ratio": {"full": 0.75, "subgroup": 0.65}}, design=FIXED, **prognosis | trial
    )
    tested = mixed_ratios(belief_of(loaded), loaded._inputs.blueprints["d"].plan)["full"].tested
    assert f"0.750 by prevalence, and the log-rank test sees {tested:.3f} once 75%" in scenario_row(loaded)
    assert f"sees {tested:.3f}" in warned(loaded)
    # The power is that of this hazard ratio in every group, and well below that of the stated one.
    power, at_tested, at_stated = (
        metrics(twin, 8000)["power"]
        for twin in (loaded, *(loaded.replace({"scenarios.s.hazard_ratio": x}) for x in (tested, 0.75)))
    )
    assert power == pytest.approx(at_tested, abs=0.02) and power < at_stated - 0.07


@pytest.mark.parametrize(
    "scenario",
    [
        {"hazard_ratio": {"full": 0.75, "subgroup": 0.73}},
        {"hazard_ratio": {"full": 0.75, "subgroup": 0.73}, "delay": 3},
        {"hazard_ratio": {"subgroup": 0.4, "complement": 1}},
    ],
)
def test_no_warning_where_no_stated_hazard_ratio_is_missed(scenario):
    assert not warned(with_scenario(scenario, **SUBGROUP))


def test_the_report_needs_no_sizes_in_the_trial():
    design = FIXED | {"n_per_arm": 100, "events": 130}
    scenario = {"hazard_ratio": {"full": 0.75, "subgroup": 0.65}}
    assert "once 70% of all" in scenario_row(
        with_scenario(scenario, design=design, trial={"prevalence": 0.5})
    )
