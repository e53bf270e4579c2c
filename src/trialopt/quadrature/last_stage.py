"""What a second stage brings, given the first: the step of backward induction."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from ..basics.base import Array, Values
from ..inference.combination import CombinationTest
from ..inference.tails import density
from ..model.belief import Truth
from ..model.payoff import Outcomes, Payoff
from ..model.valuation import Valuation
from ..protocol.claims import claim_probabilities
from .rejection_regions import Bounds, rejections, remaining

_STEP = 0.01  # of the central difference that gives a first moment


class Precision(NamedTuple):
    """A stage's standard errors; `full` and `correlation` are None if it enrolls the subgroup alone."""

    subgroup: Values
    full: Values = None
    correlation: Values = None


def second_stage(
    test: CombinationTest, subgroup: Array, complement: Array, first: Precision, second: Precision
) -> Callable[[Values, Values, float | None], Outcomes]:
    """From the second stage's drifts (and a sponsor's floor) to probabilities, given first-stage z's."""
    full = first.correlation * subgroup + np.sqrt(1 - first.correlation**2) * complement
    gate = None if test.test == "bonferroni" else test.intersection(first.correlation).z(subgroup, full)

    def payback(z: Array, se_first: Values, se_second: Values, floor: float) -> tuple[Values, Values]:
        """The pooled estimate exceeds the floor by slope × (second-stage z − start)."""
        information = 1 / se_first**2 + 1 / se_second**2
        return 1 / (se_second * information), (floor * information - z / se_first) * se_second

    if second.full is None:
        weakest = subgroup if gate is None else np.minimum(subgroup, gate)
        bound = remaining(test, (weakest, complement, full, None), None, True).subgroup

        def enriched(mean_s: Values, mean_c: Values, floor: float | None) -> Outcomes:
            outcomes = claim_probabilities(0.0, ndtr(mean_s - bound), 0.0)
            if floor is not None:
                slope, start = payback(subgroup, first.subgroup, second.subgroup, floor)
                gap = mean_s - np.maximum(bound, start)
                outcomes["_surplus.subgroup"] = slope * ((mean_s - start) * ndtr(gap) + density(gap))
            return outcomes

        return enriched

    rho, beta = second.correlation, np.sqrt(1 - second.correlation**2)
    bounds = remaining(test, (subgroup, complement, full, gate), rho, True)

    def continued(mean_s: Values, mean_c: Values, floor: float | None) -> Outcomes:
        outcomes = claim_probabilities(*rejections(bounds, mean_s, mean_c, rho))
        if floor is None:
            return outcomes
        for claim, z, along in (("full", full, (rho, beta)), ("subgroup", subgroup, (1, 0))):
            slope, start = payback(z, getattr(first, claim), getattr(second, claim), floor)
            paying: Bounds = bounds._replace(**{claim: np.maximum(getattr(bounds, claim), start)})
            # E[(z − mean) × indicator] is the derivative of the probability in z's mean (Stein's lemma).
            below, above = (
                claim_probabilities(*rejections(paying, mean_s + h * along[0], mean_c + h * along[1], rho))[
                    f"claim.{claim}"
                ]
                for h in (-_STEP, _STEP)
            )
            excess = along[0] * mean_s + along[1] * mean_c - start
            outcomes[f"_surplus.{claim}"] = slope * (
                excess * (above + below) / 2 + (above - below) / (2 * _STEP)
            )
        return outcomes

    return continued


class Point(NamedTuple):
    """One point of a discrete prior."""

    weight: float
    truth: Truth
    payoff: Payoff

    def value(self, claims: Outcomes, used: Outcomes) -> Values:
        """The utility of these probabilities of claims, in a trial that has used these resources."""
        payoff = self.payoff
        earned = payoff.terms.earned(claims, used.get("expected_months"), payoff.hypotheses)
        losses = bool(payoff.utility.loss_false)
        return payoff.value(payoff.features(claims | used | earned, self.truth.effects, losses))


def discrete(valuation: Valuation, each: int) -> list[Point]:
    """The prior on few points: every distribution is replaced by the centers of at most `each` clusters."""
    return [
        Point(case.weight * weight, case.belief.truth(center[None]), case.payoff)
        for case in valuation.cases
        if case.weight > 0
        for weight, center in case.belief.clusters(each, valuation.utility.relevant_effect)
    ]


def posterior(points: list[Point], drifts: Array, subgroup: Array, complement: Array) -> tuple[Array, Array]:
    """P(point | first stage) as (points, cells), and the first stage's density. `drifts` is (points, 2)."""
    logs = -((subgroup - drifts[:, :1]) ** 2 + (complement - drifts[:, 1:]) ** 2) / 2
    logs += np.log([[point.weight / (2 * np.pi)] for point in points])
    return softmax(logs, axis=0), np.exp(logs).sum(axis=0)
