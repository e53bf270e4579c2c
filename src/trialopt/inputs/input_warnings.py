"""Input that is valid, but is often a mistake."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.base import GROUPS, Array, highest, keyword
from ..basics.errors import StudyError
from ..basics.spelling import RANGE_WORDS, is_percentage
from ..designs.shared.design import Design
from ..endpoints.family import Family
from ..files.samplers import is_bookkeeping
from ..model.belief import Belief
from ..model.endpoint import family_of
from ..model.hazards import lacks_hazard
from ..model.hypothesis import NIL, PRIMARY
from ..model.observation import Entries
from ..model.plan import Plan
from ..model.prior import Effect
from ..model.resolution import stand_ins_of
from ..model.tables import on_endpoint
from ..model.trial import Trial, endpoints_of
from ..model.utility import Utility
from ..model.valuation import Case, Valuation
from .checked import Inputs
from .mixed_ratios import mixed_ratios
from .reported_priors import doubtful_priors

# Beyond these, a value is more likely a slip of the unit or the decimal mark than a belief.
_LARGEST_RATIO = 10
_LARGEST_WITH_SD = 2.0  # where the outcome has a unit, in which a difference may have been typed
_STRAY_DRAW = 4  # times the largest effect
_SMALLEST_OBSERVED_RATIO = 0.01  # small trials do see very strong effects
_CENTERED = 0.1  # standard deviations from the jump in the gains
_DRAWS, _COMMON = 4000, 0.05  # of a scenario; the share of them from which a clipped hazard is told
_FEWEST = 5  # patients per arm, or events
# A log hazard ratio that is off by this share moves a power of 80% by more than a point.
_NOTICEABLE_SHARE = 0.02
_NOTICEABLE_LOG_RATIO = 0.005  # less than this hardly shows in a hazard ratio of two digits
_LOG_HAZARD_RATIOS = (
    "If the draws are log hazard ratios, such as the coefficients of a Cox model, set draws_scale = "
    "'log_hazard_ratio'."
)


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


def input_warnings(inputs: Inputs) -> list[str]:
    trial, prior, valuation = inputs.trial, inputs.prior, inputs.valuation
    sentences = list(_two_sided_levels(inputs))
    if harm := only_harm(valuation):
        sentences.append(f"{harm.key} {harm.message}")
    sentences += [*_unlikely_arms(inputs), *_default_gains(inputs), *_idle_keys(inputs)]
    sentences += [*_fixed_period(inputs), *_range_as_arms(inputs), *_percent_allocation(trial)]
    sentences += [*_ambiguous_names(inputs), *doubtful_priors(inputs)]
    sentences += [*_harm_on_one_endpoint(inputs), *_labels_out_of_reach(inputs)]
    if (
        any(family_of(endpoint).followed for endpoint in endpoints_of(trial).values())
        and trial.enrollment is None
    ):
        sentences.append("trial.enrollment is not set, so all patients are taken to enter at month 0.")
    for case in valuation.cases:
        for name, endpoint in endpoints_of(trial).items():
            effect = on_endpoint(prior.scenarios[case.name], trial, name)
            belief = _on_one(case.belief, name)
            key = f"scenarios.{case.name}" + (
                f" on '{name}'" if valuation.hypotheses.several_endpoints else ""
            )
            sentences += [
                *_absurd_effects(key, effect, belief, endpoint.sd),
                *_doubtful_scale(key, effect, belief),
            ]
        sentences += _clipped_hazards(case, trial)
        sentences += [*_centered_on_a_jump(case), *_benefit_in_one_period(case)]
        sentences += _ratio_not_tested(case, inputs)
    sentences += _absurd_sizes("trial", trial)
    for name, blueprint in inputs.blueprints.items():
        sentences += _absurd_sizes(f"designs.{name}", blueprint.design)
        sentences += [f"designs.{name}.{warning}" for warning in blueprint.input_warnings()]
    return sentences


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


def _harm_on_one_endpoint(inputs: Inputs) -> Iterator[str]:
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


def _labels_out_of_reach(inputs: Inputs) -> Iterator[str]:
    labels = inputs.valuation.hypotheses.stated_labels
    for name, blueprint in inputs.blueprints.items():
        if lost := [f"'{label.name}'" for label in labels if not blueprint.can_win(label)]:
            yield (
                f"designs.{name} can never win {', '.join(lost)}, since it does not test all that is needed."
            )


def _two_sided_levels(inputs: Inputs) -> Iterator[str]:
    levels = {"trial": inputs.trial.alpha}
    if not inputs.utility.loss_false:  # else a design's own level is a choice that has its price
        levels |= {f"designs.{name}": blueprint.design.alpha for name, blueprint in inputs.blueprints.items()}
    for key, alpha in levels.items():
        if isinstance(alpha, float) and alpha >= 0.05 and inputs.trial.sides == 1:
            yield (
                f"{key}.alpha is one-sided, and {alpha:g} looks two-sided. If so, use {alpha / 2:g}, or set "
                "trial.sides = 2."
            )
    if inputs.trial.sides == 2 and "alpha" not in inputs.trial.model_fields_set:
        yield (
            f"trial.alpha is {inputs.trial.alpha:g} by default, and so two-sided here. For the usual level, "
            "set it to 0.05."
        )


def _unlikely_arms(inputs: Inputs) -> Iterator[str]:
    cells = inputs.valuation.hypotheses.cells
    for arm in cells.named_arms or cells.groups:
        if keyword(arm) in ("placebo", "comparator"):
            yield (
                f"'{arm}' is taken as an active arm. The control is endpoint.control, and is not in the "
                "scenarios."
            )
        if is_bookkeeping(arm):
            yield f"'{arm}' is taken as an arm, but looks like a sampler's bookkeeping. If so, remove it."


def _range_as_arms(inputs: Inputs) -> Iterator[str]:
    """A scenario takes no range, so `{ low = 0.7, high = 0.9 }` makes two arms there."""
    hypotheses = inputs.valuation.hypotheses
    spelled = set(map(keyword, hypotheses.cells.named_arms))
    if inputs.trial.hypotheses or spelled not in map(set, RANGE_WORDS) or _declares_arms(inputs):
        return
    first, second = hypotheses.cells.named_arms
    yield (
        f"The scenarios make two treatment arms, '{first}' and '{second}': a scenario takes no range. If two "
        f'arms are meant, set trial.arms = ["{first}", "{second}"]. For an uncertain effect, give one number '
        "with effect_sd, or write several scenarios."
    )


def _declares_arms(inputs: Inputs) -> bool:
    """Whether anything but the scenarios' effects names an arm."""
    designs = [blueprint.design for blueprint in inputs.blueprints.values()]
    tables = [sized.n_per_arm for sized in (inputs.trial, *designs)]
    tables += [case.payoff.utility.gain_arm for case in inputs.valuation.cases]
    tables += [getattr(design, "weights", None) for design in designs]
    named = {name for table in tables if isinstance(table, dict) for name in table}
    named |= {getattr(design, "arm", "") for design in designs}
    return inputs.trial.arms is not None or not named.isdisjoint(inputs.valuation.hypotheses.cells.named_arms)


