"""What the threshold `alpha0` loses against the best choice between the same two second stages."""

from __future__ import annotations

import math

import numpy as np

from ..basics.base import FULL, GROUPS, SUBGROUP, Array
from ..inference.tails import critical
from ..model.valuation import Valuation
from ..protocol.base import Protocol
from ..sources.base import Analysis
from .adaptive_enrichment import Branches, branches
from .last_stage import Point, Precision, discrete, posterior, second_stage
from .moments import used_by

_REACH = 4.5  # standard deviations around a point of the prior; 4e-5 of its mass lies beyond
_MOST_WORK = 20_000  # the area to cover, times the points of the prior, beyond which cells grow


def threshold_loss(protocol: Protocol, valuation: Valuation, step: float, clusters: int) -> float:
    """On square cells of the first stage's z's, `step` wide, with so many clusters for a distribution."""
    points = discrete(valuation, clusters)
    by_point = [branches(protocol, point.truth) for point in points]
    rule = by_point[0].rule
    drifts = np.array([[trial.first.stage(group).z.item() for group in GROUPS] for trial in by_point])
    z, area = _cells(drifts, critical(rule.alpha0), step)
    chances, density = posterior(points, drifts, *z)
    advantage = _value(points, by_point, chances, z, both=True) - _value(
        points, by_point, chances, z, both=False
    )
    loss = np.maximum(np.where(rule.both(z[1]), -advantage, advantage), 0)
    return float((loss * density).sum() * area)


def _cells(drifts: Array, bound: float, step: float) -> tuple[Array, float]:
    """The centers (2, cells) of the cells near any of the drifts, and their area. The bound is an edge."""
    extent = np.minimum(np.ptp(drifts, axis=0), 2 * _REACH * len(drifts)) + 2 * _REACH
    step *= max(1, math.sqrt(extent.prod() * len(drifts) / _MOST_WORK))
    origin = np.array([0, bound if math.isfinite(bound) else 0])
    radius = math.ceil(_REACH / step) + 1
    square = np.indices((2 * radius, 2 * radius)).reshape(2, -1).T - radius
    disc = square[np.hypot(*(square.T + 0.5)) < radius]
    centers = np.unique(np.round((drifts - origin) / step).astype(int), axis=0)
    cells = (centers[:, None] + disc).reshape(-1, 2)
    corner = cells.min(axis=0)
    shape = tuple(np.ptp(cells, axis=0) + 1)
    distinct = np.unique(np.ravel_multi_index(tuple((cells - corner).T), shape))
    cells = np.column_stack(np.unravel_index(distinct, shape)) + corner
    return ((cells + 0.5) * step + origin).T, step**2


def _precision(stages: list[Analysis], both: bool) -> Precision:
    """Averaged over the prior, so that all its points share one set of boundaries."""
    subgroup = float(np.mean([stage.stage(SUBGROUP).se for stage in stages]))
    if not both:
        return Precision(subgroup)
    full = float(np.mean([stage.stage(FULL).se for stage in stages]))
    return Precision(subgroup, full, float(np.mean([stage.correlation(SUBGROUP, FULL) for stage in stages])))


def _value(points: list[Point], by_point: list[Branches], chances: Array, z: Array, both: bool) -> Array:
    """The posterior expected utility, in each cell, of going on in both groups or in the subgroup."""
    seconds = [trial.wide if both else trial.narrow for trial in by_point]
    first = _precision([trial.first for trial in by_point], both=True)
    option = second_stage(by_point[0].rule.test, z[0], z[1], first, _precision(seconds, both))
    total = np.zeros(z.shape[1])
    for chance, point, second in zip(chances, points, seconds, strict=True):
        mean_s, mean_c = (second.stage(group if both else SUBGROUP).z.item() for group in GROUPS)
        total += chance * point.value(option(mean_s, mean_c, point.payoff.terms.floor), used_by(second))
    return total
