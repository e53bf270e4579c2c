"""Journals, kills and clusters, with real processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import optuna
import pytest
from support import COMMAND, example, run

from trialopt import Axis, StudyError, example_path
from trialopt.search.problem import Scorer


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


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("arguments", "lines", "file"),
    [
        (["optimize", example_path("graf_consistency"), "--design", "adaptive"], 20, "result.json"),
        (
            ["regions", example_path("graf"), "--set=regions.x.points=12", "--set=regions.y.points=9"],
            3,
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


def test_journal_is_reused_only_for_the_same_study(monkeypatch):
    calls, summaries = [], Scorer.summaries
    monkeypatch.setattr(Scorer, "summaries", lambda *given: calls.append(1) or summaries(*given))
    first = example("graf").optimize("adaptive", journal="out").to_dict()
    count = len(calls)
    assert example("graf").optimize("adaptive", journal="out").to_dict() == first
    assert len(calls) == count > 100
    changed = example("graf", trial__prevalence=0.35)
    assert changed.optimize("adaptive", journal="out").to_dict() == changed.optimize("adaptive").to_dict()
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("out/search.journal"))
    assert len(optuna.get_all_study_names(storage)) == 2


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_cluster_gives_the_local_numbers_although_a_worker_dies():
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with ExitStack() as stack:
        stack.enter_context(
            started([*dask, "scheduler", *local, "--port", "0", "--scheduler-file", "scheduler.json"])
        )
        wait_for(
            lambda: (
                Path("scheduler.json").exists() and Path("scheduler.json").read_text().rstrip().endswith("}")
            )
        )
        address = json.loads(Path("scheduler.json").read_text())["address"]
        workers = [
            stack.enter_context(started([*dask, "worker", address, *local, "--nthreads", "1", "--no-nanny"]))
            for _ in range(2)
        ]
        for worker in workers:
            next(line for line in worker.stderr if "Registered to" in line)

        def kill_one(what, done, total):
            if done == 2:
                workers[0].kill()

        loaded = example("oncology", compute__n_sims=21_000)
        remote = loaded.evaluate("traditional", scheduler=address, progress=kill_one)
        assert workers[0].wait(5) == -signal.SIGKILL
        assert remote.to_dict() == loaded.evaluate("traditional", jobs=1).to_dict()
        x = Axis(vary="trial.prevalence", low=0.2, high=0.5, points=4)
        assert (
            example("graf").regions(x=x, scheduler=address).to_dict()
            == example("graf").regions(x=x).to_dict()
        )


def test_unreachable_scheduler():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # bound and not listening, so nobody else can answer there
        with pytest.raises(StudyError, match="no Dask scheduler answers"):
            example("lung").evaluate(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
