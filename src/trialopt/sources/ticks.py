"""The clock of simulated patients.

Times are whole ticks in 32-bit integers, so the event that triggers a look is never lost to rounding. A tick
is four units: the two low bits carry the event and arm flags through a sort.
"""

from __future__ import annotations

import numpy as np

from ..basics.base import Array, Values

TICK = 4  # units
ARM_FLAG, EVENT_FLAG = 1, 2  # set on treatment, and with an event
TICKS = 2**28  # in the longest time of entry, and in the longest follow-up
MOST_TICKS = TICKS - 32  # which single precision does not round up to TICKS
NEVER = np.int32(2**31 - 2)  # all bits but those of the sign and the arm
UNFILLED = NEVER - EVENT_FLAG  # the entry of a place that nobody takes


def to_time(months: Array, per_month: float) -> Array:
    """In units, on a clock with so many ticks a month."""
    return TICK * np.minimum(months * np.float32(per_month), np.float32(MOST_TICKS)).astype(np.int32)


def to_months(time: Array, per_month: float) -> Array:
    return time / (TICK * per_month)


def without_flags(time: Values) -> Values:
    return time & ~(ARM_FLAG | EVENT_FLAG)


def with_flag(time: Array) -> Array:
    """The latest entry of a patient who is in the trial at this time, on either arm."""
    return time + ARM_FLAG
