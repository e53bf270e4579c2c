"""What would change the answer, with every design held as it is. That takes no further computing."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..basics.digits import roughly
from ..study.documents.design import DesignResult
from ..study.documents.result import ResultDocument

_MOST_WEIGHTS = 2  # scenarios that are named: those that need the smallest change
_LARGEST_FACTOR = 10  # on the gains

Line = tuple[float, float]
"""A utility as it stands, and its slope in one input."""


def break_even(result: ResultDocument) -> list[str]:
    rivals = {name: part for name, part in result.ranked.items() if part.feasible and not part.ties_with_best}
    parts = {result.first: result.designs[result.first]} | rivals
    if len(parts) == 1 and not result.worth_running:
        return []
    sentences = [*_by_weight(result, parts), *_by_gains(result, parts)]
    held = (
        "These hold every design as it is"
        if sentences
        else "With every design as it is, no one weight or common factor on the gains changes it"
    )
    return [*sentences, f"{held}; --sensitivity and the regions command search them anew."]


def _overtaken(
    result: ResultDocument, lines: Mapping[str, Line], low: float, high: float
) -> Iterator[tuple[float, str]]:
    """The nearest change of an input on either side, within limits, that makes another choice better."""
    ours, our_slope = lines[result.first]
    choices = {f"'{name}' is better": line for name, line in lines.items()}
    choices |= {"no trial is worth running": (0.0, 0.0)} if result.worth_running else {}
    changes = [
        ((ours - theirs) / (slope - our_slope), outcome)
        for outcome, (theirs, slope) in choices.items()
        if theirs < ours and slope != our_slope
    ]
    yield from sorted(change for change in changes if low < change[0] < 0)[-1:]
    yield from sorted(change for change in changes if 0 < change[0] < high)[:1]


def _by_weight(result: ResultDocument, parts: Mapping[str, DesignResult]) -> list[str]:
    """The other scenarios keep their proportions."""
    found = []
    for scenario, table in result.study.scenarios.items():
        weight = table.weight
        if not 0 < weight < 1:
            continue
        lines = {name: _along_weight(part, scenario, weight) for name, part in parts.items()}
        for change, outcome in _overtaken(result, lines, -weight, 1 - weight):
            side = "above" if change > 0 else "below"
            condition = f"'{scenario}' has a probability {side} {weight + change:.0%} (now {weight:.0%})"
            found.append((round(abs(change), 9), f"If {condition}, {outcome}."))
    found.sort(key=lambda each: each[0])
    most = _MOST_WEIGHTS if len(result.study.scenarios) > 2 else 1  # of two, each tells the other
    return [sentence for _, sentence in found[:most]]


def _along_weight(part: DesignResult, scenario: str, weight: float) -> Line:
    in_scenario = part.scenarios[scenario].by_key["expected_utility"]
    return part.expected_utility, (in_scenario - part.expected_utility) / (1 - weight)


def _by_gains(result: ResultDocument, parts: Mapping[str, DesignResult]) -> Iterator[str]:
    worth = {name: part.utility_breakdown or {} for name, part in parts.items()}
    lines = {
        name: (parts[name].expected_utility, x.get("gains", 0) + x.get("delay", 0))
        for name, x in worth.items()
    }
    for change, outcome in _overtaken(result, lines, 1 / _LARGEST_FACTOR - 1, _LARGEST_FACTOR - 1):
        yield (
            f"If all gains are {'more' if change > 0 else 'less'} than {roughly(1 + change, 2)} times those "
            f"stated, {outcome}."
        )
