"""One look's results on one endpoint of a real trial. Each family has its own way to read them."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np

from ..basics.base import Values
from ..basics.errors import StudyError
from ..inference.statistic import Statistic
from ..model.observation import Observation
from .base import Analysis
from .entries import Reader

_ABSURD_ERROR, _ODD_ERRORS = 3.5, (0.5, 1.6)  # factors between a given standard error and that of the size
_SETTLED = 20  # patients or events. With fewer, chance alone can put a standard error that far off.
_ODD_Z, _ABSURD_Z = (0.1, 0.1), (0.5, 0.3)  # between a given z and Wald's: so much, and this share more
_CLEARLY = 0.1  # a z beyond this must have the sign of its estimate


def one(values: Values) -> Any:
    """The single trial's entry of an array."""
    return np.asarray(values).item()


class Results:
    size_unit: ClassVar[str]  # what the size of a statistic counts

    def __init__(self, look: Analysis, reader: Reader, endpoint: str, before: Self | None) -> None:
        self.look, self.reader, self.before, self.stage = look, reader, before, look.milestone.name
        self.setup, self.hypotheses = look.setup, look.hypotheses
        self.plan = look.plan.on(endpoint)
        self._read: dict[str, Statistic] = {}

    # What each family supplies.

    def as_given(self, name: str) -> Statistic:
        raise NotImplementedError

    def since_before(self, name: str) -> Statistic:
        """The statistic of what is new, from cumulative results."""
        raise NotImplementedError

    def amount(self, name: str) -> float:
        """The information so far, in the unit of `Analysis.amount`."""
        raise NotImplementedError

    def additive_variance(self, name: str, statistic: Statistic) -> float:
        """On a scale on which the groups' variances add up to that of their population."""
        raise NotImplementedError

    def counts_given(self) -> dict[int, float]:
        """The patients enrolled, in those cells for which the results tell."""
        return self.shared_out_counts()

    def planned_size(self, name: str) -> float | None:
        """What the size of a statistic should be at this look, if the look waits for that."""
        raise NotImplementedError

    def check(self, name: str) -> None:
        """Warn of what is wrong with the results of a tested hypothesis."""

    def can_be_read(self, name: str) -> bool:
        """An unstratified test of several groups needs an entry of its own."""
        from_groups = self.setup.stratified or len(self.hypotheses.weights(name)) == 1
        return self.has_entry(name) or (from_groups and self.by_group(name))

    # What follows from that.

    def has_entry(self, name: str) -> bool:
        return self.reader.has(self.stage, name)

    def given(self, name: str) -> bool:
        """Whether the results hold this statistic, by itself or through all its groups."""
        return self.has_entry(name) or self.by_group(name)

    def by_group(self, name: str) -> bool:
        return all(map(self.has_entry, self.hypotheses.weights(name)))

    def read(self, name: str) -> Statistic:
        """As the file has it: cumulative, or for this stage's own patients."""
        if name not in self._read:
            self._read[name] = self.as_given(name)
        return self._read[name]

    def enrolling(self, names: list[str]) -> list[str]:
        """Those on this endpoint that have enrolled up to this look, and have an entry of their own."""
        on_endpoint = [name for name in names if self.hypotheses[name].endpoint == self.plan.endpoint]
        return [name for name in on_endpoint if self.has_entry(name) and one(self.look.has_data(name))]

    def shared_out_counts(self) -> dict[int, float]:
        """An entry's `n` is shared out among its cells as planned, the widest first."""
        counts = dict[int, float]()
        for name in self.enrolling(self.hypotheses.widest_first(self.hypotheses.comparisons)):
            if n := self.reader.entries.get((self.stage, name), Observation()).n:
                cells = self.hypotheses.cells_of(name)
                sizes = self.look.roster.sizes[cells, 0]
                counts |= zip(cells, n * sizes / sizes.sum(), strict=True)
        return counts

    def check_sign(self, z: float | None, beyond_null: float) -> None:
        """Refuse a z that points the other way than the estimate, which is so far on the good side."""
        if z is not None and abs(z) > _CLEARLY and z * beyond_null < 0:
            margin = " over the margin" if self.hypotheses.has_margins else ""
            raise StudyError(
                "contradicts the test. An estimate is treatment against control, and a positive z or a small "
                f"one-sided p favors the treatment{margin}.",
                "estimate",
            )

    def check_z(self, name: str, z: float | None, wald: float) -> None:
        """A score test or a t-test differs somewhat from the estimate over its standard error."""
        if z is None:
            return
        what = f"gives z = {z:.3g}, and its estimate with its standard error gives {wald:.3g}"
        if abs(z) - abs(wald) > _ABSURD_Z[0] + _ABSURD_Z[1] * abs(wald):
            raise StudyError(f"{what}. Check that all come from one analysis, and that any p is one-sided.")
        if abs(z - wald) > _ODD_Z[0] + _ODD_Z[1] * abs(wald):
            self.reader.warn(f"{self.stage}.{name} {what}. The test uses the first. Check both.")

    def precision_gained(self, name: str) -> float:
        """The factor by which a model with covariates has a smaller standard error than the size implies."""
        return 1.0

    def check_error(self, name: str, given: float, implied: float, size: float) -> None:
        """Adjusting for covariates lowers a standard error, but not without limit."""
        factor = given / implied
        what = f"is {factor:.2g} times the {implied:.3g} that the size implies"
        if size >= _SETTLED and not 1 / _ABSURD_ERROR < factor < _ABSURD_ERROR:
            raise StudyError(
                f"{what}. Give the standard error of the comparison, on the scale of the estimate, and the "
                "size over both arms.",
                "se",
            )
        if not _ODD_ERRORS[0] < factor < _ODD_ERRORS[1]:
            self.reader.warn(f"{self.stage}.{name}.se {what}. Check both.")

    def treated_share(self, name: str) -> float:
        treated = self.plan.size(self.hypotheses[name].arm)
        return treated / (treated + self.plan.size("control"))

    def assumed_amount(self, name: str) -> float | None:
        """The planned information, for a hypothesis whose only test does not depend on it."""
        schedule = self.setup.schedule
        if name not in schedule.planned or len(schedule.tests_by(name, schedule.last_test(name))) > 1:
            return None
        note = (
            f"The size of '{name}' is not given, so its estimate rests on the planned size. Its test does "
            "not."
        )
        self.reader.notes[note] = None
        return schedule.planned[name][self.look.index]
