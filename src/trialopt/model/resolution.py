"""From scenarios as users write them to beliefs about effect sizes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics import limits
from ..basics.base import FULL, Array
from ..basics.errors import StudyError, located, suggest
from ..endpoints.family import Family
from ..endpoints.hazard import Periods
from ..endpoints.normal import STANDARD
from .belief import NEGLIGIBLE, Belief
from .circumstances import true_trial
from .endpoint import family_of
from .hazards import check_included_hazards
from .hypotheses import Hypotheses
from .hypothesis import Hypothesis
from .joint import Block, joined
from .naming import unnamed
from .prior import REPORTED, Effect, Scenario, draw_weights, sources_of
from .reported import LARGEST_LOG, NormalPrior, Quantiles, Reported
from .stand_ins import check_determined, group_effects, populations_among
from .tables import given_values, on_endpoint, part_for
from .trial import Trial, endpoints_of, families_of

_MOST_STRETCH = 2  # of a spread, in a period with harm


def stand_ins_of(scenario: Scenario, hypotheses: Hypotheses) -> list[str]:
    """The populations whose effects the scenario states in place of groups', in a study of populations."""
    given = None if hypotheses.named else given_values(scenario)
    return populations_among(given, hypotheses) if isinstance(given, dict) else []


def resolve(scenario: Scenario, hypotheses: Hypotheses, planned: Trial) -> Belief:
    """Put a scenario on the effect-size scale."""
    families = families_of(planned)
    effects = {name: on_endpoint(scenario, planned, name) for name in families}
    true = true_trial(scenario, planned, hypotheses)
    trial = true or planned
    _check_used(scenario, effects, families)
    blocks = []
    for name, effect in effects.items():
        shares_draws = scenario.draws is not None and not _has_own(scenario, name, "draws")
        blocks.append(_block(scenario, name, effect, hypotheses, trial)._replace(shared=shares_draws))
    points, spread, weights = joined(blocks, scenario.correlation or 0.0)
    if weights is not None:
        kept = weights > NEGLIGIBLE
        points, weights = points[kept], weights[kept] / weights[kept].sum()
    periods = {
        unit: by_period
        for name, effect in effects.items()
        for unit, by_period in _periods(name, effect, hypotheses, trial).items()
    }
    belief = Belief(hypotheses, families, points, spread, weights, periods, trial=true)
    if belief.is_point:
        check_included_hazards(trial, hypotheses, belief.truth(belief.points))
    return (
        belief
        if scenario.early_effect is None
        else replace(belief, early=_early(scenario, hypotheses, trial))
    )


def _has_own(scenario: Scenario, endpoint: str, key: str) -> bool:
    return getattr((scenario.endpoints or {}).get(endpoint), key, None) is not None


def _check_used(scenario: Scenario, effects: Mapping[str, Effect], families: Mapping[str, Family]) -> None:
    """Refuse a key that applies to no endpoint."""
    timed = [name for name, family in families.items() if family.by_events]
    for name in families:
        if _has_own(scenario, name, "delay") and name not in timed:
            raise StudyError("applies only to a survival endpoint. Remove it.", f"endpoints.{name}.delay")
    if scenario.starts is not None and all(effect.starts is None for effect in effects.values()):
        raise StudyError("needs a list of hazard ratios, one for each period. Add it.", "starts")
    if scenario.delay is not None and not timed:
        raise StudyError("applies only to a survival endpoint. Remove it.", "delay")
    needs = {
        "correlation": (("effect_sd", *REPORTED), "needs a spread to correlate. Add effect_sd."),
        "effect_sd": (
            ("effect_sd",),
            "does not apply to draws or estimates, which have their own spread. Remove it.",
        ),
        "draws_scale": (("draws",), "applies only to draws. Remove it."),
        "skeptical_sd": (("estimate",), "shrinks a reported estimate. Add estimate, or remove it."),
    }
    for key, (needed, message) in needs.items():
        is_used = any(getattr(effect, other) is not None for effect in effects.values() for other in needed)
        if getattr(scenario, key) is not None and not is_used:
            raise StudyError(message, key)


