"""Simulating the designs that need no search, while the search for the others keeps just one core busy."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from threading import Event, Thread
from typing import Self

from ..model.settings import Compute
from ..model.valuation import Valuation
from ..runtime.parallel import Runner
from .evaluable import Evaluable
from .simulation import Purpose, Sample, all_chunks, tasks_for

_LEAST_PATIENTS = 3e7  # to simulate, below which other processes would not pay
_MOST_TRIALS = 1e7  # whose utilities are kept until the search ends


class Ahead:
    """A context within which other processes work on these designs. The numbers do not depend on it."""

    def __init__(
        self, designs: Sequence[Evaluable], valuation: Valuation, compute: Compute, runner: Runner
    ) -> None:
        self._designs = [design for design in designs if design.plan.by_patient]
        trials = compute.n_sims * len(valuation.cases)
        patients = trials * sum(design.protocol.setup.sizes.sum() for design in self._designs)
        pays = patients >= _LEAST_PATIENTS and trials * len(self._designs) <= _MOST_TRIALS
        self._runner, self._tasks = runner, []
        if pays and runner.spare_cores:
            work = all_chunks(designs[0].plan, valuation, compute.n_sims, compute.seed, Purpose.REPORT)
            self._tasks = tasks_for(self._designs, work, False, [[] for _ in self._designs])
        self._samples: list[list[Sample]] = []
        self._thread, self._given_up = Thread(target=self._work, daemon=True), Event()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._given_up.set()
        self._thread.join()

    def _work(self) -> None:
        # An error shows again when the designs are simulated in the usual way.
        with suppress(Exception):
            while len(self._samples) < len(self._tasks) and not self._given_up.is_set():
                self._samples += self._runner.aside(
                    self._tasks[len(self._samples) :][: self._runner.spare_cores]
                )

    def samples(self, design: Evaluable) -> list[Sample]:
        """Of the chunks that are done. The work here ends, since all cores are now free for the rest."""
        self._given_up.set()
        done = list(self._samples)
        return [samples[at] for at, own in enumerate(self._designs) if own is design for samples in done]
