"""The prior as users write it: a mixture of named scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from ..basics import limits
from ..basics.base import Array, keyword, label, rekeyed
from ..basics.errors import StudyError
from ..basics.kinds import Listed
from ..basics.objects import Model, plain
from ..basics.values import Choice, Kind, Nullable, Number
from .curves import Curves
from .endpoint import DISPERSION, MONTHS, SD
from .reported import ByName, Quantiles, Reported, Skeptical
from .statements import by_name
from .trial import DROPOUT, Enrollment, check_starts
from .utility import Gains

SCALES = ("effect", "treatment", "hazard_ratio", "ratio")
REPORTED = ("estimate", "quantiles")
SOURCES = (*SCALES, "draws", *REPORTED)
LOG_WEIGHT = ".log_weight"  # the column of unequal weights among draws, as R's posterior package names it
_SPREAD = "For an uncertain effect, add effect_sd or write several scenarios."


def draw_columns(draws: Mapping[str, Any]) -> dict[str, Any]:
    """The draws of each group or arm, without their weights."""
    return {name: column for name, column in draws.items() if name != LOG_WEIGHT}


def draw_weights(draws: Mapping[str, Any]) -> Array | None:
    """The probability of each draw, or None if all are equally likely."""
    if LOG_WEIGHT not in draws:
        return None
    logs = np.asarray(draws[LOG_WEIGHT], float)
    with np.errstate(over="ignore"):  # a difference of -inf is a weight of 0
        weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _as_columns(value: Any) -> Any:
    """A table of columns, also from the one list, array or Series of a study without groups or arms."""
    is_list = isinstance(value, list | tuple)
    if any(isinstance(item, str | PathLike) for item in (value if is_list else [value])):
        raise StudyError("must be a table of columns; only a study file can name a file here.")
    if is_list or getattr(value, "ndim", None) == 1:
        if hasattr(value, "keys") and any(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
            raise StudyError(
                "is a Series with names, which may be draws or one value for each group or arm. Give its "
                "to_numpy() as draws, or its to_dict() as effect."
            )
        return {"full": value}
    if not hasattr(value, "keys"):
        raise StudyError(
            "must be one list of draws, or a dict or DataFrame with a named column for each group or arm."
        )
    return flattened(value)


def flattened(table: Any) -> dict[Any, Any]:
    """Columns by endpoint, arm and group in nested tables, under names such as 'pfs.subgroup'."""
    flat: dict[Any, Any] = {}
    for name in table:
        if isinstance(inner := table[name], Mapping) and all(isinstance(key, str) for key in inner):
            flat |= {f"{label(name)}.{label(key)}": item for key, item in flattened(inner).items()}
        else:
            flat[name] = inner
    return flat


class _Draws(Kind):
    def parse(self, value: Any) -> dict[str, Array]:
        value = _as_columns(value)
        try:
            columns = {key: np.array(value[key], float) for key in value}
        except (ValueError, TypeError, OverflowError, LookupError):
            raise StudyError("must hold only numbers.") from None
        if len({column.shape for column in columns.values()}) != 1 or not draw_columns(columns):
            raise StudyError("must have a column for each group or arm, all of one length.")
        for name, column in columns.items():
            if column.ndim != 1:
                raise StudyError("must be one flat list of draws. Join the chains end to end.", str(name))
            if not 1 <= column.size <= limits.DRAWS:
                raise StudyError(f"must be a list of 1 to {limits.DRAWS:,} draws. Thin them.", str(name))
            if not np.isfinite(column).all():
                raise StudyError("holds a missing or infinite draw. Remove it.", str(name))
        return rekeyed(columns, label)

    def schema(self) -> dict[str, Any]:
        column = {"type": "array", "items": {"type": "number"}}
        items = {"type": ["string", "number"]}  # the files of the chains, or the draws themselves
        entry = {"anyOf": [column, {"type": "object"}]}
        return {"type": ["string", "array", "object"], "items": items, "additionalProperties": entry}


_DEPTH = 3  # of a table of effects: by endpoint, by arm and by group
_ESTIMATE = "{ difference = 3, lower = -0.9, upper = 6.9 }"
_QUANTILES = "{ difference = [0.5, 2, 3.5], probability = [0.25, 0.5, 0.75] }"
_AS_PLAIN = PlainSerializer(plain, Any)


class Effect(Model):
    """What a scenario says of the treatment's effect and of the control, on all endpoints or on one."""

    treatment: Annotated[
        Any, Nullable(Number(table=True, depth=_DEPTH, keeps_percentage=True, if_uncertain=_SPREAD))
    ] = None
    """The mean, the rate or the median under treatment."""
    effect: Annotated[Any, Nullable(Number(table=True, depth=_DEPTH, if_uncertain=_SPREAD))] = None
    """The effect size."""
    hazard_ratio: Annotated[
        Any, Nullable(Number(1e-6, 1e6, table=True, depth=_DEPTH, listed=True, if_uncertain=_SPREAD))
    ] = None
    """The hazard ratio of treatment over control. With `starts`, it is a list by period since entry; such
    lists go by group or arm, and not by population.
    """
    effect_sd: Annotated[Any, Nullable(Number(0, 100, table=True, depth=_DEPTH))] = None
    """The standard deviation that spreads a point into a normal distribution of the effect sizes, by group or
    arm.
    """
    correlation: Annotated[float | None, Nullable(Number(-1, 1))] = None
    """The correlation between the effects of that distribution, or between separate estimates. By default it
    is 0.
    """
    draws: Annotated[Any, Nullable(_Draws()), PlainSerializer(plain, Any, when_used="json")] = None
    """Posterior draws: a file, a list of files with one for each chain, or a table of lists. From Python also
    a DataFrame, or for a single effect an array. A column `.log_weight` weights the rows.
    """
    draws_scale: Annotated[str | None, Nullable(Choice(*SCALES, "log_hazard_ratio", "log_ratio"))] = None
    """What the draws are: `effect` (the default), `treatment`, `hazard_ratio`, `ratio`, `log_ratio` or
    `log_hazard_ratio`. The last are Cox coefficients, where a negative one is a lower hazard.
    """
    delay: Annotated[float | None, Nullable(MONTHS)] = None
    """The months from a patient's entry until the hazard ratio applies. A `treatment` median is that of the
    whole curve, and one that no hazard ratio gives is an error.
    """
    ratio: Annotated[Any, Nullable(Number(1e-6, 1e6, table=True, depth=_DEPTH, if_uncertain=_SPREAD))] = None
    """The ratio of treatment over control, for rates and counts."""
    starts: Annotated[Any, Nullable(Listed(MONTHS))] = None
    """The months since entry at which the periods of a list of hazard ratios begin, such as `[0, 4]`."""
    control: Annotated[Any, Nullable(Number(table=True, depth=2, keeps_percentage=True))] = None
    """The true outcome under control, where it is not the one planned."""
    curve: Annotated[Any, Nullable(Curves(depth=2))] = None
    """The true survival curve under control, where it is not the one planned."""
    sd: Annotated[Any, Nullable(replace(SD, table=True))] = None
    """The true standard deviation, where it is not the one planned."""
    dispersion: Annotated[Any, Nullable(replace(DISPERSION, table=True))] = None
    """The true dispersion of a count, where it is not the one planned."""
    estimate: Annotated[Any, Nullable(ByName(Reported, _ESTIMATE, _DEPTH)), _AS_PLAIN] = None
    """A prior from a reported estimate, such as `{ difference = 3, lower = -0.9, upper = 6.9 }`, with its
    `confidence` (0.95). A difference is positive if good, and a `ratio` or `hazard_ratio` is treatment over
    control. It may be a table of these by group or arm.
    """
    skeptical_sd: Annotated[Any, Nullable(ByName(Skeptical, "{ difference = 2 }", _DEPTH)), _AS_PLAIN] = None
    """Shrinks that estimate by a prior around no effect, with a standard deviation such as `{ difference = 2
    }` or `{ hazard_ratio = 1.3 }`.
    """
    quantiles: Annotated[Any, Nullable(ByName(Quantiles, _QUANTILES, _DEPTH)), _AS_PLAIN] = None
    """A prior from an expert, such as `{ difference = [0.5, 2, 3.5], probability = [0.25, 0.5, 0.75] }`. Each
    probability is that of a smaller value. It takes ratios too, and may be by group or arm.
    """

    def __eq__(self, other: object) -> bool:
        # As lists, since arrays of draws compare element by element.
        return type(other) is type(self) and plain(self) == plain(other)


