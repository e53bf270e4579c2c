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


@dataclass
class _Digests:
    """By file name: as the index has it, as it should be, and as it is. None is for a file that is absent."""

    main: str
    written: dict[str, str]
    wanted: dict[str, str]
    present: dict[str, str | None]

    def numbers_change(self) -> bool:
        earlier = self.written.get(self.main, _UNKNOWN)
        if earlier == _UNKNOWN:
            earlier = self.present[self.main] or self.wanted[self.main]
        return earlier != self.wanted[self.main]

    def is_current(self, name: str) -> bool:
        return name in self.wanted and self.present[name] == self.wanted[name]

    def must_move(self, name: str, new_numbers: bool) -> bool:
        if self.present[name] is None:
            return False
        if new_numbers and name in self.written and name != self.main:
            return True  # an earlier result keeps all its files
        if self.is_current(name):
            return False
        if name not in self.wanted:
            return self.written[name] == _LEFT_BEHIND
        return new_numbers or self.present[name] != self.written.get(name)


def publish(folder: Path, main: str, files: Mapping[str, bytes]) -> Published:
    """Write a set of files, of which `main` holds the numbers. One that is blocked does not stop the rest."""
    index = folder / f".{main}.files"
    written = read_index(index)
    wanted = {name: digest(data) for name, data in files.items()}
    present = {name: digest_of(folder / name) for name in [main, *files, *written]}  # the numbers first
    digests = _Digests(main, written, wanted, present)
    new_numbers = digests.numbers_change()
    outcome = Published(folder / main)
    archive = _next_archive(folder)
    recorded = {name: hashed for name, hashed in written.items() if present[name]}
    for name in present:
        try:
            if digests.must_move(name, new_numbers):
                recorded[name] = _LEFT_BEHIND
                move(folder / name, archive)
                outcome.archive = archive
                digests.present[name] = None
                del recorded[name]
            if name in wanted and not digests.is_current(name):
                replace_file(folder / name, files[name])
                digests.present[name] = wanted[name]
        except OSError as error:
            if not digests.is_current(name):
                outcome.blocked[name] = error
        if name == main and name in outcome.blocked:
            outcome.numbers = write_beside(folder / main, files[main])
    recorded |= {name: wanted[name] for name in filter(digests.is_current, wanted)}
    recorded[main] = wanted[main]  # even if blocked: the other files now belong to these numbers
    if recorded != written:
        write_atomically(index, json.dumps(recorded, sort_keys=True).encode())
    return outcome


def _next_archive(folder: Path) -> Path:
    archives = (folder / "earlier" / str(number) for number in itertools.count(1))
    return next(path for path in archives if not path.exists())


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
