"""Work that survives a kill. A resumed run replays its steps, and finds the finished ones here."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from ..runtime.parallel import Runner
from ..runtime.software import software

SEARCH_FILE = "search.journal"


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:16]


def _mend(path: Path) -> None:
    """Drop the half line that a kill can leave at the end, and anything after a damaged line."""
    if path.exists():
        good = 0
        with path.open("rb") as file:
            for line in file:
                try:
                    json.loads(line if line.endswith(b"\n") else b"")
                except ValueError:
                    break
                good += len(line)
        os.truncate(path, good)


class _JournalFile(JournalFileBackend):
    """Optuna's, but it does not wait for the disk after each line. What is written outlives a kill anyway."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path), _NoLock())  # type: ignore[arg-type]
        self._path = path

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        with self._path.open("ab") as file:
            file.writelines(f"{json.dumps(log, separators=(',', ':'))}\n".encode() for log in logs)


class _NoLock:
    """The output folder is locked as a whole. Optuna's own lock file would outlive a kill."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@dataclass(frozen=True)
class Journal:
    """Without a folder, nothing is kept. `key` stands for every input that the work depends on."""

    folder: Path | None = None
    key: str = ""

    def within(self, *parts: Any) -> Journal:
        return Journal(self.folder, digest(self.key, *parts))

    def study(self, name: str, directions: list[str]) -> optuna.Study:
        """An Optuna study that holds whatever an earlier run of the same work finished."""
        storage = None
        if self.folder is not None:
            _mend(self.folder / SEARCH_FILE)
            storage = JournalStorage(_JournalFile(self.folder / SEARCH_FILE))
            name = f"{name} [{digest(self.key, software())}]"
        return new_study(storage=storage, study_name=name, directions=directions, load_if_exists=True)


def new_study(**options: Any) -> optuna.Study:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        return optuna.create_study(**options)
    finally:
        optuna.logging.set_verbosity(verbosity)


class Ledger:
    """Results of named tasks, one JSON line each."""

    def __init__(self, journal: Journal) -> None:
        self._path = journal.folder and journal.folder / f"regions-{digest(journal.key, software())}.journal"
        self._done: dict[str, Any] = {}
        if self._path and self._path.exists():
            _mend(self._path)
            with self._path.open("rb") as file:
                self._done = dict(map(json.loads, file))

    def _write(self, key: str, result: Any) -> None:
        if self._path:
            with self._path.open("a", encoding="ascii") as file:
                file.write(json.dumps([key, result]) + "\n")

    def once(self, key: str, work: Callable[[], Any]) -> Any:
        if key in self._done:
            return self._done.pop(key)
        self._write(key, result := work())
        return result

    def map(self, runner: Runner, tasks: Mapping[str, Callable[[], Any]], what: str) -> list[Any]:
        results = {key: self._done.pop(key) for key in tasks if key in self._done}
        left = [key for key in tasks if key not in results]
        for key, result in zip(left, runner.map([tasks[key] for key in left], what), strict=True):
            results[key] = result
            self._write(key, result)
        return [results[key] for key in tasks]
