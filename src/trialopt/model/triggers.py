"""What a look waits for. Each source works out for itself when each single thing comes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from ..basics.base import Array


@dataclass(frozen=True)
class Outcomes:
    """The outcomes of the patients who are planned for the look, each known so many months after entry."""

    follow_up: float
    share: float  # of the patients


@dataclass(frozen=True)
class Events:
    """This share of the event target, as that stands when the look comes."""

    share: float


@dataclass(frozen=True)
class EventsOf:
    """So many events of one hypothesis, of the control, or of one endpoint in all arms that are running."""

    name: str
    count: float


@dataclass(frozen=True)
class AfterLastEntry:
    months: float


@dataclass(frozen=True)
class Month:
    """Counted from the start of enrollment."""

    month: float


@dataclass(frozen=True)
class Earliest:
    """The look comes once `awaited` has come, and at the `deadline` if it has not."""

    awaited: Trigger
    deadline: Month


@dataclass(frozen=True)
class Latest:
    """The look comes once all of these have come."""

    triggers: tuple[Trigger, ...]


Part: TypeAlias = Outcomes | Events | EventsOf | AfterLastEntry | Month
Trigger: TypeAlias = Part | Earliest | Latest


def latest(*triggers: Trigger) -> Trigger:
    return triggers[0] if len(triggers) == 1 else Latest(triggers)


def parts_of(trigger: Trigger) -> list[Trigger]:
    """The single things that it waits for."""
    if isinstance(trigger, Latest):
        return [part for inner in trigger.triggers for part in parts_of(inner)]
    return [*parts_of(trigger.awaited), trigger.deadline] if isinstance(trigger, Earliest) else [trigger]


def time_of(trigger: Trigger, time_of_part: Callable[[Part], Array]) -> Array:
    """When the look comes, from the time of each single thing that it waits for."""
    match trigger:
        case Earliest(awaited, deadline):
            return np.minimum(time_of(awaited, time_of_part), time_of_part(deadline))
        case Latest(triggers):
            return reduce(np.maximum, (time_of(inner, time_of_part) for inner in triggers))
    return time_of_part(trigger)
