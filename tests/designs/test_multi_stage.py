import math
from itertools import combinations

import numpy as np
import pytest
from committee import assert_decide_reproduces_the_simulator, conducted
from scipy.stats import norm
from scipy.stats import t as student
from support import fast_metrics, metrics, run, study

import trialopt
from trialopt import StudyError
from trialopt.inference.closure import NEVER, Closure

ALPHA = 0.025
TESTS = ["simes", "bonferroni", "parametric"]
ARMS = {"a": 0.2, "b": 0.35, "c": 0.5}
EARLY = {"early": {"correlation": 0.6}}
SLOW = {"trial.enrollment": {"rate": 8}}
TARGETS = SLOW | {"trial.events": {"full": 130, "subgroup": 90}}


def staged(effect=0.3, endpoint="plain", overrides=None, **design):
    return study({"type": "multi_stage", "looks": [0.5]} | design, effect, endpoint, **(overrides or {}))


def rule(name, measure, below=None, at_least=None, **actions):
    bounds = {side: x for side, x in {"below": below, "at_least": at_least}.items() if x is not None}
    return {"when": {name: {measure: bounds}}} | actions


def evaluated(loaded):
    return loaded.replace({"compute.n_sims": 1000}).evaluate().to_dict()


def noise(n_sims, rate=ALPHA):
    return 3.5 * math.sqrt(rate * (1 - rate) / n_sims)


def means(n, difference, **more):
    return {"control": {"n": n, "mean": 0} | more, "treatment": {"n": n, "mean": difference} | more}


def nested(count):
    """Equal groups g1, g2, ..., and the populations p1, p2, ... of the first so many."""
    groups = [f"g{number}" for number in range(1, count + 1)]
    return {
        "trial.groups": dict.fromkeys(groups, 1 / count),
        "trial.populations": {f"p{number}": groups[:number] for number in range(1, count)},
        "utility.gain_population": {f"p{number}": number / count for number in range(1, count)},
    }


# The closed test


def intersection_p(test, z):
    """Of one trial's live members, whose correlation is one half."""
    if not len(z):
        return 1.0
    if test == "parametric":
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        return 1 - weights @ norm.cdf(2**0.5 * max(z) - nodes) ** len(z) / weights.sum()
    p = sorted(math.erfc(own / 2**0.5) / 2 for own in z)
    return min(1, *(len(p) * own / (rank if test == "simes" else 1) for rank, own in enumerate(p, 1)))


def plain_closure(test, z, live, fractions, bounds):
    count, weights = z.shape[1], np.sqrt(np.diff(fractions, prepend=0))
    rejected = np.ones(count, bool)
    for members in (list(own) for size in range(count) for own in combinations(range(count), size + 1)):
        p = [intersection_p(test, own[members][on[members]]) for own, on in zip(z, live, strict=True)]
        rejected[members] &= (np.cumsum(weights * norm.isf(p)) / np.sqrt(fractions) >= bounds).any()
    return rejected


@pytest.mark.slow
@pytest.mark.parametrize("test", TESTS)
def test_screen_agrees_with_the_full_closure_and_with_a_plain_one(test):
    rng, fractions, bounds = np.random.default_rng(3), (0.3, 0.6, 1.0), (2.8, 2.4, 2.1)
    closure = Closure(test, tuple(map(tuple, (np.eye(4) + 1) / 2)), fractions)
    live = np.logical_and.accumulate(rng.random((3, 4, 20_000)) < [[[1]], [[0.8]], [[0.8]]])
    z = np.where(live, rng.normal(1.5, 1, live.shape).round(1), NEVER)  # with ties, and z's on the bounds
    screened = closure.reject(z, live, bounds, live[-1])
    assert (screened == closure.closed(z, live, bounds) & live[-1]).all()
    assert 0.1 < screened.mean() < 0.9
    for trial in range(30):
        plain = plain_closure(test, z[..., trial], live[..., trial], fractions, bounds)
        assert screened[:, trial].tolist() == (plain & live[-1, :, trial]).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_familywise_error_under_random_rules_and_partial_nulls(seed):
    rng, arms = np.random.default_rng(seed), seed % 2
    units, names = (list(ARMS), list(ARMS)) if arms else (["g1", "g2", "g3"], ["p1", "p2", "full"])
    nulls = 1 + seed // 4
    effects = {unit: 0 if at < nulls else rng.uniform(0.3, 1.2) for at, unit in enumerate(units)}
    actions = [{"drop": [str(rng.choice(names[1:]))]}, {"n_per_arm": 400}, {"n_per_arm": 75}]
    rules = [rule(str(rng.choice(units)), "z", below=rng.uniform(-0.5, 2), **own) for own in actions]
    resize = {"resize_power": 0.9, "resize_max": 4, "resize_min": 0.3} if seed % 4 > 1 else {}
    overrides = ({} if arms else nested(3)) | {"scenarios.s.effect": effects}
    loaded = staged(
        0,
        "plain",
        overrides,
        looks=[0.3, 0.6],
        efficacy="pocock",
        test=TESTS[seed % 3],
        rules=rules,
        **resize,
    )
    state = conducted(loaded, 40_000)[-1].state
    error = state.rejected[[state.names.index(name) for name in names[:nulls]]].any(axis=0).mean()
    assert 0.005 < error <= ALPHA + noise(40_000)


