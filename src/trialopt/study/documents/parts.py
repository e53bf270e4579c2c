"""What the parts of a result have in common."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Interval = Annotated[list[float], Field(min_length=2, max_length=2)]
Error = Annotated[float, Field(ge=0)]
Parameters = dict[str, Any]  # as in a design's table of a study file


class Part(BaseModel):
    model_config = ConfigDict(defer_build=True, extra="allow", frozen=True, strict=True)


def flat(table: Mapping[str, Any], depth: int = 1) -> dict[str, Any]:
    """{'claim': {'full': x}} as {'claim.full': x}, for tables within so many others."""
    result: dict[str, Any] = {}
    for key, value in table.items():
        inner = flat(value, depth - 1) if isinstance(value, dict) and depth > 1 else value
        result |= {f"{key}.{k}": v for k, v in inner.items()} if isinstance(inner, dict) else {key: value}
    return result


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def require_one_length(*columns: Collection[Any]) -> None:
    require(len({len(column) for column in columns}) == 1, "its lists differ in length")
