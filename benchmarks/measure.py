"""Clocks, the yardstick and the table's rows."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri

import trialopt


def example(name, overrides=None):
    return trialopt.load_study(trialopt.example_path(name), overrides)


def seconds(work, repeats=1):
    def once():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def process(command, name, *options):
    """Seconds, and peak megabytes of the largest process, which on Linux is never less than this one's.

    `name` is that of an example, or the path of a study file.
    """
    with tempfile.TemporaryDirectory() as folder:
        study = name if isinstance(name, Path) else trialopt.example_path(name)
        arguments = [sys.executable, "-m", "trialopt", command, study, *options]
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


def plain():
    """In a process of its own, since it runs faster where earlier work has left memory to reuse."""
    code = "from measure import *; print(seconds(plain_simulation, 20))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, check=True
    )
    return float(done.stdout)


def row(what, value, low=None, high=None, unit=""):
    target = f"≥ {low:,}" if low else f"≤ {high:,}" if high else ""
    missed = (low and value < low) or (high and value > high)
    print(
        f"| {what} | {float(f'{value:.3g}'):,g} {unit} | {target}{' (missed)' * bool(missed)} |", flush=True
    )


def in_yardsticks(clock, rounds):
    """Median seconds and ratio. A shared machine changes its speed, so each round has its own yardstick."""
    times = np.array([(clock(), plain()) for _ in range(rounds)])
    return np.median(times[:, 0]), np.median(times[:, 0] / times[:, 1])


def yardsticks(what, work, high=None):
    took, ratio = in_yardsticks(partial(seconds, work), 1)
    row(f"{what} ({took:.2g} s)", ratio, high=high, unit="yardsticks")


@cache
def has_rpact():
    probe = ["Rscript", "-e", "library(rpact)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode


def rpact(task):
    """Its version, and its microseconds for the task."""
    script = ["Rscript", Path(__file__).with_name("rpact.R"), task]
    version, _, took = subprocess.run(script, capture_output=True, text=True, check=True).stdout.split()
    return version, float(took)


def over_rpact(what, task, microseconds, low):
    """`microseconds` gives ours, round by round. rpact is timed after each, and the median ratio counts."""
    if not has_rpact():
        print(f"| Speed over rpact, {what} | not measured: it needs R and rpact | |")
        return
    rounds = [(ours, *rpact(task)) for ours in microseconds]
    ratio = np.median([theirs / ours for ours, _, theirs in rounds])
    row(f"Speed over rpact {rounds[0][1]}, {what}", ratio, low=low, unit="times")
