"""Closed-form probabilities of one stage's rejection regions, given the other stage.

The statistics of the subgroup (s) and its complement (c) are independent, and the full population's is
f = ρs + √(1−ρ²)c. Every region is a sum of corners {s > a, f > b, c > d}.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basics.base import Array, Values
from ..inference.combination import CombinationTest
from ..inference.tails import critical, dependence, tail

_FAR = 9.0

# The corners of the intersection test's staircase, as indices into (own bound, both, either), with signs.
_S_STEP, _F_STEP = np.array([2, 1, 2, 0, 1]), np.array([0, 1, 1, 2, 2])
_SIGN = np.array([1, 1, -1, 1, -1], np.float32)


class Bounds(NamedTuple):
    """What a stage's statistics must exceed. None is no requirement."""

    subgroup: Values  # to reject S
    full: Values  # to reject F, which also needs the next two
    complement: Values = None
    subgroup_too: Values = None
    either: Values = None  # the intersection test: one of s and f above this,
    both: Values = None  # or both above this
    go_on: Values = None  # what c must exceed for any rejection; only with an intersection test


def remaining(test: CombinationTest, known: tuple[Values, ...], correlation: Values, last: bool) -> Bounds:
    """The bounds on the `last` stage (or else the first), given the other's s, c, f and intersection z."""
    weight, remaining_weight = test.weights if last else test.weights[::-1]

    def needed(bound: float, z: Values) -> Values:
        return (bound - weight * z) / max(remaining_weight, 1e-12)

    subgroup, complement, full, intersection = known
    bounds = Bounds(
        needed(test.bound, subgroup),
        needed(test.bound, full),
        needed(critical(test.consistency), complement) if test.consistency < 1 else None,
        needed(critical(test.consistency_subgroup), subgroup) if test.consistency_subgroup < 1 else None,
    )
    if test.test == "bonferroni" or intersection is None:
        return bounds
    gate = test.intersection(correlation)
    t = needed(test.bound, intersection)
    either = gate.either(t)
    return bounds._replace(either=either, both=gate.both(t, either))


def rejections(bounds: Bounds, mean_s: Values, mean_c: Values, rho: Values) -> tuple[Array, Array, Array]:
    """The probabilities of rejecting F, S, and both."""
    beta = np.sqrt(1 - rho**2)
    mean_f = rho * mean_s + beta * mean_c
    shape = np.broadcast_shapes(np.shape(mean_f), *(np.shape(bound) for bound in bounds))

    def centered(*pairs: tuple[Values, Values]) -> tuple[Array, Array]:
        # Single precision, like `dependence`: its errors of 1e-7 average out over the nodes.
        z = np.full((len(pairs), *shape), -_FAR, np.float32)
        tails = np.ones((len(pairs), *shape), np.float32)
        for index, (bound, mean) in enumerate(pairs):
            if bound is not None:
                z[index] = near = np.minimum(np.maximum(bound - mean, -_FAR), _FAR)
                tails[index] = tail(near)
        return z, tails

    # Three events: F, both, and S. Each has its own bound on s and on f.
    a, tail_a = centered((bounds.subgroup_too, mean_s), (None, 0), (bounds.subgroup, mean_s))
    a[1], tail_a[1] = np.maximum(a[0], a[2]), np.minimum(tail_a[0], tail_a[2])
    b, tail_b = centered((bounds.full, mean_f))

    def corners(s: tuple[Array, Array], f: tuple[Array, Array], steps: Values, c: Values) -> Array:
        (a, tail_a), (b, tail_b) = s, f
        mass = tail_a * tail_b[steps] + dependence(a, b[steps], rho)
        if c is None:
            return mass
        # Either s > a and c > d imply f > b, or f > b and c < d imply s > a.
        d, tail_d = centered((c, mean_c))
        lost = tail_b * (1 - tail_d) - dependence(d, b, beta)
        return np.where(
            np.float32(rho) * a + np.float32(beta) * d >= b[steps], tail_a * tail_d, mass - lost[steps]
        )

    if bounds.either is None:
        full, both = corners((a[:2], tail_a[:2]), (b, tail_b), slice(None), bounds.complement)
        return full, tail_a[2], both

    steps_s, tails_s = centered((None, 0), (bounds.both, mean_s), (bounds.either, mean_s))
    steps_f, tails_f = centered((None, 0), (bounds.both, mean_f), (bounds.either, mean_f))
    a = np.maximum(a[:, None], steps_s[_S_STEP])
    tail_a = np.minimum(tail_a[:, None], tails_s[_S_STEP])
    for_full = bounds.go_on if bounds.complement is None else bounds.complement
    if bounds.go_on is not None:
        for_full = np.maximum(for_full, bounds.go_on)
    wide = corners(
        (a[:2], tail_a[:2]), (np.maximum(b, steps_f), np.minimum(tail_b, tails_f)), _F_STEP, for_full
    )
    narrow = corners((a[2], tail_a[2]), (steps_f, tails_f), _F_STEP, bounds.go_on)
    full, both, subgroup = (np.einsum("c,c...->...", _SIGN, masses) for masses in (*wide, narrow))
    return full, subgroup, both
