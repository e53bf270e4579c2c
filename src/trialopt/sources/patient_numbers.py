"""Random numbers for simulated patients. A patient's numbers do not depend on how many patients follow.

Entry and dropout each take one of 65,536 equally likely quantiles, which is far faster to look up than to
compute. In two years of enrollment, they are a quarter of an hour apart. Events have continuous times.
"""

from __future__ import annotations

import numpy as np

from ..basics.base import Array

_STEPS = 2**16
QUANTILES = (np.arange(_STEPS) + 0.5) / _STEPS


def uniforms(rng: np.random.Generator, patients: int, layers: int, n: int) -> Array:
    """Numbers in (0, 1], of shape (layers, patients, trials)."""
    words = (layers * n + 1) // 2
    raw = rng.bit_generator.random_raw((patients, words)).view(np.int32)[:, : layers * n]
    result = raw.reshape(patients, layers, n).transpose(1, 0, 2).astype(np.float32, order="C")
    np.abs(result, out=result)  # signed integers convert faster
    result += np.float32(0.5)
    result *= np.float32(2.0**-31)
    return result


def drawn_from(table: Array, rng: np.random.Generator, patients: int, n: int) -> Array:
    """Random entries of a table that has one for each of the `QUANTILES`, of shape (patients, trials)."""
    words = (n + 3) // 4
    steps = rng.bit_generator.random_raw((patients, words)).view(np.uint16)[:, :n]
    return table.take(steps, mode="wrap")  # no step is out of range, and this mode is the fastest
