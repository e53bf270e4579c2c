"""The largest familywise error over the null configurations, and the bias of the naive estimate."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..designs.base import Design
from ..engines import quadrature
from ..engines.evaluation import Summary
from ..engines.simulation import Purpose, simulate
from ..evaluation.parallel import SERIAL, Runner
from ..inference.normal import critical
from ..model.base import GROUPS, unchecked
from ..model.belief import Belief
from ..model.endpoint import Endpoint
from ..model.payoff import Effects, Outcomes, Payoff, has_arms
from ..model.utility import Utility
from ..model.valuation import Case, Valuation
from .problem import Problem

# Effects are tried at these means of a z statistic, with either sign.
_DRIFTS = {True: (0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 20, 50, 200), False: (1, 2, 4, 8)}
_ROUNDS = ((8_000, 8), (40_000, 1))  # simulations for each configuration, and how many go on
_CONFIRMATION = 200_000


class Null(NamedTuple):
    """A design in a world where at least one null hypothesis is true."""

    design: Design
    belief: Belief

    @property
    def valuation(self) -> Valuation:
        payoff = Payoff(Utility(), self.belief.names, self.belief.trial.prevalence)
        return Valuation((Case("null", 1.0, self.belief, payoff),))


def _true_nulls(keys: Any, effects: Effects) -> list[str]:
    return [key for key in keys if key.startswith("reject.") and effects[key.partition(".")[2]][0] <= 1e-12]


def _false_rejection(outcomes: Outcomes, effects: Effects) -> Outcomes:
    wrong = np.zeros(1, bool)
    for key in _true_nulls(outcomes, effects):
        wrong = wrong | outcomes[key]
    return {"fwer": wrong}


def _integrated(null: Null, level: int) -> tuple[float, float]:
    (case,) = null.valuation.cases
    if level == quadrature.CONFIRM:
        (summary,) = quadrature.integrate(null.design, null.valuation, level).summaries
    else:
        summary = quadrature.summarize(null.design, case, level)
    keys = _true_nulls(summary.metrics, case.belief.effects(case.belief.points))
    # Quadrature serves designs of at most two hypotheses, so one of them is true or all are.
    return summary.metric("power" if len(keys) > 1 else keys[0]) if keys else (0.0, 0.0)


def _simulated(
    null: Null, n: int, seed: int, purpose: Purpose, runner: Runner = SERIAL
) -> tuple[float, float]:
    (evaluation,), _ = simulate([null.design], null.valuation, n, seed, runner, purpose, _false_rejection)
    return evaluation.summaries[0].metric("fwer")


def worst_error(design: Design, problem: Problem) -> dict[str, Any]:
    """Futility rules are ignored, because they are not binding."""
    exact, seed, runner = problem.route(design) == "exact", problem.compute.seed, problem.runner
    nulls = list(_configurations(design._without_futility(), problem.valuation.names, exact))
    alpha, count, n_sims = design._plan.trial.alpha, len(nulls), None
    if exact:
        rates = [
            rate
            for rate, _ in runner.map(
                [partial(_integrated, null, quadrature.STANDARD) for null in nulls], "Auditing"
            )
        ]
        # The mildest configuration that is as bad as the worst.
        worst = next(null for null, rate in zip(nulls, rates, strict=True) if rate >= max(rates) - 5e-7)
        rate, error = _integrated(worst, quadrature.CONFIRM)
    else:
        for stage, (n, going_on) in enumerate(_ROUNDS):
            tasks = [partial(_simulated, null, n, seed + stage, Purpose.SCREEN) for null in nulls]
            order = np.argsort([-rate for rate, _ in runner.map(tasks, "Auditing")], kind="stable")
            nulls = [nulls[index] for index in order[:going_on]]
        worst, n_sims = nulls[0], max(problem.compute.n_sims, _CONFIRMATION)
        rate, error = _simulated(worst, n_sims, seed, Purpose.AUDIT, runner)
    where = dict(zip(worst.belief.names, worst.belief.points[0].tolist(), strict=True))
    return {
        "max_fwer": rate,
        "max_fwer_error": error,
        "max_fwer_at": where | {"control": worst.belief.trial.endpoint.control},
        "audit": {
            "exceeds_alpha": rate - (1 if exact else 3) * error > alpha + 1e-6 * exact,
            "method": "quadrature" if exact else "simulation",
            "n_sims": n_sims,
            "configurations": count,
            "estimation": _estimation(design, problem),
        },
    }


def _configurations(design: Design, names: tuple[str, ...], exact: bool) -> Iterator[Null]:
    trial = design._plan.trial
    for endpoint in _nuisances(trial.endpoint):
        world = trial.model_copy(update={"endpoint": endpoint})
        there = design._in(world)
        unit = 1 / float(design._drift(names).max())
        sizes = [sign * drift * unit for drift in _DRIFTS[exact] for sign in (1, -1)]
        points = _arm_nulls(design, names, unit) if has_arms(names) else [(0.0,) * len(names)]
        if names == GROUPS:
            share = design._plan.prevalence
            points += [point for x in sizes for point in ((0.0, x), (x, _cancelling(endpoint, x, share)))]
            points += [(-unit, 4 * unit), (2 * unit, _cancelling(endpoint, 2 * unit, share) - unit)]
        for point in points:
            if all(_possible(endpoint, effect, name) for name, effect in zip(names, point, strict=True)):
                yield Null(there, Belief(names, np.array([point]), world))


def _nuisances(endpoint: Endpoint) -> list[Endpoint]:
    controls: list[Any] = [endpoint.control]
    if endpoint.type == "binary":
        controls += [0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95]
    if endpoint.type == "survival":
        own = endpoint.control
        controls += [{g: own[g] * f for g in own} if isinstance(own, dict) else own * f for f in (0.5, 2)]
    return [unchecked(endpoint, control=c) for i, c in enumerate(controls) if c not in controls[:i]]


def _arm_nulls(design: Design, names: tuple[str, ...], unit: float) -> list[tuple[float, ...]]:
    """Some arms have no effect, and the others work well, barely, or do harm."""
    sizes = [design._plan.size(name) for name in names]
    # Arms of one size are interchangeable, so of all subsets only one of each make-up is needed.
    subsets = {
        tuple(sorted(sizes[i] for i in others)): others
        for count in range(1, len(names))
        for others in itertools.combinations(range(len(names)), count)
    }
    chosen = list(subsets.values())[:: math.ceil(len(subsets) / 30) or 1]
    points = [
        tuple(x * unit * (i in others) for i in range(len(names))) for others in chosen for x in (1, 3, 8, -8)
    ]
    return [(0.0,) * len(names), *points]


def _cancelling(endpoint: Endpoint, subgroup: float, prevalence: float) -> float:
    """The complement's effect that leaves the full population without one."""
    odds = prevalence / (1 - prevalence)
    if endpoint.type != "binary":
        return -odds * subgroup
    gain = endpoint._treatment_of(subgroup, "subgroup") - endpoint._control_of("subgroup")
    rate = endpoint._control_of("complement") - odds * gain
    return float(endpoint._effect_of(rate, "complement")) if 0 < rate < 1 else math.nan


