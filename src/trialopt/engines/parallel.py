"""Where work runs: this process, this machine's cores or a Dask cluster. The numbers never depend on it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from ..model.errors import StudyError

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # what is being done, steps done, steps in all

_WORTH_WORKERS = 1.5  # seconds of work below which starting processes costs more than it saves
_PATIENCE = 4  # seconds to wait for a scheduler, and then for its first worker


@dataclass(frozen=True)
class Runner:
    jobs: int | None = None  # None: all cores
    client: Any = None
    progress: Progress | None = None

    def report(self, what: str, done: int, total: int) -> None:
        if self.progress and what:
            self.progress(what, done, total)

    def map(self, tasks: Sequence[Callable[[], T]], what: str = "") -> Iterator[T]:
        """The results of the tasks, in order."""
        self.report(what, 0, len(tasks))
        for done, result in enumerate(self._results(tasks), 1):
            self.report(what, done, len(tasks))
            yield result

    def _results(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        done, start = 0, time.perf_counter()
        while self.client is None and done < len(tasks):
            left = (time.perf_counter() - start) / max(done, 1) * (len(tasks) - done)
            if self.jobs != 1 and left > _WORTH_WORKERS and len(tasks) - done > 1:
                break
            yield _single_threaded(tasks[done])
            done += 1
        if done < len(tasks):
            import joblib

            # Tasks go as functions, not arguments: Dask scatters arguments, which die with their worker.
            calls = (joblib.delayed(partial(_single_threaded, task))() for task in tasks[done:])
            options = {"backend": "dask", "client": self.client} if self.client else {"backend": "loky"}
            with joblib.parallel_config(n_jobs=-1 if self.client else self.jobs or -1, **options):
                parallel = joblib.Parallel(return_as="generator", batch_size=1)
            yield from parallel(calls)


SERIAL = Runner(jobs=1)


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """Limit BLAS to one thread: its threads would change the order of sums, and slow small products."""
    return _thread_pools().limit(limits=1)


def _single_threaded(task: Callable[[], T]) -> T:
    with one_thread():
        return task()


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at this address, or None for no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise StudyError("needs Dask. Install trialopt with its 'dask' extra.", "scheduler") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        if not scheduler.strip():
            raise ValueError("no address")
        client = Client(scheduler, timeout=_PATIENCE)
    except (OSError, ValueError, RuntimeError):
        remedy = "Check the address (such as tcp://HOST:8786) and that `dask scheduler` is running."
        raise StudyError(f"no Dask scheduler answers at '{scheduler}'. {remedy}", "scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise StudyError(
                f"has no workers. Start one with `dask worker {scheduler}`.", "scheduler"
            ) from None
        yield client
