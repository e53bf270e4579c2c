"""Steps that workers take on copies of an objective. What they score is journaled once they are done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .objective import Objective, Row
from .space import Point

Errand = tuple[Callable[[Objective], Any], Objective]  # a step, and its own copy


class Errands:
    def __init__(self, objective: Objective, errands: Sequence[Errand], phase: str) -> None:
        self._objective, self._phase = objective, phase
        self._work = objective.problem.runner.begin([partial(with_rows, *errand) for errand in errands])

    def close(self) -> None:
        self._work.close()

    def results(self, what: str) -> list[Any]:
        return [recorded(self._objective, self._phase, *done) for done in self._work.results(what)]


def with_rows(
    step: Callable[[Objective], Any], copy: Objective
) -> tuple[Any, dict[tuple[bool, Point], Row | None]]:
    """The step's result, and the rows that the search itself would have."""
    return step(copy), {} if copy.problem.rough else copy.rows


def recorded(
    objective: Objective, phase: str, result: Any, rows: dict[tuple[bool, Point], Row | None]
) -> Any:
    objective.phase = phase
    known = objective.rows
    for key in (key for key in rows if key not in known):
        objective.from_workers[key] = rows[key]
        objective.row(key[1])
    return result
