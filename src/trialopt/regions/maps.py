"""The best design in each cell of a map, and what keeping one design would lose there."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basics.base import Array, keyword
from ..basics.errors import StudyError
from ..basics.objects import plain
from ..designs.shared.blueprint import Blueprint
from ..inputs.checked import Inputs
from ..model.settings import Axes, Axis
from ..search.eligibility import disqualification
from ..search.journal import Journal, Ledger
from ..search.problem import Problem
from ..search.ranking import Optimum, optima, rank_designs
from ..search.space import Space
from . import grid
from .candidates import ACCURACY, APPROXIMATION, QUADRATURE, SIMULATION
from .survey import MappedDesign, Survey, held, map_design, survey

NO_TRIAL = "no trial"
_COLUMNS = ("x", "y", "best", "loss")  # of a map's table, which no design may be named
_QUICK = "The map is approximate: it rests on the normal approximation, unchecked by simulation."
_ROUTES = {
    APPROXIMATION: "Some cells use the normal approximation, checked against simulation at some of their "
    "optima. Near a boundary its error picks the winner: confirm a cell with optimize.",
    SIMULATION: "Where the normal approximation was not accurate enough, the map uses the trial itself. If "
    "that is simulated, chance picks the winner near a boundary.",
}


@dataclass
class Map:
    """Arrays have one entry for each cell."""

    x: Axis
    y: Axis | None
    kept: str
    study: Inputs
    utility: dict[str, Array]  # by design, simplest first; NaN where it is infeasible
    details: dict[str, Array]
    best: list[str | None]
    worth_running: list[bool | None]
    kept_feasible: Array
    notes: list[str]
    searched: dict[str, list[str]]  # each design's searched parameters

    @property
    def approximate(self) -> bool:
        return _QUICK in self.notes

    @property
    def recommendation(self) -> list[str | None]:
        return [
            NO_TRIAL if worth is False else best
            for best, worth in zip(self.best, self.worth_running, strict=True)
        ]


def make_map(
    study: Inputs, names: list[str], axes: Axes, keep: str | None, problem: Problem, journal: Journal
) -> Map:
    """Optimize each design in every cell, and compare the best with the design that is kept."""
    _check_names(names)
    by_name = {key: axis for key, axis in (("x", axes.x), ("y", axes.y)) if axis}
    cells = survey(grid.studies(study, by_name), [not grid.only_prices(axis) for axis in by_name.values()])
    names = sorted(names, key=lambda name: study.blueprints[name].complexity)
    as_written, best_as_written = _optima_as_written(study, [keep] if keep else names, problem, journal)
    ledger = Ledger(journal.within(study.tables()["designs"], plain(axes), names, keep))
    with_results = axes.y is None

    designs = {}
    for name in names:
        groups = cells.single if study.blueprints[name].uses_prior else cells.shared
        start = as_written[name].point if name in as_written else ()
        designs[name] = map_design(
            name, groups, partial(_design_in, name), problem, ledger, with_results, start
        )
    utility = {name: design.where_feasible(design.utility) for name, design in designs.items()}
    best, worth_running, best_utility = _winners(utility, cells)

    keep = keep or best_as_written or min(names, key=lambda name: np.isnan(utility[name]).sum())
    kept_in = partial(_held_in, keep, as_written[keep].blueprint)
    kept = map_design(f"{keep} (kept)", cells.shared, kept_in, problem, ledger, with_results, ())
    loss = kept.where_feasible(np.maximum(best_utility - kept.utility, 0))

    notes = [
        *_route_notes([*designs.values(), kept], study.blueprints[keep].plan.exact, problem.quick),
        *_level_notes(study, names, as_written),
        *_pace_notes(study, by_name.values()),
    ]
    details = {"loss": loss} | _details(designs, cells)
    searched = {name: _searched(study.blueprints[name], design) for name, design in designs.items()}
    return Map(
        axes.x, axes.y, keep, study, utility, details, best, worth_running, kept.feasible, notes, searched
    )


def _check_names(names: list[str]) -> None:
    for name in names:
        if name in _COLUMNS:
            raise StudyError("is also a column of the map. Rename the design.", f"designs.{name}")


def _optima_as_written(
    study: Inputs, names: list[str], problem: Problem, journal: Journal
) -> tuple[dict[str, Optimum], str | None]:
    """Each design's optimum in the study itself; and of several designs, the best."""
    blueprints = {name: study.blueprints[name] for name in names}
    if len(names) == 1:
        return optima(blueprints, problem, journal), None
    ranking = rank_designs(blueprints, problem, journal)
    return ranking.optima, ranking.best


def _design_in(name: str, cell: Inputs) -> Blueprint[Any]:
    return cell.blueprints[name]


def _held_in(name: str, optimum: Blueprint[Any], cell: Inputs) -> Blueprint[Any]:
    return held(cell.blueprints[name], optimum)


def _winners(utility: dict[str, Array], cells: Survey) -> tuple[list[str | None], list[bool | None], Array]:
    """Each cell's best design, whether it is worth running, and the utility of the best course of action."""
    table = np.nan_to_num(list(utility.values()), nan=-np.inf, neginf=-np.inf)
    names = list(utility)
    top = table.max(axis=0)
    simplest = np.argmax(table >= top - ACCURACY * cells.gain_scales, axis=0)
    feasible = top > -np.inf
    optional = cells.has_gains == 1
    best = [
        names[index] if any_feasible else None for index, any_feasible in zip(simplest, feasible, strict=True)
    ]
    worth = [
        bool(value > 0) if known else None for value, known in zip(top, feasible & optional, strict=True)
    ]
    return best, worth, np.where(feasible, np.where(optional, np.maximum(top, 0), top), np.nan)


def _details(designs: dict[str, MappedDesign], cells: Survey) -> dict[str, Array]:
    attainable = np.where(cells.attainable > 1e-12, cells.attainable, np.nan)
    details: dict[str, Array] = {}
    for name, design in designs.items():
        columns = {"normalized_utility": design.utility / attainable} | design.details
        details |= {f"{name}.{key}": design.where_feasible(column) for key, column in columns.items()}
    return details


def _searched(blueprint: Blueprint[Any], mapped: MappedDesign) -> list[str]:
    """The parameters that the study searches, but for any that an axis fixes."""
    return [dimension.name for dimension in Space(blueprint).dimensions if dimension.name in mapped.details]


def _route_notes(designs: list[MappedDesign], exactly_normal: bool, quick: bool) -> list[str]:
    if quick and not exactly_normal:
        return [_QUICK]
    routes = {route for design in designs for route in design.routes}
    if QUADRATURE in routes and not exactly_normal:
        routes.add(APPROXIMATION)
    return [note for route, note in _ROUTES.items() if route in routes]


def _level_notes(study: Inputs, names: list[str], as_written: dict[str, Optimum]) -> list[str]:
    reasons = {name: disqualification(optimum.blueprint) for name, optimum in as_written.items()}
    notes = [f"'{name}' cannot win in the study as written: {why}." for name, why in reasons.items() if why]
    return notes + [
        f"'{name}' does not keep α by construction. The audit command gives its level."
        for name in names
        if not study.blueprints[name].guarantees_level and not reasons.get(name)
    ]


def _pace_notes(study: Inputs, axes: Iterable[Axis]) -> list[str]:
    resizes = any(keyword(axis.vary).startswith(keyword("trial.n_per_arm")) for axis in axes)
    if not (resizes and study.trial.enrollment and study.trial.enrollment.months):
        return []
    return ["Every size on the axis enrolls in the same months. To let size cost time, give enrollment.rate."]
