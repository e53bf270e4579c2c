"""The document of a result, and reading it back."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import ValidationError

from ..basics.errors import StudyError, located, suggest
from ..basics.values import parse_number
from ..designs import DESIGNS
from ..designs.shared.blueprint import Blueprint, blueprint_class, blueprint_of
from ..designs.shared.design import within
from ..files.reading import readable_json
from ..inputs import study_file
from ..model.prior import Prior
from ..model.rules import is_stored_function
from ..model.settings import Compute
from ..model.trial import Trial
from ..model.utility import Utility
from ..model.valuation import Valuation
from ..protocol.pictures import DecisionMap
from .documents.design import DesignResult, PlannedLook
from .documents.parts import flat
from .documents.result import ResultDocument
from .looks import planned_looks
from .migration import prior_as_computed

_REMEDY = "Give the result.json that trialopt wrote."
_RANKING_COLUMNS = (
    "type",
    "expected_utility",
    "normalized_utility",
    "error",
    "behind_best",
    "behind_best_error",
    "feasible",
    "max_fwer",
)


class Assumptions(NamedTuple):
    """The inputs on which a result rests. A user's own utility function is not among them."""

    trial: Trial
    prior: Prior
    utility: Utility
    compute: Compute
    valuation: Valuation


@dataclass
class Stored:
    """`as_written` is the JSON, which is kept whole. Everything else reads the typed `document`."""

    as_written: dict[str, Any]
    file: str = ""
    fresh: dict[str, Blueprint[Any]] = field(default_factory=dict)  # as computed, with any Python functions

    @cached_property
    def document(self) -> ResultDocument:
        return ResultDocument.model_validate(self.as_written)

    def read_from(self, file: str) -> None:
        """Name the file that this was read from, and refuse it if it is damaged."""
        self.file = file
        try:
            self.document = ResultDocument.model_validate(self.as_written)
        except ValidationError as failure:
            first = failure.errors()[0]
            why = f": {first['ctx']['error']}" if first["type"] == "value_error" else ""
            raise self._damage(".".join(map(str, first["loc"])), why) from None
        for name, part in self.document.designs.items():
            if part.type not in DESIGNS:
                raise self._damage(f"designs.{name}.type", "")
            if part.rule is None and blueprint_class(DESIGNS[part.type]).uses_prior:
                raise self._damage(f"designs.{name}.rule", "")

    def _damage(self, key: str, why: str) -> StudyError:
        return StudyError(f"is missing or damaged{why}. {_REMEDY}", key, file=self.file)

    def amend(self, **keys: Any) -> None:
        """Add or replace keys at the top of the document."""
        self.as_written.update(keys)
        self.__dict__.pop("document", None)

    def json(self) -> str:
        return readable_json(self.as_written) + "\n"

    @property
    def _best_first(self) -> list[tuple[str, DesignResult]]:
        return [(name, self.document.designs[name]) for name in self.document.ranking]

    def _mark(self, part: DesignResult) -> dict[str, str]:
        return {"method": part.method} if self.document.approximate else {}

    def ranked(self) -> list[dict[str, Any]]:
        """One record for each design, the best first."""
        return [
            {"design": name}
            | {key: getattr(part, key) for key in _RANKING_COLUMNS if key in part.model_fields_set}
            | flat(part.parameters)
            | self._mark(part)
            for name, part in self._best_first
        ]

    def by_scenario(self) -> list[dict[str, Any]]:
        """One record for each design and scenario."""
        return [
            {"design": name, "scenario": scenario} | results.by_key | self._mark(part)
            for name, part in self._best_first
            for scenario, results in part.scenarios.items()
        ]

    def name(self, name: str | None) -> str:
        """That of a design of this result; by default the first."""
        if name is None:
            return self.document.ranking[0]
        if name not in self.document.designs:
            raise StudyError(
                f"'{name}' is not a design of this result. {suggest(name, self.document.designs)}", "design"
            )
        return name

    @cached_property
    def assumptions(self) -> Assumptions:
        tables = {key: table for key, table in self.as_written["study"].items() if key != "designs"}
        tables["utility"] = {key: value for key, value in tables["utility"].items() if key != "function"}
        with located("study", file=self.file):
            parsed = {key: study_file.parse(key, table) for key, table in tables.items()}
            given = study_file.arguments(parsed | {"designs": {}})
            trial, utility = given["trial"], given["utility"]
            prior = prior_as_computed(self.document, given["prior"], trial)
            valuation = Valuation.of(prior, utility, trial)
        return Assumptions(trial, prior, utility, given.get("compute") or Compute(), valuation)

    def blueprint(self, name: str | None) -> Blueprint[Any]:
        """A design with the parameters, and any interim rule, that were found."""
        name = self.name(name)
        if name in self.fresh:
            return self.fresh[name]
        part, assumed = self.document.designs[name], self.assumptions
        with located(file=self.file):
            design = study_file.parse("designs", {name: part.parameters | {"type": part.type}})[name]
            with located(f"designs.{name}"):
                blueprint = blueprint_of(within(design, assumed.trial), assumed.valuation.expectations)
                blueprint.require_fixed()
        blueprint = blueprint.restored(self.as_written["designs"][name])
        looks = [look.milestone.name for look in blueprint.protocol.looks]
        if part.looks is not None and list(part.looks) != looks:
            raise self._damage(f"designs.{name}", ": its looks and parameters do not match")
        return blueprint

    def lacks_function(self, name: str) -> bool:
        """Whether a rule of the design is a Python function, of which a file holds only the name."""
        rules = self.document.designs[name].parameters.get("rules", ())
        return name not in self.fresh and any(map(is_stored_function, rules))

    def planned_looks(self, name: str) -> dict[str, PlannedLook]:
        """The first release did not store them."""
        if (stored := self.document.designs[name].looks) is not None:
            return stored
        looks = planned_looks(self.blueprint(name))
        return {look: PlannedLook(**values) for look, values in looks.items()}

    def picture(self, name: str) -> DecisionMap | None:
        """The regions of the design's first rule that reads two statistics."""
        protocol = self.blueprint(name).protocol
        return next(filter(None, (rule.picture(protocol.setup) for rule in protocol.rules)), None)


def parse_result(text: str) -> dict[str, Any]:
    """The JSON of a result, in a format that this release knows."""
    try:
        stored = json.loads(text, parse_constant=int, parse_float=parse_number)  # both refuse infinity
    except (ValueError, RecursionError) as error:
        raise StudyError(f"is not a result: it is not valid JSON ({error}). {_REMEDY}") from None
    if not isinstance(stored, dict) or "format" not in stored:
        raise StudyError(f"is not a result: it has no format. {_REMEDY}")
    study_file.check_format(stored["format"], "result")
    if not isinstance(stored.get("study"), dict):
        raise StudyError(f"is missing or damaged. {_REMEDY}", "study")
    return stored
