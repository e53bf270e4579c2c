"""What a result says around an optimum. Free workers get on with it while the designs are still ranked."""

from __future__ import annotations

from functools import partial
from typing import Any

from .errands import Errands, recorded, with_rows
from .objective import Objective
from .profile import Description
from .rounding import Rounded, rounded
from .space import Point


class Surroundings:
    def __init__(self, objective: Objective, point: Point) -> None:
        self._description = Description(objective, point)
        self._objective, own = objective, objective.for_a_worker()
        self._errand = partial(rounded, optimum=point), own
        if objective.space.blueprint.plan.by_patient:  # too much for one worker, so it is spread later
            own.problem, self._rounding = objective.problem, None
        else:
            self._rounding = Errands(objective, [self._errand], "round")

    def close(self) -> None:
        self._description.close()
        if self._rounding:
            self._rounding.close()

    def search(self) -> dict[str, Any]:
        return self._description.finish()

    def rounded(self) -> Rounded | None:
        if self._rounding:
            return self._rounding.results("Rounding")[0]
        return recorded(self._objective, "round", *with_rows(*self._errand))
