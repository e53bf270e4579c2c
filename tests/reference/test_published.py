import numpy as np
import published
import pytest
from support import ROOT, example, study


@pytest.mark.slow
@pytest.mark.parametrize("key", published.GRAF, ids=lambda key: key[0])
def test_graf_tables(key):
    theirs, ours = np.array(list(published.graf(key).values())).T
    # The paper rounds to 0.005, and takes the maximum of simulated values.
    assert np.abs(ours - theirs).max() < 0.008


@pytest.mark.slow
@pytest.mark.parametrize("name", published.MEDIANA)
def test_mediana_case_studies(name):
    theirs, ours = np.array(list(published.mediana(name, 40_000).values())).T
    # Their standard errors, from 10,000 trials, reach 0.005.
    assert np.abs(ours - theirs).max() < 0.018


def test_impassion031():
    theirs, ours = np.array(list(published.impassion031(50_000).values())).T
    assert np.abs(ours - theirs).max() < 0.02


def test_overlapping_populations_of_anderson_et_al():
    theirs, ours = np.array(list(published.anderson().values())).T
    assert np.abs(ours - theirs).max() < 1e-4


@pytest.mark.slow
def test_time_decides_the_winner():
    free = example("launch", utility__discount=0, utility__horizon=1200)
    assert (example("launch").optimize().best, free.optimize().best) == ("everyone", "enrich")


def test_one_stage_net_benefit():
    part = example("net_benefit").optimize("single_stage").to_dict()["designs"]["single_stage"]
    assert part["expected_utility"] == pytest.approx(
        published.NET_BENEFIT["single_stage", "bonferroni"], abs=0.3
    )
    assert isinstance(part["parameters"]["n_per_arm"], int)


def test_millen_worked_example():
    decision = example("lung").decide(ROOT / "studies" / "lung-observed.toml")
    assert (decision.claim, decision.rejected) == ("enhanced", ["full", "subgroup"])
    p = {name: own["p"] for name, own in decision.statistics["final"].items()}
    assert p == pytest.approx({"full": 0.0017, "subgroup": 0.0029, "complement": 0.1128}, rel=0.08)


@pytest.mark.parametrize(
    ("prevalence", "effects", "influence", "interaction", "claim"),
    [
        (0.6, (1.0, -0.25), False, True, "subgroup"),  # Table 4, scenario 1
        (0.3, (1.0, 0.285), True, True, "enhanced"),  # Table 4, scenario 2
        (0.5, (0.8, 0.0), False, True, "subgroup"),  # Figure 2, scenarios 1 to 3
        (0.5, (0.5, 0.5), True, False, "full"),
        (0.5, (0.8, 0.4), True, True, "enhanced"),
    ],
)
def test_millen_scenarios(prevalence, effects, influence, interaction, claim):
    design = {"type": "stratification", "test": "fallback", "influence": 0.1, "interaction": 1.2}
    loaded = study(design, effects, "t", trial__prevalence=prevalence, trial__n_per_arm=200)
    groups = zip(("subgroup", "complement"), (200 * prevalence, 200 * (1 - prevalence)), effects, strict=True)
    final = {
        group: {"control": {"n": n, "mean": 0, "sd": 1}, "treatment": {"n": n, "mean": effect, "sd": 1}}
        for group, n, effect in groups
    }
    decision = loaded.decide({"final": final})
    assert decision.claim == claim
    assert [decision.conditions[key]["holds"] for key in ("influence", "interaction")] == [
        influence,
        interaction,
    ]
