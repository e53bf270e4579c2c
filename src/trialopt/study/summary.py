"""A result in plain words. The command line, the report and notebooks all say it this way."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..designs import DESIGNS
from ..endpoints.family import Family
from ..evaluation.blueprint import blueprint_class
from ..model.endpoint import Endpoint, family_of
from ..protocol.wording import listed, named
from ..search.level_check import SIZE_REACH
from .labels import input_label

Document = Mapping[str, Any]


def family_in(study: Document, **changes: Any) -> Family:
    return family_of(Endpoint(**study["endpoint"] | changes))


def has_arms(study: Document) -> bool:
    """Whether names that are not keywords are those of arms."""
    return "groups" not in study["trial"]


def number(value: Any) -> str:
    """A parameter or an input, to three or four digits."""
    if isinstance(value, dict):
        return "(" + ", ".join(f"{key} {number(item)}" for key, item in value.items()) + ")"
    if isinstance(value, list):
        return "[" + ", ".join(map(number, value)) + "]"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= 100:
        return f"{value:,.1f}".removesuffix(".0")
    return f"{value:.6g}" if 0.999 < value < 1 else f"{value:.3g}"


def measured(value: float, error: float, size: float | None = None) -> str:
    """A value with no more digits than its error supports, and at most five or so."""
    if value == error == 0 and not size:
        return "0"
    size = max(abs(value if size is None else size), 1e-12)
    digits = min(1 - math.floor(math.log10(max(error, 1e-300))), 4 - math.floor(math.log10(size)))
    digits = min(max(digits, 0), 10)
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def margin(error: float) -> str:
    return f"{error:.1e}".replace("e-0", "e-") if 0 < error < 1e-4 else f"{float(f'{error:.2g}'):,g}"


def plus_minus(value: float, error: float, size: float | None = None) -> str:
    return measured(value, error, size) + (f" ± {margin(error)}" if error > 0 else "")


def settings(parameters: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {number(value)}" for key, value in parameters.items())


def _with(design: str, values: str) -> str:
    return f"'{design}' with {values}" if values else f"'{design}'"


def optimum(parameters: Mapping[str, Any]) -> str:
    """Searched values, each with what it amounts to in clinical units."""
    return ", ".join(
        f"{name} = {number(own['value'])}" + (f" ({own['meaning']})" if own.get("meaning") else "")
        for name, own in parameters.items()
    )


def ranked(result: Document) -> dict[str, Document]:
    """The designs' parts, best first."""
    return {name: result["designs"][name] for name in result["ranking"]}


def searched(part: Document) -> dict[str, Any]:
    return part.get("search", {}).get("parameters", {})


def bound(constraint: Document) -> str:
    sides = [
        f"{key.replace('_', ' ')} {number(constraint[key])}"
        for key in ("at_least", "at_most")
        if key in constraint
    ]
    return f"{constraint['metric']} {' and '.join(sides)} in '{constraint['scenario']}'"


def _no_winner(chosen: str, part: Document) -> list[str]:
    if reason := part.get("disqualified"):
        value = plus_minus(part["expected_utility"], part["error"])
        return [f"No design can be recommended. {chosen} has an expected utility of {value}, but {reason}."]
    misses = [
        f"{bound(c)} (it reaches {plus_minus(c['value'], c['error'])})"
        for c in part["constraints"]
        if not c["met"]
    ]
    return [
        f"No design meets the constraints. The closest, {chosen}, fails {' and '.join(misses)}.",
        "Widen the ranges, above all the sample size, or relax the constraint.",
    ]


def _recommendation(chosen: str, part: Document, result: Document) -> str:
    utility = part["expected_utility"]
    value = plus_minus(utility, part["error"])
    if result.get("ties_with_no_trial"):
        remedy = " A larger compute.n_sims may tell them apart." if part["n_sims"] else ""
        return (
            f"The design {chosen} ties with not running the trial: its expected utility, {value}, is within "
            f"numerical error of 0.{remedy}"
        )
    if result["worth_running"] is False:
        which = "no design that can win" if _disqualified(result) else "no design"
        return (
            f"Do not run this trial: {which} has a positive expected net utility. The least bad is "
            f"{chosen}, at {value}."
        )
    if result["worth_running"] is None and utility < 0:
        return f"The cheapest design is {chosen}. Its expected cost is {plus_minus(-utility, part['error'])}."
    share = part["normalized_utility"]
    of_the_ideal = "" if share is None else f", {share:.1%} of the most that could be gained"
    if len(result["designs"]) > 1 or searched(part):
        return f"The best design is {chosen}. Its expected utility is {value}{of_the_ideal}."
    return f"For the design {chosen}, the expected utility is {value}{of_the_ideal}."


