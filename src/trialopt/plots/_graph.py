"""The graph by which hypotheses share the level, as protocols draw it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from ..basics.base import Array
from ..protocol.procedures.graph_test import GraphTest
from ..study.result import Result, stored_of
from ._style import canvas, having, text

_BEND = 0.14  # of an arrow's length, which keeps it apart from the one that comes back
_MARK = 0.36  # how far along an arrow its share stands
_MOST_MARKED = 30  # arrows; with more, their widths alone show the shares


def graph(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each hypothesis with its initial level, and arrows with the shares that it passes on once rejected."""
    name, _ = having(result, design, lambda _, part: part.levels, "graph")
    test = stored_of(result).blueprint(name).protocol.test
    ax = canvas(ax)
    sides = stored_of(result).document.study.trial.sides
    assert isinstance(test, GraphTest)
    places = _places(len(test.names))
    size = 9 if len(test.names) <= 8 else 7
    nodes = []
    for hypothesis, weight, (x, y) in zip(test.names, test.graph.weights, places, strict=True):
        box = {
            "boxstyle": "round,pad=0.5",
            "facecolor": "#CFE6F5" if weight else "white",
            "edgecolor": "#0072B2",
        }
        words = f"{text(hypothesis, 16, 2)}\nα = {sides * test.alpha * weight:.3g}"
        nodes.append(ax.text(x, y, words, ha="center", va="center", fontsize=size, bbox=box, zorder=3))
    shares = np.array(test.graph.transitions)
    edges = np.argwhere(shares > 0)
    for source, target in edges:
        ends = {"patchA": nodes[source].get_bbox_patch(), "patchB": nodes[target].get_bbox_patch()}
        _arrow(ax, places[source], places[target], shares[source, target], len(edges) <= _MOST_MARKED, ends)
    height = 1.25 if len(test.names) > 2 else 0.4  # two hypotheses stand in one row
    ax.set(xlim=(-1.9, 1.9), ylim=(-height, height), aspect="equal")
    ax.set_title(text(f"The graph of '{name}'"), loc="left", fontsize=11)
    ax.set_axis_off()
    return ax


def _places(count: int) -> Array:
    """Clockwise around an ellipse, from the upper left."""
    angles = np.pi / 2 + np.pi / count - 2 * np.pi * np.arange(count) / count
    return np.column_stack([1.5 * np.cos(angles), np.sin(angles)])


def _arrow(ax: Axes, start: Array, end: Array, share: float, marked: bool, ends: dict[str, Any]) -> None:
    style: dict[str, Any] = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={_BEND}",
        "mutation_scale": 13,
        "color": "#444444",
    }
    arrow = FancyArrowPatch(tuple(start), tuple(end), linewidth=0.4 + 1.2 * share, zorder=4, **style, **ends)
    ax.add_patch(arrow)
    if marked:
        step = end - start
        control = (start + end) / 2 + _BEND * np.array([step[1], -step[0]])
        x, y = (1 - _MARK) ** 2 * start + 2 * _MARK * (1 - _MARK) * control + _MARK**2 * end
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(x, y, f"{share:.3g}", ha="center", va="center", fontsize=8, bbox=box, zorder=5)
