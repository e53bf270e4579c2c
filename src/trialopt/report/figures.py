"""Which figures a result or a map gets, and their files."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas
from matplotlib.layout_engine import ConstrainedLayoutEngine

from .. import plots
from ..plots._course import power, schematic
from ..plots._designs import stacks_claims
from ..plots._style import SIZE
from ..runtime.parallel import Runner
from ..study.documents.design import (
    DesignResult,
)
from ..study.evidence import Evidence
from ..study.regions import Regions, map_of
from ..study.result import Result, stored_of

_DPI = 150
# No dates or random identifiers, so that the same result gives the same files.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's own defaults come first, to undo the user's rcParams, matplotlibrc and styles.
_STYLE: list[Any] = ["default", {"svg.hashsalt": "trialopt", "pdf.fonttype": 42}]
# A title in a set place is drawn faster, and without an offset no axis writes into that place.
_STYLE += [{"axes.titley": 1.0, "axes.formatter.useoffset": False, "axes.formatter.limits": (-9, 15)}]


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
        height = min(1.3 + 0.5 * self.rows, 40) if self.rows else SIZE[1]
        file = io.BytesIO()
        with warnings.catch_warnings(), style.context(_STYLE):
            warnings.simplefilter("ignore", UserWarning)  # of a letter that the font lacks, or a crowded axis
            canvas = Canvas(figsize=(SIZE[0], height), dpi=_DPI, layout="constrained")
            FigureCanvasAgg(canvas)  # one renderer for all the layout's measurements
            self.draw(ax=canvas.add_subplot())
            ConstrainedLayoutEngine().execute(canvas)
            canvas.set_layout_engine(None)  # else saving would draw it twice
            canvas.savefig(file, format=kind, metadata=_METADATA[kind])
            canvas.clear()
        return file.getvalue()


def draw_all(figures: Sequence[Figure], kinds: Collection[str], runner: Runner) -> None:
    """On all cores, ahead of their use."""
    wanted = [(figure, kind) for figure in figures for kind in kinds]
    tasks = [partial(replace(figure, files={}).file, kind) for figure, kind in wanted]
    for (figure, kind), file in zip(wanted, runner.map(tasks, "Drawing"), strict=True):
        figure.files[kind] = file


def stems(names: list[str]) -> dict[str, str]:
    """Users' names as parts of file names that are safe and distinct on every system."""
    plain = [re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40] for name in names]
    return {
        name: stem if stem and plain.count(stem) == 1 else f"{stem}.{number}".lstrip(".")
        for number, (name, stem) in enumerate(zip(names, plain, strict=True), 1)
    }


def of_result(result: Result, evidence: Evidence) -> Iterator[Figure]:
    result = copy(result)
    result.optuna, document = {}, stored_of(result).document  # a worker needs no journal to draw
    steps = 1 + len(evidence.blueprint.protocol.looks)
    yield Figure(
        "schematic",
        "The trial, look by look.",
        partial(schematic, result, evidence.name),
        round(1.5 * steps - 1),
    )
    if evidence.is_available and (curves := evidence.power_curves):
        beyond = ", counted from the margin," * evidence.blueprint.hypotheses.has_margins
        caption = (
            f"Power if the effects of the scenario '{curves.scenario}'{beyond} are multiplied by 0 to 1.5."
        )
        yield Figure("power", caption, partial(power, evidence))
    if document.sensitivity and (inputs := document.sensitivity.inputs):
        caption = "How robust the recommendation is. The numbers in bold are where the winner changes."
        yield Figure("sensitivity", caption, partial(plots.sensitivity, result), len(inputs))
    yield Figure("prior", "The prior. A larger mark is a likelier scenario.", partial(plots.prior, result))
    if (count := len(document.ranking)) > 1 and not document.power_calculation:
        yield Figure("ranking", "Expected utilities and their errors.", partial(plots.ranking, result), count)
    for name, stem in stems(document.ranking).items():
        yield from _of_design(result, name, stem)
    if document.tradeoff and document.tradeoff.front:
        yield Figure("tradeoff", "Sponsor against public health.", partial(plots.tradeoff, result))


def _of_design(result: Result, name: str, stem: str) -> Iterator[Figure]:
    document = stored_of(result).document
    part, drawn = document.designs[name], stored_of(result).picture(name)
    if name == document.first:
        first = next(iter(part.scenarios.values()))
        bars = len(part.scenarios) * (
            1 if stacks_claims(part, document.study) else (len(first.claim or first.reject) + 1) // 2
        )
        caption = f"What '{name}' concludes in each scenario."
        yield Figure(f"claims-{stem}", caption, partial(plots.claims, result, name), bars)
    if part.levels:
        caption = f"The graph of '{name}': each hypothesis's level, and the shares that it passes on."
        rows = min(4 + len(part.levels), 12) if len(part.levels) > 2 else 1
        yield Figure(f"graph-{stem}", caption, partial(plots.graph, result, name), rows)
    if _has_interim_bound(part):
        yield Figure(f"bounds-{stem}", f"The bounds of '{name}'.", partial(plots.bounds, result, name))
    if drawn:
        yield Figure(
            f"rule-{stem}",
            f"The interim decision of '{name}', unless the trial has stopped before.",
            partial(plots.rule, result, name),
        )
        for group in drawn.sizes:
            caption = f"The second-stage size of '{name}' in the {group}."
            yield Figure(f"sizes-{group}-{stem}", caption, partial(plots.rule, result, name, sizes=group))
    if curve := part.futility_curve:
        caption = (
            f"The futility look of '{name}', under the scenarios with a benefit and under no effect "
            f"(standard errors up to {curve.error:.3f})."
        )
        yield Figure(f"futility-{stem}", caption, partial(plots.futility, result, name))
    if part.search and part.search.surface:
        caption = f"The utility of '{name}' around its optimum, on the scales of the search."
        yield Figure(f"surface-{stem}", caption, partial(plots.surface, result, name))
    if part.search:
        yield Figure(f"search-{stem}", f"The search for '{name}'.", partial(plots.history, result, name))


def _has_interim_bound(part: DesignResult) -> bool:
    looks = [bound for by_look in part.boundaries.values() for bound in list(by_look.values())[:-1]]
    futile = part.futility_bounds or {"futility", "futility_z"} & part.parameters.keys()
    return any(futile or bound.z is not None for bound in looks)


def of_regions(regions: Regions) -> Iterator[Figure]:
    yield Figure("regions", "", partial(plots.regions, regions))
    yield Figure("regions-loss", "", partial(plots.loss, regions))
    for design, stem in stems(list(map_of(regions).searched)).items():
        for name, name_stem in stems(map_of(regions).searched[design]).items():
            yield Figure(f"regions-{stem}-{name_stem}", "", partial(plots.parameter, regions, design, name))
