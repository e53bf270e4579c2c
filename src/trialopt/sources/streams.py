"""Random numbers by name, so that designs which share patients also share their outcomes."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    seed: int
    key: tuple[int, ...]

    def __call__(self, *name: object) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(*self.key, code(repr(name))))
        return np.random.Generator(np.random.SFC64(sequence))

    def within(self, number: int) -> Streams:
        return Streams(self.seed, (*self.key, number))


def code(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))
