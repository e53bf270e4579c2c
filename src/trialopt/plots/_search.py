"""Figures of the search."""

from __future__ import annotations

import re

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..basics.digits import measured, number
from ..basics.errors import StudyError
from ..designs.shared.meaning import Unit, path_of, unit_of
from ..search.space import Dimension
from ..study.result import Result, stored_of
from ._style import canvas, finish, having, marked, marker

_PHASES = {"boundary": "Corners of the ranges", "sampler": "Optuna's sampler", "refine": "Local refinement"}


@marked
def surface(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Expected utility over two searched parameters, with any others at their optimum."""
    name, part = having(
        result, design, lambda _, part: part.search and part.search.surface, "utility surface"
    )
    assert part.search and part.search.surface
    grid, ax = part.search.surface, canvas(ax)
    searched = [(key, part.searched[key]) for key in grid.parameters]
    # Each axis has the scale of the search, on which the optimum is not squeezed against a bound.
    scales = [
        Dimension((key,), parameter.range[0], parameter.range[1], parameter.scale)
        for key, parameter in searched
    ]
    values = np.ma.masked_invalid(np.array(grid.utility, float).T)
    at = [
        np.array([scale.unit(v) for v in axis]) for scale, axis in zip(scales, (grid.x, grid.y), strict=True)
    ]
    if not np.ma.is_masked(values):  # only to round the contours' corners
        from scipy.interpolate import PchipInterpolator

        fine = [np.linspace(axis[0], axis[-1], 101) for axis in at]
        values = PchipInterpolator(at[0], PchipInterpolator(at[1], values)(fine[1]), axis=1)(fine[0])
        at = fine
    # The contours crowd toward the top, where the choice is made.
    low = values.min()
    high = values.max()
    levels = high - (high - low) * np.linspace(1, 0, 9) ** 2
    bands = ax.contourf(*at, values, levels, colors=colormaps["cividis"](np.linspace(0, 1, 8)), extend="both")
    ax.figure.colorbar(
        bands,
        ax=ax,
        label="Expected utility",
        ticks=levels,
        format=lambda v, _: measured(v, (high - low) / 30),
    )
    best = (scale.unit(parameter.value) for scale, (_, parameter) in zip(scales, searched, strict=True))
    ax.plot(*best, "*", color="white", markeredgecolor="black", markersize=15, clip_on=False, zorder=5)
    blueprint, labels = stored_of(result).blueprint(name), []
    for scale, axis in zip(scales, (ax.xaxis, ax.yaxis), strict=True):
        unit = unit_of(blueprint, path_of(scale.name, blueprint)) or Unit(float, float, "")
        inner = [unit.to(scale.value(place)) for place in (0.2, 0.4, 0.6, 0.8)]
        inner = [1 - float(f"{1 - v:.1g}") if 0.99 < v < 1 else float(f"{v:.2g}") for v in inner]
        ticks = sorted({scale.low, *(scale.clipped(unit.back(v)) for v in inner), scale.high})
        axis.set_ticks(list(map(scale.unit, ticks)), [number(unit.to(tick)) for tick in ticks])
        in_units = re.sub(r"{.*}|about", "", unit.words).strip()
        labels.append(f"{scale.name} ({in_units})" if in_units else scale.name)
    return finish(ax, labels[0], labels[1], f"Utility of '{name}' (star: the optimum)")


@marked
def history(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The utility of each point that the search tried, and the best feasible one so far."""
    name, part = having(result, design, lambda _, part: part.search, "search")
    assert part.search
    trials = part.search.trials
    ax = canvas(ax)
    legend = dict[str, Artist]()
    utility = np.array(trials.utility)
    feasible = np.array(trials.feasible, bool)
    phases = np.array(trials.phase)
    order = np.arange(1, len(utility) + 1)
    for index, (phase, label) in enumerate(_PHASES.items()):
        if (on := (phases == phase) & feasible).any():
            (legend[label],) = ax.plot(order[on], utility[on], **marker(index), markersize=3.5, alpha=0.7)
    if not feasible.all():
        (legend["Infeasible"],) = ax.plot(
            order[~feasible], utility[~feasible], "x", color="#999999", markersize=3.5
        )
    best = np.fmax.accumulate(np.where(feasible, utility, np.nan))
    (legend["Best so far"],) = ax.step(order, best, "k", where="post", linewidth=1)
    return finish(ax, "Point tried", "Expected utility in the search", f"Search for '{name}'", legend)


@marked
def tradeoff(result: Result, *, ax: Axes | None = None) -> Axes:
    """The Pareto front between the sponsor's and the public-health utility."""
    traded = stored_of(result).document.tradeoff
    if not traded or not traded.front:
        raise StudyError(
            "has no trade-off. Optimize with tradeoff=True, and check the constraints.", "result"
        )
    ax = canvas(ax)
    legend = dict[str, Artist]()
    for index, name in enumerate(dict.fromkeys(point.design for point in traded.front)):
        points = [(point.sponsor, point.public_health) for point in traded.front if point.design == name]
        (legend[name],) = ax.plot(*zip(*points, strict=True), **marker(index), markersize=4)
    for (view, best), shape in zip(traded.optima.items(), "s^", strict=False):
        (mark,) = ax.plot(
            best.sponsor, best.public_health, f"k{shape}", markersize=13, markerfacecolor="none"
        )
        legend[f"{view.replace('_', '-').capitalize()} optimum"] = mark
    ax.margins(0.1)
    ax.locator_params(nbins=5)
    x, y = "Sponsor's expected utility", "Public-health expected utility"
    return finish(ax, x, y, "Designs that no other beats in both views", legend)
