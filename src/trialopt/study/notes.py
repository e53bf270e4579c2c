"""The notes and warnings that a result stores about each design."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..basics.base import FULL
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.paths import leaves
from ..model.hypotheses import ENHANCED
from ..model.valuation import Valuation
from ..protocol.sizes import spare_by_hypothesis, spare_size
from ..quadrature.moments import expected_looks
from ..search.eligibility import LEVEL_PRECISION
from ..search.ranking import Optimum
from .documents.design import DesignResult, SearchedParameter

_COMMON = 0.01  # degenerate trials are worth a warning from this share up
_OTHER_SIZE, _FEW = 0.15, 3  # a share of a size, and patients or events: a correction beyond both is large
_DEGENERATE = {
    "events_not_reached": "never reach their event target and are analyzed at the last event. In a "
    "sequential design, at_latest ends the wait",
    "no_information": "have no events or no variation in a tested comparison, whose z is then 0",
    "empty_stage": "have a stage with too few new patients or events for its test, after which nothing more "
    "can be rejected. Raise the sizes or event targets that hold after an adaptation",
}


def notes(blueprint: Blueprint[Any], part: DesignResult, valuation: Valuation) -> list[str]:
    """What a reader should know of an optimum: parameters on a bound or without effect, and why."""
    sentences = blueprint.notes()
    parameters = blueprint.parameters()
    # The corners of its ranges at which the design becomes a simpler one, of which its own notes tell.
    corners = [
        corner for corner in blueprint.boundaries if all(parameters[key] == x for key, x in corner.items())
    ]
    for name, searched in part.searched.items():
        if not (corners and (searched.no_effect or name in corners[0])):
            why = _why(name, searched, valuation)
            sentences.append(_about(name, searched, why, exploits=bool(part.cautions)).strip())
    if part.search and part.search.source == "accurate":
        sentences.append(
            "The normal approximation is not accurate enough here, so the search went on with the trial "
            "itself."
        )
    if part.search and part.search.corrected:
        sentences.append(
            "The normal approximation is a little off here, so the search corrected it by simulation."
        )
    if blueprint.plan.binomial and any(searched.scale == "size" for searched in part.searched.values()):
        sentences.append(
            "A binary trial's utility jumps from one size to the next, so some sizes in the range that keeps "
            "99% may lose more. Evaluate the one that you choose."
        )
    if part.search and any(constraint.error for constraint in part.constraints) and part.n_sims:
        sentences.append(
            "Simulation judged the constraints, so the optimum errs on the safe side by up to one standard "
            "error. A larger n_sims narrows that."
        )
    return list(filter(None, sentences))


def _about(name: str, searched: SearchedParameter, why: str, exploits: bool) -> str:
    if searched.no_effect:
        return f"{name} makes no difference here. {why}"
    if searched.on_bound:
        is_share = searched.scale in ("probit", "arcsine") or name.startswith("transitions.")
        natural = searched.value in ((0, 1) if is_share else (0,) if name.startswith("weights.") else ())
        advice = why or ("" if natural or exploits else "A wider range may do better.")
        return f"{name} is at the {searched.on_bound} end of its range, {searched.value:g}. {advice}"
    if searched.near_optimal == searched.range:
        return f"{name} makes little difference: its whole range keeps 99% of the utility. {why}"
    return ""


def _why(name: str, searched: SearchedParameter, valuation: Valuation) -> str:
    value = searched.value
    gains, costs = [case.payoff.gains for case in valuation.cases], valuation.utility.costs
    if name == "interaction" and all(gain[ENHANCED] == gain[FULL] for gain in gains):
        return "With gain_enhanced equal to gain_full, an enhanced label earns nothing extra."
    if name.startswith("keep") and value in (1, len(valuation.hypotheses.names)):
        return "No fewer can be kept." if value == 1 else "That is all of them."
    if name == "alpha" and not valuation.utility.loss_false:
        return "Without loss_false, a false claim costs nothing, and the highest level always wins."
    if name == "alpha" and searched.on_bound == "high":
        return "At this loss_false, false claims cost too little to hold the level down."
    free = not (costs.per_patient or costs.per_screened or valuation.prices_time)
    if free and name.startswith(("futility", "n_per_arm", "n1_", "events")):
        return "Without costs for patients or time, a smaller or shorter trial saves nothing. Add [costs]."
    return ""


def _lacking(blueprint: Blueprint[Any]) -> str:
    short = [
        f"'{name}'" for name, spare in spare_by_hypothesis(blueprint.protocol.setup).items() if spare < 0
    ]
    if not short:
        return ""
    return (
        f" Too few data are expected by the first test of {', '.join(short)}: check its follow-up and the "
        "looks."
    )


def _over_at_an_interim(name: str, blueprint: Blueprint[Any]) -> Iterator[str]:
    """Of a trial that ends by the calendar, in a scenario with far more information than planned."""
    protocol, plan = blueprint.protocol, blueprint.plan
    if not (blueprint.kind == "group_sequential" and plan.by_expectation and plan.family.followed):
        return
    timing = np.array([protocol.setup.times_trial(tested) for tested in protocol.setup.names])
    for scenario, belief in blueprint.expectations.centers.items():
        for look in expected_looks(protocol, belief.truth(belief.points))[:-1]:
            stated = np.array(
                [protocol.setup.schedule.fixed_time(x, look.index) for x in protocol.setup.names], bool
            )
            if (look.clocks.spending_times[timing & ~stated] >= 1).any():
                yield (
                    f"In the scenario '{scenario}', design '{name}' has all its planned information at "
                    f"'{look.milestone.name}', and so spends its whole level there. A trial that then ends "
                    "without a rejection counts as a stop for futility. To save level for the end, give "
                    "spending_time."
                )
                return


def search_warnings(name: str, optimum: Optimum) -> Iterator[str]:
    """A search takes a size for a power from the approximation, which the trial itself may then overrule."""
    objective, final = optimum.objective, optimum.blueprint
    if objective is None or not (len(objective.space) and objective.space.blueprint.lacks_size):
        return
    searched, needed = (_first_size(design) for design in (objective.fitted(optimum.point), final))
    if abs(needed - searched) > max(_OTHER_SIZE * searched, _FEW):
        yield (
            f"Design '{name}' was searched at the size {searched:,.0f}, from the normal approximation, but "
            f"needs {needed:,.0f} for its power. Its other parameters may not be the best for that size. "
            "Give the size a range, and make the power a constraint."
        )


def _first_size(blueprint: Blueprint[Any]) -> float:
    """Any one entry stands for a table of sizes, since they keep their proportions."""
    _, size = next(leaves(blueprint.value(blueprint.size_path)))
    return float(size)


def design_warnings(name: str, blueprint: Blueprint[Any], part: DesignResult) -> Iterator[str]:
    """What in a design's numbers suggests that it is not what the user meant."""
    if spare_size(blueprint.protocol) < 0:
        least = "an event, and " if blueprint.plan.timed_endpoints else ""
        yield (
            f"Design '{name}' cannot be run as it is: a stage is too small for its test, which needs "
            f"{least}at least {max(family.fewest_patients for family in blueprint.plan.families.values())} "
            f"analyzed patient(s) in each arm of each group.{_lacking(blueprint)}"
        )
    if (part.true_level or 0) > blueprint.plan.alpha * LEVEL_PRECISION:
        by_bounds = "efficacy_z" in part.parameters
        remedy = (
            "Raise efficacy_z, or let a spending function set the bounds" if by_bounds else "Change its test"
        )
        yield (
            f"The bounds of design '{name}' do not keep α = {blueprint.plan.alpha:g}: their true level is "
            f"{part.true_level:.3g}. {remedy}."
        )
    yield from _over_at_an_interim(name, blueprint)
    worth = part.utility_breakdown
    if worth and worth["gains"] > 0 and worth["gains"] + worth["delay"] <= 1e-9 * worth["gains"]:
        yield f"Design '{name}' ends after utility.horizon, and so gains nothing. The horizon is in months."
    for number in next(iter(part.scenarios.values())).rule:
        if not any(results.rule[number] for results in part.scenarios.values()):
            yield (
                f"Rule {number} of design '{name}' never applies in any scenario. Check its conditions and "
                "their units."
            )
    for key, what in _DEGENERATE.items():
        shares = {scenario: results.by_key.get(key, 0) for scenario, results in part.scenarios.items()}
        share, scenario = max((share, scenario) for scenario, share in shares.items())
        if share >= _COMMON:
            yield f"In design '{name}', up to {share:.1%} of the trials (scenario '{scenario}') {what}."
