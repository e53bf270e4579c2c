"""A scenario as a distribution of effect sizes, to draw from or to integrate over."""

from __future__ import annotations

import heapq
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..basics.base import Array, Values
from ..basics.legendre import legendre
from ..endpoints.family import Family
from .cells import Cell
from .hypotheses import Hypotheses
from .hypothesis import Effects

_REACH = 6.0  # standard deviations of a normal prior that are integrated over
NEGLIGIBLE = 1e-14  # a point of less probability changes no result, and would upset divisions by its weight
_QUASI_POINTS = 2**16  # that stand for a normal prior in more than two dimensions


@dataclass(frozen=True)
class Truth:
    """The world in which trials run: for all of them alike, or one row for each."""

    effects: Effects
    delays: Mapping[str, float] = field(default_factory=dict)  # by endpoint: months until the effect applies
    early: Effects | None = None  # on the early outcome, if they differ
    centers: Effects | None = None  # the mean effects of the distribution that the rows are drawn from

    def rows(self, which: slice | Array) -> Truth:
        def chosen(effects: Effects) -> Effects:
            return {name: rows[which] if len(rows) > 1 else rows for name, rows in effects.items()}

        return replace(self, effects=chosen(self.effects), centers=self.centers and chosen(self.centers))

    def outcome(self, family: Family, cell: Cell, unit: str | None = None) -> Values:
        """The true mean or rate in a cell. With several endpoints, the `unit` says on which."""
        control = family.control_of(cell.group)
        return family.treatment_of(self.effects[unit or cell.unit], control) if cell.treated else control

    def typical(self) -> Truth:
        """With the mean effects of each row's scenario."""
        return replace(self, effects=self.centers or self.effects, centers=None)


def no_effect(hypotheses: Hypotheses) -> Truth:
    return Truth(dict.fromkeys(hypotheses.comparisons, np.zeros(1)))


@dataclass(frozen=True, eq=False)
class Belief:
    """`points` (rows, units) with their `weights`; or, with `spread`, normal around the one point."""

    hypotheses: Hypotheses
    families: Mapping[str, Family]  # by endpoint
    points: Array
    spread: Array | None = None  # lower-triangular factor of the covariance
    weights: Array | None = None  # positive, with sum 1; None if the points are equally likely
    delays: Mapping[str, float] = field(default_factory=dict)
    early: Effects | None = None

    @property
    def is_point(self) -> bool:
        return self.spread is None and len(self.points) == 1

    @cached_property
    def center(self) -> Array:
        """The mean effect size of each unit."""
        return np.average(self.points, axis=0, weights=self.weights)

    @property
    def circumstances(self) -> Hashable:
        """Beliefs with the same ones differ only in their effect sizes, and can be conducted together."""
        return tuple(self.delays.items()), id(self.early)

    def family_of(self, name: str) -> Family:
        """That of a unit or a hypothesis."""
        return self.families[self.hypotheses[name].endpoint]

    def at(self, point: Array) -> Belief:
        """Certainty of one point, in the same study."""
        return Belief(self.hypotheses, self.families, np.array([point], float), delays=self.delays)

    def effects(self, points: Array) -> Effects:
        hypotheses = self.hypotheses
        effects = {name: points[:, index] for index, name in enumerate(hypotheses.units)}
        for tested in hypotheses.tested:
            if tested.name not in effects:
                by_group = {
                    group: effects[unit] for group, unit in zip(tested.population, tested.units, strict=True)
                }
                weights = hypotheses.group_weights(tested.name)
                effects[tested.name] = self.family_of(tested.name).mean_effect(by_group, weights)
        return effects

    def truth(self, points: Array) -> Truth:
        centers = None if self.is_point else self.effects(self.center[None])
        return Truth(self.effects(points), self.delays, self.early, centers)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        if self.spread is not None:
            noise = rng.standard_normal((n, len(self.spread)))
            return self.points + np.einsum("nj,ij->ni", noise, self.spread)
        if self.is_point:
            return self.points
        if self.weights is not None:
            return self.points[rng.choice(len(self.points), size=n, p=self.weights)]
        return self.points[rng.integers(len(self.points), size=n)]

    def transformed(self, normals: Array) -> Array:
        """Draws from quasi-random standard normals (units, draws), as evenly spread as those."""
        from scipy.special import ndtr

        if self.is_point:
            return self.points
        if self.spread is not None:
            return self.points + (self.spread @ normals).T
        points, weights = self.atoms()
        order = np.argsort(points.sum(axis=1))  # similar points side by side
        chosen = np.searchsorted(weights[order].cumsum(), ndtr(normals[0]))
        return points[order[np.minimum(chosen, len(points) - 1)]]

    def atoms(self, order: int = 48, jump: float = 0.0) -> tuple[Array, Array]:
        """Points and positive weights that integrate over this belief.

        A normal distribution is cut where an effect passes 0 or `jump`, because losses and gains jump there.
        """
        if self.weights is not None:
            return self.points, self.weights
        if self.spread is None:
            return self.points, np.full(len(self.points), 1 / len(self.points))
        return _normal_atoms(self, order, jump)

    def clusters(self, most: int, jump: float = 0.0) -> list[tuple[float, Array]]:
        """Weights and centers of few clusters that stand for this belief."""
        return _clusters(self, most, jump)


