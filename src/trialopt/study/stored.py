"""The document of a result, and reading it back."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from ..basics.base import parse_number
from ..basics.errors import StudyError, suggest
from ..evaluation.blueprint import Blueprint, blueprint_of
from ..evaluation.design import within
from ..files.text import readable_json
from ..model.resolution import hypotheses_of
from ..model.rules import is_stored_function
from ..model.valuation import Valuation
from ..protocol.pictures import DecisionMap
from . import document
from .looks import planned_looks
from .migration import prior_as_computed

_REMEDY = "Give the result.json that trialopt wrote."
_COLUMNS = (
    "type",
    "expected_utility",
    "normalized_utility",
    "error",
    "behind_best",
    "behind_best_error",
    "feasible",
    "max_fwer",
)


class _StoredDesign(BaseModel):
    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)
    type: str
    parameters: dict[str, Any]
    expected_utility: float
    normalized_utility: float | None
    error: float
    method: str
    scenarios: dict[str, dict[str, Any]]
    errors: dict[str, dict[str, Any]]
    protocol: list[str]
    notes: list[str]
    constraints: list[dict[str, Any]]


class _Stored(BaseModel):
    model_config = ConfigDict(defer_build=True)
    best: str | None
    ranking: list[str]
    study: dict[str, Any]
    versions: dict[str, str]
    warnings: list[str]
    designs: dict[str, _StoredDesign]


def flat(table: Mapping[str, Any]) -> dict[str, Any]:
    """{'claim': {'full': x}} as {'claim.full': x}."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        result |= {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
    return result


@dataclass
class Stored:
    document: dict[str, Any]
    file: str = ""
    fresh: dict[str, Blueprint[Any]] = field(default_factory=dict)  # as computed, with any Python functions

    def ranked(self) -> list[dict[str, Any]]:
        parts = {name: self.document["designs"][name] for name in self.document["ranking"]}
        return [
            {"design": name} | {key: part[key] for key in _COLUMNS if key in part} | flat(part["parameters"])
            for name, part in parts.items()
        ]

    def by_scenario(self) -> list[dict[str, Any]]:
        return [
            {"design": name, "scenario": scenario} | flat(metrics)
            for name in self.document["ranking"]
            for scenario, metrics in self.document["designs"][name]["scenarios"].items()
        ]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Loading checks a stored result's outline. Damage deeper down shows only when that part is used."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, StopIteration) as error:
            if not self.file or isinstance(error, StudyError):
                raise
            raise StudyError(f"is damaged ({error!r:.80}). {_REMEDY}", file=self.file) from None

    def json(self) -> str:
        return readable_json(self.document) + "\n"

    def name(self, name: str | None) -> str:
        name = self.document["ranking"][0] if name is None else name
        if name not in self.document["designs"]:
            raise StudyError(
                f"'{name}' is not a design of this result. {suggest(name, self.document['designs'])}",
                "design",
            )
        return name

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """The study's trial, prior and utility as objects. A user's own function is left out."""
        tables = {key: table for key, table in self.document["study"].items() if key != "designs"}
        tables["utility"] = {key: value for key, value in tables["utility"].items() if key != "function"}
        inputs = document.arguments(
            {key: document.parse(key, table) for key, table in tables.items()} | {"designs": {}}
        )
        return inputs | {"prior": prior_as_computed(self.document, inputs["prior"], inputs["trial"])}

    def blueprint(self, name: str | None) -> Blueprint[Any]:
        """A design with the parameters, and any interim rule, that were found."""
        if self.name(name) in self.fresh:
            return self.fresh[self.name(name)]
        part = self.document["designs"][self.name(name)]
        design = document.parse("designs", {self.name(name): part["parameters"] | {"type": part["type"]}})
        with self.reading():
            trial, prior = self.inputs["trial"], self.inputs["prior"]
            return blueprint_of(within(design[self.name(name)], trial), hypotheses_of(prior, trial)).restored(
                part
            )

    def lacks_function(self, name: str) -> bool:
        rules = self.document["designs"][name]["parameters"].get("rules", ())
        return name not in self.fresh and any(map(is_stored_function, rules))

    def planned_looks(self, name: str) -> dict[str, Any]:
        """The first release did not store them."""
        if "looks" in (part := self.document["designs"][name]):
            return part["looks"]
        valuation = Valuation.of(self.inputs["prior"], self.inputs["utility"], self.inputs["trial"])
        return planned_looks(self.blueprint(name), valuation)

    def picture(self, name: str) -> DecisionMap | None:
        """The regions of the design's first rule that reads two statistics."""
        protocol = self.blueprint(name).protocol
        return next(filter(None, (rule.picture(protocol.setup) for rule in protocol.rules)), None)


def parse_result(text: str) -> dict[str, Any]:
    try:
        stored = json.loads(text, parse_constant=int, parse_float=parse_number)  # both refuse infinity
    except (ValueError, RecursionError) as error:
        raise StudyError(f"is not a result: it is not valid JSON ({error}). {_REMEDY}") from None
    if not isinstance(stored, dict) or "format" not in stored:
        raise StudyError(f"is not a result: it has no format. {_REMEDY}")
    document.check_format(stored["format"], "result")
    try:
        checked = _Stored.model_validate(stored)
    except ValidationError as failure:
        raise StudyError(
            f"is missing or damaged. {_REMEDY}", ".".join(map(str, failure.errors()[0]["loc"]))
        ) from None
    if not checked.designs or set(checked.ranking) != set(checked.designs):
        raise StudyError(f"does not match the designs. {_REMEDY}", "ranking")
    return stored
