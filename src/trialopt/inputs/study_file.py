"""The tables of a study file: changing them by dotted path, and turning them into objects."""

from __future__ import annotations

import tomllib
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ..basics.base import FULL, Choice, Model, file_keys, keyword, label, plain, rekeyed, unchecked
from ..basics.errors import StudyError, StudyWarning, located, shown, suggest
from ..basics.unsupported import refuse_unsupported
from ..designs import DESIGNS
from ..designs.shared.design import Design
from ..files.draws import read_draws
from ..files.tables import typed_path
from ..model.endpoint import Endpoint
from ..model.prior import SCALES, Prior
from ..model.settings import Axes, Compute, Constraint
from ..model.trial import Early, Trial, groups_of, populations_of
from ..model.utility import Costs, Utility

FORMAT = 1
_DEEPEST = 9  # designs.NAME.rules.1.when.full.effect.below.low
Document = dict[str, Any]
MODELS: dict[str, type[Model]] = {
    "trial": Trial,
    "endpoint": Endpoint,
    "early": Early,
    "utility": Utility,
    "costs": Costs,
    "regions": Axes,
    "compute": Compute,
}
TABLES = ("title", "format", "scenarios", "designs", "constraints", *MODELS)


def check_format(version: Any, kind: str) -> None:
    if isinstance(version, str) and version.strip().isdecimal() and len(version) < 9:
        version = int(version)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise StudyError(f"must be the whole number {FORMAT}, not {shown(version)}.", "format")
    if version > FORMAT:
        raise StudyError(
            f"this {kind} has format {shown(version)}, and this trialopt reads up to {FORMAT}. Upgrade "
            "trialopt.",
            "format",
        )


def split_path(path: str) -> list[str]:
    """The keys of a dotted path. As in TOML, a key that holds a dot goes in quotes."""
    keys: list[str] = []
    try:
        node: Any = tomllib.loads(f"{path} = 0")
    except (ValueError, RecursionError):
        keys, node = [key.strip() for key in str(path).split(".")], 0
    while isinstance(node, dict) and len(node) == 1:
        ((key, node),) = node.items()
        keys.append(key)
    if node != 0 or not all(keys) or len(keys) > _DEEPEST:
        raise StudyError(f"{shown(path)} is not a dotted path such as utility.gain_subgroup.")
    return keys


def match(key: str, table: Mapping[str, Any]) -> str:
    return (
        key if key in table else next((spelled for spelled in table if keyword(spelled) == keyword(key)), key)
    )


def replaced(document: Document, path: str, value: Any) -> Document:
    """A copy with `value` at the dotted path. Entries of a list, such as constraints, count from 1."""

    def put(node: Any, keys: list[str], above: list[str]) -> Any:
        if not keys:
            return plain(value)
        key, here = keys[0], ".".join([*above, keys[0]])
        if isinstance(node, list):
            if key not in map(str, range(1, len(node) + 1)):
                raise StudyError(
                    f"is not an entry of this list, which has {len(node)}, counted from 1.", here
                )
            return [
                put(item, keys[1:], [*above, key]) if str(i) == key else item
                for i, item in enumerate(node, 1)
            ]
        if not isinstance(node, Mapping):
            raise StudyError(
                f"cannot be set, because {'.'.join(above)} is not a table. Set that as a whole.", here
            )
        key = match(key, node)
        inside_named = len(above) == 1 and len(keys) > 1 and keyword(above[0]) in ("designs", "scenarios")
        # A type or an effect starts a new design or scenario; any other key betrays a mistyped name.
        if inside_named and key not in node:
            if keyword(keys[1]) not in ("type", *SCALES, "draws"):
                raise StudyError(f"is not in this study. {suggest(key, node)}", here)
            warnings.warn(f"{here} was not in this study, and is added to it.", StudyWarning, stacklevel=2)
        return {**node, key: put(node.get(key, {}), keys[1:], [*above, key])}

    return put(document, split_path(path), [])


def with_draws(document: Document, folder: Path) -> Document:
    """The document with its keys normalized, and each file of draws read into it."""
    document = rekeyed(document)
    check_format(document.get("format", FORMAT), "study")
    refuse_unsupported(["Study"], document, TABLES)
    for key in document:
        if key not in TABLES:
            raise StudyError(f"is not a known table or key. {suggest(key, TABLES)}", key)
    trial: Trial = parse("trial", document.get("trial", {}))
    names = list(trial.arms or trial.groups or groups_of(trial))
    populations = [name for name in (FULL, *populations_of(trial)) if name not in names]
    with located("scenarios"):
        scenarios = _named(document.get("scenarios"))
    for name in scenarios:
        with located(f"scenarios.{name}"):
            scenarios[name] = scenario = _keys(scenarios[name])
        tables = [scenario[scale] for scale in SCALES if isinstance(scenario.get(scale), Mapping)]
        names = names or [label(key) for table in tables for key in table]
    for name, scenario in scenarios.items():
        with located(f"scenarios.{name}"):
            scenarios[name] = _with_files_read(scenario, names, populations if len(names) > 1 else [], folder)
    return document | {"scenarios": scenarios}