@lru_cache(maxsize=16)
def _normal_atoms(belief: Belief, order: int, jump: float) -> tuple[Array, Array]:
    spread, points = belief.spread, belief.points
    assert spread is not None
    if len(spread) > 2:
        from scipy.stats import qmc

        noise = qmc.MultivariateNormalQMC(np.zeros(len(spread)), rng=0).random(_QUASI_POINTS)
        return points + noise @ spread.T, np.full(len(noise), 1 / len(noise))
    nodes, gauss = legendre(order)
    weights = np.ones(1)
    for column in spread.T[spread.any(axis=0)]:
        # An effect passes a value where its own axis crosses it, and steeply where its mean does.
        moving = column != 0
        cuts = np.hstack([(value - points[:, moving]) / column[moving] for value in {0.0, jump}])
        cuts = np.sort(np.clip(cuts, -_REACH, _REACH))
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-_REACH, _REACH))
        widths = np.diff(edges)[..., None]
        x = (edges[:, :-1, None] + widths * nodes).reshape(len(points), -1)
        weights = (weights[:, None] * (widths * gauss).reshape(x.shape) * np.exp(-(x**2) / 2)).ravel()
        points = (points[:, None] + x[..., None] * column).reshape(-1, len(spread))
        kept = weights > NEGLIGIBLE
        points, weights = points[kept], weights[kept]
    return points, weights / weights.sum()


@lru_cache(maxsize=64)
def _clusters(belief: Belief, most: int, jump: float) -> list[tuple[float, Array]]:
    """Split by sign, so that no cluster straddles a jump in the gains; then halve the most scattered."""
    points, weights = belief.atoms(jump=jump)
    heap: list[tuple[float, int, Array, Array]] = []

    def push(members: Array) -> None:
        center = np.average(points[members], axis=0, weights=weights[members])
        scatter = float(weights[members] @ ((points[members] - center) ** 2).sum(axis=1))
        heapq.heappush(heap, (-scatter, int(members[0]), members, center))

    signs = (points > jump) @ (1 << np.arange(points.shape[1]))
    for sign in np.unique(signs):
        push(np.flatnonzero(signs == sign))
    while len(heap) < most and heap[0][0] < -1e-12:
        _, _, members, center = heapq.heappop(heap)
        offsets = points[members] - center
        axis = np.linalg.eigh((offsets.T * weights[members]) @ offsets)[1][:, -1]
        push(members[offsets @ axis > 0])
        push(members[offsets @ axis <= 0])
    return [(float(weights[members].sum()), center) for _, _, members, center in heap]