def _as_effects(value: Any) -> Any:
    """From Python, a scenario may stand for what is said of one endpoint."""
    if not isinstance(value, Mapping):
        return value
    return {
        name: plain(part) if isinstance(part, Scenario) else part for name, part in by_name(value).items()
    }


class Scenario(Effect):
    """One belief about the true effects: a point, a normal distribution, or posterior draws.

    Give exactly one of `treatment`, `effect`, `hazard_ratio`, `ratio`, `draws`, `estimate` and `quantiles`.
    The first four are one number for all, or a table by group or by arm. Populations may stand in for groups,
    which are then solved for. With both arms and groups, a table is by arm and then by group.

    Examples:
        >>> Scenario(weight=0.4, effect={"subgroup": 0.5, "complement": 0.2}, effect_sd=0.1).weight
        0.4
    """

    weight: Annotated[float | None, Nullable(Number(0, 1))] = None
    """The prior probability. Scenarios without one share what is left equally."""
    gains: Gains | None = None
    """Replaces the `gain_*` keys or the `tau` of the utility in this scenario."""
    early_effect: Annotated[Any, Nullable(Number(-100, 100, table=True))] = None
    """The effect sizes on the early outcome. By default they are those on the primary one."""
    endpoints: Annotated[dict[str, Effect] | None, BeforeValidator(_as_effects)] = None
    """The keys of an effect or of the control for single endpoints, such as `endpoints.os.hazard_ratio =
    0.8`. A key outside this table holds for all endpoints that lack their own.
    """
    dropout: Annotated[float | None, Nullable(DROPOUT)] = None
    """The true dropout, where it is not the one planned."""
    enrollment: Enrollment | None = None
    """The true enrollment, where it is not the one planned. Its `follow_up` is always the planned one."""

    @model_validator(mode="before")
    @classmethod
    def _short_gains(cls, data: Any) -> Any:
        """Inside `gains`, 'subgroup' may stand for 'gain_subgroup'."""
        if isinstance(data, Mapping) and isinstance(gains := data.get("gains"), Mapping):
            long = {key.removeprefix("gain_"): key for key in Gains.model_fields}
            return {**data, "gains": rekeyed(gains, lambda key: long.get(keyword(key), keyword(key)))}
        return data

    @model_validator(mode="after")
    def _one_source(self) -> Scenario:
        if self.endpoints is None:  # else that depends on the study's endpoints
            check_complete(self)
        return self


