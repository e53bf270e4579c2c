"""What the figures share. Series differ in more than hue, so they survive gray print and color blindness."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ..basics.errors import StudyError
from ..study.documents.design import DesignResult
from ..study.regions import map_of
from ..study.result import Result, stored_of
from .arguments import check_names

P = ParamSpec("P")
SIZE = (7.0, 4.2)
_TITLE_SIZE = 11
_BESIDE_A_REMARK = 32  # letters of a title that leave room for it in the same line
_LEGEND = 12  # entries that fit beside the axes
_SHORT_LEGEND = 5  # entries, up to which each may take a third line
# Hues from Okabe and Ito's palette; the fills are ordered by lightness.
_LINES = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":", "-.")
_MARKERS = "osD^v<>P"
_FILLS = ("#56B4E9", "#00507E", "#FFF4B8", "#D55E00", "#BFE8DB", "#CC79A7")
DARK = _FILLS[1]  # on which text must be white
_HATCHES = ("", "//", "..", "xx", "\\\\")
NOTHING: dict[str, Any] = {"facecolor": "#F2F2F2", "edgecolor": "#777777", "hatch": "///", "linewidth": 0}


def canvas(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=SIZE, layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        remedy = "Give one of those that plt.subplots() returns, or leave it out."
        raise StudyError(f"must be Matplotlib axes, not {type(ax).__name__}. {remedy}", "ax")
    return ax


def marked(draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """For a figure of the numbers in a result or a map: it says if they are approximate."""

    @wraps(draw)
    def drawn(*given: P.args, **options: P.kwargs) -> Axes:
        ax = draw(*given, **options)
        shown = given[0] if given else options.get("result", options.get("regions"))
        if stored_of(shown).document.approximate if isinstance(shown, Result) else map_of(shown).approximate:
            _remark(ax, "approximate")
        return ax

    return drawn


def with_remark(draw: Callable[..., Axes], remark: str, *, ax: Axes) -> Axes:
    _remark(draw(ax=ax), remark)
    return ax


def _remark(ax: Axes, remark: str) -> None:
    """It stands in the upper right corner, after any other."""
    title = ax.get_title("left")
    if len(title.rpartition("\n")[2]) > _BESIDE_A_REMARK:
        ax.set_title(title + "\n", loc="left", fontsize=_TITLE_SIZE)
    remarks = filter(None, [ax.get_title("right"), remark])
    ax.set_title(", ".join(remarks), loc="right", fontsize=9, style="italic")


def text(value: object, width: int = 60, lines: int = 3) -> str:
    """Users' words, wrapped, and with dollar signs that do not start a formula.

    Too long a text loses its middle, since names that begin alike differ at the end.
    """
    words = " ".join(str(value).split())
    wrapped = [words]
    if len(words) > width:  # a line may also end after an underscore
        wrapped = [line.replace("_ ", "_") for line in textwrap.wrap(words.replace("_", "_ "), width)]
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = ["…" + words[1 - width :].lstrip()]
    return "\n".join(wrapped).replace("$", r"\$")


def line(index: int) -> dict[str, Any]:
    return {"color": _LINES[index % len(_LINES)], "linestyle": _DASHES[index % len(_DASHES)]}


def marker(index: int) -> dict[str, Any]:
    return {"color": _LINES[index % len(_LINES)], "marker": _MARKERS[index % len(_MARKERS)], "linestyle": ""}


def fill(index: int) -> dict[str, Any]:
    hatch = _HATCHES[max(index - 2, 0) % len(_HATCHES)]
    return {"facecolor": _FILLS[index % len(_FILLS)], "edgecolor": "#333333", "hatch": hatch, "linewidth": 0}


def swatch(style: Mapping[str, Any]) -> Patch:
    return Patch(**{**style, "linewidth": 0.5})


def finish(ax: Axes, x: str, y: str, title: str = "", legend: Mapping[str, Artist] | None = None) -> Axes:
    ax.set_xlabel(text(x))
    ax.set_ylabel(text(y, 42))
    ax.set_title(text(title), loc="left", fontsize=_TITLE_SIZE)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        shown = dict(list(legend.items())[:_LEGEND])
        if len(legend) > _LEGEND:
            shown[f"and {len(legend) - _LEGEND} more"] = Patch(visible=False)
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
        labels = [text(label, 24, 3 if len(shown) <= _SHORT_LEGEND else 2) for label in shown]
        ax.legend(list(shown.values()), labels, fontsize=9 if len(shown) < 9 else 7, **place)
    return ax


def rows(ax: Axes, names: list[str]) -> None:
    """Name the rows of a horizontal chart, the first on top."""
    ax.set_yticks(range(len(names)), [text(name, 24) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def having(
    result: Result, design: str | None, test: Callable[[str, DesignResult], object], what: str
) -> tuple[str, DesignResult]:
    """The name and the results of the named design, or of the best one that passes the test."""
    stored = stored_of(result)
    check_names(design=design)
    for name in stored.document.ranking if design is None else [stored.name(design)]:
        if test(name, part := stored.document.designs[name]):
            return name, part
    raise StudyError(f"'{design}' has no {what}." if design else f"none has a {what}.", "design")
