"""Speed and memory against their targets, as ratios within one run. Prints a Markdown table.

    python benchmarks/run.py [quadrature | simulation | search | regions | optimal | scaling ...]

Whole processes are measured through os.wait4, so this needs Linux or macOS.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

import trialopt

FIXED = {"designs.adaptive.r": 0.3, "designs.adaptive.alpha0": 0.33}
THRESHOLDS = {
    "designs.adaptive.futility": {"low": 0, "high": 0.5},
    "designs.adaptive.influence": {"low": -0.2, "high": 0.4},
    "costs.per_month": 0.005,
    "compute.n_trials": 200,
}
SPREAD = [f"--set=scenarios.{name}.effect_sd=0.3" for name in ("everyone", "subgroup_only")]


def example(name, overrides=None):
    return trialopt.load_study(trialopt.example_path(name), overrides)


def seconds(work, repeats=1):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def process(command, name, *options):
    """Seconds, and peak megabytes of the largest process, which on Linux is never less than this one's."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [sys.executable, "-m", "trialopt", command, trialopt.example_path(name), *options]
        start = time.perf_counter()
        child = subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, arguments
        return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def plain_simulation(size=100_000, n=20, share=0.3, r=0.3, alpha0=0.33):
    """The yardstick: the adaptive enrichment design in one scenario, as anyone would write it in NumPy."""
    rng, shares = np.random.default_rng(1), np.array([[share], [1 - share]])
    first, second = (np.sqrt(part * n * shares / 2) + rng.normal(size=(2, size)) for part in (r, 1 - r))
    alone = np.sqrt((1 - r) * n / 2) + rng.normal(size=size)
    both = first[1] > -ndtri(alpha0)

    def statistics(z):
        full = (np.sqrt(shares) * z).sum(axis=0)
        p = ndtr(-np.array([z[0], full]))
        return np.array([z[0], full, -ndtri(np.minimum(2 * p.min(axis=0), p.max(axis=0)))])

    z = np.sqrt(r) * statistics(first) + np.sqrt(1 - r) * np.where(both, statistics(second), alone)
    subgroup, full, gate = z >= -ndtri(0.025)
    return (gate & full & both).mean(), (gate & subgroup).mean()


@cache
def plain():
    return seconds(plain_simulation, 20)


def row(what, value, low=None, high=None, unit=""):
    target = f"≥ {low:,}" if low else f"≤ {high:,}" if high else ""
    missed = (low and value < low) or (high and value > high)
    print(
        f"| {what} | {float(f'{value:.3g}'):,g} {unit} | {target}{' (missed)' * bool(missed)} |", flush=True
    )


def quadrature():
    row("The yardstick: 100,000 plain simulations", 1e3 * plain(), unit="ms")
    one = {"scenarios": {"s": {"effect": 1}}}
    tailoring = {
        "designs.tailoring": example("lung").to_dict()["designs"]["tailoring"],
        "trial.n_per_arm": 200,
    }
    tailoring |= {"scenarios": {"s": {"effect": {"subgroup": 0.43, "complement": 0.22}}}}
    for name, study in (
        ("adaptive", example("graf", one | FIXED)),
        ("tailoring", example("graf", tailoring)),
    ):
        design = study.designs[name]
        took = seconds(lambda: design.expected_utility(study.prior, study.utility), 30)  # noqa: B023
        row(f"One scenario by quadrature, {name}", took / plain(), high=0.2, unit="yardsticks")
    point, memory = process("optimize", "graf")
    row("`optimize graf.toml`, whole process", point, unit="s")
    spread, more = process("optimize", "graf", *SPREAD)
    row("The same with two normal priors", spread / point, high=5, unit="times")
    row("Memory of either", max(memory, more), high=500, unit="MB")


def per_trial(name, n_sims, jobs, overrides=None):
    study = example(name, {"compute.n_sims": n_sims} | (overrides or {}))
    return (
        1e6 * seconds(lambda: study.evaluate("adaptive", jobs=jobs), 2) / n_sims / len(study.prior.scenarios)
    )


