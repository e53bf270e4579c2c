"""Text as people save it: any Unicode encoding or the Windows code page."""

from __future__ import annotations

import codecs
import json
import os
import re
import warnings
from pathlib import Path
from typing import Any

from ..basics import limits
from ..basics.errors import StudyError, StudyWarning, located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")  # another script, or partly UTF-8


def expanded(name: str | os.PathLike[str]) -> Path:
    """The path with a leading ~ as the home folder. Windows shells, and any shell after =, leave it."""
    path = Path(name)
    return Path(os.path.expanduser(path)) if path.parts[:1] == ("~",) else path


def read_bytes(path: Path, limit: int = limits.FILE_BYTES, exempt: re.Pattern[bytes] | None = None) -> bytes:
    """A file of at most `limit` bytes, or of any size if it begins with the pattern `exempt`."""
    with located(file=path):
        try:
            with path.open("rb") as file:
                data = file.read(limit + 1)
                if exempt and exempt.match(data):
                    return data + file.read()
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


def readable_json(value: Any, indent: str = "") -> str:
    """Strict JSON with one key to a line. Lists stay on one line, since some hold thousands of numbers."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {readable_json(item, inner)}" for key, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
