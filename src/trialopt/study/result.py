"""A result: one strict-JSON document, which holds everything that the report needs."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict, ValidationError

from ..designs.base import Design
from ..designs.observed import Decision
from ..files.folder import write_atomically
from ..files.text import decode, expanded, read_bytes, readable_json
from ..model.base import parse_number
from ..model.belief import study_names
from ..model.errors import StudyError, located, suggest
from . import document
from .observed import Source, decide
from .summary import headline

if TYPE_CHECKING:
    import optuna
    import pandas as pd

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


class Result:
    """What `optimize`, `evaluate` and `audit` return.

    `optuna` maps each searched design's name to its Optuna study; it is empty for a result read from a file.
    """

    def __init__(self, document: dict[str, Any], studies: Mapping[str, optuna.Study] | None = None) -> None:
        # Through JSON and back, so that a fresh result and a stored one are the same thing.
        self._document: dict[str, Any] = json.loads(
            json.dumps(document, allow_nan=False, default=lambda x: x.item())
        )
        self.optuna = dict(studies or {})
        self._file = ""

    @property
    def best(self) -> str | None:
        """The name of the best design, or None if none meets the constraints."""
        return self._document["best"]

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def to_frame(self) -> pd.DataFrame:
        """One row for each design, the best first."""
        import pandas as pd

        return pd.DataFrame(self._ranked())

    def characteristics(self) -> pd.DataFrame:
        """One row for each design and scenario, with the operating characteristics as columns."""
        import pandas as pd

        return pd.DataFrame(self._by_scenario())

    def _ranked(self) -> list[dict[str, Any]]:
        parts = {name: self._document["designs"][name] for name in self._document["ranking"]}
        return [
            {"design": name} | {key: part[key] for key in _COLUMNS if key in part} | flat(part["parameters"])
            for name, part in parts.items()
        ]

    def _by_scenario(self) -> list[dict[str, Any]]:
        return [
            {"design": name, "scenario": scenario} | flat(metrics)
            for name in self._document["ranking"]
            for scenario, metrics in self._document["designs"][name]["scenarios"].items()
        ]

    def design(self, name: str | None = None) -> Design:
        """A design with the parameters, and any interim rule, that were found; by default the best."""
        part = self._document["designs"][self._name(name)]
        design = document.parse("designs", {"stored": part["parameters"] | {"type": part["type"]}})["stored"]
        with self._reading():
            return design._in(self._inputs()["trial"])._restored(part)

    def decide(
        self,
        observed: Source,
        design: str | None = None,
        *,
        override_futility: bool = False,
        sheet: str | None = None,
    ) -> Decision:
        """Apply a design of this result to observed results. Of several, name the one that was run."""
        if design is None and len(self._document["designs"]) > 1:
            raise StudyError(
                f"has several. Name the one that was run (--design): {', '.join(self._document['designs'])}.",
                "designs",
            )
        with self._reading():
            inputs, name = self._inputs(), self._name(design)
        return decide(
            name,
            self.design(name),
            study_names(inputs["prior"], inputs["trial"]),
            observed,
            override_futility,
            sheet,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as JSON, for `load_result` and `trialopt report`."""
        write_atomically(expanded(path), self._json().encode())

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Loading checks a stored result's outline. Damage deeper down shows only when that part is used."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, StopIteration) as error:
            if not self._file or isinstance(error, StudyError):
                raise
            raise StudyError(f"is damaged ({error!r:.80}). {_REMEDY}", file=self._file) from None

    def _json(self) -> str:
        return readable_json(self._document) + "\n"

    def _name(self, name: str | None) -> str:
        name = self._document["ranking"][0] if name is None else name
        if name not in self._document["designs"]:
            raise StudyError(
                f"'{name}' is not a design of this result. {suggest(name, self._document['designs'])}",
                "design",
            )
        return name

    def _inputs(self) -> dict[str, Any]:
        """The study's trial, prior and utility as objects; a user's own function is left out."""
        tables = self._document["study"]
        tables = tables | {"utility": {k: v for k, v in tables["utility"].items() if k != "function"}}
        return document.arguments({key: document.parse(key, table) for key, table in tables.items()})

    @staticmethod
    def _parse(text: str) -> dict[str, Any]:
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

    def __repr__(self) -> str:
        return "\n".join([*headline(self._document), "", self.to_frame().to_string(index=False, na_rep="")])

    def _repr_html_(self) -> str:
        from html import escape

        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in headline(self._document))
        table = self.to_frame().to_html(index=False, na_rep="")
        return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}{table}</div>'


def load_result(path: str | PathLike[str]) -> Result:
    """Read a stored result."""
    with located(file=path):
        result = Result(Result._parse(decode(read_bytes(expanded(path)))))
    result._file = str(path)
    return result
