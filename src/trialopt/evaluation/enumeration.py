"""The exact operating characteristics of a binary trial, where its outcomes are few enough to list."""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..model.valuation import Case
from ..protocol.base import Protocol
from ..protocol.outcomes import outcomes
from ..protocol.procedures.final import FinalTest
from ..sources.enumerated import Enumerated, likely_counts
from . import integration
from .evaluable import Evaluable
from .means import Summary

_MOST_OUTCOMES = 300_000


def possible(protocol: Protocol, cases: Iterable[Case]) -> bool:
    """For point scenarios, if nothing happens before the final analysis."""
    *interim, _ = protocol.looks
    idle = not interim or (isinstance(protocol.test, FinalTest) and not any(look.rules for look in interim))
    if not (protocol.setup.plan.binomial and idle):
        return False
    return all(case.belief.is_point and _outcomes(protocol, case) <= _MOST_OUTCOMES for case in cases)


def _outcomes(protocol: Protocol, case: Case) -> int:
    return math.prod(
        len(counts) for *_, counts in likely_counts(protocol.setup, case.belief.truth(case.belief.points))
    )


def source(protocol: Protocol, case: Case) -> Enumerated:
    return Enumerated(protocol.setup, case.belief.truth(case.belief.points))


def summary(design: Evaluable, case: Case) -> Summary:
    listed = source(design.protocol, case)
    by_outcome = outcomes(design.protocol, listed, case.payoff.terms)
    return integration.summary(design, case, by_outcome, case.belief.at_points, listed.weights)
