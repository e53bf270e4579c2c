"""The trial as it truly is in a scenario, whose control, spread, dropout or enrollment are not as planned."""

from __future__ import annotations

from typing import Any

from ..basics.errors import StudyError, located
from ..basics.objects import unchecked
from ..endpoints import FAMILIES
from .endpoint import Endpoint, family_of
from .hazards import check_included_controls
from .hypotheses import Hypotheses
from .margins import check_range
from .naming import check_controls
from .prior import Scenario
from .tables import part_for
from .trial import Enrollment, Trial, endpoint_key, endpoints_of, groups_of

_OF_ENDPOINT = ("control", "curve", "sd", "dispersion")
CIRCUMSTANCES = (*_OF_ENDPOINT, "dropout", "enrollment")
_CONTROLS = {"control", "curve"}  # either takes the place of both


def true_trial(scenario: Scenario, trial: Trial, hypotheses: Hypotheses) -> Trial | None:
    """None if all is as planned."""
    planned = endpoints_of(trial)
    changes = {name: _changes(scenario, trial, name) for name in planned}
    for key in _OF_ENDPOINT:
        if getattr(scenario, key) is not None and not any(_has_key(each, key) for each in planned.values()):
            advice = " For an uncertain effect, use effect_sd." if key == "sd" else ""
            raise StudyError(f"applies to no endpoint of this study. Remove it.{advice}", key)
    endpoints = {name: _true_endpoint(scenario, name, planned[name], keys) for name, keys in changes.items()}
    named = {"endpoints": endpoints} if trial.endpoints else {"endpoint": next(iter(endpoints.values()))}
    given = (named if any(changes.values()) else {}) | _pace_and_dropout(scenario, trial)
    if not given:
        return None
    true = unchecked(trial, **given)
    try:
        check_circumstances(true, hypotheses)
    except StudyError as error:  # its key is one of the study, and not of this scenario
        raise StudyError(f"has a control under which {error.key} {error.message}") from None
    return true


def check_circumstances(trial: Trial, hypotheses: Hypotheses) -> None:
    """Refuse outcomes under control that do not fit the groups, each other or the margins."""
    check_controls(trial, groups_of(trial))
    check_included_controls(trial, hypotheses)
    for tested in hypotheses.comparisons.values():
        family = family_of(endpoints_of(trial)[tested.endpoint])
        is_own = tested.margin != family.margin
        with located(f"hypotheses.{tested.name}" if is_own else endpoint_key(trial, tested.endpoint)):
            check_range(family.at(tested.margin), tested.population)


def _has_key(endpoint: Endpoint, key: str) -> bool:
    return key == "control" or key in FAMILIES[endpoint.type].defaults


def _changes(scenario: Scenario, trial: Trial, endpoint: str) -> dict[str, Any]:
    """The endpoint's own keys in the scenario, and else those for all that apply to it."""
    own, for_all = (scenario.endpoints or {}).get(endpoint), {}
    given = {key: getattr(own, key) for key in _OF_ENDPOINT if getattr(own, key, None) is not None}
    for key in _OF_ENDPOINT:
        with located(key):
            value = part_for(getattr(scenario, key), endpoint, trial.endpoints or ())
        is_replaced = key in _CONTROLS and _CONTROLS & given.keys()
        if value is not None and _has_key(endpoints_of(trial)[endpoint], key) and not is_replaced:
            for_all[key] = value
    return for_all | given


def _true_endpoint(scenario: Scenario, name: str, planned: Endpoint, changes: dict[str, Any]) -> Endpoint:
    if not changes:
        return planned
    cleared = dict.fromkeys(_CONTROLS if _CONTROLS & changes.keys() else ())
    if "curve" in changes and planned.shape is not None:
        cleared["shape"] = None
    with located(f"endpoints.{name}" if name in (scenario.endpoints or ()) else ""):
        return planned.model_copy(update=cleared | changes)


def _pace_and_dropout(scenario: Scenario, trial: Trial) -> dict[str, Any]:
    given: dict[str, Any] = {} if scenario.dropout is None else {"dropout": scenario.dropout}
    if scenario.enrollment is not None:
        given["enrollment"] = _true_enrollment(scenario.enrollment, trial.enrollment)
    return given


def _true_enrollment(true: Enrollment, planned: Enrollment | None) -> Enrollment:
    if planned is None:
        raise StudyError("needs a planned pace to differ from. Add trial.enrollment.", "enrollment")
    if true.follow_up not in (0, planned.follow_up):
        remedy = "Set it in trial.enrollment."
        raise StudyError(
            f"is part of the plan, and so the same in all scenarios. {remedy}", "enrollment.follow_up"
        )
    return unchecked(true, follow_up=planned.follow_up)
