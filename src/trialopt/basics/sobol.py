"""Sobol points. They are SciPy's, but importing `scipy.stats` would add half a second to every command."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

import numpy as np

from .base import Array

_BITS = 30
_PLACES = 1 << np.arange(_BITS - 1, -1, -1)  # the value of each binary digit, from the first after the point


def sobol(dimensions: int, n: int, seed: int | None) -> Array:
    """The first `n` points, of shape (dimensions, n). A seed scrambles them (Matoušek 1998)."""
    if dimensions > len(_directions()):
        from scipy.stats import qmc

        return qmc.Sobol(dimensions, scramble=seed is not None, rng=np.random.default_rng(seed)).random(n).T
    directions = _directions()[:dimensions]
    points = np.zeros((dimensions, 1), np.int64)
    if seed is not None:
        directions, points = _scrambled(directions, np.random.default_rng(seed).spawn(1)[0])
    # In the order of the Gray code, each direction doubles the points by mirroring those so far.
    for digit in range((n - 1).bit_length()):
        points = np.hstack([points, points[:, ::-1] ^ directions[:, [digit]]])
    return points[:, :n] / 2**_BITS


def _scrambled(directions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The directions after a random triangular mixing of their digits, and a random first point."""
    shift = rng.integers(2, size=(len(directions), _BITS), dtype=np.uint32) @ _PLACES[::-1]
    coins = rng.integers(2, size=(len(directions), _BITS, _BITS), dtype=np.uint32)
    mixing = np.tril(coins, -1) + np.eye(_BITS, dtype=np.int64)
    digits = directions[:, None, :] // _PLACES[:, None] % 2
    return _PLACES @ (mixing @ digits % 2), shift[:, None]


@cache
def _directions() -> Array:
    """Of shape (dimensions, digits), by Sobol's recurrence from the table's first numbers."""
    table = files(__package__).joinpath("sobol.txt").read_text(encoding="ascii").splitlines()
    rows = [[1] * _BITS]
    for polynomial, *numbers in (map(int, line.split()) for line in table if not line.startswith("#")):
        degree = len(numbers)
        while len(numbers) < _BITS:
            following = numbers[-degree]
            for lag in range(1, degree + 1):
                coefficient = (polynomial >> (degree - lag)) & 1
                following ^= coefficient * (numbers[-lag] << lag)
            numbers.append(following)
        rows.append(numbers)
    return np.array(rows) * _PLACES
