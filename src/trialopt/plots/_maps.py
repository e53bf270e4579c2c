"""Figures of preference regions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..basics.base import Array
from ..basics.errors import StudyError, suggest
from ..inputs.titles import input_title
from ..model.settings import Axis
from ..regions import grid
from ..regions.maps import Map
from ..study.regions import Regions, map_of, unused_name
from ._style import NOTHING, canvas, fill, finish, line, marked, swatch, text
from .arguments import check_names

_BLUR = 1.5  # cells, over which the steps of a boundary are smoothed out
_COARSE = 20  # points on an axis, below which that would move a boundary by too much of the map
_FINE = 100  # points on an axis, from which no gap shows where three regions meet
_HIGHEST_LEAD = 3  # none is as high
_LEAST_LEAD = 0.02  # of a cell's own winner, after smoothing


def _label(axis: Axis) -> str:
    return input_title(axis.vary)


def _grid(regions: Regions, values: object) -> tuple[list[float], list[float], Array]:
    assert regions.y is not None
    return (
        grid.values(regions.x),
        grid.values(regions.y),
        np.reshape(np.array(values), (regions.x.points, -1)).T,
    )


@marked
def regions(regions: Regions, *, ax: Axes | None = None) -> Axes:
    """Where each design is best; with one axis, the curves of expected utility."""
    mapped = map_of(regions)
    if regions.y is None:
        return curves(regions, ax=ax)
    ax = canvas(ax)
    legend = dict[str, Artist]()
    no_trial, infeasible, this_study = (
        unused_name(name, mapped.utility) for name in ("No trial", "None is feasible", "This study")
    )
    recommended = [
        no_trial if worth is False else infeasible if name is None else name
        for name, worth in zip(mapped.best, mapped.worth_running, strict=True)
    ]
    x, y, best = _grid(regions, recommended)
    styles = {name: fill(index) for index, name in enumerate(mapped.utility)}
    styles |= {no_trial: NOTHING | {"hatch": "", "facecolor": "#D9D9D9"}, infeasible: NOTHING}
    inside = {name: best == name for name in styles if name in recommended}
    fine_x, fine_y = (_finer(np.array(values), 0) for values in (x, y))
    for name, lead in _smoothed(inside).items():
        style = styles[name]
        ax.contourf(
            fine_x,
            fine_y,
            lead,
            [0, _HIGHEST_LEAD],
            colors=[style["facecolor"]],
            hatches=[style["hatch"] or None],
        )
        if not inside[name].all():
            ax.contour(fine_x, fine_y, lead, [0], colors="black", linewidths=0.8)
        legend[name] = swatch(style)
    own_x, own_y = (grid.own_value(mapped.study, axis) for axis in (regions.x, regions.y))
    if own_x is not None and own_y is not None and x[0] <= own_x <= x[-1] and y[0] <= own_y <= y[-1]:
        (legend[this_study],) = ax.plot(own_x, own_y, "wo", markeredgecolor="black", clip_on=False, zorder=5)
    return finish(ax, _label(regions.x), _label(regions.y), mapped.study.title or "Best design", legend)


def _smoothed(inside: dict[str, Array]) -> dict[str, Array]:
    """For each region, a surface that is positive in its cells and negative in all others.

    Smoothing only places the boundary between two cells; every cell keeps its own winner.
    """
    from scipy.ndimage import gaussian_filter

    blur = [_BLUR if points >= _COARSE else 0 for points in next(iter(inside.values())).shape]
    blurred = {name: gaussian_filter(region * 1.0, blur, mode="nearest") for name, region in inside.items()}
    finer = {}
    for name, lead in _leads(blurred).items():
        lead = np.where(inside[name], np.maximum(lead, _LEAST_LEAD), np.minimum(lead, -_LEAST_LEAD))
        finer[name] = _finer(_finer(lead, 0), 1)
    return _leads(finer)


def _leads(surfaces: dict[str, Array]) -> dict[str, Array]:
    """Each over the highest of the others, so that one is positive everywhere."""
    if len(surfaces) == 1:
        return surfaces
    return {
        name: own - np.max([surface for other, surface in surfaces.items() if other != name], axis=0)
        for name, own in surfaces.items()
    }


def _finer(values: Array, axis: int) -> Array:
    """With points interpolated between those along this axis, if it has few."""
    points = values.shape[axis]
    places = np.linspace(0, points - 1, (points - 1) * math.ceil(_FINE / points) + 1)
    return np.apply_along_axis(lambda line: np.interp(places, np.arange(points), line), axis, values)


def _by_design(mapped: Map, metric: str, scenario: str | None) -> dict[str, Array | None]:
    """A result of each design along the axis, or None if it has no such. No scenario means overall."""
    columns = dict(mapped.details)
    if scenario is None:  # else a design named 'a.s' could pass for the design 'a' in the scenario 's'
        columns |= {f"{name}.expected_utility": utility for name, utility in mapped.utility.items()}
    prefixes = {name: f"{name}." if scenario is None else f"{name}.{scenario}." for name in mapped.utility}
    known = {key.removeprefix(p): None for p in prefixes.values() for key in columns if key.startswith(p)}
    if metric not in known:
        raise StudyError(f"'{metric}' is not a result of these designs. {suggest(metric, known)}", "metric")
    return {name: columns.get(prefix + metric) for name, prefix in prefixes.items()}


@marked
def curves(
    regions: Regions, metric: str = "expected_utility", *, scenario: str | None = None, ax: Axes | None = None
) -> Axes:
    """Along one axis: each design's `expected_utility` or `normalized_utility`, or a scenario's result."""
    mapped = map_of(regions)
    check_names(metric=metric, scenario=scenario)
    if regions.y is not None:
        raise StudyError("has two axes, and curves need one. Give only x.", "regions")
    scenarios = list(mapped.study.prior.scenarios)
    overall = scenario is None and metric in ("expected_utility", "normalized_utility")
    scenario = scenarios[0] if scenario is None and len(scenarios) == 1 else scenario
    if not overall and scenario not in scenarios:
        raise StudyError(f"must name a scenario. {suggest(scenario, scenarios)}", "scenario")
    by_design = _by_design(mapped, metric, None if overall else scenario)
    ax = canvas(ax)
    legend = dict[str, Artist]()
    for index, (name, values) in enumerate(by_design.items()):
        if values is not None:
            label = f"{name} (where feasible)" if np.isnan(mapped.utility[name]).any() else name
            (legend[label],) = ax.plot(grid.values(regions.x), values, **line(index))
    if overall and False in mapped.worth_running:
        legend[unused_name("No trial", legend)] = ax.axhline(0, color="#777777", linewidth=1)
    ax.set_xlim(regions.x.low, regions.x.high)
    y = metric.replace("_", " ").capitalize() if overall else f"{metric} in '{scenario}'"
    return finish(ax, _label(regions.x), y, mapped.study.title, legend)


@marked
def parameter(regions: Regions, design: str, name: str, *, ax: Axes | None = None) -> Axes:
    """A searched parameter's optimum across the map. Flat optima make it noisier than the utility."""
    mapped = map_of(regions)
    check_names(design=design, name=name)
    if design not in mapped.searched:
        raise StudyError(f"is not in this map. {suggest(design, mapped.searched)}", "design")
    if name not in mapped.searched[design]:
        raise StudyError(f"is not a searched parameter. {suggest(name, mapped.searched[design])}", "name")
    return _values(regions, mapped.details[f"{design}.{name}"], name, f"Optimal {name} of '{design}'", ax)


