"""The size, population and pace of the trial, as users write them."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations, pairwise
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from ..basics import limits
from ..basics.base import FULL, GROUPS, RESERVED, Parameter
from ..basics.errors import StudyError, located, suggest
from ..basics.kinds import Listed, Names, Tabled
from ..basics.objects import Model
from ..basics.values import Nullable, Number
from ..endpoints.family import Family
from .dependence import check_dependence
from .endpoint import MONTHS, Endpoint, family_of
from .hypothesis import PRIMARY
from .statements import StatedHypothesis, by_name

Patients: TypeAlias = Annotated[
    Parameter, Nullable(Number(1, limits.PATIENTS_PER_ARM, search="size", table=True))
]
Events: TypeAlias = Annotated[
    Parameter, Nullable(Number(1, limits.PATIENTS_PER_ARM * (limits.ARMS + 1), search="size", table=True))
]
ALLOCATION = Number(0.05, 20, search="log", ratio=True, keeps_percentage=True)
DROPOUT = Number(0, 0.95)
NamedEndpoints: TypeAlias = Annotated[dict[str, Endpoint] | None, BeforeValidator(by_name)]
NamedHypotheses: TypeAlias = Annotated[dict[str, StatedHypothesis] | None, BeforeValidator(by_name)]
_Share = Number(0.001, 0.999)
_SUM_SLACK = 1e-4  # lets three shares of 0.33333 pass
_NOT_NAMES = ("control", "treatment", "enhanced", "none", "")


class Enrollment(Model):
    """The pace at which patients enter. Give either `rate` or `months`."""

    months: Annotated[float | None, Nullable(Number(0, 1200, exclusive=True, unit="months"))] = None
    """The months that it takes to enroll the trial as it is written."""
    median: Annotated[float | None, Nullable(Number(0, exclusive=True, unit="months"))] = None
    """The month by which half of those patients have entered, along a truncated exponential curve. By default
    they enter evenly.
    """
    follow_up: Annotated[float, MONTHS] = 0.0
    """The months from a patient's entry to a normal or binary outcome. For survival and counts, it is the
    least time from the last entry to the end.
    """
    rate: Annotated[Any, Nullable(Listed(Number(0, 1e9, unit="patients a month"), single=True))] = None
    """The patients a month, over all arms. It may be a list with `starts`, in which 0 is a halt."""
    starts: Annotated[Any, Nullable(Listed(MONTHS))] = None
    """The month at which each rate of a list begins."""

    @model_validator(mode="after")
    def _one_pace(self) -> Enrollment:
        if self.months is None and self.rate is None:
            raise StudyError("is required. Give it, or a rate of patients a month.", "months")
        if self.months is not None and self.rate is not None:
            raise StudyError("has both months and rate, and each sets the pace. Remove one.")
        if self.months is None:
            self._check_rates()
        elif self.starts is not None:
            raise StudyError("applies only to a list of rates. Remove it, or give rate.", "starts")
        elif self.median is not None and not 0.05 <= self.median / self.months <= 0.95:
            span = f"{0.05 * self.months:g} and {0.95 * self.months:g}"
            raise StudyError(f"must lie well inside the enrollment period, between {span}.", "median")
        return self

    def _check_rates(self) -> None:
        rates = self.rate if isinstance(self.rate, tuple) else (self.rate,)
        starts = (0.0,) if self.starts is None else self.starts
        if self.median is not None:
            raise StudyError("applies only to months. For a rising rate, give a list of rates.", "median")
        if not rates or rates[-1] < 1e-6:
            raise StudyError("must end above 0, since the last rate goes on for ever.", "rate")
        if len(starts) != len(rates):
            raise StudyError(f"needs {len(rates)} entries: the month at which each rate starts.", "starts")
        check_starts(starts)


class Early(Model):
    """A normal early outcome with the standard deviation 1, on which arms or populations can be selected."""

    correlation: Annotated[float, Number(-0.99, 0.99)]
    """Its correlation with the primary outcome within a patient, which is positive if good goes with good."""
    follow_up: Annotated[float, MONTHS] = 0.0
    """The months from a patient's entry until it is known."""