@pytest.mark.parametrize("endpoint", ["normal", "t"])
def test_resizing_one_comparison_keeps_exactly_alpha(endpoint):
    loaded = staged(0, endpoint, n_per_arm=12, resize_power=0.9, resize_max=10, resize_min=0.5)
    assert metrics(loaded, 100_000)["power"] == pytest.approx(ALPHA, abs=noise(100_000))


def test_parametric_test_keeps_alpha_when_the_groups_differ_in_prognosis():
    overrides = {"endpoint.control": {"subgroup": 0.04, "complement": 0.5}, "trial.prevalence": 0.8}
    loaded = staged((0, 0), "binary", overrides, test="parametric", n_per_arm=2000, looks=[])
    assert metrics(loaded, 100_000)["power"] <= ALPHA + noise(100_000)


@pytest.mark.parametrize(("test", "released"), [("simes", "hochberg"), ("parametric", "parametric")])
def test_matching_rules_reproduce_adaptive_enrichment(test, released):
    exact = metrics(
        study({"type": "adaptive_enrichment", "r": 0.4, "alpha0": 0.3, "test": released}, (0.45, 0.1))
    )
    rules = [rule("complement", "p", at_least=0.3, drop=["full"])]
    found = metrics(
        staged((0.45, 0.1), "normal", looks=[0.4], efficacy="none", test=test, rules=rules), 100_000
    )
    assert found["select.full"] == pytest.approx(exact["select.both"], abs=0.005)
    for key in ("power", "reject.full", "reject.subgroup", "claim.subgroup", "expected_n"):
        assert found[key] == pytest.approx(exact[key], abs=0.005)


def test_five_stages_with_eight_arms():
    design = {"looks": [0.2, 0.4, 0.6, 0.8], "keep": [6, 4, 2, 1], "test": "dunnett", "efficacy": "none"}
    found = metrics(staged(dict.fromkeys("abcdefgh", 0), **design), 20_000)
    assert found["expected_n"] == 20 * (9 + 7 + 5 + 3 + 2)
    assert [found[f"select.{arm}"] for arm in "abcdefgh"] == pytest.approx([1 / 8] * 8, abs=0.01)
    assert 0.01 < found["power"] <= ALPHA + noise(20_000)


def test_five_stages_with_six_populations():
    design = {"looks": [0.2, 0.4, 0.6, 0.8], "keep": [5, 3, 2, 1], "n_per_arm": 300, "efficacy": "none"}
    found = metrics(staged(0, "plain", nested(6), **design), 20_000)
    assert found["expected_n"] == pytest.approx(600)
    assert sum(x for key, x in found.items() if key.startswith("select.")) == pytest.approx(1)
    assert 0.005 < found["power"] <= ALPHA + noise(20_000)


# Survival, against one trial at a time


