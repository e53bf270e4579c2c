"""Small studies and checks that several test files use."""

import subprocess
import sys
from pathlib import Path

import trialopt
from trialopt.evaluation import integration
from trialopt.search import scoring
from trialopt.search.problem import Problem
from trialopt.sources.by_family import simulator
from trialopt.sources.streams import Streams
from trialopt.study.documents.parts import flat
from trialopt.study.result import stored_of

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "trialopt"]
ENDPOINTS = {
    "normal": {"endpoint": {"control": 10, "sd": 4, "better": "lower"}},
    "t": {"endpoint": {"control": 10, "sd": 4, "variance": "estimated"}},
    "binary": {"endpoint": {"type": "binary", "control": 0.35}},
    "survival": {
        "endpoint": {"type": "survival", "control": 8},
        "trial.enrollment": {"months": 12},
        "trial.events": 130,
    },
}


def example(name, **overrides):
    """An example study. In the overrides, a double underscore stands for a dot."""
    return trialopt.load_study(trialopt.example_path(name), dotted(overrides))


def dotted(overrides):
    return {path.replace("__", "."): value for path, value in overrides.items()}


def study(design, effect, endpoint="normal", /, **overrides):
    """One design 'd' in one scenario 's'. A pair of effects is by group, and a dict by arm."""
    tables = {
        "trial": {"n_per_arm": 100},
        "scenarios": {"s": {"effect": effect}},
        "designs": {"d": design},
        "compute": {"jobs": 1},
    }
    if isinstance(effect, tuple):
        tables["scenarios"]["s"]["effect"] = dict(zip(("subgroup", "complement"), effect, strict=True))
        tables["trial"]["prevalence"] = 0.4
        tables["utility"] = {"gain_subgroup": 0.5}
    return trialopt.load_study(
        tables, ({} if endpoint == "plain" else ENDPOINTS[endpoint]) | dotted(overrides)
    )


def valuation_of(loaded):
    return loaded._inputs.valuation


def blueprint(loaded, name="d", level=integration.SEARCH):
    return loaded._inputs.blueprints[name].fitted(valuation_of(loaded), level)


def fast_metrics(loaded):
    """By the route that a search takes."""
    problem = Problem(valuation_of(loaded), (), loaded.compute)
    return scoring.by_approximation(blueprint(loaded), problem, problem.valuation.cases[:1], brief=False)[
        0
    ].metrics


def simulated_trials(loaded, n, seed=2):
    """The first scenario's simulator."""
    belief = valuation_of(loaded).cases[0].belief
    return simulator(blueprint(loaded).protocol.setup, belief.truth(belief.points), n, Streams(seed, (0,)))


def estimate(loaded, n_sims=None, seed=1):
    design = loaded.designs["d"]
    if n_sims is None:
        return design.expected_utility(loaded.prior, loaded.utility)
    return design.simulate_expected_utility(loaded.prior, loaded.utility, n_sims=n_sims, seed=seed)


def metrics(loaded, n_sims=None):
    return flat(estimate(loaded, n_sims).scenarios["s"], depth=2)


def assert_routes_agree(loaded, n_sims=200_000):
    """Every result of quadrature lies within 4.5 standard errors of the simulation's."""
    exact, simulated = estimate(loaded), estimate(loaded, n_sims)
    assert (exact.method, simulated.method) == ("quadrature", "simulation")
    for scenario in exact.scenarios:
        ours, theirs = flat(exact.scenarios[scenario], 2), flat(simulated.scenarios[scenario], 2)
        assert ours.keys() == theirs.keys()
        for key, error in flat(simulated.errors[scenario], 2).items():
            unseen = 6 / n_sims * max(1, abs(ours[key]))  # what is too rare to show has no standard error
            assert abs(ours[key] - theirs[key]) <= 4.5 * error + unseen, (
                scenario,
                key,
                ours[key],
                theirs[key],
            )


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)


def typed(result):
    """The typed document of a result, or of its dict."""
    return stored_of(trialopt.Result(result) if isinstance(result, dict) else result).document
