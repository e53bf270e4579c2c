"""Quadrature for the two-stage design that goes on in both groups if the complement's z exceeds a bound.

One stage is integrated in closed form (`rejection_regions`), the other numerically. The numerical one is
the stage with less weight, so that the integrand is never steep. Its coordinates are the intersection
test's z and the position along that z's level set, on which the integrand has no hidden kinks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..basics.base import FULL, GROUPS, Array
from ..inference.combination import CombinationTest, Intersection
from ..inference.tails import critical, density, tail
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..protocol.base import Protocol, State
from ..protocol.claims import claim_probabilities
from ..protocol.rules.enrichment import Enrich
from ..sources.base import Analysis
from ..sources.by_family import normal_approximation
from .gauss import cut, gauss, reach, zeros
from .moments import added, used_by, weighted
from .rejection_regions import Bounds, rejections, remaining

_ROWS = 8  # at a time at level 0, which keeps the arrays in the processor's cache
_FADING = 3.5  # standard deviations out, a line has under a hundredth of the mass and gets one level less
_MOST_FADED = 1.5  # levels; every interval keeps a node
_STEEP_NEAR_0, _STEEP_NEAR_1 = 0.6, 0.4  # tuned: the share of a level set's slope that needs more nodes
_CORNER_GRID = 97  # z's between which a corner is interpolated
_BELOW = 1.5  # far below 0, the intersection z is at least about this multiple of the smaller z
_SHARPEST = 8  # the integrand steepens as the correlation nears 0 or 1, but its mass there is small


class Branches(NamedTuple):
    """The first stage as it goes on average, and each of the two second stages."""

    rule: Enrich
    first: Analysis
    wide: Analysis
    narrow: Analysis


def branches(protocol: Protocol, truth: Truth) -> Branches:
    setup, (interim, final), (rule,) = protocol.setup, protocol.looks, protocol.rules
    assert isinstance(rule, Enrich)
    expected = normal_approximation(setup, truth, None)
    first = expected.analyze(interim.milestone, setup.roster, None)
    enriching = rule.steer(State.initial(setup), first, np.zeros(1, bool))
    wide, narrow = (
        expected.analyze(final.milestone, roster, first) for roster in (setup.roster, enriching.roster)
    )
    return Branches(rule, first, wide, narrow)


def integrate(protocol: Protocol, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[Outcomes]:
    rule, first, wide, narrow = branches(protocol, truth)
    bound = critical(rule.alpha0)
    larger = first if rule.test.weight > 0.5 else wide
    rho = float(larger.correlation(GROUPS[0], FULL))
    going_wide = tail(bound - first.stage(GROUPS[1]).z)
    uses = used_by(wide), used_by(narrow)
    shared = added(weighted(uses[0], going_wide), weighted(uses[1], 1 - going_wide))
    shared |= {"select.subgroup_only": 1 - going_wide, "select.both": going_wide}

    # All levels go through at once, as further rows, which takes hardly longer than one.
    def drift(stage: Analysis, group: str) -> Array:
        return np.tile(stage.stage(group).z, len(levels))

    level = np.repeat(levels, len(going_wide))
    one, two = (Drifts(*(drift(stage, group) for group in GROUPS)) for stage in (first, wide))
    together = continued(rule.test, one, two, rho, bound, level).reshape(3, len(levels), -1)
    alone = enriched(rule.test, one, drift(narrow, GROUPS[0]), rho, bound, level).reshape(len(levels), -1)
    by_level = []
    for at in range(len(levels)):
        claims = claim_probabilities(*together[:, at]), claim_probabilities(0.0, alone[at], 0.0)
        earned = [
            terms.earned(claimed, used.get("expected_months"), first.hypotheses)
            for claimed, used in zip(claims, uses, strict=True)
        ]
        by_level.append(added(shared, *claims, *earned))
    return by_level


class Drifts(NamedTuple):
    """The means of one stage's z statistics, for each row of true effects."""

    subgroup: Array
    complement: Array


class _Nodes(NamedTuple):
    row: Array
    weight: Array
    subgroup: Array
    complement: Array
    full: Array
    either: Array  # the other stage's bounds for the intersection test
    both: Array


def continued(
    test: CombinationTest, first: Drifts, second: Drifts, rho: float, bound: float, level: Array
) -> Array:
    """P(go on in both groups, and reject F, S, both), of shape (3, rows)."""
    rows = len(first.subgroup)
    if bound == math.inf:
        return np.zeros((3, rows))
    if rows > (step := max(2, _ROWS >> level.max())):
        by_part = []
        for some in (slice(at, at + step) for at in range(0, rows, step)):
            one, two = (Drifts(*(x[some] for x in stage)) for stage in (first, second))
            by_part.append(continued(test, one, two, rho, bound, level[some]))
        return np.concatenate(by_part, axis=1)
    first_outside = test.weight <= 0.5
    outer, inner = (first, second) if first_outside else (second, first)
    small, large = sorted(test.weights)
    split = bound
    if not first_outside:  # where the consistency bound takes over from the interim bound
        active = math.isfinite(bound) and 0 < test.consistency < 1
        split = (critical(test.consistency) - large * bound) / max(small, 1e-12) if active else -math.inf
    nodes = _nodes(test, outer, rho, split, first_outside, level)
    bounds = remaining(test, (nodes.subgroup, nodes.complement, nodes.full, None), rho, first_outside)
    bounds = bounds._replace(either=nodes.either, both=nodes.both)
    if not first_outside and bound > -math.inf:
        bounds = bounds._replace(go_on=bound)
    parts = rejections(bounds, inner.subgroup[nodes.row], inner.complement[nodes.row], rho)
    return np.array([np.bincount(nodes.row, nodes.weight * part, rows) for part in parts], float)


