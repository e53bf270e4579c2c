"""Small studies and checks that several test files use."""

import subprocess
import sys
from pathlib import Path

import trialopt
from trialopt.study.result import flat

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


def study(design, effect, endpoint="normal", **overrides):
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
    return trialopt.load_study(tables, ENDPOINTS[endpoint] | dotted(overrides))


def estimate(loaded, n_sims=None, seed=1):
    design = loaded.designs["d"]
    if n_sims is None:
        return design.expected_utility(loaded.prior, loaded.utility)
    return design.simulate_expected_utility(loaded.prior, loaded.utility, n_sims=n_sims, seed=seed)


def metrics(loaded, n_sims=None):
    return flat(estimate(loaded, n_sims).scenarios["s"])


def assert_routes_agree(loaded, n_sims=200_000):
    """Every result of quadrature lies within 4.5 standard errors of the simulation's."""
    exact, simulated = estimate(loaded), estimate(loaded, n_sims)
    assert (exact.method, simulated.method) == ("quadrature", "simulation")
    for scenario in exact.scenarios:
        ours, theirs = flat(exact.scenarios[scenario]), flat(simulated.scenarios[scenario])
        assert ours.keys() == theirs.keys()
        for key, error in flat(simulated.errors[scenario]).items():
            unseen = 6 / n_sims * max(1, abs(ours[key]))  # what is too rare to show has no standard error
            assert abs(ours[key] - theirs[key]) <= 4.5 * error + unseen, (
                scenario,
                key,
                ours[key],
                theirs[key],
            )


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
