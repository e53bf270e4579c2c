"""Which figures a result or a map gets, and their files."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from ..runtime.parallel import Runner
from ..study.documents.design import DesignResult
from ..study.documents.result import stacks_claims
from ..study.evidence import Evidence
from ..study.regions import Regions, map_of
from ..study.result import Result, stored_of


@dataclass(frozen=True)
class Figure:
    stem: str
    caption: str
    draw: Callable[..., Any]
    rows: int = 0  # of a bar chart, whose height follows them
    files: dict[str, bytes] = field(default_factory=dict, compare=False)  # by type, once they are drawn

    @property
    def png(self) -> bytes:
        return self.file("png")

    def file(self, kind: str) -> bytes:
        if kind not in self.files:
            self.files[kind] = self._render(kind)
        return self.files[kind]

    def _render(self, kind: str) -> bytes:
        from .rendering import rendered

        return rendered(self.draw, self.rows, kind)


def plot(function: str, *given: Any, **options: Any) -> Callable[..., Any]:
    """A function of `plots` by its name, so that a worker can draw it before this process has Matplotlib."""
    return partial(_call, f"trialopt.plots.{function}", *given, **options)


def _call(function: str, /, *given: Any, **options: Any) -> Any:
    return resolve_name(function)(*given, **options)


class Drawing:
    """Free workers draw these figures at once, ahead of their use."""

    def __init__(self, figures: Iterable[Figure], kinds: Collection[str], runner: Runner) -> None:
        self._wanted = [(figure, kind) for figure in figures for kind in kinds]
        self._work = runner.begin([partial(replace(x, files={}).file, kind) for x, kind in self._wanted])

    def close(self) -> None:
        self._work.close()

    def finish(self) -> None:
        for (figure, kind), file in zip(self._wanted, self._work.results("Drawing"), strict=True):
            figure.files[kind] = file


def stems(names: list[str]) -> dict[str, str]:
    """Users' names as parts of file names that are safe and distinct on every system."""
    plain = [re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40] for name in names]
    return {
        name: stem if stem and plain.count(stem) == 1 else f"{stem}.{number}".lstrip(".")
        for number, (name, stem) in enumerate(zip(names, plain, strict=True), 1)
    }


def of_evidence(evidence: Evidence) -> Iterator[Figure]:
    """Those that need further simulations."""
    if not (evidence.is_available and (curves := evidence.power_curves)):
        return
    beyond = ", counted from the margin," if evidence.blueprint.hypotheses.has_margins else ""
    effects = "mean effects" if curves.is_of_means else "effects"
    caption = (
        f"Power if the {effects} of the scenario '{curves.scenario}'{beyond} are multiplied by 0 to 1.5."
    )
    if curves.is_of_means:
        caption += " The tables also allow for the scenario's uncertainty, and so give it another power."
    yield Figure("power", caption, plot("_course.power", curves, evidence.blueprint.plan))


def of_result(result: Result, evidence: Evidence) -> Iterator[Figure]:
    result = copy(result)
    result.optuna = {}  # a worker needs no journal to draw
    document = stored_of(result).document
    if document.sensitivity and (inputs := document.sensitivity.inputs):
        caption = "How robust the recommendation is. The numbers in bold are where the winner changes."
        yield Figure("sensitivity", caption, plot("sensitivity", result), len(inputs))
    yield Figure("prior", "The prior. A larger mark is a likelier scenario.", plot("prior", result))
    if (count := len(document.ranking)) > 1 and not document.power_calculation:
        yield Figure("ranking", "Expected utilities and their errors.", plot("ranking", result), count)
    for name, stem in stems(document.ranking).items():
        if name == document.first and evidence.in_round_numbers:
            yield from map(_marked_as_round, _of_protocol(evidence.in_round_numbers, name, stem))
        else:
            yield from _of_protocol(result, name, stem)
        yield from _of_numbers(result, name, stem)
    if document.tradeoff and document.tradeoff.front:
        yield Figure("tradeoff", "Sponsor against public health.", plot("tradeoff", result))


def _marked_as_round(figure: Figure) -> Figure:
    return replace(figure, draw=plot("_style.with_remark", figure.draw, "in round numbers"))


def _of_protocol(result: Result, name: str, stem: str) -> Iterator[Figure]:
    stored = stored_of(result)
    part = stored.document.designs[name]
    if name == stored.document.first:
        steps = 1 + len(stored.blueprint(name).protocol.looks)
        draw = plot("_course.schematic", result, name)
        yield Figure("schematic", "The trial, look by look.", draw, round(1.5 * steps - 1))
    if part.levels:
        caption = f"The graph of '{name}': each hypothesis's level, and the shares that it passes on."
        rows = min(4 + len(part.levels), 12) if len(part.levels) > 2 else 1
        yield Figure(f"graph-{stem}", caption, plot("graph", result, name), rows)
    if _has_interim_bound(part):
        yield Figure(f"bounds-{stem}", f"The bounds of '{name}'.", plot("bounds", result, name))
    if drawn := stored.picture(name):
        caption = f"The interim decision of '{name}', unless the trial has stopped before."
        yield Figure(f"rule-{stem}", caption, plot("rule", result, name))
        for group in drawn.sizes:
            caption = f"The second-stage size of '{name}' in the {group}."
            yield Figure(f"sizes-{group}-{stem}", caption, plot("rule", result, name, sizes=group))


def _of_numbers(result: Result, name: str, stem: str) -> Iterator[Figure]:
    document = stored_of(result).document
    part = document.designs[name]
    if name == document.first:
        first = next(iter(part.scenarios.values()))
        rows_a_scenario = (
            1 if stacks_claims(part, document.study) else (len(first.claim or first.reject) + 1) // 2
        )
        caption = f"What '{name}' concludes in each scenario."
        yield Figure(
            f"claims-{stem}", caption, plot("claims", result, name), len(part.scenarios) * rows_a_scenario
        )
    if curve := part.futility_curve:
        caption = (
            f"The futility look of '{name}', under the scenarios with a benefit and under no effect "
            f"(standard errors up to {curve.error:.3f})."
        )
        yield Figure(f"futility-{stem}", caption, plot("futility", result, name))
    if part.search and part.search.surface:
        caption = f"The utility of '{name}' around its optimum, on the scales of the search."
        yield Figure(f"surface-{stem}", caption, plot("surface", result, name))
    if part.search:
        yield Figure(f"search-{stem}", f"The search for '{name}'.", plot("history", result, name))


def _has_interim_bound(part: DesignResult) -> bool:
    looks = [bound for by_look in part.boundaries.values() for bound in list(by_look.values())[:-1]]
    futile = part.futility_bounds or {"futility", "futility_z"} & part.parameters.keys()
    return any(futile or bound.z is not None for bound in looks)


def of_regions(regions: Regions) -> Iterator[Figure]:
    yield Figure("regions", "", plot("regions", regions))
    yield Figure("regions-loss", "", plot("loss", regions))
    for design, stem in stems(list(map_of(regions).searched)).items():
        for name, name_stem in stems(map_of(regions).searched[design]).items():
            yield Figure(f"regions-{stem}-{name_stem}", "", plot("parameter", regions, design, name))
