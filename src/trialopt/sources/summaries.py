"""Normal and binary trials, simulated through sufficient statistics, without patients.

The data of the planned final analysis are drawn first, and the looks are bridged to them. The final data
are then the same whatever the looks, which makes differences between designs far less noisy.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..basics.base import TINY, Array, Values
from ..endpoints.family import Family
from ..inference.statistic import Sample, Statistic, since
from ..inference.tails import density
from ..model.belief import Truth
from ..model.setup import Milestone, Roster, Setup
from ..model.triggers import Month, Outcomes, Part, time_of
from .accrual import Flow, entered_by, month_of_entry
from .base import Analysis, Source
from .discrete import binomial, hypergeometric
from .early import early_statistic
from .streams import Streams, stream_name

FINAL, EARLY, LOOKS = 0, 1, 2  # slots of a cell's random numbers; look k has the slot LOOKS + k
_NO_SPREAD = 1e-9  # stands for the standard deviation at a rate of 0 or 1
_MOMENT = 1e-9  # months, within which an entry counts as having happened
_EMPTY_STAGE = 1e-3  # patients; nobody waits for the outcomes of fewer


class Drawn(NamedTuple):
    """One cell so far: its analyzed patients, the total that is bridged, and its sample."""

    count: Values
    total: Values
    sample: Sample


class _Seen(NamedTuple):
    """What a look worked out. The analysis itself would refer back to its source, and be freed late."""

    past: dict[Hashable, Any] | None
    sizes: Array
    known: dict[Hashable, Any]


_NOBODY = Drawn(0.0, 0, Sample(0.0, 0.0))


class Summaries(Source):
    """A normal outcome with a known variance. The total is that of the patients' standardized errors."""

    def __init__(self, setup: Setup, truth: Truth, n: int, streams: Streams) -> None:
        super().__init__(setup, n, truth)
        self.truth, self.streams, self.family = truth, streams, self.world.family
        self._finals: dict[int, tuple[Values, Values]] = {}
        self._means: dict[int, Values] = {}
        self._seen: dict[Milestone, _Seen] = {}

    def analyze(self, milestone: Milestone, roster: Roster, before: Analysis | None) -> Analysis:
        analysis = SummaryAnalysis(self, milestone, roster, before)
        if milestone.waits_for is not None:  # its data depend on the pace, and so on who was dropped
            return analysis
        past = None if before is None else before.known
        twin = self._seen.setdefault(milestone, _Seen(past, roster.sizes, analysis.known))
        if twin.past is past and twin.sizes is roster.sizes:  # the same data, whoever was dropped
            analysis.known = twin.known
        return analysis

    def generator(self, slot: int, cell: int, *name: str) -> np.random.Generator:
        return self.streams(slot, *stream_name(self.setup.plan.hypotheses.cells[cell]), *name)

    def normal(self, slot: int, cell: int) -> Array:
        return self.generator(slot, cell).standard_normal(self.n)

    def early_normal(self, look: int, cell: int) -> Array:
        return self.generator(EARLY, cell, *["later"] * look).standard_normal(self.n)

    def lots(self, look: int) -> Array:
        return self.streams("lots", look).random((len(self.setup.names), self.n))

    def analyzed(self, patients: Values) -> Values:
        kept = patients * self.world.analyzed_share
        return self.setup.plan.whole(kept) if self.rounds else kept

    def mean(self, cell: int) -> Values:
        """The true mean or rate."""
        if cell not in self._means:
            self._means[cell] = self.truth.outcome(self.family, self.setup.plan.hypotheses.cells[cell])
        return self._means[cell]

    def sd(self, cell: int) -> Values:
        return self.family.sd_at(self.mean(cell))

    def final(self, cell: int) -> tuple[Values, Values]:
        """The count and the total of a cell at the final analysis, as first planned."""
        if cell not in self._finals:
            sizes = self.setup.roster.sizes
            count = self.analyzed((self.setup.plan.rounded(sizes) if self.rounds else sizes)[cell])
            self._finals[cell] = count, self.draw_final(cell, count)
        return self._finals[cell]

    def draw_final(self, cell: int, count: Values) -> Values:
        return np.sqrt(count) * self.normal(FINAL, cell)

    def advance(self, look: int, cell: int, before: Drawn, count: Values) -> Drawn:
        """Patients within the first plan follow the bridge to its total, and any beyond it are new."""
        planned, final = self.final(cell)
        left = np.maximum(planned - before.count, 0)
        within = np.clip(count - before.count, 0, left)
        beyond = np.maximum(count - before.count - within, 0)
        total = before.total + self.draw_added(look, cell, final - before.total, left, within, beyond)
        return Drawn(count, total, self.sample(look, cell, before.sample, count, total))

    def draw_added(
        self, look: int, cell: int, gap: Values, left: Values, within: Values, beyond: Values
    ) -> Values:
        share = within / np.maximum(left, TINY)
        variance = within * (1 - share) + beyond
        if not np.any(variance > 1e-12):
            return share * gap
        return share * gap + np.sqrt(variance) * self.normal(LOOKS + look, cell)

    def sample(self, look: int, cell: int, before: Sample, count: Values, total: Values) -> Sample:
        return Sample(count, self.mean(cell) + total * (self.sd(cell) / np.maximum(count, TINY)))

    def explained(self, cell: int) -> Values:
        """The correlation of a patient's outcome with the normal score behind it."""
        return 1.0

    def latent_total(self, cell: int, sample: Sample) -> tuple[Values, Values]:
        """The total of the patients' normal scores: its mean given the sample, and its variance a patient."""
        explained = self.explained(cell)
        sd = np.maximum(self.sd(cell), _NO_SPREAD)
        return explained * sample.n * (sample.mean - self.mean(cell)) / sd, 1 - explained**2

    def as_entry(self, n: float, mean: float, squares: float) -> dict[str, float]:
        """One trial's sample, with the keys of observed results."""
        return {"n": n, "mean": mean}