def _early(scenario: Scenario, hypotheses: Hypotheses, trial: Trial) -> dict[str, Array]:
    with located("early_effect"):
        if trial.early is None:
            raise StudyError("needs an early outcome. Add [early], with its correlation.")
        stated = {name: np.array([x]) for name, x in _stated(scenario.early_effect, hypotheses).items()}
        return _of_units(stated, hypotheses, STANDARD)


def _block(scenario: Scenario, endpoint: str, effect: Effect, hypotheses: Hypotheses, trial: Trial) -> Block:
    """The effects on one endpoint."""
    family = family_of(endpoints_of(trial)[endpoint])
    (source,) = sources_of(effect)
    simple = _on_one_endpoint(hypotheses, trial)

    def at(key: str) -> AbstractContextManager[None]:
        return located(f"endpoints.{endpoint}.{key}" if _has_own(scenario, endpoint, key) else key)

    def points_of(given: Any) -> Array:
        return _points(effect, given, simple, family)

    def sds_of(given: Any) -> Array:
        return np.array([list(by_unit(given, simple).values())], float)

    if source in REPORTED:
        return _reported_block(
            evidence_of(effect, endpoint, hypotheses, trial, at), family, effect.correlation
        )
    with at(source):
        points = np.hstack(list(_arm_by_arm(given_values(effect), hypotheses, points_of)))
    with at("effect_sd"):
        sds = np.hstack(list(_arm_by_arm(effect.effect_sd or 0.0, hypotheses, sds_of)))[0]
    return Block(points, sds, effect.correlation, draw_weights(effect.draws or {}))


class Evidence(NamedTuple):
    """A reported estimate or an expert's quantiles, with the prior that it gives to one unit."""

    unit: Hypothesis
    given: Reported | Quantiles
    prior: NormalPrior


def evidence_of(
    effect: Effect,
    endpoint: str,
    hypotheses: Hypotheses,
    trial: Trial,
    at: Callable[[str], AbstractContextManager[None]] = located,
) -> list[Evidence]:
    """For each unit on one endpoint. `at` puts a key before any error."""
    family = family_of(endpoints_of(trial)[endpoint])
    (source,) = sources_of(effect)
    simple = _on_one_endpoint(hypotheses, trial)

    def entries_of(given: Any) -> Any:
        for name in populations_among(given, simple) if isinstance(given, dict) else ():
            raise StudyError(
                "is a population, whose estimate shares patients with others. Give each group's.", name
            )
        return list(by_unit(given, simple).values())

    def by_units(key: str) -> list[Any]:
        with at(key):
            return [
                entry for arm in _arm_by_arm(getattr(effect, key), hypotheses, entries_of) for entry in arm
            ]

    units, evidence = [unit for unit in hypotheses.by_unit if unit.endpoint == endpoint], []
    for unit, given, skeptical in zip(units, by_units(source), by_units("skeptical_sd"), strict=True):
        with at(source):
            _check_scale(given, family, family.control_of(unit.population[0]))
        with at("skeptical_sd"):
            evidence.append(
                Evidence(unit, given, given.prior.shrunk(skeptical) if skeptical else given.prior)
            )
    return evidence


def _check_scale(given: Reported | Quantiles, family: Family, control: float) -> None:
    if given.scale not in family.scales:
        raise StudyError(f"is not a scale of this endpoint. Use {' or '.join(family.scales)}.", given.scale)
    effect = family.scales[given.scale].to_effect(given.prior.quantile(0.5), control)
    if not family.is_reachable(effect, control):
        remedy = (
            "Write 12 points as 0.12." if given.scale == "difference" else "Check it and the control rate."
        )
        raise StudyError(f"leaves the range of a rate, from {control:g} under control. {remedy}", given.scale)
    if abs(effect) > limits.EFFECT_SIZE:
        raise StudyError(f"is an effect size beyond {limits.EFFECT_SIZE:,}. Check its unit and endpoint.sd.")