def simulation():
    one, two = (per_trial("oncology", 200_000, jobs) for jobs in (1, 2))
    arms = per_trial("schizophrenia", 1_000_000, 1)
    row("Oncology adaptive design, one core", one, unit="µs a trial")
    row("Schizophrenia adaptive design, one core", arms, unit="µs a trial")
    if not shutil.which("Rscript"):
        print("| rpact | not measured: R is not installed | |")
        return
    script = ["Rscript", Path(__file__).with_name("rpact.R")]
    survival, means, version = subprocess.run(
        script, capture_output=True, text=True, check=True
    ).stdout.split()
    row(f"Speed over rpact {version}, survival, one core", float(survival) / one, low=8, unit="times")
    row("The same on two cores", float(survival) / two, low=14, unit="times")
    row("Speed over rpact, three arms", float(means) / arms, low=500, unit="times")


def search():
    for name, ranges in (("oncology", THRESHOLDS), ("thresholds", {"compute.n_trials": 200})):
        study = example(name, ranges)
        fixed = study.replace({"designs.adaptive.futility": 0.2, "designs.adaptive.influence": 0.1})
        once = seconds(lambda: fixed.evaluate("adaptive"), 2)  # noqa: B023
        took = seconds(lambda: study.optimize("adaptive"))  # noqa: B023
        row(f"200-trial threshold search, {name} ({took:.1f} s)", took / once, high=4, unit="evaluations")


def regions():
    first, memory = process("regions", "graf")
    row(f"100 × 101 map of `graf.toml` ({first:.0f} s)", first / plain(), high=1000, unit="yardsticks")
    second, more = process("regions", "graf_consistency")
    row("The map of `graf_consistency.toml`", second / first, high=4, unit="times")
    row("Memory of either", max(memory, more), high=1000, unit="MB")
    gaps = []
    for name in ("graf", "graf_consistency"):
        study = example(name)
        for cell in study.regions().to_frame().sample(30, random_state=0).itertuples():
            there = study.replace({"utility.gain_subgroup": cell.x, "scenarios.everyone.weight": cell.y})
            gaps += [
                abs(own.expected_utility - getattr(cell, own.design))
                for own in there.optimize().to_frame().itertuples()
            ]
    row("Largest gap to a separate search, in 60 random cells", max(gaps), high=0.001)


def optimal():
    for test in ("bonferroni", "hochberg"):
        took, memory = process(
            "optimize", "net_benefit", "--design=optimal", f"--set=designs.optimal.test={test}"
        )
        limit = 2500 if test == "bonferroni" else None
        row(f"Optimal interim rule, {test} ({took:.0f} s)", took / plain(), high=limit, unit="yardsticks")
        row("Its memory", memory, high=2000, unit="MB")


def scaling():
    one = ["--design=adaptive", "--set=scenarios={s={hazard_ratio=0.7}}", "--jobs=1"]
    (usual, _), (took, memory) = (
        process("evaluate", "oncology", *one, f"--set=compute.n_sims={n}") for n in (10**5, 10**6)
    )
    row("1,000,000 survival trials against 100,000", took / usual, high=10, unit="times")
    row("Their memory", memory, high=500, unit="MB")
    large = {
        "trial.n_per_arm": {"control": 1400, "treatment": 2800},
        "trial.events": {"full": 2900, "subgroup": 1900},
    }
    row(
        "Ten times the patients",
        per_trial("oncology", 5000, 1, large) / per_trial("oncology", 5000, 1),
        high=15,
        unit="times",
    )

    def with_draws(count):
        columns = np.random.default_rng(0).normal([[1], [0.4]], 0.3, (2, count))
        prior = {"s": {"draws": dict(zip(("subgroup", "complement"), columns, strict=True))}}
        return seconds(example("graf", {"scenarios": prior}).optimize)

    row("40,000 posterior draws against 4,000", with_draws(40_000) / with_draws(4000), high=10, unit="times")
    (usual, _), (took, memory) = (
        process("regions", "graf", f"--set=regions.x.points={n}") for n in (100, 1000)
    )
    row("Ten times the cells of a map", took / usual, high=10, unit="times")
    row("Its memory", memory, high=1000, unit="MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", trialopt.StudyWarning)
    parts = {part.__name__: part for part in (quadrature, simulation, search, regions, optimal, scaling)}
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