class WithVariances(Summaries):
    """A normal outcome whose variance is estimated."""

    def sample(self, look: int, cell: int, before: Sample, count: Values, total: Values) -> Sample:
        mean = super().sample(look, cell, before, count, total).mean
        added = count - before.n
        chi_square = 2 * self.generator(look, cell, "sd").standard_gamma(np.maximum(added - 1, 0) / 2, self.n)
        between = before.n * count / np.maximum(added, 1) * (mean - before.mean) ** 2
        return Sample(count, mean, before.squares + self.sd(cell) ** 2 * chi_square + between)

    def as_entry(self, n: float, mean: float, squares: float) -> dict[str, float]:
        return {"n": n, "mean": mean, "sd": math.sqrt(squares / max(n - 1, 1))}


class Proportions(Summaries):
    """A binary outcome, which is a normal score cut in two, and so explains only a part of that score."""

    def explained(self, cell: int) -> Values:
        return density(ndtri(self.mean(cell))) / np.maximum(self.sd(cell), _NO_SPREAD)

    def as_entry(self, n: float, mean: float, squares: float) -> dict[str, float]:
        return {"n": n, "responders": round(n * mean)}


class Responders(Proportions):
    """The total is the number of responders."""

    def _binomial(self, slot: int, cell: int, count: Values) -> Array:
        return binomial(self.generator(slot, cell, "new"), count, self.mean(cell), self.n)

    def draw_final(self, cell: int, count: Values) -> Values:
        return self._binomial(FINAL, cell, count)

    def draw_added(
        self, look: int, cell: int, gap: Values, left: Values, within: Values, beyond: Values
    ) -> Values:
        left = np.asarray(left, np.int64)
        within = np.asarray(within, np.int64)
        added = np.clip(gap, 0, left)
        if np.any(within < left):
            added = hypergeometric(self.generator(LOOKS + look, cell), added, left, within)
        return added + self._binomial(LOOKS + look, cell, beyond) if np.any(beyond) else added

    def sample(self, look: int, cell: int, before: Sample, count: Values, total: Values) -> Sample:
        return Sample(count, total / np.maximum(count, 1))


