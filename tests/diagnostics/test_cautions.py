"""Each way to exploit the model gets its caution, and the remedy that it names takes the caution away."""

import re

import pytest
from scipy.stats import norm
from support import example, typed

import trialopt
from trialopt.report.recommendation import headline, notes

SIZES = {"low": 10, "high": 2000}
BASE = {
    "trial": {"n_per_arm": SIZES},
    "scenarios": {"null": {"weight": 0.4, "effect": 0}, "works": {"effect": 0.25}},
    "utility": {"gain_full": 500},
    "costs": {"fixed": 5, "per_patient": 0.05},
    "designs": {"d": {"type": "traditional"}},
    "compute": {"n_sims": 2000},
}
SUBGROUP = {"trial.prevalence": 0.3, "utility.gain_subgroup": 150}
LOTTERY = {"scenarios.null.weight": 0.9, "scenarios.works.effect": 0.15}
CURSE = {"utility": {"gain_full": 2000, "per_effect": True, "min_effect": 0.1}}
CURSE |= {
    "designs.d": {
        "type": "group_sequential",
        "looks": [0.1, 0.3],
        "efficacy": "hwang_shih_decani",
        "efficacy_shape": 4,
    }
}
ENHANCED = SUBGROUP | {"utility.gain_enhanced": 520}
ENHANCED |= {"designs.d": {"type": "stratification", "interaction": {"low": 0, "high": 3}}}
HARM = SUBGROUP | {"scenarios.works.effect": {"subgroup": 0.5, "complement": -0.05}}
HARM |= {"designs.d.type": "stratification"}
FREE_TIME = {
    "trial": {"n_per_arm": {"low": 50, "high": 400}, "events": {"low": 50, "high": 800}},
    "trial.enrollment": {"rate": 25},
    "endpoint": {"type": "survival", "control": 12},
    "scenarios.works.effect": 0.4,
    "costs.per_patient": 0.2,
}
LEVEL = {
    "designs.d.alpha": {"low": 0.001, "high": 0.2},
    "utility.loss_false": 100,
    "scenarios.null.weight": 0.2,
}
POWER = {
    "constraints": [{"scenario": "works", "metric": "power", "at_least": 0.8}],
    "costs.per_patient": 0.01,
}
MONTHS = {"constraints": [{"scenario": "works", "metric": "expected_months", "at_most": 30}]}
LOOSE_MONTHS = {"constraints": [MONTHS["constraints"][0] | {"at_most": 500}]}
RELEVANT = {"utility.view": "public_health", "utility.relevant_effect": 0.05, "costs.per_patient": 0.005}


def optimized(overrides):
    return trialopt.load_study(BASE, overrides).optimize().to_dict()


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,]*\.?\d*", text)]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("exploit", "words", "key", "remedy"),
    [
        (LOTTERY, "false claims", "loss_false", {"utility.loss_false": 450, "costs.per_patient": 0.005}),
        (LOTTERY, "false claims", "constraint on power", POWER),
        (LOTTERY | {"scenarios.null.effect": 0.001}, "hardly any effect", "relevant_effect", RELEVANT),
        (
            CURSE | {"utility.min_effect": 0},
            "an early estimate",
            "later looks",
            {"designs.d.looks": [0.6, 0.8]},
        ),
        (FREE_TIME | LOOSE_MONTHS, "Time costs nothing", "expected_months", MONTHS),
        (CURSE, "at the true effect", "public_health", {"utility.view": "public_health"}),
        (ENHANCED, "enhanced label", "interaction at 1", {"designs.d.interaction.low": 1}),
        (HARM, "many patients are harmed", "consistency", {"designs.d.consistency": 0.1}),
        (FREE_TIME, "Time costs nothing", "per_month", {"costs.per_month": 0.5}),
        (FREE_TIME | {"trial.dropout": 0.2}, "Time costs nothing", "expected_months", MONTHS),
        (LEVEL, "α = 0.2", "loss_false", {"utility.loss_false": 5000}),
    ],
)
def test_an_exploit_has_a_caution_and_its_remedy_works(exploit, words, key, remedy):
    found = optimized(exploit)
    (caution,) = found["cautions"]
    assert words in caution and key in caution
    assert found["designs"]["d"]["cautions"] == [caution]
    assert f"Caution: {caution}" in headline(typed(found))
    mended = optimized(exploit | remedy)
    assert mended["worth_running"] and mended["cautions"] == []


