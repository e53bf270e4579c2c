"""A whole result: its study, its designs and what `optimize` may add."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...endpoints.family import Family
from ...model.circumstances import CIRCUMSTANCES
from ...model.endpoint import Endpoint, family_of
from ...model.margins import margin_of
from ...model.tables import owner_of
from ...protocol.wording import named
from .design import DesignResult
from .parts import Error, Parameters, Part, require, require_one_length

View = Literal["sponsor", "public_health"]

# The study. `Stored.inputs` reads all of it, and these are the keys that a summary needs.


class TrialTable(Part):
    alpha: float
    prevalence: float | None = None
    groups: dict[str, float] | None = None
    arms: list[str] | None = None
    sides: int = 1


class HypothesisTable(Part):
    endpoint: str | None = None
    non_inferiority: dict[str, float] | None = None
    super_superiority: dict[str, float] | None = None


class LabelTable(Part):
    add_on: bool


class EffectTable(Part):
    draws: dict[str, Annotated[list[float], Field(min_length=1)]] = Field(default_factory=dict)
    draws_scale: str | None = None


class ScenarioTable(EffectTable):
    weight: float
    endpoints: dict[str, EffectTable] = Field(default_factory=dict)


class UtilityTable(Part):
    function: str | None = None  # the name of the user's own


class DesignTable(Part):
    rules: list[dict[str, Any]] = Field(default_factory=list)


class StudyTables(Part):
    title: str
    trial: TrialTable
    endpoint: dict[str, Any] = Field(default_factory=dict)
    endpoints: dict[str, dict[str, Any]] = Field(default_factory=dict)
    hypotheses: dict[str, HypothesisTable] = Field(default_factory=dict)
    labels: dict[str, LabelTable] = Field(default_factory=dict)
    scenarios: dict[str, ScenarioTable]
    utility: UtilityTable
    designs: dict[str, DesignTable]

    @model_validator(mode="after")
    def _has_an_endpoint(self) -> Self:
        require(self.endpoint or self.endpoints, "it has no endpoint")
        return self

    def family(self, name: str = "") -> Family:
        """That of the endpoint of a hypothesis or a unit, at its margin."""
        stated = self.hypotheses.get(name)
        endpoint = owner_of(stated.endpoint or "" if stated else name, self.endpoints) or next(
            iter(self.endpoints), ""
        )
        family = family_of(Endpoint(**self.endpoints.get(endpoint, self.endpoint)))
        return family.at((stated and margin_of(stated.__dict__, family)) or family.margin)

    @property
    def families(self) -> list[Family]:
        return [self.family(name) for name in self.endpoints or [""]]

    @property
    def has_own_names(self) -> bool:
        """Whether its hypotheses are not simply the populations or the arms."""
        return bool(self.endpoints or self.hypotheses or (self.trial.arms and self.has_groups))

    @property
    def has_own_circumstances(self) -> bool:
        """Whether some scenario has its own control, spread, dropout or enrollment."""
        parts = [
            part for scenario in self.scenarios.values() for part in (scenario, *scenario.endpoints.values())
        ]
        return any(key in (part.model_extra or ()) for part in parts for key in CIRCUMSTANCES)

    def called(self, name: str) -> str:
        """A hypothesis or a unit, as a protocol speaks of it."""
        return f"'{name}'" if self.has_own_names else named(name, arms=self.trial.groups is None)

    @property
    def has_groups(self) -> bool:
        return self.trial.groups is not None or self.trial.prevalence is not None


# What `optimize` may add.


class TradeoffPoint(Part):
    design: str
    parameters: Parameters
    sponsor: float
    public_health: float

    def utility(self, view: View) -> float:
        return self.sponsor if view == "sponsor" else self.public_health


class Loss(Part):
    value: float
    error: Error


class Tradeoff(Part):
    optima: dict[View, TradeoffPoint]
    loss: dict[View, Loss]
    front: list[TradeoffPoint]

    @model_validator(mode="after")
    def _every_optimum_has_a_loss(self) -> Self:
        require(self.optima.keys() == self.loss.keys(), "its optima and losses do not match")
        return self


class InformedChoice(Part):
    design: str | None  # None: no trial
    parameters: Parameters
    expected_utility: float


class ValueOfInformation(Part):
    value: float
    error: Error
    scenarios: dict[str, InformedChoice]


class ChangeOfWinner(Part):
    at: float
    to: str


class VariedInput(Part):
    path: str = Field(pattern=r".\..")  # dotted
    value: float
    low: float
    high: float
    first: str  # the winner at the lowest value
    changes: list[ChangeOfWinner]

    @property
    def winners(self) -> list[str]:
        """From the lowest value to the highest."""
        return [self.first, *(change.to for change in self.changes)]


class Sensitivity(Part):
    inputs: list[VariedInput]


class QuantileFit(Part):
    value: list[float]
    stated: list[float]
    fitted: list[float]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        require_one_length(self.value, self.stated, self.fitted)
        return self


class ReportedPrior(Part):
    """What an estimate or an expert's quantiles gave. The interval has 95%."""

    scenario: str
    units: list[str]
    source: Literal["estimate", "shrunk", "quantiles"]
    measure: str
    median: float
    lower: float
    upper: float
    no_benefit: float
    fit: QuantileFit | None = None


