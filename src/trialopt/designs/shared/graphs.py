"""A design's `weights` and `transitions`, from the tables that users write to a graph."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ...basics.errors import StudyError, suggest
from ...basics.kinds import Tabled
from ...basics.values import Number, highest, lowest
from ...inference.graph import Graph, is_in
from ...model.hypotheses import Hypotheses
from ...model.plan import Plan
from ...runtime.progress import duration

WEIGHTS = Tabled(Number(0, 1e9, search="linear"), "{ a = 0.7, b = 0.3 }")
TRANSITIONS = Tabled(Tabled(Number(0, 1, search="linear"), "{ b = 1 }"), "{ a = { b = 1 }, b = { a = 1 } }")
_SUM_SLACK = 1e-4  # lets three shares of 0.33334 pass

_SECONDS_FOR_BOUNDS, _SLOW = 0.012, 20  # of one intersection at one look; and of all, from which that is told


def tested_names(hypotheses: Hypotheses, weights: Mapping[str, Any] | None) -> tuple[str, ...]:
    return tuple(name for name in hypotheses.names if weights is None or name in weights)


def check_graph(
    hypotheses: Hypotheses, weights: Mapping[str, Any] | None, transitions: Mapping[str, Any] | None
) -> None:
    for name in weights or ():
        if name not in hypotheses.names:
            raise StudyError(
                f"is not a hypothesis of this study. {suggest(name, hypotheses.names)}", f"weights.{name}"
            )
    if weights is not None and not any(map(highest, weights.values())):
        raise StudyError("needs a hypothesis with a weight above 0.", "weights")
    names = tested_names(hypotheses, weights)
    for source, row in (transitions or {}).items():
        for name in (source, *row):
            if name not in names:
                key = f"transitions.{source}" + ("" if name == source else f".{name}")
                left_out = f"Give it a weight in weights, which may be 0: {name} = 0."
                remedy = left_out if name in hypotheses.names else suggest(name, names)
                raise StudyError(f"is not a hypothesis that this design tests. {remedy}", key)
        if source in row:
            raise StudyError("passes its level to itself. Remove that entry.", f"transitions.{source}")
        if (total := sum(map(lowest, row.values()))) > 1 + _SUM_SLACK:
            raise StudyError(
                f"passes on {total:.4g} of its level, which is more than all. Lower the shares.",
                f"transitions.{source}",
            )


def can_be_rejected(graph: Graph, tests: Sequence[Sequence[int]], look_back: bool) -> list[bool]:
    """For each hypothesis, whether any course of rejections gives it some level in time for a test."""
    rejected = 0
    for look in range(max(map(max, tests)) + 1):
        due = [at for at, looks in enumerate(tests) if look in looks or (look_back and looks[0] < look)]
        rejected = graph.exhausted(due, rejected)
    return [is_in(rejected, index) for index in range(len(tests))]


def widest_graph(
    names: tuple[str, ...], weights: Mapping[str, Any] | None, transitions: Mapping[str, Any] | None
) -> Graph:
    """With every range at its high end, so that it has every path that the ranges allow."""
    rows = transitions and {
        source: {name: highest(x) for name, x in row.items()} for source, row in transitions.items()
    }
    return graph_of(names, weights and {name: highest(weight) for name, weight in weights.items()}, rows)


def graph_of(
    names: tuple[str, ...], weights: Mapping[str, float] | None, transitions: Mapping[str, Any] | None
) -> Graph:
    """Weights are relative. A hypothesis that given transitions leave out passes nothing on."""
    relative = [1.0 if weights is None else weights[name] for name in names]
    shares = tuple(weight / sum(relative) for weight in relative)
    if transitions is None:
        return Graph.proportional(shares)
    rows = [[transitions.get(source, {}).get(name, 0.0) for name in names] for source in names]
    return Graph(shares, tuple(tuple(share / max(sum(row), 1) for share in row) for row in rows))


def slow_to_compute(design: Any, names: Sequence[str], plan: Plan) -> list[str]:
    """Of a parametric test. Arms that are alike share the bounds of their intersections."""
    kinds = Counter(
        name
        if design.transitions or not plan.hypotheses.has_arms
        else (str((design.weights or {}).get(name)), plan.size(plan.hypotheses[name].arm))
        for name in names
    )
    intersections = math.prod(count + 1 for count in kinds.values()) - 1
    if (seconds := intersections * (len(design.looks) + 1) * _SECONDS_FOR_BOUNDS) < _SLOW:
        return []
    return [
        f"test is parametric, with {intersections:,} different intersections. Expect about "
        f"{duration(seconds)} for its bounds, again at each point of a search, and twice that for a report. "
        "Fewer hypotheses, equal weights or bonferroni take seconds."
    ]
