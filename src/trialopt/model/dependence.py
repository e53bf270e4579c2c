"""How a patient's endpoints go together: by the correlation of their scores, and by shared events."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError, located, suggest
from .endpoint import Endpoint, family_of

_ROUNDING = 1e-9  # by which an eigenvalue of a valid matrix may be negative


def included_in(endpoints: Mapping[str, Endpoint], name: str) -> list[str]:
    """The endpoints whose events this one includes, from the nearest on."""
    chain = [name]
    while (inner := endpoints[chain[-1]].includes) is not None:
        if inner in chain:
            raise StudyError(f"leads back to '{inner}'. An endpoint cannot include itself.", "includes")
        chain.append(inner)
    return chain[1:]


def score_correlations(endpoints: Mapping[str, Endpoint]) -> Array:
    """Of the patients' normal scores. An endpoint that includes another has the score of its other events."""
    names = list(endpoints)
    matrix = np.eye(len(endpoints))
    for row, endpoint in enumerate(endpoints.values()):
        for other, correlation in (endpoint.correlation or {}).items():
            column = names.index(other)
            matrix[row, column] = matrix[column, row] = correlation
    return matrix


def check_dependence(endpoints: Mapping[str, Endpoint]) -> None:
    for check in (_check_names, _check_includes, _check_pairs):
        for name in endpoints:
            with located(name):
                check(endpoints, name)
    if np.linalg.eigvalsh(score_correlations(endpoints)).min() < -_ROUNDING:
        correlated = [name for name, endpoint in endpoints.items() if endpoint.correlation]
        raise StudyError(
            "is not valid together with the other correlations: no patients can have them all. A pair that "
            "is not named has 0, so give every pair its correlation, or bring them nearer to 0.",
            f"{correlated[-1]}.correlation",
        )


def _check_names(endpoints: Mapping[str, Endpoint], name: str) -> None:
    endpoint, others = endpoints[name], [other for other in endpoints if other != name]
    named = {f"correlation.{other}": other for other in endpoint.correlation or ()}
    if endpoint.includes is not None:
        named["includes"] = endpoint.includes
    for key, other in named.items():
        if other not in others:
            raise StudyError(
                f"'{other}' is not another endpoint of this study. {suggest(other, others)}", key
            )


def _check_includes(endpoints: Mapping[str, Endpoint], name: str) -> None:
    if not included_in(endpoints, name):
        return
    outer = endpoints[name]
    inner = endpoints[outer.includes or name]
    if not family_of(inner).by_events:
        raise StudyError(f"'{outer.includes}' is not a time to an event. Use correlation.", "includes")
    for key in ("better", "shape"):
        if getattr(outer, key) != getattr(inner, key):
            raise StudyError(f"must be that of '{outer.includes}', whose events it includes.", key)


def _check_pairs(endpoints: Mapping[str, Endpoint], name: str) -> None:
    for other, correlation in (endpoints[name].correlation or {}).items():
        key = f"correlation.{other}"
        if other in included_in(endpoints, name) or name in included_in(endpoints, other):
            raise StudyError("follows from the events that the two share, by includes. Remove it.", key)
        if (endpoints[other].correlation or {}).get(name, correlation) != correlation:
            raise StudyError(f"differs from what '{other}' gives for this pair. Keep one.", key)
