"""Writing a command's files, and telling the user what became of them."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from pathlib import Path

from ..basics.errors import StudyError
from .publish import Published, publish


def save(out: Path, main: str, files: dict[str, bytes]) -> Published:
    outcome = publish(out, main, files)
    if outcome.archive:
        print(f"Earlier files were moved to {outcome.archive}", file=sys.stderr)
    return outcome


def deliver(out: Path, main: str, files: dict[str, bytes], to_open: str, quiet: bool) -> None:
    outcome = save(out, main, files)
    if outcome.blocked:
        raise StudyError(_blocked(outcome, _again(outcome.numbers, files)), file=str(out))
    if quiet:
        return
    others = f" and {len(files) - 1} more files beside it" if len(files) > 1 else ""
    print(f"Wrote {out / to_open}{others}")


def _blocked(outcome: Published, again: str) -> str:
    """Which files are out of date, what to do about each, and where the numbers are."""
    sentences = []
    for name, error in outcome.blocked.items():
        if isinstance(error, PermissionError):
            sentences.append(f"Close {name}, which is open in another program or read-only.")
        else:
            sentences.append(f"Make way for {name}, which cannot be replaced ({error.strerror}).")
    sentences.append(f"The numbers are saved in {outcome.numbers.name}, and the other files are up to date.")
    return " ".join([*sentences, f"To finish, run {again}"])


def _again(numbers: Path, files: dict[str, bytes]) -> str:
    """The quickest command that writes these files again."""
    if "result.json" not in files:
        return "the same command again."
    options = [f"--figures={kind}" for kind in ("svg", "pdf") if f"prior.{kind}" in files]
    if "report.docx" in files:
        options.append("--word")
    return typed("report", numbers, *options)


def typed(*arguments: object) -> str:
    """A command as it is typed in this system's shell."""
    words = ["trialopt", *map(str, arguments)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
