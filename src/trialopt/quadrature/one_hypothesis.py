"""One hypothesis with bounds for efficacy and futility, by recursive integration."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..basics.base import Array, Values
from ..inference.recursion import Paths
from ..model.belief import Truth
from ..model.payoff import Outcomes, Terms
from ..protocol.base import Look, Protocol
from ..protocol.outcomes import verdicts
from ..protocol.rules.futility import Futility
from ..sources.base import Analysis
from .moments import added, expected_looks, used_by, weighted

_FINENESS = (0.6, 0.8, 1.0, 1.2, 1.5, 2.0, 2.5)  # by accuracy level
_ROWS = 64  # at a time, which bounds the memory


class Exit(NamedTuple):
    """What happens at one look, for each row of true effects."""

    analysis: Analysis
    reached: Array
    rejected: Array
    ended: Array
    surplus: Array


def exits(protocol: Protocol, truth: Truth, levels: tuple[int, ...], terms: Terms) -> list[list[Exit]]:
    """By accuracy level and look."""
    (name,), looks = protocol.setup.names, expected_looks(protocol, truth)
    statistics = [look.pooled(name) for look in looks]
    means = np.array(np.broadcast_arrays(*(statistic.z for statistic in statistics)))
    errors = np.array([np.broadcast_to(statistic.se, means.shape[1]) for statistic in statistics])
    information = np.array(
        [np.broadcast_to(statistic.information, means.shape[1]) for statistic in statistics]
    )
    courses = looks[-1].clocks.courses
    course = np.broadcast_to(courses.taken, means.shape[1])
    bounds = np.array([protocol.test.efficacy_bounds(looks[-1], row) for row in courses.examples.tolist()])
    sd = np.broadcast_to(looks[-1].z_sd(name), means.shape[1])
    efficacy_z = bounds[course].T
    pairs = zip(protocol.looks, looks, strict=True)
    futility_z = np.array([[_futility_bound(look, analysis, name)] for look, analysis in pairs])
    floor_z = ((terms.floor or 0) - statistics[-1].null) / errors  # the estimate reaches a sponsor's floor
    upper = (efficacy_z - means) / sd
    lower = (futility_z - means) / sd
    paying = (floor_z - means) / sd
    chances = np.zeros((len(levels), len(looks), 4, means.shape[1]))
    for at, rows in itertools.product(range(len(levels)), _blocks(course)):
        paths = Paths()
        times = information[:, rows].mean(axis=1).tolist()
        for k, time in enumerate(times):
            reached, rejected, ended, surplus = exit = np.zeros((4, len(course[rows])))
            reached[:] = ended[:] = paths.running
            rejected[:] = paths.above(time, upper[k, rows])
            if terms.floor is not None:
                excess = paths.excess(time, np.maximum(upper, paying)[k, rows], paying[k, rows])
                surplus[:] = excess * errors[k, rows] * sd[rows]
            if k + 1 < len(times):
                paths = paths.between(
                    time, lower[k, rows], upper[k, rows], times[k + 1], _FINENESS[levels[at]]
                )
                ended -= paths.running
            chances[at, k][:, rows] = exit
    return [[Exit(look, *at_look) for look, at_look in zip(looks, level, strict=True)] for level in chances]


def _blocks(course: Array) -> Sequence[Array | slice]:
    """The rows in blocks that each have one course, and so the same information times."""
    if len(course) <= _ROWS and not course.any():
        return [slice(None)]
    alike = [np.flatnonzero(course == number) for number in range(course.max() + 1)]
    return [rows[start : start + _ROWS] for rows in alike for start in range(0, len(rows), _ROWS)]


def totals(exits: Sequence[Exit], terms: Terms) -> Outcomes:
    """The result keys that all designs of one hypothesis have."""
    (name,), hypotheses = exits[0].analysis.setup.names, exits[0].analysis.hypotheses
    if_rejected = verdicts({name: np.True_}, hypotheses)
    keys = [key for key, made in if_rejected.items() if made]
    parts: list[Outcomes] = [dict.fromkeys(if_rejected, 0.0)]
    for look in exits:
        claimed = dict.fromkeys(keys, look.rejected)
        if terms.floor is not None:
            claimed[f"_surplus.{name}"] = look.surplus
        used = used_by(look.analysis)
        parts += [
            claimed,
            terms.earned(claimed, used.get("expected_months"), hypotheses),
            weighted(used, look.ended),
        ]
    return added(*parts)


def by_look(exits: Sequence[Exit]) -> Outcomes:
    """The further result keys of a sequential design."""
    *interim, final = exits
    outcomes: Outcomes = {"stop_efficacy": 0.0, "stop_futility": 0.0, "resized": 0.0}
    for look in interim:
        name = look.analysis.milestone.name
        stops = {"efficacy": look.rejected, "futility": look.ended - look.rejected}
        for why, chance in stops.items():
            outcomes = added(outcomes, {f"stop_{why}": chance, f"stop_{why}_at.{name}": chance})
    for look in exits if final.analysis.plan.timed else ():
        name = look.analysis.milestone.name
        outcomes |= {
            f"months_at.{name}": look.reached * look.analysis.months,
            f"_reached.{name}": look.reached,
        }
    (tested,) = final.analysis.setup.names
    outcomes |= {f"reject_at.{look.analysis.milestone.name}.{tested}": look.rejected for look in exits}
    return outcomes | {f"select.{tested}": final.reached, "reject_all": sum(look.rejected for look in exits)}


def _futility_bound(look: Look, analysis: Analysis, name: str) -> Values:
    """In a scenario with its own dropout, a look has another fraction than was planned."""
    rules = [rule for rule in look.rules if isinstance(rule, Futility)]
    fraction = None if analysis.world is analysis.plan else float(np.mean(analysis.fraction(name)))
    return max((rule.bound(name, look.milestone, fraction) for rule in rules), default=-np.inf)
