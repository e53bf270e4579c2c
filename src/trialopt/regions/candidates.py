"""The optimum of a design in every cell of a map.

Cells that differ only in gains, costs and prior weights share their claim probabilities. One of them gets
the full search, with its checks. Every design that it has tried is then a candidate in all the others, where
its utility is a dot product, and the neighbors of each cell's best candidate are added until none is better.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..basics.base import Array
from ..designs.shared.blueprint import Blueprint
from ..runtime.parallel import Runner
from ..search import verification
from ..search.eligibility import disqualification
from ..search.journal import Ledger
from ..search.local import NARROW, settle
from ..search.objective import Objective, Row
from ..search.optimize import NoValidDesign, nearby_peaks, optimize
from ..search.problem import Problem
from ..search.space import Point

# How a group of cells was scored, under the names that journals of format 1 keep.
SIMULATION, QUADRATURE, APPROXIMATION = "accurate", "quadrature", "law"

# Of the largest gain: the accuracy of the optima in a map. Within it, the simpler design wins.
ACCURACY = 5e-5

_CHAIN = 11  # groups in one task, each starting from the optima of the one before
_LONG_CHAIN = 5  # so many searches or simulations take longer than starting a worker process
_CHECK_SIMS = 3000  # fewer than for a single study, since a map has many
_MOST_LEADS = 12  # optima that are handed on to the next group
_POLLS = 5  # of the leaders' neighbors at each spacing, at most
_FULL_LATTICE = 2  # up to so many dimensions, a whole coarse lattice is scored
_ANCHORS = 6  # cells with a search of their own, in more dimensions than that
_CURVATURE = 2  # a lattice of spacing h is taken to miss a peak by at most this × h², of the largest price
_UNLIKE, _CONTESTED = 0.05, 20  # designs that differ by this share of a price; one cell in so many
_INFEASIBLE = 1e18
_NOISE = (
    2e-6  # of the largest price: a gain within the error of quadrature must not displace a simpler design
)


@dataclass(frozen=True)
class Group:
    """Cells that share a design's claim probabilities. `prices` is (cells, features)."""

    blueprint: Blueprint[Any]
    problem: Problem
    prices: Array
    precise: bool = False  # whether the finest lattice is worth its time in two dimensions too


def solve(
    name: str, groups: Sequence[Group], runner: Runner, ledger: Ledger, metrics: bool, home: Point
) -> list[dict[str, Any]]:
    """For each group: each cell's `utility`, and its `winner` among the `points` and their `metrics`."""
    what = f"Mapping {name}"
    if len(groups) == 1:  # each design that is tried is then journaled, and simulations use all cores
        (group,) = groups
        candidates = Candidates(
            Objective(group.blueprint, replace(group.problem, runner=runner), None, group.prices),
            group.precise,
        )
        candidates.objective.ledger = ledger, name
        # A whole lattice explores few dimensions well enough, so the sampler is not needed again.
        candidates.fill(
            what,
            [home] if 0 < len(home) == len(candidates.space) <= _FULL_LATTICE < len(group.prices) else [],
        )
        return [candidates.solution(metrics)]
    length = min(_CHAIN, math.ceil(len(groups) / 2))
    chains = {
        f"{name} {at}": partial(_chain, groups[at : at + length], metrics)
        for at in range(0, len(groups), length)
    }
    blueprint = groups[0].blueprint
    laborious = bool(blueprint.ranges()) or groups[0].problem.route(blueprint) == "simulation"
    runner = replace(runner, long_tasks=laborious and length >= _LONG_CHAIN)
    return [solution for chain in ledger.map(runner, chains, what) for solution in chain]


def _chain(groups: Sequence[Group], metrics: bool) -> list[dict[str, Any]]:
    solutions, warm = [], list[Point]()
    for group in groups:
        candidates = Candidates(Objective(group.blueprint, group.problem, None, group.prices), group.precise)
        candidates.fill("", [point for point in warm if len(point) == len(candidates.space)])
        solutions.append(candidates.solution(metrics))
        warm = candidates.leaders()[:_MOST_LEADS]
    return solutions


