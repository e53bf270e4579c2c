"""The values within a design's tables and lists, each known by its path."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ...basics.base import Path


def dotted(path: Path) -> str:
    """As users write it, counting the entries of a list from 1."""
    return ".".join(str(key + 1 if isinstance(key, int) else key) for key in path)


def leaves(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """Every value within tables and lists, with its path."""
    if not isinstance(node, dict | tuple | list):
        yield path, node
        return
    for key, item in node.items() if isinstance(node, dict) else enumerate(node):
        yield from leaves(item, (*path, key))


def with_value(node: Any, path: Path, value: Any) -> Any:
    if not path:
        return value
    inner = with_value(node[path[0]], path[1:], value)
    if isinstance(node, dict):
        return node | {path[0]: inner}
    return tuple(inner if index == path[0] else item for index, item in enumerate(node))
