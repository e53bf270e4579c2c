"""The results of a real trial that come as one entry for each arm: means, or responders."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..inference.statistic import Sample, Statistic, merged, since, unstratified
from ..model.observation import ARMS
from .entries import Key
from .observed import ObservedAnalysis, one

_SHARE_SLACK = 0.05  # by which a group may miss its planned share without a warning
_SD_RATIOS = (0.8, 1.25)  # of an observed sd to one that the design takes as known
_ROUNDED_SQUARES = 1.1  # sds of two digits can be off by this factor in their squares


class _ObservedSamples(ObservedAnalysis):
    before: _ObservedSamples | None
    size_unit = "analyzed patients"

    def sample(self, keys: list[Key]) -> Sample:
        """One arm, from its entry under any of these keys."""
        raise NotImplementedError

    def check_new_patients(self, where: str, earlier: Sample, later: Sample) -> None:
        """A slip in either of two cumulative samples would make their difference wildly significant."""

    def samples(self, name: str) -> tuple[Sample, Sample]:
        control, treated = (self.sample(self.reader.keys(self.name, name, arm)) for arm in ARMS)
        return control, treated

    def strata(self, name: str) -> list[tuple[Sample, Sample]]:
        """The (control, treatment) samples of a statistic's groups; or its own, if it is given as a whole."""
        groups = self.hypotheses.weights(name)
        # Oversampled groups must be weighted back, and so cannot be given as a whole.
        whole = len(groups) == 1 or not (self.by_group(name) or self.setup.oversampled)
        if not (whole and self.reader.has(self.name, name)):
            return [self.samples(group) for group in groups]
        if len(groups) > 1 and self.setup.stratified:
            self.reader.notes[f"'{name}' is given without its groups, so its test ignores them."] = None
        return [self.samples(name)]

    def _compared(self, name: str, strata: list[tuple[Sample, Sample]]) -> Statistic:
        if len(strata) == 1:
            return self.plan.family.compare(strata)
        by_cell = dict(
            zip(self.hypotheses.cells_of(name), (sample for pair in strata for sample in pair), strict=True)
        )
        return self.setup.compare(self.plan.family, name, by_cell.__getitem__)

    def as_given(self, name: str) -> Statistic:
        return self._compared(name, self.strata(name))

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        earlier, later = self.before.strata(name), self.strata(name)
        if len(earlier) != len(later):
            earlier, later = unstratified(earlier), unstratified(later)

        def new_patients(then: Sample, now: Sample) -> Sample:
            self.check_new_patients(f"{self.name}.{name}", then, now)
            return since(then, now)

        pairs = zip(earlier, later, strict=True)
        return self._compared(
            name, [(new_patients(old[0], now[0]), new_patients(old[1], now[1])) for old, now in pairs]
        )

    def information_so_far(self, name: str) -> float:
        return one(self.read(name).information)

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        weight = self.hypotheses.share(name) if self.setup.stratified else statistic.size
        return one(self.plan.family.additive_se(statistic) * weight) ** 2

    def counts_given(self) -> dict[int, float]:
        counts = dict[int, float]()
        for name in self.enrolling(self.hypotheses.units):
            analyzed = np.array([sample.n for sample in self.samples(name)])
            counts |= zip(self.hypotheses.cells_of(name), analyzed / self.plan.analyzed_share, strict=True)
        return counts

    @property
    def _planned_cells(self) -> Array:
        """The patients whom this look's results should count."""
        return self.planned - (self.before.planned if self.before and self.setup.cohorts else 0)

    def planned_size(self, name: str) -> float:
        return self._planned_cells[self.hypotheses.cells_of(name)].sum() * self.plan.analyzed_share

    def check(self) -> None:
        super().check()
        for name in self.setup.names:
            if name in self.readable() and len(self.strata(name)) > 1:
                self._check_mix(name)

    def _check_mix(self, name: str) -> None:
        """The tests count on the groups having their planned shares, in both arms."""
        strata, groups = self.strata(name), list(self.hypotheses.weights(name))
        counts = np.array([[sample.n for sample in pair] for pair in strata], float)
        planned = self._planned_cells[self.hypotheses.cells_of(name)].reshape(-1, 2).sum(axis=1)
        if not counts.sum(axis=0).all() or not planned.sum():
            return
        slack = _SHARE_SLACK + 1 / counts.sum(axis=0).min()
        shares, planned = counts.sum(axis=1) / counts.sum(), planned / planned.sum()
        if np.abs(shares - planned).max() > slack:
            at = int(np.abs(shares - planned).argmax())
            weights = counts.prod(axis=1) / np.maximum(counts.sum(axis=1), 1)
            p = one(self.plan.family.compare(strata, list(weights / weights.sum())).p)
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


class ObservedMeans(_ObservedSamples):
    def sample(self, keys: list[Key]) -> Sample:
        entry, known = self.reader.entry(keys, ("n", "mean"), ("sd",)), self.plan.family.effect_unit
        if entry.n == 0:
            raise StudyError("has no patients. Check n.", ".".join(keys[0]))
        if entry.sd and not _SD_RATIOS[0] <= entry.sd / known <= _SD_RATIOS[1]:
            self.reader.warn(
                f"The design takes the sd as known ({known:g}), but an observed sd is far from it."
            )
        return Sample(entry.n, np.array([entry.mean]))


class ObservedVariances(_ObservedSamples):
    """Means with their standard deviations, for a t-test."""

    def sample(self, keys: list[Key]) -> Sample:
        entry = self.reader.entry(keys, ("n", "mean", "sd"), ())
        return Sample(entry.n, np.array([entry.mean]), max(entry.n - 1, 0) * entry.sd**2)

    def check_new_patients(self, where: str, earlier: Sample, later: Sample) -> None:
        least = merged(earlier, since(earlier, later)._replace(squares=0.0)).squares
        if np.any(least > _ROUNDED_SQUARES * later.squares):
            raise StudyError(
                "has an sd too small for the means and the sd of the look before. Check both, and give "
                "cumulative data.",
                where,
            )


class ObservedRates(_ObservedSamples):
    def sample(self, keys: list[Key]) -> Sample:
        entry = self.reader.entry(keys, ("n", "responders"), ())
        return Sample(entry.n, np.array([entry.responders / max(entry.n, 1)]))

    def check_new_patients(self, where: str, earlier: Sample, later: Sample) -> None:
        new = since(earlier, later)
        if np.any(new.n * new.mean > new.n + 1e-6):
            raise StudyError(
                "has more new responders than new patients since the look before. Check both.", where
            )
