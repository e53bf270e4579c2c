"""One joint distribution of all effects, from what a scenario says of each endpoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..basics.base import Array
from ..basics.errors import StudyError
from ..basics.sobol import sobol

_DRAWS = 2**14  # that stand for a product of independent parts, unless one of those has more
_ROUNDING = 1e-9
_NO_VARIANCE_LEFT = 1e-12  # of an effect's variance, below which the earlier effects determine it


class Block(NamedTuple):
    """The effects on one endpoint."""

    points: Array  # (rows, units): one row, or draws
    sds: Array  # of a normal spread around the one row
    correlation: float | None  # of that spread, if the endpoint has its own
    weights: Array | None  # of the draws
    shared: bool = False  # whether its draws are rows of the scenario's one table
    origins: tuple[int, ...] = ()  # by unit; those with the same one have the same effect
    to_effects: Callable[[Array], Array] | None = (
        None  # if it is normal on another scale than the effect size
    )


def joined(blocks: Sequence[Block], correlation: float) -> tuple[Array, Array | None, Array | None]:
    """The points, the factor of any normal spread around them, and any weights.

    Endpoints that share a table of draws keep its rows. All other draws are independent of the rest.
    """
    spread = _factor(blocks, correlation)
    tables = {_table_of(block): block for block in blocks if len(block.points) > 1}
    is_curved = any(block.to_effects for block in blocks)
    if len(tables) + (spread is not None) <= 1 and not is_curved:
        rows = max(len(block.points) for block in blocks)
        points = np.hstack([np.broadcast_to(block.points, (rows, len(block.sds))) for block in blocks])
        return points, spread, next((block.weights for block in tables.values()), None)
    rng = np.random.default_rng(0)
    count = max(_DRAWS, *(len(block.points) for block in blocks))
    chosen = {key: _rows(block, _evenly(count, rng)) for key, block in tables.items()}
    alone = np.zeros(count, int)
    points = np.hstack(
        [block.points[chosen[_table_of(block)] if len(block.points) > 1 else alone] for block in blocks]
    )
    if spread is not None:
        points = points + (spread @ _normals(count, spread, rng, is_curved and not tables)).T
    by_block = np.split(points, np.cumsum([len(block.sds) for block in blocks])[:-1], axis=1)
    effects = [
        block.to_effects(x) if block.to_effects else x for block, x in zip(blocks, by_block, strict=True)
    ]
    return np.hstack(effects), None, None


def _normals(count: int, spread: Array, rng: np.random.Generator, jointly_even: bool) -> Array:
    """Standard normal scores, with a row for each unit."""
    if not jointly_even:
        return ndtri([_evenly(count, rng) for _ in spread])
    return ndtri(sobol(len(spread), count, None) + 0.5 / count)


def _evenly(count: int, rng: np.random.Generator) -> Array:
    """Evenly spaced probabilities in a random order, so that each part keeps its own distribution."""
    return rng.permutation((np.arange(count) + 0.5) / count)


def _table_of(block: Block) -> int | None:
    """A key for the table that its draws are rows of: the scenario's shared one, or else its own."""
    return None if block.shared else id(block)


def _rows(block: Block, probabilities: Array) -> Array:
    rows = len(block.points)
    weights = np.full(rows, 1 / rows) if block.weights is None else block.weights
    return np.minimum(np.searchsorted(weights.cumsum(), probabilities), rows - 1)


def _factor(blocks: Sequence[Block], correlation: float) -> Array | None:
    """The Cholesky factor of the covariance, which may be singular. None without any spread."""
    sds = np.concatenate([block.sds for block in blocks])
    if not sds.any():
        return None
    owners = np.repeat(np.arange(len(blocks)), [len(block.sds) for block in blocks])
    within = np.array([correlation if block.correlation is None else block.correlation for block in blocks])
    matrix = np.where(owners[:, None] == owners, within[owners], correlation)
    origins = [(at, x) for at, block in enumerate(blocks) for x in block.origins or range(len(block.sds))]
    matrix[np.array([[one == other for other in origins] for one in origins])] = 1
    _check_valid(matrix[np.ix_(sds > 0, sds > 0)])
    rest = np.outer(sds, sds) * matrix
    factor = np.zeros_like(rest)
    for index in range(len(sds)):
        if rest[index, index] > _NO_VARIANCE_LEFT * sds[index] ** 2:
            factor[index:, index] = rest[index:, index] / np.sqrt(rest[index, index])
            rest -= np.outer(factor[:, index], factor[:, index])
    return factor


def _check_valid(matrix: Array) -> None:
    if np.linalg.eigvalsh(matrix).min() >= -_ROUNDING:
        return
    if len(np.unique(matrix[np.triu_indices(len(matrix), 1)])) == 1:
        raise StudyError(
            f"cannot be below {-1 / (len(matrix) - 1):.3g} among {len(matrix)} effects.", "correlation"
        )
    raise StudyError(
        "is not valid together with the endpoints' own. Bring them closer to each other.", "correlation"
    )
