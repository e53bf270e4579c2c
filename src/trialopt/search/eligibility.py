"""Designs that cannot win, whatever their utility."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..designs.shared.blueprint import Blueprint
from ..model.valuation import Valuation
from ..protocol.sizes import spare_size
from .problem import sized
from .space import Space

_LEVEL_ALLOWANCE = 1.05  # times α; a protocol prints its bounds with few digits
LEVEL_PRECISION = 1.004  # times α, to which the level of several hypotheses is computed
_GRID = (0.0, 0.5, 1.0)  # of each range, where the level is tried
_MOST_TRIED = 243  # points: all of that grid up to five ranges, and beyond them a sample


def _breaks_level(blueprint: Blueprint[Any]) -> bool:
    """Whether its own bounds, or a test that adjusts for nothing, exceed α by more than a twentieth."""
    level = blueprint.true_level
    return level is not None and level > _LEVEL_ALLOWANCE * blueprint.plan.alpha


def level_limit(space: Space, valuation: Valuation) -> float:
    """The multiple of α to which a search keeps the true level. It must not use up the allowance.

    That is 1 if the ranges can keep α, and else the least that they can do. Where even that cannot win, the
    search goes by the utility alone.
    """
    if any(dimension.path[0] == "efficacy_z" for dimension in space.dimensions):
        return 1.0
    sample: Iterable[Sequence[float]] = itertools.product(_GRID, repeat=len(space))
    if len(_GRID) ** len(space) > _MOST_TRIED:
        sample = np.random.default_rng(0).choice(_GRID, (_MOST_TRIED, len(space))).tolist()
    designs = [design for units in sample if (design := sized(space.at(space.point(units)), valuation))]
    levels = [(design.true_level or 0) / design.plan.alpha for design in designs]
    least = min(levels, default=1.0)
    if least > _LEVEL_ALLOWANCE:
        return math.inf
    return 1.0 if least < 1 / LEVEL_PRECISION else min(least * LEVEL_PRECISION, _LEVEL_ALLOWANCE)


def disqualification(blueprint: Blueprint[Any]) -> str | None:
    """Why a design cannot be recommended, as the end of a sentence; None if it can be."""
    if spare_size(blueprint.protocol) < 0:
        return "a stage is too small for its test"
    if _breaks_level(blueprint):
        return f"its true level is {blueprint.true_level:.3g}, above α = {blueprint.plan.alpha:g}"
    return None