class PlainTrial:
    """Patients enter at 8 a month. A cell is a group or arm's name, and whether it is treated."""

    def __init__(self, rng, hazards):
        self.rng, self.hazards, self.now = rng, hazards, 0.0
        self.entry = {cell: np.zeros(0) for cell in hazards}
        self.event = dict(self.entry)

    def plan(self, sizes, rate=8):
        """From now on, fill these cells up to these sizes, and no others."""
        entered = {cell: own <= self.now for cell, own in self.entry.items()}
        places = {cell: max(round(sizes.get(cell, 0)) - own.sum(), 0) for cell, own in entered.items()}
        for cell, count in places.items():
            entry = self.now + self.rng.random(count) * sum(places.values()) / rate
            event = entry + self.rng.exponential(1 / self.hazards[cell], count)
            self.entry[cell] = np.append(self.entry[cell][entered[cell]], entry)
            self.event[cell] = np.append(self.event[cell][entered[cell]], event)

    def wait(self, events, cells):
        self.now = max(self.now, np.sort(np.concatenate([self.event[cell] for cell in cells]))[events - 1])

    def enrolled(self, cells):
        return sum((self.entry[cell] <= self.now).sum() for cell in cells)

    def logrank(self, control, treated):
        """The score, which is positive for a benefit, and its variance."""
        entry, event = (np.append(own[control], own[treated]) for own in (self.entry, self.event))
        order = np.argsort(entry - np.minimum(event, self.now))
        on_treatment, seen = order >= len(self.entry[control]), event[order] <= self.now
        share = np.cumsum(on_treatment) / np.arange(1, len(order) + 1)
        return np.array([(share - on_treatment)[seen].sum(), (share * (1 - share))[seen].sum()])


def z_of(sums):
    return sums[0] / math.sqrt(sums[1])


def assert_matches(loaded, one_trial, trials=1200):
    rng = np.random.default_rng(5)
    plain, found = [one_trial(rng) for _ in range(trials)], metrics(loaded, 5000)
    for key in plain[0]:
        values = np.array([own[key] for own in plain], float)
        error = values.std() * math.sqrt(1 / trials + 1 / 5000)
        assert found[key] == pytest.approx(values.mean(), abs=3.5 * error + 1e-9), key


def ending(trial, **more):
    return {"expected_n": trial.enrolled(trial.hazards), "expected_months": trial.now} | more


HAZARD, FINAL = math.log(2) / 8, norm.isf(ALPHA)


def test_resized_survival_trial_matches_a_plain_simulation():
    def one_trial(rng):
        cells = ("full", 0), ("full", 1)
        trial = PlainTrial(rng, dict(zip(cells, (HAZARD, HAZARD * math.exp(-0.35)), strict=True)))
        trial.plan(dict.fromkeys(cells, 100))
        trial.wait(65, cells)
        first = trial.logrank(*cells)
        if promising := 0.3 <= norm.cdf(2 * z_of(first) - 2**0.5 * FINAL) < 0.9:
            trial.plan(dict.fromkeys(cells, 150))
        trial.wait(200 if promising else 130, cells)
        combined = (z_of(first) + z_of(trial.logrank(*cells) - first)) / 2**0.5
        return ending(trial, power=combined >= FINAL, resized=promising)

    rules = [rule("full", "conditional_power", 0.9, 0.3, n_per_arm=150, events=200)]
    assert_matches(staged(0.35, "survival", SLOW, efficacy="none", rules=rules), one_trial)


@pytest.mark.slow
def test_enriched_survival_trial_matches_a_plain_simulation():
    def one_trial(rng):
        subgroup, complement = ([(group, 0), (group, 1)] for group in ("subgroup", "complement"))
        trial = PlainTrial(rng, dict.fromkeys(subgroup + complement, HAZARD) | {subgroup[1]: HAZARD / 2})
        trial.plan(dict.fromkeys(subgroup, 40) | dict.fromkeys(complement, 60))
        trial.wait(39, trial.hazards)
        inside, outside = trial.logrank(*subgroup), trial.logrank(*complement)
        if enriched := z_of(outside) < 0.3:
            trial.plan({own: 100 - trial.enrolled([complement[own[1]]]) for own in subgroup}, rate=8 * 0.4)
        trial.wait(*((90, subgroup) if enriched else (130, trial.hazards)))
        new, other = trial.logrank(*subgroup) - inside, trial.logrank(*complement) - outside
        z = np.array([[z_of(inside), z_of(inside + outside)], [z_of(new), z_of(new + other)]])
        live = np.array([[True, True], [True, not enriched]])
        rejected = plain_closure("simes", z, live, (0.3, 1), (math.inf, FINAL))
        return ending(trial, **{"reject.subgroup": rejected[0], "reject.full": rejected[1]})

    rules = [rule("complement", "z", below=0.3, drop=["full"])]
    loaded = staged((math.log(2), 0), "survival", TARGETS, looks=[0.3], efficacy="none", rules=rules)
    assert_matches(loaded, one_trial)


