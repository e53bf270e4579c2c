"""Text as people save it: any Unicode encoding or the Windows code page, and TOML as they type it."""

from __future__ import annotations

import codecs
import json
import re
import tomllib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..model import limits
from ..model.errors import StudyError, StudyWarning, located, shown

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")  # another script, or partly UTF-8
# Slips that have only one possible meaning. They are mended only on a line that does not parse.
_REPAIRS = (
    (r"[\u00a0\u2007\u202f\u3000]", " "),
    (r"[\u200b\ufeff\x1a]", ""),
    (r"[“”„]", '"'),
    (r"(?<==)(\s*)[−–]", r"\1-"),
    (r"(?<==)(\s*)(TRUE|True)\b", r"\1true"),
    (r"(?<==)(\s*)(FALSE|False)\b", r"\1false"),
    (r"(?<==)(\s*-?)\.(?=\d)", r"\g<1>0."),
    (r"(?<==)(\s*)(-?[\d.]+) ?%", r'\1"\2%"'),
    (r"(?i)^(\s*draws\s*=\s*)\"([^\"']*)\"", r"\1'\2'"),
)


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    with located(file=path):
        try:
            with path.open("rb") as file:
                data = file.read(limit + 1)
        except FileNotFoundError:
            raise StudyError("no such file. Check the name and the folder.") from None
        except (OSError, ValueError) as error:
            raise StudyError(
                f"cannot be read ({getattr(error, 'strerror', error)}). Check the path."
            ) from None
        if len(data) > limit:
            raise StudyError(f"is larger than the limit of {limit // 10**6} MB. Is it the right file?")
    return data


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes that are not Unicode are read as Western European Windows text."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:2000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for attempt in (encoding, "cp1252") if encoding == "utf-8-sig" else (encoding,):
        try:
            text = data.decode(attempt)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if attempt == "cp1252" and _NOT_WESTERN.search(data):
                advice = (
                    "A file is not UTF-8 and was read as Windows-1252, which may garble names. Save it as "
                    "UTF-8."
                )
                warnings.warn(advice, StudyWarning, stacklevel=2)
            return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    raise StudyError("is not text in a known encoding. Save it as UTF-8.")


def parse_toml(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    for _ in range(max(3, min(500, 2_000_000 // (len(text) + 1)))):
        try:
            return tomllib.loads("\n".join(lines))
        except (RecursionError, ValueError) as error:
            problem = (
                str(error) if isinstance(error, tomllib.TOMLDecodeError) else "too long or too deeply nested"
            )
        place = re.search(r"at line (\d+)", problem)
        index = min(int(place[1]), len(lines)) - 1 if place else len(lines) - 1
        line = lines[index]
        for pattern, replacement in _REPAIRS if len(line) < 1000 else ():
            lines[index] = re.sub(pattern, replacement, lines[index])
        if lines[index] == line:
            break
    hint = "Write key = value, with text in straight quotes, and save as UTF-8."
    if re.search(r"=\s*-?\d+,\d", line[:1000]):
        hint = "Write numbers with a decimal point, and without thousands separators."
    raise StudyError(f"is not valid TOML: {problem}: {shown(line.strip())}. {hint}")


def readable_json(value: Any, indent: str = "") -> str:
    """Strict JSON with one key to a line. Lists stay on one line, since some hold thousands of numbers."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {readable_json(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from texts of the form path=value. A bare word is text, since shells strip quotes."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        path, equals, value = (part.strip() for part in setting.partition("="))
        if not (path and equals and value):
            raise StudyError(
                f"{shown(setting)} must be path=value, such as utility.gain_subgroup=0.5.", "--set"
            )
        overrides.pop(path, None)  # the last one wins, also over the tables set in between
        try:
            overrides[path] = parse_toml(f"value = {value}")["value"]
        except StudyError as error:
            if value[0] in "{[\"'":
                raise StudyError(error.message, f"--set {path}") from None
            overrides[path] = value
    return overrides
