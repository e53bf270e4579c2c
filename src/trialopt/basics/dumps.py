"""What `model_dump` needs so that an object can be built again from its dump."""

from __future__ import annotations

from dataclasses import is_dataclass
from typing import Any

from pydantic import BaseModel


def is_asked_for(model: BaseModel, key: str, options: Any) -> bool:
    """Whether a field belongs in a dump with these options of `model_dump`."""
    value = getattr(model, key)
    if key in (options.exclude or ()):
        return False
    if options.include is not None and key not in options.include:
        return False
    if options.exclude_unset and key not in model.model_fields_set:
        return False
    if value is None:
        return not (options.exclude_none or options.exclude_defaults)
    return isinstance(value, BaseModel) or not options.mode_is_json()  # JSON cannot hold a function


def with_objects_kept(original: Any, dumped: Any) -> Any:
    """The dump with every dataclass put back, such as a derived rule, which pydantic turns into a dict."""
    if is_dataclass(original):
        return original
    if isinstance(original, BaseModel | dict) and isinstance(dumped, dict):
        parts = dict(original)
        return {key: with_objects_kept(parts.get(key), item) for key, item in dumped.items()}
    if isinstance(original, tuple) and len(original) == len(dumped):
        return tuple(map(with_objects_kept, original, dumped))
    return dumped
