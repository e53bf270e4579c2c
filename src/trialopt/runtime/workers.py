"""Worker processes that share tasks with this one, and go on with them while it does something else."""

from __future__ import annotations

import gc
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from importlib import import_module
from typing import Any, Generic, TypeVar

from ..basics.errors import StudyError
from . import processes

T = TypeVar("T")
_FEEDER_SECONDS = 0.5
_COMPUTING = ("trialopt.study.study",)  # what a worker imports before it takes any task


def cores(jobs: int | None) -> int:
    """All of them without `jobs`, and with −2 all but one."""
    if jobs is not None and jobs > 0:
        return jobs
    from loky import cpu_count

    return max(int(cpu_count()) + 1 + (jobs or -1), 1)


class Batch(Generic[T]):
    """Tasks that this process and up to so many `helpers` take in turn."""

    def __init__(self, tasks: Sequence[Callable[[], T]], helpers: int) -> None:
        self.waiting, self.helpers = deque(enumerate(tasks)), helpers
        self.taken: dict[int, tuple[Callable[[], T], Future[T]]] = {}

    def is_done(self, index: int) -> bool:
        return index in self.taken and self.taken[index][1].done()

    def work(self) -> bool:
        """Do the next task here, if any is left."""
        with POOL.lock:
            if not self.waiting:
                return False
            index, task = self.waiting.popleft()
        future = Future[T]()
        try:
            future.set_result(task())
        except Exception as error:
            future.set_exception(error)
        self.taken[index] = future.result, future
        return True

    def result(self, index: int) -> T:
        """Of a task that has been taken."""
        task, future = self.taken.pop(index)
        if isinstance(future.exception(), BrokenProcessPool):
            POOL.stop()
            raise StudyError(
                "a worker process was killed, perhaps for lack of memory. Run this again, with fewer jobs.",
                "jobs",
            )
        # A task that fails in a worker, or cannot be sent there, is done again here.
        return task() if future.exception() else future.result()


class _Pool:
    """The batch that was offered last is served first."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._workers: list[Any] = []
        self._idle: list[Any] = []
        self._batches: list[Batch[Any]] = []

    def start(self, count: int) -> None:
        """See that there are so many workers. Each joins in once it has imported the package."""
        with self.lock:
            while len(self._workers) < count:
                self._add(processes.fresh())

    def start_first(self, modules: Sequence[str]) -> None:
        """At the start of a command. The worker also imports these modules, once it has nothing else to do.

        Loading takes a third of a short run. Where this process can be copied, it is done once for both.
        """
        if processes.can_copy():
            _load(_COMPUTING)
        if processes.can_copy():  # no library has started a thread
            self._add(processes.Copy())
        self.start(1)
        self.offer(Batch([partial(_load, modules)], helpers=1))

    def _add(self, worker: Any) -> None:
        self._workers.append(worker)
        with processes.without_interrupts():
            self._send(worker, partial(_load, _COMPUTING))

    def offer(self, batch: Batch[Any]) -> None:
        with self.lock:
            self._batches.append(batch)
            self._hand_out()

    def withdraw(self, batch: Batch[Any]) -> None:
        with self.lock:
            self._batches = [other for other in self._batches if other is not batch]

    def stop(self) -> None:
        """End all workers at once, whatever they are doing."""
        with self.lock:
            workers, self._workers, self._idle, self._batches = self._workers, [], [], []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a system that cannot list a worker's children; it has none
            for worker in workers:
                worker.shutdown(kill_workers=True)
        # These release the workers' semaphores, and leave a warning behind if Python ends first.
        for thread in threading.enumerate() if workers else ():
            if thread.name == "QueueFeederThread":
                thread.join(_FEEDER_SECONDS)

    def _hand_out(self) -> None:
        for batch in reversed(self._batches):
            while batch.waiting and (
                allowed := [x for x in self._workers[: batch.helpers] if x in self._idle]
            ):
                self._idle.remove(allowed[0])
                index, task = batch.waiting.popleft()
                batch.taken[index] = task, self._send(allowed[0], task)

    def _send(self, worker: Any, task: Callable[[], T]) -> Future[T]:
        try:
            future = worker.submit(task)
        except RuntimeError as error:  # it has been killed, or Python is ending
            future = Future()
            future.set_exception(error)
        else:
            future.add_done_callback(partial(self._free, worker))
        return future

    def _free(self, worker: Any, future: Future[Any]) -> None:
        with self.lock:
            if worker in self._workers and not isinstance(future.exception(), BrokenProcessPool):
                self._idle.append(worker)
                self._hand_out()


POOL = _Pool()


def _load(modules: Sequence[str]) -> None:
    for module in modules:
        import_module(module)
    gc.freeze()
