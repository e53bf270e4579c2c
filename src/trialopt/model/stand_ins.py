"""The effect in each group, where a scenario gives those of populations, as papers do."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError, suggest
from ..endpoints.family import Family
from .hypotheses import Hypotheses

_ROUNDING = 1e-12  # an effect size below this is none, since rounding must not make a true benefit


def populations_among(names: Iterable[str], hypotheses: Hypotheses) -> list[str]:
    """The names that stand in for groups: those of populations that are not groups themselves."""
    return [name for name in names if name in hypotheses.names and name not in hypotheses.units]


def check_determined(names: Collection[str], hypotheses: Hypotheses) -> None:
    """Refuse populations and groups whose values would leave a group open, or could contradict each other."""
    earlier: list[str] = []
    for name in names:
        if name not in hypotheses.comparisons:
            remedy = suggest(name, hypotheses.comparisons)
            raise StudyError(f"is not among this study's groups and populations. {remedy}", name)
        if _follows_from(earlier, name, hypotheses):
            raise StudyError(
                f"already follows from {', '.join(earlier)}, so the values determine too much. Remove it, or "
                "one of those that it follows from.",
                name,
            )
        earlier.append(name)
    open_groups = [group for group in hypotheses.units if not _follows_from(earlier, group, hypotheses)]
    if open_groups:
        lacking = len(hypotheses.units) - len(names)
        raise StudyError(
            f"determines too little: the groups {', '.join(open_groups)} do not follow from "
            f"{', '.join(names)}. Add a value for {lacking} more of those groups, or of their populations."
        )


def _follows_from(names: list[str], name: str, hypotheses: Hypotheses) -> bool:
    """Whether the value of `name` is fixed by those of `names`, which are independent of each other."""
    weights = _weights([*names, name], hypotheses.units, hypotheses)
    return bool(np.linalg.matrix_rank(weights) == len(names))


def _weights(names: Iterable[str], groups: Collection[str], hypotheses: Hypotheses) -> Array:
    """The share of each group (columns) in each population (rows)."""
    return np.array([[hypotheses.weights(name).get(group, 0.0) for group in groups] for name in names])


def group_effects(effects: Mapping[str, Array], hypotheses: Hypotheses, family: Family) -> dict[str, Array]:
    """The effect size in every group, from effect sizes whose names have passed `check_determined`.

    A population's value is the mean of its groups' by prevalence, on the family's additive scale.
    """
    populations = populations_among(effects, hypotheses)
    stated = [group for group in hypotheses.units if group in effects]
    missing = [group for group in hypotheses.units if group not in effects]

    def averaged(name: str) -> Array:
        return family.to_additive(effects[name], family.mean_control(hypotheses.weights(name)))

    remainders = np.array([averaged(name) for name in populations])
    for group in stated:
        remainders = remainders - _weights(populations, [group], hypotheses) * averaged(group)
    solution = np.linalg.solve(_weights(populations, missing, hypotheses), remainders)

    by_group = {group: effects[group] for group in stated}
    for group, values in zip(missing, solution, strict=True):
        values = family.from_additive(values, family.control_of(group))
        if np.isnan(values).any():
            culprit = next(name for name in populations if group in hypotheses.weights(name))
            raise StudyError(f"would need a rate outside (0, 1) in '{group}'. Check the values.", culprit)
        by_group[group] = np.where(np.abs(values) < _ROUNDING, 0.0, values)
    return by_group
