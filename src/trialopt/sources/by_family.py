"""The sources of each family of endpoints. A new family needs its line here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..basics.base import Array
from ..endpoints.binary import Binary
from ..endpoints.count import Count
from ..endpoints.family import Family
from ..endpoints.normal import Normal, Student
from ..endpoints.survival import Survival, SurvivalCurve
from ..model.belief import Truth
from ..model.observation import Entries
from ..model.setup import Milestone, Setup
from .approximate_patients import ApproximatePatients
from .approximation import ApproximateMeans, ApproximateRates
from .base import Analysis, Source
from .cohorts import Cohorts
from .observed import Observed
from .observed_counts import ObservedCounts
from .observed_samples import ObservedMeans, ObservedRates, ObservedVariances
from .observed_survival import ObservedSurvival
from .patients import Patients
from .rare_events import RareEvents, has_rare_events
from .results import Results
from .streams import Streams, stream_name
from .summaries import Responders, Summaries, WithVariances

_BATCH, _BATCH_PATIENTS = 2500, 5_000_000
_RARE_BATCHES = 4  # times as large. A scenario in which events are not rare may still need all its patients.


class _Sources(NamedTuple):
    simulated: Callable[[Setup, Truth, int, Streams], Source]
    approximate: Callable[[Setup, Truth, Array | None], Source]
    observed: type[Results]


_SOURCES: dict[type[Family], _Sources] = {
    Normal: _Sources(Summaries, ApproximateMeans, ObservedMeans),
    Student: _Sources(WithVariances, ApproximateMeans, ObservedVariances),
    Binary: _Sources(Responders, ApproximateRates, ObservedRates),
    Survival: _Sources(Patients, ApproximatePatients, ObservedSurvival),
    SurvivalCurve: _Sources(Patients, ApproximatePatients, ObservedSurvival),
    Count: _Sources(Patients, ApproximatePatients, ObservedCounts),
}


def batch_size(setup: Setup) -> int:
    """Trials to simulate at once. It changes only in large steps, so similar sizes share their patients."""
    size, most = _BATCH, _BATCH_PATIENTS * (_RARE_BATCHES if has_rare_events(setup) else 1)
    while size > 1 and size * setup.sizes.sum() * len(setup.plan.families) > most:
        size //= 5
    return max(size, 1)


def simulator(setup: Setup, truth: Truth, n: int, streams: Streams) -> Source:
    plan = setup.plan
    if has_rare_events(setup):
        return RareEvents(setup, truth, n, streams)
    if plan.by_patient and setup.cohorts:
        return Cohorts(setup, truth, n, streams)
    if not plan.hypotheses.several_endpoints:
        return _SOURCES[type(plan.family)].simulated(setup, truth, n, streams)
    if plan.by_patient:
        return Patients(setup, truth, n, streams)
    # The normal approximation is then the trial itself.
    normals = [
        streams(look, endpoint, *stream_name(cell)).standard_normal(n)
        for look in range(len(setup.schedule.milestones))
        for endpoint in plan.families
        for cell in plan.hypotheses.cells
    ]
    return ApproximatePatients(setup, truth, np.array(normals))


def normal_approximation(setup: Setup, truth: Truth, normals: Array | None) -> Source:
    """`normals` is (dimensions, trials). Without them, each row of the truth is one average trial."""
    if setup.plan.hypotheses.several_endpoints:
        return ApproximatePatients(setup, truth, normals)
    return _SOURCES[type(setup.plan.family)].approximate(setup, truth, normals)


def observed_source(
    setup: Setup, milestones: Sequence[Milestone], entries: Entries, override_futility: bool
) -> Observed:
    readers = {endpoint: _SOURCES[type(family)].observed for endpoint, family in setup.plan.families.items()}
    return Observed(setup, readers, milestones, entries, override_futility)


def expected_looks(setup: Setup, milestones: Iterable[Milestone], truth: Truth) -> list[Analysis]:
    """Every look as it goes on average, if no rule ever acts. Each row of the truth is one trial."""
    expected = normal_approximation(setup, truth, None)
    looks = list[Analysis]()
    plan = setup.plan
    # Unrounded outcomes come exactly as planned.
    has_own_pace = truth.trial is not None or setup.schedule.has_own_clocks
    expected.keeps_plan = not (plan.by_events or plan.by_stage or has_own_pace)
    for milestone in milestones:
        looks.append(expected.analyze(milestone, setup.roster, looks[-1] if looks else None))
    return looks
