"""What a design's parameters amount to in patients, events, differences and hazard ratios."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...basics.base import GROUPS, Path
from ...model.plan import whole_events
from .blueprint import Blueprint


class Unit(NamedTuple):
    """From a parameter to its clinical value and back, and how that is written."""

    to: Callable[[float], float]
    back: Callable[[float], float]
    words: str
    counts: bool = False


def unit_of(blueprint: Blueprint[Any], path: Path) -> Unit | None:
    """None if the parameter needs no translation."""
    plan = blueprint.plan
    if path in (shares := blueprint.shares()):
        total, by_events = shares[path], plan.by_events and path != ("r",)
        by_events = by_events and not blueprint.protocol.looks[0].milestone.early
        count = whole_events if by_events else round
        words = "{:,} events" if by_events else "{:,} patients on control"
        return Unit(lambda x: count(x * total), lambda x: x / total, words, counts=True)
    if (name := _judged(blueprint, path)) is None:
        return None
    scale = plan.about(name).family.scale
    control = plan.control_in(name)
    about = "" if plan.about(name).family.fixed_unit else "about "
    return Unit(
        lambda effect: float(scale.of_effect(effect, control)),
        lambda benefit: float(scale.to_effect(benefit, control)),
        f"{scale.measure} {about}{{:.3g}}",
    )


def level_of_weight(blueprint: Blueprint[Any], path: Path) -> Unit:
    """From a hypothesis's weight to its initial level, while the other weights stay as they are."""
    level = blueprint.plan.as_stated(blueprint.plan.alpha)
    others = sum(weight for name, weight in blueprint.value(path[:1]).items() if name != path[1])

    def to_level(weight: float) -> float:
        return level * weight / (weight + others) if others else level

    def to_weight(own_level: float) -> float:
        return others * own_level / (level - own_level) if own_level < level else math.inf

    return Unit(to_level, to_weight, "α = {:.3g}")


def _judged(blueprint: Blueprint[Any], path: Path) -> str | None:
    """The population, group or arm whose effect size a parameter is a threshold on."""
    if not path:
        return None
    if path[0] == "rules":
        return str(path[3]) if path[2] == "when" and path[4] == "effect" else None
    if path[0] not in ("influence", "min_effect") or path[-1] in ("difference", "hazard_ratio", "ratio"):
        return None
    if path[0] == "influence":
        return GROUPS[1]
    early = blueprint.protocol.looks[0].milestone.early and path[1:2] in ((), (0,), ("effect",))
    return None if early else blueprint.hypotheses.names[0]


def meaning(blueprint: Blueprint[Any], path: Path, value: float) -> str | None:
    """'174 events' or 'hazard ratio 0.905', in a design whose parameters are fixed."""
    unit = level_of_weight(blueprint, path) if path[:1] == ("weights",) else unit_of(blueprint, path)
    return None if unit is None else unit.words.format(unit.to(value))


def path_of(name: str, blueprint: Blueprint[Any]) -> Path:
    """The path that `dotted` gave this name; empty if one of its keys holds a dot itself."""
    path = tuple(int(key) - 1 if key.isdecimal() else key for key in name.split("."))
    try:
        blueprint.value(path)
    except (LookupError, TypeError):
        return ()
    return path