def _percent_allocation(trial: Trial) -> Iterator[str]:
    if is_percentage(trial.allocation) and trial.allocation < 1:
        yield (
            f"trial.allocation is taken as {trial.allocation:g} treated patients for each control patient, "
            'not as a share of all patients. Write it as a ratio, such as "2:1".'
        )


def _ambiguous_names(inputs: Inputs) -> Iterator[str]:
    """Names with dots, which join to the same heading among a map's details."""
    headings = Counter(f"{design}.{name}" for design in inputs.blueprints for name in inputs.prior.scenarios)
    for heading, count in headings.items():
        if count > 1:
            yield (
                f"'{heading}' stands for more than one design and scenario, and a map's details would show "
                "only one of them. Rename a design or a scenario."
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


def _default_gains(inputs: Inputs) -> Iterator[str]:
    hypotheses = inputs.valuation.hypotheses
    if inputs.utility.function or not inputs.utility.gain_full or inputs.is_power_calculation:
        return
    for name in hypotheses.restricted_labels:
        utilities = [case.payoff.utility for case in inputs.valuation.cases]
        unset = [given for given in utilities if name not in (given.gain_population or {})]
        if name != GROUPS[0] and unset:
            yield (
                f"utility.gain_population has no '{name}', so its gain is taken as its share times gain_full."
            )
        elif any(given.gain_subgroup is None for given in unset):
            yield "utility.gain_subgroup is not set, so it is taken as the prevalence times gain_full."


def _idle_keys(inputs: Inputs) -> Iterator[str]:
    """Keys that were given, and change nothing."""
    trial, utility, hypotheses = inputs.trial, inputs.utility, inputs.valuation.hypotheses
    given = {
        key for case in inputs.valuation.cases for key, value in case.payoff.utility if value != _default(key)
    }
    reasons: dict[str, str] = {}
    if utility.view == "sponsor":
        sponsor = "for a sponsor, who gains whatever the truth (only --tradeoff uses it)"
        reasons |= {"tau": sponsor, "relevant_effect": sponsor}
    if utility.per_effect:
        reasons |= dict.fromkeys(("tau", "relevant_effect"), "with per_effect = true, which uses min_effect")
    else:
        reasons["min_effect"] = "unless per_effect = true"
    if not (hypotheses.grouped or hypotheses.named or hypotheses.stated_labels):
        reasons["tau"] = "in a study without groups"
    if GROUPS[0] not in hypotheses.names:
        reasons["gain_subgroup"] = "in a study without a population 'subgroup'"
    if not hypotheses.one_subgroup:
        reasons["gain_enhanced"] = "unless the study has one subgroup and its complement"
    yield from (f"utility.{key} has no effect {reason}." for key, reason in reasons.items() if key in given)
    if utility.per_effect and utility.min_effect >= 0 and inputs.valuation.cases[0].belief.nulls.min() < 0:
        yield (
            "utility.per_effect pays only for an effect above min_effect, so a treatment that is just not "
            "inferior earns nothing. To pay from the margin on, set min_effect to its effect size, "
            f"{inputs.valuation.cases[0].belief.nulls.min():.3g}."
        )
    if not (trial.stratified or hypotheses.grouped):
        yield "trial.stratified has no effect in a study without groups."
    if (
        isinstance(trial.events, dict)
        and GROUPS[0] in trial.events
        and GROUPS[0] not in hypotheses.names
        and not hypotheses.named
    ):
        yield "trial.events.subgroup has no effect in a study without a subgroup."


def _default(key: str) -> object:
    return Utility.model_fields[key].default


def _fixed_period(inputs: Inputs) -> Iterator[str]:
    enrollment, plan = inputs.trial.enrollment, next(iter(inputs.blueprints.values())).plan
    constrained = any("months" in constraint.metric for constraint in inputs.constraints)
    unpaced = Plan(inputs.trial, plan.hypotheses, None, None, None).written_size is None
    if enrollment and enrollment.months and unpaced and (constrained or inputs.valuation.prices_time):
        yield (
            f"[trial] does not have one fixed size, so every size enrolls in {enrollment.months:g} months, "
            "and a larger trial enrolls faster for free. Time matters in this study: give "
            "trial.enrollment.rate."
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


def _absurd_sizes(key: str, owner: Trial | Design) -> Iterator[str]:
    for name in ("n_per_arm", "events"):
        given = getattr(owner, name)
        if given is None:
            continue
        size = min(map(highest, given.values())) if isinstance(given, dict) else highest(given)
        if size < _FEWEST or _may_be_thousands(size):
            yield f"{key}.{name} is only {size:g}. Write thousands without a separator: 1200, not 1.200."


def _may_be_thousands(count: float) -> bool:
    return count < 10 and count != round(count)


def observed_warnings(observed: Entries) -> Iterator[str]:
    """Observed results that are valid, but are often a mistake."""
    for path, entry in observed.items():
        key, ratio = ".".join(path), entry.hazard_ratio
        if ratio and not _SMALLEST_OBSERVED_RATIO <= ratio <= _LARGEST_RATIO:
            yield f"{key} has a hazard ratio of {ratio:g}, which is implausible. Write 70% as 0.7."
        if entry.n is not None and _may_be_thousands(entry.n):
            yield f"{key}.n is only {entry.n:g}. Write thousands without a separator: 1200, not 1.200."