@pytest.mark.slow
def test_survival_trial_that_drops_an_arm_matches_a_plain_simulation():
    def one_trial(rng):
        trial = PlainTrial(
            rng, {"control": HAZARD, "a": HAZARD * math.exp(-0.3), "b": HAZARD * math.exp(-0.5)}
        )
        trial.plan(dict.fromkeys(trial.hazards, 100))
        trial.wait(65, trial.hazards)
        first = {arm: trial.logrank("control", arm) for arm in "ab"}
        kept = max(first, key=lambda arm: first[arm][0] / first[arm][1])
        trial.plan(dict.fromkeys(("control", kept), 100))
        trial.wait(130, ("control", kept))
        z = np.array([[*map(z_of, first.values())], [z_of(trial.logrank("control", kept) - first[kept])] * 2])
        live = np.array([[True, True], [kept == "a", kept == "b"]])
        rejected = plain_closure("simes", z, live, (0.5, 1), (math.inf, FINAL))
        return ending(trial, **{"reject.a": rejected[0], "reject.b": rejected[1], "select.a": kept == "a"})

    assert_matches(staged({"a": 0.3, "b": 0.5}, "survival", SLOW, efficacy="none", keep=1), one_trial)


# Early outcomes


@pytest.mark.parametrize("endpoint", ["normal", "binary", "survival"])
def test_selection_follows_the_early_effects(endpoint):
    overrides = EARLY | {"scenarios.s.early_effect": {"a": 0.3, "b": 0.1}}
    found = metrics(staged({"a": 0, "b": 0.5}, endpoint, overrides, select_on="early", keep=1), 5000)
    assert found["select.a"] == pytest.approx(norm.cdf(0.2 / math.sqrt(2 / 50)), abs=noise(5000, 0.16))
    assert found["reject.a"] <= ALPHA + noise(5000)


@pytest.mark.parametrize("endpoint", ["normal", "binary", "survival"])
def test_early_outcome_is_linked_to_the_primary_one_by_a_normal_copula(endpoint):
    look = conducted(staged({"a": 0, "b": 0}, endpoint, EARLY, select_on="early", keep=1), 5000)[0].analysis
    found = np.corrcoef(look.early("a").z, look.stage("a").z)[0, 1]
    if endpoint == "survival":  # an uncensored log-rank score has the correlation 0.903 with a normal score
        assert 0.45 < found < 0.6 * 0.903 + 0.03
    else:
        biserial = norm.pdf(norm.ppf(0.35)) / math.sqrt(0.35 * 0.65) if endpoint == "binary" else 1
        assert found == pytest.approx(0.6 * biserial, abs=0.035)


# Decisions


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effect", "endpoint", "overrides", "design"),
    [
        (0.3, "normal", {}, {"futility": 0.1, "rules": [rule("full", "z", below=1.5, n_per_arm=160)]}),
        (0.3, "t", {}, {"resize_power": 0.9, "resize_max": 3, "resize_from": 0.2}),
        (0.35, "survival", {}, {"resize_power": 0.9, "resize_max": 2, "futility_z": 0}),
        (ARMS, "t", {}, {"looks": [0.3, 0.6], "keep": [2, 1], "test": "dunnett", "efficacy": "pocock"}),
        (ARMS, "binary", {}, {"keep": 1, "min_effect": {"difference": 0.1}}),
        (ARMS, "survival", {}, {"within": 0.2, "futility": 0.05, "test": "bonferroni"}),
        ((0.5, 0.1), "binary", {}, {"rules": [rule("complement", "difference", 0.05, drop=["full"])]}),
        ((0.35, 0.25), "t", {}, {"looks": [0.3, 0.6], "keep": 1, "test": "parametric"}),
        ((0.6, 0.1), "survival", TARGETS, {"looks": [0.3, 0.7], "futility_z": 0.7}),
        (ARMS, "normal", EARLY, {"select_on": "early", "looks": [0.3, 0.7], "keep": [2, 1]}),
        (ARMS, "binary", EARLY, {"select_on": "early", "keep": 1}),
        (ARMS, "survival", EARLY, {"select_on": "early", "keep": 1}),
    ],
)
def test_decide_reproduces_the_simulator(effect, endpoint, overrides, design):
    assert_decide_reproduces_the_simulator(staged(effect, endpoint, overrides, **design), 7)


