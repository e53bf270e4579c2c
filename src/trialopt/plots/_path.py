"""The path of a real trial's z against its bounds."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..model.observation import OVERRUN
from ..protocol.decision import Decision
from ._style import finish, line, marker

_HIGHEST_SHOWN = 6  # a bound above this z would flatten the rest


def path(decision: Decision, name: str, *, ax: Axes) -> Axes:
    points = dict(decision.path[name])
    legend = dict[str, Artist]()
    overrun = points.pop(OVERRUN, None)
    reached = max((point["fraction"] or 0 for point in points.values() if point["z"] is not None), default=0)
    shown = [
        point for point in points.values() if point["z"] is not None or (point["fraction"] or 0) > reached
    ]
    fractions, z, efficacy, futility = (
        np.array([point[key] for point in shown], float) for key in ("fraction", "z", "efficacy", "futility")
    )
    efficacy[efficacy > max(_HIGHEST_SHOWN, np.nanmax(z, initial=0) + 1)] = np.nan
    series = {
        "Observed z": (z, marker(0) | line(0)),
        "Efficacy bound": (efficacy, marker(1) | line(1)),
        "Futility bound": (futility, {"marker": "v", "linestyle": ":", "color": "#555555"}),
    }
    for label, (values, style) in series.items():
        if (known := ~np.isnan(values)).any():
            (legend[label],) = ax.plot(fractions[known], values[known], **style)
    for x, value in zip(fractions[~np.isnan(z)], z[~np.isnan(z)], strict=True):
        ax.annotate(
            f"{value:.2f}",
            (x, value),
            (-8, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            fontsize=9,
        )
    if overrun:
        for label, key, index in (("With the overrun", "z", 0), ("Its bound", "efficacy", 1)):
            if overrun[key] is not None:
                x, y = np.array([[overrun["fraction"]], [overrun[key]]], float)
                (legend[label],) = ax.plot(x, y, **marker(index), fillstyle="none")
    ax.axhline(0, color="#CCCCCC", linewidth=0.8, zorder=0)
    ax.set_xlim(0, max(1.06, 1.06 * fractions.max(initial=0)))
    ax.margins(y=0.15)
    verdict = "rejected" if name in decision.rejected else "not rejected"
    return finish(
        ax, "Share of the planned information", "z", f"The null hypothesis of '{name}' is {verdict}", legend
    )
