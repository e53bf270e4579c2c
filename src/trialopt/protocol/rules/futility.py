"""Dropping hypotheses that are unlikely ever to be rejected."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...basics.base import Values
from ...inference.interim import futile, futility_bound
from ...inference.tails import tail
from ...model.setup import Milestone, Setup
from ...sources.base import Analysis, stacked
from ...sources.observed import one
from .. import clinical, prospects, wording
from ..base import Move, Rule, State
from ..decision import Decision, note_path
from ..description import look_title
from ..enrollment import closed

OVERRIDDEN = "The futility rule is binding. Overriding it raises the error rate above α."


@dataclass(frozen=True)
class Futility(Rule):
    """Drop a hypothesis whose conditional power is at most `power`, or whose z is at most `z`."""

    final_bounds: Mapping[str, float]  # the hypotheses that are judged, with the z that each needs at the end
    power: float | None = None
    z: float | None = None
    ends_trial: bool = False  # the one that is judged speaks for all
    binding: bool = False
    notes_arms: bool = True  # whether to report `drop.ARM`
    fractions: Mapping[str, float] = field(default_factory=dict)  # as planned, where not that of the look
    origin: str = ""  # a sentence on where the bound comes from

    def trend(self, name: str, analysis: Analysis) -> Values:
        """The probit of conditional power."""
        return prospects.conditional(analysis, name, self.final_bounds[name])

    def is_futile(self, name: str, analysis: Analysis) -> Values:
        if self.z is not None:
            return analysis.pooled(name).z <= self.z
        return futile(self.trend(name, analysis), self.power) if self.power else np.False_

    def apply(self, state: State, analysis: Analysis) -> State:
        dropped = dict.fromkeys(state.names, np.zeros(1, bool))
        for name in self.final_bounds:
            judged = state.is_live(name) & ~state.rejected[state.names.index(name)]
            if judged.any():
                dropped[name] = judged & self.is_futile(name, analysis) & ~analysis.overrides(name)
        rows = stacked(list(dropped.values()))
        after = state.dropping(rows.any(axis=0) if self.ends_trial else rows)
        events = {"stop_futility": state.running & ~after.running}
        if analysis.hypotheses.has_arms:
            after = closed(after, analysis)
        if analysis.hypotheses.has_arms and self.notes_arms:
            events |= {f"drop.{name}": value for name, value in dropped.items()}
        return after.noting(events)

    def waived(self) -> Rule | None:
        return self if self.binding else None

    @property
    def _is_idle(self) -> bool:
        return self.z == -np.inf or (self.z is None and not self.power)

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        if self._is_idle:
            return ""
        return "stop if futile" if self._stops(setup) else "stop or drop for futility"

    def _stops(self, setup: Setup) -> bool:
        """Whether it judges one hypothesis, whose futility ends the trial."""
        return len(self.final_bounds) == 1 and (self.ends_trial or len(setup.names) == 1)

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        if self.z == -np.inf:
            return []
        if self._is_idle:
            return ["The futility threshold is 0, and never stops the trial."]
        plan, names = setup.plan, list(self.final_bounds)
        binding = "binding: the efficacy bounds count on it" if self.binding else "not binding"
        if self.z is not None:
            rule = f"z is {self.z:.4g} or less"
        else:
            rule = f"conditional power is {self.power:.4g} or less"
        if len(names) > 1:
            kind = "arm" if plan.hypotheses.has_arms else "population"
            if plan.hypotheses.named or len(names) < len(setup.names):
                kind = f"of {wording.populations(plan.hypotheses, names)}"
            sentences = [f"Drop for futility each {kind} whose {rule}, and stop if none is left."]
        else:
            whom = wording.population(plan.hypotheses, names[0])
            amounts_to = self._in_units(setup, milestone)
            action = (
                f"Stop for futility if, in {whom},"
                if self._stops(setup)
                else f"Drop {whom} for futility if its"
            )
            sentences = [f"{action} {rule} ({amounts_to})."]
        if self.z is None:
            sentences.append(conditional_power_words(setup, self.final_bounds))
        return [*sentences, f"The rule is {binding}.", *[wording.Definition(self.origin)] * bool(self.origin)]

    def _in_units(self, setup: Setup, milestone: Milestone) -> str:
        """What the rule for one hypothesis amounts to, as a z and as an estimate."""
        (name,) = self.final_bounds
        bound = self.bound(name, milestone)
        if bound == np.inf:
            return "which is always so"
        amount = setup.schedule.planned_at(name, milestone)
        needed = clinical.just_needed(setup, name, milestone.fraction, np.clip(bound, -10, 10), amount)
        as_z = "" if self.z is not None else f"z ≤ {bound:.3f}, or "
        return f"{as_z}{clinical.needed_words(setup, name, needed, 'no better than')}"

    def bound(self, name: str, milestone: Milestone, fraction: float | None = None) -> float:
        """The z at or below which a look is futile that has this fraction, or else the planned one."""
        if self.z is not None:
            return self.z
        return futility_bound(
            fraction or self.fractions.get(name, milestone.fraction), self.power or 0, self.final_bounds[name]
        )

    def _note_bound(self, analysis: Analysis, name: str, decision: Decision) -> None:
        """On the path, unless that is of a combined z which this rule does not read."""
        point = decision.path.get(name, {}).get(analysis.milestone.name)
        if point is None:
            point = note_path(decision, name, analysis.milestone, one(analysis.pooled(name).z), np.inf)
        bound = self.bound(name, analysis.milestone, min(one(analysis.share_done(name)), 1.0))
        if np.isfinite(bound) and not (analysis.setup.combines and analysis.index):
            point["futility"] = bound

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, before = move.analysis, move.before
        judged = [name for name in before.listed(before.live & ~before.rejected) if name in self.final_bounds]
        for name in () if self.z == -np.inf else judged:
            decision.conditional_power[name] = power = float(tail(-one(self.trend(name, analysis))))
            self._note_bound(analysis, name, decision)
            where = wording.population(analysis.hypotheses, name)
            relation = "at or below" if one(self.is_futile(name, analysis)) else "above"
            if self.z is None:
                fact = (
                    f"Conditional power in {where} is {power:.3g}, {relation} the futility threshold "
                    f"{self.power:.3g}."
                )
            else:
                fact = (
                    f"In {where} z is {one(analysis.pooled(name).z):.3f}, {relation} the futility bound "
                    f"{self.z:.3g}."
                )
            decision.reasoning.append(fact)
        if any(one(self.is_futile(name, analysis) & analysis.overrides(name)) for name in judged):
            if self.binding:
                decision.warnings.append(OVERRIDDEN)
            else:
                decision.reasoning.append(
                    "The futility rule is overridden, which is allowed because it is not binding."
                )
        if self.ends_trial and one(move.after.running):
            decision.selected, decision.summary = judged, "Continue the trial."


def conditional_power_words(setup: Setup, final_bounds: Mapping[str, float]) -> str:
    plan, spent = setup.plan, "infinite (no level is left for the end)"
    bounds = {name: f"{bound:.4f}" if bound < np.inf else spent for name, bound in final_bounds.items()}
    if len(set(bounds.values())) > 1:
        b = wording.listed(
            f"{z} for {wording.population(plan.hypotheses, name)}" for name, z in bounds.items()
        )
    else:
        b = next(iter(bounds.values()))
    t = "the information so far, over that planned for the end"
    if plan.hypotheses.several_endpoints or any(map(setup.schedule.ends_early, bounds)):
        t = "a hypothesis's events or information so far, over what is planned for its last test"
    elif plan.by_expectation:
        t = "a hypothesis's information so far, over what is planned for the end"
    elif plan.by_events and setup.counts_all_arms and len(setup.names) > 1:
        arms = "the arms then running" if setup.final_arms is None else f"{setup.final_arms:g} arm(s)"
        t = (
            "the comparison's events, over its share by size of the final target among the control and "
            f"{arms}"
        )
    elif plan.by_events:
        t = "the events that timed this look, over their final target before any rule of this look acts"
        t += "; it is the same for every population" if len(bounds) > 1 else ""
    if plan.by_expectation and plan.followed_endpoints:
        planned = wording.listed(
            f"{look.fraction:.4g} at {look_title(look.name).lower()}"
            for look in setup.schedule.milestones[:-1]
        )
        is_one = len(bounds) == 1 and not plan.hypotheses.several_endpoints
        as_planned = "the share of the final information that is planned for the look, whatever is observed"
        t = f"{as_planned} ({planned})" if is_one else f"{as_planned}, for events and counts; else {t}"
    if setup.combines:
        return wording.Definition(
            "Conditional power is that under the current trend, Φ(z√((1−t)/t) − (b − √w·Z)/√(1−w)), where z "
            "is that of all data so far, Z the combined z of the hypothesis alone, w the look's planned "
            f"fraction, b is {b} and t is {t}."
        )
    return wording.Definition(
        f"Conditional power is that under the current trend, Φ((z/√t − b)/√(1−t)), where b is {b} and t is "
        f"{t}."
    )
