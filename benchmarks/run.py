"""Speed and memory against their targets, as ratios within one run. Prints a Markdown table.

    python benchmarks/run.py [PART ...]

The parts are quadrature, simulation, search, regions, optimal, sequential, customary, endpoints, commands,
extremes and scaling. Whole processes are measured through os.wait4, so this needs Linux or macOS.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import cases
import numpy as np
from measure import example, in_yardsticks, over_rpact, plain, process, row, seconds, yardsticks

import trialopt

EXAMPLES = [
    "cheapest",
    "graf",
    "graf_consistency",
    "impassion031",
    "launch",
    "lung",
    "net_benefit",
    "oncology",
    "oncology_optimized",
    "phase2",
    "populations",
    "schizophrenia",
    "schizophrenia_optimized",
    "seamless",
    "sequential",
    "thresholds",
]
FIXED = {"designs.adaptive.r": 0.3, "designs.adaptive.alpha0": 0.33}
THRESHOLDS = {
    "designs.adaptive.futility": {"low": 0, "high": 0.5},
    "designs.adaptive.influence": {"low": -0.2, "high": 0.4},
    "costs.per_month": 0.005,
    "compute.n_trials": 200,
}
SPREAD = [f"--set=scenarios.{name}.effect_sd=0.3" for name in ("everyone", "subgroup_only")]
_DRAFT = "type=group_sequential, planned_for=both, looks=[{events={pfs=300}}], tested_at={pfs=[1]}"
FOUR_DESIGNS = [
    f"--set=designs.hierarchy={{{_DRAFT}, weights={{pfs=1, os=0}}, transitions={{pfs={{os=1}}}}}}",
    f"--set=designs.split={{{_DRAFT}, weights={{pfs=0.8, os=0.2}}, transitions={{pfs={{}}, os={{}}}}}}",
]


def one_scenario(design, study):
    work = partial(design.expected_utility, study.prior, study.utility)
    return in_yardsticks(partial(seconds, work, 20), 5)[1]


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
        ratio = one_scenario(study.designs[name], study)
        row(f"One scenario by quadrature, {name}", ratio, high=0.2, unit="yardsticks")
    study = example("graf", one | FIXED | {"designs.adaptive.consistency": 0.1})
    designs = [study.designs["adaptive"].model_copy(update={"r": r / 10}) for r in range(1, 10)]
    ratio = max(one_scenario(design, study) for design in designs)
    row("The same, adaptive with consistency, at the slowest r", ratio, high=0.2, unit="yardsticks")
    point, memory = process("optimize", "graf")
    row("`optimize graf.toml`, whole process", point, unit="s")
    spread, more = process("optimize", "graf", *SPREAD)
    row("The same with two normal priors", spread / point, high=5, unit="times")
    row("Memory of either", max(memory, more), high=500, unit="MB")


def per_trial(name, n_sims, jobs, overrides=None):
    study = example(name, {"compute.n_sims": n_sims} | (overrides or {}))
    return (
        1e6 * seconds(lambda: study.evaluate("adaptive", jobs=jobs), 3) / n_sims / len(study.prior.scenarios)
    )


def simulation():
    one, two = (per_trial("oncology", 200_000, jobs) for jobs in (1, 2))
    arms = per_trial("schizophrenia", 1_000_000, 1)
    row("Oncology adaptive design, one core", one, unit="µs a trial")
    row("Schizophrenia adaptive design, one core", arms, unit="µs a trial")
    over_rpact("survival, one core", "survival", [one], low=12)
    over_rpact("survival, two cores", "survival", [two], low=14)
    over_rpact("three arms, one selection", "arms", [arms], low=500)


def search():
    study = example("oncology", THRESHOLDS)
    fixed = study.replace({"designs.adaptive.futility": 0.2, "designs.adaptive.influence": 0.1})
    once, took = seconds(partial(fixed.evaluate, "adaptive"), 2), seconds(partial(study.optimize, "adaptive"))
    row(f"200-trial threshold search, oncology ({took:.0f} s)", took / once, high=4, unit="evaluations")
    searches, ratios, evaluate = [], [], []
    study = cases.whole_search()
    for seed in range(5):
        start = time.perf_counter()
        design = cases.whole_search(seed).optimize().design()
        searches.append(time.perf_counter() - start)
        evaluate.append(partial(design.simulate_expected_utility, study.prior, study.utility))
        ratios.append(searches[-1] / seconds(evaluate[-1]))
    row(
        f"Seven parameters of a survival design, one core ({np.median(searches):.0f} s)",
        np.median(ratios),
        high=3,
        unit="evaluations",
    )
    values = [own(n_sims=200_000, seed=99).expected_utility for own in evaluate]
    row(
        "Range of five seeds' optima, on one fresh sample",
        100 * np.ptp(values) / max(values),
        high=0.3,
        unit="%",
    )


def regions():
    yardsticks("100 × 101 map of `graf.toml`", example("graf").regions, high=150)
    took, ratio = in_yardsticks(lambda: process("regions", "graf")[0], 5)
    row(f"The same as a command ({took:.1f} s)", ratio, high=150, unit="yardsticks")
    (first, memory), (second, more) = (process("regions", name) for name in ("graf", "graf_consistency"))
    row("The map of `graf_consistency.toml`", second / first, high=4, unit="times")
    row("Memory of either", max(memory, more), high=1000, unit="MB")
    study = example("oncology_optimized")
    x = trialopt.Axis(vary="trial.prevalence", low=0.46, high=0.8)
    y = trialopt.Axis(vary="utility.gain_subgroup", low=60, high=300)
    fixed = study.replace({"designs.optimized.futility": 0.05, "designs.optimized.influence": 0.1})
    once, took = seconds(fixed.evaluate, 2), seconds(partial(study.regions, x=x, y=y))
    row(f"21 × 21 map of `oncology_optimized.toml` ({took:.0f} s)", took / once, high=15, unit="evaluations")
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
    yardsticks(
        "Search of the optimal interim rule", partial(example("net_benefit").optimize, "optimal"), high=300
    )
    for test in ("bonferroni", "hochberg"):
        arguments = "optimize", "net_benefit", "--design=optimal", f"--set=designs.optimal.test={test}"
        command(f"The same as a command, {test}", 300 if test == "bonferroni" else None, *arguments)
        row("Its memory", process(*arguments)[1], high=2000, unit="MB")
    yardsticks("That rule under a normal prior", cases.wide_prior_rule().evaluate, high=600)


def afresh(study_with_look_at, repeats, rounds=5):
    """Microseconds for one evaluation, by round. Each has another first look, so no bounds are remembered."""
    studies = iter([study_with_look_at(0.4 + repeat * 1e-6) for repeat in range(repeats * rounds)])

    def evaluate():
        study = next(studies)
        study.designs["d"].expected_utility(study.prior, study.utility)

    return (1e6 * seconds(evaluate, repeats) for _ in range(rounds))


def sequential():
    over_rpact("three looks with their bounds", "sequential", afresh(cases.three_looks, 30), low=15)
    yardsticks("Fewest patients with two and with five looks", cases.fewest_patients().optimize, high=300)
    took = seconds(cases.three_arms(10**6).evaluate, 2)
    over_rpact(f"three arms in three stages ({took:.2g} µs a trial)", "stages", [took], low=500)
    study = example("impassion031", {"compute.jobs": 1})
    yardsticks("IMpassion031's thresholds, look and size", partial(study.optimize, "optimized"), high=400)


def customary():
    over_rpact("a size with beta spending", "customary", afresh(cases.customary, 10), low=5)


def endpoints():
    command("`optimize pfs_os.toml` with two more drafts", 900, "optimize", "pfs_os", *FOUR_DESIGNS)


def command(what, high, *arguments, rounds=3):
    took, ratio = in_yardsticks(lambda: process(*arguments)[0], rounds)
    row(f"{what} ({took:.1f} s)", ratio, high=high, unit="yardsticks")


def commands():
    for name in ("impassion031", "sequential"):
        command(f"`optimize {name}.toml`", 450, "optimize", name)
        command("The same with `--quick`", 200, "optimize", name, "--quick")
    runs = np.array([(*process("optimize", name), plain()) for name in EXAMPLES])
    took = runs[:, 0].sum()
    row(
        f"`optimize` of {len(runs)} examples ({took:.0f} s)",
        took / np.median(runs[:, 2]),
        high=3000,
        unit="yardsticks",
    )
    row("The memory of any", runs[:, 1].max(), high=500, unit="MB")


def extremes():
    large, small = (seconds(partial(cases.vaccine(size).evaluate, jobs=1), 2) for size in (15_000, 150))
    row("152 events among 30,000 people, against 300", large / small, high=5, unit="times")
    with tempfile.TemporaryDirectory() as folder:
        arms, observed, looks = cases.extreme_files(Path(folder))
        command("`decide` on a parametric test of twelve arms", 600, "decide", arms, observed)
        command("`evaluate --out` of that design", 600, "evaluate", arms, "--out=out")
        command("`evaluate --out` of twenty looks", 600, "evaluate", looks, "--out=out")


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
    parts = {
        part.__name__: part
        for part in (
            quadrature,
            simulation,
            search,
            regions,
            optimal,
            sequential,
            customary,
            endpoints,
            commands,
            extremes,
            scaling,
        )
    }
    print("| Measure | Result | Target |\n|---|---|---|")
    for name in sys.argv[1:] or parts:
        parts[name]()
