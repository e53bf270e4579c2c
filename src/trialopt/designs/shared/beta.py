"""A group-sequential design's `futility_spending`: its checks, its bounds and its words."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ...basics.errors import StudyError
from ...basics.values import lowest
from ...inference.beta_spending import futility_bounds
from ...inference.boundaries import SHAPED, SPENDING, Clock, Spending
from ...model.belief import Truth
from ...model.setup import Setup
from ...protocol.procedures.graph_test import GraphTest
from ...protocol.procedures.sequential import function_words
from ...sources.by_family import expected_looks
from ...sources.observed import one

FUNCTIONS = tuple(name for name in SPENDING if name != "none")


def check_keys(design: Any) -> None:
    function, shape = design.futility_spending, design.futility_shape
    if shape is not None and function not in SHAPED:
        raise StudyError(
            f"applies only to a futility_spending of {' or '.join(SHAPED)}. Remove it.", "futility_shape"
        )
    if function is None:
        return
    if function in SHAPED and shape is None:
        raise StudyError(
            f"is required with futility_spending = '{function}'. Give its parameter.", "futility_shape"
        )
    if function == "kim_demets" and lowest(shape) <= 0:
        raise StudyError("must be above 0 for kim_demets.", "futility_shape")
    if not design.looks:
        raise StudyError("needs an interim look. Add looks.", "futility_spending")
    for key in (key for key in ("futility", "futility_z") if getattr(design, key) is not None):
        raise StudyError("and futility_spending are two ways to give one bound. Remove one.", key)
    if design.planned_for is None:
        remedy = "Name the scenario under which β is spent."
        raise StudyError(f"is required with futility_spending. {remedy}", "planned_for")


def spending_of(design: Any) -> Spending:
    return Spending(design.futility_spending, design.futility_shape)


def spent_bounds(
    spending: Spending, test: GraphTest, setup: Setup, truth: Truth, binding: bool
) -> tuple[float, ...]:
    """The futility bounds of a test of one hypothesis, in the trial that is expected under this truth."""
    (name,), looks = test.names, expected_looks(setup, test.milestones, truth)
    clock = looks[-1].clock(name)
    means = [one(look.pooled(name).z) for look in looks]
    last = next(
        look for look, time in enumerate(clock.fractions) if time >= 1
    )  # a look may have it all early

    @cache
    def bound_at(count: int, counted_on: tuple[float, ...]) -> float:
        so_far = Clock(clock.fractions[:count], clock.information[:count])
        return replace(test, binding=counted_on).bounds_at(0, so_far, test.alpha)[-1]

    def efficacy(earlier: tuple[float, ...]) -> float:
        return bound_at(len(earlier) + 1, earlier if binding else ())

    sd = float(np.mean(looks[last].z_sd(name)))
    bounds = futility_bounds(spending, clock.at(range(last + 1)), means[: last + 1], sd, efficacy)
    return (*bounds, *[-np.inf] * (len(looks) - 1 - last))


def origin(design: Any) -> str:
    """Where the bounds come from, as a sentence of the protocol."""
    if design.futility_spending is None:
        return ""
    return (
        f"The futility bounds spend a type II error a in the scenario '{design.planned_for}' by the function "
        f"of {function_words(spending_of(design))}, with the a at which the last one would meet the final "
        "efficacy bound. They stay as they are if a look comes off plan."
    )
