"""Input that is valid, but is often a mistake."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ..basics.base import GROUPS, keyword
from ..basics.spelling import RANGE_WORDS, is_percentage
from ..basics.values import highest
from ..designs.shared.design import Design
from ..files.samplers import is_bookkeeping
from ..model.endpoint import family_of
from ..model.observation import Entries
from ..model.plan import Plan
from ..model.trial import Trial, endpoints_of
from ..model.utility import Utility
from .checked import Inputs
from .reported_priors import doubtful_priors
from .scenario_warnings import harm_on_one_endpoint, only_harm, scenario_warnings

# Beyond these, a value is more likely a slip of the unit or the decimal mark than a belief.
_LARGEST_RATIO = 10
_SMALLEST_OBSERVED_RATIO = 0.01  # small trials do see very strong effects
_FEWEST = 5  # patients per arm, or events


def input_warnings(inputs: Inputs) -> list[str]:
    trial, valuation = inputs.trial, inputs.valuation
    sentences = list(_two_sided_levels(inputs))
    if harm := only_harm(valuation):
        sentences.append(f"{harm.key} {harm.message}")
    sentences += [*_unlikely_arms(inputs), *_default_gains(inputs), *_idle_keys(inputs)]
    sentences += [*_fixed_period(inputs), *_range_as_arms(inputs), *_percent_allocation(trial)]
    sentences += [*_ambiguous_names(inputs), *doubtful_priors(inputs)]
    sentences += [*harm_on_one_endpoint(inputs), *_labels_out_of_reach(inputs)]
    if (
        any(family_of(endpoint).followed for endpoint in endpoints_of(trial).values())
        and trial.enrollment is None
    ):
        sentences.append("trial.enrollment is not set, so all patients are taken to enter at month 0.")
    for case in valuation.cases:
        sentences += scenario_warnings(case, inputs)
    sentences += _absurd_sizes("trial", trial)
    for name, blueprint in inputs.blueprints.items():
        sentences += _absurd_sizes(f"designs.{name}", blueprint.design)
        sentences += [f"designs.{name}.{warning}" for warning in blueprint.input_warnings()]
    return sentences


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