def _nodes(
    test: CombinationTest, drifts: Drifts, rho: float, split: float, above: bool, level: Array
) -> _Nodes:
    """Nodes over one stage, with an edge where the complement's z is `split`; only beyond it if `above`.

    A level set of the intersection z has two legs, where s or f is the larger and decides alone, and
    for Simes' test two treads, where s or f is the smaller and equals the z.
    """
    gate = test.intersection(rho)
    beta = math.sqrt(1 - rho**2)
    small, large = sorted(test.weights)
    mean_s, mean_f = drifts.subgroup, rho * drifts.subgroup + beta * drifts.complement
    pieces = 2 if gate.parametric else 4
    rows = len(mean_s)
    level = np.tile(level, pieces)
    far = reach(level)
    mean_fixed = np.concatenate([mean_s, mean_f] * (pieces // 2))
    mean_free = np.concatenate([mean_f, mean_s] * (pieces // 2))
    ends = np.array([mean_fixed - far, mean_fixed + far])
    ends[:, : 2 * rows] = gate.z_of_larger(ends[:, : 2 * rows])
    if not gate.parametric:  # toward a larger statistic of 0 the z falls without bound, and its density too
        ends[:, : 2 * rows] = np.maximum(ends[:, : 2 * rows], -far[: 2 * rows])

    sharpness = min(max(1, _STEEP_NEAR_0 * beta / rho, _STEEP_NEAR_1 * rho / beta), _SHARPEST)
    corners = _corners(gate, rho, split, ends) if math.isfinite(split) else np.empty(0)
    line, z, weight = gauss(cut(ends[0], ends[1], corners), level, sharpness)
    leg = line < 2 * rows
    s_fixed = line // rows % 2 == 0
    larger = gate.either(z)
    fixed = np.where(leg, larger, z)
    offset = fixed - mean_fixed[line]
    weight *= density(offset) * np.where(leg, gate.either_slope(z, larger), 1)
    t = (test.bound - small * z) / large
    either = gate.either(t)

    # Along the level set, in standard deviations of the free statistic.
    center = mean_free[line] + rho * offset
    half = np.sqrt(np.maximum(far[line] ** 2 + 1 - offset**2, 0))
    low = np.maximum(np.where(leg, -np.inf, (z - center) / beta), -half)
    high = np.minimum((np.where(leg, gate.both(z, larger), larger) - center) / beta, half)
    at_split = (np.where(s_fixed, rho * fixed + beta * split, (fixed - beta * split) / rho) - center) / beta
    kink = np.where(leg, ((test.bound - large * either) / max(small, 1e-12) - center) / beta, -np.inf)
    if above:
        low = np.where(s_fixed, np.maximum(low, at_split), low)
        high = np.where(s_fixed, high, np.minimum(high, at_split))
    breaks = kink[:, None] if above else np.column_stack([kink, at_split])
    nearest = np.clip(0, low, high)
    fading = np.minimum((offset**2 + nearest**2) / _FADING**2, _MOST_FADED)
    at, x, along = gauss(cut(low, high, breaks), level[line] - fading)
    free = center[at] + beta * x
    fixed = fixed[at]
    s_fixed = s_fixed[at]
    s = np.where(s_fixed, fixed, free)
    f = np.where(s_fixed, free, fixed)
    weight = weight[at] * along * density(x)
    return _Nodes(line[at] % rows, weight, s, (f - rho * s) / beta, f, either[at], gate.both(t, either)[at])


def _corners(gate: Intersection, rho: float, split: float, ends: Array) -> Array:
    """The intersection z's at which a corner of the level set crosses the line c = split."""
    z = np.linspace(ends.min(), ends.max(), _CORNER_GRID)
    larger = gate.either(z)
    smaller = gate.both(z, larger)
    gaps = [smaller * (1 - rho)]
    if not gate.parametric:
        gaps += [smaller - rho * larger, larger - rho * smaller]
    return zeros(z, np.array(gaps) - math.sqrt(1 - rho**2) * split)


def enriched(
    test: CombinationTest, first: Drifts, second: Array, rho: float, bound: float, level: Array
) -> Array:
    """P(go on in the subgroup alone, and reject S), where `second` is the mean of its second-stage z.

    Given that z, the first stage's subgroup and intersection statistics must both exceed one number, t.
    """
    if bound == -math.inf:
        return np.zeros(len(second))
    early, late = (max(weight, 1e-12) for weight in test.weights)
    mean_f = rho * first.subgroup + math.sqrt(1 - rho**2) * first.complement
    center = (test.bound - late * second) / early
    sd = late / early
    far = reach(level + 1)
    surely = _BELOW * np.minimum(np.minimum(first.subgroup, mean_f), 0) - far  # below this t, both exceed it
    low = (surely - center) / sd
    high = (first.subgroup + far - center) / sd
    window = cut(np.maximum(low, -far), np.minimum(high, far), np.empty(0))
    row, x, weight = gauss(window, level + 2, math.hypot(1, sd))
    t = center[row] + sd * x
    gate = test.intersection(rho)
    either = gate.either(t)
    bounds = Bounds(t, None, bound, None, either, gate.both(t, either))
    _, passes, goes_on = rejections(bounds, first.subgroup[row], first.complement[row], rho)
    within = np.bincount(row, weight * density(x) * (passes - goes_on), len(second))
    return within + ndtr(low) * ndtr(bound - first.complement)
