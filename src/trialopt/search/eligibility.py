"""Designs that cannot win, whatever their utility."""

from __future__ import annotations

from typing import Any

from ..evaluation.blueprint import Blueprint
from ..protocol.sizes import room

_LEVEL_ALLOWANCE = 1.05  # times α; a protocol prints its bounds with few digits


def breaks_level(blueprint: Blueprint[Any]) -> bool:
    """Whether its own bounds, or a test that adjusts for nothing, exceed α by more than a twentieth."""
    level = blueprint.true_level
    return level is not None and level > _LEVEL_ALLOWANCE * blueprint.plan.alpha


def disqualification(blueprint: Blueprint[Any]) -> str | None:
    """Why a design cannot be recommended, as the end of a sentence; None if it can be."""
    if room(blueprint.protocol) < 0:
        return "a stage is too small for its test"
    if breaks_level(blueprint):
        return f"its true level is {blueprint.true_level:.3g}, above α = {blueprint.plan.alpha:g}"
    return None
