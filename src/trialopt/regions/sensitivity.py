"""How robust a recommendation is: each gain, cost and prior weight is varied in turn."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..basics.base import FULL, GROUPS, Array
from ..basics.objects import unchecked
from ..designs.shared.blueprint import Blueprint
from ..inputs.checked import Inputs
from ..model.hypotheses import ENHANCED, Hypotheses
from ..model.payoff import Payoff
from ..model.prior import Prior
from ..model.utility import Utility
from ..search.journal import Journal, Ledger
from ..search.problem import Problem
from ..search.ranking import Ranking
from .candidates import ACCURACY
from .grid import GridPoint
from .maps import NO_TRIAL
from .survey import held, map_design, survey

_FACTORS = 2 ** np.linspace(-2, 2, 33)  # a gain or a cost goes from a quarter to four times its value
_FLAT = 0.05  # a lead that changes this much less on one side than on the other is level there
_WEIGHTS = np.linspace(0, 1, 41)
# A map shows one wrong cell as a speck, but here it would be stated as a change of the winner. So the
# allowance is wider, and covers constrained and approximate optima too.
_LEAST_LEAD = 6 * ACCURACY
_EQUAL = 1e-9  # of the largest gain: the error of floating point


class Varied(NamedTuple):
    path: str
    value: float
    cells: list[GridPoint]  # in ascending order of the one value of each; the study's own is among them


def sensitivity(study: Inputs, ranking: Ranking, problem: Problem, journal: Journal) -> dict[str, Any]:
    """Designs are optimized afresh at each value; one with a derived rule keeps its optimum instead."""
    varied = [*_prices(study), *_weights(study)]
    names = list(ranking.feasible)
    weights = tuple(study.prior.weights.values())
    cells = survey(
        [GridPoint((0.0,), study, weights), *(cell for one_input in varied for cell in one_input.cells)],
        [False],
    )
    ledger, columns = Ledger(journal.within("sensitivity", study.tables()["designs"], names)), {}
    for name in names:
        optimum = ranking.optima[name]

        def blueprint_in(
            there: Inputs, name: str = name, kept: Blueprint[Any] = optimum.blueprint
        ) -> Blueprint[Any]:
            return held(there.blueprints[name], kept) if kept.uses_prior else there.blueprints[name]

        mapped = map_design(
            name, cells.shared, blueprint_in, problem, ledger, False, optimum.point, precise=True
        )
        # Anchored at the reported utility, so that the study's own value gives the study's own winner.
        at_home = min(ranking.evaluations[name].value, ranking.evaluations[names[0]].value)
        columns[name] = np.where(mapped.feasible, mapped.utility - mapped.utility[0] + at_home, -np.inf)
    handicaps = _handicaps(ranking, problem) if names else {}
    columns = {name: column - handicaps[name] for name, column in columns.items()}
    inputs, start = [], 1
    for one_input in varied:
        values = np.array([cell.values[0] for cell in one_input.cells])
        table = {name: column[start : start + len(values)] for name, column in columns.items()}
        inputs.append(_changes(one_input.path, one_input.value, values, table, problem))
        start += len(values)
    for name in names:
        if cost := ranking.optima[name].blueprint.fixed_cost:
            table = {other: np.full(len(_FACTORS), column[0]) for other, column in columns.items()}
            table[name] = table[name] - cost * (_FACTORS - 1)
            inputs.append(_changes(f"designs.{name}.fixed_cost", cost, cost * _FACTORS, table, problem))
    return {"inputs": inputs if names else []}


def _handicaps(ranking: Ranking, problem: Problem) -> dict[str, float]:
    """To win, a design must lead a simpler one by more than the numerical error, as it must in the ranking.

    Of designs that are equally simple, the one that ranks higher in the study is preferred.
    """
    complexity = {name: ranking.optima[name].blueprint.complexity for name in ranking.feasible}
    preferred = sorted(ranking.feasible, key=complexity.__getitem__)
    evaluations, best = ranking.evaluations, ranking.feasible[0]
    noise = max(_LEAST_LEAD * problem.valuation.gain_scale, *(evaluations[name].error for name in preferred))
    for simpler in preferred[: preferred.index(best)]:  # the study's own winner stays the winner
        noise = min(noise, max(evaluations[best].value - evaluations[simpler].value, 0) / 2)
    return {name: noise * place / max(len(preferred) - 1, 1) for place, name in enumerate(preferred)}


def _changes(
    path: str, value: float, values: Array, table: Mapping[str, Array], problem: Problem
) -> dict[str, Any]:
    """The winner at the lowest value, and each value at which another takes over."""
    options = dict(table) | (
        {NO_TRIAL: np.zeros(len(values))} if problem.valuation.has_gains or not table else {}
    )
    names = list(options)
    utility = np.array(list(options.values()))
    winners = np.argmax(utility >= utility.max(axis=0) - _EQUAL * problem.valuation.gain_scale, axis=0)
    changes = []
    for at in np.flatnonzero(np.diff(winners)):
        with np.errstate(invalid="ignore"):  # both are infeasible at some other value
            lead = utility[winners[at]] - utility[winners[at + 1]]
        crossing = _crossing(values, lead, int(at))
        changes.append({"at": crossing, "to": names[winners[at + 1]]})
    ends = {"low": float(values[0]), "high": float(values[-1])}
    return {"path": path, "value": value, **ends, "first": names[winners[0]], "changes": changes}


def _crossing(values: Array, lead: Array, at: int) -> float:
    """Where a lead ends, between this value and the next.

    If one design becomes the other, the lead falls to nothing and stays there. Its last slope tells where.
    """
    low, high = values[at : at + 2]
    if not np.isfinite(lead[at : at + 2]).all() or lead[at] <= lead[at + 1]:
        return float(low + high) / 2
    near = [at, at + 1]
    if 0 < at < len(values) - 2 and np.isfinite(lead[at - 1 : at + 3]).all():
        before, _, after = -np.diff(lead[at - 1 : at + 3])
        if abs(after) < _FLAT * before:
            near = [at - 1, at]
        elif abs(before) < _FLAT * after:
            near = [at + 1, at + 2]
    (x0, x1), (y0, y1) = values[near], lead[near]
    return float(np.clip(x0 + (x1 - x0) * y0 / (y0 - y1), low, high))


def _prices(study: Inputs) -> Iterator[Varied]:
    """Every gain, loss and cost that is not 0. The others stay as they are, even those that default to it."""
    hypotheses, utility = study.valuation.hypotheses, study.utility
    gains = {} if utility.function else Payoff(utility, hypotheses).gains

    def varied(path: str, value: float, changed: Any) -> Varied:
        values = np.sort(value * _FACTORS).tolist()
        weights = tuple(study.prior.weights.values())
        arguments = study.arguments(study.parts() | {"scenarios": _with_own_gains(study)})
        return Varied(
            path,
            value,
            [GridPoint((x,), Inputs.checked(arguments | {"utility": changed(x)}), weights) for x in values],
        )

    for path, claim in {_gain_path(claim, hypotheses): claim for claim in gains}.items():
        is_default = claim == ENHANCED and utility.gain_enhanced is None and not hypotheses.labels_compete
        if gains[claim] and not is_default:
            yield varied(path, gains[claim], partial(_with_gain, utility, hypotheses, claim))
    if utility.loss_false:
        yield varied("utility.loss_false", utility.loss_false, lambda x: unchecked(utility, loss_false=x))
    for key, cost in utility.costs:
        if cost:
            yield varied(
                f"costs.{key}",
                cost,
                lambda x, key=key: unchecked(utility, costs=unchecked(utility.costs, **{key: x})),
            )


def _gain_path(claim: str, hypotheses: Hypotheses) -> str:
    if hypotheses.stated_labels:
        return f"labels.{claim}.gain"
    if hypotheses.named:
        return "utility.gain_full"
    if hypotheses.has_arms:
        return f"utility.gain_arm.{claim}"
    return (
        f"utility.gain_{claim}"
        if claim in (FULL, ENHANCED, GROUPS[0])
        else f"utility.gain_population.{claim}"
    )


def _with_gain(utility: Utility, hypotheses: Hypotheses, claim: str, gain: float) -> Utility:
    if utility.labels:
        return unchecked(
            utility, labels=utility.labels | {claim: unchecked(utility.labels[claim], gain=gain)}
        )
    if hypotheses.named:
        return unchecked(utility, gain_full=gain)
    gains = Payoff(utility, hypotheses).gains | {claim: gain}
    if hypotheses.has_arms:
        return unchecked(utility, gain_arm=gains)
    return unchecked(
        utility,
        gain_full=gains[FULL],
        gain_enhanced=None if utility.gain_enhanced is None else gains.get(ENHANCED),
        gain_subgroup=None,
        gain_population={name: gains[name] for name in hypotheses.inside(FULL)},
    )


def _with_own_gains(study: Inputs) -> Prior:
    """The prior, with the gains written out that default to a scenario's own `gain_full`."""
    hypotheses, scenarios = study.valuation.hypotheses, dict(study.prior.scenarios)
    if hypotheses.named or hypotheses.stated_labels:  # no gain defaults to another
        return study.prior
    common = Payoff(study.utility, hypotheses).gains
    key, claims = (
        ("gain_arm", hypotheses.names)
        if hypotheses.has_arms
        else ("gain_population", hypotheses.inside(FULL))
    )
    for case in study.valuation.cases:
        given = scenarios[case.name].gains
        if given is None or given.gain_full is None or isinstance(given.gain_arm, int | float):
            continue
        differing = {
            claim: case.payoff.gains[claim] for claim in claims if case.payoff.gains[claim] != common[claim]
        }
        if given.gain_subgroup is not None:
            differing.pop(GROUPS[0], None)
        if differing:
            written = unchecked(given, **{key: differing | (getattr(given, key) or {})})
            scenarios[case.name] = unchecked(scenarios[case.name], gains=written)
    return unchecked(study.prior, scenarios=scenarios)


def _weights(study: Inputs) -> Iterator[Varied]:
    """The other scenarios make room in proportion. Of two with weight, one says it all."""
    weights = np.array(list(study.prior.weights.values()))
    weighted = np.flatnonzero(weights).tolist()
    varied = weighted if len(weighted) > 2 else weighted[:-1]
    for index in varied:
        others = np.where(np.arange(len(weights)) == index, 0, weights / (1 - weights[index]))
        cells = [
            GridPoint(
                (x,), study, tuple(np.where(np.arange(len(weights)) == index, x, (1 - x) * others).tolist())
            )
            for x in np.union1d(_WEIGHTS, weights[index]).tolist()
        ]
        yield Varied(f"scenarios.{list(study.prior.weights)[index]}.weight", float(weights[index]), cells)
