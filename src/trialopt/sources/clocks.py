"""Each hypothesis's own information and spending time, look by look.

Both are kept as ratios to the look's planned fraction, and so are 1 in a trial that goes to plan.
Arrays are (hypotheses, trials).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..basics.base import TIE, Array
from ..inference.boundaries import LEAST_GROWTH, Clock
from .courses import Courses, courses_of

# Simulated trials are timed to 1%. That moves a level by about 1e-5, and lets alike trials share bounds.
_DIGITS = 2
_COMPLETE = 1 - 1e-7  # a spending time that differs from 1 by rounding alone
_NO_INFORMATION = 1e-12
_EARLIEST = 10.0**-_DIGITS  # of the planned time: a population without an outcome yet spends next to nothing


class Reading(NamedTuple):
    """What a look says of each hypothesis. The first two mean nothing where it is not `live`."""

    times: Array
    information: Array
    live: Array
    fixed: Array  # whether its time is one that the design states, and so is kept to the last digit


@dataclass(frozen=True, eq=False)
class Clocks:
    """The clocks of all hypotheses at one look."""

    before: Clocks | None
    planned: float  # the look's fraction
    unit: Array  # each hypothesis's information at the first look, over that look's fraction
    information_ratio: Array
    time_ratio: Array

    @classmethod
    def of(cls, before: Clocks | None, planned: float, reading: Reading, rounded: bool) -> Clocks:
        times, information, live, fixed = reading
        is_complete = (times > _COMPLETE) & (planned < 1)  # which rounding must not undo
        times = np.where(is_complete, 1.0, times)
        fixed = fixed | (is_complete & live)
        relative = np.maximum(information, _NO_INFORMATION) / planned
        unit = relative if before is None else before.unit
        read = live.any(axis=1, keepdims=True)
        ratios = np.where(read, relative / unit, 1.0), np.where(read, times / planned, 1.0)
        earlier = np.ones((1, 1)) if before is None else before.information_ratio
        if (
            rounded
            and not fixed.any()
            and all((ratio.round(_DIGITS) == 1).all() for ratio in (*ratios, earlier))
        ):
            return cls.on_plan(before, planned, unit)
        information_ratio, time_ratio = _with_dropped(*ratios, earlier, live)
        if rounded:
            information_ratio = information_ratio.round(_DIGITS)
        estimated = np.maximum(time_ratio.round(_DIGITS) if rounded else time_ratio, _EARLIEST)
        time_ratio = np.where(fixed & live, time_ratio, estimated)
        if before is not None:
            least = LEAST_GROWTH * earlier * before.planned / planned
            information_ratio = np.maximum(information_ratio, least)
        return cls(before, planned, unit, information_ratio, time_ratio)

    @classmethod
    def on_plan(cls, before: Clocks | None, planned: float, unit: Array) -> Clocks:
        ratios = np.ones((len(unit), 1))
        return cls(before, planned, unit, ratios, ratios)

    @cached_property
    def spending_times(self) -> Array:
        times = self.planned * self.time_ratio
        return np.where(times > 1 - TIE, 1.0, times)

    @cached_property
    def courses(self) -> Courses:
        """The trials of one course have the same clocks, and so the same bounds."""
        past = [] if self.before is None else [self.before.courses.taken]
        return courses_of([*past, self.information_ratio, self.time_ratio])

    def clock(self, index: int, trial: int) -> Clock:
        """Of one hypothesis in one trial, from the first look to this one."""
        earlier = Clock((), ()) if self.before is None else self.before.clock(index, trial)
        time, ratio = (
            float(values[index, trial if values.shape[1] > 1 else 0])
            for values in (self.spending_times, self.information_ratio)
        )
        return Clock((*earlier.fractions, time), (*earlier.information, self.planned * ratio))


def _with_dropped(
    information_ratio: Array, time_ratio: Array, earlier: Array, live: Array
) -> tuple[Array, Array]:
    """A hypothesis that was dropped is still in some intersections. Its clock goes on with the others'."""
    running = live.any(axis=0)
    growth = np.where(live, information_ratio / earlier, 0).sum(axis=0) / np.maximum(live.sum(axis=0), 1)
    latest = np.where(live, time_ratio, 0).max(axis=0)
    return (
        np.where(live, information_ratio, earlier * np.where(running, growth, 1.0)),
        np.where(live, time_ratio, np.where(running, latest, 1.0)),
    )
