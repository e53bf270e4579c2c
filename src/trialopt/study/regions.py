"""Preference regions: the best design over one or two inputs of a study."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.base import plain
from ..basics.errors import StudyError
from ..model.settings import Axis
from . import cells
from .assembly import versions
from .document import FORMAT
from .maps import Map

if TYPE_CHECKING:
    import pandas as pd

_MARK = " (map)"  # tells what a map adds from a design of the same name


@dataclass(repr=False)
class Regions:
    """What `Study.regions` returns. `x` and `y` are its axes; `kept` names the design whose loss is shown."""

    x: Axis
    y: Axis | None
    kept: str
    _map: Map

    def to_frame(self, *, details: bool = False) -> pd.DataFrame:
        """One row a cell: x, y (with two axes), best, and each design's expected utility under its name.

        Then come `worth_running`, `recommendation` (the best design, or 'no trial') and `kept_feasible`.
        `details` adds `loss`, `DESIGN.normalized_utility`, `DESIGN.PARAMETER` and, with one axis,
        `DESIGN.SCENARIO.METRIC`. Where a design has the name of such a column, ' (map)' is added to the
        latter, as in `recommendation (map)`.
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
        found, count = self._map, len(self._map.best)
        chosen = [
            best for best, worth in zip(found.best, found.worth_running, strict=True) if worth is not False
        ]
        lines = [
            f"'{name}' is best in {chosen.count(name) / count:.1%} of the {count:,} cells."
            for name in found.utility
        ]
        if no_trial := count - len(chosen):
            lines.append(f"No trial is worth running in {no_trial:,} of them ({no_trial / count:.1%}).")
        if None in chosen:
            lines.append(f"No design is feasible in {chosen.count(None) / count:.1%} of them.")
        keeping, loss = (
            f"Keeping '{self.kept}', as optimized for the study as written,",
            found.details["loss"],
        )
        if broken := int((~found.kept_feasible).sum()):
            lines.append(f"{keeping} breaks a constraint in {broken:,} of the cells.")
            keeping = "In the others it"
        if not np.isnan(loss).all():
            lines.append(f"{keeping} loses at most {np.nanmax(loss):.3g}.")
        return "\n".join(lines + found.notes)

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
    found = map_of(regions)
    axes = {name: cells.values(axis) for name, axis in (("x", regions.x), ("y", regions.y)) if axis}
    grid = {
        name: own.ravel() for name, own in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    }
    columns: dict[str, Any] = grid | {"best": found.best} | found.utility
    added: dict[str, Any] = dict(found.details) if details else {}
    added |= {key: getattr(found, key) for key in ("worth_running", "recommendation", "kept_feasible")}
    for name, column in added.items():
        columns[unused_name(name, columns)] = column
    return columns


def unused_name(name: str, taken: Container[str]) -> str:
    """The name for something that a map adds. Where a design has that name, the design keeps it."""
    while name in taken:
        name += _MARK
    return name
