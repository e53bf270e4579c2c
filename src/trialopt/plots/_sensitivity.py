"""Which inputs change the recommendation."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..basics.errors import StudyError
from ..study.labels import input_label
from ..study.maps import NO_TRIAL
from ..study.result import Result, stored_of
from ..study.summary import number
from ._style import NOTHING, canvas, fill, finish, rows, swatch

_ROOM = 0.07  # of a bar: a label closer than this to another is left out


def sensitivity(result: Result, *, ax: Axes | None = None) -> Axes:
    """A bar for each gain, cost and prior weight, colored by the design that wins; a dot marks the study."""
    document = stored_of(result).document
    if not (inputs := document.get("sensitivity", {}).get("inputs")):
        raise StudyError(
            "has no sensitivity analysis. Optimize with sensitivity=True, and check the constraints.",
            "result",
        )
    ax, legend = canvas(ax), dict[str, Artist]()
    styles = {name: fill(index) for index, name in enumerate(document["ranking"])} | {NO_TRIAL: NOTHING}
    inputs = sorted(inputs, key=_distance)
    for row, own in enumerate(inputs):
        values = [own["low"], *(change["at"] for change in own["changes"]), own["high"]]
        edges = [_place(own, value) for value in values]
        for (left, right), winner in zip(
            pairwise(edges), [own["first"], *(c["to"] for c in own["changes"])], strict=True
        ):
            ax.barh(row, right - left, 0.42, left, **styles[winner] | {"linewidth": 0.5})
            legend["No trial" if winner == NO_TRIAL else winner] = swatch(styles[winner])
        shown: list[float] = []
        for at in [*range(1, len(values) - 1), 0, len(values) - 1]:
            if all(abs(edges[at] - other) > _ROOM for other in shown):
                weight = "normal" if at in (0, len(values) - 1) else "bold"
                ax.text(
                    edges[at],
                    row - 0.25,
                    number(values[at]),
                    ha="center",
                    va="bottom",
                    fontsize=8,
                    weight=weight,
                )
                shown.append(edges[at])
        (mark,) = ax.plot(_place(own, own["value"]), row, "wo", markeredgecolor="black")
    rows(ax, [f"{input_label(own['path'])} ({number(own['value'])})" for own in inputs])
    ax.set(xlim=(-0.05, 1.05), xticks=[], ylim=(len(inputs) - 0.5, -0.7))
    ax.spines[["bottom", "left"]].set_visible(False)
    ax.tick_params(length=0, labelsize=9)
    return finish(ax, "", "", "The best design as one input varies", legend | {"This study": mark})


def _place(own: dict[str, Any], value: float) -> float:
    """Along the bar: probabilities evenly, and gains and costs by their ratio."""
    if own["path"].startswith("scenarios."):
        return value
    return math.log(value / own["low"]) / math.log(own["high"] / own["low"])


def _distance(own: dict[str, Any]) -> float:
    return min(
        (abs(_place(own, change["at"]) - _place(own, own["value"])) for change in own["changes"]), default=2
    )
