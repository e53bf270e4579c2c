"""A scenario as a distribution of effect sizes, to draw from or to integrate over."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from . import limits
from .base import GROUPS, RESERVED, Array
from .errors import StudyError, located, suggest
from .payoff import Effects, has_arms
from .prior import Prior, Scenario, draw_columns, draw_weights
from .trial import Trial

_REACH = 6.0  # standard deviations of a normal prior that are integrated over
_NEGLIGIBLE = 1e-14  # a point of less probability changes no result, and would upset divisions by its weight


@dataclass(frozen=True, eq=False)
class Belief:
    """`points` (rows, names) with their `weights`; or, with `spread`, a normal law around the one point."""

    names: tuple[str, ...]
    points: Array
    trial: Trial
    spread: Array | None = None  # lower-triangular factor of the covariance
    weights: Array | None = None  # positive, with sum 1; None if the points are equally likely

    @property
    def is_point(self) -> bool:
        return self.spread is None and len(self.points) == 1

    @property
    def center(self) -> Array:
        """The mean effect size of each group or arm."""
        return np.average(self.points, axis=0, weights=self.weights)

    @cached_property
    def signature(self) -> tuple[bytes, ...]:
        parts = (self.points, self.spread, self.weights)
        return tuple(b"" if part is None else part.tobytes() for part in parts)

    def effects(self, points: Array) -> Effects:
        effects = {name: points[:, index] for index, name in enumerate(self.names)}
        if self.trial.prevalence is not None:
            effects["full"] = self.trial.endpoint._full_effect(*points.T[:2], self.trial.prevalence)  # type: ignore[call-arg]
        return effects

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        if self.spread is not None:
            noise = rng.standard_normal((n, len(self.names)))
            return self.points + np.einsum("nj,ij->ni", noise, self.spread)
        if self.is_point:
            return self.points
        if self.weights is not None:
            return self.points[rng.choice(len(self.points), size=n, p=self.weights)]
        return self.points[rng.integers(len(self.points), size=n)]

    def atoms(self, order: int = 48) -> tuple[Array, Array]:
        """Points and positive weights that integrate over this belief.

        A normal law is cut where an effect changes sign, because the public-health gain jumps there.
        """
        if self.weights is not None:
            return self.points, self.weights
        if self.spread is None:
            return self.points, np.full(len(self.points), 1 / len(self.points))
        if len(self.names) > 2:
            from scipy.stats import qmc

            noise = qmc.MultivariateNormalQMC(np.zeros(len(self.names)), rng=0).random(2**16)
            return self.points + noise @ self.spread.T, np.full(len(noise), 1 / len(noise))
        nodes, gauss = legendre(order)
        points, weights = self.points, np.ones(1)
        for column in self.spread.T[self.spread.any(axis=0)]:
            # An effect's sign changes where its own axis crosses zero, and steeply where its mean does.
            cuts = np.sort(np.clip(-points[:, column != 0] / column[column != 0], -_REACH, _REACH))
            edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-_REACH, _REACH))
            widths = np.diff(edges)[..., None]
            x = (edges[:, :-1, None] + widths * nodes).reshape(len(points), -1)
            weights = (weights[:, None] * (widths * gauss).reshape(x.shape) * np.exp(-(x**2) / 2)).ravel()
            points = (points[:, None] + x[..., None] * column).reshape(-1, len(self.names))
            kept = weights > _NEGLIGIBLE
            points, weights = points[kept], weights[kept]
        return points, weights / weights.sum()


@lru_cache(maxsize=512)
def legendre(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(order)
    return (nodes + 1) / 2, weights / 2


def study_names(prior: Prior, trial: Trial) -> tuple[str, ...]:
    """The groups or arms that the scenarios speak of; ('full',) for one treatment in one population."""
    if trial.prevalence is not None:
        return GROUPS
    if isinstance(trial.endpoint.control, dict):
        raise StudyError("is required, because endpoint.control differs by group.", "trial.prevalence")
    tables = [_given(scenario) for scenario in prior.scenarios.values()]
    names = tuple(dict.fromkeys(name for table in tables if isinstance(table, dict) for name in table))
    if set(names) & set(GROUPS):
        raise StudyError("is required, because the scenarios speak of a subgroup.", "trial.prevalence")
    if len(names) > limits.ARMS:
        raise StudyError(f"name {len(names)} arms; the limit is {limits.ARMS}.", "scenarios")
    if "full" in names and len(names) > 1:
        raise StudyError(
            "speak both of a single treatment ('full', or one column of draws) and of named arms. Give a "
            "value or a column for each arm in every scenario.",
            "scenarios",
        )
    if names not in ((), ("full",), ("treatment",)):
        for name in set(names) & {*RESERVED, "none", ""}:
            raise StudyError(f"'{name}' cannot name a treatment arm. Rename it.", "scenarios")
    return names or ("full",)


def _given(scenario: Scenario) -> Any:
    """The scenario's values on its own scale: one number, or a table by group or arm."""
    return getattr(scenario, scenario._source) if scenario.draws is None else draw_columns(scenario.draws)


