"""Multiple tests of the full population (F) and a subgroup (S), as surveyed by Millen et al. (2012)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..basics.base import Array, Values
from ..basics.legendre import legendre
from .tails import at_most, both_above, critical, density, tail

PARAMETRIC = ("parametric", "parametric_chain", "parametric_fallback", "consistency_fallback", "feedback")
_P_VALUE_BASED = ("bonferroni", "holm", "hochberg", "hommel", "fixed_sequence", "fallback", "chain")
PROCEDURES = (*_P_VALUE_BASED, *PARAMETRIC, "unadjusted")


class Levels(NamedTuple):
    """Every procedure is this one rule, with its own levels."""

    full: float  # F is rejected outright at this level
    subgroup: float  # and S at this one,
    full_after: float = 0.0  # or at these once the other was rejected outright,
    subgroup_after: float = 0.0
    together: float = 0.0  # or when both p-values are at most this.
    gate: float = 1.0  # S is rejected outright only if p_F is at most this,
    feedback: float = math.inf  # and p_S at most feedback / p_F².

    def outright_subgroup(self, p_full: Values) -> Values:
        level: Values = self.subgroup
        if self.feedback < math.inf:
            level = np.minimum(level, self.feedback / np.maximum(p_full, 1e-100) ** 2)
        return level if self.gate == 1 else level * at_most(p_full, self.gate)

    def reject(self, p_full: Values, p_subgroup: Values) -> tuple[Values, Values]:
        full = at_most(p_full, self.full)
        subgroup = at_most(p_subgroup, self.outright_subgroup(p_full))
        both = at_most(p_full, self.together) & at_most(p_subgroup, self.together)
        return (
            full | both | (subgroup & at_most(p_full, self.full_after)),
            subgroup | both | (full & at_most(p_subgroup, self.subgroup_after)),
        )


@dataclass(frozen=True)
class Procedure:
    name: str
    weight: float = 0.5  # the share of α that F starts with
    transfer: tuple[float, float] = (1.0, 1.0)  # chain: the shares passed on by F and by S
    gate: float = 1.0  # consistency-ensured fallback: the bound on p_F

    def reject(self, p_full: Values, p_subgroup: Values, alpha: float, correlation: Values) -> Array:
        """Rejections of (F, S). A correlation that varies with the data is rounded down to two decimals."""
        if self.name not in PARAMETRIC:
            return np.array(self.levels(alpha, 0.5).reject(p_full, p_subgroup))
        if np.ndim(correlation) == 0:
            return np.array(self.levels(alpha, float(correlation)).reject(p_full, p_subgroup))
        rejected = np.empty((2, *p_full.shape), bool)
        for value, rows in by_correlation(correlation):
            rejected[:, rows] = self.levels(alpha, value).reject(p_full[rows], p_subgroup[rows])
        return rejected

    def levels(self, alpha: float, correlation: float) -> Levels:
        return _levels(self, alpha, correlation)


def by_correlation(correlation: Array) -> list[tuple[float, Array]]:
    """The trials that share each correlation, rounded down, which errs on the side of caution."""
    steps = np.maximum(np.floor(correlation * 100 + 1e-9), 1)
    return [(float(step) / 100, steps == step) for step in np.unique(steps)]


@lru_cache(maxsize=4096)
def _levels(procedure: Procedure, alpha: float, rho: float) -> Levels:
    name, weight = procedure.name, procedure.weight
    full = weight * alpha
    subgroup = (1 - weight) * alpha

    def joint(level_full: float, level_subgroup: float) -> float:
        return both_above(critical(level_full), critical(level_subgroup), rho)

    if name in ("parametric", "parametric_chain"):
        most = 1 / max(weight, 1 - weight)
        factor = _solve(lambda x: x - joint(x * full, x * subgroup) / alpha - 1, 1, most)
        return Levels(factor * full, factor * subgroup, alpha, alpha)
    if name in ("parametric_fallback", "consistency_fallback"):
        gate = procedure.gate if name == "consistency_fallback" else 1.0

        def excess(level_full: float, level_subgroup: float) -> float:
            alone = joint(max(gate, level_full), level_subgroup) - joint(level_full, level_subgroup)
            return (level_full + alone) / alpha - 1

        subgroup = alpha * _solve(lambda x: excess(full, x * alpha), 0, 1) * (weight < 1)
        if subgroup == alpha and gate < 1:  # S can take no more, so F gets what the gate leaves unused
            full = alpha * _solve(lambda x: excess(x * alpha, alpha), weight, 1)
        return Levels(full, subgroup, 0, alpha, gate=gate)
    if name == "feedback":
        constant = math.exp(_solve(lambda x: _fed_back(math.exp(x), full, alpha, rho) - subgroup, -90, 0))
        return Levels(full, alpha * (weight < 1), 0, alpha, feedback=constant)
    from_full, from_subgroup = procedure.transfer
    return {
        "unadjusted": Levels(alpha, alpha),
        "bonferroni": Levels(full, subgroup),
        "fallback": Levels(full, subgroup, 0, alpha),
        "holm": Levels(full, subgroup, alpha, alpha),
        "fixed_sequence": Levels(alpha * (weight >= 0.5), alpha * (weight < 0.5), alpha, alpha),
        "chain": Levels(full, subgroup, full + from_subgroup * subgroup, subgroup + from_full * full),
        "hochberg": Levels(full, subgroup, alpha, alpha, alpha),
        "hommel": Levels(full, subgroup, alpha, alpha, alpha),
    }[name]


def _fed_back(constant: float, level_full: float, alpha: float, rho: float) -> float:
    """P(F is retained and p_S ≤ min(α, constant / p_F²)) under the intersection null."""
    top = min(critical(level_full), 9.0)
    bend = min(max(critical(min(math.sqrt(constant / alpha), 1)), -9.0), top)
    nodes, weights = legendre(300)
    total = 0.0
    for low, high in ((-9.0, bend), (bend, top)):
        z = low + (high - low) * nodes
        bound = critical(np.minimum(alpha, constant / tail(z) ** 2))
        total += (high - low) * weights @ (density(z) * tail((bound - rho * z) / math.sqrt(1 - rho**2)))
    return total


def unadjusted_level(alpha: float, rho: float, consistency: float, consistency_subgroup: float) -> float:
    """The familywise error if both are tested at α and the treatment has no effect.

    It is α, plus the chance that F alone is rejected within the bounds on the two groups' p-values.
    """
    bound = critical(alpha)
    lowest = min(max(critical(consistency_subgroup), -9.0), bound)
    nodes, weights = legendre(300)
    subgroup = lowest + (bound - lowest) * nodes
    complement = np.maximum((bound - rho * subgroup) / math.sqrt(1 - rho**2), critical(consistency))
    return alpha + float((bound - lowest) * weights @ (density(subgroup) * tail(complement)))


def _solve(increasing: Callable[[float], float], low: float, high: float) -> float:
    """The root of an increasing function, or the end of the interval that is nearest to it."""
    if increasing(low) >= 0:
        return low
    return high if increasing(high) <= 0 else brentq(increasing, low, high, xtol=1e-13)
