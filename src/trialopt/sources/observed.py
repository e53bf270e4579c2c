"""One real trial as a source: its results so far, checked against the plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..basics.base import Array, Values
from ..basics.errors import StudyError, suggest
from ..inference.logrank import increment
from ..inference.statistic import Sample, Statistic, average, compare, unstratified
from ..model.observation import Entries, Observation
from .base import CORRELATIONS, Analysis, Milestone, Roster, Setup, Source
from .entries import Reader

_SIZE_SLACK = 0.2  # a look may miss its planned size by this share, plus two, without a warning
_SHARE_SLACK = 0.05  # and a group its planned share by this much


def one(values: Values) -> Any:
    """The single trial's entry of an array."""
    return np.asarray(values).item()


class Observed(Source):
    is_real = True

    def __init__(
        self, setup: Setup, stages: Sequence[str], entries: Entries, override_futility: bool
    ) -> None:
        super().__init__(setup, 1)
        self.stages, self.override_futility = list(stages), override_futility
        self.reader = Reader(setup, entries)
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
        return ObservedAnalysis(self, milestone, roster, before)


class ObservedAnalysis(Analysis):
    before: ObservedAnalysis | None

    def __init__(
        self, source: Observed, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source, self.reader, self.name = source, source.reader, milestone.name

    def given(self, name: str) -> bool:
        """Whether the results hold this statistic, by itself or through all its groups."""
        return self.reader.has(self.name, name) or self._by_group(name)

    def _by_group(self, name: str) -> bool:
        return all(self.reader.has(self.name, group) for group in self.hypotheses.weights(name))

    def goes_on(self, name: str | None = None) -> bool:
        """Whether later results follow: any, or those of this hypothesis."""
        later = self.source.stages[self.index + 1 :]
        if name is None:
            return any(map(self.reader.has, later))
        groups = self.hypotheses.weights(name)
        return any(
            self.reader.has(own, name) or all(self.reader.has(own, g) for g in groups) for own in later
        )

    def overrides(self, name: str) -> Values:
        return np.bool_(self.source.override_futility and (self.goes_on(name) or not self.goes_on()))

    def lots(self) -> Array:
        """The lot fell on those that went on."""
        return np.array([[float(self.goes_on(name))] for name in self.setup.names])

    def strata(self, name: str) -> list[tuple[Sample, Sample]]:
        """The (control, treatment) samples of a statistic's groups; or its own, if it is given as a whole."""
        groups = self.hypotheses.weights(name)
        # Oversampled groups must be weighted back, and so cannot be given as a whole.
        whole = len(groups) == 1 or not (self._by_group(name) or self.setup.oversampled)
        if not (whole and self.reader.has(self.name, name)):
            return [self.reader.samples(self.name, group) for group in groups]
        if len(groups) > 1 and self.setup.stratified:
            self.reader.notes[f"'{name}' is given without its groups, so its test ignores them."] = None
        return [self.reader.samples(self.name, name)]

    def _compared(self, name: str, strata: list[tuple[Sample, Sample]]) -> Statistic:
        if len(strata) == 1:
            return compare(self.plan.endpoint, strata)
        by_cell = dict(
            zip(self.hypotheses.cells_of(name), (own for pair in strata for own in pair), strict=True)
        )
        return self.setup.compare(self.plan.endpoint, name, by_cell.__getitem__)

    def _survival(self, name: str) -> Statistic:
        groups, own = self.hypotheses.weights(name), self.reader.has(self.name, name)
        if len(groups) == 1:
            return self.reader.hazard_ratio(self.name, name if own else next(iter(groups)))
        from_groups = self.setup.oversampled or (not own and self.setup.stratified)
        if (from_groups and self._by_group(name)) or not (own or self._by_group(name)):
            return self._stratified(name)
        whole = self.reader.hazard_ratio(self.name, name)
        parts = [self.read(group).size for group in groups] if self._by_group(name) else [0]
        if all(parts) and whole.size not in (0, sum(parts)):
            raise StudyError(
                f"is not the sum of the groups' events, {sum(parts):g}.", f"{self.name}.{name}.events"
            )
        return whole

    def _stratified(self, name: str) -> Statistic:
        """The log-rank z is the sum of the groups' scores, over the root of the sum of their variances."""
        combined = self.setup.combine(name, self.read)
        if self.setup.oversampled:
            return combined
        groups = map(self.read, self.hypotheses.weights(name))
        score = sum(own.z * np.sqrt(own.information) for own in groups)
        return replace(combined, z=score / np.sqrt(combined.information))

    def read(self, name: str) -> Statistic:
        """As the file has it: cumulative, or for this stage's own patients."""
        survival = self.plan.survival
        return self.once(
            ("read", name),
            lambda: self._survival(name) if survival else self._compared(name, self.strata(name)),
        )

    def cumulative(self, name: str) -> Statistic:
        return self.read(name)

    def added(self, name: str) -> Statistic:
        before = self.before
        if before is None or self.setup.cohorts:
            return self.read(name)
        where = f"{self.name}.{name}"
        if self.plan.survival:
            self.reader.check_new_events(where, before.counted(name), self.counted(name))
            return increment(before.counted(name), self.counted(name))
        earlier, later = before.strata(name), self.strata(name)
        if len(earlier) != len(later):
            earlier, later = unstratified(earlier), unstratified(later)
        new = partial(self.reader.new_patients, where)
        pairs = zip(earlier, later, strict=True)
        return self._compared(name, [(new(old[0], now[0]), new(old[1], now[1])) for old, now in pairs])

    def counted(self, name: str) -> Statistic:
        """A survival statistic whose events are needed."""
        statistic = self.read(name)
        if not statistic.size and not one(statistic.empty):
            raise StudyError("needs its events, on which the decision depends.", f"{self.name}.{name}")
        return statistic

    @property
    def counted_events(self) -> Values:
        return self.counted(self.hypotheses.names[int(one(self.roster.counted))]).size

    def fraction(self, name: str) -> Values:
        if self.plan.survival and self.hypotheses.arms:
            self.counted(name)
        return super().fraction(name)

    def progress(self, name: str) -> tuple[Values, Values]:
        information = self.information_so_far(name)
        earlier = 0.0 if self.before is None else self.before.information_so_far(name)
        if information <= max(earlier, 1e-9) * (1 + 1e-6):
            raise StudyError(
                "has no more information than the look before. Give cumulative data.", f"{self.name}.{name}"
            )
        return 1.0 if self.milestone.final else self.fraction(name), information

    def information_so_far(self, name: str) -> float:
        """For survival, the events. Those of a population that times no look may follow from its interval."""
        statistic = self.read(name)
        if not self.plan.survival:
            return one(statistic.information)
        if statistic.size or self.hypotheses.arms or name == self.setup.counted:
            return one(self.counted(name).size)
        treated = self.reader.treated_share(name)
        return one(statistic.information) / (treated * (1 - treated))

    def observed_variances(self, stagewise: bool) -> dict[str, float]:
        hypotheses, read = self.hypotheses, self.stage if stagewise else self.pooled
        live = [name for name, on in zip(self.setup.names, self.roster.live, strict=True) if on.any()]
        groups = [unit for unit in hypotheses.units if any(unit in hypotheses.weights(name) for name in live)]
        looks = [self] if self.before is None else [self.before, self]
        known = groups if all(look.given(group) for look in looks for group in groups) else live
        return {name: self._variance(name, read(name)) for name in known}

    def _variance(self, name: str, statistic: Statistic) -> float:
        if one(statistic.empty):
            return 0.0
        if self.plan.survival:
            return one(statistic.information)
        se = statistic.se * statistic.unit if self.plan.endpoint.type == "binary" else statistic.se
        return one(se * (self.hypotheses.share(name) if self.setup.stratified else statistic.size)) ** 2

    def correlation(self, inner: str, outer: str) -> Values:
        if self._by_group(outer):
            return super().correlation(inner, outer)
        ratio = self.stage(outer).information / self.stage(inner).information
        return float(np.clip(one(ratio) ** -0.5, *CORRELATIONS))

    def early(self, name: str) -> Statistic:
        is_unit = name in self.hypotheses.units
        if not is_unit and self._by_group(name) and not self.reader.has(self.name, name):
            return self._early_from_groups(name)
        information = one(self.information(name, self.settled))
        if self.plan.survival:  # its dropout comes later, and costs no early outcome
            information /= 1 - self.plan.trial.dropout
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
        """As far as the results tell. A survival entry's `n` is shared out as planned, widest first."""
        hypotheses, found = self.hypotheses, dict[int, float]()
        names = hypotheses.widest_first(hypotheses.comparisons) if self.plan.survival else hypotheses.units
        for name in () if self.setup.cohorts or self.milestone.early else names:
            if self.reader.has(self.name, name) and one(self.has_data(name)):
                cells = hypotheses.cells_of(name)
                if not self.plan.survival:
                    counts = np.array([own.n for own in self.reader.samples(self.name, name)])
                    found |= zip(cells, counts / (1 - self.plan.trial.dropout), strict=True)
                elif n := self.reader.entries.get((self.name, name), Observation()).n:
                    sizes = self.roster.sizes[cells, 0]
                    found |= zip(cells, n * sizes / sizes.sum(), strict=True)
        return found

    @property
    def enrolled(self) -> Array:
        return self.settled

    @property
    def months(self) -> Values:
        """Results do not say when they came, and no rule asks."""
        return np.nan

    def readable(self) -> list[str]:
        """What has results at this look and a place in it; the hypotheses' own statistics last."""
        names = [
            name for name in self.hypotheses.comparisons if self.given(name) and one(self.has_data(name))
        ]
        if self.plan.survival and not self.setup.stratified:  # an unstratified test needs its own entry
            single = [name for name in names if len(self.hypotheses.weights(name)) == 1]
            names = [name for name in names if name in single or self.reader.has(self.name, name)]
        return names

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
        if not self.plan.survival:
            for name in self.setup.names:
                if name in self.readable() and len(self.strata(name)) > 1:
                    self._check_mix(name)

    def _check_closed(self) -> None:
        for name in self.hypotheses.comparisons:
            if self.reader.has(self.name, name) and not one(self.has_data(name)) and self.before:
                if self.setup.cohorts:
                    raise StudyError(
                        f"holds results for '{name}', which the design's rule does not enroll after these "
                        "first-stage results. Check both stages.",
                        self.name,
                    )
                if not self.hypotheses.arms:  # its patients are still followed, but no rule reads them
                    self.reader.used |= {key for key in self.reader.entries if key[:2] == (self.name, name)}

    def _check_size(self) -> None:
        hypotheses, unit = self.hypotheses, "events" if self.plan.survival else "analyzed patients"
        counted = hypotheses.names[int(one(self.roster.counted))]
        for name in hypotheses.widest_first(self.readable()):
            if not self.plan.survival:
                planned = self.planned - (self.before.planned if self.before and self.setup.cohorts else 0)
                expected = planned[hypotheses.cells_of(name)].sum() * (1 - self.plan.trial.dropout)
            elif hypotheses.arms:
                sizes = self.roster.sizes
                expected = (
                    one(self.target)
                    * sizes[hypotheses.cells_of(name)].sum()
                    / (sizes * self.roster.open).sum()
                )
            else:
                expected = one(self.target) * hypotheses.share(name) / hypotheses.share(counted)
            size = one(self.read(name).size)
            if size and abs(size - expected) > _SIZE_SLACK * expected + 2:
                cumulative = (
                    " The results must be cumulative." if self.before and not self.setup.cohorts else ""
                )
                self.reader.warn(
                    f"The stage '{self.name}' has {size:.0f} {unit} for '{name}'; the design plans "
                    f"{expected:.0f}.{cumulative if size < expected else ''}"
                )
            if not hypotheses.arms:  # the widest population speaks for all
                return

    def _check_mix(self, name: str) -> None:
        """The tests count on the groups having their planned shares, in both arms."""
        strata, groups = self.strata(name), list(self.hypotheses.weights(name))
        counts = np.array([[sample.n for sample in pair] for pair in strata], float)
        planned = self.planned - (self.before.planned if self.before and self.setup.cohorts else 0)
        planned = planned[self.hypotheses.cells_of(name)].reshape(-1, 2).sum(axis=1)
        if not counts.sum(axis=0).all() or not planned.sum():
            return
        slack = _SHARE_SLACK + 1 / counts.sum(axis=0).min()
        shares, planned = counts.sum(axis=1) / counts.sum(), planned / planned.sum()
        if np.abs(shares - planned).max() > slack:
            at = int(np.abs(shares - planned).argmax())
            weights = counts.prod(axis=1) / np.maximum(counts.sum(axis=1), 1)
            p = one(compare(self.plan.endpoint, strata, list(weights / weights.sum())).p)
            keeps = "keeps the planned weights" if self.setup.stratified else "pools the groups as they are"
            self.reader.warn(
                f"At '{self.name}', '{groups[at]}' has {shares[at]:.0%} of the patients; the design plans "
                f"{planned[at]:.0%}. The test of '{name}' {keeps}, and gives p = "
                f"{one(self.read(name).p):.3g}. With the groups weighted as observed (Mantel-Haenszel), p "
                f"would be {p:.3g}."
            )
        if not self.setup.stratified and np.ptp(counts / counts.sum(axis=0), axis=1).max() > slack:
            self.reader.warn(
                f"At '{self.name}' the arms differ in their mix of groups, which can bias a test that pools "
                "them."
            )
