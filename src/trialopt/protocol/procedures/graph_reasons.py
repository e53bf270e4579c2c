"""What a group-sequential test says of one look of a real trial."""

from __future__ import annotations

import math
from functools import partial

from ...basics.base import Array
from ...inference.boundaries import sequential_p
from ...inference.graph import as_set
from ...inference.multiplicity import adjusted_p
from ...sources.base import Analysis
from ...sources.observed import one
from .. import wording
from ..base import Move
from ..decision import Decision, note_path
from . import sequential
from .graph_test import GraphTest
from .sequential import chain

_PARAMETRIC_PRECISION = 2e-4  # of a p-value; its bounds have a tenth of that precision
_SHOWN = 5e-4  # a spending time that differs from the information fraction by more is told


def explain(test: GraphTest, move: Move, decision: Decision) -> None:
    analysis, before, after = move
    due = before.listed(test.due(analysis))
    looked_back = [
        name for name in before.listed(after.rejected & ~before.rejected) if not _reaches(test, move, name)
    ]
    if complete := before.listed(test.completed_early(analysis)):
        decision.reasoning.append(
            "This look has all the information planned for "
            f"{wording.populations(analysis.hypotheses, complete)}. It spends the whole level, and takes the "
            f"place of the final analysis{' there' * one(after.running)}."
        )
    if test.gives_p and not test.given:
        decision.adjusted_p |= _adjusted(test, move)
    for name in due:
        _tell_test(test, move, name, decision)
    for name in looked_back:
        decision.reasoning.append(_looking_back(test, move, name))
    if len(test.names) > 1 and not test.given:
        _tell_graph(test, move, decision)
    initial = test.final_bounds()
    rejected = as_set(after.rejected[:, 0])
    now = test.final_bounds(rejected) if rejected and after.listed(after.live & ~after.rejected) else {}
    sequential.tell_prospects(
        move, initial, decision, {name: z for name, z in now.items() if z < initial[name] - 1e-9}
    )


def _bounds(test: GraphTest, move: Move, name: str) -> tuple[float, ...]:
    """By look, with the level that all others have passed on by the end of this one."""
    index = test.names.index(name)
    others = as_set(move.after.rejected[:, 0]) & ~(1 << index)
    return test.bounds(index, test.course(move.analysis), test.alpha, others)


def _reaches(test: GraphTest, move: Move, name: str) -> bool:
    """Whether this look's own z explains a rejection. The parametric test's intersections always do."""
    z = one(test.z(move.analysis)[test.names.index(name)])
    return bool(test.correlations) or z >= _bounds(test, move, name)[-1] - 1e-9


def _looking_back(test: GraphTest, move: Move, name: str) -> str:
    bounds = _bounds(test, move, name)
    index = test.names.index(name)
    look = max(chain(move.analysis), key=lambda look: one(test.z(look)[index]) - min(bounds[look.index], 1e9))
    return (
        f"With the level that it now holds, the bound of {wording.population(look.hypotheses, name)} at "
        f"'{look.milestone.name}' is {bounds[look.index]:.3f}, and its z there was "
        f"{one(look.pooled(name).z):.3f}. The null hypothesis is rejected."
    )


def _adjusted(test: GraphTest, move: Move) -> dict[str, float]:
    """Of the hypotheses that this look can reject."""
    analysis, before, after = move
    if test.look_back:
        standing = before.listed(before.live | after.memory.finished | before.rejected)
        p = [_least_repeated_p(test, analysis, name) if name in standing else 1.0 for name in test.names]
        adjusted = dict(zip(test.names, test.graph.adjusted(p), strict=True))
        return {name: adjusted[name] for name in standing}
    finished = before.memory.finished if before.memory else before.live & False
    compared = sum(z > -math.inf for z in test.compared(analysis, finished).values())
    precision = {"precision": _PARAMETRIC_PRECISION} if test.correlations else {}
    repeated = adjusted_p(test.names, partial(_rejections_at, test, analysis), test.alpha, **precision)
    return {name: repeated[name] for name in before.listed((compared > 0) & ~before.rejected)}


