"""An interim rule as regions of a plane."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..basics.base import Array, Values

POINTS = 351  # along each axis
FIRST_STAGE_AXES = ("First-stage z in the subgroup", "First-stage z in the complement")


class DecisionMap(NamedTuple):
    """`choice[i, j]` indexes `labels` between the edges x[i:i+2] and y[j:j+2]."""

    x_label: str
    y_label: str
    x: Array
    y: Array
    labels: tuple[str, ...]
    choice: Array
    sizes: Mapping[str, Array] = {}  # by group: second-stage patients per arm, where the rule chooses them


def decision_map(
    x_label: str, y_label: str, x: Array, y: Array, rule: Callable[[Array, Array], Mapping[str, Values]]
) -> DecisionMap:
    """Draw a rule that gives an indicator for each choice."""
    centers = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    chosen = rule(*centers)
    choice = np.argmax([np.broadcast_to(value, centers[0].shape) for value in chosen.values()], axis=0)
    return DecisionMap(x_label, y_label, x, y, tuple(chosen), choice)
