"""Journals, kills and clusters, with real processes."""

import asyncio
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import optuna
import pytest
from support import COMMAND, example, run, study

from trialopt import Axis, StudyError, example_path
from trialopt.runtime import cluster, parallel, processes
from trialopt.runtime.software import software
from trialopt.search.objective import Objective

POSIX = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


@contextmanager
def started(command):
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.thorough
@POSIX
@pytest.mark.parametrize(
    ("arguments", "lines", "file"),
    [
        (["optimize", example_path("graf_consistency"), "--design", "adaptive"], 20, "result.json"),
        (
            ["regions", example_path("graf"), "--set=regions.x.points=12", "--set=regions.y.points=9"],
            60,
            "regions-details.csv",
        ),
    ],
    ids=["optimize", "regions"],
)
def test_interrupted_runs_end_as_an_unbroken_one(arguments, lines, file):
    assert run(*arguments, "--out", "whole", "--jobs", "1").returncode == 0
    journal = "search.journal" if arguments[0] == "optimize" else "regions-*.journal"
    for step, kill in enumerate((signal.SIGINT, signal.SIGKILL), 1):
        with started([*COMMAND, *map(str, arguments), "--out", "broken"]) as process:
            wait_for(
                lambda step=step: (
                    sum(p.read_bytes().count(b"\n") for p in Path("broken").glob(journal)) >= step * lines
                )
            )
            os.killpg(process.pid, kill)
            errors = process.communicate()[1]
        assert not Path("broken", file).exists()
        if kill == signal.SIGINT:
            assert process.returncode == 130 and "resume" in errors and "Traceback" not in errors
    with next(Path("broken").glob(journal)).open("a") as torn:
        torn.write('{"op_code": 4, "half a li')
    assert run(*arguments, "--out", "broken", "--jobs", "2").returncode == 0
    assert Path("broken", file).read_bytes() == Path("whole", file).read_bytes()


@pytest.mark.thorough
def test_journal_is_reused_only_for_the_same_study(monkeypatch):
    calls, summaries = [], Objective.summaries
    monkeypatch.setattr(Objective, "summaries", lambda *given: calls.append(1) or summaries(*given))
    first = example("graf").optimize("adaptive", journal="out").to_dict()
    count = len(calls)
    assert example("graf").optimize("adaptive", journal="out").to_dict() == first
    assert len(calls) == count > 100
    changed = example("graf", trial__prevalence=0.35)
    assert changed.optimize("adaptive", journal="out").to_dict() == changed.optimize("adaptive").to_dict()
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("out/search.journal"))
    assert len(optuna.get_all_study_names(storage)) == 2


@pytest.mark.slow
def test_journal_is_not_reused_with_other_libraries(monkeypatch):
    example("graf").optimize("adaptive", journal="out")
    monkeypatch.setitem(software(), "numpy", "0.1")
    example("graf").optimize("adaptive", journal="out")
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("out/search.journal"))
    assert len(optuna.get_all_study_names(storage)) == 2


@pytest.mark.slow
def test_journal_from_python_is_locked():
    answers = []

    def meddle(*_):
        if not answers:
            answers.append(run("optimize", example_path("graf"), "--out", "out"))

    example("graf").optimize("adaptive", journal="out", progress=meddle)
    assert "in use by another run" in answers[0].stderr


@pytest.mark.slow
def test_memory_does_not_grow_with_the_scenarios():
    def peak(count):
        scenarios = {str(i): {"effect": 0.5 + i / 1000, "effect_sd": 0.3} for i in range(count)}
        loaded = example("graf", scenarios=scenarios)
        tracemalloc.start()
        try:
            loaded.evaluate("enrichment", jobs=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(10)
    assert peak(40) - few < 30 * 100_000


@pytest.mark.slow
@POSIX
def test_killed_local_worker_ends_the_run(monkeypatch):
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", -1)
    own = os.getpid()
    tasks = [lambda: time.sleep(0.1) if os.getpid() == own else os.kill(os.getpid(), signal.SIGKILL)] * 600
    with pytest.raises(StudyError, match="worker process was killed"):
        list(parallel.Runner(jobs=2).map(tasks))


def children(process):
    listed = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(pid) for file in listed for pid in file.read_text().split()]


