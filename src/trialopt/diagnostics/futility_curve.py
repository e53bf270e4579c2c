"""The sensitivity and specificity of a futility threshold (MedianaDesigner's FutRule)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.base import Array
from ..designs.shared.blueprint import Blueprint
from ..evaluation import simulation
from ..evaluation.simulation import Purpose
from ..inference.interim import futile
from ..model.hypothesis import NIL, Effects
from ..model.payoff import Outcomes
from ..model.valuation import Case
from ..protocol.base import Protocol
from ..protocol.rules.futility import Futility
from ..search.problem import Problem
from ..sources.base import Source, stacked

THRESHOLDS = np.round(np.linspace(0, 1, 101), 2)


def has_curve(blueprint: Blueprint[Any]) -> bool:
    return "futility_at" in blueprint.parameters()


def _going_on(protocol: Protocol, source: Source, effects: Effects) -> Outcomes:
    """By threshold, whether the first look leaves any hypothesis."""
    milestone, (rule,) = protocol.looks[0]
    assert isinstance(rule, Futility)
    analysis = source.analyze(milestone, protocol.setup.roster, None)
    best = stacked([rule.trend(name, analysis) for name in rule.final_bounds]).max(axis=0)
    return {str(index): ~futile(best, threshold) for index, threshold in enumerate(THRESHOLDS)}


def beneficial(problem: Problem) -> list[Case]:
    """The scenarios in which, on average, some group or arm benefits."""
    return [
        case
        for case in problem.valuation.cases
        if case.weight > 0 and (case.belief.center > case.belief.nulls + NIL).any()
    ]


def futility_curves(
    blueprints: Sequence[Blueprint[Any]], problem: Problem, cases: list[Case], n_sims: int
) -> list[dict[str, Any]]:
    """Sensitivity: the trial goes on in the mixture of `cases`. Specificity: it stops under no effect."""
    protocols = [blueprint.protocol for blueprint in blueprints]

    def going_on(case: Case, n: int) -> Array:
        """By design and threshold."""
        *_, (_, by_design) = simulation.running_averages(
            _going_on, protocols, case, n, problem.compute.seed, Purpose.REPORT, problem.runner, "Simulating"
        )
        return np.array([list(means.values()) for means in by_design])

    weights = np.array([case.weight or 1.0 for case in cases])
    weights /= weights.sum()
    parts = [w * going_on(case, math.ceil(n_sims * w)) for case, w in zip(cases, weights, strict=True)]
    sensitivities = np.sum(parts, axis=0)
    null = replace(cases[0], name="no effect", belief=cases[0].belief.at(cases[0].belief.nulls))
    specificities = 1 - going_on(null, n_sims)
    return [
        _curve(sensitivity, specificity, cases, n_sims)
        for sensitivity, specificity in zip(sensitivities, specificities, strict=True)
    ]


def _curve(sensitivity: Array, specificity: Array, cases: list[Case], n_sims: int) -> dict[str, Any]:
    accuracy = (sensitivity + specificity) / 2
    return {
        "scenarios": [case.name for case in cases],
        "n_sims": n_sims,
        "error": 0.5 / n_sims**0.5,  # the largest standard error of any point
        "threshold": THRESHOLDS.tolist(),
        "sensitivity": sensitivity.tolist(),
        "specificity": specificity.tolist(),
        "accuracy": accuracy.tolist(),
        "most_accurate": float(THRESHOLDS[np.argmax(accuracy)]),
    }
