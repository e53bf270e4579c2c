"""Progress on standard error: a bar in a terminal, and an occasional plain line anywhere else."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread
from time import monotonic

LINE_INTERVAL = 5  # seconds before the first plain line and between lines, so short runs stay silent
PACE_WINDOW = 60  # seconds; older steps are forgotten, since a resumed run replays its first ones at once
PACE_MINIMUM = 1  # seconds of steps below which an estimate would be noise


class TimeLeft:
    """The time left in the current stage, from its recent steps. Later stages are not known in advance."""

    def __init__(self) -> None:
        self.stage = ("", 0)
        self.steps: deque[tuple[float, int]] = deque()  # time, steps done

    def time_left(self, what: str, done: int, total: int) -> str:
        """Record a step. The text is empty until the pace is known."""
        now = monotonic()
        if (what, total) != self.stage or (self.steps and done < self.steps[-1][1]):
            self.stage = (what, total)
            self.steps.clear()
        self.steps.append((now, done))
        while len(self.steps) > 2 and now - self.steps[1][0] >= PACE_WINDOW:
            self.steps.popleft()
        start, done_at_start = self.steps[0]
        if now - start < PACE_MINIMUM or not done_at_start < done < total:
            return ""
        seconds_per_step = (now - start) / (done - done_at_start)
        return f"about {duration(seconds_per_step * (total - done))} left"


def duration(seconds: float) -> str:
    """A time span, no more precise than an estimate deserves.

    >>> duration(0.2), duration(200), duration(7500)
    ('1 s', '3 min', '2 h 5 min')
    """
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


@contextmanager
def displayed() -> Iterator[Callable[[str, int, int], None]]:
    """A function to call with what is being done, the steps done and their total."""
    if sys.stderr is not None and sys.stderr.isatty():
        with bar() as update:
            yield update
    else:
        with plain_lines() as update:
            yield update


@contextmanager
def plain_lines() -> Iterator[Callable[[str, int, int], None]]:
    """A step that takes long is told again, so that the run never seems to hang."""
    pace = TimeLeft()
    ended = Event()
    last_line, latest = monotonic(), "Working"

    def tell(line: str) -> None:
        nonlocal last_line
        if monotonic() - last_line >= LINE_INTERVAL:
            last_line = monotonic()
            with suppress(OSError):  # a closed pipe or a full log must not end the run
                print(line, file=sys.stderr, flush=True)

    def update(what: str, done: int, total: int) -> None:
        nonlocal latest
        left = pace.time_left(what, done, total)
        latest = what + f": {done} of {total}" * (total > 1) + f", {left}" * bool(left)
        tell(latest)

    def repeat() -> None:
        while not ended.wait(1):
            tell(latest)

    Thread(target=repeat, daemon=True).start()
    try:
        yield update
    finally:
        ended.set()


@contextmanager
def bar() -> Iterator[Callable[[str, int, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[left]}"),
    )
    pace = TimeLeft()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as shown:
        task = shown.add_task("Starting", total=None, left="")

        def update(what: str, done: int, total: int) -> None:
            left = pace.time_left(what, done, total)
            # One step is held back, because a finished bar would stop its clock.
            shown.update(task, description=what, completed=min(done, total - 1), total=total, left=left)

        yield update
