"""Observed results as the statistics that a design's rules take, and the decision that comes back."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..engines import summaries
from ..engines.cohort import Cohort
from ..inference.normal import at_most, critical, tail
from ..inference.statistic import UNKNOWN, Sample, Statistic, compare
from ..model.base import GROUPS, Values
from ..model.errors import StudyError, located, suggest
from ..model.observation import ARMS, Entries, Observation
from ..model.payoff import Outcomes, has_arms
from .wording import CLAIMS, p_value, population


@dataclass
class Decision:
    """What a design's rules make of observed results. Printing it gives the reasons."""

    design: str = ""
    stage: str = ""
    decision: str = ""  # 'stop', 'continue' or, at the end, 'final'
    selected: list[str] = field(default_factory=list)
    claim: str | None = None
    rejected: list[str] = field(default_factory=list)
    summary: str = ""
    statistics: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    conditional_power: dict[str, float] = field(default_factory=dict)
    adjusted_p: dict[str, float] = field(default_factory=dict)
    conditions: dict[str, Any] = field(default_factory=dict)
    next_sizes: dict[str, float] = field(default_factory=dict)
    reasoning: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"- {line}" for line in self.reasoning] + [f"Warning: {line}" for line in self.warnings]
        return "\n".join([self.summary, *lines])


def one(values: Values) -> Any:
    """The single trial's entry of an array."""
    return np.asarray(values).item()


