"""Where work runs: this process, this machine's cores or a Dask cluster. The numbers never depend on it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

from ..basics.errors import StudyError
from .cluster import Cluster

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # what is being done, steps done, steps in all

_WORTH_WORKERS = 1.5  # seconds of work below which starting processes costs more than it saves


@dataclass(frozen=True)
class Runner:
    jobs: int | None = None  # None: all cores
    cluster: Cluster | None = None
    progress: Progress | None = None
    long_tasks: bool = False  # then the first is not timed here, which would leave the other cores idle

    @property
    def spare_cores(self) -> int:
        """The processes of this machine that can work beside this one."""
        import joblib

        return (
            0 if self.cluster is not None or self.jobs == 1 else joblib.effective_n_jobs(self.jobs or -1) - 1
        )

    def aside(self, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """The results of tasks that all run in other processes, for a thread that waits for them."""
        return list(_in_processes([partial(_single_threaded, task) for task in tasks], self.jobs or -1))

    def report(self, what: str, done: int, total: int) -> None:
        if self.progress and what and total:
            self.progress(what, done, total)

    def map(self, tasks: Sequence[Callable[[], T]], what: str = "") -> Iterator[T]:
        """The results of the tasks, in order."""
        self.report(what, 0, len(tasks))
        for done, result in enumerate(self._results(tasks), 1):
            self.report(what, done, len(tasks))
            yield result

    def _results(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        single = [partial(_single_threaded, task) for task in tasks]
        if self.cluster is not None:
            yield from self.cluster.map(single)
            return
        start = time.perf_counter()
        for done, task in enumerate(single):
            left = len(tasks) - done
            seconds_left = (time.perf_counter() - start) / max(done, 1) * left
            if self.jobs != 1 and left > 1 and (self.long_tasks or seconds_left > _WORTH_WORKERS):
                yield from _in_processes(single[done:], self.jobs or -1)
                return
            yield task()


def _in_processes(tasks: Sequence[Callable[[], T]], jobs: int) -> Iterator[T]:
    import joblib

    parallel = joblib.Parallel(jobs, backend="loky", return_as="generator", batch_size=1)
    try:
        yield from parallel(joblib.delayed(task)() for task in tasks)
    except BrokenProcessPool:
        raise StudyError(
            "a worker process was killed, perhaps for lack of memory. Run this again, with fewer jobs.",
            "jobs",
        ) from None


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
