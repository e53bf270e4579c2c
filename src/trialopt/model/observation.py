"""Summaries of a trial that was actually run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

from pydantic import model_validator

from ..basics.base import keyword, label, rekeyed
from ..basics.errors import StudyError, located
from ..basics.kinds import Names
from ..basics.objects import Model
from ..basics.values import Nullable, Number
from ..inference.tails import critical

_Count: TypeAlias = Annotated[Any, Nullable(Number(0, 1e8, unit="patients"))]
_Ratio: TypeAlias = Annotated[Any, Nullable(Number(0, 1e9))]
ARMS = ("control", "treatment")

CHOICES = ("dropped", "continued")  # the keys of a stage that say what the committee did
OVERRUN = "overrun"  # the stage of the data that came in after a stop
CUMULATIVE = ("n", "responders", "events")  # the counts that cannot fall from one look to the next


class Observation(Model):
    """One arm's mean or responders, or the result of one comparison with control.

    That is a hazard ratio, a `ratio` of rates, a `z`, a one-sided `p`, or an `estimate` with its `se`. An
    estimate is treatment less control; on the scale of a ratio, both are those of its logarithm.
    """

    n: _Count = None
    mean: Annotated[Any, Nullable(Number())] = None
    sd: Annotated[Any, Nullable(Number(0))] = None
    responders: Annotated[Any, Nullable(Number(0, 1e8, whole=True))] = None
    hazard_ratio: _Ratio = None
    events: Annotated[Any, Nullable(Number(0, 1e8, whole=True))] = None
    lower: Annotated[Any, Nullable(Number())] = None
    upper: Annotated[Any, Nullable(Number())] = None
    confidence: Annotated[float, Number(0.5, 0.9999)] = 0.95
    z: Annotated[Any, Nullable(Number(-100, 100))] = None
    variance: Annotated[Any, Nullable(Number(0, 1e8, exclusive=True))] = None  # of the log-rank score
    p: Annotated[Any, Nullable(Number(0, 1, exclusive=True))] = None
    estimate: Annotated[Any, Nullable(Number())] = None
    se: Annotated[Any, Nullable(Number(0, exclusive=True))] = None
    ratio: _Ratio = None
    early_effect: Annotated[Any, Nullable(Number(-100, 100))] = None
    early_z: Annotated[Any, Nullable(Number(-100, 100))] = None

    @model_validator(mode="after")
    def _coherent(self) -> Observation:
        for key in ("responders", "events"):
            if None not in (self.n, getattr(self, key)) and getattr(self, key) > self.n:
                raise StudyError(f"is above n ({self.n:g}). Check both.", key)
        if self.z is not None and self.p is not None:
            raise StudyError("and z are two ways to give one result. Remove one.", "p")
        estimates = [key for key in ("hazard_ratio", "ratio", "estimate") if getattr(self, key) is not None]
        if len(estimates) > 1:
            raise StudyError(f"and {estimates[0]} are two ways to give one result. Remove one.", estimates[1])
        if self.se is not None and not estimates:
            raise StudyError("needs the estimate that it belongs to. Add estimate.", "se")
        if (self.lower is None) != (self.upper is None):
            raise StudyError("needs both ends of the confidence interval, lower and upper.")
        if self.estimate is None and (self.lower or 0) < 0:
            raise StudyError("is below 0, which no ratio can be. Give a difference as estimate.", "lower")
        for key in estimates if self._has_interval else ():
            if not self.lower < getattr(self, key) < self.upper:
                raise StudyError("must lie strictly between lower and upper. Check all three.", key)
        return self

    @property
    def _has_interval(self) -> bool:
        """That of a ratio says nothing if it starts at 0."""
        return self.lower is not None if self.estimate is not None else bool(self.lower)

    @property
    def log_ratio(self) -> float | None:
        """Of rates or counts."""
        if self.ratio == 0:
            raise StudyError("is 0, which gives no test. Give the z of an exact or a score test.", "ratio")
        return self.estimate if self.ratio is None else math.log(self.ratio)

    @property
    def standard_error(self) -> float | None:
        """As given, or from the interval: that of an `estimate` as it is, and of a ratio on the log scale."""
        if self.se is not None or not self._has_interval:
            return self.se
        width = math.log(self.upper / self.lower) if self.estimate is None else self.upper - self.lower
        return width / (2 * float(critical((1 - self.confidence) / 2)))

    @property
    def given_z(self) -> float | None:
        """The z, or that of the p-value."""
        return self.z if self.p is None else float(critical(self.p))


Entries: TypeAlias = dict[tuple[str, ...], Observation]
"""By (stage, group or arm) and, within a group, also 'control' or 'treatment'."""


def stage_name(text: object) -> str:
    return keyword(text).replace("_", "")


@dataclass(frozen=True)
class Record:
    """All that is known of a real trial. By stage, the names that a committee `dropped` or `continued`."""

    entries: Entries = field(default_factory=dict)
    dropped: dict[str, tuple[str, ...]] = field(default_factory=dict)
    continued: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def stages(self) -> list[str]:
        """Those that have results."""
        return list(dict.fromkeys(key[0] for key in self.entries))


def record_of(document: Mapping[str, Any]) -> Record:
    """From nested tables: stage, then group or arm, then perhaps control and treatment."""
    record = Record()

    def without_choices(stage: str, table: Mapping[str, Any]) -> dict[str, Any]:
        choices = {
            key for key, item in table.items() if keyword(key) in CHOICES and not isinstance(item, Mapping)
        }
        for key in (key for key in choices if table[key] != [] or keyword(key) == "continued"):
            with located(keyword(key)):
                getattr(record, keyword(key))[stage] = (
                    () if table[key] == [] else Names('["high"]').parse(table[key])
                )
        return {key: item for key, item in table.items() if key not in choices}

    def read(path: tuple[str, ...], table: Any) -> None:
        with located(".".join(path)):
            if isinstance(table, Mapping) and len(path) == 1:
                table = without_choices(path[0], table)
                if not table and path[0] in (*record.dropped, *record.continued):
                    raise StudyError(
                        "has no results. Say what was dropped under the next look that has some; what was "
                        "dropped needs none there. A trial that ends without an analysis has no test."
                    )
            if not isinstance(table, Mapping) or not table:
                raise StudyError("must be a table of observed results, by stage and by group or arm.")
            has_values = set(map(keyword, table)) <= Observation.model_fields.keys()
            if len(path) == 1 and has_values and not isinstance(next(iter(table.values())), Mapping):
                path = (*path, "full")  # one comparison needs no name
            if len(path) == 3 or (len(path) == 2 and not set(map(keyword, table)) & set(ARMS)):
                record.entries[path] = Observation(**rekeyed(table))
                return
            table = rekeyed(table, label if path else stage_name)
        for key, item in table.items():
            read((*path, key), item)

    read((), document)
    return record
