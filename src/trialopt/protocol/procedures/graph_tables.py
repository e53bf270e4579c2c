"""The bounds of a group-sequential test as a protocol tabulates them, and the level of given ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...inference.boundaries import crossing
from ...inference.correlated import among, first_crossing, over_looks
from ...inference.graph import is_in
from ...model.belief import no_effect
from ...model.setup import Setup
from ...sources.by_family import expected_looks
from ...sources.observed import one
from .correlation import planned_correlation
from .graph_test import GraphTest
from .sequential import Bound

_MOST_LEVELS = 32  # of one hypothesis, in a table
_MOST_SETS, _MOST_PARAMETRIC_SETS = 4096, 32  # of rejections, that are looked through for them


def stated_bound(test: GraphTest, setup: Setup, index: int, look: int, rejected: int = 0) -> Bound:
    """For the information that is expected, once the set `rejected` has passed its weights on."""
    name, z = test.names[index], test.bounds(index, test.stated, test.alpha, rejected)[look]
    amount = one(test.expected[look].amount(name)) if test.expected and setup.has_own_amounts else None
    return Bound(name, test.milestones[look].fraction, z, amount)


def initial_bounds(test: GraphTest, setup: Setup) -> dict[str, Any]:
    """By hypothesis and look."""
    return {
        name: {
            milestone.name: stated_bound(test, setup, index, look).entry(setup)
            for look, milestone in enumerate(test.milestones)
        }
        for index, name in enumerate(test.names)
    }


def bounds_by_level(test: GraphTest, setup: Setup) -> dict[str, Any]:
    """For each hypothesis, its tests, and its bounds at the levels that it can come to hold."""
    most = _MOST_PARAMETRIC_SETS if test.correlations else _MOST_SETS
    sets, tables = test.graph.reachable(most), {}
    for index, name in enumerate(test.names):
        # The smallest set of rejections that gives each level. Parametric bounds also depend on who is left.
        firsts: dict[Any, int] = {}
        for rejected in (*sets, all_others(test, index)):
            if weight := test.graph.after(rejected)[index]:
                bounds = test.bounds(index, test.stated, test.alpha, rejected) if test.correlations else ()
                firsts.setdefault((round(weight, 10), *(-np.round(bounds, 3))), rejected)
        ordered = [firsts[key] for key in sorted(firsts)]
        shown = np.unique(
            np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_LEVELS)).round().astype(int)
        )
        tables[name] = {
            "tests": _tests(test, setup, index),
            "levels": [_level(test, setup, index, ordered[at]) for at in shown],
            "complete": len(ordered) <= _MOST_LEVELS and len(sets) < most,
        }
    return tables


def all_others(test: GraphTest, index: int) -> int:
    """The largest set of rejections that can come about without this hypothesis."""
    return test.graph.exhausted([other for other in range(len(test.names)) if other != index])


def _tests(test: GraphTest, setup: Setup, index: int) -> dict[str, Any]:
    name, times = test.names[index], test.stated.clocks[index].fractions
    size = "events" if setup.plan.about(name).by_events else "patients"
    return {
        test.milestones[look].name: {
            size: one(test.expected[look].pooled(name).size),
            "spending_time": times[look],
        }
        for look in test.testing[index].looks
    }


def _level(test: GraphTest, setup: Setup, index: int, rejected: int) -> dict[str, Any]:
    return {
        "level": test.alpha * test.graph.after(rejected)[index],
        "after": [name for at, name in enumerate(test.names) if is_in(rejected, at)],
        "bounds": {
            test.milestones[look].name: stated_bound(test, setup, index, look, rejected).entry(setup)
            for look in test.testing[index].looks
        },
    }


def true_level(test: GraphTest, setup: Setup) -> float:
    """The chance that the initial bounds reject anything, if no treatment has any effect.

    Endpoints have no known correlation, so their chances are added, which errs on the safe side.
    """
    hypotheses = setup.plan.hypotheses
    looks = expected_looks(setup, test.milestones, no_effect(hypotheses))
    clocks = [looks[-1].clock(name) for name in test.names]
    bounds = np.array([test.bounds(index, test.planned, test.alpha) for index in range(len(test.names))]).T
    level = 0.0
    for endpoint in hypotheses.endpoints:
        members = [index for index, name in enumerate(test.names) if hypotheses[name].endpoint == endpoint]
        if len(members) == 1:
            level += float(
                one(
                    crossing(
                        clocks[members[0]].information, bounds[:, members[0]].tolist(), test.binding, 0.0
                    )
                )
            )
            continue
        correlations = []
        for look in looks if members else ():
            correlations.append(among(planned_correlation(setup, look.milestone, endpoint), members))
            joint = over_looks(correlations, [look.clock(test.names[index]) for index in members])
            level += first_crossing(joint, bounds[: look.index + 1, members].ravel(), len(members))
    return min(level, 1.0)
