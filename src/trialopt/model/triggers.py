"""What a look waits for. Each source works out for itself when that is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of the patients who are planned for the look, each known so many months after entry."""

    follow_up: float


@dataclass(frozen=True)
class Events:
    """This share of the event target, as that stands when the look comes."""

    share: float


@dataclass(frozen=True)
class AfterLastEntry:
    months: float


@dataclass(frozen=True)
class Latest:
    """The look comes once all of these have come."""

    triggers: tuple[Trigger, ...]


Trigger: TypeAlias = Outcomes | Events | AfterLastEntry | Latest