def _columns_to_read(scenario: Document, names: list[str], populations: list[str]) -> dict[str, str]:
    columns = rekeyed(_table(scenario.get("columns", {})), label)
    if columns.keys().isdisjoint(populations):  # else they stand in for the groups that are left out
        columns = {key: key for key in names} | columns
    if not all(isinstance(column, str) for column in columns.values()):
        raise StudyError("must give the name of a column, in quotes, for each group or arm.")
    return columns


def _with_files_read(scenario: Document, names: list[str], populations: list[str], folder: Path) -> Document:
    """`names` are the groups or arms, and `populations` may stand in for groups."""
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


def _table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise StudyError(f"must be a table of keys and values, not {shown(value)}.")
    return value


def _keys(value: Any) -> Document:
    return rekeyed(_table(value))


def _named(value: Any) -> Document:
    if not value:
        raise StudyError("is missing. Add at least one named table; `trialopt new` lists examples.")
    return dict(_table(value))


def _build(model: type[Model], table: Any) -> Any:
    keys = _keys(table)
    listed = file_keys(model)
    if model is Utility and "function" in keys:
        raise StudyError(
            "was a Python function, which a file cannot hold. Pass it again from Python.", "function"
        )
    for key in keys:
        if key in model.model_fields and key not in listed:  # the model itself refuses all other keys
            raise StudyError(f"is not a known key. {suggest(key, listed)}", key)
    return model(**keys)


def _design_class(keys: Document) -> type[Design]:
    """The class that a design's `type` names. That key is taken out of the table."""
    refuse_unsupported(["Design"], {"type": keys.get("type")})
    with located("type"):
        if "type" not in keys:
            raise StudyError(f"is required. Choose from: {', '.join(DESIGNS)}.")
        kind = keys.pop("type")
        if isinstance(kind, type) and issubclass(kind, Design):
            return kind
        return DESIGNS[Choice(*DESIGNS).parse(kind)]


def _design(table: Any) -> Design:
    keys = _keys(table)
    return _build(_design_class(keys), keys)


def as_design(value: Any) -> Any:
    """Let a table of `dumped_designs` stand for its design."""
    if not isinstance(value, Mapping):
        return value
    keys = _keys(value)
    design_class = _design_class(keys)
    return design_class(**keys)


def dumped_designs(designs: Mapping[str, Design], options: Any) -> Document:
    """Each design as a table with its type, and without its trial, which is the study's."""
    names = {kind: name for name, kind in DESIGNS.items()}
    filters = {key: getattr(options, key) for key in ("exclude_none", "exclude_unset", "exclude_defaults")}
    tables = {}
    for name, design in designs.items():
        kind = type(design)
        # A design that is not shipped has no name in files, so its class stands for it.
        unnamed = kind.__name__ if options.mode_is_json() else kind
        parameters = design.model_dump(mode=options.mode, exclude={"trial"}, **filters)
        tables[name] = {"type": names.get(kind, unnamed)} | parameters
    return tables


def parse(key: str, value: Any) -> Any:
    """One top-level table as objects."""
    if key == "scenarios":
        return Prior(scenarios=value)
    with located(key):
        if key in MODELS:
            return _build(MODELS[key], value)
        if key not in ("designs", "constraints"):
            return value
        if key == "constraints" and not isinstance(value, list):
            raise StudyError(
                "must be a list of tables. Write each as [[constraints]], or set the whole list."
            )
        parts = {}
        for name, table in _named(value).items() if key == "designs" else enumerate(value, 1):
            with located(str(name)):
                parts[name] = _design(table) if key == "designs" else _build(Constraint, table)
        return parts if key == "designs" else tuple(parts.values())


def arguments(parts: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a Study, from its parsed tables."""
    if "designs" not in parts:
        parse("designs", None)
    trial, utility = parts.get("trial") or Trial(), parts.get("utility") or Utility()
    return {key: parts[key] for key in ("title", "designs", "constraints", "compute") if key in parts} | {
        "trial": unchecked(trial, endpoint=parts.get("endpoint") or Endpoint(), early=parts.get("early")),
        "utility": unchecked(utility, costs=parts.get("costs") or Costs()),
        "prior": parts["scenarios"],
        "axes": parts.get("regions"),
    }
