"""Input that is valid, but is often a mistake."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..evaluation.design import Design
from ..files.samplers import is_bookkeeping
from ..model.base import highest, keyword
from ..model.belief import Belief
from ..model.errors import StudyError
from ..model.observation import Entries
from ..model.prior import Scenario
from ..model.trial import Trial
from ..model.valuation import Valuation
from .inputs import Inputs

# Beyond these, a value is more likely a slip of the unit or the decimal mark than a belief.
_LARGEST_RATIO = 10
_LARGEST_EFFECT = {"normal": 5.0, "binary": 2.0, "survival": math.log(_LARGEST_RATIO)}
_LARGEST_WITH_SD = 2.0  # where the outcome has a unit, in which a difference may have been typed
_STRAY_DRAW = 4  # times the largest effect
_SMALLEST_OBSERVED_RATIO = 0.01  # small trials do see very strong effects
_FEWEST = 5  # patients per arm, or events
_LOG_HAZARD_RATIOS = (
    "If the draws are log hazard ratios, such as the coefficients of a Cox model, set draws_scale = "
    "'log_hazard_ratio'."
)


def only_harm(valuation: Valuation) -> StudyError | None:
    """The treatment never helps and sometimes harms: most likely `better` points the wrong way."""
    centers = np.array([case.belief.center for case in valuation.cases if case.weight > 0])
    if centers.max() > 0 or centers.min() == 0:
        return None
    endpoint = valuation.cases[0].belief.endpoint
    other = "lower" if endpoint.better == "higher" else "higher"
    message = (
        f"is '{endpoint.better}', under which no scenario expects the treatment to help. Should it be "
        f"'{other}'? (An effect size is positive for a benefit either way.)"
    )
    if endpoint.type == "survival" and any(len(case.belief.points) > 1 for case in valuation.cases):
        message += f" {_LOG_HAZARD_RATIOS}"
    return StudyError(message, "endpoint.better")


def slips(inputs: Inputs) -> list[str]:
    trial, prior, utility, valuation = inputs.trial, inputs.prior, inputs.utility, inputs.valuation
    found = []
    if trial.alpha >= 0.05:
        found.append(
            f"trial.alpha is one-sided, and {trial.alpha:g} looks two-sided. If so, use {trial.alpha / 2:g}."
        )
    if harm := only_harm(valuation):
        found.append(f"{harm.key} {harm.message}")
    if utility.min_effect and not utility.per_effect:
        found.append("utility.min_effect has no effect unless per_effect = true.")
    for arm in (name for name in valuation.hypotheses.units if keyword(name) in ("placebo", "comparator")):
        found.append(
            f"'{arm}' is taken as an active arm. The control is endpoint.control, and is not in the "
            "scenarios."
        )
    unset = any(case.payoff.utility.gain_subgroup is None for case in valuation.cases)
    if trial.prevalence is not None and unset and not utility.function and utility.gain_full:
        found.append("utility.gain_subgroup is not set, so it is taken as the prevalence times gain_full.")
    if trial.endpoint.type == "survival" and trial.enrollment is None:
        found.append("trial.enrollment is not set, so all patients are taken to enter at month 0.")
    for arm in filter(is_bookkeeping, valuation.hypotheses.units):
        found.append(f"'{arm}' is taken as an arm, but looks like a sampler's bookkeeping. If so, remove it.")
    for case in valuation.cases:
        scenario = prior.scenarios[case.name]
        found += _absurd_effects(f"scenarios.{case.name}", scenario, case.belief)
        found += _doubtful_scale(f"scenarios.{case.name}", scenario, case.belief)
    found += _absurd_sizes("trial", trial)
    for name, blueprint in inputs.blueprints.items():
        found += _absurd_sizes(f"designs.{name}", blueprint.design)
    return found


def _absurd_effects(key: str, scenario: Scenario, belief: Belief) -> Iterator[str]:
    endpoint = belief.endpoint
    limit = _LARGEST_EFFECT[endpoint.type]
    at = int(np.abs(belief.center).argmax())
    effect = float(belief.center[at])
    where = "" if len(belief.hypotheses.units) == 1 else f" for '{belief.hypotheses.units[at]}'"
    scale = None if scenario.draws is None else scenario.draws_scale or "effect"
    as_effects = scenario.effect is not None or scale == "effect"
    if as_effects and endpoint.sd not in (None, 1) and abs(effect) > _LARGEST_WITH_SD:
        yield (
            f"{key} has an effect size above {_LARGEST_WITH_SD:g} standard deviations. If these are means "
            "or raw differences, give them as treatment values."
        )
    elif abs(effect) > limit and (scenario.hazard_ratio is not None or scale == "hazard_ratio"):
        ratio = math.exp(-effect if endpoint.better == "higher" else effect)
        yield f"{key} has a hazard ratio of {ratio:.3g}{where}, which is implausible. Write 70% as 0.7."
    elif abs(effect) > limit:
        yield (
            f"{key} amounts to an effect size of {effect:.3g}{where}, which is implausible. Check its scale, "
            "and that it has the unit of [endpoint]."
        )
    elif (stray := np.abs(belief.points).max()) > _STRAY_DRAW * limit:
        yield f"{key} has a draw with an effect size as far out as {stray:.3g}. Check that row."
    if belief.spread is not None and (sd := np.linalg.norm(belief.spread, axis=1).max()) > limit:
        yield f"{key}.effect_sd is {sd:.3g}, which is implausible for an effect size. Check its scale."


def _doubtful_scale(key: str, scenario: Scenario, belief: Belief) -> Iterator[str]:
    endpoint = belief.endpoint
    if scenario.draws is None or scenario.draws_scale not in (None, "effect"):
        return
    if scenario.draws_scale is None and endpoint.type != "normal":
        yield f"{key}.draws_scale is not set, so the draws are taken as effect sizes (positive is good)."
    # Where a shorter time is better, the log hazard ratio is the effect size, and nothing can go wrong.
    mostly_harm = -belief.center.min() > belief.center.max()
    if endpoint.type == "survival" and endpoint.better == "higher" and mostly_harm:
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


def observed_slips(found: Entries) -> Iterator[str]:
    """Observed results that are valid, but are often a mistake."""
    for path, entry in found.items():
        key, ratio = ".".join(path), entry.hazard_ratio
        if ratio and not _SMALLEST_OBSERVED_RATIO <= ratio <= _LARGEST_RATIO:
            yield f"{key} has a hazard ratio of {ratio:g}, which is implausible. Write 70% as 0.7."
        if entry.n is not None and _may_be_thousands(entry.n):
            yield f"{key}.n is only {entry.n:g}. Write thousands without a separator: 1200, not 1.200."