def test_weights_stay_as_planned_when_a_stage_is_larger():
    found = staged().decide({"look1": means(50, 0.2), "final": means(250, 0.2)})
    assert found.claim == "full"
    # The stages have z = 1 and 2, and standard errors 0.2 and 0.1; the bound is 1.9686 (rpact 3.3.4).
    lower = (3 - 1.9686 * 2**0.5) / 15
    assert found.estimates["full"]["repeated_lower"] == pytest.approx(lower, abs=1e-5)


def test_interval_of_a_single_stage_with_a_t_test_is_students():
    found = staged(1, "t", looks=[], n_per_arm=10).decide({"final": means(10, 8, sd=4)}).estimates["full"]
    half = student.isf(ALPHA, 18) * 4 * math.sqrt(2 / 10)
    assert (found["repeated_lower"], found["repeated_upper"]) == pytest.approx((8 - half, 8 + half), abs=1e-4)


def test_a_rule_that_stops_can_be_overridden_like_futility():
    observed = {"look1": means(50, 0.05), "final": means(100, 0.4)}
    loaded = staged(rules=[rule("full", "z", below=0.5, stop=True)])
    with pytest.raises(StudyError, match="override-futility"):
        loaded.decide(observed)
    assert loaded.decide(observed, override_futility=True).claim == "full"


def test_event_target_beyond_the_patients_is_not_advised_silently():
    loaded = staged(0.3, "survival", resize_power=0.9, resize_max=3)
    found = loaded.decide({"look1": {"hazard_ratio": 0.8, "events": 65, "n": 200}})
    assert found.next_sizes["events"] <= 2 * found.next_sizes["n_per_arm"] or found.warnings


def test_resized_stage_has_the_wanted_conditional_power():
    found = staged(resize_power=0.9, resize_max=10, efficacy="none").decide({"look1": means(50, 0.3)})
    needed = 2 * ((FINAL * 2**0.5 - 1.5 + norm.ppf(0.9)) / 0.3) ** 2
    assert found.next_sizes["full"] == pytest.approx(needed, abs=1)


@pytest.mark.parametrize(
    ("effect", "endpoint", "overrides", "design"),
    [
        (ARMS, "t", {}, {"looks": [0.3, 0.6], "keep": [2, 1]}),
        ((0.5, 0.1), "binary", {}, {"rules": [rule("complement", "z", 0.5, drop=["full"])]}),
        (0.35, "survival", SLOW, {"resize_power": 0.9, "resize_max": 2, "resize_from": 0.2}),
        ((0.6, 0.1), "survival", TARGETS, {"rules": [rule("complement", "z", 0.5, drop=["full"])]}),
        (ARMS, "survival", {}, {"keep": 1}),
        (ARMS, "binary", EARLY, {"select_on": "early", "keep": 1}),
    ],
)
def test_the_approximation_is_close_to_simulation(effect, endpoint, overrides, design):
    loaded = staged(effect, endpoint, overrides, **design)
    approximate, simulated = fast_metrics(loaded), metrics(loaded, 5000)
    assert approximate["power"] == pytest.approx(simulated["power"], abs=0.03)
    for key in {"expected_n", "expected_months"} & simulated.keys():
        assert approximate[key] == pytest.approx(simulated[key], rel=0.03)


# Rules in Python


def with_arrays(look, statistics):
    best = np.maximum(statistics["a"]["z"], statistics["b"]["z"])
    return {"drop": {"a": statistics["a"]["z"] < 0.5}, "n_per_arm": np.where(best < 1.5, 150, np.nan)}


def with_if(look, statistics):
    """Drop a weak arm a, and enlarge a weak trial."""
    actions = {"drop": ["a"]} if statistics["a"]["z"] < 0.5 else {}
    if max(statistics[arm]["z"] for arm in "ab") < 1.5:
        actions["n_per_arm"] = 150
    return actions or None


