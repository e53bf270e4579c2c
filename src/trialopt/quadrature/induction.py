"""The Bayes-optimal interim rule by backward induction (Ondra et al. 2019)."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np

from ..basics import limits
from ..basics.base import Array
from ..basics.errors import StudyError
from ..inference.size_table import SizeTable
from ..protocol.claims import claim_probabilities
from .last_stage import Point, posterior
from .optimal_enrichment import CELLS_AT_ONCE, TwoStages

_MARGIN = 3.5  # the grid reaches this many standard deviations beyond the prior's points
_COARSE_STEP = 0.3  # of the grid on which sizes are searched
_CHEAP = 60_000  # cells times points of the prior, up to which they are searched on the fine grid instead
_RUNGS, _RUNGS_BOTH = 8, 4  # sizes that are tried first, for the subgroup alone and for each of both groups
_FINEST_STRIDE, _ROUGH_STRIDE = 0.03, 0.1  # of the logarithm of a size; the second on a still coarser grid
_HOPEFUL = 0.03  # of the largest utility: an option further behind its rival is not worth tuning
_ROUNDING = 1e-6  # of the largest utility; some probabilities are worked out in single precision
_UNLIKELY = 1e-4  # a point of the prior with less posterior probability changes no action
_MOVES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1))


def best_rule(stages: TwoStages, points: list[Point], sizes: tuple[int, int], step: float) -> SizeTable:
    """In each cell of the first-stage z's, the action with the largest posterior expected utility.

    The best sizes change slowly and their optimum is flat. So they are searched on a coarse grid, and a
    cell of a finer one chooses among those of its nearest coarse neighbors.
    """
    grid = _Grid(stages, points, step)
    if len(grid.cells) > limits.INDUCTION_CELLS:
        raise StudyError(
            f"the interim rule would need {len(grid.cells):,} cells; the limit is "
            f"{limits.INDUCTION_CELLS:,}. The first stage tells these scenarios apart with certainty: make "
            "it smaller, or check the effects."
        )
    cheap = len(grid.cells) * len(points) <= _CHEAP
    coarse = grid if step >= _COARSE_STEP or cheap else _Grid(stages, points, _COARSE_STEP)
    best, chosen = grid.stopping, np.zeros((2, len(grid.cells)))
    rival = coarse.stopping
    for both in (False, True):
        values, n = _best_sizes(coarse, both, sizes, rival)
        hopeful = values > rival - _HOPEFUL * np.abs(values).max()
        rival = np.maximum(rival, values)
        if coarse is not grid:
            values, n = _best_of_neighbors(grid, coarse, both, n, hopeful)
        # A gain within rounding is no reason to enroll more patients.
        better = values > best + _ROUNDING * np.abs(rival).max()
        best = np.where(better, values, best)
        chosen = np.where(better, n, chosen)
    return SizeTable(step, tuple(grid.start.tolist()), chosen.astype(int).reshape(2, *grid.shape))


class _Grid:
    """Square cells of the first-stage z's, with the posterior in each."""

    def __init__(self, stages: TwoStages, points: list[Point], step: float) -> None:
        self.stages, self.points, self.step = stages, points, step
        self.drifts = np.array(
            [np.ravel(stages.drifts(point.truth.effects, stages.first)) for point in points]
        )
        self.start = np.floor((self.drifts.min(axis=0) - _MARGIN) / step).astype(int)
        self.shape = np.ceil((self.drifts.max(axis=0) + _MARGIN) / step).astype(int) - self.start
        self.cells = range(self.shape.prod())

    @cached_property
    def z(self) -> Array:
        return (self.start[:, None] + np.indices(self.shape).reshape(2, -1) + 0.5) * self.step

    @cached_property
    def chances(self) -> Array:
        return posterior(self.points, self.drifts, *self.z)[0]

    @cached_property
    def stopping(self) -> Array:
        nothing = claim_probabilities(0.0, 0.0, 0.0)
        used = self.stages.resources(0, 0)
        return np.array([np.ravel(point.value(nothing, used))[0] for point in self.points]) @ self.chances

    def value(self, cells: Array, n: Array, both: bool) -> Array:
        """The posterior expected utility of going on with these sizes (2, cells or 1)."""
        stages = self.stages
        total = np.zeros(len(cells))
        chances = self.chances[:, cells]
        chances = np.where(chances > _UNLIKELY, chances, 0)
        for chance, point in zip(chances / chances.sum(axis=0), self.points, strict=True):
            if len(likely := np.flatnonzero(chance)):
                sizes, effects = n[:, 0] if n.shape[1] == 1 else n[:, likely], point.truth.effects
                option = stages.second(effects, self.z[:, cells[likely]], sizes, both)
                claims = option(*stages.drifts(effects, sizes), point.payoff.terms.floor)
                total[likely] += chance[likely] * point.value(claims, stages.resources(*sizes))
        return total


def _best_sizes(grid: _Grid, both: bool, sizes: tuple[int, int], rival: Array) -> tuple[Array, Array]:
    """A ladder of sizes in every cell; then a compass search where the option may beat the rival."""
    rungs = _RUNGS_BOTH if both else _RUNGS
    cells = np.array(grid.cells)
    ladder = np.unique(np.round(np.geomspace(*sizes, rungs)))
    options = np.array(list(itertools.product(ladder, ladder if both else [0.0]))).T
    values = np.array([grid.value(cells, option[:, None], both) for option in options.T])
    best = values.max(axis=0)
    n = options[:, values.argmax(axis=0)]
    cells = cells[best > rival - _HOPEFUL * np.abs(best).max()]
    moves = np.array(_MOVES if both else _MOVES[:2]).T[:, :, None]
    stride = math.log(sizes[1] / sizes[0]) / (rungs - 1)
    while (stride := stride / 2) > (_FINEST_STRIDE if grid.step <= _COARSE_STEP else _ROUGH_STRIDE) and len(
        cells
    ):
        tried = np.clip(np.round(n[:, None, cells] * np.exp(stride * moves)), *sizes)
        tried[1] *= both
        _keep_best(grid, np.tile(cells, moves.shape[1]), tried.reshape(2, -1), both, best, n)
    return best, n


def _best_of_neighbors(
    grid: _Grid, coarse: _Grid, both: bool, sizes: Array, hopeful: Array
) -> tuple[Array, Array]:
    best = np.full(len(grid.cells), -np.inf)
    n = np.zeros((2, len(grid.cells)))
    below = np.floor(grid.z / coarse.step - 0.5).astype(int) - coarse.start[:, None]
    candidates = []
    for corner in itertools.product((0, 1), repeat=2):
        near = np.ravel_multi_index(
            tuple(below + np.array(corner)[:, None]), tuple(coarse.shape), mode="clip"
        )
        candidates.append(np.vstack([grid.cells, sizes[:, near]])[:, hopeful[near]])
    cells, *tried = np.unique(np.hstack(candidates), axis=1)
    _keep_best(grid, cells.astype(int), np.array(tried), both, best, n)
    return best, n


def _keep_best(grid: _Grid, cells: Array, tried: Array, both: bool, best: Array, n: Array) -> None:
    """Try these sizes in these cells, which may repeat, and put any that do better into `best` and `n`."""
    for start in range(0, len(cells), CELLS_AT_ONCE):
        some = cells[start : start + CELLS_AT_ONCE]
        sizes = tried[:, start : start + CELLS_AT_ONCE]
        values = grid.value(some, sizes, both)
        np.maximum.at(best, some, values)
        n[:, some[values == best[some]]] = sizes[:, values == best[some]]
