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
from ..endpoints.hazard import Periods
from .cells import Cell
from .hypotheses import Hypotheses
from .hypothesis import BEYOND, LEAST_BEYOND, Effects
from .trial import Trial, families_of

_REACH = 6.0  # standard deviations of a normal prior that are integrated over
NEGLIGIBLE = 1e-14  # a point of less probability changes no result, and would upset divisions by its weight
_QUASI_POINTS = 2**16  # that stand for a normal prior in more than two dimensions


@dataclass(frozen=True)
class Truth:
    """The world in which trials run: for all of them alike, or one row for each."""

    effects: Effects
    periods: Mapping[str, Periods] = field(
        default_factory=dict
    )  # by unit, where its effect changes over time
    early: Effects | None = None  # on the early outcome, if they differ
    centers: Effects | None = None  # the mean effects of the distribution that the rows are drawn from
    trial: Trial | None = None  # with the true control, spread, dropout and enrollment, if not as planned

    def reshaped(self, *shape: int) -> Truth:
        return replace(self, effects={name: rows.reshape(shape) for name, rows in self.effects.items()})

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
    planned: Mapping[str, Family]  # by endpoint
    points: Array
    spread: Array | None = None  # lower-triangular factor of the covariance
    weights: Array | None = None  # positive, with sum 1; None if the points are equally likely
    periods: Mapping[str, Periods] = field(default_factory=dict)
    early: Effects | None = None
    trial: Trial | None = None  # as it truly is, if not as planned

    @cached_property
    def families(self) -> Mapping[str, Family]:
        """By endpoint, as they truly are. Effect sizes are in their units."""
        return self.planned if self.trial is None else families_of(self.trial)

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
        return tuple(self.periods.items()), id(self.early), id(self.trial)

    @cached_property
    def has_plateau(self) -> bool:
        """Whether some patients never have an event."""
        groups = self.hypotheses.cells.groups
        return any(family.has_plateau(group) for family in self.families.values() for group in groups)

    def family_of(self, name: str) -> Family:
        """That of a unit or a hypothesis."""
        return self.families[self.hypotheses[name].endpoint].at(self.hypotheses[name].margin)

    def control_in(self, name: str) -> float:
        return self.family_of(name).mean_control(self.hypotheses.group_weights(name))

    def benefit(self, name: str, effect: Values) -> Values:
        """An effect size of a unit or a hypothesis in clinical units."""
        return self.family_of(name).scale.of_effect(effect, self.control_in(name))

    def nulls_of(self, name: str) -> dict[str, float]:
        """By unit, the effect sizes that lie on the margin of a hypothesis."""
        family, tested = self.family_of(name), self.hypotheses[name]
        controls = map(family.control_of, tested.population)
        return {unit: float(family.null_effect(x)) for unit, x in zip(tested.units, controls, strict=True)}

    @cached_property
    def nulls(self) -> Array:
        """Of each unit: the effect size up to which all its null hypotheses are true."""
        if not self.hypotheses.has_margins:
            return np.zeros(len(self.hypotheses.units))
        by_name = list(map(self.nulls_of, self.hypotheses.names))
        return np.array(
            [
                min((nulls[unit] for nulls in by_name if unit in nulls), default=self.nulls_of(unit)[unit])
                for unit in self.hypotheses.units
            ]
        )

    def jumps(self, relevant_effect: float) -> set[float]:
        """The effect sizes at which a gain may jump."""
        margins = [each.name for each in self.hypotheses.tested if each.has_margin]
        return {relevant_effect, *(null for name in margins for null in self.nulls_of(name).values())}

    def at(self, point: Array) -> Belief:
        """Certainty of one point, in the same circumstances."""
        return replace(self, points=np.array([point], float), spread=None, weights=None, early=None)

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
            if tested.has_margin:
                effects |= self._beyond_margin(tested.name, effects)
        return effects

    @cached_property
    def at_points(self) -> Effects:
        """The effects at its own points."""
        return self.effects(self.points)

    def _beyond_margin(self, name: str, effects: Effects) -> dict[str, Array]:
        null = self.family_of(name).null_effect(self.control_in(name))
        by_group = [effects[unit] - its_null for unit, its_null in self.nulls_of(name).items()]
        return {BEYOND + name: effects[name] - null, LEAST_BEYOND + name: np.min(by_group, axis=0)}

    def truth(self, points: Array) -> Truth:
        centers = None if self.is_point else self.effects(self.center[None])
        return Truth(self.effects(points), self.periods, self.early, centers, self.trial)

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

        A normal distribution is cut where an effect passes 0, `jump` or a margin, as gains jump there.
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
        cuts = np.hstack(
            [(value - points[:, moving]) / column[moving] for value in {0.0, *belief.jumps(jump)}]
        )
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

    sides = np.searchsorted(sorted(belief.jumps(jump)), points)
    signs = np.ravel_multi_index(sides.T[::-1], [sides.max() + 1] * points.shape[1])
    for sign in np.unique(signs):
        push(np.flatnonzero(signs == sign))
    while len(heap) < most and heap[0][0] < -1e-12:
        _, _, members, center = heapq.heappop(heap)
        offsets = points[members] - center
        axis = np.linalg.eigh((offsets.T * weights[members]) @ offsets)[1][:, -1]
        push(members[offsets @ axis > 0])
        push(members[offsets @ axis <= 0])
    return [(float(weights[members].sum()), center) for _, _, members, center in heap]