def test_the_gains_of_false_claims_in_closed_form():
    found = optimized(LOTTERY)
    false, true = 0.9 * 0.025 * 500, 0.1 * norm.sf(1.96 - 0.15 * 5**0.5) * 500
    utility = false + true - 5 - 1
    assert numbers(found["cautions"][0]) == pytest.approx(
        [12.5, false + true, false, utility, utility - 12.5], 0.01
    )


def test_the_gains_at_the_true_effect_in_closed_form():
    found = optimized(CURSE)
    part = found["designs"]["d"]
    at_true_effect = 0.6 * part["scenarios"]["works"]["power"] * 2000 * (0.25 - 0.1)
    assert numbers(found["cautions"][0])[:2] == pytest.approx(
        [part["utility_breakdown"]["gains"], at_true_effect], abs=0.6
    )


def test_the_share_of_harmful_labels_is_the_reported_one():
    found = optimized(HARM)
    broad = found["designs"]["d"]["scenarios"]["works"]["claim"]["full"]
    assert numbers(found["cautions"][0])[:2] == pytest.approx([100 * broad, 0.6 * 500 * broad], abs=0.6)


@pytest.mark.slow
def test_a_cheapest_trial_is_compared_with_one_that_keeps_its_constraint():
    power = {"constraints": [{"scenario": "works", "metric": "power", "at_least": 0.9}]}
    (caution,) = optimized(power | {"utility.gain_full": 0, "designs.d.alpha": LEVEL["designs.d.alpha"]})[
        "cautions"
    ]
    assert numbers(caution)[-1] == pytest.approx(-5 - 0.1 * 337)  # the textbook size for 90% power


@pytest.mark.slow
@pytest.mark.parametrize("exploit", [LEVEL, LOTTERY])
def test_an_exploit_is_not_told_to_widen_its_range(exploit):
    assert "wider range" not in " ".join(notes(typed(optimized(exploit))))


def test_a_harmful_label_is_noticed_among_other_gains():
    harm = {"weight": 0.2, "effect": {"subgroup": 0.8, "complement": -0.15}}
    (caution,) = optimized(HARM | {"scenarios.harm": harm, "scenarios.works.effect": 0.25})["cautions"]
    assert "the scenario 'harm'" in caution


@pytest.mark.parametrize(
    "sound",
    [
        {"scenarios.null.weight": 0.93, "scenarios.works.effect": 0.3, "utility.gain_full": 3000},
        HARM | {"scenarios.works": {"effect": {"subgroup": 0.35, "complement": 0}, "effect_sd": 0.02}},
        ENHANCED | {"designs.d.interaction": 3, "designs.d.interaction_probability": 0.45},
        CURSE | {"designs.d": {"type": "group_sequential", "looks": [0.5]}},
    ],
)
def test_what_only_resembles_an_exploit_has_no_caution(sound):
    found = optimized(sound)
    assert found["worth_running"] and found["cautions"] == []


@pytest.mark.slow
def test_a_losers_caution_is_a_note_and_the_report_has_the_winners(tmp_path):
    rivals = {"designs.dearer": {"type": "traditional", "fixed_cost": 1}}
    result = trialopt.load_study(BASE, LOTTERY | rivals).optimize()
    assert any(note.startswith("dearer: Caution: ") for note in notes(typed(result)))
    trialopt.write_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Caution: The design is a lottery" in page[: page.index("Assumptions")]


def test_a_trial_that_is_not_worth_running_and_a_plain_evaluation_need_no_caution():
    assert optimized(LOTTERY | {"costs.fixed": 50})["cautions"] == []
    fixed = trialopt.load_study(BASE, LOTTERY | {"trial.n_per_arm": 10})
    assert fixed.evaluate().to_dict()["cautions"] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["graf", "cheapest"])
def test_sound_studies_have_none(name):
    found = example(name).optimize().to_dict()
    assert [part["cautions"] for part in found["designs"].values()] == [[]] * len(found["designs"])
