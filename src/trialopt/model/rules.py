"""A protocol's own interim rules, as users write them: conditions, and what follows if they all hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..basics import limits
from ..basics.base import Path, Scale, rekeyed
from ..basics.errors import StudyError, located, shown, suggest
from ..basics.kinds import Names, Tabled
from ..basics.values import Kind, Number, highest, lowest

_Z, _EFFECT = Number(-40, 40, search="linear"), Number(-10, 10, search="linear")
_PROBABILITY = Number(0, 1, search="probit")
MEASURES = {
    "z": _Z,
    "p": _PROBABILITY,
    "effect": _EFFECT,
    "difference": Number(search="linear"),
    "hazard_ratio": Number(1e-4, 1e4, search="log"),
    "ratio": Number(1e-4, 1e4, search="log"),
    "conditional_power": _PROBABILITY,
    "predictive_power": _PROBABILITY,
    "early_z": _Z,
    "early_effect": _EFFECT,
}
ACTIONS = ("drop", "stop", "n_per_arm", "events")


class _Keyed(Kind):
    """A table with keys from a fixed list, each of its own kind."""

    def __init__(self, example: str, **kinds: Kind) -> None:
        self.example, self.kinds = example, kinds

    def parse(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping) or not value:
            raise StudyError(f"must be a table such as {self.example}, not {shown(value)}.")
        parsed = {}
        for key, item in rekeyed(value).items():
            if key not in self.kinds:
                raise StudyError(f"is not a known key. {suggest(key, self.kinds)}", key)
            with located(key):
                parsed[key] = self.kinds[key].parse(item)
        return parsed

    def schema(self) -> dict[str, Any]:
        properties = {key: kind.schema() for key, kind in self.kinds.items()}
        return {"type": "object", "properties": properties, "additionalProperties": False}

    def scale(self, path: Path) -> Scale:
        return self.kinds[str(path[0])].scale(path[1:])


def _conditions(measures: Mapping[str, Number]) -> Kind:
    bounds = {name: _Keyed("{ below = 0.3 }", below=kind, at_least=kind) for name, kind in measures.items()}
    return Tabled(_Keyed("{ z = { below = 0 } }", **bounds))


# A label is judged on what was observed, and its thresholds are the regulator's, not the designer's.
_OBSERVED = ("z", "p", "effect", "difference", "hazard_ratio", "ratio")
LABEL_CONDITIONS = _conditions({name: replace(MEASURES[name], search=None) for name in _OBSERVED})


class _Flag(Kind):
    def parse(self, value: Any) -> bool:
        if not isinstance(value, bool):
            raise StudyError(f"must be true or false, not {shown(value)}.")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


class RuleKind(_Keyed):
    """A rule as a dict with the keys of a study file, or a Python function."""

    def __init__(self) -> None:
        super().__init__(
            '{ when = { full = { z = { below = 0 } } }, drop = ["full"] }',
            look=Number(1, limits.LOOKS, whole=True),
            when=_conditions(MEASURES),
            drop=Names(),
            stop=_Flag(),
            n_per_arm=Number(1, limits.PATIENTS_PER_ARM, search="size"),
            events=Number(1, limits.PATIENTS_PER_ARM * (limits.ARMS + 1), search="size"),
        )

    def parse(self, value: Any) -> Any:
        if callable(value) or is_stored_function(value):
            return value
        rule = super().parse(value)
        if not any(rule.get(action) for action in ACTIONS):
            raise StudyError("does nothing. Give it drop, stop = true, n_per_arm or events.")
        return rule


def check_bounds(rule: Mapping[str, Any]) -> None:
    for name, measure, bounds in conditions(rule):
        if len(bounds) == 2 and lowest(bounds["at_least"]) >= highest(bounds["below"]):
            raise StudyError("can never hold: at_least must be less than below.", f"when.{name}.{measure}")


def is_stored_function(rule: Any) -> bool:
    """A result keeps only the name of a rule that was a function."""
    return isinstance(rule, Mapping) and set(rule) == {"function"}


def conditions(rule: Any) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each condition's population, group or arm, its measure, and its bounds."""
    for name, measures in rule.get("when", {}).items() if isinstance(rule, Mapping) else ():
        for measure, bounds in measures.items():
            yield name, measure, bounds
