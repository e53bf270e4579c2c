"""Checks of what a figure or a report is asked to show."""

from __future__ import annotations

from ..basics.errors import StudyError, shown


def check_names(**names: object) -> None:
    for key, name in names.items():
        if not isinstance(name, str | None):
            raise StudyError(f"must be a name in quotes, not {shown(name)}.", key)