class ResultDocument(Part):
    format: int
    best: str | None
    runner_up: str | None
    ranking: list[str] = Field(min_length=1)
    worth_running: bool | None
    ties_with_no_trial: bool = False
    cautions: list[str] | None = None  # None: written by a release that gave none
    designs: dict[str, DesignResult]
    warnings: list[str]
    versions: dict[str, str]
    action: Literal["evaluate", "optimize", "audit"]
    command: str | None = None
    study: StudyTables
    power_calculation: bool = False
    approximate: bool = False
    without_benefit: list[str] = Field(
        default_factory=list
    )  # the scenarios in which every null hypothesis is true
    priors: list[ReportedPrior] = Field(default_factory=list)
    no_benefit: float | None = None
    tradeoff: Tradeoff | None = None
    value_of_information: ValueOfInformation | None = None
    sensitivity: Sensitivity | None = None

    @model_validator(mode="after")
    def _names_match(self) -> Self:
        require(set(self.ranking) == set(self.designs), "its ranking does not match the designs")
        optima = self.tradeoff.optima.values() if self.tradeoff else ()
        named = {self.best, self.runner_up, *(point.design for point in optima)} - {None}
        require(named <= set(self.designs), "it names a design that it does not have")
        for part in self.designs.values():
            require(part.scenarios.keys() == self.study.scenarios.keys(), "its scenarios do not match")
        return self

    @property
    def ranked(self) -> dict[str, DesignResult]:
        """The designs, best first; in a power calculation, as the study lists them."""
        return (
            dict(self.designs)
            if self.power_calculation
            else {name: self.designs[name] for name in self.ranking}
        )

    @property
    def left_to_the_level(self) -> list[str]:
        """The scenarios whose simulated power is not shown, since a check of the level says it better."""
        checked = any(part.level_check or part.audit for part in self.designs.values())
        return self.without_benefit if checked else []

    @property
    def first(self) -> str:
        """The name of the best design or, if none can win, of the closest."""
        return next(iter(self.ranked))

    def level(self, name: str) -> float:
        """The one-sided α at which a design is tested."""
        return self.designs[name].parameters.get("alpha", self.study.trial.alpha) / self.study.trial.sides

    def level_words(self, name: str) -> str:
        """'α = 0.025'. An error rate counts false claims of a benefit, and so has one side."""
        level = self.level(name)
        return f"α = {level:g}" + (
            f" (one side of the two-sided {2 * level:g})" if self.study.trial.sides == 2 else ""
        )


def stacks_claims(part: DesignResult, study: StudyTables) -> bool:
    """Whether there are claims that exclude each other. Add-ons do not."""
    first = next(iter(part.scenarios.values()))
    return bool(first.claim) and not any(label.add_on for label in study.labels.values())