@marked
def loss(regions: Regions, *, ax: Axes | None = None) -> Axes:
    """The utility lost by keeping one design, with the parameters that suit the study as written."""
    mapped = map_of(regions)
    title = f"Loss from keeping '{regions.kept}' as it is"
    ax = _values(regions, mapped.details["loss"], "Expected utility lost", title, ax)
    if not mapped.kept_feasible.all():
        x = np.array(grid.values(regions.x))
        if regions.y is None:
            style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            (mark,) = ax.plot(
                x[~mapped.kept_feasible], 0 * x[~mapped.kept_feasible], "x", color="#D55E00", **style
            )
        else:
            points = [
                coordinate.ravel()[~mapped.kept_feasible]
                for coordinate in np.meshgrid(x, grid.values(regions.y), indexing="ij")
            ]
            (mark,) = ax.plot(*points, "x", color="#D55E00", markersize=min(6, 120 / len(x)))
        ax.legend([mark], ["Breaks a constraint"], fontsize=9, loc="upper right")
    return ax


def _values(regions: Regions, values: Array, label: str, title: str, ax: Axes | None) -> Axes:
    ax = canvas(ax)
    if regions.y is None:
        ax.plot(grid.values(regions.x), values, **line(0))
        return finish(ax, _label(regions.x), label, title)
    mesh = ax.pcolormesh(*_grid(regions, values), cmap="cividis_r", shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=text(label))
    return finish(ax, _label(regions.x), _label(regions.y), title)
