"""One design's part of a result."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import ConfigDict, Field, RootModel, model_validator

from .parts import Error, Interval, Parameters, Part, flat, require, require_one_length

_NEAR_OPTIMAL = 0.01  # of the utility
_OF_THE_ROUND_DESIGN = (
    "parameters",
    "protocol",
    "in_brief",
    "looks",
    "assurance",
    "utility_breakdown",
    "scenarios",
    "errors",
)


class Characteristics(RootModel[dict[str, float | dict[str, float] | dict[str, dict[str, float]]]]):
    """A design's results in one scenario, or their errors. Which there are depends on the design."""

    model_config = ConfigDict(defer_build=True, frozen=True, strict=True)

    @model_validator(mode="after")
    def _has_the_common_keys(self) -> Self:
        for key in ("power", "expected_n", "expected_utility"):
            require(key in self.by_key, f"it has no {key}")
        require(self.reject, "it has no reject")
        return self

    @property
    def by_key(self) -> dict[str, float]:
        """Every result, with a dot for a level of nesting."""
        return flat(self.root, depth=2)

    @property
    def power(self) -> float:
        return self.by_key["power"]

    @property
    def expected_n(self) -> float:
        return self.by_key["expected_n"]

    @property
    def reject(self) -> dict[str, float]:
        return self._by_name("reject")

    @property
    def claim(self) -> dict[str, float]:
        return self._by_name("claim")

    @property
    def rule(self) -> dict[str, float]:
        return self._by_name("rule")

    def _by_name(self, key: str) -> dict[str, float]:
        return {
            name.removeprefix(f"{key}."): x for name, x in self.by_key.items() if name.startswith(f"{key}.")
        }


class Evaluated(Part):
    """A design's expected utility, and its operating characteristics by scenario."""

    expected_utility: float
    error: Error
    scenarios: dict[str, Characteristics] = Field(min_length=1)
    errors: dict[str, Characteristics]

    @model_validator(mode="after")
    def _every_result_has_an_error(self) -> Self:
        require(self.scenarios.keys() == self.errors.keys(), "its scenarios and errors do not match")
        tables = [*self.scenarios.values(), *self.errors.values()]
        require(len({frozenset(table.by_key) for table in tables}) == 1, "a scenario lacks a result")
        return self


class PlannedLook(Part):
    fraction: float | None
    outcomes: float | None
    enrolled: float | None
    events: int | None
    month: float | None
    first_cohort_events: int | None = None
    places: float | None = None  # the planned size, if the trial is expected to end before it is reached


class EfficacyBound(Part):
    """All three are None at a look without a test; the estimate alone, if no result can reach the bound."""

    z: float | None
    p: float | None
    estimate: float | None

    @model_validator(mode="after")
    def _is_whole_or_absent(self) -> Self:
        require(
            (self.z is None) == (self.p is None) and (self.estimate is None or self.z is not None),
            "it is incomplete",
        )
        return self


class PlannedTest(Part):
    events: float | None = None
    patients: float | None = None
    spending_time: float


class Level(Part):
    level: float
    after: list[str]  # the fewest rejections that give it
    bounds: dict[str, EfficacyBound]


class Levels(Part):
    """The bounds of one hypothesis at the levels that it can come to hold."""

    tests: dict[str, PlannedTest]  # by look
    levels: list[Level]
    complete: bool  # whether these are all

    @model_validator(mode="after")
    def _has_a_bound_for_each_test(self) -> Self:
        require(
            all(level.bounds.keys() == self.tests.keys() for level in self.levels), "a test lacks its bound"
        )
        return self


class ConstraintResult(Part):
    scenario: str | None = None  # None for an assurance
    metric: str
    at_least: float | None = None
    at_most: float | None = None
    value: float
    error: Error
    met: bool


class ParameterValue(Part):
    value: float
    meaning: str | None = None  # in clinical units


class SearchedParameter(ParameterValue):
    range: Interval
    scale: Literal["linear", "integer", "size", "log", "probit", "arcsine"]
    near_optimal: Interval
    on_bound: Literal["low", "high"] | None
    no_effect: bool


class SearchHistory(Part):
    """The points that a search tried, column by column."""

    phase: list[str]
    utility: list[float]
    feasible: list[bool]
    parameters: dict[str, list[float]]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        require_one_length(self.phase, self.utility, self.feasible)
        return self


class Surface(Part):
    """`utility[i][j]` is at `x[i]` and `y[j]`, and None where the design is not valid."""

    parameters: list[str] = Field(min_length=2, max_length=2)
    x: list[float] = Field(min_length=2)
    y: list[float] = Field(min_length=2)
    utility: list[list[float | None]]

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        require_one_length(self.x, self.utility)
        require_one_length(self.y, *self.utility)
        return self


class Search(Part):
    method: str
    source: str | None = None
    corrected: bool = False
    parameters: dict[str, SearchedParameter]
    trials: SearchHistory
    surface: Surface | None = None

    @model_validator(mode="after")
    def _surface_is_over_searched_parameters(self) -> Self:
        axes = self.surface.parameters if self.surface else []
        require(set(axes) <= self.parameters.keys(), "its surface is over other parameters")
        return self


class NullConfiguration(RootModel[dict[str, float | dict[str, float]]]):
    """The effect size of each group or arm, and the outcome under control."""

    model_config = ConfigDict(defer_build=True, frozen=True, strict=True)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        require("control" in self.root and self.effects, "it lacks the effects or the control value")
        if isinstance(self.control, dict):
            require(self.control.keys() == self.effects.keys(), "a group lacks its effect or control value")
        return self

    @property
    def control(self) -> float | dict[str, float]:
        return self.root["control"]

    @property
    def effects(self) -> dict[str, float]:
        return {name: x for name, x in self.root.items() if name != "control" and not isinstance(x, dict)}


