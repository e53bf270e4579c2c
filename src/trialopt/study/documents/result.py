"""A whole result: its study, its designs and what `optimize` may add."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...endpoints.family import Family
from ...model.endpoint import Endpoint, family_of
from .design import DesignResult
from .parts import Error, Parameters, Part, require

View = Literal["sponsor", "public_health"]

# The study. `Stored.inputs` reads all of it, and these are the keys that a summary needs.


class TrialTable(Part):
    alpha: float
    prevalence: float | None = None
    groups: dict[str, float] | None = None


class ScenarioTable(Part):
    weight: float
    draws: dict[str, Annotated[list[float], Field(min_length=1)]] = Field(default_factory=dict)
    draws_scale: str = "effect"


class UtilityTable(Part):
    function: str | None = None  # the name of the user's own


class DesignTable(Part):
    rules: list[dict[str, Any]] = Field(default_factory=list)


class StudyTables(Part):
    title: str
    trial: TrialTable
    endpoint: dict[str, Any]
    scenarios: dict[str, ScenarioTable]
    utility: UtilityTable
    designs: dict[str, DesignTable]

    def family(self, **changes: Any) -> Family:
        """That of the endpoint, with these of its keys changed."""
        return family_of(Endpoint(**self.endpoint | changes))

    @property
    def has_groups(self) -> bool:
        return self.trial.groups is not None or self.trial.prevalence is not None

    @property
    def names_are_arms(self) -> bool:
        """Whether a name that is not a keyword, such as `full`, is that of an arm."""
        return self.trial.groups is None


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
        """The designs, best first."""
        return {name: self.designs[name] for name in self.ranking}

    @property
    def first(self) -> str:
        """The name of the best design or, if none can win, of the closest."""
        return self.ranking[0]

    def level(self, name: str) -> float:
        """The α at which a design is tested."""
        return self.designs[name].parameters.get("alpha", self.study.trial.alpha)
