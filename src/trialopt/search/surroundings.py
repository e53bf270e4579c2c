"""What a result says around an optimum. Free workers get on with it while the designs are still ranked."""

from __future__ import annotations

from functools import partial
from typing import Any

from .objective import Objective
from .profile import Description
from .rounding import Rounded, rounded
from .space import Point


class Surroundings:
    def __init__(self, objective: Objective, point: Point) -> None:
        self._description = Description(objective, point)
        own, runner = objective.for_a_worker(), objective.problem.runner
        self._round = partial(rounded, own, point)
        if objective.space.blueprint.plan.by_patient:  # too much for one worker, so it is spread later
            own.problem, self._rounding = objective.problem, None
        else:
            self._rounding = runner.begin([self._round])

    def close(self) -> None:
        self._description.close()
        if self._rounding:
            self._rounding.close()

    def search(self) -> dict[str, Any]:
        return self._description.finish()

    def rounded(self) -> Rounded | None:
        (nearest,) = self._rounding.results("Rounding") if self._rounding else [self._round()]
        return nearest
