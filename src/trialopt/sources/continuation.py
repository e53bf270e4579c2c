"""One real trial so far, and many ways in which it may go on, on the normal approximation.

A hypothesis's score is the one observed, plus what an approximate trial adds to its own from that look on.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..basics.base import Array, Values
from ..inference.statistic import Statistic
from ..model.belief import Truth
from ..model.setup import Milestone, Roster
from .base import Analysis, Source
from .observed import Observed, ObservedAnalysis

_NOTHING = 1e-9  # information


class Continuation(Source):
    """`approximate` has the trials' noise. It is taken through the past looks too, for its increments."""

    rounds = False

    def __init__(self, observed: Observed, approximate: Source, truth: Truth) -> None:
        super().__init__(observed.setup, approximate.n, truth)
        self.observed, self.approximate, self.truth = observed, approximate, truth

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        beside = before.expected if isinstance(before, ObservedAnalysis | _Later) else None
        expected = self.approximate.analyze(milestone, roster, beside)
        if not self.observed.reader.has(milestone.name):
            return _Later(self, expected, before, by_clock=False)
        look = self.observed.analyze(milestone, roster, before)
        look.expected = expected
        return look


def latest_results(look: Analysis | None, name: str) -> ObservedAnalysis | None:
    """The last look up to this one that has results for a comparison."""
    while look is not None and not (isinstance(look, ObservedAnalysis) and name in look.readable()):
        look = look.before
    return look


def scale_of(statistic: Statistic) -> Values:
    """The mean of a score for each unit of effect size and of information: 1, but at a ratio margin."""
    return np.where(statistic.empty, 1.0, np.maximum(statistic.information, _NOTHING) ** -0.5 / statistic.se)


class _Later(Analysis):
    def __init__(
        self, source: Continuation, expected: Analysis, before: Analysis | None, by_clock: bool
    ) -> None:
        super().__init__(source, expected.milestone, expected.roster, before)
        self.source, self.expected, self.by_clock = source, expected, by_clock

    def cumulative(self, name: str) -> Statistic:
        later = self.expected.pooled(name)
        if (look := latest_results(self.before, name)) is None:
            return later
        assert look.expected is not None
        now = look.pooled(name)
        then = (look.expected.timekeeper if self.by_clock else look.expected).pooled(name)
        added = np.maximum(later.information - then.information, _NOTHING)
        # A target fixes the size at a later look. Else that look adds what it is expected to.
        size = later.size if self.setup.has_target_for(name) else now.size + later.size - then.size
        left = np.maximum(size - now.size, 0) / np.maximum(later.size - then.size, _NOTHING)
        to_come = added * (left if np.all(now.size) and not self.plan.about(name).family.by_exposure else 1.0)

        drift = (self.source.truth.effects[name] - later.null) * scale_of(later)
        gained = look.results(name).precision_gained(name)
        noise = later.score - then.score - drift * added
        score = now.score + gained * drift * to_come + noise * np.sqrt(to_come / added)
        information = np.maximum(now.information + to_come, _NOTHING)
        z = score / np.sqrt(information)
        se = information**-0.5 / (gained * scale_of(later))
        return replace(
            later,
            z=z,
            estimate=later.null + z * se,
            se=se,
            size=np.maximum(size, now.size),
            information=information,
        )

    @cached_property
    def timekeeper(self) -> Analysis:
        expected = self.expected.timekeeper
        return (
            self if expected is self.expected else _Later(self.source, expected, self.before, by_clock=True)
        )

    @property
    def counted_events(self) -> Values:
        return self.expected.counted_events

    @property
    def months(self) -> Values:
        return self.expected.months

    @property
    def enrolled(self) -> Array:
        return self.expected.enrolled
