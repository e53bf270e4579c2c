"""The output folder: checked before computing, locked while in use, and never losing an earlier result."""

from __future__ import annotations

import itertools
import json
import os
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..model.errors import StudyError

_HOLDERS: set[tuple[int, int, Path]] = set()  # process, thread and folder of each lock held


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
        raise StudyError(f"cannot be written ({reason}). Choose another place.", file=str(path)) from None


def writable(folder: Path) -> Path:
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile: on Windows it takes a refusal for a name in use, and tries billions of others.
        probe = folder / f".{uuid.uuid4().hex}.probe"
        probe.open("xb").close()
    with suppress(OSError):  # a virus scanner may hold it for a moment
        probe.unlink()
    return folder


def write_atomically(path: Path, data: bytes) -> None:
    """Readers see the old file or the new one, never a part."""
    partial = path.parent / f".{path.name}.partial"
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other threads and processes out. The thread that holds the lock may take it again.

    The operating system frees this lock when the process ends, however it ends.
    """
    holder = (os.getpid(), threading.get_ident(), writable(folder).resolve())
    if holder in _HOLDERS:
        yield
        return
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        with _writing(folder), suppress(Timeout):
            lock.acquire()
        if not lock.is_locked:
            raise StudyError(
                "is in use by another run. Wait for it, or choose another folder.", file=str(folder)
            )
        _HOLDERS.add(holder)
        yield
    finally:
        _HOLDERS.discard(holder)
        lock.release()


def publish(folder: Path, main: str, files: Mapping[str, bytes]) -> Path | None:
    """Write a set of files, of which `main` holds the numbers.

    An earlier set with other numbers, and any file in the way that is not ours, is first moved to
    `earlier/N`, and that folder is returned.
    """
    index, archive = folder / f".{main}.files", None
    with _writing(folder):
        ours = set(_listed(index))
        differ = {
            n for n, data in files.items() if (folder / n).is_file() and (folder / n).read_bytes() != data
        }
        moving = ours | differ if main in differ else differ - ours
        if moving:
            archive = next(
                path for n in itertools.count(1) if not (path := folder / "earlier" / str(n)).exists()
            )
            archive.mkdir(parents=True)
            for name in sorted(moving, key=lambda name: name == main):
                if (folder / name).is_file():
                    (folder / name).replace(archive / name)
    write_atomically(index, json.dumps(sorted({*files, *ours - moving})).encode())
    for name, data in files.items():
        write_atomically(folder / name, data)
    return archive


def _listed(index: Path) -> list[str]:
    try:
        return [name for name in json.loads(index.read_bytes()) if Path(name).name == name]
    except (OSError, ValueError, TypeError):
        return []
