"""One design's search: explore, refine, round, and check against simulation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basics.errors import StudyError
from ..evaluation.approximation import has_approximation
from ..evaluation.sizing import OutOfReach
from . import explore, verification
from .local import NARROW, WIDE, as_good, refine, same_peak, settle
from .objective import INVALID, Objective
from .profile import line, scan
from .space import Point, changed

CHECK_SIMS = 10_000  # for each scenario, at the optimum and at each simpler design
_SCANS = 2  # of every parameter's whole range, each followed by a refinement if it finds better
_CORRECTABLE = 4  # times the error that is allowed. Larger ones come from small counts, and are not smooth.
_TEETH = 2  # times that error, by which a binary trial jumps from size to size, which nothing can correct
_HALFWAY = 0.45  # of the cube: a rule that acts in about half of the trials


class NoValidDesign(StudyError):
    """In a map this leaves cells empty, where any other error must end the run."""


def optimize(
    objective: Objective, what: str = "", warm: Sequence[Point] = (), check_sims: int = CHECK_SIMS
) -> Point:
    """`warm` are the optima of a similar problem, which stand in for the sampler."""
    candidates = first_pass(objective, what, warm)
    if has_approximation(objective.fitted(candidates[0])):
        candidates = _verified(objective, candidates, check_sims)
    point = _simplest(objective, candidates)
    if objective.constraints:
        point = verification.aim(objective, point)
    is_worthwhile = objective.correction is not None or not (warm or objective.costly)
    if is_worthwhile and verification.has_unseen_teeth(objective):
        point = verification.best_nearby_size(objective, point)
    return point


def first_pass(objective: Objective, what: str = "", warm: Sequence[Point] = ()) -> list[Point]:
    """The candidates, before any is held against simulation."""
    objective.phase = "boundary"
    if warm or not len(objective.space):
        for point in [*warm, *map(objective.point, explore.corners(objective))]:
            objective(point)
    else:
        explore.explore(objective, what)
    if not explore.starts(objective, 1):
        if isinstance(objective.refusal, OutOfReach):
            raise NoValidDesign(objective.refusal.message, objective.refusal.key)
        raise NoValidDesign(
            "has no valid design in its ranges. Check the order of the looks, and events against patients."
        )
    objective.problem.runner.report(what and f"{what}, near its best points", 0, 1)
    return _candidates(objective, thorough=not warm)


def _verified(objective: Objective, candidates: list[Point], check_sims: int) -> list[Point]:
    """If the approximation is a little off, go on with a correction; if far off, with the trial itself."""

    def misfit() -> float:
        return verification.misfit(objective, list(dict.fromkeys(candidates)), check_sims)

    if (error := misfit()) <= 1:
        return candidates
    if error <= _CORRECTABLE and not (objective.simulates or objective.correction or objective.costly):
        objective.correction = verification.correction_around(objective, candidates[0])
        candidates = _candidates(objective, thorough=False)
        if misfit() <= (_TEETH if objective.space.blueprint.plan.binomial else 1):
            return candidates
    return _by_simulation(objective, candidates)


def _candidates(objective: Objective, thorough: bool) -> list[Point]:
    """The optimum, and then that of each simpler design within the ranges; all in whole numbers."""
    objective.phase = "refine"
    several = thorough and not (objective.costly or objective.hasty)
    if several:
        best = _scanned(objective, objective.best(_peaks(objective)))
    else:
        best = objective.best(nearby_peaks(objective, WIDE if thorough else NARROW))
    best = _across_whole_numbers(objective, best)
    simpler = [_pinned_optimum(objective, best, pins) for pins in _simpler(objective)]
    return [settle(objective, best), *(point for point in simpler if objective(point) != INVALID)]


def _peaks(objective: Objective) -> list[Point]:
    """From several starts, until two of them lead to one peak inside the ranges."""
    space, peaks = objective.space, list[Point]()
    for start in explore.starts(objective, 3 if objective.smooth else 2):
        peaks.append(peak := refine(objective, start, known=peaks))
        if not space.is_simpler(peak) and any(same_peak(objective, peak, other) for other in peaks[:-1]):
            break
    if space.blueprint.boundaries and len(space) > 2:
        peaks.append(refine(objective, _halfway(objective), known=peaks))
    return peaks


def nearby_peaks(objective: Objective, radius: float) -> list[Point]:
    """The peak above the best point so far; if that is a simpler design, also one inside the ranges."""
    peaks = [refine(objective, start, radius=radius) for start in explore.starts(objective, 1)]
    if not objective.costly and all(map(objective.space.is_simpler, peaks)):
        peaks.append(refine(objective, _halfway(objective), known=peaks))
    return peaks if objective.costly else [_scanned(objective, peak) for peak in peaks]


def _scanned(objective: Objective, best: Point) -> Point:
    """A rule that hardly acts has no slope to follow. So try each parameter across its whole range."""
    for _ in range(_SCANS):
        objective.look_ahead(point for index in range(len(best)) for point in line(objective, best, index))
        across = [point for index in range(len(best)) for point in scan(objective, best, index)]
        scanned = objective.best([best, *across])
        if as_good(objective, best, scanned):
            break
        best = refine(objective, scanned, radius=NARROW)
    return best


def _across_whole_numbers(objective: Objective, best: Point) -> Point:
    """Keeping one arm more or fewer moves the best size and look. So tune them anew for each neighbor."""
    space = objective.space
    for index in (index for index, d in enumerate(space.dimensions) if d.scale == "integer"):
        center = best
        for step in (-1, 1):
            point = center
            while (value := point[index] + step) == space.dimensions[index].clipped(value):
                point = _tuned(objective, changed(point, index, value), index)
                if objective(point) <= objective(best):
                    break
                best = point
    return best


def _tuned(objective: Objective, start: Point, held: int) -> Point:
    """The peak with one parameter held, also from any better start along the others."""
    others = [index for index in range(len(start)) if index != held]
    peak = refine(objective, start, [held])
    across = [] if objective.costly else [point for index in others for point in line(objective, peak, index)]
    scanned = objective.best([peak, *across])
    return peak if as_good(objective, peak, scanned) else refine(objective, scanned, [held])


def _simpler(objective: Objective) -> list[dict[int, float]]:
    """For each simpler design within the ranges, the dimensions that make it so, with their values."""
    dimensions, corners = objective.space.dimensions, []
    for values in objective.space.blueprint.simpler():
        pins = {index: values[d.path] for index, d in enumerate(dimensions) if d.path in values}
        if pins and all(dimensions[index].clipped(value) == value for index, value in pins.items()):
            corners.append(pins)
    return corners


def _pinned_optimum(objective: Objective, near: Point, pins: dict[int, float]) -> Point:
    start = objective.point(objective.space.units(near), {index: float(x) for index, x in pins.items()})
    moved = np.abs(np.array(objective.space.units(start)) - objective.space.units(near)).max() > WIDE
    if moved or not as_good(objective, start, near):  # else the optimum is this simpler design already
        start = refine(objective, start, pins, WIDE if moved else NARROW)
    return settle(objective, start, pins)


def _halfway(objective: Objective) -> Point:
    """A simpler design's plateau can hide the peak. So also start from adapting, with no optional rule."""
    space = objective.space
    off = {
        index: float(x)
        for index, d in enumerate(space.dimensions)
        if (x := space.blueprint.switched_off().get(d.path)) is not None
    }
    point = objective.point([_HALFWAY] * len(space), off)
    for index in (index for index, d in enumerate(space.dimensions) if d.counts):
        point = objective.best(line(objective, point, index))
    return point


def _by_simulation(objective: Objective, candidates: list[Point]) -> list[Point]:
    """Go on from where the approximation led, and from the best that it had explored."""
    space = objective.space
    leads = [*candidates, *map(space.whole, explore.starts(objective, 3))]
    objective.switch_to_simulation()
    for point in leads if objective.costly else [*leads, *map(objective.point, explore.corners(objective))]:
        objective(point)
    return _candidates(objective, thorough=True)


def _simplest(objective: Objective, candidates: list[Point]) -> Point:
    """The best candidate; but at equal utility a simpler design, a parameter's default, or a bound."""
    space, best = objective.space, objective.best(candidates)
    point = next((simpler for simpler in candidates[1:] if as_good(objective, simpler, best)), best)
    for index, dimension in enumerate(() if objective.costly else space.dimensions):
        default = space.blueprint.default(dimension.path)
        usual = [default] if default is not None and dimension.clipped(default) == default else []
        if usual or point[index] not in (dimension.low, dimension.high):
            options = (space.whole(changed(point, index, x)) for x in (*usual, dimension.low, dimension.high))
            point = next((option for option in options if as_good(objective, option, best)), point)
    return point
