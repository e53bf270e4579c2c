"""The results of a real trial on means or rates: an entry for each arm, or one for their comparison."""

from __future__ import annotations

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError, located
from ..inference.logrank import increment
from ..inference.statistic import Sample, Statistic, merged, since, unstratified
from ..model.observation import ARMS, Observation
from ..model.triggers import Outcomes, parts_of
from .entries import Key
from .results import Results, one

_SHARE_SLACK = 0.05  # by which a group may miss its planned share without a warning
_SD_RATIOS = (0.8, 1.25)  # of an observed sd to one that the design takes as known
_ROUNDED_SQUARES = 1.1  # sds of two digits can be off by this factor in their squares
_COMPARED = ("z", "p", "estimate", "se")  # the keys of an entry that compares the arms itself
_CLEARLY = 0.1  # a z beyond this must have the sign of its estimate


class _ObservedSamples(Results):
    size_unit = "analyzed patients"

    def sample(self, keys: list[Key]) -> Sample:
        """One arm, from its entry under any of these keys."""
        raise NotImplementedError

    def check_new_patients(self, where: str, earlier: Sample, later: Sample) -> None:
        """A slip in either of two cumulative samples would make their difference wildly significant."""

    def samples(self, name: str) -> tuple[Sample, Sample]:
        control, treated = (self.sample(self.reader.keys(self.stage, name, arm)) for arm in ARMS)
        return control, treated

    def strata(self, name: str) -> list[tuple[Sample, Sample]]:
        """The (control, treatment) samples of a statistic's groups; or its own, if it is given as a whole."""
        groups = self.hypotheses.weights(name)
        # Oversampled groups must be weighted back, and so cannot be given as a whole.
        whole = len(groups) == 1 or not (self.by_group(name) or self.setup.oversampled)
        if not (whole and self.has_entry(name)):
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
        if self.is_compared(name):
            return self._from_comparison(name)
        return self._compared(name, self.strata(name))

    def is_compared(self, name: str) -> bool:
        """Whether its entry is the result of a comparison, and not the data of an arm."""
        entry = self.reader.entries.get((self.stage, name), Observation())
        return any(getattr(entry, key) is not None for key in _COMPARED)

    def can_be_read(self, name: str) -> bool:
        """The results of comparisons do not say how their groups are to be pooled."""
        by_group = self.by_group(name) and not any(map(self.is_compared, self.hypotheses.weights(name)))
        return self.has_entry(name) or by_group

    def _from_comparison(self, name: str) -> Statistic:
        entry, family = self.reader.entry([(self.stage, name)], (), (*_COMPARED, "n")), self.plan.family
        control, z = self.plan.control_in(name), entry.given_z
        with located(f"{self.stage}.{name}"):
            if z is None and entry.se is None:
                raise StudyError("needs its se, or a z or p.", "estimate")
            pooled = control + self.treated_share(name) * (entry.estimate or 0)
            if not family.limits[0] < pooled < family.limits[1]:
                pooled = control
            if abs(entry.estimate or 0) > np.ptp(family.limits):
                raise StudyError("is a difference of rates. Write 12 points as 0.12.", "estimate")
            unit = float(family.sd_at(pooled))
            information = self._information(name, entry, unit)
            se = information**-0.5 if entry.se is None else entry.se / unit
            estimate = (z or 0) * se if entry.estimate is None else family.sign * entry.estimate / unit
            if z is not None and abs(z) > _CLEARLY and z * estimate < 0:
                raise StudyError(
                    "contradicts the test. An estimate is treatment less control, and a positive z or a "
                    "small one-sided p favors the treatment.",
                    "estimate",
                )
        share = self.treated_share(name)
        z, patients = estimate / se if z is None else z, information / (share * (1 - share))
        return Statistic(np.array([z]), np.array([estimate]), np.array([se]), patients, unit, information)

    def _information(self, name: str, entry: Observation, unit: float) -> float:
        share = self.treated_share(name)
        if entry.n:
            return entry.n * share * (1 - share)
        if entry.se is not None:
            return (unit / entry.se) ** 2
        if (planned := self.assumed_amount(name)) is None:
            raise StudyError(
                "is missing, and the decision depends on it. Give the patients of both arms.", "n"
            )
        return planned

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        if self.is_compared(name) or self.before.is_compared(name):
            return increment(self.before.read(name), self.read(name))
        earlier, later = self.before.strata(name), self.strata(name)
        if len(earlier) != len(later):
            earlier, later = unstratified(earlier), unstratified(later)

        def new_patients(then: Sample, now: Sample) -> Sample:
            self.check_new_patients(f"{self.stage}.{name}", then, now)
            return since(then, now)

        pairs = zip(earlier, later, strict=True)
        return self._compared(
            name, [(new_patients(old[0], now[0]), new_patients(old[1], now[1])) for old, now in pairs]
        )

    def amount(self, name: str) -> float:
        return one(self.read(name).information)

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        weight = self.hypotheses.share(name) if self.setup.stratified else statistic.size
        return one(self.plan.family.additive_se(statistic) * weight) ** 2

    def counts_given(self) -> dict[int, float]:
        counts = dict[int, float]()
        for name in self.enrolling([unit for unit in self.hypotheses.units if not self.is_compared(unit)]):
            analyzed = np.array([sample.n for sample in self.samples(name)])
            counts |= zip(self.hypotheses.cells_of(name), analyzed / self.plan.analyzed_share, strict=True)
        return counts

    @property
    def _planned_cells(self) -> Array:
        """The patients whom this look's results should count."""
        return self.look.planned - (self.before.look.planned if self.before and self.setup.cohorts else 0)

    def planned_size(self, name: str) -> float | None:
        if Outcomes(self.plan.follow_up, self.look.milestone.fraction) not in parts_of(self.look.trigger):
            return None
        return self._planned_cells[self.hypotheses.cells_of(name)].sum() * self.plan.analyzed_share

    def check(self, name: str) -> None:
        if not self.is_compared(name) and len(self.strata(name)) > 1:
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
                f"At '{self.stage}', '{groups[at]}' has {shares[at]:.0%} of the patients; the design plans "
                f"{planned[at]:.0%}. The test of '{name}' {keeps}, and gives p = "
                f"{one(self.read(name).p):.3g}. With the groups weighted as observed (Mantel-Haenszel), p "
                f"would be {p:.3g}."
            )
        if not self.setup.stratified and np.ptp(counts / counts.sum(axis=0), axis=1).max() > slack:
            self.reader.warn(
                f"At '{self.stage}' the arms differ in their mix of groups, which can bias a test that pools "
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
