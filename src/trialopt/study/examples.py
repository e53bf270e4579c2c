"""The example studies that ship with the package."""

from __future__ import annotations

from pathlib import Path

from ..model.errors import StudyError, suggest


def examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout has them in studies/.
    folder = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml")) if "-" not in path.stem}


def companions(example: Path) -> list[Path]:
    """An example's draws and observed results, which are named EXAMPLE-something."""
    return sorted(example.parent.glob(f"{example.stem}-*"))


def example_path(name: str) -> Path:
    """The file of an example study, for `load_study`. `trialopt new` lists the names.

    >>> example_path("graf").name
    'graf.toml'
    """
    known = examples()
    if (stem := name.removesuffix(".toml")) not in known:
        raise StudyError(f"'{name}' is not an example. {suggest(name, known)}")
    return known[stem]
