"""Reading the files of draws that scenarios name, with a column for each effect."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..basics.base import FULL, keyword, label, rekeyed
from ..basics.errors import StudyError, StudyWarning, located
from ..files.draws import read_draws
from ..files.tables import typed_path
from ..model.prior import SCALES, SOURCES, flattened
from ..model.trial import Trial, groups_of, populations_of
from .tables import Document, as_table, keys_of


def with_files_read(scenarios: Document, trial: Trial, endpoints: list[str], folder: Path) -> Document:
    normalized = {}
    for name, scenario in scenarios.items():
        with located(f"scenarios.{name}"):
            normalized[name] = _normalized(scenario)
    names, populations = _effects(normalized, trial, endpoints)
    for name, scenario in normalized.items():
        parts = scenario.get("endpoints", {})
        for endpoint, part in parts.items():
            with located(f"scenarios.{name}.endpoints.{endpoint}"):
                parts[endpoint] = _read(part, names, populations, folder)
        left = [endpoint for endpoint in endpoints if parts.get(endpoint, {}).keys().isdisjoint(SOURCES)]
        with located(f"scenarios.{name}"):
            if len(endpoints) > 1:
                joint = [f"{endpoint}.{effect}" for endpoint in left for effect in names] if names else left
                normalized[name] = _read(scenario, joint, [], folder)
            else:
                normalized[name] = _read(scenario, names, populations, folder)
    return normalized


def _normalized(scenario: Any) -> Document:
    scenario = keys_of(scenario)
    if "endpoints" in scenario:
        parts = {}
        with located("endpoints"):
            for endpoint, part in rekeyed(as_table(scenario["endpoints"]), label).items():
                with located(endpoint):
                    parts[endpoint] = keys_of(part)
        scenario["endpoints"] = parts
    return scenario


def _effects(scenarios: Document, trial: Trial, endpoints: list[str]) -> tuple[list[str], list[str]]:
    """The names of the effects on one endpoint, and the populations that may stand in for groups."""
    groups = list(trial.groups or groups_of(trial))
    if trial.arms and groups:
        return [f"{arm}.{group}" for arm in trial.arms for group in groups], []
    if groups:
        return groups, [name for name in (FULL, *populations_of(trial)) if name not in groups]
    parts = [
        part
        for scenario in scenarios.values()
        for part in (scenario, *scenario.get("endpoints", {}).values())
    ]
    tables = [part[scale] for part in parts for scale in SCALES if isinstance(part.get(scale), Mapping)]
    by_arm = [
        names for table in tables if (names := [label(key) for key in table if label(key) not in endpoints])
    ]
    arms = list(trial.arms or next(iter(by_arm), []))
    return arms, [FULL] if len(arms) > 1 else []


def _columns_to_read(scenario: Document, names: list[str], populations: list[str]) -> dict[str, str]:
    columns = rekeyed(flattened(as_table(scenario.get("columns", {}))), label)
    if columns.keys().isdisjoint(populations):  # else they stand in for the groups that are left out
        columns = {key: key for key in names} | columns
    if not all(isinstance(column, str) for column in columns.values()):
        raise StudyError("must give the name of a column, in quotes, for each group or arm.")
    return columns


def _read(scenario: Document, names: list[str], populations: list[str], folder: Path) -> Document:
    """`names` are the columns that are needed, and `populations` may stand in for groups."""
    draws = scenario.get("draws")
    files: list[Any] = list(draws) if isinstance(draws, list | tuple) else [draws]
    about_files = [key for key in ("columns", "sheet") if key in scenario]
    if not any(isinstance(file, str | PathLike) for file in files):
        if about_files:
            raise StudyError("applies only to a file of draws. Remove it.", about_files[0])
        return scenario
    if not all(isinstance(file, str | PathLike) for file in files):
        raise StudyError("mixes file names with other values. Put each file's name in quotes.", "draws")
    with located("columns"):
        columns = _columns_to_read(scenario, names, populations)
    sheet = str(scenario["sheet"]) if "sheet" in scenario else None
    with located("draws"):
        paths = [typed_path(file, folder) for file in files]
        try:
            draws = read_draws(paths, columns, sheet)
        except StudyError:
            # The file may lack a group because it has a population in its place.
            present = [] if "columns" in scenario else _columns_among([*populations, *names], paths, sheet)
            if set(present).isdisjoint(populations) or len(present) < 2:
                raise
            draws = read_draws(paths, {name: name for name in present}, sheet)
    return {key: value for key, value in scenario.items() if key not in about_files} | {"draws": draws}


def _columns_among(names: list[str], paths: list[Path], sheet: str | None) -> list[str]:
    """The names that head a column of draws in these files; none if the files cannot be read."""
    try:
        with warnings.catch_warnings(action="ignore", category=StudyWarning):
            headings = set(map(keyword, read_draws(paths, {}, sheet)))
    except StudyError:
        return []
    return [name for name in names if keyword(name) in headings]
