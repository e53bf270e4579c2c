"""What users may ask for and trialopt cannot do, each with the nearest thing that it can.

A row is the only trace of its feature: delete the row when the feature is added.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from .errors import StudyError
from .spelling import keyword

_Test = Callable[[Any], bool]


class Unsupported(NamedTuple):
    """Without `when`, a row applies only if its key is unknown in that place."""

    places: str  # the names of input classes
    keys: str
    feature: str  # completes 'X is not supported'
    instead: str = ""
    when: _Test | None = None  # of the key's value


def _one_of(words: str) -> _Test:
    return lambda value: isinstance(value, str) and keyword(value) in words.split()


def _keys(value: Any) -> set[str]:
    return set(map(keyword, value)) if isinstance(value, Mapping) else set()


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def _is_range(value: Any) -> bool:
    return _keys(value) == {"low", "high"} or (hasattr(value, "low") and hasattr(value, "high"))


def _is_by_month(look: Any) -> bool:
    return bool(_keys(look) & {"month", "months", "at_latest"})


def _is_by_arm(allocation: Any) -> bool:
    if isinstance(allocation, str):
        return allocation.count(":") > 1
    return _is_list(allocation) or (isinstance(allocation, Mapping) and not _is_range(allocation))


_ANYWHERE = "Study Trial Endpoint Effect Design"
_COUNTS = "counts poisson negative_binomial negbin recurrent recurrent_events"
_ENDPOINTS = "Give each a table [endpoints.NAME], and order them by the weights of a group_sequential design."
_SIDES = "For a two-sided 5%, set sides = 2 and alpha = 0.05 in [trial]."
_MARGIN = "Give the endpoint or a hypothesis non_inferiority = { difference = 0.1 }, or super_superiority."
_POWER = "Give a design power = 0.9, and name its scenario in planned_for; without that, it is an assurance."

# fmt: off
ROWS = (
    # Other names for several endpoints.
    Unsupported(_ANYWHERE, "secondary secondary_endpoint secondary_endpoints coprimary co_primary",
                "an endpoint named by its role", _ENDPOINTS),
    Unsupported("Study", "endpoint", "a list of endpoints", _ENDPOINTS, when=_is_list),
    # The trial.
    Unsupported(_ANYWHERE, "sided two_sided twosided tails alternative", "this key for the sides of a test",
                _SIDES),
    Unsupported("Study Endpoint Effect Design", "sides", "a choice of sides in this table", _SIDES),
    Unsupported("Trial Design", "allocation", "an allocation by arm",
                "Give each arm its size: n_per_arm = { control = 200, a = 100, b = 100 }.", when=_is_by_arm),
    Unsupported("Trial", "power", "a power in this table", _POWER),
    Unsupported("Trial Design", "target_power beta assurance", "this key for a power", _POWER),
    Unsupported(_ANYWHERE, "icc cluster clusters cluster_size", "cluster randomization",
                "For a normal endpoint, multiply sd by the square root of the design effect."),
    Unsupported(_ANYWHERE, "covariates baseline", "adjustment for covariates",
                "For a normal endpoint, give the residual standard deviation as sd."),
    Unsupported(_ANYWHERE, "crossover switching", "a change of treatment within a patient"),
    # The endpoint.
    Unsupported(_ANYWHERE, "margin noninferiority ni_margin non_inferiority_margin", "this key for a margin",
                _MARGIN),
    Unsupported("Study Trial Effect Design", "non_inferiority super_superiority", "a margin in this table",
                _MARGIN),
    Unsupported(_ANYWHERE, "equivalence", "a test of equivalence", "A margin can be tested on one side."),
    Unsupported("Endpoint", "type", "this name for a count", 'Use type = "count".', when=_one_of(_COUNTS)),
    Unsupported("Endpoint", "type", "an endpoint of more than two categories",
                "Split the categories in two for a binary endpoint, or take a score as normal.",
                when=_one_of("ordinal ordered categorical nominal multinomial proportional_odds")),
    Unsupported("Endpoint", "type", "a log-normal endpoint",
                "Use a normal endpoint with the mean and sd of the logarithm.",
                when=_one_of("lognormal log_normal")),
    Unsupported("Endpoint", "type", "an endpoint of repeated measures",
                "Use a normal endpoint for the last visit, and [early] for an earlier one.",
                when=_one_of("longitudinal repeated repeated_measures mmrm")),
    Unsupported("Endpoint Effect", "hazards piecewise cure cured cure_fraction cure_rate",
                "this key for the shape of a survival curve",
                "Give its points as curve = { months = [12, 24, 36], survival = [0.7, 0.5, 0.5] }. A "
                "repeated "
                "value is a plateau, and so a cure."),
    # Scenarios.
    Unsupported("Effect", "odds_ratio", "an effect as an odds ratio",
                "Give the rate under treatment as treatment, or the ratio of the rates as ratio."),
    Unsupported("Effect", "risk_ratio relative_risk rate_ratio", "this key for a ratio of rates",
                "Use ratio."),
    # Designs.
    Unsupported("Design", "type", "a design without a parallel control arm",
                when=_one_of("single_arm one_arm simon crossover cross_over")),
    Unsupported("Design", "type", "a margin as a type of design", _MARGIN,
                when=_one_of("non_inferiority noninferiority equivalence")),
    Unsupported("Design", "type", "a design that adds arms or adapts the randomization",
                "The nearest is multi_stage, which drops arms or populations at its looks.",
                when=_one_of("platform response_adaptive adaptive_randomization")),
    Unsupported("Design", "futility_at selection_at", "a look at a calendar month, in this design,",
                "Use group_sequential or multi_stage, or give a fraction.", when=_is_by_month),
    Unsupported("Design", "beta_spending", "this key for beta spending", "Use futility_spending."),
)
# fmt: on


def refuse_unsupported(
    places: Collection[str], table: Mapping[str, Any], known: Collection[str] = ()
) -> None:
    """Refuse the first key of a table that asks for an unsupported feature. Its keys are plainly spelled."""
    given = [key for key, value in table.items() if value is not None]
    for key in given:
        for row in _rows_of(key):
            if any(place in places for place in row.places.split()) and _applies(row, key, table, known):
                raise StudyError(f"{row.feature} is not supported. {row.instead}".strip(), key)


def _applies(row: Unsupported, key: str, table: Mapping[str, Any], known: Collection[str]) -> bool:
    return key not in known if row.when is None else row.when(table[key])


@lru_cache(maxsize=256)
def _rows_of(key: str) -> list[Unsupported]:
    return [row for row in ROWS if key in row.keys.split()]
