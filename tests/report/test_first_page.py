"""The first page of a report, and the recommended design as a study file."""

import html
import re
import tomllib

import pytest
from support import example, study, typed

import trialopt
from trialopt.report import figures
from trialopt.report.break_even import break_even
from trialopt.report.output import result_files
from trialopt.study.evidence import Evidence
from trialopt.study.result import stored_of

DRAFT = {"type": "group_sequential", "looks": [0.5]}
SEARCHED = {
    "n_per_arm": {"low": 50, "high": 500},
    "looks": [{"low": 0.2, "high": 0.8}],
    "futility_z": [{"low": -1, "high": 1}],
}


def compared(designs=None, endpoint="plain", weight=0.6, gain=100, **changes):
    scenarios = {"s": {"effect": 0.3, "weight": weight}, "none": {"effect": 0}}
    designs = designs or {"draft": DRAFT, "d": DRAFT | SEARCHED}
    priced = {"utility__gain_full": gain, "costs__per_patient": 0.04}
    return study(DRAFT, 0.3, endpoint, scenarios=scenarios, designs=designs, **priced, **changes)


@pytest.fixture
def files(monkeypatch):
    monkeypatch.setattr(figures.Figure, "_render", lambda *_: b"")
    return lambda result: {
        name: data.decode() for name, data in result_files(result, "png", word=False).items()
    }


@pytest.fixture(scope="module")
def optimum():
    return compared().optimize()


def test_the_first_page_is_in_words_and_the_contents_lead_to_every_section(optimum, files):
    page = files(optimum)["report.html"]
    first, rest = page.partition("<body>")[2].split("<nav>")
    size = optimum.to_dict()["designs"]["d"]["rounded"]["parameters"]["n_per_arm"]
    assert f"Enroll up to {2 * size} patients" in first and "in place of 200 patients" in first
    assert not re.search(r"n_per_arm|looks\.1|futility_z", first) and "looks.1" in rest
    assert re.findall(r'<li><a href="#[^"]*">(.*?)</a>', rest) == re.findall(
        r'<h2 id="[^"]*">(.*?)</h2>', rest
    )
    assert "The prior." not in page  # it has only points


def test_the_recommended_study_gives_the_round_design_again(optimum, files):
    again = trialopt.load_study(tomllib.loads(files(optimum)["recommended.toml"]))
    stated = optimum.to_dict()["designs"]["d"]["rounded"]["expected_utility"]
    assert again.evaluate().to_dict()["designs"]["d"]["expected_utility"] == pytest.approx(stated)
    assert again.decide({"look1": {"z": 5, "n": 200}}).rejected == ["full"]


def test_a_trial_that_is_not_worth_running_is_not_written_out(files):
    assert "recommended.toml" not in files(compared({"d": DRAFT}, gain=1).evaluate())


def test_the_answer_changes_where_the_page_says():
    designs = {"small": DRAFT, "d": DRAFT | {"n_per_arm": 220}}
    said = " ".join(break_even(typed(compared(designs).evaluate())))
    weight = int(re.search(r"'s' has a probability below (\d+)% \(now 60%\), 'small'", said)[1]) / 100
    factor = float(re.search(r"less than ([\d.]+) times those stated, 'small'", said)[1])
    assert [compared(designs, weight=weight + x).evaluate().best for x in (-0.01, 0.01)] == ["small", "d"]
    assert [compared(designs, gain=100 * factor + x).evaluate().best for x in (-1, 1)] == ["small", "d"]


def test_a_type_one_error_comes_from_the_check_and_not_from_the_tables(files):
    result = compared({"d": DRAFT}, "binary", compute__n_sims=2000).optimize()
    part, page = result.to_dict()["designs"]["d"], files(result)["report.html"]
    check, noisy = part["level_check"], part["scenarios"]["none"]["power"]
    assert f"{check['fwer']:.2%} ± {check['error']:.2%}" in page and f">{noisy:.2%} ±" not in page


def test_the_first_page_has_the_margin_each_label_and_the_bound_after_a_success(files):
    loaded = example("safety", compute__method="approximate")
    result = loaded.evaluate("draft")
    first = html.unescape(files(result)["report.html"].partition("<nav>")[0])
    assert "the hazard ratio is at least 1.3" in first
    # With 611 events, exp(−1.96 × 2/√611) = 0.853.
    assert re.search(r"After success in 'safe', 'protects' needs a two-sided p-value of 0.05 .*0\.853", first)
    won = result.to_dict()["designs"]["draft"]["scenarios"]["protective"]["claim"]["protection"]
    assert "Ends with 'protection'" in first and f">{won:.0%}<" in first
    assert "over 99%" in first and "100%" not in first.partition("What to expect")[2]