def with_a_numpy_reduction(look, statistics):
    actions = {"drop": ["a"]} if np.max([statistics["a"]["z"]]) < 0.5 else {}
    return actions | ({"n_per_arm": 150} if np.max([statistics[arm]["z"] for arm in "ab"]) < 1.5 else {})


@pytest.mark.parametrize("function", [with_arrays, with_if, with_a_numpy_reduction])
def test_python_rule_equals_the_written_ones(function):
    weak = {"when": {arm: {"z": {"below": 1.5}} for arm in "ab"}, "n_per_arm": 150}
    written, programmed = (
        metrics(staged({"a": 0.2, "b": 0.3}, rules=rules), 1000)
        for rules in ([rule("a", "z", below=0.5, drop=["a"]), weak], [function])
    )
    for key in ("power", "reject.a", "select.a", "resized", "expected_n"):
        assert programmed[key] == pytest.approx(written[key])


@pytest.mark.slow
def test_result_with_a_python_rule_is_saved_loaded_and_reported():
    result = staged({"a": 0.2, "b": 0.3}, "plain", {"compute.n_sims": 1000}, rules=[with_if]).evaluate()
    result.save("result.json")
    loaded = trialopt.load_result("result.json")
    assert loaded.to_dict() == result.to_dict()
    assert with_if.__doc__ in " ".join(loaded.to_dict()["designs"]["d"]["protocol"])
    assert run("report", "result.json").returncode == 0
    with pytest.raises(StudyError, match="Python function"):
        loaded.decide({"look1": {arm: {"n": 50, "mean": 0} for arm in ("control", "a", "b")}})


# Sizes, faults and warnings


def test_no_futility_stop_without_a_futility_rule():
    for effect in ({"a": -0.3, "b": -0.3}, (-0.3, -0.3)):
        assert metrics(staged(effect, "binary", keep=1, test="bonferroni"), 2000)["stop_futility"] == 0


def test_a_rule_gives_the_total_and_not_the_size_of_a_stage():
    assert metrics(staged(efficacy="none", rules=[{"n_per_arm": 130}]), 500)["expected_n"] == 260


def test_a_size_below_those_enrolled_is_raised_to_them():
    design = {"efficacy": "none", "rules": [{"n_per_arm": 20}]}
    at_once = metrics(staged(2, **design), 500)
    assert (at_once["expected_n"], at_once["power"]) == (100, 0)  # an empty stage has p = 1
    waiting = metrics(staged(2, "plain", {"trial.enrollment": {"rate": 10, "follow_up": 4}}, **design), 500)
    assert (waiting["expected_n"], waiting["power"]) == pytest.approx((140, 1))


@pytest.mark.parametrize("endpoint", ["t", "binary"])
def test_every_size_enrolls_all_its_patients(endpoint):
    for n in range(41, 53):
        found = metrics(
            staged((0.5, 0), endpoint, looks=[1 / 3, 0.7], keep=1, efficacy="none", n_per_arm=n), 200
        )
        assert found["expected_n"] == pytest.approx(2 * n, abs=1), n  # groups have whole patients


@pytest.mark.parametrize(
    ("endpoint", "design", "message"),
    [
        ("plain", {"rules": [rule("subgruop", "z", 0, stop=True)]}, "rules.1.when.subgruop.*subgroup"),
        ("plain", {"rules": [{"drop": ["complement"]}]}, "rules.1.drop.*is a group"),
        ("plain", {"rules": [rule("full", "hazard_ratio", 1, stop=True)]}, "needs a survival endpoint"),
        ("survival", {"rules": [rule("full", "difference", 1, stop=True)]}, "Use hazard_ratio"),
        ("binary", {"rules": [rule("full", "difference", 12, stop=True)]}, "12 points as 0.12"),
        ("plain", {"rules": [rule("full", "early_z", 0, stop=True)]}, "needs an early outcome"),
        ("plain", {"rules": [{"look": 2, "stop": True}]}, "rules.1.look.*does not exist"),
        ("plain", {"rules": [rule("full", "z", 0)]}, "does nothing"),
        ("plain", {"rules": [rule("full", "z", 0, 1, stop=True)]}, "can never hold"),
        ("plain", {"rules": [{"events": 100}]}, "only to a survival endpoint"),
        ("survival", {"rules": [{"drop": ["full"]}]}, "no target for 'subgroup'"),
        ("survival", {"rules": [{"events": 500}]}, "above the 200 patients"),
        ("plain", {"rules": [lambda look, statistics: {"drop": ["x"]}]}, "rules.1.*no hypothesis"),
        ("plain", {"rules": [lambda look, statistics: "stop"]}, "rules.1.*must return"),
        ("plain", {"keep": 3}, "keep.*2 hypotheses"),
        ("plain", {"keep": [2, 1]}, "keep.*2 entries"),
        ("plain", {"resize_power": 0.9}, "resize_max.*required"),
        ("plain", {"select_on": "early"}, "select_on.*early outcome"),
    ],
)
def test_bad_input_is_refused(endpoint, design, message):
    with pytest.raises(StudyError, match=message):
        evaluated(staged((0.4, 0.2), endpoint, **design))


