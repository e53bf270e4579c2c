"""The treatment selection design (MedianaDesigner's ADTreatSel)."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from ..engines import arms, sampling
from ..engines.arms import ArmLook, Branches
from ..engines.cohort import Cohort, Look, Streams
from ..inference.interim import select_arms
from ..inference.multiplicity import TESTS, adjusted_p, reject
from ..inference.statistic import Statistic
from ..model import limits
from ..model.base import Array, Choice, Number, Parameter, Values, highest
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes, has_arms
from ..model.valuation import Valuation
from . import wording
from .base import EffectSize
from .futility import Timing, WithFutility
from .observed import Observed, one


class _Sample(NamedTuple):
    names: tuple[str, ...]
    trend: Array
    looks: list[Branches]
    lots: Array


class TreatmentSelection(WithFutility):
    """Several arms against one control: drop futile arms, then keep the best.

    At `selection_at`, the `keep` arms with the largest effect sizes go on, among those that survived the
    futility look and reach `min_effect`. Dropped arms have p = 1 in the multiple `test`.
    """

    selection_at: Timing
    keep: Annotated[Parameter, Number(1, limits.ARMS, whole=True, search="integer")] = 1
    min_effect: EffectSize = None
    test: Annotated[str, Choice(*TESTS)] = "hochberg"

    _type: ClassVar[str] = "treatment_selection"
    _complexity: ClassVar[int] = 4
    _stages: ClassVar[tuple[str, ...]] = ("futility", "selection", "final")
    _thresholds: ClassVar[frozenset[str]] = frozenset({"futility", "min_effect"})

    def _check(self, valuation: Valuation) -> None:
        plan, names = self._plan, valuation.names
        if not has_arms(names):
            raise StudyError(
                "'treatment_selection' needs scenarios by arm, such as treatment = { low = 1, high = 2 }, "
                "and no trial.prevalence.",
                "type",
            )
        plan.check(names)
        self._check_order(self.selection_at)
        if highest(self.keep) > len(names):
            raise StudyError(f"is above the {len(names)} arms of this study. Lower it.", "keep")
        largest = sorted(map(plan.size, names), reverse=True)[: round(highest(self.keep))]
        plan.check_target("full", plan.size("control") + sum(largest))

    def _looks(self, names: tuple[str, ...]) -> list[Look]:
        return [
            Look(names, t, self._plan.target())
            for t in (self.futility_at or self.selection_at, self.selection_at, 1.0)
        ]

    def _trends(self, names: tuple[str, ...], z: Array, size: Array) -> Array:
        """Each arm's trend, against the information that it would have at the end if it were kept."""
        plan = self._plan
        control, own = plan.size("control"), np.array([[plan.size(name)] for name in names])
        final = (control + own) * (1 - plan.trial.dropout)
        if plan.survival:
            final = plan.target() * (control + own) / (control + own + (self.keep - 1) * own.mean())
        return self._trend(z, size, final)

    def _select(self, estimates: Array, alive: Array, lots: Array) -> Array:
        return select_arms(estimates, alive, self.keep, self.min_effect, lots)

    def _reject(self, names: tuple[str, ...], p: Array, kept: Array, alpha: float) -> Array:
        plan = self._plan
        loadings = [math.sqrt(plan.size(name) / (plan.size(name) + plan.size("control"))) for name in names]
        return reject(self.test, np.maximum(p, ~kept), alpha, loadings)

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> _Sample:
        names = tuple(effects)

        def survivors(first: ArmLook) -> list[Array]:
            trend = self._trends(names, first.z, first.size)
            if reuse and self.futility is not None:  # any threshold keeps the arms from some rank up
                return [trend >= level for level in trend] + [np.zeros(trend.shape, bool)]
            return [~self._futile(trend), np.ones(trend.shape, bool)]

        def winners(second: ArmLook, alive: Array, lots: Array) -> list[Array]:
            if reuse and self.min_effect is not None:
                return [
                    select_arms(second.estimate, alive, most, None, lots) for most in range(self.keep + 1)
                ]
            return [self._select(second.estimate, alive, lots)]

        cohort = Cohort.of_arms(self._plan, names)
        looks, lots = arms.analyze(cohort, self._looks(names), survivors, winners, effects, n, streams)
        return _Sample(names, self._trends(names, looks[0].look.z, looks[0].look.size), looks, lots)

    def _conclude(self, sample: _Sample) -> Outcomes:
        names, alive, first = sample.names, ~self._futile(sample.trend), sample.looks[0].look
        second = sample.looks[1].at(alive)
        kept = self._select(second.estimate, alive, sample.lots)
        final = sample.looks[2].at(kept)
        rejected = self._reject(names, final.p, kept, self._plan.trial.alpha)
        passed, ended = alive.any(axis=0), kept.any(axis=0)
        everyone = np.ones(alive.shape, bool)
        unhindered = self._select(sample.looks[1].at(everyone).estimate, everyone, sample.lots)
        # An arm enrolls until the look that drops it, and the control for as long as any arm does.
        to_second, to_final = np.vstack([passed, alive]), np.vstack([ended, kept])
        enrolled = np.where(to_final, final.enrolled, np.where(to_second, second.enrolled, first.enrolled))
        months = np.maximum(np.maximum(first.months, passed * second.months), ended * final.months)
        outcomes: Outcomes = {"power": rejected.any(axis=0), "stop_futility": ~passed}
        if self.min_effect is not None:
            outcomes["stop_selection"] = passed & ~ended
        tables = {"reject": rejected, "drop": ~alive, "select": kept, "select_ignoring_futility": unhindered}
        for table, values in tables.items():
            outcomes |= {f"{table}.{name}": value for name, value in zip(names, values, strict=True)}
        tested = {
            name: (Statistic(0, final.estimate[at], final.se[at]), kept[at]) for at, name in enumerate(names)
        }
        patients = enrolled.sum(axis=0)
        return outcomes | self._used(patients, patients, months) | self._analyzed(tested, ended & final.short)

    def _futility_trend(self, effects: Effects, n: int, streams: Streams) -> Array:
        names = tuple(effects)
        (first,) = sampling.analyze(
            Cohort.of_arms(self._plan, names), self._looks(names)[:1], effects, n, streams
        )
        look = arms.stacked(first)
        return self._trends(names, look.z, look.size).max(axis=0)

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        cohort, alive = Cohort.of_arms(self._plan, names), list(names)

        def column(statistics: dict[str, Statistic], key: str, absent: float) -> Array:
            return np.array(
                [[one(getattr(statistics[n], key)) if n in statistics else absent] for n in names]
            )

        def among(some: Values) -> Array:
            return np.array([[name in some] for name in names])

        if self.futility_at is None:
            observed.refuse("futility")
        else:
            first = observed.read("futility", names, cohort, cumulative=True)
            for name, statistic in first.items():
                observed.information("futility", name, statistic)
            trends = self._trends(names, column(first, "z", 0), column(first, "size", 0))
            alive = observed.stops(
                "futility",
                {n: (t, self._futile(t)) for n, t in zip(names, trends, strict=True)},
                self.futility,
            )
            if observed.has("selection"):  # of the arms that an override spared, those with results went on
                futile = [name for name, trend in zip(names, trends, strict=True) if one(self._futile(trend))]
                alive = [name for name in alive if name not in futile or observed.has("selection", name)]
            if observed.decision.decision == "stop" or not observed.go_on(
                "futility", alive, f"Continue with {', '.join(alive)}."
            ):
                return
        estimates = column(observed.read("selection", alive, cohort, cumulative=True), "estimate", 0)
        lots = among([name for name in names if observed.has("final", name)])
        chosen = self._select(estimates, among(alive), lots)
        kept = [name for name, on in zip(names, chosen, strict=True) if one(on)]
        sizes = ", ".join(f"{one(estimates[names.index(name)]):.3g} for {name}" for name in alive)
        observed.say(
            f"At the selection look the effect sizes are {sizes}. The rule keeps {self._selection()}."
        )
        if not observed.has("final") and (self._select(estimates, among(alive), ~chosen) != chosen).any():
            tied = self._select(estimates, among(alive), ~chosen) != chosen
            tied = np.isclose(estimates, estimates[tied][0], rtol=0, atol=1e-9) & among(alive)
            rivals = ", ".join(name for name, on in zip(names, tied, strict=True) if one(on))
            sure = [name for name, on in zip(names, chosen & ~tied, strict=True) if one(on)]
            observed.go_on(
                "selection",
                sure,
                f"Continue; draw lots among {rivals}, which tie, to keep {len(kept) - len(sure)}.",
            )
            return
        if not kept:
            observed.stop(
                "selection", "Stop the trial: no arm reaches the minimum effect size.", futility=False
            )
        elif observed.go_on("selection", kept, f"Continue with {', '.join(kept)}."):
            final = observed.read("final", kept, cohort, cumulative=True)
            p = column(final, "p", 1)
            adjusted = adjusted_p(names, lambda alpha: self._reject(names, p, chosen, alpha))
            rejected = self._reject(names, p, chosen, self._plan.trial.alpha)
            outcomes = {f"reject.{name}": value for name, value in zip(names, rejected, strict=True)}
            observed.conclude(outcomes, {name: final[name].p for name in kept}, adjusted)

    def _why(self, parameter: str, valuation: Valuation) -> str:
        if parameter == "keep" and self.keep in (1, len(valuation.names)):
            return "No fewer arms can be kept." if self.keep == 1 else "That is every arm."
        return super()._why(parameter, valuation)

    def _selection(self) -> str:
        best = (
            "the arm with the largest effect size"
            if self.keep == 1
            else f"the {self.keep} arms with the largest effect sizes"
        )
        return best + ("" if self.min_effect is None else f", among those that reach {self.min_effect:.3g}")

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        plan, running = self._plan, " in the arms still running" * self._plan.survival
        rules = [f"Enroll up to {wording.arms(plan, treated=names)}, to control and to {', '.join(names)}."]
        if self.futility is not None:
            rules.append(
                f"Futility look, {wording.timing(plan, self.futility_at)}: drop each arm whose conditional "
                f"power, under the current trend, is {self.futility:.3g} or less, and stop if none is left. "
                "The rule is not binding."
            )
        return [
            *rules,
            f"Selection look, {wording.timing(plan, self.selection_at)}{running}: of the remaining arms keep "
            f"{self._selection()}. Break ties by lot.",
            f"Final analysis, {wording.timing(plan)}{running}: apply {wording.test_name(self.test)} to all "
            f"{len(names)} arms at level {plan.trial.alpha:g} ({wording.statistic(plan)}), with p = 1 for a "
            "dropped arm.",
        ]
