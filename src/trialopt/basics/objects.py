"""Immutable, validated objects, and their plain values."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_serializer, model_validator

from . import descriptions
from .base import rekeyed
from .dumps import is_asked_for, with_objects_kept
from .errors import StudyError, shown, suggest
from .readonly import read_only
from .unsupported import refuse_unsupported

M = TypeVar("M", bound=BaseModel)
_EXPECTED = {
    "missing": "is required. Add it.",
    "bool": "must be true or false",
    "string": "must be text in quotes",
    "dict": "must be a table of keys and values",
    "model": "must be a table of keys and values",
    "tuple": "must be a list",
    "callable": "must be a function, given from Python",
}


class Model(BaseModel):
    """Base of every input object: immutable, and validated alike from a file and from Python."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, use_attribute_docstrings=descriptions.wanted
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """The description of each field goes into the docstring, where `help` finds it."""
        super().__pydantic_init_subclass__(**options)
        described = [
            f"    {key}: {field.description}".replace("\n", "\n        ")
            for key, field in cls.model_fields.items()
            if field.description
        ]
        if described and cls.__doc__:
            cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__), "", "Attributes:", *described])

    def __init__(self, /, **data: Any) -> None:
        try:
            super().__init__(**data)
        except ValidationError as failure:
            raise _translated(failure) from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = rekeyed(data)
        refuse_unsupported([kind.__name__ for kind in cls.__mro__], data, cls.model_fields)
        cls._check_alternatives(data)
        for key in data:
            if key not in cls.model_fields:
                raise StudyError(f"is not a known key. {suggest(key, file_keys(cls))}", key)
        return data

    @classmethod
    def _check_alternatives(cls, data: Mapping[str, Any]) -> None:
        """Refuse what only a related class takes, and name that class. Most inputs have no such relatives."""

    @model_validator(mode="after")
    def _read_only_tables(self) -> Self:
        _store(self, self.__dict__)
        return self

    # Pydantic 2.10 would look the annotation of the result up in the module of each subclass.
    @model_serializer(mode="wrap", return_type=Any)
    def _every_field(self, dump: Any, options: Any) -> Any:
        """`exclude` only marks what is no key of a study file. A dump needs those fields too."""
        dumped = dump(self)
        for key, field in type(self).model_fields.items():
            if field.exclude and is_asked_for(self, key, options):
                dumped[key] = getattr(self, key)
        return dumped

    def model_dump(self, **options: Any) -> dict[str, Any]:
        """The fields as a dict, from which ``type(self)(**dump)`` builds an equal object."""
        dumped = super().model_dump(**options)
        return dumped if options.get("mode") == "json" else with_objects_kept(self, dumped)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy. With `update`, it is checked and worked out afresh, as if it had been written so."""
        copy = super().model_copy(deep=deep)
        if not update:
            return copy
        given = {key: getattr(copy, key) for key in copy.model_fields_set}
        return type(self)(**given | rekeyed(update))


def file_keys(model: type[Model]) -> list[str]:
    """The keys that a study file may give this object."""
    return [name for name, field in model.model_fields.items() if not field.exclude]


def unchecked(model: M, **changes: Any) -> M:
    """A copy with values that are known to be valid. Unlike `model_copy`, it is fast."""
    copy = object.__new__(type(model))
    object.__setattr__(copy, "__dict__", model.__dict__.copy())
    object.__setattr__(copy, "__pydantic_fields_set__", model.__pydantic_fields_set__.union(changes))
    object.__setattr__(copy, "__pydantic_extra__", None)
    object.__setattr__(copy, "__pydantic_private__", model.__pydantic_private__)
    _store(copy, changes)
    return copy


def _store(model: BaseModel, values: Mapping[str, Any]) -> None:
    """Set fields without any check, and make the tables among them read-only."""
    fields = model.__dict__
    for key, value in values.items():
        fields[key] = read_only(value) if isinstance(value, (dict, tuple)) else value


def plain(value: Any) -> Any:
    """A value as TOML and JSON hold it."""
    if isinstance(value, Model):
        given = {key: getattr(value, key) for key in file_keys(type(value))}
        return {key: plain(item) for key, item in given.items() if item is not None}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)  # JSON has no infinity
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def function_name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)


def storable(value: Any) -> Any:
    """A plain value with the name of each Python function in its place, as a result keeps it."""
    if isinstance(value, dict):
        return {key: storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(storable, value))
    return {"function": function_name(value)} if callable(value) else value


def _translated(failure: ValidationError) -> StudyError:
    problem = failure.errors()[0]
    key = [str(part + 1 if isinstance(part, int) else part) for part in problem["loc"]]
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, StudyError):
        return StudyError(cause.message, ".".join(filter(None, [*key, cause.key])))
    message = _EXPECTED.get(problem["type"].split("_")[0], problem["msg"])
    if problem["type"] != "missing":
        message += f", not {shown(problem['input'])}."
    return StudyError(message, ".".join(key))