class Trial(Model):
    """What all designs of a study share.

    Examples:
        >>> Trial(n_per_arm=20, prevalence="30%").prevalence
        0.3
    """

    n_per_arm: Patients = None
    """The patients in each arm: a number, a range, or a table of `control` and `treatment` or of each arm."""
    allocation: Annotated[Parameter, ALLOCATION] = 1.0
    """The patients on each treatment arm for one on control, also as `"2:1"` or as a range. `n_per_arm` is
    then the size of the control, and cannot be a table.
    """
    prevalence: Annotated[float | None, Nullable(_Share)] = None
    """The share of one subgroup. It is short for the groups `subgroup` and `complement`, and the population
    `subgroup`.
    """
    alpha: Annotated[float, Number(1e-9, 0.5)] = 0.025
    """The familywise level, which is one-sided unless `sides` is 2."""
    dropout: Annotated[float, DROPOUT] = 0.0
    """The share of patients who are never analyzed. If some endpoint is survival or a count, it is the share
    that is lost in 12 months.
    """
    events: Events = None
    """The events at the final analysis of a survival trial: a number, a range, or a table by population,
    whose entry holds if that population is the widest left. With several endpoints, the table is by
    hypothesis or endpoint.
    """
    enrollment: Enrollment | None = None
    """The pace at which patients enter. Without it, outcomes are immediate, and survival patients all enter
    at month 0.
    """
    stratified: bool = True
    """Whether the test of a population is stratified by its groups."""
    groups: Annotated[Any, Nullable(Tabled(_Share))] = None
    """Disjoint groups with their shares, such as `{ high = 0.3, low = 0.35, negative = 0.35 }`. A study may
    have none.
    """
    populations: Annotated[Any, Nullable(Tabled(Names()))] = None
    """Names, each with its list of groups, such as `{ positive = ["high", "low"] }`. The population `full`
    always exists.
    """
    arms: Annotated[Any, Nullable(Names('["low", "high"]', distinct=True))] = None
    """The names of the treatment arms, in their order. By default they are those that the scenarios name. A
    study with both arms and groups must give them.
    """
    sides: Annotated[int, Number(1, 2, whole=True)] = 1
    """With 2, `alpha` is two-sided, and half of it is used. Reports and decisions then speak of two-sided
    levels and p-values. Result keys, and `p` in rules and observed results, stay one-sided.
    """
    endpoint: Endpoint = Field(default_factory=Endpoint, exclude=True)
    """The outcome of a trial that has one."""
    early: Early | None = Field(default=None, exclude=True)
    """An early outcome, if a design selects on one."""
    endpoints: NamedEndpoints = Field(default=None, exclude=True)
    """Several outcomes by name, in place of `endpoint`. A `Study` may give them instead."""
    hypotheses: NamedHypotheses = Field(default=None, exclude=True)
    """The hypotheses by name. A `Study` may give them instead."""

    @model_validator(mode="after")
    def _groups_fit(self) -> Trial:
        if self.groups is not None:
            with located("groups"):
                if self.prevalence is not None:
                    raise StudyError("and prevalence both define the groups. Remove one.")
                _check_groups(self.groups)
        if self.populations is not None:
            with located("populations"):
                _check_populations(self.populations, groups_of(self))
        return self

    @model_validator(mode="after")
    def _arms_fit(self) -> Trial:
        if self.arms is not None:
            with located("arms"):
                if "control" in self.arms:
                    raise StudyError(
                        "lists only the treatment arms. Remove 'control', which every trial has."
                    )
                check_arms(self.arms)
        return self


def endpoints_of(trial: Trial) -> Mapping[str, Endpoint]:
    return trial.endpoints or {PRIMARY: trial.endpoint}


def families_of(trial: Trial) -> dict[str, Family]:
    return {name: family_of(endpoint) for name, endpoint in endpoints_of(trial).items()}


def check_starts(starts: tuple[float, ...]) -> None:
    """Refuse periods that are out of order."""
    if starts[:1] != (0,) or any(later <= earlier for earlier, later in pairwise(starts)):
        raise StudyError("must begin with 0 and increase, such as [0, 6, 12].", "starts")