def sources_of(effect: Effect) -> list[str]:
    """The keys that give the effects, of which there must be one."""
    return [key for key in SOURCES if getattr(effect, key) is not None]


def has_spread(effect: Effect) -> bool:
    """Whether it states a normal distribution."""
    return any(getattr(effect, key) is not None for key in ("effect_sd", *REPORTED))


def check_complete(effect: Effect) -> None:
    _check_periods(effect)
    if len(sources_of(effect)) != 1:
        raise StudyError(
            "needs exactly one of treatment, effect, hazard_ratio, ratio, draws, estimate and quantiles."
        )
    if sources_of(effect)[0] not in SCALES and effect.effect_sd is not None:
        raise StudyError(
            f"does not apply to {sources_of(effect)[0]}: the spread is given there. Remove it.", "effect_sd"
        )
    if effect.skeptical_sd is not None and effect.estimate is None:
        raise StudyError("shrinks a reported estimate. Add estimate, or remove it.", "skeptical_sd")
    if effect.correlation is not None and not has_spread(effect):
        raise StudyError("needs a spread to correlate. Add effect_sd.", "correlation")
    if effect.draws_scale is not None and effect.draws is None:
        raise StudyError("applies only to draws. Remove it.", "draws_scale")


def lists_in(given: Any) -> list[tuple[float, ...]]:
    """The lists of hazard ratios by period, at any depth of a table."""
    if isinstance(given, Mapping):
        return [listed for entry in given.values() for listed in lists_in(entry)]
    return [given] if isinstance(given, tuple) else []


def _check_periods(effect: Effect) -> None:
    lists = lists_in(effect.hazard_ratio)
    if lists and effect.starts is None:
        raise StudyError(
            f"is a list, which goes by period. Add starts, the month at which each begins. {_SPREAD}",
            "hazard_ratio",
        )
    if effect.starts is None:
        return
    if not lists:
        raise StudyError("needs a list of hazard ratios, one for each period. Add it.", "starts")
    if effect.delay:
        raise StudyError("and starts both say when the effect applies. Remove one.", "delay")
    check_starts(effect.starts)
    for listed in (listed for listed in lists if len(listed) != len(effect.starts)):
        raise StudyError(f"has {len(effect.starts)} months for {len(listed)} hazard ratios.", "starts")


class Prior(Model):
    """A mixture of scenarios.

    Examples:
        >>> Prior(scenarios={"works": Scenario(weight=0.25, effect=0.3), "fails": Scenario(effect=0)}).weights
        {'works': 0.25, 'fails': 0.75}
    """

    scenarios: dict[str, Scenario]
    """The scenarios by name."""

    @model_validator(mode="after")
    def _sums_to_one(self) -> Prior:
        if not 1 <= len(self.scenarios) <= limits.SCENARIOS:
            raise StudyError(f"needs 1 to {limits.SCENARIOS} scenarios, each a table.", "scenarios")
        given = [s.weight for s in self.scenarios.values() if s.weight is not None]
        total = sum(given)
        if total > 1 + 1e-6 or (len(given) == len(self.scenarios) and total < 1 - 1e-6):
            raise StudyError(
                f"the weights sum to {total:.7g}, not 1. Correct them, or leave one out to take the rest.",
                "scenarios",
            )
        return self

    @property
    def weights(self) -> dict[str, float]:
        """The probability of each scenario."""
        given = [s.weight for s in self.scenarios.values() if s.weight is not None]
        rest = max(1 - sum(given), 0) / max(len(self.scenarios) - len(given), 1)
        return {name: rest if s.weight is None else s.weight for name, s in self.scenarios.items()}


def scenarios_in(value: Any) -> Any:
    """The scenarios of a prior's `model_dump`. Anything else, such as a dict of scenarios, is kept."""
    if not isinstance(value, Mapping) or set(value) != {"scenarios"}:
        return value
    tables = value["scenarios"]
    # A lone scenario may itself be called 'scenarios'. Then its values are not tables of a scenario's keys.
    is_dump = isinstance(tables, Mapping) and all(map(_has_scenario_keys, tables.values()))
    return tables if is_dump else value


def _has_scenario_keys(table: Any) -> bool:
    return isinstance(table, Mapping) and table.keys() <= Scenario.model_fields.keys()