def _anchor(prices: Array, among: Array, searched: list[int], central: bool) -> int:
    """Of these cells, the most central one, or the farthest from those that have been searched."""
    spans = np.ptp(prices, axis=0)
    scaled = prices[:, spans > 0] / spans[spans > 0]
    if central:
        return int(among[np.linalg.norm(scaled[among] - scaled[among].mean(axis=0), axis=1).argmin()])
    distances = [np.linalg.norm(scaled[among] - scaled[cell], axis=1) for cell in searched]
    return int(among[np.min(distances, axis=0).argmax()])


class Candidates:
    """Tracks each cell's best candidate, and its best off the bounds, which may be another peak."""

    def __init__(self, objective: Objective, precise: bool = False) -> None:
        self.objective, self.space, self.precise = objective, objective.space, precise
        self.points: list[Point] = []
        self._known: set[Point] = set()
        self.scores = np.full((2, len(objective.prices)), -np.inf)
        self.winners = np.zeros((2, len(objective.prices)), int)

    def fill(self, what: str, warm: Sequence[Point] = (), spread: bool = True) -> None:
        """Search the middle cell and, with `spread`, go on to the others."""
        objective, space = self.objective, self.space
        within = [tuple(d.clipped(x) for d, x in zip(space.dimensions, point, strict=True)) for point in warm]
        try:
            best = optimize(objective, what, within, _CHECK_SIMS)
        except NoValidDesign:
            return
        if len(objective.prices) == 1 or not len(space) or not spread:
            self.add([best])
            return
        self._spread(best)
        if not objective.simulates and not verification.approximation_holds(
            objective, self._extremes(best), _CHECK_SIMS
        ):
            leaders = self.leaders()[:_MOST_LEADS]
            objective.switch_to_simulation()
            best = optimize(objective, what, leaders, _CHECK_SIMS)
            self.scores[:], self.points, self._known = -np.inf, [], set()
            self._spread(best)

    def _extremes(self, checked: Point) -> list[Point]:
        """The winners of the first and the last cell."""
        return list({self.points[index] for index in self.winners[0, [0, -1]]} - {checked})

    def _spread(self, best: Point) -> None:
        objective, space = self.objective, self.space
        tried = [point for point, _ in objective.history if space.whole(point) == point]
        self.add([*filter(self.space.is_simpler, tried), best, *tried])
        coarse = 4 if objective.costly or not objective.smooth else 8
        if len(space) <= _FULL_LATTICE:
            self.add(map(self._snapped, itertools.product(np.linspace(0, 1, coarse + 1), repeat=len(space))))
        self._search_anchors()
        self._poll(coarse)

    def _search_anchors(self) -> None:
        """A lattice is slow to follow a ridge or an edge, so some cells get a search of their own."""
        objective = self.objective
        space = self.space
        cells = len(self.objective.prices)
        anchors = 2 + math.isqrt(cells) if objective.constraints else _ANCHORS * (len(space) > _FULL_LATTICE)
        searched = [cells // 2]
        for turn in range(min(anchors, cells - 1)):
            among = self._contested() if turn % 2 else np.arange(cells)
            objective.cell = _anchor(objective.prices, among, searched, central=turn == 1)
            searched.append(objective.cell)
            self.add([settle(objective, peak) for peak in nearby_peaks(objective, NARROW)])

    def _poll(self, coarse: int) -> None:
        """Try the leaders' neighbors on ever finer lattices, until none is better."""
        objective, space = self.objective, self.space
        finest = 64 if objective.smooth else 16 if objective.costly else 32
        # A design that holds this one must not win by the rounding of this one's optimum.
        if objective.smooth and len(space) <= (_FULL_LATTICE if self.precise else 1):
            finest = 512
        for parts in (2**power for power in range(int(math.log2(coarse)) + 1, int(math.log2(finest)) + 1)):
            for _ in range(_POLLS):
                if not self.add(
                    near
                    for leader in self.leaders(_CURVATURE / parts**2)
                    for near in self._neighbors(leader, parts)
                ):
                    break

    def _contested(self) -> Array:
        """The cells where the winner barely leads a quite different design.

        A peak that lies between the two shows there first.
        """
        prices, rows = self.objective.prices, map(self.objective.row, self.leaders(0))
        values = np.array([prices @ row.features for row in rows if row]) / np.abs(prices).max(initial=1e-300)
        if len(values) < 2:
            return np.arange(len(prices))
        unlike = np.array([np.abs(values - leader).max(axis=1) > _UNLIKE for leader in values])
        rivals = np.where(unlike[values.argmax(axis=0)].T, values, -np.inf)
        lead = values.max(axis=0) - rivals.max(axis=0)
        return np.flatnonzero(lead <= np.sort(lead)[len(lead) // _CONTESTED])

    def _snapped(self, units: Iterable[float]) -> Point:
        return self.space.whole(self.space.point(list(units)))

    def _neighbors(self, point: Point, parts: int) -> Iterable[Point]:
        """One step along each dimension, on a lattice that divides the cube into so many parts."""
        space = self.space
        site = np.round(np.array(space.units(point)) * parts)
        for index, step in itertools.product(range(len(space)), (-1, 1)):
            moved = site.copy()
            moved[index] += step
            units = np.clip(moved / parts, 0, 1).tolist()
            held = {other: point[other] for other in space.counting if other != index}
            near = space.whole(space.point(units, held))
            yield (
                space.step(near, index, step)
                if index in space.counting and near[index] == point[index]
                else near
            )

    def add(self, points: Iterable[Point]) -> bool:
        """Score the new ones among these, and say whether there were any."""
        objective = self.objective
        new = [point for point in dict.fromkeys(points) if point not in self._known]
        self._known.update(new)
        noise = _NOISE * np.abs(objective.prices).max(axis=1, initial=0) if objective.smooth else 0
        for done, point in enumerate(new, 1):
            if (row := objective.row(point)) is not None:
                broken = objective.violation(row)
                score = -_INFEASIBLE * (1 + broken) if broken else objective.prices @ row.features
                better = score > self.scores + noise
                better[1] &= not self.space.is_simpler(point)
                self.scores, self.winners[better] = np.where(better, score, self.scores), len(self.points)
                self.points.append(point)
            objective.problem.runner.report("Mapping", done, len(new))
        return bool(new)

    def leaders(self, within: float = _INFEASIBLE) -> list[Point]:
        """Each cell's best; and its best off the bounds, if `within` this share of its largest price."""
        least = self.scores[0] - within * np.abs(self.objective.prices).max(axis=1, initial=0)
        close = (self.scores > -np.inf) & (self.scores >= least)
        return [self.points[index] for index in np.unique(self.winners[close])]

    def _is_feasible(self, point: Point, row: Row) -> bool:
        objective = self.objective
        suspect = row.validity < 0 or not self.space.blueprint.guarantees_level
        disqualified = suspect and disqualification(objective.fitted(point))
        return min(objective.slacks(row), default=0) >= 0 and not disqualified

    def solution(self, metrics: bool) -> dict[str, Any]:
        objective, cases = self.objective, self.objective.problem.valuation.cases
        used, winner = np.unique(self.winners[0], return_inverse=True)
        points = [self.points[index] for index in used] if self.points else []
        rows = [row for point in points if (row := objective.row(point))]
        utility = np.full(len(winner), math.nan)
        feasible = np.zeros(len(winner), bool)
        if rows:
            utility = np.einsum(
                "cf,cf->c", objective.prices, np.array([row.features for row in rows])[winner]
            )
            feasible = np.array(list(map(self._is_feasible, points, rows)))[winner]
        shown = [
            objective.summaries(objective.fitted(point), cases, brief=False) if metrics else []
            for point in points
        ]
        return {
            "utility": utility.tolist(),
            "feasible": feasible.tolist(),
            "winner": winner.tolist(),
            "points": points,
            "metrics": [
                {case.name: s.metrics for case, s in zip(cases, summaries, strict=False)}
                for summaries in shown
            ],
            "route": SIMULATION if objective.simulates else QUADRATURE if objective.smooth else APPROXIMATION,
        }
