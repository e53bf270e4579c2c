"""Discounting, losses, a relevant effect, and a design's own cost and level."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import norm
from support import assert_routes_agree, blueprint, estimate, metrics, study, typed, valuation_of

import trialopt
from trialopt.report.recommendation import headline
from trialopt.search import scoring
from trialopt.search.problem import Problem

Z = norm.isf(0.025)
TRADITIONAL = {"type": "traditional"}
PACE = {"rate": 10, "follow_up": 3}  # 100 patients per arm give their result in month 23
INTEGRATED = {
    "traditional": TRADITIONAL | {"futility_at": 0.4, "futility": 0.2},
    "enrichment": {"type": "enrichment"},
    "stratification": {"type": "stratification", "influence": 0.05, "interaction": 1.3},
    "adaptive_enrichment": {"type": "adaptive_enrichment", "r": 0.4, "alpha0": 0.4},
    "optimal_enrichment": {"type": "optimal_enrichment", "n2_min": 20, "n2_max": 40}
    | {"n1_subgroup": 25, "n1_complement": 25},
    "group_sequential": {"type": "group_sequential", "looks": [0.5], "futility_z": 0, "weights": {"full": 1}},
}
DESIGNS = INTEGRATED | {
    "population_selection": {"type": "population_selection", "selection_at": 0.5, "influence": 0.05},
    "treatment_selection": {"type": "treatment_selection", "selection_at": 0.5},
    "multi_stage": {"type": "multi_stage", "looks": [0.5], "keep": 1},
}


def left(month, discount, horizon):
    def v(start):
        return quad(lambda t: (1 + discount) ** (-t / 12), min(start, horizon), horizon)[0]

    return v(month) / v(0)


def power(effect, n=100, alpha=0.025):
    return norm.sf(norm.isf(alpha) - effect * math.sqrt(n / 2))


def approximated(loaded):
    problem = Problem(valuation_of(loaded), (), loaded.compute)
    (summary,) = scoring.by_approximation(blueprint(loaded), problem, problem.valuation.cases, brief=True)
    return summary.metrics | {"expected_utility": summary.value}


def any_design(name, **overrides):
    effect = {"a": 0.4, "b": 0.2} if name == "treatment_selection" else (0.4, 0.1)
    return study(DESIGNS[name], effect, trial__enrollment=PACE, **overrides)


@pytest.mark.parametrize(
    ("discount", "horizon"), [(0.1, None), (0, 60), (0.1, 60), (1, 24), (0.1, 23), (0, 10), (1e-12, 60)]
)
def test_gains_are_discounted_but_costs_and_losses_are_not(discount, horizon):
    utility = {"gain_full": 100, "loss_false": 500, "discount": discount, "horizon": horizon}
    utility = {key: value for key, value in utility.items() if value}
    share = left(23, discount, horizon or math.inf)
    for effect, loss in ((0.3, 0), (0, 500), (-0.1, 500)):
        loaded = study(TRADITIONAL, effect, utility=utility, trial__enrollment=PACE, costs__per_month=0.5)
        expected = power(effect) * (100 * share - loss) - 0.5 * 23
        assert estimate(loaded).expected_utility == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("per_effect", [False, True])
@pytest.mark.parametrize("horizon", [18, 40])
def test_an_early_claim_earns_more(horizon, per_effect):
    loaded = study(
        {"type": "group_sequential", "looks": [0.5], "efficacy_z": [2.2, 2.1], "futility_z": 0.5},
        0.3,
        trial__enrollment=PACE,
        utility={"discount": 0.2, "horizon": horizon, "per_effect": per_effect},
    )
    drift = 0.3 * math.sqrt(25)  # of each half

    def worth(z, n):
        return z * math.sqrt(2 / n) if per_effect else 1

    def at_the_end(z1):
        mean = (z1 + drift) / math.sqrt(2)
        beyond = (2.1 - mean) * math.sqrt(2)
        chance = norm.sf(beyond)
        return chance * worth(mean + norm.pdf(beyond) / chance / math.sqrt(2), 100)

    early = quad(lambda z: norm.pdf(z - drift) * worth(z, 50), 2.2, 12)[0]
    late = quad(lambda z: norm.pdf(z - drift) * at_the_end(z), 0.5, 2.2)[0]
    expected = early * left(13, 0.2, horizon) + late * left(23, 0.2, horizon)
    assert estimate(loaded).expected_utility == pytest.approx(expected, abs=1e-6)
    assert_routes_agree(loaded, 40_000)


def test_the_slower_branch_of_an_adaptive_trial_earns_less():
    """The full population can be claimed only on the fast branch, in month 26; the slow one ends in 44."""
    plain = any_design("adaptive_enrichment", utility__gain_subgroup=0)
    for horizon in (30, 60):
        found = metrics(plain.replace({"utility.horizon": horizon}))
        assert found["expected_utility"] == pytest.approx(found["claim.full"] * (1 - 26 / horizon))


@pytest.mark.slow
@pytest.mark.parametrize("view", ["sponsor", "public_health"])
@pytest.mark.parametrize("name", INTEGRATED)
def test_quadrature_and_simulation_agree_on_every_new_key(name, view):
    utility = {"view": view, "gain_subgroup": 0.6, "discount": 0.15, "horizon": 70, "loss_false": 2}
    loaded = any_design(
        name,
        utility=utility | ({"relevant_effect": 0.15, "tau": 0.5} if view == "public_health" else {}),
        scenarios__cancel={"weight": 0.2, "effect": {"subgroup": 0.3, "complement": -0.2}},
        designs__d__alpha=0.06,
        designs__d__fixed_cost=0.01,
    )
    assert_routes_agree(loaded, 40_000)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_has_its_own_level_and_cost(name):
    own = metrics(any_design(name, designs__d__alpha=0.1, designs__d__fixed_cost=0.2), 2000)
    shared = metrics(any_design(name, trial__alpha=0.1), 2000)
    assert own == pytest.approx(shared | {"expected_utility": shared["expected_utility"] - 0.2}, abs=1e-6)


@pytest.mark.parametrize("name", ["population_selection", "treatment_selection", "multi_stage"])
def test_a_simulated_design_earns_nothing_beyond_the_horizon(name):
    loaded = any_design(name, utility__horizon=12)
    for found in (metrics(loaded, 2000), approximated(loaded)):
        assert found["power"] > 0.3
        assert found["expected_utility"] == 0


def test_a_survival_gain_is_discounted_to_its_month():
    enrollment = {"months": 12, "follow_up": 30}
    loaded = study(TRADITIONAL, 0.4, "survival", trial__enrollment=enrollment, utility__discount=0.1)
    for found in (metrics(loaded, 1000), approximated(loaded)):
        assert found["expected_utility"] == pytest.approx(found["power"] * 1.1 ** (-42 / 12), rel=1e-3)


def test_a_claim_is_false_if_its_population_has_no_effect():
    utility = {"gain_full": 0, "gain_subgroup": 0, "loss_false": 1}
    for effects, false in (((0.3, -0.2), "full"), ((0, 0.4), "subgroup")):
        found = metrics(study({"type": "stratification"}, effects, utility=utility))
        assert found["expected_utility"] == pytest.approx(-found[f"claim.{false}"])
        assert found[f"claim.{false}"] > 0


@pytest.mark.parametrize(("center", "sd"), [(0.2, 0.15), (0.05, 0.3), (0.1, 0.02)])
def test_a_continuous_prior_is_split_at_both_jumps(center, sd):
    utility = {"view": "public_health", "relevant_effect": 0.1, "loss_false": 20}
    loaded = study(TRADITIONAL, center, utility=utility, scenarios__s__effect_sd=sd)

    def claimed(low, high):
        return quad(lambda effect: power(effect) * norm.pdf(effect, center, sd), low, high)[0]

    expected, found = claimed(0.1, center + 9 * sd) - 20 * claimed(-3, 0), estimate(loaded)
    assert found.expected_utility == pytest.approx(expected, abs=1e-4)
    assert found.normalized_utility == pytest.approx(expected / norm.sf(0.1, center, sd), abs=1e-3)


@pytest.mark.parametrize("control", [0, 1, 5, 10])
def test_rounding_does_not_lift_an_effect_above_the_relevant_one(control):
    loaded = study(TRADITIONAL, 0, "plain", utility={"view": "public_health", "relevant_effect": 0.1})
    exactly = {"endpoint": {"control": control, "sd": 3}, "scenarios.s": {"treatment": control + 0.3}}
    assert estimate(loaded.replace(exactly)).expected_utility == 0


def test_an_arm_may_have_the_name_of_a_label():
    loaded = study(TRADITIONAL | {"arm": "enhanced"}, {"enhanced": 0.3, "standard": 0.1})
    assert estimate(loaded).expected_utility == pytest.approx(power(0.3))


def test_a_false_claim_of_the_full_population_is_integrated_over_two_groups():
    utility = {"gain_full": 0, "gain_subgroup": 0, "loss_false": 100}
    loaded = study(TRADITIONAL, (0.3, -0.1), utility=utility, scenarios__s__effect_sd=0.2)
    sd = 0.2 * math.hypot(0.4, 0.6)
    expected = -100 * quad(lambda effect: power(effect) * norm.pdf(effect, 0.06, sd), -2, 0)[0]
    found = estimate(loaded)
    assert found.expected_utility == pytest.approx(expected, abs=3 * found.error + 1e-5)


def test_a_spread_around_no_effect_is_warned_of_and_a_relevant_effect_mends_it():
    point = study(
        {"type": "stratification"},
        (1, 0),
        trial={"n_per_arm": 20, "prevalence": 0.3},
        utility={"view": "public_health", "gain_subgroup": 0.4},
    )
    spread = point.replace({"scenarios.s.effect_sd": 0.001})
    assert any("relevant_effect" in text for text in spread.evaluate(progress=False).to_dict()["warnings"])
    mended = spread.replace({"utility.relevant_effect": 0.05}).evaluate(progress=False).to_dict()
    assert not mended["warnings"]
    expected = 0.4 * metrics(point)["power"]
    assert mended["designs"]["d"]["expected_utility"] == pytest.approx(expected, abs=1e-5)


def priced(design, **overrides):
    return study(
        design,
        0.3,
        scenarios__nobody={"effect": 0},
        utility={"view": "public_health", "gain_full": 500, "loss_false": 1000, "discount": 0.1},
        trial__enrollment=PACE,
        **overrides,
    )


def net_value(n=100, alpha=0.025, discount=0.1, loss=1000, rate=10):
    return (500 * power(0.3, n, alpha) * (1 + discount) ** (-(2 * n / rate + 3) / 12) - loss * alpha) / 2


def test_the_search_finds_the_optimal_level_and_the_headline_says_that_levels_differ():
    loaded = priced(TRADITIONAL | {"alpha": {"low": 0.001, "high": 0.3}}, designs__usual=TRADITIONAL)
    best = minimize_scalar(lambda alpha: -net_value(alpha=alpha), bounds=(0.001, 0.3))
    result = loaded.optimize(progress=False).to_dict()
    assert result["designs"]["d"]["parameters"]["alpha"] == pytest.approx(best.x, abs=1e-3)
    assert result["designs"]["d"]["expected_utility"] == pytest.approx(-best.fun, abs=1e-3)
    assert "level" in " ".join(headline(typed(result)))
    same = loaded.replace({"designs.d.alpha": 0.025}).evaluate(progress=False).to_dict()
    assert "level" not in " ".join(headline(typed(same)))


@pytest.mark.parametrize(
    ("path", "argument", "low", "high"),
    [
        ("utility.discount", "discount", 0, 0.6),
        ("utility.loss_false", "loss", 0, 5000),
        ("trial.enrollment.rate", "rate", 2, 30),
    ],
)
def test_a_map_gives_the_closed_form_in_every_cell(path, argument, low, high):
    loaded = priced(TRADITIONAL | {"alpha": 0.05}, designs__large=TRADITIONAL | {"n_per_arm": 250})
    loaded = loaded.replace({"designs.large.fixed_cost": 5})
    axis = trialopt.Axis(vary=path, low=low, high=high, points=4)
    frame = loaded.regions(x=axis, progress=False).to_frame()
    for value, cell in zip(np.linspace(low, high, 4), frame.to_dict("records"), strict=True):
        worth = {
            "d": net_value(alpha=0.05, **{argument: value}),
            "large": net_value(250, **{argument: value}) - 5,
        }
        assert cell["best"] == max(worth, key=worth.get)
        assert {name: cell[name] for name in worth} == pytest.approx(worth, abs=1e-3)


def test_the_same_keys_in_python():
    trial = trialopt.Trial(n_per_arm=100, enrollment=trialopt.Enrollment(rate=10, follow_up=3))
    prior = {"works": trialopt.Scenario(effect=0.3), "nobody": trialopt.Scenario(effect=0)}
    design = trialopt.Traditional(trial=trial, alpha=0.04, fixed_cost=7)

    def own(claim, effects):
        return 500 * (claim == "full") * (effects["full"] > 0)

    for gains in ({"view": "public_health", "gain_full": 500}, {"function": own}):
        utility = trialopt.Utility(loss_false=1000, discount=0.1, **gains)
        assert design.expected_utility(prior, utility).expected_utility == pytest.approx(
            net_value(100, 0.04) - 7
        )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("utility.discount", 0.1, r"Add trial\.enrollment"),
        ("utility.horizon", 120, r"Add trial\.enrollment"),
        ("utility.discount", 10, "1"),
        ("utility.horizon", 0, "0"),
        ("utility.loss_false", -1, "0"),
        ("utility.relevant_effect", -0.1, "0"),
        ("designs.d.alpha", 0.7, r"0\.5"),
        ("designs.d.fixed_cost", -1, "0"),
    ],
)
def test_a_value_that_makes_no_sense_is_refused(key, value, message):
    with pytest.raises(trialopt.StudyError, match=f"{key}.*{message}"):
        study(TRADITIONAL, 0.3, **{key: value})


@pytest.mark.parametrize(("key", "value"), [("tau", 0.5), ("relevant_effect", 0.1), ("min_effect", 0.1)])
def test_a_key_that_a_sponsor_does_not_use_gets_a_warning(key, value):
    loaded = study({"type": "stratification"}, (0.4, 0))
    result = loaded.replace({f"utility.{key}": value}).evaluate(progress=False).to_dict()
    assert any(f"utility.{key} has no effect" in text for text in result["warnings"])
    assert result["designs"]["d"]["expected_utility"] == pytest.approx(estimate(loaded).expected_utility)


def test_own_utility_with_a_numpy_reduction_is_applied_trial_by_trial():
    loaded = study({"type": "traditional"}, 0.3, scenarios__s__effect_sd=0.2)
    functions = (
        lambda claim, effects: (claim == "full") * np.max([effects["full"]]),
        lambda claim, effects: (claim == "full") * effects["full"],
    )
    reduced, plain = (loaded.designs["d"].expected_utility(loaded.prior, own) for own in functions)
    assert reduced.expected_utility == pytest.approx(plain.expected_utility)
