"""From scenarios as users write them to the study's hypotheses, and to beliefs about effect sizes."""

from __future__ import annotations

from typing import Any

import numpy as np

from . import limits, scale
from .base import FULL, GROUPS, RESERVED, Array
from .belief import NEGLIGIBLE, Belief
from .endpoint import Endpoint, check_outcomes
from .errors import StudyError, located, suggest
from .hypotheses import Hypotheses
from .prior import Prior, Scenario, draw_columns, draw_weights, source_of
from .trial import Trial, groups_of, populations_of


def hypotheses_of(prior: Prior, trial: Trial) -> Hypotheses:
    """The trial's populations; else the arms that the scenarios name; else one comparison."""
    groups, control = groups_of(trial), trial.endpoint.control
    if groups:
        if isinstance(control, dict) and set(control) != set(groups):
            raise StudyError(f"must be a number, or a table of {' and '.join(groups)}.", "endpoint.control")
        return Hypotheses.of_groups(groups, populations_of(trial))
    if isinstance(control, dict):
        key = "trial.prevalence" if set(control) == set(GROUPS) else "trial.groups"
        raise StudyError("is required, because endpoint.control differs by group.", key)
    tables = [_given(scenario) for scenario in prior.scenarios.values()]
    names = tuple(dict.fromkeys(name for table in tables if isinstance(table, dict) for name in table))
    if set(names) & set(GROUPS):
        raise StudyError("is required, because the scenarios speak of a subgroup.", "trial.prevalence")
    if len(names) > limits.ARMS:
        raise StudyError(f"name {len(names)} arms; the limit is {limits.ARMS}.", "scenarios")
    if FULL in names and len(names) > 1:
        raise StudyError(
            "speak both of a single treatment ('full', or one column of draws) and of named arms. Give a "
            "value or a column for each arm in every scenario.",
            "scenarios",
        )
    if names in ((), (FULL,)):
        return Hypotheses.of_groups({FULL: 1.0}, {})
    for name in names:
        if name in {*RESERVED, "none", ""} and names != ("treatment",):
            raise StudyError(f"'{name}' cannot name a treatment arm. Rename it.", "scenarios")
    return Hypotheses.of_arms(names)


def _given(scenario: Scenario) -> Any:
    """The scenario's values on its own scale: one number, or a table by group or arm."""
    return getattr(scenario, source_of(scenario)) if scenario.draws is None else draw_columns(scenario.draws)


def resolve(scenario: Scenario, hypotheses: Hypotheses, trial: Trial) -> Belief:
    """Put a scenario on the effect-size scale."""
    endpoint = trial.endpoint
    with located(source_of(scenario)):
        points = _points(scenario, hypotheses, endpoint)
    spread = early = None
    if scenario.delay is not None and endpoint.type != "survival":
        raise StudyError("applies only to a survival endpoint. Remove it.", "delay")
    if scenario.early_effect is not None:
        with located("early_effect"):
            if trial.early is None:
                raise StudyError("needs an early outcome. Add [early], with its correlation.")
            early = {name: np.array([x]) for name, x in by_unit(scenario.early_effect, hypotheses).items()}
    if scenario.effect_sd is not None:
        with located("effect_sd"):
            sds = np.array(list(by_unit(scenario.effect_sd, hypotheses).values()))
        spread = _factor(sds, scenario.correlation or 0.0) if sds.any() else None
    if (weights := draw_weights(scenario.draws or {})) is not None:
        kept = weights > NEGLIGIBLE
        points, weights = points[kept], weights[kept] / weights[kept].sum()
    return Belief(hypotheses, endpoint, points, spread, weights, scenario.delay or 0.0, early)


def _points(scenario: Scenario, hypotheses: Hypotheses, endpoint: Endpoint) -> Array:
    source, given = source_of(scenario), _given(scenario)
    on = (scenario.draws_scale or "effect") if source == "draws" else source
    by_name = isinstance(given, dict)
    if source == "draws" and hypotheses.grouped and set(given) == {FULL}:
        raise StudyError(f"is a single column. Give one for each of {', '.join(hypotheses.units)}.")
    # As papers give them: the full population in place of one group.
    solved = by_name and hypotheses.grouped and FULL in given
    if solved and len(set(hypotheses.units) - set(given)) != 1:
        groups = ", ".join(hypotheses.units)
        raise StudyError(
            f"stands in for exactly one group. Give all the others of {groups}; no other population can "
            "stand in for a group.",
            FULL,
        )
    effects = {}
    for name, values in by_unit(given, hypotheses, solved).items():
        with located(name if by_name else ""):
            effects[name] = _effect_sizes(np.atleast_1d(values), on, name, hypotheses, endpoint)
            if endpoint.type == "binary" and source == "effect":
                control = scale.mean_control(endpoint, hypotheses.weights(name))
                rate = scale.treatment_of(endpoint, effects[name], control)
                if not ((rate > 0) & (rate < 1)).all():
                    raise StudyError("is an effect size that no rate in (0, 1) reaches. Use treatment.")
    if solved:
        (missing,) = set(hypotheses.units) - set(given)
        whole = effects.pop(FULL)
        effects[missing] = scale.remaining_effect(endpoint, whole, effects, hypotheses.weights(FULL))
        if np.isnan(effects[missing]).any():
            raise StudyError(f"would need a rate outside (0, 1) in '{missing}'. Check the values.", FULL)
        effects[missing][np.abs(effects[missing]) < 1e-12] = 0  # rounding must not make a true benefit
    return np.column_stack([effects[unit] for unit in hypotheses.units])


def by_unit(value: Any, hypotheses: Hypotheses, with_full: bool = False) -> dict[str, Any]:
    """One value for each group or arm, from a table or from one number for all."""
    units = hypotheses.units
    if not isinstance(value, dict):
        return dict.fromkeys(units, value)
    kind = "arm" if hypotheses.arms else "group"
    for name in value:
        if name not in units and not (with_full and name == FULL):
            raise StudyError(f"is not among this study's {kind}s. {suggest(name, units)}", name)
    if with_full:
        return value
    for name in units:
        if name not in value:
            raise StudyError(f"lacks the {kind} '{name}'. Give a value for each of {', '.join(units)}.")
    return {name: value[name] for name in units}


def _effect_sizes(values: Array, on: str, name: str, hypotheses: Hypotheses, endpoint: Endpoint) -> Array:
    if on == "treatment":
        check_outcomes(endpoint, values.min())
        check_outcomes(endpoint, values.max())
        weights = hypotheses.weights(name)
        if endpoint.type == "survival" and len({scale.control_of(endpoint, g) for g in weights}) > 1:
            raise StudyError("has no one control median, since that differs by group. Use hazard_ratio.")
        values = scale.effect_of(endpoint, values, scale.mean_control(endpoint, weights))
    elif on in ("hazard_ratio", "log_hazard_ratio"):
        if endpoint.type != "survival":
            raise StudyError("hazard ratios need a survival endpoint. Use treatment or effect.")
        if on == "hazard_ratio" and values.min() <= 0:
            raise StudyError(
                "hazard ratios must be above 0. For their logarithms, such as the coefficients of a Cox "
                "model, use draws_scale = 'log_hazard_ratio'."
            )
        values = -scale.sign(endpoint) * (np.log(values) if on == "hazard_ratio" else values)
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