def resolve(scenario: Scenario, names: tuple[str, ...], trial: Trial) -> Belief:
    """Put a scenario on the effect-size scale."""
    endpoint, source = trial.endpoint, scenario._source
    scale = (scenario.draws_scale or "effect") if source == "draws" else source
    with located(source):
        if source == "draws" and names == GROUPS and set(_given(scenario)) == {"full"}:
            raise StudyError("is a single column. Give one for subgroup and one for complement.")
        given = by_name(_given(scenario), names)
        columns = []
        for name, values in zip(names, given, strict=True):
            with located(name if isinstance(getattr(scenario, source), dict) else ""):
                columns.append(_effect_sizes(np.atleast_1d(values), scale, name, trial))
                if endpoint.type == "binary" and source == "effect":
                    rate = endpoint._treatment_of(columns[-1], name)
                    if not ((rate > 0) & (rate < 1)).all():
                        raise StudyError("is an effect size that no rate in (0, 1) reaches. Use treatment.")
    points = np.column_stack(columns)
    weights = draw_weights(scenario.draws or {})
    if weights is not None:
        kept = weights > _NEGLIGIBLE
        return Belief(names, points[kept], trial, weights=weights[kept] / weights[kept].sum())
    if scenario.effect_sd is None:
        return Belief(names, points, trial)
    with located("effect_sd"):
        sds = np.array(by_name(scenario.effect_sd, names))
    return Belief(names, points, trial, _factor(sds, scenario.correlation or 0.0) if sds.any() else None)


def by_name(value: Any, names: tuple[str, ...]) -> list[Any]:
    """One value for each name, from a table or from one number for all."""
    if not isinstance(value, dict):
        return [value] * len(names)
    kind = "arm" if has_arms(names) else "group"
    for name in value.keys() - set(names):
        raise StudyError(f"is not among this study's {kind}s. {suggest(name, names)}", name)
    for name in set(names) - value.keys():
        raise StudyError(f"lacks the {kind} '{name}'. Give a value for each of {', '.join(names)}.")
    return [value[name] for name in names]


def _effect_sizes(values: Array, scale: str, name: str, trial: Trial) -> Array:
    endpoint = trial.endpoint
    if scale == "treatment":
        endpoint._check_outcomes(values.min())
        endpoint._check_outcomes(values.max())
        values = endpoint._effect_of(values, name)
    elif scale in ("hazard_ratio", "log_hazard_ratio"):
        if endpoint.type != "survival":
            raise StudyError("hazard ratios need a survival endpoint. Use treatment or effect.")
        if scale == "hazard_ratio" and values.min() <= 0:
            raise StudyError(
                "hazard ratios must be above 0. For their logarithms, such as the coefficients of a Cox "
                "model, use draws_scale = 'log_hazard_ratio'."
            )
        values = -endpoint._sign * (np.log(values) if scale == "hazard_ratio" else values)
    if np.abs(values).max() > limits.EFFECT_SIZE:
        raise StudyError(f"is an effect size beyond {limits.EFFECT_SIZE:,}. Check its unit and endpoint.sd.")
    return values + 0.0  # no negative zero


def _factor(sds: Array, correlation: float) -> Array:
    """The Cholesky factor of an equicorrelated covariance, which may be singular."""
    if len(sds) > 1 and correlation < -1 / (len(sds) - 1):
        bound = -1 / (len(sds) - 1)
        raise StudyError(f"cannot be below {bound:.3g} among {len(sds)} arms.", "correlation")
    rest = np.outer(sds, sds) * np.where(np.eye(len(sds)), 1, correlation)
    factor = np.zeros_like(rest)
    for index in range(len(sds)):
        if rest[index, index] > 1e-12 * sds[index] ** 2:
            factor[index:, index] = rest[index:, index] / np.sqrt(rest[index, index])
            rest -= np.outer(factor[:, index], factor[:, index])
    return factor
