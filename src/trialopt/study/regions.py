"""Preference regions: the best design over one or two inputs of a study."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.errors import StudyError
from ..basics.objects import plain
from ..inputs.study_file import FORMAT
from ..model.settings import Axis
from ..regions import grid
from ..regions.maps import Map
from ..runtime.software import versions

if TYPE_CHECKING:
    import pandas as pd

_MARK = " (map)"  # tells what a map adds from a design of the same name


@dataclass(repr=False)
class Regions:
    """What `Study.regions` returns.

    Attributes:
        x: The first axis.
        y: The second axis, if there is one.
        kept: The name of the design whose loss is shown.
    """

    x: Axis
    y: Axis | None
    kept: str
    _map: Map

    def to_frame(self, *, details: bool = False) -> pd.DataFrame:
        """One row a cell: x, y (with two axes), best, and each design's expected utility under its name.

        Then come `worth_running`, `recommendation` (the best design, or 'no trial') and `kept_feasible`.
        An approximate map also has `method`. `details` adds `loss`, `DESIGN.normalized_utility`,
        `DESIGN.PARAMETER` and, with one axis, `DESIGN.SCENARIO.METRIC`. Where a design has the name of such a
        column, ' (map)' is added to the latter, as in `recommendation (map)`.
        """
        import pandas as pd

        return pd.DataFrame(columns_of(self, details))

    def to_dict(self) -> dict[str, Any]:
        """The axes, the study and the rows of `to_frame(details=True)`, as strict JSON."""
        frame = self.to_frame(details=True)
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        about = {"study": self._map.study.resolved(), "versions": dict(versions())}
        return {
            "format": FORMAT,
            "x": plain(self.x),
            "y": plain(self.y),
            "kept": self.kept,
            "cells": rows,
            **about,
        }

    def __repr__(self) -> str:
        from ..report.recommendation import map_headline

        return "\n".join(map_headline(self._map))

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=12, na_rep="")


def map_of(regions: object) -> Map:
    """What is behind preference regions, for the figures."""
    if not isinstance(regions, Regions):
        remedy = "Give what study.regions() returns."
        raise StudyError(f"must be Regions, not {type(regions).__name__}. {remedy}", "regions")
    return regions._map  # noqa: SLF001


def columns_of(regions: Regions, details: bool) -> dict[str, Any]:
    """Those of `to_frame`, as lists or arrays."""
    mapped = map_of(regions)
    axes = {name: grid.values(axis) for name, axis in (("x", regions.x), ("y", regions.y)) if axis}
    coordinates = {
        name: coordinate.ravel()
        for name, coordinate in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }
    columns: dict[str, Any] = coordinates | {"best": mapped.best} | mapped.utility
    added: dict[str, Any] = dict(mapped.details) if details else {}
    added |= {key: getattr(mapped, key) for key in ("worth_running", "recommendation", "kept_feasible")}
    if mapped.approximate:
        added["method"] = ["approximate"] * len(mapped.best)
    for name, column in added.items():
        columns[unused_name(name, columns)] = column
    return columns


def unused_name(name: str, taken: Container[str]) -> str:
    """The name for something that a map adds. Where a design has that name, the design keeps it."""
    while name in taken:
        name += _MARK
    return name
