"""Which inputs change the recommendation."""

from __future__ import annotations

import math
from itertools import pairwise

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..basics.digits import number
from ..basics.errors import StudyError
from ..inputs.titles import input_title
from ..regions.maps import NO_TRIAL
from ..study.documents.result import VariedInput
from ..study.result import Result, stored_of
from ._style import NOTHING, canvas, fill, finish, marked, rows, swatch

_LABEL_GAP = 0.07  # of a bar: a label closer than this to another is left out


@marked
def sensitivity(result: Result, *, ax: Axes | None = None) -> Axes:
    """A bar for each gain, cost and prior weight, colored by the design that wins; a dot marks the study."""
    document = stored_of(result).document
    if not (document.sensitivity and document.sensitivity.inputs):
        raise StudyError(
            "has no sensitivity analysis. Optimize with sensitivity=True, and check the constraints.",
            "result",
        )
    ax = canvas(ax)
    legend = dict[str, Artist]()
    styles = {name: fill(index) for index, name in enumerate(document.ranking)} | {NO_TRIAL: NOTHING}
    inputs = sorted(document.sensitivity.inputs, key=_distance)
    for row, varied in enumerate(inputs):
        values = [varied.low, *(change.at for change in varied.changes), varied.high]
        edges = [_place(varied, value) for value in values]
        for (left, right), winner in zip(pairwise(edges), varied.winners, strict=True):
            ax.barh(row, right - left, 0.42, left, **styles.get(winner, NOTHING) | {"linewidth": 0.5})
            legend["No trial" if winner == NO_TRIAL else winner] = swatch(styles.get(winner, NOTHING))
        shown: list[float] = []
        for at in [*range(1, len(values) - 1), 0, len(values) - 1]:
            if all(abs(edges[at] - other) > _LABEL_GAP for other in shown):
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
        (mark,) = ax.plot(_place(varied, varied.value), row, "wo", markeredgecolor="black")
    rows(ax, [f"{input_title(varied.path)} ({number(varied.value)})" for varied in inputs])
    ax.set(xlim=(-0.05, 1.05), xticks=[], ylim=(len(inputs) - 0.5, -0.7))
    ax.spines[["bottom", "left"]].set_visible(False)
    ax.tick_params(length=0, labelsize=9)
    return finish(ax, "", "", "The best design as one input varies", legend | {"This study": mark})


def _place(varied: VariedInput, value: float) -> float:
    """Along the bar: probabilities evenly, and gains and costs by their ratio."""
    if varied.path.startswith("scenarios."):
        return value
    return math.log(value / varied.low) / math.log(varied.high / varied.low)


def _distance(varied: VariedInput) -> float:
    return min(
        (abs(_place(varied, change.at) - _place(varied, varied.value)) for change in varied.changes),
        default=2,
    )
