"""Simulating the designs that are settled, while the search for the others keeps just one core busy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..model.settings import Compute
from ..model.valuation import Valuation
from ..runtime.parallel import Runner
from ..sources.rare_events import patients_drawn
from .evaluable import Evaluable
from .simulation import Purpose, Sample, all_chunks, tasks_for

_LEAST_PATIENTS = 3e7  # to simulate, from which it pays to start other processes
_MOST_TRIALS = 1e7  # whose utilities are kept until the search ends


class Ahead:
    """Other processes work on these designs until their samples are asked for. No number depends on it."""

    def __init__(
        self, designs: Sequence[Evaluable], valuation: Valuation, compute: Compute, runner: Runner
    ) -> None:
        self._designs = designs
        trials = compute.n_sims * len(valuation.cases)
        tasks = []
        patients = trials * sum(patients_drawn(x.protocol.setup) for x in designs if x.plan.by_patient)
        if designs and trials * len(designs) <= _MOST_TRIALS:
            work = all_chunks(designs[0].plan, valuation, compute.n_sims, compute.seed, Purpose.REPORT)
            tasks = tasks_for(designs, work, False, [[] for _ in designs])
        self._work = replace(runner, long_tasks=patients >= _LEAST_PATIENTS).begin(tasks)
        self._samples: list[list[Sample]] | None = None

    def close(self) -> None:
        self._work.close()

    def samples(self, design: Evaluable) -> list[Sample]:
        """Of the chunks that are done. The work here ends, since all cores are now free for the rest."""
        if self._samples is None:
            self._samples = self._work.finished()
        return [chunk[at] for at, own in enumerate(self._designs) if own is design for chunk in self._samples]
