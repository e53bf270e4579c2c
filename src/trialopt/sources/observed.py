"""One real trial as a source: its results so far, checked against the plan."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..basics.base import Array, Values
from ..basics.errors import StudyError, suggest
from ..inference.statistic import Statistic, average
from ..model.observation import Entries
from ..model.setup import Milestone, Roster, Setup
from .base import CORRELATIONS, Analysis, Source
from .entries import Reader

_SIZE_SLACK = 0.2  # a look may miss its planned size by this share, plus two, without a warning


def one(values: Values) -> Any:
    """The single trial's entry of an array."""
    return np.asarray(values).item()


class Observed(Source):
    is_real = True

    def __init__(
        self,
        setup: Setup,
        kind: type[ObservedAnalysis],
        stages: Sequence[str],
        entries: Entries,
        override_futility: bool,
    ) -> None:
        super().__init__(setup, 1)
        self.stages, self.override_futility = list(stages), override_futility
        self.kind, self.reader = kind, Reader(setup, entries)
        for key in entries:
            if key[0] not in stages:
                raise StudyError(f"is not a stage of this design. {suggest(key[0], stages)}", key[0])

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> ObservedAnalysis:
        stage = milestone.name
        if not self.reader.has(stage):
            order = ", ".join(self.stages)
            skipped = (
                " If this look was never held, take it out of the design's looks."
                if stage.startswith("look")
                else ""
            )
            raise StudyError(f"is missing. This design needs its stages in order: {order}.{skipped}", stage)
        for earlier in () if self.setup.cohorts else self.stages[: self.stages.index(stage)]:
            self.reader.check_cumulative(earlier, stage)
        return self.kind(self, milestone, roster, before)


