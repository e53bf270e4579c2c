"""The sensitivity and specificity of a futility threshold (MedianaDesigner's FutRule)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..designs.base import Design
from ..engines.simulation import Chunk, Purpose, chunks
from ..inference.interim import futile
from ..model.base import Array
from ..model.belief import Belief
from ..model.valuation import Case
from .problem import Problem

THRESHOLDS = np.round(np.linspace(0, 1, 101), 2)


def _continuing(design: Design, chunk: Chunk) -> Array:
    trend = design._futility_trend(chunk.effects(), chunk.n, chunk.streams)
    return np.array([np.count_nonzero(~futile(trend, threshold)) for threshold in THRESHOLDS])


def beneficial(problem: Problem) -> list[Case]:
    """The scenarios in which, on average, some group or arm benefits."""
    return [case for case in problem.valuation.cases if case.weight > 0 and case.belief.center.max() > 0]


def futility_curve(design: Design, problem: Problem, cases: list[Case], n_sims: int) -> dict[str, Any]:
    """Sensitivity: the trial goes on in the mixture of `cases`. Specificity: it stops under no effect."""
    belief, weights = cases[0].belief, np.array([case.weight or 1.0 for case in cases])
    null = replace(
        cases[0],
        name="no effect",
        belief=Belief(belief.names, np.zeros((1, len(belief.names))), belief.trial),
    )
    sizes = [*np.ceil(n_sims * weights / weights.sum()).astype(int).tolist(), n_sims]
    work = [
        chunks(design._plan, c, n, problem.compute.seed, Purpose.REPORT)
        for c, n in zip([*cases, null], sizes, strict=True)
    ]
    counts = iter(
        list(problem.runner.map([partial(_continuing, design, chunk) for some in work for chunk in some]))
    )
    going = np.array([sum(next(counts) for _ in some) / n for some, n in zip(work, sizes, strict=True)])
    sensitivity, specificity = np.average(going[:-1], axis=0, weights=weights), 1 - going[-1]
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