def test_the_first_page_says_whom_to_enroll(files):
    design = {"type": "stratification", "subgroup_share": 0.8}
    loaded = study(design, {"subgroup": 0.5, "complement": 0.1}, trial__prevalence=0.4)
    first = files(loaded.evaluate())["report.html"].partition("<nav>")[0]
    assert "take 160 from the subgroup and 40 from the complement" in first


def test_the_recommended_study_keeps_the_cautions(files):
    written = files(compared({"a\n#": DRAFT}, "binary", compute__method="approximate").evaluate())
    assert "# These numbers are approximate" in written["recommended.toml"]
    assert list(tomllib.loads(written["recommended.toml"])["designs"]) == ["a\n#"]


def test_a_verdict_by_the_optimum_points_to_the_round_design(optimum):
    observed = {"look1": {"z": 5, "n": 200}}
    assert "recommended.toml" in optimum.decide(observed, "d").reasoning[-1]
    assert "recommended.toml" not in str(optimum.decide(observed, "draft"))


def test_the_protocol_has_the_bounds_and_figures_of_the_round_design(optimum, files):
    written = files(optimum)
    again = (
        trialopt.load_study(tomllib.loads(written["recommended.toml"])).evaluate().to_dict()["designs"]["d"]
    )
    protocol = written["report.html"].partition("In round numbers")[2].partition("At the optimum")[0]
    offered = Evidence(stored_of(optimum), "d").in_round_numbers.to_dict()["designs"]["d"]
    assert offered["boundaries"] != optimum.to_dict()["designs"]["d"]["boundaries"]
    for key in ("boundaries", "futility_bounds"):
        assert offered[key] == again[key]
    assert f">{again['boundaries']['full']['look1']['z']:.3f}<" in protocol


def test_the_scenarios_of_the_first_page_add_up(files):
    scenarios = {f"s{number}": {"effect": 0.05 * number} for number in range(1, 11)}
    result = study(DRAFT, 0.3, "plain", scenarios=scenarios).evaluate()
    powers = [results["power"] for results in result.to_dict()["designs"]["d"]["scenarios"].values()]
    cells = re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", files(result)["report.html"])
    assert cells[cells.index("The 5 others") + 1 :][:2] == ["50%", f"{sum(powers[5:]) / 5:.0%}"]


def test_a_trial_that_ends_before_it_is_full_gives_both_sizes(files):
    slow = {"trial__n_per_arm": 1000, "trial__enrollment": {"rate": 20}, "trial__events": 60}
    page = files(study({"type": "traditional"}, 0.5, "survival", **slow, compute__n_sims=500).evaluate())
    assert re.search(r"has up to 2,000 patients \(about \d+ by the end\) and 60 events", page["report.html"])
    assert "Enroll up to 2,000 patients" in page["report.html"]


@pytest.mark.slow
def test_shares_that_are_passed_on_make_room_for_each_other_around_the_optimum():
    small = {"compute__n_sims": 2000, "compute__n_trials": 12, "designs__optimized__n_per_arm": 320}
    search = (
        example("key_secondary", **small).optimize("optimized").to_dict()["designs"]["optimized"]["search"]
    )
    low, high = search["parameters"]["transitions.high_pain.low_pain"]["near_optimal"]
    assert low < 0.1 and high > 0.3  # a share of 0.3, with 0.7 for the other, keeps 99.8% by simulation
    assert all(None not in row for row in search["surface"]["utility"])


@pytest.mark.parametrize(("endpoint", "bound"), [("binary", "6 percentage points"), ("plain", "0.06")])
def test_a_threshold_on_rates_is_in_percentage_points(files, endpoint, bound):
    rules = [{"when": {"full": {"difference": {"below": 0.06}}}, "stop": True}]
    page = files(study(DRAFT | {"rules": rules}, 0.3, endpoint, compute__n_sims=500).evaluate())[
        "report.html"
    ]
    assert f"is below {bound}, stop the trial" in page.partition("<nav>")[0]


def test_the_recommended_study_has_round_shares_in_place_of_odd_weights(files):
    design = DRAFT | {"weights": {"full": 22 / 3, "subgroup": 1}}
    result = study(design, (0.5, 0.2), compute__n_sims=500).optimize()
    written = tomllib.loads(files(result)["recommended.toml"])
    assert written["designs"]["d"]["weights"] == {"full": 0.88, "subgroup": 0.12}


@pytest.mark.parametrize("key", ["futility", "futility_z"])
def test_the_recommended_study_opens_without_a_look_to_bind(files, key):
    result = compared({"d": DRAFT | {"looks": [], key: [], "binding": True}}).evaluate()
    again = trialopt.load_study(tomllib.loads(files(result)["recommended.toml"])).evaluate()
    assert again.to_dict()["designs"]["d"]["scenarios"] == result.to_dict()["designs"]["d"]["scenarios"]