def _disqualified(result: Document) -> list[str]:
    parts = ranked(result).items()
    return [
        f"'{name}' cannot win: {part['disqualified']}." for name, part in parts if part.get("disqualified")
    ]


def headline(result: Document) -> list[str]:
    """The recommendation, and how sure it is."""
    name = result["ranking"][0]
    part = result["designs"][name]
    chosen, utility = _with(name, optimum(searched(part))), part["expected_utility"]
    if result["best"] is None:
        others = _disqualified(result)[bool(part.get("disqualified")) :]
        return [*_no_winner(chosen, part), *others, *_failed_audits(result)]
    lines = [_recommendation(chosen, part, result)]
    if rival := result["runner_up"]:
        other = result["designs"][rival]
        gap = plus_minus(other["behind_best"], other["behind_best_error"], utility)
        if other["ties_with_best"]:
            simpler = _complexity(part) < _complexity(other)
            why = "It is preferred as the simpler design." if simpler else "Either will do."
            lines.append(f"It ties with '{rival}': the difference, {gap}, is within numerical error. {why}")
        else:
            lines.append(f"It leads '{rival}' by {gap}.")
    lines += _disqualified(result)
    lines += [f"Caution: {text}" for text in result.get("cautions", ())]
    if check := part.get("level_check"):
        lines += caution(name, check, result)
    levels = {own: level(other, result["study"]) for own, other in result["designs"].items()}
    if len(set(levels.values())) > 1:
        stated = ", ".join(f"{number(alpha)} for '{own}'" for own, alpha in levels.items())
        lines.append(
            f"These designs are tested at different levels (one-sided α: {stated}). A higher level buys "
            "power with more false claims, so the ranking is fair only if loss_false prices them and a "
            "regulator agrees."
        )
    return lines + _failed_audits(result)


def _failed_audits(result: Document) -> list[str]:
    parts = result["designs"].items()
    over = [f"'{name}'" for name, part in parts if part.get("audit", {}).get("exceeds_alpha")]
    return [f"The familywise error exceeds α for {', '.join(over)}: see the audit."] if over else []


def _complexity(part: Document) -> int:
    return blueprint_class(DESIGNS[part["type"]]).complexity


def caution(name: str, check: Document, result: Document) -> list[str]:
    """If the quick check of a design's level has found an excess."""
    if not check["exceeds_alpha"]:
        return []
    study, rate = result["study"], plus_minus(check["fwer"], check["error"])
    return [
        f"Caution: '{name}' does not keep its level. Its familywise error is {rate}, above α = "
        f"{level(result['designs'][name], study):g}, with "
        f"{null_words(check['at'], study)}.{_cancelling(check['at'], study)}{_nearest_size(check)} The audit "
        "command gives the nominal level that restores α."
    ]


def _nearest_size(check: Document) -> str:
    if "nearest_n_per_arm" not in check:
        return ""
    if check["nearest_n_per_arm"] is None:
        return f" No size within {SIZE_REACH} patients per arm keeps α and any constraints."
    return f" The nearest size that keeps α at this control rate is n_per_arm = {check['nearest_n_per_arm']}."


def _cancelling(at: Document, study: Document) -> str:
    effects = [effect for key, effect in at.items() if key != "control"]
    if not family_in(study).by_events or not (min(effects) < 0 < max(effects) and _grouped(study)):
        return ""
    return (
        " There the log hazard ratios cancel on average, but the survival curves differ, so the log-rank "
        "test's own null hypothesis does not hold."
    )


def audit_lines(result: Document) -> list[str]:
    parts = ranked(result)
    return [_audited(name, part, result["study"]) for name, part in parts.items() if "audit" in part]


def level(part: Document, study: Document) -> float:
    return part["parameters"].get("alpha", study["trial"]["alpha"])


def null_words(at: Document, study: Document) -> str:
    """A null configuration of effect sizes, in clinical units."""
    family = family_in(study, control=at["control"])
    effects, parts = {key: effect for key, effect in at.items() if key != "control"}, []
    for name, effect in effects.items():
        benefit = float(family.scale.of_effect(effect, family.control_of(name)))
        parts.append(f"{number(round(benefit, 9) + 0.0)} in {named(name, has_arms(study))}")
    where = f"{family.scale.plural} of {', '.join(parts)}" if any(effects.values()) else "no effect anywhere"
    return f"{where} and a control {family.outcome} of {number(at['control'])}"


