"""How a worker process starts and ends, and the settings of a process that is trialopt's own."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from ..basics import descriptions

_IDLE_SECONDS = 300  # after which a worker ends. The next task starts it again.
_WATCH_SECONDS = 0.5
_SWITCH_SECONDS = 0.0005  # for which a worker may have to wait for the threads that hand it a task
_NEW_OBJECTS = 200_000  # between collections of garbage, since the libraries create many that last
_LARGE_BLOCK = 30 * 2**20
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_THREADS = "/proc/self/task"  # Linux lists all of them here, also those of compiled libraries


def fresh() -> Any:
    """A worker in a new interpreter."""
    import loky

    return loky.ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def can_copy() -> bool:
    """A fork is safe on Linux while there is no other thread, whose locks the copy could never get."""
    return sys.platform == "linux" and os.path.isdir(_THREADS) and len(os.listdir(_THREADS)) == 1


class Copy(ProcessPoolExecutor):
    """A worker that is forked at its first task. It is not loky's, which would fork again later."""

    def __init__(self) -> None:
        super().__init__(1, multiprocessing.get_context("fork"), _serve, (os.getpid(),))

    def shutdown(
        self, wait: bool = True, *, cancel_futures: bool = False, kill_workers: bool = False
    ) -> None:
        for child in multiprocessing.active_children() if kill_workers else ():
            if isinstance(child, multiprocessing.context.ForkProcess):
                child.kill()
        super().shutdown(wait, cancel_futures=cancel_futures)


@contextmanager
def without_interrupts() -> Iterator[None]:
    """A worker that starts in here leaves Ctrl-C to this process, even while it loads Python."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """A worker ends with its parent, however that ends."""

    def watch() -> None:
        while os.name != "posix" or os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_process()
    threading.Thread(target=watch, daemon=True).start()


def tune_process() -> None:
    """For a process that is trialopt's own. Together, these save about a third of a short run."""
    descriptions.wanted = False
    os.environ.update(_ONE_THREAD)  # else NumPy starts threads that are never used
    sys.setswitchinterval(_SWITCH_SECONDS)
    gc.set_threshold(_NEW_OBJECTS)
    # Once glibc has freed a block this large, it reuses smaller ones and no longer asks the system for each.
    bytes(_LARGE_BLOCK)