class ObservedAnalysis(Analysis):
    """One look of a real trial. Each family of endpoints has its own way to read the entries."""

    before: ObservedAnalysis | None
    size_unit: ClassVar[str]  # what the size of a statistic counts

    def __init__(
        self, source: Observed, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source, self.reader, self.name = source, source.reader, milestone.name

    # What each family supplies.

    def as_given(self, name: str) -> Statistic:
        raise NotImplementedError

    def since_before(self, name: str) -> Statistic:
        """The statistic of what is new, from cumulative results."""
        raise NotImplementedError

    def information_so_far(self, name: str) -> float:
        """In any unit that stays the same from look to look."""
        raise NotImplementedError

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        """On a scale on which the groups' variances add up to that of their population."""
        raise NotImplementedError

    def counts_given(self) -> dict[int, float]:
        """The patients enrolled, in those cells for which the results tell."""
        raise NotImplementedError

    def planned_size(self, name: str) -> float:
        """What the size of a statistic should be at this look."""
        raise NotImplementedError

    # What follows from that.

    def given(self, name: str) -> bool:
        """Whether the results hold this statistic, by itself or through all its groups."""
        return self.reader.has(self.name, name) or self.by_group(name)

    def by_group(self, name: str) -> bool:
        return all(self.reader.has(self.name, group) for group in self.hypotheses.weights(name))

    def goes_on(self, name: str | None = None) -> bool:
        """Whether later results follow: any, or those of this hypothesis."""
        later = self.source.stages[self.index + 1 :]
        if name is None:
            return any(map(self.reader.has, later))
        groups = self.hypotheses.weights(name)
        return any(
            self.reader.has(stage, name) or all(self.reader.has(stage, g) for g in groups) for stage in later
        )

    def overrides(self, name: str) -> Values:
        return np.bool_(self.source.override_futility and (self.goes_on(name) or not self.goes_on()))

    def lots(self) -> Array:
        """The lot fell on those that went on."""
        return np.array([[float(self.goes_on(name))] for name in self.setup.names])

    def read(self, name: str) -> Statistic:
        """As the file has it: cumulative, or for this stage's own patients."""
        return self.once(("read", name), lambda: self.as_given(name))

    def cumulative(self, name: str) -> Statistic:
        return self.read(name)

    def added(self, name: str) -> Statistic:
        return self.read(name) if self.before is None or self.setup.cohorts else self.since_before(name)

    def progress(self, name: str) -> tuple[Values, Values]:
        information = self.information_so_far(name)
        earlier = 0.0 if self.before is None else self.before.information_so_far(name)
        if information <= max(earlier, 1e-9) * (1 + 1e-6):
            raise StudyError(
                "has no more information than the look before. Give cumulative data.", f"{self.name}.{name}"
            )
        return 1.0 if self.milestone.final else self.fraction(name), information

    def observed_variances(self, stagewise: bool) -> dict[str, float]:
        hypotheses, read = self.hypotheses, self.stage if stagewise else self.pooled
        live = [name for name, on in zip(self.setup.names, self.roster.live, strict=True) if on.any()]
        groups = [unit for unit in hypotheses.units if any(unit in hypotheses.weights(name) for name in live)]
        looks = [self] if self.before is None else [self.before, self]
        known = groups if all(look.given(group) for look in looks for group in groups) else live
        statistics = {name: read(name) for name in known}
        return {
            name: 0.0 if one(x.empty) else self.additive_variance(name, x) for name, x in statistics.items()
        }

    def correlation(self, inner: str, outer: str) -> Values:
        if self.by_group(outer):
            return super().correlation(inner, outer)
        ratio = self.stage(outer).information / self.stage(inner).information
        return float(np.clip(one(ratio) ** -0.5, *CORRELATIONS))

    def early(self, name: str) -> Statistic:
        is_unit = name in self.hypotheses.units
        if not is_unit and self.by_group(name) and not self.reader.has(self.name, name):
            return self._early_from_groups(name)
        information = one(self.information(name, self.settled))
        return self.reader.early(self.name, name, information**-0.5)

    def _early_from_groups(self, name: str) -> Statistic:
        """Weighted by prevalence, or by their patients if the test ignores the groups."""
        groups = self.hypotheses.weights(name)
        patients = [self.settled[self.hypotheses.cells_of(group)].sum() for group in groups]
        weights = list(groups.values()) if self.setup.stratified else patients
        return average(list(map(self.early, groups)), weights)

    @cached_property
    def settled(self) -> Array:
        """The patients that the results count, and else those planned."""
        settled = self.planned.copy()
        if self.before is not None:
            settled = np.where(self.roster.open, settled, self.before.settled)
        for cell, count in self.enrolled_by_cell().items():
            settled[cell] = count
        return settled

    def enrolled_by_cell(self) -> dict[int, float]:
        """As far as the results tell."""
        return {} if self.setup.cohorts or self.milestone.early else self.counts_given()

    def enrolling(self, names: Iterable[str]) -> list[str]:
        """Those that have enrolled up to this look, and have an entry of their own."""
        return [name for name in names if self.reader.has(self.name, name) and one(self.has_data(name))]

    @property
    def enrolled(self) -> Array:
        return self.settled

    @property
    def months(self) -> Values:
        """Results do not say when they came, and no rule asks."""
        return np.nan

    def readable(self) -> list[str]:
        """What has results at this look and a place in it; the hypotheses' own statistics last."""
        return [name for name in self.hypotheses.comparisons if self.given(name) and one(self.has_data(name))]

    def check(self) -> None:
        """Refuse results that cannot be, and warn of those that are far from the plan."""
        self._check_closed()
        for name in self.readable():
            size = one(self.read(name).size)
            if one(self.read(name).empty):
                self.reader.warn(f"{self.name}.{name} holds no information; its z is taken as 0.")
            earlier = self.before and not self.setup.cohorts and name in self.before.readable()
            if earlier and self.before and 0 < size < one(self.before.read(name).size) - 1e-9:
                raise StudyError(
                    "counts fewer than the look before. Give cumulative data.", f"{self.name}.{name}"
                )
        self._check_size()

    def _check_closed(self) -> None:
        for name in self.hypotheses.comparisons:
            if self.reader.has(self.name, name) and not one(self.has_data(name)) and self.before:
                if self.setup.cohorts:
                    raise StudyError(
                        f"holds results for '{name}', which the design's rule does not enroll after these "
                        "first-stage results. Check both stages.",
                        self.name,
                    )
                if not self.hypotheses.has_arms:  # its patients are still followed, but no rule reads them
                    self.reader.used |= {key for key in self.reader.entries if key[:2] == (self.name, name)}

    def _check_size(self) -> None:
        hypotheses = self.hypotheses
        for name in hypotheses.widest_first(self.readable()):
            size, expected = one(self.read(name).size), self.planned_size(name)
            if size and abs(size - expected) > _SIZE_SLACK * expected + 2:
                cumulative = (
                    " The results must be cumulative." if self.before and not self.setup.cohorts else ""
                )
                self.reader.warn(
                    f"The stage '{self.name}' has {size:.0f} {self.size_unit} for '{name}'; the design plans "
                    f"{expected:.0f}.{cumulative if size < expected else ''}"
                )
            if not hypotheses.has_arms:  # the widest population speaks for all
                return
