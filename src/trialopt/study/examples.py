"""The example studies that ship with the package."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path

from ..basics.errors import StudyError, suggest
from ..files.folder import write_atomically
from ..files.reading import read_bytes


def examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout has them in studies/.
    folder = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml")) if "-" not in path.stem}


def titles() -> dict[str, str]:
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8"))["title"] for name, path in examples().items()
    }


def copy(name: str, target: Path | None) -> list[Path]:
    """Write out an example, with its draws and observed results, which are named EXAMPLE-something."""
    source = example_path(name)
    target = target / source.name if target and target.is_dir() else target or Path(source.name)
    files = {target: source} | {
        target.parent / path.name: path for path in source.parent.glob(f"{source.stem}-*")
    }
    for path, original in files.items():
        if os.path.lexists(path) and (path == target or read_bytes(path) != original.read_bytes()):
            raise StudyError("exists already, and was left as it is. Give another file name.", file=str(path))
    for path, original in files.items():
        write_atomically(path, original.read_bytes())
    return list(files)


def example_path(name: str) -> Path:
    """The file of an example study, for `load_study`. `trialopt new` lists the names.

    >>> example_path("graf").name
    'graf.toml'
    """
    known = examples()
    if (stem := name.removesuffix(".toml")) not in known:
        raise StudyError(f"'{name}' is not an example. {suggest(name, known)}")
    return known[stem]
