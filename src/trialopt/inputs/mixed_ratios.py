"""The hazard ratio that the log-rank test sees in a population whose groups differ.

A scenario averages the groups' log hazard ratios by prevalence. The test weights them by their events.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basics.base import FULL
from ..basics.values import Range
from ..model.belief import Belief
from ..model.plan import Plan
from ..model.setup import Setup
from ..protocol.base import FINAL
from ..sources.by_family import normal_approximation

# These stand in where a plan leaves its sizes open. The result depends little on them.
_TYPICAL_N_PER_ARM = 200
_TYPICAL_MATURITY = 0.7


class MixedRatio(NamedTuple):
    """The hazard ratio of one population, in both senses."""

    by_prevalence: float
    tested: float
    maturity: float  # the share of all patients who have had an event at the test


def mixed_ratios(belief: Belief, plan: Plan) -> dict[str, MixedRatio]:
    """For each population whose groups differ, at the mean effects and one final test of everyone."""
    hypotheses = plan.hypotheses
    if hypotheses.named or not (plan.by_events and hypotheses.grouped):
        return {}
    plan = _with_fixed_sizes(plan)
    setup = Setup(plan, hypotheses.names, plan.sizes((FULL,)))
    truth = belief.truth(belief.center[None])
    analysis = normal_approximation(setup, truth, None).analyze(FINAL, setup.roster, None)
    maturity = float(plan.events / setup.sizes.sum())
    ratios = {}
    for name in hypotheses.names:
        group_effects = belief.center[np.isin(hypotheses.units, hypotheses[name].units)]
        if not np.allclose(group_effects, group_effects[0]):
            by_prevalence = plan.family.scale.of_effect(truth.effects[name]).item()
            tested = plan.family.scale.of_effect(analysis.pooled(name).estimate).item()
            ratios[name] = MixedRatio(by_prevalence, tested, maturity)
    return ratios


def _with_fixed_sizes(plan: Plan) -> Plan:
    """The plan with one target of events for everyone: its own if that is fixed, else a typical one."""
    n_per_arm = plan.n_per_arm
    # The trial's own table is never checked if every design replaces it.
    if n_per_arm is None or (isinstance(n_per_arm, dict) and set(n_per_arm) != {"control", "treatment"}):
        n_per_arm = _TYPICAL_N_PER_ARM
    patients = Plan(plan.trial, plan.hypotheses, n_per_arm, None, None).sizes((FULL,)).sum()
    events = plan.events.get(FULL) if isinstance(plan.events, dict) else plan.events
    is_open = events is None or isinstance(events, Range) or n_per_arm != plan.n_per_arm
    if is_open or events > patients:
        events = _TYPICAL_MATURITY * patients
    return Plan(plan.trial, plan.hypotheses, n_per_arm, events, plan.alpha)
