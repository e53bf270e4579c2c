"""Where work runs: this process, this machine's cores or a Dask cluster. The numbers never depend on it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, Generic, TypeVar

from .cluster import Cluster
from .workers import POOL, Batch, cores

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # what is being done, steps done, steps in all

_WORTH_WORKERS = 1.5  # seconds of work below which starting processes costs more than it saves


@dataclass(frozen=True)
class Runner:
    jobs: int | None = None  # None: all cores
    cluster: Cluster | None = None
    progress: Progress | None = None
    long_tasks: bool = False  # then the first is not timed here, which would leave the other cores idle

    @cached_property
    def spare_cores(self) -> int:
        """The processes of this machine that can work beside this one."""
        return 0 if self.cluster is not None else cores(self.jobs) - 1

    def report(self, what: str, done: int, total: int) -> None:
        if self.progress and what and total:
            self.progress(what, done, total)

    def begin(self, tasks: Sequence[Callable[[], T]]) -> Work[T]:
        """Hand the tasks to any workers that are free, and return at once."""
        return Work(self, [partial(_single_threaded, task) for task in tasks])

    def map(self, tasks: Sequence[Callable[[], T]], what: str = "") -> Iterator[T]:
        """The results of the tasks, in order."""
        return self.begin(tasks).results(what)


class Work(Generic[T]):
    """Tasks that have begun. Those that no worker takes are done here, once their results are wanted."""

    def __init__(self, runner: Runner, tasks: Sequence[Callable[[], T]]) -> None:
        self._runner = runner
        self._tasks = tasks
        self._batch = Batch(tasks, runner.spare_cores)
        if runner.long_tasks:
            POOL.start(min(runner.spare_cores, len(tasks)))
        POOL.offer(self._batch)

    def close(self) -> None:
        """Give up the tasks that nobody has taken."""
        POOL.withdraw(self._batch)

    def finished(self) -> list[T]:
        """Close it, with the results of the first tasks, as far as workers have taken them."""
        self.close()
        return [self._batch.result(index) for index in range(len(self._batch.taken))]

    def results(self, what: str = "") -> Iterator[T]:
        runner, count = self._runner, len(self._tasks)
        with closing(self):
            runner.report(what, 0, count)
            results = self._shared() if runner.cluster is None else runner.cluster.map(self._tasks)
            for done, result in enumerate(results, 1):
                runner.report(what, done, count)
                yield result

    def _shared(self) -> Iterator[T]:
        batch = self._batch
        start = time.perf_counter()
        here = 0
        for index in range(len(self._tasks)):
            while not batch.is_done(index) and batch.work():
                here = here + 1
                left = len(batch.waiting)
                if left > 1 and (time.perf_counter() - start) / here * left > _WORTH_WORKERS:
                    POOL.start(min(batch.helpers, left))
            yield batch.result(index)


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
