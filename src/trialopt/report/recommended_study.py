"""The recommended design as a study file of its own, with fixed numbers, for `evaluate` and `decide`."""

from __future__ import annotations

import textwrap
from typing import Any

import tomli_w

from ..study.stored import Stored
from .recommendation import is_recommended, warnings

_OPENING = """\
# The recommended design, with every number fixed.
#
#     trialopt evaluate recommended.toml
#     trialopt decide recommended.toml OBSERVED

"""
_WIDTH = 100
_DECIMALS, _ROUNDOFF = 3, 1e-9  # of a round weight, and by how much arithmetic may have moved it
_SIZES = ("n_per_arm", "events", "allocation")


def recommended_study(stored: Stored) -> bytes | None:
    """None without a recommendation, and for a study with a Python function, which no file can hold."""
    result = stored.document
    part, tables = result.designs[result.first], stored.as_written["study"]
    has_function = result.study.utility.function or any(
        "function" in rule for rule in part.parameters.get("rules", ())
    )
    if has_function or not is_recommended(result):
        return None
    written = stored.as_written["designs"][result.first]
    parameters = dict((written["rounded"] if part.in_round_numbers else written)["parameters"])
    parameters.pop("power", None)  # it keeps the size that was solved
    if isinstance(parameters.get("weights"), dict):
        parameters["weights"] = _readable(parameters["weights"])
    tables = {key: table for key, table in tables.items() if key != "regions" and table not in ({}, [], "")}
    tables |= {
        "trial": _without_ranges(tables["trial"]),
        "designs": {result.first: {"type": part.type} | parameters},
    }
    cautions = "".join(f"{_as_comment(line)}\n\n" for line in warnings(result))
    return (_OPENING + cautions + tomli_w.dumps(tables)).encode(errors="replace")


def _readable(weights: dict[str, float]) -> dict[str, float]:
    """As shares of the level, where those are round and the weights are not. The design stays the same."""

    def are_round(numbers: dict[str, float]) -> bool:
        return all(abs(number - round(number, _DECIMALS)) < _ROUNDOFF for number in numbers.values())

    shares = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    if are_round(shares) and not are_round(weights):
        return {name: round(share, _DECIMALS) for name, share in shares.items()}
    return weights


def _as_comment(text: str) -> str:
    """TOML takes no control characters in a comment, and a user's names may have some."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(printable, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _without_ranges(trial: dict[str, Any]) -> dict[str, Any]:
    """The design has its own sizes. With a range among those of the trial, `months` held for any size."""
    searched = {key for key in _SIZES if _has_range(trial.get(key))}
    searched |= {"n_per_arm"} if "allocation" in searched else set()
    return {key: value for key, value in trial.items() if key not in searched}


def _has_range(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    return value.keys() == {"low", "high"} or any(map(_has_range, value.values()))
