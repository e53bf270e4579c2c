"""From scenarios as users write them to the study's hypotheses, and to beliefs about effect sizes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..basics import limits
from ..basics.base import FULL, GROUPS, Array
from ..basics.errors import StudyError, located, suggest
from ..endpoints.family import Family
from ..endpoints.normal import STANDARD
from .belief import NEGLIGIBLE, Belief
from .endpoint import family_of
from .hypotheses import Hypotheses
from .prior import Prior, Scenario, draw_columns, draw_weights, source_of
from .stand_ins import check_determined, group_effects, populations_among
from .trial import Trial, check_arms, groups_of, populations_of


def hypotheses_of(prior: Prior, trial: Trial) -> Hypotheses:
    """The trial's populations; else its arms, or those that the scenarios name; else one comparison."""
    groups, control = groups_of(trial), trial.endpoint.control
    if groups:
        if isinstance(control, dict) and set(control) != set(groups):
            raise StudyError(f"must be a number, or a table of {' and '.join(groups)}.", "endpoint.control")
        return Hypotheses.of_groups(groups, populations_of(trial))
    if isinstance(control, dict):
        if trial.arms is not None:
            raise StudyError("must be one number, since all arms share one control.", "endpoint.control")
        key = "trial.prevalence" if set(control) == set(GROUPS) else "trial.groups"
        raise StudyError("is required, because endpoint.control differs by group.", key)
    if trial.arms is not None:
        return Hypotheses.of_arms(trial.arms)
    tables = [_given(scenario) for scenario in prior.scenarios.values()]
    names = tuple(dict.fromkeys(name for table in tables if isinstance(table, dict) for name in table))
    if set(names) & set(GROUPS):
        raise StudyError("is required, because the scenarios speak of a subgroup.", "trial.prevalence")
    if FULL in names and len(names) > 1:
        raise StudyError(
            "speak both of a single treatment ('full', or one column of draws) and of named arms. Give a "
            "value or a column for each arm in every scenario.",
            "scenarios",
        )
    if names in ((), (FULL,)):
        return Hypotheses.of_groups({FULL: 1.0}, {})
    with located("scenarios"):
        check_arms(names)
    return Hypotheses.of_arms(names)


def stand_ins_of(scenario: Scenario, hypotheses: Hypotheses) -> list[str]:
    """The populations whose effects the scenario states in place of groups'."""
    given = _given(scenario)
    return populations_among(given, hypotheses) if isinstance(given, dict) else []


def _given(scenario: Scenario) -> Any:
    """The scenario's values on its own scale: one number, or a table by group or arm."""
    return getattr(scenario, source_of(scenario)) if scenario.draws is None else draw_columns(scenario.draws)


def resolve(scenario: Scenario, hypotheses: Hypotheses, trial: Trial) -> Belief:
    """Put a scenario on the effect-size scale."""
    family = family_of(trial.endpoint)
    if scenario.delay is not None and not family.by_events:
        raise StudyError("applies only to a survival endpoint. Remove it.", "delay")
    with located(source_of(scenario)):
        points = _points(scenario, hypotheses, family)
    spread = early = None
    if scenario.early_effect is not None:
        with located("early_effect"):
            if trial.early is None:
                raise StudyError("needs an early outcome. Add [early], with its correlation.")
            stated = {name: np.array([x]) for name, x in _stated(scenario.early_effect, hypotheses).items()}
            early = _of_units(stated, hypotheses, STANDARD)
    if scenario.effect_sd is not None:
        with located("effect_sd"):
            sds = np.array(list(by_unit(scenario.effect_sd, hypotheses).values()))
        spread = _factor(sds, scenario.correlation or 0.0) if sds.any() else None
    if (weights := draw_weights(scenario.draws or {})) is not None:
        kept = weights > NEGLIGIBLE
        points, weights = points[kept], weights[kept] / weights[kept].sum()
    return Belief(hypotheses, family, points, spread, weights, scenario.delay or 0.0, early)