def test_event_target_that_is_passed_before_its_stage_begins_gets_a_warning():
    """The subgroup has about 42 events at look 1, and look 2 waits for 35: p = 1, whatever the effect."""
    overrides = SLOW | {"trial.events": {"full": 130, "subgroup": 50}, "trial.prevalence": 0.7}
    design = {"looks": [0.5, 0.7], "efficacy": "none", "rules": [{"drop": ["full"]}]}
    found = evaluated(staged((0.8, 0), "survival", overrides, **design))
    assert found["warnings"] or found["designs"]["d"]["scenarios"]["s"]["power"] > 0.5


def test_rule_that_never_applies_gets_a_warning():
    found = evaluated(staged(rules=[rule("full", "z", 0, stop=True), rule("full", "z", -9, stop=True)]))
    (warning,) = found["warnings"]
    assert "Rule 2" in warning
    assert "never applies" in warning
    assert found["designs"]["d"]["scenarios"]["s"]["rule"]["1"] == pytest.approx(norm.cdf(-1.5), abs=0.025)


def simes_z(*z):
    p = np.sort(norm.sf(z))
    return norm.isf(min(2 * p[0], p[1]))


@pytest.mark.parametrize("action", [{"drop": ["full"]}, {"drop": ["full"], "n_per_arm": 150}])
def test_resizing_counts_the_places_that_this_look_gave_to_the_subgroup(action):
    overrides = {"trial.prevalence": 0.3, "trial.n_per_arm": 200}
    loaded = staged(0.3, "plain", overrides, efficacy="none", rules=[action], resize_power=0.8, resize_max=9)
    found = loaded.decide({"look1": {"subgroup": means(30, 0.3), "complement": means(70, 0)}})
    needed = 2 * ((FINAL * 2**0.5 - simes_z(0.3 * 15**0.5, 0.09 * 50**0.5) + norm.ppf(0.8)) / 0.3) ** 2
    assert found.next_sizes["subgroup"] == pytest.approx(needed, abs=1)


def test_resizing_counts_the_events_of_the_subgroup_that_goes_on_alone():
    design = {"efficacy": "none", "rules": [{"drop": ["full"]}], "resize_power": 0.8, "resize_max": 3}
    groups = {
        "subgroup": {"hazard_ratio": 0.6, "events": 30, "n": 60},
        "complement": {"hazard_ratio": 1, "events": 35, "n": 60},
    }
    found = staged((0.3, 0.3), "survival", TARGETS, **design).decide({"look1": groups})
    effect = -math.log(0.6)
    both = simes_z(effect * math.sqrt(30 / 4), found.statistics["look1"]["full"]["z"])
    needed = 4 * ((FINAL * 2**0.5 - both + norm.ppf(0.8)) / effect) ** 2
    assert found.next_sizes["events"] == pytest.approx(30 + needed, abs=1)


def test_python_rule_keeps_a_rare_stop_that_it_reduces_over_the_arms():
    def rule_with(largest):
        def stop_or_drop(look, statistics):
            a, b = (statistics[arm]["z"] for arm in "ab")
            return {"stop": largest(a, b) < -1.8, "drop": {"a": a < -3}}

        return metrics(staged({"a": 0, "b": 0}, rules=[stop_or_drop]), 2000)["stop_futility"]

    assert rule_with(lambda a, b: np.max([a, b])) == rule_with(np.maximum) > 0


