"""One simulated trial's data at a look, written as the results of an observed trial."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..inference.tails import critical
from .base import Analysis, pick
from .summaries import SummaryAnalysis

_SDS = float(critical(0.025))  # of a 95% interval
_WIDEST = 1e9  # a hazard ratio whose interval goes beyond this is left out, as a report would leave it


def as_observed(analysis: Analysis, trial: int) -> dict[str, Any]:
    """The tables of one stage, for everything that enrolled up to it."""
    hypotheses, entries = analysis.hypotheses, dict[str, Any]()
    if hypotheses.named:
        analyzed = [name for name in hypotheses.comparisons if _is_analyzed(analysis, name, trial)]
        return {name: entry for name in analyzed if (entry := _comparison(analysis, name, trial))}
    for name in hypotheses.comparisons if analysis.plan.family.followed else hypotheses.units:
        if not _is_analyzed(analysis, name, trial):
            continue
        if isinstance(analysis, SummaryAnalysis):
            control, treated = (_entry(analysis, cell, trial) for cell in hypotheses.cells_of(name))
            entries |= (
                {"control": control, name: treated}
                if hypotheses.has_arms
                else {name: {"control": control, "treatment": treated}}
            )
        else:
            entries[name] = treated = _comparison(analysis, name, trial)
        if analysis.plan.trial.early and (analysis.milestone.early or not analysis.plan.by_events):
            treated["early_effect"] = pick(analysis.early(name).estimate, trial)
    return entries


def _is_analyzed(analysis: Analysis, name: str, trial: int) -> bool:
    setup = analysis.setup
    if setup.oversampled and name not in analysis.hypotheses.units:  # it follows from its groups
        return False
    is_last = analysis.milestone.final and not (analysis.hypotheses.stated_labels or setup.stratified)
    if is_last and name in setup.names and analysis.plan.about(name).by_events:
        return pick(analysis.roster.live[setup.names.index(name)], trial)  # no other test needs it
    return pick(analysis.has_data(name), trial)


def _entry(analysis: SummaryAnalysis, cell: int, trial: int) -> dict[str, float]:
    sample = analysis.new_sample(cell) if analysis.setup.cohorts else analysis.sample(cell)
    return analysis.source.as_entry(*(pick(value, trial) for value in sample))


def _comparison(analysis: Analysis, name: str, trial: int) -> dict[str, float]:
    """Empty while an arm has no outcome."""
    family = analysis.plan.about(name).family
    statistic = analysis.pooled(name)
    if family.by_events:
        return _hazard_ratio(analysis, name, trial)
    result = {"z": statistic.z, "n": statistic.size}
    if statistic.rates and not family.scale.positive_is_good:
        ratio = pick(family.scale.of_estimate(statistic), trial)
        result |= {"ratio": ratio} if 1 / _WIDEST < ratio < 1000 and not pick(statistic.empty, trial) else {}
    elif not pick(statistic.empty, trial):
        result |= {"estimate": family.sign * statistic.difference, "se": statistic.se * statistic.unit}
    return {key: pick(value, trial) for key, value in result.items()} if pick(statistic.size, trial) else {}


def _hazard_ratio(analysis: Analysis, name: str, trial: int) -> dict[str, float]:
    statistic = analysis.stage(name) if analysis.setup.cohorts else analysis.pooled(name)
    if pick(statistic.empty, trial):
        return {"z": 0, "events": 0}
    effects = pick(statistic.estimate, trial) + _SDS * pick(statistic.se, trial) * np.array([-1, 0, 1])
    ratios = sorted(analysis.plan.about(name).family.scale.of_effect(effects).tolist())
    counts = {"z": statistic.z, "events": statistic.size}
    if pick(statistic.information, trial) > 0:
        counts["variance"] = statistic.information
    if not analysis.setup.cohorts:
        counts["n"] = analysis.enrolled[analysis.hypotheses.cells_of(name)].sum(axis=0)
    bounded = ratios[0] > 1 / _WIDEST and ratios[-1] < _WIDEST
    entry = dict(zip(("lower", "hazard_ratio", "upper"), ratios, strict=True)) if bounded else {}
    return entry | {key: pick(value, trial) for key, value in counts.items()}
