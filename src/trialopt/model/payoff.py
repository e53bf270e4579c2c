"""A utility as a dot product: prices, times features of a trial's outcome that know no prices."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .base import RESERVED, Array, Values
from .errors import StudyError
from .utility import Utility

Effects: TypeAlias = Mapping[str, Array]
"""True effect sizes by group or arm, each of shape (rows,) or (1,). A study of groups also has 'full'."""

Outcomes: TypeAlias = dict[str, Values]
"""By result key: indicators of simulated trials, or probabilities. Keys that start with '_' are not shown."""

POPULATION = {"full": "full", "enhanced": "full", "subgroup": "subgroup"}
RESOURCES = {"expected_n": "per_patient", "expected_screened": "per_screened", "expected_months": "per_month"}


def has_arms(names: tuple[str, ...]) -> bool:
    return names[0] == "treatment" or names[0] not in RESERVED


def add_surplus(outcomes: Outcomes, floor: float | None) -> Outcomes:
    """Add what each claim's estimate exceeds `floor` by, for a sponsor who gains per unit of effect."""
    if floor is not None:
        for claim, population in POPULATION.items():
            if f"_estimate.{population}" in outcomes:
                surplus = np.maximum(outcomes[f"_estimate.{population}"] - floor, 0)
                outcomes[f"_surplus.{claim}"] = outcomes.get(f"claim.{claim}", 0) * surplus
        for key in [key for key in outcomes if key.startswith("_estimate.")]:
            if has_arms((arm := key.partition(".")[2],)):
                outcomes[f"_surplus.{arm}"] = outcomes[f"reject.{arm}"] * np.maximum(outcomes[key] - floor, 0)
    return outcomes


