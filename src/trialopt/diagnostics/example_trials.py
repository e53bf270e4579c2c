"""Single simulated trials of a design: how their size and duration spread, and a few told in full."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..designs.shared.blueprint import Blueprint
from ..evaluation import simulation
from ..evaluation.simulation import Purpose
from ..model.observation import record_of
from ..model.valuation import Case
from ..protocol import committee
from ..protocol.decision import Decision
from ..protocol.loop import Visit, conduct
from ..protocol.outcomes import conclusions, ended, resources
from ..protocol.procedures.parametric import MOST_IN_FULL, ParametricTest
from ..sources.base import pick
from ..sources.replay import as_observed

PERCENTILES = (10, 50, 90)
_EXAMPLES, _CANDIDATES = 3, 200


def _conducted(blueprint: Blueprint[Any], case: Case, n: int, seed: int) -> list[list[Visit]]:
    """The looks of `n` trials, batch by batch."""
    (chunk,) = simulation.chunks(blueprint.plan, case, n, seed, Purpose.REPORT)
    return [list(conduct(blueprint.protocol, batch.source)) for batch in chunk.batches([blueprint.protocol])]


def spread(blueprint: Blueprint[Any], case: Case, n: int, seed: int) -> dict[str, list[float]]:
    """The percentiles and the largest, of the patients and of any months."""
    by_key: dict[str, list[Array]] = {}
    for visits in _conducted(blueprint, case, n, seed):
        used = resources(visits)
        for key in ("expected_n", "expected_months"):
            if key in used:
                by_key.setdefault(key, []).append(np.broadcast_to(used[key], visits[0].analysis.n))
    return {
        key: np.percentile(np.concatenate(batches), [*PERCENTILES, 100], method="nearest").tolist()
        for key, batches in by_key.items()
    }


def example_trials(blueprint: Blueprint[Any], case: Case, n: int, seed: int) -> list[Decision]:
    """One trial on each of the scenario's commonest courses, as `decide` tells it."""
    visits = _conducted(blueprint, case, min(_CANDIDATES, n), seed)[0]
    concluded = conclusions(visits)
    won = [concluded[label.key] for label in blueprint.hypotheses.labels.values() if label.key in concluded]
    courses: dict[tuple[Any, ...], list[int]] = {}
    for trial in range(visits[0].analysis.n):
        last = next(at for at, visit in enumerate(visits) if pick(ended(visit), trial))
        claims = [pick(label, trial) for label in won]
        courses.setdefault((last, *claims), []).append(trial)
    commonest = sorted(courses.items(), key=lambda course: -len(course[1]))[:_EXAMPLES]
    told = [_told(blueprint, visits[: last + 1], trials[:_EXAMPLES]) for (last, *_), trials in commonest]
    return [decision for decision in told if decision is not None]


def _told(blueprint: Blueprint[Any], visits: list[Visit], trials: list[int]) -> Decision | None:
    """The first of these trials that `decide` also ends at their last look."""
    protocol = blueprint.protocol
    if isinstance(protocol.test, ParametricTest) and len(protocol.setup.names) > MOST_IN_FULL:
        protocol = replace(protocol, test=replace(protocol.test, gives_p=False))  # they would take minutes
    for trial in trials:
        observed = {visit.analysis.milestone.name: as_observed(visit.analysis, trial) for visit in visits}
        try:
            decision = committee.decide(protocol, record_of(observed), override_futility=False).decision
        except StudyError:  # degenerate data, or a bound that the observed information has moved
            continue
        if decision.decision != "continue":
            return decision
    return None
