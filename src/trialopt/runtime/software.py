"""The software that the numbers depend on."""

from __future__ import annotations

import hashlib
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path

_LIBRARIES = ("numpy", "scipy", "optuna")  # their random streams and solvers may change between versions


@cache
def software() -> dict[str, str]:
    """A digest of the package's own code, and the version of each numerical library."""
    package = Path(__file__).parents[1]
    sources = sorted(package.rglob("*.py"), key=lambda path: path.relative_to(package).as_posix())
    code = b"".join(path.read_bytes() for path in sources).replace(b"\r\n", b"\n")
    digest = hashlib.sha256(code).hexdigest()[:12]
    return {"trialopt code": digest} | {name: version(name) for name in _LIBRARIES}


@cache
def versions() -> dict[str, str]:
    """Those that a result records."""
    packages = {name: version(name) for name in ("trialopt", *_LIBRARIES)}
    return packages | {"trialopt code": software()["trialopt code"], "python": platform.python_version()}
