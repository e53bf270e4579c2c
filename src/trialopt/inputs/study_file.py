"""The tables of a study file: changing them by dotted path, and turning them into objects."""

from __future__ import annotations

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..basics.base import keyword, label, rekeyed
from ..basics.errors import StudyError, StudyWarning, located, shown, suggest
from ..basics.objects import Model, file_keys, plain, unchecked
from ..basics.unsupported import refuse_unsupported
from ..basics.values import Choice
from ..designs import DESIGNS
from ..designs.shared.design import Design
from ..model.endpoint import Endpoint
from ..model.prior import SOURCES, Prior
from ..model.settings import Axes, Compute, Constraint
from ..model.statements import StatedHypothesis, StatedLabel
from ..model.trial import Early, Trial
from ..model.utility import Costs, Utility
from .draw_files import with_files_read
from .tables import Document as Document
from .tables import as_table, keys_of

FORMAT = 1
_DEEPEST = 9  # designs.NAME.rules.1.when.full.effect.below.low
MODELS: dict[str, type[Model]] = {
    "trial": Trial,
    "endpoint": Endpoint,
    "early": Early,
    "utility": Utility,
    "costs": Costs,
    "regions": Axes,
    "compute": Compute,
}
NAMED: dict[str, type[Model]] = {"endpoints": Endpoint, "hypotheses": StatedHypothesis, "labels": StatedLabel}
TABLES = ("title", "format", "scenarios", "designs", "constraints", *MODELS, *NAMED)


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
            if keyword(keys[1]) not in ("type", *SOURCES, "endpoints"):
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
    with located("scenarios"):
        scenarios = _named(document.get("scenarios"))
    with located("endpoints"):
        endpoints = list(map(label, as_table(document.get("endpoints", {}))))
    return document | {"scenarios": with_files_read(scenarios, trial, endpoints, folder)}


def _named(value: Any) -> Document:
    if not value:
        raise StudyError("is missing. Add at least one named table; `trialopt new` lists examples.")
    return dict(as_table(value))


def _build(model: type[Model], table: Any) -> Any:
    keys = keys_of(table)
    listed = file_keys(model)
    if model is Utility and "function" in keys:
        raise StudyError(
            "was a Python function, which a file cannot hold. Pass it again from Python.", "function"
        )
    for key in keys:
        if key in model.model_fields and key not in listed:  # the model itself refuses all other keys
            raise StudyError(f"is not a known key. {suggest(key, listed)}", key)
    return model(**keys)


def _by_name(model: type[Model], tables: Any) -> dict[str, Any]:
    built = {}
    for name, table in rekeyed(as_table(tables), label).items():
        with located(name):
            built[name] = _build(model, table)
    return built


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
    keys = keys_of(table)
    return _build(_design_class(keys), keys)


def as_design(value: Any) -> Any:
    """Let a table of `dumped_designs` stand for its design."""
    if not isinstance(value, Mapping):
        return value
    keys = keys_of(value)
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
        if key in NAMED:
            return _by_name(NAMED[key], value)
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
    trial = parts.get("trial") or Trial()
    utility = parts.get("utility") or Utility()
    named = {key: parts.get(key) for key in ("early", "endpoints", "hypotheses")}
    return {key: parts[key] for key in ("title", "designs", "constraints", "compute") if key in parts} | {
        "trial": unchecked(trial, endpoint=parts.get("endpoint") or Endpoint(), **named),
        "utility": unchecked(utility, costs=parts.get("costs") or Costs(), labels=parts.get("labels")),
        "prior": parts["scenarios"],
        "axes": parts.get("regions"),
    }
