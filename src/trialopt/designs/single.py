"""One comparison at one final analysis: what the enrichment and the traditional design share."""

from __future__ import annotations

import numpy as np

from ..inference.normal import at_most, critical, density, tail
from ..inference.statistic import Statistic
from ..model.base import Values
from ..model.payoff import Outcomes, has_arms


def verdict(name: str, rejected: Values, groups: bool) -> Outcomes:
    """The result keys of a design that tests one hypothesis."""
    outcomes: Outcomes = {"power": rejected}
    if groups:
        keys = ("reject.full", "reject.subgroup", "claim.full", "claim.enhanced", "claim.subgroup")
        outcomes |= dict.fromkeys(keys, np.False_)
    return (
        outcomes | {f"reject.{name}": rejected} | ({} if has_arms((name,)) else {f"claim.{name}": rejected})
    )


def significant(statistic: Statistic, alpha: float) -> Values:
    return at_most(statistic.p, alpha)


def closed_form(name: str, law: Statistic, alpha: float, floor: float | None, groups: bool) -> Outcomes:
    """The power of one z-test whose mean is `law.z`, and the expected surplus of its estimate."""
    outcomes = verdict(name, tail(critical(alpha) - law.z), groups)
    if floor is not None:
        gap = max(critical(alpha), floor / law.se) - law.z
        outcomes[f"_surplus.{name}"] = (law.z * law.se - floor) * tail(gap) + law.se * density(gap)
    return outcomes