def _possible(endpoint: Endpoint, effect: float, name: str) -> bool:
    if endpoint.type == "binary":
        return bool(0 < endpoint._treatment_of(effect, name) < 1)
    return endpoint.type == "normal" or abs(effect) <= 3  # a hazard ratio of 20


def _errors(alpha: float, outcomes: Outcomes, effects: Effects) -> Outcomes:
    measures: Outcomes = {}
    for name in (key.partition(".")[2] for key in outcomes if key.startswith("_tested.")):
        miss = outcomes[f"_estimate.{name}"] - effects[name]
        covered = np.abs(miss) <= critical(alpha) * outcomes[f"_se.{name}"]
        for given, among in (
            ("selected", outcomes[f"_tested.{name}"]),
            ("rejected", outcomes[f"reject.{name}"]),
        ):
            parts = {
                "share": among,
                "miss": among * miss,
                "square": among * miss**2,
                "covered": among & covered,
            }
            measures |= {f"{part}.{given}.{name}": value for part, value in parts.items()}
    return measures


def _estimation(design: Design, problem: Problem) -> dict[str, Any]:
    """By scenario and hypothesis: the naive estimate, among trials that test it and that reject it."""
    compute, measure = problem.compute, partial(_errors, design._plan.trial.alpha)
    (evaluation,), _ = simulate(
        [design], problem.valuation, compute.n_sims, compute.seed, problem.runner, Purpose.AUDIT, measure
    )
    pairs = zip(problem.valuation.cases, evaluation.summaries, strict=True)
    return {case.name: _conditional(summary, compute.n_sims) for case, summary in pairs}


def _conditional(summary: Summary, n_sims: int) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, share in summary.metrics.items():
        part, given, name = key.split(".", 2)
        if part == "share" and (count := share * n_sims) >= 30:
            bias, square, coverage = (
                summary.metrics[f"{p}.{given}.{name}"] / share for p in ("miss", "square", "covered")
            )
            result.setdefault(name, {})[given] = {
                "probability": share,
                "bias": bias,
                "bias_error": math.sqrt(max(square - bias**2, 0) / count),
                "coverage": coverage,
                "coverage_error": math.sqrt(max(coverage * (1 - coverage), 0) / count),
            }
    return result
