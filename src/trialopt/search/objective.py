"""One design's expected utility as a function of its parameters, recorded as an Optuna study."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution

from ..basics.base import Array
from ..basics.errors import StudyError
from ..basics.objects import unchecked
from ..designs.shared.blueprint import Blueprint
from ..evaluation.approximation import has_approximation
from ..evaluation.integration import SEARCH
from ..evaluation.means import Summary
from ..evaluation.simulation import Purpose
from ..model.settings import slack
from ..model.valuation import Case, Valuation
from ..protocol.sizes import spare_size
from ..runtime.parallel import SERIAL
from . import scoring
from .correction import Correction
from .eligibility import level_limit
from .journal import Ledger
from .problem import Problem, roughly_fitted
from .space import Dimension, Point, Space

_UNRUNNABLE = 1000  # a design that cannot be run ranks below any that only misses a constraint
_AT_ONCE = 6  # points in one task of a worker
_SEARCH_SIMS = 20_000  # for each scenario and point, if the search must go on by simulation
# The names under which journals of format 1 keep a row, and whether it was simulated.
_ROW_KEYS, _SIMULATED = ("features", "metrics", "room"), "accurate"


class Row(NamedTuple):
    """What is known of one point, whatever the prices."""

    features: list[float]
    metrics: list[float]  # of the constraints
    validity: float  # negative if a stage is too small, or if the bounds do not keep α


class Score(NamedTuple):
    """Scores compare as tuples: first by how well the constraints are kept, then by utility."""

    feasibility: float  # 0, or minus the total violation
    value: float


INVALID = Score(-math.inf, -math.inf)


def price_list(valuation: Valuation) -> list[float]:
    return [case.weight * price for case in valuation.cases for price in case.payoff.prices.values()]


def distributions(dimensions: Sequence[Dimension]) -> dict[str, BaseDistribution]:
    return {
        d.name: IntDistribution(int(d.low), int(d.high))
        if d.scale == "integer"
        else FloatDistribution(d.low, d.high)
        for d in dimensions
    }


class Objective:
    """Each point is scored once by each route. A map gives a row of `prices` for each of its cells."""

    def __init__(
        self,
        blueprint: Blueprint[Any],
        problem: Problem,
        study: optuna.Study | None,
        prices: Array | None = None,
    ) -> None:
        self.problem, self.constraints, self.study = problem, problem.constraints, study
        self.space = Space(blueprint)
        prices = np.array([price_list(problem.valuation)]) if prices is None else prices
        self._priced = prices.any(axis=0)
        self.prices, self.cell = prices[:, self._priced], len(prices) // 2
        self.simulates = False  # whether the approximation has been found wanting
        self.correction: Correction | None = None  # of the approximation, where it is a little off
        self.offsets = np.zeros(len(self.constraints))  # what the constraints' metrics are corrected by
        self.phase = ""
        self.refusal: StudyError | None = None  # why the latest point without a design has none
        self.ledger: tuple[Ledger, str] | None = (
            None  # where a map, which has no Optuna study, keeps its rows
        )
        self.history: list[tuple[Point, str]] = []  # on the current route
        self._rows: dict[tuple[bool, Point], Row | None] = {}
        self.from_workers: dict[tuple[bool, Point], Row | None] = {}  # rows that have not been asked for yet
        self._corrected: dict[Point, Row] = {}
        self._journaled = {} if study is None else _finished(study, self.space.dimensions)

    @property
    def costly(self) -> bool:
        return self.space.blueprint.uses_prior or (self.simulates and self.space.blueprint.plan.by_patient)

    @property
    def hasty(self) -> bool:
        """Whether a rough optimum will do."""
        return self.problem.quick and self.problem.route(self.space.blueprint) != "exact"

    @property
    def smooth(self) -> bool:
        return not self.simulates and self.problem.route(self.space.blueprint) != "simulation"

    @property
    def n_sims(self) -> int:
        return min(self.problem.compute.n_sims, _SEARCH_SIMS // (2 if self.costly else 1))

    @property
    def cases(self) -> list[Case]:
        """The scenarios that have a weight or a constraint."""
        cases = self.problem.valuation.cases
        constrained = {case.name for case in self.problem.constrained}
        weighted = self._priced.reshape(len(cases), -1).sum(axis=1)
        return [case for case, on in zip(cases, weighted, strict=True) if on or case.name in constrained]

    def switch_to_simulation(self) -> None:
        if not self.simulates:  # else its points are known already, and would not enter the history again
            self.history = []
        self.simulates, self.correction = True, None
        self.offsets = np.zeros(len(self.constraints))

    def aim_by(self, point: Point, verdicts: Sequence[tuple[float, float, bool]]) -> None:
        """Correct the constraints that a fresh sample has found broken at this point, by that sample."""
        row = self.row(point)
        (values, _, met) = zip(*verdicts, strict=True)
        assert row is not None
        self.offsets = np.where(met, self.offsets, np.array(values) - row.metrics)

    def fitted(self, point: Point) -> Blueprint[Any]:
        return self.space.at(point).fitted(self.problem.valuation, SEARCH)

    def final(self, point: Point) -> Blueprint[Any]:
        """Fitted for the report."""
        return self.space.at(point).fitted(self.problem.valuation, self.problem.final_level)

    def summaries(self, blueprint: Blueprint[Any], cases: Sequence[Case], brief: bool) -> list[Summary]:
        if self.simulates or not has_approximation(blueprint):
            return scoring.by_simulation(blueprint, self.problem, cases, self.n_sims, Purpose.SEARCH, brief)
        return scoring.by_approximation(blueprint, self.problem, cases, brief)

    def uncorrected_row(self, point: Point) -> Row | None:
        key = self.simulates, point
        if key not in self._rows:
            self._rows[key] = self._journaled.get(key) or self._remembered(point)
            self.history.append((point, self.phase))
        return self._rows[key]

    def row(self, point: Point) -> Row | None:
        """None where the parameters contradict each other."""
        row, correction = self.uncorrected_row(point), self.correction
        if row is None or correction is None:
            return row
        if point not in self._corrected:
            weights = correction.weights(self.space.units(point))
            self._corrected[point] = row._replace(
                features=(row.features + weights @ correction.feature_gaps).tolist(),
                metrics=(row.metrics + weights @ correction.constraint_gaps).tolist(),
            )
        return self._corrected[point]

    def _remembered(self, point: Point) -> Row | None:
        if self.ledger is None:
            return self._evaluate(point)
        ledger, name = self.ledger
        row = ledger.once(repr((name, self.simulates, point)), lambda: self._evaluate(point))
        return None if row is None else Row(*row)

    def for_a_worker(self) -> Objective:
        """A copy that records nothing, and keeps to one process."""
        other = copy(self)
        other.detach()
        return other

    def detach(self) -> None:
        """Stop sharing anything that changes with the objective that this is a copy of."""
        self.study = None
        self.problem = replace(self.problem, runner=SERIAL)
        self.history = [*self.history]
        self.from_workers = {}
        self._rows = dict(self._rows)
        self._corrected = {}

    def start_afresh(self, problem: Problem) -> None:
        """Score by another problem, for which the rows so far do not hold."""
        self.problem = problem
        self._rows, self._journaled, self.history = {}, {}, []

    def for_a_picture(self) -> Objective:
        """The same, with fewer quasi-random trials if it has any."""
        other = self.for_a_worker()
        if not (self.smooth or self.simulates):
            other.start_afresh(replace(other.problem, rough=True))
        return other

    def for_simulating(self, n_sims: int) -> Objective:
        """The same, on at most so many simulated trials for each scenario."""
        other = self.for_a_worker()
        compute = unchecked(self.problem.compute, n_sims=min(n_sims, self.problem.compute.n_sims))
        other.start_afresh(replace(other.problem, compute=compute))
        other.switch_to_simulation()
        return other

    @property
    def rows(self) -> dict[tuple[bool, Point], Row | None]:
        return dict(self._rows)

    def look_ahead(self, points: Iterable[Point]) -> None:
        """Score on all cores the points that will soon be asked for. That changes no result."""
        known = self._rows.keys() | self._journaled.keys() | self.from_workers.keys()
        wanted = [point for point in dict.fromkeys(points) if (self.simulates, point) not in known]
        at_once, runner = 1 if self.costly else _AT_ONCE, self.problem.runner
        spreads_itself = self.simulates and self.costly
        if runner.spare_cores and self.study and not spreads_itself and len(wanted) > at_once:
            parts = [wanted[start : start + at_once] for start in range(0, len(wanted), at_once)]
            for rows in runner.map([partial(_rows_at, self.for_a_worker(), part) for part in parts]):
                self.from_workers |= rows

    def _evaluate(self, point: Point) -> Row | None:
        row = self.from_workers.pop((self.simulates, point), None) or self._scored(point)
        if row is not None and self.study is not None:
            self._record(self.study, point, row)
        return row

    def _scored(self, point: Point) -> Row | None:
        try:
            blueprint = roughly_fitted(self.space.at(point), self.problem.valuation)
        except StudyError as error:
            self.refusal = error
            return None
        return self.row_of(blueprint, self.summaries(blueprint, self.cases, scoring.is_brief(self.problem)))

    def row_of(self, blueprint: Blueprint[Any], summaries: Sequence[Summary]) -> Row:
        """From the summaries of its `cases`."""
        valuation, cases = self.problem.valuation, self.cases
        by_case = dict(zip(map(id, cases), summaries, strict=True))
        features = [
            by_case[id(case)].features.get(key, 0.0) if id(case) in by_case else 0.0
            for case in valuation.cases
            for key in case.payoff.prices
        ]
        by_name = {case.name: summary for case, summary in zip(cases, summaries, strict=True)}
        metrics = [self.problem.measured(constraint, by_name)[0] for constraint in self.constraints]
        return Row(np.array(features)[self._priced].tolist(), metrics, self._validity(blueprint))

    def _validity(self, blueprint: Blueprint[Any]) -> float:
        level, spare = blueprint.true_level, spare_size(blueprint.protocol)
        return spare if level is None else min(spare, self._level_limit - level / blueprint.plan.alpha)

    @cached_property
    def _level_limit(self) -> float:
        return level_limit(self.space, self.problem.valuation)

    def _record(self, study: optuna.Study, point: Point, row: Row) -> None:
        kinds = distributions(self.space.dimensions)
        broken = {str(number): -spare for number, spare in enumerate(self._slacks(row, 0), 1)}
        trial = optuna.trial.create_trial(
            value=float(self.prices[self.cell] @ row.features),
            params=dict(zip(kinds, point, strict=True)),
            distributions=kinds,
            user_attrs={
                "phase": self.phase,
                _SIMULATED: self.simulates,
                **dict(zip(_ROW_KEYS, row, strict=True)),
            },
            constraints=broken or None,
        )
        study.add_trial(trial)

    def _slacks(self, row: Row, offsets: Any) -> list[float]:
        metrics = np.array(row.metrics) + offsets
        return [
            float(slack(constraint, value))
            for constraint, value in zip(self.constraints, metrics, strict=True)
        ]

    def slacks(self, row: Row) -> list[float]:
        return self._slacks(row, self.offsets)

    def violation(self, row: Row) -> float:
        too_small = _UNRUNNABLE * (1 - row.validity) if row.validity < 0 else 0.0
        return too_small + math.fsum(max(-spare, 0) for spare in self.slacks(row))

    def __call__(self, point: Point) -> Score:
        if (row := self.row(point)) is None:
            return INVALID
        return Score(-self.violation(row), float(self.prices[self.cell] @ row.features))

    def best(self, points: Iterable[Point]) -> Point:
        return max(points, key=self)

    def point(self, units: Sequence[float], pinned: dict[int, float] | None = None) -> Point:
        """Sizes stay fractional, unless patients are simulated."""
        point = self.space.point(units, pinned)
        return self.space.whole(point) if self.simulates else point

    @property
    def scale(self) -> float:
        """The size of the utilities: the largest gain or, without gains, the cost of a trial."""
        if self.problem.valuation.has_gains:
            return self.problem.valuation.gain_scale
        values = [abs(score.value) for point, _ in self.history[:20] if (score := self(point)) != INVALID]
        return float(np.median(values or [0])) or 1.0


def _rows_at(objective: Objective, points: Sequence[Point]) -> dict[tuple[bool, Point], Row | None]:
    return {(objective.simulates, point): objective.uncorrected_row(point) for point in points}


def _finished(study: optuna.Study, dimensions: Sequence[Dimension]) -> dict[tuple[bool, Point], Row]:
    """What an earlier run of the same search has scored."""
    rows = {}
    for trial in study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE]):
        point, stored = tuple(trial.params[d.name] for d in dimensions), trial.user_attrs
        rows[stored[_SIMULATED], point] = Row(*(stored[key] for key in _ROW_KEYS))
    return rows
