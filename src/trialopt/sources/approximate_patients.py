"""The normal approximation of a trial that follows patients over time, around what each look expects."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..basics.base import TINY, Array, Values
from ..endpoints.family import Family
from ..inference.statistic import Sample, Statistic
from ..model.belief import Truth
from ..model.setup import Milestone, Roster, Setup
from .approximation import Noise, trials_in
from .base import Analysis, Source
from .courses import courses_of
from .expected_course import ExpectedCourse, ExpectedPatients
from .pilot import stage_normals
from .summaries import FINAL


class ApproximatePatients(ExpectedPatients):
    """Without `normals`, each row of the truth is one average trial."""

    def __init__(self, setup: Setup, truth: Truth, normals: Array | None) -> None:
        super().__init__(setup, truth, trials_in(truth, normals))
        self.noise = Noise(setup, normals)

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> _ApproximateAnalysis:
        return _ApproximateAnalysis(self, milestone, roster, before)

    @cached_property
    def typical(self) -> Source:
        """The average trial of each scenario that is a distribution."""
        return ApproximatePatients(self.setup, self.truth.typical(), None)

    def contrast(self, unit: str, normal: Callable[[int], Array]) -> Array:
        """A unit's standard normal, from those of its two cells."""
        control, treated = self.setup.plan.hypotheses.cells_of(unit)
        sizes = self.setup.sizes + 1e-12
        share = sizes[treated] / (sizes[control] + sizes[treated])
        return (1 - share) ** 0.5 * normal(treated) - share**0.5 * normal(control)

    def normal(self, slot: int, unit: str) -> Array:
        """On the only endpoint. Groups are independent, and arms are correlated through their control."""
        hypotheses = self.setup.plan.hypotheses
        if not hypotheses.has_arms:  # one number for both its cells keeps to the first, best Sobol dimensions
            return self.noise.dimension(slot * len(hypotheses.units) + hypotheses.units.index(unit))
        return -self.contrast(unit, partial(self.noise, slot))

    def stage_normal(self, endpoint: str, look: int, cell: int) -> Array:
        """Standard normal, and high where a cell's new data are good."""
        if self.noise.normals is None:
            return np.zeros(1)
        return self._stage_normals[cell, self.setup.plan.hypotheses.endpoints.index(endpoint), look]

    @cached_property
    def _stage_normals(self) -> Array:
        """Correlated as they are at each scenario's mean effects, if the looks come in the months planned."""
        setup = self.setup
        typical = self.truth.typical()
        normals = self.noise.normals
        assert normals is not None
        examples, scenario = courses_of(typical.effects[unit] for unit in setup.plan.hypotheses.units)
        return stage_normals(setup, typical.rows(examples), scenario, normals)


class _ApproximateAnalysis(ExpectedCourse):
    """The expected statistics of a look, plus their noise."""

    source: ApproximatePatients
    before: _ApproximateAnalysis | None

    def expected(self) -> Analysis:
        if self.source.truth.centers is None:  # its events are the expected ones already
            return self
        return self.twin(self.source.typical)

    def variance(self, unit: str) -> Array:
        """The true one of the log-rank score of a group or an arm, by trial."""
        ratio = self.test_of(unit).null_benefit
        return self.once(("variance", unit), lambda: self.by_trial(self.part(unit, ratio)[4]))

    def path(self, unit: str) -> Array:
        """A standard Brownian motion at this look's planned fraction, which gives `score_noise` its steps.

        Its end is drawn first, and the looks are bridged to it. The final z then hardly depends on their
        timing, which makes differences between designs far less noisy.
        """

        def work() -> Array:
            earlier = 0.0 if self.before is None else self.before.path(unit)
            mean = earlier + self.step * (self.source.normal(FINAL, unit) - earlier)
            if self.milestone.final:
                return mean
            return mean + (self.share * (1 - self.step)) ** 0.5 * self.source.normal(1 + self.index, unit)

        return self.once(("path", unit), work)

    def _step(self, unit: str) -> Array:
        """The standard normal behind what this look adds to a score."""
        if self.plan.by_stage:
            by_cell = partial(self.source.stage_normal, self.hypotheses[unit].endpoint, self.index)
            return self.source.contrast(unit, by_cell)
        earlier = 0.0 if self.before is None else self.before.path(unit)
        return (self.path(unit) - earlier) / max(self.share, 1e-300) ** 0.5  # two looks may coincide

    def score_noise(self, unit: str) -> Array:
        """How far that score is from its expectation: a Brownian motion in its variance."""

        def work() -> Array:
            variance = self.variance(unit)
            so_far = np.zeros(1)
            if self.before is not None and not self.setup.cohorts:
                variance = variance - self.before.variance(unit)
                so_far = self.before.score_noise(unit)
            return so_far + np.sqrt(np.maximum(variance, 0)) * self._step(unit)

        return self.once(("score_noise", unit), work)

    def score_total(self, endpoint: str, cell: int) -> Array:
        """How much better than expected a cell's patients have done, in their standard deviations."""

        def work() -> Array:
            added = self.analyzed(endpoint)[cell]
            so_far = np.zeros(1)
            if self.before is not None:
                added = added - self.before.analyzed(endpoint)[cell]
                so_far = self.before.score_total(endpoint, cell)
            return so_far + np.sqrt(np.maximum(added, 0)) * self.source.stage_normal(
                endpoint, self.index, cell
            )

        return self.once(("score_total", endpoint, cell), work)

    def sample(self, endpoint: str, cell: int) -> Sample:
        family, patients = self.world.families[endpoint], self.hypotheses.cells[cell]
        count = self.analyzed(endpoint)[cell]
        outcome = self.source.truth.outcome(family, patients, self.hypotheses.unit(endpoint, patients))
        error = family.sign * self.score_total(endpoint, cell) / np.maximum(count, TINY)
        if family.by_exposure:
            return Sample(count, np.log(outcome) + error)
        return Sample(count, np.clip(outcome + family.sd_at(outcome) * error, *family.limits))

    def from_exposure(self, name: str) -> Statistic:
        return self.setup.compare(
            self.test_of(name), name, partial(self.sample, self.hypotheses[name].endpoint)
        )

    def test_of(self, name: str) -> Family:
        return super().test_of(name).in_large_samples

    def from_events(self, name: str) -> Statistic:
        groups = self.hypotheses.weights(name)
        if self.setup.oversampled and len(groups) > 1:
            return self.setup.combine(name, self.cumulative)
        mean = self.from_sums(name, self.test_of(name))
        true_variance = sum(self.part(group, self.test_of(group).null_benefit)[4] for group in groups)
        # By branch, how far the z and the estimate move with the score.
        of_z = ~mean.empty / np.sqrt(np.maximum(mean.information, 1e-12))
        of_estimate = ~mean.empty * mean.se / np.sqrt(np.maximum(true_variance, 1e-12))
        noise = sum(map(self.score_noise, groups))
        z = self.by_trial(mean.z) + self.by_trial(of_z) * noise
        estimate = self.by_trial(mean.estimate) + self.by_trial(of_estimate) * noise
        se, size, information = map(self.by_trial, (mean.se, mean.size, mean.information))
        return Statistic(z, estimate, se, size, 1.0, information, mean.null)

    def z_sd(self, name: str) -> Values:
        if not self.test_of(name).by_events or self.setup.oversampled:
            return 1.0
        variance = sum(map(self.variance, self.hypotheses.weights(name)))
        return np.sqrt(np.maximum(variance, 1e-12) / np.maximum(self.pooled(name).information, 1e-12))

    def lots(self) -> Array:
        return self.source.noise.lots()
