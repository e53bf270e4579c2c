"""A protocol's own rules: conditions in clinical units, with actions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...basics.base import Array, Values
from ...model.plan import Plan, whole_events
from ...model.rules import conditions
from ...model.setup import Milestone, Setup
from ...model.trial import endpoints_of
from ...sources.base import Analysis
from ...sources.observed import one
from .. import wording
from ..base import Move, Rule, State
from ..decision import Decision
from ..description import per_arm
from ..enrollment import shared_out
from ..measures import called, conditions_words, final_bound_of, measure, meeting, within
from ..pictures import POINTS, DecisionMap, decision_map
from .futility import conditional_power_words
from .sequence import ENLARGED, NEW_TARGET

_MARGINS = {
    "z": 2.5,
    "early_z": 2.5,
    "effect": 0.5,
    "early_effect": 0.5,
    "hazard_ratio": 0.4,
    "ratio": 0.4,
}  # of a picture


def overridden(analysis: Analysis) -> Values:
    """Whether a committee has set aside a rule that stops the trial. No such rule is binding."""
    return np.any([analysis.overrides(name) for name in analysis.setup.names])


def resized(state: State, analysis: Analysis, n_per_arm: Values, events: Values) -> State:
    """With new totals for the whole trial, in the trials where these are not NaN."""
    roster, cells = state.roster, analysis.hypotheses.cells
    if (given := state.running & ~np.isnan(n_per_arm)).any():
        planned = cells.by_arm(analysis.setup.sizes[:, None])
        totals = planned / planned[0] * np.nan_to_num(n_per_arm)
        sizes = shared_out(np.maximum(totals - cells.by_arm(analysis.settled), 0), state, analysis)
        before = cells.by_arm(roster.sizes)[0]
        state = state.replanned(sizes=np.where(given, sizes, roster.sizes))
        state = state.noting({ENLARGED: given & (totals[0] > before + 0.5)})
    if (given := state.running & ~np.isnan(events)).any():
        state = state.replanned(events=np.where(given, events, roster.events))
        state = state.noting({NEW_TARGET: given, ENLARGED: given & (events > roster.events)})
    return state


@dataclass(frozen=True)
class Written(Rule):
    """A condition on an arm or a group that stopped enrolling at an earlier look does not hold."""

    number: int
    rule: Mapping[str, Any]
    final_bounds: Mapping[str, float]
    others: Sequence[Mapping[str, Any]] = ()  # all written rules of the look, for its picture

    def _fires(self, state: State, analysis: Analysis) -> Array:
        return meeting(self.rule, analysis, state.running, self.final_bounds)

    def apply(self, state: State, analysis: Analysis) -> State:
        fires, rule = self._fires(state, analysis), self.rule
        if rule.get("stop"):
            fires = fires & ~overridden(analysis)
        state = state.noting({f"rule.{self.number}": fires})
        state = state.dropping_named(state.names if rule.get("stop") else rule.get("drop", ()), fires)
        return resized(
            state,
            analysis,
            *(np.where(fires, rule.get(key, np.nan), np.nan) for key in ("n_per_arm", "events")),
        )

    def waived(self) -> Rule | None:
        return None if self.rule.get("stop") else self

    @property
    def replans(self) -> bool:
        return "n_per_arm" in self.rule or "events" in self.rule

    def _words(self, setup: Setup, milestone: Milestone) -> str:
        condition = f"if {conditions_words(setup.plan, self.rule)}, " if "when" in self.rule else ""
        return condition + self._actions(setup, milestone)

    def _actions(self, setup: Setup, milestone: Milestone) -> str:
        rule, actions = self.rule, []
        if rule.get("stop"):
            return "stop the trial"
        if "drop" in rule:
            actions.append(f"drop {wording.populations(setup.plan.hypotheses, rule['drop'])}")
        if "n_per_arm" in rule:
            total = per_arm(setup, setup.sizes * rule["n_per_arm"] / setup.plan.size("control"))
            actions.append(
                f"set the size of the whole trial to {total} (or to those enrolled, if they are more)"
            )
        if "events" in rule:
            among = " (in the widest population that goes on)" if setup.plan.hypotheses.grouped else ""
            actions.append(f"set the final target to {whole_events(rule['events']):,} events{among}")
            if setup.cohorts:
                share = whole_events((1 - milestone.fraction) * rule["events"])
                actions[-1] += f", of which the patients of stage 2 are to have {share:,}"
        return wording.listed(actions)

    def gist(self, setup: Setup, milestone: Milestone) -> str:
        actions = ["stop the trial"] if self.rule.get("stop") else []
        if "drop" in self.rule:
            actions.append(f"drop {wording.populations(setup.plan.hypotheses, self.rule['drop'])}")
        if self.replans:
            actions.append("change the size")
        return f"rule {self.number} may {wording.listed(actions)}"

    def in_brief(self, setup: Setup, milestone: Milestone) -> list[str]:
        return [wording.sentence(self._words(setup, milestone))]

    def describe(self, setup: Setup, milestone: Milestone) -> list[str]:
        sentences = [f"Rule {self.number}: {self._words(setup, milestone)}."]
        read = {which for _, which, _ in conditions(self.rule)}
        if read & {"conditional_power", "predictive_power"}:
            sentences.append(conditional_power_words(setup, self.final_bounds))
        if "predictive_power" in read:
            sentences.append(wording.Definition("Predictive power is Φ(√t·Φ⁻¹(conditional power))."))
        return sentences

    def explain(self, move: Move, decision: Decision) -> None:
        analysis, facts = move.analysis, []
        for name, which, bounds in conditions(self.rule):
            if not one(analysis.has_data(name)):
                facts.append(f"{wording.population(analysis.hypotheses, name)} has stopped enrolling")
                break
            value = one(measure(analysis, name, which, final_bound_of(self.final_bounds, name)))
            facts.append(f"{called(analysis.plan, name, which)} is {value:.3g}")
            if not within(value, bounds):
                break
        because = f", because {wording.listed(facts)}" if facts else ""
        fires = one(self._fires(move.before, analysis))
        outcome = (
            f"applies{because}: {self._actions(analysis.setup, analysis.milestone)}"
            if fires
            else f"does not apply{because}"
        )
        decision.reasoning.append(f"Rule {self.number} {outcome}.")
        if fires and self.rule.get("stop") and overridden(analysis):
            decision.reasoning.append("The stop is overridden, which is allowed because it is not binding.")
        if not one(move.after.running):
            decision.summary = f"Stop the trial, by rule {self.number}."

    def picture(self, setup: Setup) -> DecisionMap | None:
        thresholds: dict[tuple[str, str], list[float]] = {}
        for name, which, bounds in (condition for rule in self.others for condition in conditions(rule)):
            thresholds.setdefault((name, which), []).extend(bounds.values())
        if len(thresholds) != 2:
            return None

        def regions(x: Array, y: Array) -> dict[str, Values]:
            values = dict(zip(thresholds, (x, y), strict=True))
            code = np.zeros(x.shape, int)
            for bit, rule in enumerate(self.others):
                holding = [within(values[name, which], bounds) for name, which, bounds in conditions(rule)]
                code |= np.logical_and.reduce([np.ones(x.shape, bool), *holding]) << bit
            by_label: dict[str, Values] = {}
            for combination in np.unique(code).tolist():
                label = _label(
                    [rule for bit, rule in enumerate(self.others) if combination >> bit & 1], setup.names
                )
                by_label[label] = by_label.get(label, False) | (code == combination)
            return by_label

        x, y = (_axis(which, values, setup.plan.about(name)) for (name, which), values in thresholds.items())
        labels = [wording.sentence(called(setup.plan, *key).removeprefix("the "))[:-1] for key in thresholds]
        return decision_map(labels[0], labels[1], x, y, regions)


def _axis(which: str, thresholds: list[float], plan: Plan) -> Array:
    if which == "p" or which.endswith("power"):
        return np.linspace(0, 1, POINTS)
    margin = _MARGINS.get(which) or 0.5 * (endpoints_of(plan.trial)[plan.endpoint].sd or 0.5)
    low = min(thresholds) - margin
    return np.linspace(max(low, 0.01) if which.endswith("ratio") else low, max(thresholds) + margin, POINTS)


def _label(fired: list[Mapping[str, Any]], names: tuple[str, ...]) -> str:
    live = [
        name for name in names if not any(rule.get("stop") or name in rule.get("drop", ()) for rule in fired)
    ]
    if not live:
        return "Stop"
    sizes = {key: rule[key] for rule in fired for key in ("n_per_arm", "events") if key in rule}
    parts = ["Go on" if len(live) == len(names) else f"Go on with {', '.join(live)}"]
    parts += [f"{size:,.0f} {'on control' if key == 'n_per_arm' else key}" for key, size in sizes.items()]
    return "; ".join(parts)
