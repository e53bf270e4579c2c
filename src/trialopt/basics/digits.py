"""Numbers as text, with no more digits than they deserve."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any


def number(value: Any) -> str:
    """A parameter or an input, to three or four digits."""
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {number(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return "[" + ", ".join(map(number, value)) + "]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= 100:
        return f"{value:,.1f}".removesuffix(".0")
    return f"{value:.6g}" if 0.999 < value < 1 else f"{value:.3g}"


def roughly(value: float, digits: int = 3) -> str:
    """To so many significant digits, and never with an exponent."""
    places = digits - 1 - math.floor(math.log10(abs(value) or 1))
    text = f"{round(value, places):,.{max(places, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def measured(value: float, error: float, size: float | None = None) -> str:
    """A value with no more digits than its error supports, and at most five or so."""
    if value == error == 0 and not size:
        return "0"
    size = max(abs(value if size is None else size), 1e-12)
    digits = min(1 - math.floor(math.log10(max(error, 1e-300))), 4 - math.floor(math.log10(size)))
    digits = min(max(digits, 0), 10)
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def error_text(error: float) -> str:
    """A numerical error, to two digits."""
    return f"{error:.1e}".replace("e-0", "e-") if 0 < error < 1e-4 else f"{float(f'{error:.2g}'):,g}"


def plus_minus(value: float, error: float, size: float | None = None) -> str:
    return measured(value, error, size) + (f" ± {error_text(error)}" if error > 0 else "")


def settings(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {number(value)}" for key, value in parameters.items())