def _least_repeated_p(test: GraphTest, analysis: Analysis, name: str) -> float:
    index = test.names.index(name)
    looks = chain(analysis)
    held = [
        look.index for look in looks if look.index in test.testing[index].looks and one(look.clocked[index])
    ]
    clock = analysis.clock(name).at(held)
    z = [one(looks[at].pooled(name).z) for at in held[: len(clock.fractions)]]
    return sequential_p(test.testing[index].spending, clock, z)


def _rejections_at(test: GraphTest, analysis: Analysis, level: float) -> Array:
    memory, looks = None, chain(analysis)
    for look, look_level in zip(looks, sequential.levels_by_look(looks, level, test.alpha), strict=True):
        rejected, memory = test.step(look, look_level, memory)
    return rejected


def _tell_test(test: GraphTest, move: Move, name: str, decision: Decision) -> None:
    analysis, index = move.analysis, test.names.index(name)
    statistic = analysis.pooled(name)
    fraction = one(analysis.fraction(name))
    initial = test.bounds(index, test.course(analysis), test.alpha)[-1]
    bound = _bounds(test, move, name)[-1]
    amount = analysis.amount(name) if analysis.setup.has_own_amounts else None
    decision.boundaries.setdefault(name, {})[analysis.name] = sequential.Bound(
        name, fraction, initial, amount
    ).entry(analysis.setup)
    note_path(decision, name, analysis.milestone._replace(fraction=fraction), one(statistic.z), bound)
    against = f"the bound is {bound:.3f}" if bound < math.inf else "there is no bound"
    if (
        bound < math.inf
        and abs((time := analysis.clock(name).fractions[-1]) - min(fraction, 1)) > _SHOWN
        and time < 1
    ):
        against = f"at the spending time {time:.3f}, {against}"
    if bound != initial:
        against += " with the level that others have passed on"
    verdict = "rejected" if one(move.after.rejected[index]) else "not rejected"
    if verdict == "rejected" and not _reaches(test, move, name):
        verdict = "not rejected on these data"
    elif name in decision.adjusted_p:
        verdict += (
            f" ({'adjusted' if test.look_back else 'repeated'} "
            f"{wording.sided_p(analysis.plan, decision.adjusted_p[name])})"
        )
    decision.reasoning.append(
        f"At '{analysis.name}', {wording.population(analysis.hypotheses, name)} has {fraction:.1%} of its "
        f"information and z = {one(statistic.z):.3f}; {against}. The null hypothesis is {verdict}."
    )
    ends = {"repeated_lower": initial, "repeated_upper": -initial}
    effects = {key: sequential.effect_at(analysis, name, statistic, z) for key, z in ends.items()}
    decision.estimates[name] = sequential.against_control(
        analysis, name, {"naive": statistic.estimate} | effects
    )


def _tell_graph(test: GraphTest, move: Move, decision: Decision) -> None:
    analysis, before, after = move
    graph = test.graph.reduced(as_set(after.rejected[:, 0]))
    left = after.listed(~after.rejected)
    levels = {
        name: test.alpha * weight
        for name, weight in zip(test.names, graph.weights, strict=True)
        if name in left
    }
    rows = dict(zip(test.names, graph.transitions, strict=True))
    transitions = {name: {to: x for to, x in zip(test.names, rows[name], strict=True) if x} for name in left}
    decision.graph[analysis.name] = {"levels": levels, "transitions": transitions}
    if left and (after.rejected & ~before.rejected).any():
        held = (
            f"{analysis.plan.as_stated(level):.4g} for {wording.population(analysis.hypotheses, name)}"
            for name, level in levels.items()
        )
        decision.reasoning.append(
            f"After this look, the {wording.two_sided(analysis.plan)}levels are {wording.listed(held)}."
        )
