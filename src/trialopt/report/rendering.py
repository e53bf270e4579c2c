"""A drawing as the bytes of a file. Only a process that draws needs to load Matplotlib."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import rc_context, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from ..plots._style import SIZE

_DPI = 150
_PADDING = 0.4  # of the font size, around a figure
_NO_STYLE = ("backend", "interactive")  # these stay as the user has them
_MARGINS, _ROW, _TALLEST = 1.3, 0.5, 40  # inches, in a bar chart
# No dates or random identifiers, so that the same result gives the same files.
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 1}},  # much faster than the usual level, and a sixth larger
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
# Matplotlib's own defaults come first, to undo the user's rcParams, matplotlibrc and styles.
_STYLE: dict[Any, Any] = {key: value for key, value in dict.items(rcParamsDefault) if key not in _NO_STYLE}
_STYLE |= {"svg.hashsalt": "trialopt", "pdf.fonttype": 42}
# A title in a set place is drawn faster, and without an offset no axis writes into that place.
_STYLE |= {"axes.titley": 1.0, "axes.formatter.useoffset": False, "axes.formatter.limits": (-9, 15)}


def rendered(draw: Callable[..., Any], rows: int, kind: str) -> bytes:
    """`rows` are those of a bar chart, whose height follows them, and else 0."""
    height = min(_MARGINS + _ROW * rows, _TALLEST) if rows else SIZE[1]
    file = io.BytesIO()
    with warnings.catch_warnings(), rc_context(_STYLE):
        warnings.simplefilter("ignore", UserWarning)  # of a letter that the font lacks, or a crowded axis
        canvas = Figure(figsize=(SIZE[0], height), dpi=_DPI)
        FigureCanvasAgg(canvas)  # one renderer for all the layout's measurements
        draw(ax=canvas.add_subplot())
        TightLayoutEngine(pad=_PADDING).execute(canvas)  # it takes half as long as a constrained layout
        canvas.savefig(file, format=kind, **_OPTIONS[kind])
    return file.getvalue()
