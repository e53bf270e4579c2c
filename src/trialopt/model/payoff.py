"""A utility as a dot product: prices, times features of a trial's outcome that know no prices."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ..basics import limits
from ..basics.base import Array, Values
from ..basics.errors import StudyError
from .gains import gains_by_label
from .holdings import ESTIMATE, SPAN, WON_AT, apparent_gain, holdings, stated_holdings
from .hypotheses import Hypotheses
from .hypothesis import BEYOND, LEAST_BEYOND, Effects, Label
from .utility import Utility

Outcomes: TypeAlias = dict[str, Values]
"""By result key: indicators of simulated trials, or probabilities. Keys that start with '_' are not shown."""

RESOURCES = {"expected_n": "per_patient", "expected_screened": "per_screened", "expected_months": "per_month"}
DESIGN_COST = "_design_cost"
EARNED, SURPLUS = "_earned.", "_surplus."  # followed by a label
_AT_THE_END = limits.LOOKS  # an index beyond every look
_UNDISCOUNTED = "_undiscounted"  # the gain if the result came at once, which only `breakdown` reads


@dataclass(frozen=True)
class Terms:
    """What scales a claim's gain within a trial: the month of the result, and a sponsor's estimate."""

    floor: float | None = None  # the estimate above which a claim starts to pay, if gains depend on it
    discount: float = 0.0
    horizon: float = math.inf

    @property
    def timed(self) -> bool:
        return self.discount > 0 or self.horizon < math.inf

    def left(self, month: Values) -> Values:
        """v(T) / v(0): the share of the discounted gains that come after this month."""
        if not self.timed:
            return 1.0
        remaining = np.maximum(self.horizon - month, 0)
        if not self.discount:
            return remaining / self.horizon
        rate = math.log1p(self.discount) / 12
        return np.exp(-rate * month) * np.expm1(-rate * remaining) / math.expm1(-rate * self.horizon)

    def surplus(self, estimate: Values) -> Values:
        return np.maximum(estimate - (self.floor or 0), 0)

    def earned(self, outcomes: Outcomes, month: Values, hypotheses: Hypotheses) -> Outcomes:
        """`_earned.CLAIM`: each claim or its `_surplus`, times what is left of the gains in that month."""
        if not self.timed:
            return {}
        made = {name: self.made(outcomes, label) for name, label in hypotheses.labels.items()}
        left = self.left(month)
        return {EARNED + claim: value * left for claim, value in made.items() if value is not None}

    def made(self, outcomes: Outcomes, label: Label) -> Values:
        """Whether a label is won, or the chance of that, or its surplus; None if the design cannot win it."""
        return outcomes.get(label.key if self.floor is None else SURPLUS + label.name)


@dataclass(frozen=True)
class Payoff:
    """The utility that holds in one scenario."""

    utility: Utility
    hypotheses: Hypotheses

    @cached_property
    def gains(self) -> dict[str, float]:
        """By label."""
        return gains_by_label(self.utility, self.hypotheses)

    @property
    def labels(self) -> dict[str, Label]:
        return self.hypotheses.labels

    @cached_property
    def terms(self) -> Terms:
        u = self.utility
        floor = u.min_effect if u.per_effect and u.view == "sponsor" and not u.function else None
        return Terms(floor, u.discount, u.horizon or math.inf)

    @property
    def signature(self) -> Hashable:
        """Payoffs with one signature have the same features, and differ only in prices."""
        utility, gains = self.utility, self.gains
        order: Hashable = tuple(sorted(self.hypotheses.restricted_labels, key=lambda name: -gains[name]))
        if self.hypotheses.labels_compete:
            ranks = tuple(sum(other < gain for other in gains.values()) for gain in gains.values())
            order = tuple(gains.values()) if utility.per_effect else ranks
        floor = utility.min_effect if utility.per_effect else None
        return utility.view, floor, utility.function is None, utility.relevant_effect, self.terms, order

    @property
    def _fallbacks(self) -> list[str]:
        """The labels of which public health may earn a part, while a false one is held in their place."""
        if not (self.hypotheses.named or self.hypotheses.stated_labels):
            return []
        return [name for name, label in self.labels.items() if not label.add_on]

    @cached_property
    def prices(self) -> dict[str, float]:
        u = self.utility
        prices = {"fixed": -u.costs.fixed, DESIGN_COST: -1.0, _UNDISCOUNTED: 0.0, "false": -u.loss_false}
        prices |= {key: -getattr(u.costs, cost) for key, cost in RESOURCES.items()}
        if u.function:
            return prices | {"gain": 1.0}
        prices |= {f"gain.{claim}": gain for claim, gain in self.gains.items()}
        narrower = self.hypotheses.restricted_labels or self._fallbacks
        return prices | {f"narrow.{name}": u.tau * self.gains[name] for name in narrower}

    def features(
        self, outcomes: Outcomes, effects: Effects, losses: bool = True, brief: bool = False
    ) -> Outcomes:
        """What the prices apply to, row by row.

        Without `losses`, what `loss_false` needs is left out; and if `brief`, what only a `breakdown` needs.
        """
        features: Outcomes = {"fixed": 1.0}
        features |= {key: outcomes[key] for key in (*RESOURCES, DESIGN_COST) if key in outcomes}
        if losses:
            features["false"] = self._false_claim(outcomes, effects)
        if losses and self.terms.timed and not brief:
            at_once = {key: value for key, value in outcomes.items() if not key.startswith((EARNED, SPAN))}
            features[_UNDISCOUNTED] = self.value(self.gain_features(at_once, effects))
        return features | self.gain_features(outcomes, effects)

    def breakdown(self, features: Mapping[str, float]) -> dict[str, float]:
        """The parts that add up to the utility, from the means of the features."""
        worth = {key: self.prices[key] * features.get(key, 0.0) for key in self.prices}
        earned = sum(value for key, value in worth.items() if key.startswith(("gain", "narrow")))
        gains = features.get(_UNDISCOUNTED, earned)
        return {
            "gains": gains,
            "delay": earned - gains,
            "false_claims": worth["false"],
            "patients": worth["expected_n"],
            "screening": worth["expected_screened"],
            "months": worth["expected_months"],
            "fixed": worth["fixed"] + worth[DESIGN_COST],
        }

    def gain_features(self, outcomes: Outcomes, effects: Effects) -> Outcomes:
        features: Outcomes = {}
        for earnings in self.earnings(outcomes, effects).values():
            for key, value in earnings.items():
                features[key] = features[key] + value if key in features else value
        return features

    def earnings(self, outcomes: Outcomes, effects: Effects) -> dict[str, Outcomes]:
        """For each claim, how much of each price it earns."""
        if any(key.startswith(WON_AT) for key in outcomes):
            return self._look_by_look(outcomes, effects)
        made = {name: self.terms.made(outcomes, label) for name, label in self.labels.items()}
        made = {claim: value for claim, value in made.items() if value is not None}
        earned = {claim: outcomes.get(EARNED + claim, value) for claim, value in made.items()}
        return self._priced(earned, 1 - sum(made.values(), np.zeros(1)), effects)

    def _priced(self, earned: Outcomes, no_claim: Values, effects: Effects) -> dict[str, Outcomes]:
        """From the share of each label's gain that is earned if it is true."""
        if self.utility.function:
            earned = earned | {"none": no_claim}
            return {claim: {"gain": value * self._own(claim, effects)} for claim, value in earned.items()}
        if self.terms.floor is not None:  # the sponsor's surplus is in what is earned already
            return {claim: {f"gain.{claim}": value} for claim, value in earned.items()}
        return {
            claim: {key: value * weight for key, weight in self.shares_earned(claim, effects).items()}
            for claim, value in earned.items()
        }

    def _look_by_look(self, outcomes: Outcomes, effects: Effects) -> dict[str, Outcomes]:
        """Where labels compete, each earns for as long as it is held."""
        labels = [label for label in self.labels.values() if WON_AT + label.name in outcomes]
        won_at = np.array(
            np.broadcast_arrays(*(np.atleast_1d(outcomes[WON_AT + label.name]) for label in labels))
        )
        spans = {int(key.removeprefix(SPAN)): span for key, span in outcomes.items() if key.startswith(SPAN)}
        shares: Values = 0.0
        fallbacks: list[tuple[str, str, Values]] = []
        for look, span in (spans or {_AT_THE_END: 1.0}).items():
            held = span * self._held(labels, won_at <= look, outcomes)
            shares = shares + held
            fallbacks += self._fallen_back(labels, held, won_at <= look, effects)
        earned = {label.name: share for label, share in zip(labels, shares, strict=True)}
        for label in labels if self.terms.floor is not None else ():
            earned[label.name] = earned[label.name] * self.terms.surplus(
                outcomes.get(ESTIMATE + label.subject, 0.0)
            )
        earnings = self._priced(earned, (won_at == np.inf).all(axis=0), effects)
        for claim, key, share in fallbacks:
            earnings[claim][key] = earnings[claim].get(key, 0.0) + share
        return earnings

    def _held(self, labels: list[Label], won: Array, outcomes: Outcomes) -> Array:
        if self.hypotheses.stated_labels:
            return stated_holdings(self.hypotheses, won, outcomes)
        estimates = {label.subject: np.atleast_1d(outcomes[ESTIMATE + label.subject]) for label in labels}
        worth = [self._apparent_gain(label, estimates) for label in labels]
        return holdings(labels, won, worth, list(estimates.values()))

    def _fallen_back(
        self, labels: list[Label], held: Array, won: Array, effects: Effects
    ) -> Iterator[tuple[str, str, Values]]:
        """A false label earns a part of the best true one that is won for the same treatments."""
        utility = self.utility
        if utility.view == "sponsor" or utility.per_effect or utility.function or not self._fallbacks:
            return
        deserved = [label.is_deserved(effects, utility.relevant_effect) for label in labels]
        by_gain = sorted(range(len(labels)), key=lambda index: -self.gains[labels[index].name])
        for label, share, settled in zip(labels, held, deserved, strict=True):
            for index in () if label.add_on or settled.all() else by_gain:
                other = labels[index]
                if not other.add_on and other.arms <= label.arms:
                    takes_over = won[index] & deserved[index] & ~settled
                    yield label.name, f"narrow.{other.name}", share * takes_over
                    settled = settled | takes_over

    def value(self, features: Outcomes) -> Values:
        return sum((self.prices[key] * feature for key, feature in features.items() if self.prices[key]), 0.0)

    def gain(self, claim: str, effects: Effects) -> Values:
        """The gain of a claim (or 'none') at true effects; a sponsor's estimate is taken to be the truth."""
        if self.utility.function:
            return self._own(claim, effects)
        if claim == "none":
            return 0.0
        gain = self.value(self.shares_earned(claim, effects))
        return gain if self.terms.floor is None else np.maximum(gain, 0)

    def attainable(self, effects: Effects) -> Values:
        """The most that any conclusion could gain, which normalizes the utility."""
        most = self.gain("none", effects)
        add_ons: Values = 0.0
        for name, label in self.labels.items():
            if label.add_on:
                add_ons = add_ons + np.maximum(self.gain(name, effects), 0)
            else:
                most = np.maximum(most, self.gain(name, effects))
        return most + add_ons

    def shares_earned(self, claim: str, effects: Effects) -> Outcomes:
        """How much of each price a claim earns at these true effects."""
        utility, label = self.utility, self.labels[claim]
        if utility.per_effect:
            return {f"gain.{claim}": effects[label.subject] - utility.min_effect}
        if utility.view == "sponsor":
            return {f"gain.{claim}": True}
        # Too broad a label earns a part of the most valuable one inside it that is deserved.
        settled = label.is_deserved(effects, utility.relevant_effect)
        shares = {f"gain.{claim}": settled}
        inside = [] if self.hypotheses.labels_compete else self.hypotheses.inside(label.subject)
        for name in sorted(inside, key=lambda name: -self.gains[name]):
            deserved = self.labels[name].is_deserved(effects, utility.relevant_effect)
            shares[f"narrow.{name}"] = deserved & ~settled
            settled = settled | deserved
        return shares

    def _false_claim(self, outcomes: Outcomes, effects: Effects) -> Values:
        wrong = [
            _has_won(outcomes, label) * is_false
            for label in self.labels.values()
            if label.key in outcomes and (is_false := label.is_false(effects)).any()
        ]
        return np.minimum(sum(wrong), 1) if len(wrong) > 1 else sum(wrong)  # several labels may be won

    def _apparent_gain(self, label: Label, estimates: Effects) -> Values:
        utility = self.utility
        if utility.function:
            untested = dict.fromkeys(self.hypotheses.units, np.zeros(1))
            return self._own(label.name, untested | dict(estimates))
        min_effect = utility.min_effect if utility.per_effect else None
        return apparent_gain(self.gains[label.name], estimates[label.subject], min_effect)

    def _own(self, claim: str, effects: Effects) -> Array:
        function = self.utility.function
        assert function is not None
        effects = {key: x for key, x in effects.items() if not key.startswith((BEYOND, LEAST_BEYOND))}
        columns = dict(zip(effects, np.broadcast_arrays(*effects.values()), strict=True))
        rows = np.array(list(columns.values())).T

        def one_by_one(some: Array) -> list[float]:
            return [function(claim, dict(zip(columns, row, strict=True))) for row in some.tolist()]

        try:
            gain = function(claim, columns)
            # One number for many trials is either a constant, or comes from a function such as `np.max`.
            extremes = rows[np.append(rows.argmin(axis=0), rows.argmax(axis=0))]
            if np.ndim(gain) == 0 and len(rows) > 1 and _varies(one_by_one, extremes, gain):
                gain = one_by_one(rows)
        except (ValueError, TypeError):  # written for one trial at a time, with `if`
            gain = one_by_one(rows)
        try:
            gain = np.broadcast_to(np.asarray(gain, float), columns[self.hypotheses.units[0]].shape)
        except (ValueError, TypeError):
            gain = np.array(np.nan)
        if not np.isfinite(gain).all():
            raise StudyError(f"must return a finite gain for the claim '{claim}'.", "utility.function")
        return gain


def _has_won(outcomes: Outcomes, label: Label) -> Values:
    """Whether a label is won, or the chance of that. A better one may be held in its place."""
    won_at = outcomes.get(WON_AT + label.name)
    return outcomes[label.key] if won_at is None else won_at < np.inf


def _varies(one_by_one: Callable[[Array], list[float]], rows: Array, gain: Values) -> bool:
    try:
        return any(single != gain for single in one_by_one(rows))
    except (AttributeError, IndexError, TypeError):  # written for arrays alone
        return False
