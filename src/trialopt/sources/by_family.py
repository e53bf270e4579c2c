"""The sources of each family of endpoints. A new family needs its line here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..basics.base import Array
from ..endpoints.binary import Binary
from ..endpoints.family import Family
from ..endpoints.normal import Normal, Student
from ..endpoints.survival import Survival
from ..model.belief import Truth
from ..model.observation import Entries
from ..model.setup import Milestone, Setup
from .approximate_survival import ApproximateSurvival
from .approximation import ApproximateMeans, ApproximateRates
from .base import Analysis, Source
from .observed import Observed, ObservedAnalysis
from .observed_samples import ObservedMeans, ObservedRates, ObservedVariances
from .observed_survival import ObservedSurvival
from .patients import Patients
from .streams import Streams
from .summaries import Responders, Summaries, WithVariances


class _Sources(NamedTuple):
    simulated: Callable[[Setup, Truth, int, Streams], Source]
    approximate: Callable[[Setup, Truth, Array | None], Source]
    observed: type[ObservedAnalysis]


_SOURCES: dict[type[Family], _Sources] = {
    Normal: _Sources(Summaries, ApproximateMeans, ObservedMeans),
    Student: _Sources(WithVariances, ApproximateMeans, ObservedVariances),
    Binary: _Sources(Responders, ApproximateRates, ObservedRates),
    Survival: _Sources(Patients, ApproximateSurvival, ObservedSurvival),
}


def simulator(setup: Setup, truth: Truth, n: int, streams: Streams) -> Source:
    return _SOURCES[type(setup.plan.family)].simulated(setup, truth, n, streams)


def normal_approximation(setup: Setup, truth: Truth, normals: Array | None) -> Source:
    """`normals` is (dimensions, trials). Without them, each row of the truth is one average trial."""
    return _SOURCES[type(setup.plan.family)].approximate(setup, truth, normals)


def observed_source(
    setup: Setup, stages: Sequence[str], entries: Entries, override_futility: bool
) -> Observed:
    return Observed(setup, _SOURCES[type(setup.plan.family)].observed, stages, entries, override_futility)


def expected_looks(setup: Setup, milestones: Iterable[Milestone], truth: Truth) -> list[Analysis]:
    """Every look as it goes on average, if no rule ever acts. Each row of the truth is one trial."""
    expected, looks = normal_approximation(setup, truth, None), list[Analysis]()
    expected.keeps_plan = not setup.plan.by_events  # unrounded outcomes come exactly as planned
    for milestone in milestones:
        looks.append(expected.analyze(milestone, setup.roster, looks[-1] if looks else None))
    return looks