@dataclass(frozen=True)
class Payoff:
    """The utility that holds in one scenario, for a study with these groups or arms."""

    utility: Utility
    names: tuple[str, ...]
    prevalence: float | None

    @property
    def gains(self) -> dict[str, float]:
        """The gain of each claim that this study can make."""
        u = self.utility
        if has_arms(self.names):
            if isinstance(u.gain_arm, dict):
                return {arm: u.gain_arm.get(arm, u.gain_full) for arm in self.names}
            return dict.fromkeys(self.names, u.gain_full if u.gain_arm is None else u.gain_arm)
        if self.prevalence is None:
            return {"full": u.gain_full}
        return {
            "full": u.gain_full,
            "enhanced": u.gain_full if u.gain_enhanced is None else u.gain_enhanced,
            "subgroup": self.prevalence * u.gain_full if u.gain_subgroup is None else u.gain_subgroup,
        }

    @property
    def floor(self) -> float | None:
        """The estimate above which a claim starts to pay, where gains depend on the estimate."""
        u = self.utility
        return u.min_effect if u.per_effect and u.view == "sponsor" and not u.function else None

    @property
    def signature(self) -> Hashable:
        """Payoffs with one signature have the same features, and differ only in prices."""
        u, gains = self.utility, self.gains
        arms: Hashable = None
        if has_arms(self.names):
            ranking = sorted(gains, key=lambda arm: -gains[arm])
            arms = tuple(gains.values()) if u.per_effect else tuple((a, gains[a] > 0) for a in ranking)
        return u.view, u.per_effect, u.per_effect and u.min_effect, u.function is None, arms

    def prices(self) -> dict[str, float]:
        u, gains = self.utility, self.gains
        prices = {"fixed": -u.costs.fixed} | {key: -getattr(u.costs, cost) for key, cost in RESOURCES.items()}
        if u.function:
            return prices | {"gain": 1.0}
        for claim, gain in gains.items():
            prices[f"gain.{claim}"] = gain
            if "subgroup" in gains:
                prices[f"narrow.{claim}"] = gains["subgroup"] * (1 if claim == "subgroup" else u.tau)
        return prices

    def features(self, outcomes: Outcomes, effects: Effects) -> Outcomes:
        """What the prices apply to, row by row."""
        features: Outcomes = {"fixed": 1.0} | {key: outcomes[key] for key in RESOURCES if key in outcomes}
        claims = self._claims(outcomes, effects)
        if self.utility.function:
            claims["none"] = 1 - sum(claims.values(), np.zeros(1))
            return features | {"gain": sum(made * self._own(c, effects) for c, made in claims.items())}
        for claim, made in claims.items():
            if self.floor is None:
                features |= {key: made * weight for key, weight in self._weights(claim, effects).items()}
            elif has_arms(self.names) and len(claims) > 1:
                features[f"gain.{claim}"] = made * outcomes[f"_surplus.{claim}"]
            else:
                features[f"gain.{claim}"] = outcomes.get(f"_surplus.{claim}", 0.0)
        return features

    def value(self, features: Outcomes) -> Values:
        prices = self.prices()
        return sum((prices[key] * feature for key, feature in features.items() if prices[key]), 0.0)

    def gain(self, claim: str, effects: Effects) -> Values:
        """The gain of a claim (or 'none') at true effects; a sponsor's estimate is taken to be the truth."""
        if self.utility.function:
            return self._own(claim, effects)
        if claim == "none":
            return 0.0
        gain = self.value(self._weights(claim, effects))
        return gain if self.floor is None else np.maximum(gain, 0)

    def attainable(self, effects: Effects) -> Values:
        """The most that any conclusion could gain, which normalizes the utility."""
        return np.max(np.broadcast_arrays(*(self.gain(c, effects) for c in ("none", *self.gains))), axis=0)

    def _weights(self, claim: str, effects: Effects) -> Outcomes:
        """How much of each price a claim earns at these true effects."""
        effect = effects[claim if claim in effects else "full"]
        if self.utility.per_effect:
            return {f"gain.{claim}": effect - self.utility.min_effect}
        if self.utility.view == "sponsor":
            return {f"gain.{claim}": True}
        if "subgroup" not in effects:
            return {f"gain.{claim}": effect > 0}
        works, broadly = effects["subgroup"] > 0, effects["complement"] > 0
        return {f"gain.{claim}": works & broadly, f"narrow.{claim}": works & ~broadly}

    def _claims(self, outcomes: Outcomes, effects: Effects) -> Outcomes:
        """The mutually exclusive claims. Among several rejected arms, the claim is the most valuable."""
        if not has_arms(self.names):
            return {c: outcomes[f"claim.{c}"] for c in self.gains if f"claim.{c}" in outcomes}
        arms = [arm for arm in self.names if f"reject.{arm}" in outcomes]
        if len(arms) == 1:
            return {arms[0]: outcomes[f"reject.{arms[0]}"]}
        best, chosen, gains = np.array(-np.inf), np.array(-1), self.gains
        for index, arm in enumerate(arms):
            gain = self.gain(arm, effects) if self.floor is None else gains[arm] * outcomes[f"_surplus.{arm}"]
            better = outcomes[f"reject.{arm}"] & (gain > best)
            best, chosen = np.where(better, gain, best), np.where(better, index, chosen)
        return {arm: chosen == index for index, arm in enumerate(arms)}

    def _own(self, claim: str, effects: Effects) -> Array:
        function = self.utility.function
        assert function is not None
        columns = dict(zip(effects, np.broadcast_arrays(*effects.values()), strict=True))
        try:
            gain = function(claim, columns)
        except (ValueError, TypeError):  # written for one trial at a time, with `if`
            rows = zip(*(column.tolist() for column in columns.values()), strict=True)
            gain = [function(claim, dict(zip(columns, row, strict=True))) for row in rows]
        try:
            gain = np.broadcast_to(np.asarray(gain, float), columns[self.names[0]].shape)
        except (ValueError, TypeError):
            gain = np.array(np.nan)
        if not np.isfinite(gain).all():
            raise StudyError(f"must return a finite gain for the claim '{claim}'.", "utility.function")
        return gain