def _reported_block(evidence: list[Evidence], family: Family, correlation: float | None) -> Block:
    """One estimate for several groups or arms is one effect that they have in common."""

    def effects_at(scores: Array) -> Array:
        """From the standard normal scores (rows, units) of the benefits, with a high score for a good one."""
        columns = []
        for (unit, _, prior), score in zip(evidence, scores.T, strict=True):
            scale = family.scales[prior.scale]
            benefit = prior.benefit(prior.mean + prior.sd * score * (1 if scale.rises else -1))
            columns.append(scale.to_effect(benefit, family.control_of(unit.population[0])))
        return np.column_stack(columns) + 0.0

    ones = np.ones((1, len(evidence)))
    origins = tuple(id(each.given) for each in evidence)
    if not family.fixed_unit:
        return Block(0 * ones, ones[0], correlation, None, origins=origins, to_effects=effects_at)
    center = effects_at(0 * ones)
    return Block(center, (effects_at(ones) - center)[0], correlation, None, origins=origins)


def _periods(endpoint: str, effect: Effect, hypotheses: Hypotheses, trial: Trial) -> dict[str, Periods]:
    """By unit, where the effect on this endpoint changes over time."""
    units = [unit.name for unit in hypotheses.by_unit if unit.endpoint == endpoint]
    if effect.starts is None:
        return dict.fromkeys(units, Periods.delayed(effect.delay)) if effect.delay else {}
    scale = family_of(endpoints_of(trial)[endpoint]).scale
    simple = _on_one_endpoint(hypotheses, trial)

    def ratios_of(given: Any) -> Array:
        if isinstance(given, dict) and (stand_ins := populations_among(given, simple)):
            raise StudyError("is a population. Hazard ratios by period must be given by group.", stand_ins[0])
        return np.array([np.broadcast_to(x, len(effect.starts)) for x in by_unit(given, simple).values()])

    with located("hazard_ratio"):
        ratios = np.vstack(list(_arm_by_arm(effect.hazard_ratio, hypotheses, ratios_of)))
    by_period = (scale.to_effect(ratios) + 0.0).tolist()
    if effect.effect_sd and any(0 < _MOST_STRETCH * abs(max(sizes)) < -min(sizes) for sizes in by_period):
        raise StudyError(
            "is that of the most favorable period, and scales the others alike. Here one of those is far "
            "further from 1, and would swing wildly. Write several scenarios instead.",
            "effect_sd",
        )
    return {
        unit: Periods(effect.starts, tuple(sizes))
        for unit, sizes in zip(units, by_period, strict=True)
        if len(set(sizes)) > 1
    }


def _arm_by_arm(given: Any, hypotheses: Hypotheses, columns_of: Callable[[Any], Array]) -> Iterator[Array]:
    """With both arms and groups, the columns of each arm's groups in turn; else those of the whole table."""
    if not (hypotheses.has_arms and hypotheses.grouped):
        yield columns_of(given)
        return
    arms = hypotheses.cells.named_arms
    for arm in arms:
        if (part := part_for(given, arm, arms)) is None:
            raise StudyError(f"lacks the arm '{arm}'. Give a value for each of {', '.join(arms)}.")
        with located("" if part is given else arm):
            columns = columns_of(part)
        yield columns


