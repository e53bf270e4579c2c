"""The values of --set, as any shell passes them.

PowerShell and cmd.exe drop inner double quotes. cmd.exe leaves single quotes on, and splits at the spaces
between them.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ..basics.errors import StudyError, located, shown
from .toml import explained, loads, refuse_split_names

# A quoted string, or a run of other text, which may hold an index as theta[1] does.
_TOKEN = re.compile(
    r"""
    "(?:[^"\\]|\\.)*" | '[^']*'
    | (?P<word> [^\s{}\[\],=] (?: [^{}\[\],=] | \[[\w,]+\] )* ) (?P<equals> =? )
    """,
    re.VERBOSE,
)
_NESTED_KEY = re.compile(r"(?!.*\d\.\d)[A-Za-z0-9_.-]+")  # the dot in 2.5mg is part of the name
_QUOTED_TABLE_OR_LIST = re.compile(r"'(\{.*\}|\[.*\])'")


def rejoined(arguments: Sequence[str]) -> list[str]:
    """The command line, with each single-quoted --set that cmd.exe split at spaces in one piece again."""
    joined: list[str] = []
    at = 0
    while at < len(arguments):
        end = at
        is_setting = joined[-1:] == ["--set"] or arguments[at].startswith("--set=")
        if is_setting and opens_quote(arguments[at].removeprefix("--set=")):
            closing = (later for later in range(at + 1, len(arguments)) if arguments[later].endswith("'"))
            end = next(closing, at)
        joined.append(" ".join(arguments[at : end + 1]))
        at = end + 1
    return joined


def opens_quote(setting: str) -> bool:
    starts = setting.startswith("'") or setting.partition("=")[2].startswith("'")
    return starts and setting.count("'") % 2 == 1


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from texts of the form path=value. Text needs no quotes.

    >>> parse_settings(["regions.x={vary=utility.gain_subgroup, low=20}"])
    {'regions.x': {'vary': 'utility.gain_subgroup', 'low': 20}}
    """
    overrides: dict[str, Any] = {}
    for setting in settings:
        path, equals, value = (part.strip() for part in unwrapped(setting).partition("="))
        if not (path and equals and value):
            raise StudyError(
                f"{shown(setting)} must be path=value, such as utility.gain_subgroup=0.5.", "--set"
            )
        overrides.pop(path, None)  # the last one wins, also over the tables set in between
        with located(f"--set {path}"):
            overrides[path] = parse_value(value, path.rpartition(".")[2].lower())
    return overrides


def unwrapped(setting: str) -> str:
    """The setting without single quotes around the whole. Quotes around a name close before the value."""
    path = setting.partition("=")[0]
    if path.startswith("'") and path.count("'") % 2 == 1 and setting.endswith("'"):
        return setting[1:-1]
    return setting


def parse_value(value: str, last_key: str) -> Any:
    if last_key != "title" and (inner := _QUOTED_TABLE_OR_LIST.fullmatch(value)):
        value = inner[1]
    key = "draws" if last_key == "draws" else "value"  # paths of draws may hold backslashes
    if value[0] in "{[":
        value = _TOKEN.sub(quoted, value)
    text = f"{key} = {value}"
    try:
        tables = loads(text)
    except (RecursionError, ValueError) as error:
        if value[0] not in "{[\"'":
            return value
        _, advice = explained(text, error)
        raise StudyError(f"{shown(value)} cannot be read. {advice}") from None
    refuse_split_names(tables, text)
    return tables[key]


def quoted(token: re.Match[str]) -> str:
    """A key or value inside braces or brackets, with the quotes that TOML needs."""
    word = (token["word"] or "").strip()
    if not word or re.search(r'["“”]|^#', word):  # TOML's own syntax, which no shell has stripped
        return token[0]
    if token["equals"]:
        lacks_comma = token.string[: token.start()].rstrip().endswith("=")
        needs_quotes = not (lacks_comma or _NESTED_KEY.fullmatch(word) or ".'" in word or word[0] == ".")
    else:
        needs_quotes = not is_value(word)
    if not needs_quotes:
        return token[0]
    return json.dumps(word, ensure_ascii=False) + token["equals"]


def is_value(word: str) -> bool:
    try:
        loads(f"value = {word}")
    except ValueError:
        return False
    return True
