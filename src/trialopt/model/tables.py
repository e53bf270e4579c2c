"""A scenario's tables by endpoint, arm and group, taken apart."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from ..basics.base import FULL
from ..basics.errors import StudyError, located, suggest
from ..basics.objects import unchecked
from .endpoint import family_of
from .prior import (
    LOG_WEIGHT,
    REPORTED,
    SOURCES,
    Effect,
    Scenario,
    check_complete,
    draw_columns,
    lists_in,
    sources_of,
)
from .trial import Trial, endpoints_of


def given_values(effect: Effect) -> Any:
    """The values on their own scale: one number, or a table by group or arm."""
    (source,) = sources_of(effect)
    return draw_columns(effect.draws) if source == "draws" else getattr(effect, source)


def part_for(value: Any, name: str, among: Collection[str]) -> Any:
    """The entry for one endpoint or arm of a table that is by those. Any other value holds for all of them.

    Draws have flat names, such as 'pfs.subgroup'. None if the table is by those, and lacks this one.
    """
    if not isinstance(value, Mapping):
        return value
    owners = {key: owner_of(key, among) for key in value if key != LOG_WEIGHT}
    if not any(owners.values()):
        return value
    for key, owner in owners.items():
        if owner is None:
            raise StudyError(
                f"is not among {', '.join(among)}, as the other names are. {suggest(key, among)}", key
            )
    if name in value:
        return value[name]
    return {
        key.removeprefix(f"{name}."): value[key] for key, owner in owners.items() if owner == name
    } or None


def owner_of(key: str, among: Collection[str]) -> str | None:
    """The endpoint or the arm that a name such as 'pfs.subgroup' begins with."""
    return max((name for name in among if key == name or key.startswith(f"{name}.")), key=len, default=None)


def on_endpoint(scenario: Scenario, trial: Trial, endpoint: str) -> Effect:
    """What a scenario says of one endpoint: its own keys, and else those that hold for all.

    A `correlation` outside the endpoint's own keys is left out, since it spans the endpoints.
    """
    if trial.endpoints is None:
        if scenario.endpoints is not None:
            raise StudyError("needs the study to name its endpoints. Add [endpoints.NAME].", "endpoints")
        return scenario
    for name in scenario.endpoints or ():
        if name not in trial.endpoints:
            remedy = suggest(name, trial.endpoints)
            raise StudyError(f"is not an endpoint of this study. {remedy}", f"endpoints.{name}")
    own = (scenario.endpoints or {}).get(endpoint) or Effect()
    inherited = {
        key: value for key, value in _for_all(scenario, trial, endpoint, own).items() if value is not None
    }
    effect = unchecked(own, **{key: value for key, value in inherited.items() if getattr(own, key) is None})
    with located(f"endpoints.{endpoint}"):
        check_complete(effect)
    return effect


def _for_all(scenario: Scenario, trial: Trial, endpoint: str, own: Effect) -> dict[str, Any]:
    """The scenario's keys outside `endpoints`, as far as they apply to this endpoint."""
    endpoints = endpoints_of(trial)
    keys = dict[str, Any]()
    for key in ("effect_sd", "skeptical_sd", *(() if sources_of(own) else SOURCES)):
        with located(key):
            keys[key] = part_for(getattr(scenario, key), endpoint, endpoints)
    if (draws := keys.get("draws")) is not None:
        if len(endpoints) > 1 and draws is scenario.draws:
            raise StudyError(f"needs a column for each endpoint: {', '.join(endpoints)}.", "draws")
        weights = {key: column for key, column in scenario.draws.items() if key == LOG_WEIGHT}
        keys["draws"] = (dict(draws) if isinstance(draws, Mapping) else {FULL: draws}) | weights
    if draws is not None or own.draws is not None:
        keys["draws_scale"], keys["effect_sd"] = scenario.draws_scale, None
    if any(keys.get(key) or getattr(own, key) for key in REPORTED):
        keys["effect_sd"] = None
    if not (keys.get("estimate") or own.estimate):
        keys["skeptical_sd"] = None
    if family_of(endpoints[endpoint]).by_events:
        keys["delay"] = None if own.starts else scenario.delay
        keys["starts"] = scenario.starts if lists_in(own.hazard_ratio or keys.get("hazard_ratio")) else None
    return keys
