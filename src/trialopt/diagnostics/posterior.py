"""The prior, updated by the z's of a real trial so far."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from ..basics.base import TINY, Array
from ..evaluation import approximation
from ..model.belief import NEGLIGIBLE
from ..model.settings import DEFAULT_SEED
from ..model.valuation import Case, Valuation
from ..protocol.base import Protocol
from ..sources.base import Analysis, Source
from ..sources.by_family import normal_approximation
from ..sources.continuation import latest_results, scale_of
from ..sources.observed import ObservedAnalysis, one

_TRIALS = 2**12  # from which the correlation of several z's is taken
_RIDGE = 0.01  # of a variance, since some z's may follow from the others
_CLEAR_DRIFT = 0.1  # of a z, from which its ratio to the effect size can be told


def updated(valuation: Valuation, protocol: Protocol, now: ObservedAnalysis) -> list[Case]:
    """Each scenario with its posterior weight, and its posterior distribution of the effects."""
    looks = _informative(now)
    cases, log_evidence = [], []
    for case in valuation.cases:
        points, weights = case.belief.atoms(jump=case.payoff.utility.relevant_effect)
        log_joint = np.log(weights) + _log_likelihood(case, protocol, looks, points)
        log_evidence.append(logsumexp(log_joint))
        kept = (posterior := softmax(log_joint)) > NEGLIGIBLE
        belief = replace(
            case.belief, points=points[kept], spread=None, weights=posterior[kept] / posterior[kept].sum()
        )
        cases.append(case if case.belief.is_point else replace(case, belief=belief))
    with np.errstate(divide="ignore"):
        weights = softmax(np.log([case.weight for case in cases]) + log_evidence)
    return [replace(case, weight=float(weight)) for case, weight in zip(cases, weights, strict=True)]


def _informative(now: ObservedAnalysis) -> dict[str, ObservedAnalysis]:
    """Each tested comparison once, whatever its margins, with its latest look."""
    by_units = {
        now.hypotheses[name].units: (name, look)
        for name in now.setup.names
        if (look := latest_results(now, name)) and not one(look.pooled(name).empty)
    }
    return dict(by_units.values())


def _beside(source: Source, look: Analysis, known: dict[int, Analysis]) -> Analysis:
    """The same look in an approximate trial that has taken the same course."""
    if look.index not in known:
        before = look.before and _beside(source, look.before, known)
        known[look.index] = source.analyze(look.milestone, look.roster, before)
    return known[look.index]


def _log_likelihood(
    case: Case, protocol: Protocol, looks: dict[str, ObservedAnalysis], points: Array
) -> Array:
    """A z is normal, and its mean is linear in the effect size around the scenario's center."""
    center = case.belief.at(case.belief.center)
    source = normal_approximation(protocol.setup, center.truth(center.points), None)
    known = dict[int, Analysis]()
    effects = case.belief.effects(points)
    at_center = center.effects(center.points)
    misses = []
    for name, look in looks.items():
        observed = look.pooled(name)
        expected = _beside(source, look, known).pooled(name)
        root_information = one(np.sqrt(observed.information)) * look.results(name).precision_gained(name)
        mean_at_center = one(expected.z * root_information / np.sqrt(np.maximum(expected.information, TINY)))
        slope = root_information * one(scale_of(expected))
        mean_if_linear = one(slope * (at_center[name] - expected.null))
        if abs(mean_if_linear) > _CLEAR_DRIFT:
            slope *= max(mean_at_center / mean_if_linear, 0)  # less than in full, where the effect is delayed
        means = mean_at_center + slope * (effects[name] - at_center[name])
        misses.append(one(observed.z) - means)
    if not misses:
        return np.zeros(len(points))
    correlation = _correlation(replace(case, belief=center), protocol, looks)
    return (
        -0.5 * (np.array(misses) * np.linalg.solve(correlation, misses)).sum(axis=0)
        - 0.5 * np.linalg.slogdet(correlation)[1]
    )


def _correlation(case: Case, protocol: Protocol, looks: dict[str, ObservedAnalysis]) -> Array:
    if len(looks) == 1:
        return np.ones((1, 1))
    source = approximation.trials(protocol, [case], _TRIALS, DEFAULT_SEED).source
    known: dict[int, Analysis] = {}
    z = [
        np.broadcast_to(_beside(source, look, known).pooled(name).z, _TRIALS) for name, look in looks.items()
    ]
    with np.errstate(invalid="ignore"):
        return (1 - _RIDGE) * np.nan_to_num(np.corrcoef(z)) + _RIDGE * np.eye(len(z))
