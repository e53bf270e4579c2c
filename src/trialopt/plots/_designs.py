"""Figures of designs: how they rank, what they claim, and how they decide."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from ..basics.digits import plus_minus
from ..basics.errors import StudyError, suggest
from ..study.documents.result import stacks_claims
from ..study.result import Result, stored_of
from ._style import DARK, NOTHING, canvas, fill, finish, having, line, marked, rows, swatch
from .arguments import check_names

_CLAIMS = {"subgroup": "Restricted label", "full": "Broad label", "enhanced": "Enhanced label"}


@marked
def ranking(result: Result, *, ax: Axes | None = None) -> Axes:
    """Each design's expected utility, with a bar of twice its error."""
    document = stored_of(result).document
    names, ax = document.ranking, canvas(ax)
    for at, name in enumerate(names):
        part = document.designs[name]
        value, error, face = (
            part.expected_utility,
            part.error,
            "#0072B2" if part.feasible else "white",
        )
        ax.errorbar(value, at, xerr=2 * error, marker="o", color="#0072B2", markerfacecolor=face)
        label = plus_minus(value, error) + ("" if part.feasible else " (infeasible)")
        ax.annotate(label, (value, at), (0, 8), textcoords="offset points", ha="center", fontsize=9)
    ax.margins(x=0.25)
    rows(ax, names)
    return finish(ax, "Expected utility", "")


@marked
def claims(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The probability of each claim in each scenario; without claims, that of each rejection."""
    name, part = having(result, design, lambda *_: True, "claims")
    study = stored_of(result).document.study
    scenarios = list(part.scenarios.values())
    ax = canvas(ax)
    exclusive = stacks_claims(part, study)
    claimed = sorted(scenarios[0].claim, key=lambda key: list(_CLAIMS).index(key) if key in _CLAIMS else -1)
    keys = {key: _CLAIMS.get(key, f"Label for '{key}'") for key in claimed}
    if study.labels:
        keys = {key: f"{key} (add-on)" if label.add_on else key for key, label in study.labels.items()}
    keys = keys or {arm: arm for arm in scenarios[0].reject}
    at = np.arange(len(scenarios))
    left = np.zeros(len(scenarios))
    legend = dict[str, Artist]()
    for index, (key, label) in enumerate(keys.items()):
        values = np.array([(results.claim or results.reject)[key] for results in scenarios])
        if exclusive and not values.any():
            continue
        height = 0.7 / (1 if exclusive else len(keys))
        style = fill(index) | {"linewidth": 0.5}
        middle = at if exclusive else at - 0.35 + (index + 0.5) * height
        bars = ax.barh(middle, values, height, left, **style)
        labels = [f"{value:.0%}" if value >= 0.06 or not exclusive else "" for value in values]
        color = "white" if exclusive and style["facecolor"] == DARK else "black"
        where: dict[str, Any] = {"label_type": "center"} if exclusive else {"padding": 3}
        ax.bar_label(bars, labels, color=color, fontsize=9, **where)
        left, legend[label] = left + values * exclusive, swatch(style)
    if exclusive:
        ax.barh(at, 1 - left, 0.7, left, **NOTHING | {"linewidth": 0.5})
        legend["No claim"] = swatch(NOTHING)
    ax.set(xlim=(0, 1 if exclusive else 1.14), xticks=np.linspace(0, 1, 6))  # with room for the labels
    rows(ax, list(part.scenarios))
    what = "the hypothesis is rejected" if study.has_own_names else "the arm is shown to work"
    x = "Probability" if scenarios[0].claim else f"Probability that {what}"
    return finish(ax, x, "Scenario", f"Claims of '{name}'", legend)


def rule(
    result: Result, design: str | None = None, *, sizes: str | None = None, ax: Axes | None = None
) -> Axes:
    """The interim decision; or, with `sizes` 'subgroup' or 'complement', that group's second-stage size."""
    check_names(sizes=sizes)
    name, _ = having(result, design, lambda name, _: stored_of(result).picture(name), "interim rule")
    drawn = stored_of(result).picture(name)
    assert drawn is not None
    if sizes is not None and sizes not in drawn.sizes:
        raise StudyError(f"is not a size that this rule chooses. {suggest(sizes, drawn.sizes)}", "sizes")
    ax = canvas(ax)
    legend = dict[str, Artist]()
    if sizes is None:
        going = [label for label in drawn.labels if label != "Stop"]
        styles = [
            fill(going.index(label)) if label in going else NOTHING | {"hatch": ""} for label in drawn.labels
        ]
        colors = ListedColormap([str(style["facecolor"]) for style in styles])
        ax.pcolorfast(drawn.x, drawn.y, drawn.choice.T, cmap=colors, vmin=-0.5, vmax=colors.N - 0.5)
        legend = {drawn.labels[index]: swatch(styles[index]) for index in np.unique(drawn.choice)}
    else:
        values = np.ma.masked_equal(drawn.sizes[sizes].T, 0)
        mesh = ax.pcolormesh(drawn.x, drawn.y, values, cmap="cividis_r", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=f"More patients per arm in the {sizes} (white: none)")
    return finish(ax, drawn.x_label, drawn.y_label, f"Interim rule of '{name}'", legend)


def futility(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Sensitivity, specificity and their mean, by futility threshold."""
    name, part = having(result, design, lambda _, part: part.futility_curve, "futility look")
    assert part.futility_curve
    curve = part.futility_curve
    ax = canvas(ax)
    legend = dict[str, Artist]()
    series = {
        "Sensitivity (goes on if it works)": curve.sensitivity,
        "Specificity (stops if it does not)": curve.specificity,
        "Accuracy (their mean)": curve.accuracy,
    }
    for index, (label, values) in enumerate(series.items()):
        (legend[label],) = ax.plot(curve.threshold, values, **line(index))
    best, threshold = curve.most_accurate, part.parameters.get("futility")
    (legend[f"Most accurate: {best:g}"],) = ax.plot(best, max(curve.accuracy), "ko", clip_on=False)
    if threshold is not None:  # else the design has a bound on z
        legend[f"This design: {threshold:.2g}"] = ax.axvline(threshold, color="#777777", linewidth=1)
    ax.set(xlim=(-0.02, 1), ylim=(0, 1))
    return finish(
        ax, "Futility threshold (conditional power)", "Probability", f"Futility look of '{name}'", legend
    )
