"""The ways in which users may spell keywords, percentages and the ends of a range."""

from __future__ import annotations

import re

# Only the first pair makes a range. The others are what users try.
RANGE_WORDS = (("low", "high"), ("min", "max"), ("lower", "upper"), ("from", "to"), ("lo", "hi"))


class Percentage(float):
    """A number that was written as a percentage, for a key whose unit is not known until later."""

    __slots__ = ()


def keyword(text: object) -> str:
    """A keyword in its plain spelling: 'Public Health' is 'public_health'."""
    return re.sub(r"[\s_-]+", "_", str(text).strip().lower())


def is_percentage(value: object) -> bool:
    return isinstance(value, Percentage) or (isinstance(value, str) and value.strip().endswith("%"))