def _points(scenario: Scenario, hypotheses: Hypotheses, family: Family) -> Array:
    source, given = source_of(scenario), _given(scenario)
    on = (scenario.draws_scale or "effect") if source == "draws" else source
    if source == "draws" and set(given) == {FULL} and hypotheses.units != (FULL,):
        raise StudyError(f"is a single column. Give one for each of {', '.join(hypotheses.units)}.")
    if source == "treatment":
        family.check_outcomes(given)
    delay = scenario.delay or 0.0
    effects = {}
    for name, values in _stated(given, hypotheses).items():
        with located(name if isinstance(given, dict) else ""):
            effects[name] = _effect_sizes(np.atleast_1d(values), on, name, hypotheses, family, delay)
            control = family.mean_control(hypotheses.weights(name))
            if source == "effect" and not family.is_reachable(effects[name], control).all():
                raise StudyError("is an effect size that no rate in (0, 1) reaches. Use treatment.")
    return np.column_stack(list(_of_units(effects, hypotheses, family).values()))


def _stated(value: Any, hypotheses: Hypotheses) -> dict[str, Any]:
    """The values by group or arm; or by the populations and groups that determine those."""
    if isinstance(value, dict) and populations_among(value, hypotheses):
        check_determined(value, hypotheses)
        return value
    return by_unit(value, hypotheses)


def _of_units(effects: dict[str, Array], hypotheses: Hypotheses, family: Family) -> dict[str, Array]:
    """The effect sizes of the groups or arms, in their order, from those that were stated."""
    if populations_among(effects, hypotheses):
        effects = group_effects(effects, hypotheses, family)
    return {unit: effects[unit] for unit in hypotheses.units}


def by_unit(value: Any, hypotheses: Hypotheses) -> dict[str, Any]:
    """One value for each group or arm, from a table or from one number for all."""
    units = hypotheses.units
    if not isinstance(value, dict):
        return dict.fromkeys(units, value)
    kind = "arm" if hypotheses.has_arms else "group"
    for name in value:
        if name not in units:
            raise StudyError(f"is not among this study's {kind}s. {suggest(name, units)}", name)
    for name in units:
        if name not in value:
            raise StudyError(f"lacks the {kind} '{name}'. Give a value for each of {', '.join(units)}.")
    return {name: value[name] for name in units}


def _effect_sizes(
    values: Array, on: str, name: str, hypotheses: Hypotheses, family: Family, delay: float
) -> Array:
    if on == "treatment":
        family.check_outcomes(values.min())
        family.check_outcomes(values.max())
        values = family.stated_effect(values, hypotheses.weights(name), delay)
    elif on in ("hazard_ratio", "log_hazard_ratio"):
        if family.scale.key != "hazard_ratio":
            raise StudyError("hazard ratios need a survival endpoint. Use treatment or effect.")
        if on == "hazard_ratio" and values.min() <= 0:
            raise StudyError(
                "hazard ratios must be above 0. For their logarithms, such as the coefficients of a Cox "
                "model, use draws_scale = 'log_hazard_ratio'."
            )
        values = -family.sign * (np.log(values) if on == "hazard_ratio" else values)
    if np.abs(values).max() > limits.EFFECT_SIZE:
        raise StudyError(f"is an effect size beyond {limits.EFFECT_SIZE:,}. Check its unit and endpoint.sd.")
    return values + 0.0  # no negative zero


def _factor(sds: Array, correlation: float) -> Array:
    """The Cholesky factor of an equicorrelated covariance, which may be singular."""
    if len(sds) > 1 and correlation < -1 / (len(sds) - 1):
        bound = -1 / (len(sds) - 1)
        raise StudyError(f"cannot be below {bound:.3g} among {len(sds)} arms or groups.", "correlation")
    rest = np.outer(sds, sds) * np.where(np.eye(len(sds)), 1, correlation)
    factor = np.zeros_like(rest)
    for index in range(len(sds)):
        if rest[index, index] > 1e-12 * sds[index] ** 2:
            factor[index:, index] = rest[index:, index] / np.sqrt(rest[index, index])
            rest -= np.outer(factor[:, index], factor[:, index])
    return factor
