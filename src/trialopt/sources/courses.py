"""Grouping the trials that have taken the same course, so that work on them is done once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..basics.base import Array


class Courses(NamedTuple):
    """`examples` has one trial of each course, and `taken` has each trial's course."""

    examples: Array
    taken: Array


def courses_of(histories: Iterable[Array]) -> Courses:
    """Trials share a course if they agree in all these arrays, whose last axis is the trials."""
    rows = [row for history in histories if history.shape[-1] > 1 for row in np.atleast_2d(history)]
    rows = [row for row in rows if (row != row[0]).any()]
    if not rows:
        return Courses(np.zeros(1, int), np.zeros(1, int))
    table = np.array(rows, float)
    # This runs at every step of a search, where sorting whole columns would take ten times as long as
    # sorting one number for each. Irrational weights give unlike columns unlike numbers.
    keys = np.sqrt(np.arange(len(rows)) + np.pi) @ table
    distinct = np.unique(keys)
    taken = np.searchsorted(distinct, keys)
    examples = np.empty(len(distinct), int)
    examples[taken] = np.arange(len(keys))
    return Courses(examples, taken)