def is_running(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@pytest.mark.slow
@pytest.mark.skipif(not any(Path("/proc/self/task").glob("*/children")), reason="needs Linux")
@pytest.mark.parametrize("victim", ["worker", "command"])
def test_a_command_and_its_forked_worker_end_together(victim):
    command = [*COMMAND, "optimize", str(example_path("seamless")), "--out", "out", "--jobs", "2"]
    with started(command) as process:
        wait_for(Path("out/search.journal").exists)
        (worker,) = children(process)
        assert (
            Path(f"/proc/{worker}/cmdline").read_bytes() == Path(f"/proc/{process.pid}/cmdline").read_bytes()
        )
        os.kill(worker if victim == "worker" else process.pid, signal.SIGKILL)
        errors = process.communicate(timeout=120)[1]
        wait_for(lambda: not is_running(worker))
    assert "Traceback" not in errors
    if victim == "worker":  # the command goes on alone, unless it was waiting for that worker
        assert Path("out/report.html").exists() or "worker process was killed" in errors


def test_a_process_with_another_thread_is_not_forked():
    with ThreadPoolExecutor(1) as threads:
        assert not threads.submit(processes.can_copy).result()


@contextmanager
def dask(workers):
    """The address, the scheduler and the workers of a cluster on this machine."""
    command = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file = Path("scheduler.json")
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            started([*command, "scheduler", *local, "--port", "0", "--scheduler-file", str(file)])
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        running = [
            stack.enter_context(
                started([*command, "worker", address, *local, "--nthreads", "1", "--no-nanny"])
            )
            for _ in range(workers)
        ]
        for worker in running:
            next(line for line in worker.stderr if "Registered to" in line)
        yield address, scheduler, running


def killing(process):
    """A progress function that kills a process in the middle of the work."""
    return lambda what, done, total: process.kill() if done == 2 else None


@pytest.mark.thorough
@POSIX
def test_cluster_gives_the_local_numbers_although_a_worker_dies(monkeypatch):
    with dask(2) as (address, _, workers):
        loaded = example("oncology", compute__n_sims=21_000)
        remote = loaded.evaluate("traditional", scheduler=address, progress=killing(workers[0]))
        assert workers[0].wait(5) == -signal.SIGKILL
        assert remote.to_dict() == loaded.evaluate("traditional", jobs=1).to_dict()
        x = Axis(vary="trial.prevalence", low=0.2, high=0.5, points=4)
        assert (
            example("graf").regions(x=x, scheduler=address).to_dict()
            == example("graf").regions(x=x).to_dict()
        )
        with monkeypatch.context() as patch, pytest.raises(StudyError, match=r"has numpy .* \(here 0.1\)"):
            patch.setitem(software(), "numpy", "0.1")
            loaded.evaluate("traditional", scheduler=address)
        monkeypatch.setattr(cluster, "_REPLACEMENT", 1)
        with pytest.raises(StudyError, match="lost all its workers"):
            loaded.evaluate("traditional", scheduler=address, progress=killing(workers[1]))


@pytest.mark.thorough
@POSIX
def test_dead_scheduler_ends_the_run():
    with dask(1) as (address, scheduler, _), pytest.raises(StudyError, match="was lost"):
        example("oncology").evaluate("traditional", scheduler=address, progress=killing(scheduler))


@pytest.mark.slow
def test_unreachable_scheduler():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening, so nobody else can answer there
        with pytest.raises(StudyError, match="no Dask scheduler answers"):
            example("lung").evaluate(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_a_map_of_many_searches_uses_the_other_cores_from_the_start(monkeypatch):
    started = []
    monkeypatch.setattr(parallel.POOL, "start", started.append)
    monkeypatch.setattr(parallel, "_WORTH_WORKERS", 1e9)
    study = example("graf", designs__adaptive__r=0.3)
    study = study.replace(
        {"regions": {"x": {"vary": "trial.prevalence", "low": 0.2, "high": 0.6, "points": 10}}}
    )
    shared = study.regions("adaptive", jobs=2).to_dict()
    assert started == [1]  # for the chains of searches; the kept design is only integrated
    assert study.regions("adaptive", jobs=1).to_dict() == shared


@pytest.mark.slow
@POSIX
def test_error_of_a_rule_comes_through_a_cluster():
    kinds = (FileNotFoundError, ConnectionError, ImportError, TimeoutError, CancelledError, KeyError)
    with dask(1) as (address, _, _):
        for kind in (*kinds, asyncio.CancelledError):

            def rule(look, statistics, kind=kind):
                raise kind("from the rule")

            loaded = study({"type": "multi_stage", "looks": [0.5], "rules": [rule]}, 0.3, compute__n_sims=100)
            with pytest.raises(kind, match="from the rule") as raised:
                loaded.evaluate(scheduler=address)
            assert {"_result", "rule"} <= {entry.name for entry in raised.traceback}


@pytest.mark.slow
@POSIX
def test_module_that_the_cluster_lacks_is_named(monkeypatch):
    Path("here").mkdir()
    Path("here/local_rules.py").write_text("def go_on(look, statistics):\n    return {}\n")
    monkeypatch.syspath_prepend("here")
    rules = [importlib.import_module("local_rules").go_on]
    loaded = study({"type": "multi_stage", "looks": [0.5], "rules": rules}, 0.3, compute__n_sims=100)
    with dask(1) as (address, _, _), pytest.raises(StudyError, match="No module named 'local_rules'"):
        loaded.evaluate(scheduler=address)
