"""The entries of an observed trial, as the samples and hazard ratios that statistics are made of."""

from __future__ import annotations

import math

import numpy as np

from ..basics.base import FULL, plain
from ..basics.errors import StudyError, located
from ..inference.normal import critical
from ..inference.statistic import UNKNOWN, Sample, Statistic, merged, since
from ..model import scale
from ..model.observation import ARMS, Entries, Observation
from .base import Setup

Key = tuple[str, ...]
_EARLY = ("early_effect", "early_z")
_SD_RATIOS = (0.8, 1.25)  # of an observed sd to one that the design takes as known
_RARE = 0.05  # up to this share of events, the risk sets hardly change and the log-rank test is binomial
_FEW_EVENTS, _CLOSE = 40, 0.1  # with fewer, or approximations of z further apart, `z` is asked for
_Z_SLACK, _Z_SHARE = 0.5, 0.3  # how far a true z may be from its approximations: this, plus a share of it
_ROUNDED_SQUARES = 1.1  # sds of two digits can be off by this factor in their squares
_SOME_EVENTS, _LEAST_GAIN = 10, 0.25  # so many new events add at least this share of the usual variance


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
        if self.plan.hypotheses.arms:
            return [(stage, "control" if arm == "control" else name), (stage, name, arm)]
        return [(stage, name, arm), (stage, arm)] if name == FULL else [(stage, name, arm)]

    def entry(self, keys: list[Key], needs: tuple[str, ...], allows: tuple[str, ...]) -> Observation:
        key = next((key for key in keys if key in self.entries), keys[0])
        with located(".".join(key)):
            if key not in self.entries:
                given = ", ".join(".".join(own[1:]) for own in self.entries if own[0] == key[0])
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

    def samples(self, stage: str, name: str) -> tuple[Sample, Sample]:
        control, treated = (self._sample(self.keys(stage, name, arm)) for arm in ARMS)
        return control, treated

    def _sample(self, keys: list[Key]) -> Sample:
        endpoint = self.plan.endpoint
        if endpoint.type == "binary":
            entry = self.entry(keys, ("n", "responders"), ())
            return Sample(entry.n, np.array([entry.responders / max(entry.n, 1)]))
        if endpoint.variance == "estimated":
            entry = self.entry(keys, ("n", "mean", "sd"), ())
            return Sample(entry.n, np.array([entry.mean]), max(entry.n - 1, 0) * entry.sd**2)
        entry = self.entry(keys, ("n", "mean"), ("sd",))
        if entry.n == 0:
            raise StudyError("has no patients. Check n.", ".".join(keys[0]))
        if entry.sd and not _SD_RATIOS[0] <= entry.sd / endpoint.sd <= _SD_RATIOS[1]:
            self.warn(
                f"The design takes the sd as known ({endpoint.sd:g}), but an observed sd is far from it."
            )
        return Sample(entry.n, np.array([entry.mean]))

    def warn(self, sentence: str) -> None:
        self.warnings[sentence] = None

    def hazard_ratio(self, stage: str, name: str) -> Statistic:
        allows = ("hazard_ratio", "events", "lower", "upper", "z", "variance", "n")
        entry = self.entry([(stage, name)], (), allows)
        with located(f"{stage}.{name}"):
            if not entry.hazard_ratio and entry.z is None:
                why = "is missing" if entry.hazard_ratio is None else "is 0, which gives no test"
                remedy = "If an arm has no events, give the log-rank z and the events."
                raise StudyError(f"{why}, and the decision depends on it. {remedy}", "hazard_ratio")
            se = self._standard_error(entry, name)
            if entry.hazard_ratio:
                estimate = float(scale.effect_of_hazard_ratio(self.plan.endpoint, entry.hazard_ratio))
                z = self._z(f"{stage}.{name}", entry, name, estimate / se)
            else:  # Peto's estimate stays finite where an arm has no events
                z, estimate = entry.z, entry.z * se * (se < UNKNOWN)
                if entry.hazard_ratio == 0 and z * scale.sign(self.plan.endpoint) < 0:
                    raise StudyError("contradicts the hazard ratio. A positive z favors the treatment.", "z")
        variance = entry.variance or se**-2
        return Statistic(
            np.array([z]), np.array([estimate]), np.array([se]), entry.events or 0, 1.0, variance
        )

    def treated_share(self, name: str) -> float:
        treated = self.plan.size(name if self.plan.hypotheses.arms else "treatment")
        return treated / (treated + self.plan.size("control"))

    def _standard_error(self, entry: Observation, name: str) -> float:
        if entry.lower and entry.hazard_ratio:
            se = math.log(entry.upper / entry.lower) / (2 * critical((1 - entry.confidence) / 2))
            rounding = 0.01 / entry.lower  # of a lower end that is printed with two decimals
            if abs(math.log(entry.hazard_ratio / math.sqrt(entry.lower * entry.upper))) > se / 2 + rounding:
                remedy = "is far from the middle of its interval on the log scale. Check all three."
                raise StudyError(remedy, "hazard_ratio")
            return se
        if entry.events is None:
            raise StudyError("needs events, or a confidence interval (lower and upper).")
        share = self.treated_share(name)
        return (entry.variance or entry.events * share * (1 - share)) ** -0.5 if entry.events else UNKNOWN

    def _z(self, where: str, entry: Observation, name: str, wald: float) -> float:
        """The given z, if it fits the hazard ratio; else the better of two approximations."""
        binomial = self._binomial_z(entry, name) if entry.events else wald
        if entry.z is not None:
            nearest = min(max(entry.z, min(wald, binomial)), max(wald, binomial))
            if abs(entry.z - nearest) > _Z_SLACK + _Z_SHARE * abs(entry.z) * (entry.z * wald > 0):
                doubt = (
                    f"contradicts the hazard ratio, which implies about {wald:.2f}. A positive z favors "
                    "the treatment."
                )
                few_events = _FEW_EVENTS if entry.z * wald > 0 else _SOME_EVENTS
                if not 0 < (entry.events or 0) < few_events:
                    raise StudyError(doubt, "z")
                self.warn(f"{where}.z {doubt} With so few events, both may be right.")
            return entry.z
        self.notes[
            "Where no log-rank z is given, the p-value is approximate: it comes from the hazard ratio. Give "
            "z for a decision of record."
        ] = None
        if entry.events and (entry.events < _FEW_EVENTS or abs(wald - binomial) > _CLOSE):
            self.warn(
                f"{where}: with {entry.events} events and this hazard ratio, the p-value is only approximate "
                f"(z may be {min(wald, binomial):.2f} to {max(wald, binomial):.2f}). Give the log-rank z."
            )
        patients = entry.n or self.setup.sizes[self.plan.hypotheses.cells_of(name)].sum()
        return binomial if 0 < (entry.events or 0) <= _RARE * patients else wald

    def _binomial_z(self, entry: Observation, name: str) -> float:
        """The log-rank z if the arms stay at risk in the planned ratio."""
        share = self.treated_share(name)
        treated = share * entry.hazard_ratio / (1 - share + share * entry.hazard_ratio)
        return (
            scale.sign(self.plan.endpoint)
            * (share - treated)
            * math.sqrt(entry.events / (share * (1 - share)))
        )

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

    def new_patients(self, where: str, earlier: Sample, later: Sample) -> Sample:
        """Between two cumulative samples. A slip in either would make their difference wildly significant."""
        new = since(earlier, later)
        if self.plan.endpoint.type == "binary" and np.any(new.n * new.mean > new.n + 1e-6):
            raise StudyError(
                "has more new responders than new patients since the look before. Check both.", where
            )
        least = merged(earlier, new._replace(squares=0.0)).squares
        if self.plan.endpoint.variance == "estimated" and np.any(least > _ROUNDED_SQUARES * later.squares):
            raise StudyError(
                "has an sd too small for the means and the sd of the look before. Check both, and give "
                "cumulative data.",
                where,
            )
        return new

    def check_new_events(self, where: str, earlier: Statistic, later: Statistic) -> None:
        events, gain = later.size - earlier.size, later.information - earlier.information
        if events >= _SOME_EVENTS and gain < _LEAST_GAIN * events * later.information / later.size:
            self.warn(
                f"{where}: the log-rank variance grows far less than its {events:g} new events imply, which "
                "distorts this stage's z. Check the variances, or the intervals, of both looks."
            )

    def check_cumulative(self, earlier: str, later: str) -> None:
        for key, entry in self.entries.items():
            before = self.entries.get((earlier, *key[1:])) if key[0] == later else None
            for count in ("n", "responders", "events") if before else ():
                if getattr(entry, count) is not None and getattr(entry, count) < (
                    getattr(before, count) or 0
                ):
                    key_name = ".".join((*key, count))
                    raise StudyError("is lower than at the look before. Give cumulative data.", key_name)