class Observed:
    """Reads a design's stages from the entries, and builds up the decision."""

    def __init__(self, entries: Entries, stages: tuple[str, ...], override_futility: bool) -> None:
        self.entries, self.stages, self.override_futility = entries, stages, override_futility
        self.decision = Decision()
        self._used: set[tuple[str, ...]] = set()
        self._sizes: dict[str, float] = {}
        for stage in {key[0] for key in entries} - set(stages):
            raise StudyError(f"is not a stage of this design. {suggest(stage, stages)}", stage)

    def has(self, stage: str, name: str | None = None) -> bool:
        return any(key[0] == stage and name in (None, key[1]) for key in self.entries)

    def goes_past(self, stage: str) -> bool:
        return any(map(self.has, self.stages[self.stages.index(stage) + 1 :]))

    def say(self, sentence: str) -> None:
        self.decision.reasoning.append(sentence)

    def read(
        self, stage: str, names: Iterable[str], cohort: Cohort, cumulative: bool = False
    ) -> dict[str, Statistic]:
        """The statistics of these populations or arms at a stage."""
        if not self.has(stage):
            raise StudyError(
                f"is missing. This design needs its stages in order: {', '.join(self.stages)}.", stage
            )
        for key, entry in self.entries.items() if cumulative else ():
            for look in self.stages[: self.stages.index(stage)] if key[0] == stage else ():
                before = self.entries.get((look, *key[1:]))
                for count in ("n", "responders", "events") if before else ():
                    if getattr(entry, count) is not None and getattr(entry, count) < (
                        getattr(before, count) or 0
                    ):
                        raise StudyError(
                            "is lower than at the look before. Give cumulative data.", ".".join((*key, count))
                        )
        found = {name: self._statistic(stage, name, cohort) for name in names}
        for name, statistic in found.items():
            size = float(one(statistic.size))
            if cumulative and 0 < size < self._sizes.get(name, 0) - 1e-9:
                raise StudyError(
                    "counts fewer than the look before. Give cumulative data.", f"{stage}.{name}"
                )
            self._sizes[name] = size
            self.decision.statistics.setdefault(stage, {})[name] = {
                "effect_size": float(one(statistic.estimate)),
                "se": None if one(statistic.empty) else float(one(statistic.se)),
                "z": float(one(statistic.z)),
                "p": float(one(statistic.p)),
            }
            if one(statistic.empty):
                self.decision.warnings.append(f"{stage}.{name} holds no information; its z is taken as 0.")
        self.decision.stage = stage
        return found

    def compare_size(self, stage: str, statistic: Statistic, planned: float, cohort: Cohort) -> None:
        """Warn of a look that is far from the planned one. `planned`: events, or patients enrolled."""
        unit = "events" if cohort.plan.survival else "analyzed patients"
        planned *= 1 if cohort.plan.survival else 1 - cohort.plan.trial.dropout
        if (size := one(statistic.size)) and abs(size - planned) > 0.2 * planned + 2:
            self.decision.warnings.append(
                f"The stage '{stage}' has {size:.0f} {unit}; the design plans {planned:.0f}."
            )

    def _statistic(self, stage: str, name: str, cohort: Cohort) -> Statistic:
        if len(cohort.strata(name)) > 1:
            return self._full(stage, cohort)
        if cohort.plan.survival:
            return self._hazard_ratio(stage, name, cohort)
        return compare(cohort.plan.endpoint, [self._samples(stage, name, cohort)])

    def _full(self, stage: str, cohort: Cohort) -> Statistic:
        given, by_group = (
            self.has(stage, "full") or self.has(stage, "control"),
            [self.has(stage, group) for group in GROUPS],
        )
        if not cohort.plan.survival:
            if given and not all(by_group):
                return compare(cohort.plan.endpoint, [self._samples(stage, "full", cohort)])
            data = {
                (group, bool(treated)): sample
                for group in GROUPS
                for treated, sample in enumerate(self._samples(stage, group, cohort))
            }
            return summaries.statistics(cohort, data, ["full"])["full"]
        if not given and (cohort.stratified or not all(by_group)):
            return cohort.full({group: self._hazard_ratio(stage, group, cohort) for group in GROUPS})
        full = self._hazard_ratio(stage, "full", cohort)
        if all(by_group):
            parts = [one(self._hazard_ratio(stage, group, cohort).size) for group in GROUPS]
            if all(parts) and one(full.size) not in (0, sum(parts)):
                raise StudyError(
                    f"is not the sum of the groups' events, {sum(parts):g}.", f"{stage}.full.events"
                )
        return full

    def _entry(
        self, keys: list[tuple[str, ...]], needs: tuple[str, ...], allows: tuple[str, ...]
    ) -> Observation:
        key = next((key for key in keys if key in self.entries), keys[0])
        with located(".".join(key)):
            if key not in self.entries:
                given = ", ".join(".".join(own[1:]) for own in self.entries if own[0] == key[0])
                raise StudyError(
                    f"is missing, and the decision depends on it. Give its {' and '.join(needs)}. This "
                    f"stage has: {given}."
                )
            entry = self.entries[key]
            for name in set(entry._table()) - {*needs, *allows, "confidence"}:
                raise StudyError(
                    f"does not fit this endpoint, which takes {', '.join(needs + allows)}.", name
                )
            for name in needs:
                if getattr(entry, name) is None:
                    raise StudyError("is missing, and the decision depends on it.", name)
        self._used.add(key)
        return entry

    def _samples(self, stage: str, name: str, cohort: Cohort) -> tuple[Sample, Sample]:
        endpoint, samples = cohort.plan.endpoint, []
        needs = ("n", "responders") if endpoint.type == "binary" else ("n", "mean")
        needs += ("sd",) * (endpoint.variance == "estimated")  # type: ignore[assignment]
        for arm in ARMS:
            keys: list[tuple[str, ...]] = [(stage, name, arm)]
            if name == "full":
                keys.append((stage, arm))
            elif has_arms((name,)):
                keys.insert(0, (stage, "control" if arm == "control" else name))
            entry = self._entry(keys, needs, ("sd",) * endpoint._exactly_normal)
            if entry.n == 0 and endpoint._exactly_normal:
                raise StudyError("has no patients. Check n.", ".".join(keys[0]))
            if endpoint._exactly_normal and entry.sd and not 0.8 <= entry.sd / endpoint.sd <= 1.25:
                note = (
                    f"The design takes the sd as known ({endpoint.sd:g}), but an observed sd is far from it."
                )
                self.decision.warnings += [note] * (note not in self.decision.warnings)
            mean = entry.mean if endpoint.type == "normal" else entry.responders / max(entry.n, 1)
            samples.append(Sample(entry.n, np.array([mean]), max(entry.n - 1, 0) * (entry.sd or 0) ** 2))
        return samples[0], samples[1]

    def _hazard_ratio(self, stage: str, name: str, cohort: Cohort) -> Statistic:
        entry = self._entry([(stage, name)], ("hazard_ratio",), ("events", "lower", "upper", "z", "n"))
        estimate = -cohort.plan.endpoint._sign * math.log(entry.hazard_ratio)
        if entry.lower is not None:
            se = math.log(entry.upper / entry.lower) / (2 * critical((1 - entry.confidence) / 2))
            rounding = 0.01 / entry.lower
            if abs(math.log(entry.hazard_ratio / math.sqrt(entry.lower * entry.upper))) > se / 2 + rounding:
                remedy = "is far from the middle of its interval on the log scale. Check all three."
                raise StudyError(remedy, f"{stage}.{name}.hazard_ratio")
        elif entry.events is None:
            raise StudyError("needs events, or a confidence interval (lower and upper).", f"{stage}.{name}")
        else:
            control, treated = (cohort.sizes[cell] for cell in cohort.strata(name)[0])
            se = (
                (control + treated) / math.sqrt(entry.events * control * treated) if entry.events else UNKNOWN
            )
        z = estimate / se if entry.z is None else entry.z
        if abs(z - estimate / se) > 0.5 + 0.3 * abs(z) * (z * estimate > 0):
            raise StudyError(
                f"contradicts the hazard ratio, which implies about {estimate / se:.2f}. A positive z "
                "favors the treatment.",
                f"{stage}.{name}.z",
            )
        return Statistic(np.array([z]), np.array([estimate]), np.array([se]), entry.events or 0)

    def information(self, stage: str, name: str, statistic: Statistic) -> None:
        if not one(statistic.size) and not one(statistic.empty):
            raise StudyError("needs its events, on which conditional power depends.", f"{stage}.{name}")

    def stops(self, stage: str, names: dict[str, Any], threshold: float) -> list[str]:
        """Record a futility look from each comparison's (trend, is futile), and return those that go on."""
        going = []
        for name, (trend, futile) in names.items():
            self.decision.conditional_power[name] = power = float(tail(-one(trend)))
            verdict = "at or below" if one(futile) else "above"
            self.say(
                f"Conditional power in {population(name)} is {power:.3g}, {verdict} the futility threshold "
                f"{threshold:.3g}."
            )
            going += [] if one(futile) else [name]
        if self.override_futility and len(going) < len(names):
            self.say("The futility rule is overridden, which is allowed because it is not binding.")
            return list(names)
        if not going:
            self.stop(stage, "Stop the trial for futility.")
        return going

    def stop(self, stage: str, summary: str, futility: bool = True) -> None:
        if self.goes_past(stage):
            remedy = "If the rule was overridden, use --override-futility." if futility else "Check the data."
            raise StudyError(
                f"ends the trial under this design, yet later results are given. {remedy}", stage
            )
        self.decision.decision, self.decision.selected, self.decision.summary = "stop", [], summary

    def go_on(self, stage: str, selected: Iterable[str], summary: str) -> bool:
        """Record an interim decision to continue, and say whether later results follow."""
        self.decision.decision, self.decision.selected, self.decision.summary = (
            "continue",
            list(selected),
            summary,
        )
        if self.goes_past(stage):
            self.say(f"The decision at that look: {summary}")
        return self.goes_past(stage)

    def conclude(self, outcomes: Outcomes, p_values: dict[str, Values], adjusted: dict[str, float]) -> None:
        """Record the final analysis from the outcomes of the design's own rule."""
        made = [
            key.partition(".")
            for key in outcomes
            if key.startswith(("reject.", "claim.")) and one(outcomes[key])
        ]
        decision = self.decision
        decision.decision, decision.adjusted_p = "final", adjusted
        decision.rejected = [name for kind, _, name in made if kind == "reject"]
        for name, p in p_values.items():
            verdict = "rejected" if name in decision.rejected else "not rejected"
            self.say(
                f"In {population(name)} the one-sided p-value is {p_value(one(p))}, adjusted "
                f"{p_value(adjusted[name])}: the null hypothesis is {verdict}."
            )
        if has_arms(tuple(p_values)):
            decision.claim = ", ".join(decision.rejected) or None
            decision.summary = f"Efficacy is shown for {decision.claim}." if decision.claim else CLAIMS[None]
        else:
            decision.claim = next((name for kind, _, name in made if kind == "claim"), None)
            decision.summary = CLAIMS[decision.claim]

    def consistency(
        self, p_complement: Values, bound: float, p_subgroup: Values, bound_subgroup: float
    ) -> None:
        for group, p, most in (("complement", p_complement, bound), ("subgroup", p_subgroup, bound_subgroup)):
            if most < 1:
                verdict = "is met" if one(at_most(p, most)) else "fails, which bars the full population"
                self.say(
                    f"The {group}'s p-value is {p_value(one(p))}, so its consistency bound of {most:.3g} "
                    f"{verdict}."
                )

    def refuse(self, stage: str) -> None:
        if self.has(stage):
            raise StudyError("is not a stage of this design, which has no such look. Remove it.", stage)

    def ignore(self, stage: str, names: Iterable[str]) -> None:
        """Results that exist in such a trial but that no rule looks at."""
        self._used |= {key for key in self.entries if key[0] == stage and key[1] in names}

    def finish(self) -> Decision:
        for key in self.entries.keys() - self._used:
            going = ", ".join(self.decision.selected)
            raise StudyError(
                "has no place in this design"
                + (f", which went on with: {going}" if going else "")
                + ". Check the name and the interim results, or remove it.",
                ".".join(key),
            )
        return self.decision
