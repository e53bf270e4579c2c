"""Random numbers by name, so that designs which share patients also share their outcomes."""

from __future__ import annotations

import zlib
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..model.cells import Cell


@dataclass(frozen=True)
class Streams:
    seed: int
    key: tuple[int, ...]
    # Patients that these numbers have given under one truth, which further designs need not draw again.
    drawn: dict[Hashable, Any] = field(default_factory=dict, compare=False)

    def __call__(self, *name: object) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, code(repr(name))))
        return np.random.Generator(np.random.SFC64(sequence))

    def within(self, number: int) -> Streams:
        return Streams(self.seed, (*self.key, number))


def code(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))


def stream_name(cell: Cell) -> tuple[str, bool]:
    """By which a cell has the same patients in every design, and in any order of the groups or arms."""
    return cell.unit, cell.treated
