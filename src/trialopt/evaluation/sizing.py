"""The smallest size at which a design reaches a power."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..basics import limits
from ..basics.errors import StudyError
from ..model.settings import DEFAULT_SEED
from ..model.valuation import Case, Valuation
from ..sources.rare_events import patients_drawn
from . import enumeration, integration, simulation
from .approximation import approximated, has_approximation
from .evaluable import Evaluable
from .means import Summary, prior_mean

_USUAL_SIZE = 200.0  # at which the solver starts
_USUAL_DRIFT = 3.0  # the mean z of a trial with the usual power; it only guides the first steps
_LARGEST_STEP = 4  # times the root of the size
_OVERSHOOT = 1.03  # of each step, so that the size is soon bracketed
_NO_DESIGN = 10.0  # in place of a surplus, at a size that the design cannot have
_SEARCH_POINTS, _CONFIRM_POINTS = 2**12, 2**16  # quasi-random trials
_WITHOUT_APPROXIMATION = 4000  # simulated trials in their place
_FIRST_SIMS, _MOST_SIMS, _MOST_PATIENTS = 10_000, 640_000, 2e7  # that check one size
_CLEARLY = 3  # standard errors, from which no more trials are needed
_DOUBT = 2  # standard errors, by which a simulated chance may be off
_SPARE_POWER = 0.002  # with more than this to spare, a smaller size is tried
_CORRECTIONS = 4
_STEPS_DOWN = 10  # by the root of 2, before a power is given up
_LEVELED_OFF = 0.002  # of a chance


class OutOfReach(StudyError):
    """No size gives the power. A search takes that for a point without a design."""


class Goal(NamedTuple):
    """The `chances`, by result key, that are all to be reached on average over the `cases`."""

    chances: Mapping[str, float]
    cases: Sequence[Case]


class _Measured(NamedTuple):
    """By result key."""

    chances: dict[str, float]
    errors: dict[str, float]


class Sizing:
    """`design_at` gives the design at a size, or raises the reason why it cannot have that size."""

    def __init__(self, design_at: Callable[[float], Evaluable], goal: Goal, unit: str, level: int) -> None:
        self._design_at, self._goal, self._unit = design_at, goal, unit
        self._rough = level == integration.SEARCH
        self._corrects = level >= integration.CONFIRM
        self._valuation = Valuation(tuple(goal.cases))
        self._approximate: dict[float, dict[str, float] | StudyError] = {}
        self._precision = 0.0  # of a chance, on the probit scale

    def size(self) -> float:
        """A rough one is fractional, so that a search stays smooth, and rests on the approximation alone."""
        size = self._solved(self._goal.chances, _USUAL_SIZE)
        if self._rough:
            return size
        whole = self._whole(size)
        return self._corrected(whole) if self._corrects and not self._design_at(whole).plan.exact else whole

    # On the normal approximation.

    def _chances_at(self, size: float) -> dict[str, float] | StudyError:
        if size not in self._approximate:
            try:
                design = self._design_at(size)
            except StudyError as error:
                self._approximate[size] = error
            else:
                self._approximate[size] = self._averaged(self._summaries(design)).chances
        return self._approximate[size]

    def _summaries(self, design: Evaluable) -> list[Summary]:
        cases = self._goal.cases
        if design.route(self._valuation) != "simulation":
            self._precision = 1e-6
            return integration.summaries(
                design, cases, integration.SEARCH if self._rough else integration.STANDARD
            )
        if not has_approximation(design):
            self._precision = 1e-2
            return self._simulated(design, _WITHOUT_APPROXIMATION)
        is_final = design.plan.exact and not self._rough
        self._precision = 1e-4 if is_final else 2e-3
        return approximated(
            design, cases, _CONFIRM_POINTS if is_final else _SEARCH_POINTS, DEFAULT_SEED, True
        )

    def _averaged(self, summaries: Sequence[Summary]) -> _Measured:
        means = {key: prior_mean(self._goal.cases, summaries, key) for key in self._goal.chances}
        return _Measured({key: x for key, (x, _) in means.items()}, {key: x for key, (_, x) in means.items()})

    def _solved(self, wanted: Mapping[str, float], start: float) -> float:
        """The probit of the power is nearly linear in the root of the size, which is therefore solved for."""
        possible = self._possible_size(start)
        enough = list[float]()

        def surplus(root: float) -> float:
            chances = self._chances_at(size := possible if root == math.sqrt(possible) else root**2)
            if isinstance(chances, StudyError):  # the solver then ends at the edge of what is possible
                return math.copysign(_NO_DESIGN, size - possible)
            least = min(_probit(chances[key]) - _probit(chance) for key, chance in wanted.items())
            if least > -self._precision:
                enough.append(size)
            return 0.0 if abs(least) < self._precision else least  # 0 ends the solver

        root = previous = math.sqrt(possible)
        first, overshoot = surplus(root), _OVERSHOOT
        while (now := surplus(root)) * first > 0:
            # The drift is proportional to the root of the size, and exceeds that needed by the surplus.
            drift = max(_USUAL_DRIFT + now, _USUAL_DRIFT / _LARGEST_STEP)
            step = _USUAL_DRIFT / drift
            previous, root = root, root * step * overshoot ** (-1 if now > 0 else 1)
            overshoot **= 2
        if now:
            brentq(surplus, previous, root, rtol=1e-5)
        if enough:
            return min(enough)
        # The chance of one conclusion can fall with the size, where another then takes its place.
        for step in range(1, _STEPS_DOWN):
            smaller = float(round(possible * 2 ** (-step / 2)))
            if smaller >= 1 and surplus(math.sqrt(smaller)) > 0:
                return self._solved(wanted, smaller)
        raise self._out_of_reach()

    def _possible_size(self, start: float) -> float:
        """One that the design can have, near the start."""
        factors = [2 ** (sign * step / 2) for step in range(21) for sign in (1, -1)]
        sizes = [float(round(start * factor)) for factor in factors]
        for size in (size for size in sizes if 1 <= size <= limits.PATIENTS_PER_ARM):
            if not isinstance(self._chances_at(size), StudyError):
                return size
        error = self._chances_at(sizes[0])
        assert isinstance(error, StudyError)
        raise OutOfReach(f"{error.message} No other size helps.", error.key)

    def _whole(self, size: float) -> int:
        whole = math.ceil(size - 1e-4)
        if isinstance(self._chances_at(whole), StudyError):
            raise self._out_of_reach()
        return whole

    def _out_of_reach(self) -> OutOfReach:
        tried = sorted(self._approximate.items())
        reached = {size: min(x.values()) for size, x in tried if not isinstance(x, StudyError)}
        highest = max(reached.values())
        largest = max(reached)
        first = next(size for size, chance in reached.items() if chance >= highest - _LEVELED_OFF)
        if first < largest / _OVERSHOOT**2:
            shown = first
            why = f"more {self._unit} add nothing. Move any month at which the trial must end, lower"
        else:
            refused = min((size for size, _ in tried if size > largest), default=largest)
            shown = largest
            why = f"more are refused ({str(self._chances_at(math.ceil(refused))).rstrip('.')}). Lower"
        return OutOfReach(
            f"is out of reach: with {shown:,.0f} {self._unit}, the chance is about {highest:.3g}, and {why} "
            "the power, or plan for a larger effect.",
            "power",
        )

    # By the trial itself.

    def _corrected(self, size: int) -> int:
        """Move the size for as long as the trial itself clearly has too little power, or some to spare."""
        goal, enough = self._goal.chances, dict[int, bool]()
        while size not in enough and len(enough) < _CORRECTIONS:
            measured = self._measured(size)
            approximate = self._chances_at(size)
            assert not isinstance(approximate, StudyError)
            enough[size] = self._reaches(size, measured)
            spare = min(measured.chances[key] - _DOUBT * measured.errors[key] - goal[key] for key in goal)
            if enough[size] and spare <= _SPARE_POWER:
                return size
            wanted = {key: goal[key] + approximate[key] - measured.chances[key] for key in goal}
            corrected = math.ceil(self._solved(wanted, size))
            size = min(corrected, size - 1) if enough[size] else max(corrected, size + 1)
            if isinstance(self._chances_at(size), StudyError):
                break
        size, step = max(enough), 1
        while not any(enough.values()):
            size = self._whole(size + step)
            step = 2 * step
            enough[size] = self._reaches(size, self._measured(size))
        return min(size for size, reaches in enough.items() if reaches)

    def _reaches(self, size: int, measured: _Measured) -> bool:
        """Patients are costly to simulate, so the approximation then has the benefit of the doubt."""
        doubt = _DOUBT if self._design_at(size).plan.by_patient else 0
        goal = self._goal.chances
        return all(measured.chances[key] + doubt * measured.errors[key] >= goal[key] for key in goal)

    def _measured(self, size: int) -> _Measured:
        """By enumeration, or from as many trials as it takes to tell whether the goal is reached."""
        design, (goal, cases) = self._design_at(size), self._goal
        if enumeration.possible(design.protocol, cases):
            return self._averaged([enumeration.summary(design, case) for case in cases])
        most = (
            _MOST_PATIENTS / patients_drawn(design.protocol.setup) if design.plan.by_patient else _MOST_SIMS
        )
        trials = min(_FIRST_SIMS, most)
        while True:
            chances, errors = measured = self._averaged(
                self._simulated(design, max(int(trials / len(cases)), 100))
            )
            is_clear = all(abs(chances[key] - goal[key]) > _CLEARLY * errors[key] for key in goal)
            if is_clear or 4 * trials > min(most, _MOST_SIMS):
                return measured
            trials *= 4

    def _simulated(self, design: Evaluable, trials: int) -> list[Summary]:
        """With a seed of its own, so that a size depends on no setting of the computation."""
        purpose = simulation.Purpose.CALIBRATE
        (evaluation,), _ = simulation.simulate(
            [design], self._valuation, trials, DEFAULT_SEED, purpose=purpose, brief=True
        )
        return evaluation.summaries


def _probit(chance: float) -> float:
    return float(ndtri(np.clip(chance, 1e-9, 1 - 1e-9)))