def _points(effect: Effect, given: Any, hypotheses: Hypotheses, family: Family) -> Array:
    (source,) = sources_of(effect)
    on = (effect.draws_scale or "effect") if source == "draws" else source
    single = source == "draws" and isinstance(given, dict) and set(given) == {FULL}
    if single and hypotheses.units != (FULL,):
        raise StudyError(f"is a single column. Give one for each of {', '.join(hypotheses.units)}.")
    stated, effects = _stated(given, hypotheses), {}
    if source == "treatment":
        family.check_outcomes(given)
    for name, values in stated.items():
        with located(name if isinstance(given, dict) else ""):
            weights = hypotheses.group_weights(name)
            if isinstance(values, tuple):  # the effect size is that of the most favorable period
                values = max(values) if family.scale.rises else min(values)
            effects[name] = _effect_sizes(np.atleast_1d(values), on, weights, family, effect.delay or 0.0)
            if (
                source == "effect"
                and not family.is_reachable(effects[name], family.mean_control(weights)).all()
            ):
                raise StudyError("is an effect size that no rate in (0, 1) reaches. Use treatment.")
    return np.column_stack(list(_of_units(effects, hypotheses, family).values()))


def _stated(value: Any, hypotheses: Hypotheses) -> dict[str, Any]:
    """The values by group or arm; or by the populations and groups that determine those."""
    if isinstance(value, dict) and populations_among(value, hypotheses):
        _check_flat(value)
        check_determined(value, hypotheses)
        return value
    return by_unit(value, hypotheses)


def _check_flat(table: Mapping[str, Any]) -> None:
    for name, entry in table.items():
        if isinstance(entry, Mapping):
            raise StudyError(
                "must be a single number. A table by arm and then by group needs both trial.arms and the "
                "groups. For an uncertain effect, add effect_sd or write several scenarios.",
                name,
            )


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
    _check_flat(value)
    kind = "arm" if hypotheses.has_arms else "group"
    for name in value:
        if name not in units:
            raise StudyError(f"is not among this study's {kind}s. {suggest(name, units)}", name)
    for name in units:
        if name not in value:
            raise StudyError(f"lacks the {kind} '{name}'. Give a value for each of {', '.join(units)}.")
    return {name: value[name] for name in units}


def _effect_sizes(
    values: Array, on: str, weights: Mapping[str, float], family: Family, delay: float
) -> Array:
    """`weights` are those of the groups of the population that the values are for."""
    if on == "treatment":
        family.check_outcomes(values.min())
        family.check_outcomes(values.max())
        values = family.stated_effect(values, weights, delay)
    elif on in ("hazard_ratio", "log_hazard_ratio"):
        if family.scale.key != "hazard_ratio":
            others = "ratio, treatment" if "ratio" in family.scales else "treatment"
            raise StudyError(f"hazard ratios need a survival endpoint. Use {others} or effect.")
        if on == "hazard_ratio" and values.min() <= 0:
            raise StudyError(
                "hazard ratios must be above 0. For their logarithms, such as the coefficients of a Cox "
                "model, use draws_scale = 'log_hazard_ratio'."
            )
        values = -family.sign * (np.log(values) if on == "hazard_ratio" else values)
    elif on in ("ratio", "log_ratio"):
        if "ratio" not in family.scales:
            other = "hazard_ratio" if family.by_events else "treatment"
            raise StudyError(f"ratios need a binary or a count endpoint. Use {other}.")
        if on == "ratio" and values.min() <= 0:
            raise StudyError("ratios must be above 0. For their logarithms, use draws_scale = 'log_ratio'.")
        ratios = values if on == "ratio" else np.exp(np.minimum(values, LARGEST_LOG))
        treated = family.mean_control(weights) * ratios
        if treated.max() >= family.limits[1]:
            raise StudyError(f"gives a rate of {treated.max():.3g} under treatment. It must stay below 1.")
        values = family.stated_effect(treated, weights, delay)
    if np.abs(values).max() > limits.EFFECT_SIZE:
        raise StudyError(f"is an effect size beyond {limits.EFFECT_SIZE:,}. Check its unit and endpoint.sd.")
    return values + 0.0  # no negative zero


def _on_one_endpoint(hypotheses: Hypotheses, trial: Trial) -> Hypotheses:
    """The populations, or else the arms, by which a scenario's innermost table goes."""
    return unnamed(trial, hypotheses.cells.named_arms) if hypotheses.named else hypotheses
