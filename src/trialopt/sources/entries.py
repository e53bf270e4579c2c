"""The entries of an observed trial, as the results of its stages hold them."""

from __future__ import annotations

import numpy as np

from ..basics.base import FULL
from ..basics.errors import StudyError, located
from ..basics.objects import plain
from ..inference.statistic import Statistic
from ..model.observation import ARMS, CUMULATIVE, Entries, Observation
from ..model.setup import Setup

Key = tuple[str, ...]
_EARLY = ("early_effect", "early_z")


class Reader:
    """Keeps track of the entries that were used, and of what deserves a word."""

    def __init__(self, setup: Setup, entries: Entries) -> None:
        self.setup, self.plan, self.entries = setup, setup.plan, entries
        self.used: set[Key] = set()
        self.notes: dict[str, None] = {}
        self.warnings: dict[str, None] = {}

    def has(self, stage: str, name: str | None = None) -> bool:
        """Whether the stage has any entry, or one for this population, group or arm."""
        names = {name, *ARMS} if name == FULL else {name}
        return any(key[0] == stage and (name is None or key[1] in names) for key in self.entries)

    def keys(self, stage: str, name: str, arm: str) -> list[Key]:
        """The ways to write one arm of a comparison."""
        if self.plan.hypotheses.has_arms and not self.plan.hypotheses.named:
            return [(stage, "control" if arm == "control" else name), (stage, name, arm)]
        return [(stage, name, arm), (stage, arm)] if name == FULL else [(stage, name, arm)]

    def entry(self, keys: list[Key], needs: tuple[str, ...], allows: tuple[str, ...]) -> Observation:
        key = next((key for key in keys if key in self.entries), keys[0])
        with located(".".join(key)):
            if key not in self.entries:
                given = ", ".join(".".join(path[1:]) for path in self.entries if path[0] == key[0])
                raise StudyError(
                    "is missing, and the decision depends on it. Give its "
                    f"{' and '.join(needs or allows[:1])}. This stage has: {given}."
                )
            entry = self.entries[key]
            for name in plain(entry):
                if name not in (*needs, *allows, "confidence", *(_EARLY if self.plan.trial.early else ())):
                    raise StudyError(
                        f"does not fit this endpoint, which takes {', '.join(needs + allows)}.", name
                    )
            for name in needs:
                if getattr(entry, name) is None:
                    raise StudyError("is missing, and the decision depends on it.", name)
        self.used.add(key)
        return entry

    def warn(self, sentence: str) -> None:
        self.warnings[sentence] = None

    def early(self, stage: str, name: str, se: float) -> Statistic:
        """From the effect size or the z; `se` follows from the sizes, for whichever is not given."""
        key = next(
            (key for key in [(stage, name), *self.keys(stage, name, "treatment")] if key in self.entries),
            None,
        )
        entry = self.entries[key] if key else Observation()
        if key is None or (entry.early_effect is None and entry.early_z is None):
            raise StudyError(
                "needs early_effect or early_z, on which the decision depends.", f"{stage}.{name}"
            )
        self.used.add(key)
        if entry.early_z is None or entry.early_effect is None:
            self.notes[
                "Where only one of early_effect and early_z is given, the other follows from the size; at a "
                "look at the early outcome alone, from the planned size."
            ] = None
        estimate = entry.early_z * se if entry.early_effect is None else entry.early_effect
        z = estimate / se if entry.early_z is None else entry.early_z
        return Statistic(np.array([z]), np.array([estimate]), np.array([se]))

    def check_cumulative(self, earlier: str, later: str) -> None:
        for key, entry in self.entries.items():
            before = self.entries.get((earlier, *key[1:])) if key[0] == later else None
            for count in CUMULATIVE if before else ():
                if getattr(entry, count) is not None and getattr(entry, count) < (
                    getattr(before, count) or 0
                ):
                    key_name = ".".join((*key, count))
                    raise StudyError("is lower than at the look before. Give cumulative data.", key_name)
