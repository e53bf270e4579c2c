"""The bias, mean squared error and coverage of a design's estimates, in the scenarios of the prior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..basics.base import Array, Values
from ..designs.shared.blueprint import Blueprint
from ..evaluation import simulation
from ..evaluation.simulation import Purpose
from ..inference.boundaries import Clock
from ..inference.tails import critical
from ..model.holdings import ESTIMATE
from ..model.hypothesis import Effects
from ..model.payoff import Outcomes
from ..protocol.base import Protocol
from ..protocol.loop import Visit, conduct
from ..protocol.outcomes import SE, TESTED, ended, estimates, last_tests
from ..protocol.procedures.group_sequential import GroupSequentialTest
from ..protocol.procedures.sequential import effect_at
from ..search.problem import Problem
from ..sources.base import Analysis, Source

_FEWEST = 30  # trials, below which a mean among them is not shown
_Z = np.linspace(-6, 12, 73)  # where the adjustment of an estimate is tabulated
_PARTS = ("share", "miss", "square", "covered")


def _parts(label: str, among: Values, miss: Values, covered: Values) -> Outcomes:
    values = among, among * miss, among * miss**2, among & covered
    return {f"{part}.{label}": value for part, value in zip(_PARTS, values, strict=True)}


def _in_true_sds(analysis: Analysis, name: str) -> Values:
    """A t-test standardizes by the trial's own sd, whose error is no part of that of a mean difference."""
    family = analysis.world.about(name).family
    return analysis.pooled(name).unit / family.effect_unit if family.difference_says_all else 1.0


def _errors(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    visits = list(conduct(protocol, source))
    estimated = estimates(visits)
    state = visits[-1].state
    measures = Outcomes()
    for name, analysis, here in last_tests(visits):
        for key in (ESTIMATE + name, SE + name):
            estimated[key] = estimated[key] * np.where(here, _in_true_sds(analysis, name), 1.0)
    for name, rejected in zip(state.names, state.rejected, strict=True):
        miss = estimated[ESTIMATE + name] - effects[name]
        covered = np.abs(miss) <= critical(protocol.setup.plan.alpha) * estimated[SE + name]
        measures |= _parts(f"selected.{name}", estimated[TESTED + name], miss, covered)
        measures |= _parts(f"rejected.{name}", rejected, miss, covered)
    if isinstance(protocol.test, GroupSequentialTest) and len(state.names) == 1:
        measures |= _after_stopping(protocol.test, visits, effects[state.names[0]])
    return measures


@lru_cache(maxsize=32)
def _distances(test: GroupSequentialTest, clock: Clock) -> Array:
    return test.adjusted_distances(clock, _Z)


def _after_stopping(test: GroupSequentialTest, visits: list[Visit], effect: Values) -> Outcomes:
    """Over all trials, wherever they ended: the naive estimate, and the median-unbiased one."""
    (name,) = test.names
    naive = np.zeros((3, 1))
    adjusted = np.zeros((3, 1))
    plain = critical(test.alpha) * np.array([[0], [1], [-1]])
    for visit in visits:
        if (here := ended(visit)).any():
            statistic = visit.analysis.pooled(name)
            tables = _distances(test, visit.analysis.clock(name, int(here.argmax())))
            distances = np.array([np.interp(statistic.z, _Z, table) for table in tables])
            unit = _in_true_sds(visit.analysis, name)
            naive = np.where(here, unit * (statistic.estimate - plain * statistic.se), naive)
            adjusted = np.where(here, unit * effect_at(visit.analysis, name, statistic, distances), adjusted)
    measures = Outcomes()
    everyone = np.ones(1, bool)
    for label, (estimate, lower, upper) in {"ended": naive, "adjusted": adjusted}.items():
        measures |= _parts(
            f"{label}.{name}", everyone, estimate - effect, (lower <= effect) & (effect <= upper)
        )
    return measures


def estimation(blueprint: Blueprint[Any], problem: Problem) -> dict[str, Any]:
    """By scenario and hypothesis: the naive estimate, among trials that test it and that reject it."""
    n, seed, by_scenario = problem.compute.n_sims, problem.compute.seed, {}
    for case in problem.valuation.cases:
        means = simulation.average(_errors, blueprint.protocol, case, n, seed, Purpose.AUDIT, problem.runner)
        by_scenario[case.name] = _conditional(means, n)
    return by_scenario


def _conditional(means: Mapping[str, float], n_sims: int) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, share in means.items():
        part, given, name = key.split(".", 2)
        if part == "share" and (count := share * n_sims) >= _FEWEST:
            bias, square, coverage = (means[f"{moment}.{given}.{name}"] / share for moment in _PARTS[1:])
            result.setdefault(name, {})[given] = {
                "probability": share,
                "bias": bias,
                "bias_error": math.sqrt(max(square - bias**2, 0) / count),
                "mean_squared_error": square,
                "coverage": coverage,
                "coverage_error": math.sqrt(max(coverage * (1 - coverage), 0) / count),
            }
    return result
