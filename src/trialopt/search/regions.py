"""The optimum of a design in every cell of a map.

Cells that differ only in gains, costs and prior weights share their claim probabilities, so one table of
candidate designs serves them all, and a cell's utility is a dot product. The table is a lattice that a
pattern search refines around each cell's best candidate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..designs.base import Design
from ..evaluation.parallel import SERIAL, Runner
from ..model.base import Array
from ..model.valuation import Valuation
from .journal import Ledger, digest
from .problem import Problem, Scorer, violation
from .space import Point

Site: TypeAlias = tuple[int, ...]  # a point of the lattice
Row: TypeAlias = (
    dict[str, Any] | None
)  # a candidate's features, violation and metrics; None if it is no design

_SIDE = 1024
_BATCH, _CHAIN = 64, 12  # candidates in one task; groups in one task, each starting from the one before
_INFEASIBLE = 1e18


@dataclass(frozen=True)
class Group:
    """Cells that share a design's claim probabilities. `prices` is (cells, features)."""

    design: Design
    problem: Problem
    prices: Array


def prices(valuation: Valuation) -> list[float]:
    return [case.weight * price for case in valuation.cases for price in case.payoff.prices().values()]


def solve(
    name: str, groups: Sequence[Group], runner: Runner, ledger: Ledger, metrics: bool
) -> list[dict[str, Any]]:
    """For each group: each cell's `utility` and `winner`, an index into `points` and their `metrics`."""
    what = f"Mapping {name}"
    if len(groups) > 3:
        chains = {
            f"{name} {at}": partial(_chain, groups[at : at + _CHAIN], metrics)
            for at in range(0, len(groups), _CHAIN)
        }
        return [solution for chain in ledger.map(runner, chains, what) for solution in chain]
    solutions = []
    for index, group in enumerate(groups):
        scorer = Scorer(group.design, replace(group.problem, runner=runner if _simulated(group) else SERIAL))

        def rows(points: list[Point], scorer: Scorer = scorer, index: int = index) -> list[Row]:
            size = 1 if scorer.costly else _BATCH
            batches = [points[at : at + size] for at in range(0, len(points), size)]
            tasks = {digest(name, index, batch): partial(_rows, scorer, batch, metrics) for batch in batches}
            # Simulated statistics are kept in this process, so only their sampling is spread.
            where = replace(SERIAL, progress=runner.progress) if scorer.simulated else runner
            return [row for batch in ledger.map(where, tasks, what) for row in batch]

        solutions.append(_Lattice(scorer, group.prices, rows).solve([]))
    return solutions


def _simulated(group: Group) -> bool:
    return group.problem.route(group.design) == "simulation"


def _chain(groups: Sequence[Group], metrics: bool) -> list[dict[str, Any]]:
    solutions: list[dict[str, Any]] = []
    for group in groups:
        scorer = Scorer(group.design, group.problem)
        warm = [tuple(site) for site in solutions[-1]["sites"]] if solutions else []
        solutions.append(_Lattice(scorer, group.prices, partial(_rows, scorer, metrics=metrics)).solve(warm))
    return solutions


def _rows(scorer: Scorer, points: list[Point], metrics: bool) -> list[Row]:
    cases, rows = scorer.problem.valuation.cases, list[Row]()
    for point in points:
        if (summaries := scorer.summaries(point, metrics=metrics)) is None:
            rows.append(None)
            continue
        pairs = list(zip(cases, summaries, strict=True))
        rows.append(
            {
                "features": [s.features.get(key, 0.0) for case, s in pairs for key in case.payoff.prices()],
                "violation": violation(scorer.problem.constraints, scorer.constrained(summaries)),
                "metrics": {case.name: s.metrics for case, s in pairs if metrics},
            }
        )
    return rows


class _Lattice:
    """Tracks each cell's best candidate, and its best off the boundary, which may be another peak."""

    def __init__(self, scorer: Scorer, prices: Array, rows: Callable[[list[Point]], list[Row]]) -> None:
        self.scorer, self.prices, self._evaluate = scorer, prices, rows
        # A gain within the search's error must not displace a simpler design that was tried first.
        self.noise = 0 if scorer.simulated else 2e-6 * np.abs(prices).max(axis=1)
        self.sites: list[Site] = []
        self.known: set[Site] = set()
        self.rows: dict[Point, Row] = {}
        self.scores = np.full((2, len(prices)), -np.inf)
        self.winners = np.zeros((2, len(prices)), int)

    def point(self, site: Site) -> Point:
        return tuple(d.value(at / _SIDE) for d, at in zip(self.scorer.dimensions, site, strict=True))

    def add(self, sites: Iterable[Site]) -> bool:
        new = [site for site in dict.fromkeys(sites) if site not in self.known]
        self.known.update(new)
        points = list(map(self.point, new))
        wanted = [point for point in dict.fromkeys(points) if point not in self.rows]
        self.rows.update(zip(wanted, self._evaluate(wanted), strict=True))
        for site, point in zip(new, points, strict=True):
            if (row := self.rows[point]) is not None:
                broken = row["violation"]
                score = -_INFEASIBLE * (1 + broken) if broken else self.prices @ row["features"]
                better = score > self.scores + self.noise
                better[1] &= all(0 < at < _SIDE for at in site)
                self.scores, self.winners[better] = np.where(better, score, self.scores), len(self.sites)
                self.sites.append(site)
        return bool(new)

    def leaders(self, tracks: int = 2) -> list[Site]:
        return [self.sites[i] for i in np.unique(self.winners[:tracks][self.scores[:tracks] > -np.inf])]

    def solve(self, warm: list[Site]) -> dict[str, Any]:
        count, constrained = len(self.scorer.dimensions), bool(self.scorer.problem.constraints)
        shared = len(self.prices) >= 30 and not self.scorer.costly
        parts = (
            {1: 32, 2: 16, 3: 8, 4: 4}.get(count, 2)
            if shared
            else 8
            if count == 1
            else 4
            if count == 2
            else 2
        )
        step = _SIDE // parts
        grid = range(0, _SIDE + 1, step) if count <= 6 else [_SIDE // 2]
        simpler = [
            tuple(round(_SIDE * d.unit(boundary.get(d.name, d.high))) for d in self.scorer.dimensions)
            for boundary in self.scorer.design._boundaries
        ]
        self.add(
            [*simpler, *itertools.product(grid, repeat=count), *(site for site in warm if len(site) == count)]
        )
        moves = [
            m
            for m in itertools.product((-1, 0, 1), repeat=count)
            if 0 < np.count_nonzero(m) <= 1 + constrained
        ]
        while count and (step := step // 2) >= (1 if constrained else 8):
            for _ in range(6):
                near = (
                    np.clip(np.add(site, np.multiply(move, step)), 0, _SIDE)
                    for site in self.leaders()
                    for move in moves
                )
                if not self.add(tuple(site.tolist()) for site in near):
                    break
        feasible = self.scores[0] > -_INFEASIBLE
        used, winner = np.unique(self.winners[0], return_inverse=True)
        points = [self.point(self.sites[index]) for index in used] if self.sites else []
        return {
            "utility": np.where(feasible, self.scores[0], math.nan).tolist(),
            "winner": winner.tolist(),
            "points": points,
            "metrics": [(self.rows[point] or {})["metrics"] for point in points],
            "sites": self.leaders()[:50],
        }
