"""Effects in a scenario that are valid, but are often a mistake."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.base import Array
from ..basics.errors import StudyError
from ..endpoints.family import Family
from ..model.belief import Belief
from ..model.hazards import lacks_hazard
from ..model.hypothesis import NIL, PRIMARY
from ..model.prior import Effect
from ..model.resolution import stand_ins_of
from ..model.tables import on_endpoint
from ..model.trial import Trial, endpoints_of
from ..model.valuation import Case, Valuation
from .checked import Inputs
from .mixed_ratios import mixed_ratios

# Beyond these, a value is more likely a slip of the unit or the decimal mark than a belief.
_LARGEST_WITH_SD = 2.0  # where the outcome has a unit, in which a difference may have been typed
_STRAY_DRAW = 4  # times the largest effect
_CENTERED = 0.1  # standard deviations from the jump in the gains
_DRAWS, _COMMON = 4000, 0.05  # of a scenario; the share of them from which a clipped hazard is told
# A log hazard ratio that is off by this share moves a power of 80% by more than a point.
_NOTICEABLE_SHARE = 0.02
_NOTICEABLE_LOG_RATIO = 0.005  # less than this hardly shows in a hazard ratio of two digits
_LOG_HAZARD_RATIOS = (
    "If the draws are log hazard ratios, such as the coefficients of a Cox model, set draws_scale = "
    "'log_hazard_ratio'."
)


def scenario_warnings(case: Case, inputs: Inputs) -> Iterator[str]:
    trial = inputs.trial
    for name, endpoint in endpoints_of(trial).items():
        effect = on_endpoint(inputs.prior.scenarios[case.name], trial, name)
        belief = _on_one(case.belief, name)
        key = f"scenarios.{case.name}"
        if inputs.valuation.hypotheses.several_endpoints:
            key += f" on '{name}'"
        yield from _absurd_effects(key, effect, belief, endpoint.sd)
        yield from _doubtful_scale(key, effect, belief)
    yield from _clipped_hazards(case, trial)
    yield from _centered_on_a_jump(case)
    yield from _benefit_in_one_period(case)
    yield from _ratio_not_tested(case, inputs)


def only_harm(valuation: Valuation) -> StudyError | None:
    """The treatment never helps and sometimes harms: most likely `better` points the wrong way."""
    centers = np.array(
        [case.belief.center - case.belief.nulls for case in valuation.cases if case.weight > 0]
    )
    if centers.max() > NIL or centers.min() >= -NIL:
        return None
    endpoint, family = next(iter(valuation.cases[0].belief.families.items()))
    other = "lower" if family.better == "higher" else "higher"
    aim = "beat its margin" if valuation.hypotheses.has_margins else "help"
    message = (
        f"is '{family.better}', under which no scenario expects the treatment to {aim}. Should it be "
        f"'{other}'? (An effect size or a difference is positive for a benefit either way.)"
    )
    if family.scale.key == "hazard_ratio" and any(len(case.belief.points) > 1 for case in valuation.cases):
        message += f" {_LOG_HAZARD_RATIOS}"
    return StudyError(message, "endpoint.better" if endpoint == PRIMARY else f"endpoints.{endpoint}.better")


class _OnOne(NamedTuple):
    """What a belief says of one endpoint."""

    family: Family
    units: list[str]
    center: Array
    points: Array
    sds: Array
    nulls: Array


def _on_one(belief: Belief, endpoint: str) -> _OnOne:
    at = [index for index, unit in enumerate(belief.hypotheses.by_unit) if unit.endpoint == endpoint]
    sds = np.zeros(len(at)) if belief.spread is None else np.linalg.norm(belief.spread[at], axis=1)
    units = [belief.hypotheses.units[index] for index in at]
    return _OnOne(
        belief.families[endpoint], units, belief.center[at], belief.points[:, at], sds, belief.nulls[at]
    )


def harm_on_one_endpoint(inputs: Inputs) -> Iterator[str]:
    cases = [case for case in inputs.valuation.cases if case.weight > 0]
    for name, endpoint in (inputs.trial.endpoints or {}).items() if not only_harm(inputs.valuation) else ():
        centers = np.array([(on := _on_one(case.belief, name)).center - on.nulls for case in cases])
        if centers.max() <= NIL and centers.min() < -NIL:
            yield (
                f"endpoints.{name}.better is '{endpoint.better}', under which no scenario expects the "
                "treatment to help there. Check that it points the right way."
            )


def _clipped_hazards(case: Case, trial: Trial) -> Iterator[str]:
    belief = case.belief
    if belief.is_point or not any(endpoint.includes for endpoint in endpoints_of(trial).values()):
        return
    drawn = belief.truth(belief.draw(np.random.default_rng(0), _DRAWS))
    if (share := lacks_hazard(trial, belief.hypotheses, drawn).mean()) >= _COMMON:
        yield (
            f"In {share:.0%} of scenarios.{case.name}, an endpoint has a lower hazard than one that it "
            "includes. There it has no events of its own, and so less benefit than stated. Correlate the "
            "effects, or narrow their spread."
        )


def _ratio_not_tested(case: Case, inputs: Inputs) -> Iterator[str]:
    """A population's stated hazard ratio, where the test of the first design's trial sees another."""
    stated = stand_ins_of(inputs.prior.scenarios[case.name], case.belief.hypotheses)
    if not stated:
        return
    plan = next(iter(inputs.blueprints.values())).plan
    # A delay dilutes every hazard ratio, as its user intends.
    for name, ratio in mixed_ratios(replace(case.belief, periods={}), plan).items():
        gap = abs(math.log(ratio.tested / ratio.by_prevalence))
        noticeable = max(_NOTICEABLE_SHARE * abs(math.log(ratio.by_prevalence)), _NOTICEABLE_LOG_RATIO)
        if name in stated and gap > noticeable:
            aside = ", apart from the delay" if case.belief.periods else ""
            yield (
                f"scenarios.{case.name} has a hazard ratio of {ratio.by_prevalence:.3f} in '{name}', taken "
                "as a mean of its groups by prevalence. The log-rank test weights them by events, and sees "
                f"{ratio.tested:.3f} once {ratio.maturity:.0%} of all patients have had an event{aside}. If "
                "the test should see the stated one, give each group's hazard ratio instead."
            )


def _centered_on_a_jump(case: Case) -> Iterator[str]:
    utility, belief = case.payoff.utility, case.belief
    if belief.spread is None or utility.view == "sponsor" or utility.per_effect or utility.function:
        return
    sds = np.linalg.norm(belief.spread, axis=1)
    for unit, center, sd, null in zip(belief.hypotheses.units, belief.center, sds, belief.nulls, strict=True):
        if not null and abs(center - utility.relevant_effect) < _CENTERED * sd:
            yield (
                f"scenarios.{case.name} is spread around an effect size of {utility.relevant_effect:g} in "
                f"'{unit}', where a true benefit begins. About half of it then earns the whole gain, "
                "however small the effect. Set utility.relevant_effect to the least effect size that "
                "matters."
            )


def _benefit_in_one_period(case: Case) -> Iterator[str]:
    utility, belief = case.payoff.utility, case.belief
    if utility.view == "sponsor" and not utility.loss_false:
        return
    nulls = dict(zip(belief.hypotheses.units, belief.nulls, strict=True))
    if any(min(x.stated) < nulls[unit] - NIL < max(x.stated) - 2 * NIL for unit, x in belief.periods.items()):
        yield (
            f"scenarios.{case.name} is worse than the null in some period, and better in another. It counts "
            "as a true benefit, by its most favorable period, so an early analysis gains from it. If a claim "
            "there is worth nothing, give the scenario gains of its own."
        )


def _absurd_effects(key: str, scenario: Effect, belief: _OnOne, sd: float | None) -> Iterator[str]:
    limit = belief.family.implausible_effect
    at = int(np.abs(belief.center).argmax())
    effect = float(belief.center[at])
    where = "" if len(belief.units) == 1 else f" for '{belief.units[at]}'"
    scale = None if scenario.draws is None else scenario.draws_scale or "effect"
    as_effects = scenario.effect is not None or scale == "effect"
    if as_effects and sd not in (None, 1) and abs(effect) > _LARGEST_WITH_SD:
        yield (
            f"{key} has an effect size above {_LARGEST_WITH_SD:g} standard deviations. If these are means "
            "or raw differences, give them as treatment values."
        )
    elif abs(effect) > limit and (scenario.hazard_ratio is not None or scale == "hazard_ratio"):
        ratio = math.exp(-belief.family.sign * effect)
        yield f"{key} has a hazard ratio of {ratio:.3g}{where}, which is implausible. Write 70% as 0.7."
    elif abs(effect) > limit:
        yield (
            f"{key} amounts to an effect size of {effect:.3g}{where}, which is implausible. Check its scale, "
            "and that it has the unit of [endpoint]."
        )
    elif (stray := np.abs(belief.points).max()) > _STRAY_DRAW * limit:
        yield f"{key} has a draw with an effect size as far out as {stray:.3g}. Check that row."
    if (widest := belief.sds.max()) > limit:
        yield f"{key}.effect_sd is {widest:.3g}, which is implausible for an effect size. Check its scale."


def _doubtful_scale(key: str, scenario: Effect, belief: _OnOne) -> Iterator[str]:
    family = belief.family
    if scenario.draws is None or scenario.draws_scale not in (None, "effect"):
        return
    if scenario.draws_scale is None and not family.difference_says_all:
        yield f"{key}.draws_scale is not set, so the draws are taken as effect sizes (positive is good)."
    # Where a shorter time is better, the log hazard ratio is the effect size, and nothing can go wrong.
    mostly_harm = -belief.center.min() > belief.center.max()
    if not family.scale.rises and mostly_harm:
        yield f"{key} has mostly negative draws, which as effect sizes mean harm. {_LOG_HAZARD_RATIOS}"