class LevelCheck(Part):
    fwer: float
    error: Error
    at: NullConfiguration
    exceeds_alpha: bool
    nearest_n_per_arm: int | None = None

    @property
    def sought_another_size(self) -> bool:
        return "nearest_n_per_arm" in self.model_fields_set


class RoundedResult(Evaluated):
    searched: dict[str, ParameterValue]
    parameters: Parameters
    protocol: list[str]
    in_brief: list[str] = Field(default_factory=list)
    looks: dict[str, PlannedLook] | None = None
    assurance: dict[str, float | dict[str, float]] = Field(default_factory=dict)
    utility_breakdown: dict[str, float] | None = None
    utility_lost: float
    n_sims: int | None
    level_check: LevelCheck | None = None


class FutilityCurve(Part):
    scenarios: list[str]
    n_sims: int
    error: Error
    threshold: list[float] = Field(min_length=1)
    sensitivity: list[float]
    specificity: list[float]
    accuracy: list[float]
    most_accurate: float

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        require_one_length(self.threshold, self.sensitivity, self.specificity, self.accuracy)
        return self


class EstimateQuality(Part):
    """Of the estimate of one effect size, among the trials that meet a condition."""

    probability: float
    bias: float
    bias_error: Error
    mean_squared_error: Error | None = None
    coverage: float
    coverage_error: Error


Among = Literal["selected", "rejected", "ended", "adjusted"]
Estimation = dict[str, dict[str, dict[Among, EstimateQuality]]]  # by scenario, then by hypothesis


class Audit(Part):
    exceeds_alpha: bool
    method: str
    n_sims: int | None
    configurations: int
    restoring_alpha: float | None = None
    estimation: Estimation


class InterimRule(Part):
    """The second-stage sizes of `optimal_enrichment`, in the cells between these edges."""

    z_subgroup: list[float] = Field(min_length=2)
    z_complement: list[float] = Field(min_length=2)
    n2_subgroup: list[list[int]]
    n2_complement: list[list[int]]

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        require(self.z_subgroup[0] < self.z_subgroup[1], "its edges do not rise")
        require_one_length(self.z_subgroup[1:], self.n2_subgroup, self.n2_complement)
        require_one_length(self.z_complement[1:], *self.n2_subgroup, *self.n2_complement)
        return self


class DesignResult(Evaluated):
    type: str
    parameters: Parameters
    protocol: list[str]
    in_brief: list[str] = Field(default_factory=list)
    normalized_utility: float | None
    method: str
    n_sims: int | None
    behind_best: float
    behind_best_error: Error
    ties_with_best: bool
    feasible: bool
    constraints: list[ConstraintResult]
    disqualified: str | None = None
    notes: list[str]
    cautions: list[str] = Field(default_factory=list)
    utility_breakdown: dict[str, float] | None = None
    looks: dict[str, PlannedLook] | None = None
    boundaries: dict[str, dict[str, EfficacyBound]] = Field(default_factory=dict)  # by hypothesis and look
    levels: dict[str, Levels] = Field(default_factory=dict)  # by hypothesis
    futility_bounds: dict[str, dict[str, EfficacyBound]] = Field(default_factory=dict)  # the same
    solved: dict[str, float | dict[str, float]] = Field(default_factory=dict)  # the size that `power` gave
    assurance: dict[str, float | dict[str, float]] = Field(default_factory=dict)
    assurance_errors: dict[str, float | dict[str, float]] = Field(default_factory=dict)
    true_level: float | None = None
    search: Search | None = None
    rounded: RoundedResult | None = None
    level_check: LevelCheck | None = None
    futility_curve: FutilityCurve | None = None
    rule: InterimRule | None = None
    rule_loss: float | None = None
    rule_loss_error: Error = 0.0
    max_fwer: float | None = None
    max_fwer_error: Error | None = None
    max_fwer_at: NullConfiguration | None = None
    audit: Audit | None = None

    @model_validator(mode="after")
    def _parts_match(self) -> Self:
        require(isinstance(self.parameters.get("alpha", 0), int | float), "its alpha is not a number")
        for by_look in (*self.boundaries.values(), *self.futility_bounds.values()):
            require(list(by_look) == list(self.looks or ()), "its boundaries and looks do not match")
        require(
            flat(self.assurance).keys() == flat(self.assurance_errors).keys(), "an assurance lacks its error"
        )
        require(bool(self.solved) == ("power" in self.parameters), "its power and its size do not match")
        if self.rounded:
            require(self.rounded.scenarios.keys() == self.scenarios.keys(), "rounded has other scenarios")
        if self.audit:
            require(None not in (self.max_fwer, self.max_fwer_error, self.max_fwer_at), "it lacks max_fwer")
        return self

    @property
    def in_round_numbers(self) -> bool:
        """Whether it is offered so: if that loses next to nothing, and keeps the level as well."""
        rounded = self.rounded
        if (
            rounded is None
            or not rounded.in_brief
            or rounded.utility_lost > _NEAR_OPTIMAL * abs(self.expected_utility)
        ):
            return False
        return not (rounded.level_check and rounded.level_check.exceeds_alpha)

    @property
    def as_offered(self) -> DesignResult:
        """With the numbers of the round design, if that is offered. Its bounds are not stored."""
        if not self.in_round_numbers or self.rounded is None:
            return self
        own = {key: getattr(self.rounded, key) for key in _OF_THE_ROUND_DESIGN}
        return self.model_copy(update=own | {"boundaries": {}, "futility_bounds": {}})

    @property
    def searched(self) -> dict[str, SearchedParameter]:
        return self.search.parameters if self.search else {}
