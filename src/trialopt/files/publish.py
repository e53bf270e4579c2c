"""Putting a set of files into the output folder without losing a result or anything that the user wrote.

An index beside the files records the digest of each as it was written. Only a file that still has that
digest is ever overwritten; any other is moved to `earlier/N`.
"""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from .folder import replace_file, write_atomically

# In the index, in place of a digest:
_UNKNOWN = "unknown"  # version 1.0 listed only names, so any of its files may have been edited
_LEFT_BEHIND = "left behind"  # belongs in `earlier`, but could not be moved


@dataclass
class Published:
    numbers: Path  # the main file, or its stand-in if that could not be replaced
    archive: Path | None = None  # where earlier files went
    blocked: dict[str, OSError] = field(default_factory=dict)  # files that are out of date, and why


def publish(folder: Path, main: str, files: Mapping[str, bytes]) -> Published:
    """Write a set of files, of which `main` holds the numbers. One that is blocked does not stop the rest."""
    index = folder / f".{main}.files"
    written = read_index(index)
    wanted = {name: digest(data) for name, data in files.items()}
    names = dict.fromkeys([main, *files, *written])  # the numbers first
    present = {name: digest_of(folder / name) for name in names}
    earlier_numbers = written.get(main, _UNKNOWN)
    if earlier_numbers == _UNKNOWN:
        earlier_numbers = present[main] or wanted[main]
    new_numbers = earlier_numbers != wanted[main]

    def must_move(name: str) -> bool:
        if present[name] is None:
            return False
        if new_numbers and name in written and name != main:
            return True  # an earlier result keeps all its files
        if present[name] == wanted.get(name):
            return False
        if name not in wanted:
            return written[name] == _LEFT_BEHIND
        return new_numbers or present[name] != written.get(name)

    outcome = Published(folder / main)
    archive = next(path for n in itertools.count(1) if not (path := folder / "earlier" / str(n)).exists())
    recorded = {name: hashed for name, hashed in written.items() if present[name]}
    for name in names:
        try:
            if must_move(name):
                recorded[name] = _LEFT_BEHIND
                move(folder / name, archive)
                outcome.archive = archive
                present[name] = None
                del recorded[name]
            if name in wanted and present[name] != wanted[name]:
                replace_file(folder / name, files[name])
                present[name] = wanted[name]
        except OSError as error:
            if name not in wanted or present[name] != wanted[name]:
                outcome.blocked[name] = error
        if name == main and name in outcome.blocked:
            outcome.numbers = write_beside(folder / main, files[main])
    recorded |= {name: hashed for name, hashed in wanted.items() if present[name] == hashed}
    recorded[main] = wanted[main]  # even if blocked: the other files now belong to these numbers
    if recorded != written:
        write_atomically(index, json.dumps(recorded, sort_keys=True).encode())
    return outcome


def move(path: Path, archive: Path) -> None:
    archive.mkdir(parents=True, exist_ok=True)
    try:
        path.replace(archive / path.name)
    except OSError:
        with suppress(OSError):  # only empty folders go
            archive.rmdir()
            archive.parent.rmdir()
        raise


def write_beside(path: Path, data: bytes) -> Path:
    """Write the data as NAME-2, NAME-3 or the next that is free, unless one of them holds it already."""
    for number in itertools.count(2):
        other = path.with_stem(f"{path.stem}-{number}")
        if not other.exists():
            write_atomically(other, data)
            break
        if digest_of(other) == digest(data):
            break
    return other


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def digest_of(path: Path) -> str | None:
    """None if there is no such file. One that cannot be read matches no digest."""
    try:
        return digest(path.read_bytes()) if path.is_file() else None
    except OSError:
        return "unreadable"


def read_index(index: Path) -> dict[str, str]:
    try:
        listed = json.loads(index.read_bytes())
        digests = listed if isinstance(listed, dict) else dict.fromkeys(listed, _UNKNOWN)
        return {name: hashed for name, hashed in digests.items() if Path(name).name == name}
    except (OSError, ValueError, TypeError):
        return {}
