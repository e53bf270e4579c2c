"""The output folder: checked before computing, locked while in use, and written one whole file at a time."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..basics.errors import StudyError

_HOLDERS: set[tuple[int, int, Path]] = set()  # process, thread and folder of each lock held


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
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
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            replace_file(path, data)
        except PermissionError:
            if not path.is_file():
                raise
            raise StudyError(
                "is open in another program, or read-only. Close it, or choose another name.", file=str(path)
            ) from None


def replace_file(path: Path, data: bytes) -> None:
    """As `write_atomically`, for a caller that handles the OSError."""
    partial = path.parent / f".{path.name}.partial"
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
