"""Tasks on a Dask cluster, which may be the wrong one or go away at any time."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from ..basics.errors import StudyError
from .software import software

T = TypeVar("T")

_PATIENCE = 4  # seconds to wait for a scheduler, and then for its first worker
_REPLACEMENT = 10  # seconds without any worker, enough for a crashed one to be restarted
_BUSY = 30  # seconds that a busy scheduler or worker may take to answer
_AHEAD = 256  # tasks that are handed over before their results are wanted
_SAME_SOFTWARE = "Install the same trialopt, NumPy, SciPy and Optuna on every machine, and restart Dask."


def _failure(message: str) -> StudyError:
    return StudyError(message, "scheduler")


def _require_same(ours: dict[str, str], theirs: dict[str, str], worker: str) -> None:
    differences = [
        f"{name} {theirs.get(name)} (here {version})"
        for name, version in ours.items()
        if theirs.get(name) != version
    ]
    if differences:
        raise _failure(f"{worker} has {' and '.join(differences)}. {_SAME_SOFTWARE}")


class _TaskError(Exception):
    """Carries a task's error as its cause, so that a user's OSError is not taken for one of the cluster."""


def _checked(ours: dict[str, str], task: Callable[[], T]) -> T:
    """Run on the worker, since one may join after the first check."""
    _require_same(ours, software(), "a worker")
    try:
        return task()
    except BaseException as error:
        raise _TaskError(repr(error)) from error  # Dask keeps only the text of what it cannot pickle


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    def check_workers(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise _failure(f"has no workers. Start one with `dask worker {self.address}`.") from None
        with self._translated():
            answers = self.client.run(software, on_error="return", callback_timeout=_BUSY)
        for worker, theirs in answers.items():
            if isinstance(theirs, BaseException):
                raise _failure(f"the worker {worker} cannot run this trialopt ({theirs}). {_SAME_SOFTWARE}")
            _require_same(software(), theirs, f"the worker {worker}")

    def map(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        """The results of the tasks, in order."""
        waiting: deque[Any] = deque()
        for task in tasks:
            with self._translated():
                # As a function, not an argument: Dask would search arguments for tasks of its own.
                waiting.append(self.client.submit(partial(_checked, software(), task), pure=False))
            if len(waiting) == _AHEAD:
                yield self._result(waiting.popleft())
        while waiting:
            yield self._result(waiting.popleft())

    def _result(self, future: Any) -> Any:
        try:
            return self._awaited(future)
        except _TaskError as carrier:
            error = carrier.__cause__ or carrier
        raise error  # outside the handler, which would add the carrier to its traceback

    def _awaited(self, future: Any) -> Any:
        last_worker = time.monotonic()
        with self._translated():
            while True:
                with suppress(TimeoutError):
                    return future.result(timeout=1)
                if self.client.sync(self.client.scheduler.ncores, callback_timeout=_BUSY):
                    last_worker = time.monotonic()
                elif time.monotonic() - last_worker > _REPLACEMENT:
                    raise _failure(
                        f"has lost all its workers. Start one with `dask worker {self.address}`, and run "
                        "this again."
                    )

    @contextmanager
    def _translated(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (StudyError, _TaskError):
            raise
        except KilledWorker:
            raise _failure("its workers keep dying. Give them more memory, and run this again.") from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise _failure(
                    f"the connection to '{self.address}' was lost. Restart Dask, and run this again."
                ) from None
            for reason in (error, error.__cause__):
                if isinstance(reason, ImportError):
                    raise _failure(
                        f"the cluster cannot load this work ({reason}). {_SAME_SOFTWARE} A module that "
                        "holds your own rule or utility must be on every machine too."
                    ) from None
            raise


@contextmanager
def connected(scheduler: str | None) -> Iterator[Cluster | None]:
    """The Dask cluster at this address, or None for no address."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise _failure("needs Dask. Install trialopt with its 'dask' extra.") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        if not str(scheduler).strip():
            raise ValueError("no address")
        client = Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError):
        remedy = "Check the address (such as tcp://HOST:8786) and that `dask scheduler` is running."
        raise _failure(f"no Dask scheduler answers at '{scheduler}'. {remedy}") from None
    try:
        cluster = Cluster(client, scheduler)
        cluster.check_workers()
        yield cluster
    finally:
        with suppress(OSError):  # a dead scheduler does not say goodbye
            client.close(timeout=_PATIENCE)
