"""One entry to the samplers of all endpoints."""

from __future__ import annotations

from collections.abc import Sequence

from ..model.payoff import Effects
from . import summaries, survival
from .cohort import Analysis, Cohort, Look, Streams


def analyze(
    cohort: Cohort, looks: Sequence[Look], effects: Effects, n: int, streams: Streams
) -> list[Analysis]:
    """Simulate a cohort `n` times, and analyze it at every look as if no earlier one had stopped it."""
    sampler = survival.analyze if cohort.plan.survival else summaries.analyze
    return sampler(cohort.rounded(), looks, effects, n, streams)