@pytest.mark.slow
def test_searched_early_look_of_a_survival_trial_counts_patients():
    design = {"looks": [{"low": 0.3, "high": 0.5}], "select_on": "early", "keep": 1}
    loaded = staged({"a": 0.3, "b": 0.4}, "survival", EARLY | SLOW | {"compute.n_sims": 1000}, **design)
    part = loaded.optimize().to_dict()["designs"]["d"]
    patients = part["search"]["parameters"]["looks.1"]["meaning"].removesuffix(" on control")
    assert f"the first {patients} per arm" in " ".join(part["protocol"])


def test_futility_bound_at_an_early_look_is_said_to_be_idle():
    loaded = staged(ARMS, "plain", EARLY, looks=[0.3, 0.6], select_on="early", futility_z=[5, 0])
    assert any("futility_z.1 is not applied" in own for own in evaluated(loaded)["warnings"])


def test_early_outcome_adds_new_noise_at_each_look():
    """P(z1 > 0, z2 < 0) is 1/4 − arcsin(ρ)/2π, which is 1/8 at ρ = √(1/2)."""
    stop = rule("full", "early_z", below=0, stop=True)
    loaded = staged(0, "plain", EARLY, looks=[0.25, 0.5], efficacy="none", rules=[stop])
    assert metrics(loaded, 20_000)["stop_futility_at.look2"] == pytest.approx(1 / 8, abs=noise(20_000, 1 / 8))
    assert fast_metrics(loaded)["stop_futility_at.look2"] == pytest.approx(1 / 8, abs=0.005)


def test_early_z_of_an_observed_trial_counts_the_patients_that_it_has():
    stop = rule("full", "early_z", below=1.6, stop=True)
    look = means(60, 0.2)
    look["treatment"]["early_effect"] = 0.3  # z = 1.64; 1.5 at the planned 50
    assert staged(0.3, "plain", EARLY, rules=[stop]).decide({"look1": look}).decision == "continue"


def test_later_dropout_of_a_survival_trial_costs_no_early_outcome():
    drop = rule("a", "early_z", below=1.4, drop=["a"])
    overrides = EARLY | SLOW | {"trial.dropout": 0.3}
    loaded = staged({"a": 0.3, "b": 0.3}, "survival", overrides, select_on="early", rules=[drop])
    found = loaded.decide({"look1": {arm: {"early_effect": 0.3} for arm in "ab"}})  # z = 1.5
    assert list(found.selected) == ["a", "b"]


@pytest.mark.parametrize(
    ("endpoint", "look", "final", "message"),
    [
        ("binary", {"n": 50, "responders": 10}, {"n": 100, "responders": 70}, "more new responders"),
        ("t", {"n": 50, "mean": 10, "sd": 4}, {"n": 100, "mean": 10, "sd": 0.4}, "sd too small"),
    ],
)
def test_cumulative_data_that_no_new_patients_could_give_are_refused(endpoint, look, final, message):
    stages = {"look1": dict.fromkeys(("control", "treatment"), look)}
    stages["final"] = {"control": look | {"n": 100}, "treatment": final}
    with pytest.raises(StudyError, match=message):
        staged(0.3, endpoint).decide(stages)


@pytest.mark.parametrize(("variance", "warned"), [(32, False), (16.1, True), (12, True)])
def test_variance_that_does_not_grow_with_the_events_gets_a_warning(variance, warned):
    stages = {"look1": {"z": 1.5, "events": 65, "variance": 16}}
    stages["final"] = {"z": 1.7, "events": 130, "variance": variance}
    assert any("grows far less" in own for own in staged(0.3, "survival").decide(stages).warnings) == warned


def test_a_harmful_rule_is_narrowed_and_never_turned_inside_out():
    harmful = rule("full", "z", 1, {"low": 0, "high": 3}, stop=True)
    result = staged(overrides={"compute.n_sims": 1000}, rules=[harmful]).optimize()
    document = result.to_dict()
    bounds = document["designs"]["d"]["parameters"]["rules"][0]["when"]["full"]["z"]
    assert 0.9 < bounds["at_least"] < bounds["below"]
    bounds["at_least"] = 3.0  # as the second release could store it
    assert trialopt.Result(document).decide({"look1": {"z": 0.5, "n": 100}}).selected == ["full"]
