"""A design against the same trial without interim looks, and the power of both against the effect."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import Array
from ..designs.group_sequential import GroupSequential
from ..designs.multi_stage import MultiStage
from ..designs.shared.blueprint import Blueprint, blueprint_of
from ..designs.shared.design import Design, within
from ..evaluation import simulation
from ..model.belief import Belief
from ..model.hypothesis import NIL
from ..model.valuation import Case, Valuation

_MULTIPLES = np.linspace(0, 1.5, 7)  # of a scenario's effects


class PowerCurves(NamedTuple):
    scenario: str
    hypothesis: str  # whose true effect is on the axis
    effects: Array  # in clinical units
    powers: dict[str, Array]  # of the design and of its benchmark
    is_of_means: bool  # whether the scenario is a distribution, for which its mean stands

    @property
    def own_effect(self) -> float:
        """The scenario's."""
        return float(np.interp(1, _MULTIPLES, self.effects))


def without_looks(blueprint: Blueprint[Any], mean_patients: float) -> Blueprint[Any] | None:
    """The same planned size and level, with no interim look. None if the design has none itself."""
    plan, protocol = blueprint.plan, blueprint.protocol
    if len(protocol.looks) == 1:
        return None
    size, sequential = plan.n_per_arm, blueprint.kind == "group_sequential"
    if blueprint.uses_prior:  # it plans no size, so the benchmark gets its mean size
        size = max(round(mean_patients / (1 + plan.allocation)), 1)
    shared = {
        "n_per_arm": size,
        "alpha": float(plan.as_stated(plan.alpha)),
        "allocation": plan.own_allocation,
    }
    shared |= {key: getattr(blueprint.design, key, None) for key in ("planned_for", "final")}
    if plan.by_events and plan.has_target and blueprint.events_path == ("events",):
        shared["events"] = plan.events if sequential else plan.target()
    design: Design = MultiStage(**shared)
    if sequential:
        graph = {key: getattr(blueprint.design, key) for key in ("weights", "transitions", "test")}
        design = GroupSequential(**shared, **graph)
    elif len(protocol.setup.names) == 1:
        design = GroupSequential(**shared, weights={protocol.setup.names[0]: 1})
    return blueprint_of(within(design, plan.trial), blueprint.expectations)


def power_curves(designs: dict[str, Blueprint[Any]], case: Case, n: int, seed: int) -> PowerCurves | None:
    """With the effects beyond any margin multiplied by 0 to 1.5. None if the first design tests no such."""
    first = next(iter(designs.values()))
    center = case.belief.effects(case.belief.center[None])
    beyond = {name: first.hypotheses[name].beyond_null(center).item() for name in first.protocol.setup.names}
    name = max(beyond, key=lambda name: beyond[name])
    if beyond[name] <= NIL:
        return None
    beliefs = [_multiplied(case.belief, multiple) for multiple in _MULTIPLES]
    valuation = Valuation(tuple(replace(case, belief=belief) for belief in beliefs))
    evaluations, _ = simulation.simulate(list(designs.values()), valuation, n, seed, brief=True)
    sizes = [belief.effects(belief.points)[name].item() for belief in beliefs]
    effects = np.array([case.belief.benefit(name, size) for size in sizes])
    powers = {
        label: np.array([summary.metrics["power"] for summary in evaluation.summaries])
        for label, evaluation in zip(designs, evaluations, strict=True)
    }
    return PowerCurves(case.name, name, effects, powers, not case.belief.is_point)


def _multiplied(belief: Belief, multiple: float) -> Belief:
    point = belief.at(belief.nulls + multiple * (belief.center - belief.nulls))
    if belief.early is None:
        return point
    return replace(point, early={unit: multiple * effect for unit, effect in belief.early.items()})