class SummaryAnalysis(Analysis):
    """A cell that was closed goes on being drawn, which is faster than masking it. No rule reads it."""

    before: SummaryAnalysis | None

    def __init__(
        self, source: Summaries, milestone: Milestone, roster: Roster, before: Analysis | None
    ) -> None:
        super().__init__(source, milestone, roster, before)
        self.source = source

    def drawn(self, cell: int) -> Drawn:
        def draw() -> Drawn:
            before = _NOBODY if self.before is None else self.before.drawn(cell)
            return self.source.advance(self.index, cell, before, self.source.analyzed(self.planned[cell]))

        return self.once(cell, draw)

    def sample(self, cell: int) -> Sample:
        return self.drawn(cell).sample

    def new_sample(self, cell: int) -> Sample:
        before = self.before
        if before is None:
            return self.sample(cell)
        return self.once(("new", cell), lambda: since(before.sample(cell), self.sample(cell)))

    def test_of(self, name: str) -> Family:
        return self.source.family.at(self.hypotheses[name].margin)

    def cumulative(self, name: str) -> Statistic:
        return self.setup.compare(self.test_of(name), name, self.sample)

    def added(self, name: str) -> Statistic:
        return self.setup.compare(self.test_of(name), name, self.new_sample)

    def z_sd(self, name: str) -> Values:
        family = self.test_of(name)
        statistic = self.pooled(name)
        if not family.variance_follows_mean:
            return 1.0
        variance: Values = TINY
        for weight, pair in zip(
            self.hypotheses.weights(name).values(), self.hypotheses.strata(name), strict=True
        ):
            for cell, treated in zip(pair, (False, True), strict=True):
                sd = family.numerator_sd(self.source.mean(cell), treated)
                variance = variance + (weight * sd) ** 2 / self.sample(cell).n
        return np.sqrt(variance) / (statistic.se * statistic.unit)

    def early_noise(self, cell: int) -> Values:
        """Standard normal, and shared with the look before as far as its patients are."""
        new = self.source.early_normal(self.index, cell)
        if self.before is None:
            return new
        share = np.minimum(self.before.sample(cell).n / np.maximum(self.sample(cell).n, TINY), 1)
        return np.sqrt(share) * self.before.early_noise(cell) + np.sqrt(1 - share) * new

    def early(self, name: str) -> Statistic:
        def cell_data(cell: int) -> tuple[Values, Values, Values, Values]:
            sample = self.sample(cell)
            return sample.n, *self.source.latent_total(cell, sample), self.early_noise(cell)

        return self.once(
            ("early", name), lambda: early_statistic(self.setup, self.source.truth, name, cell_data)
        )

    def lots(self) -> Array:
        return self.once("lots", lambda: self.source.lots(self.index))

    @property
    def _wait(self) -> float:
        return self.trigger.follow_up if isinstance(self.trigger, Outcomes) else self.plan.follow_up

    @cached_property
    def planned(self) -> Array:
        if self.milestone.waits_for is None:
            return super().planned
        known = entered_by(self.flows, self.months - self._wait + _MOMENT)
        return known if self.before is None else np.maximum(known, self.before.planned)

    def _month_of(self, trigger: Part) -> Array:
        match trigger:
            case Outcomes(follow_up, share):
                return month_of_entry(self.flows, share * self.final_sizes, self.roster.open) + follow_up
            case Month(month):
                return np.array([month])
        raise TypeError(f"A trial without events cannot wait for {trigger}.")

    @cached_property
    def overruns(self) -> bool:
        """Whether patients have entered while others waited for their outcome, at this look or before."""
        timed = self.plan.trial.enrollment is not None and not self.setup.pauses
        waits = self._wait > 0 or self.milestone.waits_for is not None
        return (timed and waits) or (self.before is not None and self.before.overruns)

    @cached_property
    def flows(self) -> list[Flow]:
        roster, before = self.roster, self.before
        if before is None:
            flows = []
            month = 0.0
            screened = 0.0
            enrolled = np.zeros((len(roster.sizes), 1))
        else:
            flows, month, screened, enrolled = before.flows, before.months, before.screened, before.enrolled
        places = roster.open * np.maximum(self.final_sizes - enrolled, 0)
        return [*flows, Flow.of(self.pace, month, screened, enrolled, places, roster.slowdown)]

    @cached_property
    def months(self) -> Values:
        month, screened = (0.0, 0.0) if self.before is None else (self.before.months, self.before.screened)
        if self.milestone.waits_for is not None:
            return np.maximum(time_of(self.trigger, self._month_of), month)
        if self.overruns:
            return np.maximum(month_of_entry(self.flows, self.planned, self.roster.open) + self._wait, month)
        enrolling = self.pace.month_of(self.screened) - self.pace.month_of(screened)
        return month + enrolling + self._wait * (self.screened > screened + _EMPTY_STAGE)

    @cached_property
    def enrolled(self) -> Array:
        if self.overruns:
            return self.flows[-1].enrolled_by(self.months + _MOMENT)
        if self.before is None:
            return self.planned
        return self.before.enrolled + self.roster.open * (self.planned - self.before.enrolled)
