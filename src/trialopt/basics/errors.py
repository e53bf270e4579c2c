"""The one error and the one warning that users see."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# What other books and programs call our keywords. Spelling alone would take binomial for normal.
_SYNONYMS = {
    "binary": "binomial bernoulli dichotomous logistic proportion proportions rate rates response responder",
    "normal": "continuous gaussian mean means numeric quantitative",
    "survival": "time_to_event timetoevent tte event events exponential weibull cox logrank log_rank os pfs",
    "estimated": "unknown",
    "higher": "greater larger more increase up upper",
    "lower": "less smaller fewer decrease down",
    "hochberg": "simes",
    "hazard_ratio": "hr",
    "log_hazard_ratio": "log_hr loghr",
    "n_per_arm": "sample_size",
    "traditional": "all_comers allcomers",
}
# Endpoints that we lack, and that are spelled much like one that we have.
_FALSE_FRIENDS = ("nonnormal", "non_normal")


class StudyError(ValueError):
    """Bad input. The message names the file, the key and the remedy."""

    def __init__(self, message: str, key: str = "", file: str = "") -> None:
        super().__init__(message, key, file)
        self.message, self.key, self.file = message, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.message) if part)


class StudyWarning(UserWarning):
    """Input or a result that is valid but deserves a second look."""


@contextmanager
def located(key: str = "", file: object = "") -> Iterator[None]:
    """Prefix any error raised inside with the key, and the file, that it belongs to."""
    try:
        yield
    except StudyError as error:
        if error.file:
            raise
        raise StudyError(error.message, ".".join(filter(None, (key, error.key))), str(file)) from None


def suggest(name: object, known: Iterable[str]) -> str:
    """A remedy for a name that is not among the known ones."""
    known = list(known)
    lowered = {option.lower(): option for option in known}
    typed = str(name).lower()[:100]
    word = re.sub(r"[\s-]+", "_", typed.strip())
    close = [option for option in lowered if word in _SYNONYMS.get(option, "").split()]
    if not close and word not in _FALSE_FRIENDS:
        close = difflib.get_close_matches(typed, lowered, n=1, cutoff=0.7)
        close = close or [option for option in lowered if typed in option.split("_")]
    hint = f"Did you mean '{lowered[close[0]]}'? " if close else ""
    return f"{hint}Choose from: {', '.join(known)}." if known else "Remove it."


def shown(value: object) -> str:
    """A user's value, short enough to quote in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
