import json

import numpy as np
import pytest
from support import example

from trialopt import Axis, MultiStage, Study, StudyError, Traditional
from trialopt.regions import candidates as engine

GAIN, WEIGHT = "utility.gain_subgroup", "scenarios.everyone.weight"


def axis(vary, low, high, points=3):
    return Axis(vary=vary, low=low, high=high, points=points)


def graf_map(name="graf", **overrides):
    return example(name, **overrides).regions(x=axis(GAIN, 0.05, 1, 20), y=axis(WEIGHT, 0, 1, 11), jobs=1)


@pytest.fixture(scope="module")
def graf():
    return graf_map()


def assert_cells_match_separate_searches(name, found, count):
    paths = [own.vary for own in (found.x, found.y) if own]
    for cell in found.to_frame().sample(count, random_state=1).to_dict("records"):
        result = example(name).replace(dict(zip(paths, (cell["x"], cell.get("y")), strict=False))).optimize()
        for design, part in result.to_dict()["designs"].items():
            assert cell[design] == pytest.approx(part["expected_utility"], abs=2e-4)


@pytest.mark.thorough
def test_cells_match_separate_searches(graf):
    assert list(graf.to_frame())[:6] == ["x", "y", "best", "enrichment", "stratification", "adaptive"]
    assert_cells_match_separate_searches("graf", graf, 4)


@pytest.mark.thorough
def test_a_peak_between_two_simpler_designs_is_found_in_every_cell():
    """The middle cell's optimum is the enrichment design, and `consistency` is flat near 1."""
    x = Axis(vary="utility.gain_subgroup", low=0.43, high=0.99, points=5)
    y = Axis(vary="scenarios.everyone.weight", low=0.04, high=0.46, points=3)
    cells = example("graf_consistency").regions("adaptive", x=x, y=y).to_frame().set_index(["x", "y"])
    there = example("graf_consistency", utility__gain_subgroup=0.43, scenarios__everyone__weight=0.46)
    searched = there.optimize("adaptive").to_frame().expected_utility[0]
    assert cells.adaptive[0.43, 0.46] == pytest.approx(searched, abs=3e-4)


@pytest.mark.thorough
def test_axes_that_change_the_trial():
    found = example("graf").regions(
        x=axis("trial.prevalence", 0.2, 0.6), y=axis("trial.n_per_arm", 10, 30, 2), jobs=1
    )
    assert_cells_match_separate_searches("graf", found, 2)


@pytest.mark.slow
def test_what_the_paper_says_of_its_figure_3(graf):
    best = graf.to_frame().set_index(["x", "y"])["best"]
    assert [best[0.9, 0.1], best[0.4, 0.4], best[0.1, 0.9]] == ["enrichment", "adaptive", "stratification"]
    shares = best.value_counts()
    sponsor, prevalent = (
        graf_map(**own).to_frame()["best"].value_counts()
        for own in ({"utility__view": "sponsor"}, {"trial__prevalence": 0.5})
    )
    assert sponsor["adaptive"] < shares["adaptive"] > prevalent["adaptive"]
    assert sponsor["stratification"] > shares["stratification"]


def test_loss_is_zero_at_home_and_never_negative(graf):
    cells = graf.to_frame(details=True).set_index(["x", "y"])
    assert cells.loc[(0.4, 0.4), "loss"] < 1e-4 < cells.loc[(0.9, 0.1), "loss"]
    assert cells.loc[(0.4, 0.4), ["adaptive.r", "adaptive.alpha0"]].tolist() == pytest.approx(
        [0.31, 0.32], abs=0.03
    )
    assert len(json.loads(json.dumps(graf.to_dict(), allow_nan=False))["cells"]) == 220


def test_one_axis_gives_operating_characteristics():
    found = example("schizophrenia", compute__n_sims=2000).regions(
        x=axis("trial.n_per_arm", 60, 240, 4), jobs=1
    )
    frame = found.to_frame(details=True)
    assert "y" not in frame
    assert (np.diff(frame["adaptive.all_work.power"]) > 0).all()
    assert frame["high_dose.all_work.power"][2] == pytest.approx(0.813, abs=0.005)


@pytest.mark.slow
def test_infeasible_cells_have_no_winner():
    loaded = example("cheapest", trial__n_per_arm={"low": 50, "high": 300})
    frame = loaded.regions(
        "fallback", x=axis("scenarios.planned.effect.complement", 0.12, 0.32), jobs=1
    ).to_frame()
    assert frame["best"].isna().tolist() == [True, False, False]
    assert frame["fallback"][1] == pytest.approx(-492, abs=2.1)


@pytest.mark.parametrize(
    "bad",
    [
        axis("utility.view", 0, 1),
        axis("utility.gain_subgrup", 0, 1),
        axis("title", 0, 1),
        axis("trial.prevalence", 0.5, 1.5),
        axis("scenarios.nobody.weight", 0, 1),
        axis("scenarios.nobody.effect", 0, 1),
        axis("designs.adaptive.type", 0, 1),
    ],
    ids=lambda own: own.vary,
)
def test_bad_axes_are_refused_before_computing(bad, monkeypatch):
    monkeypatch.delattr(engine, "Candidates")
    with pytest.raises(StudyError, match="regions"):
        example("graf").regions(x=bad)


def test_a_faulty_design_ends_the_map_instead_of_losing_in_it():
    graf = example("graf")
    designs = {
        "fixed": Traditional(),
        "faulty": MultiStage(looks=[0.5], rules=[lambda *_: {"drop": ["nobody"]}]),
    }
    loaded = Study(trial=graf.trial, prior=graf.prior, utility=graf.utility, designs=designs)
    with pytest.raises(StudyError, match="no hypothesis"):
        loaded.regions(x=axis(GAIN, 0.1, 0.9), keep="fixed", jobs=1)


def test_constraint_on_the_utility_is_judged_at_each_cells_own_prices():
    least = {"scenario": "subgroup_only", "metric": "expected_utility", "at_least": 0.3}
    loaded = example(
        "graf", constraints=[least], regions={"x": {"vary": GAIN, "low": 0.1, "high": 0.9, "points": 5}}
    )
    cells = loaded.regions("enrichment", jobs=1).to_frame()
    apart = [loaded.replace({GAIN: x}).optimize("enrichment").best is None for x in cells["x"]]
    assert cells["enrichment"].isna().tolist() == apart and 0 < sum(apart) < len(apart)