def check_endpoints(trial: Trial) -> None:
    """Refuse endpoints that do not fit each other, or the rest of the trial."""
    if trial.endpoints is None:
        for key in ("includes", "correlation"):
            if getattr(trial.endpoint, key) is not None:
                remedy = "Give each its own table [endpoints.NAME]. For an early outcome, use [early]."
                raise StudyError(f"needs several endpoints. {remedy}", f"endpoint.{key}")
    elif trial.endpoint != Endpoint():
        raise StudyError(
            "and [endpoints] both say what is measured. Move it to [endpoints.NAME].", "endpoint"
        )
    else:
        with located("endpoints"):
            check_names(trial.endpoints, limits.ENDPOINTS, "endpoint")
            check_dependence(trial.endpoints)
    for name, endpoint in endpoints_of(trial).items():
        if endpoint.follow_up and trial.enrollment is None:
            key = f"{endpoint_key(trial, name)}.follow_up"
            raise StudyError("needs the months at which patients enter. Add trial.enrollment.", key)


def endpoint_key(trial: Trial, name: str) -> str:
    """Where a study file has this endpoint."""
    return "endpoint" if trial.endpoints is None else f"endpoints.{name}"


def check_names(table: Mapping[str, Any], most: int, kind: str) -> None:
    """Refuse too many endpoints, hypotheses or labels, and names that mean something else."""
    if not 1 <= len(table) <= most:
        raise StudyError(f"has {len(table):,} entries, and needs at least 1; the limit is {most}.")
    for name in table:
        if name in ("control", "treatment", "none", ""):
            raise StudyError(f"'{name}' cannot name {'an' if kind == 'endpoint' else 'a'} {kind}. Rename it.")


def check_arms(names: tuple[str, ...]) -> None:
    """Refuse too many treatment arms, and names that mean something else."""
    if len(names) > limits.ARMS:
        raise StudyError(f"name {len(names)} arms; the limit is {limits.ARMS}.")
    for name in names:
        if name in {*RESERVED, "none", ""} and names != ("treatment",):
            raise StudyError(f"'{name}' cannot name a treatment arm. Rename it.")


def groups_of(trial: Trial) -> dict[str, float]:
    """The groups with their shares, which sum to 1 exactly; none if the trial names none."""
    if trial.prevalence is not None:
        return dict(zip(GROUPS, (trial.prevalence, 1 - trial.prevalence), strict=True))
    groups = trial.groups or {}
    order = GROUPS if set(groups) == set(GROUPS) else groups
    return {name: groups[name] / sum(groups.values()) for name in order}


def populations_of(trial: Trial) -> dict[str, tuple[str, ...]]:
    """The populations besides the full one."""
    subgroup: dict[str, tuple[str, ...]] = {GROUPS[0]: GROUPS[:1]}
    implied = subgroup if tuple(groups_of(trial)) == GROUPS else {}
    return {name: members for name, members in (implied | (trial.populations or {})).items() if name != FULL}


def _check_groups(groups: Mapping[str, float]) -> None:
    if not 2 <= len(groups) <= limits.GROUPS:
        raise StudyError(f"needs 2 to {limits.GROUPS} groups, each with its share.")
    for name in groups:
        if name in (FULL, *_NOT_NAMES):
            raise StudyError(f"'{name}' cannot name a group. Rename it.")
    if abs(sum(groups.values()) - 1) > _SUM_SLACK:
        raise StudyError(
            f"the shares add up to {sum(groups.values()):.6g}, not 1. The groups must not overlap, and "
            "must cover everyone: add a group for the rest."
        )


def _check_populations(populations: Mapping[str, tuple[str, ...]], groups: Mapping[str, float]) -> None:
    if not groups:
        raise StudyError("are lists of groups, and there are none. Add trial.groups.")
    if len(populations.keys() | {FULL}) > limits.POPULATIONS:
        raise StudyError(f"may be at most {limits.POPULATIONS}, with the full population.")
    for name, members in populations.items():
        if name in _NOT_NAMES:
            raise StudyError(f"'{name}' cannot name a population. Rename it.")
        for group in members:
            if group not in groups:
                raise StudyError(f"'{group}' is not a group of this study. {suggest(group, groups)}", name)
        if name in groups and set(members) != {name}:
            raise StudyError("is also the name of a group, which has other patients. Rename it.", name)
        if name == FULL and set(members) != set(groups):
            raise StudyError("always holds every group. Remove it.", name)
    implied = {GROUPS[0]: GROUPS[:1]} if tuple(groups) == GROUPS else {}
    for (first, these), (second, those) in combinations(
        {FULL: tuple(groups), **implied, **populations}.items(), 2
    ):
        if set(these) == set(those):
            raise StudyError(f"has the same groups as '{first}'. Remove it, or correct its list.", second)
