"""TOML as people type it: slips with only one possible meaning are mended, and the others are explained."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from ..basics.errors import StudyError, shown
from .toml_remedies import DOTTED_NAME, remedy

_CURLY = "“”„"
_ENDS_VALUE = r"(?=[\s\u200b\ufeff]*?(?:[,\]}#=.\n]|\Z))"
_STRAIGHT = r'"[^"\\\n]*(?:\\[^\n][^"\\\n]*)*"'
# What a repair must leave alone. The first alternative that fits wins.
_STRING_OR_COMMENT = "|".join(
    (
        r"#[^\n]*",
        r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\\?\Z)',
        r"'''.*?(?:'{3,5}|\Z)",
        _STRAIGHT + _ENDS_VALUE,
        rf'"[^"\n{_CURLY}]*[{_CURLY}]{_ENDS_VALUE}',  # only the closing quote is curly
        _STRAIGHT,
        r"'[^'\n]*'",
        rf'[{_CURLY}][^"\n{_CURLY}]*["{_CURLY}]',
        r"\u2018[^'\n\u2018’]*’",
        r"[\"'][^\n]*",  # never closed
    )
)
_PROTECTED = re.compile(f"({_STRING_OR_COMMENT})", re.DOTALL)
_REPAIRS = (
    (re.compile(r"[\u00a0\u2007\u202f\u3000]"), " "),
    (re.compile(r"[\u200b\ufeff]"), ""),
    (re.compile(r"([=,\[]\s*)[−–]"), r"\1-"),
    (re.compile(r"(=[ \t]*)(?:TRUE|True)\b"), r"\1true"),
    (re.compile(r"(=[ \t]*)(?:FALSE|False)\b"), r"\1false"),
    (re.compile(r"([=,\[]\s*-?)\.(?=\d)"), r"\g<1>0."),
    (re.compile(r"(=[ \t]*)(-?[\d.]+) ?%"), r'\1"\2%"'),
)
_STARTS_DRAWS = re.compile(r"\bdraws\s*=[\s\[]*\Z", re.IGNORECASE)
_WITHIN_LIST = re.compile(r"[\s,]*")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        tables = loads(text)
    except (RecursionError, ValueError) as error:
        number, advice = explained(text, error)
        if number is None:
            raise StudyError(f"is not valid TOML. {advice}") from None
        line = text.split("\n")[number - 1].strip()
        raise StudyError(f"is not valid TOML at line {number}: {shown(line)}. {advice}") from None
    refuse_split_names(tables, text)
    return tables


def loads(text: str) -> dict[str, Any]:
    """Valid TOML is read as it stands; only other text is mended."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(mended(text))


def explained(text: str, error: Exception) -> tuple[int | None, str]:
    """The line, counted from 1, on which `loads` failed, and what to do about it."""
    if not isinstance(error, tomllib.TOMLDecodeError):
        return None, "A value is too long or too deeply nested. Is it the right file?"
    code = _PROTECTED.sub(blanked, mended(text))
    place = re.search(r"\(at line (\d+), column (\d+)\)$", str(error))
    if place:
        number = int(place[1])
        column = int(place[2])
    else:  # the end of the text
        number = code.rstrip().count("\n") + 1
        column = len(code) + 1
    line = code.split("\n")[number - 1]
    return number, remedy(str(error), line[: column - 1], line[column - 1 :])


def mended(text: str) -> str:
    """The text with its harmless slips put right. Every line keeps its number."""
    text = text.replace("\x1a", "")  # the end-of-file mark of DOS, which joined files hold midway
    pieces = _PROTECTED.split(text)  # code at even places; strings and comments between
    in_draws = False
    for at, piece in enumerate(pieces):
        if at % 2 == 0:
            for pattern, replacement in _REPAIRS:
                piece = pattern.sub(replacement, piece)
            in_draws = bool(_STARTS_DRAWS.search(piece) or (in_draws and _WITHIN_LIST.fullmatch(piece)))
        else:
            piece = straightened(piece)
            if in_draws:
                piece = as_path(piece)
        pieces[at] = piece
    return "".join(pieces)


def straightened(string: str) -> str:
    """The string between straight quotes, if a word processor has curled them."""
    if string[0] == "\u2018":
        return f"'{string[1:-1]}'"
    if string[0] in _CURLY or (string[0] == '"' and string[-1] in _CURLY):
        return f'"{string[1:-1]}"'
    return string


def as_path(string: str) -> str:
    """A string whose backslashes cannot be escapes, written so that it reads exactly as typed."""
    if string[0] != '"':
        return string
    try:
        tomllib.loads(f"path = {string}")
    except tomllib.TOMLDecodeError:
        return string.replace("\\", "\\\\")
    return string


def blanked(match: re.Match[str]) -> str:
    """A string or comment of the same length without its content, which could pass for a slip."""
    piece = match[0]
    if piece[0] == "#":
        return " " * len(piece)
    inside = re.sub(r"[^\n]", "_", piece[1:])
    closed = len(piece) > 1 and piece[-1] == piece[0]
    return f'"{inside[:-1]}"' if closed else f'"{inside}'


def refuse_split_names(tables: dict[str, Any], text: str) -> None:
    """A bare 2.5mg is valid TOML, but means the key 5mg in a table 2, which no study or result has."""
    waiting = [tables]
    while waiting:
        for key, value in waiting.pop().items():
            if not isinstance(value, dict):
                continue
            waiting.append(value)
            for inner in value:
                name = f"{key}.{inner}"
                if key[-1:].isdigit() and inner[:1].isdigit() and name in text:
                    raise StudyError(DOTTED_NAME.format(name=name))
