"""The results of a real trial on means or rates: an entry for each arm, or one for their comparison."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError, located
from ..endpoints.scales import LARGEST_LOG_RATIO
from ..inference.logrank import increment
from ..inference.statistic import Rates, Sample, Statistic, merged, since, unstratified
from ..model.observation import ARMS, Observation
from ..model.triggers import Outcomes
from .entries import Key
from .results import Results, one

_SHARE_SLACK = 0.05  # by which a group may miss its planned share without a warning
_SD_RATIOS = (0.8, 1.25)  # of an observed sd to one that the design takes as known
_ROUNDED_SQUARES = 1.1  # sds of two digits can be off by this factor in their squares
_PLANNED_CONTROL = (
    "A comparison of rates does not give the control rate. So a rule on another scale than that of the "
    "results (a ratio, a difference or a standardized difference) takes the planned one. Give each arm's "
    "responders to use the observed one."
)
_COMPARED = ("z", "p", "estimate", "se", "ratio")  # the keys of an entry that compares the arms itself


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
        family = self.plan.about(name).family
        if len(strata) == 1:
            return family.compare(strata)
        by_cell = dict(
            zip(self.hypotheses.cells_of(name), (sample for pair in strata for sample in pair), strict=True)
        )
        return self.setup.compare(family, name, by_cell.__getitem__)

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
        family = self.plan.about(name).family
        control = self.plan.control_in(name)
        by_ratio = not family.scale.positive_is_good
        keys = [key for key in _COMPARED if by_ratio or key != "ratio"]
        entry = self.reader.entry([(self.stage, name)], (), (*keys, "lower", "upper", "n"))
        with located(f"{self.stage}.{name}"):
            difference, error, z = (
                self._as_ratio(name, entry) if by_ratio else self._as_difference(name, entry)
            )
            if z is None:
                raise StudyError("needs its se, or a z or p.", "estimate")
            pooled = control + self.treated_share(name) * (difference or 0)
            unit = float(family.sd_at(pooled if family.limits[0] < pooled < family.limits[1] else control))
            # The error of a ratio depends on the rates as much as on the patients.
            information = self._information(name, entry, None if error is None or by_ratio else error / unit)
            se = information**-0.5 if error is None else error / unit
            share = self.treated_share(name)
            if error and entry.n and not by_ratio:
                # The observed control rate is unknown, so the error may fit either the pooled or the planned.
                implied = sorted(sd * information**-0.5 for sd in (unit, float(family.sd_at(control))))
                self.check_error(name, error, float(np.clip(error, *implied)), entry.n)
            self._check_same_form(name, entry)
            rates = Rates(control) if family.binomial else None
            if rates:
                self.reader.notes[_PLANNED_CONTROL] = None
            blank = Statistic(
                np.array([z]),
                0.0,
                np.array([se]),
                information / (share * (1 - share)),
                unit,
                information,
                rates=rates,
            )
            null = family.scale.as_estimate(family.null_benefit, blank)
            estimate = null + z * se if difference is None else family.sign * difference / unit
            self.check_sign(z, estimate - null)
            if entry.standard_error:
                self.check_z(name, entry.given_z, self._wald(name, entry))
        return replace(blank, estimate=np.array([estimate]), null=null)

    def _check_same_form(self, name: str, entry: Observation) -> None:
        earlier = self.before and self.reader.entries.get((self.before.stage, name))
        if earlier and earlier.standard_error and entry.standard_error and bool(earlier.n) != bool(entry.n):
            self.reader.warn(
                f"'{name}' has its n at only some looks, and its information at the others comes from se. "
                "The bounds need one measure for all looks: give n at each."
            )

    def _as_difference(
        self, name: str, entry: Observation
    ) -> tuple[float | None, float | None, float | None]:
        """Treatment less control, its standard error and the z, as far as the entry tells them."""
        family = self.plan.about(name).family
        if abs(entry.estimate or 0) > np.ptp(family.limits):
            raise StudyError("is a difference of rates. Write 12 points as 0.12.", "estimate")
        if entry.given_z is not None or entry.standard_error is None:
            return entry.estimate, entry.standard_error, entry.given_z
        return entry.estimate, entry.standard_error, self._wald(name, entry)

    def _wald(self, name: str, entry: Observation) -> float:
        family = self.plan.about(name).family
        estimate = entry.log_ratio
        se = entry.standard_error
        assert estimate is not None and se is not None
        if family.scale.positive_is_good:
            return (family.sign * estimate - family.null_benefit) / se
        return family.sign * (estimate - math.log(family.null_benefit)) / se

    def precision_gained(self, name: str) -> float:
        entry = self.reader.entries.get((self.stage, name), Observation())
        statistic = self.read(name)
        is_adjusted = entry.standard_error and entry.n and self.plan.about(name).family.scale.positive_is_good
        return one(statistic.information**-0.5 / statistic.se) if is_adjusted else 1.0

    def _as_ratio(self, name: str, entry: Observation) -> tuple[float | None, float | None, float | None]:
        """The same from a ratio of rates, if the control has its planned rate."""
        control, z = self.plan.control_in(name), entry.given_z
        if entry.log_ratio is None:
            return None, None, z
        treated = control * math.exp(min(entry.log_ratio, LARGEST_LOG_RATIO))
        if z is None and entry.standard_error:
            z = self._wald(name, entry)
        return treated - control, entry.standard_error and treated * entry.standard_error, z

    def _information(self, name: str, entry: Observation, se: float | None) -> float:
        share = self.treated_share(name)
        if entry.n:
            return entry.n * share * (1 - share)
        if se is not None:
            note = (
                f"Without n, the information of '{name}' follows from its standard error and the planned "
                "spread."
            )
            self.reader.notes[note] = None
            return se**-2
        if (planned := self.assumed_amount(name)) is None:
            raise StudyError(
                "is missing, and the decision depends on it. Give the patients of both arms.", "n"
            )
        return planned

    def since_before(self, name: str) -> Statistic:
        assert self.before is not None
        if self.is_compared(name) or self.before.is_compared(name):
            return increment(self.before.read(name), self.read(name))
        earlier = self.before.strata(name)
        later = self.strata(name)
        if len(earlier) != len(later):
            earlier = unstratified(earlier)
            later = unstratified(later)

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
        shared_out = (
            self.shared_out_counts() if any(map(self.is_compared, self.hypotheses.comparisons)) else {}
        )
        counts = {cell: n / self.plan.analyzed_share for cell, n in shared_out.items()}
        for name in self.enrolling([unit for unit in self.hypotheses.units if not self.is_compared(unit)]):
            analyzed = np.array([sample.n for sample in self.samples(name)])
            counts |= zip(self.hypotheses.cells_of(name), analyzed / self.plan.analyzed_share, strict=True)
        return counts

    @property
    def _planned_cells(self) -> Array:
        """The patients whom this look's results should count."""
        return self.look.planned - (self.before.look.planned if self.before and self.setup.cohorts else 0)

    def planned_size(self, name: str) -> float | None:
        if self.look.trigger != Outcomes(self.plan.follow_up, self.look.milestone.fraction):
            return None
        return self._planned_cells[self.hypotheses.cells_of(name)].sum() * self.plan.analyzed_share

    def check(self, name: str) -> None:
        if not self.is_compared(name) and len(self.strata(name)) > 1:
            self._check_mix(name)

    def _check_mix(self, name: str) -> None:
        """The tests count on the groups having their planned shares, in both arms."""
        strata = self.strata(name)
        groups = list(self.hypotheses.weights(name))
        counts = np.array([[sample.n for sample in pair] for pair in strata], float)
        planned = self._planned_cells[self.hypotheses.cells_of(name)].reshape(-1, 2).sum(axis=1)
        if not counts.sum(axis=0).all() or not planned.sum():
            return
        slack = _SHARE_SLACK + 1 / counts.sum(axis=0).min()
        shares = counts.sum(axis=1) / counts.sum()
        planned = planned / planned.sum()
        if np.abs(shares - planned).max() > slack:
            at = int(np.abs(shares - planned).argmax())
            weights = counts.prod(axis=1) / np.maximum(counts.sum(axis=1), 1)
            p = one(self.plan.about(name).family.compare(strata, list(weights / weights.sum())).p)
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
