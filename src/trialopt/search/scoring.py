"""Scoring a design during a search: on the normal approximation, or by simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..designs.shared.blueprint import Blueprint
from ..evaluation import enumeration, integration, simulation
from ..evaluation.approximation import approximated
from ..evaluation.means import Summary
from ..evaluation.simulation import Purpose
from ..model.settings import DEFAULT_SIMS
from ..model.valuation import Case, Valuation
from .problem import Problem

_APPROXIMATION_POINTS = (
    8192  # give probabilities to about 0.002, and differences between designs far more closely
)
_FEWER_IF_ROUGH = 4
_MOST_FINER = 8  # a study that asks for more simulations gets as many more points, up to this factor
_MANY_SCENARIOS = 4  # from so many on, each counts for less, and gets half as many points
_REPORTED_ONLY = (
    "expected_events",
    "events_not_reached",
    "no_information",
    "select_ignoring_futility",
    "reject_at",
    "events_at",
)


def is_brief(problem: Problem) -> bool:
    return not any(constraint.metric.startswith(_REPORTED_ONLY) for constraint in problem.constraints)


def by_approximation(
    blueprint: Blueprint[Any], problem: Problem, cases: Sequence[Case], brief: bool
) -> list[Summary]:
    """By coarse quadrature where the design offers it, else on quasi-random trials."""
    if problem.route(blueprint) != "simulation":
        return integration.summaries(blueprint, cases, integration.SEARCH)
    # A survival trial needs only one number for each group and look, and so half as many points.
    fewer = len(cases) >= _MANY_SCENARIOS or blueprint.plan.by_events
    points = _APPROXIMATION_POINTS // 2 if fewer else _APPROXIMATION_POINTS
    if problem.quick or problem.rough:
        points //= _FEWER_IF_ROUGH
    else:
        finer = min(max(problem.compute.n_sims // DEFAULT_SIMS, 1), _MOST_FINER)
        points *= 2 ** int(math.log2(finer))  # quasi-random points are balanced at powers of two
    return approximated(blueprint, cases, points, problem.compute.seed, brief)


def by_simulation(
    blueprint: Blueprint[Any], problem: Problem, cases: Sequence[Case], n: int, purpose: Purpose, brief: bool
) -> list[Summary]:
    """By fine quadrature or enumeration where those are exact, else from `n` simulated trials."""
    if problem.route(blueprint) == "exact":
        return integration.integrate(blueprint, Valuation(tuple(cases)), integration.CONFIRM).summaries
    if enumeration.possible(blueprint.protocol, cases):
        return [enumeration.summary(blueprint, case) for case in cases]
    valuation, seed = Valuation(tuple(cases)), problem.compute.seed
    (evaluation,), _ = simulation.simulate([blueprint], valuation, n, seed, problem.runner, purpose, brief)
    return evaluation.summaries