def _audited(name: str, part: Document, study: Document) -> str:
    alpha = level(part, study)
    rate, error = part["max_fwer"], part["max_fwer_error"]
    verdict = f"EXCEEDS α = {alpha:g}" if part["audit"]["exceeds_alpha"] else f"keeps α = {alpha:g}"
    if not part["audit"]["exceeds_alpha"] and part["audit"]["n_sims"] and rate > alpha:
        verdict = f"is at α = {alpha:g} to within three standard errors (raise n_sims to narrow them)"
    why = _cancelling(part["max_fwer_at"], study)
    if restoring := part["audit"].get("restoring_alpha"):
        why += f" A nominal level of alpha = {restoring:g} in the design would restore α."
    return (
        f"'{name}' {verdict}: the largest familywise error found is {plus_minus(rate, error)}, with "
        f"{null_words(part['max_fwer_at'], study)}.{why}"
    )


def _grouped(study: Document) -> bool:
    return bool({"groups", "prevalence"} & study["trial"].keys())


def notes(result: Document) -> list[str]:
    """The winner's cautions are in the headline, and those of the other designs are here."""
    lines = []
    for name, part in ranked(result).items():
        cautions = () if name == result["best"] else part.get("cautions", ())
        lines += [f"{name}: {note}" for note in [*part["notes"], *(f"Caution: {text}" for text in cautions)]]
    return lines


def findings(result: Document) -> list[str]:
    """What the extra analyses of a result say."""
    lines = [*_round_numbers(result), *_robustness(result)]
    for name, part in result["designs"].items():
        if "rule_loss" in part:
            loss = plus_minus(part["rule_loss"], part["rule_loss_error"], part["expected_utility"])
            if part["rule_loss"] <= part["rule_loss_error"] + 1e-6 * abs(part["expected_utility"]):
                loss = "nothing measurable"
            lines.append(
                f"In '{name}', the alpha0 rule loses {loss} against the best rule with the same two options "
                "and sizes."
            )
    information = result.get("value_of_information")
    if information and (
        result["best"] or any(known["design"] for known in information["scenarios"].values())
    ):
        choices = [
            f"in '{s}', " + (f"'{c['design']}'" if c["design"] else "no trial")
            for s, c in information["scenarios"].items()
        ]
        value = plus_minus(information["value"], information["error"])
        lines.append(
            f"Knowing the scenario in advance would be worth {value}. One would then choose: "
            f"{'; '.join(choices)}."
        )
    if (tradeoff := result.get("tradeoff")) and tradeoff["optima"]:
        for view, other in (("sponsor", "public_health"), ("public_health", "sponsor")):
            own, loss = tradeoff["optima"][view], tradeoff["loss"][view]
            moved = {key.split(".")[0] for key in searched(result["designs"][own["design"]])}
            chosen = _with(
                own["design"], settings({k: v for k, v in own["parameters"].items() if k in moved})
            )
            lost = plus_minus(loss["value"], loss["error"], own[view])
            lines.append(
                f"The {view.replace('_', '-')} optimum is {chosen}. That side loses {lost} under the "
                f"{other.replace('_', '-')} optimum."
            )
    return lines


def _round_numbers(result: Document) -> list[str]:
    part = result["designs"][result["ranking"][0]]
    if not (found := part.get("rounded")):
        return []
    lost = found["utility_lost"]
    price = (
        f"about {lost:.2g} of the utility"
        if lost > 1e-4 * abs(part["expected_utility"])
        else "nothing measurable"
    )
    check, excess = found.get("level_check", {}), ""
    if check.get("exceeds_alpha"):
        excess = (
            f" At this size the familywise error is {plus_minus(check['fwer'], check['error'])}, above α."
        )
    kept = ", and keeps the constraints" if part["constraints"] else ""
    return [f"In round numbers: {optimum(found['searched'])}. That gives up {price}{kept}.{excess}"]


def _robustness(result: Document) -> list[str]:
    """For each input, the changes of the winner on either side of the study's value, nearest first."""
    lines, steady = [], []
    for own in result.get("sensitivity", {}).get("inputs", ()):
        winners = [own["first"], *(change["to"] for change in own["changes"])]
        below = sum(change["at"] <= own["value"] for change in own["changes"])
        sides = [("below", at, at) for at in reversed(range(below))]
        sides += [("above", at, at + 1) for at in range(below, len(own["changes"]))]
        changes = [
            f"{side} {number(own['changes'][at]['at'])}, "
            + ("run no trial" if winners[to] == "no trial" else f"'{winners[to]}' wins")
            for side, at, to in sides
        ]
        label = input_label(own["path"])
        if changes:
            lines.append(f"{label} (now {number(own['value'])}): {'; '.join(changes)}.")
        else:
            steady.append(label[0].lower() + label[1:])
    if steady:
        lines.append(
            f"The winner is the same for any value tried of: {listed(steady)}. Gains and costs went from a "
            "quarter to four times their value."
        )
    return lines
