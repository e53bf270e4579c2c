"""Clinical units, in and out, and the parts of the report that a protocol needs."""

import html
import math
import re
from pathlib import Path

import pytest
from scipy.stats import norm
from support import blueprint, metrics, study

from trialopt import StudyError, plots, write_report
from trialopt.protocol.clinical import just_needed

GROUPS, ARMS = (0.5, 0.1), {"a": 0.2, "b": 0.4}
SELECT = {"type": "population_selection", "selection_at": 0.6}
PICK = {"type": "treatment_selection", "selection_at": 0.5}
SURVIVAL = SELECT | {"events": {"full": 130, "subgroup": 60}}
FUTILE = {"type": "traditional", "futility_at": 0.5}
CONDITIONAL_POWER = norm.cdf((0.3 / 0.5**0.5 - norm.isf(0.025)) / 0.5**0.5)  # at z = 0.3


@pytest.mark.parametrize(
    ("design", "effect", "endpoint", "clinical", "plain"),
    [
        (SURVIVAL, GROUPS, "survival", {"influence": {"hazard_ratio": 0.9}}, {"influence": -math.log(0.9)}),
        (SURVIVAL, GROUPS, "survival", {"selection_at": {"events": 65}}, {"selection_at": 0.5}),
        (SELECT, GROUPS, "normal", {"influence": {"difference": 1}}, {"influence": 0.25}),
        (SELECT, GROUPS, "binary", {"selection_at": {"n_per_arm": 40}}, {"selection_at": 0.4}),
        (SELECT, GROUPS, "normal", {"test": "simes"}, {"test": "hochberg"}),
        (PICK, ARMS, "normal", {"min_effect": {"difference": 1}}, {"min_effect": 0.25}),
        (FUTILE, 0.3, "normal", {"futility_z": 0.3}, {"futility": CONDITIONAL_POWER}),
    ],
)
def test_clinical_units_give_the_same_trial(design, effect, endpoint, clinical, plain):
    first, second = (metrics(study(design | own, effect, endpoint), 1000) for own in (clinical, plain))
    assert first == pytest.approx(second)


def test_allocation_as_a_ratio():
    assert metrics(study({"type": "traditional"}, 0.3, trial__allocation="2:1"))["expected_n"] == 300


@pytest.mark.parametrize(
    ("given", "endpoint", "message"),
    [
        ({"influence": {"hazard_ratio": 0.9}}, "normal", "needs a survival endpoint"),
        ({"influence": {"difference": 1}}, "survival", "Use hazard_ratio"),
        ({"selection_at": {"events": 50}}, "binary", "driven by n_per_arm"),
        ({"selection_at": {"events": 500}}, "survival", "130"),
    ],
)
def test_units_that_do_not_fit_are_refused(given, endpoint, message):
    with pytest.raises(StudyError, match=message):
        study((SURVIVAL if endpoint == "survival" else SELECT) | given, GROUPS, endpoint)


def test_protocol_speaks_of_hazard_ratios_and_events():
    result = study(SURVIVAL | {"influence": -0.337}, GROUPS, "survival", compute__n_sims=100).evaluate()
    protocol = " ".join(result.to_dict()["designs"]["d"]["protocol"])
    assert "hazard ratio in the complement is above 1.401" in protocol
    assert "after 78 events" in protocol and "effect size" not in protocol


@pytest.fixture(scope="module")
def sequential():
    return study(
        {"type": "group_sequential", "looks": [0.5], "futility_z": 0},
        0.4,
        scenarios__none={"effect": 0, "weight": 0.4},
        designs__fixed={"type": "traditional", "fixed_cost": 1},
        trial__enrollment={"rate": 10},
        utility={"gain_full": 100, "discount": 0.1, "loss_false": 50},
        costs={"per_patient": 0.05, "per_month": 0.1},
    ).evaluate()


def test_breakdown_adds_up_and_matches_closed_forms(sequential):
    parts = sequential.to_dict()["designs"]
    for part in parts.values():
        assert sum(part["utility_breakdown"].values()) == pytest.approx(part["expected_utility"])
    gains = 100 * (0.6 * norm.cdf(0.4 * 50**0.5 - norm.isf(0.025)) + 0.4 * 0.025)
    expected = {"gains": gains, "delay": gains * (1.1 ** (-20 / 12) - 1), "false_claims": -50 * 0.4 * 0.025}
    expected |= {"patients": -10, "screening": 0, "months": -2, "fixed": -1}
    assert parts["fixed"]["utility_breakdown"] == pytest.approx(expected)


@pytest.mark.slow
def test_report_has_every_part_of_a_simulation_report(sequential):
    write_report(sequential, "report.html")
    page = html.unescape(Path("report.html").read_text(encoding="utf-8"))
    assert set(re.findall("<h[23][^>]*>(.*)</h[23]>", page)) >= {
        "Assumptions",
        "Designs side by side",
        "Against a trial without interim looks",
        "Power against the effect",
        "Spread of size and duration",
        "Example trials",
        "Type I error",
        "Bias and coverage",
        "Reproducing this report",
    }
    assert "Efficacy bounds of 'd'" in page and "The trial, look by look." in page
    assert "Expected people screened" not in page and "per_effect" not in page  # they do not apply


def test_plot_of_bounds_shows_the_results(sequential):
    efficacy, futility, *_ = plots.bounds(sequential).lines
    looks = sequential.to_dict()["designs"]["d"]["boundaries"]["full"]
    assert list(efficacy.get_ydata()) == [own["z"] for own in looks.values()]
    assert futility.get_xydata().tolist() == [[0.5, 0]]


@pytest.mark.parametrize("endpoint", ["normal", "binary", "survival"])
def test_no_benefit_reaches_a_bound_at_a_look_without_data(endpoint):
    setup = blueprint(study(FUTILE | {"futility": 0.2}, 0.3, endpoint)).protocol.setup
    assert just_needed(setup, "full", 0.0, 2.0) is None
    assert math.isfinite(just_needed(setup, "full", 0.5, 2.0))
