"""Checks of what a figure or a report is asked to show."""

from __future__ import annotations

from ..model.errors import StudyError, shown
from ..study.regions import Regions
from ..study.result import Result


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        remedy = "Give what study.optimize(), study.evaluate(), study.audit() or load_result() returns."
        raise StudyError(f"must be a Result, not {type(result).__name__}. {remedy}", "result")


def check_regions(regions: object) -> None:
    if not isinstance(regions, Regions):
        remedy = "Give what study.regions() returns."
        raise StudyError(f"must be Regions, not {type(regions).__name__}. {remedy}", "regions")


def check_names(**names: object) -> None:
    for key, name in names.items():
        if not isinstance(name, str | None):
            raise StudyError(f"must be a name in quotes, not {shown(name)}.", key)
