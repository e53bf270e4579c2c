"""The trial as it goes on average, from which quadrature takes its means, sizes and months."""

from __future__ import annotations

import numpy as np

from ..model.belief import Truth
from ..model.payoff import Outcomes
from ..protocol.base import Protocol
from ..sources import by_family
from ..sources.base import Analysis


def expected_looks(protocol: Protocol, truth: Truth) -> list[Analysis]:
    """Every look, if no rule ever acts. Each row of the truth is one trial."""
    return by_family.expected_looks(protocol.setup, [look.milestone for look in protocol.looks], truth)


def used_by(analysis: Analysis) -> Outcomes:
    """The resources of a trial that ends at this look."""
    return analysis.once("resources", lambda: _resources(analysis))


def _resources(analysis: Analysis) -> Outcomes:
    used = {"expected_n": analysis.enrolled.sum(axis=0), "expected_screened": analysis.screened}
    if analysis.plan.timed:
        used["expected_months"] = analysis.months
    if analysis.plan.by_events:
        used["expected_events"] = analysis.events(np.ones(1, bool))
    return used


def added(*parts: Outcomes) -> Outcomes:
    """The sum, key by key, of the outcomes of branches that exclude each other."""
    total: Outcomes = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def weighted(outcomes: Outcomes, probability: object) -> Outcomes:
    return {key: value * probability for key, value in outcomes.items()}
